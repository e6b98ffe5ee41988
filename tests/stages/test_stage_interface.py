"""The stages as a public interface."""

import dataclasses
import os
import re
import shutil

import h5py
import numpy as np
import pytest
import xarray

import sarproc
from sarproc import ConfigError, DataError, geometry
from sarproc.config.models import MultilookConfig, RangeCompressionConfig
from sarproc.stages import attitude, azimuth_compression, doppler, geocoding, multilook, range_compression
from sarproc.stages.attitude import pitch_yaw
from sarproc.stages.doppler.centroid_model import CentroidModel
from tests.support import ROOT, SMALL, difference_db, make, process, read_map, truth, warned

LIGHT_SPEED = 299_792_458
PULSE = {"carrier_hz": 9.6e9, "sampling_rate_hz": 60e6, "prf_hz": 3000, "chirp_rate_hz_per_s": -5e12}
PULSE["pulse_length_s"] = 10e-6


def chirps(first_sample, lines=128, samples=1500):
    """Echoes of one target, whose leading edge is at this sample."""
    time = (np.arange(samples) - first_sample) / PULSE["sampling_rate_hz"] - PULSE["pulse_length_s"] / 2
    line = np.exp(1j * np.pi * PULSE["chirp_rate_hz_per_s"] * time**2) * (np.abs(time) <= PULSE["pulse_length_s"] / 2)
    return line * np.exp(0.3j * np.arange(lines))[:, None]


@pytest.fixture(scope="module")
def signal(small):
    return range_compression.run(sarproc.open_raw(small))


@pytest.fixture(scope="module")
def centroid(signal):
    return doppler.run(signal, signal.echoes.nominal_beam, trial_focus=sarproc.trial_focus(signal))


@pytest.fixture(scope="module")
def pointing(signal, centroid):
    return attitude.run(centroid, signal.echoes.nominal_beam)


@pytest.fixture(scope="module")
def image(signal, pointing):
    return azimuth_compression.run(signal, pointing)


