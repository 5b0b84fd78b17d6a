"""DICOM series, from files or from DICOMweb, decoded once into a cache.

    series = datacache.dicom.open_series("study", cache)[0]
    pixels = series[17]                  # read-only stored values, of shape (rows, columns)
    sagittal = series.volume()[:, :, 304]
"""

from __future__ import annotations

import os
import re
from typing import Any, Iterable, Iterator, Mapping, overload

import numpy
import numpy.typing

from . import _arguments, _lifetime, _native, _wheel
from ._arguments import Array, Duration, Path
from ._cache import DataCache, native_cache
from ._dicom_results import CursorProgress, Failure, FrameGeometry, FrameInfo, StackInfo, VolumeGeometry
from ._errors import Error, make_error, require_component
from ._indexing import Box, LazyArray, checked_index
from ._lifetime import Closable
from ._read_through import http_options

__all__ = [
    "Catalog",
    "Cursor",
    "CursorProgress",
    "Failure",
    "FrameGeometry",
    "FrameInfo",
    "Series",
    "StackInfo",
    "Volume",
    "VolumeGeometry",
    "open_series",
]


class _Connection(Closable):
    def __init__(self, cache: DataCache, options: dict[str, Any]) -> None:
        self.native = _native.Dicomweb(cache._native, options)
        cache._close_first(self)

    def close(self) -> None:
        self.native.close()


class _Source:
    """Some paths, or a URL with its options. Each process that uses its series lists it once."""

    def __init__(self, cache: DataCache, paths: list[bytes], http: dict[str, Any] | None) -> None:
        self.cache = cache
        self.paths = paths
        self.http = http

    def __reduce__(self) -> tuple[Any, ...]:
        return _Source, (self.cache, self.paths, self.http)

    def read_listing(self) -> _native.Listing:
        _lifetime.reopen_after_fork(self)
        _wheel.use_bundled_dictionary()
        if self.http is None:
            return _native.open_dicom_files(self.cache._native, self.paths)
        connection = _Connection(self.cache, self.http)
        vars(self).setdefault("connections", []).append(connection)
        return connection.native.list(self.http["url"])

    def remember(self, listing: _native.Listing) -> dict[int, _native.FrameStack]:
        stacks = {stack.identity(): stack for series in listing[0] for stack in series}
        remembered: dict[int, _native.FrameStack] = vars(self).setdefault("_native", stacks)
        return remembered

    _native = _lifetime.OpenedOnDemand(lambda self: self.remember(self.read_listing()))

    def stack(self, identity: int) -> Any:
        if identity not in self._native:
            raise make_error("version_conflict", "the series has changed or gone since it was opened")
        return self._native[identity]


class Series:
    """The frames of a series, in slice order, stack after stack.

    It can be pickled, and used in a forked child, if its cache can.
    """

    def __init__(self, source: _Source, stacks: list[tuple[int, int]]) -> None:
        self._source = source
        self._stacks = stacks  # The identity and the size of each.
        self._size = sum(size for _, size in stacks)

    def _locate(self, index: int) -> tuple[_native.FrameStack, int]:
        index = checked_index(index, self._size)
        for identity, size in self._stacks:
            if index < size:
                break
            index -= size
        return self._source.stack(identity), index

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[Array]:
        return map(self.get, range(self._size))

    def __repr__(self) -> str:
        info = self.info()
        return f"<datacache.dicom.Series {info.modality} {info.series_description!r}, {self._size} frames>"

    @overload
    def __getitem__(self, index: int) -> Array: ...

    @overload
    def __getitem__(self, index: slice) -> list[Array]: ...

    def __getitem__(self, index: int | slice) -> Array | list[Array]:
        """A frame as `get` gives it. A slice is a list of copies, so it may be larger than the budget."""
        if isinstance(index, slice):
            return [self.get(each, copy=True) for each in range(self._size)[index]]
        return self.get(index)

    def get(self, index: int, *, copy: bool = False) -> Array:
        """The frame's stored values, of shape (rows, columns) or (rows, columns, samples), decoded if the
        cache lacks them. It is a read-only view unless `copy` is set."""
        is_view = not _arguments.flag("copy", copy)
        stack, index = self._locate(index)
        frame = stack.get(self._source.cache._native, index, is_view)
        return frame if is_view else frame.copy()

    def modality_values(self, index: int) -> numpy.typing.NDArray[numpy.float64] | None:
        """The frame in its modality's units, such as Hounsfield's. None if it has none, as in colour."""
        stack, index = self._locate(index)
        values = stack.modality_values(self._source.cache._native, index)
        return None if values is None else numpy.frombuffer(values).reshape(stack.geometry(index)[0])

    def geometry(self, index: int = 0) -> FrameGeometry:
        stack, index = self._locate(index)
        return FrameGeometry(*stack.geometry(index))

    def info(self, index: int = 0) -> FrameInfo:
        stack, index = self._locate(index)
        return FrameInfo(*stack.info(index))

    def attribute(self, tag: int, index: int = 0) -> bytes | list[Any] | None:
        """Any attribute of the frame, such as 0x0010_0010, or None if it has none.

        The value is bytes, or a list of strs, of floats, or of a sequence's items as dicts by tag.
        """
        stack, index = self._locate(index)
        return stack.attribute(index, _arguments.count("tag", tag, limit=0xFFFF_FFFF))

    @property
    def stacks(self) -> list[Series]:
        """The series split by orientation, echo and time point. The main one comes first."""
        return [Series(self._source, [stack]) for stack in self._stacks]

    @property
    def stack_info(self) -> StackInfo:
        """That of the first stack."""
        return StackInfo(*self._locate(0)[0].stack_info())

    def volume(self) -> Volume:
        """The first stack as one array, which decodes slices only when they are indexed."""
        return Volume(self.stacks[0])

    def cursor(
        self,
        *,
        loops: bool = False,
        fills_disk: bool = False,
        max_frames_ahead: int = 32,
        max_frames_behind: int = 8,
    ) -> Cursor:
        """For a viewer. With `loops` the first frame follows the last, and with `fills_disk` the rest of
        the series is loaded onto the disk in idle time."""
        cache, notifier = self._source.cache, _native.Notifier()
        native = _native.Cursor(
            cache._native,
            [self._source.stack(identity) for identity, _ in self._stacks],
            notifier,
            _arguments.flag("loops", loops),
            _arguments.flag("fills_disk", fills_disk),
            _arguments.count("max_frames_ahead", max_frames_ahead, limit=2**31),
            _arguments.count("max_frames_behind", max_frames_behind, limit=2**31),
        )
        cursor = Cursor(self, native, notifier)
        cache._close_first(cursor)
        return cursor


