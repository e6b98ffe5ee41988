"""Clocks that lie, and the echoes that show it."""

import numpy as np
import pytest

import sarproc
from sarproc.stages import range_compression
from tests.support import lines_of, make, opened

pytestmark = pytest.mark.slow
PRI = 1 / 1646.751
GROUNDS = {
    "terrain": {"ground": {"reflectivity": "uniform", "samples": [2400, 4400]}},
    "one target": {"targets": [{"line": 600, "sample": 400}]},
}
SCENE = {"lines": 1200}


@pytest.fixture(scope="module", params=GROUNDS)
def sound(request, tmp_path_factory):
    config = make(tmp_path_factory.mktemp("sound") / "raw", SCENE | GROUNDS[request.param])
    return config, opened(config)


def with_header(sound, tmp_path, **defects):
    """The sound swath, under the header of a silent one with these defects."""
    config = make(tmp_path / "raw", SCENE, noise=0, defects=defects)
    rows = np.fromfile(sound[0].with_name("swath.dat"), np.uint8).reshape(1200, -1)
    lost = [line for first, count in defects.get("dropped_lines", ()) for line in range(first, first + count)]
    np.delete(rows, lost, 0).tofile(config.with_name("swath.dat"))
    config.write_text(sound[0].read_text())
    return config


@pytest.mark.parametrize("seconds", [3 * PRI, 0.04, -0.01, 9.0])
def test_a_jump_with_no_line_lost_inserts_none(seconds, sound, tmp_path):
    config = with_header(sound, tmp_path, clock_jumps=[[600, seconds]])
    echoes = opened(config)
    np.testing.assert_array_equal(lines_of(echoes), lines_of(sound[1]))
    assert echoes.repairs["false_time_jumps"] == 1 and echoes.start_time == pytest.approx(sound[1].start_time, abs=1e-4)
    (warning,) = echoes.warnings
    offset_s = float(warning.split("input.time_offset_s: ")[1])
    assert offset_s == pytest.approx(seconds, abs=2e-4) and echoes.nominal_beam.uncertainty.clock_s > abs(seconds)


def test_the_drift_is_added_row_by_row(sound, tmp_path):
    echoes = opened(with_header(sound, tmp_path, drift_steps=[[500, -40]]))
    assert echoes.warnings == () and dict(echoes.repairs) == {}
    assert (echoes.lines, echoes.start_time) == pytest.approx((1200, sound[1].start_time), abs=1e-6)


@pytest.mark.parametrize("count", [2, 3, 40])
def test_a_real_gap_is_still_filled_and_a_hidden_one_is_warned_of(count, sound, tmp_path):
    echoes = opened(with_header(sound, tmp_path / "a", dropped_lines=[[600, count]]))
    assert echoes.lines == 1200 and echoes.repairs["dropped_lines"] == count
    assert range_compression.run(echoes).warnings == ()

    config = with_header(sound, tmp_path / "b", dropped_lines=[[600, count]], hides_dropped_lines=True)
    (warning,) = range_compression.run(sarproc.open_raw(config)).warnings
    assert "the echoes break at line 600" in warning and "input.lines" in warning
    assert range_compression.run(opened(config, {"input.lines": [600, 1200 - count]})).warnings == ()
