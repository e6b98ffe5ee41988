"""Jobs that make a stack: two later passes over the same scatterers, each with its own errors and changes."""

import json
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from auditing.draw import CLOCK_ERROR_S, SIZES, pick
from auditing.ground import DEGREE_M, SIZE, draw_ground, write_dem, write_raster
from sarproc.simulation.simulate import simulate

# Each mission has these lines and samples, a baseline that is half the critical one, and a wavelength in metres.
PASSES = {"ers": (2600, 1100, 500, 0.0566), "palsar-fbd": (9600, 1000, 3000, 0.236)}
ALIGNED_PIXELS = 0.05
KEPT_BAND = 0.7  # Of the Doppler band. The good passes' centroids alone may cost 0.22.
OFFSETS = ("time_offset_s", "range_offset_m")
USELESS = ("incoherent", "far", "a PRF away")
FALSE_RAD = 0.35  # At C band this is 1.6 mm, of which the cells' own noise is about half.
CELLS = 5  # Along each side.
LOOK_RAD = {"ers": 0.36, "palsar-fbd": 0.6}


class FirstPass:
    def __init__(self, seed: int, folder: Path, data: Path | None) -> None:
        random = np.random.default_rng([2, seed])
        self.mission = pick(random, {"ers": 3, "palsar-fbd": 1})
        self.ground = ground = draw_ground(random, pick(random, {"plain": 1, "hills": 3, "real": 1}), data)
        height_m = float(ground.heights[ground.near].mean() + ground.geoid_m)
        orbit: dict[str, Any] = {"over": ground.centre, "direction": random.choice(["ascending", "descending"])}
        if self.mission == "ers":  # Its sampling window reaches only so far.
            radius_m = 6_378_137 - 21_385 * np.sin(np.radians(ground.centre[1])) ** 2
            orbit |= {"semi_major_axis_m": radius_m + 785_000 + height_m, "eccentricity": 0}
        dem = write_raster(folder / "true/heights.tif", ground.heights + ground.geoid_m, ground.transform)
        self.scene = {
            "format": self.mission,
            "lines": PASSES[self.mission][0],
            "samples": PASSES[self.mission][1],
            "seed": seed,
            "orbit": orbit,
            "ground": {"dem": dem, "height_m": float(ground.heights[SIZE // 2, SIZE // 2] + ground.geoid_m)},
            "scatterers": {"side_m": 2400, "count": 30_000 if self.mission == "ers" else 12_000},
        }
        self.late_s, self.long_m = np.clip(random.standard_normal(2), -2, 2) * [CLOCK_ERROR_S, SIZES[self.mission][2]]
        # Only this pass has the slopes' clutter, since the simulator would repeat its speckle on the same samples.
        own = {"ground": self.scene["ground"] | {"reflectivity": "uniform"}, "start_time": "1997-01-05T09:47:12Z"}
        own["defects"] = {"clock_jumps": [[0, self.late_s]], "range_bias_m": self.long_m}
        self.raw = _simulated(self.scene | own, folder)

    def judged(self, seed: int, folder: Path) -> dict[str, list[str]]:
        """Draw two later passes and stack them. Return the fields of the verdict."""
        random = np.random.default_rng([3, seed])
        odds = {"coherent": 5, "flooded": 2, "incoherent": 1, "far": 1, "snowy first": 2}
        odds |= {"odd centroid": 1, "a PRF away": 1} if self.mission == "ers" else {}
        kind = pick(random, odds)
        kinds = [kind, kind if kind == "snowy first" else "coherent"]
        drawn = [self._later(random, one, month, folder / str(month)) for month, one in enumerate(kinds, 2)]

        flaws = {flaw for flaw in ("noise", "trees", "coarse", "tiles") if random.random() < 0.12}
        heights = {"dem": write_dem(folder, self.ground, flaws, random), "dem_datum": self.ground.geoid_m}
        half_deg = 700 / DEGREE_M / np.array([np.cos(np.radians(self.ground.centre[1])), 1])
        heights["bounds_deg"] = [*(self.ground.centre - half_deg), *(self.ground.centre + half_deg)]
        (folder / "stack.yaml").write_text(json.dumps({"geocoding": heights}, default=str))
        words = ["stack", folder / "stack.yaml", self.raw, *(raw for raw, _ in drawn), "--output", folder / "stack"]
        command = [sys.executable, "-P", "-m", "sarproc", *map(str, words), "--jobs", "1", "--json"]
        done = subprocess.run(command, capture_output=True, text=True)
        verdict = defaultdict(list, traits=["stack", self.mission, self.ground.landform, *kinds, *sorted(flaws)])
        if done.returncode:
            return verdict | {"given_up": [done.stderr[-300:]]}
        stack = json.loads(done.stdout)
        passes = stack["passes"]
        kept = (stack["bands"]["highest_hz"] - stack["bands"]["lowest_hz"]) / passes[0]["survey"]["doppler_band_hz"]
        verdict["wrong"] += [f"the stack keeps {kept:.0%} of the band"] * (kept < KEPT_BAND)

        # A pass takes the errors of the one that it is tied to, less what that has corrected.
        errors = [np.array([self.late_s, self.long_m]), *(errors for _, errors in drawn)]
        left = [own + [one.get(key) or 0 for key in OFFSETS] for own, one in zip(errors, passes, strict=True)]
        is_snowy = kind == "snowy first"
        for index in (2,) if is_snowy else (1, 2):
            tie = int(is_snowy)
            for name, found in _faults(passes[index], kinds[index - 1], *left[index] - left[tie]).items():
                verdict[name] += found
            if kinds[index - 1] in ("coherent", "snowy first") and not flaws:
                self._judge_phase(folder / "stack", passes[tie], passes[index], verdict)
        return verdict

    def _later(self, random: np.random.Generator, kind: str, month: int, folder: Path) -> tuple[Path, np.ndarray]:
        """Return a pass's folder, and the errors of its clock and its range."""
        _, _, usual_m, wavelength = PASSES[self.mission]
        across_m = usual_m * (random.uniform(3.2, 4) if kind == "far" else random.uniform(-1, 1) * (kind == "coherent"))
        centroid_hz = random.uniform(-150, 150) + {"odd centroid": 800, "a PRF away": 1680}.get(kind, 0)
        pitch = centroid_hz * wavelength / 14_100
        look = LOOK_RAD[self.mission]
        coherences = {"flooded": random.uniform(0.4, 0.7), "incoherent": 0, "far": 0}
        repeat = {
            "baseline_m": [-pitch * 750e3, across_m * np.cos(look), across_m * np.sin(look)],
            "turn_deg": [0, np.degrees(pitch), 0],
            "coherence": coherences.get(kind, random.uniform(0.7, 1)),
            "flooded_share": 0.5 * (kind == "flooded"),
        }
        errors = random.uniform(-1, 1, 2) * [0.01, 60]
        defects: dict[str, Any] = {"clock_jumps": [[0, errors[0]]], "range_bias_m": errors[1]}
        defects["tones"] = [[2e6, 2]] * (random.random() < 0.25)
        later = {"start_time": f"1997-0{month}-09T09:47:12Z", "repeat_pass": repeat, "defects": defects}
        folder.mkdir()
        return _simulated(self.scene | later | {"seed": self.scene["seed"] + (kind == "snowy first")}, folder), errors

    def _judge_phase(
        self, stack: Path, tie: dict[str, Any], own: dict[str, Any], verdict: dict[str, list[str]]
    ) -> None:
        if not (tie.get("gslc") and own.get("gslc")):
            return
        phase = false_phase(stack / tie["gslc"], stack / own["gslc"])
        stated = 4 * np.pi * (own.get("false_motion_mm") or 0) / 1000 / PASSES[self.mission][3]
        is_limit = phase < 3 * stated and (not self.ground.is_hilly or self.mission != "ers")
        words = [f"the interferogram has {phase:.2f} rad of false phase"] * bool(phase > FALSE_RAD)
        verdict["named" if is_limit else "wrong"] += words


def false_phase(first: Path, other: Path) -> float:
    """Return the RMS phase in radians of the cells of an interferogram of still ground."""
    with rasterio.open(first) as a, rasterio.open(other) as b:
        product = a.read(1) * b.read(1).conj()
    rows, columns = np.array(product.shape) // CELLS
    cells = product[: CELLS * rows, : CELLS * columns].reshape(CELLS, rows, CELLS, columns).sum((1, 3))
    # A slope may be beyond its own critical baseline. Its cell is then faint, and its phase is noise.
    return float(np.sqrt(np.average(np.angle(cells * cells.sum().conj()) ** 2, weights=np.abs(cells))))


def _simulated(scene: dict[str, Any], folder: Path) -> Path:
    (folder / "scene.yaml").write_text(json.dumps(scene, default=str))
    return simulate(folder / "scene.yaml", folder / "raw").parent


def _faults(found: dict[str, Any], kind: str, late_s: float, long_m: float) -> dict[str, list[str]]:
    """The pass is left with these errors against its tie."""
    if not found["product"]:
        return {"named" if kind in (*USELESS, "odd centroid") else "given_up": [found["reason"] or found["error"]]}
    if kind in USELESS:
        return {"wrong": [f"a pass that is {kind} was handed on"]}
    sensor = json.loads(Path(found["product"], "report.json").read_text())["sensor"]
    lines = late_s * sensor["prf_hz"]
    samples = long_m * 2 * sensor["sampling_rate_hz"] / 299_792_458
    is_off = bool(max(abs(lines), abs(samples)) > ALIGNED_PIXELS)
    wrong = [f"the pass is {lines:.3f} lines and {samples:.3f} samples off"] * is_off
    return {
        "wrong": wrong,
        "false_alarms": [
            one["text"]
            for one in found.get("messages", ())
            if one["level"] == "warning" and one["code"] not in ("false_motion", "narrower_bands")
        ],
    }
