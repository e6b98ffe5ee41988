"""gslc.tif: the phase of targets, the grid, and what it follows."""

import json

import numpy as np
import pyproj
import pytest
import rasterio
import tifffile
from rio_cogeo.cogeo import cog_validate

import sarproc
from sarproc.stages import geocoding, multilook
from tests.support import (
    ROOT,
    SLC,
    SMALL,
    UNWEIGHTED,
    assessed,
    coherence,
    make,
    noted,
    on_common_grid,
    process,
    raster,
    read_map,
    refused,
    truth,
    warned,
)

TO_DEGREES = pyproj.Transformer.from_crs(32632, 4326, always_xy=True)
PIXEL_CENTRES = [(499_202, 5_316_102), (500_002, 5_316_302), (500_802, 5_316_502)]  # of a grid of 4 m
AT_4_M = {"geocoding.complex": True, "geocoding.complex_spacing_m": 4, "geocoding.crs": "EPSG:32632"}


def targets_scene(height_m, **changes):
    places = [TO_DEGREES.transform(*centre) for centre in PIXEL_CENTRES]
    targets = [{"longitude_deg": longitude, "latitude_deg": latitude} for longitude, latitude in places]
    return SMALL | {"ground": {"height_m": height_m}, "targets": targets, "noise": 0.5} | changes


def at_targets(product):
    with rasterio.open(product.path / "gslc.tif") as file:
        pixels = file.read(1)
        return np.array([pixels[file.index(*centre)] for centre in PIXEL_CENTRES]), np.abs(pixels).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("height_m", "changes"),
    [
        (0, {}),
        (4000, {"attitude": {"pitch_deg": 1}}),
        (2500, {"attitude": {"pitch_deg": -0.7}, "sensor": {"look_side": "left"}}),
    ],
    ids=["level", "4 km high and squinted", "high, squinted back, and looking left"],
)
@pytest.mark.parametrize("ground", ["height_m", "dem"])
def test_a_target_keeps_only_its_own_phase_whatever_height_was_focused_for(height_m, changes, ground, tmp_path, figure):
    config = make(tmp_path / "raw", targets_scene(height_m, **changes))
    # The file's clock gives the time only to some microseconds, each of which is a degree or two at this squint.
    keys = {"input.start_time": truth(config)["start_time"], "attitude.path": "attitude.csv"}
    slc = process(config, tmp_path / "slc", keys | {"geocoding.height_m": 0}, until=SLC)
    keys = AT_4_M | {"input.path": slc.path / "slc.h5"}
    if ground == "dem":  # a plateau under the targets, and relief beyond
        dem = raster(tmp_path / "dem.tif", lambda east, north: height_m + 30 * np.clip(np.abs(north) - 25, 0, 30))
        keys |= {"geocoding.dem": dem, "geocoding.dem_datum": "ellipsoid"}
    values, brightest = at_targets(process(config, tmp_path / "out", keys))
    assert np.abs(values).max() == brightest and np.abs(values).min() > 0.9 * brightest
    figure("Complex map: phase of a target, degrees", np.abs(np.angle(values, deg=True)).max(), 1)


@pytest.mark.slow
def test_it_follows_the_orbits_correction(tmp_path):
    config = make(tmp_path / "raw", targets_scene(0, orbit=SMALL["orbit"] | {"error_m": [40, 25, 0]}))
    values, brightest = at_targets(process(config, tmp_path / "off", AT_4_M))
    assert np.abs(values).max() < 0.1 * brightest
    values, brightest = at_targets(
        process(config, tmp_path / "out", AT_4_M | {"geocoding.control_points": "targets.csv"})
    )
    assert np.abs(values).min() > 0.9 * brightest


