"""The memoize decorator."""

import collections
import dataclasses
import datetime
import enum
import functools
import os
import subprocess
import sys
from pathlib import Path
from typing import Any, Callable

import numpy
import pytest

import datacache
from support import PATIENCE, assert_same, eventually

Point = collections.namedtuple("Point", "x y")
Mode = enum.Enum("Mode", "fast exact")


@dataclasses.dataclass
class Settings:
    spacing: float


def counting(cache: datacache.DataCache, **options: Any) -> Callable[..., int]:
    """A function that returns the number of the call that it was run for."""
    calls: list[object] = []

    @cache.memoize(**options)
    def count(n: object = 1, *rest: object, **keywords: object) -> int:
        calls.append(n)
        return len(calls)

    return count


def test_spellings_of_one_call_agree(cache: datacache.DataCache) -> None:
    count = counting(cache)
    assert [count(1), count(n=1), count()] == [1, 1, 1]
    assert [count(a=1, b={1: 2, 3: 4}), count(b={3: 4, 1: 2}, a=1)] == [2, 2]

    grid = numpy.arange(6).reshape(2, 3)
    assert [count(grid), count(numpy.asfortranarray(grid)), count(grid.astype(">i8"))] == [3, 3, 3]
    grid[1, 2] = 0
    assert count(grid) == 4


def test_different_arguments_are_told_apart(cache: datacache.DataCache) -> None:
    zeros = numpy.zeros(4, "i4")
    arguments = [
        1, 1.0, True, "1", b"1", Path("1"), (1,), [1], {1}, {1: 1}, None, "None", ("a", "b"), ("a,b",),
        ("a','b",), (1, 2), Point(1, 2), slice(1, 2), range(1, 2), Mode.fast, Mode.exact, Settings(1),
        Settings(2), zeros, zeros.view("f4"), zeros.reshape(2, 2), zeros[:0], numpy.int32(0), numpy.int32,
        numpy.array(0, "i4"), numpy.ones(1, "g"), numpy.nextafter(numpy.ones(1, "g"), 2), 10**5000,
        numpy.array(["2020"], "datetime64[D]"), datetime.date(2020, 1, 1), datetime.datetime(2020, 1, 1),
    ]
    count = counting(cache)
    assert [count(each) for each in arguments * 2] == list(range(1, len(arguments) + 1)) * 2


@pytest.mark.parametrize("argument", [object(), print, [1, {"x": iter([])}], numpy.array([None])])
def test_an_argument_with_no_stable_key_is_an_error_unless_ignored(
    cache: datacache.DataCache, argument: object
) -> None:
    with pytest.raises(TypeError, match="'n' cannot be memoized.*no stable key.*ignore='n'"):
        counting(cache)(argument)
    count = counting(cache, ignore=["n", "verbose"])
    assert count(argument) == count(2, verbose=argument) == 1


def test_ignore_must_name_a_parameter(cache: datacache.DataCache) -> None:
    with pytest.raises(ValueError, match="'verbos'"):
        cache.memoize(ignore="verbos")(os.path.isdir)


def test_a_version_an_expiry_or_clearing_ends_a_result(cache: datacache.DataCache) -> None:
    first, second = counting(cache, version=1), counting(cache, version="2")
    assert [first("a"), first("b"), second("b"), counting(cache, version=1)("b")] == [1, 2, 1, 2]
    first.cache_clear()  # type: ignore[attr-defined]
    assert first("b") == 3

    brief = counting(cache, expiry="1ms")
    eventually(lambda: brief() > 1)


def test_results_are_private_and_failures_are_not_kept(cache: datacache.DataCache) -> None:
    outcomes: list[Any] = [{"image": numpy.ones(2), "label": None}, ZeroDivisionError]

    @cache.memoize()
    def load() -> Any:
        """Its own words."""
        if (outcome := outcomes.pop()) is ZeroDivisionError:
            raise outcome
        return outcome

    with pytest.raises(ZeroDivisionError):
        load()
    load()["image"][:] = 0
    assert_same(load()["image"], numpy.ones(2))
    assert (load.__name__, load.__doc__) == ("load", "Its own words.")


def test_functions_that_share_a_name_do_not_share_results(cache: datacache.DataCache) -> None:
    def scaler(factor: int) -> Callable[[int], int]:
        @cache.memoize()
        def scale(n: int) -> int:
            return n * factor

        return scale

    assert [scaler(2)(5), scaler(3)(5)] == [10, 15]
    nameless: Any
    for nameless in (lambda: 1, functools.partial(scaler, 1), Path("a").exists):
        with pytest.raises(TypeError, match="name="):
            cache.memoize()(nameless)
    assert cache.memoize(name="one")(lambda: 1)() == 1


def test_a_key_is_the_same_in_every_run_and_differs_between_scripts(tmp_path: Path) -> None:
    def run(script: str, seed: int) -> str:
        (tmp_path / script).write_text(f"""if True:
            import datacache, numpy
            @datacache.DataCache("cache").memoize()
            def load(*arguments):
                return {seed}
            print(load({{"a", "b", "c", "d"}}, {{"x": numpy.eye(2)}}), end="")
        """)
        environment = {**os.environ, "PYTHONHASHSEED": str(seed)}
        return subprocess.check_output(
            [sys.executable, script], cwd=tmp_path, env=environment, text=True, timeout=PATIENCE
        )

    assert [run("train.py", 1), run("train.py", 2), run("test.py", 3)] == ["1", "1", "3"]
