"""Arrays of any size, kept as chunks."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any, Iterator, Sequence

import numpy

from . import _arguments, _lifetime, _native
from ._arguments import Array, Id
from ._errors import InvalidArgumentError, make_error
from ._indexing import Box, LazyArray, Selection

if TYPE_CHECKING:
    from ._cache import DataCache

# About how much of a source `put` reads at once.
_BLOCK_BYTES = 32 << 20


class ChunkedArray(LazyArray):
    """What `DataCache.chunked` returns. Indexing reads it, and assigning to an index writes it.

    `chunks` is the shape of a chunk. It can be pickled, and used in a forked child, if its cache can.
    """

    def __init__(self, cache: DataCache, name: Id, native: _native.Chunked) -> None:
        self.cache = cache
        self._name = name
        self._native = native
        self.shape, self.dtype, self.chunks, self.metadata = native.describe()
        _lifetime.reopen_after_fork(self)

    def _open(self) -> _native.Chunked:
        native = _open_finished(self.cache, self._name)
        if native is None or native.describe() != (self.shape, self.dtype, self.chunks, self.metadata):
            raise make_error("version_conflict", f"the array {self._name[:2]} was removed or replaced")
        _lifetime.reopen_after_fork(self)
        return native

    _native = _lifetime.OpenedOnDemand(_open)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_native"}

    def _read(self, box: Box, out: Array) -> None:
        self._native.read(box, out)

    def __setitem__(self, index: Any, values: Any) -> None:
        selection = Selection(index, self.shape)
        if selection.listed:
            raise IndexError("a chunked array is assigned to by integers and slices, not by a list")

        given = numpy.asarray(values, self.dtype)
        if self.dtype == bool:
            given = numpy.asarray(given.view(numpy.uint8) != 0)  # C++ takes only 1 for true.
        shape = numpy.broadcast_to(False, selection.box_shape)[selection.then].shape
        while given.ndim > len(shape) and given.shape[0] == 1:
            given = given[0, ...]
        spread = numpy.broadcast_to(given, shape)

        if spread.size and given.size == 1:
            self._native.fill(selection.box, given)
        elif spread.size:
            self._native.write(selection.box, numpy.ascontiguousarray(spread))


def _unfinished_mark(name: Id) -> Id:
    """An array is made before it is filled. Until then this item hides it, after a crash too."""
    group, item, persistence = name
    return group, item + b"#unfinished" if isinstance(item, bytes) else f"{item}#unfinished", persistence


def _open_finished(cache: DataCache, name: Id) -> _native.Chunked | None:
    # The mark comes before the array and goes after it is whole, so look in this order.
    native = _native.Chunked.open(cache._native, *name)
    return None if cache._native.contains(*_unfinished_mark(name)) else native


def _create(
    cache: DataCache,
    name: Id,
    shape: Sequence[int],
    value: Array,
    chunks: Sequence[int] | None,
    options: _native.ItemOptions,
) -> ChunkedArray:
    _arguments.require_numeric(value.dtype, value)
    value = value.astype(value.dtype.newbyteorder("="))
    if value.ndim != 0:
        raise InvalidArgumentError("fill_value must be one number")
    extents = tuple(_arguments.count("shape", extent) for extent in shape)
    chunk_extents = tuple(_arguments.count("chunks", extent) for extent in (() if chunks is None else chunks))
    native = _native.Chunked.create(
        cache._native, *name, extents, chunk_extents, value.dtype.kind, value, options
    )
    return ChunkedArray(cache, name, native)


def _blocks(array: ChunkedArray) -> Iterator[tuple[slice, ...]]:
    """Whole chunks, so that each is written once, and as many along the last axes as fit in a block."""
    block = list(array.chunks)
    for axis in reversed(range(array.ndim)):
        repeats = max(_BLOCK_BYTES // (math.prod(block) * array.dtype.itemsize), 1)
        block[axis] = max(min(block[axis] * repeats, array.shape[axis]), 1)
    for corner in itertools.product(*(range(0, extent, step) for extent, step in zip(array.shape, block))):
        yield tuple(slice(start, start + step) for start, step in zip(corner, block))


def create(
    cache: DataCache,
    name: Id,
    shape: Sequence[int],
    value: Array,
    chunks: Sequence[int] | None,
    options: _native.ItemOptions,
) -> ChunkedArray:
    array = _create(cache, name, shape, value, chunks, options)
    cache._native.remove(*_unfinished_mark(name))
    return array


def put(
    cache: DataCache, name: Id, source: Any, chunks: Sequence[int] | None, options: _native.ItemOptions
) -> ChunkedArray:
    _arguments.require_unmasked(source)
    if not isinstance(getattr(source, "dtype", None), numpy.dtype):
        source = numpy.asarray(source)
    _arguments.require_numeric(source.dtype, source)
    if isinstance(source, ChunkedArray) and source.cache is cache and source._name == name:
        raise InvalidArgumentError("a chunked array cannot be put in its own place")

    mark = _unfinished_mark(name)
    was_marked = cache._native.contains(*mark)
    cache._native.put(*mark, _arguments.payload(b""), _arguments.item_options("high", None, b""), True)
    try:
        cache.flush()
        array = _create(cache, name, source.shape, numpy.zeros((), source.dtype), chunks, options)
    except BaseException:
        if not was_marked:
            cache._native.remove(*mark)  # The old array is whole, or else it has gone.
        raise

    for block in _blocks(array):
        array[block] = source[block]
    cache.flush()
    cache._native.remove(*mark)
    cache.flush()
    return array


def find(cache: DataCache, name: Id) -> ChunkedArray | None:
    native = _open_finished(cache, name)
    return None if native is None else ChunkedArray(cache, name, native)


def remove(cache: DataCache, name: Id) -> bool:
    existed = _native.Chunked.remove(cache._native, *name)
    if cache._native.contains(*_unfinished_mark(name)):
        cache.flush()
        cache._native.remove(*_unfinished_mark(name))
    return existed
