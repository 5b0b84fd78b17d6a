"""A shared cache in worker processes."""

import contextlib
import os
import pickle
import signal
import socket
import subprocess
import sys
import textwrap
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Iterator

import numpy
import pytest

import datacache
from made_up_dicom import write_series
from support import PATIENCE, assert_same, interrupt, raises_code, run_script

START_METHODS = ["fork", "forkserver", "spawn"]


def run_program(folder: Path, source: str, *arguments: str) -> list[str]:
    """As run_script, but from a file, which a spawned worker imports. Returns the words that it prints."""
    head = "import multiprocessing, os, random, sys, numpy, datacache\n"
    (folder / "program.py").write_text(head + textwrap.dedent(source))
    result = subprocess.run(
        [sys.executable, "-W", "ignore::DeprecationWarning", "program.py", *arguments],
        cwd=folder, capture_output=True, text=True, timeout=4 * PATIENCE,
    )
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout.split()


@pytest.mark.parametrize("method", START_METHODS)
def test_four_workers_over_four_epochs_load_each_item_once(tmp_path: Path, method: str) -> None:
    loaded = run_program(tmp_path, """
        @datacache.DataCache("cache", "8M", shared=True).memoize()
        def label(index):
            os.write(1, f"label-{index} ".encode())
            return index % 3

        def prepare(index):
            os.write(1, f"image-{index} ".encode())
            return {"image": numpy.full((256, 256), index), "label": label(index)}

        def work(samples, seed):
            for index in random.Random(seed).sample(range(24), 24):
                sample = samples.get_or_load(index, lambda: prepare(index))
                assert (sample["image"] == index).all() and sample["label"] == label(index) == index % 3

        if __name__ == "__main__":
            context = multiprocessing.get_context(sys.argv[1])
            samples = datacache.DataCache("cache", "8M", shared=True).group("samples")
            for epoch in range(4):
                workers = [context.Process(target=work, args=(samples, 4 * epoch + n)) for n in range(4)]
                for worker in workers:
                    worker.start()
                for worker in workers:
                    worker.join()
                    assert worker.exitcode == 0
            assert label(5) == 2
    """, method)
    assert sorted(loaded) == sorted(f"{kind}-{index}" for kind in ("image", "label") for index in range(24))


@pytest.mark.parametrize("method", START_METHODS)
def test_a_worker_finds_earlier_writes_and_keeps_its_own(tmp_path: Path, method: str) -> None:
    run_program(tmp_path, """
        def work(cache):
            os.chdir("/")
            assert cache.get("g", "early") == b"the parent's"
            global own
            own = datacache.DataCache(os.path.join(os.path.dirname(__file__), "own"))
            for number in range(50):
                cache.put("g", str(number), numpy.full(1000, number))
                own.put("g", str(number), numpy.full(1000, number))

        if __name__ == "__main__":
            cache = datacache.DataCache("cache", shared=True)
            cache.put("g", "early", b"the parent's")
            worker = multiprocessing.get_context(sys.argv[1]).Process(target=work, args=(cache,))
            worker.start()
            worker.join()
            assert worker.exitcode == 0
            assert len(cache.items("g")) == 51 and len(datacache.DataCache("own").items("g")) == 50
    """, method)


@pytest.mark.skipif(not hasattr(datacache._native, "open_dicom_files"), reason="needs datacache::dicom")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_what_a_cache_gives_out_follows_it_to_a_worker(tmp_path: Path, method: str) -> None:
    write_series(tmp_path / "series")
    printed = run_program(tmp_path, """
        def work(mask, series, volume):
            mask[1] = series[2][0, :4] + volume[4, 0, :4]

        if __name__ == "__main__":
            cache = datacache.DataCache("cache", shared=True)
            (series,) = datacache.dicom.open_series("series", cache)
            given = cache.create_chunked("g", "mask", (2, 4), int), series, series.volume()
            worker = multiprocessing.get_context(sys.argv[1]).Process(target=work, args=given)
            worker.start()
            worker.join()
            print(*given[0][1])
    """, method)
    assert printed == ["288", "290", "292", "294"]


def test_a_forked_child_has_a_cache_of_its_own(tmp_path: Path) -> None:
    run_script(tmp_path, """
        with datacache.DataCache("cache", "16M", shared=True) as cache:
            cache.set_memory_limit("8M")
            cache.put("g", "scratch", b"the parent's", persistence="temporary")
            if os.fork() == 0:
                assert cache.stats().memory_limit == 8 << 20
                assert cache.get("g", "scratch", persistence="temporary") is None
                cache.put("g", "i", b"the child's")
                sys.exit()
            assert os.wait()[1] == 0
            assert cache.get("g", "i") == b"the child's"
            assert cache.get("g", "scratch", persistence="temporary") == b"the parent's"
    """)


def test_a_pickle_is_another_cache_on_the_same_directory(tmp_path: Path) -> None:
    with datacache.DataCache(tmp_path, "16M", shared=True) as cache:
        chunked = pickle.dumps(cache.put_chunked("g", "volume", numpy.eye(3)))
        cache.put("g", "i", numpy.eye(2))
        with pickle.loads(pickle.dumps(cache)) as other:
            assert_same(other.get("g", "i"), numpy.eye(2))
            assert other.stats().memory_limit == 16 << 20

        cache.put_chunked("g", "volume", numpy.eye(4))
        with raises_code("version_conflict"):
            pickle.loads(chunked)[0]


def test_a_wait_for_another_sharers_load_can_be_interrupted(tmp_path: Path) -> None:
    def load() -> bytes:
        interrupt(lambda: second.get_or_load("g", "i", bytes))
        return b"loaded"

    with datacache.DataCache(tmp_path, shared=True, shared_timeout="1h") as first:
        with pickle.loads(pickle.dumps(first)) as second:
            assert first.get_or_load("g", "i", load) == second.get_or_load("g", "i", bytes) == b"loaded"


@contextlib.contextmanager
def gunicorn(folder: Path, *arguments: str) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = [sys.executable, "-m", "gunicorn", "-w4", f"--bind=fd://{listener.fileno()}", *arguments]
        with subprocess.Popen(command, cwd=folder, pass_fds=[listener.fileno()]) as server:
            try:
                yield f"http://127.0.0.1:{listener.getsockname()[1]}"
            finally:
                server.send_signal(signal.SIGTERM)


@pytest.mark.parametrize("flags", [[], ["--preload"]])
def test_gunicorns_workers_share_a_modules_cache(tmp_path: Path, flags: list[str]) -> None:
    pytest.importorskip("gunicorn")
    (tmp_path / "web.py").write_text(textwrap.dedent("""
        import os, datacache
        cache = datacache.DataCache("cache", "8M", shared=True)

        @cache.memoize()
        def render(path):
            os.mkdir("rendered" + path)  # A second call would fail.
            return path.encode()

        def application(request, respond):
            respond("200 OK", [])
            return [render(request["PATH_INFO"])]
    """))
    (tmp_path / "rendered").mkdir()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    paths = [f"/{number // 8}" for number in range(80)]

    with gunicorn(tmp_path, *flags, "web") as url, ThreadPoolExecutor(8) as pool:
        bodies = list(pool.map(lambda path: direct.open(url + path, timeout=PATIENCE).read().decode(), paths))
    assert bodies == paths and len(os.listdir(tmp_path / "rendered")) == 10
