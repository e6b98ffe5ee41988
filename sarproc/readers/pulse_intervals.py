"""Lines and a PRF for a file that states the exact time of every pulse."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sarproc.base.errors import DataError
from sarproc.readers.repair import LONGEST_GAP_S, run_edges, unbroken_part

_UNEVEN = 0.01  # Chosen: of an interval. Pulses that stray further from an even grid are resampled.
_SAME_INTERVAL = 1e-4  # Chosen: relative; less than one tick of any radar's clock.
_LONG_STRETCH = 0.2  # Chosen: of the rows. A steady PRF that lasts so long is that of the even grid.
_LATEST_S = 1e10  # Chosen: from the epoch. So far, a time is still a date.


@dataclass(frozen=True, eq=False)
class Pulses:
    lines: np.ndarray  # of each row
    start: float  # the time of line 0
    prf: float
    uneven_times: np.ndarray | None = None  # of each row, from `start`; None if they lie on the PRF's grid


def timed_pulses(times: np.ndarray, span: tuple[int, int], source: Path) -> Pulses:
    """Of the rows within `span`, from each row's time in seconds."""
    if not np.all(np.abs(times) < _LATEST_S):
        raise DataError(f"{source}: a pulse's time is missing, or is no time")
    rows = slice(min(span[0], len(times) - 2), max(span[1], min(span[0], len(times) - 2) + 2))
    usual = float(np.median(np.diff(times[rows])))
    if not usual > 1 / _LATEST_S:
        raise DataError(f"{source}: the pulses' times do not rise")
    intervals = np.diff(times, prepend=times[0] - usual)
    jumps = (intervals < usual / 2) | (intervals > LONGEST_GAP_S)
    unbroken_part(jumps, span, source, "the clock jumps")
    steps = np.where(jumps, 1, np.rint(intervals / usual)).astype(np.int64)
    lines = np.cumsum(steps) - 1

    # A cut of an even file has the whole file's grid.
    for fitted in (slice(None), rows):
        pri, offset = np.polyfit(lines[fitted], times[fitted] - times[0], 1)
        if np.abs(times[fitted] - times[0] - offset - pri * lines[fitted]).max() < _UNEVEN * usual:
            return Pulses(lines, float(times[0] + offset), float(1 / pri))
    return Pulses(lines, float(times[0]), 1 / _grid_interval(times[rows], lines[rows]), times - times[0])


def _grid_interval(times: np.ndarray, lines: np.ndarray) -> float:
    """That of the longest steady stretch, whose pulses then need no interpolation; or else the mean one."""
    intervals = np.diff(times) / np.diff(lines)
    changes = np.abs(np.diff(intervals, prepend=intervals[0])) > _SAME_INTERVAL * intervals
    first, last = max(itertools.pairwise(run_edges(np.cumsum(changes))), key=lambda run: run[1] - run[0])
    steady = slice(first, last + 1) if last - first > _LONG_STRETCH * len(times) else slice(None)
    return float(np.polyfit(lines[steady], times[steady] - times[0], 1)[0])
