"""Compiles the examples that Markdown files show, with the flags of the given pkg-config modules.

An example is a ```cpp or ```c block that starts with #include or has `int main`; with that, it is linked too.
"""

import argparse
import re
import shlex
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

BLOCK = re.compile(r"^ *```(cpp|c)\n(.*?)^ *```$", re.M | re.S)
COMPILERS = {"cpp": ["c++", "-x", "c++", "-std=c++20"], "c": ["cc", "-x", "c", "-std=c11"]}


class Example(NamedTuple):
    page: Path
    line: int
    language: str
    code: str


def examples_in(page: Path) -> Iterator[Example]:
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        code = textwrap.dedent(block[2])
        if code.startswith("#include") or "int main" in code:
            yield Example(page, text.count("\n", 0, block.start(2)) + 1, block[1], code)


def compiles(example: Example, flags: list[str]) -> bool:
    output = ["-o", "/dev/null"] if "int main" in example.code else ["-fsyntax-only"]
    command = [*COMPILERS[example.language], "-Wall", "-Werror", "-", *output, *flags]
    source = f'#line {example.line} "{example.page}"\n{example.code}'
    if subprocess.run(command, input=source.encode()).returncode != 0:
        print(f"{example.page}:{example.line}: this example does not build", file=sys.stderr)
        return False
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--modules", nargs="+", required=True)
    parser.add_argument("--pages", type=Path, nargs="+", required=True)
    arguments = parser.parse_args()

    query = ["pkg-config", "--cflags", "--libs", *arguments.modules]
    flags = shlex.split(subprocess.check_output(query, text=True))
    examples = [example for page in arguments.pages for example in examples_in(page)]
    with ThreadPoolExecutor(arguments.jobs) as pool:
        built = sum(pool.map(lambda example: compiles(example, flags), examples))

    print(f"{built} of the {len(examples)} examples in the documents build.")
    return 0 if examples and built == len(examples) else 1


if __name__ == "__main__":
    sys.exit(main())
