"""Points and shorelines, from a table, from GeoJSON or from QGIS's georeferencer."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sarproc.base.errors import DataError
from sarproc.datatypes.terrain import Points, Shoreline
from sarproc.text import grids
from sarproc.text.decoding import read_text
from sarproc.text.tables import Columns, Table, read_table

_LONLAT = ("longitude_deg", "latitude_deg")
_PIXEL = ("line", "sample")
_TIME_AND_RANGE = ("azimuth_time", "slant_range_m")
_COLUMNS = Columns(
    required=_LONLAT,
    optional=("name", "height_m", *_PIXEL, *_TIME_AND_RANGE),
    stand_ins={
        "name": ("id", "corner_reflector_id", "label", "point"),
        "longitude_deg": ("x",),
        "latitude_deg": ("y",),
        "height_m": ("ellipsoidal_height", "hae", "h", "z", "elevation", "elev", "ele", "altitude", "alt"),
        "line": ("row",),
        "sample": ("column", "col", "pixel"),
        "azimuth_time": ("zero_doppler_time",),
    },
)
_QGIS_COLUMNS = Columns(
    required=("mapX", "mapY", "sourceX", "sourceY"),
    optional=("enable",),
    stand_ins={"sourceX": ("pixelX",), "sourceY": ("pixelY",)},
)
_SOME_HEIGHT = re.compile("height|elev|alt|^[hz](ft|feet|km)$")
_LARGEST_HEIGHT_M = 20_000  # This is twice the highest mountain.
_LEAST_RANGE_M = 1e5  # This is under any satellite's height, and above any range in km.
_PROBE_CHARACTERS = 20_000  # QGIS's titles follow one line of WKT.

_PROBE_BYTES = 4096  # This much white space may come before the first brace.
# Source: RFC 7946. In so many levels of lists, each kind of geometry holds its lines.
_LEVELS = {"LineString": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}


def read_points(path: Path) -> Points:
    """The format is told from the content."""
    text = read_text(path, code_page="cp1252")
    if text.lstrip().startswith("{"):
        return _from_geojson(path, text)
    if re.search(r"(?im)^\W{0,2}mapX\W{1,4}mapY", text[:_PROBE_CHARACTERS]):
        return _from_qgis(path, text)
    return _from_table(read_table(path, _COLUMNS))


def _from_table(table: Table, crs: str | None = None) -> Points:
    """`crs` is that of the first two coordinates, if they are not WGS 84 degrees."""
    for pair in (_PIXEL, _TIME_AND_RANGE):
        if len(table.columns.keys() & set(pair)) == 1:
            raise DataError(f"{table.path}: {pair[0]} and {pair[1]} go together, but there is a column for only one")
    other_heights = [title for title in table.ignored if _SOME_HEIGHT.search(grids.title_key(title))]
    if other_heights and "height_m" not in table.columns:
        raise DataError(
            f"{table.path}: no column height_m; is {other_heights[0]} in metres above the ellipsoid? Then call it so"
        )
    optional = ("height_m", *_PIXEL, "slant_range_m")
    places, pixels, ranges = np.hsplit(table.numbers(*_LONLAT, *optional, may_be_blank=optional), [3, 5])
    epoch, seconds = table.times("azimuth_time", may_be_blank=True)
    times_and_ranges = np.column_stack([seconds, ranges])
    if crs:
        places[:, :2] = in_degrees(places[:, :2], crs, table.path)

    for pair, given in ((_PIXEL, pixels), (_TIME_AND_RANGE, times_and_ranges)):
        table.refuse(np.isnan(given).sum(1) == 1, f"give both {pair[0]} and {pair[1]}, or neither")
    table.refuse(ranges[:, 0] < _LEAST_RANGE_M, "slant_range_m is too short for a satellite; it must be in metres")
    _require_on_earth(places, table)
    names = table.columns.get("name", [""] * len(places))
    notes = table.notes
    if re.match("ele|alt", table.titles.get("height_m", "").lower()):
        notes += (f"{table.path.name}: {table.titles['height_m']} is taken as above the ellipsoid, not above the sea",)
    return Points(
        names=[name or f"point {number}" for number, name in enumerate(names, 1)],
        places=places,
        pixels=pixels,
        times_and_ranges=times_and_ranges,
        epoch=epoch if np.isfinite(seconds).any() else None,
        notes=notes,
    )


def _require_on_earth(places: np.ndarray, table: Table) -> None:
    longitude, latitude, height = np.abs(places).T
    table.refuse(
        (latitude > 90) & (latitude <= 360) & (longitude <= 90),
        "a latitude is at most 90 degrees; longitude and latitude look swapped",
    )
    table.refuse(
        ~((longitude <= 360) & (latitude <= 90)) | (height > _LARGEST_HEIGHT_M),
        "longitude, latitude and height must be degrees and metres on the Earth",
    )


def _from_geojson(path: Path, text: str) -> Points:
    """Each feature is a row, and its properties are columns. Messages count features as lines."""
    with features_of(path, text, "points") as (features, crs):
        records = [_record(feature) for feature in features]
    titles = list(dict.fromkeys([*_LONLAT, *(title for record in records for title in record)]))
    rows = [(number, [record.get(title, "") for title in titles]) for number, record in enumerate(records, 1)]
    return _from_table(Table.from_rows(path, titles, rows, _COLUMNS), crs)


def _record(feature: dict[str, Any]) -> dict[str, str]:
    geometry = feature.get("geometry", feature)
    if geometry["type"] != "Point":
        raise ValueError(f"it holds a {geometry['type']}")
    place = dict(zip(("longitude_deg", "latitude_deg", "z"), geometry["coordinates"], strict=False))
    repeated_keys = [grids.title_key(title) for title in place]
    properties = {"id": feature.get("id")} | (feature.get("properties") or {})
    own = {title: value for title, value in properties.items() if grids.title_key(title) not in repeated_keys}
    return {title: str(value) for title, value in (own | place).items() if value is not None}


def _from_qgis(path: Path, text: str) -> Points:
    """QGIS counts from a raster's top left corner, with y upwards; we count pixel centres."""
    table = read_table(path, _QGIS_COLUMNS)
    x, y, source_x, source_y, enable = table.numbers(*_QGIS_COLUMNS.required, "enable", may_be_blank=["enable"]).T
    table.refuse((source_x < 0) | (source_y > 0), "the source must be slc.h5 itself, whose pixels have a negative y")
    numbers = np.column_stack([x, y, -source_y - 0.5, source_x - 0.5])
    rows = [
        (line, [f"point {number}", *map(repr, row)])
        for number, (line, row, used) in enumerate(zip(table.lines, numbers.tolist(), enable != 0, strict=True), 1)
        if used
    ]
    crs = re.match(r"\s*#CRS:(.*)", text)
    points = _from_table(Table.from_rows(path, ["name", *_LONLAT, *_PIXEL], rows, _COLUMNS), crs and crs[1].strip())
    return replace(points, notes=(f"{path.name}: sourceX and sourceY are taken as pixels of slc.h5",))


