"""The map's CRS, spacing and extent."""

import math

import numpy as np
import pyproj

from sarproc.base.errors import ConfigError
from sarproc.base.numbers import ceil_div
from sarproc.config.models import GeocodingConfig
from sarproc.datatypes.image import ImageGeometry
from sarproc.datatypes.map_grid import MapGrid
from sarproc.datatypes.terrain import Heights
from sarproc.geometry import earth
from sarproc.geometry.area import Box, outside_area, part_within, width_deg
from sarproc.geometry.earth import from_lonlat

# Past any of these, a spacing is taken for a slip.
_MOST_PIXELS = 2e10
_MOST_PIXELS_PER_SAMPLE = 100
_MOST_TILES = 1e6
# Bounds with more pixels than this, which also hold the scene this many times, only select it, and are no grid.
_MOST_SHARED_PIXELS = 2e9
_MOST_PER_SCENE = 8

_ROUND_SPACINGS = np.array([0.25, 0.5, 1, 2.5, 5, 6.25, 12.5, 25, 50, 100, 250, 500])  # In metres.
_WIDEST_TILE_M = 26_000  # Over this distance, a few nodes give the geometry to a centimetre.
_TILE_PIXELS = (16, 512)  # The least that a TIFF allows, and the usual size in a cloud-optimised one.
_OUTLINE_HEIGHTS = 17  # The map holds the outlines at this many levels, from the lowest ground to the highest.
_POINTS_PER_EDGE = 32  # An area's edge needs this many, since a parallel bends on a map.
_MOST_STRETCH = 30  # An edge that is this many times as long on the map as on the ground has crossed a seam.
_HIGHEST_LATITUDE = 89  # A pixel's width in longitude is taken no nearer to the pole than this.

# Source: the EPSG register. Each hemisphere's zones 1 to 60 are UTM, and 61 is polar stereographic.
_NORTHERN_ZONES = 32_600
_SOUTHERN_ZONES = 32_700
_POLAR_ZONE = 61
_ZONE_DEG = 6
_UTM_LATITUDES = (-80, 84)


def default_spacing(resolution_m: float) -> float:
    """Return the round figure nearest to half the resolution."""
    return float(_ROUND_SPACINGS[np.argmin(np.abs(np.log(_ROUND_SPACINGS / (resolution_m / 2))))])


def estimate_map_pixels(config: GeocodingConfig, spacing_key: str, corners: np.ndarray, samples: int) -> float | None:
    """Estimate the pixels that a scene of this many samples fills; None if the resolution decides.

    `corners` is (2, 2, 3), Earth-fixed. A CRS or a spacing that cannot work is refused now, before any focusing.
    """
    choose_crs(config.crs, *map(float, earth.to_lonlat_deg(corners[0, 0])))
    spacing_m = getattr(config, spacing_key)
    if spacing_m is None:
        return None
    area = float(earth.norm(corners[1, 0] - corners[0, 0]) * earth.norm(corners[0, 1] - corners[0, 0]))
    pixels = area / spacing_m**2
    if pixels > min(_MOST_PIXELS, _MOST_PIXELS_PER_SAMPLE * samples):
        raise ConfigError(
            f"geocoding.{spacing_key}: {spacing_m:g} m gives a map of {pixels:.2g} pixels, too large to be meant"
        )
    return pixels


def is_automatic(crs_name: str) -> bool:
    return crs_name.strip().lower() == "utm"


