"""Stacks of simulated passes over the same scatterers, whose clocks and ranges are off."""

import json

import numpy as np
import pyproj
import pytest
import rasterio

import sarproc
from tests.support import cli, coherence, make, process, read_map, truth, warned

pytestmark = pytest.mark.slow
SIDE_M = 2400
GROUND = {"orbit": {"over": [8.0, 46.0]}, "ground": {"height_m": 300, "slope_deg": 8}}
AREA = [7.987, 45.991, 8.013, 46.009]
ERS = GROUND | {"format": "ers", "lines": 2600, "samples": 1100, "scatterers": {"side_m": SIDE_M, "count": 30_000}}
PALSAR = GROUND | {"lines": 9600, "scatterers": {"side_m": SIDE_M, "count": 12_000}}
FBS, FBD = (PALSAR | {"format": f"palsar-{mode}", "samples": n} for mode, n in (("fbs", 2000), ("fbd", 1000)))
# Each later pass has a baseline and a centroid, as shares of the greatest, and errors of clock and range.
LATER = [
    (1.0, 0.5, 0.005, -30),
    (-0.6, -0.5, -0.0043, 21),
    (0.3, 0.2, 0.0013, 6),
    (-0.9, -0.3, -0.002, 30),
    (0.1, 0, 0.003, -12),
]
SUBSIDENCE_M = 0.012


def later_pass(folder, scene, month, across_m=0.0, hz=0.0, late_s=0.0, long_m=0, **changes):
    """The path steps back by as much as the pitch moves the beam ahead."""
    wavelength, look = (0.0566, 0.36) if scene["format"] == "ers" else (0.236, 0.6)
    pitch = hz * wavelength / (2 * 7550 * np.cos(look))
    path = [-pitch * 750e3, across_m * np.cos(look), across_m * np.sin(look)]
    repeat = {"baseline_m": list(map(float, path)), "turn_deg": [0, float(np.degrees(pitch)), 0]} | changes
    defects = {"clock_jumps": [[0, late_s]], "range_bias_m": long_m}
    start = f"2007-{month:02}-05T09:47:12Z"
    return make(folder / f"raw{month}", scene, start_time=start, repeat_pass=repeat, defects=defects).parent


def first_pass(folder, scene):
    raw = make(folder / "raw1", scene, start_time="2007-01-05T09:47:12Z").parent
    keys = {
        "geocoding": {"dem": "raw1/dem.tif", "dem_datum": "ellipsoid", "bounds_deg": AREA},
        "doppler": {"ambiguity": 0},
    }
    (folder / "stack.yaml").write_text(json.dumps(keys))
    return raw


def stacked(folder, output, *words, status=0):
    result = cli("stack", folder / "stack.yaml", *words, "--output", output, status=status)
    return json.loads((output / "stack.json").read_text())["passes"], result


def doubts(entry):
    """These passes show no slopes, so nothing can place the first on its DEM."""
    return [one for one in entry["messages"] if one["level"] == "warning" and one["code"] != "false_motion"]


def read(path):
    with rasterio.open(path) as file:
        return file.read(1)


def bowl_phase(stack, raw):
    """The phase of the subsidence at each pixel, from its own formula."""
    first = sarproc.open_product(stack / "passes/20070105")
    with rasterio.open(stack / "gslc/20070105.tif") as file:
        x, y = file.transform * (np.indices(file.shape)[::-1] + 0.5)
        centre = pyproj.Transformer.from_crs(4326, file.crs, always_xy=True).transform(*truth(raw / "x")["centre_deg"])
    sunk_m = SUBSIDENCE_M * np.exp(-((x - centre[0]) ** 2 + (y - centre[1]) ** 2) / (2 * (SIDE_M / 5) ** 2))
    per_metre = (
        4
        * np.pi
        / first.geometry.sensor.wavelength
        * np.cos(np.radians(np.mean(first.report["scene"]["incidence_deg"])))
    )
    return sunk_m * per_metre, per_metre


def cells(values, count):
    rows, columns = np.array(values.shape) // count
    return values[: rows * count, : columns * count].reshape(count, rows, count, columns).sum((1, 3))


