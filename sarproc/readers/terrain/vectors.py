"""Points and shorelines, from a table, a GIS file or QGIS's georeferencer."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from sarproc.base.errors import DataError
from sarproc.datatypes.terrain import Points, Shoreline
from sarproc.gis.features import Feature, in_degrees, read_features
from sarproc.gis.opening import vector_kind
from sarproc.text import grids
from sarproc.text.decoding import read_text
from sarproc.text.tables import FORMULA_MARKS, Columns, Table, read_table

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
        "azimuth_time": ("zero_doppler_time", "azimuth_ti"),  # A shapefile cuts names to ten letters.
        "slant_range_m": ("slant_rang",),
    },
)
_QGIS_COLUMNS = Columns(
    required=("mapX", "mapY", "sourceX", "sourceY"),
    optional=("enable",),
    stand_ins={"sourceX": ("pixelX",), "sourceY": ("pixelY",)},
)
_SOME_HEIGHT = re.compile("height|elev|alt|^[hz](ft|feet|km)$")
_LARGEST_HEIGHT_M = 20_000  # Twice the highest mountain.
_LEAST_RANGE_M = 1e5  # Under any satellite's height, and above any range in km.
_PROBE_CHARACTERS = 20_000  # QGIS's titles follow one line of WKT.


def read_points(path: Path) -> Points:
    """The format is told from the content."""
    if vector_kind(path):
        return _from_features(path)
    text = read_text(path)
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
    names = [name.removeprefix("'") if name[1:].startswith(FORMULA_MARKS) else name for name in names]
    notes = table.notes
    if above_sea := bool(re.match("ele|alt", table.titles.get("height_m", "").lower())):
        notes += (f"{table.path.name}: {table.titles['height_m']} is taken as above the sea, and not the ellipsoid",)
    return Points(
        names=[name or f"point {number}" for number, name in enumerate(names, 1)],
        places=places,
        pixels=pixels,
        times_and_ranges=times_and_ranges,
        epoch=epoch if np.isfinite(seconds).any() else None,
        notes=notes,
        above_sea=above_sea,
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


def _from_features(path: Path) -> Points:
    """Each point is a row, and its fields are columns. Messages count points as lines."""
    features = read_features(path)
    records = [_record(feature) for feature in features if feature.geometry.geom_type == "Point"]
    if not records:
        raise DataError(
            f"{path}: has no points" + (f": it holds a {features[0].geometry.geom_type}" if features else "")
        )
    titles = list(dict.fromkeys(title for record in records for title in record))
    if vector_kind(path) != "JSON" and not any(float(record.get("z", 0)) for record in records):
        titles = [title for title in titles if title != "z"]  # Programs write 0 where there is no height.
    rows = [(number, [record.get(title, "") for title in titles]) for number, record in enumerate(records, 1)]
    points = _from_table(Table.from_rows(path, titles, rows, _COLUMNS))
    others = len(features) - len(records)
    return replace(
        points, notes=points.notes + (f"{path.name}: {others} lines or polygons are left out",) * bool(others)
    )


def _record(feature: Feature) -> dict[str, str]:
    fields = dict(feature.fields)
    place = dict(zip((*_LONLAT, "z"), feature.geometry.coords[0], strict=False))
    if fields.pop("altitudeMode", "absolute") != "absolute" or np.isnan(
        place.get("z", 0)
    ):  # KML lays it on the ground.
        place.pop("z", None)
    repeated_keys = [grids.title_key(title) for title in place]
    own = {title: value for title, value in fields.items() if grids.title_key(title) not in repeated_keys}
    return own | {title: repr(value) for title, value in place.items()}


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


def read_shoreline(path: Path) -> Shoreline:
    """Read the lines, and the rings of the polygons. Points are passed over."""
    import shapely

    shapes = [feature.geometry for feature in read_features(path) if feature.geometry.length]
    if not shapes:
        raise DataError(f"{path}: holds no lines or polygons. Points belong in geocoding.control_points")
    lines = [
        line for shape in shapes for line in (shapely.get_rings(shape) if shape.geom_type == "Polygon" else [shape])
    ]
    vertices, owners = shapely.get_coordinates(lines, return_index=True)
    return Shoreline(path, np.stack([vertices[:-1], vertices[1:]], 1)[np.diff(owners) == 0])
