"""Running a job and judging its product. It is right, or it names the cause in a warning or a refusal.

The measurements use the product's files and the public interface alone, so they can judge another release.
"""

import itertools
import json
import re
import subprocess
import sys
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import rasterio
import shapely
from scipy import ndimage

import sarproc
from auditing.draw import Job, draw_job, draw_scene
from auditing.ground import DEGREE_M, write_gis
from auditing.stacks import FirstPass
from sarproc.simulation.simulate import simulate
from sarproc.stages import geocoding, multilook

JOBS_PER_SCENE = 4  # Simulating takes longest, so this many seeds in a row share their echoes.
SCENES_PER_STACK = 12  # One scene in this many is the first pass of stacks.
MOST_STATED_ERRORS = 3
UNKNOWN_PARTS_M = 50  # Where a product calls its orbit or its clock unknown, they were drawn this good.
RESOLUTION_TOLERANCE = 0.1
RTC_TOLERANCE_DB = 1.0  # This is the RMS over cells of the size below, in which speckle has averaged out.
RTC_CELL_M = 500
SAME_MASK = 0.99  # An area's mask must be the whole scene's in this share of its pixels, but for those near an edge.
MASK_CELL_PIXELS = 2  # The flags are found on cells that count from the image's corner, so an edge may move this far.
REFLECTOR_CONTRAST = 100  # On a map a reflector has this many times the median power, and no ground has.
GEOD = pyproj.Geod(ellps="WGS84")

MISPLACED = {"not_registered", "tie_points_rejected", "tie_points_scatter", "height_assumed", "dem_holds_depths"}
MISPLACED |= {"ground_not_level", "registered_on_level", "timing_misfit", "control_points_astray", "blind_ranges"}
MISPLACED |= {"control_points_missing", "control_points_unchecked", "control_points_timing"}
# A fault of each kind is excused by a warning of these codes.
NAMES_OF_CAUSES = {
    "location": MISPLACED | {"rtc_off_slopes"},
    "resolution": {
        "out_of_focus",
        "partial_aperture",
        "lines_missing",
        "ambiguity_in_doubt",
        "interference_cost",
        "blind_ranges",
    },
    "rtc": MISPLACED | {"rtc_off_slopes", "partial_aperture", "lines_missing", "interference_cost", "gain_disagrees"},
    "missing": MISPLACED | {"dem_voids", "lines_missing"},
}


@dataclass
class Verdict:
    seed: int
    traits: list[str]
    wrong: list[str] = field(default_factory=list)  # No warning names the cause of these faults.
    false_alarms: list[str] = field(default_factory=list)
    given_up: list[str] = field(default_factory=list)
    named: list[str] = field(default_factory=list)  # A warning or a refusal does name the cause of these.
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
        job.fair_warnings += ["blind_ranges"] * _reaches_a_gap(product, config)
        _judge(product, job, targets, verdict)
        if not verdict.wrong:
            _follow_route(product, job, targets, verdict, run)
    except sarproc.SarprocError as refusal:
        (verdict.given_up if job.can_be_placed else verdict.named).append(f"refused: {refusal}")
    except Exception:
        verdict.wrong.append(f"crash: {traceback.format_exc(limit=-3)}")
    return verdict


def _reaches_a_gap(product: Any, config: Path) -> bool:
    """Tell whether the echoes that were read hold samples that no line recorded."""
    if not config.with_name("l0b.h5").exists():
        return False
    echoes = sarproc.open_raw(product.path / "config.yaml")
    return not echoes.read(slice(200, None, 50)).any(0).all()


def _warnings(product: Any) -> dict[str, str]:
    return {one["code"]: one["text"] for one in product.report.get("messages", ()) if one["level"] == "warning"}


def _judge(product: Any, job: Job, targets: list[dict[str, Any]], verdict: Verdict) -> None:
    warnings = _warnings(product)
    seen = [(target, chip) for target in targets if (chip := _chip(product, job, target)) is not None]
    ratios, faults = _location_faults(product, [target for target, _ in seen])
    faults += _resolution_faults(product, [chip for _, chip in seen]) + _rtc_faults(product, job, targets)
    for kind, words in faults:
        is_named = NAMES_OF_CAUSES[kind] & warnings.keys()
        (verdict.named if is_named else verdict.wrong).append(f"{kind}: {words}")
    verdict.stated_m = product.report["location"]["expected_error_m"]
    if not MISPLACED & warnings.keys():
        verdict.error_ratios += ratios

    for code, text in warnings.items():
        if code == "not_registered":
            verdict.given_up += [text] * bool(job.can_be_placed)
        elif code not in job.fair_warnings and not any(code in NAMES_OF_CAUSES[kind] for kind, _ in faults):
            verdict.false_alarms.append(text)


def _seconds(later: str, earlier: str) -> float:
    return (datetime.fromisoformat(later) - datetime.fromisoformat(earlier)).total_seconds()


