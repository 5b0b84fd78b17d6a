"""Averages a 64 MiB volume through a budget of 16 MiB. A second run reconstructs nothing.

Usage: python3 volume.py [DIRECTORY]
"""

import functools
import sys

import numpy
import numpy.typing

import datacache

SLICES = 128


def reconstruct(number: int) -> numpy.typing.NDArray[numpy.int16]:
    """Stands for work that is worth caching: one slice of a sphere."""
    y, x = numpy.ogrid[-256:256, -256:256]
    z = (number - SLICES // 2) * 4
    return numpy.where(x * x + y * y + z * z < 200**2, 40, -1000).astype(numpy.int16)


def main(directory: str = "cache") -> None:
    names = [f"slice-{number}" for number in range(SLICES)]
    total = numpy.zeros((512, 512))

    with datacache.DataCache(directory=directory, memory_limit="16M") as cache:
        for number, name in enumerate(names):
            if number % 8 == 0:
                cache.prefetch("sphere", names[number:number + 16])
            total += numpy.asarray(cache.get_or_load("sphere", name, functools.partial(reconstruct, number)))
        stats = cache.stats()

    print(f"mean {total.mean() / SLICES:.1f}; reconstructed {stats.loads}, "
          f"in at most {stats.peak_memory_bytes >> 20} MiB")


if __name__ == "__main__":
    main(*sys.argv[1:])
