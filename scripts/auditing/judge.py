"""Running a job and judging its product. It must be as right as its input allows, and no worse than it states."""

import itertools
import json
import re
import subprocess
import sys
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import shapely
from scipy import ndimage

import sarproc
from auditing import measuring
from auditing.draw import Job, draw_job, draw_scene
from auditing.ground import write_gis
from auditing.stacks import FirstPass
from sarproc.simulation.simulate import simulate
from sarproc.stages import geocoding, multilook

JOBS_PER_SCENE = 4  # Simulating takes longest, so this many seeds in a row share their echoes.
SCENES_PER_STACK = 12  # One scene in this many is the first pass of stacks.
SAME_MASK = 0.99  # An area's mask must be the whole scene's in this share of its pixels, but for those near an edge.
MASK_CELL_PIXELS = 2  # The flags are found on cells that count from the image's corner, so an edge may move this far.

# A fault of each kind is excused by a message of these codes, if the job was drawn with its cause.
HONEST_LIMITS = {
    "location": {"tie_points_rejected", "tie_points_scatter", "control_points_unchecked"},
    "resolution": {"partial_aperture", "lines_missing", "interference_cost"},
    "brightness": {"partial_aperture", "tie_points_rejected", "tie_points_scatter", "clipping_severe"},
    "channel": {"clipping_severe"},
    "missing": {"dem_voids", "blind_ranges"},
    "unplaced": {"not_registered"},
}


@dataclass
class Verdict:
    seed: int
    traits: list[str]
    wrong: list[str] = field(default_factory=list)  # Nothing excuses these faults.
    false_alarms: list[str] = field(default_factory=list)
    given_up: list[str] = field(default_factory=list)
    named: list[str] = field(default_factory=list)  # These are honest limits, which a message names.
    error_ratios: list[float] = field(default_factory=list)  # Each is a reflector's error over the stated one.
    stated_m: float | None = None