def _chip(product: Any, job: Job, target: dict[str, Any]) -> np.ndarray | None:
    """Return the pixels of the SLC about where the simulator put a reflector, or None if the image does not reach."""
    grid = product.report["image"]
    sensor = product.report["sensor"]
    line = (_seconds(target["zero_doppler_time"], grid["start_time"]) + job.keys["input.time_offset_s"]) * sensor[
        "prf_hz"
    ]
    metres = target["slant_range_m"] + job.keys["input.range_offset_m"] - grid["near_range_m"]
    top, left = round(line) - 32, round(metres * 2 * sensor["sampling_rate_hz"] / 299_792_458) - 32
    if min(top, left) < 0:
        return None
    chip = product.read_slc(slice(top, top + 64), slice(left, left + 64))
    return chip if chip.shape == (64, 64) and chip.all() else None


def _width(cut: np.ndarray) -> float:
    """Return the pixels at 3 dB of the peak in a complex cut, whose spectrum may lie anywhere."""
    centred = cut * np.exp(-1j * np.angle(np.vdot(cut[:-1], cut[1:])) * np.arange(len(cut)))
    power = np.abs(np.fft.ifft(np.fft.fftshift(np.fft.fft(centred)), 128 * len(cut))) ** 2
    return np.count_nonzero(power > power.max() / 2) / 128


def _resolution_faults(product: Any, chips: list[np.ndarray]) -> list[tuple[str, str]]:
    middle = product.to_ground(product.shape[0] / 2 + np.array([0, 1, 0]), product.shape[1] / 2 + np.array([0, 0, 1]))
    steps_m = GEOD.inv(
        middle.longitude_deg[[0, 0]], middle.latitude_deg[[0, 0]], middle.longitude_deg[1:], middle.latitude_deg[1:]
    )[2]
    stated_m = product.report["scene"]["resolution_m"]
    faults = []
    for chip in chips:
        line, sample = np.unravel_index(np.argmax(np.abs(chip)), chip.shape)
        widths_m = np.array([_width(chip[:, sample]), _width(chip[line])]) * steps_m
        if np.abs(widths_m / stated_m - 1).max() > RESOLUTION_TOLERANCE:
            faults.append(("resolution", f"a reflector measures {widths_m.round(1)} m, but {stated_m} is stated"))
    return faults[:1]


def _power(product: Any) -> tuple[np.ndarray, np.ndarray, Any]:
    """Return the map's power, whether each pixel is clear, and the function from rows and columns to degrees."""
    with rasterio.open(product.map_path) as file:
        values = file.read(1)
        transform = file.transform
        to_degrees = pyproj.Transformer.from_crs(file.crs, 4326, always_xy=True)
    power = {"amplitude": np.square, "db": lambda db: 10 ** (db / 10), "power": np.array}[
        product.report["map"]["scale"]
    ](values)
    is_clear = np.isfinite(power)
    if "mask.tif" in product.report["files"]:
        with rasterio.open(product.path / "mask.tif") as file:
            is_clear = file.read(1) == 0
    return power, is_clear, lambda row, column: to_degrees.transform(*(transform * (column + 0.5, row + 0.5)))


def _distances_m(places: tuple[np.ndarray, np.ndarray], target: dict[str, Any]) -> np.ndarray:
    east = (places[0] - target["longitude_deg"]) * np.cos(np.radians(target["latitude_deg"]))
    return DEGREE_M * np.hypot(east, places[1] - target["latitude_deg"])


def _location_faults(product: Any, targets: list[dict[str, Any]]) -> tuple[list[float], list[tuple[str, str]]]:
    """Find each reflector on the map. One whose ground the mask flags, or the area leaves out, is passed over."""
    power, is_clear, degrees = _power(product)
    location = product.report["location"]
    stated_m = location["expected_error_m"] or np.hypot(location["known_error_m"], UNKNOWN_PARTS_M)
    limit_m = MOST_STATED_ERRORS * stated_m
    blobs, count = ndimage.label(power > REFLECTOR_CONTRAST * np.nanmedian(power))
    weights = power[blobs > 0].astype(float) ** 2
    strengths, *moments = (np.bincount(blobs[blobs > 0], weights * at)[1:] for at in (1, *blobs.nonzero()))
    peaks = degrees(*(np.array(moments) / strengths))
    places = degrees(*np.mgrid[: power.shape[0] : 4, : power.shape[1] : 4])
    is_blank = np.isnan(power[::4, ::4])
    ratios, faults = [], []
    for target in targets:
        from_pixels_m = _distances_m(places, target)
        at, around = (from_pixels_m < metres + 4 * product.report["map"]["spacing_m"] for metres in (0, limit_m))
        if at.any() and is_blank[around].all() and not product.report["map"]["pixels"]["shadow"]:
            faults.append(("missing", f"the map is blank at {target['name']}"))
        if not at.any() or not is_clear[::4, ::4][at].all():
            continue
        distances_m = _distances_m(peaks, target) if count else np.array([np.inf])
        near = distances_m <= max(limit_m, distances_m.min())  # The brightest of them is no sidelobe.
        error_m = distances_m[near][np.argmax(strengths[near])] if count else np.inf
        may_be_hidden = not is_clear[::4, ::4][around].all() or around[[0, -1]].any() or around[:, [0, -1]].any()
        if error_m > limit_m and may_be_hidden:
            continue
        ratios += [round(float(error_m / stated_m), 2)] if location["expected_error_m"] else []
        if error_m > limit_m:
            faults.append(("location", f"{target['name']} is {error_m:.0f} m off, but {stated_m:.0f} m is stated"))
    return ratios, faults


