"""Rasters as people download them, one or many, packed or not: finding their tiles, and reading those near a scene."""

import glob
import re
import shutil
import tempfile
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyproj
import rasterio
import rasterio.shutil
from rasterio.enums import MaskFlags, Resampling
from rasterio.windows import Window

from sarproc.base.errors import DataError, no_such_file
from sarproc.base.files import file_identity
from sarproc.geometry.area import Box, boxes_meet
from sarproc.geometry.earth import WGS84, from_lonlat
from sarproc.gis.opening import named_files, offline, open_raster, source_file
from sarproc.readers import archives

_RASTER = re.compile(r"(?i)\.(tiff?|hgt|dt[012]|dem|img|bil|asc|grd|nc|jp2|gtx|wgs84)$")
# Source: the layers that come beside the heights of ASTER's, ALOS World 3D's, Copernicus' and TanDEM-X's tiles.
_NOT_HEIGHTS = re.compile(r"(?i)[_-](num|msk|stk|edm|flm|hem|wbm|ql|ql_abs|ql_rel|am2|amp|com|cov|lsm|wam|ipm)\.\w+$")
_TAR = re.compile(r"(?i)\.(tar|tgz|tar\.gz)$")

_CACHE_BYTES = 32 * 2**20  # GDAL's blocks may otherwise take 5 % of the machine's memory.
_EDGE_POINTS = 21  # A tile's edge needs this many, since it bends in another CRS.

# Thousands of tiles share a CRS.
_parsed_crs = lru_cache(pyproj.CRS)
transformer_to: Callable[[pyproj.CRS], Any] = lru_cache(from_lonlat)


