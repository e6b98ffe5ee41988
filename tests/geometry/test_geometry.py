"""Against pyproj, closed forms, and the simulator's own vector geometry."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sarproc import DataError, geometry
from sarproc.datatypes.sensor import sensor_from_keys
from sarproc.geometry.area import part_within
from sarproc.geometry.history import stationary_point
from sarproc.readers.missions.seasat import PRESET
from sarproc.simulation.platform import Platform, cartesian, kepler, rate
from sarproc.simulation.scene import SceneAttitude

EPOCH, SENSOR = datetime(1978, 8, 1, tzinfo=UTC), sensor_from_keys(PRESET)
angle, small, sides = st.floats(-np.pi, np.pi), st.floats(-2, 2), st.sampled_from(["right", "left"])
paths = st.builds(kepler, st.just(7.168e6), st.floats(0, 0.002), st.floats(0.3, 1.9), angle, angle, angle)
ranges, heights = st.floats(8.6e5, 1e6), st.floats(-400, 8000)


def tabulated(path, step=1.0, digits=6):
    times = np.arange(-300, 301, step)
    return geometry.Orbit(EPOCH, times, path(times).round(digits), rate(path, times).round(digits + 2))


@given(angle, st.floats(-np.pi / 2, np.pi / 2), st.floats(-1e3, 1e6))
def test_geodetic_coordinates(lon, lat, height):
    point = geometry.to_ecef(lon, lat, height)
    np.testing.assert_allclose(point, cartesian(np.degrees(lon), np.degrees(lat), height), atol=1e-6)
    np.testing.assert_allclose(geometry.to_ecef(*geometry.to_geodetic(point)), point, atol=1e-6)


@given(paths, st.sampled_from([1, 5, 10, 30, 60]), st.floats(-100, 100))
def test_orbit_rounded_to_millimetres_gives_acceleration_and_jerk(path, step, time):
    expected, times = [path], np.array(time)
    for _ in range(3):
        expected.append(lambda t, inner=expected[-1]: rate(inner, t, 2.0))
    for found, truth, tolerance in zip(
        tabulated(path, step, 3).state(times, 3), expected, (2e-3, 2e-4, 2e-5, 3e-6), strict=True
    ):
        np.testing.assert_allclose(found, truth(times), atol=tolerance, rtol=0)


@given(paths, ranges, heights, sides, st.floats(-500, 500))
def test_image_to_ground_and_back(path, distance, height, side, range_rate):
    orbit = tabulated(path)
    point = geometry.rdr2geo(orbit, 7.0, distance, height, side, range_rate)
    platform = Platform(path, SENSOR, SceneAttitude(), 0.0)
    assert geometry.to_geodetic(point)[2] == pytest.approx(height, abs=1e-5)
    assert platform.distance(np.array(7.0), point) == pytest.approx(distance, abs=1e-4)
    assert platform.doppler(np.array(7.0), point) == pytest.approx(-2 * range_rate / SENSOR.wavelength, abs=1e-3)
    assert (np.cross(rate(path, np.array(7.0)), path(np.array(7.0))) @ point > 0) == (side == "right")
    assert geometry.geo2rdr(orbit, point, range_rate) == pytest.approx((7.0, distance), abs=1e-6)


@given(paths, ranges, sides, small, small, small, st.booleans())
def test_beam_against_the_simulator(path, distance, side, roll, pitch, yaw, steered):
    sensor, now = replace(SENSOR, look_side=side, yaw_steering=steered), np.array(3.0)
    platform = Platform(path, sensor, SceneAttitude(roll_deg=roll, pitch_deg=pitch, yaw_deg=yaw), 0.0)
    beam = sensor.beam(tabulated(path), geometry.Attitude.constant(*np.radians([roll, pitch, yaw])))
    point = platform.ground(now, np.array(distance), 500.0)
    np.testing.assert_allclose(beam.footprint(now, distance, 500.0), point, atol=0.01)
    assert beam.centroid(now, distance, sensor.wavelength, 500.0) == pytest.approx(
        platform.doppler(now, point), abs=0.01
    )
    assert beam.crossing(point, 0.0) == pytest.approx(3.0, abs=1e-5)
    alpha, beta = beam.angles(now - 1, point)
    argument, elevation = platform.pattern(now - 1, point)
    assert sensor.elevation_amplitude(alpha) ** 2 == pytest.approx(elevation, abs=1e-6)
    forwards = 1 if side == "right" else -1
    assert forwards * np.sin(beta) * sensor.antenna_length_m / sensor.wavelength == pytest.approx(argument, abs=1e-6)


def test_attitude_signs_and_sizes():
    orbit = tabulated(kepler(7.168e6, 0.001, np.radians(108), 0, 0, 0.5))

    def centroid(**angles):
        attitude = geometry.Attitude.constant(**{name: np.radians(value) for name, value in angles.items()})
        return SENSOR.beam(orbit, attitude).centroid(0.0, 8.55e5, SENSOR.wavelength)

    assert centroid(pitch=1) - centroid() == pytest.approx(1060, abs=30)
    assert -420 < centroid(yaw=1) - centroid() < -300
    assert centroid(roll=1) == pytest.approx(centroid(), abs=1e-6)


@given(paths, ranges)
def test_omega_is_the_curvature_of_the_range_history(path, distance):
    orbit = tabulated(path)
    point = geometry.rdr2geo(orbit, 0.0, distance)
    squares = np.sum((path(np.array([-0.5, 0, 0.5])) - point) ** 2, axis=1)
    assert geometry.omega(orbit, point, 0.0) == pytest.approx(np.diff(squares, 2)[0] / 0.5, rel=1e-6)
    eta, lit = geometry.isodoppler(orbit, 0.0, distance, 3000.0, SENSOR.wavelength)
    assert geometry.doppler(orbit, point, eta, SENSOR.wavelength) == pytest.approx(3000, abs=1e-3)
    assert lit == pytest.approx(geometry.range_history(orbit, point, eta), abs=1e-6)


def test_spectrum_phase_is_that_of_the_fourier_integral():
    path = kepler(7.168e6, 0.002, np.radians(108), 1, 0, 0.5)
    orbit, eta = tabulated(path), np.linspace(-10, -4, 400_001)
    point = geometry.rdr2geo(orbit, 0.0, 8.6e5)
    history = np.linalg.norm(path(eta) - point, axis=1) - 8.6e5
    integral = np.sum(
        np.hanning(len(eta)) * np.exp(-4j * np.pi * history / SENSOR.wavelength - 2j * np.pi * 3600 * eta)
    )
    excess = stationary_point(orbit, point, 0.0, -SENSOR.wavelength / 2 * 3600).range_excess
    assert abs(np.angle(integral * np.exp(4j * np.pi * excess / SENSOR.wavelength + 0.25j * np.pi))) < 0.005


def test_deviation_angle_at_the_equator():
    path = kepler(7.168e6, 0, np.pi / 2, 0, 0, 0)
    position, velocity = path(np.array(0.0)), rate(path, np.array(0.0))
    speed = np.sqrt(3.986004418e14 / 7.168e6)
    assert geometry.deviation_angle(position, velocity) == pytest.approx(-np.arctan(7.292115e-5 * 7.168e6 / speed))


def test_a_range_short_of_the_ground_is_refused():
    with pytest.raises(DataError, match="do not meet the ground"):
        geometry.rdr2geo(tabulated(kepler(7.168e6, 0, 1.8, 0, 0, 0)), 0.0, 7e5)


@given(st.floats(-540, 540), st.floats(-80, 70), st.floats(0.01, 170), st.floats(0.01, 9), st.floats(-180, 180))
def test_the_part_of_a_box_within_another(west, south, width, height, start):
    ring = np.array([start, -85]) + np.array([[0, 0], [20, 0], [20, 170], [0, 170], [0, 0]])
    wrapped = [(longitude + 180) % 360 - 180 for longitude in (west, west + width)]
    part = part_within(ring, (wrapped[0], south, wrapped[1], south + height))
    overlap = max(min(start + 20, west + width + turn) - max(start, west + turn) for turn in range(-720, 721, 360))
    area = np.sum(part[:-1, 0] * part[1:, 1] - part[1:, 0] * part[:-1, 1]) / 2
    assert area == pytest.approx(max(overlap, 0) * height, abs=1e-6)
