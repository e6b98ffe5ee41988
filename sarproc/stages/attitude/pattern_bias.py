"""The bias of the centroid from the elevation pattern.

A target drifts across that pattern while it is lit, which tilts its azimuth spectrum. The bias reaches 10 Hz at the
swath's edges, with opposite signs, and so would pass for 0.1° of yaw.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.datatypes.centroid import CentroidCells
from sarproc.datatypes.nominal_beam import ATTITUDE_PRIOR
from sarproc.datatypes.sensor import Sensor
from sarproc.geometry.beam import Beam
from sarproc.geometry.history import doppler
from sarproc.stages.attitude.roll import RangeProfile

_TIME_STEP_S = 0.05  # Chosen: to either side, for the tilt by finite differences.
_FAINTEST_PATTERN = 0.2  # Chosen: one-way amplitude. Below it, noise hides the tilt.
_ERROR_WITH_ROLL = 0.1  # Chosen: of the bias, where the power follows the pattern.
_ERROR_WITHOUT_ROLL = 0.3  # Chosen: of the bias, where it does not.
_LEVELLED = 0.4  # Chosen: a profile that varies by less than this share of the pattern has been levelled.


@dataclass(frozen=True)
class PatternBias:
    hz: np.ndarray  # (cells,)
    shared_errors: np.ndarray  # (cells, n) Hz: ways in which it may be wrong in all cells together

    @classmethod
    def none(cls, cells: int) -> Self:
        return cls(np.zeros(cells), np.zeros((cells, 0)))


def elevation_pattern_bias(
    cells: CentroidCells, profile: RangeProfile, beam: Beam, sensor: Sensor, height: float, roll_is_known: bool
) -> PatternBias:
    if sensor.elevation_beamwidth_deg is None:
        return PatternBias.none(len(cells))

    def log_gain(time: np.ndarray, points: np.ndarray, roll: float = 0.0) -> np.ndarray:
        """Of the two-way power."""
        amplitude = np.abs(sensor.elevation_pattern(beam.angles(time, points)[0] + roll))
        return 4 * np.log(np.maximum(amplitude, _FAINTEST_PATTERN))

    points = beam.footprint(cells.times, cells.ranges, height)
    before_and_after = cells.times + np.array([[-_TIME_STEP_S], [_TIME_STEP_S]])
    doppler_change = np.diff(doppler(beam.orbit, points, before_and_after, sensor.wavelength), axis=0)[0]

    def bias_hz(roll: float) -> np.ndarray:
        gain_change = np.diff(log_gain(before_and_after, points, roll), axis=0)[0]
        return cells.bias_per_tilt / doppler_change * gain_change

    bias = bias_hz(0.0)
    if roll_is_known:
        return PatternBias(bias, _ERROR_WITH_ROLL * bias[:, None])
    # Gain control may have levelled the pattern: then the power is flatter than it, and there is no bias.
    mid_time = cells.times.mean()
    pattern = log_gain(mid_time, beam.footprint(mid_time, profile.ranges, height))
    levelled = np.std(np.log(profile.power + TINY)) < _LEVELLED * np.std(pattern)
    errors = np.stack([_ERROR_WITHOUT_ROLL * bias, bias_hz(ATTITUDE_PRIOR) - bias], 1)
    return PatternBias(np.zeros(len(cells)) if levelled else bias, errors)
