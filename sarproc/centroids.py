"""What the Doppler stage measures, and the attitude and ambiguity stages read."""

from dataclasses import dataclass

import numpy as np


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
