"""A group as a mapping of nested values."""

import collections
import collections.abc
import fractions
import random
from pathlib import Path, PurePosixPath
from typing import Any

import numpy
import pytest

import datacache
from support import assert_same, eventually, raises_code

Point = collections.namedtuple("Point", "x y")

KEYS: list[Any] = [
    1, "1", b"1", Path("1"), (1,), ("1",), ((1,),), (), "", b"", -1, 1 << 70, "py:1", "py:'1'", "é",
    "\udcc3\udca9", "\ud83d\ude00", "😀", "a\0b", b"\xff", Path("/a/\udcff"),
    ("study", 17, Path("a/b"), (b"x", -2)),
]

LEAVES: list[Any] = [
    None, True, 0, -(1 << 63), 10**5000, 1.0, -0.0, float("inf"), float("nan"), 1 - 2j, "", "é\0\udcff",
    "\ud83d\ude00", "list", b"", b"\x93DCVAL\x00\x01", bytearray(b"ab"), Path("a/b"), PurePosixPath("/"),
    {1, "a"}, frozenset({(1, 2)}), numpy.float32(1.5), numpy.float64(2), numpy.bool_(True), numpy.str_(""),
    numpy.datetime64("2020-01-02"), numpy.array(7), numpy.zeros((0, 3)), numpy.eye(3, dtype="u1"),
    numpy.arange(24, dtype=">i2").reshape(2, 3, 4)[::-1, :, ::2], numpy.arange(6.0).reshape(2, 3).T,
    numpy.array(["a", "bcd"]), numpy.array([1, 2], "timedelta64[s]"), numpy.broadcast_to(True, (2, 2)),
]


def assert_identical(got: Any, expected: Any) -> None:
    assert type(got) is type(expected)
    if isinstance(expected, dict):
        assert_identical(list(got.items()), list(expected.items()))
    elif isinstance(expected, (list, tuple)):
        assert len(got) == len(expected)
        for pair in zip(got, expected):
            assert_identical(*pair)
    elif isinstance(expected, numpy.ndarray):
        assert (got.dtype, got.shape, got.tobytes()) == (expected.dtype, expected.shape, expected.tobytes())
    else:
        assert repr(got) == repr(expected) if isinstance(expected, float) else got == expected


def random_value(chance: random.Random, depth: int) -> Any:
    if depth == 0 or chance.random() < 0.2:
        return chance.choice(LEAVES)
    members = [random_value(chance, depth - 1) for _ in range(chance.randrange(4))]
    kind = chance.choice([list, tuple, dict, collections.OrderedDict])
    return kind(members) if kind in (list, tuple) else kind(zip(chance.sample(KEYS, len(members)), members))


def test_it_is_a_mutable_mapping(cache: datacache.DataCache) -> None:
    group = cache.group("study")
    assert isinstance(group, collections.abc.MutableMapping) and not group
    group.update({1: "one", "two": None})
    cache.group("study", persistence="eternal")[3] = "kept"

    assert group == {1: "one", "two": None} and 1 in group and 3 not in group
    assert (group.get(3, "absent"), group.setdefault(3, 3), group.pop(1)) == ("absent", 3, "one")
    with pytest.raises(KeyError):
        del group[1]
    group.clear()
    assert (len(group), dict(cache.group("study", persistence="eternal"))) == (0, {3: "kept"})


def test_keys_are_distinct_and_come_back_as_they_went_in(tmp_path: Path) -> None:
    with datacache.DataCache(tmp_path) as cache:
        cache.group("g").update({key: number for number, key in enumerate(KEYS)})
        cache.put("g", "py:not a key", b"")
    with datacache.DataCache(tmp_path) as cache:
        group = cache.group("g")
        assert_identical(sorted(group, key=group.__getitem__), KEYS)
        assert group[numpy.int64(1)] == 0  # type: ignore[index]


@pytest.mark.parametrize("key", [1.0, True, None, [1], (1, object())])
def test_other_keys_are_refused(cache: datacache.DataCache, key: Any) -> None:
    with pytest.raises(TypeError, match="a key must be"):
        cache.group("g")[key] = 1


@pytest.mark.parametrize("views", [False, True])
def test_nested_values_keep_their_types(tmp_path: Path, views: bool) -> None:
    chance = random.Random(1)
    values = LEAVES + [random_value(chance, 3) for _ in range(150)]
    with datacache.DataCache(tmp_path) as cache:
        cache.group("g").update(enumerate(values))
    with datacache.DataCache(tmp_path) as cache:
        for number, value in enumerate(values):
            assert_identical(cache.group("g", views=views)[number], value)


def test_arrays_are_private_unless_views_are_asked_for(cache: datacache.DataCache) -> None:
    group, viewed = cache.group("g"), cache.group("g", views=True)
    group.update(nested={"name": "x", "image": numpy.ones(3)}, lone=numpy.ones(3))
    group["nested"]["image"][:] = group["lone"][:] = 0

    for first, second in zip(*[(viewed["lone"], viewed["nested"]["image"]) for _ in range(2)]):
        assert_same(first, numpy.ones(3))
        assert numpy.shares_memory(first, second) and first.ctypes.data % 64 == 0
        with pytest.raises(ValueError, match="WRITEABLE"):
            first.setflags(write=True)


def test_a_str_key_names_the_item_that_put_and_get_name(cache: datacache.DataCache) -> None:
    cache.put("g", "bytes", b"abc")
    cache.group("g")["array"] = numpy.eye(2)
    assert_identical(cache.group("g")["bytes"], b"abc")
    assert_same(cache.get("g", "array"), numpy.eye(2))


@pytest.mark.parametrize(
    "value",
    [Point(1, 2), fractions.Fraction(1, 3), numpy.array([None]), numpy.zeros(1, [("x", "f4")]),
     numpy.ma.masked_equal([1, 2], 2), collections.Counter("a")],
)
def test_pickle_is_used_only_if_it_is_allowed(cache: datacache.DataCache, value: Any) -> None:
    plain, trusting = cache.group("g"), cache.group("g", allow_pickle=True)
    with pytest.raises(TypeError, match=f"{type(value).__name__}.*allow_pickle=True"):
        plain[1] = {"inner": [value]}

    trusting[1] = {"inner": [value]}
    assert repr(trusting[1]) == repr({"inner": [value]})
    with raises_code("type_mismatch", match="allow_pickle=True"):
        plain[1]


def test_a_load_may_return_none_and_values_expire(cache: datacache.DataCache) -> None:
    group = cache.group("g")
    assert [group.get_or_load(1, lambda: None), group.get_or_load(1, lambda: "again")] == [None, None]
    cache.group("g", expiry="1ms")[2] = "brief"
    eventually(lambda: 2 not in group)


def test_cpu_tensors_come_back_as_private_tensors(cache: datacache.DataCache) -> None:
    torch = pytest.importorskip("torch")
    tensors = [
        torch.arange(6.0).reshape(2, 3).T, torch.tensor(True), torch.zeros(0, 2), torch.tensor(1j).conj(),
        torch.full((2,), 1.5, dtype=torch.bfloat16), torch.ones(2, requires_grad=True),
    ]
    group = cache.group("g", views=True)
    group[1] = tensors
    group[1][0].zero_()
    for got, expected in zip(group[1], tensors):
        assert type(got) is torch.Tensor and got.dtype == expected.dtype and torch.equal(got, expected)
    with pytest.raises(TypeError, match="meta"):
        group[2] = torch.zeros(1, device="meta")
