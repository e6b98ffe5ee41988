"""Reproducing a run, mapping it again, stopping early, and early refusals."""

import json
import re
import shutil
from collections import namedtuple

import numpy as np
import pytest

from sarproc import geometry
from sarproc.stages import STAGES
from sarproc.stages.azimuth_compression.execution.focuser import Focuser
from tests.support import SMALL, assessed, cli, lines_of, make, opened, process, warned


def test_the_saved_config_alone_gives_the_same_bits(small_product, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("run", shutil.copy(small_product.path / "config.yaml", tmp_path), "--output", "again")
    assert (tmp_path / "again/image.tif").read_bytes() == small_product.map_path.read_bytes()
    assert (tmp_path / "again/config.yaml").read_text().split("output:")[0] == (
        small_product.path / "config.yaml"
    ).read_text().split("output:")[0]
    np.testing.assert_array_equal(
        process(tmp_path / "again/config.yaml", tmp_path / "third").read_slc(), small_product.read_slc()
    )


def test_an_slc_alone_maps_again(small_product, tmp_path, monkeypatch):
    monkeypatch.delattr(Focuser, "focus")
    shutil.copy(small_product.path / "slc.h5", tmp_path / "kept.h5")
    (tmp_path / "c.yaml").write_text("input: {path: kept.h5}")
    product = process(tmp_path / "c.yaml", tmp_path / "out")
    assert product.map_path.read_bytes() == small_product.map_path.read_bytes()
    assert product.report["doppler"] == small_product.report["doppler"]
    assert warned(
        process(tmp_path / "c.yaml", tmp_path / "out", {"doppler.ambiguity": 2}),
        "key_without_effect",
        "doppler.ambiguity",
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("until", "more"),
    list(
        zip(STAGES[:-1], [["signal.h5"], [], [], ["slc.h5"], ["quicklook.png", "report.html", "slc.h5"]], strict=True)
    ),
)
def test_until(until, more, small, tmp_path):
    cli("run", small, "--output", tmp_path / "out", "--until", until)
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == sorted(["config.yaml", "report.json", *more])
    assert ("Doppler centroid" in cli("info", tmp_path / "out").stdout) == (until != "range_compression")


@pytest.mark.slow
def test_where_the_product_goes_and_paths_in_any_script(small, tmp_path, monkeypatch):
    folder = shutil.copytree(small.parent, tmp_path / "Πέρασμα 12 数据")
    monkeypatch.chdir(tmp_path)
    assert cli("run", folder / "config.yaml").stdout == f"{tmp_path / 'DAT_01'}\n"
    assert (
        cli("run", folder / "config.yaml", "--set", "input.path=.", "--until", "doppler").stdout
        == f"{folder}-product\n"
    )
    cli("run", folder / "config.yaml", "--set", "output.directory=карта 1")
    cli("run", folder / "карта 1/config.yaml", "--overwrite")
    assert json.loads(cli("info", folder / "карта 1", "--json").stdout)["inputs"][0]["path"].startswith(str(folder))


@pytest.mark.slow
def test_a_bare_array_needs_every_sensor_key_to_be_right(small, small_product, tmp_path):
    np.save(tmp_path / "echoes.npy", lines_of(opened(small)).view(np.complex64))
    orbit, raw = small_product.beam.orbit, small_product.report["raw"]
    np.savetxt(
        tmp_path / "orbit.ebf",
        np.c_[
            [[1997, 3, 8]] * len(orbit.times),
            orbit.times // 3600,
            orbit.times // 60 % 60,
            orbit.times % 60,
            orbit.positions,
            orbit.velocities,
        ],
    )
    (tmp_path / "c.yaml").write_text(cli("init", tmp_path / "echoes.npy", "--orbit", tmp_path / "orbit.ebf").stdout)
    assert (
        "sensor.carrier_hz, sensor.sampling_rate_hz"
        in cli("run", tmp_path / "c.yaml", "--output", tmp_path / "out", "--until", "multilook", status=2).stderr
    )
    sensor = small_product.report["sensor"]
    keys = {
        "sensor": sensor,
        "input.start_time": raw["start_time"],
        "input.near_range_m": raw["near_range_m"],
        "doppler.ambiguity": 0,
        "geocoding.height_m": 0,
        "azimuth_compression.autofocus": False,
    }
    product = process(tmp_path / "c.yaml", tmp_path / "out", keys)
    assert assessed(product, small).summary["map_error_m"] < 0.5
    peak = np.abs(product.read_slc()).max()
    for name in ("carrier_hz", "sampling_rate_hz", "prf_hz", "chirp_rate_hz_per_s"):
        wrong = keys | {"sensor": sensor | {name: sensor[name] * 1.02}}
        assert (
            np.abs(process(tmp_path / "c.yaml", tmp_path / "out", wrong, until=STAGES[3]).read_slc()).max() < 0.6 * peak
        )
    shorter = keys | {"sensor": sensor | {"pulse_length_s": 30e-6, "antenna_length_m": 20, "beam_line_deg": None}}
    other = process(tmp_path / "c.yaml", tmp_path / "out", shorter, until=STAGES[3])
    assert other.shape[1] == pytest.approx(product.shape[1] + 135, abs=2) and other.geometry.bandwidth == pytest.approx(
        product.geometry.bandwidth / 2
    )


@pytest.fixture(scope="module")
def swath(tmp_path_factory):
    return make(tmp_path_factory.mktemp("swath") / "raw", {"lines": 4600, "targets": [{"line": 2300, "sample": 3000}]})


def cut_orbit(rows):
    return lambda folder: (folder / "orbit.ebf").write_text(
        "".join((folder / "orbit.ebf").read_text().splitlines(True)[rows])
    )


def orbit_in_km(folder):
    np.savetxt(folder / "orbit.ebf", np.loadtxt(folder / "orbit.ebf") / np.repeat([1, 1000], 6))


def truncate(name, size):
    return lambda folder: (folder / name).write_bytes((folder / name).read_bytes()[:size])


ISO = r"1978-08-19T\d\d:\d\d:\d\d\.\d+Z"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "setting", "status", "message"),
    [
        (cut_orbit(slice(0, 60)), None, 1, f"orbit.ebf: the orbit covers {ISO} to {ISO}, but .* need {ISO} to {ISO}"),
        (
            cut_orbit(slice(95, None)),
            None,
            1,
            f"orbit.ebf: the orbit covers 1978-08-19T10:12:35.0.* need 1978-08-19T10:12:30.* to {ISO}",
        ),
        (orbit_in_km, None, 1, "orbit.ebf: positions .* in km"),
        (truncate("swath.dat", 0), None, 1, "swath.dat: the file is empty"),
        (
            truncate("swath.dat", 13_680 * 4000 + 5),
            None,
            1,
            r"swath.dat: holds 4000 lines .* swath.hdr has 4600 rows; input.lines: \[0, 4000\]",
        ),
        (truncate("swath.hdr", 0), None, 1, "swath.hdr: the file is empty"),
        (lambda folder: (folder / "swath.hdr").unlink(), None, 1, "a Seasat swath needs swath.dat and swath.hdr"),
        (
            lambda folder: (folder / "swath.dat").write_bytes(bytes(13_680 * 4600)),
            None,
            1,
            "swath.dat: holds no echoes",
        ),
        (
            lambda folder: (folder / "swath.dat").write_bytes(b"\x80\x10" * 6840 * 4600),
            None,
            1,
            "swath.dat: does not hold 5-bit samples",
        ),
        (None, "input.path=nothing.dat", 1, "nothing.dat: no such file"),
        (None, "orbit.path=", 2, "orbit.path: needed"),
        (None, "input.lines=[0, 3000]", 1, "3000 lines, fewer than one aperture"),
        (None, "input.polarization=VV", 2, "input.polarization: .* holds HH"),
        (None, "input.range_offset_m=-100000", 1, "do not meet the ground"),
        (None, "sensor.carrier_hz=1.275", 2, "sensor.carrier_hz: .* check its unit"),
        (None, "azimuth_compression.bandwidth_hz=2000", 2, "bandwidth_hz: 2000 exceeds the PRF"),
        (None, "geocoding.spacing_m=0.001", 2, "geocoding.spacing_m: .* too large to be meant"),
        (None, "geocoding.crs=EPSG:999999", 2, "geocoding.crs"),
        (None, "geocoding.control_points=nothing.csv", 1, "nothing.csv: no such file"),
        (None, "doppler.ambiguity=30", 2, "doppler.ambiguity: 49403 Hz is over 12°"),
        (None, "doppler={ambiguity: 1, centroid_hz: 300}", 2, "doppler.centroid_hz: is absolute"),
        (None, "spacing", 2, "should be KEY=VALUE"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_before_any_focusing(change, setting, status, message, swath, tmp_path, monkeypatch):
    monkeypatch.delattr(Focuser, "focus")
    folder = shutil.copytree(swath.parent, tmp_path / "raw") if change else swath.parent
    if change:
        change(folder)
    result = cli(
        "run",
        folder / "config.yaml",
        "--output",
        tmp_path / "a/b",
        *(["--set", setting] if setting else []),
        status=status,
    )
    assert re.search(message, result.stderr), result.stderr
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize("free", [1e5, 1e7])
def test_too_little_disk(free, small, tmp_path, monkeypatch):
    monkeypatch.delattr(Focuser, "focus")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: namedtuple("Usage", "free")(free))
    assert (
        "output.directory: too little disk space"
        in cli("run", small, "--output", tmp_path / "out", "--set", "doppler.ambiguity=0", status=1).stderr
    )


def test_a_truncated_ceos_file(tmp_path):
    config = make(tmp_path / "raw", SMALL, ground={})
    truncate("DAT_01.001", 3212 * 2001)(config.parent)
    assert "holds 2000 whole lines of 2400" in cli("run", config, "--output", tmp_path / "out", status=1).stderr
    cli("run", config, "--output", tmp_path / "out", "--set", "input.lines=[0, 2000]")


def test_locate(small, small_product):
    target = json.loads(small.with_name("truth.json").read_text())["targets"][0]
    place = json.loads(
        cli("locate", small_product.path, "--lonlat", target["longitude_deg"], target["latitude_deg"], "--json").stdout
    )
    assert place["valid"] and place["slant_range_m"] == pytest.approx(target["slant_range_m"], abs=1e-3)
    assert place["azimuth_time"][:-2] == target["zero_doppler_time"][:-2]
    raised = json.loads(
        cli(
            "locate",
            small_product.path / "slc.h5",
            "--pixel",
            place["line"],
            place["sample"],
            "--height",
            900,
            "--json",
        ).stdout
    )
    back = small_product.to_pixel(raised["longitude_deg"], raised["latitude_deg"], 900)
    assert (back.line, back.sample) == pytest.approx((place["line"], place["sample"]), abs=1e-3) and raised[
        "longitude_deg"
    ] > target["longitude_deg"] + 0.02
    assert "no data" in cli("locate", small_product.path, "--pixel", -50, 10).stderr
    middle = small_product.geometry.mid_time, small_product.geometry.mid_range
    point = geometry.rdr2geo(small_product.beam.orbit, *middle, side="left")
    assert not small_product.to_pixel(*np.degrees(geometry.to_geodetic(point)[:2])).valid
    cli("locate", small_product.path, status=2)
    cli("locate", small_product.path, "--lonlat", -100, -30, status=1)
