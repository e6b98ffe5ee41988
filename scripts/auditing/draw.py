"""From a seed to a whole job: a scene to simulate, the config of a user who has imperfect files, and a route."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from auditing.ground import (
    LANDFORMS,
    SIZE,
    STEP_M,
    Ground,
    draw_ground,
    plant_woods,
    write_dem,
    write_gis,
    write_mirror,
    write_raster,
    write_shoreline,
)

MISSIONS = {"ers": 22, "ers-envisat": 2, "seasat": 8, "palsar-fbd": 3, "palsar-plr": 2, "palsar-fbs": 1, "nisar": 2}
# Each mission's scene has these lines and samples, and its ranges have this standard error in metres.
SIZES = {
    "ers": (3000, 1500, 90),
    "ers-envisat": (3000, 1500, 90),
    "seasat": (6400, 1750, 100),
    "palsar-fbd": (9600, 1400, 10),
    "palsar-plr": (7600, 1100, 10),
    "palsar-fbs": (9600, 2400, 10),
    "nisar": (7200, 1700, 0),
}
CLOCK_ERROR_S = 0.0053
PALSAR_CLOCK_ERROR_S = 0.001
ORBIT_ERROR_M = 30
DEFAULT_SHARE = 0.65  # Of the jobs, which set no key but for their files.
# The DEM's flaws put a reflector's height off by at most this many metres each.
HEIGHT_ERRORS_M = {"dem": 3, "noise": 12, "trees": 15, "woods": 15, "shifted": 3, "tiles": 8, "coarse": 12}
HEIGHT_ERRORS_M |= {"very coarse": 60}
ROUTES = {"saved config": 3, "mapped again": 4, "area": 3, "export": 1, "python": 1, "batch": 0.5}
REFLECTORS_M = [(-4200, -600), (-1500, 1500), (0, -1500), (1500, 1300), (4200, 600)]  # They count east and north.


@dataclass
class Job:
    ground: Ground
    scene: dict[str, Any]
    keys: dict[str, Any] = field(default_factory=dict)  # These dotted keys go over the simulator's config.
    route: str = ""
    traits: list[str] = field(default_factory=list)  # These say in a few words what was drawn.
    fair_warnings: list[str] = field(default_factory=list)  # A warning of these codes has a true cause.
    gis: tuple[str, int] | None = None  # The user's area and shoreline have this suffix and EPSG code.
    fetches: tuple[object, ...] = ()  # `sarproc dem` makes the DEM, with these words.
    can_be_placed: bool = True  # It is false if nobody could expect the reference, or else the DEM, to match.

    @property
    def height_error_m(self) -> float:
        if (level_m := self.keys.get("geocoding.height_m")) is not None:
            return float(np.abs(self.ground.heights[self.ground.near] + self.ground.geoid_m - level_m).max())
        return float(np.linalg.norm([HEIGHT_ERRORS_M.get(trait, 0) for trait in self.traits]))


def pick(random: np.random.Generator, odds: dict[Any, float]) -> Any:
    return list(odds)[random.choice(len(odds), p=np.array(list(odds.values())) / sum(odds.values()))]


def draw_scene(seed: int, folder: Path, data: Path | None) -> Job:
    """Draw what was recorded, and write its true ground into `folder`. Each part has its own random numbers."""
    random, of_ground, of_scene, of_defects = np.random.default_rng([0, seed]).spawn(4)
    ground = draw_ground(of_ground, pick(random, LANDFORMS), data)
    mission = pick(random, MISSIONS)
    has_woods = random.random() < 0.3
    if has_woods:
        plant_woods(of_ground, ground, seen_share=random.uniform(0.8, 1) if mission.startswith("ers") else 0.5)
    job = Job(ground, _scene(of_scene, mission, ground, folder) | {"seed": seed}, traits=["woods"] * has_woods)
    # Only Seasat's orbit comes in a file of unknown worth. Nothing but hills could show another to be poor.
    may_be_poor = mission == "seasat" or ground.is_hilly
    quality = pick(
        random, {"usual orbit": 11, "poor orbit": 8 * may_be_poor, "orbit beyond reach": mission == "seasat"}
    )
    error_m = ORBIT_ERROR_M / np.sqrt(3) * np.clip(random.standard_normal(3), -2, 2)
    if quality != "usual orbit":
        error_m = random.uniform(-1, 1, 3) * [10_000, 1500, 150]
    if quality == "orbit beyond reach":
        error_m[1] = random.choice([-1, 1]) * random.uniform(7500, 9500)
    job.scene["orbit"]["error_m"] = error_m.tolist()
    if mission == "seasat" and quality == "poor orbit" and random.random() < 0.6:
        job.scene["orbit"]["drift_m_per_s"] = [random.choice([-1, 1]) * random.uniform(4, 9), 0, 0]
        job.traits.append("drift")
    job.traits += [job.scene["format"], ground.landform, *["fields"] * ground.has_fields, quality]
    _add_defects(of_defects, job)
    _add_acquisition(np.random.default_rng([4, seed]), job)
    return job


def draw_job(seed: int, recorded: Job, targets: Path, folder: Path) -> Job:
    """Draw what one user does with a recorded scene, and write that user's files into `folder`."""
    random, of_placing, of_heights, of_options, of_files = np.random.default_rng([1, seed]).spawn(5)
    route = pick(random, ROUTES)
    job = replace(
        recorded, keys={}, route=route, traits=[*recorded.traits, route], fair_warnings=[*recorded.fair_warnings]
    )
    job.traits += ["defaults"] * (random.random() < DEFAULT_SHARE)
    _add_placing(of_placing, job, targets, folder)
    _add_heights(of_heights, job, folder)
    if "defaults" not in job.traits:
        _add_options(of_options, job)
    _add_files(of_files, job, folder)
    if "channels" in job.traits:
        job.keys["input.polarization"] = "all"
    return job


