import re

import numpy as np
import pyproj
import pytest
import rasterio
from scipy.ndimage import binary_erosion

import sarproc
from sarproc import SarprocError
from sarproc.datatypes.raster import Raster
from sarproc.datatypes.terrain import Terrain
from sarproc.stages import geocoding, multilook
from sarproc.stages.geocoding.geo2rdr import Geo2RdrInterpolator
from tests.support import SMALL, assessed, make, process, raster, read_map, warned

LON, LAT = SMALL["orbit"]["over"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "crs", ["EPSG:3035", "EPSG:4326", "epsg:3857", "EPSG:32631", "+proj=tmerc +lon_0=9 +datum=WGS84 +units=us-ft"]
)
def test_any_crs(crs, remap, small):
    product = remap(crs=crs, spacing_m=10)
    assert assessed(product, small).summary["map_error_m"] < 0.5
    with rasterio.open(product.map_path) as file:
        assert pyproj.CRS(file.crs).equals(crs, ignore_axis_order=True)
        assert np.allclose((np.array(file.bounds[:2]) / file.res + 0.5) % 1, 0.5, atol=1e-6)


@pytest.mark.parametrize("crs", ["utm", "EPSG:4326", "EPSG:3857"])
@pytest.mark.slow
def test_across_the_antimeridian_with_a_global_dem(crs, tmp_path):
    config = make(
        tmp_path / "raw", SMALL, orbit={"over": [180, -17]}, ground={"height_m": 700, "reflectivity": "uniform"}
    )
    with rasterio.open(
        tmp_path / "dem.tif",
        "w",
        "GTiff",
        720,
        360,
        1,
        "EPSG:4326",
        rasterio.Affine(0.5, 0, -180, 0, -0.5, 90),
        "int16",
    ) as dem:
        dem.write(np.full((360, 720), 700, np.int16), 1)
    product = process(
        config, tmp_path / "out", {"geocoding": {"crs": crs, "dem": tmp_path / "dem.tif", "dem_datum": "ellipsoid"}}
    )
    assert max(read_map(product).shape) < 2000 and not warned(product, "dem_voids")
    assert assessed(product, config).summary["map_error_m"] < 0.5


def test_scales(remap):
    power = read_map(remap(scale="power"))
    np.testing.assert_allclose(read_map(remap(scale="amplitude")) ** 2, power, rtol=1e-5)
    np.testing.assert_allclose(10 ** (read_map(remap(scale="db")) / 10), power, rtol=1e-4)


@pytest.mark.slow
def test_looks_are_equivalent_looks_and_keep_the_mean(tmp_path):
    config = make(tmp_path / "raw", SMALL, targets=[])
    keys = {
        "geocoding": {"scale": "power", "radiometry": "flatten", "spacing_m": 4, "height_m": 0},
        "azimuth_compression.window": "none",
    }
    maps = {
        looks: read_map(process(config, tmp_path / "out", keys | {"multilook.looks": looks})) for looks in (1, 2, 4, 10)
    }
    for looks, power in maps.items():
        assert np.nanmean(power) ** 2 / np.nanvar(power) == pytest.approx(looks, rel=0.17)
        assert np.nanmean(power) == pytest.approx(np.nanmean(maps[1]), rel=0.005)


@pytest.mark.parametrize("spacing", [5, 25, 60])
def test_any_spacing_keeps_the_targets_power_and_place(spacing, remap, small):
    def energy(product):
        with rasterio.open(product.map_path) as file:
            power = file.read(1) ** 2
            return np.nansum(power - np.nanmedian(power), where=power > 4 * np.nanmedian(power)) * file.res[0] ** 2

    reference, product = energy(remap(looks=12)), remap(spacing_m=spacing, looks=12)
    assert product.report["map"]["spacing_m"] == spacing and energy(product) == pytest.approx(reference, rel=0.05)
    assert assessed(product, small).summary["map_error_m"] < 0.1 * spacing


