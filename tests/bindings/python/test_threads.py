"""Threads, the GIL and the garbage collector."""

import gc
import sys
import threading
import traceback
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Iterator, NoReturn

import numpy
import pytest

import datacache
from support import PATIENCE, array, assert_same, eventually

THREADS = 4


class DecoderError(Exception):
    pass


@pytest.fixture
def no_preemption() -> Iterator[None]:
    """A thread then loses the GIL only by releasing it."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(10 * PATIENCE)
    yield
    sys.setswitchinterval(interval)


def test_one_load_serves_every_thread(cache: datacache.DataCache) -> None:
    asking: list[int] = []

    def load() -> bytes:
        eventually(lambda: len(asking) == THREADS)
        return b"loaded"

    def ask(number: int) -> object:
        asking.append(number)
        return cache.get_or_load("g", "i", load)

    with ThreadPoolExecutor(THREADS) as pool:
        assert list(pool.map(ask, range(THREADS))) == [b"loaded"] * THREADS
    assert cache.stats().loads == 1


def test_a_loaders_exception_reaches_the_threads_that_wait_for_it(cache: datacache.DataCache) -> None:
    def fail() -> NoReturn:
        threading.Event().wait(0.02)
        raise DecoderError("bad marker")

    def ask(_: int) -> BaseException:
        with pytest.raises(DecoderError, match="bad marker") as caught:
            cache.get_or_load("g", "i", fail)
        return caught.value

    # Nothing shows that a thread has begun to wait, so this goes on until two have shared one exception.
    with ThreadPoolExecutor(THREADS) as pool:
        eventually(lambda: len(set(pool.map(ask, range(THREADS)))) < THREADS)
    assert cache.get_or_load("g", "i", lambda: b"fine") == b"fine"


@pytest.mark.parametrize("kind", [DecoderError, KeyboardInterrupt])
def test_a_loaders_exception_keeps_its_traceback_and_is_freed(
    cache: datacache.DataCache, kind: type[BaseException]
) -> None:
    scratch = []

    def decode() -> NoReturn:
        local = numpy.zeros(1)
        scratch.append(weakref.ref(local))
        raise kind()

    try:
        cache.get_or_load("g", "i", decode)
    except kind as error:
        assert traceback.extract_tb(error.__traceback__)[-1].name == "decode"
    gc.collect()
    assert scratch[0]() is None


@pytest.mark.usefixtures("no_preemption")
def test_other_threads_run_while_a_put_waits_for_memory() -> None:
    large = numpy.zeros(5 << 20, "u1")
    with datacache.DataCache(memory_limit="8M", allocation_timeout=PATIENCE) as cache:
        cache.put("g", "first", large)
        views = [cache.get("g", "first")]
        go = threading.Event()

        def drop_the_view() -> None:
            go.wait()
            views.clear()

        threading.Thread(target=drop_the_view).start()
        go.set()
        cache.put("g", "second", large)
        assert not cache.contains("g", "first")


@pytest.mark.usefixtures("no_preemption")
def test_a_memory_hit_keeps_the_gil(cache: datacache.DataCache) -> None:
    cache.put("g", "i", numpy.eye(2))
    go, ran = threading.Event(), threading.Event()

    def run() -> None:
        go.wait()
        ran.set()

    other = threading.Thread(target=run)
    other.start()

    go.set()
    for _ in range(20_000):
        cache.get("g", "i")
    assert not ran.is_set()
    other.join()


def test_threads_see_only_whole_values_within_the_budget(tmp_path: Path) -> None:
    def work(seed: int) -> None:
        for key in numpy.random.default_rng(seed).integers(48, size=150):
            value = numpy.full((key + 100, 256), key)
            if key % THREADS == seed:
                cache.put("g", str(key), value.T.copy().T)
            assert_same(cache.get_or_load("g", str(key), lambda: value), value)

    with datacache.DataCache(tmp_path, "6M", allocation_timeout=PATIENCE) as cache:
        with ThreadPoolExecutor(THREADS) as pool:
            list(pool.map(work, range(THREADS)))
        stats = cache.stats()
    assert stats.evictions > 0 and stats.peak_memory_bytes <= 6 << 20


def test_a_cache_in_a_cycle_is_closed_by_a_collection_inside_a_loader(
    cache: datacache.DataCache, tmp_path: Path
) -> None:
    forgotten = datacache.DataCache(tmp_path / "forgotten")
    forgotten.put("g", "i", numpy.eye(2))
    cycle: list[object] = [forgotten, forgotten.get("g", "i"), forgotten.prefetch("g", ["i"])]
    cycle.append(cycle)
    del forgotten, cycle

    cache.get_or_load("g", "i", gc.collect)
    with datacache.DataCache(tmp_path / "forgotten") as reopened:
        assert array(reopened.get("g", "i")).trace() == 2


def test_a_cache_can_be_closed_under_its_users(cache: datacache.DataCache) -> None:
    def work(number: int) -> str:
        try:
            while True:
                cache.put("g", str(number), b"x" * 1000)
                assert cache.get("g", str(number)) == b"x" * 1000
        except datacache.Error as error:
            return error.code

    with ThreadPoolExecutor(THREADS) as pool:
        codes = pool.map(work, range(THREADS))
        eventually(lambda: cache.stats().memory_hits > 100)
        cache.close()
        assert list(codes) == ["closed"] * THREADS
