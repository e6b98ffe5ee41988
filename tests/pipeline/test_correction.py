"""What a run learns stays with its image, and a fit corrects the least that explains the offsets."""

import json
import shutil

import h5py
import numpy as np
import pytest
import rasterio
from scipy.ndimage import zoom

import sarproc
from sarproc.stages import geocoding, multilook
from tests import references
from tests.support import (
    ROOT,
    SLC,
    assessed,
    cli,
    make,
    opened,
    process,
    raster,
    read_map,
    refused,
    warned,
    write_orbit,
)

pytestmark = pytest.mark.slow
SCENE = {
    "format": "ers",
    "lines": 3000,
    "samples": 1600,
    "orbit": {"over": [8.0, 46.0]},
    "ground": {"slope_deg": 12, "reflectivity": "fields"},
    "targets": [{"line": 1100 + 400 * index, "sample": 250 + 200 * index, "amplitude": 1} for index in range(3)],
    "config": {"doppler": {"ambiguity": 0}},
}
LATE = {"input.time_offset_s": 0.006, "input.range_offset_m": -70}
DEM = {"geocoding.reference": "dem"}


@pytest.fixture(scope="module")
def hills(tmp_path_factory):
    return make(tmp_path_factory.mktemp("hills") / "raw", SCENE)


@pytest.fixture(scope="module")
def timed(hills):
    return process(hills, hills.parents[1] / "timed", LATE | DEM)


@pytest.fixture(scope="module")
def moved(hills):
    return process(hills, hills.parents[1] / "moved", DEM | {"input.time_offset_s": 0.3})


def again(hills, product, output, **keys):
    keys = {f"geocoding.{name}": value for name, value in keys.items()}
    return process(hills, output, keys | {"input.path": product.path / "slc.h5"})


def test_a_true_orbit_does_not_move(timed, hills, figure):
    found = timed.report["registration"]
    assert found["along_track_m"] == found["across_track_m"] == found["radial_m"] == 0
    assert found["time_offset_s"] == pytest.approx(-0.006, abs=3 * found["time_offset_sigma_s"])
    assert found["range_offset_m"] == pytest.approx(70, abs=3 * found["range_offset_sigma_m"])
    np.testing.assert_array_equal(timed.beam.orbit.positions, timed.image.uncorrected.geometry.beam.orbit.positions)
    figure("Clock and range registered: reflectors on the map, m", assessed(timed, hills).summary["map_error_m"], 6)
    assert "Timing corrected" in cli("info", timed.path).stdout


def test_what_the_clock_cannot_be_wrong_by_moves_the_orbit_unless_the_config_says(moved, hills, tmp_path):
    assert moved.report["registration"]["time_offset_s"] == 0 and moved.report["registration"]["along_track_m"] < -2000
    forced = again(hills, moved, tmp_path / "out", reference="dem", correction="timing")
    assert forced.report["registration"]["time_offset_s"] == pytest.approx(-0.3, abs=1e-3)
    assert assessed(forced, hills).summary["map_error_m"] < 6 and forced.report["warnings"] == []


def test_the_orbit_can_be_asked_for(timed, hills, tmp_path):
    found = again(hills, timed, tmp_path / "out", reference="dem", correction="orbit").report["registration"]
    assert found["range_offset_m"] == 0 and found["along_track_m"] == pytest.approx(-45, abs=8)


def test_control_points_correct_the_timing_too(timed, hills, tmp_path):
    product = process(hills, tmp_path / "out", LATE | {"geocoding.control_points": "targets.csv"})
    found = product.report["control_points"]
    assert (found["time_offset_s"], found["range_offset_m"]) == pytest.approx((-0.006, 70), rel=0.02)
    assert found["across_track_m"] == 0


def test_the_correction_holds_by_every_route(moved, hills, tmp_path):
    remapped = again(hills, moved, tmp_path / "out")
    np.testing.assert_array_equal(read_map(remapped), read_map(moved))
    assert [remapped.report[key] for key in ("registration", "location")] == [
        moved.report[key] for key in ("registration", "location")
    ]
    alone = shutil.copyfile(remapped.path / "slc.h5", tmp_path / "alone.h5")
    assert sarproc.open_product(alone).to_ground(5, 5) == moved.to_ground(5, 5)
    assert "registration" in cli("info", alone).stdout
    with h5py.File(alone) as file:
        assert file["geolocation/latitude"][0, 0] == pytest.approx(moved.to_ground(0, 0).latitude_deg, abs=1e-7)

    config = sarproc.load_config(hills)
    looks = multilook.run(sarproc.open_slc(alone).filtered(lambda block, lines: block))
    mapped = geocoding.run(looks, sarproc.open_terrain(config), config.geocoding)
    np.testing.assert_array_equal(mapped.read(), read_map(moved))


def test_an_export_has_the_corrected_range(timed, tmp_path):
    cli("export", timed.path, "--format", "gmtsar", "--output", tmp_path)
    keys = dict(line.replace(" ", "").replace("\t", "").split("=") for line in (tmp_path / "timed.PRM").open())
    assert float(keys["near_range"]) - timed.report["image"]["near_range_m"] == pytest.approx(70, abs=3)


