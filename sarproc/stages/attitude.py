"""Attitude from the echoes: pitch and yaw from the Doppler centroids, roll from the power across the swath."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sarproc.centroids import CentroidGrid, Witness
from sarproc.geometry import earth
from sarproc.geometry.beam import Beam
from sarproc.geometry.frames import Attitude, deviation_angle, satellite_frame, side_sign
from sarproc.geometry.history import doppler
from sarproc.radar import Echoes, Sensor

PRIOR = np.radians(1.0)  # of each angle, about the nominal attitude
MEASURABLE = np.radians(0.15)  # an angle with a larger error is reported as not measured
_DRIFT_PRIOR = np.radians(0.03)  # per second
_BEND_PRIOR = np.radians(0.001)  # per second²
_BEAMWIDTH_PRIOR = 0.1  # relative
_ROLL_MODEL = np.radians(0.0015)  # what the power model leaves, on simulated uniform terrain
_KNOT_S = 8.0
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Estimate:
    attitude: Attitude  # with the prior's value for whatever the echoes do not show
    covariance: np.ndarray  # (2, 2) of pitch and yaw at mid scene, rad²
    roll_sigma: float | None
    misfit_hz: float | None  # RMS, weighted

    @property
    def drifts(self) -> bool:
        return len(self.attitude.times) > 1

    @property
    def separable(self) -> bool:
        """Whether the swath is wide enough to part yaw from pitch."""
        return bool(np.sqrt(self.covariance.diagonal().max()) < MEASURABLE)


def _turned(beam: Beam, change: tuple[float, float, float]) -> Beam:
    return replace(beam, attitude=Attitude(beam.attitude.times, beam.attitude.angles + change))


def _partials(beam: Beam, time: np.ndarray, distance: np.ndarray, wavelength: float, height: float) -> np.ndarray:
    """The centroid and its derivatives by pitch and yaw, (3, n)."""
    changes = ((0.0, 0.0, 0.0), (0.0, _NUDGE, 0.0), (0.0, 0.0, _NUDGE))
    values = np.array([_turned(beam, change).centroid(time, distance, wavelength, height) for change in changes])
    return np.vstack([values[0], (values[1:] - values[0]) / _NUDGE])


def prediction(nominal: Beam, echoes: Echoes, height: float) -> tuple[Witness, float, float]:
    """What the geometry expects: the centroid in the middle; its slope in Hz/m; and that slope's error."""
    distance = echoes.mid_range + np.array([0, -100, 100])
    values = _partials(nominal, np.full(3, echoes.mid_time), distance, echoes.sensor.wavelength, height)
    slopes = (values[:, 2] - values[:, 1]) / 200
    witness = Witness("geometry", float(values[0, 0]), float(PRIOR * np.hypot(*values[1:, 0])))
    return witness, float(slopes[0]), float(PRIOR * np.hypot(*slopes[1:]))


def linear_fit(grid: CentroidGrid, nominal: Beam, wavelength: float, height: float) -> np.ndarray:
    """Pitch and yaw by the paper's least squares on the small-angle model, its equation (47) corrected."""
    position, velocity = nominal.orbit.state(grid.times)
    frame = satellite_frame(position, velocity)
    down = earth.dot(frame[:, 2], earth.unit(nominal.footprint(grid.times, grid.ranges, height) - position))
    out = side_sign(nominal.side) * np.sqrt(1 - down**2)
    track, sink = (2 / wavelength * earth.dot(frame[:, axis], velocity) for axis in (1, 2))
    deviation = 0.0 if nominal.yaw_steering else deviation_angle(position, velocity)
    level = sink * down + track * out * np.sin(deviation)
    design = np.stack([down, -out], 1) * (track * np.cos(deviation) / grid.sigma_hz)[:, None]
    centre = nominal.attitude.at(grid.times.mean())[1:]
    wanted = np.r_[(grid.hz - level) / grid.sigma_hz, centre / PRIOR]
    return np.linalg.lstsq(np.vstack([design, np.eye(2) / PRIOR]), wanted, rcond=None)[0]


