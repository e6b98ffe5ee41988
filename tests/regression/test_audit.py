"""Whole jobs that `scripts/audit` draws, and products that its judge must not pass."""

import json

import numpy as np
import pytest
import rasterio

import sarproc
from auditing import judge
from auditing.draw import draw_job, draw_scene
from auditing.judge import audit
from sarproc.products import slc
from tests.support import DATA, make, needs_data

pytestmark = pytest.mark.slow

# Each seed comes with the traits that make it that kind, so that a change of the draw cannot empty it unnoticed.
KINDS = {
    "a wooded island from a poor orbit": (20013, "woods", "poor orbit", "no sea", "defaults"),
    "voids have the same heights by two routes": (20016, "voids", "python", "defaults"),
    "a hidden gap, mapped again": (20002, "hides_dropped_lines", "mapped again", "defaults"),
    "a hidden gap under an orbit that blurs": (40195, "hides_dropped_lines", "drift", "defaults"),
    "woods pull the match with a coarse DEM": (61031, "woods", "coarse", "poor orbit"),
    "a drift that blurs a narrow band a little": (61099, "drift", "bandwidth_hz=800"),
    "a stack": (20040, "stack", "coherent"),
}
SPOILT_SEED = 20052


def faults(verdict):
    return verdict.wrong + verdict.false_alarms + verdict.given_up


@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_of_job(kind, tmp_path):
    seed, *traits = KINDS[kind]
    (verdict,) = audit([seed], tmp_path, None)
    assert set(traits) <= set(verdict.traits) and faults(verdict) == []


@needs_data
def test_real_relief(tmp_path):
    (verdict,) = audit([20037], tmp_path, DATA)
    assert "real" in verdict.traits and faults(verdict) == [] and verdict.error_ratios


@pytest.fixture(scope="module")
def true_job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("judged")
    recorded = draw_scene(SPOILT_SEED // judge.JOBS_PER_SCENE, folder, None)
    config = make(folder / "raw", json.loads(json.dumps(recorded.scene, default=str)))
    job = draw_job(SPOILT_SEED, recorded, config.with_name("targets.csv"), folder)
    product = sarproc.run(sarproc.load_config(config, job.keys), folder / "product")
    with rasterio.open(product.map_path) as file:
        return (
            product.path,
            job,
            json.loads(config.with_name("truth.json").read_text())["targets"],
            file.read(1),
            file.profile,
        )


def ramp(image):
    return np.logspace(0, 0.3, image.shape[1], dtype=np.float32)


# Each gives the map's pixels, the metres that it is moved east, and the code of a warning that is added.
SPOILT = {
    "not at all": lambda image: (image, 0, None),
    "moved 150 m": lambda image: (image, 150, None),
    "moved 50 km": lambda image: (image, 50_000, None),
    "moved, with a warning of voids": lambda image: (image, 2000, "dem_voids"),
    "moved, and said not to be registered": lambda image: (image, 2000, "not_registered"),
    "mirrored": lambda image: (image[::-1], 0, None),
    "a ramp of 6 dB": lambda image: (image * ramp(image), 0, None),
    "a dim band": lambda image: (image * np.where(np.abs(ramp(image) - 1.4) < 0.2, 0.7, 1), 0, None),
    "twice as bright": lambda image: (image * 2, 0, None),
    "level all over": lambda image: (image * 0 + 1, 0, None),
    "half blank": lambda image: (np.where(ramp(image) < 1.45, np.nan, image), 0, None),
}


@pytest.mark.parametrize("how", [*SPOILT, "blurred", "far too sure"])
def test_the_judge_fails_a_spoilt_product(how, true_job, monkeypatch):
    path, job, targets, image, profile = true_job
    product = sarproc.open_product(path)
    pixels, east_m, code = SPOILT.get(how, SPOILT["not at all"])(image)
    moved = {"transform": rasterio.Affine.translation(east_m, 0) * profile["transform"]}
    with rasterio.open(product.map_path, "w", **profile | moved) as file:
        file.write(pixels.astype(np.float32), 1)
    product.report["messages"] += [{"code": code, "level": "warning", "text": ""}] * bool(code)
    if how == "blurred":
        read = slc.SlcFile._read
        monkeypatch.setattr(slc.SlcFile, "_read", lambda *asked: read(*asked) + np.roll(read(*asked), 1, 1))
    product.report["location"]["expected_error_m"] /= 100 if how == "far too sure" else 1
    judge._judge(product, job, targets, verdict := judge.Verdict(0, []))
    assert bool(verdict.wrong) == (how != "not at all")
