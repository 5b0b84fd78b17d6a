"""Mistakes that are easy to make in opening a cache, and in putting."""

from pathlib import Path
from typing import Any

import numpy
import pytest

import datacache
from support import assert_same, raises_code


def test_a_tilde_is_the_home_directory(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    spelling: Any
    for spelling in ("~/text", Path("~/path"), "~literal"):
        datacache.DataCache(spelling).close()
    made = sorted(str(path.parent.relative_to(tmp_path)) for path in tmp_path.rglob("v[0-9]"))
    assert set(made) == {"home/path", "home/text", "~literal"}


def test_text_is_not_taken_for_true(cache: datacache.DataCache) -> None:
    text: Any = "temporary"
    with pytest.raises(TypeError, match="`persistence` says"):
        cache.put("g", "i", b"", persistent=text)
    assert not cache.contains("g", "i")
    for name in ("read_only", "shared", "watch_pressure", "keep_footprint_small"):
        with pytest.raises(TypeError, match=f"{name} must be True or False"):
            datacache.DataCache(**{name: text})


def test_arrays_of_different_dtypes_are_not_stacked(cache: datacache.DataCache) -> None:
    image, label = numpy.ones((2, 2), "f4"), numpy.ones((2, 2), "u1")
    for pair in ((image, label), [[image, image], [image, label]], (image, label[0])):
        with pytest.raises(TypeError, match="float32 and uint8.*group"):
            cache.put("g", "i", pair)  # type: ignore[arg-type]

    alike: Any
    for alike in ((image, image.astype(">f4")), [1, 2.5], [image[0, 0], label[0, 0]], [label[0], [1, 2]]):
        cache.put("g", "i", alike)
        assert_same(cache.get("g", "i"), numpy.asarray(alike))


def test_a_directory_that_this_process_has_open_is_said_to_be(tmp_path: Path) -> None:
    (tmp_path / "link").symlink_to("cache")
    with datacache.DataCache(tmp_path / "cache"):
        with raises_code("directory_in_use", match=r"this same process.*notebook.*close\(\)"):
            datacache.DataCache(tmp_path / "link")


def test_a_cache_can_insist_that_its_directory_exists(tmp_path: Path) -> None:
    with raises_code("io_error", match="typo.*does not exist"):
        datacache.DataCache(tmp_path / "typo", read_only=True, must_exist=True)
    datacache.DataCache(tmp_path, read_only=True, must_exist=True).close()
    assert not list(tmp_path.iterdir())


def test_an_item_larger_than_the_budget_is_said_to_be() -> None:
    with raises_code("out_of_memory", match="larger than the budget"):
        datacache.DataCache(memory_limit="64M").put("g", "i", numpy.broadcast_to(numpy.uint8(1), 100 << 20))


@pytest.mark.skipif(not hasattr(datacache._native, "load_configuration"), reason="needs datacache::config")
def test_only_from_config_reads_the_configuration(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    file = tmp_path / "datacache.toml"
    file.write_text('directory = "cache"\nmemory_limit = "8M"\ndisk_quota = "1G"\npool_idle_time = "never"\n')
    monkeypatch.setenv("DATACACHE_MEMORY_LIMIT", "24M")

    with datacache.DataCache() as plain, datacache.DataCache.from_config(file, disk_quota="2G") as configured:
        assert plain.stats().memory_limit != 24 << 20
        assert (configured.stats().memory_limit, configured.stats().disk_quota) == (24 << 20, 2 << 30)
    assert (tmp_path / "cache").is_dir()

    monkeypatch.setenv("DATACACHE_MEMORY_LIMIT", "lots")
    with raises_code("invalid_argument", match="DATACACHE_MEMORY_LIMIT"):
        datacache.DataCache.from_config(file)