def estimate(
    grid: CentroidGrid, ranges: np.ndarray, power: np.ndarray, nominal: Beam, echoes: Echoes, height: float
) -> Estimate:
    """Maximum likelihood on the exact geometry, with a prior about `nominal`. `power` is against `ranges`."""
    sensor, centre = echoes.sensor, nominal.attitude.at(echoes.mid_time)
    if not len(grid.hz):
        return Estimate(nominal.attitude, PRIOR**2 * np.eye(2), None, None)
    start = Attitude.constant(centre[0], *linear_fit(grid, nominal, sensor.wavelength, height))
    beam = replace(nominal, attitude=start)
    roll, roll_sigma = fit_roll(ranges, power, beam, sensor, echoes.mid_time, height)
    beam = _turned(beam, (roll, 0.0, 0.0))
    bias, doubts = _pattern_bias(grid, beam, sensor, height, ranges, power, roll_sigma is not None)
    fit = partial(_fit, replace(grid, hz=grid.hz - bias), doubts, beam, centre[1:], echoes, height)
    steady, steady_cost = fit(np.array([echoes.mid_time]))
    ends = echoes.time(np.array([0, echoes.lines - 1]))
    knots = np.linspace(ends[0], ends[1], max(2, int((ends[1] - ends[0]) / _KNOT_S) + 1))
    if np.ptp(grid.times) > 0.5:
        moving, moving_cost = fit(knots)
        freedom = 2 * len(knots) - 2
        if len(grid.hz) * np.log(steady_cost / moving_cost) > freedom + 8 * np.sqrt(freedom) + 6:
            return replace(moving, roll_sigma=roll_sigma)
    return replace(steady, roll_sigma=roll_sigma)


def _fit(
    grid: CentroidGrid,
    doubts: np.ndarray,
    beam: Beam,
    centre: np.ndarray,
    echoes: Echoes,
    height: float,
    knots: np.ndarray,
) -> tuple[Estimate, float]:
    """Gauss–Newton for pitch and yaw at `knots`, with outliers weighed down. Also gives the mean squared misfit.

    `doubts` (cells, n) are errors in Hz that all cells would share; they add to the covariance.
    """
    count, wavelength, middle = len(knots), echoes.sensor.wavelength, echoes.mid_time
    hats = np.array([np.interp(np.r_[grid.times, middle], knots, unit) for unit in np.eye(count)]).T
    hats, at_middle = hats[:-1], hats[-1]
    step_s = knots[1] - knots[0] if count > 1 else 1.0
    rates, bends = (np.diff(np.eye(count), order, axis=0) / step_s**order for order in (1, 2))
    prior = np.kron(np.eye(2), np.vstack([at_middle / PRIOR, rates / _DRIFT_PRIOR, bends / _BEND_PRIOR]))
    angles, weights, scale = beam.attitude.at(knots), 1 / grid.sigma_hz**2, 1.0
    for _ in range(8):
        beam = replace(beam, attitude=Attitude(knots, angles))
        model, by_pitch, by_yaw = _partials(beam, grid.times, grid.ranges, wavelength, height)
        design = np.hstack([by_pitch[:, None] * hats, by_yaw[:, None] * hats])
        pull = prior.T @ prior @ (angles[:, 1:] - centre).T.ravel()
        for _ in range(10):
            normal = design.T * weights @ design + prior.T @ prior
            step = np.linalg.solve(normal, design.T * weights @ (grid.hz - model) - pull)
            misfit = (grid.hz - model - design @ step) / grid.sigma_hz
            scale = max(1.0, 1.4826 * float(np.median(np.abs(misfit))))
            weights = 1 / (grid.sigma_hz * scale) ** 2 / (1 + (misfit / (4 * scale)) ** 4)
        angles = angles + np.c_[np.zeros(count), step.reshape(2, count).T]
        if np.abs(design @ step).max() < 0.5:
            break
    select = np.kron(np.eye(2), at_middle)
    rms = float(np.sqrt(np.average((misfit * grid.sigma_hz) ** 2, weights=weights)))
    cost = float(np.mean(np.minimum(misfit**2, (4 * scale) ** 2))) + 0.1
    shared = select @ np.linalg.solve(normal, design.T * weights @ doubts)
    covariance = select @ np.linalg.inv(normal) @ select.T + shared @ shared.T
    return Estimate(Attitude(knots, angles), covariance, None, rms), cost


