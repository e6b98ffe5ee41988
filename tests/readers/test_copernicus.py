"""`sarproc dem`, against a folder and a server on loopback."""

import http.server
import resource
import shutil
import threading
import zipfile
from functools import partial

import numpy as np
import pytest
import rasterio

import sarproc
from sarproc.readers.terrain import mirror
from tests.support import assessed, cli, make, raster, read_map, spawn

BOUNDS = ("--bounds", 8.5, 47.5, 10.5, 48.5)


def geoid_m(longitude, latitude):
    return 30 + 15 * np.sin(np.radians(3 * longitude)) + 10 * np.cos(np.radians(5 * latitude))


def land_m(longitude, latitude):
    return 500 + 200 * np.sin(np.radians(360 * longitude)) * np.cos(np.radians(360 * latitude))


def write_points(path, heights, west, north, per_degree, shape, crs="EPSG:4326"):
    """The first pixel's centre is at `west` and `north`, as in the real files."""
    path.parent.mkdir(parents=True, exist_ok=True)
    down, across = per_degree
    transform = rasterio.Affine(1 / across, 0, west - 0.5 / across, 0, -1 / down, north + 0.5 / down)
    with rasterio.open(path, "w", "GTiff", *shape[::-1], 1, crs, transform, "float32", tiled=True) as file:
        file.update_tags(AREA_OR_POINT="Point")
        places = np.meshgrid(west + np.arange(shape[1]) / across, north - np.arange(shape[0]) / down)
        file.write(heights(*places).astype(np.float32), 1)


