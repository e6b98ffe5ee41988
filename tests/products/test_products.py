"""The product's files, as other people's tools read them."""

import itertools
import json
import os
import shutil
from html.parser import HTMLParser
from pathlib import Path

import h5py
import jsonschema
import numpy as np
import pyproj
import pystac
import pytest
import rasterio
import referencing
import tifffile
import xarray
from PIL import Image
from rio_cogeo.cogeo import cog_validate

import sarproc
from sarproc.datatypes.map_grid import MapGrid
from sarproc.products import stac
from sarproc.products.cog import writing as cog
from sarproc.products.provenance import sha256
from tests.support import ROOT, process, raster, read_map, truth

# The folder holds each extension's schema as NAME/VERSION/schema.json, as in its address.
STAC_SCHEMAS = os.environ.get("SARPROC_STAC_SCHEMAS")


def test_the_folder(small_product, small):
    names = ["config.yaml", "image.tif", "item.json", "quicklook.png", "report.html", "report.json", "slc.h5"]
    report = json.loads((small_product.path / "report.json").read_text())
    assert sorted(path.name for path in small_product.path.iterdir()) == report["files"] == names
    assert {file["path"]: file["sha256"] for file in report["inputs"]} == {
        str(small.with_name(name)): sha256(small.with_name(name)) for name in ("DAT_01.001", "LEA_01.001")
    }
    assert report["format_version"] == 2 and report["versions"]["numpy"] == np.__version__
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
        np.testing.assert_array_equal(tifffile.imread(product.map_path), full.read(1))
        np.testing.assert_array_equal(Image.open(product.map_path), full.read(1))
        np.testing.assert_array_equal(tifffile.imread(product.map_path, key=1), half.read(1))


