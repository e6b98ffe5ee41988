"""Seasat: another simulator's swath, the real element sets, and real time tags."""

import json
import lzma
import shutil
from datetime import UTC, datetime

import numpy as np
import pyproj
import pytest
import rasterio

from sarproc import geometry
from sarproc.readers.orbits.finding import Acquisition, read_orbit
from sarproc.readers.repair import clock
from sarproc.text.values import instant
from tests.support import DATA, assessed, needs_data, process, warned

pytestmark = needs_data
SEASAT = DATA / "seasat"


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    folder = tmp_path_factory.mktemp("three")
    for name in ("config.yaml", "orbit.ebf", "swath.hdr"):
        shutil.copyfile(SEASAT / "three-targets" / name, folder / name)
    (folder / "swath.dat").write_bytes(lzma.decompress((SEASAT / "three-targets/swath.dat.xz").read_bytes()))
    expected = json.loads((SEASAT / "three-targets/expected.json").read_text())
    rows = [f"{t['longitude_deg']},{t['latitude_deg']},{t['height_m']}" for t in expected["targets"]]
    (folder / "targets.csv").write_text("\n".join(["longitude_deg,latitude_deg,height_m", *rows]))
    return folder / "config.yaml", process(folder / "config.yaml", folder / "out"), expected


@pytest.mark.slow
def test_three_targets_focus(three, figure):
    config, product, expected = three
    summary = assessed(product, config).summary
    for name, limit in (
        ("location_error_m", 0.08),
        ("map_error_m", 0.8),
        ("width_error_percent", 1.6),
        ("pslr_db", -13.2),
        ("islr_db", -10.1),
        ("phase_error_deg", 0.8),
    ):
        figure(f"Independent simulator: {name}", summary[name], limit)
    with rasterio.open(product.map_path) as raster:
        power, to_map = np.nan_to_num(raster.read(1)), pyproj.Transformer.from_crs(4326, raster.crs, always_xy=True)
        for target in expected["targets"]:
            x, y = to_map.transform(target["longitude_deg"], target["latitude_deg"])
            row, column = raster.index(x, y)
            rows, columns = np.mgrid[row - 3 : row + 4, column - 3 : column + 4]
            centre = np.average(raster.xy(rows.ravel(), columns.ravel()), 1, power[rows, columns].ravel())
            assert np.hypot(*(centre - [x, y])) < 4


def test_three_targets_geometry(three):
    _, product, expected = three
    beam, wavelength = product.beam, product.geometry.sensor.wavelength
    start = instant(expected["first_pulse_time"])[1]
    assert instant(product.report["raw"]["start_time"])[1] == pytest.approx(start, abs=5e-6)
    assert product.report["raw"]["near_range_m"] == pytest.approx(expected["near_range_m"], abs=0.002)
    for point in expected["doppler_centroid_at_mid_time"]:
        hz = beam.centroid(start + 3200 / product.geometry.sensor.prf_hz, point["slant_range_m"], wavelength, 250)
        assert hz == pytest.approx(point["hz"], abs=0.05)
    for target in expected["targets"]:
        point = geometry.to_ecef(*np.radians([target["longitude_deg"], target["latitude_deg"]]), target["height_m"])
        time, distance = geometry.geo2rdr(beam.orbit, point)
        assert time == pytest.approx(instant(target["zero_doppler_time"])[1], abs=2e-6)
        assert distance == pytest.approx(target["slant_range_m"], abs=0.002)
        assert geometry.omega(beam.orbit, point, time) == pytest.approx(target["omega_m2_per_s2"], rel=1e-6)
        for beta, eta in target["beam_line_eta_s"].items():
            assert beam.crossing(point, time, np.radians(float(beta))) - time == pytest.approx(eta, abs=1e-4)


@pytest.mark.slow
def test_three_targets_without_the_attitude(three, tmp_path, figure):
    config, given, _ = three
    product = process(config, tmp_path / "out", {"attitude": None}, until="azimuth_compression")
    error = np.subtract(product.report["doppler"]["centroid_hz"], given.report["doppler"]["centroid_hz"])
    figure("Independent simulator: centroid from three targets, Hz", np.abs(error).max(), 20)
    assert assessed(product, config).summary["location_error_m"] < 2


def test_element_sets(figure):
    epoch, second = datetime(1978, 9, 27, tzinfo=UTC), 3877.5
    found = read_orbit(SEASAT / "SEASAT_TLEs.txt", Acquisition(SEASAT, epoch, second - 7.5, second + 7.5))
    position, velocity = found.orbit.state(second)
    figure("Element sets: test vector, m", np.linalg.norm(position - [3491128.4, 195917.3, 6254298.3]), 0.1)
    np.testing.assert_allclose(velocity, [5307.323, -4692.556, -2810.873], atol=0.03)
    assert warned(found, "orbit_from_elements", "km")

    centre = geometry.to_ecef(*np.radians([-1.30941, 62.61966]))  # of ESA's scene of orbit 1316
    time, distance = geometry.geo2rdr(found.orbit, centre, near_time=second)
    position = found.orbit.state(time)[0]
    look = np.degrees(np.arccos((position - centre) @ position / distance / np.linalg.norm(position)))
    nadir = geometry.to_ecef(*geometry.to_geodetic(position)[:2]) - position
    geodetic_look = np.degrees(np.arccos((centre - position) @ nadir / distance / np.linalg.norm(nadir)))
    assert time - second == pytest.approx(0.71, abs=0.01) and distance == pytest.approx(865_600, abs=10)
    assert geodetic_look == pytest.approx(20.51, abs=0.01), look
    assert np.linalg.norm(geometry.rdr2geo(found.orbit, time, distance, 0, "right") - centre) < 0.01


def test_real_wrong_clock_rate():
    line, msec = np.loadtxt(SEASAT / "asf_bad_slope_times.csv", delimiter=",", skiprows=1).T
    tags = np.floor(np.interp(np.arange(1, 45_001), line, msec)) / 1000
    timeline = clock.time_rows(tags, 1e-3, 1 / 1646.75, (0, len(tags)), SEASAT, start_is_given=False)
    np.testing.assert_array_equal(timeline.lines, np.arange(len(tags)))
    assert timeline.start == pytest.approx(13_851.543, abs=0.003)
    assert warned(timeline, "clock_rate")
