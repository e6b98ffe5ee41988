"""Telling the sea and its floor in a DEM from dry land that lies as low."""

import numpy as np
import scipy  # It loads ndimage on first use, which takes 0.2 s.

from sarproc.base.messages import Message, warning
from sarproc.geometry.earth import unwrapped

_LOWEST_POLDER_M = -12  # Outside the depressions below, no wide stretch of land lies lower than this.
_LOWEST_GEOID_M = -107  # Source: EGM96, south of India. Sea level lies this far under the ellipsoid there.
_MUCH = 0.02  # Less than this share of a scene may be a mine, or a flaw of the DEM.
_FLAT_PIXELS = 9  # A DEM lays water flat. No land is within the metres below over so many pixels of 20 m.
_FLAT_M = 0.1
_GEOID_SPAN_M = 3  # Sea level seldom changes by more within a scene.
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


def lowest_surface_m(heights: np.ndarray, is_ellipsoidal: bool) -> float:
    """Return the height under which a DEM shows no water's surface, and no land but a pit or a known depression."""
    is_level = np.fmax.reduce(heights[::8], None) - np.fmin.reduce(heights[::8], None) < 1
    return _LOWEST_POLDER_M + _LOWEST_GEOID_M * bool(is_ellipsoidal or is_level)


def highest_floor_m(lowest_surface: float) -> float:
    """Return the height under which ground that joins a sea's floor is floor too."""
    return lowest_surface - _LOWEST_POLDER_M


def where_sea(heights: np.ndarray, sea_level: np.ndarray | None) -> np.ndarray:
    """Return where heights above the ellipsoid are flat and at sea level. Unless given, that is the lowest flat."""
    highest = scipy.ndimage.maximum_filter(np.nan_to_num(heights, nan=-np.inf), _FLAT_PIXELS)
    lowest = scipy.ndimage.minimum_filter(np.nan_to_num(heights, nan=np.inf), _FLAT_PIXELS)
    is_flat = scipy.ndimage.maximum_filter(highest < lowest + _FLAT_M, _FLAT_PIXELS) & np.isfinite(heights)
    if sea_level is not None:
        return is_flat & (heights < sea_level + 2 * _FLAT_M)
    level = heights[is_flat].min(initial=np.inf)
    is_low = is_flat & (heights < level + _GEOID_SPAN_M)
    has_land = np.any(heights > level + _FLAT_M, where=~is_low)  # A DEM of one height says nothing of the sea.
    return is_low & has_land & (abs(level) < -_LOWEST_GEOID_M)


def about_depths(heights: np.ndarray, lowest_surface: float | None, dem: str) -> tuple[Message, ...]:
    """Warn if much of a scene's ground is left below the sea."""
    share = 0 if lowest_surface is None else np.mean(heights < lowest_surface)
    if share < _MUCH:
        return ()
    text = (
        f"{dem} goes down to {np.nanmin(heights):.0f} m under {share:.0%} of the scene, which mask.tif flags. If that"
        " is under water, the surface is mapped out of place there; geocoding.raise_sea_floor: true lays it at sea"
        " level"
    )
    return (warning("dem_holds_depths", text),)
