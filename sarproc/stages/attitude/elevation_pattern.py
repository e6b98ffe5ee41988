"""What the elevation pattern does to the echoes: it shows the roll, which Doppler cannot, and biases the centroid.

The model is terrain of constant γ⁰ under the two-way elevation pattern, plus noise.

A target drifts across that pattern while it is lit, which tilts its azimuth spectrum. The bias reaches 10 Hz at the
swath's edges, with opposite signs, and so would pass for 0.1° of yaw. A sensitivity time control does the same as the
target migrates in range. That gain is what the measured power has beyond the pattern, unless the terrain made it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarproc.base.numbers import TINY
from sarproc.datatypes.centroid import CentroidCells
from sarproc.datatypes.echoes import ATTITUDE_PRIOR, Echoes
from sarproc.datatypes.sensor import Sensor
from sarproc.datatypes.signal import POWER_FLOOR, Spectrogram
from sarproc.geometry import doppler, earth
from sarproc.geometry.beam import ANGLE_STEP, Beam
from sarproc.geometry.locating import side_sign

MEASURABLE = math.radians(0.15)  # An angle with a larger error is reported as not measured.

_LEAST_CELLS = 8  # The roll's fit needs this many, for three unknowns and a misfit.
_RMS_BETA = 0.28  # Derived: under the pattern sinc⁴, the RMS angle along track is √3 / 2π times λ / L.
_REACH = 4 * ATTITUDE_PRIOR  # The roll is sought this far to either side.
_AT_THE_EDGE = 3.9 * ATTITUDE_PRIOR  # A roll this near to the end of the search is no minimum.
_TRIALS_PER_SIDE = 8  # Each search covers one step of the one before.
_SEARCHES = 5  # The last search has steps of 0.0001°.
_BEAMWIDTH_PRIOR = 0.1  # A stated elevation beamwidth has this relative error.
_NO_PRIOR = 1e-6  # This weight only keeps the normal equations regular.
_LEAST_NOISE = 1e-9  # Keeps a perfect fit from dividing by zero.
_MOST_CORRELATION = 0.97  # If neighbouring misfits correlate this well, one cell in 65 is independent.
_UNEXPLAINED = 0.25  # The model must leave less than this share of the profile's variation.
_LEFT_BY_GAIN = 0.25  # A sloping gain is believed if it leaves less than this share of the squared misfit.
_MODEL_ERROR = math.radians(0.0015)  # Fitted: the model leaves this on simulated uniform terrain.
_PROFILE_STRETCHES = 9  # The range profile is the median over this many stretches of time.
_STEADY_PROFILE = 0.06  # Over uniform terrain it changes by less than this share from one to another.
_LEAST_CORRELATION = 0.12  # Terrain's lines correlate over twice as well as this, and noise far less.

_TIME_STEP_S = 0.05  # The spectrum's tilt is a finite difference over this time to either side.
_FAINTEST_PATTERN = 0.2  # Below this one-way amplitude, noise hides the tilt.
_ERROR_WITH_ROLL = 0.1  # The bias has this relative error where the power follows the pattern.
_ERROR_OF_MEASURED = 0.2  # The part of the bias that comes from the measured power has this one.
_LEAST_GAIN = 0.08  # Speckle and a small roll leave less than these nepers RMS, about 1 dB from end to end.
_STEEPEST_GAIN = 1e-4  # These nepers per metre are 9 dB over 20 km. What is steeper is a coast or a town.
_TARGET_CELLS = 3  # One target may brighten this many cells of the profile.
_SLOPE_REACH = 1 / 24  # Slopes are taken over this share of the swath, about that of a centroid's cell.
_ERROR_WITHOUT_ROLL = 0.3  # Over other terrain, the bias has this relative error.
_LEVELLED = 0.4  # A profile that varies by less than this share of the pattern has been levelled.


@dataclass(frozen=True)
class RangeProfile:
    ranges: np.ndarray  # m
    power: np.ndarray
    echo_power: np.ndarray  # Leaves out the noise, and is known only up to a factor.
    is_of_uniform_terrain: bool


def range_profile(spectrogram: Spectrogram) -> RangeProfile:
    """Measure the power across the swath. It is a median over time, so that bright targets do not count."""

    def means_of_stretches(values: np.ndarray) -> np.ndarray:
        return np.array([stretch.mean(0) for stretch in np.array_split(values, min(len(values), _PROFILE_STRETCHES))])

    dwells = spectrogram.usable if spectrogram.usable.any() else slice(None)
    profiles = means_of_stretches(spectrogram.power[dwells].sum(2, dtype=float))
    accc = spectrogram.accc.sum(0)  # Noise does not correlate from line to line, so this holds only the echoes.
    correlation = np.median(np.abs(accc) / (spectrogram.power.sum(2) + POWER_FLOOR))
    change = np.median(np.log(profiles + POWER_FLOOR).std(0))
    return RangeProfile(
        ranges=spectrogram.ranges,
        power=np.median(profiles, axis=0),
        echo_power=np.median(np.abs(means_of_stretches(accc)), axis=0),
        is_of_uniform_terrain=bool(correlation > _LEAST_CORRELATION and change < _STEADY_PROFILE),
    )


class _PowerModel:
    """The power across the swath. Its terms are divided by the measured power, so misfits are relative."""

    def __init__(self, profile: RangeProfile, beam: Beam, echoes: Echoes, height: float) -> None:
        sensor = echoes.sensor
        # Ground ahead of and behind the beam's centre is further away, at the same elevation.
        rms_beta = _RMS_BETA * sensor.wavelength / sensor.antenna_length_m
        points = beam.footprint(echoes.mid_time, profile.ranges * (1 - rms_beta**2 / 2), height)
        incidence = earth.incidence(beam.orbit.state(echoes.mid_time)[0], points)
        self._terrain = (profile.ranges / profile.ranges[0]) ** -3 / np.tan(incidence)
        self._alpha = beam.angles(echoes.mid_time, points)[0]
        self._side = side_sign(beam.side)
        self._sensor = sensor
        self.power = profile.power

    def echo(self, roll: float, narrowing: float = 1.0) -> np.ndarray:
        # Right side down turns a right-looking beam towards nadir.
        pattern = self._sensor.elevation_amplitude((self._alpha + self._side * roll) * narrowing)
        return self._terrain * pattern**4 / self.power

    def echo_per_roll(self, roll: float, level: float) -> np.ndarray:
        return level * (self.echo(roll + ANGLE_STEP) - self.echo(roll - ANGLE_STEP)) / (2 * ANGLE_STEP)

    def fit_levels(self, roll: float) -> tuple[float, np.ndarray]:
        """Fit levels of echoes and noise that are not negative. Return the echoes' level and the misfit."""
        design = np.stack([self.echo(roll), 1 / self.power], 1)
        levels = np.linalg.lstsq(design, np.ones(len(self.power)), rcond=None)[0]
        if levels.min() < 0:
            levels = np.array([design[:, 0].sum() / np.sum(design[:, 0] ** 2), 0.0])
        return levels[0], 1 - design @ levels


