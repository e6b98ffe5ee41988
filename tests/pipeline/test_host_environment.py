"""A machine that is not ours: a container's limits, a host program, a terminal."""

import io
import os
import subprocess
import sys
import time

import pyproj
import pytest
import rasterio
from rasterio.env import get_gdal_config
from rich.progress import Progress

import sarproc
from sarproc.base import machine
from sarproc.base.parallel import parallel_map
from sarproc.cli import console
from sarproc.pipeline.batch.workers import job_count
from tests.support import process, raster

CGROUPS = {
    "version 2": ("0::/", {"cpu.max": "250000 100000", "memory.max": "2000000000"}),
    "version 2, on a parent": (
        "0::/jobs/7",
        {"jobs/7/cpu.max": "max 100000", "jobs/cpu.max": "300000 100000", "jobs/7/memory.max": "max"}
        | {"jobs/memory.max": "2000000000"},
    ),
    "version 1": (
        "4:memory:/docker/1\n3:cpu,cpuacct:/docker/1",
        {"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}
        | {"memory/memory.limit_in_bytes": "2000000000"},
    ),
}


@pytest.mark.parametrize("kind", CGROUPS)
def test_a_containers_limits_are_obeyed(kind, small, tmp_path, monkeypatch):
    membership, files = CGROUPS[kind]
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(machine, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(machine, "CGROUP_MEMBERSHIP", tmp_path / "membership")
    assert (machine.core_count(), machine.memory_gb()) == (3, 2)
    assert job_count(sarproc.load_config(small), None, None, 100) == (1, 1)
    used = sarproc.load_config(process(small, tmp_path / "out", until="doppler").path / "config.yaml").processing
    assert (used.threads, used.memory_gb) == (3, 1.6)


@pytest.mark.slow
def test_cached_kernels_load_no_linear_algebra(small, tmp_path):
    """One that calls Numba's `sum` or `mean` does, and that costs every run a fifth of a second."""
    program = f"""
import sys, sarproc
sarproc.run({str(small)!r}, {str(tmp_path / "out")!r}, overwrite=True)
print("numba.np.linalg" in sys.modules)
"""
    *_, from_the_cache = (subprocess.check_output([sys.executable, "-c", program], text=True) for _ in range(2))
    assert from_the_cache == "False\n"


@pytest.mark.slow
def test_a_hosts_numba_is_left_alone(small, tmp_path):
    program = f"""
import numba, sarproc
before = numba.config.CACHE_DIR
sarproc.run({str(small)!r}, {str(tmp_path / "out")!r}, until="doppler")
names = {{}}
exec("def doubled(x): return 2 * x", names)  # a function with no module, as sympy.lambdify makes them
assert numba.njit(names["doubled"])(4) == 8 and numba.config.CACHE_DIR == before
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_gdals_cache_is_small_while_a_dem_is_read_and_the_hosts_afterwards(remap, tmp_path, monkeypatch):
    before, during, read = get_gdal_config("GDAL_CACHEMAX"), [], rasterio.DatasetReader.read

    def watched(*arguments, **options):
        during.append(get_gdal_config("GDAL_CACHEMAX"))
        return read(*arguments, **options)

    monkeypatch.setattr(rasterio.DatasetReader, "read", watched)
    remap(dem=raster(tmp_path / "dem.tif", lambda x, y: 0), dem_datum=0)
    assert max(during) < 1e8 and get_gdal_config("GDAL_CACHEMAX") == before


def test_threads_that_report_at_once_get_one_bar(monkeypatch):
    terminal, added, add_task = io.StringIO(), [], Progress.add_task
    terminal.isatty = lambda: True

    def slowly(bars, task, **options):
        added.append(task)
        time.sleep(0.05)
        return add_task(bars, task, **options)

    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(Progress, "add_task", slowly)
    with console.progress() as progress:
        parallel_map(lambda done: progress("Doppler", done), [0.1, 0.2, 0.3, 0.4], threads=4)
    assert added == ["Doppler"]


@pytest.mark.parametrize("crs", [32632, pyproj.CRS(32632)], ids=["integer", "object"])
def test_a_config_may_be_a_dict(crs, small_product, tmp_path, monkeypatch):
    monkeypatch.chdir(small_product.path)
    config = {"input": {"path": "slc.h5"}, "geocoding": {"height_m": 0}}
    assert sarproc.load_config(config, {"geocoding.crs": crs}).geocoding.crs == "EPSG:32632"
    assert config == {"input": {"path": "slc.h5"}, "geocoding": {"height_m": 0}}
    assert sarproc.run(config, tmp_path / "out").map_path.read_bytes() == small_product.map_path.read_bytes()
