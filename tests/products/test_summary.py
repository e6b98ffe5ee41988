"""What a run, `info` and the page say of a scene, against the simulator's truth."""

import re
from collections import defaultdict

import numpy as np
import pyproj
import pytest

from sarproc.datatypes.map_grid import MapGrid
from sarproc.geometry.earth import from_lonlat
from sarproc.products.page.report_page import map_key
from sarproc.simulation.simulate import simulate
from tests.support import ROOT, SMALL, assessed, cli, make, process


def rows(text, separator):
    return dict(re.findall(rf"(?m)^([A-Z][a-z]+){separator}(.*)$", text))


def test_run_and_info_give_the_same_summary(small, tmp_path):
    result = cli("run", small, "--output", tmp_path / "out")
    assert result.stdout == f"{tmp_path / 'out'}\n"
    said = rows(result.stderr, ": ")
    assert list(said) == [
        "Scene",
        "When",
        "Where",
        "Size",
        "Resolution",
        "Map",
        "Location",
        "Assumed",
        "Warnings",
        "Open",
    ]
    assert said["Scene"] == "ERS-2 VV, ascending pass, looking right" and said["When"] == "1997-03-08 09:47:12 UTC"
    assert re.match(r"centred on 4(8\.00|7\.99)\d° N, (9\.00|8\.99)\d° E, seen at 2[23]\.\d° to 23\.\d°", said["Where"])
    assert said["Open"].startswith(f"{tmp_path / 'out/report.html'} in a browser")
    assert said.items() <= rows(cli("info", tmp_path / "out").stdout, "  +").items()

    early = rows(
        cli("run", small, "-o", tmp_path / "a", "--until", "doppler", "--set", "input.conjugate=true").stderr, ": "
    )
    assert "Warning" in early and early["Open"].endswith("report.json in an editor")
    assert "Resolution" in rows(cli("info", ROOT / "data-samples/format-1").stdout, "  +")


def test_the_stated_resolution_is_a_targets_width(small, small_product):
    """The default window makes the width at half power 1 / bandwidth."""
    target = assessed(small_product, small).targets[1]
    scene = small_product.report["scene"]
    on_ground_m = target["range_width_m"] / np.sin(np.radians(np.mean(scene["incidence_deg"])))
    assert scene["resolution_m"] == pytest.approx([target["azimuth_width_m"], on_ground_m], rel=0.02)


def test_the_page_names_the_scene_and_explains_each_plot(small_product):
    page = (small_product.path / "report.html").read_text()
    assert re.search(r"<title>product: ERS-2 at 4[78]\.\d+° N, [89]\.\d+° E, 1997-03-08</title>", page)
    assert "ascending pass was seen at about 23° of incidence" in page and "A scale bar of 2 km" in page
    assert len(re.findall(r"(<img [^>]*>|</svg></div>)<p>[^<]*good (plot|map)", page)) == 6


@pytest.mark.parametrize(
    ("code", "place", "step", "stretch", "north_deg"),
    [
        (32632, (9, 48), (20, 20), 0.9996, 0),
        (3857, (9, 60), (20, 20), 1.995, 0),
        (3031, (90, -71), (20, 20), 1, 90),  # north lies away from the pole
        (4326, (9, 60), (20 / 55_800, 10 / 55_706), 1, 0),
    ],
)
def test_the_scale_bar_and_the_arrow_hold_on_the_ground(code, place, step, stretch, north_deg):
    crs = pyproj.CRS(code)
    x, y = from_lonlat(crs).transform(*place)
    grid = MapGrid(crs, from_lonlat(crs), x - 500 * step[0], y + 400 * step[1], step, 20, (800, 1000), 512, None)
    key = map_key(grid)
    pixels, kilometres = map(float, re.search(r"h([\d.]+)v-10.*?>([\d.]+) km<", key).groups())
    assert pixels * 20 / stretch == pytest.approx(1000 * kilometres, rel=0.003)
    assert float(re.search(r"rotate\((.*?)\)", key)[1]) == pytest.approx(north_deg, abs=0.1)


@pytest.mark.slow
def test_progress_rises_in_small_steps_to_the_end(tmp_path):
    told = defaultdict(list)

    def progress(task, done):
        told[task].append(done)

    config = make(tmp_path / "raw", SMALL)
    simulate(tmp_path / "raw.yaml", tmp_path / "again", progress=progress)
    process(config, tmp_path / "out", {"geocoding.complex": True, "output.compress": True}, progress=progress)
    for task in ("Simulating", "Checking the echoes", "Doppler", "Focusing", "Mapping the phase", "Compressing slc.h5"):
        steps = np.diff([0, *told[task]])
        assert told[task][-1] == 1 and steps.min() >= 0 and steps.max() <= 0.2, task
    assert all(values[-1] == 1 for values in told.values())


def test_init_puts_the_keys_that_matter_first(small):
    keys = re.findall(r"(?m)^  (?:# )?(\w+):", cli("init", small.parent).stdout)
    assert keys[:3] == ["height_m", "dem", "dem_datum"] and keys[keys.index("path") :][:3:2] == ["path", "path"]