@dataclass(frozen=True)
class Tile:
    file: Path  # On the disk.
    member: str | None = None  # If the file is an archive, this is the raster in it.

    @property
    def name(self) -> str:
        return PurePosixPath(self.member).name if self.member else self.file.name

    @property
    def address(self) -> str:
        """GDAL opens this, even within an archive."""
        if self.member:
            return f"/vsi{'tar' if _TAR.search(self.file.name) else 'zip'}/{{{self.file}}}/{self.member}"
        return f"/vsigzip/{self.file}" if self.file.suffix.lower() == ".gz" else str(self.file)

    def unpacked(self) -> "Tile":
        """Return the tile as a plain file, which lasts as long as this one. GDAL would not compare its checksum."""
        return self._plain if self.address != str(self.file) else self

    @cached_property
    def _plain(self) -> "Tile":
        folder = Path(tempfile.mkdtemp(prefix="sarproc-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        if not self.member:
            archives.extract([archives.on_disk(self.file, self.file.parent)], folder)
            return Tile(next(folder.iterdir()))
        member = PureWindowsPath(self.member)
        stem = member.with_suffix("").as_posix()
        with archives.in_archive(self.file) as entries:
            archives.extract([entry for entry in entries if entry.name.as_posix().startswith(f"{stem}.")], folder)
        return Tile(folder / member.name)

    def __str__(self) -> str:
        return f"{self.file}: {self.member}" if self.member else str(self.file)


def find_tiles(sources: Path | Sequence[Path]) -> list[Tile]:
    """List the tiles in the order of the sources, and by name within each. A file that is named may be any."""
    tiles = []
    for source in [sources] if isinstance(sources, Path) else sources:
        if source.is_file() or (source / "hdr.adf").is_file():  # An ESRI grid is a folder.
            found = _members(source) if _is_archive(source) else [Tile(source)]
        else:
            found = [tile for file in _files_of(source) for tile in _rasters_in(file)]
        if not found:
            raise DataError(f"{source}: holds no raster, such as a .tif or a .hgt")
        tiles += found
    return list(dict.fromkeys(tiles))


def _files_of(source: Path) -> list[Path]:
    """List the files of a folder, at any depth, or of a pattern."""
    if source.is_dir():
        return sorted(path for path in source.rglob("*") if path.is_file())
    if not re.search(r"[*?\[]", str(source)):
        raise no_such_file(source)
    root = next(parent for parent in source.parents if parent.is_dir())  # Its own name may hold a bracket.
    names = sorted(glob.glob(str(source.relative_to(root)), root_dir=root, recursive=True))  # noqa: PTH207
    if not names:
        raise DataError(f"{source}: no file matches this pattern")
    matches = [root / name for name in names]
    return [file for match in matches for file in (_files_of(match) if match.is_dir() else [match])]


def _is_archive(file: Path) -> bool:
    return file.suffix.lower() == ".zip" or bool(_TAR.search(file.name))


def _is_raster(name: str) -> bool:
    return bool(_RASTER.search(name)) and not _NOT_HEIGHTS.search(name) and not PurePosixPath(name).name.startswith(".")


def _rasters_in(file: Path) -> list[Tile]:
    if _is_archive(file) and not file.name.startswith("."):
        return _members(file)
    return [Tile(file)] if _is_raster(file.name.removesuffix(".gz")) else []


def _members(archive: Path) -> list[Tile]:
    return [Tile(archive, name) for name in sorted(archives.member_names(archive)) if _is_raster(name)]


def open_georeferenced(tile: Tile) -> rasterio.DatasetReader:
    if not tile.file.exists():
        raise no_such_file(tile.file)
    try:
        file = open_raster(tile.address)
    except rasterio.errors.RasterioError as error:
        raise DataError(f"{tile}: is not a raster that can be read: {error}") from None
    if crs_of(file) is None or file.transform.is_identity or not file.count:
        raise DataError(f"{tile}: has no CRS and geotransform, so its place on the Earth is unknown")
    return file


def crs_of(file: rasterio.DatasetReader) -> str | None:
    """Return the CRS as WKT. A netCDF grid in degrees that names none, as GMT writes it, is in WGS 84."""
    if file.crs:
        return str(file.crs.to_wkt())
    axes = " ".join(value for name, value in file.tags().items() if name.endswith(("#units", "#long_name"))).lower()
    return pyproj.CRS(WGS84).to_wkt() if re.search("degrees?_?e|longitude", axes) else None


@dataclass(frozen=True, eq=False)
class Header:
    tile: Tile
    crs: pyproj.CRS
    transform: rasterio.Affine
    shape: tuple[int, int]
    box_deg: Box  # Its east edge is the greater.
    unit: str | None  # As the band states it.


def header_of(tile: Tile) -> Header:
    changed = [file_identity(path) for path in (tile.file, Path(f"{tile.file}.aux.xml"))]
    return replace(_header(replace(tile), *changed), tile=tile)


def headers_near(tiles: list[Tile], box: Box) -> list[Header]:
    return [header for header in map(header_of, tiles) if len(tiles) == 1 or boxes_meet(header.box_deg, box)]


def read_values(
    header: Header, rows: range, columns: range, factor: int, *, limits: tuple[float, float], unit: float = 1.0
) -> np.ndarray:
    """Read the first band as float32, in means of `factor` pixels a side, in which the rows and columns count.

    Values are multiplied by `unit`. No-data, and what then lies outside the `limits`, is NaN.
    """
    window = Window(*(factor * np.array([columns.start, rows.start, len(columns), len(rows)])))
    with open_georeferenced(header.tile.unpacked()) as file, offline(), rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        # GDAL makes a mask by reading the band again, so a plain value for no data is looked for here.
        has_mask = file.mask_flag_enums[0] not in ([MaskFlags.all_valid], [MaskFlags.nodata])
        try:
            shape = len(rows), len(columns)
            stored = file.read(1, window=window, out_shape=shape, masked=has_mask, resampling=Resampling.average)
        except rasterio.errors.RasterioError as error:
            raise DataError(f"{header.tile}: cannot be read: {error.__cause__ or error}") from None
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.ma.filled(stored.astype(np.float32, copy=False), np.nan)
            if file.nodata is not None and not has_mask:
                values[stored == file.nodata] = np.nan
            if file.scales[0] * unit != 1 or file.offsets[0]:
                values = values * (file.scales[0] * unit) + file.offsets[0] * unit
            values[(values < limits[0]) | (values > limits[1])] = np.nan
    return values


def files_near(tiles: list[Tile], box: Box) -> list[Path]:
    """Return the files that give the values in a box: tiles, the sources of a VRT, and their sidecars."""
    files = []
    for header in headers_near(tiles, box):
        own = header.tile.file
        far = _far_sources(header, box)
        for path in (own, *(source for source in named_files(own) if source not in far)):
            files += [path, *_sidecars(path)]
    return list(dict.fromkeys(files))


def _sidecars(raster: Path) -> list[Path]:
    """Return what GDAL reads with a raster, other than a VRT's sources. An archive holds its members' sidecars."""
    try:
        with open_raster(str(raster)) as file, offline():
            return [path for path in sorted(map(Path, file.files)) if file.driver != "VRT" or raster.name in path.name]
    except rasterio.errors.RasterioError:
        return []


def _far_sources(header: Header, box: Box) -> set[Path | None]:
    """Return those sources of a VRT that lie wholly outside a box."""
    with open_georeferenced(header.tile) as file:
        sources = map(ElementTree.fromstring, file.tags(1, ns="vrt_sources").values())
    by_meeting: dict[bool, set[Path | None]] = {True: set(), False: set()}
    for source in sources:
        name, place = map(source.find, ("SourceFilename", "DstRect"))
        if name is not None and place is not None:
            left, top, width, height = (float(place.attrib[key]) for key in ("xOff", "yOff", "xSize", "ySize"))
            own = _box_deg(header.crs, header.transform * rasterio.Affine.translation(left, top), (height, width))
            by_meeting[boxes_meet(own, box)].add(source_file(name, header.tile.file))
    return by_meeting[False] - by_meeting[True]


@lru_cache(maxsize=32_768)
def _header(tile: Tile, *changed: object) -> Header:
    """Read a tile's header. `changed` only keeps the cache fresh. The tile is a copy, which is never unpacked."""
    with open_georeferenced(tile) as file:
        crs = _parsed_crs(crs_of(file))
        if transformer_to(crs) is None:
            raise DataError(f"{tile}: there is no known way from WGS 84 to its CRS, {crs.name}")
        return Header(tile, crs, file.transform, file.shape, _box_deg(crs, file.transform, file.shape), file.units[0])


def _box_deg(crs: pyproj.CRS, transform: rasterio.Affine, shape: tuple[float, float]) -> Box:
    """Return west, south, east and north, with east the greater. A raster around a pole reaches to it."""
    transformer = transformer_to(crs)
    assert transformer
    longitude, latitude = transformer.transform(*_outline(transform, shape), direction="INVERSE")
    longitude = np.unwrap(longitude, period=360)
    if abs(longitude[-1] - longitude[0]) > 180:
        latitude = np.r_[latitude, 90 * np.sign(latitude[0])]
    box = longitude.min(), latitude.min(), longitude.max(), latitude.max()
    return box if np.isfinite(box).all() else (-180, -90, 180, 90)


def _outline(transform: rasterio.Affine, shape: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    turn = np.linspace(0, 4, 4 * _EDGE_POINTS + 1)
    columns = shape[1] * np.interp(turn, range(5), [0, 1, 1, 0, 0])
    rows = shape[0] * np.interp(turn, range(5), [0, 0, 1, 1, 0])
    a, b, c, d, e, f = transform[:6]
    return a * columns + b * rows + c, d * columns + e * rows + f
