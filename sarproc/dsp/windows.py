"""Weights across a band."""

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.config.models import WindowConfig

_BAND_POINTS = 512  # Chosen: across the band, for an integral over it.


def band_weights(config: WindowConfig, x: np.ndarray, edge: float) -> np.ndarray:
    """The window at `x` bandwidths from the band's centre, falling to zero over `edge` bandwidths about x = ±0.5.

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
    """Evenly spread places in the band, in bandwidths from its centre, and the window at each."""
    x = (np.arange(_BAND_POINTS) + 0.5) / _BAND_POINTS - 0.5
    return x, band_weights(config, x, edge=TINY)


def mean_square(config: WindowConfig) -> float:
    """Of the distance from the band's centre, in bandwidths, under the window: 1/12 with none."""
    x, weights = across_band(config)
    return float(np.average(x**2, weights=weights))


def tukey(count: int, tapered_share: float) -> np.ndarray:
    """A float32 window that is flat but for a cosine taper at each end. It is sampled at the middles of its bins."""
    from_end = 0.5 - np.abs((np.arange(count) + 0.5) / count - 0.5)
    risen = np.minimum(from_end / (tapered_share / 2), 1)
    return np.sin(np.pi / 2 * risen).astype(np.float32) ** 2


def gaussian(offsets: np.ndarray) -> np.ndarray:
    """float32 weights at so many standard deviations, which sum to one along the last axis."""
    weights = np.exp(-(offsets**2) / 2)
    return (weights / weights.sum(-1, keepdims=True)).astype(np.float32)
