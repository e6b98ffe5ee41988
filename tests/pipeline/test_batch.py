import csv
import json
import multiprocessing
import os
import re
import shutil
import signal
import time

import pytest
from distributed import Client, LocalCluster

from sarproc import load_config
from sarproc.base import machine
from sarproc.pipeline.batch.running import plan, product_names
from sarproc.pipeline.batch.workers import job_count, thread_counts
from sarproc.pipeline.run import product_name
from tests.support import SMALL, cli, make, spawn

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Three Seasat swaths of different days, the second cut short, and a folder of their orbits."""
    folder = tmp_path_factory.mktemp("archive")
    (folder / "orbits").mkdir()
    for day, name in enumerate("abc", 1):
        scene = {"lines": 4600, "start_time": f"1978-08-0{day}T10:00:00Z", "orbit": {"mean_anomaly_deg": 15 * day}}
        raw = make(folder / f"scene-{name}", scene, targets=[{"line": 2300, "sample": 3000}]).parent
        for suffix in (".dat", ".hdr"):
            (raw / f"swath{suffix}").rename(folder / f"{name}{suffix}")
        (raw / "orbit.ebf").rename(folder / f"orbits/{212 + day}.ebf")
    os.truncate(folder / "b.dat", 30_000_000)
    (folder / "batch.yaml").write_text(
        "orbit: {path: orbits}\ninput: {samples: [2500, 4000]}\n"
        "geocoding: {spacing_m: 25, height_m: 0, fill_voids: true}"
    )
    return folder


def words(archive, output, *options):
    return ["batch", archive / "batch.yaml", *sorted(archive.glob("?.dat")), "--output", output, *options]


def statuses(output):
    summary = json.loads((output / "summary.json").read_text())
    assert {path.name for path in output.iterdir()} == {
        "a",
        "c",
        "summary.json",
        "index.html",
        "footprints.geojson",
        "summary.csv",
    }
    assert "b.dat: holds 2192.98 lines" in summary["jobs"][1]["error"]
    return [job["status"] for job in summary["jobs"]]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_bad_file_does_not_stop_the_rest_and_a_rerun_does_only_what_changed(archive, tmp_path):
    archive, output = shutil.copytree(archive, tmp_path / "archive"), tmp_path / "out"
    table = cli(*words(archive, output), status=1).stdout
    assert statuses(output) == ["done", "failed", "done"] and table.splitlines()[2].split()[:2] == ["b", "failed"]
    assert load_config(output / "c/config.yaml").orbit.path == archive / "orbits/215.ebf"
    (archive / "a.dat").touch()
    assert json.loads(cli(*words(archive, output, "--json"), status=1).stdout)["skipped"] == 2

    with (archive / "c.dat").open("r+b") as file:
        file.write(b"\x01")
    assert "c.dat has changed; --overwrite" in cli(*words(archive, output), status=1).stdout
    cli(*words(archive, output, "--overwrite"), status=1)
    assert statuses(output) == ["skipped", "failed", "done"]
    assert "the config has changed" in cli(*words(archive, output, "--set", "geocoding.scale=db"), status=1).stdout
    cli("batch", archive / "batch.yaml", archive / "a.dat", archive / "a.hdr", "--output", output)


@pytest.mark.parametrize("kill", [os.killpg, os.kill], ids=["all processes", "the parent"])
def test_killed_midway(kill, archive, tmp_path):
    run = spawn(*words(archive, tmp_path, "--jobs", 1), start_new_session=True)
    wait_for((tmp_path / ".c.sarproc-partial/new").exists)
    kill(run.pid, signal.SIGKILL)
    run.communicate()
    assert not (tmp_path / "c").exists()
    cli(*words(archive, tmp_path), status=1)
    assert statuses(tmp_path) == ["skipped", "failed", "done"]


def test_on_a_dask_cluster_that_loses_a_worker(archive, tmp_path):
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        pids, remote = client.run(os.getpid), ("--scheduler", cluster.scheduler_address)
        run = spawn(*words(archive, tmp_path / "out", *remote, "--jobs", 1))
        wait_for((tmp_path / "out/.a.sarproc-partial/new").exists)
        os.kill(pids[next(worker for worker, tasks in client.processing().items() if tasks)], signal.SIGKILL)
        run.communicate()
        assert run.returncode == 1 and statuses(tmp_path / "out") == ["done", "failed", "done"]

        run = spawn(*words(archive, tmp_path / "again", *remote, "--jobs", 1))
        wait_for((tmp_path / "again/.c.sarproc-partial/new").exists)
        run.kill()
        run.communicate()
        cli(*words(archive, tmp_path / "again", *remote), status=1)
        assert statuses(tmp_path / "again")[:2] == ["skipped", "failed"]
    assert (tmp_path / "again/c/image.tif").read_bytes() == (tmp_path / "out/c/image.tif").read_bytes()


def test_a_scheduler_with_no_workers_is_named(archive, tmp_path):
    with LocalCluster(n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        run = spawn(*words(archive, tmp_path, "--scheduler", cluster.scheduler_address))
        assert any("has no workers" in line for line in run.stderr)
        cluster.scale(1)
        run.communicate()
    assert statuses(tmp_path) == ["done", "failed", "done"]


def test_a_scheduler_that_goes(archive, tmp_path):
    with LocalCluster(n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        run = spawn(*words(archive, tmp_path, "--scheduler", cluster.scheduler_address))
        assert any("has no workers" in line for line in run.stderr)
    told = run.communicate()[1]
    assert run.returncode == 1 and told.splitlines()[-1].startswith("error: ") and "Traceback" not in told
    assert "internal error" not in told


def test_an_interrupted_batch_leaves_its_summary_so_far(archive, tmp_path):
    run = spawn(*words(archive, tmp_path, "--jobs", 1))
    wait_for((tmp_path / ".c.sarproc-partial/new").exists)
    run.terminate()
    run.communicate()
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert run.returncode == 130 and [job["status"] for job in summary["jobs"]] == ["done", "failed", "pending"]
    assert (summary["done"], summary["failed"], summary["pending"]) == (1, 1, 1)


def test_junk_is_refused_without_a_process(tmp_path, monkeypatch):
    monkeypatch.setattr(multiprocessing.get_context("spawn"), "Process", None)
    (tmp_path / "c.yaml").write_text("input:")
    for number in range(200):
        (tmp_path / f"{number}.dat").write_bytes(os.urandom(999))
        if number % 2:
            (tmp_path / f"{number}.hdr").write_text("junk")
    result = cli(
        "batch", tmp_path / "c.yaml", *tmp_path.glob("*.dat"), "--output", tmp_path / "out", "--json", status=1
    )
    assert json.loads(result.stdout)["failed"] == 200


def test_another_scene_of_the_same_name_never_replaces_a_product(tmp_path):
    west, east = (
        make(tmp_path / name, SMALL, ground={}, orbit={"over": [longitude, 42]}).with_name("DAT_01.001")
        for name, longitude in (("west", 12), ("east", 30))
    )
    batch = ("batch", west.with_name("config.yaml"), "--output", tmp_path / "out")
    cli(*batch, west)
    for options in ([], ["--overwrite"]):
        assert f"is the product of {west}" in cli(*batch, east, *options, status=1).stdout
    assert load_config(tmp_path / "out/DAT_01/config.yaml").input.path == west
    cli(*batch, west, east)
    assert (tmp_path / "out/east_DAT_01/image.tif").exists()

    moved = west.parent.rename(tmp_path / "moved") / west.name
    batch = ("batch", east.with_name("config.yaml"), "--output", tmp_path / "out", moved)
    assert json.loads(cli(*batch, "--json").stdout)["skipped"] == 1


def test_a_name_with_a_dot_is_whole_and_a_product_with_a_cut_one_is_found_again(tmp_path):
    raw = tmp_path / "IMG-HH-ALPSRP000000000-H1.0__A"
    assert product_name(raw) == raw.name
    config = load_config({"input": {"path": raw}})
    assert plan([config], tmp_path / "out", False, {})[0].target.name == raw.name
    (tmp_path / "out" / raw.stem).mkdir(parents=True)
    (tmp_path / "out" / raw.stem / "config.yaml").write_text(f"input: {{path: {raw}}}")
    assert plan([config], tmp_path / "out", False, {})[0].target.name == raw.stem


def test_names_that_clash(tmp_path):
    paths = [
        tmp_path / name for name in ("x/1/swath.dat", "y/1/swath.dat", "x/2/swath.dat", "e.npy", "e.mat", "one.dat")
    ]
    assert product_names(paths) == ["x_1_swath", "y_1_swath", "2_swath", "e_npy", "e_mat", "one"]
    assert product_names([tmp_path / "x.npy.gz", tmp_path / "x.mat.gz"]) == ["x_npy_gz", "x_mat_gz"]


def test_the_page_the_footprints_and_the_table_show_every_scene(archive, tmp_path):
    table = cli(*words(archive, tmp_path), status=1).stdout.splitlines()
    assert max(map(len, table[:4])) <= 80 and table[4].startswith("b: ")

    page = (tmp_path / "index.html").read_text()
    assert "Failed: " in page and "holds 2192.98 lines" in page and page.count("fill_voids has no effect") == 1
    assert page.count("centred on") == 2 and page.count("no better than") + page.count("error is unknown") == 2
    for link in re.findall(r'(?:href|src)="([^#"]+)"', page):
        assert (tmp_path / link).is_file()
    assert re.findall(r'<section id="(\w)"', page) == ["b", "a", "c"], "the failure comes first"
    with (tmp_path / "summary.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["status"], row["codes"], row["time"][:10]) for row in rows] == [
        ("done", "key_without_effect", "1978-08-01"),
        ("failed", "", ""),
        ("done", "key_without_effect", "1978-08-03"),
    ]
    assert (
        float(rows[0]["latitude_deg"]) == json.loads((tmp_path / "a/report.json").read_text())["scene"]["centre_deg"][1]
    )
    footprints = json.loads((tmp_path / "footprints.geojson").read_text())["features"]
    assert [one["properties"]["name"] for one in footprints] == ["a", "c"]
    assert footprints[0]["geometry"] == json.loads((tmp_path / "a/item.json").read_text())["geometry"]


def test_an_interrupted_job_on_a_cluster_leaves_no_product(archive, tmp_path):
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        run = spawn(*words(archive, tmp_path, "--scheduler", cluster.scheduler_address, "--jobs", 1))
        wait_for((tmp_path / ".a.sarproc-partial/new").exists)
        run.send_signal(signal.SIGTERM)
        run.communicate()
        wait_for(lambda: not any(client.run(lambda dask_worker: dask_worker.state.executing_count).values()))
    assert run.returncode == 130 and not (tmp_path / "a").exists()


def test_jobs_fit_the_memory_budget(archive, monkeypatch):
    monkeypatch.setattr(machine, "core_count", lambda: 16)
    plain, one_gb = (
        load_config(archive / "batch.yaml", {"input.path": "a.dat", "processing.memory_gb": gb}) for gb in (None, 1)
    )
    assert job_count(plain, None, 8, 100) == (3, 2.5) and job_count(plain, 4, 1.5, 100) == (1, 1.5)
    assert job_count(one_gb, None, None, 100) == (1, 1) and job_count(one_gb, 5, 8, 100) == (5, 1)


def test_a_rerun_of_one_file_keeps_the_others(small, tmp_path):
    inputs = [shutil.copytree(small.parent, tmp_path / name) / "DAT_01.001" for name in "ab"]
    (tmp_path / "c.yaml").write_text("geocoding: {spacing_m: 100, height_m: 5, fill_voids: true}")
    cli("batch", tmp_path / "c.yaml", *inputs, "-o", tmp_path / "out")
    cli(
        "batch", tmp_path / "c.yaml", inputs[1], "-o", tmp_path / "out", "--set", "geocoding.fill_voids=", "--overwrite"
    )
    jobs = json.loads((tmp_path / "out/summary.json").read_text())["jobs"]
    found = [(job["name"], job["status"], len(job["warnings"])) for job in jobs]
    assert found == [("a_DAT_01", "done", 1), ("b_DAT_01", "done", 0)]


def test_the_last_files_take_the_cores_that_would_idle():
    assert thread_counts(3, 2, cores=2) == [1, 1, 2]
    assert thread_counts(6, 4, cores=8) == [2, 2, 2, 2, 4, 4]
    assert thread_counts(4, 4, cores=2) == [1, 1, 1, 1]
