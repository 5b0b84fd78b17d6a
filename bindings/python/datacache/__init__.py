"""Keeps NumPy arrays and bytes within a hard memory budget, and writes them behind to disk.

    with datacache.DataCache(directory="cache", memory_limit="256M") as cache:
        cache.put("study", "slice-17", array)
        view = cache.get("study", "slice-17")  # read-only, with no copy; or None
"""

from . import _native, dicom
from ._arguments import Persistence, Priority, View
from ._cache import DataCache
from ._chunked import ChunkedArray
from ._errors import Error, ForkedError, InvalidArgumentError, OutOfMemoryError
from ._group import Group
from ._master_local import MasterLocal
from ._read_through import ReadThrough
from ._results import (
    Fetched,
    GroupInfo,
    Hold,
    ItemInfo,
    ItemName,
    MasterStats,
    Prefetch,
    PrefetchResult,
    Stats,
)
from ._streams import StreamReader, StreamWriter
from ._views import metadata_of

__version__ = _native.version

__all__ = [
    "ChunkedArray",
    "DataCache",
    "Error",
    "Fetched",
    "ForkedError",
    "Group",
    "GroupInfo",
    "Hold",
    "InvalidArgumentError",
    "ItemInfo",
    "ItemName",
    "MasterLocal",
    "MasterStats",
    "OutOfMemoryError",
    "Persistence",
    "Prefetch",
    "PrefetchResult",
    "Priority",
    "ReadThrough",
    "Stats",
    "StreamReader",
    "StreamWriter",
    "View",
    "dicom",
    "metadata_of",
]
