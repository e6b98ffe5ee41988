"""GeoJSON files, and the lines of a shoreline in them."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sarproc.base.errors import DataError
from sarproc.datatypes.reference import Shoreline
from sarproc.text.decoding import read_text

_PROBE_BYTES = 4096  # Chosen: white space before the first brace.
# Source: RFC 7946. In so many levels of lists, each kind of geometry holds its lines.
_LEVELS = {"LineString": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}


def holds_geojson(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        begins_with_brace = file.read(_PROBE_BYTES).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
    return begins_with_brace or path.suffix.lower() in (".geojson", ".json")


@contextmanager
def features_of(path: Path, text: str, content: str) -> Iterator[tuple[list[dict[str, Any]], str | None]]:
    """The features, and the name of any CRS. Within the block, a fault in their form becomes one message."""
    try:
        document = json.loads(text)
        yield document.get("features", [document]), (document.get("crs") or {}).get("properties", {}).get("name")
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError, OverflowError) as error:
        raise DataError(f"{path}: is not GeoJSON of {content}: {str(error)[:100]}") from None


def read_shoreline(path: Path) -> Shoreline:
    """The lines, and the rings of the polygons. Points are passed over."""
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
    """Each is (vertices, 2)."""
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
    """(n, 2) x and y to WGS 84 longitude and latitude."""
    import pyproj

    from sarproc.geometry.projection import from_lonlat

    crs = str(crs)
    own_code = re.search(r'ID\["EPSG", ?(\d+)\]\]$', crs)  # it ends a WKT, which may be cut down to little else
    try:
        transformer = from_lonlat(pyproj.CRS.from_user_input(f"EPSG:{own_code[1]}" if own_code else crs))
    except pyproj.exceptions.CRSError:
        transformer = None
    if transformer is None:
        raise DataError(f"{path}: there is no known way to WGS 84 from its CRS, {crs[:60]}")
    return np.column_stack(transformer.transform(coordinates[:, 0], coordinates[:, 1], direction="INVERSE"))
