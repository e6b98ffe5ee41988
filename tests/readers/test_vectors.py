"""Lists of points as people and their programs write them."""

import json
import sqlite3
import zipfile

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely

from sarproc import ConfigError, DataError, load_config, open_terrain
from sarproc.readers.terrain.vectors import read_points
from tests.support import process, read_map

NOWHERE = [np.nan, np.nan]
UTM = "{},{}".format(*pyproj.Transformer.from_crs(4326, 32630, always_xy=True).transform(-3.7, 40.4))
QGIS = "mapX,mapY,sourceX,sourceY,enable,dX,dY,residual\n{0},300.5,-1200.5,1,0,0,0\n{0},5,-5,0,0,0,0\n"


def geojson(coordinates, properties, kind="Point", **more):
    feature = {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}
    return json.dumps({"type": "FeatureCollection", "features": [feature]} | more)


@pytest.mark.parametrize(
    ("text", "name", "height", "pixel", "note"),
    [
        ("name,lon,lat,h\nA,-3.7,40.4,650", "A", 650, NOWHERE, None),
        ("Name,Longitude,Latitude,Elevation\nA,-3.7,40.4,650", "A", 650, NOWHERE, "above the sea, and not"),
        ("X,Y,name\n-3.7,40.4,A", "A", np.nan, NOWHERE, None),
        ("x,y,lon,lat,z\n5,6,-3.7,40.4,650", "point 1", 650, NOWHERE, "ignored: x, y"),
        ("name,lon,lat,height\nA,-3.7,40.4,", "A", np.nan, NOWHERE, None),
        ("id,name,lon,lat,height\n1,A,-3.7,40.4,650", "A", 650, NOWHERE, "ignored: id"),
        ("name,lon,lat,height,row,col\nA,-3.7,40.4,650,1200,300", "A", 650, [1200, 300], None),
        ("name,lon,lat,height\n,deg,°,[m]\nA,-3.7,40.4,650", "A", 650, NOWHERE, None),
        ("name,lon,lat,h\nA,-3.7,40.4,650\n#C,-3.6,40.3,0", "A", 650, NOWHERE, "left out as comments, 1 from line 3"),
        ('name,lon,lat,h\n"# checked, twice",,,\n"#1",-3.7,40.4,650', "#1", 650, NOWHERE, None),
        ('name,lon,lat,h\n"north\n\nmast",-3.7,40.4,650', "north mast", 650, NOWHERE, None),
        ('name,lon,lat,h\n5" mast,-3.7,40.4,650', '5" mast', 650, NOWHERE, None),
        ("name,lon,lat,h\nFaë Ørn,-3.7,40.4,650".encode("cp1252"), "Faë Ørn", 650, NOWHERE, None),
        (geojson([-3.7, 40.4, 650], {"name": "A"}), "A", 650, NOWHERE, None),
        (geojson([-3.7, 40.4], {"lon": 1, "height": 650, "line": 7, "sample": 8}), "point 1", 650, [7, 8], None),
        (
            geojson(json.loads(f"[{UTM}]"), None, crs={"type": "name", "properties": {"name": "EPSG:32630"}}),
            "point 1",
            np.nan,
            NOWHERE,
            None,
        ),
        (
            '#CRS: GEOGCRS["WGS 84",ID["EPSG",4326]]\n' + QGIS.format("-3.7,40.4"),
            "point 1",
            np.nan,
            [1200, 300],
            "pixels of slc.h5",
        ),
        (f"#CRS: {pyproj.CRS(32630).to_wkt()}\n" + QGIS.format(UTM), "point 1", np.nan, [1200, 300], "slc.h5"),
        (geojson([[-3.7, 40.4]], {"name": "A"}, "MultiPoint"), "A", np.nan, NOWHERE, None),
        (geojson([-3.7, 40.4], {"name": "Fa%"}).replace("%", "ë").encode("cp1252"), "Faë", np.nan, NOWHERE, None),
        (geojson([-3.7, 40.4], {"name": "A"}).encode("utf-16"), "A", np.nan, NOWHERE, None),
        (
            '{"type": "Feature", "id": 7, "geometry": {"type": "Point", "coordinates": [-3.7, 40.4]}}',
            "7",
            np.nan,
            NOWHERE,
            None,
        ),
        ('WKT,name,height\n"POINT (-3.7 40.4)",A,650\n', "A", 650, NOWHERE, None),
        ('WKT,name\r"POINT (-3.7 40.4)", A\r', "A", np.nan, NOWHERE, None),
        ('WKT,name,lon,lat\n"POINT (5 6)",A,-3.7,40.4\n', "A", np.nan, NOWHERE, "ignored: WKT"),
    ],
    ids=range(25),
)
def test_read(text, name, height, pixel, note, tmp_path):
    (tmp_path / "points").write_bytes(text if isinstance(text, bytes) else text.encode())
    points = read_points(tmp_path / "points")
    assert points.names == [name]
    np.testing.assert_allclose(np.r_[points.places[0], points.pixels[0]], [-3.7, 40.4, height, *pixel], atol=1e-8)
    assert [note in found for found in points.notes] == ([True] if note else [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"X,Y\n{UTM}", "must be degrees"),
        ("lon,lat\n49.3,-123.1", "look swapped"),
        ("lon,lat,Elevation (ft)\n-3.7,40.4,2000", r"is Elevation \(ft\) in metres"),
        ("lon,lat,h\ndeg,deg,ft\n-3.7,40.4,2000", "line 2: height_m: 'ft' is neither a value nor its unit"),
        ("lon,lat,azimuth_time\n-3.7,40.4,1997-03-08T09:47:12Z", "go together"),
        ("lon,lat,azimuth_time,slant_range\n-3.7,40.4,1997-03-08T09:47:12Z,850.2", "must be in metres"),
        (geojson([[0, 0], [1, 1]], {}, "LineString"), "it holds a LineString"),
        ('{"features": [', "is not a whole GIS file"),
        (geojson(["east", 40.4], {}), "is not a whole GIS file"),
        (geojson(json.loads(f"[{UTM}]"), {}), "names no other CRS"),
        (geojson([0, 0], {}, crs={"type": "link", "properties": {"href": "wgs84.prj"}}), "is a link"),
        (QGIS.format("-3.7,40.4").replace("-1200.5", "4472000"), "the source must be slc.h5"),
    ],
    ids=range(12),
)
def test_refused(text, cause, tmp_path):
    (tmp_path / "points").write_text(text)
    with pytest.raises(DataError, match=cause):
        read_points(tmp_path / "points")


