"""DEMs as they are downloaded, and the geoids that go with them."""

import contextlib
import gzip
import re
import shlex
import sqlite3
import subprocess
import tarfile
import zipfile

import numpy as np
import pyproj
import pytest
import rasterio
from scipy.io import netcdf_file

import sarproc
from sarproc.geometry import to_ecef
from sarproc.readers.terrain.dem import files_of_dem
from tests.references import write
from tests.support import DATA, needs_data, noted, process, raster, read_map, refused, warned

STEP = 4e-4
PROJS_GRIDS = """
SELECT proj_grid_name FROM grid_alternatives JOIN grid_transformation ON grid_name = original_grid_name
WHERE target_crs_code = ?
"""


def plane(longitude, latitude):
    return 300 + 900 * ((longitude - 9 + 180) % 360 - 180) + 500 * (latitude - 48)


def tile(path, west, north, columns=450, step=STEP, crs="EPSG:4326", heights=plane):
    """450 rows, and as wide as 450 usual columns."""
    path.parent.mkdir(parents=True, exist_ok=True)
    transform = rasterio.Affine(450 * step / columns, 0, west, 0, -step, north)
    x, y = transform * np.meshgrid(np.arange(columns) + 0.5, np.arange(450) + 0.5)
    to_degrees = pyproj.Transformer.from_crs(pyproj.CRS(crs).to_2d(), 4326, always_xy=True)
    return write(path, heights(*to_degrees.transform(x, y)).astype(np.float32), crs, transform)


def quarters(folder, **options):
    corners = [(west, north) for west in (8.82, 9.0) for north in (48.0, 48.18)]
    return [tile(folder / f"{number}.tif", *corner, **options) for number, corner in enumerate(corners)]


def heights_at(longitude, latitude, **keys):
    """As a run would have them; and their account."""
    terrain = sarproc.open_terrain({"input": {"path": "raw"}, "geocoding": {"dem_datum": 0} | keys})
    heights = terrain.heights_under(to_ecef(np.radians(longitude), np.radians(latitude)))
    return heights.at(longitude, latitude), heights


def files_read(dem, box=(8.9, 47.9, 9.1, 48.1), **keys):
    return files_of_dem(
        sarproc.load_config({"input": {"path": "raw"}, "geocoding": {"dem": dem} | keys}).geocoding, box
    )


def require_plane(dem, atol=0.001):
    """At points that crowd about the seams."""
    longitude, latitude = np.meshgrid(*(np.array([[9], [48]]) + 0.1 * np.linspace(-1, 1, 101) ** 3))
    found, heights = heights_at(longitude, latitude, dem=dem)
    np.testing.assert_allclose(found, plane(longitude, latitude), atol=atol)
    return heights


def test_a_list_a_folder_and_a_pattern(tmp_path):
    folder = tmp_path / "tiles [new]"
    tiles = quarters(folder / "a")
    far = tile(folder / "far.tif", 20, 48)
    tile(folder / "0_num.tif", 8.82, 48.0, heights=lambda x, y: 0 * x + 7)
    (folder / "readme.txt").write_text("not a tile")
    for dem in (tiles, [*map(str, tiles), far], folder, folder / "a/*.tif", folder / "**/?.tif"):
        require_plane(dem)
        assert files_read(dem) == tiles


