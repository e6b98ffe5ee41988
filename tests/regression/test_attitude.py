"""Centroid, ambiguity and attitude from 9000 lines of clutter, with the attitude unknown within ±1°."""

import os
import shutil

import numpy as np
import pytest
from scipy.stats import binom, chi2

from sarproc.stages import attitude, doppler, range_compression
from tests.support import make, opened, process, truth

TRIALS = int(os.environ.get("SARPROC_TRIALS", "2"))
ANGLES = {"roll": 0.006, "pitch": 0.012, "yaw": 0.03}
pytestmark = pytest.mark.slow


def random_scene(seed, reflectivity):
    random = np.random.default_rng(seed)
    return {
        "lines": 9000,
        "seed": seed,
        "attitude": {f"{name}_deg": round(random.uniform(-1, 1), 3) for name in ANGLES},
        "orbit": {
            "over": random.uniform([-180, -68], [180, 68]).tolist(),
            "direction": ("ascending", "descending")[seed % 2],
        },
        "sensor": {"look_side": ("right", "left")[seed // 2 % 2]},
        "ground": {"reflectivity": reflectivity},
    }


def estimated(scene, folder):
    """The report, and the greatest error of its centroid."""
    config = make(folder / "raw", scene)
    report, expected = process(config, folder / "out", until="attitude").report, truth(config)["doppler"]
    shutil.rmtree(config.parent)
    found = np.interp(expected["slant_range_m"], report["doppler"]["slant_range_m"], report["doppler"]["centroid_hz"])
    assert report["doppler"]["confidence"] > 0.99
    return report, np.abs(found - expected["centroid_hz"]).max()


def test_uniform_clutter(tmp_path, figure):
    scores = []
    for seed in range(TRIALS):
        scene = random_scene(seed, "uniform")
        report, error = estimated(scene, tmp_path)
        figure("Uniform clutter: centroid error, Hz", error, 2.3)
        assert report["warnings"] == [] and not report["attitude"]["drifts"]
        for name, limit in ANGLES.items():
            error = report["attitude"][f"{name}_deg"] - scene["attitude"][f"{name}_deg"]
            figure(f"Uniform clutter: {name} error, degrees", abs(error), limit)
            scores.append(error / report["attitude"][f"{name}_sigma_deg"])
    # Pitch and yaw err together, so each scene gives two independent errors.
    low, high = np.sqrt(chi2.ppf([0.001, 0.999], 2 * TRIALS) / (2 * TRIALS))
    figure("Uniform clutter: RMS of error / stated error", np.sqrt(np.mean(np.square(scores))), high, low)
    for sigmas, expected in ((1, 0.683), (2, 0.954)):
        least = binom.ppf(0.01, 2 * TRIALS, expected) / (2 * TRIALS)
        figure(f"Uniform clutter: share within {sigmas}σ", np.mean(np.abs(scores) < sigmas), least=least)


def test_coast_with_bright_targets_and_dark_water(tmp_path, figure):
    for seed in range(1, 1 + max(1, TRIALS // 4)):
        scene = random_scene(seed, "landscape")
        scene["targets"] = [
            {"line": line, "sample": sample, "amplitude": 3}
            for line, sample in ((300, 900), (8800, 5200), (4000, 3100))
        ]
        report, error = estimated(scene, tmp_path)
        figure("Landscape: centroid error, Hz", error, 5)
        for name in ANGLES:
            value, sigma = (report["attitude"][f"{name}_{key}"] for key in ("deg", "sigma_deg"))
            assert value is not None or name == "roll"
            if value is not None:
                figure(
                    f"Landscape: {name} error / stated error", abs(value - scene["attitude"][f"{name}_deg"]) / sigma, 3
                )


@pytest.fixture(scope="module")
def turned(tmp_path_factory):
    angles = {"roll_deg": 0.1, "pitch_deg": 0.25, "yaw_deg": -0.3}
    scene = {"lines": 7000, "attitude": angles, "ground": {"reflectivity": "uniform"}, "noise": 0.5}
    return opened(make(tmp_path_factory.mktemp("turned") / "raw", scene))


@pytest.mark.parametrize("curve", [[[0, 3], [2600, -4], [6840, 5]], [[0, -5], [6840, 4]]], ids=["mistimed", "rising"])
def test_a_gain_curve_biases_neither_pitch_nor_yaw(curve, turned, figure):
    gain = 10 ** (np.interp(np.arange(turned.shape[1]) // 2, *np.transpose(curve)).astype(np.float32) / 20)
    signal = range_compression.run(turned.filtered(lambda block, lines: block * gain))
    found = attitude.run(doppler.run(signal, turned.nominal_beam), turned.nominal_beam).report.attitude.plain()
    figure("Under a 9 dB gain curve: pitch error, degrees", abs(found["pitch_deg"] - 0.25), 0.03)
    figure("Under a 9 dB gain curve: yaw error, degrees", abs(found["yaw_deg"] + 0.3), 0.05)
    assert found["roll_deg"] is None or abs(found["roll_deg"] - 0.1) < 3 * found["roll_sigma_deg"]


def test_the_centroids_error_is_true_for_a_file_shorter_than_an_aperture(tmp_path, figure):
    """The coast crosses the beam, and bright ground that is half in it pulls the centroid."""
    scene = {"lines": 7800, "seed": 4, "orbit": {"over": [-32.0, 44.0], "direction": "descending"}}
    config = make(tmp_path / "raw", scene, ground={"reflectivity": "landscape", "samples": [2400, 4400]})
    true_hz = truth(config)["doppler"]["centroid_hz"][4]
    in_sigmas = []
    for first in range(0, 5201, 650):
        keys = {"input.lines": [first, first + 2600], "azimuth_compression.partial_aperture": True}
        found = process(config, tmp_path / "out", keys, until="doppler").report["doppler"]
        in_sigmas.append(((found["mid_centroid_hz"] - true_hz + 823) % 1646.75 - 823) / found["sigma_hz"])
    figure(
        "Files of 2600 lines: centroid errors over those stated, RMS", np.sqrt(np.mean(np.square(in_sigmas))), 1.5, 0.3
    )


def test_drift_is_followed(tmp_path, figure):
    scene = random_scene(0, "uniform") | {
        "lines": 12_800,
        "attitude": {"pitch_deg": 0.2, "rates_deg_per_s": [0, 0.01, -0.01]},
    }
    report, error = estimated(scene, tmp_path)
    used = report["attitude"]["focused_with"]
    seconds = np.array(used["time_s"]) - used["time_s"][-1] / 2
    assert report["attitude"]["drifts"]
    figure("Drifting attitude: centroid error, Hz", error, 1.5)
    figure("Drifting attitude: pitch error, degrees", np.abs(used["pitch_deg"] - (0.2 + 0.01 * seconds)).max(), 0.007)
    figure("Drifting attitude: yaw error, degrees", np.abs(used["yaw_deg"] + 0.01 * seconds).max(), 0.021)