def written(path, pixels, no_data, tile):
    """Tiles that hold only `no_data` are not given to the writer."""
    tiles = -(-np.array(pixels.shape) // tile)
    padded = np.full(tiles * tile, no_data, pixels.dtype)
    padded[: pixels.shape[0], : pixels.shape[1]] = pixels
    blocks = padded.reshape(tiles[0], tile, tiles[1], tile).swapaxes(1, 2)
    used = ((blocks == blocks) & (blocks != no_data)).any((2, 3))
    grid = MapGrid(pyproj.CRS(32632), None, 5e5, 53e5, (10, 10), 10, pixels.shape, tile, used)
    writer = cog.CogWriter(path, grid, pixels.dtype.type(no_data), {})
    for row, column in np.argwhere(used):
        writer.write(row, column, blocks[row, column])
    writer.finish()
    return path


@pytest.mark.parametrize(("dtype", "no_data"), [("f4", np.nan), ("u1", 255)])
def test_empty_tiles_read_alike_in_three_readers_and_take_no_room(dtype, no_data, tmp_path):
    pixels = np.random.default_rng(0).uniform(0, 200, (1300, 1500)).astype(dtype)
    pixels[np.abs(np.subtract.outer(np.arange(1300), np.arange(1500))) > 100] = no_data
    path = written(tmp_path / "a.tif", pixels, no_data, 128)
    with rasterio.open(path) as raster:
        for found in (raster.read(1), tifffile.imread(path), Image.open(path)):
            np.testing.assert_array_equal(found, pixels)
    assert path.stat().st_size < 0.5 * pixels.nbytes


@pytest.mark.parametrize("shape", [(300, 4097), (1027, 513), (512, 256)])
def test_overviews_lie_on_the_grid_that_gdal_takes_them_to_have(shape, tmp_path):
    """Each pixel holds its own coordinate, which an overview must then hold too."""
    for axis in (0, 1):
        path = written(tmp_path / "a.tif", np.float32(np.indices(shape)[axis] + 0.5), np.nan, 64)
        with rasterio.open(path) as raster:
            levels = len(raster.overviews(1))
        for level in range(levels):
            with rasterio.open(path, overview_level=level) as overview:
                step = overview.res[1 - axis] / 10
                expected = (np.indices(overview.shape)[axis] + 0.5) * step
                assert np.abs(overview.read(1) - expected).max() < 0.06 * step


def test_a_product_that_is_replaced_gives_no_other_pixels(small, small_product, tmp_path):
    shutil.copytree(small_product.path, tmp_path / "out")
    read_before, only_opened = (sarproc.open_product(tmp_path / "out") for _ in range(2))
    read_before.read_slc(slice(5))
    process(small, tmp_path / "out", {"input.samples": [100, 1400]}, until="azimuth_compression")
    for product, window in itertools.product((read_before, only_opened), (np.s_[:, :], np.s_[:9, :9])):
        with pytest.raises(sarproc.DataError, match="has been replaced"):
            product.read_slc(*window)


def test_arrays_of_places(small_product):
    lines, samples = np.array([[10.5], [900]]), np.array([5, 300, 9000])
    ground = small_product.to_ground(lines, samples, 250)
    assert ground.valid.tolist() == [[True, True, False]] * 2
    one = small_product.to_ground(900, 300, 250)
    assert type(one.latitude_deg) is float and type(one.azimuth_time) is str and type(one.valid) is bool
    assert (ground.latitude_deg[1, 1], ground.azimuth_time[1, 1]) == (pytest.approx(one.latitude_deg), one.azimuth_time)
    back = small_product.to_pixel(ground.longitude_deg.tolist(), ground.latitude_deg, ground.height_m)
    np.testing.assert_allclose([back.line, back.sample], np.broadcast_arrays(lines, samples), atol=2e-3)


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


@pytest.fixture(scope="module")
def items(small, small_product, tmp_path_factory):
    """One with a polarisation and a code for its CRS, and one with neither."""
    folder = tmp_path_factory.mktemp("stac")
    with h5py.File(shutil.copyfile(small_product.path / "slc.h5", folder / "bare.h5"), "r+") as file:
        file.attrs["polarization"] = ""
    keys = {"input.path": folder / "bare.h5", "geocoding.crs": "+proj=tmerc +lon_0=9 +datum=WGS84"}
    return [
        json.loads((p.path / "item.json").read_text()) for p in (small_product, process(small, folder / "out", keys))
    ]


def test_each_raster_has_what_stacking_libraries_need(small_product, items):
    asset = items[0]["assets"]["image"]
    with rasterio.open(small_product.map_path) as raster:
        assert (asset["proj:epsg"], asset["proj:bbox"]) == (raster.crs.to_epsg(), list(raster.bounds))
        assert asset["raster:bands"] == [{"data_type": raster.dtypes[0], "nodata": str(raster.nodata)}]
    assert items[0]["assets"]["slc"]["type"] != pystac.MediaType.HDF5


def test_stac_items_are_valid_against_the_core_schema(items):
    assert "sar:polarizations" not in items[1]["properties"]
    for item in items:
        pystac.validation.validate_dict(item, extensions=[])
        prefixes = {name.split(":")[0] for name in item["properties"] | item["assets"]["image"] if ":" in name}
        assert prefixes == {uri.split("/")[-3].replace("projection", "proj") for uri in item["stac_extensions"]}
        assert "sar/v1.3.0" in item["stac_extensions"][0]


@pytest.mark.skipif(not STAC_SCHEMAS, reason="SARPROC_STAC_SCHEMAS does not name a copy of the extensions' schemas")
def test_stac_items_are_valid_against_each_extensions_schema(items):
    for item in items:
        for uri in item["stac_extensions"]:
            schema = json.loads(Path(STAC_SCHEMAS, *uri.split("/")[-3:]).read_text())
            jsonschema.validate(item, schema, registry=referencing.Registry())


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
    assert not {"script", "b", "i", "u", "link"} & {tag for tag, _ in tags}
    links = {attributes["href"] for tag, attributes in tags if tag == "a"}
    assert links == {path.name for path in product.path.iterdir()} - {"report.html"}
    assert [attributes["src"][:11] for tag, attributes in tags if tag == "img"] == ["data:image/"] * 6
    assert all(words in "".join(text) for words in (nasty, "<b>out", "<u>T1", "<i>points.csv", "Repairs", "Timings"))


def test_a_gis_gets_a_stretch_and_a_small_mask_in_colours(remap, tmp_path):
    product = remap(dem=raster(tmp_path / "dem.tif", lambda east, north: 0.0), dem_datum="ellipsoid")
    with rasterio.open(product.map_path) as image, rasterio.open(product.path / "mask.tif") as mask:
        values, stated = image.read(1, masked=True).compressed(), image.tags(1)
        assert np.mean(values > float(stated["STATISTICS_MAXIMUM"])) == pytest.approx(0.01, abs=0.003)
        assert float(stated["STATISTICS_MEAN"]) == pytest.approx(values.mean(), rel=0.02)
        assert len({mask.colormap(1)[value] for value in range(8)}) == 8
        assert np.array_equal(mask.read(1) == 0, np.isfinite(image.read(1)))
    assert (product.path / "mask.tif").stat().st_size < 0.1 * values.size