def test_packed_tiles(tmp_path):
    a, b, c, d = quarters(tmp_path / "bare")
    packed = tmp_path / "packed"
    packed.mkdir()
    with zipfile.ZipFile(packed / "two.ZIP", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(a, "DEM/a.tif")
        archive.write(b, "DEM/b b.TIF")
        archive.writestr("__MACOSX/DEM/._a.tif", "junk")
    with tarfile.open(packed / "c.tar.gz", "w:gz") as archive:
        archive.add(c, "./c.tif")
    (packed / "d.tif.gz").write_bytes(gzip.compress(d.read_bytes()))
    before = sorted(packed.iterdir())
    require_plane(packed)
    assert files_read(packed) == before == sorted(packed.iterdir())


def test_tiles_of_other_widths_zones_and_units(tmp_path):
    tiles = quarters(tmp_path)
    tile(tiles[1], 8.82, 48.18, columns=300)  # as Copernicus' are beyond 50°
    with rasterio.open(tile(tiles[2], 9.0, 48.0, heights=lambda x, y: plane(x, y) / 0.3048), "r+") as feet:
        feet.units = ["ft"]
    tile(tiles[3], 499_000, 5_334_000, step=42, crs="EPSG:32632")
    require_plane(tiles, atol=0.4)


def test_the_first_tile_wins_and_its_voids_are_filled(tmp_path):
    def patchy(x, y):
        return np.where(x > 0, 77, -9999)

    first = raster(tmp_path / "z.tif", patchy, size=100, nodata=-9999)
    found, _ = heights_at(np.array([9.01, 8.99, 9.1]), np.full(3, 48.0), dem=[first, *quarters(tmp_path)])
    np.testing.assert_allclose(found, [77, 291, 390], atol=0.01)


def test_tiles_on_both_sides_of_the_antimeridian(tmp_path):
    def ramp(longitude, latitude):
        return 1000 * (longitude % 360 - 179.8)

    tiles = [tile(tmp_path / f"{west}.tif", west, -17, heights=ramp) for west in (179.82, -180)]
    longitude = np.linspace(179.9, 180.1, 501)
    np.testing.assert_allclose(heights_at(longitude, longitude * 0 - 17.1, dem=tiles)[0], ramp(longitude, 0), atol=0.01)


def test_a_run_on_tiles_is_that_on_one_file_and_can_be_repeated(remap, small, tmp_path):
    whole = raster(tmp_path / "whole.tif", lambda x, y: plane(9 + STEP * x, 48 + STEP * y))
    expected = read_map(remap(dem=whole, dem_datum=0))
    product = remap(dem=quarters(tmp_path / "tiles"), dem_datum=0)
    np.testing.assert_allclose(read_map(product), expected, atol=0.02 * np.nanmean(expected))
    np.testing.assert_array_equal(read_map(process(product.path / "config.yaml", tmp_path / "b")), read_map(product))


def test_what_holds_no_tiles(small, tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "cut.zip").write_bytes(b"PK\x03\x04 cut short")
    tiles = [tile(tmp_path / f"{code}.tif", 8.9, 48.1, crs=f"EPSG:4326+{code}") for code in (5773, 3855)]
    for dem, cause in (
        (tmp_path / "empty", "holds no raster"),
        (tmp_path / "*.hgt", "no file matches"),
        (tmp_path / "cut.zip", "download it again"),
        ([tile(tmp_path / f"{west}.tif", west, 10) for west in (1, 2)], "has no heights under the scene"),
        (tiles, "different datums"),
        ([], "should be a file, a folder, a pattern, or a list"),
    ):
        assert cause in refused(small, tmp_path / "out", {"geocoding.dem": dem, "geocoding.dem_datum": 0})


@pytest.fixture
def grids(tmp_path, monkeypatch):
    """An empty folder, in place of every one where PROJ's grids may be."""
    folder = tmp_path / "proj"
    folder.mkdir()
    monkeypatch.setenv("PROJ_USER_WRITABLE_DIRECTORY", str(folder))
    monkeypatch.setattr("sarproc.readers.terrain.datums._SYSTEM_FOLDERS", ())
    monkeypatch.setattr(pyproj.datadir, "get_user_data_dir", lambda: str(folder))
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(("name", "code"), [("egm96", 5773), ("EGM2008", 3855)])
def test_a_geoid_by_name_and_the_command_that_gets_it(name, code, grids, remap, small, tmp_path):
    dem = raster(tmp_path / "dem.tif", lambda x, y: 400)
    message = refused(small, tmp_path / "out", {"geocoding.dem": dem, "geocoding.dem_datum": name})
    *command, grid = shlex.split(message.split("once: ")[1])
    assert "--file FILE" in subprocess.check_output([*command[:-1], "--help"], text=True)
    with sqlite3.connect(f"file:{pyproj.datadir.get_data_dir()}/proj.db?mode=ro", uri=True) as database:
        assert (grid,) in database.execute(PROJS_GRIDS, [code]).fetchall()

    raster(grids / grid, lambda x, y: 48, step=1, size=8)
    assert remap(dem=dem, dem_datum=name).report["map"]["mean_ground_height_m"] == 448
    stating = raster(tmp_path / "stating.tif", lambda x, y: 400, f"EPSG:4326+{code}")
    product = remap(dem=stating)
    assert product.report["map"]["mean_ground_height_m"] == 448 and product.report["warnings"] == []
    assert sarproc.load_config(product.path / "config.yaml").geocoding.dem_datum == name.upper()
    other = raster(tmp_path / "other.tif", lambda x, y: 400, f"EPSG:4326+{5773 + 3855 - code}")
    assert warned(remap(dem=other, dem_datum=name), "dem_datum", "The two geoids differ")


def test_a_datum_is_needed_unless_the_crs_gives_one_that_is_known(remap, small, tmp_path):
    assert remap(dem=raster(tmp_path / "a.tif", lambda x, y: 9, "EPSG:4979")).report["map"]["mean_ground_height_m"] == 9
    for crs, cause in (("EPSG:4326", "does not say"), ("EPSG:4326+5703", "counts from NAVD88")):
        with pytest.raises(sarproc.ConfigError, match=f"needs dem_datum.*{re.escape(cause)}"):
            process(small, tmp_path / "b", {"geocoding.dem": raster(tmp_path / "a.tif", lambda x, y: 9, crs)})
        assert remap(dem=tmp_path / "a.tif", dem_datum=-20).report["map"]["mean_ground_height_m"] == -11


@needs_data
def test_real_srtm_zips_and_the_real_geoid(grids):
    ground = DATA / "vancouver-ground"
    (grids / "egm96_15.gtx").symlink_to(ground / "egm96_15.gtx")
    stored = [
        np.frombuffer(zipfile.ZipFile(ground / f"{name}.hgt.zip").read(f"{name}.hgt"), ">i2").reshape(3601, 3601)
        for name in ("N49W124", "N49W123")
    ]
    joined = np.hstack([stored[0][:, :-1], stored[1]])
    rows, columns = np.mgrid[2600:3000:7, 3400:3800:3]
    longitude, latitude = -124 + columns / 3600, 50 - rows / 3600
    found, _ = heights_at(longitude, latitude, dem=ground / "*.zip", dem_datum="EGM96")
    shift = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={ground}/egm96_15.gtx +multiplier=1")
    expected = shift.transform(longitude, latitude, np.where(joined < -1000, np.nan, joined)[rows, columns])[2]
    known = np.isfinite(found)
    assert 0.6 < known.mean() < 0.8 and not np.any(known & (joined[rows, columns] < -1000))
    np.testing.assert_allclose(found[known], expected[known], atol=0.01)
    files = files_read(ground / "*.zip", (-123.1, 49.2, -122.9, 49.3), dem_datum="EGM96")
    assert [path.name for path in files] == ["N49W123.hgt.zip", "N49W124.hgt.zip", "egm96_15.gtx"]


def test_no_seam_beside_coarser_tiles(tmp_path):
    """Their pixels' centres lie on whole degrees, as Copernicus' do, so a strip between them belongs to neither."""
    tiles = [
        tile(tmp_path / f"{columns}.tif", west - 0.09 / columns, 48.09, columns=columns)
        for west, columns in ((8.82, 150), (9.0, 450), (9.18, 300))
    ]
    longitude = np.linspace(8.9, 9.3, 4001)
    found, _ = heights_at(longitude, np.full(len(longitude), 48.0), dem=tiles)
    np.testing.assert_allclose(found, plane(longitude, 48.0), atol=0.02)


def test_the_other_layers_of_a_tandem_x_tile_are_passed_over(tmp_path):
    with zipfile.ZipFile(tmp_path / "TDM1.zip", "w") as archive:
        for name, value in (("AUXFILES/x_AM2", 180), ("AUXFILES/x_COV", 4), ("DEM/x_DEM", 1500)):
            archive.write(raster(tmp_path / "one.tif", lambda x, y, value=value: value, size=50), f"{name}.tif")
    found, heights = heights_at(np.array([9.0]), np.array([48.0]), dem=tmp_path / "TDM1.zip")
    assert found == 1500 and heights.messages == ()


@pytest.mark.parametrize(("other_m", "is_named"), [(1.0, False), (47.0, True)])
def test_rasters_of_one_footprint_that_disagree_are_named(other_m, is_named, tmp_path):
    raster(tmp_path / "area.dem", lambda x, y: x, size=50)
    raster(tmp_path / "area.dem.wgs84", lambda x, y: x + other_m, size=50)
    with pytest.raises(sarproc.DataError, match="the same ground") if is_named else contextlib.nullcontext():
        heights_at(np.array([9.0]), np.array([48.0]), dem=tmp_path)
    _, heights = heights_at(np.array([9.0]), np.array([48.0]), dem=sorted(tmp_path.glob("area.*")))
    assert noted(heights, "dem_tiles_differ", "area.dem and area.dem.wgs84") == is_named
    assert heights_at(np.array([9.0]), np.array([48.0]), dem=tmp_path / "*.wgs84")[0] == pytest.approx(other_m)


def test_a_grid_of_gmt_is_in_degrees(tmp_path):
    axes = {"lon": np.linspace(8.8, 9.2, 41), "lat": np.linspace(47.8, 48.2, 21)}
    with netcdf_file(tmp_path / "dem.grd", "w") as file:
        file.Conventions = "CF-1.7"
        for (name, values), units in zip(axes.items(), ("degrees_east", "degrees_north"), strict=True):
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "d", (name,))
            axis[:], axis.units = values, units
        file.createVariable("z", "f", ("lat", "lon"))[:] = plane(axes["lon"], axes["lat"][:, None])
    found, _ = heights_at(np.array([9.03]), np.array([48.07]), dem=tmp_path / "dem.grd")
    assert found == pytest.approx(plane(9.03, 48.07), abs=0.01)


@pytest.mark.parametrize("name", ["a.zip", "a.tar.gz", "a.tif.gz"])
def test_a_tile_that_fails_its_checksum_is_refused(name, tmp_path):
    plain = raster(tmp_path / "a.tif", lambda x, y: 400, size=300)
    path = tmp_path / name
    if name == "a.zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.write(plain, plain.name)
    elif name == "a.tar.gz":
        with tarfile.open(path, "w:gz", compresslevel=0) as archive:
            archive.add(plain, plain.name)
    else:
        path.write_bytes(gzip.compress(plain.read_bytes(), 0))
    assert heights_at(np.array([9.0]), np.array([48.0]), dem=path)[0] == 400
    path.write_bytes(path.read_bytes().replace(np.float32(400).tobytes(), np.float32(401).tobytes(), 1))
    with pytest.raises(sarproc.DataError, match="download it again"):
        heights_at(np.array([9.0]), np.array([48.0]), dem=path)
