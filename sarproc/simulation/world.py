"""A scene made definite: the orbit placed, the window chosen, the targets on the ground."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import least_squares

from sarproc.base.errors import ConfigError
from sarproc.base.progress import ProgressSpan
from sarproc.datatypes.sensor import complete_sensor
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.geometry.orbit import require_cover
from sarproc.readers.orbits.files import read_state_vectors
from sarproc.simulation.ground import landscape
from sarproc.simulation.ground.relief import DemRelief, GeneratedRelief
from sarproc.simulation.missions import MISSIONS, Window
from sarproc.simulation.platform import Path3, Platform, cartesian, direction, geodetic, kepler, length, rate, vertical
from sarproc.simulation.scene import RepeatPass, Scene
from sarproc.text.values import instant

ORBIT_MARGIN_S = 90  # State vectors are written this far beyond either end of a scene.
_TABLE_MARGIN_S = 20  # A given orbit must reach this far beyond it, for the beam's sidelobes.
_SPLINE_DEGREE = 7  # Follows an orbit to well under a millimetre between vectors a minute apart.
_REPEAT_STEP_S = 10  # The knots of a repeat pass's path lie this far apart.
_SHARE_BEFORE_BORESIGHT = 0.46  # Under half of the swath, since the beam reaches further on its far side.
_PLACED_WITHIN_M = 10  # A scene's centre that is further from `orbit.over` was not reached.
_HIGHEST_SINE = 0.97  # Keeps a first guess off the orbit's apex, where ascending and descending meet.
_SEEDS_APART = 2**32
_DITHER_PULSES = 22  # With twice the pulses in flight, each gap moves as far as it can from line to line.
_BOWLS_PER_SIDE = 5  # The square of scatterers is this many standard deviations of the subsidence wide.
_HEIGHT_TRIALS = 257  # A target's line of sight is compared with the relief at this many heights.
_HEIGHT_PROBES = 48  # This many along each side of the scene give its range of heights.
_UNPROBED_SHARE = 0.3  # This share of that range allows for summits and valleys that the probes miss.


def stepped(steps: Sequence[tuple[int, float]], lines: int) -> np.ndarray:
    """Return for each line the value of the last [line, value] at or before it, and 0 before the first."""
    values = np.zeros(lines, np.array([0, *(value for _, value in steps)]).dtype)
    for line, value in sorted(steps):
        values[line:] = value
    return values


class World:
    """Times are seconds from line 0, which is `start` seconds after `epoch`."""

    def __init__(self, scene: Scene, source: Path) -> None:
        self.scene = scene
        self.mission = MISSIONS[scene.format]
        self.sensor = complete_sensor(self.mission.sensor, scene.sensor, source)
        self.epoch, self.start = instant(scene.start_time or self.mission.start_time)
        self.intervals = self._intervals(np.arange(scene.lines))  # Seconds from each pulse to the next.
        # A line's gaps are made by the pulses after it, so those beyond the last line count too.
        extra_s = self._intervals(np.arange(scene.lines + 2 * _DITHER_PULSES)) - 1 / self.sensor.prf_hz
        self._late_s = np.r_[0, np.cumsum(extra_s)]
        self.duration = float(self.sent(scene.lines - 1))
        self.recorded_gains_db = stepped(scene.defects.gain_steps, scene.lines)
        self.samples = scene.samples or self.mission.samples
        self._middle = np.array(self.duration / 2)
        self.polarizations = tuple(scene.polarizations) or self.mission.polarizations
        self.polarization = self.polarizations[0]
        self.frame = range(scene.lines)  # These lines are written.
        if scene.ground.samples:
            first, stop = scene.ground.samples
            if first < 0 or stop > self.samples or stop - first <= self.sensor.pulse_samples:
                raise ConfigError(
                    f"{source}: ground.samples: must be longer than a pulse, and within the line's {self.samples}"
                )
        transmitter = self.sensor
        if scene.defects.reversed_chirp:
            transmitter = replace(transmitter, chirp_rate_hz_per_s=-transmitter.chirp_rate_hz_per_s)

        def flying(path: Path3) -> Platform:
            return Platform(path, transmitter, scene.attitude, self.duration / 2)

        self.platform = flying(self._tabulated(scene.orbit.path) if scene.orbit.path else self._keplerian(flying))
        self.first_pass = self.platform
        self.reference_m = self._boresight_range(self.platform)
        self.codes = self._first_code(self.platform) + stepped(scene.defects.window_steps, scene.lines)
        earliest_code = int(self.codes.min())
        intervals_to_window = self.mission.pulses_in_flight + self.codes / self.mission.steps_per_interval
        by_prf = intervals_to_window * (self.intervals - 1 / self.sensor.prf_hz) * self.sensor.sampling_rate_hz
        swst_offsets = (self.codes - earliest_code) * self.mission.step_samples + np.rint(by_prf).astype(np.int64)
        self.swst_offsets = swst_offsets - swst_offsets.min()
        self.window = Window(
            delay_s=self._delay(earliest_code) + swst_offsets.min() / self.sensor.sampling_rate_hz,
            samples=self.samples + int(self.swst_offsets.max()),
            offset_video=scene.format == "seasat",
        )
        self.true_delay_s = self.window.delay_s - 2 * scene.defects.range_bias_m / LIGHT_SPEED
        self.centre = geodetic(self._centre(self.platform, earliest_code))[:2]
        self.names = [target.name or f"T{index + 1}" for index, target in enumerate(scene.targets)]
        self.points = self.uplifted(
            np.array([self._place(index) for index in range(len(scene.targets))]).reshape(-1, 3)
        )
        if scene.repeat_pass:
            self.platform = self._flown_again(scene.repeat_pass)

    def part(self, polarization: str, frame: tuple[int, int]) -> "World":
        """Return what one channel of one frame records. Each channel has its own speckle and noise."""
        part = copy.copy(self)
        part.polarization = polarization
        part.frame = range(*frame)
        part.scene = self.scene.replaced(seed=self.scene.seed + _SEEDS_APART * self.polarizations.index(polarization))
        if polarization[0] != self.polarizations[0][0]:  # The two transmit polarisations take turns.
            late_s = 0.5 / self.sensor.prf_hz
            part.start += late_s
            part.platform = replace(self.platform, position=lambda time: self.platform.position(time + late_s))
        return part

    @property
    def frame_times(self) -> np.ndarray:
        """The seconds from `epoch` of the frame's first line, its middle and its last line."""
        return self.start + np.linspace(self.sent(self.frame[0]), self.sent(self.frame[-1]), 3)

    def uplifted(self, points: np.ndarray) -> np.ndarray:
        """Move Earth-fixed points (n, 3) of the ground to where they lie at the time of this pass."""
        if not self.scene.repeat_pass:
            return points
        is_east = (geodetic(points)[:, 0] - self.centre[0]) % 360 < 180
        rise_m = self.scene.repeat_pass.uplift_m * is_east
        if patch := self.scene.scatterers:
            longitude, latitude = self.centre
            centre = cartesian(longitude, latitude, self.height(longitude, latitude))
            from_centre_m = length(np.cross(points, direction(centre)))
            rise_m -= self.scene.repeat_pass.subsidence_m * np.exp(
                -((_BOWLS_PER_SIDE * from_centre_m / patch.side_m) ** 2) / 2
            )
        return points + rise_m[:, None] * vertical(points)

    def sent(self, line: float | np.ndarray) -> np.ndarray:
        """Return when the pulse of a line began to be sent."""
        return np.asarray(line / self.sensor.prf_hz + np.interp(line, np.arange(len(self._late_s)), self._late_s))

    def range(self, sample: float | np.ndarray) -> np.ndarray:
        """Return the slant range in metres of an echo whose leading edge is at this sample of the window."""
        return LIGHT_SPEED / 2 * (self.window.delay_s + np.asarray(sample) / self.sensor.sampling_rate_hz)

    def shape_ground(self, done: ProgressSpan) -> None:
        """Make now what would otherwise be made on first use, and may take seconds."""
        steps = ("cover", "relief", "height_range")
        for number, step in enumerate(steps, 1):
            getattr(self, step)
            done(number / len(steps))

    @cached_property
    def cover(self) -> landscape.Cover | None:
        """It is None unless the reflectivity is procedural."""
        ground = self.scene.ground
        if ground.reflectivity == "landscape":
            return landscape.landscape(self.scene.seed, paints_hills=not ground.has_relief)
        return landscape.fields(self.scene.seed) if ground.reflectivity == "fields" else None

    @cached_property
    def relief(self) -> GeneratedRelief | DemRelief:
        ground = self.scene.ground
        if ground.dem:
            return DemRelief(ground.dem, ground.height_m)
        if not ground.slope_deg:
            return GeneratedRelief(ground, self.centre, hills=None)
        hills = landscape.hills(self.scene.seed, ground.slope_deg)
        return GeneratedRelief(ground, self.centre, hills * self.cover.hilliness if self.cover else hills)

    @cached_property
    def height_range(self) -> tuple[float, float, float]:
        """The least, mean and greatest height under the scene, the outer two with a margin."""
        ground = self.scene.ground
        if not ground.has_relief:
            return ground.height_m, ground.height_m, ground.height_m
        times = np.linspace(0, self.duration, _HEIGHT_PROBES)[:, None]
        first, stop = ground.samples or (0, self.window.samples)
        ranges = self.range(np.linspace(first, stop, _HEIGHT_PROBES))
        places = geodetic(self.first_pass.ground(times, ranges, float(self.height(*self.centre))))
        heights = self.height(places[..., 0], places[..., 1])
        margin = _UNPROBED_SHARE * np.ptp(heights)
        return float(heights.min() - margin), float(heights.mean()), float(heights.max() + margin)

    def height(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """Return the ground's height in metres above the ellipsoid, at these degrees."""
        return self.relief.height(*self.relief.place(longitude, latitude))

    def written_states(self, time: np.ndarray) -> np.ndarray:
        """Return positions and velocities (n, 6) as the files give them, with the scene's orbit error."""
        orbit = self.scene.orbit
        position = self._moved(self.platform.position, orbit.error_m, orbit.drift_m_per_s)
        return np.hstack([position(time), rate(position, time)])

    def _moved(self, path: Path3, offset_m: Sequence[float], drift_m_per_s: Sequence[float] = (0, 0, 0)) -> Path3:
        """Move a path by [along, right, up], which grow from mid scene."""
        speed = length(rate(path, self._middle))

        def position(time: np.ndarray) -> np.ndarray:
            along, right, up = np.moveaxis(offset_m + np.multiply.outer(time - self._middle, drift_m_per_s), -1, 0)
            ahead = time + along / speed
            here = path(ahead)
            rightwards = direction(np.cross(rate(path, ahead), here))
            return here + right[..., None] * rightwards + up[..., None] * direction(here)

        return position

    def _flown_again(self, repeat: RepeatPass) -> Platform:
        first = self.platform.attitude
        roll, pitch, yaw = np.add([first.roll_deg, first.pitch_deg, first.yaw_deg], repeat.turn_deg).tolist()
        # The path goes through a spline, because scatterers ask for millions of positions.
        times = np.arange(-2 * ORBIT_MARGIN_S, self.duration + 2 * ORBIT_MARGIN_S, _REPEAT_STEP_S)
        path = make_interp_spline(times, self._moved(self.platform.position, repeat.baseline_m)(times), _SPLINE_DEGREE)
        return replace(
            self.platform, position=path, attitude=first.replaced(roll_deg=roll, pitch_deg=pitch, yaw_deg=yaw)
        )

    def _intervals(self, lines: np.ndarray) -> np.ndarray:
        defects = self.scene.defects
        step_s = self.mission.interval_step_s
        steady = np.full(len(lines), 1 / self.sensor.prf_hz)
        for line, prf_hz in sorted(defects.prf_steps):
            steady[line:] = round(1 / prf_hz / step_s) * step_s
        sawtooth = 2 * (lines % _DITHER_PULSES) / (_DITHER_PULSES - 1) - 1
        return steady + np.rint(defects.dither * sawtooth * steady / step_s) * step_s

    def _tabulated(self, path: Path) -> Path3:
        orbit = read_state_vectors(path).orbit().rebased(self.epoch)
        require_cover(orbit, self.start - _TABLE_MARGIN_S, self.start + self.duration + _TABLE_MARGIN_S, path)
        return make_interp_spline(orbit.times - self.start, orbit.positions, min(_SPLINE_DEGREE, len(orbit.times) - 1))

    def _keplerian(self, flying: Callable[[Path3], Platform]) -> Path3:
        """Return the orbit of the scene's elements; with `over`, the node and anomaly that centre the scene there."""
        orbit = self.scene.orbit
        inclination_deg = self.mission.inclination_deg if orbit.inclination_deg is None else orbit.inclination_deg
        inclination = np.radians(inclination_deg)
        perigee = np.radians(orbit.perigee_deg)
        axis = orbit.semi_major_axis_m or self.mission.semi_major_axis_m

        def path(node_and_anomaly: np.ndarray) -> Path3:
            return kepler(axis, orbit.eccentricity, inclination, perigee, *node_and_anomaly)

        if orbit.over is None:
            return path(np.radians([orbit.node_longitude_deg, orbit.mean_anomaly_deg]))
        longitude_deg, latitude_deg = orbit.over
        wanted = cartesian(np.array(longitude_deg), np.array(latitude_deg), self.scene.ground.height_m)

        def miss(node_and_anomaly: np.ndarray, code: int) -> np.ndarray:
            return self._centre(flying(path(node_and_anomaly)), code) - wanted

        # The first guess puts the satellite itself over the place.
        sine = np.sin(np.radians(latitude_deg)) / (np.sin(inclination) + 1e-9)
        argument_of_latitude = np.arcsin(np.clip(sine, -_HIGHEST_SINE, _HIGHEST_SINE))
        if orbit.direction == "descending":
            argument_of_latitude = np.pi - argument_of_latitude
        east_of_node = np.arctan2(np.sin(argument_of_latitude) * np.cos(inclination), np.cos(argument_of_latitude))
        angles = np.array([np.radians(longitude_deg) - east_of_node, argument_of_latitude - perigee])
        earliest_step = min([0] + [step for _, step in self.scene.defects.window_steps])
        for _ in range(2):  # The SWST code depends on the altitude, which depends on the place.
            code = self._first_code(flying(path(angles))) + earliest_step
            fit = least_squares(miss, angles, diff_step=1e-6, xtol=1e-7, args=(code,))
            angles = fit.x
        if length(fit.fun) > _PLACED_WITHIN_M:
            raise ConfigError(
                f"orbit.over: an orbit inclined by {inclination_deg:g}° cannot see latitude {latitude_deg:g}°"
                " on that side"
            )
        return path(angles)

    def _boresight_range(self, platform: Platform) -> float:
        """Return the range at the nominal look angle on a sphere, by which an operator would set the window."""
        position = platform.position(self._middle)
        look = np.radians(self.sensor.look_angle_deg)
        radius = length(position)
        ground_radius = radius - geodetic(position)[2] + self.scene.ground.height_m
        if not radius * np.sin(look) < ground_radius:
            raise ConfigError("sensor.look_angle_deg: the beam misses the Earth")
        return float(radius * np.cos(look) - np.sqrt(ground_radius**2 - (radius * np.sin(look)) ** 2))

    def _first_code(self, platform: Platform) -> int:
        """Return the window code that puts the swath about the boresight."""
        rate_hz = self.sensor.sampling_rate_hz
        before_boresight_s = _SHARE_BEFORE_BORESIGHT * (self.samples - self.sensor.pulse_samples) / rate_hz
        delay = 2 * self._boresight_range(platform) / LIGHT_SPEED - before_boresight_s
        return round((delay - self.mission.first_delay_s) * rate_hz / self.mission.step_samples)

    def _delay(self, code: int) -> float:
        delay = self.mission.first_delay_s + code * self.mission.step_samples / self.sensor.sampling_rate_hz
        # PALSAR states its range in whole metres; the truth is put on one, so that the format's rounding hides nothing.
        return round(delay * LIGHT_SPEED / 2) * 2 / LIGHT_SPEED if self.scene.format.startswith("palsar") else delay

    def _centre(self, platform: Platform, code: int) -> np.ndarray:
        """Return the Earth-fixed point at mid scene and mid swath."""
        first, stop = self.scene.ground.samples or (0, self.samples)
        sample = (first + stop - self.sensor.pulse_samples) / 2
        distance = LIGHT_SPEED / 2 * (self._delay(code) + sample / self.sensor.sampling_rate_hz)
        return platform.ground(self._middle, np.array(distance), self.scene.ground.height_m)

    def _place(self, index: int) -> np.ndarray:
        target = self.scene.targets[index]
        if target.line is None or target.sample is None:
            longitude = np.array(target.longitude_deg)
            latitude = np.array(target.latitude_deg)
        else:
            longitude, latitude = self._lit_at(target.line, target.sample, target.height_m)
        height = self.height(longitude, latitude) if target.height_m is None else target.height_m
        return cartesian(longitude, latitude, height)

    def _lit_at(self, line: float, sample: float, height_m: float | None) -> np.ndarray:
        """Return the degrees of the beam's centre at a line and sample, at this height or else on the ground."""
        ground = self.scene.ground
        if height_m is None and (ground.slope_deg or ground.dem):
            heights = np.linspace(self.height_range[0], self.height_range[2], _HEIGHT_TRIALS)
        elif height_m is None and ground.relief_m:
            heights = np.linspace(ground.height_m, ground.height_m + ground.relief_m, _HEIGHT_TRIALS)
        else:
            heights = np.array([ground.height_m if height_m is None else height_m])
        time = np.full(len(heights), self.sent(line))
        places = geodetic(self.platform.ground(time, self.range(sample), heights))
        above_ground = self.height(places[:, 0], places[:, 1]) - heights
        return places[np.argmin(np.abs(above_ground)), :2]
