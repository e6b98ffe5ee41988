"""The default map shows the ground, on one scale for each mission."""

import h5py
import numpy as np
import pytest

import sarproc
from sarproc.datatypes.sensor import measured_pattern
from tests.regression.test_radiometry import POWER, level_db, profile_db
from tests.support import DATA, SLC, SMALL, codes, make, needs_data, noted, on_common_grid, process, raster, warned

pytestmark = pytest.mark.slow

UNIFORM = {"orbit": {"over": [9.0, 48.0]}, "ground": {"reflectivity": "uniform", "amplitude": 4}, "noise": 0.2}
ERS = UNIFORM | {"format": "ers", "lines": 1800, "samples": 1300}
SEASAT = UNIFORM | {"lines": 6200, "ground": {"reflectivity": "uniform", "amplitude": 3}, "noise": 0.1}
OFFSETTING = [[0, 3], [3300, -4], [6840, 5]]  # A sensitivity time control that is a little mistimed.


@needs_data
@pytest.mark.parametrize("name", ["ERS-1", "ERS-2", "PALSAR-34.3", "PALSAR-21.5"])
def test_the_patterns_are_the_agencies(name, figure):
    def palsar(beam):
        with h5py.File(DATA / f"antennas/ALOS1_PALSAR_ANTPAT_BEAM{beam}.h5") as file:
            cut = file["RX01H/elevation"]
            return np.degrees(cut["angle"]), 40 * np.log10(np.abs(cut["copol_pattern"]))

    if name.startswith("ERS"):
        table = np.loadtxt(DATA / "antennas/ers-elevation.csv", delimiter=",", skiprows=1).T
        degrees, decibels = table[0] + 20.355 - 20.3, table[int(name[-1])]
    else:
        degrees, decibels = palsar(name[-4:].replace(".", ""))
        decibels -= palsar(343)[1].max()
    errors = np.interp(degrees, *measured_pattern(name)) - decibels
    figure("Elevation patterns against the agencies' tables, dB", np.abs(errors[decibels > -12.5]).max(), 0.1)


@pytest.mark.parametrize(("mission", "lines"), [("ers", 2000), ("palsar-fbd", 8400), ("palsar-plr", 6400)])
def test_uniform_ground_is_level_across_a_full_swath(mission, lines, tmp_path, figure):
    config = make(tmp_path / "raw", UNIFORM, format=mission, lines=lines, attitude={"roll_deg": 0.15})
    product = process(config, tmp_path / "out", POWER)
    assert product.report["map"]["radiometry"] == "gamma0" and "levelled" not in product.report["map"]
    figure("Default map of uniform ground, dB across the swath", np.ptp(profile_db(product)[0]), 0.3)
    roll_deg, sigma_deg = product.findings.attitude.angle("roll")
    assert abs(roll_deg - 0.15) < 3 * sigma_deg


@pytest.mark.parametrize("gains", [[], OFFSETTING], ids=["plain", "offset"])
def test_seasat_is_level_with_or_without_its_receivers_curve(gains, tmp_path, figure):
    product = process(make(tmp_path / "raw", SEASAT, defects={"range_gains": gains}), tmp_path / "out", POWER)
    assert product.report["map"]["levelled"]
    figure("Default map of uniform ground, dB across the swath", np.ptp(profile_db(product)[0]), 0.3)


@pytest.mark.parametrize("slant", [0.0, 0.7], ids=["along track", "across"])
def test_a_coast_is_not_taken_for_the_pattern(slant, tmp_path, figure):
    def gamma(east, north):
        return np.where(east + (0.9 - slant) * north > 20, 1, 0.1)

    cover = raster(tmp_path / "cover.tif", gamma, step=2e-3)
    ground = {"reflectivity": str(cover), "amplitude": 3}
    config = make(tmp_path / "raw", SEASAT, ground=ground, defects={"range_gains": OFFSETTING})
    product = process(config, tmp_path / "out", POWER)
    line, sample = np.meshgrid(np.linspace(0.3, 0.7, 9), np.linspace(0.03, 0.97, 200), indexing="ij")
    at = product.to_ground(line * product.shape[0], sample * product.shape[1])
    true = gamma((at.longitude_deg - 9) / 2e-3, (at.latitude_deg - 48) / 2e-3)
    noise = (1 / 12 + 0.1**2) / (3**2 * 10**-0.4)  # Of the converter and the receiver, at the coast's gain.
    by_range = profile_db(product, 200)[0][:200] - 10 * np.log10(true.mean(0) + noise)
    is_far_from_coast = np.convolve(np.abs(np.diff(true, append=true[:, -1:])).any(0), np.ones(41), "same") == 0
    levels = by_range.reshape(20, 10).mean(1)[is_far_from_coast.reshape(20, 10).all(1)]
    assert true[:, 0].max() < 1 and true[:, -1].min() == 1 and len(levels) > 10
    figure("Seasat's coast of 10 dB: error of the levels, dB", np.ptp(levels), 0.6)


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    folder = tmp_path_factory.mktemp("usual")
    return process(make(folder / "raw", ERS), folder / "out", POWER)


def test_the_recorded_gain_does_not_show(usual, tmp_path, figure):
    product = process(make(tmp_path / "raw", ERS, defects={"gain_steps": [[0, -6]]}), tmp_path / "out", POWER)
    figure("One scale: between two gains, dB", abs(level_db(product) - level_db(usual)), 0.2)


