"""The true satellite: its path, its antenna, and exact two-way delays. Times are seconds from the first line."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyproj
from scipy.spatial.transform import Rotation

from sarproc.errors import ConfigError
from sarproc.geometry.earth import GRAVITY_M3_PER_S2, LIGHT_SPEED, ROTATION_RAD_PER_S
from sarproc.radar import Sensor
from sarproc.simulation.scene import SceneAttitude

Path3 = Callable[[np.ndarray], np.ndarray]  # times (...) to Earth-fixed positions (..., 3)


@cache
def _geocentric() -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(4979, 4978, always_xy=True)


def cartesian(longitude: np.ndarray, latitude: np.ndarray, height: np.ndarray | float) -> np.ndarray:
    """Degrees and metres to (..., 3)."""
    x, y, z = (np.array(a, float) for a in np.broadcast_arrays(longitude, latitude, height))
    return np.stack(_geocentric().transform(x, y, z), -1)


def geodetic(points: np.ndarray) -> np.ndarray:
    """(..., 3) to longitude and latitude in degrees and height, (..., 3)."""
    x, y, z = (np.array(a) for a in np.moveaxis(points, -1, 0))
    return np.stack(_geocentric().transform(x, y, z, direction="INVERSE"), -1)


def length(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)


def direction(vectors: np.ndarray) -> np.ndarray:
    return vectors / length(vectors)[..., None]


def kepler(axis: float, eccentricity: float, inclination: float, perigee: float, node: float, anomaly: float) -> Path3:
    """A two-body orbit over the turning Earth. Angles are radians; `node` is a longitude at time 0."""

    def position(time: np.ndarray) -> np.ndarray:
        mean = eccentric = anomaly + np.sqrt(GRAVITY_M3_PER_S2 / axis**3) * time
        for _ in range(5):
            eccentric = eccentric - (eccentric - eccentricity * np.sin(eccentric) - mean) / (
                1 - eccentricity * np.cos(eccentric)
            )
        plane = (
            axis
            * (np.cos(eccentric) - eccentricity + 1j * np.sqrt(1 - eccentricity**2) * np.sin(eccentric))
            * np.exp(1j * perigee)
        )
        equator = (plane.real + 1j * plane.imag * np.cos(inclination)) * np.exp(1j * (node - ROTATION_RAD_PER_S * time))
        return np.stack([equator.real, equator.imag, plane.imag * np.sin(inclination)], -1)

    return position


def rate(function: Callable[[np.ndarray], np.ndarray], time: np.ndarray, step: float = 0.25) -> np.ndarray:
    """A time derivative, by differences of the fourth order."""
    return (
        8 * (function(time + step) - function(time - step)) - (function(time + 2 * step) - function(time - 2 * step))
    ) / (12 * step)


@dataclass(frozen=True)
class Platform:
    position: Path3
    sensor: Sensor
    attitude: SceneAttitude
    mid_time: float

    def angles_deg(self, time: np.ndarray) -> np.ndarray:
        """Roll, pitch and yaw, (..., 3)."""
        middle = [self.attitude.roll_deg, self.attitude.pitch_deg, self.attitude.yaw_deg]
        return middle + np.multiply.outer(time - self.mid_time, self.attitude.rates_deg_per_s)

    def antenna(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Unit vectors (..., 3): along the antenna, forwards; the boresight; and across the beam, outwards."""
        position, velocity = self.position(time), rate(self.position, time)
        if not self.sensor.yaw_steering:
            velocity = velocity + np.cross([0, 0, ROTATION_RAD_PER_S], position)
        down = -direction(position)
        right = direction(np.cross(down, velocity))
        turn = Rotation.from_euler("XYZ", self.angles_deg(time).reshape(-1, 3), degrees=True).as_matrix()
        body = np.stack([np.cross(right, down), right, down], -1) @ turn.reshape(*np.shape(time), 3, 3)
        look, side = (
            np.radians(self.sensor.look_angle_deg),
            body[..., 1] * (1 if self.sensor.look_side == "right" else -1),
        )
        return (
            body[..., 0],
            np.cos(look) * body[..., 2] + np.sin(look) * side,
            np.cos(look) * side - np.sin(look) * body[..., 2],
        )

    def pattern(self, time: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The argument of the azimuth pattern's sinc, positive ahead; and the two-way elevation amplitude."""
        line = direction(point - self.position(time))
        along, boresight, across = (np.sum(axis * line, -1) for axis in self.antenna(time))
        elevation = np.sinc(
            0.886 * np.degrees(np.arctan2(across, boresight)) / (self.sensor.elevation_beamwidth_deg or np.inf)
        )
        return along / np.hypot(
            along, boresight
        ) * self.sensor.antenna_length_m * self.sensor.carrier_hz / LIGHT_SPEED, elevation**2

    def distance(self, time: np.ndarray, point: np.ndarray) -> np.ndarray:
        return length(point - self.position(time))

    def delay(self, sent: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Seconds until what is sent at this time is back: out from here, and home to where the antenna then is."""
        out = self.distance(sent, point)
        delay = 2 * out / LIGHT_SPEED
        for _ in range(2):
            delay = (out + self.distance(sent + delay, point)) / LIGHT_SPEED
        return delay

    def doppler(self, time: np.ndarray, point: np.ndarray) -> np.ndarray:
        return -2 * self.sensor.carrier_hz / LIGHT_SPEED * rate(lambda t: self.distance(t, point), time, 0.05)

    def ground(
        self, time: np.ndarray, distance: np.ndarray, height: np.ndarray | float, zero_doppler: bool = False
    ) -> np.ndarray:
        """The point at this distance and height in the beam's centre plane, or at zero Doppler; by bisection."""
        time, distance = np.broadcast_arrays(np.asarray(time, float), np.asarray(distance, float))
        position, (normal, boresight, _) = self.position(time), self.antenna(time)
        normal = direction(rate(self.position, time)) if zero_doppler else normal
        side = direction(np.cross(normal, position))
        down = np.cross(normal, side)
        side = side * np.sign(np.sum(side * boresight, -1))[..., None]
        angle, step = np.full(time.shape, 0.7), 0.35
        for _ in range(42):
            point = position + distance[..., None] * (np.cos(angle)[..., None] * down + np.sin(angle)[..., None] * side)
            above = geodetic(point)[..., 2] - height
            angle, step = angle - step * np.sign(above), step / 2
        if not np.all(np.abs(above) < 0.01):
            raise ConfigError(
                "the scene's ranges do not meet the ground; check sensor.look_angle_deg and the targets' samples"
            )
        return point

    def passing(self, point: np.ndarray, near: np.ndarray, zero_doppler: bool = False) -> np.ndarray:
        """When the beam's centre plane, or the zero-Doppler plane, crosses `point`."""

        def ahead(time: np.ndarray) -> np.ndarray:
            return self.doppler(time, point) if zero_doppler else self.pattern(time, point)[0]

        time = np.broadcast_to(np.asarray(near, float), point.shape[:-1])
        for _ in range(8):
            time = time - np.clip(ahead(time) * 0.2 / (ahead(time + 0.1) - ahead(time - 0.1)), -60, 60)
        return time