def test_the_manuals_six_stages_give_the_pipelines_product(small, small_product, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(small.parent, "scene", copy_function=os.symlink)
    names = {}
    page = (ROOT / "docs/stages.md").read_text().partition("## Running the stages")[2]
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    np.testing.assert_array_equal(names["image"].read(), small_product.read_slc())
    np.testing.assert_array_equal(names["mapped"].read(), read_map(small_product))
    assert names["pointing"].report.doppler.plain() == small_product.report["doppler"]
    assert names["mapped"].report.map.plain() == small_product.report["map"]
    assert np.abs(names["compressed"]).argmax(1).tolist() == [400] * 128


def test_an_array_is_compressed_with_no_orbit():
    echoes = sarproc.Echoes.from_array(chirps(400.25), PULSE, near_range_m=1000)
    signal = range_compression.run(echoes, RangeCompressionConfig(window="none"))
    lines = np.asarray(signal)
    assert lines.shape == (128, 901) and lines.dtype == np.complex64
    assert signal.warnings == () and not signal.repairs
    assert signal.slant_range[400] == pytest.approx(1000 + 400 * LIGHT_SPEED / 120e6)
    sinc = np.sinc((np.arange(380, 420) - 400.25) * 50 / 60)
    np.testing.assert_allclose(lines[0, 380:420] / np.abs(lines[0, 400]), sinc / sinc[20], atol=0.02)
    np.testing.assert_allclose(np.angle(lines[1:, 400] / lines[:-1, 400]), 0.3, atol=1e-4)
    with pytest.raises(ConfigError, match="orbit"):
        doppler.run(signal, echoes.nominal_beam)


@pytest.mark.parametrize(
    ("array", "sensor", "error", "cause"),
    [
        (chirps(0).real, PULSE, DataError, "complex array"),
        (chirps(0)[:, :500], PULSE, DataError, "shorter than the pulse"),
        (chirps(0) * np.nan, PULSE, DataError, "not finite"),
        (chirps(0), {"prf_hz": 3000}, ConfigError, "needs carrier_hz"),
    ],
)
def test_arrays_that_are_refused(array, sensor, error, cause):
    with pytest.raises(error, match=cause):
        sarproc.Echoes.from_array(array, sensor)


def test_rounding_does_not_choose_the_first_sample(signal):
    """A band about zero Doppler lights the window's very first range, which must be kept on every machine."""
    for hz in range(-500, 500, 25):
        centroid = sarproc.Centroid.from_function(signal, lambda time, slant_range, hz=hz: hz)
        image = azimuth_compression.run(signal, attitude.run(centroid, signal.echoes.nominal_beam))
        assert image.slant_range[0] == pytest.approx(signal.slant_range[0], abs=1e-3), hz


def test_an_array_with_an_orbit_focuses_like_its_file(signal, image, small_product):
    raw = small_product.report["raw"]
    echoes = sarproc.Echoes.from_array(
        signal.echoes.read(),
        signal.echoes.sensor,
        near_range_m=raw["near_range_m"],
        start_time=raw["start_time"],
        orbit=small_product.beam.orbit,
    )
    own = range_compression.run(echoes)
    found = doppler.run(own, echoes.nominal_beam, trial_focus=sarproc.trial_focus(own))
    focused = azimuth_compression.run(own, attitude.run(found, echoes.nominal_beam))
    assert difference_db(image.read(), focused.read()) < -60


def test_signal_memory_has_each_target_at_its_range_when_it_is_lit(signal, small):
    for target, place in zip(SMALL["targets"], truth(small)["targets"], strict=True):
        power = np.mean(np.abs(signal.read(slice(target["line"] - 100, target["line"] + 100))) ** 2, 0)
        near = slice(target["sample"] - 50, target["sample"] + 50)
        assert signal.slant_range[near][power[near].argmax()] == pytest.approx(place["slant_range_m"], abs=4)


def test_the_doppler_stage_finds_the_beams_centroid(signal, centroid, small):
    expected = truth(small)["doppler"]
    found = centroid.at(np.array(signal.echoes.mid_time), np.array(expected["slant_range_m"]))
    np.testing.assert_allclose(found, expected["centroid_hz"], atol=15)


def test_the_attitude_stage_finds_the_angles_behind_a_centroid(signal):
    nominal = signal.echoes.nominal_beam
    true = dataclasses.replace(nominal.beam, attitude=geometry.Attitude.constant(0, np.radians(0.3), np.radians(-0.2)))
    own = sarproc.Centroid.from_function(signal, lambda t, r: true.centroid(t, r, signal.echoes.sensor.wavelength, 0))
    found = attitude.run(own, nominal)
    assert (found.report.attitude.pitch_deg, found.report.attitude.yaw_deg) == pytest.approx((0.3, -0.2), abs=1e-3)
    assert found.warnings == ()
    bent = sarproc.Centroid.from_function(signal, lambda t, r: ((r - signal.echoes.mid_range) / 100) ** 2)
    assert warned(attitude.run(bent, nominal), "centroid_contradicted")


def test_the_focus_puts_each_target_at_its_zero_doppler_place(image, small):
    for target in truth(small)["targets"]:
        seconds = 3600 * 9 + 60 * 47 + float(target["zero_doppler_time"][17:-1])
        line = np.abs(image.azimuth_time - seconds).argmin()
        sample = np.abs(image.slant_range - target["slant_range_m"]).argmin()
        chip = np.abs(image.read(slice(line - 8, line + 9), slice(sample - 8, sample + 9)))
        assert np.unravel_index(chip.argmax(), chip.shape) == (8, 8)


def test_looks_keep_the_mean_power_and_lessen_the_speckle(image):
    power = np.abs(image.read(slice(100, 300))) ** 2
    looks = multilook.run(image, MultilookConfig(looks=8))
    smooth = looks.read(slice(round(100 / looks.line_step), round(300 / looks.line_step)))
    assert np.nanmean(smooth) == pytest.approx(power[power > 0].mean(), rel=0.02)
    assert np.nanmean(smooth) ** 2 / np.nanvar(smooth) == pytest.approx(8, rel=0.15)


def test_any_window_is_that_of_the_whole(signal, image):
    looks = multilook.run(image)
    for result in (signal.echoes, signal, image, looks, geocoding.run(looks)):
        whole = result.read()
        for window in (np.s_[101:140, 33:290], np.s_[-7:, ::3], np.s_[90:20:-5, :9], np.s_[5:5, :]):
            np.testing.assert_array_equal(result.read(*window), whole[window])


def test_a_function_stands_between_any_two_stages(signal, pointing, image):
    def doubled(block, lines):
        return 2 * block

    from_echoes = range_compression.run(signal.echoes.filtered(doubled))
    assert difference_db(2 * image.read(), azimuth_compression.run(from_echoes, pointing).read()) < -120
    # The ranges beyond the swath are not doubled, and the step at its edges rings.
    from_signal = azimuth_compression.run(signal.filtered(doubled), pointing)
    assert difference_db(2 * image.read()[:, 100:-100], from_signal.read()[:, 100:-100]) < -55
    plain = geocoding.run(multilook.run(image)).read()
    np.testing.assert_allclose(geocoding.run(multilook.run(image.filtered(doubled))).read(), 2 * plain, rtol=1e-5)
    np.testing.assert_allclose(geocoding.run(multilook.run(image).filtered(doubled)).read() ** 2, 2 * plain**2, 1e-5)


def test_a_filter_gets_its_margin(signal):
    delayed = signal.filtered(lambda block, lines: np.roll(block, 3, 0), margin_lines=3)
    np.testing.assert_array_equal(delayed.read(slice(500, 520)), signal.read(slice(497, 517)))
    with pytest.raises(ValueError, match="keep its block's shape"):
        signal.filtered(lambda block, lines: block[:, 1:]).read()


def test_results_are_frozen(signal, centroid, pointing, image):
    looks = multilook.run(image)
    for result in (signal.echoes, signal, centroid, pointing, image, looks, geocoding.run(looks)):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(result, dataclasses.fields(result)[0].name, None)
        with pytest.raises(TypeError):
            result.resolved["input.path"] = None
    for array in (signal.echoes.present, centroid.cells.hz, image.geometry.valid):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_signal_h5_needs_no_orbit(tmp_path):
    config = make(tmp_path / "raw", {"lines": 200, "targets": [{"line": 100, "sample": 3000}]})
    product = process(config, tmp_path / "out", {"orbit.path": None}, until="range_compression")
    expected = range_compression.run(sarproc.open_raw(config))
    with h5py.File(product.path / "signal.h5") as file:
        np.testing.assert_array_equal(file["signal"], expected.read())
        assert np.abs(file["signal"][100]).argmax() == 3000
    with xarray.open_dataset(product.path / "signal.h5", engine="h5netcdf") as opened:
        assert opened.signal.dims == ("line_time", "slant_range")
        assert opened.slant_range[0] == pytest.approx(truth(config)["near_range_m"], abs=0.01)
        late = opened.line_time.values[0] - np.datetime64(truth(config)["start_time"][:-1])
        assert abs(late) < np.timedelta64(20, "us")


def test_a_centroid_that_does_not_settle_says_so(small, small_product, tmp_path, monkeypatch):
    assert small_product.report["doppler"]["converged"]
    fitted_to = CentroidModel.fitted_to
    monkeypatch.setattr(CentroidModel, "fitted_to", lambda trend, cells: (fitted_to(trend, cells)[0], 1e3))
    product = process(small, tmp_path / "out", until="attitude")
    assert not product.report["doppler"]["converged"] and warned(product, "centroid_unsure", "centroid had not settled")


def test_an_attitude_that_does_not_settle_says_so(small, small_product, tmp_path, monkeypatch):
    assert small_product.report["attitude"]["converged"]
    monkeypatch.setattr(pitch_yaw, "_SETTLED_HZ", 0)
    product = process(small, tmp_path / "out", until="attitude")
    assert not product.report["attitude"]["converged"] and warned(product, "attitude_unsettled")
