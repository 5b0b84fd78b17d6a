"""Ctrl-C and other signals during the cache's waits."""

import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Iterator, NoReturn

import numpy
import pytest

import datacache
from support import PATIENCE, eventually, interrupt

LARGE = numpy.zeros(5 << 20, "u1")


@pytest.fixture
def full(tmp_path: Path) -> Iterator[datacache.DataCache]:
    """A cache that has "stored" on disk, and no room for it until an hour has passed."""
    with datacache.DataCache(tmp_path, "8M", allocation_timeout="1h") as cache:
        cache.put("g", "stored", LARGE)
        cache.put("g", "pinned", LARGE)
        view = cache.get("g", "pinned")
        yield cache
        del view


def test_a_signal_during_a_call_that_then_fails_is_raised() -> None:
    with datacache.DataCache(memory_limit="8M", allocation_timeout="40ms") as cache:
        view = cache.get_or_load("g", "pinned", lambda: LARGE)
        interrupt(lambda: [pytest.raises(MemoryError, cache.put, "g", "i", LARGE) for _ in range(100)])
        assert view.size == LARGE.size


def test_a_wait_for_memory_can_be_interrupted(full: datacache.DataCache) -> None:
    interrupt(lambda: full.put("g", "new", LARGE))
    interrupt(lambda: full.get("g", "stored"))
    interrupt(lambda: full.get_or_load("g", "new", lambda: LARGE))
    interrupt(lambda: full.group("g").update(new={"image": LARGE}))
    assert full.get_or_load("g", "new", lambda: b"small") == b"small"


def test_a_handler_may_use_the_cache(full: datacache.DataCache) -> None:
    def save() -> None:
        full.put("g", "checkpoint", b"saved")
        full.flush()

    interrupt(lambda: full.get("g", "stored"), save)
    assert full.get("g", "checkpoint") == b"saved"


def test_a_wait_for_another_threads_load_can_be_interrupted(cache: datacache.DataCache) -> None:
    began, go_on = threading.Event(), threading.Event()

    def load() -> bytes:
        began.set()
        go_on.wait(PATIENCE)
        return b"loaded"

    with ThreadPoolExecutor(1) as pool:
        loading = pool.submit(lambda: cache.get_or_load("g", "i", load))
        assert began.wait(PATIENCE)
        interrupt(lambda: cache.get_or_load("g", "i", load))
        assert not loading.done()
        go_on.set()
        assert loading.result() == b"loaded"


def test_a_flush_can_be_interrupted_and_goes_on(tmp_path: Path) -> None:
    # A flush also writes the trace, which here is a pipe that is full.
    os.mkfifo(tmp_path / "trace")
    pipe = os.open(tmp_path / "trace", os.O_RDWR | os.O_NONBLOCK)
    with datacache.DataCache(tmp_path / "cache", trace_file=tmp_path / "trace") as cache:
        with pytest.raises(BlockingIOError):
            while True:
                os.write(pipe, bytes(4096))
        cache.get("g", "traced")
        interrupt(cache.flush)
        os.read(pipe, 1 << 20)
    assert os.read(pipe, 100).endswith(b"\n")
    os.close(pipe)


@pytest.mark.skipif(not hasattr(datacache._native, "ReadThrough"), reason="needs datacache::remote")
def test_a_wait_for_a_silent_server_can_be_interrupted(cache: datacache.DataCache) -> None:
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/"
        through = datacache.ReadThrough(cache, url, stall_timeout="1h")
        interrupt(lambda: through.get("a"))
        interrupt(through.prefetch(["b"]).wait)
        assert through.is_online()


def test_a_thread_that_waits_for_an_interrupted_loader_loads_the_item(cache: datacache.DataCache) -> None:
    def ask(item: str) -> object:
        asking.set()
        return cache.get_or_load("g", item, lambda: b"loaded")

    def stopped() -> NoReturn:
        waiters.append(pool.submit(ask, item))
        assert asking.wait(PATIENCE)
        cache.flush()  # This hands over the GIL, so that the other thread begins to wait.
        raise KeyboardInterrupt

    # Nothing shows that a thread has begun to wait, so this is tried many times.
    with ThreadPoolExecutor(1) as pool:
        for item in map(str, range(30)):
            asking, waiters = threading.Event(), []  # type: ignore[var-annotated]
            with pytest.raises(KeyboardInterrupt):
                cache.get_or_load("g", item, stopped)
            eventually(waiters[0].done)
            assert waiters[0].exception() is None and waiters[0].result() == b"loaded"
