"""Small tables that go with a raw file: its attitude record and its receiver's attenuation."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.config.models import LARGEST_ANGLES_DEG
from sarproc.geometry import Attitude
from sarproc.text import grids
from sarproc.text.decoding import read_text
from sarproc.text.grids import read_grid
from sarproc.text.tables import Columns, read_table

_ANGLES = ("roll_deg", "pitch_deg", "yaw_deg")
_SPARE_S = 0.01  # A record may fall short of a scene by the rounding of its times.
_MOST_ATTENUATION_DB = 100  # A larger number is not in dB.
_ROW_AND_MORE = re.compile(r'(?i)"?(row|line|index|pulse|n)"? ?[,;\t]')  # A row of titles begins like this.
_LEAST_COUNT = 4  # This many rows whose whole dB rise by one each are a count, and no attenuation.


def read_attitude(path: Path, epoch: datetime, start: float, stop: float) -> tuple[Attitude, tuple[str, ...]]:
    """Read a record that covers `start` to `stop` seconds after `epoch`, with notes on how it was read."""
    table = read_table(path, Columns(("time", *_ANGLES)))
    own_epoch, seconds = table.times("time")
    seconds = seconds + (own_epoch - epoch).total_seconds()
    angles = table.numbers(*_ANGLES)
    _, first, which = np.unique(seconds, return_index=True, return_inverse=True)
    table.refuse((np.abs(angles) > LARGEST_ANGLES_DEG).any(1), "roll may reach 30°, and pitch and yaw 10°")
    table.refuse((angles != angles[first][which]).any(1), "an earlier row gives other angles for the same time")
    if seconds.min() > start + _SPARE_S or seconds.max() < stop - _SPARE_S:
        held = times.interval(epoch, seconds.min(), seconds.max())
        needed = times.interval(epoch, start, stop)
        raise DataError(f"{path}: the attitude record covers {held}, but the scene needs {needed}")
    return Attitude(seconds[first], np.radians(angles[first])), table.notes


def read_attenuation(path: Path, rows: int) -> np.ndarray:
    """Read the dB of each row of a raw file, which stand alone or beside the row's number."""
    decibels = _beside_row_numbers(path)
    if decibels is None:
        decibels = read_grid(path, 1)[:, 0]
        rises_by_one = np.diff(np.floor(decibels)) == 1
        if len(decibels) >= _LEAST_COUNT and rises_by_one.mean() > 0.5:
            raise _two_columns(path)
    if len(decibels) != rows or np.abs(decibels).max() > _MOST_ATTENUATION_DB:
        raise DataError(f"{path}: needs {rows} values within ±100 dB, one for each row; it has {len(decibels)}")
    return decibels


def _beside_row_numbers(path: Path) -> np.ndarray | None:
    """Read two columns, or return None. `1,2` could be 1.2 dB, so a count or a title must show two."""
    lines = [line for _, line in grids.numbered_lines(read_text(path)) if not grids.is_comment(line)]
    has_titles = bool(lines and _ROW_AND_MORE.match(lines[0]))
    try:
        grid = read_grid(path, 2)
    except DataError:
        if has_titles:
            raise
        return None
    for counter, decibels in (grid.T, grid.T[::-1]):
        if len(counter) > 1 and counter[0] in (0, 1) and np.all(np.diff(counter) == 1):
            return decibels
    if has_titles or "," not in lines[-1]:
        raise _two_columns(path)
    return None


def _two_columns(path: Path) -> DataError:
    return DataError(f"{path}: has two columns, so one must count every row of the raw file, from 0 or 1")
