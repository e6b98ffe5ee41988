"""Weights that keep one bright target from outweighing the rest of the scene."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarproc.base.numbers import TINY

_RANGE_REACH = 2  # Chosen: range cells to either side that may share a target, as it migrates.
_SIDELOBE_LEVEL = 0.1  # Chosen: of the level at which most of the energy lies. Darker cells may be only its sidelobes.


def _neighbourhoods(values: np.ndarray, time_reach: int, beyond: str) -> np.ndarray:
    """(rows, cells, 2 time_reach + 1, 2 _RANGE_REACH + 1), padded in the manner `beyond`."""
    padded = np.pad(values, [(time_reach,) * 2, (_RANGE_REACH,) * 2], beyond)  # type: ignore[call-overload]
    return sliding_window_view(padded, (2 * time_reach + 1, 2 * _RANGE_REACH + 1))


def neighbourhood_sum(values: np.ndarray) -> np.ndarray:
    """Of (rows, cells): the sum over each cell and those that may share a target with it."""
    return _neighbourhoods(values, 1, "constant").sum((2, 3))


def local_brightness(power: np.ndarray, time_reach: int = 1) -> np.ndarray:
    """Of (rows, cells): what to divide each cell by. It is the brightest nearby, so neighbours share their weight."""
    power = np.nan_to_num(power).astype(float)
    floor = _SIDELOBE_LEVEL * np.sum(power**2) / (power.sum() + TINY)
    return _neighbourhoods(power, time_reach, "edge").max(axis=(2, 3)) + floor + TINY
