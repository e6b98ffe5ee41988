"""The exports, read as the other programs read them, against the simulator's truth."""

import shutil
import sys
from datetime import datetime

import numpy as np
import pyproj
import pytest
import rasterio
import sarkit.sicd
import sarkit.verification
import sarkit.wgs84
import shapely
import xarray
from rasterio.control import GroundControlPoint
from scipy.interpolate import CubicHermiteSpline, RegularGridInterpolator
from scipy.optimize import brentq

import sarproc
from tests.support import ROOT, SLC, SMALL, cli, make, process, truth

HEIGHTS = [{"line": 900, "sample": 150}, {"line": 1200, "sample": 350}, {"line": 1500, "sample": 500, "height_m": 300}]
PASSES = {
    "right, ascending": {"attitude": {"pitch_deg": 1.0}},
    "right, descending, at the new year": {
        "orbit": {"over": [-70, -33], "direction": "descending", "semi_major_axis_m": 7.155e6, "eccentricity": 0},
        "attitude": {"yaw_deg": 1.5},
        "start_time": "1996-12-31T23:59:59.5Z",
    },
    "left, ascending": {"sensor": {"look_side": "left"}, "attitude": {"pitch_deg": -0.8}},
    "left, descending, across the antimeridian": {
        "sensor": {"look_side": "left"},
        "orbit": {"over": [180, 48], "direction": "descending", "semi_major_axis_m": 7.15e6, "eccentricity": 0},
    },
}


