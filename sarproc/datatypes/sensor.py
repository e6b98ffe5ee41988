"""The radar's constants."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sarproc.base.errors import ConfigError, DataError
from sarproc.config.models import SensorConfig
from sarproc.geometry import Attitude, Beam, Orbit
from sarproc.geometry.earth import LIGHT_SPEED

PULSE_KEYS = ("carrier_hz", "sampling_rate_hz", "prf_hz", "chirp_rate_hz_per_s", "pulse_length_s")
ANTENNA_KEYS = ("antenna_length_m", "look_angle_deg", "look_side")

SINC_WIDTH = 0.886  # Derived: sinc² is this wide at half its peak, in units of its first null.
_WIDEST_DEG = 12  # This far from the boresight, every measured beam has faded.
_FINE_STEPS = 2401
_FALL_DB_PER_DEG2 = 2.5  # Beyond its table a pattern steepens by this much, as those tables do near their ends.
_LEAST_BAND = 0.05  # A chirp that fills less of the sampling rate than this shows that a unit is wrong.
_ROUNDING = 1e-6  # A pulse of a whole number of samples must not gain one by rounding.


@dataclass(frozen=True)
class Sensor:
    """The `sensor` section of a config, complete. It keeps the config's units so that it is saved exactly."""

    name: str
    carrier_hz: float
    sampling_rate_hz: float
    prf_hz: float
    chirp_rate_hz_per_s: float
    pulse_length_s: float
    antenna_length_m: float
    look_angle_deg: float
    look_side: str
    beam_line_deg: float
    elevation_beamwidth_deg: float | None
    yaw_steering: bool
    elevation_pattern: str | None = None
    calibration_db: float = 0.0

    @property
    def wavelength(self) -> float:
        return LIGHT_SPEED / self.carrier_hz

    @property
    def range_step(self) -> float:
        """One complex sample spans this many metres of slant range."""
        return LIGHT_SPEED / (2 * self.sampling_rate_hz)

    @property
    def chirp_band(self) -> float:
        return abs(self.chirp_rate_hz_per_s) * self.pulse_length_s

    @property
    def pulse_samples(self) -> int:
        return math.ceil(self.pulse_length_s * self.sampling_rate_hz - _ROUNDING)

    def beam(self, orbit: Orbit, attitude: Attitude) -> Beam:
        return Beam(orbit, math.radians(self.look_angle_deg), self.look_side, attitude, self.yaw_steering)

    def beam_band(self, speed: float) -> float:
        """Return the Hz of Doppler between the outer beam lines, at an Earth-fixed `speed` in m/s."""
        return 4 * speed * math.sin(math.radians(self.beam_line_deg)) / self.wavelength

    def fm_rate(self, omega: float | np.ndarray, slant_range: float | np.ndarray) -> np.ndarray:
        """Return the azimuth FM rate, 2Ω / λR, in Hz/s. A target's Doppler falls at that rate."""
        return np.asarray(2 * omega / (self.wavelength * slant_range))

    def range_rate(self, doppler_hz: np.ndarray) -> np.ndarray:
        """Return the range rate in m/s of a target that has this Doppler frequency."""
        return -self.wavelength / 2 * doppler_hz

    def azimuth_pattern(self, offset_hz: np.ndarray, speed: float) -> np.ndarray:
        """Return the two-way amplitude at a Doppler offset from the centroid."""
        return np.sinc(self.antenna_length_m * offset_hz / (2 * speed)) ** 2

    @property
    def has_pattern(self) -> bool:
        """Tell whether the beam's shape across track is known, or at least its width."""
        return bool(self.elevation_pattern or self.elevation_beamwidth_deg)

    def elevation_amplitude(self, alpha: np.ndarray) -> np.ndarray:
        """Return the one-way amplitude at α radians outwards from the boresight."""
        if self.elevation_beamwidth_deg:
            return np.sinc(SINC_WIDTH * alpha / math.radians(self.elevation_beamwidth_deg))
        degrees, two_way_db = measured_pattern(str(self.elevation_pattern))
        return 10 ** (np.interp(np.degrees(alpha), degrees, two_way_db) / 40)


@cache
def measured_pattern(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return fine steps of degrees from the boresight, and the two-way dB. Beyond its table it is a guess."""
    table = np.genfromtxt(Path(__file__).with_name("patterns.csv"), str, delimiter=",")
    rows = table[1:, [0, list(table[0]).index(name)]]
    degrees, decibels = rows[rows[:, 1] != ""].astype(float).T
    fine = np.linspace(-_WIDEST_DEG, _WIDEST_DEG, _FINE_STEPS)
    beyond = fine - np.clip(fine, degrees[0], degrees[-1])
    # The slopes are interpolated, and not the values, since the roll and the centroid's bias go by them.
    slopes = np.interp(fine, (degrees[1:] + degrees[:-1]) / 2, np.diff(decibels) / np.diff(degrees))
    summed = np.cumsum(slopes - _FALL_DB_PER_DEG2 * beyond) * (fine[1] - fine[0])
    fine += (fine[1] - fine[0]) / 2
    return fine, summed + np.median(decibels - np.interp(degrees, fine, summed))


def complete_sensor(preset: Mapping[str, Any], overrides: SensorConfig, source: Path, lacks: str = "") -> Sensor:
    """Lay the config's `overrides` over the `preset` of `source`. `lacks` says why a file does not give every key."""
    given = overrides.model_dump(exclude_none=True)
    try:
        keys = SensorConfig.parse({**preset, **given}, source, str(source)).model_dump(exclude_none=True)
    except ConfigError as error:  # The overrides were valid, so the file is at fault.
        raise DataError(str(error)) from None
    missing = [f"sensor.{name}" for name in PULSE_KEYS + ANTENNA_KEYS if name not in keys]
    if missing:
        raise ConfigError(f"{', '.join(missing)}: needed, because {source} does not say" + (lacks and f": {lacks}"))
    another_antenna = keys["antenna_length_m"] != preset.get("antenna_length_m")
    if another_antenna and "beam_line_deg" not in given:
        keys.pop("beam_line_deg", None)
    if "elevation_pattern" in given and "elevation_beamwidth_deg" not in given:
        keys.pop("elevation_beamwidth_deg", None)
    return sensor_from_keys(keys)


def sensor_from_keys(keys: Mapping[str, Any]) -> Sensor:
    """Make a sensor of valid config keys, among which are all that have no default."""
    half_beamwidth = SINC_WIDTH / 2 * LIGHT_SPEED / keys["carrier_hz"] / keys["antenna_length_m"]
    defaults: dict[str, Any] = {"name": "unnamed", "elevation_beamwidth_deg": None, "yaw_steering": False}
    if keys.get("elevation_beamwidth_deg"):
        keys = {**keys, "elevation_pattern": None}
    sensor = Sensor(**{**defaults, "beam_line_deg": math.degrees(half_beamwidth), **keys})
    if not _LEAST_BAND < sensor.chirp_band / sensor.sampling_rate_hz <= 1:
        raise ConfigError(
            f"sensor.chirp_rate_hz_per_s × sensor.pulse_length_s is a band of {sensor.chirp_band:.4g} Hz, which does "
            f"not suit sensor.sampling_rate_hz = {sensor.sampling_rate_hz:.4g}; check their units"
        )
    return sensor