def _add_files(random: np.random.Generator, job: Job, folder: Path) -> None:
    """Draw what comes from a GIS or from `sarproc dem`, and whether the user tries it without the orbit."""
    job.gis = pick(random, {None: 3, (".shp", 3857): 1, (".gpkg", 3857): 1, (".kml", 4326): 1})
    shoreline = job.keys.get("geocoding.reference")
    if job.gis and "reference shoreline" in job.traits:
        lines = shapely.from_geojson(shoreline.read_text())
        job.keys["geocoding.reference"] = write_gis(shoreline.with_suffix(job.gis[0]), lines, job.gis[1])
    job.traits += [job.gis[0]] if job.gis and (job.route == "area" or "reference shoreline" in job.traits) else []

    is_plain = "coarse" in job.traits and {
        "noise",
        "trees",
        "woods",
        "shifted",
        "voids",
        "tiles",
        "depths",
        "no sea",
    }.isdisjoint(job.traits)
    if random.random() < 0.6 and is_plain:
        bounds = write_mirror(folder / "mirror", job.ground)
        job.fetches = ("--bounds", *bounds, "--source", folder / "mirror", "--output", folder / "fetched.tif")
        job.keys |= {"geocoding.dem": folder / "fetched.tif", "geocoding.dem_datum": None}
        job.traits.append("sarproc dem")
    if random.random() < 0.4 and job.route == "saved config":
        job.route = "no orbit"
        job.traits.append("then no orbit")


def _scene(random: np.random.Generator, mission: str, ground: Ground, folder: Path) -> dict[str, Any]:
    lines, samples, _ = SIZES[mission]
    scene: dict[str, Any] = {
        "format": mission,
        "lines": lines,
        "noise": random.uniform(0.3, 0.8),
        "orbit": {"over": ground.centre, "direction": random.choice(["ascending", "descending"])},
        "attitude": {
            f"{angle}_deg": random.normal(0, 0.3 if mission == "seasat" else 0.08) for angle in ("roll", "pitch", "yaw")
        },
        "ground": {
            "dem": write_raster(folder / "true/heights.tif", ground.heights + ground.geoid_m, ground.transform),
            "reflectivity": write_raster(folder / "true/gamma0.tif", ground.gamma0, ground.transform),
            "height_m": float(ground.heights[ground.near].mean() + ground.geoid_m),
            "amplitude": 3,
        },
        "targets": [],
    }
    if mission in ("seasat", "ers-envisat", "nisar"):  # Their lines have a fixed length, or a gap in the middle.
        first = {"seasat": 2400, "ers-envisat": 1900, "nisar": 700}[mission]
        scene["ground"]["samples"] = [first, first + samples]
    else:
        scene["samples"] = samples

    if mission.startswith("ers"):  # Its sampling window reaches only so far, so it must fly at its usual height.
        radius_m = 6_378_137 - 21_385 * np.sin(np.radians(ground.centre[1])) ** 2
        scene["orbit"]["semi_major_axis_m"] = radius_m + 785_000 + scene["ground"]["height_m"]
        scene["orbit"]["eccentricity"] = 0

    # A surveyor sets each reflector on the most level spot nearby.
    slope_deg = ground.slope_deg
    for east_m, north_m in REFLECTORS_M:
        top, left = (int(SIZE / 2 + metres / STEP_M) - 8 for metres in (-north_m, east_m))
        row, column = np.unravel_index(np.argmin(slope_deg[top : top + 16, left : left + 16]), (16, 16))
        longitude, latitude = ground.transform * (left + column + 0.5, top + row + 0.5)
        scene["targets"].append({"longitude_deg": longitude, "latitude_deg": latitude, "amplitude": 0.5})
    return scene


