import os
import resource
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow

PROGRAM = """
import logging, numpy
logging.basicConfig(level=logging.INFO)
from sarproc.kernels.resampling import bilinear
out = numpy.zeros(1, "f4")
bilinear(numpy.full((2, 2), 3, "f4"), numpy.zeros(1), numpy.zeros(1), out)
print(out[0])
"""


def test_kernels_compile_once_and_nothing_is_written_to_the_package(tmp_path):
    package = shutil.copytree(ROOT / "sarproc", tmp_path / "sarproc", ignore=shutil.ignore_patterns("__pycache__"))
    before = sorted(package.rglob("*"))
    (tmp_path / "file").touch()  # a cache below a file cannot be made, not even by root
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "file/cache"), "TMPDIR": str(tmp_path)}
    runs = [
        subprocess.run(
            [sys.executable, "-B", "-c", PROGRAM], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        for _ in range(2)
    ]
    assert [(run.stdout, "Compiling" in run.stderr) for run in runs] == [("3.0\n", True), ("3.0\n", False)]
    assert sorted(package.rglob("*")) == before


def run_program(cache, **options):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    run = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True, **options)
    assert run.stdout == "3.0\n", run.stderr
    return run.stderr


@pytest.mark.parametrize(("pattern", "kept_bytes"), [("*.nbi", 0), ("*.nbc", 900)])
def test_a_damaged_cache_is_made_again(pattern, kept_bytes, tmp_path):
    run_program(tmp_path)
    os.truncate(next(tmp_path.rglob(pattern)), kept_bytes)
    assert "Compiling" in run_program(tmp_path) and "Compiling" not in run_program(tmp_path)


def test_a_full_cache_disk_stops_nothing(tmp_path):
    errors = run_program(tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)))
    assert f"cannot be cached in {tmp_path}" in errors


CALLER = """
from sarproc.kernels.callee import value
from sarproc.kernels.jit import kernel

@kernel
def doubled():
    return 2 * value()
"""


def test_a_change_in_a_file_that_a_kernel_calls_into_is_noticed(tmp_path):
    kernels = shutil.copytree(ROOT / "sarproc", tmp_path / "sarproc") / "kernels"
    (kernels / "caller.py").write_text(CALLER)
    program = "from sarproc.kernels.caller import doubled; print(doubled())"
    for value in (1, 10):
        (kernels / "callee.py").write_text(f"from sarproc.kernels.jit import helper\nvalue = helper(lambda: {value})")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        assert (
            int(subprocess.check_output([sys.executable, "-B", "-c", program], cwd=tmp_path, env=environment))
            == 2 * value
        )
