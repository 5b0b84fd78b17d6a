"""Turns a mapping's keys, and a function's arguments, into item names that are the same in every run."""

from __future__ import annotations

import ast
import collections
import dataclasses
import datetime
import decimal
import enum
import fractions
import hashlib
import os
import pathlib
import sys
import uuid
from typing import Any, Union

import numpy

from . import _nested
from ._arguments import Array

Key = Union[int, str, bytes, pathlib.PurePosixPath, pathlib.Path, tuple[Any, ...]]

# A str is its own item name. Any other key is this and a Python literal, in which a list is a path.
_PREFIX = "py:"

# The repr of each says all that there is to it.
_LITERALS = frozenset({type(None), bool, int, float, complex, str, range, type(...)})
_PRINTABLES = frozenset({datetime.date, datetime.timedelta, decimal.Decimal, fractions.Fraction, uuid.UUID})


def _to_literal(key: object) -> object:
    if isinstance(key, str):
        return str.__str__(key)
    if isinstance(key, bytes):
        return bytes(key)
    if isinstance(key, (int, numpy.integer)) and not isinstance(key, bool):
        return int(key)
    if isinstance(key, (pathlib.PurePosixPath, pathlib.Path)):
        return [str(key)]
    if isinstance(key, tuple):
        return tuple(map(_to_literal, key))
    raise TypeError(f"a key must be an int, str, bytes, path or tuple of them, not {type(key).__name__}")


def _from_literal(literal: Any) -> Any:
    if isinstance(literal, list):
        return pathlib.Path(*literal)
    return tuple(map(_from_literal, literal)) if isinstance(literal, tuple) else literal


def item_name(key: object) -> str:
    # Lone surrogates stand for bytes in a name, so two strs that have them could name one item.
    if isinstance(key, str) and not key.startswith(_PREFIX):
        if key.isascii() or not any("\ud800" <= character <= "\udfff" for character in key):
            return key
    return _PREFIX + ascii(_to_literal(key))


def key_of(name: str) -> Key | None:
    """The reverse of `item_name`. None for a name that it never gives."""
    try:
        key: Key = _from_literal(ast.literal_eval(name[len(_PREFIX):])) if name.startswith(_PREFIX) else name
        return key if item_name(key) == name else None
    except (SyntaxError, TypeError, ValueError):
        return None


def module_name(name: str) -> str:
    """A script is `__main__` in its own process and `__mp_main__` in a worker, as every other script is."""
    if name not in ("__main__", "__mp_main__"):
        return name
    module = sys.modules.get(name) or sys.modules["__main__"]
    if spec := getattr(module, "__spec__", None):
        return str(spec.name)
    return os.path.splitext(os.path.basename(getattr(module, "__file__", None) or "__main__"))[0]


def _describe_array(array: Array) -> str:
    digest = hashlib.sha256()
    elements = numpy.ascontiguousarray(array, array.dtype.newbyteorder("=")).reshape(-1)
    if elements.dtype.char in "gG":  # A long double is padded with bytes that may hold anything.
        for part in (*elements.real, *elements.imag):
            digest.update(numpy.format_float_scientific(part).encode() + b",")
    else:
        digest.update(elements.view(numpy.uint8).data)
    return f"{array.dtype.str[1:]},{array.shape},{digest.hexdigest()}"


def _describe_members(value: Any) -> str | None:
    kind = type(value)
    if kind in (list, tuple) or (isinstance(value, tuple) and hasattr(kind, "_fields")):
        return ",".join(map(describe, value))
    if kind in (set, frozenset):
        return ",".join(sorted(map(describe, value)))
    if kind in (dict, collections.OrderedDict):
        pairs = [f"{describe(key)}:{describe(member)}" for key, member in value.items()]
        return ",".join(sorted(pairs) if kind is dict else pairs)
    if kind is slice:
        return describe((value.start, value.stop, value.step))
    if isinstance(value, enum.Enum):
        return describe((value.name, value.value))
    if dataclasses.is_dataclass(kind):
        return describe({field.name: getattr(value, field.name) for field in dataclasses.fields(value)})
    return None


def describe(value: Any) -> str:
    """Text that is the same for equal values of one type, and differs otherwise. Raises TypeError."""
    kind = type(value)
    if kind in _LITERALS:
        return hex(value) if kind is int else ascii(value)
    if kind in _PRINTABLES:
        return f"{kind.__name__}({value})"
    if kind in (datetime.datetime, datetime.time):
        return f"{kind.__name__}({value.isoformat()})"
    if kind in (bytes, bytearray):
        return f"{kind.__name__}({hashlib.sha256(value).hexdigest()})"
    if isinstance(value, pathlib.PurePath):
        return f"path({ascii(str(value))})"
    if isinstance(value, numpy.generic) and _nested.is_plain_array(numpy.asarray(value)):
        return f"scalar({_describe_array(numpy.asarray(value))})"
    if kind in (numpy.ndarray, numpy.memmap) and _nested.is_plain_array(numpy.asarray(value)):
        return f"ndarray({_describe_array(value)})"
    if tensor := _nested.tensor_parts(value):
        return f"tensor({tensor[1]},{_describe_array(tensor[0])})"
    if isinstance(value, numpy.dtype) or (kind is type and issubclass(value, numpy.generic)):
        return f"dtype({numpy.dtype(value).descr!a})"

    name = f"{module_name(kind.__module__)}.{kind.__qualname__}"
    members = _describe_members(value)
    if members is None:
        raise TypeError(f"a {name} has no stable key")
    return f"{name}({members})"


def is_constant(value: object) -> bool:
    """Whether `describe` takes it, and will always say the same."""
    if type(value) in (tuple, frozenset):
        return all(map(is_constant, value))  # type: ignore[call-overload]
    return type(value) in _LITERALS or isinstance(value, (bytes, pathlib.PurePath, numpy.number))
