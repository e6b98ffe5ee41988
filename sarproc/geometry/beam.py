"""Where the antenna points: the frames M and N, the attitude, the beam lines and the Doppler centroid."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from sarproc.base.errors import DataError
from sarproc.geometry.earth import dot, norm, spin, unit
from sarproc.geometry.history import doppler
from sarproc.geometry.locating import MOST_STEPS, TIME_TOLERANCE_S, cone_point, side_sign
from sarproc.geometry.orbit import Orbit

ANGLE_STEP = 1e-4  # Derivatives use this step in radians. A beam is a hundred times as wide.


@dataclass(frozen=True, eq=False)
class Attitude:
    """Roll, pitch and yaw as `angles` (n, 3) at `times` (n,): linear between them, constant beyond."""

    times: np.ndarray
    angles: np.ndarray

    @classmethod
    def constant(cls, roll: float = 0.0, pitch: float = 0.0, yaw: float = 0.0) -> "Attitude":
        return cls(np.zeros(1), np.array([[roll, pitch, yaw]], float))

    def overridden(self, angles: ArrayLike) -> "Attitude":
        """Return the attitude with a constant roll, pitch and yaw in radians. Where one is NaN, its own stays."""
        return Attitude(self.times, np.where(np.isnan(angles), self.angles, angles))

    def at(self, time: ArrayLike) -> np.ndarray:
        """Return roll, pitch and yaw, (..., 3)."""
        return np.stack([np.interp(np.asarray(time, float), self.times, a) for a in self.angles.T], -1)


def satellite_frame(position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Return M of the paper's (3), (..., 3, 3). Its x points to port, y along the real track and z down."""
    down = -unit(position)
    port = unit(np.cross(velocity, down))
    return np.stack([port, np.cross(down, port), down], -2)


def deviation_angle(position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Return H_e, from the real track to the inertial velocity of the paper's (53). It is positive to port."""
    frame = satellite_frame(position, velocity)
    inertial = velocity + spin(position)
    return np.arctan2(dot(frame[..., 0, :], inertial), dot(frame[..., 1, :], inertial))


def _turn(axis: int, angle: ArrayLike) -> np.ndarray:
    """Return the rotation of a frame about one of its axes, (..., 3, 3)."""
    i = (axis + 1) % 3
    j = (axis + 2) % 3
    matrix = np.zeros((*np.shape(angle), 3, 3))
    matrix[..., axis, axis] = 1
    matrix[..., i, i] = matrix[..., j, j] = np.cos(angle)
    matrix[..., i, j] = np.sin(angle)
    matrix[..., j, i] = -matrix[..., i, j]
    return matrix


def antenna_frame(deviation: ArrayLike, angles: ArrayLike, look_angle: float, side: str = "right") -> np.ndarray:
    """Return N, (..., 3, 3), from the satellite frame to the antenna's, given H_e and roll, pitch and yaw.

    These are the exact rotations, of which the paper's (18) is the small-angle form.
    """
    roll, pitch, yaw = np.moveaxis(np.asarray(angles, float), -1, 0)
    mount = _turn(0, -look_angle) @ _turn(2, np.pi / 2 * (1 - side_sign(side)))
    return mount @ _turn(2, yaw) @ _turn(1, pitch) @ _turn(0, roll) @ _turn(2, np.pi / 2 - np.asarray(deviation))


@dataclass(frozen=True, eq=False)
class Beam:
    """An antenna on an orbit. With `yaw_steering`, zero yaw is along the real track, not the inertial velocity."""

    orbit: Orbit
    look_angle: float
    side: str = "right"
    attitude: Attitude = field(default_factory=Attitude.constant)
    yaw_steering: bool = False

    def frame(self, time: ArrayLike) -> np.ndarray:
        """Return N M, (..., 3, 3), which turns Earth-fixed axes into the antenna's."""
        position, velocity = self.orbit.state(time)
        deviation = 0.0 if self.yaw_steering else deviation_angle(position, velocity)
        antenna = antenna_frame(deviation, self.attitude.at(time), self.look_angle, self.side)
        return antenna @ satellite_frame(position, velocity)

    def angles(self, time: ArrayLike, point: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the angles of `point` from the boresight: α across track, away from nadir, and β along it."""
        line = unit(np.asarray(point) - self.orbit.state(time, 0)[0])
        x, y, z = np.moveaxis(dot(self.frame(time), line[..., None, :]), -1, 0)
        return np.arctan2(y, z), np.arctan2(x, z)

    def footprint(self, time: ArrayLike, slant_range: ArrayLike, height: ArrayLike = 0.0) -> np.ndarray:
        """Return the ground point (..., 3) that the beam's centre plane lights at this time and range."""
        forward = side_sign(self.side) * self.frame(time)[..., 0, :]
        return cone_point(self.orbit.state(time, 0)[0], forward, 0.0, slant_range, height, self.side)

    def centroid(
        self, time: ArrayLike, slant_range: ArrayLike, wavelength: float, height: ArrayLike = 0.0
    ) -> np.ndarray:
        """Return the Doppler centroid in Hz, against the time and the range at which the ground is lit."""
        return doppler(self.orbit, self.footprint(time, slant_range, height), time, wavelength)

    def crossing(self, point: ArrayLike, near_time: ArrayLike, beta: ArrayLike = 0.0) -> np.ndarray:
        """Return the time at which the beam line `beta` passes over `point`; the search starts at `near_time`."""
        time = np.asarray(near_time, float)
        position, velocity = self.orbit.state(time)
        ground_speed = norm(velocity) * norm(np.asarray(point)) / norm(position)
        beta_rate = -side_sign(self.side) * ground_speed / norm(position - np.asarray(point))
        for _ in range(4 * MOST_STEPS):  # A fixed slope converges slowly, but passes kinks in the attitude.
            step = (beta - self.angles(time, point)[1]) / beta_rate
            time = time + step
            if np.all(np.abs(step) < TIME_TOLERANCE_S):
                return time
        raise DataError("the beam does not sweep steadily over the ground; check the attitude")


def turned(beam: Beam, roll: float = 0.0, pitch: float = 0.0, yaw: float = 0.0) -> Beam:
    """Return the beam with these radians added to its attitude at all times."""
    return replace(beam, attitude=Attitude(beam.attitude.times, beam.attitude.angles + np.array([roll, pitch, yaw])))


def centroid_sensitivity(
    beam: Beam, time: np.ndarray, slant_range: np.ndarray, wavelength: float, height: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the centroid in Hz, and its derivatives by pitch and yaw in Hz/rad. Roll does not move it."""
    centroid = beam.centroid(time, slant_range, wavelength, height)
    pitched = turned(beam, pitch=ANGLE_STEP).centroid(time, slant_range, wavelength, height)
    yawed = turned(beam, yaw=ANGLE_STEP).centroid(time, slant_range, wavelength, height)
    return centroid, (pitched - centroid) / ANGLE_STEP, (yawed - centroid) / ANGLE_STEP
