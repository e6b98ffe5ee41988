"""Real RADARSAT-1 echoes of Vancouver."""

import numpy as np
import pyproj
import pytest
import rasterio
from scipy.signal import correlate, resample

from sarproc.text.values import instant
from tests.support import DATA, SLC, UNWEIGHTED, coherence, needs_data, noted, on_common_grid, opened, process, warned

pytestmark = [needs_data, pytest.mark.slow]
# Another processor's centroid, the window's first line and sample, and the contrast there.
BLOCKS = {
    "english-bay": (-7056, -4550, -36, 83.3),
    "stanley-park": (-7042, -4558, -36, 14.7),
    "squamish": (-6993, -4542, -35, 6.1),
}
WHOLE_BAND = UNWEIGHTED | {"azimuth_compression.bandwidth_hz": 1256.98, "azimuth_compression.compensate_pattern": False}


def config(name):
    return DATA / "radarsat1-vancouver" / name / "config.yaml"


@pytest.mark.parametrize("name", BLOCKS)
def test_contrast_with_the_ambiguity_from_the_echoes_alone(name, tmp_path, figure):
    centroid, line, sample, contrast = BLOCKS[name]
    product = process(config(name), tmp_path / "out", WHOLE_BAND | {"doppler.ambiguity_source": "echoes"}, until=SLC)
    image, report = product.geometry, product.report
    assert report["doppler"]["ambiguity"] == -6 and report["doppler"]["confidence"] > 0.99
    assert not any(report["cleaning"].values()), "ships, towns and the attenuator's steps are no faults"
    assert "geometry" not in [witness["name"] for witness in report["doppler"]["witnesses"]]
    figure(f"Vancouver, {name}: centroid, Hz", report["doppler"]["mid_centroid_hz"], centroid + 125, centroid - 125)
    assert report["attitude"]["yaw_deg"] is None and noted(product, "yaw_inseparable")

    line -= round((image.start_time - instant(report["raw"]["start_time"])[1]) * image.sensor.prf_hz)
    sample -= round((image.near_range - report["raw"]["near_range_m"]) / image.sensor.range_step)
    window = np.pad(product.read_slc(), 200)[200 + line :, 200 + sample :][:636, :600]
    for axis, carrier in enumerate(image.spectral_centre(line + 318, sample + 300)):
        turn = np.exp(-2j * np.pi * carrier * np.arange(window.shape[axis]))
        window = resample(window * (turn if axis else turn[:, None]), 2 * window.shape[axis], axis=axis)
    intensity = np.abs(window) ** 2
    held = intensity[
        np.kron(np.pad(product.read_slc() != 0, 200)[200 + line :, 200 + sample :][:636, :600], np.ones((2, 2))) > 0
    ]
    assert held.size > 0.85 * intensity.size
    figure(f"Vancouver, {name}: contrast, share of the reference", held.std() / held.mean() / contrast, least=1)


