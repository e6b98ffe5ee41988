"""Control points never move a map in silence."""

import json

import numpy as np
import pytest

import sarproc
from sarproc.stages.geocoding.correction import targets
from tests.support import SMALL, assessed, cli, codes, make, noted, process, raster, refused, warned

SCENE = SMALL | {"orbit": SMALL["orbit"] | {"error_m": [800, 0, 0]}}
SCENE["targets"] = [{"line": 900 + 300 * i, "sample": 250 + 100 * i, "amplitude": 2} for i in range(3)]
PLACE = "name,longitude_deg,latitude_deg,height_m"
ANOTHER_GRID = {"azimuth_compression.partial_aperture": True, "input.samples": [40, 1400]}


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return make(tmp_path_factory.mktemp("control") / "raw", SCENE)


@pytest.fixture(scope="module")
def first(config):
    """With the three targets sought."""
    return process(config, config.parents[1] / "first", {"geocoding.control_points": "targets.csv"})


def rows(config, first, *columns):
    """Each target's row, with these keys of its entry in the first run's report."""
    places = config.with_name("targets.csv").read_text().split()[1:]
    found = first.report["control_points"]["points"]
    return [
        ",".join([place, *(str(point[key]) for key in columns)]) for place, point in zip(places, found, strict=True)
    ]


@pytest.fixture
def keys(first, tmp_path):
    """Maps the first run's SLC again with these lines as control points, unless `more` names another input."""

    def with_points(*lines, name="points.csv", **more):
        (tmp_path / name).write_text("\n".join(lines))
        return {"input.path": first.path / "slc.h5", "geocoding.control_points": tmp_path / name} | more

    return with_points


@pytest.mark.slow
def test_a_checked_correction_is_a_note_with_its_size(first):
    assert first.report["warnings"] == [] and noted(
        first, "control_points_applied", "move the map by 70", "along track"
    )  # 800 m of orbit, on the ground
    assert "Note  " in cli("info", first.path).stdout


def test_time_and_range_hold_on_any_grid(config, first, keys, tmp_path):
    columns = ("azimuth_time", "slant_range_m", "line", "sample")
    points = keys(",".join([PLACE, *columns]), *rows(config, first, *columns), **ANOTHER_GRID)
    product = process(config, tmp_path / "out", points | {"input.path": "DAT_01.001"})
    assert product.report["image"]["start_time"] != first.report["image"]["start_time"]
    assert assessed(product, config).summary["map_error_m"] < 0.5
    assert codes(product) == ["partial_aperture"] and noted(product, "control_points_other_grid")


def test_locate_prints_a_control_point(config, first, keys, tmp_path):
    lines = []
    for row in rows(config, first, "line", "sample"):
        _, longitude, latitude, height, line, sample = row.split(",")
        words = ("--lonlat", longitude, latitude, "--height", height, "--pixel", line, sample, "--csv")
        lines += cli("locate", first.path, *words).stdout.split()
    assert assessed(process(config, tmp_path / "out", keys(*lines)), config).summary["map_error_m"] < 0.5


@pytest.mark.slow
def test_lines_and_samples_are_refused_where_their_grid_may_have_moved(config, first, keys, tmp_path):
    points = keys(f"{PLACE},row,col", *rows(config, first, "line", "sample"))
    own = process(config, tmp_path / "own", points)
    assert own.report["warnings"] == [] and assessed(own, config).summary["map_error_m"] < 0.5
    raw = {"input.path": "DAT_01.001"}
    assert assessed(process(config, tmp_path / "same", points | raw), config).summary["map_error_m"] < 0.5
    assert "this run makes its own" in refused(config, tmp_path / "moved", points | ANOTHER_GRID | raw)
    moved = process(config, tmp_path / "moved", ANOTHER_GRID, until="multilook")
    assert "one for each stands +" in refused(
        config, tmp_path / "other", points | {"input.path": moved.path / "slc.h5"}
    )


