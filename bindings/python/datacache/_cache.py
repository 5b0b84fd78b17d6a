"""DataCache, and what it has in common with the classes that wrap it."""

from __future__ import annotations

import contextlib
import weakref
from typing import Iterable, Literal, NoReturn, TypeVar

from . import _arguments, _native
from ._arguments import Duration, Loader, Name, Path, Persistence, Priority, Size, Value, View
from ._errors import Error, make_error
from ._results import ItemInfo, ItemName, Prefetch, Stats

_Self = TypeVar("_Self", bound="Closable")


class Closable:
    """Closes at the end of a `with` block, or else when it is collected or the interpreter exits."""

    def close(self) -> None:
        raise NotImplementedError

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError(f"a {type(self).__name__} cannot be pickled or copied: open one in each process")


def require_component(component: str, needed_by: str) -> None:
    if not hasattr(_native, needed_by):
        raise make_error("unsupported", f"{needed_by} needs datacache::{component}, which this build lacks")


def metadata_of(view: View) -> bytes:
    """The metadata that the item had when this view of it, or of a part of it, was got."""
    holder: object = view
    while holder is not None:
        if isinstance(holder, _native.Pin):
            return holder.metadata
        holder = holder.obj if isinstance(holder, memoryview) else getattr(holder, "base", None)
    raise TypeError("this is not a view of a cached item")


class DataCache(Closable):
    """Keeps arrays and bytes within a hard memory budget, and writes them behind to `directory`.

    An item is named by a group, an item and a persistence: a `get` must name the same three as its `put`.
    Any thread may call any method. The options are those of the C++ Options, and None is each one's default.
    A size is a number of bytes, or a str such as "256M" or "0.5 GiB". A duration is a number of seconds, a
    timedelta, or a str such as "90s".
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
        trace_file: Path | None = None,
    ) -> None:
        options: dict[str, object] = {
            **_arguments.each(_arguments.path, directory=directory, trace_file=trace_file),
            **_arguments.each(_arguments.count, max_items=max_items),
            **_arguments.each(
                _arguments.size,
                memory_limit=memory_limit,
                disk_quota=disk_quota,
                min_free_disk=min_free_disk,
                blocked_file_size=blocked_file_size,
            ),
            **_arguments.each(
                _arguments.duration, allocation_timeout=allocation_timeout, pool_idle_time=pool_idle_time
            ),
            **_arguments.each(
                _arguments.fraction,
                memory_fraction=memory_fraction,
                memory_high_mark=memory_high_mark,
                memory_low_mark=memory_low_mark,
                disk_high_mark=disk_high_mark,
                disk_low_mark=disk_low_mark,
            ),
            "keep_footprint_small": bool(keep_footprint_small),
            "watch_pressure": bool(watch_pressure),
            "read_only": bool(read_only),
            "eviction": eviction,
            "io": io,
            "layout": layout,
            "compression": compression,
        }
        self._native = _native.DataCache(options)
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
        self._native.put(group, item, persistence, _arguments.payload(value), options, bool(persistent))

    def get(self, group: Name, item: Name, *, persistence: Persistence = "permanent") -> View | None:
        """A read-only view of the item, with no copy: an ndarray, or a memoryview for bytes. None on a miss.

        The view never changes, and outlives the cache. While it lives, its item counts against the budget.
        """
        return self._native.get(group, item, persistence)

    def get_if_resident(
        self, group: Name, item: Name, *, persistence: Persistence = "permanent"
    ) -> View | None:
        """As `get`, but never touches the disk."""
        return self._native.get_if_resident(group, item, persistence)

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
    ) -> View | None:
        """As `get`, but a miss puts what `loader()` returns: once, however many threads ask.

        None from the loader is a miss. Its exception reaches every waiter, and is not cached.
        """
        view = self._native.get_if_resident(group, item, persistence)
        if view is not None:
            return view
        options = _arguments.item_options(priority, expiry, metadata)
        return self._native.get_or_load(group, item, persistence, _arguments.payload_loader(loader), options)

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

    # Memory, the disk and the cache's life

    def trim(self) -> None:
        """Gives back all the memory it can: writes what is queued, and evicts what no view pins."""
        self._native.trim()

    def set_memory_limit(self, memory_limit: Size) -> None:
        self._native.set_memory_limit(_arguments.size("memory_limit", memory_limit))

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
            closing.callback(self._native.close)
            for reference in self._wrappers.copy():
                if (wrapper := reference()) is not None:
                    closing.push(wrapper)

    def _close_first(self, wrapper: Closable) -> None:
        self._wrappers.append(weakref.ref(wrapper, self._wrappers.remove))


def native_cache(cache: DataCache) -> _native.DataCache:
    if not isinstance(cache, DataCache):
        raise TypeError(f"cache must be a DataCache, not {type(cache).__name__}")
    return cache._native