def _pattern_bias(
    grid: CentroidGrid,
    beam: Beam,
    sensor: Sensor,
    height: float,
    ranges: np.ndarray,
    power: np.ndarray,
    roll_is_known: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Hz by which each cell is off because its targets drift across the elevation pattern while they are lit.

    It reaches 10 Hz at the swath's edges, which would pass for 0.1° of yaw. Also gives its doubts, for `_fit`.
    """
    if sensor.elevation_beamwidth_deg is None:
        return np.zeros(len(grid.hz)), np.zeros((len(grid.hz), 0))

    def log_gain(time: np.ndarray, points: np.ndarray, roll: float = 0.0) -> np.ndarray:
        return 4 * np.log(np.maximum(np.abs(sensor.elevation_pattern(beam.angles(time, points)[0] + roll)), 0.2))

    points, times = beam.footprint(grid.times, grid.ranges, height), grid.times + np.array([[-0.05], [0.05]])
    per_hz = grid.tilt_gain / np.diff(doppler(beam.orbit, points, times, sensor.wavelength), axis=0)[0]
    bias, rolled = (per_hz * np.diff(log_gain(times, points, roll), axis=0)[0] for roll in (0.0, PRIOR))
    if roll_is_known:
        return bias, 0.1 * bias[:, None]
    # Gain control may have levelled the pattern: then the power is flatter than it, and there is no bias.
    expected = log_gain(grid.times.mean(), beam.footprint(grid.times.mean(), ranges, height))
    levelled = np.std(np.log(power + 1e-30)) < 0.4 * np.std(expected)
    return bias * (not levelled), np.stack([0.3 * bias, rolled - bias], 1)


def fit_roll(
    ranges: np.ndarray, power: np.ndarray, beam: Beam, sensor: Sensor, time: float, height: float
) -> tuple[float, float | None]:
    """The roll to add to the beam's, and its error; (0, None) where the power does not show it.

    The model is terrain of constant γ⁰ under the two-way pattern, plus noise. Real terrain and gain control
    depart from it smoothly, so the error counts only as many independent residuals as there are.
    """
    if sensor.elevation_beamwidth_deg is None or len(ranges) < 8 or not np.all(power > 0):
        return 0.0, None
    # Ground ahead of and behind the beam's centre is further away, at the same elevation.
    points = beam.footprint(time, ranges * (1 - (0.28 * sensor.wavelength / sensor.antenna_length_m) ** 2 / 2), height)
    alpha = beam.angles(time, points)[0]
    terrain = (ranges / ranges[0]) ** -3 / np.tan(earth.incidence(beam.orbit.state(time)[0], points))

    def shape(roll: float, narrowing: float = 1.0) -> np.ndarray:
        # Right side down turns a right-looking beam towards nadir.
        return terrain * sensor.elevation_pattern((alpha + side_sign(beam.side) * roll) * narrowing) ** 4 / power

    def solve(roll: float) -> tuple[np.ndarray, np.ndarray]:
        design = np.stack([shape(roll), 1 / power], 1)
        levels = np.linalg.lstsq(design, np.ones(len(power)), rcond=None)[0]
        if levels.min() < 0:
            levels = np.array([design[:, 0].sum() / np.sum(design[:, 0] ** 2), 0.0])
        return levels, 1 - design @ levels

    roll, reach = 0.0, 4 * PRIOR
    for _ in range(5):
        trials = roll + np.linspace(-reach, reach, 17)
        roll, reach = float(min(trials, key=lambda r: float(np.sum(solve(r)[1] ** 2)))), reach / 8
    levels, misfit = solve(roll)
    slope = levels[0] * (shape(roll + _NUDGE) - shape(roll - _NUDGE)) / (2 * _NUDGE)
    likeness = np.clip(misfit[1:] @ misfit[:-1] / (misfit @ misfit + 1e-30), 0, 0.97)
    noise = np.sqrt(misfit @ misfit / (len(misfit) - 3) * (1 + likeness) / (1 - likeness)) + 1e-9
    # On one flank of the beam a roll looks like another beamwidth, which is known only roughly.
    widening = levels[0] * (shape(roll, 1 + _NUDGE) - shape(roll)) / _NUDGE
    design = np.stack([slope, widening, shape(roll) / shape(roll).mean(), power.mean() / power], 1) / noise
    sigma = float(np.sqrt(np.linalg.inv(design.T @ design + np.diag([1, _BEAMWIDTH_PRIOR**-2, 1e-6, 1e-6]))[0, 0]))
    explained = np.std(misfit) < 0.25 * np.std(np.log(power))
    return (
        (roll, float(np.hypot(sigma, _ROLL_MODEL)))
        if sigma < MEASURABLE and explained and abs(roll) < 3.9 * PRIOR
        else (0.0, None)
    )