def _rtc_faults(product: Any, job: Job, targets: list[dict[str, Any]]) -> list[tuple[str, str]]:
    """Hold the land to its one true γ⁰, where it has only one."""
    if product.report["map"]["radiometry"] != "rtc" or job.ground.has_fields:
        return []
    power, is_clear, degrees = _power(product)
    side = round(RTC_CELL_M / product.report["map"]["spacing_m"])
    rows, columns = np.array(power.shape) // side
    cells, clear = (
        values[: rows * side, : columns * side].reshape(rows, side, columns, side) for values in (power, is_clear)
    )
    places = degrees(*((np.indices((rows, columns)) + 0.5) * side))
    column, row = ~job.ground.transform * places
    from_sea_m = ndimage.map_coordinates(
        30 * ndimage.distance_transform_edt(~job.ground.is_sea), [row, column], order=0
    )
    is_judged = (clear.mean((1, 3)) > 0.9) & (from_sea_m > 2 * RTC_CELL_M)
    for target in targets:
        is_judged &= _distances_m(places, target) > 2 * RTC_CELL_M
    if is_judged.sum() < 10:
        return []
    levels_db = 10 * np.log10(np.where(clear, cells, 0).sum((1, 3))[is_judged] / clear.sum((1, 3))[is_judged])
    return [("rtc", f"the land varies by {levels_db.std():.1f} dB")] if levels_db.std() > RTC_TOLERANCE_DB else []


def _sharpest_widths(product: Any) -> list[float]:
    """Return the lines and samples at 3 dB of the brightest reflector that is clear of the image's edges."""
    image = product.read_slc()
    is_inside = ndimage.minimum_filter(image != 0, 65, mode="constant")
    line, sample = np.unravel_index(np.argmax(np.abs(image) * is_inside), image.shape)
    return [_width(image[line - 32 : line + 32, sample]), _width(image[line, sample - 32 : sample + 32])]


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
    placed = again | {f"geocoding.{key}": None for key in ("reference", "control_points")}
    placed |= {"geocoding.correction": None} if job.keys.get("geocoding.correction") else {}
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
            own = _power(area)[1][max(-top, 0) :, max(-left, 0) :]
            expected = _power(product)[1][max(top, 0) :, max(left, 0) :][: len(own), : own.shape[1]]
            own = own[: len(expected), : expected.shape[1]]
            is_edge = ndimage.morphological_gradient(expected.view(np.uint8), 2 * MASK_CELL_PIXELS + 1) > 0
            same["clear pixels"] = np.mean((own == expected) | is_edge) > SAME_MASK
    elif job.route == "no orbit":
        placing = ("dem", "dem_datum", "fill_voids", "raise_sea_floor", "reference", "control_points", "complex")
        keys = dict.fromkeys(["orbit.path", *(f"geocoding.{key}" for key in placing)])
        keys["orbit.effective_velocity_m_per_s"] = product.report["sqrt_omega_m_per_s"]
        bare = run("bare", saved, keys | {"azimuth_compression.velocity_offset_m_per_s": 0})
        same["claim of a place"] = "location" not in bare.report
        sharpness = [_sharpest_widths(one) for one in (product, bare)]
        is_named = bool(NAMES_OF_CAUSES["resolution"] & _warnings(bare).keys())
        same[f"widths {sharpness}"] = is_named or np.allclose(*sharpness, rtol=RESOLUTION_TOLERANCE)
    elif job.route == "export":
        _command("export", product.path, "--format", "gmtsar", "--output", folder / "export")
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
        if job.route == "batch":
            _command("batch", saved, sarproc.load_config(saved).input.path, "--output", folder / "batch")
            other = sarproc.open_product(next(path for path in (folder / "batch").iterdir() if path.is_dir()))
        else:
            other = run("again", saved, placed if job.route == "mapped again" else {})
        first, second = (set(one.report["warnings"]) for one in (product, other))
        same["pixels"] = np.array_equal(_read(other), _read(product), equal_nan=True)
        same[f"warnings {first ^ second}"] = first == second
        same["location"] = other.report["location"] == product.report["location"]
    verdict.wrong += [f"route: {job.route} gives other {what}" for what, is_same in same.items() if not is_same]
