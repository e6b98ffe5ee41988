"""Only what an area needs; footprints; and how well a product says that it is placed."""

import json

import numpy as np
import pyproj
import pytest
import rasterio
from matplotlib.path import Path as Polygon

import sarproc
from tests.support import (
    SLC,
    SMALL,
    assessed,
    cli,
    make,
    noted,
    process,
    raster,
    read_map,
    refused,
    truth,
)

WIDE = SMALL | {
    "lines": 9000,
    "samples": 3600,
    "orbit": {"over": [180.0, -17.0]},
    "attitude": {"pitch_deg": 0.4},
    "targets": [{"longitude_deg": 180, "latitude_deg": -17, "amplitude": 1}],
}
BOUNDS = [179.97, -17.03, -179.97, -16.97]


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    return make(tmp_path_factory.mktemp("wide") / "raw", WIDE)


def same_ground(part, whole):
    """The two maps' values on the first one's grid."""
    with rasterio.open(part.map_path) as small, rasterio.open(whole.map_path) as large:
        row, column = large.index(*small.xy(0, 0))
        return small.read(1), large.read(1)[row:, column:][: small.height, : small.width]


@pytest.mark.slow
def test_an_area_across_the_antimeridian_is_the_same_as_in_the_whole(wide, tmp_path, figure):
    keys = {"geocoding.crs": "EPSG:32760", "geocoding.radiometry": "sigma0"}
    whole = process(wide, tmp_path / "whole", keys)
    part = process(wide, tmp_path / "part", keys | {"geocoding.bounds_deg": BOUNDS})
    assert noted(part, "area_read") and part.report["warnings"] == []
    assert part.report["raw"]["samples"] < 0.8 * 3600 and np.prod(part.shape) < 0.15 * np.prod(whole.shape)
    values, expected = same_ground(part, whole)
    assert np.isfinite(values).all() and values.size == part.report["map"]["pixels"]["imaged"]
    figure("An area against the whole scene: correlation", np.corrcoef(values.flat, expected.flat)[0, 1], least=0.999)
    assert values.mean() == pytest.approx(expected.mean(), rel=0.002)
    assert assessed(part, wide).summary["map_error_m"] < 0.5

    x, y = pyproj.Transformer.from_crs(4326, 32760, always_xy=True).transform(*np.meshgrid(BOUNDS[::2], BOUNDS[1::2]))
    with rasterio.open(part.map_path) as file:
        np.testing.assert_allclose(file.bounds, [x.min(), y.min(), x.max(), y.max()], atol=2 * file.res[0])
    np.testing.assert_allclose(json.loads((part.path / "item.json").read_text())["bbox"], BOUNDS, atol=1e-6)
    assert json.loads(cli("info", part.path, "--json").stdout)["bounds_deg"] == BOUNDS

    remapped = process(
        wide, tmp_path / "again", keys | {"geocoding.bounds_deg": BOUNDS, "input.path": whole.path / "slc.h5"}
    )
    np.testing.assert_allclose(*same_ground(remapped, whole), rtol=0.002, atol=0.01 * expected.mean())


@pytest.mark.slow
def test_high_ground_is_sought_where_it_appears(wide, tmp_path):
    """A summit of 4 km appears 9 km nearer. The DEM covers little more than the area."""
    dem = raster(tmp_path / "dem.tif", lambda x, y: 4000 * np.exp(-(x**2 + y**2) / 5e3), centre=(180, -17), size=260)
    product = process(wide, tmp_path / "out", {"geocoding": {"dem": dem, "dem_datum": 0, "bounds_deg": BOUNDS}})
    assert np.isfinite(read_map(product)).all()


@pytest.mark.slow
def test_bounds_around_the_scene_change_nothing(small, small_product, tmp_path):
    for bounds in ([5, 45, 15, 55], [-180, -90, 180, 90]):
        product = process(small, tmp_path / "out", {"geocoding.bounds_deg": bounds})
        np.testing.assert_array_equal(read_map(product), read_map(small_product))


