"""Fails on an include cycle among the folders of memcache/src/disk, or an outside use of a private header.

Usage: includes.py FILE...    (C and C++ files, relative to the root of the checkout)
"""

import graphlib
import posixpath
import re
import sys
from pathlib import Path

INCLUDE = re.compile(r'^\s*#\s*include\s*["<]([^">]+)[">]', re.MULTILINE)
DISK = "memcache/src/disk/"
PRIVATE = ("memcache/src/", "platform/src/")
MAY_USE_PRIVATE = ("memcache/", "platform/", "tests/")


def headers_of(source: str) -> list[str]:
    """What the file includes, with a path that is relative to the file resolved."""
    headers = []
    for name in INCLUDE.findall(Path(source).read_text(encoding="utf-8")):
        beside = posixpath.normpath(posixpath.join(posixpath.dirname(source), name))
        headers.append(beside if Path(beside).is_file() else name)
    return headers


def private_uses(includes: list[tuple[str, str]]) -> list[str]:
    return [
        f"{source} includes {header}, which is private to the core"
        for source, header in includes
        if header.startswith(PRIVATE) and not source.startswith(MAY_USE_PRIVATE)
    ]


def disk_cycle(includes: list[tuple[str, str]]) -> list[str]:
    examples: dict[tuple[str, str], str] = {}
    folders: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter()
    for source, header in includes:
        user, used = posixpath.dirname(source), posixpath.dirname(header)
        if source.startswith(DISK) and header.startswith(DISK) and user != used:
            folders.add(user, used)
            examples[used, user] = f"  {source} includes {header}"

    try:
        folders.prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        return [f"The folders of {DISK} include each other:"] + [examples[e] for e in zip(cycle, cycle[1:])]
    return []


def main() -> int:
    includes = [(source, header) for source in sys.argv[1:] for header in headers_of(source)]
    problems = private_uses(includes) + disk_cycle(includes)
    for problem in problems:
        print(problem)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
