"""Detection and the sum of looks.

Looks are a Gaussian average over neighbouring lines, with the equivalent number of independent samples. That keeps
the mean, as sub-band looks do, and needs no further FFT.

Power has twice the band of the SLC. So samples are always added halfway between the SLC's before detection, and lines
too unless the average removes what would alias. *Places* count lines, or half lines where those are added.
"""

import math

import numpy as np

from sarproc.base.numbers import ceil_div, round_up
from sarproc.datatypes.looks import Looks
from sarproc.dsp.interpolation import PHASES, for_image_band
from sarproc.dsp.windows import gaussian
from sarproc.kernels import detection, lanes
from sarproc.kernels.simd import LANES
from sarproc.stages.multilook.flattening import flattening_gains

_GAUSSIAN_REACH = 3.2  # Chosen: standard deviations, which hold all but 0.14 % of its weight.
_RESPONSE_SIGMA = 0.42  # Derived: the Gaussian that is 1 / bandwidth wide at half power, like a windowed response.
_LEAST_SIGMA = 1e-3  # Chosen: pixels; a Gaussian that is only one tap.
_STEP_SIGMAS = 1.35  # Chosen: smoothed power is kept at steps of so many standard deviations.
_ANTIALIAS_SIGMA = 0.46  # Chosen: map pixels. It keeps a target's summed power steady wherever it lies in a pixel.
_ANTIALIAS_ONSET = 4  # Chosen: that smoothing is whole once the spacing exceeds the resolution by a quarter.
_MOST_ALIASED = 0.02  # Chosen: of the power's spectrum at zero frequency.
_ALIAS_FREQUENCIES = np.linspace(0, 0.5, 20)  # Chosen: cycles a line at which that is tried.
_NARROW_SIGMA = 0.7  # Chosen: lines. A narrower Gaussian is sampled too coarsely on whole lines,
_WIDE_BAND = 0.35  # Chosen: cycles a line; if the band is wider than this.

_LINE_TAPS = 16  # Chosen: of the interpolator between lines.
_SAMPLE_TAPS = (16, 32)  # Chosen: of the one between samples; the longer for a band of over
_WIDE_RANGE_BAND = 0.88  # Chosen: so many cycles a sample.
_WIDEST_LINE_BAND = 0.9  # Chosen: what the one between lines can pass.

_CENTRE_KNOTS = 65  # Chosen: across the swath. The spectrum's centre is straight between them.
_LINES_A_READ = 72  # Chosen: so that they stay in a cache.
_STRIP_ROWS = (4, 64)  # Chosen: the least and the most,
_STRIP_LINES = 1024  # Chosen: and within those, so many lines. The spectrum's centre is held for a strip.


def _antialias_sigma(spacing_m: float, resolution_m: float) -> float:
    """In metres; zero where the map samples the resolution."""
    return _ANTIALIAS_SIGMA * spacing_m * math.sqrt(np.clip(_ANTIALIAS_ONSET * (spacing_m / resolution_m - 1), 0, 1))


def _gaussian(sigma: float) -> np.ndarray:
    reach = int(_GAUSSIAN_REACH * sigma + 0.5)
    return gaussian(np.arange(-reach, reach + 1) / max(sigma, _LEAST_SIGMA))


def _needs_half_lines(sigma: float, band: float) -> bool:
    """For a Gaussian of `sigma` lines, on an SLC of `band` cycles a line. Its power has a triangular spectrum."""
    aliased = np.maximum(1 - (1 - _ALIAS_FREQUENCIES) / band, 0)
    passed = np.exp(-2 * (np.pi * sigma * _ALIAS_FREQUENCIES) ** 2)
    return bool((aliased * passed).max() > _MOST_ALIASED or (sigma < _NARROW_SIGMA and band > _WIDE_BAND))


