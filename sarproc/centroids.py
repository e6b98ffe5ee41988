"""What passes between the stages that find the centroid, its ambiguity and the attitude."""

from dataclasses import dataclass

import numpy as np

from sarproc.radar import Echoes, SignalMemory

BURST = SignalMemory.CHUNK  # lines, and so Doppler bins


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """Power in units of its mean."""

    echoes: Echoes
    times: np.ndarray  # (bursts,), evenly spaced
    ranges: np.ndarray  # (cells,), evenly spaced
    power: np.ndarray  # (bursts, cells, BURST Doppler bins)
    lags: np.ndarray  # (2, bursts, cells): lag-one correlation in the lower and the upper half of the chirp's band
    usable: np.ndarray  # (bursts,) bool; the others are copies of a neighbour
    separation_hz: float  # between the two halves
    cell_samples: int
    fm_rate: np.ndarray  # (cells,) Hz/s, positive
    beam_band_hz: float


@dataclass(frozen=True, eq=False)
class CentroidGrid:
    """Absolute Doppler centroids in cells of time and range. Each array has one value a cell."""

    times: np.ndarray  # at which the ground is lit
    ranges: np.ndarray  # m, likewise
    hz: np.ndarray
    sigma_hz: np.ndarray
    tilt_gain: float  # Hz² : the bias from a power that changes along a target's path, per unit of d ln P / df


@dataclass(frozen=True)
class Witness:
    """One account of the absolute centroid at mid swath and mid scene."""

    name: str
    hz: float
    sigma_hz: float
