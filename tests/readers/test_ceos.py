import shutil

import numpy as np
import pytest

from sarproc import DataError, SarprocError
from sarproc.simulation.missions import MISSIONS
from sarproc.text.values import instant
from tests.support import UNWEIGHTED, assessed, codes, lines_of, make, noted, opened, process, truth, warned

SCENE = {"lines": 1200, "samples": 2000, "noise": 4}
FORMATS = ["ers", "palsar-fbd"]


def files(config):
    """The leader and the signal file."""
    return (next(config.parent.glob(pattern)) for pattern in ("LE*", "[DI][AM]*"))


def patch(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def records(signal):
    ers = signal.name.startswith("DAT")
    return np.memmap(signal, np.uint8, "r+", offset=4412 if ers else 720).reshape(-1, 4412 if ers else 4492)


def test_canadas_facility_times_the_lines_by_their_records(tmp_path):
    config = make(tmp_path / "raw", SCENE, format="ers")
    by_clock = opened(config)
    leader, signal = files(config)
    tagged_s = by_clock.time(np.arange(1200) + 9) + 0.05
    rows = records(signal)
    fields = np.column_stack([np.full(1200, 1997), np.full(1200, 67), 1000 * tagged_s]).astype(">u4")
    rows[:, 36:48] = fields.view(np.uint8)
    rows.flush()
    assert opened(config).start_time == by_clock.start_time
    patch(leader, 720 + 1046, b"CRDC_SARDPF     ")
    assert opened(config).start_time == pytest.approx(by_clock.start_time + 0.05, abs=1e-3)


@pytest.mark.parametrize("name", FORMATS)
def test_the_path_may_be_folder_leader_or_signal_file(name, tmp_path):
    config = make(tmp_path / "raw", SCENE, format=name)
    for path in (config.parent, *files(config)):
        echoes = opened(config, {"input.path": path})
        assert echoes.start_time == pytest.approx(instant(truth(config)["start_time"])[1], abs=2e-5)
        assert echoes.near_range == pytest.approx(truth(config)["near_range_m"], abs=1e-6)
        assert (echoes.lines, echoes.samples, echoes.sensor.yaw_steering) == (1200, 2000, True)
        assert echoes.sensor.prf_hz == pytest.approx(MISSIONS[name].sensor["prf_hz"], rel=1e-12)


def test_ers_timing_has_the_published_values(tmp_path):
    config = make(tmp_path / "raw", SCENE, format="ers")
    records(list(files(config))[1])[:, 214:216] = divmod(900, 256)
    echoes = opened(config)
    assert (echoes.sensor.prf_hz, echoes.near_range) == (
        pytest.approx(1679.878, abs=1e-3),
        pytest.approx(830_538.6, abs=0.1),
    )


@pytest.mark.parametrize("name", FORMATS)
def test_repairs(name, tmp_path):
    defects = {
        "bad_header_fraction": 0.03,
        "dropped_lines": [[200, 1], [400, 30]],
        "repeated_lines": [600],
        "gain_steps": [[800, -4]],
    }
    raw, expected = (
        opened(make(tmp_path / "raw", SCENE, format=name, defects=defects)),
        lines_of(opened(make(tmp_path / "clean", SCENE, format=name))),
    )
    lines, repairs = lines_of(raw), raw.repairs
    assert [repairs.get(key, 0) for key in ("dropped_lines", "repeated_lines", "gain_changes", "window_changes")] == [
        31,
        1,
        1,
        0,
    ]
    assert raw.present.sum() >= 1166 and raw.warnings == ()
    assert np.std((lines - expected)[raw.present], axis=1).max() < 0.7  # quantisation at the other gain


@pytest.mark.parametrize(("counts", "warns"), [(6, False), (3, False), (18, True)])
def test_the_echoes_settle_the_unit_of_a_gain_or_contradict_it(counts, warns, tmp_path):
    config = make(tmp_path / "raw", SCENE, format="ers", defects={"gain_steps": [[600, -3]]})
    records(list(files(config))[1])[600:, 219] = 36 + counts
    raw = opened(config)
    lines = lines_of(raw)
    assert lines[600:].std() == pytest.approx(lines[:600].std(), rel=0.02)
    assert codes(raw) == ["gain_disagrees"] * warns and warned(raw, "gain_disagrees", "by -3") == bool(warns)


def test_ers_instrument_header_at_another_offset(tmp_path):
    config = make(tmp_path / "raw", SCENE, format="ers")
    before, rows = opened(config), records(list(files(config))[1])
    rows[:, 192:230] = rows[:, 202:240].copy()
    assert (opened(config).start_time, opened(config).near_range) == (
        before.start_time,
        before.near_range,
    )
    rows[:, 192] = 0
    with pytest.raises(DataError, match="no known ERS layout"):
        opened(config)


@pytest.mark.parametrize(
    ("name", "offset", "value"), [("ers", 216, (2900).to_bytes(2)), ("palsar-fbd", 56, (2_132_196).to_bytes(4))]
)
def test_a_change_of_prf_that_the_tags_deny_is_refused_with_the_lines_that_work(name, offset, value, tmp_path):
    config = make(tmp_path / "raw", SCENE, format=name)
    records(list(files(config))[1])[700:, offset : offset + len(value)] = list(value)
    with pytest.raises(DataError, match=r"PRF changes at line 700.*input.lines: \[0, 700\] or \[700, 1200\]"):
        opened(config)
    echoes = opened(config, {"input.lines": [0, 700]})
    assert echoes.lines == 700 and echoes.start_time == pytest.approx(instant(truth(config)["start_time"])[1], abs=3e-5)


def test_dropped_lines_that_the_counter_misses_are_warned_of(tmp_path):
    config = make(tmp_path / "raw", SCENE, format="palsar-fbd", defects={"dropped_lines": [[900, 30]]})
    _, signal = files(config)
    patch(signal, 180, b"  1200")  # a descriptor may count them in
    assert opened(config).warnings == ()
    patch(signal, 180, b"  1170")
    records(signal)[:, 284:288] = 0
    assert warned(opened(config), "time_tags_disagree", "rows 89")


def test_choice_of_polarisation(tmp_path):
    config = make(tmp_path / "raw", SCENE, format="palsar-fbd")
    _, signal = files(config)
    records(shutil.copyfile(signal, signal.with_name(signal.name.replace("HH", "HV"))))[:, 412:] //= 2
    co, cross = (opened(config, {"input.path": config.parent, "input.polarization": name}) for name in (None, "hv"))
    assert (co.polarization, cross.polarization) == ("HH", "HV")
    assert lines_of(cross).std() == pytest.approx(lines_of(co).std() / 2, rel=0.05)
    assert np.array_equal(opened(config, {"input.polarization": "HV"}).read(), cross.read())
    with pytest.raises(SarprocError, match="holds HH and HV, not VV"):
        opened(config, {"input.path": config.parent, "input.polarization": "VV"})


@pytest.mark.parametrize(
    ("name", "offset", "text", "cause"),
    [
        ("ers", 500, "0.2360571       ", "wavelength is 0.236"),
        ("ers", 1110, "SAR PRECISION IMAGE ", "not raw signal data"),
        ("ers", 68, "1999", "from the scene time"),
        ("palsar-fbd", 424, "61", "ScanSAR"),
        ("palsar-fbd", 1046, "ERSDAC", "ERSDAC"),
        ("palsar-fbd", 798, "       3", "3 bits"),
        ("palsar-fbd", 710, "20.0            ", "20 MHz"),
        ("palsar-fbd", 396, "ALOS2", "not ALOS"),
    ],
)
def test_a_leader_that_contradicts_the_format_is_refused(name, offset, text, cause, tmp_path):
    config = make(tmp_path / "raw", SCENE, format=name, lines=200)
    patch(next(files(config)), 720 + offset, text.encode())
    with pytest.raises(DataError, match=cause):
        opened(config)


def test_a_leaders_five_vectors_are_carried_over_the_scene(small_product):
    report = small_product.report
    assert report["carried_orbit"]["seconds"] == pytest.approx(0.143, abs=0.003)
    assert report["carried_orbit"]["error_m"] < 0.01 and not noted(small_product, "orbit_carried")


def test_a_leader_with_one_vector(small_copy, small_product):
    leader = next(files(small_copy))
    patch(leader, 720 + 1886 + 140, b"   1")
    echoes = opened(small_copy)
    states = (beam.orbit.state(echoes.time_span)[0] for beam in (echoes.nominal_beam.beam, small_product.beam))
    np.testing.assert_allclose(*states, atol=0.02)  # what the Earth's oblateness does, which the simulator lacks
    patch(leader, 720 + 1886 + 152, b"   7")  # a day early
    with pytest.raises(DataError, match=r"too far from the scene; give orbit\.path"):
        opened(small_copy)


@pytest.mark.parametrize("variant", ["spelt date", "early ASF", "Canadian"])
def test_early_ers_leaders(variant, tmp_path):
    config = make(tmp_path / "raw", SCENE, format="ers")
    before = opened(config)
    expected = lines_of(before)
    leader, signal = files(config)
    data = bytearray(leader.read_bytes())
    summary = data[720 : 720 + 1886]
    if variant == "spelt date":
        summary[68:100] = summary[1838:1862].ljust(32)
    else:
        size, mission, product = (2014, b"E-ERS1", b"CCSD") if variant == "early ASF" else (4096, b"ERS-1", b"RAW")
        summary = summary[:1766].ljust(size)
        summary[8:12], summary[396:412], summary[1110:1142] = size.to_bytes(4), mission.ljust(16), product.ljust(32)
    leader.write_bytes(data[:720] + summary + data[720 + 1886 :])
    if (
        variant == "Canadian"
    ):  # the header lies earlier, each record has a suffix, and the count includes the descriptor
        rows = np.pad(np.fromfile(signal, np.uint8).reshape(1201, -1), ((0, 0), (0, 416)))
        rows[1:, 192:230] = rows[1:, 202:240].copy()
        rows[:, 8:12] = list(rows.shape[1].to_bytes(4))
        rows[0, 180:192], rows[0, 288:292] = list(b"  1201%6d" % rows.shape[1]), list(b" 416")
        rows.tofile(signal)
    echoes = opened(config)
    assert (echoes.start_time, echoes.near_range, echoes.warnings) == (before.start_time, before.near_range, ())
    np.testing.assert_array_equal(lines_of(echoes), expected)


def test_a_count_of_lines_that_is_a_little_high_is_warned_of(tmp_path):
    config = make(tmp_path / "raw", SCENE, format="ers")
    patch(list(files(config))[1], 180, b"  1204")
    assert warned(opened(config), "file_short", "1200 lines of 1204")


def test_palsar_calibration_lines_are_left_out(tmp_path):
    config = make(tmp_path / "raw", SCENE, format="palsar-fbd")
    start = opened(config).start_time
    patch(next(files(config)), 720 + 1766, b"%4d%8d%8d%8d%8d" % (3, 1, 100, 1151, 1200))
    echoes = opened(config)
    assert (echoes.lines, echoes.repairs["calibration_lines"]) == (1050, 150)
    assert echoes.start_time == pytest.approx(start + 100 * 465e-6, abs=1e-9)


def test_palsars_microseconds_time_an_interval_that_divides_the_millisecond(tmp_path):
    config = make(tmp_path / "raw", SCENE, format="palsar-fbd", defects={"prf_steps": [[0, 2000]]})
    start = instant(truth(config)["start_time"])[1]
    assert opened(config).start_time == pytest.approx(start, abs=1e-6)
    records(list(files(config))[1])[:, 296:300] = 0
    assert 1e-4 < abs(opened(config).start_time - start) <= 2.5e-4


def test_palsars_polarimetric_mode(tmp_path):
    scene = {"format": "palsar-plr", "lines": 7000, "targets": [{"line": 3500, "sample": 600}]}
    config = make(tmp_path / "raw", scene)
    product = process(config, tmp_path / "out", UNWEIGHTED)
    assert product.geometry.sensor.prf_hz == pytest.approx(1e6 / 526) and product.report["warnings"] == []
    summary = assessed(product, config).summary
    assert summary["map_error_m"] < 0.5 and summary["width_error_percent"] < 2


def test_a_doubled_prf_is_halved_whatever_the_leader_says(tmp_path):
    config = make(tmp_path / "raw", SCENE, format="palsar-fbd")
    records(list(files(config))[1])[:, 56:60] = list((4_301_076).to_bytes(4))
    echoes = opened(config)
    assert echoes.sensor.prf_hz == pytest.approx(1e6 / 465) and echoes.warnings == ()
