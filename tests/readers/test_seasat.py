"""Each defect of a Seasat swath: every line that is kept must be the clean swath's, at its time and range."""

import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sarproc import DataError
from sarproc.readers.repair import clock
from sarproc.text.values import instant
from tests.support import lines_of, make, opened, warned

START = "1978-08-19T10:12:30.4172Z"
SCENE = {"lines": 1600, "noise": 3, "start_time": START}
PRI = 1 / 1646.750977


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return make(tmp_path_factory.mktemp("clean") / "raw", SCENE)


def counted(raw):
    return {name: count for name, count in raw.repairs.items() if count}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("defects", "repairs", "most_lost"),
    [
        ({}, {}, 0),
        ({"bad_header_fraction": 0.02}, {}, 0),
        ({"bad_header_fraction": 0.25}, {}, 0),
        ({"stair_lines": 7}, {}, 0),
        ({"stair_lines": 40, "bad_header_fraction": 0.02}, {}, 0),
        ({"dropped_lines": [[700, 37]]}, {"dropped_lines": 37}, 37),
        ({"dropped_lines": [[300, 1], [600, 2], [900, 5]]}, {"dropped_lines": 8}, 12),
        ({"dropped_lines": [[707, 3]], "stair_lines": 12, "bad_header_fraction": 0.02}, {"dropped_lines": 3}, 28),
        ({"blank_lines": [[500, 200]]}, {"blank_lines": 200}, 200),
        ({"random_lines": [[500, 20]]}, {"random_filler_lines": 20}, 20),
        ({"listed_lines": [[500, 30], [900, 6]]}, {"listed_filler_lines": 36}, 36),
        ({"bias": 2.0}, {}, 0),
    ],
    ids=str,
)
def test_defect(defects, repairs, most_lost, clean, tmp_path):
    raw = opened(make(tmp_path / "raw", SCENE, defects=defects))
    echoes, expected = raw, lines_of(opened(clean))
    lines = lines_of(echoes)
    assert echoes.start_time == pytest.approx(instant(START)[1], abs=5e-5)
    assert echoes.near_range == opened(clean).near_range and lines.shape == expected.shape
    assert np.mean(np.abs(lines - expected)[echoes.present].max(1) > 2.1) == 0
    assert abs(lines[echoes.present].mean()) < 0.02
    assert not lines[~echoes.present].any() and np.sum(~echoes.present) <= most_lost
    found = counted(raw)
    assert found.items() >= repairs.items() and "window_changes" not in found
    assert ("bad_header_fields" in found, "stuck_time_tags" in found) == (
        "bad_header_fraction" in defects,
        "stair_lines" in defects,
    )


def test_short_lines(tmp_path):
    raw = opened(make(tmp_path / "raw", SCENE, defects={"short_lines": [[100, 1], [200, 30]]}))
    lines = lines_of(raw)
    assert [np.count_nonzero(lines[n]) for n in (99, 100, 200)] == [13_680, 13_680 - 228, 13_680 - 30 * 228]
    assert counted(raw) == {"short_lines": 2}


def test_window_that_moves_up_and_back(tmp_path):
    scene = SCENE | {"noise": 0, "targets": [{"line": 800, "sample": 3000}]}
    steady = lines_of(opened(make(tmp_path / "steady", scene)))
    raw = opened(
        make(tmp_path / "raw", scene, defects={"window_steps": [[500, 2], [900, 0]], "bad_header_fraction": 0.02})
    )
    lines = lines_of(raw)
    assert raw.samples == 6840 + 432 and counted(raw)["window_changes"] == 2
    np.testing.assert_allclose(lines[raw.present, 5000:9000], steady[raw.present, 5000:9000], atol=0.05)
    assert raw.present.sum() >= 1597 and not lines[600, :864].any()


def with_header(clean, tmp_path, change):
    folder = shutil.copytree(clean.parent, tmp_path / "raw")
    table = np.loadtxt(folder / "swath.hdr", np.int64)
    change(table)
    np.savetxt(folder / "swath.hdr", table, "%d")
    return folder / "config.yaml"


@pytest.mark.parametrize(
    ("rows", "column", "error"),
    [
        (slice(0, 1), 11, 1),
        (slice(800, 801), 11, 1),
        (slice(800, 860), 11, 40),
        (slice(0, 30), 5, 2**20),
        (slice(700, 1200), 5, 512),
        (slice(1599, None), 5, 8),
        (slice(5, 300), 6, 2048),
    ],
)
def test_false_steps_do_not_count(rows, column, error, clean, tmp_path):
    def spoil(table):
        table[rows, column] += error

    raw, sound = opened(with_header(clean, tmp_path, spoil)), opened(clean)
    assert (raw.lines, raw.samples, raw.near_range) == (1600, 6840, sound.near_range)
    assert raw.start_time == pytest.approx(sound.start_time, abs=1e-5) and raw.present.all()
    assert counted(raw).keys() <= {"bad_header_fields", "bad_time_tags"} and counted(raw)


