"""DataCache."""

from __future__ import annotations

import contextlib
import datetime
import os
import time
import weakref
from typing import Any, Awaitable, Callable, Iterable, Literal, Sequence, TypeVar, Union, overload

import numpy
import numpy.typing

from . import _arguments, _asyncio, _chunked, _lifetime, _memoize, _native, _views
from ._arguments import Duration, Loader, Name, Path, Persistence, Priority, Size, Value, View
from ._chunked import ChunkedArray
from ._errors import Error, InvalidArgumentError, make_error, require_component
from ._group import Group
from ._lifetime import Closable
from ._results import GroupInfo, Hold, ItemInfo, ItemName, Prefetch, Stats
from ._streams import StreamReader, StreamWriter

_Cache = TypeVar("_Cache", bound="DataCache")
_Element = TypeVar("_Element", bound=numpy.generic)
_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")
_AnyLoader = Callable[[], Union[_Result, Awaitable[_Result]]]


class _Key(bytes):
    """Stays out of a debugger's or a crash reporter's list of variables."""

    def __new__(cls, key: bytes) -> _Key:
        if not isinstance(key, (bytes, bytearray, memoryview)):
            raise TypeError(f"key must be 32 random bytes, not {type(key).__name__}")
        return super().__new__(cls, key)

    def __repr__(self) -> str:
        return "<key>"

    __str__ = __repr__


