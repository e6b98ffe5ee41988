"""Detecting the image and summing its looks, a strip of rows at a time, with the vector kernels."""

import numpy as np

from sarproc.base.numbers import ceil_div, round_up
from sarproc.datatypes.image import Image
from sarproc.dsp.filters import PHASES, for_image_band
from sarproc.kernels import lanes, looks
from sarproc.kernels.simd import LANES
from sarproc.stages.multilook.smoothing import Smoothing

_LINE_TAPS = 16  # The interpolator between lines has this many.
_SAMPLE_TAPS = (16, 32)  # The one between samples has the first number, or the second for a wide band.
_WIDE_RANGE_BAND = 0.88  # A band of this many cycles per sample counts as wide.
_WIDEST_LINE_BAND = 0.9  # The interpolator between lines can pass this many cycles per line.

_CENTRE_KNOTS = 65  # The spectrum's centre is straight between this many knots across the swath.
_LINES_PER_READ = 144  # This many stay in a cache.
_STRIP_ROWS = (4, 128)  # The rows of a strip stay between these.
_STRIP_LINES = 1024  # Within those limits a strip spans these lines, over which the spectrum's centre is held.


class LookDetector:
    def __init__(self, image: Image, smoothing: Smoothing) -> None:
        self._image = image
        self._smoothing = smoothing
        geometry = image.geometry
        band, range_band = geometry.bands
        line_weights = for_image_band(_LINE_TAPS, band, _WIDEST_LINE_BAND)[PHASES // 2, _LINE_TAPS // 2 :]
        self._line_weights = line_weights if smoothing.places_per_line == 2 else line_weights[:0]
        taps = _SAMPLE_TAPS[range_band >= _WIDE_RANGE_BAND]
        halfway = for_image_band(taps, range_band)[PHASES // 2]
        self._sample_taps = halfway[taps // 2 :]

        self._samples = round_up(geometry.samples, LANES)
        rows = int((geometry.lines - 1) / self._smoothing.line_step) + 1
        self.shape = rows, ceil_div(2 * self._samples, self._smoothing.half_samples_per_column)
        self.strip_rows = int(np.clip(int(_STRIP_LINES / self._smoothing.line_step), *_STRIP_ROWS))

    def fill(self, first: int, out: np.ndarray) -> None:
        """Write the rows from `first` on into C-contiguous `out`. An invalid pixel makes those that sum it NaN."""
        smooth_in_range = len(self._smoothing.range_weights) > 1
        power = lanes.zeros(len(out), 2 * self._samples) if smooth_in_range else out
        power[:] = 0
        self._sum_looks(first, power)
        for first_blind, stop in self._image.geometry.blind_samples:
            power[:, max(2 * first_blind - 1, 0) : max(2 * stop, 0)] = np.nan
        if smooth_in_range:
            from scipy.ndimage import correlate1d

            smooth = correlate1d(power, self._smoothing.range_weights, axis=1, mode="constant", cval=np.nan)
            out[:] = smooth[:, :: self._smoothing.half_samples_per_column]

    def _sum_looks(self, first_row: int, power: np.ndarray) -> None:
        """Add up rows of `power` at every half sample."""
        per_line = self._smoothing.places_per_line
        first_place = first_row * self._smoothing.places_per_row - len(self._smoothing.azimuth_weights) // 2
        stop_place = (
            first_place + (len(power) - 1) * self._smoothing.places_per_row + len(self._smoothing.azimuth_weights)
        )
        mid_line = (first_place + stop_place) / 2 / per_line
        knots = np.linspace(0, self._samples, _CENTRE_KNOTS)
        centres = self._image.geometry.spectral_centre(mid_line, knots)
        azimuth_centre, range_centre = (np.interp(np.arange(self._samples), knots, centre) for centre in centres)
        centring = _phasors(-np.pad(np.cumsum(range_centre) % 1, looks.PAD).reshape(-1, LANES))
        # The taps between lines interpolate about each sample's centroid.
        margin = len(self._line_weights)
        lines_away = np.arange(margin, dtype=np.float32)[:, None] + 0.5
        turns = (azimuth_centre % 2).astype(np.float32).reshape(-1, 1, LANES) * lines_away
        line_taps = _phasors(turns)
        line_taps *= self._line_weights[:, None]

        lines = range(first_place // per_line, (stop_place - 1) // per_line + 1)
        for at in range(0, len(lines), _LINES_PER_READ):
            chunk = lines[at : at + _LINES_PER_READ]
            pixels, valid = self._padded_lines(range(chunk.start - margin, chunk.stop + margin))
            looks.sum_looks(
                pixels.view(np.float32),
                valid,
                chunk.start * per_line - first_place,
                self._smoothing.azimuth_weights,
                self._smoothing.places_per_row,
                centring,
                self._sample_taps,
                line_taps,
                power,
            )

    def _padded_lines(self, lines: range) -> tuple[np.ndarray, np.ndarray]:
        """Return pixels and their valid samples, with invalid lines beyond the image."""
        held = slice(*(min(max(end, 0), self._image.geometry.lines) for end in (lines.start, lines.stop)))
        pixels = self._image.read(held)
        if pixels.strides[1] != pixels.itemsize:  # Gaps between lines do no harm, and are not worth a copy.
            pixels = np.ascontiguousarray(pixels)
        valid = self._image.geometry.valid[held].copy()
        if len(pixels) == len(lines):
            return pixels, valid
        before = min(max(-lines.start, 0), len(lines))
        padding = ((before, len(lines) - before - len(pixels)), (0, 0))
        return np.pad(pixels, padding), np.pad(valid, padding)


def _phasors(turns: np.ndarray) -> np.ndarray:
    """Turn (..., 16) into `lanes`."""
    angles = 2 * np.pi * turns.astype(np.float32)
    out = lanes.vectors(*turns.shape[:-1])
    return np.concatenate([np.cos(angles), np.sin(angles)], -1, out=out)