def _add_defects(random: np.random.Generator, job: Job) -> None:
    mission = job.scene["format"]
    line = int(random.uniform(0.2, 0.8) * job.scene["lines"])
    is_ceos = mission not in ("seasat", "nisar")
    radar = {"pulses_per_s": random.uniform(100, 400), "pulse_length_s": 5e-6, "frequency_hz": 2e6, "amplitude": 9}
    possible = {
        "bad_header_fraction": 0.02 * (mission != "nisar"),
        "dropped_lines": [[line, int(random.integers(1, 40))]],
        "repeated_lines": [line + 100] * is_ceos,
        "blank_lines": [[0, int(random.integers(10, 150))]],
        "window_steps": [[line - 200, 1]] * ("samples" in job.scene),
        "gain_steps": [[line + 300, -2]] * (mission != "seasat"),
        "unrecorded_gain_steps": [[line - 400, random.uniform(-3, 3)]],
        "tones": [[random.uniform(-5e6, 5e6), random.uniform(1, 4)] for _ in range(2)],
        "radars": [radar],
        "bias": random.uniform(-1, 1),
        "reversed_chirp": mission == "ers" and random.random() < 0.4,
        "clock_jumps": [[line - 600, 0.004]] * (mission == "seasat"),
    }
    job.scene["defects"] = {name: value for name, value in possible.items() if random.random() < 0.15 and value}
    if mission == "seasat" and random.random() < 0.3:
        gap = [int(random.uniform(0.42, 0.58) * job.scene["lines"]), int(random.integers(3, 120))]
        job.scene["defects"] |= {"dropped_lines": [gap], "hides_dropped_lines": True}
    job.traits += job.scene["defects"]
    for defect, code in (("reversed_chirp", "signs_contradicted"), ("clock_jumps", "time_tags_jump")):
        job.fair_warnings += [code] * (defect in job.traits)
    if "dropped_lines" in job.scene["defects"]:
        job.fair_warnings.append("lines_missing")
    if "radars" in job.scene["defects"]:
        job.fair_warnings.append("interference_cost")


def _add_acquisition(random: np.random.Generator, job: Job) -> None:
    """Draw the frames and channels that the archive holds, and the receiver's gain."""
    scene = job.scene
    mission = scene["format"]
    odds = {"frames": 0.25, "channels": 0.6, "low gain": 0.2, "clipping": 0.15}
    possible = {"channels": mission in ("palsar-fbd", "palsar-plr", "nisar"), "low gain": mission != "seasat"}
    drawn = [trait for trait, share in odds.items() if random.random() < share and possible.get(trait, True)]
    job.traits += drawn
    if "frames" in drawn:
        cut, overlap = int(random.uniform(0.3, 0.7) * scene["lines"]), int(random.integers(100, 600))
        scene["frames"] = [[cut - overlap, scene["lines"]], [0, cut + overlap]]
    if mission.startswith(("palsar", "nisar")):
        scene["polarizations"] = ["HH", "HV"][: 1 + ("channels" in drawn)]
    if "low gain" in drawn:
        later = [[line, decibels - 4] for line, decibels in scene["defects"].get("gain_steps", [])]
        scene["defects"]["gain_steps"] = [[0, -4], *later]
    if "clipping" in drawn:
        for source in (scene["ground"], *scene["targets"]):
            source["amplitude"] *= 3.5
        job.fair_warnings.append("clipping_severe")


def _add_placing(random: np.random.Generator, job: Job, targets: Path, folder: Path) -> None:
    """Draw the errors of the clock and the range, and what the user has to correct them with."""
    ground = job.ground
    clock, bias = np.clip(random.standard_normal(2), -2, 2).tolist()
    range_m = SIZES[job.scene["format"]][2] * bias
    clock_s = PALSAR_CLOCK_ERROR_S if job.scene["format"].startswith("palsar") else CLOCK_ERROR_S
    job.keys |= {"input.time_offset_s": clock_s * clock, "input.range_offset_m": range_m}

    is_usual = "usual orbit" in job.traits
    is_near = "orbit beyond reach" not in job.traits
    sea_share = ground.is_sea[ground.near].mean()
    odds = {"auto": 3, "dem": 2, "image": 3 * ground.has_fields, "points": 1.5 * is_near}
    reference = "auto" if "defaults" in job.traits else pick(random, odds | {"shoreline": 4 * (0.1 < sea_share < 0.9)})
    is_suited = {"image": sea_share < 0.8, "shoreline": ground.landform == "island", "points": True}
    job.can_be_placed = is_near and is_suited.get(reference, ground.is_hilly)
    if reference == "auto":
        return
    job.traits.append(f"reference {reference}")
    job.keys["geocoding.correction"] = pick(random, {None: 8, "orbit": 1, "timing": is_usual})
    if reference == "points":
        job.keys["geocoding.control_points"] = targets
        job.fair_warnings += ["control_points_missing", "control_points_unchecked"]
    elif reference == "image":
        optical = np.sin(3 * np.log(ground.gamma0)) * ~ground.is_sea + 2 + random.normal(0, 0.05, ground.gamma0.shape)
        job.keys["geocoding.reference"] = write_raster(folder / "optical.tif", optical, ground.transform)
    else:
        job.keys["geocoding.reference"] = (
            "dem" if reference == "dem" else write_shoreline(folder / "shore.json", ground)
        )


