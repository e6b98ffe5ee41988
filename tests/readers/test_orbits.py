from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from sgp4.io import fix_checksum
from sgp4.propagation import gstime

from sarproc import DataError
from sarproc.base import times
from sarproc.readers import orbits
from sarproc.readers.elements import sidereal_angle
from sarproc.readers.state_vectors import around_scene
from sarproc.simulation.platform import kepler, rate

EPOCH = datetime(1978, 8, 19, tzinfo=UTC)
PATH = kepler(7.168e6, 0.001, 1.885, 0, 0, 0)


def write(path, seconds, change=lambda states: states):
    seconds = np.asarray(seconds, float)
    states = change(np.hstack([PATH(seconds), rate(PATH, seconds)]))
    rows = [",".join([times.iso(EPOCH, t), *map(str, state)]) for t, state in zip(seconds, states, strict=True)]
    path.write_text("\n".join(["time,x,y,z,vx,vy,vz", *rows]))
    return path


def elements(day, anomaly=10.0):
    """A made-up satellite in an orbit like Seasat's."""
    first = f"1 99999U 78999A   78{day:012.8f}  .00000000  00000-0  00000-0 0    1"
    second = f"2 99999 108.0000 100.0000 0010000  90.0000 {anomaly:8.4f} 14.30000000    1"
    return f"{fix_checksum(first)}\n{fix_checksum(second)}\n"


def checked(path, start=100, stop=115):
    found = orbits.read_orbit(path, path / "swath.dat", EPOCH, start, stop)
    return replace(found, orbit=around_scene(found.orbit, start, stop, path))


def inertial_velocities(states):
    return states + np.pad(np.cross([0, 0, 7.292115e-5], states[:, :3]), ((0, 0), (3, 0)))


def jumping(states):
    states[21, 0] += 300
    return states


@pytest.mark.parametrize(
    ("seconds", "change", "cause"),
    [
        (range(0, 300, 5), lambda states: states / 1000, "positions .* seem to be in km"),
        (range(0, 300, 5), lambda states: states / [1, 1, 1, 1e3, 1e3, 1e3], "velocities .* seem to be in km/s"),
        (range(0, 300, 5), inertial_velocities, "must be Earth-fixed"),
        (range(0, 300, 5), jumping, "1978-08-19T00:01:45.* from a smooth orbit"),
        (
            range(0, 111, 5),
            np.asarray,
            "covers 1978-08-19T00:00:00.000000Z to 1978-08-19T00:01:50.000000Z, .* need 1978-08-19T00:01:40.000000Z to",
        ),
        ([*range(0, 50, 5), *range(400, 450, 5)], np.asarray, "no state vector from 1978-08-19T00:00:45"),
    ],
)
def test_refusals(seconds, change, cause, tmp_path):
    with pytest.raises(DataError, match=cause):
        checked(write(tmp_path / "orbit.csv", seconds, change))


def test_rows_in_any_order_with_repeats(tmp_path):
    orbit = checked(write(tmp_path / "orbit.csv", [*range(300, 0, -10), 100, 110])).orbit
    np.testing.assert_allclose(orbit.state(103.3)[0], PATH(np.array(103.3)), atol=1e-3)


def test_choice_from_a_folder(tmp_path):
    (tmp_path / "notes.txt").write_text("Orbits of August")
    with pytest.raises(DataError, match="no orbit there covers 1978-08-19T00:01:40"):
        checked(tmp_path)
    (tmp_path / "sets.tle").write_text(elements(231))
    write(tmp_path / "later.csv", range(5000, 5300, 10))
    assert checked(tmp_path).files == (tmp_path / "sets.tle",)
    parts = [write(tmp_path / "a.csv", range(0, 110, 5)), write(tmp_path / "b.csv", range(110, 300, 5))]
    assert checked(tmp_path).files == tuple(parts)
    whole = write(tmp_path / "whole.csv", range(0, 300, 10))
    assert checked(tmp_path).files == (whole,)
    write(tmp_path / "other.csv", range(0, 300, 10), lambda states: states * 1.001)
    with pytest.raises(DataError, match=r"both cover swath.dat but disagree"):
        checked(tmp_path)
    named = whole.rename(tmp_path / "swath.csv")
    assert checked(tmp_path).files == (named,)


def test_element_sets_are_chosen_by_epoch_with_a_warning(tmp_path):
    (tmp_path / "one.txt").write_text(elements(230.9))
    (tmp_path / "many.txt").write_bytes(
        ("NAME\n" + elements(234, 50) + elements(230.9) + "\n" + elements(225, 99))
        .replace("\n", "\r\n")
        .encode("utf-16")
    )
    one, many = checked(tmp_path / "one.txt"), checked(tmp_path / "many.txt")
    np.testing.assert_array_equal(one.orbit.positions, many.orbit.positions)
    assert "0.1 days before the scene: expect the map to be off by about 2 km" in one.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (elements(100), "131 days from the scene"),
        (elements(231).replace("108.0", "109.0"), "checksum"),
        (elements(231)[:100], "whole pairs"),
    ],
)
def test_bad_element_sets(text, cause, tmp_path):
    (tmp_path / "sets.txt").write_text(text)
    with pytest.raises(DataError, match=cause):
        checked(tmp_path / "sets.txt")


def test_sidereal_angle_against_sgp4():
    assert sidereal_angle(EPOCH, np.array([21_600.0]))[0] == pytest.approx(gstime(2_443_739.75), abs=1e-9)
