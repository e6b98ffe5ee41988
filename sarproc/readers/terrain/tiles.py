"""Rasters as people download them, one or many, packed or not: finding their tiles, and joining those near a scene."""

import glob
import itertools
import math
import re
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path, PurePosixPath, PureWindowsPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pyproj
import rasterio
import rasterio.shutil
from rasterio.enums import MaskFlags, Resampling
from rasterio.vrt import WarpedVRT

from sarproc.base.errors import DataError, no_such_file
from sarproc.geometry.area import Box, boxes_meet
from sarproc.geometry.earth import WGS84, from_lonlat, unwrapped
from sarproc.gis.opening import named_files, offline, open_raster, source_file
from sarproc.readers import archives

_RASTER = re.compile(r"(?i)\.(tiff?|hgt|dt[012]|dem|img|bil|asc|grd|nc|jp2|gtx|wgs84)$")
# Source: the layers that come beside the heights of ASTER's, ALOS World 3D's, Copernicus' and TanDEM-X's tiles.
_NOT_HEIGHTS = re.compile(r"(?i)[_-](num|msk|stk|edm|flm|hem|wbm|ql|ql_abs|ql_rel|am2|amp|com|cov|lsm|wam|ipm)\.\w+$")
_TAR = re.compile(r"(?i)\.(tar|tgz|tar\.gz)$")

# Source: the units' definitions. Spellings have only their letters, in lower case.
_METRES_PER_UNIT = {
    r"m|met(re|er)s?|masl|mamsl": 1.0,
    r"(intl|international)?(ft|foot|feet)(intl|international)?": 0.3048,
    r"us(survey)?(ft|foot|feet)|(ft|foot|feet)us(survey)?|survey(ft|foot|feet)": 1200 / 3937,
    r"km|kilomet(re|er)s?": 1000.0,
    r"dm|decimet(re|er)s?": 0.1,
    r"cm|centimet(re|er)s?": 0.01,
    r"mm|millimet(re|er)s?": 0.001,
}
_NO_UNIT = ("", "unknown", "unspecified", "none")

_NEAR_DEG = 0.3  # A tile this far beyond the scene is near. The highest relief shifts the ground by less.
_HIGHEST_LATITUDE = 89  # That margin's width in longitude is taken no nearer to the pole than this.
_EDGE_POINTS = 21  # A tile's edge needs this many, since it bends in another CRS.
_COMPARED_PIXELS = 64  # Two rasters of one footprint are compared on this many pixels a side.
_SAME_HEIGHTS_M = (3, 30)  # Two DEMs of one place differ by less than these: in their median, and in most pixels.

# Thousands of tiles share a CRS.
_parsed_crs = lru_cache(pyproj.CRS)
_transformer = lru_cache(from_lonlat)


@dataclass(frozen=True)
class Tile:
    file: Path  # This is on the disk.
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


def height_unit(tile: Tile, band_unit: str | None, crs: pyproj.CRS) -> tuple[float, tuple[str, ...]]:
    """Return the metres in one unit of the raster's values, and a warning where that is a guess."""
    axis = crs.axis_info[2] if len(crs.axis_info) > 2 else None
    letters = re.sub("[^a-z]", "", (band_unit or "").lower())
    if letters in _NO_UNIT:
        if axis is None and crs.is_projected and crs.axis_info[0].unit_conversion_factor != 1:
            doubt = f"{tile.name} is mapped in units of {crs.axis_info[0].unit_name}, and does not say what its heights"
            return 1.0, (f"{doubt} are in. They were taken as metres; set its band's unit to m or ft",)
        return axis.unit_conversion_factor if axis else 1.0, ()
    metres = next((size for spellings, size in _METRES_PER_UNIT.items() if re.fullmatch(spellings, letters)), None)
    if metres is None:
        raise DataError(
            f"{tile}: its heights are in {band_unit!r}, which is no known length; set its band's unit to m or ft"
        )
    if axis and not np.isclose(axis.unit_conversion_factor, metres, rtol=1e-5):
        return metres, (
            f"the band of {tile.name} is in {band_unit}, which was used, but its CRS says {axis.unit_name}",
        )
    return metres, ()


@dataclass(frozen=True)
class _Header:
    tile: Tile
    crs: pyproj.CRS
    transform: rasterio.Affine
    shape: tuple[int, int]
    box_deg: tuple[float, float, float, float]  # These are west, south, east and north, with east the greater.

    @property
    def is_north_up(self) -> bool:
        return self.transform.is_rectilinear and self.transform.a > 0 > self.transform.e


@dataclass
class Mosaic:
    """`file` is open. Where tiles overlap, the first that has a value gives it."""

    file: rasterio.DatasetReader
    parts: list[tuple[Tile, range, range]]  # Each fills these rows and columns.
    warnings: tuple[str, ...]
    seam_pixels: int  # Between tiles of unlike grids, strips of up to this width are left void, to be bridged.
    kept_alive: list[rasterio.MemoryFile] = field(default_factory=list)


