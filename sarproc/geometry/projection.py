"""From longitude and latitude to a map's coordinates."""

import pyproj

from sarproc.geometry.earth import SEMI_MAJOR_M

WGS84 = 4326  # Source: its EPSG code.


def from_lonlat(crs: pyproj.CRS, past_seam: bool = False) -> pyproj.Transformer | None:
    """From WGS 84 degrees; None where PROJ would have to ignore a change of datum, as it silently does by default.

    With `past_seam`, coordinates run on across the antimeridian instead of jumping back.
    """
    same_ellipsoid = abs(getattr(crs.ellipsoid, "semi_major_metre", 0) - SEMI_MAJOR_M) < 1
    allow_ballpark = None if same_ellipsoid else False  # True would switch `force_over` off
    try:
        return pyproj.Transformer.from_crs(
            WGS84, crs.to_2d(), always_xy=True, allow_ballpark=allow_ballpark, force_over=past_seam
        )
    except pyproj.exceptions.ProjError:
        return None
