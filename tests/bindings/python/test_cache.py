"""The rest of DataCache's interface, on one thread."""

import ast
import datetime
import importlib.resources
import pickle
import resource
from pathlib import Path
from typing import Any

import numpy
import pytest

import datacache
from support import assert_same, eventually, raises_code


def test_a_slice_is_still_there_after_a_restart(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    pixels = numpy.arange(512 * 512, dtype="i2").reshape(512, 512)
    with datacache.DataCache(directory="cache", memory_limit="256M") as cache:
        assert cache.get("study", "slice-17") is None
        cache.put("study", "slice-17", pixels)
        view = cache.get("study", "slice-17")

    assert_same(view, pixels)
    with raises_code("closed"):
        cache.get("study", "slice-17")
    with datacache.DataCache(directory="cache") as cache:
        assert_same(cache.get("study", "slice-17"), pixels)


@pytest.mark.parametrize(
    "size, mebibytes",
    [("256M", 256), ("32 MiB", 32), ("0.5g", 512), (" 64mb ", 64), ("8388608", 8), (8 << 20, 8),
     (numpy.int64(5 << 30), 5120), (2.0**24, 16)],
)
def test_a_size_is_read_as_people_type_it(size: Any, mebibytes: int) -> None:
    with datacache.DataCache(memory_limit=size) as cache:
        assert cache.stats().memory_limit == mebibytes << 20


@pytest.mark.parametrize(
    "name, value, error",
    [
        ("memory_limit", "lots", ValueError),
        ("memory_limit", -1, ValueError),
        ("memory_limit", 1 << 64, ValueError),
        ("memory_limit", float("nan"), ValueError),
        ("memory_limit", True, TypeError),
        ("disk_quota", [1], TypeError),
        ("allocation_timeout", "soon", ValueError),
        ("allocation_timeout", datetime.timedelta(-1), ValueError),
        ("max_items", 1.5, TypeError),
        ("memory_fraction", "half", TypeError),
        ("memory_fraction", 7, ValueError),
        ("eviction", "random", ValueError),
        ("io", 1, TypeError),
        ("directory", "a\0b", ValueError),
        ("directory", 3, TypeError),
        ("memory_limt", "1M", TypeError),
    ],
)
def test_a_bad_option_is_named(name: str, value: Any, error: type[Exception]) -> None:
    with pytest.raises(error, match=name):
        datacache.DataCache(**{name: value})


def test_options_reach_the_cache(tmp_path: Path) -> None:
    directory = tmp_path / "caf\udce9"  # Not UTF-8.
    with datacache.DataCache(directory, disk_quota="5G", io="portable", max_items=2) as cache:
        for item in "abc":
            cache.put("g", item, item.encode())
        cache.flush()
        cache.set_memory_limit("16M")
        cache.notify_pressure("moderate")
        cache.wait_for_scan()
        cache.sweep()

        stats = cache.stats()
        assert (stats.disk_quota, stats.io, stats.items, stats.disk_items) == (5 << 30, "portable", 2, 3)
        assert (stats.memory_limit, stats.writes, stats.scan_complete) == (16 << 20, 3, True)
        assert stats.pressure != "none"

        with raises_code("directory_in_use", match="caf"):
            datacache.DataCache(directory)
        with datacache.DataCache(directory, read_only=True) as reader, raises_code("read_only"):
            assert reader.get("g", "a") == b"a"
            reader.put("g", "d", b"d")


@pytest.mark.parametrize("compression", ["lz4", "zstd"])
def test_compression_saves_disk(tmp_path: Path, compression: Any) -> None:
    ramp = numpy.arange(1 << 18, dtype="i4")
    try:
        cache = datacache.DataCache(tmp_path, compression=compression)
    except datacache.Error as error:
        assert error.code == "missing_codec"
        pytest.skip("this build has no Blosc")

    with cache:
        cache.put("g", "i", ramp)
        cache.trim()
        assert cache.stats().disk_bytes < ramp.nbytes / 2
        assert_same(cache.get("g", "i"), ramp)


def test_names_are_text_or_bytes(cache: datacache.DataCache) -> None:
    names: list[Any] = ["", "a\0b", "../..", "Ångström", b"\xff", "x" * 16384]
    for number, name in enumerate(names):
        cache.put(name, name, number)
    cache.trim()

    assert cache.get("Ångström".encode(), "Ångström") == 3
    found = [cache.get(group, name.item) for group in cache.groups() for name in cache.items(group)]
    assert sorted(numpy.array(found)) == list(range(len(names)))

    with pytest.raises(ValueError, match="16384"):
        cache.get("g", "x" * 16385)
    with pytest.raises(TypeError, match="item must be a str or bytes, not int"):
        cache.get("g", 17)  # type: ignore[arg-type]


def test_each_persistence_lasts_as_long_as_it_says(tmp_path: Path) -> None:
    with datacache.DataCache(tmp_path) as cache:
        cache.put("g", "i", b"permanent")
        cache.put("g", "i", b"temporary", persistence="temporary")
        cache.put("g", "i", b"eternal", persistence="eternal")
        cache.put("g", "in memory", b"", persistent=False)
        assert cache.get("g", "i", persistence="temporary") == b"temporary"
        assert cache.contains("g", "in memory")

    with datacache.DataCache(tmp_path) as cache:
        assert cache.items("g") == [("i", "permanent"), ("i", "eternal")]
        assert cache.remove("g", "i") and not cache.remove("g", "i")
        assert cache.get("g", "i", persistence="eternal") == b"eternal"
        with pytest.raises(ValueError, match="'temporary', 'permanent', 'eternal', not 'forever'"):
            cache.get("g", "i", persistence="forever")  # type: ignore[arg-type]

        cache.release_group("g")
        cache.remove_group("g")
        assert cache.groups() == []


def test_the_lowest_priority_is_evicted_first() -> None:
    with datacache.DataCache(max_items=2, watch_pressure=False) as cache:
        cache.put("g", "high", b"", priority="high")
        cache.put("g", "low", b"", priority="low")
        cache.put("g", "normal", b"")
        assert [name.item for name in cache.items("g")] == ["high", "normal"]


@pytest.mark.parametrize("expiry", [3600, "1h", datetime.timedelta(hours=1)])
def test_info_describes_an_item(cache: datacache.DataCache, expiry: Any) -> None:
    assert cache.info("g", "i") is None
    cache.put("g", "i", b"12345", expiry=expiry, metadata=b"old")
    assert cache.set_metadata("g", "i", b"new") and cache.set_priority("g", "i", "high")
    cache.trim()

    info = cache.info("g", "i")
    assert info and info.expires_in and 3000 < info.expires_in <= 3600
    assert info == datacache.ItemInfo("byte[]", 5, "on_disk", "high", info.expires_in, b"new")


def test_an_item_expires_unless_that_is_never(cache: datacache.DataCache) -> None:
    cache.put("g", "brief", b"", expiry=0.001)
    cache.put("g", "never", b"", expiry="never")
    cache.put("g", "infinite", b"", expiry=float("inf"))
    eventually(lambda: cache.get("g", "brief") is None)
    assert [getattr(cache.info("g", item), "expires_in") for item in ("never", "infinite")] == [None, None]


def test_each_read_is_counted_once(cache: datacache.DataCache) -> None:
    cache.get("g", "absent")
    cache.get_or_load("g", "i", lambda: b"loaded")
    cache.trim()
    for _ in range(4):
        cache.get("g", "i")

    stats = cache.stats()
    assert (stats.misses, stats.loads, stats.disk_hits, stats.memory_hits) == (2, 1, 1, 3)


def test_a_loader_runs_only_on_a_miss(cache: datacache.DataCache) -> None:
    assert cache.get_or_load("g", "i", lambda: None) is None
    assert_same(cache.get_or_load("g", "i", lambda: numpy.eye(3).T, metadata=b"eye"), numpy.eye(3))
    cache.trim()

    view: "datacache.View | None" = cache.get_or_load("g", "i", lambda: pytest.fail("loaded again"))
    assert view is not None and datacache.metadata_of(view) == b"eye"


def test_a_loader_may_use_the_cache_but_not_wait_for_itself(cache: datacache.DataCache) -> None:
    assert cache.get_or_load("g", "outer", lambda: cache.get_or_load("g", "inner", lambda: b"x")) == b"x"
    with raises_code("would_deadlock"):
        cache.get_or_load("g", "i", lambda: cache.get_or_load("g", "i", lambda: b"x"))
    with pytest.raises(TypeError, match="encode"):
        cache.get_or_load("g", "i", lambda: "text")


def test_prefetch_brings_items_back_from_the_disk(cache: datacache.DataCache) -> None:
    cache.put("g", "stored", numpy.eye(2))
    cache.trim()
    assert cache.get_if_resident("g", "stored") is None

    prefetch = cache.prefetch("g", iter(["stored", "absent"]))
    assert prefetch.wait() == datacache.PrefetchResult(read=1, resident=0, missing=1, failed=0, skipped=0)
    prefetch.cancel()
    assert prefetch.done()
    assert_same(cache.get_if_resident("g", "stored"), numpy.eye(2))
    with pytest.raises(TypeError, match="list of names"):
        cache.prefetch("g", "stored")


def test_a_failed_write_is_reported_and_loses_nothing(cache: datacache.DataCache) -> None:
    value = bytes(range(256)) * 4096
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(value) // 2, limits[1]))
    try:
        cache.put("g", "i", value)
        with raises_code("disk_full"):
            cache.flush()
        eventually(lambda: "disk_full" in [error.code for error in cache.take_errors()])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    cache.flush()
    cache.trim()
    assert cache.get("g", "i") == value


def test_an_error_can_cross_to_another_process_and_a_cache_cannot(cache: datacache.DataCache) -> None:
    cache.close()
    with pytest.raises(datacache.Error) as caught:
        cache.flush()
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.code, str(copy)) == ("closed", str(caught.value))

    with pytest.raises(TypeError, match="open one in each process"):
        pickle.dumps(cache)


def test_the_stub_declares_just_what_the_extension_has() -> None:
    stub = ast.parse((importlib.resources.files("datacache") / "_native.pyi").read_text())
    classes = {node.name: node for node in stub.body if isinstance(node, ast.ClassDef)}
    for name, actual in vars(datacache._native).items():
        if isinstance(actual, type):
            declared = {getattr(member, "name") for member in classes[name].body} - {"__init__"}
            assert declared == {member for member in dir(actual) if not member.startswith("_")}
