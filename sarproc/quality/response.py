"""A point target's impulse response, on one-dimensional cuts through its peak."""

from dataclasses import dataclass

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.config.models import WindowConfig
from sarproc.dsp.chip import Chip
from sarproc.dsp.filters import across_band

_POINTS_PER_CELL = 64  # A cut has this many for each resolution cell.
_CUT_CELLS = 14  # This many to either side hold the tenth null under any window.
_NULLS = 10  # Sidelobes are integrated out to this null, where a sinc has −10.16 dB.
_IDEAL_OFFSETS = np.linspace(-4, 4, 1601)  # The ideal response is sampled at these resolution cells.


@dataclass(frozen=True, eq=False)
class Cut:
    offsets: np.ndarray  # They are in pixels from the peak.
    power: np.ndarray  # It is relative to the peak's.
    width: float  # It is in pixels, at 3 dB.
    pslr_db: float  # This is the peak sidelobe ratio.
    islr_db: float  # This is the integrated sidelobe ratio.


def cuts_through(chip: Chip, line: float, sample: float) -> tuple[Cut, Cut]:
    """Return the cuts in azimuth and in range."""
    cells = np.arange(-_CUT_CELLS * _POINTS_PER_CELL, _CUT_CELLS * _POINTS_PER_CELL + 1) / _POINTS_PER_CELL
    lines, samples = np.outer(chip.cell, cells)
    in_azimuth = chip.magnitudes(line + lines, np.array([sample]))[:, 0]
    in_range = chip.magnitudes(np.array([line]), sample + samples)[0]
    return measure_cut(lines, in_azimuth**2 + TINY**2), measure_cut(samples, in_range**2 + TINY**2)


def measure_cut(offsets: np.ndarray, power: np.ndarray) -> Cut:
    """The main lobe lies between the first nulls; sidelobes count out to the tenth."""
    centre = int(np.argmin(np.abs(offsets)))
    power = power / power[centre]
    width_in_points = 0.0
    main_lobe = -1.0  # Both halves hold the peak.
    sidelobes = []
    for half in (power[centre:], power[centre::-1]):
        if below := int(np.argmax(half < 0.5)):
            width_in_points += below - 1 + (half[below - 1] - 0.5) / (half[below - 1] - half[below])
        else:  # It is so blurred that it is wider than the cut.
            width_in_points += len(half) - 1
        inner = half[1:-1]
        nulls = np.flatnonzero((inner <= half[:-2]) & (inner < half[2:]) & (inner < 0.5)) + 1
        first, last = (nulls[0], nulls[:_NULLS][-1]) if len(nulls) > 1 else (len(half) - 2, len(half))
        main_lobe += half[:first].sum()
        sidelobes.append(half[first:last])
    lobes = np.concatenate(sidelobes) + TINY
    return Cut(
        offsets=offsets,
        power=power,
        width=float(width_in_points * (offsets[1] - offsets[0])),
        pslr_db=float(10 * np.log10(lobes.max())),
        islr_db=float(10 * np.log10(lobes.sum() / main_lobe)),
    )


def ideal_width(window: WindowConfig) -> float:
    """Return the 3 dB width in units of 1 / bandwidth: 0.886 with no window."""
    band, weights = across_band(window)
    response = np.cos(2 * np.pi * _IDEAL_OFFSETS[:, None] * band) @ weights
    return measure_cut(_IDEAL_OFFSETS, response**2).width
