"""A rerun reuses a product only if all that shaped it is unchanged, wherever it lies."""

import json
import os
import shutil
from pathlib import Path

import pytest
import shapely

from sarproc import DataError, load_config
from sarproc.pipeline.batch import workers
from sarproc.pipeline.batch.job import Job, process
from sarproc.products import provenance
from sarproc.products.publishing import owning
from tests import support
from tests.readers.test_vectors import gis_file
from tests.sequences import PASS
from tests.support import cli, make, opened, raster, write_l0b, write_orbit

pytestmark = pytest.mark.slow
AREA = [8.995, 47.997, 9.005, 48.003]


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch, tmp_path):
    monkeypatch.setattr(workers, "locally", lambda jobs, at_once: ((job, process(job)) for job in jobs))
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")


def rerun(config, **keys):
    outcome = process(Job(load_config(config, keys), Path("out").resolve(), overwrite=False))
    return outcome["error"] or outcome["status"]


def test_a_folders_tiles_and_their_sidecars_count_if_they_are_near(small):
    Path("tiles").mkdir()
    raster("tiles/b.tif", lambda x, y: 0, size=60, step=0.01)
    keys = {"geocoding": {"dem": Path("tiles").resolve(), "dem_datum": 0}}
    assert rerun(small, **keys) == "done"
    raster("tiles/far.tif", lambda x, y: 0, centre=(12, 48), size=60, step=0.01)
    assert rerun(small, **keys) == "skipped"
    Path("tiles/b.tif.aux.xml").write_text("<PAMDataset><SRS>EPSG:4230</SRS></PAMDataset>")
    assert "b.tif.aux.xml is a new input" in rerun(small, **keys)
    Path("tiles/b.tif.aux.xml").unlink()
    raster("tiles/a.tif", lambda x, y: 9, size=60, step=0.01)
    assert "a.tif is a new input" in rerun(small, **keys)
    Path("tiles/b.tif").unlink()
    assert "b.tif is no longer an input" in rerun(small, **keys)


def test_a_shapefiles_table_and_the_orbit_that_a_folder_gives(small):
    target = support.truth(small)["targets"][0]
    place = shapely.Point(target["longitude_deg"], target["latitude_deg"])
    points = gis_file(Path("points.shp").resolve(), place, 4326, height_m=0)
    Path("orbits/old").mkdir(parents=True)
    orbit = opened(small).nominal_beam.beam.orbit
    write_orbit(Path("orbits/old/a.csv"), orbit)
    keys = {"geocoding.control_points": points, "orbit.path": Path("orbits").resolve()}
    assert rerun(small, **keys) == "done"
    write_orbit(Path("orbits/next-day.csv"), orbit, late_s=86_400)
    assert rerun(small, **keys) == "skipped"
    write_orbit(Path("orbits/precise.csv"), orbit, late_s=0.001)
    assert "a.csv is no longer an input" in rerun(small, **keys)
    Path("orbits/precise.csv").unlink()
    gis_file(points, place, 4326, height_m=5)
    assert "points.dbf has changed" in rerun(small, **keys)


def test_a_swaths_new_list_of_filler(tmp_path):
    config = make(tmp_path / "raw", {"lines": 4600, "targets": [{"line": 2300, "sample": 3000}]})
    keys = {"input.samples": [2800, 3900]}
    assert rerun(config, **keys) == "done"
    config.with_name("swath.dis").write_text("2000 5 0 0\n")
    assert "swath.dis is a new input" in rerun(config, **keys)


def test_a_change_between_the_pieces_of_a_sampled_file(small, monkeypatch):
    monkeypatch.setattr(provenance, "_LARGEST_SUMMED", 0)
    config = load_config(small, {"input.path": write_l0b(Path("a.h5").resolve(), small), "geocoding.bounds_deg": AREA})
    before = provenance.describe_input(config.input.path, config).plain()
    with config.input.path.open("r+b") as file:
        file.seek(70_000)
        file.write(b"changed")
    after = provenance.describe_input(config.input.path, config).plain()
    assert before["sha256"] == after["sha256"] and provenance.content_of(before) != provenance.content_of(after)


def test_an_input_that_changes_during_the_run(small_copy):
    with pytest.raises(DataError, match="was changed while it was being read"):
        support.process(small_copy, "out", progress=lambda task, done: small_copy.with_name("LEA_01.001").touch())


@pytest.mark.parametrize("size", [0, 5000, None], ids=["empty", "cut", "zeros"])
def test_a_file_that_is_not_whole(size, small):
    assert rerun(small) == "done"
    Path("out/image.tif").write_bytes(bytes(Path("out/image.tif").stat().st_size if size is None else size))
    assert "it is incomplete" in rerun(small)


def listed(name="summary.json", key="jobs"):
    return json.loads(Path("out", name).read_text())[key]


