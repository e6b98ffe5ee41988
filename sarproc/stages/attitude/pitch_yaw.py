"""Pitch and yaw from the Doppler centroids, in the paper's two steps: least squares, then maximum likelihood."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sarproc.base.numbers import MAD_TO_SIGMA
from sarproc.datatypes.centroid import CentroidCells
from sarproc.datatypes.echoes import ATTITUDE_PRIOR, Echoes
from sarproc.dsp.filters import hat_weights
from sarproc.geometry import earth
from sarproc.geometry.beam import Attitude, Beam, centroid_sensitivity, deviation_angle, satellite_frame
from sarproc.geometry.locating import side_sign

MOST_STEPS = 8  # The Gauss-Newton method needs two or three of these.
_SETTLED_HZ = 0.5  # The fit is final once a step moves no cell's centroid by more.
_REWEIGHTINGS = 10  # Each step weighs the outliers anew this many times.
_OUTLIER = 4  # A cell that is this many standard errors off has half its weight.
_COST_FLOOR = 0.1  # With this, two fits that are both better than the errors count as alike.

_KNOT_S = 8.0  # A drifting attitude is linear over this many seconds.
_RATE_PRIOR = math.radians(0.03)  # An angle's rate has this standard error, per second.
_ACCELERATION_PRIOR = math.radians(0.001)  # Its acceleration has this one, per second².
_SHORTEST_DRIFT_S = 0.5  # Cells that span less cannot show a drift.
# A drift of n more unknowns must raise twice the log-likelihood by n + 8 √n + 6, well past chance.
_DRIFT_SIGMAS = 8
_DRIFT_MARGIN = 6


@dataclass(frozen=True, eq=False)
class AttitudeFit:
    attitude: Attitude
    covariance: np.ndarray  # (2, 2), for pitch and yaw at mid scene, in rad².
    misfit_hz: float  # A weighted RMS.
    cost: float  # The mean squared misfit in standard errors, with outliers capped.
    converged: bool


def least_squares(cells: CentroidCells, nominal: Beam, wavelength: float, height: float) -> np.ndarray:
    """Fit pitch and yaw to the small-angle model, the paper's (47) as docs/geometry.md corrects it."""
    position, velocity = nominal.orbit.state(cells.times)
    frame = satellite_frame(position, velocity)
    line_of_sight = earth.unit(nominal.footprint(cells.times, cells.ranges, height) - position)
    cosine = earth.dot(frame[:, 2], line_of_sight)  # The paper's ẑ_v, the cosine of the angle from nadir.
    sine = side_sign(nominal.side) * np.sqrt(1 - cosine**2)
    along_track_hz = 2 / wavelength * earth.dot(frame[:, 1], velocity)  # The paper's H ω₁.
    downward_hz = 2 / wavelength * earth.dot(frame[:, 2], velocity)  # The paper's −Ḣ.
    deviation = 0.0 if nominal.yaw_steering else deviation_angle(position, velocity)

    zero_attitude_hz = downward_hz * cosine + along_track_hz * sine * np.sin(deviation)
    design = np.stack([cosine, -sine], 1) * (along_track_hz * np.cos(deviation) / cells.sigma_hz)[:, None]
    prior = nominal.attitude.at(cells.times.mean())[1:]
    design = np.vstack([design, np.eye(2) / ATTITUDE_PRIOR])
    observed = np.r_[(cells.hz - zero_attitude_hz) / cells.sigma_hz, prior / ATTITUDE_PRIOR]
    return np.linalg.lstsq(design, observed, rcond=None)[0]


