"""datacache.dicom, on files and on a real Orthanc."""

import contextlib
import csv
import json
import os
import select
import socket
import subprocess
import urllib.request
import zlib
from pathlib import Path
from typing import Iterator

import numpy
import pytest

import datacache
from datacache.dicom import Series, open_series
from made_up_dicom import LOCALIZER, STUDY, VOLUME, write_series, write_slice
from support import PATIENCE, assert_same, eventually, raises_code


@contextlib.contextmanager
def orthanc_with(files: Path) -> Iterator[str]:
    """The URL of the study."""
    if "DATACACHE_LOOPBACK_ONLY" not in os.environ:
        pytest.skip("needs datacache::remote")

    with socket.socket() as reserved:
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        (files.parent / "orthanc.json").write_text(json.dumps({
            "Plugins": ["/usr/share/orthanc/plugins/libOrthancDicomWeb.so"], "HttpPort": port,
            "DicomServerEnabled": False, "RemoteAccessAllowed": False, "SyncStorageArea": False,
            "StorageDirectory": "storage", "IndexDirectory": "storage", "TemporaryDirectory": ".",
        }))
        preload = os.environ["DATACACHE_LOOPBACK_ONLY"]
        environment = {"PATH": os.environ["PATH"] + ":/usr/sbin", "LD_PRELOAD": preload}

        def is_listening() -> bool:
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        with subprocess.Popen(["Orthanc", "orthanc.json"], cwd=files.parent, env=environment) as server:
            try:
                eventually(is_listening)
                direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                for file in files.iterdir():
                    direct.open(f"http://127.0.0.1:{port}/instances", file.read_bytes(), PATIENCE).close()
                yield f"http://127.0.0.1:{port}/dicom-web/studies/{STUDY}"
            finally:
                server.kill()


@pytest.fixture(scope="module", params=["files", "dicomweb"])
def source(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    files = write_series(tmp_path_factory.mktemp("dicom") / "series")
    with orthanc_with(files) if request.param == "dicomweb" else contextlib.nullcontext(str(files)) as where:
        yield where


@pytest.fixture
def series(source: str, cache: datacache.DataCache) -> Series:
    (only,) = open_series(source, cache)
    return only


def test_frames_come_in_order_and_in_shape(series: Series) -> None:
    assert len(series) == 6 and [len(stack) for stack in series.stacks] == [5, 1]
    assert series.stack_info.is_spatial and "CT" in repr(series)
    for frame, expected in zip(series, [*VOLUME, LOCALIZER]):
        assert_same(frame, expected)
    assert_same(numpy.stack(series[:5:2]), VOLUME[::2])

    series.get(-1, copy=True)[:] = 0
    assert series[-1].all() and not series[-1].flags.writeable
    with pytest.raises(IndexError):
        series[6]


def test_geometry_attributes_and_modality_values(series: Series) -> None:
    geometry = series.geometry(2)
    assert (geometry.shape, geometry.dtype, geometry.photometric) == ((6, 8), numpy.int16, "monochrome2")
    assert (geometry.rescale, geometry.window, geometry.pixel_spacing) == ((2, -1024), None, (0.5, 0.75))
    assert (geometry.position, geometry.orientation) == ((-10, -20, 5), ((1, 0, 0), (0, 1, 0)))
    info = series.info()
    assert (info.study_uid, info.modality, info.echo_time_ms) == (STUDY, "CT", None)

    assert_same(series.modality_values(2), VOLUME[2] * 2.0 - 1024)
    assert (series.attribute(0x0010_0020), series.attribute(0x0028_0030)) == (["made-up"], [0.5, 0.75])
    assert series.attribute(0x0008_1032) == [{0x0008_0100: ["CHEST"]}]
    assert series.attribute(0x0010_0030) is None


def test_a_volume_is_the_main_stack(series: Series, source: str) -> None:
    volume = series.volume()
    assert (volume.shape, volume.dtype) == (VOLUME.shape, VOLUME.dtype)
    for index in (..., numpy.s_[:, :, 3], numpy.s_[::-2, ::-1, 5:0:-2], numpy.s_[[4, 0], 1]):
        assert_same(volume[index], VOLUME[index])  # type: ignore[call-overload]
    if os.path.isdir(source):
        assert volume.geometry is not None
        assert (volume.geometry.spacing, volume.geometry.warnings) == ((2.5, 0.5, 0.75), ())


def test_a_cursor_tells_an_event_loop_of_its_frames(series: Series, cache: datacache.DataCache) -> None:
    cursor = series.cursor(fills_disk=True)
    for index, expected in ((1, VOLUME[1]), (5, LOCALIZER)):
        cursor.seek(index)
        while index not in cursor.take_ready():
            assert select.select([cursor], [], [], PATIENCE)[0]
        assert_same(cursor.try_get(index), expected)
        assert (cursor.position, cursor.failure(index)) == (index, None)
    eventually(lambda: cursor.progress() == (6, 0, 6))

    cache.close()
    with raises_code("closed"):
        cursor.seek(0)


def test_a_cached_series_is_read_while_its_server_is_away(cache: datacache.DataCache, tmp_path: Path) -> None:
    with orthanc_with(write_series(tmp_path / "series")) as url:
        assert open_series(url + "9", cache) == []
        assert_same(open_series(url, cache)[0][0], VOLUME[0])

    (series,) = open_series(url, cache)
    assert_same(series[0], VOLUME[0])
    with raises_code("offline"):
        series[1]
    with raises_code("offline"):
        open_series(url + "8", cache)


def test_a_bad_file_fails_alone_and_is_named(cache: datacache.DataCache, tmp_path: Path) -> None:
    files = write_series(tmp_path / "series")
    (files / "notes.txt").write_text("not an image")
    catalog = open_series([files, tmp_path / "absent"], cache)
    assert (len(catalog[0]), catalog.skipped) == (6, 1)
    assert [failure.source for failure in catalog.failures] == [str(tmp_path / "absent")]

    write_slice(files / "9.dcm", 0, LOCALIZER)
    with raises_code("version_conflict", match="9.dcm"):
        catalog[0][0]


@pytest.mark.skipif("DATACACHE_TEST_DATA" not in os.environ, reason="DATACACHE_TEST_DATA is not set")
def test_public_files_decode_as_pydicom_decodes_them(cache: datacache.DataCache) -> None:
    data = Path(os.environ["DATACACHE_TEST_DATA"], "dicom")
    with open(data / "variety.tsv") as table:
        rows = [row for row in csv.DictReader(table, delimiter="\t") if row["crc_sum"].isdigit()]

    small = [row for row in rows if 0 < int(row["frames"]) * int(row["rows"]) * int(row["columns"]) < 200_000]
    assert {row["samples"] for row in small} == {"1", "3"}
    for row in small:
        (series,) = open_series(data / row["file"], cache)
        shape = tuple(int(row[name]) for name in ("rows", "columns", "samples"))
        assert series[0].shape == (shape if shape[2] > 1 else shape[:2])
        assert sum(zlib.crc32(frame.data) for frame in series) % 2**32 == int(row["crc_sum"]), row["file"]
