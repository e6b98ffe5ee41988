"""Finding and opening rasters as people download them: one file or many, in a folder, by a pattern, or packed."""

import glob
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
import pyproj
import rasterio

from sarproc.base.errors import DataError, no_such_file
from sarproc.readers import archives

_RASTER = re.compile(r"(?i)\.(tiff?|hgt|dt[012]|dem|img|bil|asc|grd|nc|jp2|gtx)$")
# Source: the layers that come beside the heights of ASTER's, ALOS World 3D's and Copernicus' tiles.
_NOT_HEIGHTS = re.compile(r"(?i)[_-](num|msk|stk|edm|flm|hem|wbm|ql|ql_abs|ql_rel)\.\w+$")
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


@dataclass(frozen=True)
class Tile:
    file: Path  # on the disk
    member: str | None = None  # of that archive

    @property
    def name(self) -> str:
        return PurePosixPath(self.member).name if self.member else self.file.name

    @property
    def address(self) -> str:
        """What GDAL opens. It reads within an archive, so nothing is unpacked."""
        if self.member:
            return f"/vsi{'tar' if _TAR.search(self.file.name) else 'zip'}/{{{self.file}}}/{self.member}"
        return f"/vsigzip/{self.file}" if self.file.suffix.lower() == ".gz" else str(self.file)

    def __str__(self) -> str:
        return f"{self.file}: {self.member}" if self.member else str(self.file)


def find_tiles(sources: Path | Sequence[Path]) -> list[Tile]:
    """In the order of the sources, and by name within each. A file that is named outright may have any name."""
    tiles = []
    for source in [sources] if isinstance(sources, Path) else sources:
        if source.is_file() or (source / "hdr.adf").is_file():  # an ESRI grid is a folder
            found = _members(source) if _is_archive(source) else [Tile(source)]
        else:
            found = [tile for file in _files_of(source) for tile in _rasters_in(file)]
        if not found:
            raise DataError(f"{source}: holds no raster, such as a .tif or a .hgt")
        tiles += found
    return list(dict.fromkeys(tiles))


def _files_of(source: Path) -> list[Path]:
    """Of a folder, at any depth, or of a pattern."""
    if source.is_dir():
        return sorted(path for path in source.rglob("*") if path.is_file())
    if not re.search(r"[*?\[]", str(source)):
        raise no_such_file(source)
    root = next(parent for parent in source.parents if parent.is_dir())  # whose own name may hold a bracket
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


def leaving_no_trace() -> rasterio.Env:
    """GDAL would otherwise write an index beside a gzipped file."""
    return rasterio.Env(CPL_VSIL_GZIP_WRITE_PROPERTIES="NO")


def open_georeferenced(tile: Tile) -> rasterio.DatasetReader:
    if not tile.file.exists():
        raise no_such_file(tile.file)
    try:
        with warnings.catch_warnings(), leaving_no_trace():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            file = rasterio.open(tile.address)
    except rasterio.errors.RasterioError as error:
        raise DataError(f"{tile}: is not a raster that can be read: {error}") from None
    if file.crs is None or file.transform.is_identity or not file.count:
        raise DataError(f"{tile}: has no CRS and geotransform, so its place on the Earth is unknown")
    return file


def height_unit(tile: Tile, band_unit: str | None, crs: pyproj.CRS) -> tuple[float, tuple[str, ...]]:
    """Metres for one unit of the raster's values, and a warning where that is a guess."""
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
