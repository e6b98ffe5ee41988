"""A product folder appears whole or not at all, and nothing else is touched."""

import errno
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock

import sarproc
from sarproc.products import manifests, publishing
from tests.support import ROOT, cli, process, spawn

# A run that stops in the midst of focusing until it is signalled, or told to go on.
PAUSING = """
import sys
from sarproc import cli
from sarproc.products.slc import SlcFile
reopen = SlcFile.__init__
def pause(*arguments):
    print("paused", flush=True)
    sys.stdin.readline()
    SlcFile.__init__ = reopen
    reopen(*arguments)
SlcFile.__init__ = pause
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


@pytest.mark.slow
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


def test_replacing_through_a_link(small, old, tmp_path):
    (tmp_path / "link").symlink_to(old)
    process(small, tmp_path / "link", until="doppler")
    assert sorted(path.name for path in old.parent.rglob("*")) == ["config.yaml", "out", "report.json"]


def test_a_product_caught_between_two_renames_comes_back(old):
    before = contents(old)
    old.with_name(".out.sarproc-partial").mkdir()
    old.rename(old.with_name(".out.sarproc-partial") / "old")
    publishing.finish_interrupted(old)
    assert contents(old) == before


def publish(target, text, names=("a", "b")):
    with publishing.publishing(target, "report.json", overwrite=True) as staging:
        for name in names:
            (staging / name).write_text(text)
        manifests.write_manifest(staging / "report.json", {})


def texts(target):
    return {path.name: path.read_text() for path in target.iterdir() if path.name != "report.json"}


@pytest.mark.slow
@pytest.mark.parametrize("mode", [0o700, 0o2770, 0o755])
def test_a_folder_that_exists_is_itself_kept(mode, small, tmp_path, monkeypatch):
    (tmp_path / "out").mkdir()
    (tmp_path / "out").chmod(mode)
    before = (tmp_path / "out").stat()
    monkeypatch.chdir(tmp_path / "out")
    for options in ([], ["--overwrite"]):
        cli("run", small, "--output", ".", "--until", "doppler", *options)
        assert sorted(os.listdir()) == ["config.yaml", "report.json"]  # noqa: PTH208
        assert (Path().stat().st_ino, Path().stat().st_mode) == (before.st_ino, before.st_mode)
    assert list(tmp_path.iterdir()) == [tmp_path / "out"]


@pytest.mark.slow
def test_a_mount_point(small, tmp_path):
    """A bind mount within one file system, as a container has, in a namespace of the test's own."""
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("this machine allows no private mounts")
    for name in ("host", "out", "host/lost+found"):
        (tmp_path / name).mkdir()
    run = f"{sys.executable} -m sarproc run {small} --output out --overwrite --until"
    script = (
        f"mount --bind host out; {run} range_compression; {run} doppler; ! {run} doppler --set doppler.ambiguity=50"
    )
    subprocess.run(["unshare", "-rm", "sh", "-ec", script], cwd=tmp_path, check=True, capture_output=True)
    assert sorted(path.name for path in (tmp_path / "host").iterdir()) == ["config.yaml", "lost+found", "report.json"]


@pytest.mark.slow
@pytest.mark.parametrize("steps", range(3))
def test_a_replacement_that_is_killed_midway_is_no_product_and_is_finished_later(steps, tmp_path):
    program = f"""
import os, pathlib, sys
from tests.products.test_publishing import publish
replace, left = pathlib.Path.replace, iter(range({steps}))
pathlib.Path.replace = lambda *paths: os._exit(9) if next(left, None) is None else replace(*paths)
publish(pathlib.Path(sys.argv[1]), "new")
"""
    publish(tmp_path / "out", "old", ("a", "c"))
    assert subprocess.run([sys.executable, "-c", program, tmp_path / "out"], cwd=ROOT).returncode == 9
    assert not (tmp_path / "out/report.json").exists() or texts(tmp_path / "out") == {"a": "old", "c": "old"}
    publishing.finish_interrupted(tmp_path / "out")
    assert texts(tmp_path / "out") == {"a": "new", "b": "new"} and list(tmp_path.iterdir()) == [tmp_path / "out"]


