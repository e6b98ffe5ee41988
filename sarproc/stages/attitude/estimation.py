"""The order in which the fits of the attitude are made."""

from dataclasses import dataclass, replace

import numpy as np

from sarproc.base.errors import NoHeights
from sarproc.datatypes.centroid import Centroid
from sarproc.datatypes.nominal_beam import ATTITUDE_PRIOR, NominalBeam
from sarproc.datatypes.terrain import Heights
from sarproc.geometry.beam import Beam, turned
from sarproc.geometry.frames import Attitude
from sarproc.stages.attitude import pitch_yaw
from sarproc.stages.attitude.pattern_bias import PatternBias, elevation_pattern_bias
from sarproc.stages.attitude.roll import MEASURABLE, fit_roll, range_profile

_HEIGHT_ROUNDS = 3  # Chosen: of fitting the attitude and looking up the height.
_SETTLED_HEIGHT_M = 20  # Chosen: an error of height that passes for only 0.003° of roll.


@dataclass(frozen=True, eq=False)
class Estimate:
    attitude: Attitude  # with the prior's value for whatever the echoes do not show
    covariance: np.ndarray  # (2, 2) of pitch and yaw at mid scene, rad²
    roll_sigma: float | None = None  # None where the power does not show the roll
    misfit_hz: float | None = None  # RMS, weighted
    unsettled: tuple[str, ...] = ()  # a warning for each solver that reached its limit

    @property
    def drifts(self) -> bool:
        return len(self.attitude.times) > 1

    @property
    def separable(self) -> bool:
        """Whether the swath is wide enough to part yaw from pitch."""
        return bool(np.sqrt(self.covariance.diagonal().max()) < MEASURABLE)


def estimate_over_terrain(centroid: Centroid, nominal: NominalBeam) -> tuple[Estimate, Heights]:
    """The attitude, and the ground that is lit. On a DEM each depends on the other."""
    height = nominal.height
    for _ in range(_HEIGHT_ROUNDS):
        estimate = _estimate(centroid, nominal.beam, height)
        beam = nominal.beam if nominal.attitude_is_given else replace(nominal.beam, attitude=estimate.attitude)
        try:
            ground = centroid.echoes.heights_lit(nominal.terrain, beam, height)
        except NoHeights:  # there are some nearby, and the orbit may yet be corrected
            ground = Heights.level(height)
        change = abs(ground.mean - height)
        if change < _SETTLED_HEIGHT_M:
            return estimate, ground
        height = ground.mean
    warning = (
        f"the mean height under the beam still moved by {change:.0f} m after {_HEIGHT_ROUNDS} rounds, so the roll is"
        " less sure than stated"
    )
    return replace(estimate, unsettled=(*estimate.unsettled, warning)), ground


def _estimate(centroid: Centroid, nominal: Beam, height: float) -> Estimate:
    """For ground at one height, with a prior about the attitude of `nominal`."""
    echoes = centroid.echoes
    cells = centroid.cells
    if not len(cells):
        return Estimate(nominal.attitude, ATTITUDE_PRIOR**2 * np.eye(2))
    prior = nominal.attitude.at(echoes.mid_time)
    pitch, yaw = pitch_yaw.least_squares(cells, nominal, echoes.sensor.wavelength, height)
    beam = replace(nominal, attitude=Attitude.constant(prior[0], pitch, yaw))

    roll = None
    bias = PatternBias.none(len(cells))
    if centroid.spectrogram:
        profile = range_profile(centroid.spectrogram)
        roll = fit_roll(profile, beam, echoes, height)
        if roll:
            beam = turned(beam, roll=roll.change)
        bias = elevation_pattern_bias(cells, profile, beam, echoes.sensor, height, roll_is_known=roll is not None)

    unbiased = replace(cells, hz=cells.hz - bias.hz)
    shared_errors = np.column_stack([bias.shared_errors, np.full(len(cells), cells.shared_error_hz)])
    fit = pitch_yaw.maximum_likelihood(unbiased, shared_errors, beam, prior[1:], echoes, height)
    unsettled = () if fit.converged else (f"pitch and yaw had not settled after {pitch_yaw.MOST_STEPS} steps",)
    return Estimate(fit.attitude, fit.covariance, roll.sigma if roll else None, fit.misfit_hz, unsettled)