def choose_crs(name: str, longitude: float, latitude: float) -> pyproj.CRS:
    if is_automatic(name):
        in_utm = _UTM_LATITUDES[0] <= latitude <= _UTM_LATITUDES[1]
        zone = int((longitude + 180) % 360 // _ZONE_DEG) + 1 if in_utm else _POLAR_ZONE
        return pyproj.CRS.from_epsg((_NORTHERN_ZONES if latitude >= 0 else _SOUTHERN_ZONES) + zone)
    try:
        crs = pyproj.CRS.from_user_input(name).to_2d()
    except pyproj.exceptions.CRSError:
        raise ConfigError(
            f"geocoding.crs: {name[:80]!r} is not `utm` or a CRS that pyproj reads, such as EPSG:32610"
        ) from None
    if not (crs.is_projected or crs.is_geographic):
        raise ConfigError(f"geocoding.crs: {crs.name} is neither projected nor geographic")
    return crs


def lay_out(
    geometry: ImageGeometry,
    heights: Heights,
    crs_name: str,
    spacing_m: float,
    bounds: Box | None,
    widest_tile_m: float = _WIDEST_TILE_M,
    is_complex: bool = False,
) -> MapGrid:
    """Lay out the grid that holds the valid image at any of the terrain's heights, within any `bounds`.

    Its origin is a multiple of the spacing. A complex map holds all of the bounds, so that passes share its grid.
    """
    centre = geometry.ground(geometry.lines / 2, geometry.samples / 2, heights.mean)
    longitude, latitude = map(float, earth.to_lonlat_deg(centre))
    crs = choose_crs(crs_name, longitude, latitude)
    levels = np.unique(np.linspace(heights.lowest, heights.highest, _OUTLINE_HEIGHTS))
    rings = geometry.ground(*geometry.outline(), levels[:, None])
    transformer, outlines = _projected(crs, rings, longitude)
    extent = outlines.reshape(-1, 2)
    if bounds:
        wanted = _wanted_part(rings, bounds, longitude)
        if not len(wanted):
            raise outside_area(bounds, centre)
        is_whole = is_complex and _box_area_m2(bounds) < max(
            _MOST_SHARED_PIXELS * spacing_m**2, _MOST_PER_SCENE * _box_area_m2((*wanted.min(0), *wanted.max(0)))
        )
        if is_whole:
            west, south, _, north = bounds
            west = float(earth.unwrapped(np.array(west), longitude))
            wanted = _around(np.array([[west, west + width_deg(bounds)], [south, north]]))
            latitude = (south + north) / 2
        edge = np.column_stack(transformer.transform(*wanted.T))
        if crs.is_geographic:
            edge[:, 0] = earth.unwrapped(edge[:, 0], extent[0, 0])
        extent = edge if is_whole else np.clip(edge, extent.min(0), extent.max(0))

    step = _pixel_size(crs, spacing_m, latitude)
    in_pixels = outlines / step * [1, -1]  # Rightwards and downwards.
    extent = extent / step * [1, -1]
    corner = np.floor(extent.min(0))
    width, height = (np.ceil(extent.max(0) - corner).astype(int) + 1).tolist()
    tile = int(np.clip(2 ** math.floor(math.log2(widest_tile_m / spacing_m)), *_TILE_PIXELS))
    tiles = ceil_div(height, tile), ceil_div(width, tile)
    if math.prod(tiles) > _MOST_TILES:
        raise ConfigError(
            f"geocoding.{'complex_' * is_complex}spacing_m: {spacing_m:g} m in {crs.name} gives a map of {width} by"
            f" {height} pixels, too large to be meant"
        )
    used = _touched((in_pixels - corner) / tile, tiles)
    if bounds and not used.any():
        raise outside_area(bounds, centre)
    left, top = (corner * step * [1, -1]).tolist()
    return MapGrid(
        crs=crs,
        from_lonlat=transformer,
        left=left,
        top=top,
        step=(float(step[0]), float(step[1])),
        spacing_m=spacing_m,
        shape=(height, width),
        tile=tile,
        used=used,
    )


def _wanted_part(rings: np.ndarray, bounds: Box, mid_longitude: float) -> np.ndarray:
    """Return (n, 2) degrees around the bounds, as far as they overlap the box of these outlines."""
    longitude, latitude = earth.to_lonlat_deg(rings)
    longitude = earth.unwrapped(longitude, mid_longitude)
    sides = np.array([[longitude.min(), longitude.max()], [latitude.min(), latitude.max()]])
    return _around(sides, bounds)


def _around(sides: np.ndarray, within: Box | None = None) -> np.ndarray:
    """Return (n, 2) degrees around the box [[west, east], [south, north]], or around its part `within` another."""
    corners = np.column_stack([sides[0, [0, 1, 1, 0, 0]], sides[1, [0, 0, 1, 1, 0]]])
    corners = part_within(corners, within) if within else corners
    return np.linspace(corners[:-1], corners[1:], _POINTS_PER_EDGE).reshape(-1, 2)


def _box_area_m2(box: Box) -> float:
    _, south, _, north = np.radians(box)
    return float(earth.MEAN_RADIUS_M**2 * math.radians(width_deg(box)) * (math.sin(north) - math.sin(south)))


def _pixel_size(crs: pyproj.CRS, spacing_m: float, latitude: float) -> np.ndarray:
    """Return x and y in the CRS's units. In degrees, pixels are square at the nearest whole latitude."""
    step = np.full(2, spacing_m / crs.axis_info[0].unit_conversion_factor)
    if not crs.is_geographic:
        return step
    whole_latitude = min(abs(round(latitude)), _HIGHEST_LATITUDE)
    return step / earth.MEAN_RADIUS_M / [math.cos(math.radians(whole_latitude)), 1]


def _projected(crs: pyproj.CRS, rings: np.ndarray, mid_longitude: float) -> tuple[pyproj.Transformer, np.ndarray]:
    """Project Earth-fixed outlines (rings, points, 3) into the CRS, and carry them on past any seam."""
    longitude, latitude = earth.to_lonlat_deg(rings)
    longitude = earth.unwrapped(longitude, mid_longitude)
    edges_on_ground = earth.norm(np.diff(rings, axis=1)) + 1
    for past_seam in (False, True):
        transformer = from_lonlat(crs, past_seam)
        if transformer is None:
            raise ConfigError(f"geocoding.crs: there is no known way from WGS 84 to {crs.name}")
        points = np.stack(transformer.transform(longitude, latitude), -1)
        if not np.isfinite(points).all():
            continue
        if crs.is_geographic:
            points[..., 0] = earth.unwrapped(points[..., 0], points[0, 0, 0])
            return transformer, points
        edges_on_map = earth.norm(np.diff(points, axis=1)) * crs.axis_info[0].unit_conversion_factor
        if np.all(edges_on_map < _MOST_STRETCH * edges_on_ground):
            return transformer, points
    raise ConfigError(
        f"geocoding.crs: {crs.name} cannot show a scene at {latitude.mean():.1f}° N, {longitude.mean():.1f}° E"
    )


def _touched(rings: np.ndarray, tiles: tuple[int, int]) -> np.ndarray:
    """Return which tiles any of the outlines, in units of tiles, touches or encloses."""
    from rasterio.features import rasterize

    polygons = [{"type": "Polygon", "coordinates": [ring.tolist()]} for ring in rings]
    return rasterize(polygons, tiles, all_touched=True, dtype="uint8").astype(bool)
