"""Rasters as people download them: one file or many, in a folder, by a pattern, or packed."""

import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from sarproc.base.errors import DataError, no_such_file
from sarproc.readers import packing

_RASTER = re.compile(r"(?i)\.(tiff?|hgt|dt[012]|dem|img|bil|asc|grd|nc|jp2|gtx)$")
# Source: the layers that come beside the heights of ASTER's, ALOS World 3D's and Copernicus' tiles.
_NOT_HEIGHTS = re.compile(r"(?i)[_-](num|msk|stk|edm|flm|hem|wbm|ql|ql_abs|ql_rel)\.\w+$")
_TAR = re.compile(r"(?i)\.(tar|tgz|tar\.gz)$")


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
    return [Tile(archive, name) for name in sorted(packing.member_names(archive)) if _is_raster(name)]