@pytest.mark.parametrize("bounds", [[48, 9, 48.1, 9.1], [8.9, 48.15, 9, 48.2], [8.99, 48.035, 9, 48.04]])
def test_a_miss_is_refused_however_near(bounds, small, small_product, tmp_path):
    for keys in ({}, {"input.path": small_product.path / "slc.h5"}):
        assert "geocoding.bounds_deg: the " in refused(small, tmp_path / "out", keys | {"geocoding.bounds_deg": bounds})
        assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "bounds", [[9, 48, 10], [9, 49, 10, 48], [10, 48, 9, 49], [9, 48, 9, 49], [5e5, 5e6, 6e5, 6e6], "9"]
)
def test_what_is_no_box(bounds, small):
    with pytest.raises(sarproc.ConfigError, match=r"geocoding\.bounds_deg: .*west"):
        sarproc.load_config(small, {"geocoding.bounds_deg": bounds})


@pytest.mark.slow
def test_a_batch_skips_a_file_that_misses_the_area(small, wide, tmp_path):
    area = ["--set", "geocoding.bounds_deg=[8.98, 47.99, 9.02, 48.01]"]
    result = cli("batch", small, small.with_name("DAT_01.001"), wide.with_name("DAT_01.001"), "-o", tmp_path, *area)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["done"], summary["skipped"], summary["failed"]) == (1, 1, 0)
    skipped = summary["jobs"][1]
    assert skipped["product"] is None and "misses the area" in skipped["reason"] and skipped["reason"] in result.stdout
    assert len([path for path in tmp_path.iterdir() if path.is_dir()]) == 1


def test_footprints(small, small_product, tmp_path):
    lit, focused = (json.loads(cli("info", path, "--json").stdout) for path in (small.parent, small_product.path))
    assert lit["footprint"]["type"] == focused["footprint"]["type"] == "Polygon"
    places = [[target["longitude_deg"], target["latitude_deg"]] for target in truth(small)["targets"]]
    assert Polygon(focused["footprint"]["coordinates"][0]).contains_points(places).all()
    ring = np.array(lit["footprint"]["coordinates"][0])
    area, _ = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*ring.T)
    assert area == pytest.approx(2400 * 697 * np.prod(small_product.geometry.ground_steps()), rel=0.02)
    np.testing.assert_allclose(ring[:-1].mean(0), truth(small)["centre_deg"], atol=0.01)

    swath = make(tmp_path / "seasat", {"lines": 64, "orbit": {"over": [-3.0, 40.0]}}).with_name("swath.dat")
    assert "--orbit" in json.loads(cli("info", swath, "--json").stdout)["no_footprint_because"]
    facts = json.loads(cli("info", swath, "--orbit", swath.with_name("orbit.ebf"), "--json").stdout)
    assert Polygon(facts["footprint"]["coordinates"][0]).contains_point((-3, 40))
    assert "is for a raw file" in cli("info", small_product.path, "--orbit", swath, status=2).stderr


@pytest.mark.slow
def test_each_part_of_the_location_is_what_such_an_error_does(small, small_product, tmp_path):
    stated = small_product.report["location"]
    parts = [stated[f"{name}_m"] for name in ("orbit", "clock", "range_bias", "height")]
    assert stated["expected_error_m"] == pytest.approx(np.linalg.norm(parts), abs=0.1)
    for part, keys in (
        ("clock_m", {"input.time_offset_s": 9 / small_product.geometry.sensor.prf_hz}),
        ("range_bias_m", {"input.range_offset_m": 90}),
        ("height_m", {"geocoding.height_m": 10}),
    ):
        product = process(small, tmp_path / "out", keys)
        if part == "height_m":
            moved_m = assessed(product, small).summary["map_rms_m"]
        else:
            moved_m = assessed(product, small).summary["location_rms_m"]
        assert moved_m == pytest.approx(stated[part], rel=0.03)
    assert "Location: good to about 240 m" in cli("run", small, "-o", tmp_path / "told").stderr


def test_an_unknown_part_is_null(small_copy, remap, tmp_path):
    keys = {"geocoding.height_m": None, "input.start_time": truth(small_copy)["start_time"]}
    location = process(small_copy, tmp_path / "a", keys, until=SLC).report["location"]
    assert location["height_m"] is location["clock_m"] is location["expected_error_m"] is None
    assert location["known_error_m"] > location["range_bias_m"] > 0
    assert "no better than 230 m" in cli("info", tmp_path / "a").stdout

    location = remap(control_points=small_copy.with_name("targets.csv")).report["location"]
    assert location["placed_by"] == "control_points" and location["range_bias_m"] == 0 < location["fit_m"] < 10
