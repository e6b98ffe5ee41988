"""From the image to the ground (rdr2geo), and back (geo2rdr)."""

import numpy as np
from numpy.typing import ArrayLike

from sarproc.base.errors import DataError
from sarproc.geometry.earth import dot, norm, to_geodetic, unit, up
from sarproc.geometry.orbit import Orbit

MOST_STEPS = 30  # No solver needs a third of these where there is a solution.
TIME_TOLERANCE_S = 1e-6  # 7 mm of flight. The error after such a step is far smaller still.
_HEIGHT_TOLERANCE_M = 1e-6  # A thousand times the rounding of an Earth-fixed coordinate.


def side_sign(side: str) -> float:
    if side not in ("right", "left"):
        raise ValueError(f"the look side is 'right' or 'left', not {side!r}")
    return 1.0 if side == "right" else -1.0


def cone_point(
    position: np.ndarray, axis: np.ndarray, cosine: ArrayLike, distance: ArrayLike, height: ArrayLike, side: str
) -> np.ndarray:
    """Return where a cone about the forward unit vector `axis` meets the ground at `distance` from `position`.

    The points at that distance form a circle. The paper's (13) cuts it with a sphere; that gives the first guess,
    from which Newton's method goes round the circle to the ellipsoid plus `height`.
    """
    cosine = np.asarray(cosine, float)
    distance = np.asarray(distance, float)
    right = unit(np.cross(axis, position))
    down = np.cross(axis, right)
    outward = right * side_sign(side)
    centre = position + (distance * cosine)[..., None] * axis
    radius = distance * np.sqrt(1 - cosine**2)

    altitude = to_geodetic(position)[2] - np.asarray(height)
    ground_radius = norm(position) - altitude
    cosine_on_sphere = (ground_radius**2 - dot(centre, centre) - radius**2) / (2 * radius * dot(centre, down))
    within_horizon = distance**2 < dot(position, position) - ground_radius**2
    if np.all(within_horizon & (np.abs(cosine_on_sphere) < 1)):
        angle = np.arccos(cosine_on_sphere)  # From straight down.
        for _ in range(MOST_STEPS):
            below = (radius * np.cos(angle))[..., None]
            beside = (radius * np.sin(angle))[..., None]
            point = centre + below * down + beside * outward
            longitude, latitude, reached = to_geodetic(point)
            if np.all(np.abs(reached - height) < _HEIGHT_TOLERANCE_M):
                return point
            climb_rate = dot(up(longitude, latitude), below * outward - beside * down)
            angle = angle - (reached - height) / climb_rate
    raise DataError(
        f"slant ranges of {distance.min() / 1e3:.1f} to {distance.max() / 1e3:.1f} km do not meet the ground from "
        f"{altitude.mean() / 1e3:.1f} km above it; check the orbit, input.near_range_m and input.range_offset_m"
    )


def rdr2geo(
    orbit: Orbit,
    time: ArrayLike,
    slant_range: ArrayLike,
    height: ArrayLike = 0.0,
    side: str = "right",
    range_rate: ArrayLike = 0.0,
) -> np.ndarray:
    """Return the point (..., 3) at `height` that has this range and range rate at `time`; by default zero Doppler."""
    position, velocity = orbit.state(time)
    return cone_point(position, unit(velocity), -np.asarray(range_rate) / norm(velocity), slant_range, height, side)


def geo2rdr(
    orbit: Orbit, point: ArrayLike, range_rate: ArrayLike = 0.0, near_time: ArrayLike | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the time and slant range at which `point` (..., 3) has `range_rate`, by default zero Doppler.

    The search starts at `near_time`, or else at the state vector nearest to the points.
    """
    target = np.asarray(point, float)
    if near_time is None:
        near_time = orbit.times[np.argmin(norm(orbit.positions - target.reshape(-1, 3).mean(0)))]
    time = np.asarray(near_time, float)
    for _ in range(MOST_STEPS):
        position, velocity, acceleration = orbit.state(time, 2)
        line = position - target
        distance = norm(line)
        rate = dot(line, velocity) / distance
        step = (range_rate - rate) * distance / (dot(velocity, velocity) + dot(line, acceleration) - rate**2)
        if not np.all(np.isfinite(step)):
            break
        time = time + step
        if np.all(np.abs(step) < TIME_TOLERANCE_S):
            return time, distance + rate * step
    raise DataError("the orbit does not pass the point within the time that it covers")


def is_on_side(orbit: Orbit, time: ArrayLike, point: np.ndarray, side: str) -> np.ndarray:
    """Tell whether the radar looks towards `point`, whose mirror image has the same time and range."""
    position, velocity = orbit.state(time)
    return side_sign(side) * dot(np.cross(velocity, position), point) > 0
