import gzip
import struct
from datetime import UTC, datetime
from functools import partial

import numpy as np
import pyproj
import pytest
from sgp4.io import fix_checksum
from sgp4.propagation import gstime

from sarproc import DataError
from sarproc.base import times
from sarproc.readers.orbits import finding
from sarproc.readers.orbits.elements import sidereal_angle
from sarproc.simulation.platform import kepler, rate
from tests.support import codes, warned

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


def write_odr(path, seconds, satellite="ERS-2", radial_m=0.0):
    """`xODR`, through PROJ on Delft's ellipsoid."""
    geocentric, geodetic = (f"+proj={kind} +a=6378137 +rf=298.257" for kind in ("geocent", "longlat"))
    longitude, latitude, height = pyproj.Transformer.from_crs(geocentric, geodetic).transform(*PATH(seconds).T)
    since_1985 = seconds + (EPOCH - datetime(1985, 1, 1, tzinfo=UTC)).total_seconds()
    records = np.rint(np.stack([since_1985, latitude * 1e7, longitude * 1e7, (height + radial_m) * 1e3], 1))
    header = struct.pack(">4s8s5i", b"xODR", satellite.ljust(8).encode(), 0, 35_000, 1, len(seconds), 1)
    path.write_bytes(header + records.astype(">i4").tobytes())
    return path


def write_prc(path, seconds, line_end=""):
    """TDT is 49.184 s ahead, and days are tenths since noon of 1 January 2000."""
    records = ["DSIDP ERS2.ORB.PRC", f"STATE {-78055:6d}{-78045:6d}".ljust(47) + "49184"]
    for second in seconds:
        day, tdt = divmod(second + 49.184, 86_400)
        state = np.rint(np.r_[PATH(second) * 1e3, rate(PATH, second) * 1e6]).astype(int)
        tenths = 10 * ((EPOCH - datetime(2000, 1, 1, tzinfo=UTC)).days + int(day)) - 5
        for key, sign in (("STINER", -1), ("STTERR", 1)):
            numbers = "".join(
                f"{value:{width}d}" for value, width in zip(sign * state, [12] * 3 + [11] * 3, strict=True)
            )
            records.append(f"{key}9502101P{tenths:6d}{round(tdt * 1e6):11d}{numbers}")
    path.write_text("".join(record.ljust(130) + line_end for record in records))
    return path


def write_xml(path, seconds):
    vectors = []
    for second in seconds:
        state = zip(("x", "y", "z", "vx", "vy", "vz"), np.r_[PATH(second), rate(PATH, second)], strict=True)
        elements = "".join(f"<{name}> {value:.6f}</{name}>" for name, value in state)
        vectors.append(
            f"<orbitStateVector><covariance><x>1 2</x></covariance><utc>{times.iso(EPOCH, second)[:-1]}</utc>"
            f"{elements}</orbitStateVector>"
        )
    body = "\n".join(vectors)
    path.write_text(
        f'<?xml version="1.0" ?>\n<orbitEphemeris><orbitStateVectorList>{body}</orbitStateVectorList></orbitEphemeris>'
    )
    return path


def write_positions(path, seconds):
    rows = write(path, seconds).read_text().splitlines()
    path.write_text("\n".join(",".join(row.split(",")[:4]) for row in rows))
    return path


def checked(path, start=100, stop=115, satellite=""):
    return finding.read_orbit(path, finding.Acquisition(path / "swath.dat", EPOCH, start, stop, satellite))


MINUTES = np.arange(-600.0, 900, 60)


@pytest.mark.parametrize(
    "writer", [write_odr, write_prc, partial(write_prc, line_end="\r\n"), write_xml, write_positions]
)
@pytest.mark.parametrize("form", ["bare", "gzipped", "below a folder"])
def test_each_format_gives_the_true_path(writer, form, tmp_path):
    (tmp_path / "1978").mkdir()
    path = writer(tmp_path / "1978/orbit", MINUTES)
    if form == "gzipped":
        path.write_bytes(gzip.compress(path.read_bytes()))
    position, velocity = checked(tmp_path if form == "below a folder" else path).orbit.state(107.3)
    np.testing.assert_allclose(position, PATH(np.array(107.3)), atol=0.02)
    np.testing.assert_allclose(velocity, rate(PATH, np.array(107.3)), atol=1e-3)


def test_of_overlapping_arcs_the_middle_of_the_right_satellites_is_taken(tmp_path):
    write_odr(tmp_path / "ODR.001", MINUTES - 660, radial_m=15)
    best = write_odr(tmp_path / "ODR.002", MINUTES)
    sister = write_odr(tmp_path / "ODR.101", np.arange(-6000.0, 6000, 60), "ERS-1", radial_m=5000)
    assert checked(tmp_path, satellite="ERS-2").files == (best,)
    with pytest.raises(DataError, match=r"orbit of ERS-1, but the echoes are ERS-2's.*sensor\.name"):
        checked(sister, satellite="ERS-2")


@pytest.mark.parametrize(
    ("writer", "spoil", "cause"),
    [
        (write_odr, lambda data: data[:200], "holds 10 positions, and promises 25"),
        (write_prc, lambda data: data.replace(b"STTERR", b"STINER"), "no STTERR record"),
        (write_prc, lambda data: data.replace(b"49184", b"00000"), "TDT is 0 s ahead"),
        (write_xml, lambda data: data[:900], "not a whole JPL XML orbit"),
        (write_xml, lambda data: data.replace(b"vz>", b"wz>"), "a vector has no <vz>"),
        (write, lambda data: data.replace(b"vz", b"wz"), "give all of vx, vy and vz, or none"),
        (write_positions, lambda data: b"\n".join(data.splitlines()[::3]), "needs 4 positions in a row"),
        (write, lambda data: gzip.compress(data)[:-20], "not a whole compressed file"),
    ],
)
def test_damaged_files(writer, spoil, cause, tmp_path):
    path = writer(tmp_path / "orbit", MINUTES)
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(DataError, match=cause):
        checked(path)


def test_a_given_orbit_that_is_just_short_is_carried(tmp_path):
    found = checked(write(tmp_path / "orbit.csv", 100.001 + 3.752 * np.arange(5)), 100, 116.7)
    lines = np.linspace(95, 121.7, 30)
    assert np.abs(found.orbit.state(lines)[0] - PATH(lines)).max() < 0.02
    assert found.carried.seconds == pytest.approx(1.691) and codes(found) == []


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
    assert warned(one, "orbit_from_elements", "0.1 days before", "about 2 km")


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
