"""A refusal names the true cause, and each remedy that it offers gets the run past that fault."""

import gc
import gzip
import json
import os
import re
import shlex
import shutil
from collections import namedtuple

import h5py
import numpy as np
import pytest

from tests.support import (
    DATA,
    SLC,
    SMALL,
    assessed,
    cli,
    edit_summary,
    make,
    needs_data,
    opened,
    process,
    refused,
    spawn,
    truth,
    warned,
    write_l0b,
    write_orbit,
)

START = {"input.start_time": "1997-03-08T09:47:12.6318Z"}
SHORT = {"input.lines": [1000, 1500]}
PARTIAL = {"azimuth_compression.partial_aperture": True}


@pytest.fixture(scope="module")
def swath(tmp_path_factory):
    return make(tmp_path_factory.mktemp("swath") / "raw", {"lines": 1200})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "cause", "remedies"),
    [
        (SHORT, "take more input.lines, lower .*bandwidth_hz, or set .*partial_aperture", [{"input.lines": None}]),
        (SHORT, "fewer than one aperture", [{"azimuth_compression.bandwidth_hz": 300}, PARTIAL]),
        ({"input.lines": [0, 63]} | PARTIAL, "at least 64 lines.*; take more input.lines$", [{"input.lines": [0, 64]}]),
        ({"input.lines": [0, 63]}, "at least 64 lines.*; take more input.lines$", [{"input.lines": None}]),
        ({"input.lines": [0, 2401]}, "goes past the 2400 rows", [{"input.lines": [0, 2400]}]),
        ({"input.samples": [0, 1401]}, "goes past the 1400", [{"input.samples": [0, 1400]}]),
        ({"input.samples": [0, 720]}, "no swath after a pulse.*input.samples", [{"input.samples": [0, 800]}]),
        (
            {"input.samples": [0, 736], "attitude": {"source": "given", "pitch_deg": 8}},
            "widen input.samples",
            [{"input.samples": None}],
        ),
        ({"input.polarization": "HH"}, "holds VV", [{"input.polarization": "VV"}]),
        ({"input.range_offset_m": -2e5}, "input.range_offset_m", [{"input.range_offset_m": 0}]),
        ({"doppler": {"ambiguity": 1, "centroid_hz": 260}}, "is absolute", [{"doppler.ambiguity": 0}]),
        ({"azimuth_compression.bandwidth_hz": 2000}, "PRF, 1679.88", [{"azimuth_compression.bandwidth_hz": 1679.88}]),
        ({"geocoding.crs": "mercator?"}, "is not `utm`", [{"geocoding.crs": "utm"}]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_key_that_is_advised(fault, cause, remedies, small, tmp_path):
    assert re.search(cause, refused(small, tmp_path / "out", fault))
    for remedy in remedies:
        assert process(small, tmp_path / "out", fault | remedy, until=SLC).read_slc().any()


@pytest.mark.slow
def test_too_little_memory(tmp_path):
    config = make(tmp_path / "raw", {"format": "palsar-fbs", "lines": 8000, "config": {"doppler": {"ambiguity": 0}}})
    fault = {"processing.memory_gb": 0.6}
    assert "raise it or cut input.samples" in refused(config, tmp_path / "out", fault)
    for remedy in ({"processing.memory_gb": 2}, {"input.samples": [0, 2000]}):
        process(config, tmp_path / "out", fault | remedy, until=SLC)


def spoil_header(column, rows, value):
    def spoil(folder):
        table = np.loadtxt(folder / "swath.hdr", np.int64)
        table[rows, column] = value(table[rows, column]) if callable(value) else value
        np.savetxt(folder / "swath.hdr", table, "%d")

    return spoil


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "advice", "remedy"),
    [
        (spoil_header(5, np.s_[:], 1000), "give input.start_time", {"input.start_time": "1978-08-19T10:12:30.4Z"}),
        (spoil_header(4, np.s_[:], 400), "give input.start_time", {"input.start_time": "1978-08-19T10:12:30.4Z"}),
        (spoil_header(10, np.s_[:], 0), "give sensor.prf_hz", {"sensor.prf_hz": 1646.75}),
        (spoil_header(10, np.s_[600:], 3), "the PRF changes", None),
        (spoil_header(5, np.s_[600:], lambda ms: ms + 9000), "the clock jumps", None),
        (spoil_header(5, np.s_[600:], lambda ms: ms - 9000), "the clock jumps", None),
        (lambda folder: os.truncate(folder / "swath.dat", 9_000_000), "takes the rows that are whole", None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_swath(spoil, advice, remedy, swath, tmp_path):
    """Where there is no `remedy`, each `input.lines` of the message is followed."""
    config = shutil.copytree(swath.parent, tmp_path / "raw") / "config.yaml"
    spoil(config.parent)
    message = refused(config, tmp_path / "out")
    spans = [{"input.lines": json.loads(span)} for span in re.findall(r"\[\d+, \d+\]", message)]
    assert advice in message and (remedy or spans)
    for keys in [remedy] if remedy else spans:
        process(config, tmp_path / "out", keys, until="range_compression")


@pytest.mark.slow
def test_a_leader_of_another_time_or_with_no_orbit(small_copy, small_product, tmp_path):
    leader = small_copy.with_name("LEA_01.001")
    edit_summary(leader, 68, "19970308104713346")
    assert "give input.start_time" in refused(small_copy, tmp_path / "out")
    edit_summary(leader, 1886 + 140, "   0")
    assert "give orbit.path" in refused(small_copy, tmp_path / "out", START)
    orbit = {"orbit.path": write_orbit(tmp_path / "orbit.csv", small_product.beam.orbit)}
    product = process(small_copy, tmp_path / "out", START | orbit)
    assert product.report["warnings"] == [] and assessed(product, small_copy).summary["map_error_m"] < 0.5


def test_an_l0b_file_says_what_it_lacks(small, small_product, tmp_path):
    keys = {"input.path": write_l0b(tmp_path / "a.h5", small)}
    message = refused(small, tmp_path / "out", keys)
    assert "sensor.look_angle_deg: needed" in message and "has no orbit" in message and "orbit.path too" in message
    keys |= {"sensor": {"look_angle_deg": 20.3, "yaw_steering": True}}
    assert "orbit.path: needed" in refused(small, tmp_path / "out", keys)
    process(small, tmp_path / "out", keys | {"orbit.path": write_orbit(tmp_path / "o.csv", small_product.beam.orbit)})
    gc.collect()  # the refusals' tracebacks still hold the file open
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["science/LSAR/RRSD/swaths/frequencyA/txH/rxH/HH"][:] = 0
    assert "holds no echoes" in refused(small, tmp_path / "out", keys)


def test_a_bare_array_is_asked_for_one_key_after_another(small, small_product, tmp_path):
    (tmp_path / "a.bin").write_bytes(opened(small).read().tobytes())
    sensor = small_product.report["sensor"]
    keys = {"input.path": tmp_path / "a.bin", "geocoding.radiometry": "beta0"}
    for key, value in (
        ("input.layout", {"samples": 1400, "dtype": "float32"}),
        ("sensor", sensor | {"elevation_pattern": None}),
        ("input.near_range_m", truth(small)["near_range_m"]),
        ("input.start_time", truth(small)["start_time"]),
        ("orbit.path", write_orbit(tmp_path / "o.csv", small_product.beam.orbit)),
        ("sensor.elevation_pattern", "ERS-2"),
    ):
        assert key in refused(small, tmp_path / "out", keys)
        keys[key] = value
    assert assessed(process(small, tmp_path / "out", keys), small).summary["map_error_m"] < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("remedy", [{"doppler.ambiguity": 1}, {"doppler.centroid_hz": 2100}], ids=str)
def test_an_ambiguity_in_doubt(remedy, tmp_path):
    config = make(tmp_path / "raw", SMALL, attitude={"pitch_deg": 0.5})
    doubted = process(config, tmp_path / "out", {"doppler.ambiguity_source": "geometry"}, until="doppler")
    assert warned(doubted, "ambiguity_in_doubt", *remedy)
    product = process(config, tmp_path / "out", remedy, until=SLC)
    assert product.report["warnings"] == [] and assessed(product, config).summary["location_error_m"] < 0.5


def test_an_output_that_is_in_the_way(small, small_product, tmp_path):
    old = shutil.copytree(small_product.path, tmp_path / "out")
    (old / "mine.txt").touch()
    words = ("run", small, "--output", old, "--until", "doppler")
    assert "mine.txt, which sarproc did not write; move it, and use --overwrite" in cli(*words, status=2).stderr
    (old / "mine.txt").rename(tmp_path / "mine.txt")
    cli(*words, "--overwrite")


def test_a_full_disk_in_useful_units(small, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: namedtuple("Usage", "free")(12_345))
    assert re.search(r"[\d.]+ MB is needed, and 12.3 kB is free", refused(small, tmp_path / "out"))


def test_a_raw_file_where_its_config_belongs(small, swath, small_product, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for raw in (swath.with_name("swath.dat"), swath.with_name("swath.hdr"), small.with_name("DAT_01.001")):
        message = cli("run", raw, status=2).stderr
        assert "is a raw file, not a config" in message
    init, run = (
        shlex.split(command) for command in re.search("sarproc (.*) > my.yaml.*sarproc (.*)", message).groups()
    )
    (tmp_path / "my.yaml").write_text(cli(*init).stdout)
    cli(*run, "--until", "doppler")
    assert f"sarproc run {small_product.path / 'config.yaml'}" in cli("run", small_product.path, status=2).stderr


def test_a_path_that_exists_only_in_the_working_folder(swath, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "orbits").mkdir()
    shutil.copy(swath.with_name("orbit.ebf"), "orbits")
    words = ("run", swath, "--output", "out", "--until", "range_compression", "--set")
    cli(*words, "orbit.path=orbits")
    assert f"path: {tmp_path}/orbits/orbit.ebf" in (tmp_path / "out/config.yaml").read_text()
    message = refused(swath, "other", {"orbit.path": "orbits"})
    assert "The working folder has orbits, but a relative path counts from the config's folder" in message

    shutil.copy(swath.with_name("orbit.ebf"), tmp_path)
    cli(*words, "orbit.path=orbit.ebf", "--overwrite")
    assert f"path: {swath.parent}/orbit.ebf" in (tmp_path / "out/config.yaml").read_text()


def test_a_path_that_the_locale_cannot_spell(small, tmp_path):
    shutil.copytree(small.parent, tmp_path / "数据")
    (tmp_path / "c.yaml").write_text("input: {path: 数据}", encoding="utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    words = ("run", tmp_path / "c.yaml", "--output", tmp_path / "out", "--until", "doppler")
    assert "set PYTHONUTF8=1" in spawn(*words, env=ascii_only).communicate()[1]
    run = spawn(*words, env=ascii_only | {"PYTHONUTF8": "1"})
    assert run.communicate() and run.returncode == 0


def test_info_and_locate_take_what_users_point_them_at(swath, small_product, tmp_path):
    def info(path):
        return json.loads(cli("info", path, "--json").stdout)

    for name in ("image.tif", "report.html"):
        assert info(small_product.path / name)["map"] == small_product.report["map"]
        assert cli("locate", small_product.path / name, "--pixel", 5, 5).stdout
    alone = shutil.copy(small_product.map_path, tmp_path)
    assert info(alone)["crs"] == "EPSG:32632"
    assert "name its folder or its slc.h5" in cli("locate", alone, "--pixel", 5, 5, status=1).stderr
    assert info(swath.with_name("orbit.ebf"))["start_time"].startswith("1978-08-19T10:11")
    assert info(swath.parent)["format"] == "seasat" and info(swath)["kind"] == "config"
    two = shutil.copytree(swath.parent, tmp_path / "two")
    for suffix in ("dat", "hdr"):
        (two / f"other.{suffix}").symlink_to(two / f"swath.{suffix}")
    assert info(two)["lines"] == info(swath.parent)["lines"]


@pytest.mark.parametrize(
    ("head", "words"),
    [
        (b'PRODUCT="SAR_IM__0PXESA19960808_205906.E1"\n', "not a whole ERS Level 0 product in Envisat format"),
        (b'PRODUCT="ASA_IM__0PNESA20040703_205338.N1"\n', "Envisat Level 0 (ASA_IM__0P)"),
        (b'PRODUCT="ASA_IMS_1PNESA20040703_205338.N1"\n', "Envisat Level 1 product (ASA_IMS_1P)"),
        (b"MM\0*" + bytes(99), "a TIFF, not raw echoes; order Level 0"),
        (gzip.compress(b"MM\0*" + bytes(99)), "download: is a TIFF"),
        (b"7z\xbc\xaf" + bytes(99), "a 7-Zip archive; unpack it"),
        (b"PK\x03\x04" + bytes(99), "not a whole archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_foreign_file_is_named(head, words, tmp_path):
    (tmp_path / "download").write_bytes(head)
    assert words in cli("init", tmp_path / "download", status=1).stderr


@pytest.mark.parametrize(
    ("head", "words"),
    [
        (b"@ODRERS-1   \0\0", "Delft ODR"),
        (b"#cV2008  5 11", "SP3"),
        (b"<?xml ?>\n<Earth_Explorer_File>", "Earth Explorer"),
    ],
)
def test_a_foreign_orbit_is_named(head, words, small, tmp_path):
    (tmp_path / "orbit").write_bytes(head)
    assert words in refused(small, tmp_path / "out", {"orbit.path": tmp_path / "orbit"})


def test_a_focused_scene(tmp_path):
    scene = make(tmp_path / "alos", {"format": "palsar-fbd", "lines": 64, "samples": 1000}).parent
    edit_summary(next(scene.glob("LED-*")), 1094, "1.5".ljust(16) + "STANDARD GEOCODED IMAGE".ljust(32))
    with next(scene.glob("IMG-*")).open("r+b") as file:
        file.seek(725)
        file.write(b"\x0b")
    for path in (scene, *scene.glob("IMG-*"), shutil.make_archive(tmp_path / "image", "zip", scene)):
        message = cli("init", path, status=1).stderr
        assert "Level 1.5 product 'STANDARD GEOCODED IMAGE' of ALOS" in message and "order Level 1.0" in message


@needs_data
@pytest.mark.parametrize(
    ("name", "words"), [("*.zip", "ALOS-2"), ("*.L", "'SCANSAR' of RADARSAT-1"), ("*.E1", "SAR_IMP")]
)
def test_real_products_that_are_not_raw(name, words):
    message = cli("info", next((DATA / "not-raw").glob(name)), status=1).stderr
    assert words in message and "Level 0" in message
