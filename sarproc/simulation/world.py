"""A scene made definite: the orbit placed, the window chosen, the targets on the ground."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import least_squares

from sarproc.errors import ConfigError
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.kernels.resampling import bilinear
from sarproc.readers.opening import complete_sensor
from sarproc.readers.orbits import read_state_vectors, require_cover
from sarproc.simulation import landscape
from sarproc.simulation.clutter import Reflectivity
from sarproc.simulation.missions import MISSIONS, Window
from sarproc.simulation.platform import Path3, Platform, cartesian, direction, geodetic, kepler, length, rate
from sarproc.simulation.scene import Scene
from sarproc.text.values import instant

ORBIT_MARGIN_S = 90


def stepped(steps: list[tuple[int, int]], lines: int) -> np.ndarray:
    """For each line, the value of the last [line, value] at or before it; 0 before the first."""
    values = np.zeros(lines, np.int64)
    for line, value in sorted(steps):
        values[line:] = value
    return values


class World:
    """Times are seconds from line 0, which is `start` seconds after `epoch`."""

    def __init__(self, scene: Scene, source: Path) -> None:
        self.scene, self.mission = scene, MISSIONS[scene.format]
        self.sensor = sensor = complete_sensor(self.mission.sensor, scene.sensor, source)
        self.epoch, self.start = instant(scene.start_time or self.mission.start_time)
        self.duration, self.samples = (scene.lines - 1) / sensor.prf_hz, scene.samples or self.mission.samples
        if (
            scene.ground.samples
            and not 0
            <= scene.ground.samples[0]
            < scene.ground.samples[1] - sensor.pulse_samples
            <= self.samples - sensor.pulse_samples
        ):
            raise ConfigError(
                f"{source}: ground.samples: must be longer than a pulse, and within the line's {self.samples}"
            )
        sent = (
            replace(sensor, chirp_rate_hz_per_s=-sensor.chirp_rate_hz_per_s) if scene.defects.reversed_chirp else sensor
        )
        self._middle = np.array(self.duration / 2)

        def flying(path: Path3) -> Platform:
            return Platform(path, sent, scene.attitude, self.duration / 2)

        self.platform = flying(self._tabulated(scene.orbit.path) if scene.orbit.path else self._keplerian(flying))
        self.reference_m = self._boresight_range(self.platform)
        self.codes = self._first_code(self.platform) + stepped(scene.defects.window_steps, scene.lines)
        self.shifts = (self.codes - self.codes.min()) * self.mission.step_samples
        self.window = Window(
            self._delay(int(self.codes.min())), self.samples + int(self.shifts.max()), scene.format == "seasat"
        )
        self.centre = geodetic(self._centre(self.platform, int(self.codes.min())))[:2]
        self.names = [target.name or f"T{index + 1}" for index, target in enumerate(scene.targets)]
        self.points = np.array([self._place(index) for index in range(len(scene.targets))]).reshape(-1, 3)

    def range(self, sample: float | np.ndarray) -> np.ndarray:
        return LIGHT_SPEED / 2 * (self.window.delay_s + np.asarray(sample) / self.sensor.sampling_rate_hz)

    def height(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        ground = self.scene.ground
        return ground.height_m + ground.relief_m * landscape.mountains(
            longitude, latitude, (self.centre[0], self.centre[1])
        )

    def written_states(self, time: np.ndarray) -> np.ndarray:
        """Positions and velocities (n, 6) as the files give them, with the scene's orbit error."""
        along, right, up = self.scene.orbit.error_m
        true = self.platform.position
        lead = along / length(rate(true, self._middle))

        def position(t: np.ndarray) -> np.ndarray:
            here = true(t + lead)
            return here + right * direction(np.cross(rate(true, t + lead), here)) + up * direction(here)

        return np.hstack([position(time), rate(position, time)])

    def reflectivity(self) -> Reflectivity:
        kind = self.scene.ground.reflectivity
        if kind == "uniform":
            return lambda nodes, refined: 1.0
        if isinstance(kind, Path):
            from sarproc.readers.rasters import Raster

            raster = Raster(kind, self.centre[0], (0, 1e6))
            return lambda nodes, refined: np.nan_to_num(
                raster.sample(*map(refined, raster.pixel(*np.moveaxis(geodetic(nodes), -1, 0)[:2])))
            )
        picture, last = landscape.landscape(self.scene.seed), landscape.SIZE - 1
        origin, above = (cartesian(self.centre[0], self.centre[1], height) for height in (0.0, 1.0))
        east = direction(np.cross([0, 0, 1], above - origin))

        def draped(nodes: np.ndarray, refined: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
            places = [
                refined((nodes - origin) @ axis / landscape.PIXEL_M + last / 2)
                for axis in (np.cross(east, above - origin), east)
            ]
            y, x = (
                (last - np.abs(place - 2 * last * np.floor(place / (2 * last)) - last)).ravel().astype(float)
                for place in places
            )
            out = np.empty(places[0].shape, np.float32)
            bilinear(picture, y, x, out.reshape(-1))
            return out

        return draped

    def _tabulated(self, path: Path) -> Path3:
        orbit = read_state_vectors(path).rebased(self.epoch)
        require_cover(orbit, self.start - 20, self.start + self.duration + 20, path)
        return make_interp_spline(orbit.times - self.start, orbit.positions, min(7, len(orbit.times) - 1))

    def _keplerian(self, flying: Callable[[Path3], Platform]) -> Path3:
        orbit = self.scene.orbit
        inclination = self.mission.inclination_deg if orbit.inclination_deg is None else orbit.inclination_deg
        shape = (
            orbit.semi_major_axis_m or self.mission.semi_major_axis_m,
            orbit.eccentricity,
            *np.radians([inclination, orbit.perigee_deg]),
        )
        if orbit.over is None:
            return kepler(*shape, *np.radians([orbit.node_longitude_deg, orbit.mean_anomaly_deg]))
        wanted = cartesian(np.array(orbit.over[0]), np.array(orbit.over[1]), self.scene.ground.height_m)
        argument = np.arcsin(np.clip(np.sin(np.radians(orbit.over[1])) / (np.sin(shape[2]) + 1e-9), -0.97, 0.97))
        argument = argument if orbit.direction == "ascending" else np.pi - argument
        angles = np.array(
            [
                np.radians(orbit.over[0]) - np.arctan2(np.sin(argument) * np.cos(shape[2]), np.cos(argument)),
                argument - shape[3],
            ]
        )
        for _ in range(2):  # the window's code depends on the altitude, which depends on the place
            code = self._first_code(flying(kepler(*shape, *angles))) + min(
                [0] + [step for _, step in self.scene.defects.window_steps]
            )
            fit = least_squares(
                lambda x, code=code: self._centre(flying(kepler(*shape, *x)), code) - wanted,
                angles,
                diff_step=1e-6,
                xtol=1e-7,
            )
            angles = fit.x
        if length(fit.fun) > 10:
            raise ConfigError(
                f"orbit.over: an orbit inclined by {inclination:g}° cannot see latitude {orbit.over[1]:g}° on that side"
            )
        return kepler(*shape, *angles)

    def _boresight_range(self, platform: Platform) -> float:
        """At the nominal look angle, as an operator would set the window."""
        position, look = platform.position(self._middle), np.radians(self.sensor.look_angle_deg)
        radius = length(position)
        ground = radius - geodetic(position)[2] + self.scene.ground.height_m
        if not radius * np.sin(look) < ground:
            raise ConfigError("sensor.look_angle_deg: the beam misses the Earth")
        return float(radius * np.cos(look) - np.sqrt(ground**2 - (radius * np.sin(look)) ** 2))

    def _first_code(self, platform: Platform) -> int:
        rate_hz = self.sensor.sampling_rate_hz
        delay = (
            2 * self._boresight_range(platform) / LIGHT_SPEED
            - 0.46 * (self.samples - self.sensor.pulse_samples) / rate_hz
        )
        return round((delay - self.mission.first_delay_s) * rate_hz / self.mission.step_samples)

    def _delay(self, code: int) -> float:
        delay = self.mission.first_delay_s + code * self.mission.step_samples / self.sensor.sampling_rate_hz
        # PALSAR states its range in whole metres; the truth is put on one, so that the format's rounding hides nothing.
        return round(delay * LIGHT_SPEED / 2) * 2 / LIGHT_SPEED if self.scene.format.startswith("palsar") else delay

    def _centre(self, platform: Platform, code: int) -> np.ndarray:
        sample = (sum(self.scene.ground.samples or (0, self.samples)) - self.sensor.pulse_samples) / 2
        distance = LIGHT_SPEED / 2 * (self._delay(code) + sample / self.sensor.sampling_rate_hz)
        return platform.ground(self._middle, np.array(distance), self.scene.ground.height_m)

    def _place(self, index: int) -> np.ndarray:
        target = self.scene.targets[index]
        if target.line is None or target.sample is None:
            lon, lat = np.array(target.longitude_deg), np.array(target.latitude_deg)
        else:
            low, high = self.scene.ground.height_m, self.scene.ground.height_m + self.scene.ground.relief_m
            heights = (
                np.linspace(low, high, 257)
                if target.height_m is None and high > low
                else np.array([low if target.height_m is None else target.height_m])
            )
            places = geodetic(
                self.platform.ground(
                    np.full(len(heights), target.line / self.sensor.prf_hz), self.range(target.sample), heights
                )
            )
            lon, lat, _ = places[np.argmin(np.abs(self.height(places[:, 0], places[:, 1]) - heights))]
        return cartesian(lon, lat, self.height(lon, lat) if target.height_m is None else target.height_m)
