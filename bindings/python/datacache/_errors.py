"""The package's exceptions."""

from __future__ import annotations


class Error(RuntimeError):
    """A failure of the cache. A miss is never one.

    `code` names the cause as the C++ ErrorCode does: "disk_full", "directory_in_use", "closed", ...
    """

    code = "unknown"


class InvalidArgumentError(Error, ValueError):
    code = "invalid_argument"


class OutOfMemoryError(Error, MemoryError):
    """The budget cannot hold the item: it is too large, or views pin too much."""

    code = "out_of_memory"


class ForkedError(Error):
    """The object was made before fork(), and belongs to the parent process."""

    code = "forked"


_SUBCLASSES = {kind.code: kind for kind in (InvalidArgumentError, OutOfMemoryError, ForkedError)}


def make_error(code: str, message: str) -> Error:
    error = _SUBCLASSES.get(code, Error)(message)
    error.code = code
    return error


def require_component(component: str, needed_by: str, native_name: str = "") -> None:
    from . import _native  # Which imports this module as it loads.

    if not hasattr(_native, native_name or needed_by):
        raise make_error("unsupported", f"{needed_by} needs datacache::{component}, which this build lacks")
