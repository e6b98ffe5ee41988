"""The centroid that the geometry predicts, and the simple model of it that guides each measurement."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sarproc.datatypes.centroid import CentroidCells
from sarproc.datatypes.echoes import ATTITUDE_PRIOR, Echoes, NominalBeam
from sarproc.dsp.filters import hat_weights
from sarproc.geometry.beam import centroid_sensitivity

REACH_DEG = 12  # No centroid is believed that needs more degrees of attitude than this.
_RANGE_STEP_M = 100  # The slope is a finite difference over this range to either side.

_MODEL_ERROR_HZ = 10  # A true centroid departs from a straight line by about this much.
_LARGEST_STEP_HZ = 1000.0  # This weak prior holds a knot that no cell is near.


@dataclass(frozen=True)
class Prediction:
    """What the orbit and the nominal attitude predict at mid swath and mid scene, with the attitude's errors."""

    hz: float
    sigma_hz: float
    slope: float  # In Hz per metre of slant range.
    slope_sigma: float
    reach_hz: float  # No centroid is believed that lies further off.

    def allows(self, hz: float) -> bool:
        return abs(hz - self.hz) < self.reach_hz


def predict(nominal: NominalBeam, echoes: Echoes) -> Prediction:
    ranges = echoes.mid_range + np.array([0, -_RANGE_STEP_M, _RANGE_STEP_M])
    times = np.full(len(ranges), echoes.mid_time)
    hz, by_pitch, by_yaw = centroid_sensitivity(nominal.beam, times, ranges, echoes.sensor.wavelength, nominal.height)

    def slope(values: np.ndarray) -> float:
        return float((values[2] - values[1]) / (2 * _RANGE_STEP_M))

    return Prediction(
        hz=float(hz[0]),
        sigma_hz=float(nominal.steering_error * np.hypot(by_pitch[0], by_yaw[0])),
        reach_hz=float(np.radians(REACH_DEG) * np.hypot(by_pitch[0], by_yaw[0])),
        slope=slope(hz),
        slope_sigma=float(ATTITUDE_PRIOR * np.hypot(slope(by_pitch), slope(by_yaw))),
    )


@dataclass(frozen=True, eq=False)
class CentroidModel:
    """A centroid that is linear in range, and piecewise linear in time."""

    times: np.ndarray  # (knots,)
    hz: np.ndarray  # (knots,), at mid swath.
    slope: float  # In Hz per metre of slant range.
    echoes: Echoes
    predicted: Prediction  # The prior of the slope.

    @property
    def middle_hz(self) -> float:
        return float(self.at(self.echoes.mid_time, self.echoes.mid_range))

    def at(self, time: np.ndarray | float, slant_range: np.ndarray | float) -> np.ndarray:
        return np.interp(time, self.times, self.hz) + self.slope * (np.asarray(slant_range) - self.echoes.mid_range)

    def prfs_to(self, near_hz: float) -> int:
        """Return the whole number of PRFs that brings this model nearest to `near_hz`."""
        return round((near_hz - self.middle_hz) / self.echoes.sensor.prf_hz)

    def aliased_to(self, near_hz: float) -> Self:
        return replace(self, hz=self.hz + self.echoes.sensor.prf_hz * self.prfs_to(near_hz))

    def fitted_to(self, cells: CentroidCells) -> tuple[Self, float]:
        """Fit the cells by weighted least squares. Return the new model, and the most Hz that it moved at any."""
        if not len(cells):
            return self, 0.0
        # The unknowns are the change at each knot, and that of the slope in units of its prior's error.
        slope_sigma = self.predicted.slope_sigma
        by_slope = (cells.ranges - self.echoes.mid_range) * slope_sigma
        design = np.stack([*hat_weights(cells.times, self.times), by_slope], 1)
        misfit = cells.hz - self.at(cells.times, cells.ranges)
        weights = 1 / (cells.sigma_hz**2 + _MODEL_ERROR_HZ**2)
        prior_weights = np.r_[np.full(len(self.times), _LARGEST_STEP_HZ**-2), 1.0]
        prior_misfit = np.r_[np.zeros(len(self.times)), (self.predicted.slope - self.slope) / slope_sigma]

        normal = design.T * weights @ design + np.diag(prior_weights)
        step = np.linalg.solve(normal, design.T * weights @ misfit + prior_misfit)
        fitted = replace(self, hz=self.hz + step[:-1], slope=self.slope + step[-1] * slope_sigma)
        return fitted, float(np.abs(design @ step).max())
