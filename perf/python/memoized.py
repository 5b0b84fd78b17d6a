"""Hits of a memoized function, beside python-diskcache and joblib.Memory. Each returns private values."""

from __future__ import annotations

import contextlib
import functools
from pathlib import Path
from typing import Any, Callable, ContextManager, Iterator

import diskcache
import joblib
import numpy

import datacache
from harness import Contenders, microseconds_each

KEYS = 16
Decorator = Callable[[Callable[[int], Any]], Callable[[int], Any]]
Contender = Callable[[Path], ContextManager[Decorator]]

misses: list[int] = []


def number(n: int) -> int:
    misses.append(n)
    return n


def sample(n: int) -> dict[str, Any]:
    misses.append(n)
    return {"image": numpy.full((512, 512), n, numpy.int16), "label": numpy.full((512, 512), n, numpy.uint8)}


@contextlib.contextmanager
def ours(folder: Path) -> Iterator[Decorator]:
    with datacache.DataCache(folder, "32M") as cache:
        yield cache.memoize()


@contextlib.contextmanager
def of_diskcache(folder: Path) -> Iterator[Decorator]:
    with diskcache.Cache(str(folder)) as cache:
        yield lambda function: cache.memoize()(function)


@contextlib.contextmanager
def of_joblib(folder: Path) -> Iterator[Decorator]:
    yield joblib.Memory(folder, verbose=0).cache


def time_hits(function: Callable[[int], Any], calls: int) -> float:
    def call(count: int) -> None:
        for n in range(count):
            function(n % KEYS)

    call(2 * KEYS)
    misses.clear()
    microseconds = microseconds_each(calls, lambda: call(calls))
    if misses:
        raise SystemExit("a memoized call missed")
    return microseconds


def run_once(contender: Contender, calls: int, folder: Path) -> dict[str, float]:
    with contender(folder) as memoize:
        return {
            "Memoized hit: a number": time_hits(memoize(number), calls),
            "Memoized hit: an image and a label, 768 KiB": time_hits(memoize(sample), calls),
        }


def prepare(quick: bool) -> tuple[str, Contenders]:
    calls = 50 if quick else 2000
    contenders = {"DataCache": ours, "diskcache": of_diskcache, "joblib": of_joblib}
    runs = {name: functools.partial(run_once, contender, calls) for name, contender in contenders.items()}
    return f"{calls} calls over {KEYS} keys", runs
