"""A scene as an archive hands it out gives the pixels of its bare files, and leaves nothing behind."""

import bz2
import gc
import gzip
import io
import json
import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest

from sarproc import DataError
from sarproc.readers import archives
from tests.support import (
    SLC,
    SMALL,
    assessed,
    cli,
    lines_of,
    make,
    opened,
    process,
    raster,
    read_map,
    refused,
    truth,
    warned,
)

NOISE = {"lines": 80, "noise": 4}


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenes")
    return {
        name: make(folder / name, NOISE, format=name)
        for name in ("seasat", "ers", "ers-envisat", "palsar-fbd", "nisar")
    }


@pytest.fixture(autouse=True)
def temporary(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    return tmp_path / "temporary"


def packed(config, folder, kind):
    """The scene's folder, one folder down."""
    if kind == "folder":
        return shutil.copytree(config.parent, folder / "order/1/scene").parents[1]
    if kind == "zip in a folder":
        (folder / "order").mkdir()
        return packed(config, folder / "order", "zip").parent
    if kind == "tar in a zip":
        inner = packed(config, folder, "gztar")
        with zipfile.ZipFile(folder / "outer.zip", "w") as archive:
            archive.write(inner, inner.name)
        return folder / "outer.zip"
    return folder / shutil.make_archive(folder / "scene", kind, config.parents[1], config.parent.name)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "folder", "zip in a folder", "tar in a zip"])
@pytest.mark.parametrize("name", ["seasat", "ers", "ers-envisat", "palsar-fbd", "nisar"])
def test_each_container_gives_the_same_echoes(name, kind, scenes, tmp_path, temporary):
    bare = opened(scenes[name])
    echoes = opened(scenes[name], {"input.path": packed(scenes[name], tmp_path, kind)})
    gc.collect()
    np.testing.assert_array_equal(lines_of(echoes), lines_of(bare))
    assert (echoes.start_time, echoes.near_range, echoes.sensor) == (bare.start_time, bare.near_range, bare.sensor)
    del echoes
    gc.collect()
    assert list(temporary.iterdir()) == []


@pytest.mark.parametrize(
    ("squeezed", "named"),
    [
        ({"swath.dat": gzip, "swath.hdr": gzip, "orbit.ebf": gzip}, "swath.dat.gz"),
        ({"swath.dat": lzma}, "swath.hdr"),
        ({"swath.hdr": bz2}, "swath.dat"),
        ({"swath.dat": gzip, "swath.hdr": gzip}, "."),
    ],
)
def test_a_compressed_swath_and_orbit(squeezed, named, scenes, tmp_path):
    folder = shutil.copytree(scenes["seasat"].parent, tmp_path / "raw")
    for name, module in squeezed.items():
        suffix = {gzip: "gz", lzma: "xz", bz2: "bz2"}[module]
        (folder / f"{name}.{suffix}").write_bytes(module.compress((folder / name).read_bytes()))
        (folder / name).unlink()
    echoes = opened(folder / "config.yaml", {"input.path": named, "orbit.path": next(folder.glob("orbit.*"))})
    np.testing.assert_array_equal(lines_of(echoes), lines_of(opened(scenes["seasat"])))


@pytest.mark.slow
def test_a_run_and_a_batch_from_a_zip(small, small_product, tmp_path, temporary, monkeypatch):
    archive = packed(small, tmp_path, "zip")
    places = []
    extract = archives.extract
    monkeypatch.setattr(archives, "extract", lambda scene, folder: places.append(folder) or extract(scene, folder))
    product = process(small, tmp_path / "products/one", {"input.path": archive})
    np.testing.assert_array_equal(product.read_slc(), small_product.read_slc())
    assert [file["path"] for file in product.report["inputs"]] == [str(archive)]
    assert places[0].is_relative_to(tmp_path / "products") and list(temporary.iterdir()) == []
    assert [path.name for path in (tmp_path / "products").iterdir()] == ["one"]

    words = ["batch", small, packed(small, tmp_path, "gztar"), "--output", tmp_path / "batch", "--json"]
    assert [json.loads(cli(*words).stdout)["jobs"][0]["status"] for _ in range(2)] == ["done", "skipped"]
    assert (tmp_path / "batch/scene/image.tif").read_bytes() == small_product.map_path.read_bytes()
    assert json.loads(cli("info", archive, "--json").stdout)["format"] == "ers"


