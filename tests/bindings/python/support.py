import contextlib
import ctypes
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path
from typing import Any, Callable, Iterator

import numpy
import numpy.typing
import pytest

import datacache

Array = numpy.typing.NDArray[Any]

PATIENCE = 60  # Seconds. Only a failing test waits this long.


def array(view: object) -> Array:
    assert type(view) is numpy.ndarray
    return view


def assert_same(view: object, expected: Array) -> None:
    """The same values and shape, and the same dtype in this machine's byte order."""
    assert array(view).shape == expected.shape
    assert array(view).dtype == expected.dtype.newbyteorder("=")
    assert numpy.array_equal(array(view), expected, equal_nan=expected.dtype.kind in "fc")


def scribble_on(view: object) -> None:
    """Changes a read-only view, as a tensor made from it can."""
    bytes_of = numpy.frombuffer(view, "u1")  # type: ignore[call-overload]
    ctypes.memset(bytes_of.ctypes.data + bytes_of.size // 2, 0xEE, 1)


@contextlib.contextmanager
def raises_code(code: str, match: str = ".") -> Iterator[None]:
    with pytest.raises(datacache.Error, match=match) as caught:
        yield
    assert caught.value.code == code


def eventually(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


class Terminated(Exception):
    pass


def interrupt(wait: Callable[[], object], handler: Callable[[], None] = lambda: None) -> None:
    """Calls `wait`, which only a signal can end. The handler raises once the call is inside the package."""

    def handle(number: int, frame: object) -> None:
        if "datacache" in Path(frame.f_code.co_filename).parts[-2:]:  # type: ignore[attr-defined]
            signal.setitimer(signal.ITIMER_REAL, 0)
            handler()
            raise Terminated

    previous = signal.signal(signal.SIGALRM, handle)
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    try:
        with pytest.raises(Terminated):
            wait()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def run_script(folder: Path, source: str, *arguments: str) -> "subprocess.CompletedProcess[str]":
    """Runs the source in a new interpreter, in `folder`, and checks that it exits with 0."""
    program = "import os, sys, threading, numpy, datacache\n" + textwrap.dedent(source)
    result = subprocess.run(
        [sys.executable, "-W", "ignore::DeprecationWarning", "-c", program, *arguments],
        cwd=folder, capture_output=True, text=True, timeout=PATIENCE,
    )
    assert result.returncode == 0, result.stderr
    return result
