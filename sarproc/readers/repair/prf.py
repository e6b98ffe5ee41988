"""The PRF of a file: which of its changes are real, and when each pulse was sent."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sarproc.base.errors import DataError
from sarproc.base.messages import warning
from sarproc.readers.raw_file import RawFile
from sarproc.readers.repair import clock
from sarproc.readers.repair.header_fields import (
    GLITCH_ROWS,
    LONGEST_GAP_S,
    fit_piecewise_constant,
    run_edges,
    unbroken_part,
)

_DECISIVE = 0.1  # One PRF must fit this much more of a segment's tags than another.
_ANOTHER_MODE = 1.3  # A PRF that changes by a greater ratio no longer gives the same kind of image.
_LEAST_FITTING = 0.3  # This share of a segment's tags must fit. A clock that is read seldom still gives a half.

_UNEVEN = 0.01  # Pulses that stray from an even grid by more than this share of an interval are resampled.
_SAME_INTERVAL = 1e-4  # This share of an interval is less than one tick of any radar's clock.
_LONG_SEGMENT = 0.2  # A steady PRF that lasts for this share of the rows is that of the even grid.
_LATEST_S = 1e10  # This far from the epoch, a time is still a date.


@dataclass(frozen=True, eq=False)
class PrfSegments:
    """The runs of rows that have one PRF. A reader times the `main` one; `with_pulse_times` adds the others."""

    codes: np.ndarray  # Each row's code for the PRF, repaired.
    pri: np.ndarray  # Each row has this pulse repetition interval, in seconds.
    main: slice  # This segment has the most rows within the span.
    span: tuple[int, int]  # The config asks for this first and stop row.
    source: Path

    @property
    def all(self) -> list[slice]:
        return [slice(first, stop) for first, stop in itertools.pairwise(run_edges(self.codes))]

    @property
    def main_pri(self) -> float:
        return float(self.pri[self.main.start])

    @property
    def main_span(self) -> tuple[int, int]:
        return max(self.main.start, self.span[0]), min(self.main.stop, self.span[1])

    @property
    def is_even(self) -> bool:
        return self.main_span == self.span

    def only(self, rows: slice, values: np.ndarray) -> np.ndarray:
        """Keep the values of these rows, with NaN in all others."""
        kept = np.full(len(values), np.nan)
        kept[rows] = values[rows]
        return kept

    def of_main(self, values: np.ndarray) -> np.ndarray:
        return self.only(self.main, values)


def follow_prf(
    stated: np.ndarray,
    pri_of: Callable[[int], float],
    tags: np.ndarray,
    tick: float,
    span: tuple[int, int],
    source: Path,
    given_prf: float | None,
) -> PrfSegments:
    """Find the segments from each row's code for the PRF, which may be NaN, and its time tag in seconds.

    A short segment may be a glitch of bit errors, so its tags judge it. `given_prf` replaces that of the main segment.
    """
    codes = fit_piecewise_constant(stated, source=source, name="PRF").values

    def preference(first: int, stop: int, other_code: int) -> float:
        """Return the share of these rows' tags by which their own PRF fits more of them than another."""
        own, other = (_share_fitting(tags[first:stop], pri_of(code), tick) for code in (codes[first], other_code))
        return own - other

    edges = run_edges(codes)
    for first, stop in sorted(itertools.pairwise(edges), key=lambda run: run[1] - run[0]):
        if stop - first < min(GLITCH_ROWS, len(codes) / 2):
            before = codes[first - 1] if first else codes[stop]
            comes_back = first > 0 and stop < len(codes) and codes[stop] == before
            if preference(first, stop, before) < (_DECISIVE if comes_back else -_DECISIVE):
                codes[first:stop] = before

    runs = list(itertools.pairwise(run_edges(codes)))
    contradicted = np.zeros(len(codes), bool)
    for (first, change), (_, stop) in itertools.pairwise(runs):
        least = min(preference(first, change, codes[change]), preference(change, stop, codes[first]))
        contradicted[change] = least < -_DECISIVE
    unbroken_part(contradicted, span, source, "against the evidence of the time tags, the PRF changes")

    main = slice(*max(runs, key=lambda run: min(run[1], span[1]) - max(run[0], span[0])))
    distinct, which = np.unique(codes, return_inverse=True)
    pri = np.array([pri_of(code) for code in distinct])[which]
    ratios = pri / np.r_[pri[0], pri[:-1]]
    unbroken_part(np.maximum(ratios, 1 / ratios) > _ANOTHER_MODE, span, source, "the PRF changes to another mode's")
    if given_prf:
        pri[codes == codes[main.start]] = 1 / given_prf
    return PrfSegments(codes, pri, main, span, source)


def _share_fitting(tags: np.ndarray, pri: float, tick: float) -> float:
    residuals = tags - np.arange(len(tags)) * pri
    return clock.count_within_tick(residuals[np.isfinite(residuals)], tick) / len(tags)