def test_the_map_has_no_holes_and_the_images_area(remap, small_product):
    imaged = np.isfinite(read_map(remap(spacing_m=2.5)))
    edges = np.count_nonzero(np.diff(imaged, axis=1, prepend=False, append=False), axis=1)
    assert np.quantile(edges, 0.95) == 2
    area = np.count_nonzero(small_product.read_slc()) * np.prod(small_product.geometry.ground_steps())
    assert 0.97 < imaged.sum() * 2.5**2 / area < 1


@pytest.fixture(scope="module")
def high(tmp_path_factory):
    return make(tmp_path_factory.mktemp("high") / "raw", SMALL, ground={"height_m": 448})


@pytest.mark.slow
def test_datums_and_dem_projections(high, tmp_path):
    geoid = raster(tmp_path / "geoid.tif", lambda x, y: 48, centre=(LON + 360, LAT), step=1, size=8)
    centre = pyproj.Transformer.from_crs(4326, 3035, always_xy=True).transform(LON, LAT)
    orthometric = raster(tmp_path / "laea.tif", lambda x, y: 400, "EPSG:3035", centre, 30)
    for dem, datum in (
        (raster(tmp_path / "a.tif", lambda x, y: 448), "ellipsoid"),
        (orthometric, 48),
        (orthometric, geoid),
    ):
        product = process(high, tmp_path / "out", {"geocoding": {"dem": dem, "dem_datum": datum}})
        assert product.geometry.height == 448 and assessed(product, high).summary["map_error_m"] < 0.5
        assert set(np.unique(read_map(product, "mask.tif"))) == {0, 255}
    wrong = process(high, tmp_path / "out", {"geocoding.height_m": 400})
    assert assessed(wrong, high).summary["map_error_m"] == pytest.approx(48 / np.tan(np.radians(23)), rel=0.05)

    elsewhere = raster(tmp_path / "elsewhere.tif", lambda x, y: 48, centre=(100, 10))
    with (
        pytest.warns(rasterio.errors.NotGeoreferencedWarning),
        rasterio.open(tmp_path / "bare.tif", "w", "GTiff", 2, 2, 1, dtype="uint8"),
    ):
        pass
    for dem, datum, cause in (
        (orthometric, tmp_path / "egm96.gtx", "egm96.gtx: no such file"),
        (orthometric, elsewhere, "elsewhere.tif: .*no geoid heights"),
        (elsewhere, 0, "elsewhere.tif: has no heights under the scene"),
        (tmp_path / "bare.tif", 0, "bare.tif: has no CRS"),
        (high, 0, "config.yaml: is not a raster"),
    ):
        with pytest.raises(SarprocError, match=cause):
            process(high, tmp_path / "out", {"geocoding": {"dem": dem, "dem_datum": datum}})


@pytest.mark.parametrize("profile", [{"nodata": -32768}, {}])
def test_voids_and_partial_cover_are_no_data(profile, remap, tmp_path):
    whole = np.isfinite(read_map(remap(dem=raster(tmp_path / "a.tif", lambda x, y: 0), dem_datum=0)))
    dem = raster(
        tmp_path / "b.tif",
        lambda x, y: np.where(np.hypot(x + 400, y) < 20, -32768, 0),
        centre=(LON + 0.17, LAT),
        **profile,
    )
    product = remap(dem=dem, dem_datum=0, fill_voids=False)
    imaged, counts = np.isfinite(read_map(product)), product.report["map"]["pixels"]
    assert (
        warned(product, "dem_voids", "no-data")
        and 0.3 < imaged.sum() / whole.sum() < 0.7
        and not (imaged & ~whole).any()
    )
    assert (counts["imaged"], counts["without_height"]) == (imaged.sum(), whole.sum() - imaged.sum())
    np.testing.assert_array_equal(read_map(product, "mask.tif") != 255, imaged)


@pytest.mark.slow
def test_the_height_focused_for_is_under_the_true_beam(tmp_path):
    """Pitch puts the beam 13 km ahead of the nominal one, on a plateau that the nominal one misses."""
    config = make(
        tmp_path / "raw", SMALL, attitude={"pitch_deg": 0.95}, ground={"height_m": 900, "reflectivity": "uniform"}
    )
    dem = raster(tmp_path / "dem.tif", lambda x, y: np.where(y > -160, 900, 0), size=1400)
    assert process(config, tmp_path / "out", {"geocoding": {"dem": dem, "dem_datum": 0}}).geometry.height == 900


