"""A real ALOS PALSAR L0B file, and real CEOS leaders."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
import rasterio

from sarproc.geometry.earth import ROTATION_RAD_PER_S
from sarproc.readers.missions import ceos, ers
from sarproc.readers.orbits.finding import state_vectors
from tests.support import DATA, cli, needs_data, process

pytestmark = needs_data
ALOS, LEADERS = DATA / "alos-palsar-amazon", DATA / "ceos-leaders"


def alos_config(folder, path=None):
    config = folder / "config.yaml"
    config.write_text(
        f"input: {{path: {path or next(ALOS.glob('*.h5'))}}}\nazimuth_compression: {{partial_aperture: true}}"
    )
    return config


@pytest.mark.slow
def test_alos_runs_from_its_path_alone(tmp_path, figure):
    product = process(alos_config(tmp_path), tmp_path / "out", {"geocoding.height_m": 0})
    figure("ALOS: centroid, Hz", product.report["doppler"]["mid_centroid_hz"], 81.6, 41.6)
    assert product.report["sqrt_omega_m_per_s"] == pytest.approx(7203.7, abs=0.3)
    assert product.geometry.sensor.yaw_steering and product.geometry.sensor.look_angle_deg == pytest.approx(
        34.3, abs=0.05
    )
    with rasterio.open(product.map_path) as raster:
        assert raster.crs.to_epsg() == 32721


def inclination_deg(position, velocity):
    pole = np.cross(position, velocity + np.cross([0, 0, ROTATION_RAD_PER_S], position))
    return np.degrees(np.arccos(pole[2] / np.linalg.norm(pole)))


def test_canadian_raw_leader():
    leader = ceos.Leader(LEADERS / "23390_2925.ldr")
    summary = leader.summary
    ers.check_summary(summary)
    assert (leader.mission, leader.look_side(), ceos.role(leader.path)) == ("ERS1", "right", "leader")
    assert summary.instant(ceos.Field(68, 32)) == (datetime(1996, 1, 4, tzinfo=UTC), pytest.approx(66_185.253))
    assert summary.instant(ceos.Field(998, 32))[1] == pytest.approx(66_177.926)
    fields = [summary.number(ceos.Field(offset, 16)) for offset in (500, 710, 742, 646, 934, 982)]
    assert fields == pytest.approx([0.05656, 18.9599991, 37.0999985, 0.2088949e12, 1680, 1_759_709_058], rel=1e-9)
    assert summary.number(ceos.Field(1030, 8)) == 3_906_250
    vectors = leader.state_vectors()  # labelled inertial, which it is not
    assert vectors.times == pytest.approx([63_733.008])
    assert np.linalg.norm(vectors.velocities) == pytest.approx(7555.16, abs=0.01)
    assert inclination_deg(vectors.positions[0], vectors.velocities[0]) == pytest.approx(98.54, abs=0.01)
    carried = state_vectors.over_scene(vectors, 66_177, 66_194, 6600)
    x, y, z = carried.orbit.state(66_185.253)[0]
    assert np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]) == pytest.approx([-112.6, 33.1], abs=0.05)
    assert 100 < carried.error_m < 500


@pytest.mark.parametrize(("name", "vectors"), [("23390_2925.ldr", 1), ("a474.ldr", 3)])
def test_info_on_a_leader_alone(name, vectors):
    facts = json.loads(cli("info", LEADERS / name, "--json").stdout)
    assert (facts["kind"], facts["mission"], facts["orbit"]["vectors"]) == ("leader", "ERS1", vectors)


def test_asf_leader_is_inertial_and_in_km():
    leader = ceos.Leader(LEADERS / "a474.ldr")
    assert [leader.summary.number(ceos.Field(offset, 16)) for offset in (500, 550, 934)] == pytest.approx(
        [0.0565646, 4.1913748e11, 1678.7126]
    )
    orbit = leader.state_vectors().orbit()
    assert np.diff(orbit.times) == pytest.approx(7.682, abs=0.001)
    assert inclination_deg(orbit.positions[0], orbit.velocities[0]) == pytest.approx(98.521, abs=0.001)
    np.testing.assert_allclose(orbit.state(orbit.times)[1], orbit.velocities, atol=0.01)


def test_alos2_records_against_another_parser(tmp_path):
    names = ("sar_leader_file_descriptor", "data_set_summary", "platform_position")
    (tmp_path / "LED").write_bytes(b"".join((LEADERS / f"{name}.dat").read_bytes() for name in names))
    summary, platform = (json.loads((LEADERS / f"{name}.json").read_text())["records"][0]["body"] for name in names[1:])
    leader = ceos.Leader(tmp_path / "LED")
    assert leader.mission == summary["mission_id"]
    for offset, name in ((500, "wave_length"), (710, "rng_samp_rate"), (742, "rng_length"), (934, "prf")):
        assert leader.summary.number(ceos.Field(offset, 16)) == summary[name]
    assert leader.summary.number(ceos.Field(1838, 16)) == summary["sensor_specific"]["off_nadir_angle"]
    assert leader.summary.number(ceos.Field(1830, 4)) == summary["sensor_specific"]["yew_steering"]
    orbit = leader.state_vectors().orbit()
    assert (orbit.epoch - datetime(2021, 11, 29, tzinfo=UTC)).total_seconds() + orbit.times[0] == platform["gmt_sec"]
    np.testing.assert_array_equal(orbit.positions, [point["position"] for point in platform["positional_data_points"]])
    np.testing.assert_array_equal(orbit.velocities, [point["velocity"] for point in platform["positional_data_points"]])