def test_a_mended_scene_stays_listed_and_a_name_need_not_be_utf_8(small):
    name = os.fsdecode(b"caf\xe9")
    shutil.copytree(small.parent, name)
    Path("my.yaml").write_text("geocoding: {height_m: 0}")
    cli("batch", "my.yaml", name, "-o", "out", "--set", "doppler.ambiguity=0")
    assert "made with another config" in cli("batch", "my.yaml", name, "-o", "out", status=1).stderr
    assert [(job["status"], job["product"]) for job in listed()] == [("kept", str(Path("out", name).resolve()))]
    assert (
        len(listed("footprints.geojson", "features")) == 1
        and "caf%E9/report.html" in Path("out/index.html").read_text()
    )
    cli("batch", "my.yaml", name, "-o", "out", "--set", "doppler.ambiguity=0")


def test_a_batch_lists_each_folder_once(monkeypatch):
    Path("my.yaml").write_text("geocoding: {height_m: 0}")
    for name in (f"s{number}.{suffix}" for number in range(50) for suffix in ("dat", "hdr")):
        Path(name).write_text("junk")
    folders, iterdir = [], Path.iterdir
    monkeypatch.setattr(Path, "iterdir", lambda path: folders.append(path) or iterdir(path))
    cli("batch", "my.yaml", *Path().glob("*.dat"), "-o", "out", status=1)
    assert folders.count(Path.cwd()) == 1


@pytest.fixture(scope="module")
def passes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("passes")
    scene = PASS | {"scatterers": {"side_m": 800, "count": 3000}}
    make(folder / "a", scene, start_time="1997-01-08T09:47:12Z")
    make(folder / "b", scene, start_time="1997-02-08T09:47:12Z", repeat_pass={"baseline_m": [0, 20, 0]})
    make(folder / "c", scene, start_time="1997-03-08T09:47:12Z", repeat_pass={"baseline_m": [0, 30, 0]})
    (folder / "my.yaml").write_text(
        json.dumps({"geocoding": {"height_m": 400, "bounds_deg": AREA}, "doppler": {"ambiguity": 0}})
    )
    return folder


@pytest.fixture
def stack(passes):
    def run(*words, status=0):
        told = cli("stack", "my.yaml", *words, "-o", "out", status=status).stderr
        entries = listed("stack.json", "passes")
        assert {one["gslc"] for one in entries if "gslc" in one} == {
            f"gslc/{path.name}" for path in Path("out/gslc").iterdir()
        }
        return {one["name"]: one["status"] for one in entries}, told

    shutil.copytree(passes, ".", dirs_exist_ok=True)
    run("a", "b")
    return run


def test_a_stack_goes_on_after_a_move_a_copy_and_a_typo(stack, tmp_path, monkeypatch):
    for name, relocate in (("moved", os.rename), ("copied", shutil.copytree)):
        relocate(Path.cwd(), tmp_path / name)
        monkeypatch.chdir(tmp_path / name)
        assert set(stack("a", "b")[0].values()) == {"skipped"}
    stack("a", "typo", status=1)
    assert stack("a", "c")[0] == {"19970108": "skipped", "19970208": "skipped", "19970308": "done"}
    assert {Path(one["product"]).parent for one in listed("stack.json", "passes")} == {Path("out/passes").resolve()}


def test_a_new_config_takes_all_passes_even_after_a_failed_try(stack):
    change = ("--overwrite", "--set", "azimuth_compression.window=none")
    before = Path("out/stack.json").read_bytes()
    stack("typo", *change, status=1)
    assert Path("out/stack.json").read_bytes() == before
    assert stack("a", *change)[0] == {"19970108": "done", "19970208": "done"}
    shutil.rmtree("b")
    assert stack("a", "--overwrite")[0] == {"19970108": "done", "19970208": "pending"}


def test_a_pass_that_becomes_another_is_surveyed_again(stack):
    shutil.rmtree("b")
    Path("c").rename("b")
    assert "has changed" in stack("a", "b", status=1)[1]
    shutil.rmtree("out/passes/19970208")
    assert stack("a", "b")[0] == {"19970108": "skipped", "19970308": "done"}


@pytest.mark.parametrize("name", ["gslc/19970208.tif", "gslc/19970308.tif", "pictures/19970308-coherence.png"])
def test_a_stack_replaces_no_file_of_the_users(name, stack):
    Path("out", name).unlink(missing_ok=True)
    Path("out", name).write_text("mine")
    told = cli("stack", "my.yaml", "a", "b", "c", "-o", "out", "--overwrite", status=2).stderr
    assert "not written by sarproc" in told and Path("out", name).read_text() == "mine"


def test_two_commands_at_one_stack(stack):
    with owning(Path("out/stack.json")):
        assert "another run is writing it" in stack("a", status=1)[1]
