"""Reads and loads that leave the event loop running."""

from __future__ import annotations

import asyncio
import concurrent.futures
import inspect
import itertools
import threading
from typing import Any, Awaitable, Callable, Optional

from . import _native
from ._arguments import Id, View
from ._errors import make_error

_Load = Callable[[], Awaitable[Optional["_native.Payload"]]]


class _Requests:
    """The reads that one event loop is waiting for."""

    def __init__(self) -> None:
        self.notifier = _native.Notifier()
        self.numbers = itertools.count()
        self.waiting: dict[int, asyncio.Event] = {}

    def wake(self) -> None:
        for number in self.notifier.take():
            if number in self.waiting:
                self.waiting[number].set()


class _TaskLoad:
    """A load by one task, which the loop's other tasks wait for without a thread each."""

    def __init__(self) -> None:
        self.task = asyncio.current_task()
        self.ended = asyncio.Event()
        self.failure: Exception | None = None
        self.found_nothing = False


_requests: dict[asyncio.AbstractEventLoop, _Requests] = {}
_loads: dict[tuple[asyncio.AbstractEventLoop, _native.DataCache, Id], _TaskLoad] = {}


async def call(loader: Callable[[], Any]) -> Any:
    value = loader() if inspect.iscoroutinefunction(loader) else await asyncio.to_thread(loader)
    return await value if inspect.isawaitable(value) else value


async def get(cache: _native.DataCache, name: Id, for_user: bool) -> View | None:
    view = cache.get_if_resident(*name, for_user)
    if view is not None:
        return view

    loop = asyncio.get_running_loop()
    requests = _requests.get(loop) or _Requests()
    number = next(requests.numbers)
    request = _native.Request(cache, *name, requests.notifier, number)
    if not requests.waiting:
        loop.add_reader(requests.notifier.fileno(), requests.wake)
        _requests[loop] = requests

    ready = requests.waiting[number] = asyncio.Event()
    try:
        await ready.wait()
        return request.collect(for_user)
    finally:
        request.cancel()
        del request, requests.waiting[number]  # A traceback would keep the request's item pinned.
        if not requests.waiting:
            del _requests[loop]
            loop.remove_reader(requests.notifier.fileno())


async def get_or_load(
    cache: _native.DataCache, name: Id, load: _Load, options: _native.ItemOptions, for_user: bool
) -> View | None:
    key = asyncio.get_running_loop(), cache, name
    while True:
        if (other := _loads.get(key)) is not None:
            if other.task is asyncio.current_task():
                raise make_error("would_deadlock", "a loader cannot wait for the item that it is loading")
            await other.ended.wait()
            if other.failure is not None:
                raise other.failure
            if other.found_nothing:
                return None

        view = await get(cache, name, for_user)
        if view is not None:
            return view
        if key not in _loads:
            break

    own = _loads[key] = _TaskLoad()
    try:
        view = await _load_once(cache, name, load, options, for_user)
        own.found_nothing = view is None
        return view
    except Exception as error:
        own.failure = error
        raise
    finally:
        del _loads[key]
        own.ended.set()


def _promise() -> concurrent.futures.Future[Any]:
    """A future that cancelling its awaiter leaves alone."""
    future: concurrent.futures.Future[Any] = concurrent.futures.Future()
    future.set_running_or_notify_cancel()
    return future


async def _load_once(
    cache: _native.DataCache, name: Id, load: _Load, options: _native.ItemOptions, for_user: bool
) -> View | None:
    """A thread claims the load among all threads and processes, and this task then does it.

    The thread is no pool's, since loaders that await other loads could take up all of a pool.
    """
    is_our_turn, loaded, outcome = _promise(), _promise(), _promise()

    def ask_task() -> Any:
        is_our_turn.set_result(True)
        return loaded.result()

    def claim() -> None:
        try:
            outcome.set_result(cache.get_or_load(*name, ask_task, options, for_user))
        except BaseException as error:
            outcome.set_exception(error)
        if not is_our_turn.done():
            is_our_turn.set_result(False)

    threading.Thread(target=claim, name="datacache-claim", daemon=True).start()
    try:
        if await asyncio.wrap_future(is_our_turn):
            try:
                loaded.set_result(await load())
            except Exception as error:
                loaded.set_exception(error)
        view: View | None = await asyncio.wrap_future(outcome)
        return view
    finally:
        if not loaded.done():
            loaded.set_exception(asyncio.CancelledError())  # Being no Exception, it is not passed on.
