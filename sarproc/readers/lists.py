"""Small tables that users write: attitude records, targets, control points and attenuation."""

from datetime import datetime
from pathlib import Path

import numpy as np

from sarproc import times
from sarproc.errors import DataError
from sarproc.geometry.frames import Attitude
from sarproc.image import Points
from sarproc.text.tables import read_grid, read_table

_ANGLES = ("roll_deg", "pitch_deg", "yaw_deg")
_PLACE = ("longitude_deg", "latitude_deg", "height_m")


def read_attitude(path: Path, epoch: datetime, start: float, stop: float) -> Attitude:
    """A record that covers `start` to `stop` seconds after `epoch`."""
    table = read_table(path, ("time", *_ANGLES))
    own_epoch, seconds = table.times("time")
    seconds, angles = seconds + (own_epoch - epoch).total_seconds(), table.numbers(*_ANGLES)
    _, first, which = np.unique(seconds, return_index=True, return_inverse=True)
    table.refuse((np.abs(angles) > [30, 10, 10]).any(1), "roll may reach 30°, and pitch and yaw 10°")
    table.refuse((angles != angles[first][which]).any(1), "an earlier row gives other angles for the same time")
    if seconds.min() > start + 0.01 or seconds.max() < stop - 0.01:
        held, needed = (
            " to ".join(times.iso(epoch, t) for t in span) for span in ((seconds.min(), seconds.max()), (start, stop))
        )
        raise DataError(f"{path}: the attitude record covers {held}, but the scene needs {needed}")
    return Attitude(seconds[first], np.radians(angles[first]))


def read_points(path: Path) -> Points:
    """Targets, or control points, which may add `line` and `sample`."""
    table = read_table(path, _PLACE, ("name", "line", "sample"))
    place, pixel = table.numbers(*_PLACE), np.full((len(table.lines), 2), np.nan)
    if "line" in table.columns or "sample" in table.columns:
        if not {"line", "sample"} <= table.columns.keys():
            raise DataError(f"{path}: line and sample go together, but there is a column for only one")
        numbers = table.numbers(*_PLACE, "line", "sample", blank_is_nan=True)
        place, pixel = numbers[:, :3], numbers[:, 3:]
    table.refuse(np.isnan(pixel).sum(1) == 1, "give both line and sample, or neither")
    table.refuse(
        (np.abs(place) > [360, 90, 20_000]).any(1),
        "longitude, latitude and height must be degrees and metres on the Earth",
    )
    names = table.columns.get("name", [""] * len(place))
    return Points([name or f"point {i + 1}" for i, name in enumerate(names)], place, pixel)


def read_attenuation(path: Path, rows: int) -> np.ndarray:
    """dB for each row of a raw file."""
    decibels = read_grid(path, 1)[:, 0]
    if len(decibels) != rows or np.abs(decibels).max() > 100:
        raise DataError(f"{path}: needs {rows} values within ±100 dB, one for each row; it has {len(decibels)}")
    return decibels