class DataCache(Closable):
    """Keeps arrays and bytes within a hard memory budget, and writes them behind to `directory`.

    An item is named by a group, an item and a persistence: a `get` must name the same three as its `put`.
    Any thread may call any method. The options are those of the C++ Options, and None is each one's default.
    A size is a number of bytes, or a str such as "256M" or "0.5 GiB". A duration is a number of seconds, a
    timedelta, or a str such as "90s".

    A `shared` cache can be pickled, and used in a forked child: each process then opens the directory for
    itself, with a budget of its own. A `key`, of 32 random bytes, encrypts the directory. A pickle would hold
    it, so such a cache is pickled only with `pickle_key`.
    """

    def __init__(
        self,
        directory: Path | None = None,
        memory_limit: Size | None = None,
        disk_quota: Size | None = None,
        *,
        memory_fraction: float | None = None,
        memory_high_mark: float | None = None,
        memory_low_mark: float | None = None,
        max_items: int | None = None,
        allocation_timeout: Duration | None = None,
        pool_idle_time: Duration | None = None,
        keep_footprint_small: bool = False,
        watch_pressure: bool = True,
        eviction: Literal["lru", "fifo", "lfu", "size", "none", "adaptive"] = "lru",
        min_free_disk: Size | None = None,
        disk_high_mark: float | None = None,
        disk_low_mark: float | None = None,
        read_only: bool = False,
        io: Literal["automatic", "uring", "portable"] = "automatic",
        layout: Literal["automatic", "distinct", "common", "blocked"] = "automatic",
        blocked_file_size: Size | None = None,
        compression: Literal["none", "lz4", "zstd"] = "none",
        page_cache: Literal["automatic", "use", "bypass"] = "automatic",
        trace_file: Path | None = None,
        load_threads: int | None = None,
        io_threads: int | None = None,
        shared: bool = False,
        shared_timeout: Duration | None = None,
        retention: Duration | None = None,
        must_exist: bool = False,
        key: bytes | None = None,
        pickle_key: bool = False,
    ) -> None:
        options: dict[str, Any] = {
            **_arguments.each(_arguments.absolute_path, directory=directory, trace_file=trace_file),
            **_arguments.each(_arguments.count, max_items=max_items),
            **_arguments.each(_thread_count, load_threads=load_threads, io_threads=io_threads),
            **_arguments.each(
                _arguments.size,
                memory_limit=memory_limit,
                disk_quota=disk_quota,
                min_free_disk=min_free_disk,
                blocked_file_size=blocked_file_size,
            ),
            **_arguments.each(
                _arguments.duration,
                allocation_timeout=allocation_timeout,
                pool_idle_time=pool_idle_time,
                shared_timeout=shared_timeout,
                retention=retention,
            ),
            **_arguments.each(
                _arguments.fraction,
                memory_fraction=memory_fraction,
                memory_high_mark=memory_high_mark,
                memory_low_mark=memory_low_mark,
                disk_high_mark=disk_high_mark,
                disk_low_mark=disk_low_mark,
            ),
            "keep_footprint_small": _arguments.flag("keep_footprint_small", keep_footprint_small),
            "watch_pressure": _arguments.flag("watch_pressure", watch_pressure),
            "read_only": _arguments.flag("read_only", read_only),
            "shared": _arguments.flag("shared", shared),
            "key": None if key is None else _Key(key),
            "pickle_key": _arguments.flag("pickle_key", pickle_key),
            "eviction": eviction,
            "io": io,
            "layout": layout,
            "page_cache": page_cache,
            "compression": compression,
        }
        if _arguments.flag("must_exist", must_exist) and not os.path.isdir(options["directory"] or b""):
            raise make_error("io_error", f"the cache's directory {directory!r} does not exist")

        self.__setstate__(options)
        self._native = self._open()

    @classmethod
    def from_config(cls: type[_Cache], file: Path | None = None, **options: Any) -> _Cache:
        """Opens a cache as the TOML file and the DATACACHE_* variables say. The keywords beat both.

        With no `file`, it looks where the `datacache` command does.
        """
        require_component("config", needed_by="from_config", native_name="load_configuration")
        configured = _native.load_configuration(b"" if file is None else _arguments.path("file", file))
        if configured.pop("plugins", None):
            raise InvalidArgumentError("the configuration names plug-ins, which Python cannot load")
        return cls(**{**configured, **options})

    # Opening, in each process

    def _open(self) -> _native.DataCache:
        try:
            native = _native.DataCache(self._options)
        except Error as error:
            if error.code == "directory_in_use" and _lifetime.is_open_here(self._options["directory"]):
                raise make_error(
                    error.code,
                    f"the directory {os.fsdecode(self._options['directory'])} is in use by another cache in "
                    f"this same process, as when a notebook's cell is run again: call close() on that cache "
                    f"first, restart the kernel, or open both with shared=True",
                ) from None
            raise

        _lifetime.note_open(self)
        if self._options["shared"]:
            _lifetime.reopen_after_fork(self)
        return native

    _native = _lifetime.OpenedOnDemand(_open)

    def __reduce__(self) -> tuple[Any, ...]:
        if not self._options["shared"]:
            raise TypeError(
                "a DataCache can be pickled or copied only if it is shared: "
                "pass shared=True, or open one in each process"
            )
        if self._options["key"] is not None and not self._options["pickle_key"]:
            raise TypeError(
                "pickling this DataCache would put its key in the pickle: "
                "pass pickle_key=True if that goes only to this program's own workers"
            )
        if _lifetime.is_open(self):
            self.flush()  # So that the receiver finds what was put before.
        return object.__new__, (type(self),), self._options

    def __setstate__(self, options: dict[str, Any]) -> None:
        self._options = dict(options)
        self._wrappers: list[weakref.ref[Closable]] = []

    # Items

    def put(
        self,
        group: Name,
        item: Name,
        value: Value,
        *,
        persistence: Persistence = "permanent",
        persistent: bool = True,
        priority: Priority = "normal",
        expiry: Duration | None = None,
        metadata: Name = b"",
    ) -> None:
        """Copies bytes, or a numeric or boolean array, into the cache, and writes it behind to disk.

        With `persistent=False` it stays in memory only. It is deleted `expiry` from now, if that is given.
        """
        options = _arguments.item_options(priority, expiry, metadata)
        is_persistent = _arguments.flag("persistent", persistent)
        self._native.put(group, item, persistence, _arguments.payload(value), options, is_persistent)

    def get(
        self,
        group: Name,
        item: Name,
        *,
        persistence: Persistence = "permanent",
        copy: bool = False,
        out: View | bytearray | None = None,
    ) -> View | None:
        """A read-only view of the item, with no copy: an ndarray, or a memoryview for bytes. None on a miss.

        The view never changes, and outlives the cache. While it lives, its item counts against the budget.
        With `copy`, the result is private and writable instead. So it is with `out`, which is filled and
        returned, and must have the item's shape and dtype.
        """
        if copy is False and out is None:
            return self._native.get(group, item, persistence, True)
        is_view = not _arguments.flag("copy", copy) and out is None
        return _views.deliver(self._native.get(group, item, persistence, is_view), is_view, out)

    def get_if_resident(
        self, group: Name, item: Name, *, persistence: Persistence = "permanent", copy: bool = False
    ) -> View | None:
        """As `get`, but never touches the disk."""
        is_view = not _arguments.flag("copy", copy)
        return _views.deliver(self._native.get_if_resident(group, item, persistence, is_view), is_view)

    @overload
    def get_or_load(
        self, group: Name, item: Name, loader: Callable[[], numpy.typing.NDArray[_Element]], *,
        persistence: Persistence = ..., priority: Priority = ..., expiry: Duration | None = ...,
        metadata: Name = ..., copy: bool = ...,
    ) -> numpy.typing.NDArray[_Element]: ...

    @overload
    def get_or_load(
        self, group: Name, item: Name, loader: Callable[[], numpy.typing.NDArray[_Element] | None], *,
        persistence: Persistence = ..., priority: Priority = ..., expiry: Duration | None = ...,
        metadata: Name = ..., copy: bool = ...,
    ) -> numpy.typing.NDArray[_Element] | None: ...

    @overload
    def get_or_load(
        self, group: Name, item: Name, loader: Callable[[], bytes], *,
        persistence: Persistence = ..., priority: Priority = ..., expiry: Duration | None = ...,
        metadata: Name = ..., copy: bool = ...,
    ) -> memoryview: ...

    @overload
    def get_or_load(
        self, group: Name, item: Name, loader: Callable[[], Value | None], *,
        persistence: Persistence = ..., priority: Priority = ..., expiry: Duration | None = ...,
        metadata: Name = ..., copy: bool = ...,
    ) -> View | None: ...

    def get_or_load(
        self,
        group: Name,
        item: Name,
        loader: Loader,
        *,
        persistence: Persistence = "permanent",
        priority: Priority = "normal",
        expiry: Duration | None = None,
        metadata: Name = b"",
        copy: bool = False,
    ) -> View | None:
        """As `get`, but a miss puts what `loader()` returns: once, however many threads and sharers ask.

        None from the loader is a miss. Its exception reaches every waiting thread, and is not cached.
        """
        is_view = not _arguments.flag("copy", copy)
        view = self._native.get_if_resident(group, item, persistence, is_view)
        if view is None:
            options = _arguments.item_options(priority, expiry, metadata)
            load = _arguments.payload_loader(loader)
            view = self._native.get_or_load(group, item, persistence, load, options, is_view)
        return _views.deliver(view, is_view)

    async def aget(
        self, group: Name, item: Name, *, persistence: Persistence = "permanent", copy: bool = False
    ) -> View | None:
        """As `get`, but the event loop runs on while the disk is read."""
        is_view = not _arguments.flag("copy", copy)
        return _views.deliver(await _asyncio.get(self._native, (group, item, persistence), is_view), is_view)

    @overload
    async def aget_or_load(
        self, group: Name, item: Name, loader: _AnyLoader[numpy.typing.NDArray[_Element]], *,
        persistence: Persistence = ..., priority: Priority = ..., expiry: Duration | None = ...,
        metadata: Name = ..., copy: bool = ...,
    ) -> numpy.typing.NDArray[_Element]: ...

    @overload
    async def aget_or_load(
        self, group: Name, item: Name, loader: _AnyLoader[numpy.typing.NDArray[_Element] | None], *,
        persistence: Persistence = ..., priority: Priority = ..., expiry: Duration | None = ...,
        metadata: Name = ..., copy: bool = ...,
    ) -> numpy.typing.NDArray[_Element] | None: ...

    @overload
    async def aget_or_load(
        self, group: Name, item: Name, loader: _AnyLoader[bytes], *,
        persistence: Persistence = ..., priority: Priority = ..., expiry: Duration | None = ...,
        metadata: Name = ..., copy: bool = ...,
    ) -> memoryview: ...

    @overload
    async def aget_or_load(
        self, group: Name, item: Name, loader: _AnyLoader[Value | None], *,
        persistence: Persistence = ..., priority: Priority = ..., expiry: Duration | None = ...,
        metadata: Name = ..., copy: bool = ...,
    ) -> View | None: ...

    async def aget_or_load(
        self,
        group: Name,
        item: Name,
        loader: _AnyLoader[Any],
        *,
        persistence: Persistence = "permanent",
        priority: Priority = "normal",
        expiry: Duration | None = None,
        metadata: Name = b"",
        copy: bool = False,
    ) -> View | None:
        """As `get_or_load`. A plain loader runs in the loop's executor, and what it returns is awaited if it
        can be. If the task that is loading is cancelled, another that wants the item loads it."""

        async def load() -> _native.Payload | None:
            value = await _asyncio.call(loader)
            return None if value is None else _arguments.payload(value)

        is_view = not _arguments.flag("copy", copy)
        options = _arguments.item_options(priority, expiry, metadata)
        view = await _asyncio.get_or_load(self._native, (group, item, persistence), load, options, is_view)
        return _views.deliver(view, is_view)

    def prefetch(
        self, group: Name, items: Iterable[Name], *, persistence: Persistence = "permanent"
    ) -> Prefetch:
        """Reads the items ahead, in order, in the background."""
        return Prefetch(self._native.prefetch(group, _arguments.names("items", items), persistence))

    def contains(self, group: Name, item: Name, *, persistence: Persistence = "permanent") -> bool:
        return self._native.contains(group, item, persistence)

    def info(self, group: Name, item: Name, *, persistence: Persistence = "permanent") -> ItemInfo | None:
        """Describes the item, and neither loads it nor counts as using it."""
        fields = self._native.info(group, item, persistence)
        return None if fields is None else ItemInfo(*fields)

    def remove(self, group: Name, item: Name, *, persistence: Persistence = "permanent") -> bool:
        """Returns whether there was such an item."""
        return self._native.remove(group, item, persistence)

    def set_priority(
        self, group: Name, item: Name, priority: Priority, *, persistence: Persistence = "permanent"
    ) -> bool:
        """Returns whether there was such an item."""
        return self._native.set_priority(group, item, persistence, priority)

    def set_metadata(
        self, group: Name, item: Name, metadata: Name, *, persistence: Persistence = "permanent"
    ) -> bool:
        """Returns whether there was such an item."""
        return self._native.set_metadata(group, item, persistence, metadata)

    # Python's own values

    def group(
        self,
        name: Name,
        *,
        persistence: Persistence = "permanent",
        priority: Priority = "normal",
        expiry: Duration | None = None,
        views: bool = False,
        allow_pickle: bool = False,
    ) -> Group:
        """The group as a mapping, whose values may be nested: {"image": array, "label": tensor}.

        Arrays come back private and writable, or with `views` as `get` gives them. `allow_pickle` lets it
        store any other type, and so lets whoever can write the directory run code in this process.
        """
        return Group(
            self,
            name,
            persistence,
            _arguments.item_options(priority, expiry, b""),
            _arguments.flag("views", views),
            _arguments.flag("allow_pickle", allow_pickle),
        )

    def memoize(
        self,
        *,
        name: str | None = None,
        version: object = None,
        ignore: str | Iterable[str] = (),
        expiry: Duration | None = None,
        persistence: Persistence = "permanent",
        priority: Priority = "normal",
        views: bool = False,
        allow_pickle: bool = False,
    ) -> Callable[[_Function], _Function]:
        """A decorator that keeps a function's results, as `group` keeps values. It may be `async`.

        A result is found by the function's `name`, the `version`, and the arguments that `ignore` does not
        name. Change `version` when the function's code changes. `function.cache_clear()` removes them all.
        """

        def decorate(function: _Function) -> _Function:
            results = self.group(
                "memoize:" + (name or _memoize.name_of(function)),
                persistence=persistence,
                priority=priority,
                expiry=expiry,
                views=views,
                allow_pickle=allow_pickle,
            )
            return _memoize.memoized(function, results, version, ignore)

        return decorate

    # Items that may be larger than the budget

    def put_chunked(
        self,
        group: Name,
        item: Name,
        array: Any,
        *,
        chunks: Sequence[int] | None = None,
        persistence: Persistence = "permanent",
        priority: Priority = "normal",
        metadata: Name = b"",
    ) -> ChunkedArray:
        """Stores an array of any size as chunks, and returns once it is durable.

        It is read a part at a time, so it may be a memmap, or anything with a shape, a dtype and slicing.
        """
        options = _arguments.item_options(priority, None, metadata)
        return _chunked.put(self, (group, item, persistence), array, chunks, options)

    def create_chunked(
        self,
        group: Name,
        item: Name,
        shape: Sequence[int],
        dtype: numpy.typing.DTypeLike,
        *,
        fill_value: complex = 0,
        chunks: Sequence[int] | None = None,
        persistence: Persistence = "permanent",
        priority: Priority = "normal",
        metadata: Name = b"",
    ) -> ChunkedArray:
        """As `put_chunked` of `numpy.full(shape, fill_value, dtype)`, which takes next to no space."""
        options = _arguments.item_options(priority, None, metadata)
        value = numpy.array(fill_value, dtype)
        return _chunked.create(self, (group, item, persistence), shape, value, chunks, options)

    def chunked(
        self, group: Name, item: Name, *, persistence: Persistence = "permanent"
    ) -> ChunkedArray | None:
        """The array that `put_chunked` stored, which reads only what is indexed. None on a miss."""
        return _chunked.find(self, (group, item, persistence))

    def remove_chunked(self, group: Name, item: Name, *, persistence: Persistence = "permanent") -> bool:
        """Removes the array with its chunks. Returns whether there was one."""
        return _chunked.remove(self, (group, item, persistence))

    def open_writer(
        self,
        group: Name,
        item: Name,
        expected_size: Size = 0,
        *,
        persistence: Persistence = "permanent",
        priority: Priority = "normal",
        expiry: Duration | None = None,
        metadata: Name = b"",
    ) -> StreamWriter:
        """A binary file whose bytes become the item when it is closed. An exception in its `with` block
        discards them."""
        size = _arguments.size("expected_size", expected_size)
        options = _arguments.item_options(priority, expiry, metadata)
        return StreamWriter(self, _native.Writer(self._native, group, item, persistence, size, options))

    def open_reader(
        self, group: Name, item: Name, *, persistence: Persistence = "permanent"
    ) -> StreamReader | None:
        """A seekable binary file over an item of bytes. None on a miss."""
        reader = _native.Reader.open(self._native, group, item, persistence)
        return None if reader is None else StreamReader(self, reader)

    # Groups. Each of these covers all three persistences, in memory and on disk.

    def groups(self) -> list[str]:
        return self._native.groups()

    def items(self, group: Name) -> list[ItemName]:
        return [ItemName(*name) for name in self._native.items(group)]

    def remove_group(self, group: Name) -> None:
        self._native.remove_group(group)

    def release_group(self, group: Name) -> None:
        """Marks the group as no longer in use: first to go when the disk is short."""
        self._native.release_group(group)

    def hold_group(self, group: Name) -> Hold:
        """Keeps the group from the sweep of any process, for a `with` block. Its items can still expire."""
        return Hold(self._native.hold_group(group))

    def keep_group(self, group: Name, until: datetime.datetime | Duration) -> None:
        """As `hold_group`, but across restarts: until a date, or for a time. A date in the past ends it."""
        if isinstance(until, datetime.datetime):
            self._native.keep_group(group, until.timestamp())
        else:
            self._native.keep_group(group, time.time() + _arguments.duration("until", until) / 1000)

    def group_info(self, group: Name) -> GroupInfo:
        items, size, until = self._native.group_info(group)
        date = None if until is None else datetime.datetime.fromtimestamp(until, datetime.timezone.utc)
        return GroupInfo(items, size, date)

    def forget_group(self, group: Name) -> None:
        """As `remove_group`, and on return none of the group's bytes is in any file of the directory."""
        self._native.forget_group(group)

    # Memory, the disk and the cache's life

    def trim(self) -> None:
        """Gives back all the memory it can: writes what is queued, and evicts what no view pins."""
        self._native.trim()

    def set_memory_limit(self, memory_limit: Size) -> None:
        limit = _arguments.size("memory_limit", memory_limit)
        self._native.set_memory_limit(limit)
        self._options["memory_limit"] = limit

    def notify_pressure(self, level: Literal["none", "moderate", "critical"]) -> None:
        """Forwards the host's own signal. The level holds until the next call, or for 30 seconds."""
        self._native.notify_pressure(level)

    def flush(self) -> None:
        """Makes every earlier change durable, or raises the cause."""
        self._native.flush()

    def sweep(self) -> None:
        """Deletes what has expired, and enforces the quota now."""
        self._native.sweep()

    def wait_for_scan(self) -> None:
        """Waits until `stats` counts all that was on disk when the cache opened."""
        self._native.wait_for_scan()

    def stats(self) -> Stats:
        return Stats(*self._native.stats())

    def take_errors(self) -> list[Error]:
        """The failures in the background since the last call: the latest 64, oldest first."""
        return self._native.take_errors()

    def close(self) -> None:
        """Closes what wraps the cache, flushes and lets go of the directory; then raises any failure."""
        with contextlib.ExitStack() as closing:
            closing.callback(_lifetime.note_closed, self)
            closing.callback(self._native.close)
            for reference in self._wrappers.copy():
                if (wrapper := reference()) is not None:
                    closing.push(wrapper)

    def _close_first(self, wrapper: Closable) -> None:
        self._wrappers.append(weakref.ref(wrapper, self._wrappers.remove))


def _thread_count(name: str, value: int) -> int:
    return _arguments.count(name, value, limit=2**32 - 1)


def native_cache(cache: DataCache) -> _native.DataCache:
    if not isinstance(cache, DataCache):
        raise TypeError(f"cache must be a DataCache, not {type(cache).__name__}")
    return cache._native
