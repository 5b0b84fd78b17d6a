"""What becomes of the package's objects in a `with` block, a forked child and a multiprocessing worker."""

from __future__ import annotations

import contextlib
import os
import sys
import weakref
from typing import TYPE_CHECKING, Any, Callable, Generic, TypeVar

if TYPE_CHECKING:
    from ._cache import DataCache

_Self = TypeVar("_Self", bound="Closable")
_Object = TypeVar("_Object")


class Closable:
    """Closes at the end of a `with` block, or else when it is collected or the interpreter exits."""

    def close(self) -> None:
        raise NotImplementedError

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError(f"a {type(self).__name__} cannot be pickled or copied: open one in each process")


class OpenedOnDemand(Generic[_Object]):
    """The attribute `_native`, for an object that lacks it after unpickling or after `reopen_after_fork`.

    functools.cached_property would do, but for its lock, which a forked child may find held.
    """

    def __init__(self, open_native: Callable[[Any], _Object]) -> None:
        self._open = open_native

    def __get__(self, instance: object, owner: type | None = None) -> _Object:
        if instance is None:
            raise AttributeError("_native")
        native: _Object = vars(instance).setdefault("_native", self._open(instance))
        return native


class _Registry(Generic[_Object]):
    """Weak references that can be listed while other threads add to them, unlike a WeakSet's."""

    def __init__(self) -> None:
        self.references: dict[int, weakref.ref[_Object]] = {}

    def add(self, member: _Object) -> None:
        key, references = id(member), self.references
        references[key] = weakref.ref(member, lambda _: references.pop(key, None))

    def members(self) -> list[_Object]:
        alive = [reference() for reference in self.references.copy().values()]
        return [member for member in alive if member is not None]


_open_caches: _Registry[DataCache] = _Registry()
_reopened: _Registry[object] = _Registry()
_watches_workers = False


def reopen_after_fork(owner: object) -> None:
    """A forked child drops the owner's `_native`, which it cannot use, and opens its own on demand."""
    _reopened.add(owner)


def note_open(cache: DataCache) -> None:
    global _watches_workers
    _open_caches.add(cache)
    if not _watches_workers and "multiprocessing" in sys.modules:
        import multiprocessing.util

        # A worker forgets the finalizers that it was started with, and then runs these callbacks.
        _watches_workers = True
        multiprocessing.util.register_after_fork(_open_caches, _flush_when_worker_ends)
        _flush_when_worker_ends(_open_caches)


def note_closed(cache: DataCache) -> None:
    _open_caches.references.pop(id(cache), None)
    _reopened.references.pop(id(cache), None)


def is_open(cache: DataCache) -> bool:
    return id(cache) in _open_caches.references


def is_open_here(directory: bytes) -> bool:
    """Whether a cache of this process writes it."""
    written = [it._options["directory"] for it in _open_caches.members() if not it._options["read_only"]]
    return any(other and os.path.realpath(other) == os.path.realpath(directory) for other in written)


def _flush(caches: list[DataCache]) -> None:
    with contextlib.ExitStack() as flushing:
        for cache in caches:
            flushing.callback(cache.flush)


def _flush_when_worker_ends(caches: _Registry[DataCache]) -> None:
    """A forked worker ends with os._exit, which closes nothing. Its other threads may still use them."""
    import multiprocessing.util

    if multiprocessing.parent_process() is not None:
        multiprocessing.util.Finalize(None, lambda: _flush(caches.members()), exitpriority=-1000)


def _before_fork() -> None:
    """So that the child finds what was put before."""
    _flush([cache for cache in _open_caches.members() if cache._options["shared"]])


def _in_child() -> None:
    for owner in _reopened.members():
        vars(owner).pop("_native", None)
    _reopened.references.clear()
    _open_caches.references.clear()


os.register_at_fork(before=_before_fork, after_in_child=_in_child)
