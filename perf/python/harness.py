"""Lets contenders take turns, and prints their times."""

from __future__ import annotations

import statistics
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Callable, Mapping

# Each is given an empty folder, and returns its microseconds for each row. Ours comes first.
Contenders = Mapping[str, Callable[[Path], dict[str, float]]]

# Shown beside the others, and left out of the ratio.
FOR_REFERENCE = "*"


def microseconds_each(count: int, work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return (time.perf_counter() - start) / count * 1e6


def summarize(times: list[float]) -> str:
    digits = 2 if min(times) < 10 else 0
    return f"{statistics.median(times):.{digits}f} ({min(times):.{digits}f}-{max(times):.{digits}f})"


def compare(title: str, contenders: Contenders, rounds: int, directory: str) -> None:
    names = list(contenders)
    rows: dict[str, dict[str, list[float]]] = defaultdict(lambda: {name: [] for name in names})
    for turn in range(rounds * len(names)):
        name = names[(turn + turn // len(names)) % len(names)]
        with tempfile.TemporaryDirectory(prefix="datacache-bench-", dir=directory) as folder:
            for row, microseconds in contenders[name](Path(folder)).items():
                rows[row][name].append(microseconds)

    print(f"\n{title:44}", *(f"{name:>22}" for name in names), " Better peer / ours")
    for row, runs in rows.items():
        ours, *peers = [statistics.median(runs[name]) for name in names if not name.endswith(FOR_REFERENCE)]
        cells = map(summarize, runs.values())
        print(f"{row:44}", *(f"{cell:>22}" for cell in cells), f"{min(peers) / ours:17.2f} x", flush=True)
