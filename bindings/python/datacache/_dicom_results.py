"""What datacache.dicom tells of frames. _native gives the fields of each record in the order they have here.

Lengths are in millimetres. Positions are the patient's: x runs to the left, y to the back, and z to the head.
What a file does not state is None, or an empty str.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class FrameGeometry:
    """What a frame's values are, and where it lies."""

    shape: tuple[int, ...]
    dtype: numpy.dtype[Any]
    bits_stored: int
    photometric: Literal["monochrome1", "monochrome2", "palette", "rgb", "ybr_full", "ybr_partial", "other"]
    rescale: tuple[float, float] | None  # The slope and the intercept.
    window: tuple[float, float] | None  # The centre and the width.
    pixel_spacing: tuple[float, float] | None  # Between rows, and between columns.
    position: Vector | None  # Of the centre of the first pixel.
    orientation: tuple[Vector, Vector] | None  # Along a row, and down a column.
    thickness: float | None


@dataclass(frozen=True)
class FrameInfo:
    """What a frame belongs to, and what tells it from others in the same place."""

    study_uid: str
    series_uid: str
    instance_uid: str
    sop_class_uid: str
    frame_of_reference_uid: str
    modality: str
    series_number: int | None
    instance_number: int | None
    study_description: str
    series_description: str
    study_date: str
    study_time: str
    image_type: str
    temporal_position: int | None
    trigger_time_ms: float | None
    echo_time_ms: float | None


class StackInfo(NamedTuple):
    is_spatial: bool  # Parallel slices in order along their normal, rather than frames in order of time.
    time_point: int
    echo: int


@dataclass(frozen=True)
class VolumeGeometry:
    """Where a volume lies. Its axes are the slice, the row and the column. Nothing is resampled."""

    spacing: Vector
    directions: tuple[Vector, Vector, Vector]  # The unit vector in which each index grows.
    slice_positions: tuple[Vector, ...]
    warnings: tuple[str, ...]  # Each way in which it is not a regular, measured grid.


class Failure(NamedTuple):
    """A file or an instance that is damaged, unsupported or unreadable."""

    source: str
    code: str
    cause: str


class CursorProgress(NamedTuple):
    stored: int
    failed: int
    total: int
