"""The bias of the centroid from the elevation pattern, and from any other gain across the swath.

A target drifts across that pattern while it is lit, which tilts its azimuth spectrum. The bias reaches 10 Hz at the
swath's edges, with opposite signs, and so would pass for 0.1° of yaw. A sensitivity time control does the same as the
target migrates in range. That gain is what the measured power has beyond the pattern, unless the terrain made it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarproc.base.numbers import TINY
from sarproc.datatypes.centroid import CentroidCells
from sarproc.datatypes.nominal_beam import ATTITUDE_PRIOR
from sarproc.datatypes.sensor import Sensor
from sarproc.geometry import earth
from sarproc.geometry.beam import Beam
from sarproc.geometry.history import doppler
from sarproc.stages.attitude.roll import RangeProfile

_TIME_STEP_S = 0.05  # Chosen: to either side, for the tilt by finite differences.
_FAINTEST_PATTERN = 0.2  # Chosen: one-way amplitude. Below it, noise hides the tilt.
_ERROR_WITH_ROLL = 0.1  # Chosen: of the bias, where the power follows the pattern.
_ERROR_OF_MEASURED = 0.2  # Chosen: of the part of the bias that comes from the measured power.
_LEAST_GAIN = 0.08  # Chosen: nepers RMS, about 1 dB from end to end. Speckle and a small roll leave less.
_STEEPEST_GAIN = 1e-4  # Derived: nepers a metre, for 9 dB over 20 km. What is steeper is a coast or a town.
_TARGET_CELLS = 3  # Chosen: of the profile, which one target may brighten.
_SLOPE_REACH = 1 / 24  # Chosen: of the swath, as a standard deviation; about that of a centroid's cell.
_ERROR_WITHOUT_ROLL = 0.3  # Chosen: of the bias, over other terrain.
_LEVELLED = 0.4  # Chosen: there, a profile that varies by less than this share of the pattern has been levelled.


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
    mid_time = cells.times.mean()
    across = beam.footprint(mid_time, profile.ranges, height)
    pattern = log_gain(mid_time, across)
    terrain = -3 * np.log(profile.ranges) - np.log(np.tan(earth.incidence(beam.orbit.state(mid_time)[0], across)))
    other_gain = _running_median(np.log(profile.echo_power + TINY) - pattern - terrain)
    range_change = np.diff(earth.norm(points - beam.orbit.state(before_and_after, 0)[0]), axis=0)[0]
    slopes = _slopes(profile.ranges, other_gain, cells.ranges)
    if not profile.is_of_uniform_terrain:
        slopes = np.clip(slopes, -_STEEPEST_GAIN, _STEEPEST_GAIN)
    of_other_gain = cells.bias_per_tilt / doppler_change * range_change * slopes
    if roll_is_known:
        return PatternBias(bias, np.stack([_ERROR_WITH_ROLL * bias, of_other_gain], 1))
    if profile.is_of_uniform_terrain and np.std(other_gain) > _LEAST_GAIN:
        return PatternBias(
            bias + of_other_gain, np.stack([_ERROR_WITH_ROLL * bias, _ERROR_OF_MEASURED * of_other_gain], 1)
        )
    # The power may be the terrain's or the gain's, so it only widens the errors.
    levelled = np.std(np.log(profile.power + TINY)) < _LEVELLED * np.std(pattern)
    errors = np.stack([_ERROR_WITHOUT_ROLL * bias, bias_hz(ATTITUDE_PRIOR) - bias, of_other_gain], 1)
    return PatternBias(np.zeros(len(cells)) if levelled else bias, errors)


def _running_median(values: np.ndarray) -> np.ndarray:
    """It takes out bright targets, and leaves a ramp as it is."""
    return np.median(sliding_window_view(np.pad(values, _TARGET_CELLS, "edge"), 2 * _TARGET_CELLS + 1), axis=1)


def _slopes(ranges: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Of straight lines through the values near each of the ranges `at`."""
    reach = max(_SLOPE_REACH * np.ptp(ranges), ranges[1] - ranges[0])
    weights = np.exp(-(((ranges - at[:, None]) / reach) ** 2) / 2)
    offsets = ranges - (weights @ ranges / weights.sum(1))[:, None]
    return (weights * offsets) @ values / np.sum(weights * offsets**2, axis=1)