def _add_heights(random: np.random.Generator, job: Job, folder: Path) -> None:
    """A level height on hills cannot be known to be wrong, unless tie points show it."""
    ground = job.ground
    reference = job.keys.get("geocoding.reference")
    is_level = ground.heights[ground.near].std() < 8
    may_be_level = reference != "dem" and (is_level or str(reference).endswith(".tif"))
    kind = pick(random, {"dem": 6, "level": may_be_level * (3 if is_level else 1), "no height": 0.15 * (not reference)})
    job.traits.append(kind)
    job.keys |= {"geocoding.dem": None, "geocoding.dem_datum": None}
    if kind == "level":
        job.keys["geocoding.height_m"] = job.scene["ground"]["height_m"] + float(np.clip(random.normal(0, 9), -18, 18))
    if kind != "dem":
        job.fair_warnings += ["tie_points_rejected", "tie_points_scatter"] * (not is_level)
        job.can_be_placed &= is_level and bool(reference or job.keys.get("geocoding.control_points"))
        return

    has_sea = ground.is_sea[ground.near].any()
    flaws = {flaw for flaw in ("noise", "trees", "voids", "tiles", "resampled", "shifted") if random.random() < 0.3}
    flaws |= {pick(random, {"fine": 4, "coarse": 5, "very coarse": 1})}
    flaws |= {pick(random, {"fine": 2, "depths": has_sea, "no sea": has_sea})}
    job.traits += sorted(flaws - {"fine"})
    job.keys |= {"geocoding.dem": write_dem(folder, ground, flaws, random), "geocoding.dem_datum": ground.geoid_m}
    job.can_be_placed &= "very coarse" not in flaws or reference not in (None, "dem")
    job.fair_warnings += ["dem_voids"] * bool(flaws & {"voids", "no sea"})
    for key, cause in (("fill_voids", {"voids", "no sea"}), ("raise_sea_floor", {"depths"})):
        if flaws & cause and random.random() < 0.6 and "defaults" not in job.traits:
            job.keys[f"geocoding.{key}"] = True
            job.traits.append(key)


def _add_options(random: np.random.Generator, job: Job) -> None:
    choices = {
        "range_compression.window": ["none", "kaiser"],
        "azimuth_compression.window": ["none", "kaiser"],
        "range_compression.bandwidth_hz": [11e6],
        "azimuth_compression.bandwidth_hz": [800],
        "azimuth_compression.compensate_pattern": [False],
        "azimuth_compression.autofocus": [True],
        "azimuth_compression.partial_aperture": [True],
        "multilook.looks": [2, 8],
        "geocoding.spacing_m": [10, 20, 30],
        "geocoding.crs": ["EPSG:4326", "EPSG:3857"],
        "geocoding.scale": ["power", "db"],
        "geocoding.complex": [True],
        "processing.block_lines": [700],
        "output.compress": [True],
    }
    for key, values in choices.items():
        if random.random() < 0.1:
            job.keys[key] = values[random.integers(len(values))]
            job.traits.append(f"{key.split('.')[1]}={job.keys[key]}")
    if job.keys.get("geocoding.complex"):
        job.keys["geocoding.complex_spacing_m"] = 25
    if job.keys.get("azimuth_compression.partial_aperture"):
        job.fair_warnings += ["partial_aperture", "dem_voids"]  # Its longer image may outreach the DEM.
    if job.keys.get("azimuth_compression.autofocus"):
        job.fair_warnings.append("autofocus_no_contrast")
    has_pattern = job.scene["format"] != "nisar"
    odds = dict.fromkeys(["beta0", "sigma0", "gamma0"], 0.5 * has_pattern) | {"none": 1, "flatten": 1}
    job.keys["geocoding.radiometry"] = pick(random, odds | {"rtc": 5 * bool(has_pattern and job.keys["geocoding.dem"])})
    job.traits.append(job.keys["geocoding.radiometry"])
