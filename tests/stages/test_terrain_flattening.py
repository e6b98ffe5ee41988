"""The lit area against its closed form. The image is of level ground, so only the ratio of two maps has meaning."""

import numpy as np
import pyproj
import pytest
import rasterio

import sarproc
from sarproc.geometry import to_ecef
from sarproc.geometry.earth import unit
from sarproc.stages import geocoding, multilook
from tests.support import raster, read_map, warned

TO_UTM = pyproj.Transformer.from_crs(4326, 32632, always_xy=True)
POWER = {"scale": "power", "spacing_m": 12.5}


@pytest.fixture
def terrain(small_product, remap, tmp_path):
    """Maps on heights(beyond, ahead), of metres from the image's middle: its layers, and both at each pixel."""
    image = small_product.geometry
    a, b = (small_product.to_ground(image.lines / 2, image.samples / 2 + step) for step in (0, 20))
    centre = np.array(TO_UTM.transform(a.longitude_deg, a.latitude_deg))
    outwards = np.array(TO_UTM.transform(b.longitude_deg, b.latitude_deg)) - centre
    outwards /= np.hypot(*outwards)

    def axes(east, north):
        return east * outwards[0] + north * outwards[1], north * outwards[0] - east * outwards[1]

    def mapped(heights):
        dem = raster(tmp_path / "dem.tif", lambda x, y: heights(*axes(10 * x, 10 * y)), "EPSG:32632", centre, 10, 2400)
        keys = {"dem": dem, "dem_datum": 0, "raise_sea_floor": False, "reference": "none"} | POWER
        plain = read_map(remap(radiometry="gamma0", **keys))
        product = remap(radiometry="rtc", **keys)
        with rasterio.open(product.map_path) as file:
            x, y = np.reshape(file.xy(*np.indices(file.shape).reshape(2, -1)), (2, *file.shape))
        beyond, ahead = axes(x - centre[0], y - centre[1])
        points = to_ecef(*np.radians(TO_UTM.transform(x, y, direction="INVERSE")), heights(beyond, ahead))
        sight = image.beam.orbit.state(image.mid_time + ahead / 6650)[0] - points
        up = to_ecef(np.radians(a.longitude_deg), np.radians(a.latitude_deg), [0, 1.0])
        incidence = np.arccos(sight @ (up[1] - up[0]) / np.linalg.norm(sight, axis=-1)) + beyond / 6.38e6
        normal = np.cross(*np.gradient(points, axis=(0, 1)))
        line = image.beam.orbit.state(image.beam.crossing(points[::8, ::8], image.mid_time))[0] - points[::8, ::8]
        local = np.arccos(np.sum(unit(normal[::8, ::8]) * unit(line), -1)).repeat(8, 0).repeat(8, 1)
        layers = {name: read_map(product, f"{name}.tif") for name in ("image", "incidence", "mask")}
        angles = {"on_ellipsoid": incidence, "local": local[: len(x), : x.shape[1]]}
        return layers | angles | {"gamma0": plain, "beyond": beyond, "ahead": ahead}

    return mapped


def area_over_level(maps, where):
    assert where.sum() > 2000
    return np.nansum(maps["gamma0"][where], dtype=float) / np.nansum(maps["image"][where], dtype=float)


def middle(maps, first_m, last_m):
    return (maps["beyond"] > first_m) & (maps["beyond"] < last_m) & (np.abs(maps["ahead"]) < 1500)


@pytest.mark.parametrize(("range_deg", "azimuth_deg"), [(0, 0), (10, 0), (-20, 0), (5, 15)])
@pytest.mark.slow
def test_a_plane(range_deg, azimuth_deg, terrain):
    rise, roll = np.tan(np.radians([range_deg, azimuth_deg]))
    maps = terrain(lambda beyond, ahead: np.clip(rise * beyond + roll * ahead, -900, 900))
    where = middle(maps, -500, 500)
    incidence = maps["on_ellipsoid"][where].mean()
    # A slope along track enlarges a facet by as much as it turns it away.
    expected = np.tan(incidence) / np.tan(incidence - np.radians(range_deg))
    assert 10 * np.log10(area_over_level(maps, where) / expected) == pytest.approx(0, abs=0.03)
    np.testing.assert_allclose(maps["incidence"][where], np.degrees(maps["local"][where]), atol=0.03)


@pytest.mark.slow
def test_layover_adds_up_and_shadow_has_no_value(terrain):
    """A face of 45° lies over the plain before it and the plateau behind; a cliff then hides the plain beyond."""
    maps = terrain(lambda beyond, ahead: np.interp(beyond, [0, 800, 3000, 3050], [0, 800, 800, 0]))
    face = middle(maps, 150, 650)
    incidence = maps["on_ellipsoid"][face].mean()
    expected = 2 + np.tan(incidence) / np.tan(np.pi / 4 - incidence)
    assert 10 * np.log10(area_over_level(maps, face) / expected) == pytest.approx(0, abs=0.1)
    hidden = middle(maps, 3070, 3000 + 800 * np.tan(incidence) - 30)
    assert np.all(maps["mask"][hidden] == 2) and np.isnan(maps["image"][hidden]).all()
    assert np.isfinite(maps["image"][(maps["mask"] == 0) | (maps["mask"] == 1)]).all()


@pytest.mark.slow
def test_the_rim_of_a_void_is_no_brighter(terrain):
    maps = terrain(lambda beyond, ahead: np.where(np.hypot(beyond, ahead) < 900, -32768, 0))
    assert np.array_equal(np.isnan(maps["image"]), np.isnan(maps["gamma0"]))
    rim = np.abs(np.hypot(maps["beyond"], maps["ahead"]) - 930) < 40
    assert area_over_level(maps, rim) == pytest.approx(1, abs=0.03)


def test_without_a_dem_it_is_gamma0_and_says_so(remap, small_product, figure):
    plain = read_map(remap(radiometry="gamma0", **POWER))
    product = remap(radiometry="rtc", **POWER)
    assert warned(product, "rtc_without_dem", "geocoding.dem") and "incidence.tif" in product.report["files"]
    ratio_db = 10 * np.log10(read_map(product) / plain)
    figure("Level ground: rtc from gamma0 in any pixel, dB", np.nanmax(np.abs(ratio_db)), 0.05)

    config = sarproc.load_config(product.path / "config.yaml")
    by_hand = geocoding.run(multilook.run(sarproc.open_slc(small_product.path)), None, config.geocoding)
    window = np.s_[300:420, 500:700]
    np.testing.assert_array_equal(by_hand.read(*window), read_map(product)[window])
    np.testing.assert_array_equal(by_hand.read_incidence(*window), read_map(product, "incidence.tif")[window])
