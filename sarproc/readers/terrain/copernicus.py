"""One DEM above the ellipsoid, from the tiles of the Copernicus DEM and the EGM2008 geoid.

Source of the layout: the readme of its public bucket. A tile is a degree square whose pixels are points. It has its
north and west edges, and leaves the others to its neighbours. A tile that neither resolution lists is sea.
"""

import errno
import math
import re
import zlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window
from scipy.ndimage import affine_transform

from sarproc.base.errors import ConfigError, DataError
from sarproc.base.machine import require_space
from sarproc.base.numbers import bytes_in_words
from sarproc.base.progress import Progress, ProgressSpan, log
from sarproc.datatypes.terrain import REACH_M
from sarproc.geometry.area import Box, widened, width_deg
from sarproc.geometry.earth import LAND_M, unwrapped
from sarproc.readers.terrain import mirror
from sarproc.readers.terrain.datums import GEOID_M, geoid_heights
from sarproc.readers.terrain.tiles import Tile, header_of, open_georeferenced, read_values
from sarproc.readers.terrain.warping import shared

Corner = tuple[int, int]  # A tile's west and south edge, in degrees. The west may run on past 180.

_BUCKETS = {"copernicus-dem-30m": "10", "copernicus-dem-90m": "30"}  # Names carry tenths of an arcsecond.
_GEOID = "us_nga_egm08_25.tif"
_TILE_NAME = re.compile(r"Copernicus_DSM_COG_[13]0_[NS]\d\d_00_[EW]\d\d\d_00_DEM")
_MARGIN_M = max(REACH_M) + 15_000  # Besides the search, a degree of attitude or high relief moves a scene this far.
_MOST_BYTES = 10.4e9  # Before compression. It is 200 tiles at the equator.
_FINEST_PIXELS = 3600  # A tile of GLO-30 has this many rows.
_NARROWING = {0: 1, 50: 1.5, 60: 2, 70: 3, 80: 5, 85: 10}  # From each latitude on, it has so many times fewer columns.
_SOURCE = "The Copernicus DEM, © DLR and Airbus, provided by the EU and ESA; and EGM2008"
_SEA_PIXELS = 120  # A degree has this many if all is sea. They fall on the geoid's nodes, and so follow it exactly.
_ROUNDING = 1e-6


def around(scenes: Sequence[Box], within: Box | None = None) -> Box:
    """Return a box that holds these scenes and the search's reach, with its east edge the greater."""
    wests = unwrapped(np.array([scene[0] for scene in scenes]), scenes[0][0])
    easts = wests + [width_deg(scene) for scene in scenes]
    together = wests.min(), min(scene[1] for scene in scenes), easts.max(), max(scene[3] for scene in scenes)
    west, south, east, north = widened(together, _MARGIN_M)
    if within is None:
        return west, south, east, north
    from_west = float(unwrapped(np.array(within[0] + width_deg(within) / 2), (west + east) / 2)) - width_deg(within) / 2
    box = max(west, from_west), max(south, within[1]), min(east, from_west + width_deg(within)), min(north, within[3])
    if box[0] >= box[2] or box[1] >= box[3]:
        raise ConfigError(f"--bounds: the scenes miss {list(within)}, which is west, south, east and north")
    return box


def is_our_dem(path: Path) -> bool:
    try:
        with open_georeferenced(Tile(path)) as file:
            return file.driver == "GTiff" and file.tags().get("SOURCE") == _SOURCE
    except DataError:
        return False


