"""How power is averaged into looks.

Looks are a Gaussian average over neighbouring lines, with the equivalent number of independent samples. That keeps the
mean, as sub-band looks do, and needs no further FFT.

Power has twice the band of the SLC. So samples are always added halfway between the SLC's before detection, and lines
too unless the average removes what would alias. *Places* count lines, or half lines where those are added.
"""

import math
from dataclasses import dataclass

import numpy as np

from sarproc.datatypes.image import ImageGeometry
from sarproc.dsp.filters import gaussian

_GAUSSIAN_REACH = 3.2  # This many standard deviations hold all but 0.14 % of its weight.
_RESPONSE_SIGMA = 0.42  # Derived: this Gaussian is 1 / bandwidth wide at half power, like a windowed response.
_LEAST_SIGMA = 1e-3  # A Gaussian of this many pixels is only one tap.
_STEP_SIGMAS = 1.35  # Smoothed power is kept at steps of this many standard deviations.
_ANTIALIAS_SIGMA = 0.46  # This Gaussian, in map pixels, keeps a target's summed power steady wherever it lies.
_ANTIALIAS_ONSET = 4  # The anti-aliasing is whole once the spacing exceeds the resolution by a quarter.
_MOST_ALIASED = 0.02  # This share of the power's spectrum at zero frequency may alias.
_ALIAS_FREQUENCIES = np.linspace(0, 0.5, 20)  # Cycles per line at which aliasing is tried.
_NARROW_SIGMA = 0.7  # A Gaussian of fewer lines is sampled too coarsely on whole lines, if the band is wide.
_WIDE_BAND = 0.35  # A band of more cycles per line than this counts as wide.


@dataclass(frozen=True, eq=False)
class Smoothing:
    """The Gaussians that average the detected power, and the steps at which their output is kept."""

    places_per_line: int
    places_per_row: int
    azimuth_weights: np.ndarray  # There is one for each place.
    half_samples_per_column: int
    range_weights: np.ndarray  # There is one for each half sample.
    blur: tuple[float, float]  # See `Looks.blur`.

    @property
    def line_step(self) -> float:
        return self.places_per_row / self.places_per_line

    @property
    def sample_step(self) -> float:
        return self.half_samples_per_column / 2


def plan_smoothing(geometry: ImageGeometry, looks: int, spacing_m: float) -> Smoothing:
    """Choose the Gaussians that sum this many looks, or wider ones where a map of this spacing would alias them."""
    line_m, sample_m = geometry.ground_steps(sample=geometry.samples)
    azimuth_band, range_band = geometry.bands
    for_looks = math.sqrt(looks**2 - 1) / (2 * math.sqrt(math.pi) * azimuth_band)
    sigma_lines = max(for_looks, _antialias_sigma(spacing_m, line_m / azimuth_band) / line_m)
    sigma_half_samples = 2 * _antialias_sigma(spacing_m, sample_m / range_band) / sample_m
    places_per_line = 2 if _needs_half_lines(sigma_lines, azimuth_band) else 1
    blur_lines = math.hypot(sigma_lines, _RESPONSE_SIGMA / azimuth_band)
    # Under a Gaussian that is so narrow as to need half lines, much of the smoothness comes from the band itself.
    step_places = _STEP_SIGMAS * (2 * blur_lines if places_per_line == 2 else sigma_lines)
    return Smoothing(
        places_per_line=places_per_line,
        places_per_row=max(1, int(step_places)),
        azimuth_weights=_gaussian(sigma_lines * places_per_line),
        half_samples_per_column=max(1, int(_STEP_SIGMAS * sigma_half_samples)),
        range_weights=_gaussian(sigma_half_samples),
        blur=(
            blur_lines,
            math.hypot(sigma_half_samples / 2, _RESPONSE_SIGMA / range_band),
        ),
    )


def _antialias_sigma(spacing_m: float, resolution_m: float) -> float:
    """Return the Gaussian's width in metres. It is zero where the map samples the resolution."""
    return _ANTIALIAS_SIGMA * spacing_m * math.sqrt(np.clip(_ANTIALIAS_ONSET * (spacing_m / resolution_m - 1), 0, 1))


def _gaussian(sigma: float) -> np.ndarray:
    reach = int(_GAUSSIAN_REACH * sigma + 0.5)
    return gaussian(np.arange(-reach, reach + 1) / max(sigma, _LEAST_SIGMA))


def _needs_half_lines(sigma: float, band: float) -> bool:
    """Tell whether a Gaussian of `sigma` lines would alias the power of a `band` in cycles per line."""
    aliased = np.maximum(1 - (1 - _ALIAS_FREQUENCIES) / band, 0)
    passed = np.exp(-2 * (np.pi * sigma * _ALIAS_FREQUENCIES) ** 2)
    return bool((aliased * passed).max() > _MOST_ALIASED or (sigma < _NARROW_SIGMA and band > _WIDE_BAND))
