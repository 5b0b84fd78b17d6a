"""A group of the cache as a mapping."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Callable, Iterator, MutableMapping

from . import _asyncio, _keys, _native, _nested
from ._arguments import Id, Name, Persistence, View
from ._keys import Key

if TYPE_CHECKING:
    from ._cache import DataCache


class Group(MutableMapping[Key, Any]):
    """What `DataCache.group` returns. It can be pickled if its cache can.

    A key is an int, a str, bytes, a path, or a tuple of them. As in any cache, a key may go at any time:
    use `get` or `get_or_load` rather than `in` and then `[]`.
    """

    def __init__(
        self,
        cache: DataCache,
        name: Name,
        persistence: Persistence,
        options: _native.ItemOptions,
        views: bool,
        allow_pickle: bool,
    ) -> None:
        if not isinstance(name, (str, bytes)):
            raise TypeError(f"a group's name must be a str or bytes, not {type(name).__name__}")
        self.cache = cache
        self.name = name
        self._persistence = persistence
        self._options = options
        self._views = views
        self._allow_pickle = allow_pickle

    def _id(self, key: object) -> Id:
        return self.name, _keys.item_name(key), self._persistence

    def _encode(self, value: object) -> _native.Payload:
        return _nested.encode(value, self._allow_pickle)

    def _decode(self, view: View | None) -> Any:
        assert view is not None
        return _nested.decode(view, self._views, self._allow_pickle)

    def __getitem__(self, key: Key) -> Any:
        view = self.cache._native.get(*self._id(key), self._views)
        if view is None:
            raise KeyError(key)
        return self._decode(view)

    def __setitem__(self, key: Key, value: Any) -> None:
        self.cache._native.put(*self._id(key), self._encode(value), self._options, True)

    def __delitem__(self, key: Key) -> None:
        if not self.cache._native.remove(*self._id(key)):
            raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return self.cache._native.contains(*self._id(key))

    def __iter__(self) -> Iterator[Key]:
        """Over the keys that there are now, in no useful order."""
        names = [name for name, where in self.cache._native.items(self.name) if where == self._persistence]
        return (key for key in map(_keys.key_of, names) if key is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"<datacache.Group {self.name!r}>"

    def clear(self) -> None:
        for key in self:
            self.cache._native.remove(*self._id(key))

    def get_or_load(self, key: Key, loader: Callable[[], Any]) -> Any:
        """The value, which on a miss is what `loader()` returns, even None: once, however many threads and
        sharing processes ask."""
        native, name = self.cache._native, self._id(key)
        view = native.get_if_resident(*name, self._views)
        if view is None:
            view = native.get_or_load(*name, lambda: self._encode(loader()), self._options, self._views)
        return self._decode(view)

    async def aget_or_load(self, key: Key, loader: Callable[[], Any]) -> Any:
        """As `get_or_load`, with a loader as for `DataCache.aget_or_load`."""

        async def load() -> _native.Payload:
            return self._encode(await _asyncio.call(loader))

        native, name = self.cache._native, self._id(key)
        return self._decode(await _asyncio.get_or_load(native, name, load, self._options, self._views))