def test_a_zipped_dem_is_unpacked_beside_the_scene_which_goes_before_the_map(small, tmp_path):
    dem = raster(tmp_path / "dem.tif", lambda east, north: 0.2 * east)
    keys = {"geocoding.dem": dem, "geocoding.dem_datum": 0}
    expected = read_map(process(small, tmp_path / "plain", keys))
    keys |= {
        "input.path": packed(small, tmp_path, "zip"),
        "geocoding.dem": zip_of(tmp_path / "dem.zip", {"dem.tif": dem.read_bytes()}),
    }
    copies = {}

    def progress(task, done):
        copies[task] = len(list(tmp_path.glob(".out*/scratch/*/DAT_01.001")))

    np.testing.assert_array_equal(
        read_map(process(small, tmp_path / "out", keys, threads=2, progress=progress)), expected
    )
    assert (copies["Focusing"], copies["Mapping"]) == (1, 0)


def test_only_the_channel_that_is_asked_for_is_unpacked(scenes, tmp_path, temporary):
    folder = shutil.copytree(scenes["palsar-fbd"].parent, tmp_path / "raw")
    signal = next(folder.glob("IMG-*"))
    shutil.copyfile(signal, signal.with_name(signal.name.replace("HH", "HV")))
    archive = packed(folder / "config.yaml", tmp_path, "zip")
    echoes = opened(folder / "config.yaml", {"input.path": archive, "input.polarization": "HV"})
    assert echoes.polarization == "HV"
    assert sorted(path.name[:6] for path in temporary.glob("*/*")) == ["IMG-HV", "LED-AL"]


def zip_of(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize("name", ["../swath.dat", "/etc/swath.dat", "C:\\swath.dat", "a\\..\\..\\swath.dat"])
def test_a_path_that_leaves_the_archive_is_refused(name, scenes, tmp_path):
    with tarfile.open(tmp_path / "bad.tar", "w") as archive:
        archive.addfile(tarfile.TarInfo(name), io.BytesIO())
    for path in (tmp_path / "bad.tar", zip_of(tmp_path / "bad.zip", {name: b"1"})):
        with pytest.raises(DataError, match="holds the path"):
            opened(scenes["seasat"], {"input.path": path})


def test_absurd_sizes_a_full_disk_and_damage_are_refused(scenes, tmp_path, temporary, monkeypatch):
    config = scenes["ers"]

    def refusal(path):
        message = refused(config, tmp_path / "out", {"input.path": path})
        assert message.startswith(str(path)) and not (tmp_path / "out").exists()
        return message

    archive = packed(config, tmp_path, "zip")
    data = bytearray(archive.read_bytes())
    data[len(data) // 2] ^= 1
    (tmp_path / "spoilt.zip").write_bytes(data)
    assert "download it again" in refusal(tmp_path / "spoilt.zip")
    with zipfile.ZipFile(archive) as whole:
        checksum = max(whole.infolist(), key=lambda info: info.file_size).CRC.to_bytes(4, "little")
    (tmp_path / "other.zip").write_bytes(archive.read_bytes().replace(checksum, bytes(4)))
    assert "download it again" in refusal(tmp_path / "other.zip")
    (tmp_path / "cut.tgz").write_bytes(packed(config, tmp_path, "gztar").read_bytes()[:200_000])
    assert "download it again" in refusal(tmp_path / "cut.tgz")
    files = {path.name: path.read_bytes() for path in config.parent.glob("*_01.001")}
    short = zip_of(tmp_path / "short.zip", files | {"DAT_01.001": files["DAT_01.001"][:-99]})
    assert "short.zip (DAT_01.001): is cut short" in refusal(short)
    two = zip_of(tmp_path / "two.zip", {f"{folder}/{name}": data for name, data in files.items() for folder in "ab"})
    assert "holds 2 scenes" in refusal(two)
    assert "holds no Seasat swath" in refusal(zip_of(tmp_path / "notes.zip", {"a.txt": "a", "b.txt": "b"}))

    monkeypatch.setattr(archives, "_SMALL", 1e6)
    (tmp_path / "zeros.xz").write_bytes(lzma.compress(bytes(10**7)))
    for path in (tmp_path / "zeros.xz", zip_of(tmp_path / "zeros.zip", {"zeros": bytes(10**7)})):
        assert "which no echoes do" in refusal(path)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1e5))
    assert "too little disk space" in refusal(archive)


