"""Random patches of volumes that together exceed the budget, beside zarr and a mapped .npy.

Nothing is compressed, and the files are in the page cache. The mapped file has no budget and no checksums.
"""

from __future__ import annotations

import contextlib
import functools
import os
from pathlib import Path
from typing import Any, Callable, ContextManager, Iterator

import numpy
import numpy.typing
import zarr

import datacache
from harness import FOR_REFERENCE, Contenders, microseconds_each

Volumes = list[numpy.typing.NDArray[numpy.int16]]
Patches = list[tuple[int, tuple[slice, ...]]]
Contender = Callable[[Path, Volumes], ContextManager[list[Any]]]

BUDGET = "128M"
SIDE = 96


@contextlib.contextmanager
def ours(folder: Path, volumes: Volumes) -> Iterator[list[Any]]:
    with datacache.DataCache(folder, BUDGET) as cache:
        yield [cache.put_chunked("ct", str(n), volume) for n, volume in enumerate(volumes)]


@contextlib.contextmanager
def of_zarr(side: int, folder: Path, volumes: Volumes) -> Iterator[list[Any]]:
    yield [
        zarr.array(volume, chunks=(side,) * 3, compressor=None, store=f"{folder}/{n}")
        for n, volume in enumerate(volumes)
    ]


@contextlib.contextmanager
def mapped(folder: Path, volumes: Volumes) -> Iterator[list[Any]]:
    for n, volume in enumerate(volumes):
        numpy.save(folder / f"{n}.npy", volume)
    yield [numpy.load(folder / f"{n}.npy", mmap_mode="r") for n in range(len(volumes))]


def run_once(contender: Contender, volumes: Volumes, patches: Patches, folder: Path) -> dict[str, float]:
    with contender(folder, volumes) as arrays:

        def read() -> None:
            for n, box in patches:
                numpy.ascontiguousarray(arrays[n][box])

        os.sync()
        if not all(numpy.array_equal(arrays[n][box], volumes[n][box]) for n, box in reversed(patches)):
            raise SystemExit("a patch had wrong voxels")
        return {f"A random patch, {SIDE} cubed": microseconds_each(len(patches), read)}


def prepare(quick: bool) -> tuple[str, Contenders]:
    count, shape, reads = (1, (100, 256, 256), 10) if quick else (4, (200, 512, 512), 400)
    random = numpy.random.default_rng(1)
    volumes = [random.integers(-1024, 3072, shape, numpy.int16) for _ in range(count)]
    corners = random.integers(numpy.subtract(shape, SIDE - 1), size=(reads, 3)).tolist()
    patches = [(int(random.integers(count)), tuple(slice(at, at + SIDE) for at in each)) for each in corners]

    contenders: dict[str, Any] = {
        "DataCache": ours,
        "zarr, 32 cubed": functools.partial(of_zarr, 32),
        "zarr, 64 cubed": functools.partial(of_zarr, 64),
        f"mapped .npy {FOR_REFERENCE}": mapped,
    }
    runs = {name: functools.partial(run_once, each, volumes, patches) for name, each in contenders.items()}
    return f"{count} x {volumes[0].nbytes >> 20} MiB, a budget of {BUDGET}", runs