def test_the_file_and_its_grid(remap, small_product):
    product = remap(complex=True)
    path = product.path / "gslc.tif"
    assert cog_validate(path, strict=True)[0]
    with rasterio.open(path) as file, rasterio.open(product.map_path) as real:
        pixels = file.read(1)
        assert (file.dtypes, file.nodata, file.crs, file.res) == (("complex64",), 0, real.crs, (4, 4))
        assert file.bounds.left % 4 == file.bounds.top % 4 == 0
        assert product.report["complex_map"]["transform"] == list(file.transform)[:6]
        assert float(file.tags()["WAVELENGTH_M"]) == product.geometry.sensor.wavelength
        assert np.count_nonzero(pixels) * 4**2 == pytest.approx(
            np.isfinite(real.read(1)).sum() * real.res[0] ** 2, 0.03
        )
    np.testing.assert_array_equal(tifffile.imread(path), pixels)
    asset = json.loads((product.path / "item.json").read_text())["assets"]["gslc"]
    assert asset["proj:shape"] == list(pixels.shape)
    assert sarproc.load_config(product.path / "config.yaml").geocoding.complex_spacing_m == 4

    slc = small_product.read_slc()
    assert np.median(np.abs(pixels[pixels != 0])) == pytest.approx(np.median(np.abs(slc[slc != 0])), 0.01)
    assert not (small_product.path / "gslc.tif").exists()


def test_the_default_spacing_leaves_a_gap_in_the_spectrum_and_a_coarser_one_does_not(remap):
    def gap_db(product):
        pixels = read_map(product, "gslc.tif")
        row, column = np.array(pixels.shape) // 2
        chip = pixels[row - 64 : row + 64, column - 64 : column + 64] * np.outer(np.hanning(128), np.hanning(128))
        north_south = (np.abs(np.fft.fft2(chip)) ** 2).mean(1)
        return 10 * np.log10(north_south.max() / north_south.min())

    default = remap(complex=True)
    assert gap_db(default) > 25 and not noted(default, "gslc_coarse")
    coarse = remap(complex=True, complex_spacing_m=8)
    assert gap_db(coarse) < 15 and noted(coarse, "gslc_coarse", "gslc.tif has pixels of 8 m")


