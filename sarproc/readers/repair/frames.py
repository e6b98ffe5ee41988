"""Consecutive frames of one take, joined row to row into one file, as if the archive had never cut it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.readers.orbits.state_vectors import StateVectors
from sarproc.readers.raw_file import RawFile
from sarproc.readers.repair.header_fields import LONGEST_GAP_S

_ONE_MODE = ("name", "carrier_hz", "sampling_rate_hz", "chirp_rate_hz_per_s", "pulse_length_s", "look_side")
_COUNTER_MODULUS = 2**24  # The shortest that any counter has.
_CLOCK_SLACK_S = 1.0  # Two frames' clocks, or their leaders, may disagree by this much.
_COMPARED = 512  # This many values tell a row from any other.
_ROWS_PER_READ = 256
_DITHER_ROWS = 16  # A frame's last interval is the mean over so many.
_SAME_GRID = 0.01  # Of a pulse interval.
_SAME_PHASE = 0.25  # Where only times join two frames, their pulses must be within this share of an interval.
_SAME_RANGE_M = 1.5  # Ranges may be stated in whole metres.


def joined(frames: list[RawFile]) -> RawFile:
    """Join frames that come in any order. Raises DataError unless they are of one take, with none left out."""
    if (epoch := frames[0].epoch) and all(frame.start_time is not None for frame in frames):
        frames = [
            replace(one, epoch=epoch, start_time=(one.start_time or 0) + ((one.epoch or epoch) - epoch).total_seconds())
            for one in frames
        ]
    strip, *left = sorted(frames, key=lambda frame: (frame.start_time or 0, frame.first_count or 0))
    while left:
        pairs = ((index, *pair) for index, one in enumerate(left) for pair in ((strip, one), (one, strip)))
        for index, early, late in pairs:
            if (line := _first_line(early, late)) is not None:
                strip = _spliced(early, late, line)
                del left[index]
                break
        else:
            raise DataError(
                f"{_in_words(strip)} and {_in_words(left[0])} are not consecutive frames of one take; name every frame"
                " of one, or name each for a batch or stack"
            )
    return replace(strip, frame_rows=max(frame.rows for frame in frames))


def _in_words(frame: RawFile) -> str:
    if frame.epoch is None or frame.start_time is None:
        return str(frame.files[0])
    span = times.interval(frame.epoch, *frame.start_time + _elapsed(frame)[[0, -1]])
    return f"{frame.files[0]} ({frame.sensor.get('name')} {frame.polarization}, {span})"


def _lines(frame: RawFile) -> np.ndarray:
    return np.arange(frame.rows) if frame.lines is None else frame.lines


def _counts(frame: RawFile) -> np.ndarray:
    return np.full(frame.rows, frame.samples) if frame.counts is None else frame.counts


def _elapsed(frame: RawFile) -> np.ndarray:
    """Return each row's seconds from `start_time`. A bare array knows no PRF, and counts its pulses."""
    return _lines(frame) / frame.sensor.get("prf_hz", 1) if frame.pulse_times is None else frame.pulse_times


def _last_interval(frame: RawFile) -> float:
    rows = [max(frame.rows - _DITHER_ROWS, 1) - 1, -1]
    return float(np.ptp(_elapsed(frame)[rows]) / max(np.ptp(_lines(frame)[rows]), 1))


def _is_steady(early: RawFile, late: RawFile) -> bool:
    drift = abs(_last_interval(late) / _last_interval(early) - 1) * late.rows
    return early.pulse_times is None and late.pulse_times is None and drift < _SAME_GRID


def _first_line(early: RawFile, late: RawFile) -> int | None:
    """Return the line of the early frame's take that is the late one's line 0, or None if that does not follow on.

    The pulse counter is surest, then a row that both hold, and then the clock.
    """
    modes = [([one.sensor.get(key) for key in _ONE_MODE], one.polarization, one.prefix) for one in (early, late)]
    if modes[0] != modes[1]:
        return None
    lines = _lines(early)
    prf = 1 / _last_interval(early)
    least, most = np.array([0, lines[-1] + LONGEST_GAP_S * prf])
    by_clock = None
    if early.start_time is not None and late.start_time is not None:
        later_s = late.start_time - early.start_time
        if not -_SAME_PHASE / prf < later_s < _elapsed(early)[-1] + LONGEST_GAP_S:
            return None
        by_clock = np.interp(later_s, _elapsed(early), lines) + max(later_s - _elapsed(early)[-1], 0) * prf
        least, most = by_clock + np.array([-1, 1]) * _CLOCK_SLACK_S * prf
    if early.first_count is not None and late.first_count is not None:
        by_counter = (late.first_count - early.first_count) % _COUNTER_MODULUS
        if by_counter and least <= by_counter <= most:  # A mere line number begins anew in every frame.
            return by_counter
    by_rows = _shared_row(early, late, range(*np.searchsorted(lines, [least, most + _ROWS_PER_READ])))
    if by_rows is not None or by_clock is None:
        return by_rows
    if lines[-1] - by_clock > min(early.rows, late.rows) / 2:  # They have mostly the same times, but other echoes.
        return None
    return None if _is_steady(early, late) and abs(by_clock - round(by_clock)) > _SAME_PHASE else round(by_clock)


