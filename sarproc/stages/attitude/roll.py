"""Roll from the echoes' power across the swath. It turns the beam within its own plane, so Doppler cannot show it.

The model is terrain of constant γ⁰ under the two-way elevation pattern, plus noise.
"""

import math
from dataclasses import dataclass

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.nominal_beam import ATTITUDE_PRIOR
from sarproc.datatypes.spectrogram import POWER_FLOOR, Spectrogram
from sarproc.geometry import earth
from sarproc.geometry.beam import ANGLE_STEP, Beam
from sarproc.geometry.frames import side_sign

MEASURABLE = math.radians(0.15)  # Chosen: an angle with a larger error is reported as not measured.

_LEAST_CELLS = 8  # Chosen: for three unknowns and a misfit.
_RMS_BETA = 0.28  # Derived: √3 / 2π, the RMS angle along track under the two-way pattern sinc⁴, in units of λ / L.
_REACH = 4 * ATTITUDE_PRIOR  # Chosen: of the search.
_AT_THE_EDGE = 3.9 * ATTITUDE_PRIOR  # Chosen: a roll so near the end of the search is no minimum.
_TRIALS_PER_SIDE = 8  # Chosen: each search covers one step of the one before.
_SEARCHES = 5  # Chosen: they end at steps of 0.0001°.
_BEAMWIDTH_PRIOR = 0.1  # Chosen: the relative error of a stated elevation beamwidth.
_NO_PRIOR = 1e-6  # Chosen: a weight that only keeps the normal equations regular.
_LEAST_NOISE = 1e-9  # Chosen: likewise.
_MOST_CORRELATION = 0.97  # Chosen: between neighbouring misfits; it leaves about one independent cell in 65.
_UNEXPLAINED = 0.25  # Chosen: the model must leave less than this share of the profile's variation.
_LEFT_BY_GAIN = 0.25  # Chosen: of the squared misfit.
_MODEL_ERROR = math.radians(0.0015)  # Fitted: to what the model leaves on simulated uniform terrain.
_PROFILE_STRETCHES = 9  # Chosen: the range profile is the median over so many stretches of time.
_STEADY_PROFILE = 0.06  # Chosen: the share by which it may change from one to another, over uniform terrain.
_LEAST_CORRELATION = 0.12  # Chosen: under half of terrain's, and a few times that of noise.


@dataclass(frozen=True)
class RangeProfile:
    ranges: np.ndarray  # m
    power: np.ndarray
    echo_power: np.ndarray  # without the noise, and but for a factor
    is_of_uniform_terrain: bool


@dataclass(frozen=True)
class Roll:
    change: float  # radians to add to the beam's
    sigma: float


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
    """Its terms are divided by the measured power, so that misfits are relative."""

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
        pattern = self._sensor.elevation_pattern((self._alpha + self._side * roll) * narrowing)
        return self._terrain * pattern**4 / self.power

    def fit_levels(self, roll: float) -> tuple[float, np.ndarray]:
        """The level of the echoes, and the misfit that they and the noise leave. Neither level may be negative."""
        design = np.stack([self.echo(roll), 1 / self.power], 1)
        levels = np.linalg.lstsq(design, np.ones(len(self.power)), rcond=None)[0]
        if levels.min() < 0:
            levels = np.array([design[:, 0].sum() / np.sum(design[:, 0] ** 2), 0.0])
        return levels[0], 1 - design @ levels


def fit_roll(profile: RangeProfile, beam: Beam, echoes: Echoes, height: float) -> Roll | None:
    """None where the power does not show the roll."""
    too_little = len(profile.ranges) < _LEAST_CELLS or not np.all(profile.power > 0)
    if echoes.sensor.elevation_beamwidth_deg is None or too_little:
        return None
    model = _PowerModel(profile, beam, echoes, height)
    roll = 0.0
    reach = _REACH
    for _ in range(_SEARCHES):  # on a grid, since the pattern's sidelobes make false minima
        trials = roll + np.linspace(-reach, reach, 2 * _TRIALS_PER_SIDE + 1)
        roll = float(min(trials, key=lambda trial: float(np.sum(model.fit_levels(trial)[1] ** 2))))
        reach /= _TRIALS_PER_SIDE

    level, misfit = model.fit_levels(roll)
    sigma = np.hypot(_roll_error(model, roll, level, misfit), _share_of_gain(model, roll, level, misfit))
    explained = np.std(misfit) < _UNEXPLAINED * np.std(np.log(profile.power))
    if not (sigma < MEASURABLE and explained and abs(roll) < _AT_THE_EDGE):
        return None
    return Roll(roll, float(np.hypot(sigma, _MODEL_ERROR)))


def _share_of_gain(model: _PowerModel, roll: float, level: float, misfit: np.ndarray) -> float:
    """A gain that rises across the swath mimics a roll. If one takes up most of the misfit: by how much it does."""
    echo = level * model.echo(roll)
    by_roll = level * (model.echo(roll + ANGLE_STEP) - model.echo(roll - ANGLE_STEP)) / (2 * ANGLE_STEP)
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

    by_roll = level * (model.echo(roll + ANGLE_STEP) - model.echo(roll - ANGLE_STEP)) / (2 * ANGLE_STEP)
    # On one flank of the beam a roll looks like another beamwidth, which is known only roughly.
    by_beamwidth = level * (model.echo(roll, 1 + ANGLE_STEP) - model.echo(roll)) / ANGLE_STEP
    by_echo_level = model.echo(roll) / model.echo(roll).mean()
    by_noise_level = model.power.mean() / model.power
    design = np.stack([by_roll, by_beamwidth, by_echo_level, by_noise_level], 1) / noise
    prior = np.diag([1, _BEAMWIDTH_PRIOR**-2, _NO_PRIOR, _NO_PRIOR])
    return float(np.sqrt(np.linalg.inv(design.T @ design + prior)[0, 0]))
