"""The features of a GIS file, in WGS 84 degrees: GeoJSON, shapefile, GeoPackage, KML, FlatGeobuf or a CSV of WKT."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sarproc.base.errors import DataError
from sarproc.base.files import read_content
from sarproc.geometry.earth import WGS84, from_lonlat, unwrapped
from sarproc.text.decoding import read_text, require_file

_HEAD_BYTES = 4096
# Source: each format's first bytes. Only these go to GDAL, since some others name addresses that it would fetch.
_MARKS = {
    "JSON": rb"\s*\{",
    "zip": rb"PK\x03\x04",
    "KML": rb"(?s)\s*(<\?.*?\?>|<!--.*?-->|\s)*<kml\b",
    "binary": rb"(?s)\x27\x0a.{1,4}\xe8\x03|SQLite format 3|fgb\x03",
    "CSV": rb"(?i)(?![^\r\n]*\b(lon|lng|x\b))[^\r\n]{0,500}\bWKT\b[^\r\n]*[\r\n]+[^\r\n]*\(",
}
_MEMBER = re.compile(r"(?i)(^|/)[^./][^/]*\.(shp|gpkg|kml|fgb)$")
# GDAL adds these fields to every placemark.
_OF_KML = re.compile("description|timestamp|begin|end|tessellate|extrude|visibility|drawOrder|icon|snippet")
_DROPPED = re.compile("(?i)invalid|unexpected|unsupported geom|error")  # GDAL only warns of a shape that it drops.
_EDGE_POINTS = 20  # An area's straight edges bend in degrees, so they are followed at about this many points.


class Feature(NamedTuple):
    geometry: Any  # It is one shapely point, line or polygon, whose z is in metres.
    fields: dict[str, str]


def kind_of(path: Path) -> str | None:
    """Tell from its content which kind of GIS file this is, if any."""
    return _kind_in(read_content(path, _HEAD_BYTES)) if path.is_file() else None


def _kind_in(head: bytes) -> str | None:
    head = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return next((kind for kind, mark in _MARKS.items() if re.match(mark, head)), None)


def holds_features(path: Path) -> bool:
    """Tell a GIS file from a raster. A zip or a GeoPackage may be either."""
    if path.suffix.lower() in (".geojson", ".json", ".shp", ".kml", ".kmz", ".gml"):
        return True
    if not kind_of(path):
        return False
    import pyogrio

    try:
        return any(len(pyogrio.list_layers(source)) for source in _sources(path))
    except (RuntimeError, zipfile.BadZipFile):
        return False


def read_features(path: Path, as_outline: bool = False) -> list[Feature]:
    """Read every layer. A feature of several parts gives one for each."""
    import pyogrio
    import shapely

    require_file(path)
    try:
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always")
            features = [
                feature
                for source in _sources(path)
                for layer, (_, geometry_type) in enumerate(pyogrio.list_layers(source))
                if geometry_type
                for feature in _layer(source, layer, path, as_outline)
            ]
        if faults := [str(one.message) for one in complaints if _DROPPED.search(str(one.message))]:
            raise ValueError(faults[0])
        return features
    except (RuntimeError, ValueError, zipfile.BadZipFile, shapely.errors.ShapelyError) as error:
        cause = " ".join(re.sub(r"'?/vsimem/\S+", "it", str(error)).split())
        raise DataError(f"{path}: is not a whole GIS file: {cause[:200]}") from None


def _sources(path: Path) -> list[str | bytes]:
    """Return what GDAL is to open."""
    kind = kind_of(path)
    if kind == "zip":
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if _MEMBER.search(name)]
            known = [name for name in names if _kind_in(archive.open(name).read(_HEAD_BYTES)) in ("binary", "KML")]
        return [f"/vsizip/{{{path}}}/{name}" for name in known]
    if kind == "JSON":
        text = read_text(path, code_page="cp1252")
        if re.search(r'(?i)"type"\s*:\s*"(link|url)"\s*,\s*"properties"|"crs"\s*:\s*\{[^}]*"(href|url)"', text):
            raise DataError(f"{path}: its CRS is a link, which is not followed; save it in EPSG:4326")
        return [text.encode()]
    if kind is None:
        raise DataError(f"{path}: is not a GIS file: give GeoJSON, a shapefile's .shp or zip, a GeoPackage or KML")
    if path.suffix.lower() == ".shp" and path.stat().st_size < 2 * int.from_bytes(read_content(path, 28)[24:]):
        raise ValueError("it is shorter than its header says")  # That counts words of two bytes.
    return [f"CSV:{path}" if kind == "CSV" else str(path)]


def _layer(source: str | bytes, layer: int, path: Path, as_outline: bool) -> Iterator[Feature]:
    import pyogrio
    import shapely

    # DATE_AS_STRING keeps GeoJSON's times from being rounded to a millisecond.
    about, numbers, shapes, columns = pyogrio.raw.read(source, layer, return_fids=True, DATE_AS_STRING=True)
    parts = shapely.from_wkb(shapes, on_invalid="fix")
    if isinstance(source, bytes) and shapely.is_missing(parts).sum() > len(
        re.findall(rb'"geometry"\s*:\s*null', source)
    ):
        raise ValueError("a feature's geometry cannot be read")
    rows = np.arange(len(parts))
    while np.any(shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT):
        parts, owners = shapely.get_parts(parts, return_index=True)
        rows = rows[owners]
    if as_outline:
        parts = shapely.segmentize(parts, np.fmax(shapely.length(parts) / (4 * _EDGE_POINTS), 1e-6))
    places = shapely.get_coordinates(parts, include_z=True)
    places = in_degrees(places, about["crs"], path) if about["crs"] and len(places) else places
    if not np.all(np.abs(places[:, :2]) <= [360, 90]):
        raise DataError(
            f"{path}: its coordinates are not longitudes and latitudes, in that order, and it names no other CRS for"
            " them; give it its CRS, as a shapefile's .prj does, or save it in EPSG:4326"
        )

    titles = list(about["fields"])
    has_own_ids = isinstance(source, bytes) and not np.array_equal(numbers, np.arange(len(numbers)))
    for row, part in zip(rows, shapely.set_coordinates(parts, places), strict=True):
        cells = {"id": numbers[row] if has_own_ids else None}
        cells |= {title: column[row] for title, column in zip(titles, columns, strict=True)}
        fields = {
            title: str(cell).strip()
            for title, cell in cells.items()
            if str(cell) not in ("None", "nan", "NaT", "") and title.upper() != "WKT"
            if not ("drawOrder" in titles and (_OF_KML.fullmatch(title) or title == "id"))
        }
        if part is not None and not part.is_empty:
            yield Feature(part, fields)


def in_degrees(places: np.ndarray, crs: str, path: Path) -> np.ndarray:
    """Convert x and y, the first of these columns, to WGS 84 longitude and latitude, and any z to metres."""
    import pyproj

    own_code = re.search(r'ID\["EPSG", ?(\d+)\]\]$', crs)  # It ends a WKT, which may hold little else.
    try:
        system = pyproj.CRS.from_user_input(f"EPSG:{own_code[1]}" if own_code else crs)
        transformer = from_lonlat(pyproj.CRS(WGS84) if system.name.startswith("Undefined") else system)
    except pyproj.exceptions.CRSError:
        transformer = None
    if transformer is None:
        raise DataError(f"{path}: there is no known way to WGS 84 from its CRS, {crs[:60]}")
    metres = system.axis_info[2].unit_conversion_factor if len(system.axis_info) > 2 else 1.0
    degrees = transformer.transform(places[:, 0], places[:, 1], direction="INVERSE")
    return np.column_stack([*degrees, places[:, 2:] * metres])


def read_bounds(path: Path) -> tuple[float, float, float, float]:
    """Return the west, south, east and north of a file's polygons, or else of all its features."""
    import shapely

    shapes = [feature.geometry for feature in read_features(path, as_outline=True)]
    longitude, latitude = shapely.get_coordinates([shape for shape in shapes if shape.area] or shapes).T
    if not (len(longitude) and np.ptp(longitude) and np.ptp(latitude)):
        raise DataError(f"{path}: encloses no area; geocoding.area needs a polygon, or points or lines that span one")
    longitude = min(longitude, longitude % 360, key=lambda way: round(np.ptp(way), 6))  # It may cross the antimeridian.
    west, east = (edge if abs(edge) <= 180 else unwrapped(edge, 0) for edge in (longitude.min(), longitude.max()))
    return float(west), float(latitude.min()), float(east), float(latitude.max())