@pytest.mark.parametrize(("scenes", "most_m"), [([FBS, FBD] * 3, 1000), ([ERS] * 6, 500)], ids=["PALSAR", "ERS"])
def test_six_passes(scenes, most_m, tmp_path, figure):
    raws = [first_pass(tmp_path, scenes[0])]
    for month, (scene, (across, ahead, *errors)) in enumerate(zip(scenes[1:], LATER, strict=True), 2):
        raws.append(
            later_pass(tmp_path, scene, month, most_m * across, 300 * ahead, *errors, subsidence_m=SUBSIDENCE_M)
        )
    stack = tmp_path / "stack"
    passes, _ = stacked(tmp_path, stack, *raws)
    assert [(one["status"], doubts(one)) for one in passes] == [("done", [])] * 6
    assert sorted(path.name for path in (stack / "gslc").iterdir()) == [f"20070{month}05.tif" for month in range(1, 7)]

    first = read(stack / passes[0]["gslc"])
    phase, per_metre = bowl_phase(stack, raws[0])
    for one, (across, _, late_s, long_m) in zip(passes[1:], LATER, strict=True):
        product = sarproc.open_product(one["product"])
        assert one["baseline_m"] == pytest.approx(most_m * across, rel=0.05)
        assert product.report["registration"]["across_track_m"] == 0 and not (stack / one["gslc"]).is_symlink()
        keys = {"input.time_offset_s": -late_s, "input.range_offset_m": -long_m, "geocoding.reference": "none"}
        true = read_map(process(product.path / "config.yaml", tmp_path / "true", keys), "gslc.tif") * np.exp(1j * phase)
        aligned = read(stack / one["gslc"]) * np.exp(1j * phase)
        best = abs(coherence(first, true))
        figure("Stack: coherence lost against true clocks", best - abs(coherence(first, aligned)), 0.02)
        figure("Stack: the stated coherence's error", abs(one["coherence"] - best), 0.06)
        sensor = product.geometry.sensor
        misses = (one["time_offset_s"] + late_s) * sensor.prf_hz, (one["range_offset_m"] + long_m) / sensor.range_step
        figure("Stack: error of the alignment, pixels", np.abs(misses).max(), 0.05)

        left = cells(first * aligned.conj(), 4)
        left = np.angle(left * left.sum().conj())
        figure("Stack: fringes left across the scene", np.ptp(left) / (2 * np.pi), 0.1)
        figure("Stack: error of a subsidence, mm", 1000 * np.abs(left).max() / per_metre, 1)
    assert np.ptp([one["centroid_hz"] for one in passes]) == pytest.approx(300, abs=25)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    return folder, first_pass(folder, ERS), later_pass(folder, ERS, 2, 100, 50, 0.002, 9)


@pytest.fixture(scope="module")
def small_stack(pair):
    folder, *raws = pair
    stacked(folder, folder / "stack", *raws)
    return folder / "stack"


def aligned_to(stack, raw, output, **keys):
    saved = stack / "passes/20070205/config.yaml"
    return process(saved, output, {"input.path": raw, "doppler.offset_hz": 0} | keys)


def test_half_under_water_at_a_coherence_of_0_3(small_stack, tmp_path, figure):
    raw = later_pass(tmp_path, ERS, 3, 0, 0, -0.004, 25, coherence=0.3, flooded_share=0.5)
    product = aligned_to(small_stack, raw, tmp_path / "out")
    found = product.report["registration"]
    assert found["matched_by"] == "speckle" and product.report["warnings"] == []
    misses = (found["time_offset_s"] - 0.004) * 1679.9, (found["range_offset_m"] + 25) / 7.905
    figure("Aligned at a coherence of 0.3, half under water: error, pixels", np.abs(misses).max(), 0.05)


def test_with_no_coherence_it_says_so(small_stack, tmp_path):
    product = aligned_to(small_stack, later_pass(tmp_path, ERS, 3, late_s=0.004, coherence=0), tmp_path / "out")
    assert warned(product, "not_aligned") or warned(product, "aligned_by_features")


def test_an_incoherent_pass_stays_out_of_the_maps(pair, tmp_path):
    folder, first, _ = pair
    passes, _ = stacked(folder, tmp_path / "stack", first, later_pass(tmp_path, ERS, 3, late_s=0.004, coherence=0))
    assert passes[1]["status"] == "skipped" and "not coherent" in passes[1]["reason"] + str(passes[1]["warnings"])
    assert [len(list(tmp_path.glob(f"stack/{name}/*"))) for name in ("passes", "gslc")] == [2, 1]


