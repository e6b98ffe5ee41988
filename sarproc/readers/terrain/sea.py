"""Telling the sea's floor in a DEM from dry land that lies below sea level."""

import numpy as np

from sarproc.base.messages import Message, warning
from sarproc.geometry.earth import unwrapped

_LOWEST_POLDER_M = -12  # Outside the depressions below, no wide stretch of land lies lower than this.
_LOWEST_GEOID_M = -107  # Source: EGM96, south of India. Sea level lies this far under the ellipsoid there.
_MUCH = 0.02  # Less than this share of a scene may be a mine, or a flaw of the DEM.
# Source: any atlas. Each has its longitude and latitude, and a reach in degrees.
_DEPRESSIONS = {
    "the Dead Sea": (35.5, 31.9, 1.1),
    "the Caspian Sea": (51.0, 43.0, 7.5),
    "Qattara and Faiyum": (28.0, 29.4, 2.9),
    "Ghuzayyil": (19.7, 29.8, 0.5),
    "the Saharan chotts": (7.2, 34.0, 1.3),
    "Sebkha Tah": (-12.9, 27.7, 0.2),
    "Danakil": (40.5, 13.9, 0.8),
    "Lake Assal": (42.4, 11.65, 0.2),
    "Turpan": (89.3, 42.7, 0.9),
    "Lake Eyre": (137.3, -28.7, 1.0),
    "Death Valley": (-116.9, 36.3, 0.6),
    "the Salton Sea": (-115.8, 33.1, 0.9),
    "Lake Enriquillo": (-71.6, 18.5, 0.4),
    "Gualicho": (-65.2, -40.3, 0.5),
    "San Julián": (-68.4, -49.6, 0.4),
}


def depression_near(longitude: np.ndarray, latitude: np.ndarray) -> str | None:
    """Name any dry depression that the scene of these degrees reaches into."""
    for name, (east, north, reach) in _DEPRESSIONS.items():
        if np.any((np.abs(unwrapped(longitude, east) - east) < reach) & (np.abs(latitude - north) < reach)):
            return name
    return None


def about_depths(heights: np.ndarray, dem: str, is_ellipsoidal: bool) -> tuple[Message, ...]:
    """Warn if these heights (rows, columns) of a scene, which lies in no known depression, are the sea's floor."""
    may_be_surface = is_ellipsoidal or np.nanmax(heights, initial=-np.inf) - np.nanmin(heights, initial=np.inf) < 1
    is_deep = heights < _LOWEST_POLDER_M + _LOWEST_GEOID_M * may_be_surface
    is_deep = np.atleast_2d(is_deep)
    is_enclosed = not (is_deep[[0, -1]].any() or is_deep[:, [0, -1]].any())
    if is_deep.mean() < _MUCH or is_enclosed:
        return ()
    text = (
        f"{dem} holds depths, down to {-np.nanmin(heights):.0f} m, under {is_deep.mean():.0%} of the scene. The radar"
        " sees the water's surface, which is then mapped out of place; set geocoding.raise_sea_floor"
    )
    return (warning("dem_holds_depths", text),)
