"""Python and C++ read each other's directories."""

import os
import subprocess
from pathlib import Path
from typing import Any

import numpy

import datacache
from support import PATIENCE, array, assert_same, raises_code


def run_peer(action: str, directory: Path) -> list[str]:
    command = [os.environ["DATACACHE_PEER"], action, str(directory)]
    return subprocess.check_output(command, text=True, timeout=PATIENCE).splitlines()


def test_python_reads_what_cpp_wrote(tmp_path: Path) -> None:
    run_peer("write", tmp_path)
    with datacache.DataCache(tmp_path) as cache:
        for dtype in map(numpy.dtype, "i1 i2 i4 i8 u1 u2 u4 u8 f4 f8".split()):
            limits: Any = numpy.finfo(dtype.name) if dtype.kind == "f" else numpy.iinfo(dtype.name)
            view = array(cache.get("cpp", f"{dtype}[]"))
            assert_same(view, numpy.array([limits.min, 1, limits.max], dtype))
            assert datacache.metadata_of(view) == b"extremes"

        assert_same(cache.get("cpp", "volume"), numpy.arange(-5, 19, dtype="i2").reshape(2, 3, 4))
        assert_same(cache.get("cpp", "empty"), numpy.zeros(0, "f4"))
        assert not array(cache.get("cpp", "empty")).flags.writeable
        assert cache.get("cpp", "bytes") == b"\xfe\xfe"
        assert cache.get("cpp", "string") == b"text"

        with raises_code("no_handler", match="marker"):
            cache.get("cpp", "marker")
        with raises_code("unsupported", match="NumPy has no float"):
            cache.get("cpp", "foreign")


def test_cpp_reads_what_python_wrote(tmp_path: Path) -> None:
    with datacache.DataCache(tmp_path) as cache:
        cache.put("python", "bytes", b"hello")
        cache.put("python", "complex", numpy.array([1 + 2j], ">c8"))
        cache.put("python", "mask", numpy.array([0, 1, 2], "u1").view(bool))
        cache.put("python", "scalar", 0.5)
        cache.put("python", "transposed", numpy.arange(-2, 4).astype(">i2").reshape(2, 3).T)

    assert run_peer("describe", tmp_path) == [
        "bytes: hello",
        "complex: complex64[1] (1,2)",
        "mask: boolean[3] 0 1 1",
        "scalar: float64 0.5",
        "transposed: int16[3][2] -2 1 -1 2 0 3",
    ]