def test_where_an_open_file_cannot_be_deleted_as_on_windows(tmp_path, monkeypatch):
    locks, unlink = [], Path.unlink

    def as_on_windows(path, missing_ok=False):
        if any(lock.is_locked and lock.lock_file == str(path) for lock in locks):
            raise PermissionError(13, "it is being used by another process", str(path))
        unlink(path, missing_ok)

    monkeypatch.setattr(publishing, "FileLock", lambda path: locks.append(FileLock(path)) or locks[-1])
    monkeypatch.setattr(Path, "unlink", as_on_windows)
    for text in ("old", "new"):
        publish(tmp_path / "out", text)
    assert locks and texts(tmp_path / "out")["a"] == "new" and list(tmp_path.iterdir()) == [tmp_path / "out"]


@pytest.mark.slow
def test_inputs_are_never_written_to(small_copy, old, tmp_path):
    before = contents(small_copy.parent), contents(old)
    process(small_copy, tmp_path / "new")
    process(small_copy, tmp_path / "new", {"input.path": old / "slc.h5", "geocoding.control_points": "targets.csv"})
    process(small_copy, tmp_path / "new")
    assert (contents(small_copy.parent), contents(old)) == before


def test_new_files_are_on_the_disk_before_an_old_one_goes(tmp_path, monkeypatch):
    publish(tmp_path / "out", "old", ("a", "c"))
    flushed, unflushed = set(), []
    fsync = os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: flushed.add(os.fstat(file).st_ino) or fsync(file))

    def checked(remove):
        def check(path, *arguments, **options):
            ready = tmp_path / "out/.sarproc-ready"
            if path.exists() and tmp_path / "out" in path.parents:
                unflushed.append(
                    [one for one in (ready, ready.parent, *ready.iterdir()) if one.stat().st_ino not in flushed]
                )
            return remove(path, *arguments, **options)

        return check

    for name in ("unlink", "replace"):
        monkeypatch.setattr(Path, name, checked(getattr(Path, name)))
    publish(tmp_path / "out", "new")
    assert unflushed == [[]] * 5 and texts(tmp_path / "out") == {"a": "new", "b": "new"}


def test_a_flush_that_fails_costs_nothing(tmp_path, monkeypatch):
    def fail(file):
        raise OSError(errno.EIO, "Input/output error")

    publish(tmp_path / "out", "old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(sarproc.SarprocError, match="cannot be written: Input/output error"):
        publish(tmp_path / "out", "new")
    assert texts(tmp_path / "out") == {"a": "old", "b": "old"}


@pytest.mark.slow
def test_hdf5_on_a_disk_that_fills_at_any_point(tmp_path):
    program = """
import resource, numpy, pathlib
from sarproc.products.chunks import writing_hdf5
for most in range(100, 200_000, 5000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (most, -1))
    try:
        with writing_hdf5(pathlib.Path("a.h5"), "w") as file:
            for name in range(30):
                file.create_group(str(name))["values"] = numpy.zeros(1000)
    except OSError as error:
        print(error.strerror)
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout) == (0, "", "File too large\n" * 40)


def test_an_export_and_a_plot_replace_only_their_own(small, small_product, tmp_path):
    export = ("export", small_product.path, "--output", tmp_path, "--overwrite", "--format")
    plot = ("assess", small_product.path, "--targets", small.with_name("targets.csv"), "--overwrite", "--plot")
    plots = [((*plot, tmp_path / name), name) for name in ("a.png", "a.svg", "a.pdf")]
    for words, name in [((*export, "gmtsar"), "product.PRM"), ((*export, "sicd"), "product.nitf"), *plots]:
        cli(*words)
        cli(*words)
        (tmp_path / name).write_text("mine")
        assert "not written by sarproc" in cli(*words, status=2).stderr and (tmp_path / name).read_text() == "mine"


@pytest.mark.slow
def test_every_writing_command_through_random_mishaps():
    done = subprocess.run([sys.executable, "-m", "tests.sequences", "0-7"], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0 and "0 of 8 sequences failed" in done.stdout, done.stdout + done.stderr
