"""Stores a nested value as one item, and keeps its types. docs/python-values.md gives the format.

The structure is a JSON tree, in which a list is a tag and its operands. Arrays and bytes follow it, and are
copied once on their way in.
"""

from __future__ import annotations

import collections
import json
import pathlib
import pickle
import struct
import sys
from typing import Any, Callable, Iterable

import numpy

from . import _native
from ._arguments import Array, View
from ._errors import make_error

_MAGIC = b"\x93DCVAL\x00\x01"
_PREAMBLE = struct.Struct("<8sQ")  # The magic, and the length of the JSON.
_ALIGNMENT = 64

_SEQUENCES: dict[str, Callable[[Iterable[Any]], Any]] = {
    kind.__name__: kind for kind in (list, tuple, set, frozenset)
}
_MAPPINGS = {kind.__name__: kind for kind in (dict, collections.OrderedDict)}
_PATHS = {kind.__name__: kind for kind in (pathlib.PosixPath, pathlib.PurePosixPath)}


def is_plain_array(value: object) -> bool:
    """Whether its bytes, its shape and its dtype's `str` are all that there is to it."""
    return (
        (type(value) is numpy.ndarray or isinstance(value, numpy.generic))
        and value.dtype.kind in "biufcmMSU"
        and value.dtype.itemsize > 0
    )


def tensor_parts(value: Any) -> tuple[Array, str] | None:
    """A dense CPU tensor's elements, with no copy, and the name of its dtype. None for anything else."""
    torch = sys.modules.get("torch")
    if torch is None or type(value) is not torch.Tensor:
        return None
    if value.device.type != "cpu" or value.layout != torch.strided or value.is_quantized:
        return None

    tensor = value.detach().resolve_conj().resolve_neg()
    try:
        array = tensor.numpy()
    except TypeError:  # NumPy has no bfloat16, for one.
        array = tensor.view({1: torch.uint8, 2: torch.int16, 4: torch.int32}[tensor.element_size()]).numpy()
    return array, str(value.dtype).rpartition(".")[2]


def _padding(size: int) -> bytes:
    return bytes(-size % _ALIGNMENT)


class _Encoder:
    def __init__(self, allow_pickle: bool) -> None:
        self.allow_pickle = allow_pickle
        self.parts: list[Any] = []
        self.size = 0

    def add(self, part: object, size: int) -> int:
        padding = _padding(self.size)
        self.parts += [padding, part]
        self.size += len(padding) + size
        return self.size - size

    def add_array(self, array: Array) -> list[Any]:
        return [self.add(array, array.nbytes), array.dtype.str, array.shape]

    def encode(self, value: Any) -> Any:
        kind = type(value)
        name = kind.__name__
        if value is None or kind in (bool, float, str):
            return value
        if kind is int:
            return value if abs(value) < 1 << 63 else ["int", hex(value)]
        if kind is complex:
            return [name, value.real, value.imag]
        if kind in (bytes, bytearray):
            return [name, self.add(value, len(value)), len(value)]
        if _SEQUENCES.get(name) is kind:
            return [name, *map(self.encode, value)]
        if _MAPPINGS.get(name) is kind:
            return [name, *[self.encode(each) for pair in value.items() for each in pair]]
        if _PATHS.get(name) is kind:
            return [name, str(value)]
        if isinstance(value, numpy.generic) and is_plain_array(numpy.asarray(value)):
            return ["scalar", *self.add_array(numpy.asarray(value))]
        if is_plain_array(value):
            return ["ndarray", *self.add_array(value)]
        if tensor := tensor_parts(value):
            return ["tensor", *self.add_array(tensor[0]), tensor[1]]

        if not self.allow_pickle:
            detail = "".join(f" ({getattr(value, it)})" for it in ("dtype", "device") if hasattr(value, it))
            raise TypeError(
                f"a value of type {kind.__module__}.{kind.__qualname__}{detail} cannot be stored without "
                f"pickle: convert it to dicts, lists, arrays or CPU tensors, or pass allow_pickle=True"
            )
        pickled = pickle.dumps(value, protocol=5)
        return ["pickle", self.add(pickled, len(pickled)), len(pickled)]


class _Decoder:
    def __init__(self, data: memoryview, views: bool, allow_pickle: bool) -> None:
        self.data = data
        self.views = views
        self.allow_pickle = allow_pickle

    def array(self, offset: int, dtype: str, shape: list[int]) -> Array:
        if numpy.dtype(dtype).hasobject:
            raise make_error("damaged", "a stored value has an array of Python objects")
        return numpy.ndarray(shape, dtype, self.data, offset)

    def decode(self, node: Any) -> Any:
        if type(node) is not list:
            return node

        tag, *operands = node
        if tag == "ndarray":
            return self.array(*operands) if self.views else self.array(*operands).copy()
        if tag in _SEQUENCES:
            return _SEQUENCES[tag](map(self.decode, operands))
        if tag in _MAPPINGS:
            members = map(self.decode, operands)
            return _MAPPINGS[tag](zip(members, members))
        if tag == "tensor":
            import torch

            # Always a copy, since a tensor cannot be read-only.
            return torch.from_numpy(self.array(*operands[:3]).copy()).view(getattr(torch, operands[3]))
        if tag == "scalar":
            return self.array(*operands)[()]
        if tag in _PATHS:
            return _PATHS[tag](*operands)
        if tag == "int":
            return int(operands[0], 16)
        if tag == "complex":
            return complex(*operands)
        if tag in ("bytes", "bytearray", "pickle"):
            return self.decode_bytes(tag, *operands)
        raise make_error("unsupported", f"a stored value has a {tag!r}, which this release does not know")

    def decode_bytes(self, tag: str, offset: int, size: int) -> Any:
        content = self.data[offset:offset + size]
        if tag != "pickle":
            return bytes(content) if tag == "bytes" else bytearray(content)
        if not self.allow_pickle:
            raise make_error("type_mismatch", "the value was pickled: reading it needs allow_pickle=True")
        return pickle.loads(content)


def encode(value: object, allow_pickle: bool) -> _native.Payload:
    """A lone numeric array is stored as `put` stores it, so that `get` and C++ read it too."""
    if type(value) is numpy.ndarray and value.dtype.kind in "biufc" and value.dtype.isnative:
        return [value], value.dtype.kind, False

    encoder = _Encoder(allow_pickle)
    text = json.dumps(encoder.encode(value), ensure_ascii=False, separators=(",", ":"))
    tree = text.encode("utf-8", "surrogatepass")
    head = _PREAMBLE.pack(_MAGIC, len(tree)) + tree
    return [head, _padding(len(head)), *encoder.parts], "", False


def decode(view: View, views: bool, allow_pickle: bool) -> Any:
    if not isinstance(view, memoryview):
        return view if views else view.copy()
    if view[:len(_MAGIC)] != _MAGIC:
        return bytes(view)

    end = _PREAMBLE.size + _PREAMBLE.unpack_from(view)[1]
    tree = json.loads(str(view[_PREAMBLE.size:end], "utf-8", "surrogatepass"))
    return _Decoder(view[end + -end % _ALIGNMENT:], views, allow_pickle).decode(tree)