KINDS = [("a.shp", 32630), ("a.zip", 4326), ("a.gpkg", 3857), ("a.kml", 4326), ("a.kmz", 4326), ("a.geojson", 32630)]


def gis_file(path, shape, crs, **fields):
    """One feature, whose `shape` is in degrees. A zip has it one folder down."""
    way = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    shape = shapely.transform(shape, way.transform, include_z=shape.has_z, interleaved=False)
    plain = path.with_suffix({".zip": ".shp", ".kmz": ".kml"}.get(path.suffix, path.suffix))
    columns = [np.array([value], object if isinstance(value, str) else float) for value in fields.values()]
    kind = shape.geom_type + " Z" * shape.has_z
    options = {"geometry_type": kind, "crs": f"EPSG:{crs}", "driver": "KML" if plain.suffix == ".kml" else None}
    pyogrio.raw.write(plain, shapely.to_wkb([shape]), columns, list(fields), **options)
    if plain != path:
        parts = list(path.parent.glob(f"{path.stem}.*"))
        with zipfile.ZipFile(path, "w") as archive:
            for part in parts:
                archive.write(part, f"folder/{part.name}")
                part.unlink()
    return path


@pytest.mark.filterwarnings("ignore:Normalized/laundered field name")
@pytest.mark.parametrize(("name", "crs"), KINDS)
def test_points_from_a_gis(name, crs, tmp_path):
    seen = {"azimuth_time": "1997-03-08T09:47:12.123456Z", "slant_range_m": 850_123.5}
    points = read_points(gis_file(tmp_path / name, shapely.Point(-3.7, 40.4, 650), crs, name="Faë", **seen))
    assert (points.names, points.notes) == (["Faë"], ())
    np.testing.assert_allclose(points.places, [[-3.7, 40.4, 650]], rtol=0, atol=1e-8)
    np.testing.assert_allclose(points.times_and_ranges, [[35_232.123456, 850_123.5]], rtol=0, atol=1e-7)


def test_a_placemark_on_the_ground_has_no_height(tmp_path):
    assert np.isnan(read_points(gis_file(tmp_path / "a.kml", shapely.Point(-3.7, 40.4, 0), 4326)).places[0, 2])


@pytest.mark.parametrize(("name", "crs"), KINDS)
def test_an_area_and_a_shoreline_from_a_gis(name, crs, tmp_path):
    island = shapely.segmentize(shapely.box(-3.8, 40.3, -3.6, 40.5), 0.011)
    path = gis_file(tmp_path / name, island, crs)
    config = load_config({"input": {"path": "raw"}, "geocoding": {"area": path, "reference": path}})
    np.testing.assert_allclose(config.geocoding.bounds_deg, island.bounds, rtol=0, atol=1e-5)
    lines = shapely.linestrings(open_terrain(config).reference.segments)
    assert shapely.length(lines).sum() == pytest.approx(island.length)


