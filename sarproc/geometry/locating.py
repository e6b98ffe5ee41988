"""From image memory to the ground, and back."""

import numpy as np
from numpy.typing import ArrayLike

from sarproc.errors import DataError
from sarproc.geometry.earth import dot, norm, to_geodetic, unit, up
from sarproc.geometry.frames import side_sign
from sarproc.geometry.orbit import Orbit

STEPS = 30  # no solver needs a third of these where there is a solution


def cone_point(
    position: np.ndarray, axis: np.ndarray, cosine: ArrayLike, distance: ArrayLike, height: ArrayLike, side: str
) -> np.ndarray:
    """Where a cone about the forward unit vector `axis` meets the ground at `distance` from `position`."""
    cosine, distance = np.asarray(cosine, float), np.asarray(distance, float)
    outward = unit(np.cross(axis, position))
    down = np.cross(axis, outward)
    outward = outward * side_sign(side)
    centre = position + (distance * cosine)[..., None] * axis
    radius = distance * np.sqrt(1 - cosine**2)
    altitude = to_geodetic(position)[2] - np.asarray(height)
    ground_radius = norm(position) - altitude
    on_sphere = (ground_radius**2 - dot(centre, centre) - radius**2) / (2 * radius * dot(centre, down))
    visible = distance**2 < dot(position, position) - ground_radius**2
    if np.all(visible & (np.abs(on_sphere) < 1)):
        angle = np.arccos(on_sphere)
        for _ in range(STEPS):
            c, s = (radius * np.cos(angle))[..., None], (radius * np.sin(angle))[..., None]
            point = centre + c * down + s * outward
            lon, lat, reached = to_geodetic(point)
            if np.all(np.abs(reached - height) < 1e-6):
                return point
            angle = angle - (reached - height) / dot(up(lon, lat), c * outward - s * down)
    raise DataError(
        f"slant ranges of {distance.min() / 1e3:.1f} to {distance.max() / 1e3:.1f} km do not meet the ground from "
        f"{altitude.mean() / 1e3:.1f} km above it; check the orbit, input.near_range_m and input.range_offset_m"
    )


def ground_point(
    orbit: Orbit,
    time: ArrayLike,
    slant_range: ArrayLike,
    height: ArrayLike = 0.0,
    side: str = "right",
    range_rate: ArrayLike = 0.0,
) -> np.ndarray:
    """The point (..., 3) at `height` that has this range and range rate at `time`; by default zero Doppler."""
    position, velocity = orbit.state(time)
    return cone_point(position, unit(velocity), -np.asarray(range_rate) / norm(velocity), slant_range, height, side)


def image_point(
    orbit: Orbit, point: ArrayLike, range_rate: ArrayLike = 0.0, near_time: ArrayLike | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The time and slant range at which `point` (..., 3) has `range_rate`; by default its place in image memory.

    The search starts at `near_time`, or else at the state vector nearest to the points.
    """
    target = np.asarray(point, float)
    if near_time is None:
        near_time = orbit.times[np.argmin(norm(orbit.positions - target.reshape(-1, 3).mean(0)))]
    time = np.asarray(near_time, float)
    for _ in range(STEPS):
        position, velocity, acceleration = orbit.state(time, 2)
        line = position - target
        distance = norm(line)
        rate = dot(line, velocity) / distance
        step = (range_rate - rate) * distance / (dot(velocity, velocity) + dot(line, acceleration) - rate**2)
        if not np.all(np.isfinite(step)):
            break
        time = time + step
        if np.all(np.abs(step) < 1e-6):
            return time, distance + rate * step
    raise DataError("the orbit does not pass the point within the time that it covers")


def is_on_side(orbit: Orbit, time: ArrayLike, point: np.ndarray, side: str) -> np.ndarray:
    """Whether the radar looks towards `point`. Its mirror image across the track has the same time and range."""
    position, velocity = orbit.state(time)
    return side_sign(side) * dot(np.cross(velocity, position), point) > 0
