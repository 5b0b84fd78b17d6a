"""NumPy's indexing, for arrays that are read a box at a time."""

from __future__ import annotations

import math
import operator
from typing import Any

import numpy

from ._arguments import Array

# A start, a count and a step for each axis.
Box = list[tuple[int, int, int]]


def checked_index(index: Any, extent: int) -> int:
    number = operator.index(index)
    if not -extent <= number < extent:
        raise IndexError(f"index {number} is out of bounds for a size of {extent}")
    return number % extent


class Selection:
    """An index, as the box to read and then the index to apply to what was read.

    One axis may have a list of indexes. The box's count there is their number, and its start means nothing.
    """

    def __init__(self, index: Any, shape: tuple[int, ...]) -> None:
        self.box: Box = []
        self.listed: tuple[int, list[int]] | None = None

        terms = list(index) if isinstance(index, tuple) else [index]
        unnamed = len(shape) - sum(term is not None and term is not ... for term in terms)
        ellipses = sum(term is ... for term in terms)
        if unnamed < 0 or ellipses > 1:
            raise IndexError(f"too many indices for an array of {len(shape)} dimensions")

        self.then = tuple(self._add(term, shape, unnamed) for term in terms)
        if not ellipses:
            self._add(..., shape, unnamed)
        self.box_shape = tuple(count for _, count, _ in self.box)

    def _add(self, term: Any, shape: tuple[int, ...], unnamed: int) -> Any:
        axis = len(self.box)
        if term is None:
            return term
        if term is ...:
            self.box += [(0, extent, 1) for extent in shape[axis:axis + unnamed]]
            return term
        if isinstance(term, slice):
            chosen = range(shape[axis])[term]
            self.box.append((chosen.start, len(chosen), chosen.step if len(chosen) > 1 else 1))
            return slice(None)

        indexes = numpy.asarray(term)
        if indexes.ndim == 0 and indexes.dtype.kind in "iu":
            self.box.append((checked_index(term, shape[axis]), 1, 1))
            return 0
        if indexes.dtype == bool and indexes.shape == shape[axis:axis + 1]:
            indexes = numpy.flatnonzero(indexes)
        if self.listed or indexes.ndim != 1 or (indexes.dtype.kind not in "iu" and indexes.size):
            raise IndexError("an index may have integers, slices, ..., None and one list or mask")
        self.listed = axis, [checked_index(each, shape[axis]) for each in indexes]
        self.box.append((0, len(indexes), 1))
        return numpy.arange(len(indexes))


class LazyArray:
    """An array that reads only what is indexed, as dask and napari expect. Each read is a new ndarray."""

    shape: tuple[int, ...]
    dtype: numpy.dtype[Any]

    def _read(self, box: Box, out: Array) -> None:
        raise NotImplementedError

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<datacache.{type(self).__name__} shape={self.shape} dtype={self.dtype}>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError(f"a {type(self).__name__} cannot be read without a copy")
        return numpy.asarray(self[...], dtype)

    def __getitem__(self, index: Any) -> Any:
        selection = Selection(index, self.shape)
        values = numpy.empty(selection.box_shape, self.dtype)
        if values.size and selection.listed is None:
            self._read(selection.box, values)
        elif values.size and selection.listed is not None:
            axis, indexes = selection.listed
            planes = numpy.moveaxis(values, axis, 0)
            plane = numpy.empty((*values.shape[:axis], 1, *values.shape[axis + 1:]), self.dtype)
            for position, each in enumerate(indexes):
                self._read([*selection.box[:axis], (each, 1, 1), *selection.box[axis + 1:]], plane)
                planes[position] = plane.squeeze(axis)
        return values[selection.then]