@pytest.mark.slow
@pytest.mark.parametrize("crs", ["utm", "EPSG:4326"])
def test_an_area_has_the_same_pixels_and_voids_have_none(small, crs, tmp_path):
    def hills(east, north):
        return np.where(np.hypot(east, north) < 5, np.nan, 100 + 60 * np.sin(east / 9) * np.cos(north / 7))

    keys = {"geocoding.dem": raster(tmp_path / "dem.tif", hills), "geocoding.dem_datum": "ellipsoid"}
    keys |= {
        "geocoding.complex": True,
        "geocoding.crs": crs,
        "attitude.path": "attitude.csv",
        "geocoding.fill_voids": False,
    }
    whole = process(small, tmp_path / "whole", keys)
    part = process(small, tmp_path / "part", keys | {"geocoding.bounds_deg": [8.99, 47.995, 9.01, 48.005]})
    (a, b), _, _ = on_common_grid(whole.path / "gslc.tif", part.path / "gslc.tif")
    assert b.shape == read_map(part, "gslc.tif").shape and b.size < 0.1 * read_map(whole, "gslc.tif").size
    assert b[len(b) // 2, b.shape[1] // 2] == 0 and 0.8 < np.mean(b != 0) < 0.98
    assert abs(coherence(a, b)) > 0.999 and abs(np.angle(coherence(a, b), deg=True)) < 0.1


def test_from_python_it_is_the_file(remap):
    product = remap(complex=True)
    config = sarproc.load_config(product.path / "config.yaml")
    mapped = geocoding.run(multilook.run(sarproc.open_slc(product.path)), None, config.geocoding)
    np.testing.assert_array_equal(mapped.complex.read(slice(400, 700)), read_map(product, "gslc.tif")[400:700])


def test_a_stored_image_of_format_1(tmp_path):
    keys = {"input": {"path": ROOT / "data-samples/format-1/slc.h5"}, "geocoding": {"complex": True, "height_m": 0}}
    product = sarproc.run(keys, tmp_path / "out")
    peak = np.abs(read_map(product, "gslc.tif")).max()
    assert peak == pytest.approx(np.abs(product.read_slc()).max(), 0.3)


def test_keys_that_cannot_work(small, remap, tmp_path):
    assert warned(remap(complex_spacing_m=5), "key_without_effect", "complex_spacing_m has no effect")
    keys = {"geocoding.complex": True, "geocoding.complex_spacing_m": 0.05}
    assert "complex_spacing_m: 0.05 m gives a map" in refused(small, tmp_path / "fine", keys)
    assert "the chirp's own band" in refused(small, tmp_path / "wide", {"range_compression.bandwidth_hz": 2e7})


def test_half_the_chirps_band_doubles_a_targets_width_and_keeps_its_phase(tmp_path):
    config = make(tmp_path / "raw", targets_scene(0))
    whole = process(config, tmp_path / "whole", UNWEIGHTED)
    half_hz = whole.geometry.sensor.chirp_band / 2
    half = process(config, tmp_path / "half", UNWEIGHTED | {"range_compression.bandwidth_hz": half_hz})
    assert half.report["image"]["range_bandwidth_hz"] == half_hz
    assert half.report["map"]["looks"] >= 2 * whole.report["map"]["looks"] - 1
    for wide, narrow in zip(assessed(half, config).targets, assessed(whole, config).targets, strict=True):
        assert wide["range_width_m"] == pytest.approx(2 * narrow["range_width_m"], 0.01)
        assert abs(wide["range_width_error_percent"]) < 1 and abs(wide["phase_error_deg"]) < 1


@pytest.mark.slow
def test_fine_beam_single_and_dual_make_an_interferogram_in_their_common_band(tmp_path, figure):
    scene = {"lines": 9200, "orbit": {"over": [9.0, 48.0]}, "scatterers": {"side_m": 500, "count": 8000}}
    single = make(tmp_path / "single", scene, format="palsar-fbs", samples=2000)
    dual = make(tmp_path / "dual", scene, format="palsar-fbd", samples=1000, start_time="2008-01-01T10:00:00Z")
    keys = UNWEIGHTED | {"geocoding.complex": True, "attitude.path": "attitude.csv"}
    keys["geocoding.bounds_deg"] = [8.997, 47.998, 9.003, 48.002]  # beyond the scatterers there is only noise
    found = {}
    for band_hz in (None, 14e6):
        products = [
            process(config, tmp_path / f"{config.parent.name}-out", keys | {"range_compression.bandwidth_hz": band_hz})
            for config in (single, dual)
        ]
        (a, b), _, _ = on_common_grid(*(product.path / "gslc.tif" for product in products))
        found[band_hz] = coherence(a, b)
    assert abs(found[None]) == pytest.approx(np.sqrt(1 / 2), abs=0.03), "half of the wider band has no partner"
    figure("FBS and FBD, common band: coherence", abs(found[14e6]), least=0.97)
    figure("FBS and FBD, common band: mean phase, degrees", abs(np.angle(found[14e6], deg=True)), 1)


def test_an_area_that_reaches_beyond_the_scene_has_its_whole_grid(remap):
    with rasterio.open(
        remap(complex=True, complex_spacing_m=20, bounds_deg=[8.98, 47.9, 9.02, 48.1]).path / "gslc.tif"
    ) as file:
        assert file.height * 20 == pytest.approx(22_240, abs=60) and 0 < np.mean(file.read(1) != 0) < 0.4


def test_the_band_can_be_moved_and_the_height_fixed(small, small_product, tmp_path):
    keys = {"doppler.offset_hz": 300, "azimuth_compression.bandwidth_hz": 600, "azimuth_compression.height_m": 150}
    product = process(small, tmp_path / "out", keys)
    pixels = product.read_slc()
    found_hz = np.angle(np.vdot(pixels[:-1], pixels[1:])) / (2 * np.pi) * product.geometry.sensor.prf_hz
    assert found_hz - small_product.report["doppler"]["mid_centroid_hz"] == pytest.approx(300, abs=5)
    assert product.geometry.height == 150 and product.report["map"]["mean_ground_height_m"] == 0
