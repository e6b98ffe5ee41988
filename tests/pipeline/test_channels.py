"""All channels in one run."""

import json
import shutil

import h5py
import numpy as np
import pytest
import rasterio

import sarproc
from sarproc.config.loading import parse_settings
from tests.support import assessed, cli, make, opened, process, read_map, refused

pytestmark = pytest.mark.slow

QUAD = {
    "format": "palsar-plr",
    "polarizations": [],
    "lines": 6400,
    "samples": 1000,
    "noise": 0.5,
    "attitude": {"pitch_deg": 0.4},  # With a centroid of 400 Hz, half a pulse interval is 40° of phase.
    "cross_polar_db": -6,
    "cross_polar_deg": 40,
    "targets": [{"line": 3200, "sample": sample, "amplitude": 3} for sample in (200, 500)],
}
ALL = {"input.polarization": "all", "geocoding.scale": "power"}


@pytest.fixture(scope="module")
def quad(tmp_path_factory):
    return make(tmp_path_factory.mktemp("quad") / "raw", QUAD)


@pytest.fixture(scope="module")
def product(quad):
    return process(quad, quad.parents[1] / "product", ALL | {"geocoding.complex": True, "input.path": quad.parent})


def test_a_reflector_keeps_its_place_ratio_and_phase_in_every_channel(quad, product, figure):
    for name, ratio in (("HV", 0.501 * np.exp(0.698j)), ("VH", 0.501 * np.exp(0.698j)), ("VV", 1)):
        other = sarproc.open_product(product.path / f"slc-{name}.h5")
        assert other.geometry.polarization == name and other.to_ground(9, 9) == product.to_ground(9, 9)
        places = [[(one["line"], one["sample"]) for one in assessed(each, quad).targets] for each in (product, other)]
        figure("Channels: a reflector's misregistration, pixels", np.abs(np.subtract(*places)).max(), 0.02)
        for first, second in (
            (product.read_slc(), other.read_slc()),
            (read_map(product, "gslc.tif"), read_map(product, f"gslc-{name}.tif")),
        ):
            peak = np.argmax(np.abs(first))
            error = second.flat[peak] / first.flat[peak] / ratio
            figure("Channels: error of the ratio, dB", abs(20 * np.log10(abs(error))), 0.1)
            figure("Channels: error of the phase difference, degrees", abs(np.angle(error, deg=True)), 1)
        first, second = read_map(product), read_map(product, f"image-{name}.tif")
        assert second.flat[np.nanargmax(first)] == pytest.approx(np.nanmax(first) * abs(ratio) ** 2, rel=0.023)


def test_each_raster_names_its_date_and_polarisation(product):
    for name, polarization in (("image", "HH"), ("image-VH", "VH"), ("gslc-VV", "VV")):
        with rasterio.open(product.path / f"{name}.tif") as file:
            assert file.tags()["POLARIZATION"] == polarization and file.tags()["TIME"].startswith("2008-05-11T06:21")
            assert file.descriptions == (f"{name.partition('-')[0]} {polarization} 2008-05-11",)
    item = json.loads((product.path / "item.json").read_text())
    assert item["properties"]["sar:polarizations"] == ["HH", "VV", "HV", "VH"] and "slc-HV" in item["assets"]


def test_the_channels_are_mapped_again_from_their_images(product, tmp_path):
    keys = {"input.path": product.path / "slc.h5", "input.format": None, "geocoding.complex": False}
    again = process(product.path / "config.yaml", tmp_path / "out", keys | {"geocoding.complex_spacing_m": None})
    np.testing.assert_array_equal(read_map(again, "image-VH.tif"), read_map(product, "image-VH.tif"))
    assert len(again.report["inputs"]) == 4 and again.report["warnings"] == []


def test_a_list_in_a_zip_with_a_channel_that_lacks_lines(quad, product, tmp_path):
    raw = shutil.copytree(quad.parent, tmp_path / "raw")
    records = np.memmap(next(raw.glob("IMG-HV*")), np.uint8, "r+", offset=720).reshape(6400, -1)
    records[:300, 412:] = 0
    records.flush()
    download = shutil.make_archive(tmp_path / "scene", "zip", raw)
    keys = parse_settings(["input.polarization=[hh, hv]"]) | {"input.path": download, "geocoding.scale": "power"}
    found = process(quad, tmp_path / "out", keys)
    assert {name for name in found.report["files"] if "-" in name} == {"image-HV.tif", "slc-HV.h5"}
    crossed, whole = (sarproc.open_slc(one.path / "slc-HV.h5").read() for one in (found, product))
    assert not crossed[:250].any() and np.abs(crossed - whole)[500:].max() < 0.01 * np.abs(whole).max()
    assert json.loads(cli("info", download, "--json").stdout)["polarizations"] == ["HH", "HV", "VH", "VV"]
    assert "\n  polarization: all " in cli("init", download).stdout and "HH, HV, VH, VV" in cli("info", download).stdout


def test_a_channel_that_is_not_there_is_refused(small, tmp_path):
    assert "holds VV, not VH" in refused(small, tmp_path / "out", {"input.polarization": ["VV", "VH"]})
    assert opened(small, {"input.polarization": "all"}).polarization == "VV"


def test_both_channels_of_an_l0b_and_its_fill(tmp_path):
    config = make(
        tmp_path / "raw", QUAD, format="nisar", polarizations=["HH", "HV"], lines=600, samples=1200, targets=[]
    )
    assert "signal-HV.h5" in process(config, tmp_path / "out", ALL, until="range_compression").report["files"]
    with h5py.File(config.with_name("l0b.h5"), "r+") as file:  # As ISCE3's converter leaves PALSAR's lines.
        sent = file["science/LSAR/RRSD/swaths/frequencyA/txH"]
        sent["numberOfSubSwaths"][()] = 1
        sent["validSamplesSubSwath1"][:] = [0, 1200]
        codes = sent["rxH/HH"][:]
        codes[:, -40:] = codes[333:, :64] = (2**15, 2**15)
        sent["rxH/HH"][:] = codes
        sent["rxH/HH"].attrs["_FillValue"] = 2**15
    echoes = opened(config)
    assert echoes.windows[[0, 332, 333, -1]].tolist() == [[0, 1160], [0, 1160], [64, 1160], [64, 1160]]
    assert np.abs(echoes.read()).max() < 30
