"""MasterLocal, against a real Redis."""

import socket
import subprocess
from pathlib import Path
from typing import Iterator, NoReturn

import numpy
import pytest

import datacache
from support import assert_same, eventually, raises_code, run_script


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def url(tmp_path: Path) -> Iterator[str]:
    # The port stays bound, so that no other test takes it. SO_REUSEADDR lets Redis listen on it.
    with socket.socket() as reserved:
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]

        command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
        with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as server:
            try:
                eventually(lambda: is_listening(port))
                yield f"redis://127.0.0.1:{port}"
            finally:
                server.kill()


def connect(url: str) -> datacache.MasterLocal:
    shared = datacache.MasterLocal(datacache.DataCache(memory_limit="32M", watch_pressure=False), url)
    eventually(shared.is_online)
    return shared


def test_what_one_client_puts_another_gets(url: str) -> None:
    writer, reader = connect(url), connect(url)
    pixels = numpy.arange(12).astype(">i2").reshape(3, 4).T
    assert reader.get("study", "slice") is None
    writer.put("study", "slice", pixels, metadata=b"axial")
    reader.sync()

    view = reader.get("study", "slice")
    assert_same(view, pixels)
    assert view is not None and datacache.metadata_of(view) == b"axial"
    assert reader.items("study") == [("slice", "permanent")]
    assert (reader.stats().master_hits, writer.stats().puts, reader.stats().online) == (1, 1, True)

    writer.put("study", "slice", b"replaced")
    reader.sync()
    assert reader.get("study", "slice") == b"replaced"
    assert writer.remove("study", "slice")
    reader.sync()
    assert reader.get("study", "slice") is None


def test_one_client_loads_for_all(url: str) -> None:
    def fail() -> NoReturn:
        raise KeyError("no such slice")

    first, second, third = connect(url), connect(url), connect(url)
    with pytest.raises(KeyError, match="no such slice"):
        first.get_or_load("g", "i", fail)
    assert_same(first.get_or_load("g", "i", lambda: numpy.eye(2)), numpy.eye(2))
    assert_same(second.get_or_load("g", "i", fail), numpy.eye(2))

    third.prefetch("g", ["i"])
    eventually(lambda: third.cache.contains("g", "i"))


def test_a_put_based_on_an_old_version_fails(url: str) -> None:
    shared = connect(url)
    first = shared.put("g", "i", b"1", based_on=0)
    second = shared.put("g", "i", b"2", based_on=first)
    with raises_code("version_conflict"):
        shared.put("g", "i", b"3", based_on=first)
    assert shared.get_versioned("g", "i") == (memoryview(b"2"), second)


def test_while_the_master_is_away_reads_load_and_writes_fail(cache: datacache.DataCache) -> None:
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        shared = datacache.MasterLocal(cache, f"redis://127.0.0.1:{refusing.getsockname()[1]}")
        assert not shared.is_online() and shared.stats().offline_reason
        assert shared.get_or_load("g", "i", lambda: b"loaded") == b"loaded"
        with raises_code("offline"):
            shared.put("g", "i", b"")
        shared.close()


def test_it_closes_with_its_cache(tmp_path: Path, url: str) -> None:
    with datacache.DataCache(directory=tmp_path / "cache", memory_limit="256M") as cache:
        shared = datacache.MasterLocal(cache, url)
        eventually(shared.is_online)
        shared.put("study", "slice-17", numpy.eye(2))
        view = shared.get("study", "slice-17")

    assert_same(view, numpy.eye(2))
    with raises_code("closed"):
        shared.get("study", "slice-17")


def test_a_load_under_way_holds_up_neither_a_child_nor_the_exit(tmp_path: Path, url: str) -> None:
    result = run_script(tmp_path, """
        shared = datacache.MasterLocal(datacache.DataCache("cache"), sys.argv[1])
        while not shared.is_online():
            pass

        loading = threading.Event()
        endless = lambda: (loading.set(), threading.Event().wait())
        threading.Thread(target=shared.get_or_load, args=("g", "endless", endless), daemon=True).start()
        loading.wait()

        if os.fork() == 0:
            try:
                shared.get("g", "i")
            except datacache.ForkedError:
                sys.exit()
            sys.exit(1)
        assert os.wait()[1] == 0
        shared.put("g", "i", b"the connections still work")
    """, url)
    assert result.stderr == ""
