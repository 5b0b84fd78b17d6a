"""Runs clang-tidy on source files, several to a translation unit, and remembers what has passed.

Most of clang-tidy's time goes on the standard headers, so files that are compiled alike are checked together.
A pass is remembered under a hash of the tool, its settings, the flags and every file that the batch includes.
"""

import argparse
import hashlib
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PASSED = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "datacache-tidy"
TIDY = ["clang-tidy-19", "--quiet", f"--config-file={ROOT / '.clang-tidy'}"]
BATCH_FILES = 12

Flags = tuple[str, ...]


def run(*command: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def read_flags(build: Path) -> dict[Path, Flags]:
    """The flags of each file that the build compiles, from a command that ends `-o OBJECT -c SOURCE`."""
    flags = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        words = shlex.split(entry["command"])
        flags[Path(entry["file"])] = tuple(words[1:words.index("-o")])
    return flags


def example_flags(source: Path) -> Flags:
    """Examples are projects of their own, and see only the public headers."""
    folders = sorted([*ROOT.glob("*/include"), *ROOT.glob("bindings/*/include")])
    flags = ["-std=c11" if source.suffix == ".c" else "-std=c++20", *(f"-I{folder}" for folder in folders)]
    if source.parent.name == "viewer":
        sdl = subprocess.check_output(["pkg-config", "--cflags", "sdl2"], text=True)
        flags += [re.sub("^-I", "-isystem", flag) for flag in shlex.split(sdl)]
    return tuple(flags)


@cache
def file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


@cache
def tool_version() -> str:
    return run(TIDY[0], "--version").stdout


def fingerprint(unit: str, flags: Flags) -> str | None:
    """The same in any clone, and None if the unit cannot be preprocessed."""
    rule = run("clang-19", *flags, "-M", "-MT", "unit", unit)
    if rule.returncode != 0:
        return None
    words = [word.replace("\\ ", " ") for word in re.findall(r"(?:\\ |[^\s\\])+", rule.stdout)]
    inputs = [*words[2:], str(ROOT / ".clang-tidy"), __file__]
    text = "\n".join([tool_version(), *flags, *(f"{path} {file_digest(path)}" for path in inputs)])
    return hashlib.sha256(text.replace(str(ROOT), "").encode()).hexdigest()


def split(sources: list[Path], errors: str) -> list[list[Path]]:
    """Parts the files that do not compile beside the others, as when two have a private name in common."""
    clashing = [path for path in sources if re.search(rf"^{re.escape(str(path))}:.*error:", errors, re.M)]
    if not 0 < len(clashing) < len(sources):
        clashing = sources[len(sources) // 2:]
    return [[path for path in sources if path not in clashing], clashing]


def check(sources: list[Path], flags: Flags) -> str:
    """Returns the findings."""
    with tempfile.NamedTemporaryFile("w", suffix=sources[0].suffix) as unit:
        unit.writelines(f'#include "{path}"  // NOLINT(bugprone-suspicious-include)\n' for path in sources)
        unit.flush()

        key = fingerprint(unit.name, flags)
        if key and (PASSED / key).exists():
            return ""

        syntax = run("clang-19", *flags, "-fsyntax-only", "-ferror-limit=0", unit.name)
        if syntax.returncode == 0:
            result = run(*TIDY, unit.name, "--", *flags)
            findings = "" if result.returncode == 0 else result.stdout or "clang-tidy died\n"
        elif len(sources) > 1:
            findings = "".join(check(part, flags) for part in split(sources, syntax.stdout))
        else:
            findings = syntax.stdout or "clang died\n"

    if key and not findings:
        (PASSED / key).touch()
    return findings


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("build", type=Path, help="a folder with compile_commands.json")
    parser.add_argument("sources", type=Path, nargs="+")
    arguments = parser.parse_args()

    known = read_flags(arguments.build)
    alike = defaultdict(list)
    for source in sorted(path.resolve() for path in arguments.sources):
        alike[(*(known.get(source) or example_flags(source)), "-w")].append(source)

    batches = [(sources[start:start + BATCH_FILES], flags)
               for flags, sources in alike.items() for start in range(0, len(sources), BATCH_FILES)]
    batches.sort(key=lambda batch: -len(batch[0]))

    PASSED.mkdir(parents=True, exist_ok=True)
    failed = False
    with ThreadPoolExecutor(arguments.jobs) as pool:
        for findings in pool.map(lambda batch: check(*batch), batches):
            print(findings, end="", flush=True)
            failed = failed or bool(findings)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
