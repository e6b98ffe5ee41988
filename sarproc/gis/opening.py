"""The one way by which a user's raster or vector file reaches GDAL, which would fetch whatever such a file names."""

import contextlib
import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from sarproc.base.errors import DataError
from sarproc.base.files import begins_with, read_content
from sarproc.text.decoding import read_text

if TYPE_CHECKING:
    import rasterio

# GDAL's drivers that read pixels from the file itself. Others, such as WMS, GTI and STACIT, follow addresses.
_RASTER_DRIVERS = """GTiff SRTMHGT DTED USGSDEM HFA EHdr ENVI AAIGrid AIG GSAG GSBG GS7BG netCDF HDF5 HDF5Image BAG GPKG
    MBTiles JP2OpenJPEG GTX BYN ISG NGSGEOID PNG JPEG WEBP BMP GIF NITF XYZ ISCE ROI_PAC SAGA RST ERS BT PCIDSK PCRaster
    GRASSASCIIGrid RRASTER Terragen ZMap"""
_NAMES_A_FILE = re.compile(r"(?i)\b(SourceFilename|SourceDataset|DEMPath|OVERVIEW_FILE|[XY]_DATASET)\b")
_LOCAL_PREFIX = re.compile(r'(?i)^((netcdf|hdf5|gpkg):"?|/vsi(zip|tar|gzip)/\{?)+')
_ADDRESS = re.compile(r"^(/vsi|\w{2,}:|<)")  # Such as /vsis3/, https:, PG: or a service's own XML.
_DESCRIPTION = rb"(\xef\xbb\xbf)?\s*[<{]"  # XML or JSON, which holds no pixels.

_HEAD_BYTES = 4096
# Source: each vector format's first bytes.
_VECTOR_MARKS = {
    "JSON": rb"\s*\{",
    "zip": rb"PK\x03\x04",
    "KML": rb"(?s)\s*(<\?.*?\?>|<!--.*?-->|\s)*<kml\b",
    "binary": rb"(?s)\x27\x0a.{1,4}\xe8\x03|SQLite format 3|fgb\x03",
    "CSV": rb"(?i)(?![^\r\n]*\b(lon|lng|x\b))[^\r\n]{0,500}\bWKT\b[^\r\n]*[\r\n]+[^\r\n]*\(",
}
_VECTOR_MEMBER = re.compile(r"(?i)(^|/)[^./][^/]*\.(shp|gpkg|kml|fgb)$")
_LINKED_CRS = re.compile(r'(?i)"type"\s*:\s*"(link|url)"\s*,\s*"properties"|"crs"\s*:\s*\{[^}]*"(href|url)"')
_SIDECARS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".csv": (".prj", ".csvt")}


def _not_fetched(path: Path, what: str) -> DataError:
    what = re.sub(r"(?<=//)[^/]*@|\?.*", "", what)[:200]  # A password or a signature stays out of the logs.
    return DataError(f"{path}: names {what}, and only `sarproc dem` uses the network; download it, and name that file")


def offline() -> "rasterio.Env":
    """Return the settings under which rasters are read: no remote file system, and no index beside a gzipped file."""
    import rasterio

    return rasterio.Env(CPL_VSIL_CURL_ALLOWED_FILENAME="none", CPL_VSIL_GZIP_WRITE_PROPERTIES="NO")


def open_raster(address: str) -> "rasterio.DatasetReader":
    """Open a path, or GDAL's address of an archive's member. Raises DataError if it names what is not on the disk."""
    import rasterio

    is_vrt = Path(address).is_file() and begins_with(rb".*<VRTDataset", Path(address))
    named_files(Path(address))
    with warnings.catch_warnings(), offline():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        return rasterio.DatasetReader(address, driver=_RASTER_DRIVERS.split() + ["VRT"] * is_vrt)


def named_files(raster: Path, within: tuple[Path, ...] = ()) -> list[Path]:
    """Return the files that a VRT or a raster's sidecars name, at any depth. Raises DataError for an address."""
    found = []
    for path in (raster, *(Path(f"{raster}{suffix}") for suffix in (".aux.xml", ".ovr", ".msk"))):
        if path.is_file() and path.resolve() not in within and begins_with(_DESCRIPTION, path):
            for source in _sources_in(path):
                found += [source, *named_files(source, (*within, path.resolve()))]
    return found