def fit_roll(profile: RangeProfile, beam: Beam, echoes: Echoes, height: float) -> tuple[float, float] | None:
    """Return the radians to add to the beam's roll, and their error. It is None where the power does not show it."""
    too_little = len(profile.ranges) < _LEAST_CELLS or not np.all(profile.power > 0)
    if not echoes.sensor.has_pattern or too_little:
        return None
    model = _PowerModel(profile, beam, echoes, height)
    roll = 0.0
    reach = _REACH
    for _ in range(_SEARCHES):  # A grid is searched, since the pattern's sidelobes make false minima.
        trials = roll + np.linspace(-reach, reach, 2 * _TRIALS_PER_SIDE + 1)
        roll = float(min(trials, key=lambda trial: float(np.sum(model.fit_levels(trial)[1] ** 2))))
        reach /= _TRIALS_PER_SIDE

    level, misfit = model.fit_levels(roll)
    sigma = np.hypot(_roll_error(model, roll, level, misfit), _share_of_gain(model, roll, level, misfit))
    explained = np.std(misfit) < _UNEXPLAINED * np.std(np.log(profile.power))
    if not (sigma < MEASURABLE and explained and abs(roll) < _AT_THE_EDGE):
        return None
    return roll, float(np.hypot(sigma, _MODEL_ERROR))


def _share_of_gain(model: _PowerModel, roll: float, level: float, misfit: np.ndarray) -> float:
    """Return the roll that a gain rising across the swath mimics, if one takes up most of the misfit."""
    echo = level * model.echo(roll)
    by_roll = model.echo_per_roll(roll, level)
    by_gain_slope = (1 - misfit) * np.linspace(-1, 1, len(echo))
    design = np.stack([by_roll, by_gain_slope, echo, model.power.mean() / model.power], 1)
    change = np.linalg.lstsq(design, misfit, rcond=None)[0]
    left = misfit - design @ change
    return float(change[0]) if left @ left < _LEFT_BY_GAIN * (misfit @ misfit) else 0.0


