import re

import pytest

import sarproc
from sarproc import ConfigError, load_config
from sarproc.config.loading import dump_config, parse_settings

BOMB = "a: &a [x,x,x,x,x,x,x,x,x]\n" + "".join(
    f"{n}: &{n} [{','.join(['*' + p] * 9)}]\n" for p, n in zip("abcdefgh", "bcdefghi", strict=True)
)


def load(tmp_path, text, **overrides):
    (tmp_path / "c.yaml").write_text(text)
    return load_config(tmp_path / "c.yaml", overrides)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("geocoding: {spacing: 25}", "geocoding: unknown key 'spacing'; the nearest valid one is 'spacing_m'"),
        ("looks: 4", "the nearest valid one is 'multilook.looks'"),
        (
            "sensor: {carrier_hz: 1.275}",
            "sensor.carrier_hz: should be greater than or equal to 100000000, not 1.275; check its unit",
        ),
        ("sensor: {pulse_length_s: 33.9}", "sensor.pulse_length_s: should be less"),
        ("multilook: {looks: 2.5}", "multilook.looks: should be a valid integer"),
        ("multilook: 4", "multilook: should be a section"),
        ("geocoding: {height_m: .nan}", "geocoding.height_m: '.nan' is not a number"),
        ("geocoding: {reference: dem}", "needs geocoding.dem"),
        ("attitude: {path: a.csv, pitch_deg: 1}", "either path or the angles"),
        ("format_version: 3", "from a later sarproc"),
        ("input: {path: other}", "line 2: input is given twice"),
        ("a: " + "[" * 5000 + "]" * 5000, "may nest 12 deep"),
        (BOMB, "aliases expand past"),
        ("a: &a [*a]", "aliases expand past"),
        ("a: &a 1\nb: [" + "*a, " * 101 + "]", "100 aliases"),
        ("#" * 1_000_001, "larger than the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals_name_the_key_and_the_cause(text, message, tmp_path):
    with pytest.raises(ConfigError, match=re.escape(message)):
        load(tmp_path, "input: {path: raw.dat}\n" + text)


def test_settings_override_the_file(tmp_path):
    settings = parse_settings(
        ["input.lines=[10, 20]", "geocoding.crs=EPSG:3035", "multilook.looks=", "input.path=a #1: b.dat"]
    )
    config = load(tmp_path, "input: {path: raw.dat}\nmultilook: {looks: 3}", **settings)
    assert (config.input.lines, config.geocoding.crs, config.multilook.looks) == ((10, 20), "EPSG:3035", None)
    assert config.input.path == tmp_path / "a #1: b.dat"


def test_a_dumped_config_loads_as_it_was(tmp_path):
    text = (
        "input: {path: '0123', start_time: 2002-06-16 02:04:06.179891123, conjugate: no}\ngeocoding: {dem: d.tif,"
        " dem_datum: -3e1}"
    )
    config = load(tmp_path, text)
    assert (config.input.start_time, config.input.conjugate, config.geocoding.dem_datum) == (
        "2002-06-16T02:04:06.179891123Z",
        False,
        -30,
    )
    assert load(tmp_path, dump_config(config)).model_dump() == config.model_dump()


def test_an_attitude_record_is_a_given_attitude(tmp_path):
    assert load(tmp_path, "input: {path: raw.dat}\nattitude: {path: a.csv}").attitude.source == "given"


def test_the_public_names():
    assert all(getattr(sarproc, name) for name in sarproc.__all__)