def test_layover_and_shadow_of_a_ridge(remap, small_product, tmp_path):
    """A ridge along the track, 300 m high, with a face of 45° towards the radar and a cliff behind."""
    image, to_utm = small_product.geometry, pyproj.Transformer.from_crs(4978, 32632, always_xy=True)
    a, b = (
        np.array(to_utm.transform(*image.ground(image.lines / 2, image.samples / 2 + step, 0.0))[:2])
        for step in (0, 10)
    )
    outward = (b - a) / np.linalg.norm(b - a)

    def ridge(x, y):
        return np.interp(5 * (x * outward[0] + y * outward[1]), [-300, 0, 10], [0, 300, 0])

    product = remap(dem=raster(tmp_path / "ridge.tif", ridge, "EPSG:32632", a, 5, 4000), dem_datum=0, spacing_m=6.25)
    with rasterio.open(product.path / "mask.tif") as file:
        mask = file.read(1)
        rows, columns = np.nonzero(binary_erosion(mask != 255))
        across = (np.column_stack(file.xy(rows, columns)) - a) @ outward
    tangent = np.tan(np.arcsin(image.sensor.range_step / image.ground_steps()[1]))
    for bit, first, last in ((1, -300 / tangent, 10), (2, 0, 300 * tangent)):
        flagged = mask[rows, columns] & bit > 0
        assert (across[flagged].min(), across[flagged].max()) == pytest.approx((first, last), abs=22)
        assert flagged[(across > first + 22) & (across < last - 22)].all()


@pytest.mark.slow
def test_backscatter_needs_the_beamwidth_and_uses_it(small, remap, tmp_path):
    nominal = np.nanmedian(read_map(remap(radiometry="beta0")))
    keys = {"geocoding.radiometry": "beta0", "sensor.look_angle_deg": 22.3, "sensor.elevation_beamwidth_deg": 5.4}
    off = np.nanmedian(read_map(process(small, tmp_path / "off", keys)))
    assert off / nominal == pytest.approx(np.sinc(0.886 * 2 / 5.4) ** -2, rel=0.05)
    wide = np.nanmedian(read_map(process(small, tmp_path / "off", keys | {"sensor.elevation_beamwidth_deg": 30})))
    assert wide / nominal == pytest.approx(1, rel=0.02)


def test_a_maps_warnings_make_no_pixels(small_product, tmp_path):
    dem = raster(tmp_path / "dem.tif", lambda east, north: np.where(east > 0, np.nan, 0))
    keys = {"dem": dem, "dem_datum": 0, "fill_voids": False, "reference": "none"}
    config = sarproc.load_config({"input": {"path": "raw"}, "geocoding": keys})
    reads = []
    image = sarproc.open_slc(small_product.path).filtered(lambda block, lines: reads.append(lines) or block)
    mapped = geocoding.run(multilook.run(image), sarproc.open_terrain(config), config.geocoding)
    assert warned(mapped, "dem_voids") and reads == []
    foreseen = int(re.search(r"(\d+) pixels", mapped.warnings[-1])[1])
    assert foreseen == pytest.approx(mapped.final_diagnostics().report.map.pixels.without_height, rel=0.05)


def test_two_windows_of_a_dem_give_the_same_heights_to_the_last_bit(small_product):
    mapped = geocoding.run(multilook.run(sarproc.open_slc(small_product.path)), Terrain(0.0))
    tiles = Geo2RdrInterpolator.of_tiles(mapped.geometry, mapped.grid, mapped.heights, np.argwhere(mapped.grid.used))
    heights = np.random.default_rng(0).normal(0, 100, (4000, 4000)).astype(np.float32)

    def sampled(cut):
        def pixel(*degrees):
            return np.round([(one - one.min()) * 3600 * 2**26 for one in degrees]) / 2**26 + 2000 - cut

        sample = tiles.sampler(Raster(heights[cut:, cut:].copy(), pixel, 30))
        return np.array([sample(index) for index in range(mapped.grid.used.sum())])

    assert np.isfinite(sampled(0)).all() and np.array_equal(sampled(0), sampled(1900))