@pytest.mark.parametrize("steps", [[], [[900, -5]]], ids=["steady", "with a step of gain"])
def test_clipping_is_made_good(steps, usual, tmp_path, figure):
    config = make(
        tmp_path / "raw", ERS, ground={"reflectivity": "uniform", "amplitude": 12}, defects={"gain_steps": steps}
    )
    product = process(config, tmp_path / "out", POWER)
    assert product.report["raw"]["clipped_share"] == pytest.approx(0.12 if steps else 0.21, abs=0.02)
    assert noted(product, "clipped") and codes(product) == [] and usual.report["raw"]["clipped_share"] < 0.001
    figure("One scale: a fifth of the samples clipped, dB", abs(level_db(product) - level_db(usual) - 9.54), 0.5)


def test_clipping_that_cannot_be_made_good_is_warned_of(tmp_path):
    config = make(tmp_path / "raw", ERS, lines=300, ground={"reflectivity": "uniform", "amplitude": 40})
    assert warned(sarproc.open_raw(config), "clipping_severe", "rows 0 to")


def test_the_mode_does_not_show(tmp_path, figure):
    """The simulator gives each the same power in a raw sample, where a real radar's goes with its pulse's length."""
    levels = []
    for mode, samples, pulse_us in (("fbs", 2200, 27), ("fbd", 1100, 27), ("fbd", 1100, 16)):
        sensor = {
            "pulse_length_s": pulse_us * 1e-6,
            "chirp_rate_hz_per_s": -(14e12 if mode == "fbd" else 28e12) / pulse_us,
        }
        scene = UNIFORM | {"format": f"palsar-{mode}", "lines": 8000, "samples": samples, "sensor": sensor}
        product = process(make(tmp_path / f"{mode}{pulse_us}", scene), tmp_path / "out", POWER)
        levels.append(level_db(product) + 10 * np.log10(pulse_us / 27))
    figure("One scale: between FBS, FBD and a shorter pulse, dB", np.ptp(levels), 0.2)


def test_the_prf_does_not_show(tmp_path, figure):
    scene = {"format": "palsar-fbd", "lines": 8000, "samples": 1000, "noise": 0.3}
    scene["targets"] = [{"line": 4000, "sample": 300, "amplitude": 8}]
    sums = []
    for prf_hz in (1900, 2150):
        product = process(
            make(tmp_path / f"raw{prf_hz}", scene, defects={"prf_steps": [[0, prf_hz]]}), tmp_path / "out", POWER
        )
        with_ground = np.nan_to_num(on_common_grid(product.map_path, product.map_path)[0][0])
        sums.append(10 * np.log10(with_ground.sum()))
    figure("One scale: between two PRFs, dB", np.ptp(sums), 0.08)


def test_adjacent_tracks_agree(tmp_path, figure):
    """Each simulated scene has its amplitude at its own boresight, and both have the same one."""
    scene = UNIFORM | {"format": "ers", "lines": 5000}
    paths = []
    for name, place in (("west", [8.6, 47.94]), ("east", [9.4, 48.06])):
        paths.append(
            process(make(tmp_path / f"raw-{name}", scene, orbit={"over": place}), tmp_path / name, POWER).map_path
        )
    (far, near), _, _ = on_common_grid(*paths)
    both = np.isfinite(far + near)
    assert both.sum() > 200_000
    figure("One scale: between adjacent tracks, dB", abs(10 * np.log10(far[both].mean() / near[both].mean())), 0.2)


def test_calibration_is_added_also_when_an_image_is_mapped_again(usual, tmp_path):
    for source in ({}, {"input.path": usual.path / "slc.h5", "input.format": None}):
        product = process(usual.path / "config.yaml", tmp_path / "out", {"sensor.calibration_db": -7.5} | source)
        assert level_db(product) - level_db(usual) == pytest.approx(-7.5, abs=1e-3) and codes(product) == []


def test_another_pattern_can_be_named(usual, tmp_path):
    product = process(usual.path / "config.yaml", tmp_path / "out", {"sensor.elevation_pattern": "PALSAR-21.5"})
    assert level_db(product) - level_db(usual) > 2


def test_slopes_are_taken_out_only_where_the_image_is_placed(tmp_path):
    hills = {"reflectivity": "uniform", "amplitude": 3, "slope_deg": 12}
    config = make(tmp_path / "raw", SMALL, lines=3000, ground=hills)
    placed = process(config, tmp_path / "placed")
    beside = process(config, tmp_path / "beside", {"geocoding.reference": "none"})
    assert [one.report["map"]["radiometry"] for one in (placed, beside)] == ["rtc", "gamma0"]
    assert sarproc.load_config(placed.path / "config.yaml").geocoding.radiometry == "rtc"


@needs_data
def test_the_amazon_is_level(tmp_path, figure):
    config = {"input": {"path": next((DATA / "alos-palsar-amazon").glob("*.h5"))}, "geocoding": {"height_m": 50}}
    product = process(config, tmp_path / "out", POWER | {"azimuth_compression.partial_aperture": True})
    levels = profile_db(product, 10)[0][:10]
    figure("Amazon: tilt of the default map, dB", abs(9 * np.polyfit(range(10), levels, 1)[0]), 1)
    roll_deg, sigma_deg = product.findings.attitude.angle("roll")
    assert roll_deg is None or abs(roll_deg) < 2 * sigma_deg


@needs_data
def test_real_clipping_is_reported(tmp_path):
    product = process(DATA / "radarsat1-vancouver/stanley-park/config.yaml", tmp_path / "out", until=SLC)
    assert product.report["raw"]["clipped_share"] == pytest.approx(0.14, abs=0.01)