class GaussianLooks:
    """The `Detector` of a `Looks`."""

    def __init__(self, looks: Looks) -> None:
        self._image = looks.image
        geometry = looks.image.geometry
        line_m, sample_m = geometry.ground_steps(sample=geometry.samples)

        self._band, range_band = geometry.bands
        for_looks = math.sqrt(looks.looks**2 - 1) / (2 * math.sqrt(math.pi) * self._band)
        sigma_lines = max(for_looks, _antialias_sigma(looks.spacing_m, line_m / self._band) / line_m)
        self._places_a_line = 2 if _needs_half_lines(sigma_lines, self._band) else 1
        self._azimuth_weights = _gaussian(sigma_lines * self._places_a_line)
        self._places_a_row = max(1, int(_STEP_SIGMAS * sigma_lines * self._places_a_line))
        self.line_step = self._places_a_row / self._places_a_line

        sigma_half_samples = 2 * _antialias_sigma(looks.spacing_m, sample_m / range_band) / sample_m
        self._range_weights = _gaussian(sigma_half_samples)
        self._half_samples_a_column = max(1, int(_STEP_SIGMAS * sigma_half_samples))
        self.sample_step = self._half_samples_a_column / 2
        self.blur = (
            math.hypot(sigma_lines, _RESPONSE_SIGMA / self._band),
            math.hypot(sigma_half_samples / 2, _RESPONSE_SIGMA / range_band),
        )
        taps = _SAMPLE_TAPS[range_band >= _WIDE_RANGE_BAND]
        halfway = for_image_band(taps, range_band)[PHASES // 2]
        self._sample_taps = halfway[taps // 2 :]

        self._samples = round_up(geometry.samples, LANES)
        rows = int((geometry.lines - 1) / self.line_step) + 1
        self.shape = rows, ceil_div(2 * self._samples, self._half_samples_a_column)
        self.strip_rows = int(np.clip(int(_STRIP_LINES / self.line_step), *_STRIP_ROWS))
        self._gains = flattening_gains(looks.image, np.arange(2 * self._samples) / 2) if looks.flatten else None

    def fill(self, first: int, out: np.ndarray) -> None:
        """Rows from `first` on into C-contiguous `out`; NaN where any pixel that they sum is invalid."""
        smooth_in_range = len(self._range_weights) > 1
        power = lanes.zeros(len(out), 2 * self._samples) if smooth_in_range else out
        power[:] = 0
        self._sum_looks(first, power)
        if self._gains is not None:
            power *= self._gains
        if smooth_in_range:
            from scipy.ndimage import correlate1d

            smooth = correlate1d(power, self._range_weights, axis=1, mode="constant", cval=np.nan)
            out[:] = smooth[:, :: self._half_samples_a_column]

    def _sum_looks(self, first_row: int, power: np.ndarray) -> None:
        """Add up rows of `power` at every half sample."""
        per_line = self._places_a_line
        first_place = first_row * self._places_a_row - len(self._azimuth_weights) // 2
        stop_place = first_place + (len(power) - 1) * self._places_a_row + len(self._azimuth_weights)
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
        for at in range(0, len(lines), _LINES_A_READ):
            chunk = lines[at : at + _LINES_A_READ]
            for half, (pixels, valid) in enumerate(self._lines_and_half_lines(chunk, line_taps)):
                detection.sum_looks(
                    pixels.view(np.float32),
                    valid,
                    chunk.start * per_line + half - first_place,
                    per_line,
                    self._azimuth_weights,
                    self._places_a_row,
                    centring,
                    self._sample_taps,
                    scratch,
                    detected,
                    power,
                )

    def _line_taps(self, centre: np.ndarray) -> np.ndarray:
        """complex64 (taps, samples), which interpolate halfway between lines about each sample's own centroid."""
        offsets = np.arange(_LINE_TAPS)[:, None] - (_LINE_TAPS - 1) / 2
        weights = for_image_band(_LINE_TAPS, self._band, _WIDEST_LINE_BAND)[PHASES // 2]
        turns = np.exp(-2j * np.pi * offsets * centre[: self._image.geometry.samples])
        return (weights[:, None] * turns).astype(np.complex64)

    def _lines_and_half_lines(self, lines: range, taps: np.ndarray | None) -> list[tuple[np.ndarray, np.ndarray]]:
        """Pixels and their valid samples: of the lines and, with `taps`, of those halfway to the next."""
        if taps is None:
            return [self._padded_lines(lines)]
        reach = _LINE_TAPS // 2
        pixels, valid = self._padded_lines(range(lines.start - reach, lines.stop + reach))
        halfway = np.empty_like(pixels[reach:-reach])
        detection.between_lines(pixels[1:], taps, halfway)
        own = valid[reach:-reach]
        following = valid[reach + 1 : -reach + 1]
        in_both = np.stack([np.maximum(own[:, 0], following[:, 0]), np.minimum(own[:, 1], following[:, 1])], 1)
        return [(pixels[reach:-reach], own), (halfway, in_both)]

    def _padded_lines(self, lines: range) -> tuple[np.ndarray, np.ndarray]:
        """Pixels and their valid samples, with invalid lines beyond the image."""
        held = slice(*(min(max(end, 0), self._image.geometry.lines) for end in (lines.start, lines.stop)))
        pixels = self._image.read(held)
        if pixels.strides[1] != pixels.itemsize:  # gaps between lines do no harm, and are not worth a copy
            pixels = np.ascontiguousarray(pixels)
        valid = self._image.geometry.valid[held].copy()
        if len(pixels) == len(lines):
            return pixels, valid
        before = min(max(-lines.start, 0), len(lines))
        padding = ((before, len(lines) - before - len(pixels)), (0, 0))
        return np.pad(pixels, padding), np.pad(valid, padding)