def join(tiles: list[Tile], longitude: np.ndarray, latitude: np.ndarray, holds_heights: bool) -> Mosaic | None:
    """Join the tiles near the scene of these degrees, at the finest one's resolution. It is None if none is near."""
    headers = _headers(tiles)
    near = [header for header in headers if _is_near(header, longitude, latitude)]
    if not near:
        return None
    _require_one_datum(near)
    crs = near[0].crs
    mid_longitude = float(np.mean(longitude))
    boxes = np.array([_box_in(crs, header, mid_longitude) for header in near])
    steps = (boxes[:, 2:] - boxes[:, :2]) / np.array([header.shape[::-1] for header in near])
    finest = np.argmin(steps.prod(1))
    step = steps[finest]
    # The grid is the finest tile's own, so that its pixels are copied as they are.
    corner = boxes[finest, [0, 3]]
    edges = np.round((boxes[:, [0, 3, 2, 1]] - np.tile(corner, 2)) / np.tile(step * [1, -1], 2), 4)
    first = np.floor(edges[:, :2].min(0))
    edges -= np.tile(first, 2)
    width, height = np.ceil(edges[:, 2:].max(0)).astype(int)
    left, top = corner + first * step * [1, -1]
    transform = rasterio.Affine(step[0], 0, left, 0, -step[1], top)

    root = Element("VRTDataset", rasterXSize=str(width), rasterYSize=str(height))
    SubElement(root, "SRS").text = crs.to_wkt()
    SubElement(root, "GeoTransform").text = ",".join(f"{number:.17g}" for number in transform.to_gdal())
    band = SubElement(root, "VRTRasterBand", dataType="Float32", band="1")
    SubElement(band, "NoDataValue").text = "nan"
    SubElement(band, "UnitType").text = "m"
    kept: list[rasterio.MemoryFile] = []
    warnings: tuple[str, ...] = ()
    is_resampled = np.any(edges % 1, 1) | ~np.isclose(steps, step).all(1)
    for header, place, resampled in reversed(
        list(zip(near, edges, is_resampled, strict=True))
    ):  # A later source is drawn on top.
        with open_georeferenced(header.tile.unpacked()) as file:
            metres, doubts = height_unit(header.tile, file.units[0], header.crs) if holds_heights else (1.0, ())
            warnings = doubts or warnings
            if header.is_north_up and header.crs.to_2d() == crs.to_2d():
                source = _source(band, header.tile.unpacked().address, file, place, resampled)
            else:
                source = _warped_source(band, file, crs, transform, place, kept)
            SubElement(source, "ScaleRatio").text = repr(file.scales[0] * metres)
            SubElement(source, "ScaleOffset").text = repr(file.offsets[0] * metres)
    parts = [
        (header.tile, range(int(upper), int(lower) + 1), range(int(start), int(end) + 1))
        for header, (start, upper, end, lower) in zip(near, edges, strict=True)
    ]
    seam_pixels = math.ceil((steps / step).max()) + 2 if is_resampled.any() else 0
    warnings += _disagreements(near) if holds_heights else ()
    return Mosaic(rasterio.open(tostring(root, encoding="unicode")), parts, warnings, seam_pixels, kept)


def _headers(tiles: list[Tile]) -> list[_Header]:
    return [replace(_header(replace(tile), tile.file.stat().st_mtime_ns), tile=tile) for tile in tiles]


def headers_near(tiles: list[Tile], box: Box) -> list[_Header]:
    return [header for header in _headers(tiles) if len(tiles) == 1 or boxes_meet(header.box_deg, box)]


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


def _far_sources(header: _Header, box: Box) -> set[Path | None]:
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
def _header(tile: Tile, changed_ns: int) -> _Header:
    """Read a tile's header. `changed_ns` only keeps the cache fresh. The tile is a copy, which is never unpacked."""
    with open_georeferenced(tile) as file:
        crs = _parsed_crs(crs_of(file))
        if _transformer(crs) is None:
            raise DataError(f"{tile}: there is no known way from WGS 84 to its CRS, {crs.name}")
        return _Header(tile, crs, file.transform, file.shape, _box_deg(crs, file.transform, file.shape))


def _box_deg(crs: pyproj.CRS, transform: rasterio.Affine, shape: tuple[float, float]) -> Box:
    """Return west, south, east and north, with east the greater. A raster around a pole reaches to it."""
    transformer = _transformer(crs)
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