@pytest.mark.slow
def test_envisat_format_gives_the_pixels_of_ceos(tmp_path):
    scene = {key: value for key, value in SMALL.items() if key != "samples"} | {"ground": {}}
    ceos, envisat = (make(tmp_path / name, scene, format=name) for name in ("ers", "ers-envisat"))
    keys = {"orbit.path": envisat.with_name("orbit.csv"), "input.samples": [0, 1400]}
    first, second = (process(config, tmp_path / f"{config.parent.name}-out", keys) for config in (ceos, envisat))
    np.testing.assert_array_equal(first.read_slc(), second.read_slc())
    assert second.report["warnings"] == [] and assessed(second, envisat).summary["map_error_m"] < 0.5
    assert "orbit.path: needed" in refused(envisat, tmp_path / "out", {"orbit.path": None}, until=SLC)


def test_envisat_formats_own_vector_and_record_times(scenes, tmp_path):
    config = shutil.copytree(scenes["ers-envisat"].parent, tmp_path / "raw") / "config.yaml"
    before = opened(config)
    position, velocity = before.nominal_beam.beam.orbit.state(35_230.0)
    lines = ['STATE_VECTOR_TIME="08-MAR-1997 09:47:10.000000"']
    lines += [f"{axis}_POSITION={value:+012.3f}<m>" for axis, value in zip("XYZ", position, strict=True)]
    lines += [f"{axis}_VELOCITY={value:+012.6f}<m/s>" for axis, value in zip("XYZ", velocity, strict=True)]
    path = next(config.parent.glob("*.E2"))
    data = path.read_bytes()
    head = (data[:3203].rstrip().replace(b"UTC_SBT_TIME", b"UNKNOWN") + "\n".join(["", *lines, ""]).encode()).ljust(
        3203
    )
    path.write_bytes(head + data[3203:])
    echoes = opened(config, {"orbit.path": None})
    assert echoes.start_time == pytest.approx(before.start_time, abs=2e-6) and echoes.sensor.name == "ERS-2"
    states = (one.nominal_beam.beam.orbit.state(before.mid_time)[0] for one in (echoes, before))
    np.testing.assert_allclose(*states, atol=0.1)
    assert truth(config)["near_range_m"] == pytest.approx(echoes.near_range, abs=1e-6)


def test_sensing_start_gives_the_time_that_the_clock_would(scenes, tmp_path):
    config = shutil.copytree(scenes["ers-envisat"].parent, tmp_path / "raw") / "config.yaml"
    path = next(config.parent.glob("*.E2"))
    path.write_bytes(
        re.sub(rb"(SAT_BINARY_TIME=\+\d{6})(\d)", lambda m: m[1] + b"%d" % (int(m[2]) ^ 1), path.read_bytes())
    )
    echoes = opened(config)
    assert warned(echoes, "clock_far_off", "The leader was followed")
    assert echoes.start_time == pytest.approx(opened(scenes["ers-envisat"]).start_time, abs=2e-4)


@pytest.mark.parametrize(("name", "text"), [("a.zip", "Access denied.\n"), ("a.001", "<!DOCTYPE html>\n<html>Sign in")])
def test_a_login_page_under_a_scenes_name(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    assert "its download failed" in cli("info", tmp_path / name, status=1).stderr


def test_a_damaged_part_of_a_swath_is_not_passed_over(scenes, tmp_path):
    folder = shutil.copytree(scenes["seasat"].parent, tmp_path / "raw")
    (folder / "swath.dis.gz").write_bytes(gzip.compress(b"0 5 1 1\n")[:-6])
    for path in (folder, folder / "swath.dat"):
        with pytest.raises(DataError, match=r"swath\.dis\.gz: is not a whole"):
            opened(folder / "config.yaml", {"input.path": path})
