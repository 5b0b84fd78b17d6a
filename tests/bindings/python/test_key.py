"""Encryption."""

import os
import pickle
from pathlib import Path
from typing import Any

import pytest

import datacache
from support import raises_code

KEY = b"a key of exactly thirty-two byte"


def test_only_the_key_opens_the_directory(tmp_path: Path) -> None:
    with datacache.DataCache(tmp_path, key=KEY) as cache:
        cache.group("Doe^Jane")["Doe^Jane"] = {"name": "Doe^Jane"}
        assert "thirty-two" not in repr(cache) + repr(vars(cache))
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and b"Doe" in path.read_bytes()]

    for wrong in (None, os.urandom(32)):
        with raises_code("wrong_key"):
            datacache.DataCache(tmp_path, key=wrong)
    with datacache.DataCache(tmp_path, key=bytearray(KEY)) as cache:
        assert cache.group("Doe^Jane") == {"Doe^Jane": {"name": "Doe^Jane"}}


@pytest.mark.parametrize("key", [KEY[1:], b"", KEY.decode(), 32])
def test_a_bad_key_is_refused_and_not_shown(tmp_path: Path, key: Any) -> None:
    with pytest.raises((TypeError, ValueError), match="32") as caught:
        datacache.DataCache(tmp_path, key=key)
    assert "thirty-two" not in str(caught.value)


def test_a_key_is_pickled_only_if_that_is_asked_for(tmp_path: Path) -> None:
    with datacache.DataCache(tmp_path, shared=True, key=KEY) as cache:
        cache.group("g")[1] = "one"
        with pytest.raises(TypeError, match="pickle_key=True"):
            pickle.dumps(cache.group("g"))
    with datacache.DataCache(tmp_path, shared=True, key=KEY, pickle_key=True) as cache:
        assert pickle.loads(pickle.dumps(cache.group("g")))[1] == "one"