def holds_geojson(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        begins_with_brace = file.read(_PROBE_BYTES).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
    return begins_with_brace or path.suffix.lower() in (".geojson", ".json")


@contextmanager
def features_of(path: Path, text: str, content: str) -> Iterator[tuple[list[dict[str, Any]], str | None]]:
    """Yield the features, and the name of any CRS. Within the block, a fault in their form becomes one message."""
    try:
        document = json.loads(text)
        yield document.get("features", [document]), (document.get("crs") or {}).get("properties", {}).get("name")
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError, OverflowError) as error:
        raise DataError(f"{path}: is not GeoJSON of {content}: {str(error)[:100]}") from None


def read_shoreline(path: Path) -> Shoreline:
    """Read the lines, and the rings of the polygons. Points are passed over."""
    with features_of(path, read_text(path, code_page="cp1252"), "lines or polygons") as (features, crs):
        lines = [line for feature in features for line in _lines(feature.get("geometry", feature)) if len(line) > 1]
    if not lines:
        raise DataError(f"{path}: holds no lines or polygons. Points belong in geocoding.control_points")
    vertices = np.concatenate(lines)
    if crs:
        vertices = in_degrees(vertices, crs, path)
    if not np.all(np.abs(vertices) <= [360, 90]):
        raise DataError(
            f"{path}: its coordinates are not longitudes and latitudes, in that order; save it in EPSG:4326"
        )
    is_last = np.isin(np.arange(len(vertices) - 1), np.cumsum([len(line) for line in lines]) - 1)
    return Shoreline(path, np.stack([vertices[:-1], vertices[1:]], 1)[~is_last])


def _lines(geometry: dict[str, Any] | None) -> list[np.ndarray]:
    """Return the lines of a geometry, each (vertices, 2)."""
    if geometry is None or geometry["type"] in ("Point", "MultiPoint"):
        return []
    if geometry["type"] == "GeometryCollection":
        return [line for part in geometry["geometries"] for line in _lines(part)]
    if geometry["type"] not in _LEVELS:
        raise ValueError(f"it holds a {geometry['type']}")
    lines = [geometry["coordinates"]]
    for _ in range(_LEVELS[geometry["type"]]):
        lines = [inner for outer in lines for inner in outer]
    return [np.array([(vertex[0], vertex[1]) for vertex in line], float).reshape(len(line), 2) for line in lines]


def in_degrees(coordinates: np.ndarray, crs: str, path: Path) -> np.ndarray:
    """Convert (n, 2) x and y to WGS 84 longitude and latitude."""
    import pyproj

    from sarproc.geometry.earth import from_lonlat

    crs = str(crs)
    own_code = re.search(r'ID\["EPSG", ?(\d+)\]\]$', crs)  # It ends a WKT, which may hold little else.
    try:
        transformer = from_lonlat(pyproj.CRS.from_user_input(f"EPSG:{own_code[1]}" if own_code else crs))
    except pyproj.exceptions.CRSError:
        transformer = None
    if transformer is None:
        raise DataError(f"{path}: there is no known way to WGS 84 from its CRS, {crs[:60]}")
    return np.column_stack(transformer.transform(coordinates[:, 0], coordinates[:, 1], direction="INVERSE"))
