"""Every kind of text file, in the forms that people save it in."""

import re
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sarproc import ConfigError, DataError, load_config
from sarproc.config.loading import template
from sarproc.readers import side_files
from sarproc.readers.missions import seasat
from sarproc.readers.orbits.elements import holds_elements
from sarproc.readers.orbits.files import read_state_vectors
from sarproc.readers.terrain.vectors import read_points
from sarproc.text import values
from sarproc.text.decoding import read_text
from sarproc.text.documents import parse_yaml
from sarproc.text.grids import read_grid

EPOCH = datetime(1978, 9, 14, tzinfo=UTC)
STATES = [
    "-2072878.25,-5113464.5,4568795.125,-4789.4368,-2768.4061,-5254.2093",
    "-2077666.75,-5116229.5,4563538.5,-4787.604,-2762.1966,-5259.1663",
]


def orbit(path):
    found = read_state_vectors(path).orbit().rebased(EPOCH)
    return np.c_[found.times, found.positions, found.velocities].tolist()


def attitude(path):
    found = side_files.read_attitude(path, EPOCH, 63_605.5, 63_606)[0]
    return np.c_[found.times, np.degrees(found.angles).round(9)].tolist()


def points(path):
    found = read_points(path)
    return [name.lower() for name in found.names], found.places.tolist(), np.nan_to_num(found.pixels, nan=-1).tolist()


ORBIT = [[63_605.5 + i, *map(float, row.split(","))] for i, row in enumerate(STATES)]
KINDS = {  # name: the plain text, its reader, and what that must give
    "orbit.csv": (
        f"time,x,y,z,vx,vy,vz\n1978-09-14T17:40:05.5Z,{STATES[0]}\n1978-09-14T17:40:06.5Z,{STATES[1]}\n",
        orbit,
        ORBIT,
    ),
    "orbit.ebf": (
        f"1978 9 14 17 40 5.5 {STATES[0]}\n1978 9 14 17 40 6.5 {STATES[1]}\n".replace(",", " "),
        orbit,
        ORBIT,
    ),
    "attitude.csv": (
        "time,roll_deg,pitch_deg,yaw_deg\n1978-09-14T17:40:05Z,0.25,1.125,-0.5\n1978-09-14T17:40:07Z,0.5,1.25,-1\n",
        attitude,
        [[63_605, 0.25, 1.125, -0.5], [63_607, 0.5, 1.25, -1]],
    ),
    "targets.csv": (
        "name,longitude_deg,latitude_deg,height_m\nørn,-118.8997,33.913,250.125\n",
        points,
        (["ørn"], [[-118.8997, 33.913, 250.125]], [[-1, -1]]),
    ),
    "control.csv": (
        "name,longitude_deg,latitude_deg,height_m,line,sample\na,8.5,47.25,400,1200.5,30\nb,8.75,47.5,410,,\n",
        points,
        (["a", "b"], [[8.5, 47.25, 400], [8.75, 47.5, 410]], [[1200.5, 30], [-1, -1]]),
    ),
    "swath.hdr": (
        "0 147 9 8 270 3870000 2500 0 5 1 4 18 0 0 0 0 0 0 0 0\n" * 2,
        lambda path: read_grid(path, 20, seasat.COLUMNS, damaged_is_nan=True).tolist(),
        [[0, 147, 9, 8, 270, 3_870_000, 2500, 0, 5, 1, 4, 18] + [0] * 8] * 2,
    ),
    "attenuation.txt": ("17\n16.5\n-2\n", lambda path: side_files.read_attenuation(path, 3).tolist(), [17, 16.5, -2]),
}


def delimited(text, delimiter):
    return re.sub("[, ]", delimiter, text)


def reordered(text):
    return "".join(",".join(line.split(",")[::-1]) + "\n" for line in text.splitlines())


