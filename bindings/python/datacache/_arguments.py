"""Checks what users pass, in each of its spellings, and puts it in the form that _native takes."""

from __future__ import annotations

import datetime
import math
import numbers
import operator
import os
import sys
from typing import Any, Callable, Iterable, Iterator, Literal, Optional, Union

import numpy
import numpy.typing

from . import _native
from ._errors import InvalidArgumentError

Name = Union[str, bytes]
Path = Union[str, bytes, os.PathLike[Any]]
Size = Union[int, float, str]
Duration = Union[float, str, datetime.timedelta]
Persistence = Literal["temporary", "permanent", "eternal"]
Priority = Literal["low", "normal", "high"]
Value = Union[numpy.typing.ArrayLike, bytes, bytearray, memoryview]
View = Union[numpy.typing.NDArray[Any], memoryview]
Loader = Callable[[], Optional[Value]]
Array = numpy.typing.NDArray[Any]

# A group, an item and a persistence.
Id = tuple[Name, Name, Persistence]

_UNLIMITED = 2**64 - 1
_NEVER = 2**63 - 1


def count(name: str, value: int, limit: int = _UNLIMITED) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an int, not {type(value).__name__}")
    if not 0 <= value <= limit:
        raise InvalidArgumentError(f"{name} must be between 0 and {limit}, not {value}")
    return operator.index(value)


def flag(name: str, value: bool) -> bool:
    """Any text would be true, whatever it says."""
    if isinstance(value, (str, bytes)):
        advice = ": `persistence` says how long an item stays on disk" if name == "persistent" else ""
        raise TypeError(f"{name} must be True or False, not {value!r}{advice}")
    return bool(value)


def _amount(name: str, value: object, example: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number or a str such as {example!r}, not {type(value).__name__}")
    if not float(value) >= 0:
        raise InvalidArgumentError(f"{name} cannot be {value}")
    return float(value)


def _parse(name: str, parser: Callable[[str], int], text: str) -> int:
    try:
        return parser(text)
    except InvalidArgumentError as error:
        raise InvalidArgumentError(f"{name}: {error}") from None


def size(name: str, value: Size) -> int:
    """In bytes."""
    if isinstance(value, str):
        return _parse(name, _native.parse_size, value)
    if isinstance(value, int):
        return count(name, value)
    amount = _amount(name, value, "256M")
    return _UNLIMITED if math.isinf(amount) else count(name, math.ceil(amount))


def duration(name: str, value: Duration) -> int:
    """In milliseconds. A number is in seconds."""
    if isinstance(value, str):
        return _parse(name, _native.parse_duration, value)
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    return math.ceil(min(_amount(name, value, "30s") * 1000, _NEVER))


def fraction(name: str, value: float) -> float:
    if not isinstance(value, (float, numbers.Real)):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    return float(value)


def path(name: str, value: Path) -> bytes:
    if not isinstance(value, (str, bytes, os.PathLike)):
        raise TypeError(f"{name} must be a path, not {type(value).__name__}")
    encoded = os.fsencode(value)
    if b"\0" in encoded:
        raise InvalidArgumentError(f"{name} cannot contain a NUL character")
    return os.path.expanduser(encoded) if encoded == b"~" or encoded.startswith(b"~/") else encoded


def absolute_path(name: str, value: Path) -> bytes:
    """A worker may open it again from another working directory."""
    given = path(name, value)
    return given if not given or os.path.isabs(given) else os.path.join(os.getcwdb(), given)


def each(convert: Callable[[str, Any], object], **values: object) -> dict[str, object]:
    """Converts options of one kind. None, which stands for the default, stays."""
    return {name: None if value is None else convert(name, value) for name, value in values.items()}


def names(name: str, values: Iterable[Name]) -> list[Name]:
    if isinstance(values, (str, bytes)):
        raise TypeError(f"{name} must be a list of names, not one {type(values).__name__}")
    return list(values)


def item_options(priority: Priority, expiry: Duration | None, metadata: Name) -> _native.ItemOptions:
    milliseconds = _NEVER if expiry is None else duration("expiry", expiry)
    return priority, None if milliseconds == _NEVER else milliseconds, metadata


def _dtypes_within(sequence: list[Any] | tuple[Any, ...]) -> Iterator[str]:
    kinds = set(map(type, sequence))
    if all(issubclass(kind, (int, float, complex, numpy.generic)) for kind in kinds):
        return
    for element in sequence:
        if isinstance(element, (list, tuple)):
            yield from _dtypes_within(element)
        elif hasattr(element, "dtype") and not isinstance(element, numpy.generic):
            yield numpy.asarray(element).dtype.name


def require_numeric(dtype: numpy.dtype[Any], value: object) -> None:
    if dtype.kind not in "biufc":
        raise TypeError(
            f"only bytes and numeric or boolean arrays can be cached, "
            f"and this {type(value).__name__} has dtype {dtype}; `DataCache.group` takes other values"
        )


def require_unmasked(value: object) -> None:
    if "numpy.ma" in sys.modules and isinstance(value, getattr(sys.modules["numpy.ma"], "MaskedArray", ())):
        raise TypeError("a masked array would lose its mask: cache its data and its mask apart")


def payload(value: Value) -> _native.Payload:
    if isinstance(value, (bytes, bytearray)) or (
        isinstance(value, memoryview) and value.ndim == 1 and value.format in ("B", "c")
    ):
        return [value], "", False

    if isinstance(value, str):
        raise TypeError("a str cannot be cached as it is: encode it to bytes")
    require_unmasked(value)
    if isinstance(value, (list, tuple)) and len(dtypes := sorted(set(_dtypes_within(value)))) > 1:
        raise TypeError(
            f"arrays of {' and '.join(dtypes)} would be stacked into one array of one dtype: "
            f"`DataCache.group` keeps them apart"
        )

    array = numpy.asarray(value)
    require_numeric(array.dtype, value)
    return [array], array.dtype.kind, not array.dtype.isnative


def payload_loader(loader: Loader) -> Callable[[], _native.Payload | None]:
    def load() -> _native.Payload | None:
        value = loader()
        return None if value is None else payload(value)

    return load
