"""Small tables that users write: attitude records, targets, control points and attenuation."""

from datetime import datetime
from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.datatypes.terrain import Points
from sarproc.geometry.frames import Attitude
from sarproc.text.tables import read_grid, read_table

_ANGLES = ("roll_deg", "pitch_deg", "yaw_deg")
_PLACE = ("longitude_deg", "latitude_deg", "height_m")
_LARGEST_ANGLES_DEG = (30, 10, 10)  # Derived: the bounds of the config's angles.
_LARGEST_PLACE = (360, 90, 20_000)  # Chosen: degrees and metres.
_SPARE_S = 0.01  # Chosen: a record may fall short of a scene by the rounding of its times.
_MOST_ATTENUATION_DB = 100  # Chosen: more is not in dB.


def read_attitude(path: Path, epoch: datetime, start: float, stop: float) -> Attitude:
    """A record that covers `start` to `stop` seconds after `epoch`."""
    table = read_table(path, ("time", *_ANGLES))
    own_epoch, seconds = table.times("time")
    seconds = seconds + (own_epoch - epoch).total_seconds()
    angles = table.numbers(*_ANGLES)
    _, first, which = np.unique(seconds, return_index=True, return_inverse=True)
    table.refuse((np.abs(angles) > _LARGEST_ANGLES_DEG).any(1), "roll may reach 30°, and pitch and yaw 10°")
    table.refuse((angles != angles[first][which]).any(1), "an earlier row gives other angles for the same time")
    if seconds.min() > start + _SPARE_S or seconds.max() < stop - _SPARE_S:
        held = times.interval(epoch, seconds.min(), seconds.max())
        needed = times.interval(epoch, start, stop)
        raise DataError(f"{path}: the attitude record covers {held}, but the scene needs {needed}")
    return Attitude(seconds[first], np.radians(angles[first]))


def read_points(path: Path) -> Points:
    """Targets, or control points, which may add `line` and `sample`."""
    table = read_table(path, _PLACE, ("name", "line", "sample"))
    place = table.numbers(*_PLACE)
    pixel = np.full((len(place), 2), np.nan)
    if "line" in table.columns or "sample" in table.columns:
        if not {"line", "sample"} <= table.columns.keys():
            raise DataError(f"{path}: line and sample go together, but there is a column for only one")
        numbers = table.numbers(*_PLACE, "line", "sample", blank_is_nan=True)
        place, pixel = np.hsplit(numbers, [len(_PLACE)])
    table.refuse(np.isnan(pixel).sum(1) == 1, "give both line and sample, or neither")
    table.refuse(
        (np.abs(place) > _LARGEST_PLACE).any(1),
        "longitude, latitude and height must be degrees and metres on the Earth",
    )
    names = table.columns.get("name", [""] * len(place))
    return Points([name or f"point {i + 1}" for i, name in enumerate(names)], place, pixel)


def read_attenuation(path: Path, rows: int) -> np.ndarray:
    """dB for each row of a raw file."""
    decibels = read_grid(path, 1)[:, 0]
    if len(decibels) != rows or np.abs(decibels).max() > _MOST_ATTENUATION_DB:
        raise DataError(f"{path}: needs {rows} values within ±100 dB, one for each row; it has {len(decibels)}")
    return decibels