@pytest.mark.parametrize("name", BLOCKS)
def test_with_only_an_effective_velocity(name, tmp_path, figure):
    def contrast(product):
        """Of the ground that `placed` shows, oversampled so that it does not matter where the pixels fall."""
        first, own = placed.geometry, product.geometry
        ahead = [one.geometry.start_time - instant(one.report["raw"]["start_time"])[1] for one in (placed, product)]
        shift = np.rint(
            [(ahead[0] - ahead[1]) * own.sensor.prf_hz, (first.near_range - own.near_range) / own.sensor.range_step]
        )
        line, sample = shift.astype(int) + 200 + 60
        window = np.pad(product.read_slc(), 200)[line:, sample:][: first.lines - 120, : first.samples - 120]
        for axis, carrier in enumerate(own.spectral_centre(own.lines / 2, own.samples / 2)):
            turn = np.exp(-2j * np.pi * carrier * np.arange(window.shape[axis]))
            window = resample(window * (turn if axis else turn[:, None]), 2 * window.shape[axis], axis=axis)
        return np.std(np.abs(window) ** 2) / np.mean(np.abs(window) ** 2)

    placed = process(config(name), tmp_path / "placed", until=SLC)
    unknown = ("orbit.path", "input.start_time", "sensor.antenna_length_m", "sensor.look_angle_deg", "sensor.look_side")
    keys = dict.fromkeys(unknown) | {"orbit.effective_velocity_m_per_s": 7062}  # the textbook's
    bare = process(config(name), tmp_path / "bare", keys)
    assert bare.report["doppler"]["ambiguity"] == -6 and bare.report["warnings"] == []
    figure("Vancouver, no orbit: contrast, share of that with one", contrast(bare) / contrast(placed), least=0.95)
    for error in (-30, 30):
        keys |= {"orbit.effective_velocity_m_per_s": 7062 + error, "azimuth_compression.autofocus": True}
        found = process(config(name), tmp_path / "found", keys).report["sqrt_omega_m_per_s"]
        figure("Vancouver, no orbit: autofocus from 30 m/s, error", abs(found - placed.report["sqrt_omega_m_per_s"]), 5)


def test_the_map_has_land_and_water_where_vancouver_has(tmp_path):
    product = process(config("stanley-park"), tmp_path / "out", {"geocoding.scale": "power"})
    with rasterio.open(product.map_path) as raster:
        assert raster.crs.to_epsg() == 32610
        x, y = pyproj.Transformer.from_crs(4326, raster.crs, always_xy=True).transform(-123.117018, 49.300917)
        power = raster.read(1)

        def level(east, north):
            row, column = raster.index(x + east, y + north)
            return np.median(power[row - 5 : row + 6, column - 5 : column + 6])

        # Brockton Point is the east tip of Stanley Park: trees to its west, the harbour on the other sides.
        assert all(level(-100, -100) > 3 * level(*water) for water in ((130, -100), (-100, 130), (-100, -400)))


@pytest.mark.parametrize("name", BLOCKS)
def test_two_cuts_of_a_block_are_coherent_on_the_complex_map(name, tmp_path, figure):
    """Each finds its own centroid and attitude."""
    lines, samples = opened(config(name)).shape
    cuts = [([0, lines - 150], [0, samples - 101]), ([137, lines], [75, samples])]
    products = [
        process(
            config(name),
            tmp_path / str(index),
            {"geocoding.complex": True, "input.lines": cut[0], "input.samples": cut[1]},
        )
        for index, cut in enumerate(cuts)
    ]
    (a, b), _, _ = on_common_grid(*(product.path / "gslc.tif" for product in products))
    assert np.count_nonzero(a * b) > 100_000
    figure("Vancouver, two cuts: coherence", abs(coherence(a, b)), least=0.97)
    figure("Vancouver, two cuts: mean phase, degrees", abs(np.angle(coherence(a, b), deg=True)), 1)


@pytest.mark.parametrize("name", BLOCKS)
def test_a_cut_with_a_wrong_time_and_range_is_aligned_to_another(name, tmp_path, figure):
    lines, samples = opened(config(name)).shape
    keys = {"geocoding.complex": True, "input.lines": [0, lines - 150], "input.samples": [0, samples - 101]}
    first = process(config(name), tmp_path / "first", keys)
    keys |= {"input.lines": [137, lines], "input.samples": [75, samples], "geocoding.reference": first.path}
    late = process(config(name), tmp_path / "late", keys | {"input.time_offset_s": 0.0043, "input.range_offset_m": -27})
    (a, b), _, _ = on_common_grid(first.path / "gslc.tif", late.path / "gslc.tif")
    figure("Vancouver, a wrong cut aligned to another: coherence", abs(coherence(a, b)), least=0.98)


SHORELINE = {"geocoding.reference": DATA / "vancouver-ground/shoreline-2002.geojson"}


