"""The centroid that the orbit and the nominal attitude predict, and how far the true attitude may move it."""

from dataclasses import dataclass

import numpy as np

from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.nominal_beam import ATTITUDE_PRIOR, NominalBeam
from sarproc.geometry.beam import centroid_sensitivity

REACH_DEG = 12  # Chosen: of attitude, at 1° a standard error. No centroid further from the prediction is believed.
_RANGE_STEP_M = 100  # Chosen: to either side, for the slope by finite differences.


@dataclass(frozen=True)
class Prediction:
    """At mid swath and mid scene."""

    hz: float
    sigma_hz: float
    slope: float  # Hz a metre of slant range
    slope_sigma: float

    def allows(self, hz: float) -> bool:
        return abs(hz - self.hz) < REACH_DEG * self.sigma_hz


def predict(nominal: NominalBeam, echoes: Echoes) -> Prediction:
    ranges = echoes.mid_range + np.array([0, -_RANGE_STEP_M, _RANGE_STEP_M])
    times = np.full(len(ranges), echoes.mid_time)
    hz, by_pitch, by_yaw = centroid_sensitivity(nominal.beam, times, ranges, echoes.sensor.wavelength, nominal.height)

    def slope(values: np.ndarray) -> float:
        return float((values[2] - values[1]) / (2 * _RANGE_STEP_M))

    return Prediction(
        hz=float(hz[0]),
        sigma_hz=float(ATTITUDE_PRIOR * np.hypot(by_pitch[0], by_yaw[0])),
        slope=slope(hz),
        slope_sigma=float(ATTITUDE_PRIOR * np.hypot(slope(by_pitch), slope(by_yaw))),
    )
