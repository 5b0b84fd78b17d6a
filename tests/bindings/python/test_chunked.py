"""Chunked arrays."""

import random
from pathlib import Path
from typing import Any

import numpy
import pytest

import datacache
from support import assert_same, raises_code


def random_index(chance: random.Random, shape: tuple[int, ...], may_list: bool) -> tuple[Any, ...]:
    def bound(extent: int) -> Any:
        return chance.choice([None, chance.randint(-extent - 2, extent + 2)])

    terms: list[Any] = [
        chance.randrange(-extent, extent) if chance.random() < 0.3
        else slice(bound(extent), bound(extent), chance.choice([None, 2, 5, -1, -3, 1 << 70]))
        for extent in shape
    ]
    if may_list and chance.random() < 0.4:
        axis = chance.randrange(len(shape))
        flags = numpy.array([chance.random() < 0.5 for _ in range(shape[axis])])
        terms[axis] = chance.choice([flags, chance.choices(range(-shape[axis], shape[axis]), k=3), []])

    first, last = sorted(chance.choices(range(len(shape) + 1), k=2))
    terms[first:last] = [...] if last < len(shape) or chance.random() < 0.5 else []
    if chance.random() < 0.3:
        terms.insert(chance.randint(0, len(terms)), None)
    return tuple(terms)


def test_reads_and_writes_agree_with_numpy(cache: datacache.DataCache) -> None:
    chance = random.Random(1)
    model = numpy.arange(7 * 9 * 11, dtype="i2").reshape(7, 9, 11)
    chunked = cache.put_chunked("g", "i", model.astype(">i2"), chunks=(3, 4, 5), metadata=b"mask")
    assert (chunked.shape, chunked.dtype, chunked.chunks) == (model.shape, model.dtype, (3, 4, 5))
    assert (len(chunked), chunked.ndim, chunked.nbytes, chunked.metadata) == (7, 3, model.nbytes, b"mask")

    for turn in range(400):
        index = random_index(chance, model.shape, may_list=False)
        shape = model[index].shape[chance.randint(0, 2):]
        chunked[index] = model[index] = numpy.random.default_rng(turn).integers(1000, size=shape)

        index = random_index(chance, model.shape, may_list=True)
        assert isinstance(chunked[index], type(model[index]))
        assert_same(numpy.asarray(chunked[index]), numpy.asarray(model[index]))
    assert_same(numpy.asarray(chunked), model)


@pytest.mark.parametrize("index", [2, (0, -4), (0, 0, 0), (..., ...), 0.5, True, ([0], [0]), [[0]], [2], "x"])
def test_a_bad_index_is_an_index_error(cache: datacache.DataCache, index: Any) -> None:
    with pytest.raises(IndexError):
        cache.create_chunked("g", "i", (2, 3), "u1")[index]


@pytest.mark.parametrize("value", [numpy.array(2.5), numpy.zeros((0, 4)), numpy.eye(3, dtype=bool), [1j, 2]])
def test_odd_arrays_come_back(cache: datacache.DataCache, value: Any) -> None:
    assert_same(cache.put_chunked("g", "i", value)[...], numpy.asarray(value))


def test_an_array_larger_than_the_budget_is_found_after_a_restart(tmp_path: Path) -> None:
    volume = numpy.random.default_rng(1).integers(255, size=(130, 512, 512), dtype="u1")
    with datacache.DataCache(tmp_path, "8M") as cache:
        cache.put_chunked("ct", "volume", volume)
        cache.create_chunked("ct", "mask", (4, 4), "f4", fill_value=-1)[1:3, 2] = 5

    with datacache.DataCache(tmp_path, "8M") as cache:
        found, mask = cache.chunked("ct", "volume"), cache.chunked("ct", "mask")
        assert found is not None and mask is not None and mask[:, 2].tolist() == [-1, 5, 5, -1]
        assert_same(found[:, :, 304], volume[:, :, 304])

        assert cache.remove_chunked("ct", "volume") and cache.chunked("ct", "volume") is None
        with raises_code("version_conflict"):
            found[0]


def test_a_put_that_fails_leaves_the_old_array_or_none(cache: datacache.DataCache) -> None:
    class Unreadable:
        shape, dtype = (4, 4), numpy.dtype("u1")

        def __getitem__(self, index: object) -> None:
            assert cache.chunked("g", "i") is None
            raise OSError("the share has gone")

    old = cache.put_chunked("g", "i", numpy.eye(2))
    for source, chunks in ((numpy.array(["text"]), None), (numpy.eye(3), (1,)), (old, None)):
        with pytest.raises((TypeError, ValueError)):
            cache.put_chunked("g", "i", source, chunks=chunks)  # type: ignore[arg-type]
        assert_same(numpy.asarray(cache.chunked("g", "i")), numpy.eye(2))

    with pytest.raises(OSError):
        cache.put_chunked("g", "i", Unreadable())
    assert cache.chunked("g", "i") is None
    assert cache.remove_chunked("g", "i") and cache.items("g") == []


def test_dask_reads_and_writes_it(cache: datacache.DataCache) -> None:
    dask_array = pytest.importorskip("dask.array")
    model = numpy.arange(1000.0).reshape(10, 10, 10)
    lazy = dask_array.from_array(cache.put_chunked("g", "i", model, chunks=(4, 4, 4)), chunks=(8, 4, 10))
    assert_same(lazy[[1, 7], ::-2].compute(), model[[1, 7], ::-2])

    target = cache.create_chunked("g", "doubled", model.shape, float, chunks=(3, 3, 3))
    (lazy * 2).store(target, lock=False)
    assert_same(cache.put_chunked("g", "halved", dask_array.from_array(target) / 2)[...], model)