def stanley_park(tmp_path, keys):
    """Decibels over a fixed square of UTM, whose pixels are 6.25 m."""
    product = process(config("stanley-park"), tmp_path / "out", keys | {"geocoding.scale": "db"})
    with rasterio.open(product.map_path) as raster:
        row, column = raster.index(488_503, 5_462_003)
        values = raster.read(1)[row:, column:][:480, :480]
    return product, np.nan_to_num(values - np.nanmean(values))


def metres_apart(one, other):
    peak = np.unravel_index(np.argmax(correlate(one, other, "same")), one.shape)
    return 6.25 * np.hypot(*(np.array(peak) - 240))


@pytest.mark.slow
def test_the_citys_shoreline_brings_every_start_to_one_place(tmp_path, figure):
    _, fitted = stanley_park(tmp_path, {})
    maps = []
    for seconds, metres in ((0.2, 400), (0.2, -400), (-0.2, 400), (-0.2, -400)):
        offsets = {"input.time_offset_s": seconds, "input.range_offset_m": metres}
        product, values = stanley_park(tmp_path, SHORELINE | offsets)
        assert product.report["registration"]["applied"]
        maps.append(values)
        figure("Vancouver, registered: from the fitted orbit's place, m", metres_apart(values, fitted), 80)
    figure("Vancouver, registered: between runs, m", max(metres_apart(a, b) for a in maps for b in maps), 15)


def test_one_straight_beach_is_not_enough(tmp_path):
    assert warned(process(config("english-bay"), tmp_path / "out", SHORELINE), "not_registered")


@pytest.mark.parametrize("start", [40, -40])
def test_autofocus(start, tmp_path, figure):
    keys = {"azimuth_compression.autofocus": True, "azimuth_compression.velocity_offset_m_per_s": start}
    product = process(config("english-bay"), tmp_path / "out", keys, until=SLC)
    figure("Vancouver, english-bay: √Ω by autofocus, m/s", product.report["sqrt_omega_m_per_s"], 7069, 7061)


def test_wrong_chirp_sign_is_named(tmp_path):
    product = process(
        config("english-bay"), tmp_path / "out", {"sensor.chirp_rate_hz_per_s": 0.72135e12}, until="doppler"
    )
    assert warned(product, "signs_contradicted", "sensor.chirp_rate_hz_per_s: -7.2135e+11")


MOUNTAINS = {
    "geocoding.dem": DATA / "vancouver-relief/N49W124.hgt",
    "geocoding.dem_datum": DATA / "vancouver-ground/egm96_15.gtx",
    "doppler.centroid_hz": -7012,
}


def test_squamish_registers_to_its_mountains(tmp_path, figure):
    places, fits_m, dem_m = [], [], []
    for seconds, metres in ((0, 0), (2.5, 400), (-1.0, -900), (0.3, 100), (-0.5, -300)):
        offsets = {"input.time_offset_s": seconds, "input.range_offset_m": metres}
        product = process(config("squamish"), tmp_path / "out", MOUNTAINS | offsets)
        found = product.report["registration"]
        assert found["applied"] and product.report["warnings"] == []
        fits_m.append(found["map_error_m"])
        dem_m.append(product.report["location"]["height_m"])
        seen = product.to_pixel(-123.17, 49.69, 0.0)
        raw = product.report["raw"]
        line_s = product.image.uncorrected.geometry.time(seen.line) - instant(raw["start_time"])[1]
        slant_m = product.image.uncorrected.geometry.slant_range(seen.sample) - raw["near_range_m"]
        places.append([6600 * line_s, slant_m / np.sin(np.radians(product.report["scene"]["incidence_deg"][0]))])
        figure("Squamish, registered: stated error, m", product.report["location"]["expected_error_m"], 40, 10)
    scatter_m = np.hypot(*np.std(places, axis=0, ddof=1))
    figure("Squamish, registered: scatter over the fits' errors", scatter_m / np.sqrt(np.mean(np.square(fits_m))), 1.3)
    figure("Squamish, registered: the DEM's greatest stated error over its least", max(dem_m) / min(dem_m), 1.25)