def write_dem(box: Box, source: str | None, output: Path, progress: Progress) -> None:
    """Write the DEM of a box as a GeoTIFF. `source` is a mirror of the public servers: a folder or an address."""
    west, south, _, north = box
    east = west + width_deg(box)
    corners = [
        (longitude, latitude)
        for latitude in reversed(range(math.floor(south), math.ceil(north)))
        for longitude in range(math.floor(west), math.ceil(east))
    ]
    least_latitude = max(south, -north, 0)
    narrowing = max(factor for latitude, factor in _NARROWING.items() if latitude <= least_latitude)
    size = 4 * (east - west) * (north - south) * _FINEST_PIXELS**2 / narrowing
    if size > _MOST_BYTES:
        raise ConfigError(
            f"the DEM would have {bytes_in_words(size)} from {len(corners)} tiles, but {bytes_in_words(_MOST_BYTES)} is"
            " the most; give --bounds"
        )
    tiles, geoid = _fetch_all(corners, source and source.rstrip("/"), ProgressSpan(progress, "Fetching"))

    # The grid is the finest tile's, so that its heights are copied as they are.
    per_degree = np.max([np.full(2, _SEA_PIXELS), *map(_pixels_per_degree, tiles.values())], 0)
    down, across = map(int, per_degree)
    rows = range(math.floor(-north * down + _ROUNDING), math.ceil(-south * down - _ROUNDING) + 1)
    columns = range(math.floor(west * across + _ROUNDING), math.ceil(east * across - _ROUNDING) + 1)
    rows = shared(rows, range(rows.start, -corners[-1][1] * down))
    columns = shared(columns, range(columns.start, (corners[-1][0] + 1) * across))
    left = unwrapped(np.array((columns.start - 0.5) / across), -len(columns) / across / 2)
    transform = rasterio.Affine(1 / across, 0, float(left), 0, -1 / down, (0.5 - rows.start) / down)
    layout = {"tiled": True, "compress": "deflate", "zlevel": 1, "predictor": 3, "bigtiff": "if_safer"}

    require_space(output.parent, 4 * len(rows) * len(columns), "--output")
    profile = (len(columns), len(rows), 1, "EPSG:4979", transform, "float32", np.nan)
    checksums = {}
    try:
        with rasterio.open(output, "w", "GTiff", *profile, **layout) as file:
            file.units = ["m"]
            file.update_tags(SOURCE=_SOURCE)
            for count, corner in enumerate(corners):
                progress("Joining", count / len(corners))
                own_rows = shared(rows, range(-(corner[1] + 1) * down, -corner[1] * down))
                own_columns = shared(columns, range(corner[0] * across, (corner[0] + 1) * across))
                first = np.array([own_rows.start + (corner[1] + 1) * down, own_columns.start - corner[0] * across])
                on_grid = partial(_interpolated, first / per_degree, 1 / per_degree, (len(own_rows), len(own_columns)))
                heights = on_grid(_undulation(geoid, corner))
                if corner in tiles:
                    heights += on_grid(_with_far_edges(tiles, corner))
                window = Window(own_columns.start - columns.start, own_rows.start - rows.start, *heights.shape[::-1])
                file.write(heights, 1, window=window)
                checksums[window] = zlib.crc32(heights.data)
        with rasterio.open(output) as file:  # GDAL does not raise if the last writes fail.
            is_whole = all(zlib.crc32(file.read(1, window=window).data) == checksums[window] for window in checksums)
    except rasterio.errors.RasterioError:
        is_whole = False
    if not is_whole:
        raise OSError(errno.EIO, "not all of it reached the disk, which may be full")
    progress("Joining", 1.0)


def _fetch_all(corners: list[Corner], source: str | None, progress: ProgressSpan) -> tuple[dict[Corner, Path], Path]:
    """Return the tiles that hold land, each at the best resolution that has it, and the geoid."""
    quiet = ProgressSpan(progress.progress, progress.task, stop=0.0)
    progress(0)
    addresses: dict[Corner, str] = {}
    lists = {}
    for bucket, resolution in _BUCKETS.items():
        folder = f"{source}/{bucket}" if source else f"https://{bucket}.s3.amazonaws.com"
        for corner in (corner for corner in corners if corner not in addresses):
            name = _name(corner, resolution)
            address = f"{folder}/{name}/{name}.tif"
            if not mirror.is_at_hand(address) and bucket not in lists:  # A list from the cache may be old.
                lists[bucket] = _names(mirror.fetched(f"{folder}/tileList.txt", _names, quiet, fresh=True))
            if name in lists.get(bucket, ()) or mirror.exists(address):  # A mirror's own list may be cut.
                addresses[corner] = address
    if len(addresses) < len(corners) and not any(lists.values()):
        raise DataError(f"{folder}/tileList.txt: lists no tiles, so land cannot be told from sea")

    *spans, last = progress.parts(*[1] * len(addresses), 2)
    tiles = {
        corner: mirror.fetched(address, partial(_heights, corner=corner), span)
        for (corner, address), span in zip(addresses.items(), spans, strict=True)
    }
    address = f"{source or 'https://cdn.proj.org'}/{_GEOID}"
    geoid = mirror.fetched(address, partial(_check_geoid, corners), last)
    progress(1)
    coarse = sum("COG_30" in address for address in addresses.values())
    log.info(f"tiles: {len(tiles) - coarse} of GLO-30, {coarse} of GLO-90, and {len(corners) - len(tiles)} of open sea")
    return tiles, geoid