def audit(seeds: Sequence[int], folder: Path, data: Path | None) -> Iterator[Verdict]:
    """Draw, run and judge the jobs of these seeds, each in its own subfolder."""
    for number, group in itertools.groupby(seeds, lambda seed: seed // JOBS_PER_SCENE):
        (recording := folder / f"scene-{number}").mkdir()
        if number % SCENES_PER_STACK == SCENES_PER_STACK // 2:
            first = FirstPass(number, recording, data)
            for seed in group:
                (own := folder / str(seed)).mkdir()
                yield Verdict(seed, **first.judged(seed, own))
            continue
        recorded = draw_scene(number, recording, data)
        (recording / "scene.yaml").write_text(json.dumps(recorded.scene, default=str))
        config = simulate(recording / "scene.yaml", recording / "raw")
        for seed in group:
            (own := folder / str(seed)).mkdir()
            yield _audited(seed, draw_job(seed, recorded, config.with_name("targets.csv"), own), config, own)


def _audited(seed: int, job: Job, config: Path, folder: Path) -> Verdict:
    verdict = Verdict(seed, job.traits)
    targets = json.loads(config.with_name("truth.json").read_text())["targets"]

    def run(name: str, source: Path = config, keys: dict[str, Any] = job.keys) -> Any:
        return sarproc.run(sarproc.load_config(source, keys), folder / name, threads=1)

    try:
        if job.fetches:
            _command("dem", *job.fetches)
        product = run("product")
        verdict.wrong += ["a map was made with no height"] * ("no height" in job.traits)
        job.fair_warnings += ["blind_ranges"] * _reaches_a_gap(product, config)
        _judge(product, job, targets, verdict)
        if not verdict.wrong:
            _follow_route(product, job, targets, verdict, run)
    except sarproc.SarprocError as refusal:
        has_no_heights = "no height" in job.traits or {"sea", "no sea"} <= set(job.traits)
        (verdict.named if has_no_heights else verdict.given_up).append(f"refused: {refusal}")
    except Exception:
        verdict.wrong.append(f"crash: {traceback.format_exc(limit=-3)}")
    return verdict


def _reaches_a_gap(product: Any, config: Path) -> bool:
    """Tell whether the echoes that were read hold samples that no line recorded."""
    if not any(config.parent.rglob("l0b*.h5")):
        return False
    echoes = sarproc.open_raw(product.path / "config.yaml")
    return not echoes.read(slice(200, None, 50)).any(0).all()


def _all_warnings(product: Any) -> list[tuple[str, str]]:
    return [(one["code"], one["text"]) for one in product.report.get("messages", ()) if one["level"] == "warning"]


def _judge(product: Any, job: Job, targets: list[dict[str, Any]], verdict: Verdict) -> None:
    warnings = dict(_all_warnings(product))
    is_unplaced = product.report["location"]["placed_by"] == "orbit"
    fair = {*job.fair_warnings, *["not_registered"] * (not job.can_be_placed)}
    said = fair & {one["code"] for one in product.report.get("messages", ())}
    seen = [(target, chip) for target in targets if (chip := measuring.chip_of(product, job, target)) is not None]
    ratios, faults = measuring.location_faults(product, job, [target for target, _ in seen])
    faults += measuring.resolution_faults(product, [chip for _, chip in seen]) + measuring.brightness_faults(
        product, job, targets
    )
    faults += measuring.channel_faults(product, job, seen) if "channels" in job.traits else []
    for kind, words in faults:
        is_limit = HONEST_LIMITS[kind] & said or (kind == "brightness" and is_unplaced and "not_registered" in said)
        (verdict.named if is_limit else verdict.wrong).append(f"{kind}: {words}")
    verdict.stated_m = product.report["location"]["expected_error_m"]
    verdict.error_ratios += ratios * (not verdict.named)

    for code, text in warnings.items():
        if code not in fair:
            (verdict.given_up if code in ("not_registered", "hidden_gap") else verdict.false_alarms).append(text)


def _read(product: Any) -> np.ndarray:
    with rasterio.open(product.map_path) as file:
        return file.read(1)


def _command(*words: Any) -> None:
    subprocess.run([sys.executable, "-P", "-m", "sarproc", *map(str, words)], check=True, capture_output=True)


def _follow_route(product: Any, job: Job, targets: list[dict[str, Any]], verdict: Verdict, run: Any) -> None:
    """Take the job's second route, which must give the same."""
    saved = product.path / "config.yaml"
    folder = product.path.parent
    again = {"input.path": product.path / "slc.h5", "input.format": None}
    placed = again | {"geocoding.control_points": None}
    placed |= {"geocoding.correction": None, "geocoding.reference": "none"}
    same: dict[str, bool] = {}
    if job.route == "area":
        longitude, latitude = targets[2]["longitude_deg"], targets[2]["latitude_deg"]
        bounds = [longitude - 0.03, latitude - 0.015, longitude + 0.03, latitude + 0.03]
        where: dict[str, Any] = {"geocoding.bounds_deg": bounds}
        if job.gis:
            where = {"geocoding.area": write_gis(folder / f"area{job.gis[0]}", shapely.box(*bounds), job.gis[1])}
        area = run("area", keys=job.keys | where)
        _judge(area, job, targets, verdict)
        if product.report["location"]["placed_by"] == area.report["location"]["placed_by"] == "orbit":
            with rasterio.open(area.map_path) as part, rasterio.open(product.map_path) as whole:
                top, left = whole.index(*part.xy(0, 0))
            own = measuring.power_of(area)[1][max(-top, 0) :, max(-left, 0) :]
            expected = measuring.power_of(product)[1][max(top, 0) :, max(left, 0) :][: len(own), : own.shape[1]]
            own = own[: len(expected), : expected.shape[1]]
            is_edge = ndimage.morphological_gradient(expected.view(np.uint8), 2 * MASK_CELL_PIXELS + 1) > 0
            same["clear pixels"] = np.mean((own == expected) | is_edge) > SAME_MASK
    elif job.route == "no orbit":
        placing = ("dem", "dem_datum", "fill_voids", "raise_sea_floor", "reference", "control_points", "complex")
        keys = dict.fromkeys(["orbit.path", *(f"geocoding.{key}" for key in placing)])
        keys["orbit.effective_velocity_m_per_s"] = product.report["sqrt_omega_m_per_s"]
        keys |= {"azimuth_compression.velocity_offset_m_per_s": 0, "azimuth_compression.autofocus": False}
        bare = run("bare", saved, keys | {"geocoding.correction": None})
        same["claim of a place"] = "location" not in bare.report
        sharpness = [measuring.sharpest_widths(one) for one in (product, bare)]
        is_named = bool(HONEST_LIMITS["resolution"] & dict(_all_warnings(bare)).keys())
        same[f"widths {sharpness}"] = is_named or np.allclose(*sharpness, rtol=measuring.RESOLUTION_TOLERANCE)
    elif job.route == "export":
        _command("export", product.path, "--format", "gmtsar", "--centroid-hz", 0, "--output", folder / "export")
        near_range = float(re.search(r"near_range\s*=\s*(\S+)", (folder / "export/product.PRM").read_text())[1])
        same["near range"] = abs(near_range - product.to_ground(0, 0).slant_range_m) < 0.01
        (alone := folder / "alone.h5").write_bytes((product.path / "slc.h5").read_bytes())
        same["place of slc.h5 alone"] = sarproc.open_product(alone).to_ground(9, 9) == product.to_ground(9, 9)
    elif job.route == "python":
        config = sarproc.load_config(saved, placed)
        looks = multilook.run(sarproc.open_slc(product.path), config.multilook)
        mapped = geocoding.run(looks, sarproc.open_terrain(config), config.geocoding)
        same["pixels"] = np.array_equal(mapped.read(), _read(product), equal_nan=True)
    else:
        if job.route == "batch" and "frames" not in job.traits:
            _command("batch", saved, sarproc.load_config(saved).input.path, "--output", folder / "batch")
            other = sarproc.open_product(next(path for path in (folder / "batch").iterdir() if path.is_dir()))
        else:
            other = run("again", saved, placed if job.route == "mapped again" else {})
        first, second = (
            {text for code, text in _all_warnings(one) if code != "signs_contradicted"}  # A saved config has the signs.
            for one in (product, other)
        )
        same["pixels"] = np.array_equal(_read(other), _read(product), equal_nan=True)
        same[f"warnings {first ^ second}"] = first == second
        same["location"] = other.report["location"] == product.report["location"]
    verdict.wrong += [f"route: {job.route} gives other {what}" for what, is_same in same.items() if not is_same]
