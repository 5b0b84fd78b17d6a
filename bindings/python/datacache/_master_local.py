"""A cache that many processes share through Redis."""

from __future__ import annotations

from typing import Iterable

from . import _arguments, _native
from ._arguments import Duration, Loader, Name, Persistence, Priority, Value, View
from ._cache import DataCache, native_cache
from ._errors import require_component
from ._lifetime import Closable
from ._results import ItemName, MasterStats


class MasterLocal(Closable):
    """A local `cache` in front of a Redis master, whose `url` also carries the settings.

    While the master is away, reads miss or load, and writes raise Error ("offline").
    """

    def __init__(self, cache: DataCache, url: str) -> None:
        require_component("redis", needed_by="MasterLocal")
        self._native = _native.MasterLocal(native_cache(cache), url)
        self.cache = cache
        cache._close_first(self)

    def put(
        self,
        group: Name,
        item: Name,
        value: Value,
        *,
        persistence: Persistence = "permanent",
        priority: Priority = "normal",
        expiry: Duration | None = None,
        metadata: Name = b"",
        based_on: int | None = None,
    ) -> int:
        """Stores the value on the master, and returns its version.

        With `based_on`, raises Error ("version_conflict") unless that is the master's version; 0 is no item.
        """
        options = _arguments.item_options(priority, expiry, metadata)
        base = None if based_on is None else _arguments.count("based_on", based_on)
        return self._native.put(group, item, persistence, _arguments.payload(value), options, base)

    def get(self, group: Name, item: Name, *, persistence: Persistence = "permanent") -> View | None:
        """A read-only view, from the local cache or else from the master. None on a miss."""
        return self._native.get(group, item, persistence)[0]

    def get_versioned(
        self, group: Name, item: Name, *, persistence: Persistence = "permanent"
    ) -> tuple[View | None, int]:
        """As `get`, with the version on which a `put` can be based: 0 on a miss."""
        return self._native.get(group, item, persistence)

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
        """As `get`, but a miss puts what `loader()` returns: once, however many threads and machines ask."""
        options = _arguments.item_options(priority, expiry, metadata)
        return self._native.get_or_load(group, item, persistence, _arguments.payload_loader(loader), options)

    def remove(self, group: Name, item: Name, *, persistence: Persistence = "permanent") -> bool:
        """Removes the item from both levels. Returns whether the master had it."""
        return self._native.remove(group, item, persistence)

    def prefetch(self, group: Name, items: Iterable[Name], *, persistence: Persistence = "permanent") -> None:
        """Brings the items from the master, in order, in the background."""
        self._native.prefetch(group, _arguments.names("items", items), persistence)

    def items(self, group: Name) -> list[ItemName]:
        """What the master has in a group. It walks all the master's keys."""
        return [ItemName(*name) for name in self._native.items(group)]

    def sync(self) -> None:
        """Returns once no read can give a copy that the master replaced before this call."""
        self._native.sync()

    def is_online(self) -> bool:
        return self._native.is_online()

    def stats(self) -> MasterStats:
        return MasterStats(*self._native.stats())

    def close(self) -> None:
        """Disconnects, and leaves the cache open."""
        self._native.close()
