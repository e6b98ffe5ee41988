"""A product folder appears whole or not at all, and nothing else is touched."""

import resource
import shutil
import signal
import subprocess
import sys

import pytest

import sarproc
from sarproc.products import folder
from tests.support import cli, process, spawn

# A run that stops in the midst of focusing until it is signalled, or told to go on.
PAUSING = """
import sys
from sarproc import cli
from sarproc.products.slc import SlcWriter
finish = SlcWriter.finish
def pause(*arguments):
    print("paused", flush=True)
    sys.stdin.readline()
    finish(*arguments)
SlcWriter.finish = pause
cli.main()
"""


def paused_run(config, output, *options):
    command = [sys.executable, "-c", PAUSING, "run", config, "--output", output, *options]
    run = subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert run.stdout.readline() == "paused\n"
    return run


def contents(path):
    return {
        file.relative_to(path): (file.read_bytes(), file.stat().st_mtime_ns)
        for file in path.rglob("*")
        if file.is_file()
    }


@pytest.fixture
def old(small_product, tmp_path):
    return shutil.copytree(small_product.path, tmp_path / "products/out")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_stopped_run_leaves_the_old_product_whole(stop, small, old):
    before, run = contents(old), paused_run(small, old, "--overwrite")
    run.send_signal(stop)
    run.wait()
    assert contents(old) == before and "Traceback" not in run.communicate()[1] and run.returncode
    if stop == signal.SIGKILL:
        cli("run", small, "--output", old, "--overwrite")
    assert list(old.parent.iterdir()) == [old]


def test_two_runs_at_one_folder_do_not_mix(small, tmp_path):
    first = paused_run(small, tmp_path / "out")
    assert not (tmp_path / "out").exists()
    assert (
        "another run is writing it"
        in cli("run", small, "--output", tmp_path / "out", "--set", "geocoding.scale=db", status=1).stderr
    )
    first.communicate("\n")
    assert first.returncode == 0 and sarproc.open_product(tmp_path / "out").report["map"]["scale"] == "amplitude"


@pytest.mark.parametrize("most_bytes", [1e6, 1.2e7])  # in slc.h5, and in image.tif
def test_a_full_disk(most_bytes, small, old):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(most_bytes), int(most_bytes)))

    before, run = (
        contents(old),
        spawn("run", small, "--output", old, "--overwrite", "--set", "geocoding.spacing_m=2", preexec_fn=limit),
    )
    errors = run.communicate()[1]
    assert run.returncode == 1 and errors.endswith(f"error: {old}: cannot be written: File too large\n")
    assert contents(old) == before and list(old.parent.iterdir()) == [old]


def test_only_a_product_is_overwritten_and_only_on_request(small, old, tmp_path):
    def refused(target, *options):
        before, result = contents(tmp_path), cli("run", small, "--output", target, *options, status=2)
        assert contents(tmp_path) == before
        return result.stderr

    assert "--overwrite replaces it" in refused(old)
    (old / "notes.txt").write_text("mine")
    assert "holds notes.txt, which sarproc did not write" in refused(old, "--overwrite")
    assert "is not a folder" in refused(old / "notes.txt", "--overwrite")
    (old.parent / "report.json").write_text("{}")
    assert "not a sarproc product" in refused(old.parent, "--overwrite")
    (old / "notes.txt").unlink()
    assert "holds the input slc.h5" in refused(old, "--overwrite", "--set", f"input.path={old / 'slc.h5'}")
    (tmp_path / "empty").mkdir()
    cli("run", small, "--output", tmp_path / "empty")


@pytest.mark.parametrize("exchange", [True, False])
def test_replacing_through_a_link(exchange, small, old, tmp_path, monkeypatch):
    if not exchange:
        monkeypatch.setattr(folder, "_exchange", lambda a, b: False)
    (tmp_path / "link").symlink_to(old)
    process(small, tmp_path / "link", until="doppler")
    assert sorted(path.name for path in old.parent.rglob("*")) == ["config.yaml", "out", "report.json"]


def test_a_product_caught_between_two_renames_comes_back(old):
    before = contents(old)
    old.with_name(".out.sarproc-partial").mkdir()
    old.rename(old.with_name(".out.sarproc-partial") / "old")
    folder.clear_debris(old)
    assert contents(old) == before


def test_inputs_are_never_written_to(small_copy, old, tmp_path):
    before = contents(small_copy.parent), contents(old)
    process(small_copy, tmp_path / "new")
    process(small_copy, tmp_path / "new", {"input.path": old / "slc.h5", "geocoding.control_points": "targets.csv"})
    process(small_copy, tmp_path / "new")
    assert (contents(small_copy.parent), contents(old)) == before