def _name(corner: Corner, resolution: str) -> str:
    west = (corner[0] + 180) % 360 - 180
    south = corner[1]
    place = f"{'S' if south < 0 else 'N'}{abs(south):02}_00_{'W' if west < 0 else 'E'}{abs(west):03}_00"
    return f"Copernicus_DSM_COG_{resolution}_{place}_DEM"


def _names(path: Path) -> set[str]:
    names = path.read_text("utf-8-sig", errors="replace").split()
    if not all(map(_TILE_NAME.fullmatch, names)):
        raise DataError(f"{path}: is not a whole list of tiles")
    return set(names)


def _pixels_per_degree(path: Path) -> np.ndarray:
    """Return them southwards and eastwards."""
    with open_georeferenced(Tile(path)) as file:
        return np.rint(1 / np.array(file.res[::-1]))


def _heights(path: Path, corner: Corner) -> np.ndarray:
    with open_georeferenced(Tile(path)) as file:
        longitude, latitude = file.xy(0, 0)
        if max(abs(unwrapped(longitude - corner[0], 0)), abs(latitude - corner[1] - 1)) > max(file.res):
            raise DataError(f"{path}: does not lie where its name says")
    header = header_of(Tile(path))
    return read_values(header, range(header.shape[0]), range(header.shape[1]), 1, limits=LAND_M)


def _with_far_edges(tiles: dict[Corner, Path], corner: Corner) -> np.ndarray:
    """Return a tile's heights with its south and east edges, from its neighbours, or else from its own slopes."""
    heights = np.pad(_heights(tiles[corner], corner), (0, 1), "reflect", reflect_type="odd")
    for eastwards, southwards in ((0, 1), (1, 0), (1, 1)):
        if neighbour := tiles.get((corner[0] + eastwards, corner[1] - southwards)):
            with open_georeferenced(Tile(neighbour)) as file:
                window = Window(0, 0, 1 if eastwards else file.width, 1 if southwards else file.height)
                theirs = file.read(1, window=window).ravel()
            edge = heights[-1 if southwards else 0 :, -1 if eastwards else 0 :]
            theirs = np.pad(theirs, (0, 1), "reflect", reflect_type="odd")
            edge.flat[:] = np.interp(np.linspace(0, 1, edge.size), np.linspace(0, 1, len(theirs)), theirs)
    return heights


def _check_geoid(corners: Sequence[Corner], path: Path) -> None:
    """Its last row shows that the file is whole."""
    header = header_of(Tile(path))
    read_values(header, range(header.shape[0])[-1:], range(header.shape[1]), 1, limits=GEOID_M)
    for corner in corners:
        _undulation(path, corner)


def _undulation(path: Path, corner: Corner) -> np.ndarray:
    """Return the geoid's heights over a tile, from its north-west corner to its south-east one."""
    steps = np.linspace(0, 1, _SEA_PIXELS + 1)
    longitude, latitude = np.meshgrid(corner[0] + steps, corner[1] + 1 - steps)
    heights = geoid_heights(path, longitude, latitude)
    if np.isnan(heights).any():
        raise DataError(f"{path}: has no geoid heights near {corner[1]}° N, {corner[0]}° E")
    return heights


def _interpolated(
    first_deg: np.ndarray, step_deg: np.ndarray, shape: tuple[int, int], values: np.ndarray
) -> np.ndarray:
    """Interpolate values that reach from edge to edge of a tile. Degrees count south and east from its corner."""
    per_degree = np.subtract(values.shape, 1)
    return affine_transform(values, step_deg * per_degree, first_deg * per_degree, shape, order=1, mode="nearest")
