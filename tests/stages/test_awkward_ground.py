"""Ground that fools an estimator: ridges, an island, a straight coast, rows of targets, cliffs and the sea."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import sarproc
from tests.support import SLC, SMALL, assessed, make, noted, on_common_grid, process, raster, read_map, refused, warned

PIXEL_M = np.array([29.8, 44.5])  # east and north, in `raster`'s DEMs
RTC = {"dem_datum": 0, "radiometry": "rtc", "scale": "power"}


def bumps(seed, sigma):
    field = gaussian_filter(np.random.default_rng(seed).standard_normal((900, 900)), sigma)
    return field / field.std()


def on_dem(tmp_path, heights, cover="uniform", error_m=(0, 0, 0), **changes):
    dem = raster(tmp_path / "dem.tif", heights, size=900)
    ground = {"dem": str(dem), "reflectivity": str(cover)}
    scene = SMALL | {"orbit": SMALL["orbit"] | {"error_m": list(error_m)}, "ground": ground} | changes
    return make(tmp_path / "raw", scene, config={"doppler": {"ambiguity": 0}})


@pytest.mark.slow
@pytest.mark.parametrize("right_m", [1500, 8500])
def test_parallel_ridges_lock_rightly_or_not_at_all(right_m, tmp_path):
    def ridges(x, y):
        return 300 + 120 * np.cos((x + 0.3 * y + 4 * np.sin(y / 30)) / 10) + 3 * bumps(0, 2)

    config = on_dem(tmp_path, ridges, error_m=(1000, right_m, 0), lines=3200)
    product = process(config, tmp_path / "out", {"geocoding.reference": "dem"})
    if right_m > 6000:
        assert warned(product, "not_registered")
    else:
        assert (
            assessed(product, config).summary["location_error_m"] < 2 * product.report["location"]["expected_error_m"]
        )


@pytest.mark.slow
def test_an_island_in_a_dark_sea_is_placed_as_well_as_is_stated(tmp_path):
    def inland_m(x, y):
        return 2500 - np.hypot(x * PIXEL_M[0], y * PIXEL_M[1])

    def island(x, y):
        return np.maximum(200 + 60 * bumps(2, 10), 0) * np.clip(inland_m(x, y) / 600, 0, 1)

    cover = raster(tmp_path / "cover.tif", lambda x, y: np.where(inland_m(x, y) > 0, 1, 0.1 + 0.06 * np.sin(x + y)))
    config = on_dem(tmp_path, island, cover, (700, 200, 0), lines=3200)
    product = process(config, tmp_path / "out", {"geocoding.reference": "dem"})
    assert product.report["registration"]["applied"]
    assert (
        assessed(product, config).summary["location_rms_m"] < 1.5 * product.report["location"]["expected_error_m"] < 90
    )


@pytest.mark.slow
@pytest.mark.parametrize("bearing_deg", [30, 120])
def test_a_straight_coast_is_not_called_blurred(bearing_deg, tmp_path):
    east, north = np.array([np.cos(np.radians(bearing_deg)), -np.sin(np.radians(bearing_deg))]) * PIXEL_M
    cover = raster(tmp_path / "cover.tif", lambda x, y: np.where(x * east + y * north > 0, 1, 0.1))
    config = make(tmp_path / "raw", SMALL, ground={"reflectivity": str(cover)}, targets=[])
    assert not warned(process(config, tmp_path / "out", {"doppler.ambiguity": 0}, until=SLC), "out_of_focus")


def test_an_even_row_of_targets_is_no_tone(tmp_path):
    row = [{"line": 900, "sample": 230 + 10 * index, "amplitude": 0.6} for index in range(24)]
    defects = {"tones": [[3.3e6, 3]]}
    config = make(
        tmp_path / "raw",
        SMALL,
        lines=1800,
        targets=row,
        ground={"reflectivity": "uniform", "amplitude": 0.7},
        defects=defects,
    )
    tones = process(config, tmp_path / "out", until="range_compression").report["tones"]
    assert [tone["frequency_hz"] for tone in tones] == pytest.approx([3.3e6], abs=2e4)


@pytest.mark.slow
def test_an_area_has_the_layover_of_a_mountain_beside_it(tmp_path):
    config = on_dem(tmp_path, lambda x, y: np.clip((x * PIXEL_M[0] - 3000) * 0.84, 0, 2000), samples=2000, targets=[])
    whole = process(config, tmp_path / "whole", {"geocoding.radiometry": "rtc"})
    area = process(
        config,
        tmp_path / "area",
        {"geocoding.radiometry": "rtc", "geocoding.bounds_deg": [8.99, 47.996, 9.015, 48.004]},
    )
    (own, expected), _, _ = on_common_grid(area.path / "mask.tif", whole.path / "mask.tif")
    assert np.mean(expected == 1) > 0.05 and np.mean(own == expected) > 0.99
    assert area.report["scene"]["size_m"] == pytest.approx([900, 1870], rel=0.2)


def test_ground_that_shares_the_range_of_a_void_is_corrected_or_flagged(remap, tmp_path):
    def cliff(x, y):
        return 300 * np.tanh(x / 6) + 300

    whole = remap(dem=raster(tmp_path / "whole.tif", cliff), **RTC).map_path.rename(tmp_path / "image.tif")
    holed = remap(dem=raster(tmp_path / "holed.tif", lambda x, y: np.where(np.abs(x) < 7, np.nan, cliff(x, y))), **RTC)
    (power, expected), _, _ = on_common_grid(holed.map_path, whole)
    (mask, _), _, _ = on_common_grid(holed.path / "mask.tif", whole)
    assert np.mean(mask == 0) > 0.2 and np.nanmax((power / expected)[mask == 0]) < 2


def test_fill_voids_interpolates_a_hole_and_lays_the_rest_at_sea_level(remap, tmp_path):
    def holed(x, y):
        return np.where(np.hypot(x + 50, y) < 12, np.nan, 100)

    keys = {"dem": raster(tmp_path / "east.tif", holed, centre=(9.05, 48.0), size=250), "dem_datum": 40}
    blank = remap(**keys)
    assert warned(blank, "dem_voids") and blank.report["map"]["pixels"]["without_height"] > 1e5
    filled = remap(**keys, fill_voids=True)
    counts = filled.report["map"]["pixels"]
    assert filled.report["warnings"] == [] and counts["without_height"] == 0
    assert counts["filled"] == np.sum(read_map(filled, "mask.tif") // 4 == 1) > 1e5

    terrain = sarproc.open_terrain(filled.path / "config.yaml")
    longitude, latitude = np.array([9.03, 9.06, 8.95]), np.full(3, 48.0)
    np.testing.assert_allclose(terrain.dem(longitude, latitude).at(longitude, latitude), [140, 140, 40], atol=0.01)
    assert warned(remap(**keys | {"dem_datum": "ellipsoid"}, fill_voids=True), "sea_on_ellipsoid")


def test_a_scene_with_no_tile_at_all_lies_at_sea_level(small, remap, tmp_path):
    keys = {"dem": raster(tmp_path / "far.tif", lambda x, y: 500, centre=(12, 48), size=50), "dem_datum": 0}
    assert "set geocoding.fill_voids" in refused(small, tmp_path / "refused", {"geocoding": keys})
    assert assessed(remap(**keys, fill_voids=True), small).summary["map_error_m"] < 1


def test_the_seas_floor_is_raised_and_flagged(small, remap, tmp_path):
    keys = {"dem": raster(tmp_path / "floor.tif", lambda x, y: np.clip(2 * x - 500, -600, 0)), "dem_datum": 0}
    assert warned(remap(**keys, raise_sea_floor=False), "dem_holds_depths", "geocoding.raise_sea_floor")
    for asked in ("auto", True):
        raised = remap(**keys, raise_sea_floor=asked)
        assert raised.report["warnings"] == [] and assessed(raised, small).summary["map_error_m"] < 1
        assert set(np.unique(read_map(raised, "mask.tif"))) == {4, 255}


@pytest.mark.parametrize(("centre", "deepest_m"), [((35.5, 31.5), -430), ((5.5, 52.5), -7)], ids=["Dead Sea", "polder"])
def test_dry_land_under_sea_level_is_no_fault(centre, deepest_m, tmp_path):
    dem = raster(tmp_path / "low.tif", lambda x, y: deepest_m * np.clip(x / 50, 0, 1), centre=centre)
    terrain = sarproc.open_terrain({"input": {"path": "x"}, "geocoding": {"dem": dem, "dem_datum": 20}})
    heights = terrain.dem(*np.meshgrid(centre[0] + np.linspace(-0.1, 0.1), centre[1] + np.linspace(-0.1, 0.1)))
    assert heights.messages == () and heights.lowest < deepest_m + 20


def test_bounds_that_cut_nothing_are_noted(remap):
    assert noted(remap(bounds_deg=[8.5, 9.5, 47.5, 48.5]), "area_cuts_nothing", "from 8.5° to 47.5° of longitude")


@pytest.mark.parametrize(
    "keys",
    [
        {"range_compression.window": "none", "azimuth_compression.hamming_alpha": 0.54},
        {"azimuth_compression.compensate_pattern": False, "range_compression.bandwidth_hz": 9e6},
        {"azimuth_compression.partial_aperture": True, "input.lines": [1100, 1300]},
    ],
    ids=["windows", "pattern and band", "partial aperture"],
)
def test_the_stated_resolution_is_the_measured_one(keys, tmp_path):
    config = make(tmp_path / "raw", SMALL, ground={}, targets=SMALL["targets"][1:2])
    product = process(
        config, tmp_path / "out", keys | {"attitude.source": "given", "attitude.pitch_deg": 0.06}, until=SLC
    )
    (target,) = assessed(product, config).targets
    across_m = target["range_width_m"] / np.sin(np.radians(np.mean(product.report["scene"]["incidence_deg"])))
    assert product.report["scene"]["resolution_m"] == pytest.approx([target["azimuth_width_m"], across_m], rel=0.06)
    assert warned(product, "partial_aperture") == ("input.lines" in keys)
