"""The satellite frame M, the deviation angle H_e, attitude, and the antenna frame N."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sarproc.geometry.earth import dot, spin, unit


def side_sign(side: str) -> float:
    """+1 looking right, −1 looking left."""
    if side not in ("right", "left"):
        raise ValueError(f"the look side is 'right' or 'left', not {side!r}")
    return 1.0 if side == "right" else -1.0


@dataclass(frozen=True, eq=False)
class Attitude:
    """Roll, pitch and yaw as `angles` (n, 3) at `times` (n,): linear between them, constant beyond."""

    times: np.ndarray
    angles: np.ndarray

    @classmethod
    def constant(cls, roll: float = 0.0, pitch: float = 0.0, yaw: float = 0.0) -> "Attitude":
        return cls(np.zeros(1), np.array([[roll, pitch, yaw]], float))

    def at(self, time: ArrayLike) -> np.ndarray:
        """Roll, pitch and yaw, (..., 3)."""
        return np.stack([np.interp(np.asarray(time, float), self.times, a) for a in self.angles.T], -1)


def satellite_frame(position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """M of the paper's (3), (..., 3, 3): from Earth-fixed axes to x to port, y along the real track and z down."""
    down = -unit(position)
    port = unit(np.cross(velocity, down))
    return np.stack([port, np.cross(down, port), down], -2)


def deviation_angle(position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """H_e, from the real track to the inertial velocity of the paper's (53); positive to port."""
    frame = satellite_frame(position, velocity)
    inertial = velocity + spin(position)
    return np.arctan2(dot(frame[..., 0, :], inertial), dot(frame[..., 1, :], inertial))


def _turn(axis: int, angle: ArrayLike) -> np.ndarray:
    """The rotation of a frame about one of its axes, (..., 3, 3)."""
    i = (axis + 1) % 3
    j = (axis + 2) % 3
    matrix = np.zeros((*np.shape(angle), 3, 3))
    matrix[..., axis, axis] = 1
    matrix[..., i, i] = matrix[..., j, j] = np.cos(angle)
    matrix[..., i, j] = np.sin(angle)
    matrix[..., j, i] = -matrix[..., i, j]
    return matrix


def antenna_frame(deviation: ArrayLike, angles: ArrayLike, look_angle: float, side: str = "right") -> np.ndarray:
    """N, (..., 3, 3), from the satellite frame to the antenna's, given H_e and (..., 3) roll, pitch and yaw.

    These are the exact rotations, of which the paper's (18) is the small-angle form.
    """
    roll, pitch, yaw = np.moveaxis(np.asarray(angles, float), -1, 0)
    mount = _turn(0, -look_angle) @ _turn(2, np.pi / 2 * (1 - side_sign(side)))
    return mount @ _turn(2, yaw) @ _turn(1, pitch) @ _turn(0, roll) @ _turn(2, np.pi / 2 - np.asarray(deviation))
