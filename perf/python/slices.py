"""CT slices of 512 KiB, beside python-diskcache and numpy.save/load.

Every write is synced before its clock stops, and every file is dropped from the page cache before a cold
read. What was read is checked afterwards.
"""

from __future__ import annotations

import functools
import os
from pathlib import Path
from typing import Any, Iterator, Sequence

import diskcache
import numpy
import numpy.typing

import datacache
from harness import Contenders, microseconds_each

Slice = numpy.typing.NDArray[numpy.int16]

BUDGET = "32M"
HOT_SLICES = 16  # Well within the budget.
READ_AHEAD = 16

HIT = "Memory hit"
WRITE = "Write, and sync"
COLD = "Cold read"
COLD_AHEAD = "Cold read, ours with prefetch"
REREAD = "Re-read, from the page cache"


def open_each(folder: Path) -> Iterator[int]:
    for path in [*folder.rglob("*"), folder]:
        descriptor = os.open(path, os.O_RDONLY)
        yield descriptor
        os.close(descriptor)


class Store:
    """A contender, opened on a folder."""

    name: str

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def put(self, key: str, pixels: Slice) -> None:
        raise NotImplementedError

    def get(self, key: str) -> Any:
        raise NotImplementedError

    def prefetch(self, keys: Sequence[str]) -> None:
        pass

    def sync(self) -> None:
        """Once at the end, like our flush, which is much cheaper than a sync after each write."""
        for descriptor in open_each(self.folder):
            os.fsync(descriptor)

    def close(self) -> None:
        pass


class Ours(Store):
    name = "DataCache"

    def __init__(self, folder: Path) -> None:
        self.cache = datacache.DataCache(folder, BUDGET)

    def put(self, key: str, pixels: Slice) -> None:
        self.cache.put("study", key, pixels)

    def get(self, key: str) -> Any:
        return self.cache.get("study", key)

    def prefetch(self, keys: Sequence[str]) -> None:
        self.cache.prefetch("study", keys)

    def sync(self) -> None:
        self.cache.flush()

    def close(self) -> None:
        self.cache.close()


class DiskCache(Store):
    name = "diskcache"

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.cache = diskcache.Cache(str(folder), size_limit=1 << 40)

    def put(self, key: str, pixels: Slice) -> None:
        self.cache.set(key, pixels)

    def get(self, key: str) -> Any:
        return self.cache.get(key)

    def close(self) -> None:
        self.cache.close()


class NumpyFiles(Store):
    name = "numpy"

    def put(self, key: str, pixels: Slice) -> None:
        numpy.save(f"{self.folder}/{key}.npy", pixels)

    def get(self, key: str) -> Any:
        return numpy.load(f"{self.folder}/{key}.npy")


CONTENDERS = [Ours, DiskCache, NumpyFiles]


def drop_from_page_cache(folder: Path) -> None:
    for descriptor in open_each(folder):
        os.fsync(descriptor)
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def time_writes(store: Store, study: dict[str, Slice]) -> float:
    def write() -> None:
        for key, pixels in study.items():
            store.put(key, pixels)
        store.sync()

    return microseconds_each(len(study), write)


def time_reads(store: Store, keys: list[str], ahead: int = 0) -> float:
    def read() -> None:
        store.prefetch(keys[:ahead])
        for start in range(0, len(keys), ahead):
            store.prefetch(keys[start + ahead:start + 2 * ahead])
            for key in keys[start:start + ahead]:
                store.get(key)

    def read_on_demand() -> None:
        for key in keys:
            store.get(key)

    return microseconds_each(len(keys), read if ahead else read_on_demand)


def run_once(contender: type[Store], study: dict[str, Slice], folder: Path) -> dict[str, float]:
    keys = list(study)
    store = contender(folder)
    times = {WRITE: time_writes(store, study)}

    for work, ahead in ((COLD_AHEAD, READ_AHEAD), (COLD, 0)):
        store.close()
        drop_from_page_cache(folder)
        store = contender(folder)
        times[work] = time_reads(store, keys, ahead)
    times[REREAD] = time_reads(store, keys)

    time_reads(store, keys[:HOT_SLICES])
    times[HIT] = time_reads(store, keys[:HOT_SLICES] * (len(keys) // 2))

    if not all(numpy.array_equal(store.get(key), pixels) for key, pixels in study.items()):
        raise SystemExit(f"{contender.name} returned wrong pixels")
    store.close()
    return times


def prepare(quick: bool) -> tuple[str, Contenders]:
    count = 80 if quick else 256
    random = numpy.random.default_rng(1)
    study = {f"slice-{n}": random.integers(-1024, 3072, (512, 512), numpy.int16) for n in range(count)}
    contenders = {store.name: functools.partial(run_once, store, study) for store in CONTENDERS}
    return f"{count} slices, a budget of {BUDGET}", contenders