class Volume(LazyArray):
    """A stack's stored values, of shape (slices, rows, columns), with a fourth axis for colour samples.

    From files it is kept as chunks, so a plane along any axis is quick. From DICOMweb it reads whole frames,
    and its `geometry` is None.
    """

    def __init__(self, series: Series) -> None:
        self.series = series
        frame = series.geometry()
        self.shape, self.dtype = (len(series), *frame.shape), frame.dtype
        self.geometry = None if self._native is None else VolumeGeometry(*self._native[1])
        self.chunks = (1, *frame.shape) if self._native is None else self._native[0].describe()[2]

    def _open(self) -> tuple[_native.Chunked, tuple[Any, ...]] | None:
        _lifetime.reopen_after_fork(self)
        return self.series._locate(0)[0].volume(self.series._source.cache._native)

    _native = _lifetime.OpenedOnDemand(_open)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_native"}

    def _read(self, box: Box, out: Array) -> None:
        if self._native is not None:
            self._native[0].read(box, out)
            return

        slices, *within = [range(start, start + count * step, step) for start, count, step in box]
        part = tuple(slice(it.start, it.stop if it.stop >= 0 else None, it.step) for it in within)
        for position, index in enumerate(slices):
            out[position] = self.series[index][part]


class Cursor(Closable):
    """Follows a user through a series, and keeps the frames around the wanted one in memory.

    Only `close` waits. An event loop can watch it as a file: it is readable when `take_ready` has news.
    """

    def __init__(self, series: Series, native: _native.Cursor, notifier: _native.Notifier) -> None:
        self.series = series
        self._native = native
        self._notifier = notifier

    def __len__(self) -> int:
        return len(self.series)

    def seek(self, index: int) -> None:
        """Says which frame the user wants now."""
        self._native.seek(checked_index(index, len(self)))

    @property
    def position(self) -> int:
        return self._native.position()

    def try_get(self, index: int) -> Array | None:
        """The frame, as a read-only view, if it is in memory."""
        return self._native.try_get(checked_index(index, len(self)))

    def failure(self, index: int) -> Error | None:
        """Why the frame could not be had, if it could not."""
        return self._native.failure(checked_index(index, len(self)))

    def progress(self) -> CursorProgress:
        return CursorProgress(*self._native.progress())

    def fileno(self) -> int:
        return self._notifier.fileno()

    def take_ready(self) -> list[int]:
        """The frames that have arrived or failed since the last call."""
        return list(self._notifier.take())

    def close(self) -> None:
        self._native.close()


class Catalog(list[Series]):
    """The series that were found, by study and then number, with what could not be used."""

    skipped: int  # Files with no image.
    failures: list[Failure]


def open_series(
    source: Path | Iterable[Path],
    cache: DataCache,
    *,
    token: str | None = None,
    headers: Mapping[str, str] | None = None,
    ca_file: Path | None = None,
    proxy: str | None = None,
    request_timeout: Duration | None = None,
) -> Catalog:
    """Finds the series in files and folders, or at the DICOMweb URL of a study, a series or an instance.

    It decodes nothing, and a bad file fails alone. The keywords are for a URL, as in ReadThrough.
    """
    native_cache(cache)
    require_component("dicom", needed_by="open_series", native_name="open_dicom_files")
    if isinstance(source, str) and re.match("https?://", source, re.IGNORECASE):
        require_component("remote", needed_by="open_series of a URL", native_name="Dicomweb")
        http = http_options(source, token, headers, ca_file, proxy, request_timeout=request_timeout)
        opened = _Source(cache, [], http)
    else:
        paths = [source] if isinstance(source, (str, bytes, os.PathLike)) else source
        opened = _Source(cache, [_arguments.absolute_path("source", path) for path in paths], None)

    listing = opened.read_listing()
    opened.remember(listing)
    catalog = Catalog(Series(opened, [(it.identity(), it.size()) for it in stacks]) for stacks in listing[0])
    catalog.skipped = listing[1]
    catalog.failures = [Failure(*failure) for failure in listing[2]]
    return catalog