def test_a_lone_point_with_rivals_is_refused_and_both_remedies_work(config, first, keys, tmp_path):
    lone = keys(PLACE, rows(config, first)[1])
    assert "3 bright targets lie within reach of the one point" in refused(config, tmp_path / "out", lone)
    assert not codes(process(config, tmp_path / "out", keys(PLACE, *rows(config, first))))
    given = keys(f"{PLACE},azimuth_time,slant_range_m", rows(config, first, "azimuth_time", "slant_range_m")[1])
    assert warned(
        process(config, tmp_path / "out", given),
        "control_points_unchecked",
        "move the map by 70",
        "no spare point checks",
    )


def test_a_mistyped_point_is_named(config, first, keys, tmp_path):
    lines = rows(config, first, "line", "sample")
    name, longitude, latitude, *rest = lines[0].split(",")
    mistyped = ",".join([name, longitude, str(float(latitude) + 0.1), *rest])
    assert warned(
        process(config, tmp_path / "out", keys(f"{PLACE},line,sample", mistyped)),
        "control_points_unchecked",
        "by 10",
        "no spare point",
    )
    assert "T1 is" in refused(config, tmp_path / "out", keys(f"{PLACE},line,sample", mistyped, *lines[1:]))
    of_four = process(config, tmp_path / "out", keys(f"{PLACE},line,sample", "wrong" + mistyped, *lines))
    assert warned(of_four, "control_points_astray", "wrongT1") and assessed(of_four, config).summary["map_error_m"] < 1


def test_swapped_coordinates(config, first, keys, tmp_path):
    message = refused(config, tmp_path / "out", keys("name,lat,lon,h", *rows(config, first)))
    assert "T1 lies" in message and "centre is at longitude 8.99" in message and "look swapped" in message
    assert "look swapped" in cli("assess", first.path, "--targets", tmp_path / "points.csv", status=1).stderr
    assert "look swapped" in cli("locate", first.path, "--lonlat", 48, 9, status=1).stderr
    assert "look swapped" in cli("locate", first.path, "--lonlat", 49, -123, status=2).stderr
    assert "west and south are negative" in cli("locate", first.path, "--lonlat", 9, -48, status=1).stderr


@pytest.mark.slow
def test_points_without_a_height_take_the_grounds(tmp_path):
    config = make(tmp_path / "raw", SCENE, ground={"height_m": 600, "reflectivity": "uniform"})
    lines = [line.rsplit(",", 1)[0] + ",x" for line in config.with_name("targets.csv").read_text().split()]
    (tmp_path / "flat.csv").write_text("\n".join(lines))
    for ground in ({"height_m": 600}, {"dem": raster(tmp_path / "dem.tif", lambda x, y: 550), "dem_datum": 50}):
        product = process(config, tmp_path / "out", {"geocoding": ground | {"control_points": tmp_path / "flat.csv"}})
        assert noted(product, "control_points_table", "3 of 3 points have no height") and noted(
            product, "control_points_table", "columns are ignored: x"
        )
        assert abs(product.report["control_points"]["across_track_m"]) < 30
        found = cli("assess", product.path, "--targets", tmp_path / "flat.csv", "--json")
        assert json.loads(found.stdout)["summary"]["map_error_m"] < 0.5 and "Assessing" in found.stderr


def test_the_search_grows_as_the_points_do(config, first, keys, tmp_path, monkeypatch):
    """Only a few points get a wide window, and each gets one narrow one."""
    reaches, tasks, peaks = [], set(), targets._bright_peaks
    monkeypatch.setattr(targets, "_bright_peaks", lambda *given: reaches.append(given[2][0]) or peaks(*given))
    points = sarproc.load_config(config, keys(PLACE, *rows(config, first) * 50))
    product = sarproc.run(points, tmp_path / "out", progress=lambda task, done: tasks.add(task))
    assert (np.sum(np.array(reaches) > 1000), len(reaches)) == (48, 48 + 150) and "Control points" in tasks
    assert assessed(product, config).summary["map_error_m"] < 0.5
