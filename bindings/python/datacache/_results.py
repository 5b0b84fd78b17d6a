"""What the cache tells of itself. _native gives the fields of each record in the order they have here."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Literal, NamedTuple

from . import _native
from ._arguments import Persistence, Priority, View
from ._lifetime import Closable


@dataclass(frozen=True)
class Stats:
    """A snapshot of a cache, with the fields of the C++ Stats. Counts run from when it was opened."""

    memory_limit: int
    memory_bytes: int
    peak_memory_bytes: int
    pooled_bytes: int
    owned_bytes: int
    cached_bytes: int
    queued_bytes: int
    retired_bytes: int
    index_bytes: int
    items: int
    queued_items: int
    pressure: Literal["none", "moderate", "critical"]
    memory_source: str

    memory_hits: int
    disk_hits: int
    misses: int
    loads: int
    prefetched: int
    pool_hits: int
    pool_misses: int
    evictions: int
    writes: int
    write_errors: int

    removed: int
    expired: int
    swept: int
    damaged: int

    disk_quota: int
    disk_bytes: int
    eternal_bytes: int
    disk_items: int
    disk_groups: int
    scan_complete: bool
    io: Literal["uring", "portable"]
    io_reason: str


@dataclass(frozen=True)
class MasterStats:
    """A snapshot of a MasterLocal, with the fields of the C++ MasterStats."""

    local_hits: int
    master_hits: int
    loads: int
    misses: int
    confirmed: int
    refreshed: int
    damaged: int
    puts: int
    conflicts: int
    lease_waits: int
    invalidations: int
    event_batches: int
    resets: int
    online: bool
    offline_reason: str


@dataclass(frozen=True)
class ItemInfo:
    """What can be known of an item without loading it."""

    type: str  # "ndarray", or an array's, such as "byte[]" or "int16[]".
    size_bytes: int
    state: str  # Such as "queued", "stored" or "on_disk".
    priority: Priority
    expires_in: float | None  # Seconds.
    metadata: bytes


@dataclass(frozen=True)
class GroupInfo:
    """What the disk holds of a group. Items that are not yet written are left out."""

    disk_items: int
    disk_bytes: int
    kept_until: datetime.datetime | None


class ItemName(NamedTuple):
    item: str
    persistence: Persistence


@dataclass(frozen=True, eq=False)
class Fetched:
    """What a ReadThrough's read came to. False unless the item was found."""

    found: bool
    data: View | None  # None after `save`.
    downloaded: bool  # The server has just sent it.
    offline: bool  # The server should have been asked, and is offline.
    stale: bool  # So this is the cached item, which may be out of date.
    content_type: str
    etag: str

    def __bool__(self) -> bool:
        return self.found


@dataclass(frozen=True)
class PrefetchResult:
    """What became of a prefetch's items. The counts add up to their number."""

    read: int
    resident: int
    missing: int
    failed: int  # DataCache.take_errors says why.
    skipped: int  # It was cancelled, or stopped for lack of room.


class Prefetch:
    """A prefetch under way. Dropping it cancels nothing."""

    def __init__(self, native: _native.Prefetch) -> None:
        self._native = native

    def wait(self) -> PrefetchResult:
        return PrefetchResult(*self._native.wait())

    def done(self) -> bool:
        return self._native.done()

    def cancel(self) -> None:
        """Skips the reads that have not begun."""
        self._native.cancel()


class Hold(Closable):
    """Keeps a group from the sweep until it is closed or dropped, or its process ends."""

    def __init__(self, native: _native.Hold) -> None:
        self._native = native

    def close(self) -> None:
        self._native.release()
