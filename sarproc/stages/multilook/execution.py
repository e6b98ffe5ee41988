"""Detecting the image and summing its looks, a strip of rows at a time, with the vector kernels."""

import numpy as np

from sarproc.base.numbers import ceil_div, round_up
from sarproc.datatypes.image import Image
from sarproc.dsp.filters import PHASES, for_image_band
from sarproc.kernels import detection, lanes
from sarproc.kernels.simd import LANES
from sarproc.stages.multilook.smoothing import Smoothing

_LINE_TAPS = 16  # The interpolator between lines has this many.
_SAMPLE_TAPS = (16, 32)  # The one between samples has the first number, or the second for a wide band.
_WIDE_RANGE_BAND = 0.88  # A band of this many cycles per sample counts as wide.
_WIDEST_LINE_BAND = 0.9  # The interpolator between lines can pass this many cycles per line.

_CENTRE_KNOTS = 65  # The spectrum's centre is straight between this many knots across the swath.
_LINES_PER_READ = 72  # This many stay in a cache.
_STRIP_ROWS = (4, 128)  # The rows of a strip stay between these.
_STRIP_LINES = 1024  # Within those limits a strip spans these lines, over which the spectrum's centre is held.


class LookDetector:
    def __init__(self, image: Image, smoothing: Smoothing) -> None:
        self._image = image
        self._smoothing = smoothing
        geometry = image.geometry
        self._band, range_band = geometry.bands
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
        angles = (-2 * np.pi * (np.cumsum(range_centre) % 1)).astype(np.float32).reshape(-1, LANES)
        centring = np.hstack([np.cos(angles), np.sin(angles)])
        line_taps = self._line_taps(azimuth_centre) if per_line == 2 else None
        scratch = lanes.zeros(2, self._samples + 2 * detection.PAD)
        detected = lanes.zeros(2 * self._samples)

        lines = range(first_place // per_line, (stop_place - 1) // per_line + 1)
        for at in range(0, len(lines), _LINES_PER_READ):
            chunk = lines[at : at + _LINES_PER_READ]
            for half, (pixels, valid) in enumerate(self._lines_and_half_lines(chunk, line_taps)):
                detection.sum_looks(
                    pixels.view(np.float32),
                    valid,
                    chunk.start * per_line + half - first_place,
                    per_line,
                    self._smoothing.azimuth_weights,
                    self._smoothing.places_per_row,
                    centring,
                    self._sample_taps,
                    scratch,
                    detected,
                    power,
                )

    def _line_taps(self, centre: np.ndarray) -> np.ndarray:
        """Return the taps of `between_lines`, which interpolate about each sample's centroid."""
        reach = _LINE_TAPS // 2
        weights = for_image_band(_LINE_TAPS, self._band, _WIDEST_LINE_BAND)[PHASES // 2, reach:]
        angles = 2 * np.pi * np.outer(np.arange(reach, dtype=np.float32) + 0.5, (centre % 2).astype(np.float32))
        taps = np.stack([np.cos(angles), np.sin(angles)], 1) * weights[:, None, None]
        return (taps[..., : self._image.geometry.samples] * np.complex64(1 + 1j)).view(np.float32)  # Each value twice.

    def _lines_and_half_lines(self, lines: range, taps: np.ndarray | None) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return pixels and their valid samples, of the lines and, with `taps`, of those halfway between."""
        if taps is None:
            return [self._padded_lines(lines)]
        reach = _LINE_TAPS // 2
        pixels, valid = self._padded_lines(range(lines.start - reach, lines.stop + reach))
        halfway = pixels[reach:-reach].copy() if pixels.shape[1] < LANES else np.empty_like(pixels[reach:-reach])
        detection.between_lines(np.ascontiguousarray(pixels[1:]).view(np.float32), taps, halfway.view(np.float32))
        own = valid[reach:-reach]
        following = valid[reach + 1 : -reach + 1]
        in_both = np.stack([np.maximum(own[:, 0], following[:, 0]), np.minimum(own[:, 1], following[:, 1])], 1)
        return [(pixels[reach:-reach], own), (halfway, in_both)]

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
