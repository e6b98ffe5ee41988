"""WGS 84, the way from it to a map's coordinates, and the vector arithmetic that other modules share."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sarproc.base.numbers import TINY

if TYPE_CHECKING:
    import pyproj

LIGHT_SPEED = 299_792_458.0  # Source: the definition of the metre.

# Source: the four defining parameters of WGS 84.
SEMI_MAJOR_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
ROTATION_RAD_PER_S = 7.292115e-5
GRAVITY_M3_PER_S2 = 3.986004418e14

LAND_M = (-1000, 9000)  # These heights lie beyond the Earth's lowest and highest land.
MEAN_RADIUS_M = 6_371_000  # Derived: this is the mean of the ellipsoid's three semi-axes, to a kilometre.
_ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)

WGS84 = 4326  # Source: this is its EPSG code.


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def norm(a: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(a, a))


def unit(a: np.ndarray) -> np.ndarray:
    return a / norm(a)[..., None]


def spin(position: np.ndarray) -> np.ndarray:
    """Return ω × position, the inertial velocity of an Earth-fixed point."""
    return ROTATION_RAD_PER_S * np.stack([-position[..., 1], position[..., 0], 0 * position[..., 2]], -1)


def from_inertial(position: np.ndarray, velocity: np.ndarray, angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn inertial positions and velocities into Earth-fixed ones, given each one's Greenwich hour angle."""
    cosine = np.cos(angle)
    sine = np.sin(angle)

    def turned(vector: np.ndarray) -> np.ndarray:
        x, y, z = np.moveaxis(vector, -1, 0)
        return np.stack([cosine * x + sine * y, cosine * y - sine * x, z], -1)

    fixed = turned(position)
    return fixed, turned(velocity) - spin(fixed)


def free_fall(position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Return the Earth-fixed acceleration from central gravity, Coriolis and centrifugal terms, to 0.03 m/s²."""
    return -GRAVITY_M3_PER_S2 * position / norm(position)[..., None] ** 3 - spin(2 * velocity + spin(position))


def up(longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
    """Return the ellipsoid's outward normal, (..., 3)."""
    lon, lat = np.broadcast_arrays(longitude, latitude)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def to_ecef(
    longitude: ArrayLike, latitude: ArrayLike, height: ArrayLike = 0.0, flattening: float = FLATTENING
) -> np.ndarray:
    """Convert geodetic radians and metres above the ellipsoid to Earth-fixed metres, (..., 3)."""
    normal = up(longitude, latitude)
    eccentricity_squared = flattening * (2 - flattening)
    radius = SEMI_MAJOR_M / np.sqrt(1 - eccentricity_squared * normal[..., 2:] ** 2)
    return normal * (radius * np.array([1, 1, 1 - eccentricity_squared]) + np.asarray(height)[..., None])


def to_geodetic(point: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Convert Earth-fixed metres (..., 3) to longitude, latitude (radians) and height, by Bowring's method."""
    x, y, z = np.moveaxis(np.asarray(point, float), -1, 0)
    axis_distance = np.sqrt(x**2 + y**2)
    axis_ratio = 1 - FLATTENING
    reduced_sine, reduced_cosine = _sine_and_cosine(z, axis_ratio * axis_distance)
    for _ in range(2):  # Two steps leave under a micrometre, up to a satellite's height.
        sine, cosine = _sine_and_cosine(
            z + _ECCENTRICITY_SQUARED / axis_ratio * SEMI_MAJOR_M * reduced_sine * reduced_sine**2,
            axis_distance - _ECCENTRICITY_SQUARED * SEMI_MAJOR_M * reduced_cosine * reduced_cosine**2,
        )
        reduced_sine, reduced_cosine = _sine_and_cosine(axis_ratio * sine, cosine)
    height = axis_distance * cosine + z * sine - SEMI_MAJOR_M * np.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
    return np.arctan2(y, x), np.arctan2(sine, cosine), height


def _sine_and_cosine(opposite: np.ndarray, adjacent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    hypotenuse = np.sqrt(opposite**2 + adjacent**2) + TINY
    return opposite / hypotenuse, adjacent / hypotenuse


def to_lonlat_deg(point: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Convert Earth-fixed metres, (..., 3), to longitude and latitude in degrees."""
    longitude, latitude, _ = to_geodetic(point)
    return np.degrees(longitude), np.degrees(latitude)


def unwrapped(longitude_deg: np.ndarray, centre_deg: float) -> np.ndarray:
    """Bring longitudes within half a turn of `centre_deg`. Those that are there keep every bit."""
    return longitude_deg - 360 * np.floor((longitude_deg - centre_deg + 180) / 360)


def continuous_lonlat_deg(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Convert one scene's Earth-fixed points to degrees that run on across the antimeridian."""
    longitude, latitude = to_lonlat_deg(points)
    return unwrapped(longitude, float(longitude.flat[0])), latitude


def east_and_north(point: np.ndarray) -> np.ndarray:
    """Return the two unit vectors, (2, ..., 3), at Earth-fixed points."""
    upwards = up(*to_geodetic(point)[:2])
    east = unit(np.cross([0, 0, 1], upwards))
    return np.array([east, np.cross(upwards, east)])


def incidence(satellite: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Return the angle at `point` between the line of sight and the ellipsoid's normal."""
    return np.arccos(np.clip(dot(unit(satellite - point), up(*to_geodetic(point)[:2])), -1, 1))


def from_lonlat(crs: "pyproj.CRS", past_seam: bool = False) -> "pyproj.Transformer | None":
    """Return the way from WGS 84 degrees, or None where PROJ would silently ignore a change of datum.

    With `past_seam`, coordinates run on across the antimeridian instead of jumping back.
    """
    import pyproj  # A run that makes no map need not wait for PROJ to load.

    same_ellipsoid = abs(getattr(crs.ellipsoid, "semi_major_metre", 0) - SEMI_MAJOR_M) < 1
    allow_ballpark = None if same_ellipsoid else False  # True would switch `force_over` off.
    try:
        return pyproj.Transformer.from_crs(
            WGS84, crs.to_2d(), always_xy=True, allow_ballpark=allow_ballpark, force_over=past_seam
        )
    except pyproj.exceptions.ProjError:
        return None
