"""What goes in comes out, as a view that nothing can change."""

import array as stdlib_array
import gc
import tracemalloc
from pathlib import Path
from typing import Any

import numpy
import pytest

import datacache
from support import Array, array, assert_same, raises_code

DTYPES = "?bBhHiIlLqQefdgFDG"


def sample(dtype: "numpy.dtype[Any]", *shape: int) -> Array:
    random = numpy.random.default_rng(1)
    if dtype.kind in "iu":
        return numpy.frombuffer(random.bytes(int(numpy.prod(shape)) * dtype.itemsize), dtype).reshape(shape)
    values = numpy.asarray(random.normal(size=shape), numpy.longdouble) / 3
    return numpy.asarray({"b": values > 0, "f": values, "c": values + 2j * values}[dtype.kind], dtype)


def layouts(dtype: "numpy.dtype[Any]") -> dict[str, Array]:
    cube = sample(dtype, 4, 5, 6)
    return {
        "contiguous": cube,
        "0-d": sample(dtype),
        "empty": cube[:0, 0, 0],
        "empty inside": cube[:, :0],
        "fortran": numpy.asfortranarray(cube),
        "transposed": cube.transpose(1, 0, 2),
        "reversed": cube[::-1, :, ::-1],
        "stepped": cube[::2, 1:, ::3],
        "column": cube[:, 2:3, 3:4],
        "broadcast": numpy.broadcast_to(cube[0, 0, :, None], (2, 6, 3)),
        "unaligned": numpy.frombuffer(b"\0" + cube.tobytes(), dtype, offset=1),
        "many dimensions": cube.reshape((1,) * 29 + cube.shape).T,
    }


@pytest.mark.parametrize("order", "<>")
def test_every_dtype_and_layout_round_trips_through_memory_and_a_restart(tmp_path: Path, order: str) -> None:
    values = {
        (code, name): value for code in DTYPES for name, value in layouts(numpy.dtype(order + code)).items()
    }
    with datacache.DataCache(tmp_path) as cache:
        for (code, name), value in values.items():
            cache.put(code, name, value)
            assert_same(cache.get(code, name), value)

    with datacache.DataCache(tmp_path) as cache:
        for (code, name), value in values.items():
            assert_same(cache.get(code, name), value)
        assert cache.stats().disk_hits == len(values)


def test_special_floats_keep_their_bits(cache: datacache.DataCache) -> None:
    value = numpy.array([numpy.nan, -numpy.inf, -0.0, 5e-324])
    cache.put("g", "i", value.astype(">f8"))
    assert array(cache.get("g", "i")).tobytes() == value.tobytes()


@pytest.mark.parametrize(
    "value", [[[1, 2], [3, 4]], 1.5, True, numpy.float32(2), stdlib_array.array("h", [1, -2]),
              numpy.eye(2, dtype="u1").data, numpy.arange(3, dtype="u1").view(bool)],
)
def test_whatever_numpy_takes_for_numbers_is_an_array(cache: datacache.DataCache, value: Any) -> None:
    cache.put("g", "i", value)
    assert_same(cache.get("g", "i"), numpy.asarray(value))


@pytest.mark.parametrize(
    "value, words",
    [
        (numpy.array([object()]), "dtype object"),
        (numpy.array(["text"]), "dtype <U4"),
        (numpy.array([b"text"]), r"dtype \|S4"),
        (numpy.zeros(2, [("x", "f4")]), r"dtype \[\('x'"),
        (numpy.zeros(2, "datetime64[s]"), "dtype datetime64"),
        (numpy.zeros(2, "timedelta64[s]"), "dtype timedelta64"),
        (numpy.ma.masked_equal([1, 2], 2), "lose its mask"),
        ("text", "encode"),
        (None, "NoneType"),
        ({}, "dict"),
    ],
)
def test_other_values_are_refused_harmlessly(cache: datacache.DataCache, value: Any, words: str) -> None:
    cache.put("g", "i", b"old")
    with pytest.raises(TypeError, match=words):
        cache.put("g", "i", value)
    assert cache.get("g", "i") == b"old"


@pytest.mark.parametrize("value", [b"a\0b", b"", bytearray(b"abc"), memoryview(b"abcdef")[::-2]])
def test_bytes_come_back_as_a_memoryview(cache: datacache.DataCache, value: bytes) -> None:
    cache.put("g", "i", value)
    cache.trim()
    view = cache.get("g", "i")
    assert isinstance(view, memoryview) and view.readonly
    assert view == value and bytes(view) == bytes(value)


def test_put_copies_and_get_does_not(cache: datacache.DataCache) -> None:
    value = numpy.arange(1000)
    cache.put("g", "i", value)
    value[:] = 0

    first, second = array(cache.get("g", "i")), array(cache.get("g", "i"))
    assert_same(first, numpy.arange(1000))
    assert first.ctypes.data == second.ctypes.data
    assert first.ctypes.data % 64 == 0


def test_a_strided_array_needs_no_copy_outside_the_budget(cache: datacache.DataCache) -> None:
    value = numpy.zeros((1024, 1024), ">i4").T
    tracemalloc.start()
    cache.put("g", "i", value, persistent=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < value.nbytes / 10


@pytest.mark.parametrize("value", [numpy.eye(3), numpy.zeros(0), numpy.array(1), b"", b"abc"])
def test_a_view_cannot_be_made_writable(cache: datacache.DataCache, value: Any) -> None:
    cache.put("g", "i", value)
    got = cache.get("g", "i")
    view = numpy.frombuffer(got, "u1") if isinstance(got, memoryview) else array(got)

    for each in (view, view.T, view[...]):
        with pytest.raises(ValueError, match="read-only"):
            each[...] = 0
        with pytest.raises(ValueError, match="WRITEABLE"):
            each.setflags(write=True)

    base: Any = view.base
    assert memoryview(base).readonly


def test_a_view_outlives_its_item_and_its_cache(tmp_path: Path) -> None:
    cache = datacache.DataCache(tmp_path, "8M")
    cache.put("g", "i", numpy.full(1 << 16, 7.0), metadata=b"seven")
    cache.put("g", "bytes", b"abc", metadata=b"letters")
    part, letters = array(cache.get("g", "i"))[10:20], cache.get("g", "bytes")

    for number in range(40):
        cache.put("g", "i", numpy.full(1 << 16, -1.0))
        cache.put("g", str(number), numpy.full(1 << 16, -2.0))
    cache.remove_group("g")
    del cache
    gc.collect()

    assert_same(part, numpy.full(10, 7.0))
    assert letters == b"abc"
    assert (datacache.metadata_of(part), datacache.metadata_of(letters[1:])) == (b"seven", b"letters")
    with pytest.raises(TypeError, match="not a view"):
        datacache.metadata_of(part.copy())


def test_a_view_holds_its_part_of_the_budget_until_it_is_dropped(cache: datacache.DataCache) -> None:
    large = numpy.zeros(20 << 20, "u1")
    cache.put("g", "first", large, persistent=False)
    view = cache.get("g", "first")
    with pytest.raises(MemoryError, match="pinned"):
        cache.put("g", "second", large, persistent=False)

    del view
    cache.put("g", "second", large, persistent=False)
    assert cache.stats().peak_memory_bytes <= 32 << 20


def test_an_array_that_can_never_fit_leaves_the_cache_as_it_was(cache: datacache.DataCache) -> None:
    cache.put("g", "small", b"kept", persistent=False)
    for size in (1 << 30, 1 << 60):
        with raises_code("out_of_memory"):
            cache.put("g", "huge", numpy.broadcast_to(numpy.uint8(1), size))
    assert cache.get("g", "small") == b"kept"
