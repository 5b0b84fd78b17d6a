"""A data set whose workers share one cache, so that each sample is prepared once, over all epochs and runs.

Usage: python3 data_loader.py [DIRECTORY]

It uses PyTorch's DataLoader if that is installed, and otherwise a pool of processes.
"""

from __future__ import annotations

import importlib
import importlib.util
import multiprocessing
import random
import sys
from typing import Any, Iterator

import numpy

import datacache

WORKERS = 4


def prepare(case: int) -> dict[str, Any]:
    """Stands for decoding, resampling and normalising."""
    print(f"preparing case {case}\n", end="", flush=True)
    image = numpy.random.default_rng(case).normal(size=(32, 64, 64)).astype(numpy.float32)
    return {"image": image, "label": (image > 1).astype(numpy.uint8), "case": case}


class Cases:
    def __init__(self, cache: datacache.DataCache, count: int) -> None:
        self.samples = cache.group("prepared-v1")
        self.count = count

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> dict[str, Any]:
        sample: dict[str, Any] = self.samples.get_or_load(index, lambda: prepare(index))
        sample["image"] *= random.uniform(0.9, 1.1)  # The arrays are private, so augment them in place.
        return sample


def epoch(cases: Cases) -> Iterator[dict[str, Any]]:
    if importlib.util.find_spec("torch"):
        data = importlib.import_module("torch.utils.data")
        yield from data.DataLoader(cases, batch_size=None, shuffle=True, num_workers=WORKERS)
        return

    with multiprocessing.Pool(WORKERS) as pool:
        yield from pool.imap(cases.__getitem__, random.sample(range(len(cases)), len(cases)), chunksize=4)
        pool.close()
        pool.join()  # Leaving the block would kill the workers.


def main(directory: str = "cache") -> None:
    with datacache.DataCache(directory, memory_limit="64M", disk_quota="1G", shared=True) as cache:
        cases = Cases(cache, 32)
        for number in range(4):
            voxels = sum(int(sample["label"].sum()) for sample in epoch(cases))
            print(f"epoch {number}: {voxels} labelled voxels", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