@pytest.fixture(scope="module", params=PASSES)
def focused(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    config = make(folder / "raw", SMALL | {"ground": {}, "targets": HEIGHTS} | PASSES[request.param])
    return config, process(config, folder / "pass", {"attitude.path": "attitude.csv"}, until=SLC)


def places(config):
    return np.array([[one["latitude_deg"], one["longitude_deg"], one["height_m"]] for one in truth(config)["targets"]])


def peak_near(pixels, place, centres=None):
    """By a Fourier series about `centres`, in cycles a pixel. By default they are measured."""
    corner = np.rint(place).astype(int) - 16
    chip = pixels[corner[0] :, corner[1] :][:33, :33].astype(complex)
    if centres is None:
        centres = np.angle([np.vdot(chip[:-1], chip[1:]), np.vdot(chip[:, :-1], chip[:, 1:])]) / (2 * np.pi)
    fine = np.arange(14, 18, 0.01)
    offsets = fine[:, None] - np.arange(33)
    down, across = (np.sinc(offsets) / np.sinc(offsets / 33) * np.exp(2j * np.pi * one * offsets) for one in centres)
    response = np.abs(down @ chip @ across.T)
    return corner + fine[list(np.unravel_index(response.argmax(), response.shape))]


def read_sicd(product, folder):
    path = folder / f"{product.path.name}.nitf"
    assert cli("export", product.path, "--format", "sicd", "--output", folder).stdout == f"{path}\n"
    with path.open("rb") as file:
        checker = sarkit.verification.SicdConsistency.from_file(file)
        checker.check()
        assert list(checker.failures()) == []
        file.seek(0)
        with sarkit.sicd.NitfReader(file) as reader:
            return reader.metadata.xmltree, reader.read_image()


def sicd_errors_m(xml, pixels, targets):
    """On the ground, from each target to where sarkit projects its peak. The spectrum is taken from the metadata."""
    facts = sarkit.sicd.XmlHelper(xml)
    points = sarkit.wgs84.geodetic_to_cartesian(targets)
    metres, _, converged = sarkit.sicd.scene_to_image(xml, points)
    assert converged
    errors = []
    for point, target, place in zip(points, targets, metres, strict=True):
        centres = [
            np.polynomial.polynomial.polyval2d(*place, facts.load(f"{{*}}Grid/{{*}}{axis}/{{*}}DeltaKCOAPoly"))
            * facts.load(f"{{*}}Grid/{{*}}{axis}/{{*}}SS")
            for axis in ("Row", "Col")
        ]
        peak = peak_near(pixels, sarkit.sicd.xrowycol_to_rowcol(xml, place), centres)
        found = sarkit.sicd.image_to_constant_hae_surface(
            xml, sarkit.sicd.rowcol_to_xrowycol(xml, peak), target[2], delta_hae_max=1e-3
        )[0]
        errors.append(np.linalg.norm(found - point))
    return errors


@pytest.mark.slow
def test_sarkit_accepts_the_sicd_and_projects_the_targets(focused, tmp_path, figure):
    config, product = focused
    xml, pixels = read_sicd(product, tmp_path)
    np.testing.assert_array_equal(pixels, product.read_slc()[:: 1 if product.beam.side == "right" else -1].T)
    facts = sarkit.sicd.XmlHelper(xml)
    corners, valid = (facts.load(f"{{*}}GeoData/{{*}}{name}") % [360, 360] for name in ("ImageCorners", "ValidData"))
    assert shapely.Polygon(corners).contains(shapely.MultiPoint(valid))
    assert facts.load("{*}RadarCollection/{*}Area/{*}Corner").shape == (4, 3)
    figure("SICD: sarkit's projection of a peak, m", max(sicd_errors_m(xml, pixels, places(config))), 0.5)


class Gmtsar:
    """Reads the files by the conventions that GMTSAR's SAT_llt2rat was seen to have."""

    def __init__(self, product, folder, *options):
        self.said = cli("export", product.path, "--format", "gmtsar", "--output", folder, *options).stderr
        self.text = dict(line.split()[::2] for line in (folder / f"{product.path.name}.PRM").read_text().splitlines())
        self.prm = {key: float(value) for key, value in self.text.items() if value[-1].isdigit()}
        pairs = np.fromfile(folder / self.text["SLC_file"], "<i2").astype(np.float32)
        self.pixels = pairs.view(np.complex64).reshape(int(self.prm["num_lines"]), int(self.prm["num_rng_bins"]))
        head, *rows = (folder / self.text["led_file"]).read_text().splitlines()
        count, _, day, second, step = map(float, head.split())
        self.times = 86400 * day + second + step * np.arange(count)  # the rows' own times are not used
        vectors = np.loadtxt(rows)
        self.orbit = CubicHermiteSpline(self.times, vectors[:, 3:6], vectors[:, 6:])

    def pixel(self, place):
        prm, orbit = self.prm, self.orbit
        point = sarkit.wgs84.geodetic_to_cartesian(place)
        start = 86400 * prm["clock_start"] + (prm["nrows"] - prm["num_valid_az"]) / (2 * prm["PRF"])
        assert (
            self.times[3] < start - 16000 / prm["PRF"] and start + (prm["nrows"] + 16000) / prm["PRF"] < self.times[-4]
        )
        abeam = brentq(lambda time: (orbit(time) - point) @ orbit(time, 1), *self.times[[0, -1]])
        is_right = np.cross(point - orbit(abeam), orbit(abeam, 1)) @ point > 0
        assert self.text["lookdir"] == "LR"[int(is_right)] and self.text["orbdir"] == "DA"[int(orbit(abeam, 1)[2] > 0)]
        assert prm["fd1"] == prm["chirp_ext"] == prm["rshift"] == prm["ashift"] == 0 and prm["SC_identity"] != 4
        beyond_near_m = np.linalg.norm(orbit(abeam) - point) - prm["near_range"]
        return np.array([(abeam - start) * prm["PRF"], beyond_near_m * 2 * prm["rng_samp_rate"] / 299_792_458])

    def errors(self, targets):
        return [np.abs(peak_near(self.pixels, self.pixel(place)) - self.pixel(place)).max() for place in targets]


def test_gmtsars_conventions_put_the_targets_on_their_peaks(focused, tmp_path, figure):
    config, product = focused
    files = Gmtsar(product, tmp_path, "--centroid-hz", 0, "--scale", 30_000 / np.abs(product.read_slc()).max())
    on_the_ground, _ = np.split(files.errors(places(config)), [2])
    figure("GMTSAR's conventions: error of a peak, pixels", on_the_ground.max(), 0.05)

    prm = files.prm
    assert prm["num_lines"] % 4 == prm["num_rng_bins"] % 4 == 0 and prm["bytes_per_line"] == 4 * prm["num_rng_bins"]
    year, day = divmod(prm["SC_clock_start"], 1000)
    start = datetime.fromisoformat(product.report["image"]["start_time"]).replace(tzinfo=None)
    assert (start - datetime(int(year), 1, 1)).total_seconds() == pytest.approx(86400 * day, abs=1e-4)
    assert day == pytest.approx(prm["clock_start"], abs=1e-9)
    middle = files.orbit(86400 * (prm["clock_start"] + prm["clock_stop"]) / 2)
    assert prm["earth_radius"] + prm["SC_height"] == pytest.approx(np.linalg.norm(middle), abs=0.01)


def test_gmtsars_integers_keep_the_phase(small_product, tmp_path):
    slc = small_product.read_slc()
    lines, samples = slc.shape
    files = Gmtsar(small_product, tmp_path)
    gain = np.vdot(slc, files.pixels[:lines, :samples]).real / np.vdot(slc, slc).real
    assert np.abs(files.pixels[:lines, :samples] - gain * slc).max() < 1 and "warning" not in files.said
    assert np.abs(files.pixels).max() == pytest.approx(32767, abs=1)
    assert not files.pixels[lines:].any() and not files.pixels[:, samples:].any()

    loud = Gmtsar(small_product, tmp_path, "--scale", 10 * gain, "--overwrite")
    clipped = np.abs(slc) * 10 * gain > 32768
    assert f"{clipped.sum()} pixels were clipped" in loud.said
    assert np.abs(np.angle(loud.pixels[:lines, :samples][clipped] / slc[clipped])).max() < 1e-4
    assert "may mask" in Gmtsar(small_product, tmp_path, "--scale", 1, "--overwrite").said


def test_exports_carry_the_orbits_correction(tmp_path):
    config = make(tmp_path / "raw", SMALL, orbit=SMALL["orbit"] | {"error_m": [40, 25, 0]}, ground={})
    product = process(config, tmp_path / "corrected", {"geocoding.control_points": "targets.csv"})
    assert max(Gmtsar(product, tmp_path / "out").errors(places(config))) < 0.1
    assert max(sicd_errors_m(*read_sicd(product, tmp_path / "out"), places(config))) < 0.5


def test_a_stored_product_of_format_1(tmp_path):
    product = sarproc.open_product(ROOT / "data-samples/format-1")
    targets = np.loadtxt(product.path / "targets.csv", delimiter=",", skiprows=1, usecols=(2, 1, 3), ndmin=2)
    assert max(Gmtsar(product, tmp_path).errors(targets)) < 0.1
    assert max(sicd_errors_m(*read_sicd(product, tmp_path), targets)) < 0.5


def test_a_sicd_in_several_blocks_and_segments(small_product, tmp_path, monkeypatch):
    monkeypatch.setattr("sarproc.products.export.sicd._BLOCK", (500, 100))
    monkeypatch.setattr("sarkit.sicd._constants.IS_SIZE_MAX", 3_000_000)
    cli("export", small_product.path, "--format", "sicd", "--output", tmp_path)
    with (tmp_path / "product.nitf").open("rb") as file, sarkit.sicd.NitfReader(file) as reader:
        assert len(reader.jbp["ImageSegments"]) > 1
        np.testing.assert_array_equal(reader.read_image(), small_product.read_slc().T)


def test_names_and_refusals(small_product, small, tmp_path, monkeypatch):
    out = tmp_path / "out"
    lone = shutil.copy(small_product.path / "slc.h5", tmp_path / "first pass.h5")
    for source in (small_product.path / "report.json", lone):
        cli("export", source, "--format", "gmtsar", "--output", out)
    names = [f"{name}.{suffix}" for name in ("first_pass", "product") for suffix in ("LED", "PRM", "SLC")]
    assert sorted(path.name for path in out.iterdir()) == names
    assert "--overwrite" in cli("export", lone, "--format", "gmtsar", "--output", out, status=2).stderr
    assert "not a folder" in cli("export", lone, "--format", "gmtsar", "--output", lone, status=2).stderr
    assert "--scale" in cli("export", lone, "--format", "sicd", "--output", out, "--scale", 2, status=2).stderr
    assert "not a sarproc product" in cli("export", small, "--format", "sicd", "--output", out, status=1).stderr

    monkeypatch.delitem(sys.modules, "sarproc.products.export.sicd", raising=False)
    monkeypatch.delattr("sarproc.products.export.sicd", raising=False)
    monkeypatch.setitem(sys.modules, "sarkit.sicd", None)
    assert '".[sicd]"' in cli("export", lone, "--format", "sicd", "--output", out, status=2).stderr
    assert sorted(path.name for path in out.iterdir()) == names


def test_the_geolocation_grid_places_the_image_for_xarray_and_gdal(focused):
    config, product = focused
    geodesic = pyproj.Geod(ellps="WGS84")
    with xarray.open_dataset(product.path / "slc.h5", group="geolocation", engine="h5netcdf") as grid:
        assert grid.line[-1] >= product.shape[0] - 1 and grid.sample[-1] >= product.shape[1] - 1
        values = np.stack([grid.longitude, grid.latitude, grid.incidence], -1)
        interpolated = RegularGridInterpolator((grid.line.values, grid.sample.values), values)
        nodes = [
            GroundControlPoint(line + 0.5, sample + 0.5, *interpolated([line, sample])[0, :2])
            for line in grid.line.values
            for sample in grid.sample.values
        ]
    for latitude, longitude, _ in places(config)[:2]:
        pixel = product.to_pixel(longitude, latitude)
        peak = peak_near(product.read_slc(), [pixel.line, pixel.sample])
        *found, incidence = interpolated(peak)[0]
        assert geodesic.inv(*found, longitude, latitude)[2] < 2 and 21 < incidence < 25
        with rasterio.transform.GCPTransformer(nodes) as by_gdal:
            assert geodesic.inv(*by_gdal.xy(*peak), longitude, latitude)[2] < 2


def test_a_centroid_is_taken_out_for_gmtsars_resampling(small, tmp_path):
    config = make(tmp_path / "raw", SMALL, attitude={"pitch_deg": 0.2})
    product = process(config, tmp_path / "pass", {"doppler.ambiguity": 0}, until=SLC)
    centroid_hz = product.report["doppler"]["mid_centroid_hz"]
    refusal = cli("export", product.path, "--format", "gmtsar", "--output", tmp_path / "a", status=2).stderr
    assert centroid_hz > 500 and "--centroid-hz near" in refusal and not list(tmp_path.glob("a/*"))
    files = Gmtsar(product, tmp_path / "b", "--centroid-hz", centroid_hz)
    turns = np.angle(np.vdot(files.pixels[:-1], files.pixels[1:])) / (2 * np.pi)
    assert abs(turns) < 0.01 and "centroid" not in files.said and files.prm["fd1"] == 0


@pytest.mark.slow
def test_the_orbit_reaches_two_frames_beyond_a_whole_one(tmp_path):
    config = make(tmp_path / "raw", {"format": "ers", "lines": 28_000, "samples": 1000, "targets": HEIGHTS[:1]})
    files = Gmtsar(process(config, tmp_path / "frame", {"doppler.centroid_hz": 0}, until=SLC), tmp_path)
    start, stop = (86400 * files.prm[key] for key in ("clock_start", "clock_stop"))
    assert min(start - files.times[0], files.times[-1] - stop) > 2 * (stop - start) > 30


def test_a_glaring_target_leaves_the_ground_bright_enough_for_gmtsar(tmp_path):
    scene = SMALL | {"ground": {}, "noise": 0.3, "targets": [{"line": 1200, "sample": 350, "amplitude": 9}]}
    product = process(make(tmp_path / "raw", scene), tmp_path / "pass", until=SLC)
    assert np.abs(product.read_slc()).max() > 500 * np.sqrt(np.mean(np.abs(product.read_slc()) ** 2))
    assert "RMS of 100 counts" in Gmtsar(product, tmp_path / "out").said
