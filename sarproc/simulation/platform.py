"""The true satellite: its path, its antenna, and exact two-way delays. Times are seconds from the first line."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyproj
from scipy.spatial.transform import Rotation

from sarproc.base.errors import ConfigError
from sarproc.datatypes.sensor import Sensor, measured_pattern
from sarproc.geometry.earth import GRAVITY_M3_PER_S2, LIGHT_SPEED, ROTATION_RAD_PER_S
from sarproc.simulation.scene import SceneAttitude

Path3 = Callable[[np.ndarray], np.ndarray]  # Turns times (...) into Earth-fixed positions (..., 3).

_KEPLER_STEPS = 5  # Derived: Newton's method doubles the digits each step, and the eccentricity is at most 0.05.
_LIGHT_TIME_STEPS = 2  # Derived: each shrinks the error by the range rate over c, under 1e-5.
_HALF_POWER_WIDTH = 0.886  # Derived: sinc² is this wide at half its peak, in units of its first null.
_FIRST_LOOK_RAD = 0.7  # The bisection covers look angles from 0 to twice this.
_BISECTIONS = 42  # Derived: 0.7 rad / 2⁴² is under a micrometre at any range.
_ON_GROUND_M = 0.01  # A bisection that ends further from the height found no ground.
_PASSING_STEPS = 8  # This many of Newton's steps are enough for a point some minutes away.
_LONGEST_STEP_S = 60  # Keeps Newton's method on this pass.
_PASSED_WITHIN_S = 1e-3  # A last step that is longer has not converged.


@cache
def _geocentric() -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(4979, 4978, always_xy=True)


def cartesian(longitude: np.ndarray, latitude: np.ndarray, height: np.ndarray | float) -> np.ndarray:
    """Convert degrees and metres to Earth-fixed points, (..., 3)."""
    x, y, z = (np.array(a, float) for a in np.broadcast_arrays(longitude, latitude, height))
    return np.stack(_geocentric().transform(x, y, z), -1)


def geodetic(points: np.ndarray) -> np.ndarray:
    """Convert Earth-fixed points to longitude and latitude in degrees, and height, (..., 3)."""
    x, y, z = (np.array(a) for a in np.moveaxis(points, -1, 0))
    return np.stack(_geocentric().transform(x, y, z, direction="INVERSE"), -1)


def vertical(points: np.ndarray) -> np.ndarray:
    """Return the ellipsoid's outward normal at Earth-fixed points, (..., 3)."""
    longitude, latitude = np.radians(np.moveaxis(geodetic(points), -1, 0)[:2])
    return np.stack([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1)


def length(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)


def direction(vectors: np.ndarray) -> np.ndarray:
    return vectors / length(vectors)[..., None]


def kepler(axis: float, eccentricity: float, inclination: float, perigee: float, node: float, anomaly: float) -> Path3:
    """Return a two-body orbit over the turning Earth. Angles are radians; `node` is a longitude at time 0."""

    def position(time: np.ndarray) -> np.ndarray:
        mean = eccentric = anomaly + np.sqrt(GRAVITY_M3_PER_S2 / axis**3) * time
        for _ in range(_KEPLER_STEPS):
            excess = eccentric - eccentricity * np.sin(eccentric) - mean
            eccentric = eccentric - excess / (1 - eccentricity * np.cos(eccentric))
        # Points of a plane are complex numbers here, so that a turn is a product.
        from_perigee = axis * (np.cos(eccentric) - eccentricity + 1j * np.sqrt(1 - eccentricity**2) * np.sin(eccentric))
        from_node = from_perigee * np.exp(1j * perigee)
        node_longitude = node - ROTATION_RAD_PER_S * time
        equatorial = (from_node.real + 1j * from_node.imag * np.cos(inclination)) * np.exp(1j * node_longitude)
        return np.stack([equatorial.real, equatorial.imag, from_node.imag * np.sin(inclination)], -1)

    return position


def rate(function: Callable[[np.ndarray], np.ndarray], time: np.ndarray, step: float = 0.25) -> np.ndarray:
    """Return a time derivative, by differences of the fourth order."""
    near = function(time + step) - function(time - step)
    far = function(time + 2 * step) - function(time - 2 * step)
    return (8 * near - far) / (12 * step)


@dataclass(frozen=True)
class Platform:
    """A radar in flight. Points are Earth-fixed metres (..., 3), and broadcast against times (...)."""

    position: Path3
    sensor: Sensor
    attitude: SceneAttitude
    mid_time: float

    def angles_deg(self, time: np.ndarray) -> np.ndarray:
        """Return roll, pitch and yaw, (..., 3)."""
        middle = [self.attitude.roll_deg, self.attitude.pitch_deg, self.attitude.yaw_deg]
        return middle + np.multiply.outer(time - self.mid_time, self.attitude.rates_deg_per_s)

    def body(self, time: np.ndarray) -> np.ndarray:
        """Return (..., 3, 3), whose columns are the satellite's axes: forwards, right and down."""
        position = self.position(time)
        velocity = rate(self.position, time)
        if not self.sensor.yaw_steering:
            velocity = velocity + np.cross([0, 0, ROTATION_RAD_PER_S], position)
        down = -direction(position)
        right = direction(np.cross(down, velocity))
        turn = Rotation.from_euler("XYZ", self.angles_deg(time).reshape(-1, 3), degrees=True).as_matrix()
        return np.stack([np.cross(right, down), right, down], -1) @ turn.reshape(*np.shape(time), 3, 3)

    def antenna(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return unit vectors (..., 3): forwards along the antenna, the boresight, and outwards across the beam."""
        body = self.body(time)
        look = np.radians(self.sensor.look_angle_deg)
        side = body[..., 1] * (1 if self.sensor.look_side == "right" else -1)
        boresight = np.cos(look) * body[..., 2] + np.sin(look) * side
        across = np.cos(look) * side - np.sin(look) * body[..., 2]
        return body[..., 0], boresight, across

    def pattern(self, time: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the argument of the azimuth pattern's sinc, positive ahead; and the two-way elevation amplitude."""
        line = direction(point - self.position(time))
        along, boresight, across = (np.sum(axis * line, -1) for axis in self.antenna(time))
        off_boresight_deg = np.degrees(np.arctan2(across, boresight))
        elevation = np.sinc(_HALF_POWER_WIDTH * off_boresight_deg / (self.sensor.elevation_beamwidth_deg or np.inf))
        if self.sensor.elevation_pattern:
            elevation = 10 ** (np.interp(off_boresight_deg, *measured_pattern(self.sensor.elevation_pattern)) / 40)
        azimuth_sine = along / np.hypot(along, boresight)
        return azimuth_sine * self.sensor.antenna_length_m * self.sensor.carrier_hz / LIGHT_SPEED, elevation**2

    def distance(self, time: np.ndarray, point: np.ndarray) -> np.ndarray:
        return length(point - self.position(time))

    def delay(self, sent: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Return the seconds until what is sent at this time is back, where the antenna then is."""
        out = self.distance(sent, point)
        delay = 2 * out / LIGHT_SPEED
        for _ in range(_LIGHT_TIME_STEPS):
            delay = (out + self.distance(sent + delay, point)) / LIGHT_SPEED
        return delay

    def doppler(self, time: np.ndarray, point: np.ndarray) -> np.ndarray:
        return -2 * self.sensor.carrier_hz / LIGHT_SPEED * rate(lambda t: self.distance(t, point), time, 0.05)

    def ground(
        self, time: np.ndarray, distance: np.ndarray, height: np.ndarray | float, zero_doppler: bool = False
    ) -> np.ndarray:
        """Return the point at this distance and height in the beam's centre plane, or at zero Doppler; by bisection."""
        time, distance = np.broadcast_arrays(np.asarray(time, float), np.asarray(distance, float))
        position = self.position(time)
        along, boresight, _ = self.antenna(time)
        normal = direction(rate(self.position, time)) if zero_doppler else along
        side = direction(np.cross(normal, position))
        down = np.cross(normal, side)
        side = side * np.sign(np.sum(side * boresight, -1))[..., None]
        angle = np.full(time.shape, _FIRST_LOOK_RAD)
        step = _FIRST_LOOK_RAD / 2
        for _ in range(_BISECTIONS):
            point = position + distance[..., None] * (np.cos(angle)[..., None] * down + np.sin(angle)[..., None] * side)
            above = geodetic(point)[..., 2] - height
            angle = angle - step * np.sign(above)
            step /= 2
        if not np.all(np.abs(above) < _ON_GROUND_M):
            raise ConfigError(
                "the scene's ranges do not meet the ground; check sensor.look_angle_deg and the targets' samples"
            )
        return point

    def passing(self, point: np.ndarray, near: np.ndarray, zero_doppler: bool = False) -> np.ndarray:
        """Return when the beam's centre plane, or the zero-Doppler plane, crosses `point`."""

        def ahead(time: np.ndarray) -> np.ndarray:
            return self.doppler(time, point) if zero_doppler else self.pattern(time, point)[0]

        time = np.broadcast_to(np.asarray(near, float), point.shape[:-1])
        for _ in range(_PASSING_STEPS):
            step = ahead(time) * 0.2 / (ahead(time + 0.1) - ahead(time - 0.1))
            time = time - np.clip(step, -_LONGEST_STEP_S, _LONGEST_STEP_S)
        if not np.all(np.abs(step) < _PASSED_WITHIN_S):
            raise ConfigError("the satellite does not pass a target within minutes of the scene; check its place")
        return time