def maximum_likelihood(
    cells: CentroidCells, shared_errors: np.ndarray, start: Beam, prior: np.ndarray, echoes: Echoes, height: float
) -> AttitudeFit:
    """Fit the exact geometry, in place of the paper's (44). A drift is kept if it fits clearly better.

    `prior` is pitch and yaw. `shared_errors` (cells, n) are errors in Hz that all cells would have together; they add
    to the covariance.
    """
    steady = _fit(cells, shared_errors, start, prior, echoes, height, knots=np.array([echoes.mid_time]))
    if np.ptp(cells.times) <= _SHORTEST_DRIFT_S:
        return steady
    first, last = echoes.time_span
    knots = np.linspace(first, last, max(2, int((last - first) / _KNOT_S) + 1))
    drifting = _fit(cells, shared_errors, start, prior, echoes, height, knots)
    more_unknowns = 2 * len(knots) - 2
    gain = len(cells) * np.log(steady.cost / drifting.cost)
    return drifting if gain > more_unknowns + _DRIFT_SIGMAS * np.sqrt(more_unknowns) + _DRIFT_MARGIN else steady


def _fit(
    cells: CentroidCells,
    shared_errors: np.ndarray,
    beam: Beam,
    prior: np.ndarray,
    echoes: Echoes,
    height: float,
    knots: np.ndarray,
) -> AttitudeFit:
    """Fit by Gauss-Newton, with outliers weighed down. The unknowns are the pitch at each knot, then the yaw."""
    wavelength = echoes.sensor.wavelength
    at_cells = hat_weights(cells.times, knots).T
    at_middle = hat_weights(np.array([echoes.mid_time]), knots)[:, 0]
    prior_normal = _prior_normal(knots, at_middle)
    angles = beam.attitude.at(knots)
    weights = 1 / cells.sigma_hz**2
    converged = False
    for _ in range(MOST_STEPS):
        beam = replace(beam, attitude=Attitude(knots, angles))
        model, by_pitch, by_yaw = centroid_sensitivity(beam, cells.times, cells.ranges, wavelength, height)
        design = np.hstack([by_pitch[:, None] * at_cells, by_yaw[:, None] * at_cells])
        prior_pull = prior_normal @ (angles[:, 1:] - prior).T.ravel()
        for _ in range(_REWEIGHTINGS):
            normal = design.T * weights @ design + prior_normal
            step = np.linalg.solve(normal, design.T * weights @ (cells.hz - model) - prior_pull)
            misfit = (cells.hz - model - design @ step) / cells.sigma_hz
            scatter = max(1.0, MAD_TO_SIGMA * float(np.median(np.abs(misfit))))
            weights = 1 / (cells.sigma_hz * scatter) ** 2 / (1 + (misfit / (_OUTLIER * scatter)) ** 4)
        angles = angles + np.c_[np.zeros(len(knots)), step.reshape(2, -1).T]
        converged = bool(np.abs(design @ step).max() < _SETTLED_HZ)
        if converged:
            break

    to_middle = np.kron(np.eye(2), at_middle)
    shared = to_middle @ np.linalg.solve(normal, design.T * weights @ shared_errors)
    return AttitudeFit(
        attitude=Attitude(knots, angles),
        covariance=to_middle @ np.linalg.inv(normal) @ to_middle.T + shared @ shared.T,
        misfit_hz=float(np.sqrt(np.average((misfit * cells.sigma_hz) ** 2, weights=weights))),
        cost=float(np.mean(np.minimum(misfit**2, (_OUTLIER * scatter) ** 2))) + _COST_FLOOR,
        converged=converged,
    )


def _prior_normal(knots: np.ndarray, at_middle: np.ndarray) -> np.ndarray:
    """Return the prior's normal equations, for each angle at mid scene, its rate and its acceleration."""
    step_s = knots[1] - knots[0] if len(knots) > 1 else 1.0
    rates = np.diff(np.eye(len(knots)), 1, axis=0) / step_s
    accelerations = np.diff(np.eye(len(knots)), 2, axis=0) / step_s**2
    one_angle = np.vstack([at_middle / ATTITUDE_PRIOR, rates / _RATE_PRIOR, accelerations / _ACCELERATION_PRIOR])
    both_angles = np.kron(np.eye(2), one_angle)
    return both_angles.T @ both_angles
