"""ReadThrough, against a server in this process, which could not answer if a read kept the GIL."""

import hashlib
import http.server
import threading
from pathlib import Path
from typing import Iterator

import pytest

import datacache
from support import raises_code, run_script


class Server(http.server.ThreadingHTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self.files = {"/a": b"first", "/b": b"second"}
        self.requests: list[Handler] = []
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()

    def stop(self) -> None:
        self.shutdown()
        self.server_close()


class Handler(http.server.BaseHTTPRequestHandler):
    server: Server

    def reply(self, status: int, body: bytes = b"") -> None:
        self.server.requests.append(self)
        self.send_response(status)
        self.send_header("Content-Type", "text/plain")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self) -> None:
        if self.path in self.server.files:
            self.reply(200, self.server.files[self.path])
        else:
            self.reply(403 if self.path == "/secret" else 404)

    def do_PUT(self) -> None:
        self.server.files[self.path] = self.rfile.read(int(self.headers["Content-Length"]))
        self.reply(201)

    def do_DELETE(self) -> None:
        self.reply(404 if self.server.files.pop(self.path, None) is None else 200)


@pytest.fixture
def server() -> Iterator[Server]:
    started = Server()
    yield started
    started.stop()


def test_an_item_is_fetched_once_while_it_is_fresh(cache: datacache.DataCache, server: Server) -> None:
    through = datacache.ReadThrough(cache, server.url, expiry="1h", token="abc", headers={"X-Site": "north"})
    fetched = through.fetch("a")
    assert fetched and fetched.downloaded and (fetched.data, fetched.content_type) == (b"first", "text/plain")

    server.files["/a"] = b"changed"
    assert through.get("a") == through.get(server.url + "a") == b"first"
    (request,) = server.requests
    assert (request.headers["Authorization"], request.headers["X-Site"]) == ("Bearer abc", "north")
    assert through.get("a", refresh=True) == b"changed"


def test_absence_is_none_and_a_refusal_is_an_error(cache: datacache.DataCache, server: Server) -> None:
    through = datacache.ReadThrough(cache, server.url, max_item_bytes=5)
    assert through.get("absent") is None and not through.fetch("absent")
    with raises_code("permission_denied"):
        through.get("secret")
    with raises_code("too_large"):
        through.get("b")


def test_an_expired_item_is_served_stale_while_offline(cache: datacache.DataCache, server: Server) -> None:
    through = datacache.ReadThrough(cache, server.url, expiry=0)
    assert through.get("a") == b"first" and through.is_online()
    server.stop()

    fetched = through.fetch("a")
    assert fetched.data == b"first" and fetched.stale and fetched.offline
    assert through.get("b") is None and not through.is_online()


def test_an_asset_is_checked_and_saved(cache: datacache.DataCache, server: Server, tmp_path: Path) -> None:
    through = datacache.ReadThrough(cache, modules={"fonts": [server.url + "missing/", server.url]})
    checksum = hashlib.sha256(b"first").hexdigest()
    assert through.save("wlm://fonts/a", tmp_path / "saved", checksum=checksum)
    assert (tmp_path / "saved").read_bytes() == b"first"
    with raises_code("damaged"):
        through.get(server.url + "b", checksum=checksum)


def test_writes_go_to_the_server(cache: datacache.DataCache, server: Server) -> None:
    through = datacache.ReadThrough(cache, server.url)
    through.put("new", bytearray(b"body"))
    assert server.files["/new"] == through.get("new") == b"body"
    assert through.remove("new") and "/new" not in server.files
    assert through.get("new") is None


def test_prefetch_downloads_in_the_background(cache: datacache.DataCache, server: Server) -> None:
    through = datacache.ReadThrough(cache, server.url)
    result = through.prefetch(["a", "b", "absent", "secret"]).wait()
    assert (result.read, result.missing, result.failed) == (2, 1, 1)
    assert [error.code for error in cache.take_errors()] == ["permission_denied"]
    assert through.query("") == [server.url + "a", server.url + "b"]


def test_it_keeps_its_cache_alive_and_closes_with_it(cache: datacache.DataCache, server: Server) -> None:
    assert datacache.ReadThrough(datacache.DataCache(), server.url).get("a") == b"first"

    with datacache.ReadThrough(cache, server.url) as through:
        through.get("a")
    through = datacache.ReadThrough(cache, server.url)
    assert not through.fetch("a").downloaded

    cache.close()
    with raises_code("closed"):
        through.get("a")


def test_requests_under_way_hold_up_neither_a_child_nor_the_exit(tmp_path: Path) -> None:
    result = run_script(tmp_path, """
        import socket
        silent = socket.create_server(("127.0.0.1", 0))
        url = "http://127.0.0.1:%d/" % silent.getsockname()[1]
        through = datacache.ReadThrough(datacache.DataCache("cache"), url, stall_timeout="never")
        through.prefetch(["a"])
        threading.Thread(target=through.get, args=("b",), daemon=True).start()
        connections = [silent.accept()[0].detach() for _ in range(2)]

        if os.fork() == 0:
            try:
                through.get("a")
            except datacache.ForkedError:
                sys.exit()
            sys.exit(1)
        assert os.wait()[1] == 0
    """)
    assert result.stderr == ""