def test_rows_of_zeros_in_the_header(clean, tmp_path):
    raw = opened(with_header(clean, tmp_path, lambda table: table[:900].fill(0)))
    assert raw.samples == 6840 and raw.start_time == pytest.approx(instant(START)[1], abs=1e-5)


@pytest.mark.parametrize("start", ["1978-09-30T23:59:59.7Z", "1978-10-01T00:00:01.1Z", "1978-10-01T00:00:01.5Z"])
def test_midnight(start, tmp_path):
    raw = opened(make(tmp_path / "raw", SCENE, start_time=start, defects={"bad_header_fraction": 0.02}))
    assert (raw.epoch, raw.start_time, raw.lines) == (
        instant(start)[0],
        pytest.approx(instant(start)[1], abs=1e-5),
        1600,
    )


@pytest.mark.parametrize("rate", [0.8, 1.25, 1.004, 0.996])
def test_wrong_clock_rate_inserts_nothing(rate, tmp_path):
    raw = opened(make(tmp_path / "raw", SCENE, defects={"clock_rate": rate}))
    assert raw.lines == 1600 and raw.start_time == pytest.approx(instant(START)[1], abs=1e-3)
    assert warned(raw, "clock_rate")


@pytest.mark.parametrize("kind", ["constant", "random"])
def test_no_clock_needs_a_start_time(kind, tmp_path):
    config = make(tmp_path / "raw", SCENE, defects={"clock": kind})
    with pytest.raises(DataError, match=r"swath.hdr: .*constant or random; give input.start_time"):
        opened(config)
    echoes = opened(config, {"input.start_time": START, "input.lines": [100, 1600]})
    assert echoes.start_time == pytest.approx(instant(START)[1] + 100 * PRI, abs=1e-7)


@pytest.mark.parametrize(
    ("column", "step", "cause"), [(5, 9000, "clock jumps"), (5, -700, "clock jumps"), (10, -1, "PRF changes")]
)
def test_breaks_are_refused_with_the_lines_that_work(column, step, cause, clean, tmp_path):
    def spoil(table):
        table[1000:, column] += step

    config = with_header(clean, tmp_path, spoil)
    with pytest.raises(DataError, match=rf"{cause}.* input.lines: \[0, 1000\] or \[1000, 1600\]"):
        opened(config)
    assert opened(config, {"input.lines": [0, 1000]}).start_time == pytest.approx(instant(START)[1], abs=1e-5)
    if column == 5:
        later = opened(config, {"input.lines": [1000, 1600]})
        assert later.lines >= 597
        assert later.start_time == pytest.approx(instant(START)[1] + (1600 - later.lines) * PRI + step / 1000, abs=1e-5)


@given(
    st.integers(0, 2**32),
    st.lists(st.tuples(st.integers(1, 9), st.integers(1, 3000)), max_size=4, unique_by=lambda gap: gap[0]),
    st.sampled_from([1, 1, 3, 10]),
)
def test_gaps_are_counted_exactly(seed, gaps, stair):
    random, lines = np.random.default_rng(seed), np.arange(5000)
    for place, count in gaps:
        lines[500 * place + random.integers(-100, 100) :] += count
    start = random.uniform(100, 200)
    tags = np.floor((start + lines[np.arange(5000) // stair * stair] * PRI) * 1000).astype(int)
    tags ^= (random.random(5000) < 0.02) << random.integers(0, 27, 5000)
    found = clock.time_rows(tags / 1000, 1e-3, PRI, (0, 5000), "x", start_is_given=False)
    assert found.lines[-1] == lines[-1] and found.start == pytest.approx(start, abs=5e-5)
    assert np.sum((found.lines != lines) & ~found.doubtful) <= 2 * stair
    assert found.doubtful.sum() <= 10 * stair * len(gaps)


def test_tags_that_wander_make_no_false_gaps():
    random, lines = np.random.default_rng(0), np.r_[0:3000, 3040:6000]
    tags = np.floor(100_000 + lines * PRI * 1000 + random.uniform(-2, 2, len(lines))) / 1000
    found = clock.time_rows(tags, 1e-3, PRI, (0, len(tags)), "x", start_is_given=False)
    assert np.count_nonzero(np.diff(found.lines) > 1) == 1 and abs(found.lines[-1] - lines[-1]) <= 1
    assert found.start == pytest.approx(100, abs=5e-4)
