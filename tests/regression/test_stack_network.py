"""Stacks of real-life passes: a snowy first one, an ionosphere, wild centroids and frames."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import rasterio

import sarproc
from sarproc.pipeline.stack import ambiguities, network
from sarproc.pipeline.stack.bands import common_bands, why_left_out
from sarproc.pipeline.stack.survey import Survey
from sarproc.stages import geocoding, multilook
from sarproc.stages.geocoding.correction.streaks import smooth_shifts
from tests.regression.test_stack import (
    AREA,
    ERS,
    SUBSIDENCE_M,
    bowl_phase,
    cells,
    first_pass,
    later_pass,
    read,
    stacked,
)
from tests.support import coherence, make, process, raster, read_map

SURVEY = Survey(
    "1997-01-01", [6378137, 3e5, 0], [7163e3, 0, 0], [0, 0, 7500], 100, 1400, 15.5e6, 0.0566, "VV", [], 1680
)


def surveys(*changes):
    return [replace(SURVEY, time=f"1997-01-{day:02}", **own) for day, own in enumerate(changes, 1)]


@pytest.mark.parametrize(
    ("centroids", "kept_hz"),
    [([0, 20, 800], 1380), ([800, 0, 20], 1380), ([0, 600], 800), ([0, 0, 400, 400], 1000), ([0, 150, -100], 1150)],
)
def test_an_odd_pass_narrows_no_other(centroids, kept_hz):
    assert common_bands(surveys(*({"centroid_hz": hz} for hz in centroids))).doppler_hz == kept_hz


def test_one_coarse_pass_or_a_distant_first_costs_the_others_nothing():
    assert common_bands(surveys({}, {"range_band_hz": 7e6}, {})).range_hz == 15.5e6
    passes = surveys({}, *[{"position": [7163e3, 2000 + y, 0]} for y in (0, 100, -5000)])
    assert [bool(why_left_out(one, passes, common_bands(passes))) for one in passes[1:]] == [False, False, True]


def test_the_passes_settle_each_others_ambiguities():
    sure = {"odds": [(0, 1.0)]}
    doubted = {"centroid_hz": 1780, "odds": [(0, 0.8), (-1, 0.2)]}
    first, *others = surveys(doubted, sure, sure, doubted, sure | {"centroid_hz": 1780})
    found = [(one.centroid_hz, one.ambiguity) for one in ambiguities.settled(first, others)]
    assert found == [(100, 0)] * 4 + [(1780, 1)]
    assert ambiguities.settled(first, [])[0].ambiguity is None


@pytest.mark.parametrize("kind", ["summers", "tandems", "none"])
def test_the_network_takes_a_few_trials_for_each_pass(kind):
    days = np.datetime64("1995-01-01") + 35 * np.arange(80)
    passes = {one.date: one for one in (replace(SURVEY, time=str(day)) for day in days)}
    first, *dates = passes
    trials = []

    def is_tied(*pair):
        trials.append(pair)
        if first in pair:
            return False
        a, b = map(dates.index, pair)
        return {"summers": a % 10 < 6 and b % 10 < 6 and b - a < 9, "tandems": a // 2 == b // 2, "none": False}[kind]

    ties = network.grown(passes, {first: first}, first, is_tied)
    assert len(ties) == {"summers": 47, "tandems": 39, "none": 0}[kind] and len(trials) <= 9 * len(dates)
    assert all(other not in list(ties)[index:] for index, one in enumerate(ties) for other in ties[one])


def test_only_a_shift_that_clearly_shows_is_followed():
    random = np.random.default_rng(0)
    lines = random.uniform(0, 30_000, 90)
    wave = np.sin(lines / 2000)
    for sigma in (0.01, 0.1, 1):
        assert smooth_shifts(lines, random.normal(0, sigma, 90), np.ones(90), 30_000) == ()
    found = smooth_shifts(lines, wave + random.normal(0, 0.05, 90) + 5 * (np.arange(90) < 2), np.ones(90), 30_000)
    assert np.std(np.interp(lines, np.linspace(0, 29_999, len(found)), found) - wave) < 0.05


def decaying(folder, count):
    """The first pass is snowy, the third a PRF away, and the others keep 0.73 of their coherence to the next."""
    errors = np.random.default_rng(0).uniform(-1, 1, (13, 4)) * [100, 60, 0.005, 30]
    errors[3, 1] = 1680
    later = [
        later_pass(folder, ERS, n, *errors[n].tolist(), drift_rad=0.8 * (n - (n > 3))) for n in range(2, count + 1)
    ]
    raws = [first_pass(folder, ERS | {"scatterers": ERS["scatterers"] | {"count": 29_000}}), *later]
    return raws, errors


def coherence_lost(stack, passes, errors):
    """Of each pair of neighbours, against maps that are made with true clocks and ranges."""
    maps = []
    for one in (one for one in passes[1:] if one.get("gslc")):
        _, _, late_s, long_m = errors[int(one["name"][4:6])]
        keys = {"input.time_offset_s": -late_s, "input.range_offset_m": -long_m, "geocoding.reference": "none"}
        true = process(stack / f"passes/{one['name']}/config.yaml", stack.parent / "true", keys)
        maps.append((read_map(true, "gslc.tif"), read(stack / one["gslc"])))

    def local(a, b):
        return np.abs(cells(a * b.conj(), 12)).sum() / np.sqrt(cells(abs(a) ** 2, 12) * cells(abs(b) ** 2, 12)).sum()

    return [local(a[0], b[0]) - local(a[1], b[1]) for a, b in itertools.combinations(maps, 2)]


@pytest.mark.slow
def test_passes_behind_a_snowy_first_are_tied_to_each_other(tmp_path, figure):
    raws, errors = decaying(tmp_path, 6)
    stack = tmp_path / "stack"
    stacked(tmp_path, stack, *raws[:5], "--set", "doppler.ambiguity=")
    stamps = {path: path.stat().st_mtime_ns for path in stack.glob("g*/*")}
    passes, _ = stacked(tmp_path, stack, *raws, "--set", "doppler.ambiguity=")
    assert {path: path.stat().st_mtime_ns for path in stamps} == stamps
    assert [one["status"] for one in passes] == ["skipped"] * 5 + ["done"] and "gslc" not in passes[2]
    months = [sorted(date[5] for date in one["tied_to"]) for one in passes[3:]]
    assert months == [["2"], ["2", "4"], ["4", "5"]]
    assert ", ".join(passes[-1]["tied_to"]) in (stack / "index.html").read_text()
    assert passes[3]["coherence"] == pytest.approx(0.68, abs=0.06)
    figure("Stack: coherence lost against true clocks", max(coherence_lost(stack, passes, errors)), 0.02)


def local_coherence(stack):
    """Of the two maps, in 20 strips from north to south."""
    a, b = (read(path) for path in sorted(stack.glob("gslc/*")))

    def sums(values):
        return values[: len(a) // 12 * 12, : a.shape[1] // 12 * 12].reshape(len(a) // 12, 12, -1, 12).sum((1, 3))

    is_whole = sums((a != 0) & (b != 0)) == 144
    found = np.abs(sums(a * b.conj()))[is_whole] / np.sqrt(sums(abs(a) ** 2) * sums(abs(b) ** 2))[is_whole]
    return np.array([np.median(strip) for strip in np.array_split(found, 20)])


@pytest.mark.slow
def test_an_ionospheres_shift_is_followed(tmp_path, figure):
    scene = {"format": "palsar-fbd", "lines": 20_000, "samples": 1000, "orbit": {"over": [9, 48]}}
    scene["ground"] = {"reflectivity": "uniform"}
    raws = [make(tmp_path / f"raw{n}", scene, start_time=f"2008-0{n}-11T06:21:40Z").parent for n in (5, 6)]
    grid = {"height_m": 0, "bounds_deg": [8.93, 47.8, 9.07, 48.2], "complex_spacing_m": 10}
    (tmp_path / "stack.yaml").write_text(json.dumps({"geocoding": grid}))
    passes, _ = stacked(tmp_path, tmp_path / "calm", *raws)
    assert "line_shifts" not in sarproc.open_product(passes[1]["product"]).report["registration"]

    rows = np.memmap(next(raws[1].glob("IMG-*")), np.uint8, "r+", offset=720).reshape(20_000, -1)[:, 412:2412]
    seconds = np.arange(20_000)[:, None] / 2150.5
    phase = 2 / 2150.5 * 520 * 8 * np.sin(2 * np.pi * seconds / 8)  # Two lines at 520 Hz/s, with a period of 8 s.
    echoes = (rows - np.float32(15.5)).view("c8") * np.exp(1j * phase).astype("c8")
    rows[:] = np.clip(np.rint(echoes.view("f4") + 15.5), 0, 31)
    rows.flush()
    passes, _ = stacked(tmp_path, tmp_path / "wavy", *raws)
    lost = local_coherence(tmp_path / "calm") - local_coherence(tmp_path / "wavy")
    figure("Stack: coherence lost under a shift of two lines, in the mean", lost.mean(), 0.1)
    figure("Stack: coherence lost under a shift of two lines, at worst", lost.max(), 0.1)
    alone = sarproc.open_product(tmp_path / "wavy/passes/20080611/slc.h5")
    assert np.ptp(alone.geometry.line_shifts) > 3
    place = alone.to_ground(4000, 100)
    assert alone.to_pixel(place.longitude_deg, place.latitude_deg, 0).line == pytest.approx(4000, abs=0.01)


@pytest.mark.slow
def test_a_shift_leaves_the_phase_of_motion_alone(tmp_path):
    config = make(tmp_path / "raw", ERS, attitude={"pitch_deg": 0.12})
    keys = {"geocoding.complex": True, "geocoding.bounds_deg": AREA, "geocoding.reference": "none"}
    product = process(config, tmp_path / "out", keys)
    asked = sarproc.load_config(product.path / "config.yaml")
    image = sarproc.open_slc(product.path)
    shifted = replace(image, geometry=replace(image.geometry, line_shifts=(0.2, 0.4)))
    looks = multilook.run(shifted)
    mapped = geocoding.run(looks, sarproc.open_terrain(asked), asked.geocoding).complex.read()
    common = coherence(mapped, read_map(product, "gslc.tif"))
    assert product.report["doppler"]["mid_centroid_hz"] > 300 and 0.8 < abs(common) < 0.97
    assert abs(np.angle(common)) < 0.02  # The centroid times the shift would be 0.5.


@pytest.mark.slow
def test_frames_are_joined_and_the_geometry_is_written(tmp_path):
    coast = raster(tmp_path / "coast.tif", lambda east, north: 47 + 3 * np.maximum(east + 10, 0), centre=(8, 46))
    scene = ERS | {"ground": {"dem": str(coast), "height_m": 80}, "frames": [[0, 1300], [1300, 2600]]}
    first, second = first_pass(tmp_path, scene), later_pass(tmp_path, scene, 2, 80, subsidence_m=SUBSIDENCE_M)
    beyond = make(tmp_path / "beyond", ERS, lines=1500, orbit={"over": [7.8, 46.7]}, start_time="2007-01-05T09:47:23Z")
    frames = [beyond.parent, first / "frame-2", second / "frame-1", first / "frame-1", second / "frame-2"]
    stack = tmp_path / "stack"
    passes, _ = stacked(tmp_path, stack, *frames, "--set", f"geocoding.dem={coast}")
    assert [(one["status"], len(one.get("frames", ()))) for one in passes] == [("done", 2), ("skipped", 0), ("done", 2)]
    a, b = (read(path) for path in sorted(stack.glob("gslc/*")))
    assert np.mean(b != 0) > 0.9 and abs(coherence(a, b * np.exp(1j * bowl_phase(stack, first)[0]))) > 0.85

    with rasterio.open(stack / "geometry/valid.tif") as file:
        valid = file.read(1)
        x, y = file.transform * (np.indices(file.shape)[::-1] + 0.5)
        longitude, _ = pyproj.Transformer.from_crs(file.crs, 4326, always_xy=True).transform(x, y)
    from_shore = (longitude - 8) / 4e-4 + 10
    is_clear = np.abs(from_shore) > 1.5
    np.testing.assert_array_equal(valid[is_clear], ((from_shore > 0) & (a != 0))[is_clear])

    found = {}
    for name in ("height", "slant_range", "los_east", "los_north"):
        with rasterio.open(stack / f"geometry/{name}.tif") as file:
            found[name] = file.read(1)[30, 60]
            place = pyproj.Transformer.from_crs(file.crs, 4326, always_xy=True).transform(*file.xy(30, 60))
    assert found["height"] == pytest.approx(47 + 3 * ((place[0] - 8) / 4e-4 + 10), abs=0.1)
    product = sarproc.open_product(stack / "passes/20070105")
    line = product.to_pixel(*place, found["height"]).line
    local = f"+proj=topocentric +ellps=WGS84 +lon_0={place[0]} +lat_0={place[1]} +h_0={found['height']}"
    track = product.beam.orbit.state(product.geometry.time(line + np.arange(2)))[0]
    now, later = np.array(pyproj.Transformer.from_pipeline(local).transform(*track.T)).T
    assert found["slant_range"] == pytest.approx(np.linalg.norm(now), abs=0.2)
    np.testing.assert_allclose([found["los_east"], found["los_north"]], now[:2] / np.linalg.norm(now), atol=1e-5)
    heading_deg = np.degrees(np.arctan2(*(later - now)[:2]))
    assert json.loads((stack / "stack.json").read_text())["heading_deg"] == pytest.approx(heading_deg, abs=0.1)