def _roll_error(model: _PowerModel, roll: float, level: float, misfit: np.ndarray) -> float:
    """Real terrain and gain control depart from the model smoothly, so only the independent misfits count."""
    correlation = np.clip(misfit[1:] @ misfit[:-1] / (misfit @ misfit + TINY), 0, _MOST_CORRELATION)
    variance = misfit @ misfit / (len(misfit) - 3)
    noise = np.sqrt(variance * (1 + correlation) / (1 - correlation)) + _LEAST_NOISE

    by_roll = model.echo_per_roll(roll, level)
    # On one flank of the beam a roll looks like another beamwidth, which is known only roughly.
    by_beamwidth = level * (model.echo(roll, 1 + ANGLE_STEP) - model.echo(roll)) / ANGLE_STEP
    by_echo_level = model.echo(roll) / model.echo(roll).mean()
    by_noise_level = model.power.mean() / model.power
    design = np.stack([by_roll, by_beamwidth, by_echo_level, by_noise_level], 1) / noise
    prior = np.diag([1, _BEAMWIDTH_PRIOR**-2, _NO_PRIOR, _NO_PRIOR])
    return float(np.sqrt(np.linalg.inv(design.T @ design + prior)[0, 0]))


def elevation_pattern_bias(
    cells: CentroidCells, profile: RangeProfile, beam: Beam, sensor: Sensor, height: float, roll_is_known: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bias of each cell in Hz, and (cells, n) ways in which that may be wrong in all cells together."""
    if not sensor.has_pattern:
        return np.zeros(len(cells)), np.zeros((len(cells), 0))

    def log_two_way_power(time: np.ndarray, points: np.ndarray, roll: float = 0.0) -> np.ndarray:
        amplitude = np.abs(sensor.elevation_amplitude(beam.angles(time, points)[0] + roll))
        return 4 * np.log(np.maximum(amplitude, _FAINTEST_PATTERN))

    points = beam.footprint(cells.times, cells.ranges, height)
    before_and_after = cells.times + np.array([[-_TIME_STEP_S], [_TIME_STEP_S]])
    doppler_change = np.diff(doppler(beam.orbit, points, before_and_after, sensor.wavelength), axis=0)[0]

    def bias_hz(roll: float) -> np.ndarray:
        gain_change = np.diff(log_two_way_power(before_and_after, points, roll), axis=0)[0]
        return cells.bias_per_tilt / doppler_change * gain_change

    bias = bias_hz(0.0)
    mid_time = cells.times.mean()
    across = beam.footprint(mid_time, profile.ranges, height)
    pattern = log_two_way_power(mid_time, across)
    terrain = -3 * np.log(profile.ranges) - np.log(np.tan(earth.incidence(beam.orbit.state(mid_time)[0], across)))
    other_gain = _running_median(np.log(profile.echo_power + TINY) - pattern - terrain)
    range_change = np.diff(earth.norm(points - beam.orbit.state(before_and_after, 0)[0]), axis=0)[0]
    slopes = _slopes(profile.ranges, other_gain, cells.ranges)
    if not profile.is_of_uniform_terrain:
        slopes = np.clip(slopes, -_STEEPEST_GAIN, _STEEPEST_GAIN)
    of_other_gain = cells.bias_per_tilt / doppler_change * range_change * slopes
    if roll_is_known:
        return bias, np.stack([_ERROR_WITH_ROLL * bias, of_other_gain], 1)
    if profile.is_of_uniform_terrain and np.std(other_gain) > _LEAST_GAIN:
        return bias + of_other_gain, np.stack([_ERROR_WITH_ROLL * bias, _ERROR_OF_MEASURED * of_other_gain], 1)
    # The power may be the terrain's or the gain's, so it only widens the errors.
    levelled = np.std(np.log(profile.power + TINY)) < _LEVELLED * np.std(pattern)
    errors = np.stack([_ERROR_WITHOUT_ROLL * bias, bias_hz(ATTITUDE_PRIOR) - bias, of_other_gain], 1)
    return np.zeros(len(cells)) if levelled else bias, errors


def _running_median(values: np.ndarray) -> np.ndarray:
    """Take out bright targets, and leave a ramp as it is."""
    return np.median(sliding_window_view(np.pad(values, _TARGET_CELLS, "edge"), 2 * _TARGET_CELLS + 1), axis=1)


def _slopes(ranges: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Return the slopes of straight lines through the values near each of the ranges `at`."""
    reach = max(_SLOPE_REACH * np.ptp(ranges), ranges[1] - ranges[0])
    weights = np.exp(-(((ranges - at[:, None]) / reach) ** 2) / 2)
    offsets = ranges - (weights @ ranges / weights.sum(1))[:, None]
    return (weights * offsets) @ values / np.sum(weights * offsets**2, axis=1)