def _is_near(header: _Header, longitude: np.ndarray, latitude: np.ndarray) -> bool:
    west, south, east, north = header.box_deg
    sideways = _NEAR_DEG / np.cos(np.radians(min(np.abs(latitude).max(), _HIGHEST_LATITUDE)))
    from_middle = np.abs(unwrapped(longitude, (west + east) / 2) - (west + east) / 2)
    in_latitude = (latitude > south - _NEAR_DEG) & (latitude < north + _NEAR_DEG)
    return bool(np.any(in_latitude & (from_middle < (east - west) / 2 + sideways)))


def _require_one_datum(headers: list[_Header]) -> None:
    datums = {part.name: header.tile.name for header in headers for part in header.crs.sub_crs_list if part.is_vertical}
    if len(datums) > 1:
        named = " and ".join(f"{tile} ({datum})" for datum, tile in datums.items())
        raise DataError(f"the heights of {named} count from different datums; keep the tiles of one")


def _disagreements(headers: list[_Header]) -> tuple[str, ...]:
    """Warn of rasters that have one footprint and unlike values: other layers, or heights above another datum."""

    def thinned(header: _Header) -> np.ndarray:
        with open_georeferenced(header.tile) as file, offline():
            return np.ma.masked_invalid(file.read(1, out_shape=(_COMPARED_PIXELS,) * 2, masked=True).astype(float))

    for used, other in itertools.combinations(headers, 2):
        if np.allclose(used.box_deg, other.box_deg, rtol=0, atol=1e-3):
            differences = (thinned(used) - thinned(other)).compressed()
            apart_m = np.abs([np.median(differences), np.median(np.abs(differences))]) if len(differences) else [0, 0]
            if np.greater(apart_m, _SAME_HEIGHTS_M).any():
                return (
                    f"{used.tile.name} and {other.tile.name} cover the same ground, but differ by {apart_m[1]:.0f} m."
                    " The first was used; name in geocoding.dem only the one that holds the heights above its datum",
                )
    return ()


def _box_in(crs: pyproj.CRS, header: _Header, mid_longitude: float) -> np.ndarray:
    """Return a tile's left, bottom, right and top in this CRS. In degrees, it lies on the scene's side of the seam."""
    x, y = _outline(header.transform, header.shape)
    if header.crs.to_2d() != crs.to_2d():
        x, y = pyproj.Transformer.from_crs(header.crs.to_2d(), crs.to_2d(), always_xy=True).transform(x, y)
    if crs.is_geographic:
        x = np.unwrap(x, period=360)
        x += 360 * round((mid_longitude - x.mean()) / 360)
    return np.array([x.min(), y.min(), x.max(), y.max()])


def _source(
    band: Element, address: str, file: rasterio.DatasetReader, place: np.ndarray, is_resampled: bool = False
) -> Element:
    """`place` has the mosaic's first column and row, and its stop column and row, which the file fills."""
    first, stop = place.reshape(2, 2)
    scale = (stop - first) / [file.width, file.height]
    if is_resampled:  # Beyond the centres of its outer pixels GDAL would repeat them, which makes a step.
        first = np.ceil(first + (scale - 1) / 2)
        stop = np.floor(stop - (scale - 1) / 2)
    source = SubElement(band, "ComplexSource", {"resampling": "bilinear"} if is_resampled else {})
    SubElement(source, "SourceFilename", relativeToVRT="0").text = address
    SubElement(source, "SourceBand").text = "1"
    rectangles = {
        "SrcRect": [*(first - place[:2]) / scale, *(stop - first) / scale],
        "DstRect": [*first, *stop - first],
    }
    for name, numbers in rectangles.items():
        SubElement(source, name, dict(zip(("xOff", "yOff", "xSize", "ySize"), map(str, numbers), strict=True)))
    if file.nodata is not None:
        SubElement(source, "NODATA").text = repr(file.nodata)
    elif MaskFlags.all_valid not in file.mask_flag_enums[0]:
        SubElement(source, "UseMaskBand").text = "true"
    return source


def _warped_source(
    band: Element,
    file: rasterio.DatasetReader,
    crs: pyproj.CRS,
    transform: rasterio.Affine,
    place: np.ndarray,
    kept: list[rasterio.MemoryFile],
) -> Element:
    """Add a tile that is in another CRS, such as the next UTM zone."""
    left, top = np.floor(place[:2])
    right, bottom = np.ceil(place[2:])
    kept.append(rasterio.MemoryFile(ext="vrt"))
    with WarpedVRT(
        file,
        src_crs=pyproj.CRS(crs_of(file)).to_2d().to_wkt(),
        crs=crs.to_2d().to_wkt(),
        transform=transform * rasterio.Affine.translation(left, top),
        width=int(right - left),
        height=int(bottom - top),
        resampling=Resampling.bilinear,
        tolerance=0.01,
        dtype="float32",
        nodata=np.nan,
    ) as warped:
        rasterio.shutil.copy(warped, kept[-1].name, driver="VRT")
        return _source(band, kept[-1].name, warped, np.array([left, top, right, bottom]))