ENCODINGS = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 big-endian, unmarked": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "comments and blank rows": lambda text: ("# made; by, hand\n\n" + text.replace("\n", "\n\n# more\n")).encode(),
}
FORMS = ENCODINGS | {
    "tabs": lambda text: delimited(text, "\t").encode(),
    "semicolons": lambda text: delimited(text, ";").encode(),
    "decimal commas": lambda text: delimited(text, ";").replace(".", ",").encode(),
    "upper case": lambda text: text.upper().encode(),
    "title": lambda text: ("Pass 12, second try\n" + text).encode(),
    "column order": lambda text: reordered(text).encode(),
    "quotes": lambda text: re.sub(r"[^,\s]+", r'"\g<0>"', text).encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
    "empty cells": lambda text: (delimited(text, ";").replace("\n", ";;\n") + ";;;\n").encode(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_same_result(kind, form, tmp_path):
    text, read, expected = KINDS[kind]
    path = tmp_path / f"données 数据 {kind}"
    path.write_bytes(FORMS[form](text))
    assert read(path) == expected


@pytest.mark.parametrize("delimiter", [" ", ",", ";", "\t"])
@pytest.mark.parametrize("cells", [['"{}"', ""], ["{}", "ok"], ["{}", "7"], ['"{}"', '"two words"']])
@pytest.mark.parametrize("kind", ["orbit.ebf", "swath.hdr"])
def test_quotes_and_one_more_cell_in_a_grid(kind, cells, delimiter, tmp_path):
    text, read, expected = KINDS[kind]
    rows = [delimiter.join([*map(cells[0].format, line.split()), cells[1]]) for line in text.splitlines()]
    (tmp_path / kind).write_text("\n".join(rows))
    assert read(tmp_path / kind) == expected


CONFIG = (
    "input:\n  path: Données/swath.dat\ngeocoding:\n  spacing_m: 12.5\n  scale: power\nsensor:\n  carrier_hz: 5.3e9\n"
)
CONFIG_FORMS = ENCODINGS | {
    "code page": lambda text: text.encode("cp1252"),
    "tabs": lambda text: text.replace("  ", "\t").replace(": ", ":\t").encode(),
    "decimal commas": lambda text: text.replace("12.5", "12,5").replace("5.3", "5,3").encode(),
    "upper case": lambda text: re.sub(r"\w+:|power", lambda word: word[0].upper(), text).encode(),
    "one tab among spaces": lambda text: text.replace("  scale", "\tscale").encode(),
    "aliases": lambda text: (text + "range_compression: &w {window: hamming}\nazimuth_compression: {<<: *w}").encode(),
}


@pytest.mark.parametrize("form", CONFIG_FORMS)
def test_same_config(form, tmp_path):
    (tmp_path / "c.yaml").write_bytes(CONFIG_FORMS[form](CONFIG))
    config = load_config(tmp_path / "c.yaml")
    assert config.input.path == tmp_path / "Données/swath.dat"
    assert (config.geocoding.spacing_m, config.geocoding.scale, config.sensor.carrier_hz) == (12.5, "power", 5.3e9)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"My run\n" + CONFIG.encode(), "line 2.*starts with #"),
        (b'input:\n  path: "C:\\Users\\me\\swath.dat"', "line 2: .*use / in a path, or no quotes"),
        (b'input:\n  path: "C:\\new\\raw"', "input.path: .*use / in a path, or no quotes"),
        (b"a: [" + b"1," * 490_000 + b"]", "holds more than the limit of 100,000 values"),
        (CONFIG.replace("scale", "bbox").encode(), "unknown key 'bbox'; the keys here are height_m, dem"),
        (CONFIG.replace("spacing_m", "spacing").encode(), "the nearest valid one is 'spacing_m'"),
        (CONFIG.replace("12.5", "1,250").encode(), "could be 1250 or 1.250"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_config_that_cannot_be_read_names_the_cause(data, cause, tmp_path):
    (tmp_path / "c.yaml").write_bytes(data)
    with pytest.raises(ConfigError, match=cause):
        load_config(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    ("kind", "old", "new", "cause"),
    [
        ("targets.csv", "33.913", "33,913", "line 2: 5 cells under 4.*semicolons"),
        ("targets.csv", "height_m", "height_ft", "no column height_m"),
        ("targets.csv", "33.913", "133.913", "line 2: .*degrees"),
        ("targets.csv", "name", "lat", "two columns"),
        ("attitude.csv", "yaw_deg\n", "yaw_deg\nUTC,rad,rad,rad\n", "line 2: roll_deg: 'rad' is neither"),
        ("orbit.csv", "vz\n", "vz\nTAI,m,m,m,m/s,m/s,m/s\n", "line 2: time: 'TAI' is neither"),
        ("attenuation.txt", "17\n16.5\n-2", "row,db\n0,2\n5,3\n9,4", "has two columns"),
        ("attenuation.txt", "17\n16.5\n-2", ",2\n1,2\n2,3\n3,3", "has two columns"),
        ("control.csv", "1200.5", "", "line 2: give both"),
        ("orbit.csv", "1978-09-14T17:40:06", "01/02/1978 17:40:06", "line 3: time: .*ambiguous"),
        ("orbit.csv", "4563538.5", "n/a", "line 3: z: 'n/a' is not a number"),
        ("orbit.csv", "06.5Z", "05.5Z", "two state vectors differ"),
        ("orbit.ebf", " 4563538.5", "", "line 2: 11 values where 12"),
        ("attitude.csv", "17:40:07", "17:40:05.7", "covers .* to 1978-09-14T17:40:05.7"),
        ("attitude.csv", "roll_deg", "roll_rad", "no column roll_deg"),
        ("attenuation.txt", "-2\n", "", "needs 3 values"),
    ],
)
def test_faults_are_named(kind, old, new, cause, tmp_path):
    text, read, _ = KINDS[kind]
    (tmp_path / kind).write_text(text.replace(old, new))
    with pytest.raises(DataError, match=f"{kind}.*{cause}"):
        read(tmp_path / kind)


@pytest.mark.parametrize(
    "text",
    [
        "1978-09-14T17:42:05.25Z",
        "1978-09-14 17:42:05,25",
        "1978/9/14 5:42:05.25 PM",
        "14.09.1978 17:42:05.25 UTC",
        "9/14/1978 17:42:05.25",
        "14-SEP-1978 17:42:05.250",
        "Thursday, September 14th, 1978 17:42:05.25",
        "19780914T174205.25Z",
        "1978-257T17:42:05.25",
        "1978-09-15T03:12:05.25+09:30",
    ],
)
def test_spellings_of_one_time(text):
    assert values.instant(text) == (EPOCH, 63_725.25)


@pytest.mark.parametrize("units", [",-,-,-,-,-,-", "UTC,[m],[m],[m],m/s,m/s,m/s"])
def test_a_row_of_units(units, tmp_path):
    (tmp_path / "orbit.csv").write_text(KINDS["orbit.csv"][0].replace("vz\n", f"vz\n{units}\n"))
    assert orbit(tmp_path / "orbit.csv") == ORBIT


@pytest.mark.parametrize("text", ["row,db\n0,2\n1,2\n2,3", "1,2\n2,2\n3,3", "0;2,0\n1;2,0\n2;3,0", "2,0\n2,0\n3,0"])
def test_attenuation_beside_its_row(text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    assert side_files.read_attenuation(tmp_path / "a.csv", 3).tolist() == [2, 2, 3]


def test_deleting_only_the_hash_of_any_key_of_the_template_is_enough():
    lines = template({"input.path": "swath.dat"}, {}).splitlines()
    commented = [index for index, line in enumerate(lines) if line.startswith("  # ")]
    assert len(commented) > 40
    for index in commented:
        with_space, without = (
            parse_yaml("\n".join([*lines[:index], lines[index].replace(mark, "", 1), *lines[index + 1 :]]), "c")
            for mark in ("#", "# ")
        )
        assert with_space == without


@pytest.mark.slow
@pytest.mark.parametrize("filler", [" ", "\t", "\n", "\n ", "1", "1.", ",", '"', "_"], ids=repr)
def test_long_runs_end(filler, tmp_path):
    """Nothing is timed: at this length, a pattern that is quadratic would not finish for hours."""
    text = "a" + filler * 450_000 + "b"
    (tmp_path / "file").write_text(text)
    assert not holds_elements(text)
    for read in (
        lambda path: values.number(text[1:]),
        lambda path: values.instant(text),
        load_config,
        read_points,
        orbit,
    ):
        with pytest.raises((ValueError, ConfigError, DataError)):
            read(tmp_path / "file")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_survive_writing(number):
    assert values.number(repr(number)) == values.number(repr(number).replace(".", ","), ",") == number


@given(st.text(st.sampled_from("0123456789-+:., /TZeUsep"), max_size=30) | st.text(max_size=30))
def test_any_text_gives_a_value_or_a_cause(text):
    for read in (values.number, values.instant):
        try:
            assert read(text) is not None
        except ValueError as error:
            assert repr(text[:40])[:20] in str(error)


def test_typographic_minus_signs_are_read_as_utf_8(tmp_path):
    text = "name,longitude_deg,latitude_deg\n" + "a,−31.8743229409,−0.0000\n" * 3
    (tmp_path / "points.csv").write_text(text, "utf-8")
    assert read_text(tmp_path / "points.csv") == text
