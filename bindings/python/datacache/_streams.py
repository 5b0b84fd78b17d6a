"""Items of any size, as binary files."""

from __future__ import annotations

import io
import operator
import threading
from typing import Any

from . import _native


class _RawReader(io.RawIOBase):
    def __init__(self, native: _native.Reader) -> None:
        self._native = native
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._native.read(self._position, buffer)
        self._position += count
        return count

    def readall(self) -> bytes:
        return self.read(max(self._native.size() - self._position, 0)) or b""

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._native.size()}
        if whence not in origins or origins[whence] + offset < 0:
            raise OSError(f"cannot seek to {offset} with whence={whence}")
        self._position = origins[whence] + operator.index(offset)
        return self._position

    def close(self) -> None:
        vars(self).pop("_native", None)
        super().close()


class StreamReader(io.BufferedIOBase):
    """An item's bytes, which stay the same if the item is replaced. `size` and `metadata` are the item's.

    It is no io.BufferedReader, since NumPy would ask one of those for a file descriptor.
    """

    def __init__(self, cache: object, native: _native.Reader) -> None:
        self._cache = cache
        self._file = io.BufferedReader(_RawReader(native))
        self.size = native.size()
        self.metadata = native.metadata()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def read(self, size: int | None = -1) -> bytes:
        return self._file.read(size if size is None else min(size, self.size))

    def read1(self, size: int = -1) -> bytes:
        return self._file.read1(min(size, self.size))

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(buffer)

    def readline(self, size: int | None = -1) -> bytes:
        return self._file.readline(size)

    def peek(self, size: int = 0) -> bytes:
        return self._file.peek(size)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def close(self) -> None:
        self._file.close()
        super().close()


class StreamWriter(io.BufferedIOBase):
    """Takes an item's bytes. Only `close` makes the item appear: dropping the writer leaves no trace."""

    def __init__(self, cache: object, native: _native.Writer) -> None:
        self._cache = cache
        self._native: _native.Writer | None = native
        self._lock = threading.RLock()

    def _writer(self) -> _native.Writer:
        if self._native is None:
            raise ValueError("I/O operation on closed file")
        return self._native

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        with self._lock:
            return self._writer().write(data)

    def tell(self) -> int:
        with self._lock:
            return self._writer().size()

    def close(self) -> None:
        """Makes the item appear, in place of any other under its name. `DataCache.flush` makes it durable."""
        with self._lock:
            native = self._native
            self.discard()
            if native is not None:
                native.commit()

    def discard(self) -> None:
        """Closes the writer, and leaves the item as it was."""
        with self._lock:
            self._native = None
            super().close()

    def __exit__(self, kind: object, *exception: object) -> None:
        if kind is None:
            self.close()
        else:
            self.discard()

    def __del__(self) -> None:
        self.discard()
