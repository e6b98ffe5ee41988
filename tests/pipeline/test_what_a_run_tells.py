"""What the stopwatch, `info` and the notes say."""

import contextlib
import itertools
import time

from sarproc.base.progress import Stopwatch
from sarproc.readers.terrain import dem as dem_module
from tests.support import cli, noted, process, raster


def test_the_stopwatch_counts_once_after_a_caught_error(monkeypatch):
    monkeypatch.setattr(time, "perf_counter", itertools.count().__next__)
    watch = Stopwatch()
    with watch.timed("outer"):
        with watch.timed("first"):
            pass
        with contextlib.suppress(KeyError), watch.timed("failing"):
            raise KeyError
    assert watch.seconds == {"outer": 3, "first": 1, "failing": 1}


def test_a_run_opens_its_terrain_once(small, tmp_path, monkeypatch):
    calls, mosaic = [], dem_module.Mosaic
    monkeypatch.setattr(dem_module, "Mosaic", lambda *a, **k: calls.append(a[0][0].tile.file) or mosaic(*a, **k))
    dem = raster(tmp_path / "dem.tif", lambda east, north: 0.0)
    keys = {"geocoding.dem": dem, "geocoding.dem_datum": 0, "geocoding.bounds_deg": [8.5, 47.5, 9.5, 48.5]}
    product = process(small, tmp_path / "out", keys)
    assert calls == [dem]
    assert not noted(product, "area_read") and not noted(product, "orbit_carried")


def test_info_is_short_and_knows_a_batch(small, tmp_path):
    lines = cli("info", small.with_name("DAT_01.001")).stdout.splitlines()
    assert any(line.endswith(" 3.712e-05") for line in lines)
    assert max(len(line) for line in lines if not line.startswith("files")) <= 80
    (tmp_path / "junk.dat").write_bytes(bytes(99))
    cli("batch", small, tmp_path / "junk.dat", "--output", tmp_path / "out", status=1)
    assert [line.split()[:2] for line in cli("info", tmp_path / "out").stdout.splitlines()[:2]] == [
        ["kind", "batch"],
        ["junk", "failed:"],
    ]


def test_a_run_to_the_looks_has_a_page(small, tmp_path):
    page = (process(small, tmp_path / "out", until="multilook").path / "report.html").read_text()
    assert "Range grows to the right" in page and "centred on" in page
