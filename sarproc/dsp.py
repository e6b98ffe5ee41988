"""Small signal-processing designs that several stages share: windows, interpolators and smooth fields."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from sarproc.config.models import WindowConfig

PHASES = 1024


def band_weights(config: WindowConfig, x: np.ndarray, edge: float) -> np.ndarray:
    """The window at `x` bandwidths from the centre, falling to zero over `edge` bandwidths about x = ±0.5.

    A hard edge would ring for ever, and so make every pixel depend on where its block ends.
    """
    inside = np.minimum(np.abs(x), 0.5)
    weights = np.ones_like(inside)
    if config.window == "hamming":
        weights = config.hamming_alpha + (1 - config.hamming_alpha) * np.cos(2 * np.pi * inside)
    elif config.window == "kaiser":
        weights = np.i0(config.kaiser_beta * np.sqrt(1 - 4 * inside**2)) / np.i0(config.kaiser_beta)
    return weights * (0.5 - 0.5 * np.sin(np.pi * np.clip((np.abs(x) - 0.5) / edge, -0.5, 0.5)))


@lru_cache
def interpolator(taps: int, band: float) -> np.ndarray:
    """(PHASES + 1, taps) float32, the least-squares best for a flat `band` in cycles a sample.

    Row p gives the value p / PHASES of a sample after tap taps / 2 − 1. Each row sums to one.
    """
    offsets = np.arange(taps) - (taps // 2 - 1)
    wanted = np.sinc(band * (offsets[:, None] - np.arange(PHASES + 1) / PHASES))
    weights = np.linalg.solve(np.sinc(band * (offsets[:, None] - offsets)) + 1e-7 * np.eye(taps), wanted).T
    return np.ascontiguousarray(weights / weights.sum(1, keepdims=True), np.float32)


class Nodes:
    """Chebyshev nodes on an interval. A smooth function known there is known everywhere between."""

    def __init__(self, low: float, high: float, count: int) -> None:
        self._centre, self._half = (low + high) / 2, (high - low) / 2
        unit = -np.cos(np.pi * (np.arange(count) + 0.5) / count)
        self.points = self._centre + self._half * unit
        self._inverse = np.linalg.inv(chebyshev.chebvander(unit, count - 1))

    def weights(self, at: np.ndarray) -> np.ndarray:
        """(..., count): what each node's value contributes at these places."""
        return product(chebyshev.chebvander((at - self._centre) / self._half, len(self.points) - 1), self._inverse)

    def spread(self, values: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Values (..., count) at the nodes to (..., len(at))."""
        return product(values, self.weights(at).T)


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a @ b for a matrix b, without BLAS, whose idle threads spin and whose last bits depend on their number."""
    return np.einsum("...i,ij->...j", a, b)


def oversample(values: np.ndarray, factor: int, axis: int) -> np.ndarray:
    """Band-limited interpolation of a periodic signal whose spectrum is centred on zero."""
    count = values.shape[axis]
    spectrum = np.moveaxis(np.fft.fft(values, axis=axis), axis, 0)
    wide = np.zeros((count * factor, *spectrum.shape[1:]), spectrum.dtype)
    wide[np.rint(np.fft.fftfreq(count) * count).astype(int)] = spectrum
    return np.moveaxis(np.fft.ifft(wide, axis=0), 0, axis) * factor


def vertex(before: float, peak: float, after: float) -> float:
    """Where the parabola through three evenly spaced values peaks, in steps from the middle one."""
    curvature = before - 2 * peak + after
    return float(0.5 * (before - after) / curvature) if curvature < 0 else 0.0
