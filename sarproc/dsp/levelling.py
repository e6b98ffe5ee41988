"""Levelling the swath from the image itself, where the antenna's pattern or the receiver's gain is not known.

Those change smoothly with range, and alike at all times. A coast or a town is a step. So the brightness is followed
from cell to cell across the swath, and only what is no step is added up.
"""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarproc.base.numbers import MAD_TO_SIGMA, TINY, ceil_div
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Looks

_STRETCHES = 32  # The swath is crossed so many times.
_STRETCH_LINES = 32
_CELL_SAMPLES = 64  # The speckle of such a cell and stretch is 0.15 dB.
_LEAST_CELLS = 6
_WHOLE = 0.9  # A cell needs data in this share.
_DARK_DB = 6  # Ground that is so much darker than the brighter at its range may be mostly noise, which has no pattern.
_NEIGHBOURS = 3  # The usual change is a median over so many cells to either side.
_STEP_SIGMAS = 4  # A change that is further from that is a step.
_UNRELATED_LINES = 400  # Ground this far apart, over a kilometre, varies independently.
_BEND_DB = 0.04  # Fitted: a gain of 9 dB with a kink is followed, if its slope may change so much from cell to cell.


def stretches(looks: Looks) -> tuple[range, int]:
    """Return the first rows of those that are looked at, and how many each has."""
    rows = min(max(round(_STRETCH_LINES / looks.line_step), 1), looks.shape[0])
    return range(0, looks.shape[0] - rows + 1, max(ceil_div(looks.shape[0], _STRETCHES), rows)), rows


def levelling_gains(
    looks: Looks, context: Context, correct: Callable[[int, np.ndarray], None] | None = None
) -> np.ndarray:
    """Return a gain of power for each column. `correct(first_row, power)` first takes out what is known, in place."""
    first_rows, rows = stretches(looks)
    width = max(round(_CELL_SAMPLES / looks.sample_step), 1)
    cells = looks.shape[1] // width
    if cells < _LEAST_CELLS:
        return np.ones(looks.shape[1], np.float32)

    def decibels_of(first: int) -> np.ndarray:
        power = np.zeros((rows, looks.shape[1]), np.float32)
        looks.fill(first, power)
        if correct:
            correct(first, power)
        by_cell = power[:, : cells * width].reshape(rows, cells, width)
        counts = np.count_nonzero(by_cell > 0, (0, 2))
        means = np.fmax(by_cell, 0).sum((0, 2)) / np.maximum(counts, 1)
        return np.where(counts > _WHOLE * rows * width, 10 * np.log10(means + TINY), np.nan)

    decibels = np.array(context.map(decibels_of, first_rows))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Cells without data give NaN.
        profile = _smooth_profile(decibels, looks.image.shape[0] / _UNRELATED_LINES)
    extended = np.pad(profile - np.median(profile), 2, "reflect", reflect_type="odd")
    at_columns = np.interp((np.arange(looks.shape[1]) + 0.5) / width + 1.5, np.arange(len(extended)), extended)
    return (10 ** (-at_columns / 10)).astype(np.float32)


def _smooth_profile(decibels: np.ndarray, unrelated_stretches: float) -> np.ndarray:
    """Return the dB of each cell, from those of (stretches, cells)."""
    changes = np.diff(np.where(decibels > np.nanquantile(decibels, 0.75, axis=0) - _DARK_DB, decibels, np.nan))
    if not np.isfinite(changes).any():
        return np.zeros(decibels.shape[1])
    padded = np.pad(changes, ((0, 0), (_NEIGHBOURS, _NEIGHBOURS)), constant_values=np.nan)
    usual = np.nanmedian(sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=1), (0, 2))
    sigma = MAD_TO_SIGMA * np.nanmedian(np.abs(changes - usual))
    is_step = np.abs(changes - usual) > _STEP_SIGMAS * sigma + _BEND_DB
    is_near_step = sliding_window_view(np.pad(is_step, ((0, 0), (1, 1))), 3, axis=1).any(2)
    slopes = np.nanmean(np.where(is_near_step, usual, changes), axis=0)
    known = np.flatnonzero(np.isfinite(slopes))
    profile = np.r_[0, np.cumsum(np.interp(np.arange(len(slopes)), known, slopes[known]))]
    # Whittaker's smoother: the more the ground varies, the less is the profile let to bend.
    variance = sigma**2 / 2 / np.clip(unrelated_stretches, 1, len(decibels))
    bends = np.diff(np.eye(len(profile)), 2, axis=0)
    return np.linalg.solve(np.eye(len(profile)) + variance / _BEND_DB**2 * bends.T @ bends, profile)
