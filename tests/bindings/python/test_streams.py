"""Streams, as file objects."""

import io
import shutil
import zipfile

import numpy
import pytest

import datacache
from support import assert_same, raises_code


def reader_of(cache: datacache.DataCache, item: str) -> datacache.StreamReader:
    reader = cache.open_reader("g", item)
    assert reader is not None
    return reader


def test_an_item_larger_than_the_budget_goes_in_and_out(cache: datacache.DataCache) -> None:
    volume = numpy.arange(5 << 20).reshape(5, -1)
    with cache.open_writer("g", "i", volume.nbytes, metadata=b"npy") as file:
        numpy.save(file, volume)
        assert not cache.contains("g", "i")

    with reader_of(cache, "i") as reader:
        assert reader.metadata == b"npy" and reader.size > 32 << 20
        assert_same(numpy.load(reader), volume)
    assert cache.stats().peak_memory_bytes < 8 << 20


def test_a_reader_behaves_as_a_file(cache: datacache.DataCache) -> None:
    cache.put("g", "i", b"one\ntwo\nthree")
    with reader_of(cache, "i") as reader:
        cache.put("g", "i", b"replaced")
        assert (reader.read(2), reader.tell(), list(reader)) == (b"on", 2, [b"e\n", b"two\n", b"three"])
        assert (reader.seek(-3, io.SEEK_END), reader.read(1 << 50), reader.read()) == (10, b"ree", b"")
        assert (reader.seek(99), reader.read()) == (99, b"")
        with pytest.raises(OSError):
            reader.seek(-1)
    with pytest.raises(ValueError, match="closed"):
        reader.read()

    assert cache.open_reader("g", "absent") is None
    cache.put("g", "array", numpy.eye(2))
    with raises_code("type_mismatch"):
        cache.open_reader("g", "array")


def test_the_standard_library_takes_both(cache: datacache.DataCache) -> None:
    with cache.open_writer("g", "zip") as file, zipfile.ZipFile(file, "w") as archive:  # type: ignore
        archive.writestr("report.txt", "normal")
    with cache.open_writer("g", "copy") as file:
        shutil.copyfileobj(reader_of(cache, "zip"), file)
    assert zipfile.ZipFile(reader_of(cache, "copy")).read("report.txt") == b"normal"  # type: ignore


def test_only_closing_a_writer_makes_its_item_appear(cache: datacache.DataCache) -> None:
    cache.put("g", "i", b"old")
    with pytest.raises(ZeroDivisionError), cache.open_writer("g", "i") as file:
        file.write(b"half")
        raise ZeroDivisionError
    file.close()
    cache.open_writer("g", "i").write(b"dropped")
    assert cache.get("g", "i") == b"old"

    file = cache.open_writer("g", "i")
    assert file.write(numpy.array([1, 2], "<u2")) == file.tell() == 4
    file.close()
    assert cache.get("g", "i") == b"\1\0\2\0"
    with pytest.raises(ValueError, match="closed"):
        file.write(b"")
