"""Views of cached items, and copies of them."""

from __future__ import annotations

import numpy

from . import _native
from ._arguments import View
from ._errors import InvalidArgumentError


def metadata_of(view: View) -> bytes:
    """The metadata that the item had when this view of it, or of a part of it, was got."""
    holder: object = view
    while holder is not None:
        if isinstance(holder, _native.Pin):
            return holder.metadata
        holder = holder.obj if isinstance(holder, memoryview) else getattr(holder, "base", None)
    raise TypeError("this is not a view of a cached item")


def deliver(view: View | None, is_view: bool, out: View | bytearray | None = None) -> View | None:
    """The view itself, or else a copy of it, which is made in `out` if that is given."""
    if view is None or is_view:
        return view
    if out is None:
        return memoryview(bytearray(view)) if isinstance(view, memoryview) else view.copy()

    if not isinstance(out, (numpy.ndarray, memoryview, bytearray)):
        raise TypeError(f"out must be an ndarray, a bytearray or a memoryview, not {type(out).__name__}")
    source, target = numpy.asarray(view), numpy.asarray(out)
    if (source.shape, source.dtype) != (target.shape, target.dtype):
        raise InvalidArgumentError(
            f"the item is {source.dtype} of shape {source.shape}, "
            f"and out is {target.dtype} of shape {target.shape}"
        )
    numpy.copyto(target, source)
    return memoryview(out) if isinstance(out, bytearray) else out
