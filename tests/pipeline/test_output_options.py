"""output.keep_slc and output.compress change the files, and never the pixels."""

import json

import h5py
import numpy as np
import pytest
import rasterio
import xarray
from rio_cogeo.cogeo import cog_validate

from tests.support import SLC, cli, process, raster, read_map

pytestmark = pytest.mark.slow

LEFT_OUT = {"output.keep_slc": False}
COMPRESSED = {"output.compress": True}


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"processing.block_lines": 500},
        {"geocoding.radiometry": "flatten", "geocoding.control_points": "targets.csv"},
    ],
    ids=["held in memory", "in a scratch file", "read in narrow windows"],
)
def test_without_the_slc_the_maps_are_the_same(keys, small, tmp_path):
    keys = keys | {"geocoding.complex": True}
    kept = process(small, tmp_path / "kept", keys)
    product = process(small, tmp_path / "out", keys | LEFT_OUT)
    for name in ("image.tif", "gslc.tif"):
        np.testing.assert_array_equal(read_map(product, name), read_map(kept, name))
    assert ("slc_writing" in product.report["timings_s"]) == ("processing.block_lines" in keys)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["kept", "out"]
    assert sorted(path.name for path in product.path.iterdir()) == product.report["files"]
    assert set(kept.report["files"]) - set(product.report["files"]) == {"slc.h5"}
    assert "slc" not in json.loads((product.path / "item.json").read_text())["assets"]

    facts, whole = (json.loads(cli("info", one.path, "--json").stdout) for one in (product, kept))
    assert facts["bounds_deg"] == whole["bounds_deg"] and facts["footprint"]["type"] == "Polygon"
    assert "output.keep_slc: true" in cli("locate", product.path, "--pixel", 5, 5, status=1).stderr


def test_a_run_that_makes_no_map_keeps_its_slc_and_an_input_is_never_removed(small, small_product, tmp_path):
    assert process(small, tmp_path / "slc", LEFT_OUT, until=SLC).shape == small_product.shape
    again = process(small, tmp_path / "out", LEFT_OUT | {"input.path": tmp_path / "slc/slc.h5"})
    np.testing.assert_array_equal(read_map(again), read_map(small_product))
    assert (tmp_path / "slc/slc.h5").is_file() and not (again.path / "slc.h5").exists()


def test_compressed_files_hold_the_same(small, tmp_path):
    dem = raster(tmp_path / "dem.tif", lambda east, north: 200 + 150 * np.sin(east / 5) * np.cos(north / 9))
    keys = {"geocoding.dem": dem, "geocoding.dem_datum": 0, "geocoding.radiometry": "rtc", "geocoding.complex": True}
    plain = process(small, tmp_path / "plain", keys)
    product = process(small, tmp_path / "out", keys | COMPRESSED)
    assert product.report["files"] == plain.report["files"]
    for name in ("image.tif", "mask.tif", "incidence.tif", "gslc.tif", "slc.h5"):
        share = (product.path / name).stat().st_size / (plain.path / name).stat().st_size
        assert share == 1 if name == "mask.tif" else share < 0.9  # The mask is always compressed.
        if name != "slc.h5":
            assert cog_validate(product.path / name, strict=True, quiet=True)[0]
            for level in (None, 0):
                with (
                    rasterio.open(product.path / name, overview_level=level) as a,
                    rasterio.open(plain.path / name, overview_level=level) as b,
                ):
                    np.testing.assert_array_equal(a.read(), b.read())
    with xarray.open_dataset(product.path / "slc.h5", engine="h5netcdf") as data:
        np.testing.assert_array_equal(data.slc.transpose("azimuth_time", "slant_range"), plain.read_slc())

    for source, more in ((product, {}), (plain, COMPRESSED)):
        again = process(small, tmp_path / "again", keys | more | {"input.path": source.path / "slc.h5"})
        np.testing.assert_array_equal(read_map(again), read_map(plain))
        with h5py.File(again.path / "slc.h5") as file:
            assert file["slc"].compression == "gzip"


@pytest.mark.slow
def test_a_batch_notices_these_keys(small, tmp_path):
    words = "batch", small, small.parent, "--output", tmp_path / "batch"
    cli(*words, "--set", "output.keep_slc=false")
    assert "skipped" in cli(*words, "--set", "output.keep_slc=false").stdout
    assert "the config has changed" in cli(*words, status=1).stdout
