"""A textbook's array, which comes with an effective velocity and no orbit."""

import json

import h5py
import numpy as np
import pytest
from scipy.signal import resample

import sarproc
from tests.support import UNWEIGHTED, cli, noted, process, refused

C = 299_792_458.0
RADAR = {
    "carrier_hz": 5.3e9,
    "sampling_rate_hz": 2e7,
    "prf_hz": 1500,
    "chirp_rate_hz_per_s": 8e11,
    "pulse_length_s": 2e-5,
}
VELOCITY, NEAR_M, CENTROID_HZ, BAND_HZ = 7100.0, 850_000.0, -400.0, 1000.0
LINE, SAMPLE = 800, 200


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """One target on a hyperbola, with nothing of sarproc's in it."""
    folder = tmp_path_factory.mktemp("textbook")
    time = (np.arange(2048)[:, None] - LINE) / RADAR["prf_hz"] + NEAR_M / C  # a pulse arrives after its line's time
    distance = np.hypot(NEAR_M + SAMPLE * C / 2 / RADAR["sampling_rate_hz"], VELOCITY * time)
    doppler = -2 * RADAR["carrier_hz"] / C * VELOCITY**2 * time / distance
    delay = np.arange(800) / RADAR["sampling_rate_hz"] - 2 * (distance - NEAR_M) / C - RADAR["pulse_length_s"] / 2
    phase = np.pi * RADAR["chirp_rate_hz_per_s"] * delay**2 - 4 * np.pi * RADAR["carrier_hz"] * distance / C
    is_lit = (np.abs(delay) < RADAR["pulse_length_s"] / 2) & (np.abs(doppler - CENTROID_HZ) < 0.55 * BAND_HZ)
    noise = np.random.default_rng(0).normal(0, 0.1, (2048, 1600)).view(complex)
    np.save(folder / "echoes.npy", (is_lit * np.exp(1j * phase) + noise).astype(np.complex64))
    keys = {
        "input": {"path": "echoes.npy", "near_range_m": NEAR_M},
        "sensor": RADAR,
        "orbit": {"effective_velocity_m_per_s": VELOCITY},
        "doppler": {"centroid_hz": CENTROID_HZ},
    }
    (folder / "config.yaml").write_text(json.dumps(keys))
    return folder / "config.yaml"


@pytest.fixture(scope="module")
def product(config):
    band = {"azimuth_compression.bandwidth_hz": BAND_HZ, "azimuth_compression.compensate_pattern": False}
    return process(config, config.with_name("product"), UNWEIGHTED | band)


def test_the_target_lies_where_it_should_and_is_as_sharp_as_theory(product):
    image, geometry = product.read_slc(), product.geometry
    line, sample = np.unravel_index(np.abs(image).argmax(), image.shape)
    assert geometry.time(line) * RADAR["prf_hz"] == pytest.approx(LINE, abs=0.01)
    assert geometry.slant_range(sample) == pytest.approx(NEAR_M + SAMPLE * geometry.sensor.range_step, abs=0.1)
    cut = image[line - 32 : line + 32, sample] * np.exp(-2j * np.pi * CENTROID_HZ / RADAR["prf_hz"] * np.arange(64))
    power = np.abs(resample(cut, 6400)) ** 2
    assert np.sum(power > power.max() / 2) / 100 == pytest.approx(0.886 * RADAR["prf_hz"] / BAND_HZ, rel=0.02)
    assert product.report["sqrt_omega_m_per_s"] == pytest.approx(VELOCITY, abs=0.01)


def test_it_claims_no_place_and_no_date(product):
    assert set(product.report["files"]) == {"config.yaml", "quicklook.png", "report.html", "report.json", "slc.h5"}
    assert product.report.keys().isdisjoint({"scene", "location", "attitude", "map"})
    assert noted(product, "no_place", "sensor.antenna_length_m")
    with h5py.File(product.path / "slc.h5") as file:
        assert "geolocation" not in file
    for text in (cli("info", product.path).stdout, (product.path / "report.html").read_text()):
        assert "there is no orbit" in text and "2000-01-01" not in text and "centred on" not in text


def test_no_route_gives_it_one(product, config, small, tmp_path):
    (tmp_path / "targets.csv").write_text("lon,lat\n0,-4")
    (tmp_path / "again.yaml").write_text(f"input: {{path: {product.path}/slc.h5}}")
    for words in (
        ("locate", product.path, "--pixel", 5, 5),
        ("locate", product.path, "--lonlat", 0, -4),
        ("assess", product.path, "--targets", tmp_path / "targets.csv"),
        ("export", product.path, "--format", "gmtsar", "--output", tmp_path / "out"),
        ("run", tmp_path / "again.yaml", "--output", tmp_path / "out"),
    ):
        assert "no place on the Earth" in cli(*words, status=1).stderr
    assert "no place to align to" in refused(small, tmp_path / "out", {"geocoding.reference": product.path})
    assert "needs orbit.path" in refused(config, tmp_path / "out", until="geocoding")
    assert "leave out geocoding.dem" in refused(config, tmp_path / "out", {"geocoding.dem": "dem.tif"})
    assert "each pass's orbit" in cli("stack", config, "a", "b", "--output", tmp_path / "out", status=2).stderr


def test_its_saved_config_gives_the_same_pixels(product, tmp_path):
    np.testing.assert_array_equal(
        sarproc.run(product.path / "config.yaml", tmp_path / "out").read_slc(), product.read_slc()
    )


@pytest.mark.slow
def test_a_batch_finds_it_up_to_date(config, tmp_path):
    words = ("batch", config, config.with_name("echoes.npy"), "--output", tmp_path, "--json")
    assert [json.loads(cli(*words).stdout)["jobs"][0]["status"] for _ in range(2)] == ["done", "skipped"]