def _sources_in(path: Path) -> Iterator[Path]:
    text = read_text(path)
    if not re.search("<(VRT|PAM)Dataset", text):
        raise _not_fetched(path, "a service or a pipeline")
    try:
        elements = list(ElementTree.fromstring(text.strip()).iter())
    except ElementTree.ParseError as error:
        raise DataError(f"{path}: is not whole XML: {error}") from None
    for element in elements:
        if _NAMES_A_FILE.search(f"{element.tag} {element.get('key')}") and (source := source_file(element, path)):
            yield source


def source_file(element: ElementTree.Element, vrt: Path) -> Path | None:
    """Return the file that an element of a VRT names, or the archive that holds it. It is None if that is missing."""
    name = re.split('["}]', _LOCAL_PREFIX.sub("", (element.text or "").strip()))[0]
    if _ADDRESS.match(name):
        raise _not_fetched(vrt, name)
    path = Path(vrt.parent if element.get("relativeToVRT") == "1" else Path.cwd(), name)
    return next((one for one in (path, *path.parents) if one.is_file()), None)


def vector_kind(path: Path) -> str | None:
    """Tell from its content which kind of vector file this is, if any."""
    return _kind_in(read_content(path, _HEAD_BYTES)) if path.is_file() else None


def _kind_in(head: bytes) -> str | None:
    head = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return next((kind for kind, mark in _VECTOR_MARKS.items() if re.match(mark, head)), None)


def sidecars(path: Path) -> list[Path]:
    """Return the files that GDAL reads with this vector file."""
    suffixes = _SIDECARS.get(path.suffix.lower(), ())
    names = [path.with_suffix(spelt) for suffix in suffixes for spelt in (suffix, suffix.upper())]
    return [name for name in (*names, Path(f"{path}-wal")) if name.is_file()]


@contextlib.contextmanager
def vector_sources(path: Path) -> Iterator[list[str]]:
    """Yield what pyogrio is to open. Text is handed on as a copy in UTF-8."""
    kind = vector_kind(path)
    if kind is None:
        raise DataError(f"{path}: is not a GIS file: give GeoJSON, a shapefile's .shp or zip, a GeoPackage or KML")
    with tempfile.TemporaryDirectory() as folder:
        if kind == "zip":
            yield [source for member in _unzipped(path, Path(folder)) for source in _as_it_is(member)]
        elif kind in ("JSON", "CSV"):
            text = read_text(path)
            if kind == "JSON" and _LINKED_CRS.search(text):
                raise DataError(f"{path}: its CRS is a link, which is not followed; save it in EPSG:4326")
            if "gdal_streamed_alg" in text:
                raise _not_fetched(path, "a GDAL pipeline")
            copy = Path(folder, f"copy.{kind.lower()}")
            copy.write_text(text, encoding="utf-8")
            for sidecar in sidecars(path):
                shutil.copyfile(sidecar, copy.with_suffix(sidecar.suffix))
            yield [f"/vsisubfile/0,{copy}"]
        else:
            yield _as_it_is(path)


def _unzipped(path: Path, folder: Path) -> list[Path]:
    """GDAL would not check the members' checksums."""
    with zipfile.ZipFile(path) as archive:
        stems = tuple(name[: name.rindex(".") + 1] for name in archive.namelist() if _VECTOR_MEMBER.search(name))
        files = [Path(archive.extract(name, folder)) for name in archive.namelist() if name.startswith(stems)]
    return [file for file in files if _VECTOR_MEMBER.search(file.name)]


def _as_it_is(path: Path) -> list[str]:
    """Behind GDAL's prefix for a whole file, pyogrio does not take `!` or `;` for parts of an address."""
    if path.suffix.lower() == ".shp" and path.stat().st_size < 2 * int.from_bytes(read_content(path, 28)[24:]):
        raise ValueError("it is shorter than its header says")  # The header counts words of two bytes.
    return [f"/vsisubfile/0,{path}"] if vector_kind(path) in ("binary", "KML") else []