def test_none_drops_the_correction_and_says_what_that_costs(moved, hills, tmp_path):
    product = again(hills, moved, tmp_path / "out", correction="none")
    assert "registration" not in product.report and warned(product, "correction_dropped")
    assert product.report["location"]["expected_error_m"] == pytest.approx(2000, rel=0.05)
    assert "registration" not in sarproc.open_product(shutil.copy(product.path / "slc.h5", tmp_path)).report

    remapped = again(hills, product, tmp_path / "again", reference="none")
    assert [remapped.report[key] for key in ("warnings", "location")] == [
        product.report[key] for key in ("warnings", "location")
    ]
    assert again(hills, product, tmp_path / "again", reference="dem").report["warnings"] == []
    keys = {"input.path": moved.path / "slc.h5", "geocoding.correction": "none"}
    assert warned(process(hills, tmp_path / "looks", keys, until="multilook"), "correction_dropped")


def test_doubts_about_the_place_hold_until_it_is_corrected(hills, tmp_path):
    late = write_orbit(tmp_path / "late.csv", opened(hills).nominal_beam.beam.orbit, late_s=0.4)
    elsewhere = raster(tmp_path / "elsewhere.tif", lambda east, north: east * north, centre=(20.0, 20.0))
    keys = {"orbit.path": late, "geocoding.reference": elsewhere}
    assert warned(process(hills, tmp_path / "early", keys, until=SLC), "orbit_disagrees")

    failed = process(hills, tmp_path / "failed", keys)
    assert warned(failed, "orbit_disagrees") and warned(failed, "not_registered")
    assert again(hills, failed, tmp_path / "again", reference="none").report["warnings"] == failed.report["warnings"]

    for answer in ({}, {"control_points": "targets.csv"}):
        corrected = again(hills, failed, tmp_path / "corrected", **answer)
        assert corrected.report["warnings"] == [] and "doubts" not in corrected.report
        assert again(hills, corrected, tmp_path / "again").report["warnings"] == []


def test_an_earlier_releases_correction_is_taken_from_its_report(tmp_path):
    stored = ROOT / "tests/released/0d57d99"
    product = sarproc.run({"input": {"path": stored / "slc.h5"}}, tmp_path / "out")
    assert product.report["registration"] == json.loads((stored / "report.json").read_text())["registration"]
    alone = sarproc.open_product(shutil.copy(product.path / "slc.h5", tmp_path))
    assert assessed(alone, stored / "config.yaml").summary["location_error_m"] < 10


def test_a_blur_is_warned_of_again(hills, tmp_path):
    keys = {"azimuth_compression.velocity_offset_m_per_s": 30, "geocoding.dem": None, "geocoding.height_m": 300}
    first = process(hills, tmp_path / "first", keys)
    assert warned(first, "out_of_focus")
    saved = sarproc.run(first.path / "config.yaml", tmp_path / "saved")
    remapped = sarproc.run({"input": {"path": first.path / "slc.h5"}}, tmp_path / "again")
    for product in (saved, remapped):
        assert (product.report["warnings"], product.report["location"]) == (
            first.report["warnings"],
            first.report["location"],
        )
    assert "out of focus" in cli("locate", remapped.path / "slc.h5", "--pixel", 5, 5).stderr


def test_a_level_map_of_an_image_that_knows_its_relief_says_so(timed, tmp_path):
    level = {"input": {"path": timed.path / "slc.h5"}, "geocoding": {"height_m": timed.geometry.height}}
    product = sarproc.run(level, tmp_path / "out")
    assert warned(product, "ground_not_level") and product.report["location"]["height_m"] > 150


def test_hills_on_a_level_height_reject_many_tie_points(timed, hills, tmp_path):
    level = {"geocoding": {"height_m": timed.geometry.height, "reference": timed.map_path}}
    product = process(hills, tmp_path / "out", level)
    assert warned(product, "tie_points_rejected", "not level")
    assert "Assumed  " in (said := cli("info", product.path).stdout) and "the ground is level at" in said
    higher = {"input": {"path": product.path / "slc.h5"}, "geocoding": {"height_m": timed.geometry.height + 200}}
    assert "registered on level ground" in refused(higher, tmp_path / "higher")


@pytest.mark.parametrize("order", [0, 1, 3])
def test_the_stated_error_follows_a_dems_detail_and_not_its_pixels(order, timed, hills, tmp_path):
    coarse = references.coarse_dem(tmp_path / "coarse.tif", hills.with_name("dem.tif"), seed=0)
    with rasterio.open(coarse) as file:
        finer = zoom(file.read(1), 6, order=order, grid_mode=True, mode="nearest")
        resampled = references.write(
            tmp_path / "fine.tif", finer, file.crs, file.transform * rasterio.Affine.scale(1 / 6)
        )
    stated = [
        references.planned(timed.path / "slc.h5", dem=dem, dem_datum=0).report.location.height_m
        for dem in (coarse, resampled)
    ]
    assert 0.75 < stated[1] / stated[0] < 1.6 and 12 < stated[0] < 25


def test_rtc_gets_an_image_that_lies_on_its_slopes(hills, tmp_path):
    product = process(hills, tmp_path / "off", {"geocoding.radiometry": "rtc", "input.range_offset_m": 150})
    assert product.report["warnings"] == [] and assessed(product, hills).summary["map_error_m"] < 6


def test_a_bare_table_of_vectors_has_no_assumed_accuracy(tmp_path):
    config = make(tmp_path / "raw", {"lines": 4600, "config": {"input": {"samples": [3000, 4000]}}})
    location = process(config, tmp_path / "out", {"doppler.centroid_hz": -1300}, until=SLC).report["location"]
    assert location["orbit_m"] is location["expected_error_m"] is None
