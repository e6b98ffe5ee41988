"""The product's files, as other people's tools read them."""

import json
import shutil
from html.parser import HTMLParser

import h5py
import numpy as np
import pystac
import pytest
import rasterio
import xarray
from PIL import Image
from rio_cogeo.cogeo import cog_validate

import sarproc
from sarproc.products import cog, stac
from sarproc.products.provenance import sha256
from tests.support import ROOT, process, read_map, truth


def test_the_folder(small_product, small):
    names = ["config.yaml", "image.tif", "item.json", "quicklook.png", "report.html", "report.json", "slc.h5"]
    report = json.loads((small_product.path / "report.json").read_text())
    assert sorted(path.name for path in small_product.path.iterdir()) == report["files"] == names
    assert {file["path"]: file["sha256"] for file in report["inputs"]} == {
        str(small.with_name(name)): sha256(small.with_name(name)) for name in ("DAT_01.001", "LEA_01.001")
    }
    assert report["format_version"] == 1 and report["versions"]["numpy"] == np.__version__
    picture = np.array(Image.open(small_product.path / "quicklook.png"))
    np.testing.assert_array_equal(picture[..., 1] > 0, np.isfinite(read_map(small_product)))


@pytest.mark.parametrize("big", [False, True])
def test_cloud_optimised_geotiff(big, small, small_product, tmp_path, monkeypatch):
    monkeypatch.setattr(cog.CogWriter, "BIG_BYTES", 0 if big else 4e9)
    product = process(small, tmp_path / "out", {"input.path": small_product.path / "slc.h5", "geocoding.spacing_m": 4})
    assert cog_validate(product.map_path, strict=True, quiet=True) == (True, [], [])
    assert product.map_path.read_bytes()[2] == (43 if big else 42)
    with rasterio.open(product.map_path) as full, rasterio.open(product.map_path, overview_level=0) as half:
        assert (full.dtypes, np.isnan(full.nodata), full.transform.c % 4, full.transform.f % 4) == (
            ("float32",),
            True,
            0,
            0,
        )
        rows, columns = np.array(full.shape) // 2
        means = full.read(1)[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2).mean((1, 3))
        np.testing.assert_allclose(
            half.read(1)[:rows, :columns][np.isfinite(means)], means[np.isfinite(means)], rtol=1e-5
        )


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_slc_in_xarray_and_gdal(small_product, small):
    path, pixels, target = small_product.path / "slc.h5", small_product.read_slc(), truth(small)["targets"][0]
    with xarray.open_dataset(path, engine="h5netcdf") as dataset:
        assert dataset.slc.dims == ("azimuth_time", "slant_range") and dataset.slc.dtype == np.complex64
        np.testing.assert_array_equal(dataset.slc, pixels)
        where = {
            "azimuth_time": np.datetime64(target["zero_doppler_time"][:-1]),
            "slant_range": target["slant_range_m"],
        }
        assert abs(dataset.slc.sel(where, method="nearest")) > 50 * np.median(np.abs(pixels))
    with rasterio.open(f'HDF5:"{path}"://slc') as raster:
        np.testing.assert_array_equal(raster.read(1), pixels)


def test_a_repacked_slc_still_opens(small_product, tmp_path):
    with h5py.File(shutil.copyfile(small_product.path / "slc.h5", tmp_path / "packed.h5"), "r+") as file:
        pixels = file.pop("slc")[()]
        file.create_dataset("slc", data=pixels, compression="gzip")
    np.testing.assert_array_equal(sarproc.open_product(tmp_path / "packed.h5").read_slc(), small_product.read_slc())
    with h5py.File(tmp_path / "packed.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(sarproc.DataError, match="needs a later sarproc"):
        sarproc.open_product(tmp_path / "packed.h5")


def test_a_stored_product_of_format_1(tmp_path):
    """These files must never be made again: they stand for what users have kept."""
    stored = ROOT / "data-samples/format-1"
    product = sarproc.open_product(stored)
    power = np.abs(product.read_slc()) ** 2
    place = product.to_pixel(*np.loadtxt(stored / "targets.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3)))
    assert np.unravel_index(power.argmax(), power.shape) == (round(place.line), round(place.sample))
    assert sarproc.load_config(stored / "config.yaml").sensor.name == product.report["sensor"]["name"] == "ERS-2"
    assert np.isfinite(
        read_map(process(stored / "config.yaml", tmp_path / "out", {"input.path": stored / "slc.h5"}))
    ).any()


def test_stac_item(small_product):
    item = pystac.Item.from_file(small_product.path / "item.json")
    assert (item.ext.sar.frequency_band, item.ext.sar.center_frequency) == ("C", pytest.approx(5.3, abs=1e-3))
    assert (item.ext.sat.orbit_state, item.ext.proj.code, item.properties["sar:polarizations"]) == (
        "ascending",
        "EPSG:32632",
        ["VV"],
    )
    with rasterio.open(item.assets["image"].get_absolute_href()) as raster:
        assert (tuple(item.ext.proj.shape), item.ext.proj.transform) == (raster.shape, list(raster.transform[:6]))
    assert item.bbox[0] < 9 < item.bbox[2] < item.bbox[0] + 0.3 and item.bbox[1] < 48 < item.bbox[3]
    assert all((small_product.path / asset.href).is_file() for asset in item.assets.values())


def area(ring):
    x, y = np.transpose(ring)
    return np.sum(x[:-1] * y[1:] - x[1:] * y[:-1]) / 2


def test_footprints_at_the_antimeridian_and_the_pole():
    shape, box = stac.footprint(np.array([179, 179, -179.5, -179.5, 179]), np.array([10, 11, 11, 10, 10.0]))
    assert shape["type"] == "MultiPolygon" and box == [179, 10, -179.5, 11]
    assert [area(rings[0]) for rings in shape["coordinates"]] == [1, 0.5]
    shape, box = stac.footprint(np.array([10, 130, -110, 10.0]), np.full(4, -89.0))
    assert box == [-180, -90, 180, -89] and sum(area(rings[0]) for rings in shape["coordinates"]) == 360


def test_the_page_is_self_contained_and_users_text_stays_text(small, tmp_path):
    nasty, tags, text = '<script>alert("$x^$")</script> & <img src=x>', [], []
    control = tmp_path / "<i>points.csv"
    control.write_text(small.with_name("targets.csv").read_text().replace("T1", "<u>T1"))
    product = process(small, tmp_path / "<b>out", {"sensor.name": nasty, "geocoding.control_points": control})

    class Parser(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append((tag, dict(attributes)))

        def handle_data(self, data):
            text.append(data)

    Parser().feed((product.path / "report.html").read_text())
    assert not {"script", "b", "i", "u", "link", "a"} & {tag for tag, _ in tags}
    assert [attributes["src"][:11] for tag, attributes in tags if tag == "img"] == ["data:image/"] * 6
    assert all(words in "".join(text) for words in (nasty, "<b>out", "<u>T1", "<i>points.csv", "Repairs", "Timings"))
