"""Lists of points as people and their programs write them."""

import json

import numpy as np
import pyproj
import pytest

from sarproc import DataError
from sarproc.readers.terrain.vectors import read_points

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
        ("Name,Longitude,Latitude,Elevation\nA,-3.7,40.4,650", "A", 650, NOWHERE, "not above the sea"),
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
        ("name,lon,lat,h\nFaë Ørn,-3.7,40.4,650".encode("cp1252"), "Faë Ørn", 650, NOWHERE, "is not UTF-8"),
        (geojson([-3.7, 40.4, 650], {"name": "A"}), "A", 650, NOWHERE, None),
        (geojson([-3.7, 40.4], {"lon": 1, "height": 650, "line": 7, "sample": 8}), "point 1", 650, [7, 8], None),
        (
            geojson(json.loads(f"[{UTM}]"), None, crs={"properties": {"name": "EPSG:32630"}}),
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
    ],
    ids=range(18),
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
        ('{"features": [', "is not GeoJSON"),
        (QGIS.format("-3.7,40.4").replace("-1200.5", "4472000"), "the source must be slc.h5"),
    ],
    ids=range(9),
)
def test_refused(text, cause, tmp_path):
    (tmp_path / "points").write_text(text)
    with pytest.raises(DataError, match=cause):
        read_points(tmp_path / "points")
