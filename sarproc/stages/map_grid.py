"""The map's CRS, spacing and extent."""

import math

import numpy as np
import pyproj

from sarproc.errors import ConfigError
from sarproc.geometry.earth import norm, to_geodetic
from sarproc.image import Image
from sarproc.maps import MapGrid, Terrain, from_lonlat, unwrapped

MOST_PIXELS = 2e10
MOST_PIXELS_PER_SAMPLE = 100
_ROUND_SPACINGS = np.array([0.25, 0.5, 1, 2.5, 5, 6.25, 12.5, 25, 50, 100, 250, 500])
_WIDEST_TILE_M = 26_000  # over which a few nodes give the geometry to a centimetre


def default_spacing(resolution_m: float) -> float:
    return float(_ROUND_SPACINGS[np.argmin(np.abs(np.log(_ROUND_SPACINGS / (resolution_m / 2))))])


def require_sane_size(spacing_m: float, area_m2: float, samples: int) -> float:
    """The number of map pixels that the scene fills."""
    pixels = area_m2 / spacing_m**2
    if pixels > min(MOST_PIXELS, MOST_PIXELS_PER_SAMPLE * samples):
        raise ConfigError(
            f"geocoding.spacing_m: {spacing_m:g} m gives a map of {pixels:.2g} pixels, too large to be meant"
        )
    return pixels


def choose_crs(name: str, longitude: float, latitude: float) -> pyproj.CRS:
    """The CRS that the config names, for a scene at these degrees."""
    if name.strip().lower() == "utm":
        zone = int((longitude + 180) % 360 // 6) + 1 if -80 <= latitude <= 84 else 61  # 61 is polar stereographic
        return pyproj.CRS.from_epsg((32_600 if latitude >= 0 else 32_700) + zone)
    try:
        crs = pyproj.CRS.from_user_input(name).to_2d()
    except pyproj.exceptions.CRSError:
        raise ConfigError(
            f"geocoding.crs: {name[:80]!r} is not `utm` or a CRS that pyproj reads, such as EPSG:32610"
        ) from None
    if not (crs.is_projected or crs.is_geographic):
        raise ConfigError(f"geocoding.crs: {crs.name} is neither projected nor geographic")
    return crs


def _projected(
    crs: pyproj.CRS, rings: np.ndarray, lon: np.ndarray, lat: np.ndarray
) -> tuple[pyproj.Transformer, np.ndarray]:
    """The outlines in the CRS, (rings, points, 2), carried on past its seam if they cross it."""
    ground = norm(np.diff(rings, axis=1)) + 1
    for past_seam in (False, True):
        transformer = from_lonlat(crs, past_seam)
        if transformer is None:
            raise ConfigError(f"geocoding.crs: there is no known way from WGS 84 to {crs.name}")
        points = np.stack(transformer.transform(lon, lat), -1)
        if not np.isfinite(points).all():
            continue
        if crs.is_geographic:
            points[..., 0] = unwrapped(points[..., 0], points[0, 0, 0])
        if crs.is_geographic or np.all(
            norm(np.diff(points, axis=1)) * crs.axis_info[0].unit_conversion_factor < 30 * ground
        ):
            return transformer, points
    raise ConfigError(f"geocoding.crs: {crs.name} cannot show a scene at {lat.mean():.1f}° N, {lon.mean():.1f}° E")


def lay_out(image: Image, terrain: Terrain, crs_name: str, spacing_m: float) -> MapGrid:
    """The grid that holds the valid image at any of the terrain's heights."""
    from rasterio.features import rasterize

    heights = np.unique(np.linspace(terrain.lowest, terrain.highest, 17))[:, None]
    rings = image.ground(*image.outline(), heights)
    centre = [
        math.degrees(angle) for angle in to_geodetic(image.ground(image.lines / 2, image.samples / 2, terrain.mean))[:2]
    ]
    crs = choose_crs(crs_name, *centre)
    lon, lat = np.degrees(to_geodetic(rings)[:2])
    transformer, points = _projected(crs, rings, unwrapped(lon, centre[0]), lat)
    step = np.full(2, spacing_m / crs.axis_info[0].unit_conversion_factor)
    if crs.is_geographic:  # the unit is in radians; pixels are square on the ground to within the latitude's degree
        step = step / 6_371_000 / [math.cos(math.radians(min(abs(round(centre[1])), 89))), 1]
    cells = points / step * [1, -1]
    corner = np.floor(cells.min((0, 1)))
    width, height = np.ceil(cells.max((0, 1)) - corner).astype(int) + 1
    tile = int(np.clip(2 ** math.floor(math.log2(_WIDEST_TILE_M / spacing_m)), 16, 512))
    tiles = -(-height // tile), -(-width // tile)
    if math.prod(tiles) > 1e6:
        raise ConfigError(
            f"geocoding.spacing_m: {spacing_m:g} m in {crs.name} gives a map of {width} by {height} pixels, too large"
            " to be meant"
        )
    shapes = [{"type": "Polygon", "coordinates": [((ring - corner) / tile).tolist()]} for ring in cells]
    used = rasterize(shapes, tiles, all_touched=True, dtype="uint8").astype(bool)
    left, top = corner * step * [1, -1]
    return MapGrid(
        crs,
        transformer,
        float(left),
        float(top),
        (float(step[0]), float(step[1])),
        spacing_m,
        (int(height), int(width)),
        tile,
        used,
    )
