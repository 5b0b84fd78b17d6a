"""The asynchronous calls."""

import asyncio
import functools
import os
import threading
from typing import Any, Awaitable, Callable, NoReturn

import numpy
import pytest

import datacache
from support import PATIENCE, array, assert_same, raises_code


def in_event_loop(test: Callable[..., Awaitable[None]]) -> Callable[..., None]:
    @functools.wraps(test)
    def run(**fixtures: Any) -> None:
        asyncio.run(asyncio.wait_for(test(**fixtures), PATIENCE), debug=True)

    return run


@in_event_loop
async def test_many_reads_may_come_to_more_than_the_budget(cache: datacache.DataCache) -> None:
    for number in range(48):
        cache.put("g", str(number), numpy.full(1 << 20, number, "u1"))
    cache.trim()

    copies = await asyncio.gather(*(cache.aget("g", str(number), copy=True) for number in range(48)))
    assert [array(copy).max() for copy in copies] == list(range(48))
    assert await cache.aget("g", "absent") is None
    assert not array(await cache.aget("g", "0")).flags.writeable


@in_event_loop
async def test_a_cancelled_read_pins_nothing(cache: datacache.DataCache) -> None:
    cache.put("g", "i", numpy.zeros(20 << 20, "u1"))
    cache.trim()
    reading = asyncio.ensure_future(cache.aget("g", "i"))
    await asyncio.sleep(0)
    reading.cancel()
    with pytest.raises(asyncio.CancelledError):
        await reading

    assert await cache.aget("g", "i", copy=True) is not None
    while cache.stats().items:
        cache.trim()


@in_event_loop
async def test_one_load_serves_every_task_while_the_loop_runs(cache: datacache.DataCache) -> None:
    began, go_on = threading.Event(), threading.Event()

    def load() -> Any:
        began.set()
        assert go_on.wait(PATIENCE)
        return numpy.eye(2)

    asking = asyncio.gather(*(cache.aget_or_load("g", "i", load) for _ in range(50)))
    await asyncio.to_thread(began.wait)
    go_on.set()
    for view in await asking:
        assert_same(view, numpy.eye(2))
    assert cache.stats().loads == 1


@in_event_loop
async def test_a_loader_may_be_a_coroutine_or_return_one(cache: datacache.DataCache) -> None:
    async def fetch(value: bytes = b"own") -> bytes:
        assert asyncio.current_task() is caller
        return value

    caller = asyncio.current_task()
    assert await cache.aget_or_load("g", "a", fetch) == b"own"
    assert await cache.aget_or_load("g", "b", lambda: fetch(b"returned")) == b"returned"
    assert await cache.aget_or_load("g", "c", lambda: None) is None


@in_event_loop
async def test_a_failure_reaches_every_task_and_is_not_kept(cache: datacache.DataCache) -> None:
    async def fail() -> NoReturn:
        raise ZeroDivisionError

    asking: list[Awaitable[object]] = [cache.aget_or_load("g", "i", fail) for _ in range(3)]
    assert set(map(type, await asyncio.gather(*asking, return_exceptions=True))) == {ZeroDivisionError}
    with raises_code("would_deadlock"):
        await cache.aget_or_load("g", "i", lambda: cache.aget_or_load("g", "i", bytes))
    assert await cache.aget_or_load("g", "i", lambda: b"fine") == b"fine"


@in_event_loop
async def test_another_task_or_thread_takes_over_from_a_cancelled_loader(cache: datacache.DataCache) -> None:
    began = asyncio.Event()

    async def endless() -> bytes:
        began.set()
        return await asyncio.Future()

    first = asyncio.ensure_future(cache.aget_or_load("g", "i", endless))
    await began.wait()
    others = asyncio.gather(
        cache.aget_or_load("g", "i", lambda: b"loaded"),
        asyncio.to_thread(lambda: cache.get_or_load("g", "i", lambda: b"loaded")),
    )
    await asyncio.sleep(0)
    first.cancel()
    assert list(await others) == [b"loaded", b"loaded"]


@in_event_loop
async def test_a_memoized_coroutine_may_recurse_deeper_than_any_pool(cache: datacache.DataCache) -> None:
    @cache.memoize()
    async def fibonacci(n: int) -> int:
        return n if n < 2 else sum(await asyncio.gather(fibonacci(n - 1), fibonacci(n=n - 2)))

    descriptors = len(os.listdir("/proc/self/fd"))
    assert asyncio.iscoroutinefunction(fibonacci) and await fibonacci(50) == 12586269025
    assert cache.stats().loads == 51
    assert len(os.listdir("/proc/self/fd")) < descriptors + 20