def with_pulse_times(raw: RawFile, segments: PrfSegments, sent: np.ndarray, tick: float) -> RawFile:
    """`raw` is timed as if every line had the main PRF. `sent` is each row's tag, less its echo's flight.

    Each segment runs on from its neighbour, unless its own tags are fine enough to put it elsewhere.
    """
    if segments.is_even:
        return raw
    assert raw.lines is not None
    main = segments.main
    elapsed = np.r_[0, np.cumsum(np.diff(raw.lines) * segments.pri[:-1])]
    residuals = sent - elapsed
    main_level = clock.level_of(residuals[main], tick, segments.main_pri)
    messages = list(raw.messages)
    misfit = np.zeros(raw.rows, bool)
    earlier = [rows for rows in segments.all if rows.start < main.start]
    later = [rows for rows in segments.all if rows.start > main.start]
    for outwards in (earlier[::-1], later):
        pause = 0.0
        for rows in outwards:
            level = clock.level_of(residuals[rows], tick, segments.pri[rows.start])
            if level and main_level and level.share < _LEAST_FITTING * main_level.share:
                messages.append(
                    warning(
                        "prf_disagrees",
                        f"the PRF is stated as {1 / segments.pri[rows.start]:.3f} Hz in rows {rows.start} to"
                        f" {rows.stop}, but their time tags do not fit it. They would be blurred, and were left out",
                    )
                )
                misfit[rows] = True
            elif level and main_level and abs(level.s - main_level.s - pause) > level.doubt_s + main_level.doubt_s:
                pause = level.s - main_level.s
            elapsed[rows] += pause

    steps = np.diff(elapsed, prepend=elapsed[0])
    at_change = np.diff(segments.codes, prepend=segments.codes[0]) != 0
    jumps = at_change & ((steps <= 0) | (steps > LONGEST_GAP_S))
    unbroken_part(jumps, segments.span, segments.source, "the PRF changes, and the clock jumps,")
    late_s = raw.lines[main.start] * segments.main_pri - (elapsed[main.start] - elapsed[0])  # Row 0 is this late.
    return replace(
        raw,
        start_time=None if raw.start_time is None else raw.start_time + late_s,
        pulse_times=elapsed - elapsed[0],
        repairs=raw.repairs | {"prf_changes": at_change},
        messages=messages,
        blank=raw.blank | {"lines_at_unknown_prf": misfit},
    )


@dataclass(frozen=True, eq=False)
class Pulses:
    lines: np.ndarray  # Each row holds this line.
    start: float  # The time of line 0.
    prf: float
    uneven_times: np.ndarray | None = None  # These count from `start`, and are None if pulses are even.


def timed_pulses(times: np.ndarray, span: tuple[int, int], source: Path) -> Pulses:
    """Find the lines and the PRF of the rows within `span`, from each row's exact time in seconds."""
    if not np.all(np.abs(times) < _LATEST_S):
        raise DataError(f"{source}: a pulse's time is missing, or is no time")
    rows = slice(min(span[0], len(times) - 2), max(span[1], min(span[0], len(times) - 2) + 2))
    usual = float(np.median(np.diff(times[rows])))
    if not usual > 1 / _LATEST_S:
        raise DataError(f"{source}: the pulses' times do not rise")
    intervals = np.diff(times, prepend=times[0] - usual)
    jumps = (intervals < usual / 2) | (intervals > LONGEST_GAP_S)
    unbroken_part(jumps, span, source, "the clock jumps")
    steps = np.where(jumps, 1, np.rint(intervals / usual)).astype(np.int64)
    lines = np.cumsum(steps) - 1

    # A cut of an even file has the whole file's grid.
    for fitted in (slice(None), rows):
        pri, offset = np.polyfit(lines[fitted], times[fitted] - times[0], 1)
        if np.abs(times[fitted] - times[0] - offset - pri * lines[fitted]).max() < _UNEVEN * usual:
            return Pulses(lines, float(times[0] + offset), float(1 / pri))
    return Pulses(lines, float(times[0]), 1 / _grid_interval(times[rows], lines[rows]), times - times[0])


def _grid_interval(times: np.ndarray, lines: np.ndarray) -> float:
    """Return the interval of the longest steady segment, which then needs no interpolation, or the mean."""
    intervals = np.diff(times) / np.diff(lines)
    changes = np.abs(np.diff(intervals, prepend=intervals[0])) > _SAME_INTERVAL * intervals
    first, last = max(itertools.pairwise(run_edges(np.cumsum(changes))), key=lambda run: run[1] - run[0])
    steady = slice(first, last + 1) if last - first > _LONG_SEGMENT * len(times) else slice(None)
    return float(np.polyfit(lines[steady], times[steady] - times[0], 1)[0])