def _shared_row(early: RawFile, late: RawFile, rows: range) -> int | None:
    """Seek one of the late frame's first rows among these of the early one, and return `_first_line`."""
    width = 2 * min(early.samples, late.samples)
    values = slice(late.prefix + max(width - _COMPARED, 0) // 2, late.prefix + min((width + _COMPARED) // 2, width))
    head = late.read_rows(0, min(_ROWS_PER_READ, late.rows))[:, values]
    if not len(varied := np.flatnonzero(np.ptp(head, axis=1) > 0)):
        return None
    for first in rows[::_ROWS_PER_READ]:
        block = early.read_rows(first, min(first + _ROWS_PER_READ, rows.stop))[:, values]
        for row in np.flatnonzero((block == head[varied[0]]).all(1)):
            line = int(_lines(early)[first + row] - _lines(late)[varied[0]])
            return line if line >= 0 else None
    return None


def _spliced(early: RawFile, late: RawFile, first_line: int) -> RawFile:
    """Pass from one frame to the other in the middle of their overlap, since their ends may hold filler."""
    early_lines = _lines(early)
    late_lines = _lines(late) + first_line
    if late_lines[-1] <= early_lines[-1]:
        return replace(early, files=early.files + late.files)
    seam = (early_lines[-1] + 1 + late_lines[0]) // 2
    stop = int(np.count_nonzero(np.maximum.accumulate(early_lines) < seam))
    first = int(np.argmax(late_lines >= seam))

    def both(of: Callable[[RawFile], Any], usual: Any = 0) -> Any:
        """Join a value of each row, which may be one for all, or None."""
        parts = [of(early), of(late)]
        if parts[0] is None and parts[1] is None:
            return None
        own, theirs = (usual if part is None else part for part in parts)
        return np.r_[np.broadcast_to(own, early.rows)[:stop], np.broadcast_to(theirs, late.rows)[first:]]

    lines = np.r_[early_lines[:stop], late_lines[first:]]
    late_s = _late_start_s(early, late, late_lines)
    elapsed = np.r_[_elapsed(early)[:stop], late_s + _elapsed(late)[first:]]
    usual_interval = np.median(np.diff(elapsed) / np.maximum(np.diff(lines), 1))
    main = min((early, late), key=lambda one: round(abs(usual_interval * one.sensor.get("prf_hz", 1) - 1), 6))
    is_even = np.abs(elapsed * main.sensor.get("prf_hz", 1) - lines).max() < _SAME_GRID
    further = _further_samples(early, late)
    samples = max(early.samples, late.samples)
    width = early.prefix + 2 * samples

    def read_rows(begin: int, end: int) -> np.ndarray:
        spans = (early, begin, min(end, stop)), (late, max(begin, stop) + first - stop, end + first - stop)
        blocks = [frame.read_rows(a, b) for frame, a, b in spans if a < b]
        if len(blocks) == 1 and blocks[0].shape[1] >= width:
            return blocks[0]
        return np.vstack([np.pad(block[:, :width], ((0, 0), (0, max(width - block.shape[1], 0)))) for block in blocks])

    return replace(
        early,
        files=early.files + late.files,
        sensor=main.sensor,
        rows=len(lines),
        samples=samples,
        read_rows=read_rows,
        polarizations=tuple(name for name in early.polarizations if name in late.polarizations),
        lines=lines,
        pulse_times=None if is_even else elapsed,
        swst_offsets=both(lambda one: further * (one is late) + (0 if one.swst_offsets is None else one.swst_offsets)),
        counts=both(_counts),
        spans=_spans(early, late, stop, first),
        phasors=both(lambda one: one.phasors, np.complex64(1)),
        gains_db=both(lambda one: one.gains_db),
        blank={name: both(lambda one: one.blank.get(name), False) for name in early.blank | late.blank},  # noqa: B023
        repairs={name: both(lambda one: one.repairs.get(name)) for name in early.repairs | late.repairs},  # noqa: B023
        messages=early.messages + late.messages,
        orbit=early.orbit and late.orbit and (lambda: _vectors(early, late)),
        clocks_agree=early.clocks_agree and late.clocks_agree,
        prf_of_tags_hz=early.prf_of_tags_hz or late.prf_of_tags_hz,
    )


def _late_start_s(early: RawFile, late: RawFile, late_lines: np.ndarray) -> float:
    """Return the seconds from one start to the other. Counting pulses is exact, unless the PRF changes between."""
    lines = _lines(early)
    beyond = max(late_lines[0] - lines[-1], 0)
    counted = np.interp(late_lines[0], lines, _elapsed(early)) + beyond * _last_interval(early) - _elapsed(late)[0]
    if not beyond or _is_steady(early, late) or early.start_time is None or late.start_time is None:
        return float(counted)
    return late.start_time - early.start_time


def _further_samples(early: RawFile, late: RawFile) -> int:
    if early.near_range is None or late.near_range is None:
        return 0
    step_m = LIGHT_SPEED / (2 * early.sensor["sampling_rate_hz"])
    samples = (late.near_range - early.near_range) / step_m
    if abs(samples - round(samples)) * step_m > _SAME_RANGE_M:
        raise DataError(f"{late.files[0]}: its window lies a fraction of a sample from that of {early.files[0]}")
    return round(samples)


def _spans(early: RawFile, late: RawFile, stop: int, first: int) -> np.ndarray | None:
    if early.spans is None and late.spans is None:
        return None
    own, theirs = (
        np.multiply.outer(_counts(one), [[0, 1]]) if one.spans is None else one.spans for one in (early, late)
    )
    most = max(own.shape[1], theirs.shape[1])
    return np.vstack([np.pad(one, ((0, 0), (0, most - one.shape[1]), (0, 0))) for one in (own[:stop], theirs[first:])])


def _vectors(early: RawFile, late: RawFile) -> StateVectors:
    """Go on with those vectors of the late frame that come well after the early one's."""
    assert early.orbit and late.orbit
    own = early.orbit()
    theirs = late.orbit().rebased(own.epoch)
    is_later = theirs.times > own.times[-1] + np.ptp(own.times[-2:]) / 2
    names = ("times", "positions", "velocities")
    return replace(own, **{name: np.r_[getattr(own, name), getattr(theirs, name)[is_later]] for name in names})
