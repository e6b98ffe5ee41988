"""Maps from orbits that are kilometres off, registered with no hand work."""

import os

import numpy as np
import pytest

from tests import references
from tests.support import assessed, make, process

pytestmark = pytest.mark.slow
TRIALS = int(os.environ.get("SARPROC_TRIALS", 2))
AXES = ("along_track", "across_track", "radial")


def hills(trial):
    """Slopes, latitude, direction and the orbit's error all vary. Every fourth scene is Seasat's."""
    random = np.random.default_rng(trial)
    is_seasat = trial % 4 == 1
    lines, near = (7600, 2000) if is_seasat else (4200, 0)
    spots = [(0.4, 250), (0.5, 700), (0.6, 1150), (0.42, 1100), (0.58, 300)]
    return ({"format": "seasat"} if is_seasat else {"format": "ers", "samples": 2200}) | {
        "lines": lines,
        "seed": trial,
        "orbit": {
            "over": [random.uniform(-170, 170), random.uniform(-60, 60)],
            "direction": ["ascending", "descending"][trial // 2 % 2 ^ trial % 2],
            "error_m": (random.uniform(-1, 1, 3) * [20_000, 1000, 200]).tolist(),
        },
        "attitude": {"pitch_deg": random.uniform(-0.1, 0.1), "yaw_deg": random.uniform(-0.1, 0.1)},
        "ground": {
            "height_m": 200,
            "slope_deg": 5 + 20 * (7 * trial % 20) / 19,
            "reflectivity": "fields",
            "amplitude": 2.5,
            "samples": [near, near + 2200],
        },
        "targets": [{"line": share * lines, "sample": near + sample, "amplitude": 1} for share, sample in spots],
    }


def misses(product, config):
    """Metres on the ground from each reflector's peak to its true place."""
    return [target["location_error_m"] for target in assessed(product, config).targets]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_hills_place_the_map(tmp_path, figure):
    errors = {"1″ DEM": [], "3″ DEM with 5 m of noise": []}
    in_sigmas = {name: [] for name in errors}
    for trial in range(TRIALS):
        scene = hills(trial)
        config = make(tmp_path / f"raw{trial}", scene)
        dem = references.wide_dem(tmp_path / "wide.tif", scene)
        for name, path in zip(errors, (dem, references.coarse_dem(tmp_path / "coarse.tif", dem, trial)), strict=True):
            keys = {"geocoding.dem": path, "geocoding.reference": "dem", "geocoding.spacing_m": 100}
            product = process(config, tmp_path / "out", keys)
            found = product.report["registration"]
            assert found["applied"] and "drift_m_per_s" not in found, (trial, name, found)
            errors[name] += misses(product, config)
            in_sigmas[name] += [
                (found[f"{axis}_m"] + error) / found[f"{axis}_sigma_m"]
                for axis, error in zip(AXES, scene["orbit"]["error_m"], strict=True)
            ]
            assert rms(errors[name][-5:]) < product.report["location"]["expected_error_m"]
    for name, limit in zip(errors, (6, 25), strict=True):
        figure(f"Registered to a {name}: reflectors, m RMS", rms(errors[name]), limit)
        figure(f"Registered to a {name}: errors over those stated, RMS", rms(in_sigmas[name]), 2, 0.3)
        figure(f"Registered to a {name}: share within 2σ", np.mean(np.abs(in_sigmas[name]) < 2), least=0.8)
