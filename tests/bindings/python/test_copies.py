"""Private copies, and views that are changed though they must not be."""

import contextlib
import resource
from pathlib import Path
from typing import Any, Iterator

import numpy
import pytest

import datacache
from support import array, assert_same, raises_code, scribble_on


@contextlib.contextmanager
def disk_refusing_writes() -> Iterator[None]:
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("value", [numpy.ones((300, 300)), numpy.ones(8), b"x" * 100])
def test_a_view_changed_before_its_write_is_not_stored(tmp_path: Path, value: Any) -> None:
    with datacache.DataCache(tmp_path) as cache:
        cache.put("g", "i", b"an older value")
        cache.flush()
        with disk_refusing_writes():
            cache.put("g", "i", value)
            cache.put("g", "other", value)
            scribble_on(cache.get("g", "i"))
            assert cache.get("g", "other") is not None
        with pytest.raises(datacache.Error):
            cache.flush()
        assert "changed through a read-only view" in str(cache.take_errors())

    with datacache.DataCache(tmp_path) as cache:
        assert cache.get("g", "i") is None
        assert numpy.array_equal(numpy.asarray(cache.get("g", "other")), memoryview(value))


@pytest.mark.parametrize("value", [numpy.ones((300, 300)), numpy.ones(8)])
def test_new_metadata_does_not_store_a_changed_view(cache: datacache.DataCache, value: Any) -> None:
    cache.put("g", "i", value)
    cache.flush()
    scribble_on(cache.get("g", "i"))
    assert cache.set_metadata("g", "i", b"new")
    assert cache.get_if_resident("g", "i") is not None
    assert cache.set_priority("g", "i", "high")

    cache.trim()
    view = array(cache.get("g", "i"))
    assert_same(view, value)
    assert datacache.metadata_of(view) == b"new"


def test_a_copy_is_private_writable_and_outside_the_budget(cache: datacache.DataCache) -> None:
    for number in range(10):
        cache.put("g", str(number), numpy.full(4 << 20, number, "u1"))
    copies = [array(cache.get("g", str(number), copy=True)) for number in range(10)]
    assert [copy.max() for copy in copies] == list(range(10))

    copies[9][:] = 0
    array(cache.get_if_resident("g", "9", copy=True))[:] = 0
    cache.get_or_load("g", "9", lambda: numpy.zeros(1), copy=True)[:] = 0
    assert array(cache.get("g", "9")).min() == 9
    assert cache.get("g", "absent", copy=True) is None

    copied = cache.get_or_load("g", "bytes", lambda: b"abc", copy=True)
    copied[0] = 0
    assert (copied, cache.get("g", "bytes")) == (b"\0bc", b"abc")


def test_out_is_filled_and_must_match(cache: datacache.DataCache) -> None:
    cache.put("g", "i", numpy.eye(3))
    batch = numpy.zeros((3, 2, 3))
    part = batch[:, 1]
    assert cache.get("g", "absent", out=part) is None and not batch.any()
    assert cache.get("g", "i", out=part) is part
    assert_same(batch[:, 1], numpy.eye(3))

    for wrong in (numpy.zeros((2, 3, 3)), numpy.zeros((3, 3), "f4"), bytearray(72)):
        with raises_code("invalid_argument", match=r"float64 of shape \(3, 3\)"):
            cache.get("g", "i", out=wrong)  # type: ignore[arg-type]
    with pytest.raises(TypeError, match="not list"):
        cache.get("g", "i", out=numpy.zeros((3, 3)).tolist())

    cache.put("g", "bytes", b"abc")
    assert cache.get("g", "bytes", out=(letters := bytearray(3))) == letters == b"abc"


def test_the_type_of_a_load_follows_its_loader(cache: datacache.DataCache) -> None:
    """mypy checks this too."""
    assert cache.get_or_load("g", "array", lambda: numpy.ones(2)).mean() == 1
    assert cache.get_or_load("g", "bytes", lambda: b"\x0f").hex() == "0f"
