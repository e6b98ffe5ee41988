"""Maps from orbits that are kilometres off, registered with no hand work."""

import os

import numpy as np
import pytest

from tests import references
from tests.support import SLC, assessed, make, process

pytestmark = pytest.mark.slow
TRIALS = int(os.environ.get("SARPROC_TRIALS", "2"))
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


@pytest.mark.parametrize("cover", ["uniform", "fields"], ids=["open sea", "a plain"])
def test_no_false_lock(cover, tmp_path, figure):
    """Against hills that are not there, and against the coast of another place."""
    scene = hills(0) | {"ground": {"reflectivity": cover}, "targets": []}
    slc = process(make(tmp_path / "raw", scene), tmp_path / "slc", until=SLC).path / "slc.h5"
    for seed in range(100, 100 + TRIALS * 3 // 4):
        other = {"slope_deg": 2 + seed % 5 * 5, "reflectivity": "none"}
        dem = references.wide_dem(tmp_path / "other.tif", scene, seed=seed, ground=other)
        coast = references.shoreline(tmp_path / "other.geojson", references.coast(seed), scene["orbit"]["over"])
        for keys in ({"reference": "dem", "dem": dem, "dem_datum": 0}, {"reference": coast, "height_m": 0}):
            found = references.planned(slc, **keys).report.registration
            assert not found.applied
            figure("References of other places: significance of the best offset", found.significance, 8)


def test_a_long_swath_drifts(tmp_path, figure):
    drift = [5.0, -1.5, 0.0]
    scene = hills(2) | {"lines": 14_000, "samples": 1400, "ground": {"slope_deg": 12, "reflectivity": "uniform"}}
    scene["orbit"] |= {"drift_m_per_s": drift}
    scene["targets"] = [{"line": line, "sample": 400, "amplitude": 1} for line in (1500, 7000, 12_500)]
    config = make(tmp_path / "raw", scene)
    product = process(config, tmp_path / "out", {"geocoding.reference": "dem", "geocoding.spacing_m": 100})
    found = product.report["registration"]
    assert np.all(np.abs(np.add(found["drift_m_per_s"], drift)) < 3 * np.array(found["drift_sigma_m_per_s"]))
    assert found["drift_sigma_m_per_s"][0] < 0.5
    figure("Registered with a drift of 40 m from end to end: reflectors, m", max(misses(product, config)), 3)