def test_passes_that_share_only_features_are_aligned_by_them(tmp_path):
    scene = ERS | {"lines": 3000, "samples": 1600, "scatterers": None}
    scene["ground"] = scene["ground"] | {"reflectivity": "fields"}
    first = process(make(tmp_path / "a", scene), tmp_path / "first")
    other = make(tmp_path / "b", scene, lines=3200, repeat_pass={"baseline_m": [0, 200, 0]})
    keys = {"geocoding.reference": first.path, "input.time_offset_s": 0.2, "input.range_offset_m": 500}
    product = process(other, tmp_path / "out", keys)
    found = product.report["registration"]
    assert warned(product, "aligned_by_features") and found["along_track_m"] == 0
    assert (
        np.hypot(6600 * (found["time_offset_s"] + 0.2), 2.6 * (found["range_offset_m"] + 500))
        < 3 * found["map_error_m"]
        < 20
    )
    assert product.report["location"]["expected_error_m"] == pytest.approx(
        first.report["location"]["expected_error_m"], rel=0.1
    )


def test_a_clock_beyond_the_speckles_reach(small_stack, pair, tmp_path):
    product = aligned_to(small_stack, pair[2], tmp_path / "out", **{"input.time_offset_s": 0.1})
    assert product.report["registration"]["time_offset_s"] == pytest.approx(-0.102, abs=3e-5)


def test_passes_that_cannot_join_are_named_and_narrow_nothing(small_stack, pair, tmp_path):
    folder, *raws = pair
    few = ERS | {"scatterers": {"side_m": SIDE_M, "count": 3000}}
    beside = make(tmp_path / "beside", few, orbit={"over": [8.9, 46.0]}).parent
    (tmp_path / "bad.zip").write_bytes(bytes(3000))
    odd = [later_pass(tmp_path, few, 3, 1500, 300), later_pass(tmp_path, few, 4, 0, 1150), beside]
    twin = make(tmp_path / "twin", ERS, start_time="2007-02-05T20:00:00Z").parent
    odd += [twin, tmp_path / "bad.zip"]
    passes, result = stacked(folder, tmp_path / "stack", *raws, *odd, "--set", "doppler.ambiguity=", status=1)
    causes = ["beyond the critical one", "hardly overlaps", "misses the area", "has the date of"]
    assert all(
        cause in one["reason"] and cause in result.stderr for cause, one in zip(causes, passes[2:6], strict=True)
    )
    assert passes[-1]["status"] == "failed" and len(list((tmp_path / "stack/gslc").iterdir())) == 2
    np.testing.assert_array_equal(*(read(one / "gslc/20070205.tif") for one in (tmp_path / "stack", small_stack)))
    assert "beyond the critical one" in (tmp_path / "stack/index.html").read_text()


def test_a_later_pass_leaves_the_earlier_files_alone(pair, tmp_path):
    folder, *raws = pair
    stack = tmp_path / "stack"
    stacked(folder, stack, *raws)
    stamps = {path: path.stat().st_mtime_ns for path in stack.glob("gslc/*")}
    late = later_pass(tmp_path, ERS, 3, -80, -235)
    passes, result = stacked(folder, stack, raws[0], late)
    assert [one["status"] for one in passes] == [
        "skipped",
        "done",
        "done",
    ] and "of the bands that the others keep" in result.stderr
    assert {path: path.stat().st_mtime_ns for path in stamps} == stamps
    assert "another config or another first pass" in stacked(folder, stack, late, status=2)[1].stderr

    again, _ = stacked(folder, stack, raws[0], "--overwrite")
    assert [(one["status"], doubts(one)) for one in again] == [("done", [])] * 3
    assert again[2]["coherence"] > passes[2]["coherence"] + 0.05
    assert len(list(stack.glob("pictures/*.png"))) == 4


def test_the_maps_share_a_grid_a_height_and_a_dem(small_stack, pair):
    facts = []
    for product in sorted(small_stack.glob("passes/*")):
        with rasterio.open(product / "gslc.tif") as file:
            facts.append(
                (file.shape, file.transform, file.tags()["DEM_SHA256"], sarproc.open_slc(product).geometry.height)
            )
    inputs = {file["path"]: file["sha256"] for file in sarproc.open_product(product).report["inputs"]}
    assert facts[0] == facts[1] and facts[0][2] == inputs[str(pair[1] / "dem.tif")]
    assert (pair[1] / "dem.tif").read_bytes() == (pair[2] / "dem.tif").read_bytes()