def test_an_area_across_the_antimeridian_and_those_that_are_none(tmp_path):
    def bounds(name, shape, crs, **keys):
        area = {"area": gis_file(tmp_path / name, shape, crs)}
        return load_config({"input": {"path": "raw"}, "geocoding": area | keys}).geocoding.bounds_deg

    fiji = shapely.box(179.9, -17, 180.1, -16.9)
    np.testing.assert_allclose(bounds("a.gpkg", fiji, 32760), [179.9, -17, -179.9, -16.9], rtol=0, atol=1e-3)
    with pytest.raises(DataError, match="encloses no area"):
        bounds("b.gpkg", shapely.Point(9, 48), 4326)
    with pytest.raises(ConfigError, match="either area or bounds_deg"):
        bounds("c.gpkg", fiji, 32760, bounds_deg=[1, 2, 3, 4])


@pytest.mark.parametrize(("part", "kept", "cause"), [("prj", 0, "names no other CRS"), ("shp", 110, "not a whole GIS")])
def test_a_damaged_shapefile(part, kept, cause, tmp_path):
    path = gis_file(tmp_path / "a.shp", shapely.Point(-3.7, 40.4), 32630)
    path.with_suffix(f".{part}").write_bytes(path.with_suffix(f".{part}").read_bytes()[:kept])
    with pytest.raises(DataError, match=cause):
        read_points(path)


def test_an_area_maps_as_its_bounds_do_and_the_saved_config_needs_no_file(small, tmp_path):
    area = gis_file(tmp_path / "a.kml", shapely.box(8.99, 47.99, 9.01, 48.01), 4326)
    by_file = process(small, tmp_path / "file", {"geocoding.area": area})
    area.unlink()
    by_bounds = process(small, tmp_path / "bounds", {"geocoding.bounds_deg": [8.99, 47.99, 9.01, 48.01]})
    for product in (by_file, process(by_file.path / "config.yaml", tmp_path / "again")):
        np.testing.assert_array_equal(read_map(product), read_map(by_bounds))


def test_awkward_names_windings_dates_and_code_pages_are_read(tmp_path):
    (tmp_path / "new!").mkdir()
    for name in ("a.shp", "a.zip", "a.gpkg", "a.kml"):
        gis_file(tmp_path / name, shapely.Point(-3.7, 40.4, 650), 4326, name="A")
        for part in tmp_path.glob("a.*"):
            part.rename(tmp_path / "new!" / f"b;{part.name}")
        assert read_points(tmp_path / "new!" / f"b;{name}").names == ["A"]
    (tmp_path / "excel.csv").write_text('WKT,name\n"POINT (9 48)",Zürich\n', "cp1252")
    assert read_points(tmp_path / "excel.csv").names == ["Zürich"]

    boxes = shapely.MultiPolygon([shapely.box(8, 47, 8.5, 47.5), shapely.box(9, 48, 9.5, 48.5)])
    wound = gis_file(tmp_path / "wound.shp", boxes, 4326)
    data = wound.read_bytes()
    wound.write_bytes(data[:-80] + np.frombuffer(data[-80:], "<f8").reshape(5, 2)[::-1].tobytes())
    dated = tmp_path / "dated.gpkg"
    days = [np.array(["2008-05-11"], "M8[D]")]
    options = {"geometry_type": "MultiPolygon", "crs": "EPSG:4326", "SPATIAL_INDEX": False}
    pyogrio.raw.write(dated, shapely.to_wkb([boxes]), days, ["day"], **options)
    with sqlite3.connect(dated) as database:
        database.execute("UPDATE dated SET day = 'May 2008'")
    for area in (wound, dated):
        assert load_config({"input": {"path": "raw"}, "geocoding": {"area": area}}).geocoding.bounds_deg == boxes.bounds


def test_nothing_is_dropped_in_silence(tmp_path):
    path = gis_file(tmp_path / "a.shp", shapely.Point(9, 48), 4326, height_m=400)
    path.with_suffix(".dbf").unlink()
    with pytest.raises(DataError, match=r"its \.dbf is missing"):
        read_points(path)
    features = json.loads(geojson([9, 48], {}))["features"]
    collection = {"type": "FeatureCollection", "features": [features[0] | {"type": "feature"}, *features]}
    (tmp_path / "a.geojson").write_text(json.dumps(collection))
    with pytest.raises(DataError, match="only 1 of its 2 features"):
        read_points(tmp_path / "a.geojson")