def make_mirror(folder, fine, coarse, heights=land_m, per_degree=(360, 240)):
    for bucket, tenths, corners in (("30m", 10, fine), ("90m", 30, coarse)):
        names = []
        for west, south in corners:
            place = f"{'NS'[south < 0]}{abs(south):02}_00_{'EW'[west < 0]}{abs(west):03}_00"
            names.append(name := f"Copernicus_DSM_COG_{tenths}_{place}_DEM")
            shape = tuple(count * 10 // tenths for count in per_degree)
            write_points(folder / f"copernicus-dem-{bucket}/{name}/{name}.tif", heights, west, south + 1, shape, shape)
        (folder / f"copernicus-dem-{bucket}").mkdir(exist_ok=True)
        (folder / f"copernicus-dem-{bucket}/tileList.txt").write_text("".join(f"{name}\r\n" for name in names))
    write_points(folder / "us_nga_egm08_25.tif", geoid_m, -180, 90, (4, 4), (721, 1440), "EPSG:4979")
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """GLO-30 has the western tiles, GLO-90 the middle ones too, and the east is sea."""
    west = [(8, 47), (8, 48), (179, -17), (-180, -17)]
    return make_mirror(tmp_path_factory.mktemp("mirror"), west, [*west, (9, 47), (9, 48)])


@pytest.fixture
def server(folder, tmp_path, monkeypatch):
    """`faults` maps a part of a file's name to what goes wrong with it."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(mirror, "TIMEOUTS_S", (5, 0.5))
    monkeypatch.setattr(mirror, "RETRY", mirror.RETRY.new(backoff_factor=0))
    over = threading.Event()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            served.asked.append(self.path)
            fault = next((fault for part, fault in served.faults.items() if part in self.path), None)
            content = b"<html>Log in</html>" if fault == "page" else (folder / self.path[1:]).read_bytes()
            if isinstance(fault, int) or (fault == "once" and served.asked.count(self.path) == 1):
                self.send_response(503 if fault == "once" else fault)
                self.send_header("Retry-After", int(fault == "once") * 2)
                self.end_headers()
                return
            served.headers.append(self.headers)
            if fault == "drops":  # No connection carries more than a fifth of the file.
                start = int(self.headers.get("Range", "bytes=0-")[6:-1])
                self.send_response(206 if start else 200)
                self.send_header("Content-Length", len(content) - start)
                self.end_headers()
                self.wfile.write(content[start:][: len(content) // 5])
                return
            if fault == "first line":
                content = content.splitlines(keepends=True)[0]
            self.send_response(200)
            if fault not in ("cut unseen", "first line"):
                self.send_header("Content-Length", len(content))
            self.end_headers()
            self.wfile.write(content[: len(content) // 3 - 5] if fault in ("cut", "cut unseen", "stall") else content)
            if fault == "stall":
                over.wait()

        def do_CONNECT(self):
            self.send_error(407)

        def log_message(self, *words):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as served:
        served.headers = []
        served.asked, served.faults, served.address = [], {}, f"http://127.0.0.1:{served.server_port}"
        threading.Thread(target=partial(served.serve_forever, 0.01)).start()
        yield served
        over.set()
        served.shutdown()


def read(path):
    with rasterio.open(path) as file:
        longitude = file.xy(np.zeros(file.width), np.arange(file.width))[0]
        latitude = file.xy(np.arange(file.height), np.zeros(file.height))[1]
        return file.read(1), *np.meshgrid(longitude, latitude)


def test_land_and_sea_lie_on_the_geoid(folder, tmp_path):
    told = cli("dem", *BOUNDS, "--source", folder, "--output", tmp_path / "dem.tif").stderr
    assert "2 of GLO-30, 2 of GLO-90, and 2 of open sea" in told
    heights, longitude, latitude = read(tmp_path / "dem.tif")
    np.testing.assert_allclose([longitude.min(), latitude.min(), longitude.max(), latitude.max()], BOUNDS[1:])
    error = np.abs(heights - geoid_m(longitude, latitude) - land_m(longitude, latitude) * (longitude < 9.9999))
    assert error[(longitude < 8.9999) | (longitude > 9.9999)].max() < 0.002
    assert error[longitude < 9.98].max() < 0.5 and error.max() < 1  # GLO-90 is interpolated, up to its edges
    assert (
        "--overwrite replaces it"
        in cli("dem", *BOUNDS, "--source", folder, "-o", tmp_path / "dem.tif", status=2).stderr
    )


def test_across_the_antimeridian(folder, tmp_path):
    cli("dem", "--bounds", 179.7, -16.8, -179.6, -16.2, "--source", folder, "--output", tmp_path / "dem.tif")
    terrain = sarproc.open_terrain({"input": {"path": "raw"}, "geocoding": {"dem": tmp_path / "dem.tif"}})
    places = np.meshgrid(np.linspace(179.75, 180.35, 30), np.linspace(-16.7, -16.3, 9))
    error = np.abs(terrain.dem(*places).at(*places) - land_m(*places) - geoid_m(*places))
    assert error[places[0] > 180].max() < 0.05 and error.max() < 0.1  # the geoid is held for half a pixel at its seam


@pytest.mark.parametrize("part", ["N47_00_E008", "30m/tileList", "90m/tileList", "egm08"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (500, "answered 500"),
        (404, "answered 404"),
        ("cut", "cut short"),
        ("cut unseen", "what came"),
        ("page", "what came"),
    ],
)
def test_a_failed_download_is_no_sea_and_the_next_try_goes_on(part, fault, cause, server, folder, tmp_path):
    words = ("dem", *BOUNDS, "--source", server.address, "--output", tmp_path / "out/dem.tif")
    server.faults = {part: fault}
    message = cli(*words, status=1).stderr.splitlines()[-1]
    assert part in message and cause in message
    assert [*tmp_path.glob("out/*"), *tmp_path.glob("cache/**/.*")] == []

    whole = {path for path in server.asked if part not in path and "tileList" not in path}
    server.asked, server.faults = [], {}
    cli(*words)
    assert whole.isdisjoint(server.asked)
    cli("dem", *BOUNDS, "--source", folder, "--output", tmp_path / "direct.tif")
    assert (tmp_path / "direct.tif").read_bytes() == (tmp_path / "out/dem.tif").read_bytes()


def test_a_stall_a_hiccup_and_a_spoilt_cache(server, tmp_path, monkeypatch):
    words = ("dem", *BOUNDS, "--source", server.address, "--output", tmp_path / "dem.tif", "--overwrite")
    server.faults = {"N47_00_E009": "stall"}
    assert "the server stalled" in cli(*words, status=1).stderr.splitlines()[-1]
    server.faults = {"egm08": "once"}
    pauses = []
    monkeypatch.setattr("urllib3.util.retry.time.sleep", pauses.append)
    cli(*words)
    assert pauses == [2], "as Retry-After asks"

    next(tmp_path.glob("cache/**/*N48_00_E008*")).write_text("spoilt")
    server.asked.clear()
    cli(*words)
    assert ["N48_00_E008" in path for path in server.asked if "tileList" not in path] == [True]


def test_a_folder_that_lacks_a_listed_tile_and_bad_arguments(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "mirror")
    next(copy.glob("*30m/*N48*/*.tif")).unlink()
    rest = ("--source", copy, "--output", tmp_path / "dem.tif")
    assert "no such file" in cli("dem", *BOUNDS, *rest, status=1).stderr
    assert "or give --bounds" in cli("dem", *rest, status=2).stderr
    assert "south below north" in cli("dem", "--bounds", 8, 48, 9, 47, *rest, status=2).stderr
    assert "tiles" in cli("dem", "--bounds", 0, 0, 90, 50, *rest, status=2).stderr


def test_a_download_goes_on_from_where_it_broke(server, folder, tmp_path):
    server.faults = {"N47_00_E008": "drops"}
    for source in (server.address, folder):
        cli("dem", *BOUNDS, "--source", source, "--output", tmp_path / f"{source == folder}.tif")
    assert (tmp_path / "True.tif").read_bytes() == (tmp_path / "False.tif").read_bytes()
    assert sum("Range" in headers for headers in server.headers) >= 4


def test_land_is_not_taken_for_sea_on_a_list_that_is_cut_or_old(server, folder, tmp_path):
    words = ("dem", *BOUNDS, "--output", tmp_path / "dem.tif", "--overwrite", "--source")
    server.faults = {"90m/tileList": "first line"}
    assert "may have been cut short" in cli(*words, server.address, status=1).stderr
    server.faults = {}
    cli(*words, server.address)
    for path in tmp_path.glob("cache/**/*COG_30*"):
        path.unlink()
    for path in tmp_path.glob("cache/**/*tileList.txt"):
        path.write_text(path.read_text().split()[0])
    assert "2 of GLO-90" in cli(*words, server.address).stderr

    copy = shutil.copytree(folder, tmp_path / "mirror")
    for path in copy.glob("*/tileList.txt"):
        path.write_text(path.read_text().split()[0])
    assert "2 of GLO-30, 2 of GLO-90" in cli(*words, copy).stderr


@pytest.mark.parametrize(("entry", "is_sent"), [("default", False), ("machine 127.0.0.1", True)])
def test_only_a_login_for_this_server_is_sent(entry, is_sent, server, tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text(f"{entry} login made-up password made-up")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    cli("dem", *BOUNDS, "--source", server.address, "--output", tmp_path / "dem.tif")
    assert {"Authorization" in headers for headers in server.headers} == {is_sent}


def test_a_proxy_that_wants_a_login_is_named(server, tmp_path, monkeypatch):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("https_proxy", server.address)
    words = ("dem", *BOUNDS, "--source", server.address.replace("http", "https"), "-o", tmp_path / "dem.tif")
    assert "the proxy answered 407" in cli(*words, status=1).stderr


def test_only_our_own_dem_is_replaced_and_its_sidecars_go(folder, tmp_path):
    words = ("dem", *BOUNDS, "--source", folder, "--overwrite", "--output")
    (tmp_path / "scene.zip").write_text("a raw file")
    for path in (tmp_path / "scene.zip", raster(tmp_path / "lidar.tif", lambda x, y: x)):
        before = path.read_bytes()
        assert "not written by sarproc" in cli(*words, path, status=2).stderr and path.read_bytes() == before
    cli(*words, tmp_path / "dem.tif")
    assert "is an input" in cli(*words, tmp_path / "dem.tif", tmp_path / "dem.tif", status=2).stderr
    (tmp_path / "dem.tif.aux.xml").write_text("<PAMDataset/>")
    cli(*words, tmp_path / "dem.tif")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["dem.tif", "lidar.tif", "scene.zip"]


@pytest.mark.slow
def test_a_dem_that_cannot_be_written_whole_replaces_nothing(folder, tmp_path):
    words = ("dem", *BOUNDS, "--source", folder, "--overwrite", "--output", tmp_path / "dem.tif")
    cli(*words)
    before = (tmp_path / "dem.tif").read_bytes()
    run = spawn(*words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) - 2000,) * 2))
    assert "dem.tif: cannot be written" in run.communicate()[1] and run.returncode == 1
    assert (tmp_path / "dem.tif").read_bytes() == before


def test_no_seam_on_a_slope_beside_coarser_tiles_and_a_frame_near_the_pole(tmp_path):
    def slope(longitude, latitude):
        return 3000 + 30_000 * (np.clip(longitude - 9, -0.04, 0.04) + np.clip(latitude - 48, -0.04, 0.04))

    make_mirror(tmp_path / "m", [(8, 47)], [(8, 48), (9, 47), (9, 48)], slope)
    cli("dem", "--bounds", 8.98, 47.98, 9.02, 48.02, "--source", tmp_path / "m", "-o", tmp_path / "dem.tif")
    heights, *places = read(tmp_path / "dem.tif")
    np.testing.assert_allclose(heights, slope(*places) + geoid_m(*places), atol=0.01)
    cli("dem", "--bounds", -41, -87.5, 41, -84.2, "--source", tmp_path / "m", "-o", tmp_path / "pole.tif")


@pytest.mark.slow
def test_from_a_zip_on_a_coast_to_a_map(tmp_path, monkeypatch):
    """The shore runs along 9° E. A plateau lies to its east, and there are no tiles to its west."""
    level_m = float(geoid_m(9.0, 48.5))
    targets = [
        {"longitude_deg": east, "latitude_deg": 48.5, "height_m": level_m + up} for east, up in ((8.99, 0), (9.03, 400))
    ]
    scene = {"format": "palsar-fbd", "lines": 9000, "samples": 1500, "orbit": {"over": [9.0, 48.5]}}
    config = make(tmp_path / "raw", scene, targets=targets)
    with zipfile.ZipFile(tmp_path / "scene.zip", "w") as archive:
        for path in config.parent.glob("*ALPSR*"):
            archive.write(path, f"scene/{path.name}")
    land = [(9, 47), (9, 48), (9, 49)]
    make_mirror(tmp_path / "mirror", land, land, lambda longitude, _: np.clip((longitude - 9) * 20_000, 0, 400))

    monkeypatch.chdir(tmp_path)
    cli("dem", "scene.zip", "--source", "mirror", "--output", "dem.tif")
    (tmp_path / "my.yaml").write_text(cli("init", "scene.zip", "--dem", "dem.tif").stdout)
    cli("run", "my.yaml", "--output", "map")
    product = sarproc.open_product("map")
    assert product.report["warnings"] == []
    assert [target["map_error_m"] < 3 for target in assessed(product, config).targets] == [True, True]
    level = sarproc.run(sarproc.load_config(config), "level")
    assert np.isfinite(read_map(product)).sum() > 0.9 * np.isfinite(read_map(level)).sum()
