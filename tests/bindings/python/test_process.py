"""Exit and fork(), each in an interpreter of its own."""

from pathlib import Path

import pytest

import datacache
from support import run_script


def assert_closed_cleanly(folder: Path, item: str) -> None:
    assert not list((folder / "cache").glob("v2/*@temp"))
    with datacache.DataCache(folder / "cache") as cache:
        assert cache.get("g", item) == b"kept"


@pytest.mark.parametrize("keeper", ["", "ctypes.pythonapi.Py_IncRef(ctypes.py_object(cache))"])
def test_a_cache_left_open_serves_atexit_functions_and_is_then_closed(tmp_path: Path, keeper: str) -> None:
    result = run_script(tmp_path, f"""
        import atexit, ctypes
        atexit.register(lambda: cache.put("g", "last", b"kept"))
        cache = datacache.DataCache("cache")
        cache.put("g", "scratch", numpy.eye(500), persistence="temporary")
        cache.flush()
        view = cache.get("g", "scratch", persistence="temporary")
        {keeper}
    """)
    assert result.stderr == ""
    assert_closed_cleanly(tmp_path, "last")


def test_a_write_that_fails_at_exit_is_not_lost_silently(tmp_path: Path) -> None:
    result = run_script(tmp_path, """
        import resource
        cache = datacache.DataCache("cache")
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 16, 1 << 16))
        cache.put("g", "i", numpy.eye(500))
    """)
    assert "closing a cache that was left open failed" in result.stderr


def test_daemon_threads_inside_the_cache_do_not_disturb_the_exit(tmp_path: Path) -> None:
    for _ in range(3):
        result = run_script(tmp_path, """
            import time
            cache = datacache.DataCache("cache", "16M")
            started = threading.Barrier(8)

            def spin():
                while True:
                    time.sleep(0.0001)

            def repeat(action):
                started.wait()
                while True:
                    action()

            for action in (
                lambda: cache.put("g", "churn", numpy.zeros(1000)),
                lambda: cache.get("g", "absent"),
                lambda: cache.get_or_load("g", "nothing", lambda: None),
                lambda: cache.get_or_load("g", "endless", spin),
                lambda: cache.get_or_load("g", "endless", spin),
                lambda: datacache.DataCache().put("g", "i", b"dropped at once"),
                cache.flush,
            ):
                threading.Thread(target=repeat, args=(action,), daemon=True).start()

            class Slow:
                def __del__(self, sleep=time.sleep):
                    sleep(0.05)  # Hands the GIL to the daemons during the shutdown.

            sys.modules["slow"] = Slow()
            started.wait()
            while cache.stats().loads < 20:
                time.sleep(0.001)
            cache.put("g", "last", b"kept")
        """)
        assert result.stderr == ""
        assert_closed_cleanly(tmp_path, "last")


def test_a_forked_child_gets_errors_but_keeps_its_views_and_can_open_its_own(tmp_path: Path) -> None:
    result = run_script(tmp_path, """
        cache = datacache.DataCache("cache")
        cache.put("g", "i", numpy.eye(300), metadata=b"eye")
        cache.flush()
        view, prefetch = cache.get("g", "i"), cache.prefetch("g", ["i"])
        if os.fork() == 0:
            for use in (
                lambda: cache.get("g", "i"),
                lambda: cache.put("g", "i", b""),
                lambda: cache.get_or_load("g", "new", bytes),
                cache.flush, cache.stats, cache.take_errors, prefetch.wait, prefetch.done,
            ):
                try:
                    use()
                except datacache.ForkedError as error:
                    print("fork()" in str(error))

            with datacache.DataCache("cache", read_only=True) as reader:
                print(view.trace(), datacache.metadata_of(view), reader.get("g", "i").trace())
            datacache.DataCache("own").put("g", "i", b"kept")
            sys.exit()
        assert os.wait()[1] == 0
    """)
    assert result.stdout.splitlines() == ["True"] * 8 + ["300.0 b'eye' 300.0"]
    with datacache.DataCache(tmp_path / "own") as own:
        assert own.get("g", "i") == b"kept"


def test_a_forked_childs_exit_leaves_the_parents_files_and_lock_alone(tmp_path: Path) -> None:
    result = run_script(tmp_path, """
        import pathlib

        def files():
            return {path: path.is_file() and path.read_bytes() for path in pathlib.Path("cache").rglob("*")}

        with datacache.DataCache("cache") as cache:
            cache.put("g", "scratch", b"temporary", persistence="temporary")
            cache.put("g", "i", b"kept")
            cache.flush()
            cache.wait_for_scan()
            cache.trim()
            before = files()
            if os.fork() == 0:
                sys.exit()  # Through the `with`, and the interpreter's whole shutdown.
            assert os.wait()[1] == 0

            assert files() == before
            assert cache.get("g", "scratch", persistence="temporary") == b"temporary"
            try:
                datacache.DataCache("cache")
            except datacache.Error as error:
                print(error.code)
    """)
    assert (result.stdout, result.stderr) == ("directory_in_use\n", "")
    assert_closed_cleanly(tmp_path, "i")


def test_a_child_forked_amid_other_threads_calls_exits(tmp_path: Path) -> None:
    run_script(tmp_path, """
        cache = datacache.DataCache("cache", "8M")
        stop = threading.Event()

        def churn():
            while not stop.is_set():
                cache.put("g", "churn", numpy.zeros(1000))

        worker = threading.Thread(target=churn)
        worker.start()
        for _ in range(10):
            cache.put("g", "i", b"pinned")
            view = cache.get("g", "i")
            cache.remove("g", "i")  # So that dropping the last view would take the cache's lock.
            if os.fork() == 0:
                del view, cache
                sys.exit()
            assert os.wait()[1] == 0
        stop.set()
    """)


def test_the_directory_can_be_reopened_while_a_forked_child_lives(tmp_path: Path) -> None:
    run_script(tmp_path, """
        import multiprocessing
        cache = datacache.DataCache("cache")
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert cache.get_or_load("g", "i", lambda: pool.apply(bytes, (2,))) == b"\\0\\0"
            cache.close()
            datacache.DataCache("cache").close()
    """)
