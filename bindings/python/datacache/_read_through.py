"""A cache in front of HTTP servers."""

from __future__ import annotations

from typing import Iterable, Mapping

from . import _arguments, _native, _wheel
from ._arguments import Duration, Name, Path, Persistence, Priority, Size, View
from ._cache import DataCache, native_cache
from ._errors import require_component
from ._lifetime import Closable
from ._results import Fetched, Prefetch


def _read_options(expiry: Duration | None, refresh: bool, checksum: str | None) -> dict[str, object]:
    expiries = _arguments.each(_arguments.duration, expiry=expiry)
    return {**expiries, "refresh": _arguments.flag("refresh", refresh), "checksum": checksum}


def http_options(
    url: str | None,
    token: str | None,
    headers: Mapping[str, str] | None,
    ca_file: Path | None,
    proxy: str | None,
    **timeouts: Duration | None,
) -> dict[str, object]:
    unset = dict.fromkeys(["connect_timeout", "stall_timeout", "request_timeout"])
    return {
        **_arguments.each(_arguments.duration, **{**unset, **timeouts}),
        **_arguments.each(_arguments.path, ca_file=_wheel.system_ca_file() if ca_file is None else ca_file),
        "url": url,
        "token": token,
        "headers": dict(headers or {}),
        "proxy": proxy,
    }


class ReadThrough(Closable):
    """Reads through `cache` to HTTP(S) servers, and keeps working while they are offline.

    A key is a path below `url`, or an absolute URL. With `modules`, which gives each module its
    repositories' URLs, it may also be "wlm://module/path". `token` and `headers` go to `url`'s server alone.
    An item is fresh for `expiry`; or else for the max-age that came with it; or else for `default_expiry`.
    """

    def __init__(
        self,
        cache: DataCache,
        url: str | None = None,
        *,
        expiry: Duration | None = None,
        default_expiry: Duration | None = None,
        token: str | None = None,
        headers: Mapping[str, str] | None = None,
        modules: Mapping[str, Iterable[str]] | None = None,
        max_item_bytes: Size | None = None,
        concurrency: int = 4,
        connect_timeout: Duration | None = None,
        stall_timeout: Duration | None = None,
        request_timeout: Duration | None = None,
        ca_file: Path | None = None,
        proxy: str | None = None,
        persistence: Persistence = "permanent",
        priority: Priority = "normal",
    ) -> None:
        require_component("remote", needed_by="ReadThrough")
        options: dict[str, object] = {
            **http_options(
                url,
                token,
                headers,
                ca_file,
                proxy,
                connect_timeout=connect_timeout,
                stall_timeout=stall_timeout,
                request_timeout=request_timeout,
            ),
            **_arguments.each(_arguments.duration, expiry=expiry, default_expiry=default_expiry),
            **_arguments.each(_arguments.size, max_item_bytes=max_item_bytes),
            "modules": {name: _arguments.names(name, urls) for name, urls in (modules or {}).items()},
            "concurrency": _arguments.count("concurrency", concurrency, limit=64),
            "persistence": persistence,
            "priority": priority,
        }
        self._native = _native.ReadThrough(native_cache(cache), options)
        self.cache = cache
        cache._close_first(self)

    def fetch(
        self, key: Name, *, expiry: Duration | None = None, refresh: bool = False, checksum: str | None = None
    ) -> Fetched:
        """The item, and where it came from. The server is asked if it is absent or expired, or to `refresh`.

        A `checksum`, SHA-1 or SHA-256 in hexadecimal, names one version, which is never fetched again.
        """
        return Fetched(*self._native.get(key, _read_options(expiry, refresh, checksum)))

    def get(
        self, key: Name, *, expiry: Duration | None = None, refresh: bool = False, checksum: str | None = None
    ) -> View | None:
        """As `fetch`, but returns just the read-only view, or None."""
        return self.fetch(key, expiry=expiry, refresh=refresh, checksum=checksum).data

    def save(
        self,
        key: Name,
        file: Path,
        *,
        expiry: Duration | None = None,
        refresh: bool = False,
        checksum: str | None = None,
    ) -> Fetched:
        """As `fetch`, but to a file, and so for items of any size."""
        options = _read_options(expiry, refresh, checksum)
        return Fetched(*self._native.save(key, _arguments.path("file", file), options))

    def prefetch(self, keys: Iterable[Name]) -> Prefetch:
        """Brings the items into the cache, in order, in the background."""
        return Prefetch(self._native.prefetch(_arguments.names("keys", keys)))

    def query(self, prefix: Name) -> list[str]:
        """The cached keys that begin with `prefix`."""
        return self._native.query(prefix)

    def put(self, key: Name, body: bytes | bytearray | memoryview, content_type: str = "") -> None:
        """Stores the bytes on the server, and then in the cache."""
        self._native.put(key, body if isinstance(body, bytes) else memoryview(body).tobytes(), content_type)

    def remove(self, key: Name) -> bool:
        """Deletes the item on the server, and then in the cache. Returns whether the server had it."""
        return self._native.remove(key)

    def is_online(self) -> bool:
        return self._native.is_online()

    def close(self) -> None:
        """Breaks off every request, and leaves the cache open."""
        self._native.close()
