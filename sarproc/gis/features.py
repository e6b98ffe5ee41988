"""The features of a GIS file, in WGS 84 degrees: GeoJSON, shapefile, GeoPackage, KML, FlatGeobuf or a CSV of WKT."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sarproc.base.errors import DataError
from sarproc.geometry.earth import WGS84, from_lonlat, unwrapped
from sarproc.gis.opening import vector_kind, vector_sources
from sarproc.text.decoding import read_text, require_file

# GDAL adds these fields to every placemark.
_OF_KML = re.compile("description|timestamp|begin|end|tessellate|extrude|visibility|drawOrder|icon|snippet")
# GDAL only warns of a shape that it drops, in words like these. It says them too of what it mends or we do not use.
_DROPPED = re.compile("(?i)invalid|unexpected|unsupported geom|error")
_HARMLESS = re.compile(r"(?i)winding order|content for record \d+ in column")
_DAMAGE = (ValueError, EOFError, zipfile.BadZipFile, zlib.error)
_EDGE_POINTS = 20  # An area's straight edges bend in degrees, so they are followed at about this many points.


class Feature(NamedTuple):
    geometry: Any  # One shapely point, line or polygon, whose z is in metres.
    fields: dict[str, str]


def holds_features(path: Path) -> bool:
    """Tell a GIS file from a raster. A zip or a GeoPackage may be either."""
    if path.suffix.lower() in (".geojson", ".json", ".shp", ".kml", ".kmz", ".gml"):
        return True
    if not vector_kind(path):
        return False
    import pyogrio

    try:
        with vector_sources(path) as sources:
            return any(len(pyogrio.list_layers(source)) for source in sources)
    except (RuntimeError, *_DAMAGE):  # Opening it as a raster says what is wrong.
        return False


def read_features(path: Path, as_outline: bool = False) -> list[Feature]:
    """Read every layer. A feature of several parts gives one for each."""
    import pyogrio
    import shapely

    require_file(path)
    try:
        with warnings.catch_warnings(record=True) as complaints, vector_sources(path) as sources:
            warnings.simplefilter("always")
            features = [
                feature
                for source in sources
                for layer, (_, geometry_type) in enumerate(pyogrio.list_layers(source))
                if geometry_type
                for feature in _layer(source, layer, path, as_outline)
            ]
        said = [str(one.message) for one in complaints]
        if faults := [words for words in said if _DROPPED.search(words) and not _HARMLESS.search(words)]:
            raise ValueError(faults[0])
        return features
    except (RuntimeError, shapely.errors.ShapelyError, *_DAMAGE) as error:
        cause = " ".join(re.sub(r"'?/vsisubfile/\S+", "it", str(error)).split())
        raise DataError(f"{path}: is not a whole GIS file: {cause[:200]}") from None


def _layer(source: str, layer: int, path: Path, as_outline: bool) -> Iterator[Feature]:
    import pyogrio
    import shapely

    # Times stay text, since GDAL would round them to a millisecond and refuse those in words.
    about, numbers, shapes, columns = pyogrio.raw.read(
        source, layer, return_fids=True, datetime_as_string=True, DATE_AS_STRING=True
    )
    parts = shapely.from_wkb(shapes, on_invalid="fix")
    is_json = source.endswith(".json")
    if is_json:
        _require_all_read(read_text(path), int(np.sum(~shapely.is_missing(parts))))
    if (
        source.lower().endswith(".shp")
        and not len(about["fields"])
        and not as_outline
        and np.any(shapely.get_type_id(parts) == 0)
    ):
        raise ValueError("its .dbf is missing or damaged, and with it the points' names and heights")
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
    has_own_ids = is_json and not np.array_equal(numbers, np.arange(len(numbers)))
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


def _require_all_read(geojson: str, shapes: int) -> None:
    """GDAL silently passes over a feature whose type or geometry is misspelt."""
    written = len(re.findall(r'(?i)"geometry"\s*:\s*\{', geojson))
    if shapes < written:
        raise ValueError(f"only {shapes} of its {written} features can be read; check each one's type and geometry")


def in_degrees(places: np.ndarray, crs: str, path: Path) -> np.ndarray:
    """Convert x and y, the first of these columns, to WGS 84 longitude and latitude, and any z to metres."""
    import pyproj

    own_code = re.search(r'ID\["EPSG", ?(\d+)\]\]$', crs)  # The code ends a WKT, which may hold little else.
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
    longitude = min(
        longitude, longitude % 360, key=lambda way: round(np.ptp(way), 6)
    )  # The area may cross the antimeridian.
    west, east = (edge if abs(edge) <= 180 else unwrapped(edge, 0) for edge in (longitude.min(), longitude.max()))
    return float(west), float(latitude.min()), float(east), float(latitude.max())
