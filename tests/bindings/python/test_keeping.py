"""Holding, keeping and forgetting groups."""

import datetime
from pathlib import Path

import numpy

import datacache


def fill_the_quota(cache: datacache.DataCache) -> None:
    for number in range(24):
        cache.put(f"filler-{number}", "i", numpy.zeros(256 << 10, "u1"))
        cache.flush()
    cache.sweep()


def test_a_held_group_is_swept_only_afterwards(tmp_path: Path) -> None:
    with datacache.DataCache(tmp_path, disk_quota="4M") as cache:
        cache.put("study", "i", numpy.zeros(256 << 10, "u1"))
        with cache.hold_group("study") as hold:
            fill_the_quota(cache)
            info = cache.group_info("study")
            assert (info.disk_items, info.kept_until) == (1, None) and info.disk_bytes >= 256 << 10

        cache.release_group("study")
        fill_the_quota(cache)
        assert cache.group_info("study").disk_items == 0
    hold.close()


def test_a_group_is_kept_until_a_date_or_for_a_time(tmp_path: Path) -> None:
    day = datetime.timedelta(days=1)
    tomorrow = datetime.datetime.now(datetime.timezone.utc) + day
    with datacache.DataCache(tmp_path) as cache:
        for group, until in (("date", tomorrow), ("time", "1d"), ("ever", "never"), ("ended", day)):
            cache.keep_group(group, until)  # type: ignore[arg-type]
        cache.keep_group("ended", datetime.datetime(1900, 1, 1))

    with datacache.DataCache(tmp_path) as cache:
        date, time, ever = (cache.group_info(group).kept_until for group in ("date", "time", "ever"))
        assert date and time and ever and cache.group_info("ended").kept_until is None
        assert abs(date - tomorrow) < day / 24 and abs(time - tomorrow) < day / 24
        assert ever > tomorrow + 999 * day


def test_a_forgotten_group_is_in_no_file(cache: datacache.DataCache, tmp_path: Path) -> None:
    def is_in_a_file() -> bool:
        return any(b"Doe^Jane" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())

    cache.group("study")[1] = {"name": "Doe^Jane"}
    cache.flush()
    assert is_in_a_file()
    cache.forget_group("study")
    assert not is_in_a_file() and not cache.group("study")
