"""Brightness and phase that do not depend on how the work was cut up."""

import numpy as np
import pyproj
import pytest
import rasterio

from sarproc.geometry import to_ecef
from tests.support import SLC, assessed, common_pixels, difference_db, make, process, read_map

GIVEN = {"attitude": {"source": "given", "path": "attitude.csv"}}
POWER = {"geocoding.scale": "power"}
PLACE = {"orbit": {"over": [30.0, 25.0], "direction": "descending"}, "attitude": {"roll_deg": 0.3, "pitch_deg": 0.5}}


pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def uniform(tmp_path_factory):
    scene = PLACE | {"lines": 7000, "ground": {"reflectivity": "uniform", "amplitude": 4}, "noise": 0, "config": GIVEN}
    return make(tmp_path_factory.mktemp("uniform") / "raw", scene)


@pytest.fixture(scope="module")
def uniform_slc(uniform):
    return process(uniform, uniform.parents[1] / "slc", until=SLC)


@pytest.fixture(scope="module")
def grid_of_targets(tmp_path_factory):
    """Equal targets near the boresight, at many positions within a pixel."""
    random = np.random.default_rng(1)
    places = [
        (2500 + 230 * i + random.random() * 9, 2700 + 130 * j + random.random() * 9) for i in range(4) for j in range(4)
    ]
    targets = [{"line": line, "sample": sample, "amplitude": 1} for line, sample in places]
    scene = PLACE | {"attitude": {"pitch_deg": 0.5}, "lines": 6000, "targets": targets, "config": GIVEN}
    return make(tmp_path_factory.mktemp("targets") / "raw", scene)


def level_db(product):
    return 10 * np.log10(np.nanmean(read_map(product), dtype=float))


def test_level_is_kept(uniform, uniform_slc, tmp_path, figure):
    gamma = POWER | {"geocoding.radiometry": "gamma0"}
    reference = level_db(process(uniform, tmp_path / "out", gamma | {"input.path": uniform_slc.path / "slc.h5"}))
    for keys in (
        {"processing.block_lines": 1500},
        {"range_compression.window": "none", "azimuth_compression.window": "none"},
        {"range_compression.window": "kaiser", "azimuth_compression.window": "kaiser"},
        {"azimuth_compression.bandwidth_hz": 700, "azimuth_compression.compensate_pattern": False},
        {"multilook.looks": 2, "input.path": uniform_slc.path / "slc.h5"},
        {"multilook.looks": 12, "input.path": uniform_slc.path / "slc.h5"},
    ):
        figure(
            "Uniform terrain: change of level, dB",
            abs(level_db(process(uniform, tmp_path / "out", gamma | keys)) - reference),
            0.02,
        )


def profile_db(product, bins=20):
    """The map's mean power against slant range, and the incidence angle of each bin."""
    with rasterio.open(product.map_path) as raster:
        values = raster.read(1)[::5, ::5]
        rows, columns = np.nonzero(np.isfinite(values))
        x, y = raster.transform * (5 * columns + 0.5, 5 * rows + 0.5)
        lon, lat = np.radians(pyproj.Transformer.from_crs(raster.crs, 4326, always_xy=True).transform(x, y))
    points = to_ecef(lon, lat)
    line, sample = product.geometry.pixel(points)
    sight = product.beam.orbit.state(product.geometry.time(line))[0] - points
    cosine = np.sum(sight * (to_ecef(lon, lat, 1.0) - points), 1) / np.linalg.norm(sight, axis=1)
    which = (sample / product.shape[1] * bins).astype(int)
    power, angle = (np.bincount(which, v) / np.bincount(which) for v in (values[rows, columns], np.arccos(cosine)))
    return 10 * np.log10(power), angle


def test_backscatter_across_the_swath(uniform, uniform_slc, tmp_path, figure):
    slc, profiles = uniform_slc.path / "slc.h5", {}
    for name in ("none", "flatten", "beta0", "sigma0", "gamma0"):
        product = process(uniform, tmp_path / "out", POWER | {"input.path": slc, "geocoding.radiometry": name})
        profiles[name], incidence = profile_db(product)
    figure("Uniform terrain: γ⁰ across the swath, dB peak to peak", np.ptp(profiles["gamma0"]), 0.21)
    assert np.ptp(profiles["none"]) > 5 and np.ptp(profiles["flatten"]) < 0.3
    np.testing.assert_allclose(profiles["sigma0"] - profiles["gamma0"], 10 * np.log10(np.cos(incidence)), atol=0.02)
    np.testing.assert_allclose(profiles["sigma0"] - profiles["beta0"], 10 * np.log10(np.sin(incidence)), atol=0.02)
    # The documented gain: raw power at the boresight, over the share of the PRF that the beam's peak would fill.
    raw_power, beam_hz = 2 * 4**2, 2 / 3 * 2 * 7630 / 10.74
    assert profiles["none"].max() == pytest.approx(10 * np.log10(raw_power * 1646.75 / beam_hz), abs=0.35)


def test_ceos_offset_test(uniform, uniform_slc, tmp_path, figure):
    whole = uniform_slc
    later = process(uniform, tmp_path / "b", {"input.lines": [100, 7000], "input.samples": [100, 6840]}, until=SLC)
    x, y = common_pixels(whole, later)
    phase = np.degrees(np.angle(x * y.conj()))
    assert len(phase) > 0.9 * np.count_nonzero(whole.read_slc())
    figure("Offset test: mean phase, degrees", abs(phase.mean()), 0.004)
    figure("Offset test: standard deviation, degrees", phase.std(), 1.2)


def test_seams_do_not_show(uniform, uniform_slc, tmp_path, figure):
    whole = uniform_slc
    pieces = process(uniform, tmp_path / "b", {"processing.block_lines": 1111}, until=SLC)
    np.testing.assert_array_equal(whole.geometry.valid, pieces.geometry.valid)
    figure("Blocks of 1111 lines against one: difference, dB", difference_db(*common_pixels(whole, pieces)), -48)


def test_summed_power_does_not_depend_on_position(grid_of_targets, tmp_path, figure):
    keys = POWER | {"geocoding.radiometry": "sigma0"}
    for more in ({}, {"range_compression.window": "none", "azimuth_compression.window": "none"}):
        targets = assessed(process(grid_of_targets, tmp_path / "out", keys | more), grid_of_targets).targets
        figure("Summed power of equal targets, dB peak to peak", np.ptp([t["map_power_db"] for t in targets]), 0.17)


def test_doppler_sub_bands_register(grid_of_targets, tmp_path, figure):
    centre = process(grid_of_targets, tmp_path / "out", until="doppler").report["doppler"]["mid_centroid_hz"]
    places = []
    for offset in (-440, 0, 440):
        keys = {"doppler.centroid_hz": centre + offset, "azimuth_compression.bandwidth_hz": 290}
        product = process(grid_of_targets, tmp_path / "out", keys, until=SLC)
        image = product.geometry
        origin = image.start_time * image.sensor.prf_hz, image.near_range / image.sensor.range_step
        places.append([np.add(origin, (t["line"], t["sample"])) for t in assessed(product, grid_of_targets).targets])
    figure("Doppler sub-bands: misregistration, pixels", np.ptp(places, axis=0).max(), 0.035)
