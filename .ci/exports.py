"""Fails if a shared library exports a name that no installed or internal header declares, or has no soname.

Usage: exports.py INCLUDE_FOLDER LIBRARY...
"""

import re
import subprocess
import sys
from pathlib import Path

SYMBOL = re.compile(r"(?:[A-Za-z -]+ (?:for|to) )?(datacache(?:_\w+|(?:::~?\w+)+))")

# What the components share is exported on purpose, for their own shared libraries.
FOR_COMPONENTS = sorted(Path(__file__).resolve().parent.parent.glob("*/internal/*.hpp"))


def declared_words(include: Path) -> set[str]:
    headers = [*include.rglob("*.h*"), *FOR_COMPONENTS]
    code = "".join(header.read_text(encoding="utf-8") for header in headers)
    return set(re.findall(r"\w+", re.sub(r"//[^\n]*|/\*.*?\*/", "", code, flags=re.S)))


def problems_of(library: str, words: set[str]) -> list[str]:
    listing = subprocess.check_output(["nm", "--dynamic", "--defined-only", "--no-demangle", "-j", library])
    symbols = subprocess.check_output(["c++filt", "--no-params"], input=listing).decode().splitlines()

    problems = [] if symbols else ["exports nothing"]
    for symbol in sorted(set(symbols)):
        name = SYMBOL.match(symbol)
        if not name or not words.issuperset(re.findall(r"\w+", name[1].removesuffix("::operator"))):
            problems.append(f"exports {symbol}, which is not public")

    if not re.search(r"SONAME +\S+\.so\.\d", subprocess.check_output(["objdump", "-p", library], text=True)):
        problems.append("has no soname with a version")
    return [f"{library} {problem}" for problem in problems]


def main() -> int:
    words = declared_words(Path(sys.argv[1]))
    problems = [problem for library in sys.argv[2:] for problem in problems_of(library, words)]
    print("\n".join(problems) or f"{len(sys.argv[2:])} libraries export only public names.")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
