"""Windows across a band, and the interpolation of band-limited signals, smooth fields and peaks."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from sarproc.base.numbers import TINY
from sarproc.config.models import WindowConfig

_BAND_POINTS = 512  # An integral across the band takes this many points.

PHASES = 1024  # A table holds this many positions between two samples. Rounding to them leaves −60 dB.
_SOFT_EDGES = 0.03  # A focused image reaches this many cycles per pixel beyond its band.
_WIDEST_BAND = 0.95  # A long interpolator can pass this many cycles per pixel.
_REGULARISATION = 1e-7  # About float32's precision. It keeps a narrow band's design from being singular.


def band_weights(config: WindowConfig, x: np.ndarray, edge: float) -> np.ndarray:
    """Return the window at `x` bandwidths from the centre. It falls to zero over `edge` about x = ±0.5.

    A hard edge would ring for ever, and so make every pixel depend on where its block ends.
    """
    inside = np.minimum(np.abs(x), 0.5)
    window = np.ones_like(inside)
    if config.window == "hamming":
        window = config.hamming_alpha + (1 - config.hamming_alpha) * np.cos(2 * np.pi * inside)
    elif config.window == "kaiser":
        window = np.i0(config.kaiser_beta * np.sqrt(1 - 4 * inside**2)) / np.i0(config.kaiser_beta)
    past_edge = np.clip((np.abs(x) - 0.5) / edge, -0.5, 0.5)
    return window * (0.5 - 0.5 * np.sin(np.pi * past_edge))


def across_band(config: WindowConfig) -> tuple[np.ndarray, np.ndarray]:
    """Return evenly spread places in the band, in bandwidths from its centre, and the window at each."""
    x = (np.arange(_BAND_POINTS) + 0.5) / _BAND_POINTS - 0.5
    return x, band_weights(config, x, edge=TINY)


def mean_square(config: WindowConfig) -> float:
    """Return the mean square distance from the band's centre under the window. With none it is 1/12."""
    x, weights = across_band(config)
    return float(np.average(x**2, weights=weights))


def width_at_3_db(x: np.ndarray, weights: np.ndarray) -> float:
    """Return the width of a target whose spectrum has these weights at `x`, in units of 1 / x. Flat, it is 0.886."""
    held = np.flatnonzero(weights)
    held = held[np.argsort(x[held])][:: max(len(held) // _BAND_POINTS, 1)]
    x = x[held]
    weights = weights[held]
    offsets = np.linspace(0, 2 / np.ptp(x), _BAND_POINTS // 2)
    power = np.abs(matmul(weights, np.exp(2j * np.pi * x[:, None] * offsets))) ** 2
    return 2 * float(np.interp(-0.5, -np.minimum.accumulate(power / power[0]), offsets))


def tukey(count: int, tapered_share: float) -> np.ndarray:
    """Return a float32 window that is flat but for a cosine taper at each end, sampled at its bins' middles."""
    from_end = 0.5 - np.abs((np.arange(count) + 0.5) / count - 0.5)
    risen = np.minimum(from_end / (tapered_share / 2), 1)
    return np.sin(np.pi / 2 * risen).astype(np.float32) ** 2


def gaussian(offsets: np.ndarray) -> np.ndarray:
    """Return float32 weights at these standard deviations, which sum to one along the last axis."""
    weights = np.exp(-(offsets**2) / 2)
    return (weights / weights.sum(-1, keepdims=True)).astype(np.float32)


@lru_cache
def interpolator(taps: int, band: float) -> np.ndarray:
    """Return the least-squares taps (PHASES + 1, taps) for a flat `band` in cycles per sample.

    Row p gives the value p / PHASES of a sample after tap taps / 2 − 1. Each row sums to one.
    """
    offsets = np.arange(taps) - (taps // 2 - 1)
    among_taps = np.sinc(band * (offsets[:, None] - offsets))
    with_wanted = np.sinc(band * (offsets[:, None] - np.arange(PHASES + 1) / PHASES))
    weights = np.linalg.solve(among_taps + _REGULARISATION * np.eye(taps), with_wanted).T
    return np.ascontiguousarray(weights / weights.sum(1, keepdims=True), np.float32)


class ChebyshevNodes:
    """Nodes on an interval. A smooth function that is known at these `points` is known everywhere between."""

    def __init__(self, low: float, high: float, count: int) -> None:
        self._centre = (low + high) / 2
        self._half_width = (high - low) / 2
        unit_points = -np.cos(np.pi * (np.arange(count) + 0.5) / count)
        self.points = self._centre + self._half_width * unit_points
        self._values_to_series = np.linalg.inv(chebyshev.chebvander(unit_points, count - 1))

    def weights(self, at: np.ndarray) -> np.ndarray:
        """Return (..., count): what each node's value contributes at these places."""
        polynomials = chebyshev.chebvander((at - self._centre) / self._half_width, len(self.points) - 1)
        return matmul(polynomials, self._values_to_series)

    def interpolate(self, values: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Take values (..., count) at the nodes to (..., len(at))."""
        return matmul(values, self.weights(at).T)


def for_image_band(taps: int, band: float, widest: float = _WIDEST_BAND) -> np.ndarray:
    """Return the `interpolator` for a focused image of so many cycles a pixel."""
    return interpolator(taps, min(band + _SOFT_EDGES, widest))


def matmul(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a @ b without BLAS, whose idle threads spin and whose last bits depend on their number."""
    return np.einsum("...i,ij->...j", a, b)


def hat_weights(at: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return (knots, len(at)): what each knot contributes to a linear interpolation at these places."""
    return np.array([np.interp(at, knots, one_knot) for one_knot in np.eye(len(knots))])


def parabola_peak(before: float, peak: float, after: float) -> float:
    """Return where the parabola through three evenly spaced values peaks, in steps from the middle one."""
    curvature = before - 2 * peak + after
    return float(0.5 * (before - after) / curvature) if curvature < 0 else 0.0
