from pathlib import Path
from typing import Iterator

import pytest

import datacache

pytest.register_assert_rewrite("support")


@pytest.fixture
def cache(tmp_path: Path) -> Iterator[datacache.DataCache]:
    with datacache.DataCache(tmp_path / "cache", "32M", watch_pressure=False, allocation_timeout=0) as opened:
        yield opened
