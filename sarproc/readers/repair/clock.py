"""Line times, and dropped lines, from coarse and damaged time tags.

A tag is truncated to its *tick* and may be stale, so it never runs ahead of the truth. The truth is therefore the
upper edge of the *residuals*, tag − line × PRI. That holds for a stuck clock too, where a fitted mean would be late.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sarproc.base.errors import DataError
from sarproc.base.messages import Message, warning
from sarproc.base.numbers import TINY
from sarproc.kernels import raw_lines
from sarproc.readers.raw_file import RowReader
from sarproc.readers.repair.header_fields import LONGEST_GAP_S, PiecewiseConstant, fit_piecewise_constant, unbroken_part

_ROUNDING_S = 1e-8  # Well above that of float64 seconds of a day, and far below any PRI.
_LEAST_TAGS = 8  # A rate or a scatter needs this many.
_LONGEST_INTERRUPTION = 16  # This many rows of bit errors do not end a run of one stuck value.
_RATE_TICKS = 80  # The clock's rate is measured over this many, and so to about 1 %.
_SAME_RATE = 0.04  # Stretches whose rates are within this share of the median agree.
_LEAST_AGREEING = 0.3  # At least this share of them must.
_RATES = (0.1, 10)  # Beyond these multiples of the true rate, the tags are no clock.
_WRONG_RATE = 0.02  # A rate that is off by more than this share is wrong, whatever lines were dropped.
_START_TAGS = 200  # This many give the start of a clock whose rate is wrong.
_STALE_PULSES = 5  # A counted line's tag may be this old, since some clocks are read only every few pulses.
_ASTRAY_ROWS = 100  # The tags are checked against the counter in runs of this many rows.
_ASTRAY_TAGS = 90  # Tags of a run that must disagree to contradict the counter.
_LEAST_SLACK = 0.02  # This share of a PRI or a tick allows for the error of the upper edge.
_OFTEN_STUCK = 0.3  # Where more of the tags are stale than this, any stale one is put down to the clock.
_QUIET_GROUPS = 0.3  # This quantile of the spread in groups of tags is free of bit errors and gaps.
_WANDERING_TICKS = (1.05, 10)  # A spread between these is a clock that wanders.
_ROWS_PER_LEVEL = 2000  # This many at each side of a jump give its size.
_MOST_FALSE_JUMPS = 100  # With more, the clock's rate is wrong.
_LIKE_CROWD = 0.8  # A crowd of residuals with this share of the best one's score is as good.
_REACH_OF_SPREAD = 0.8  # Tags wander by this much of a small group's spread, to either side.

_SIDE_ROWS = 48  # This many at each side of a jump show what neighbouring echoes look like there.
_LONGEST_LAG = 16  # Across more lines, nothing but a point target's phase correlates.
_LEAST_PAIRS = 12
_DISTINCT = 7  # This many standard errors must part a gap from none.
_USUAL_SCATTER = 5  # Neighbours differ from their mean by less than this many times the mean square.

# Takes the rows that a jump may precede and the lines it would skip, and tells if the echoes rule that out.
FollowsOn = Callable[[range, int], bool]


@dataclass(frozen=True)
class Timeline:
    lines: np.ndarray  # Each row holds this line.
    start: float | None = None  # The time of line 0, on the tags' scale.
    doubtful: np.ndarray | None = None  # These rows could lie on either side of a gap.
    repairs: dict[str, np.ndarray] = field(default_factory=dict)
    messages: list[Message] = field(default_factory=list)
    prf_hz: float | None = None  # The tags fit this, if they do not fit the stated one.
    doubt_s: float = 0.0  # The start may be this far off, because the clock jumped while the echoes went on.


def unwrapped(values: np.ndarray, period: float) -> np.ndarray:
    """Make the values of a clock that wraps continuous about their median."""
    known = np.sort(values[np.isfinite(values)])
    middle = known[len(known) // 2] if len(known) else 0.0
    return middle + (values - middle + period / 2) % period - period / 2


def time_counted_lines(tags: np.ndarray, lines: np.ndarray, tick: float, pri: float, source: Path) -> Timeline:
    """Find the start time of rows whose `lines` a counter gave. `tags` are seconds, or NaN."""
    known = np.isfinite(tags) & (lines >= np.maximum.accumulate(lines))
    rate = _seconds_per_line(lines[known], tags[known], tick, pri)
    if rate is None:
        return _without_clock(source, lines, start_is_given=False)
    residuals = tags - lines * pri
    start = upper_edge(residuals[known], tick, pri)
    agreeing = _just_under(residuals, start + tick / 8, tick + _STALE_PULSES * pri)
    if agreeing[known].mean() < 0.5:
        return _at_wrong_rate(lines, known, tags, rate, tick, pri)

    wrong = known & ~agreeing
    astray = np.flatnonzero(np.convolve(wrong, np.ones(_ASTRAY_ROWS), "valid") > _ASTRAY_TAGS)
    messages = []
    if len(astray) and len(lines) > _ASTRAY_ROWS:
        messages.append(
            warning(
                "time_tags_disagree",
                f"the time tags disagree with the line counter in rows {astray[0]} to {astray[-1] + _ASTRAY_ROWS}. The"
                " counter was followed; if it missed dropped lines, that part is shifted along track, and input.lines"
                " can leave it out",
            )
        )
    return Timeline(lines, start, repairs={"bad_time_tags": wrong}, messages=messages)


def time_rows(
    tags: np.ndarray,
    tick: float,
    pri: float,
    span: tuple[int, int],
    source: Path,
    start_is_given: bool,
    follows_on: FollowsOn | None = None,
) -> Timeline:
    """Find lines and start time from the tags, for the unbroken rows around `span`. Echoes may check each jump."""
    rows = np.arange(len(tags))
    stale, among_stale = _stale(tags, tick, pri)
    known = np.isfinite(tags) & ~stale & ~among_stale
    rate = _seconds_per_line(rows[known], tags[known], tick, pri)
    if rate is None:
        return _without_clock(source, rows, start_is_given)
    if abs(rate / pri - 1) > _WRONG_RATE:
        return _at_wrong_rate(rows, known, tags, rate, tick, pri)

    residuals = np.where(known, tags - rows * pri, np.nan)
    scatter = _scatter(residuals[known], tick)
    ahead = _lines_ahead(residuals, tick, pri, scatter, source)
    drift = _steady_drift(rows[known], residuals[known], ahead, tick, pri) if ahead.steps.any() else 0.0
    if drift:
        return _at_wrong_rate(rows, known, tags, pri + drift, tick, pri)

    if follows_on and (jumps := _false_jumps(residuals, ahead, tick, pri, follows_on)).any():
        timeline = time_rows(tags - np.cumsum(jumps), tick, pri, span, source, start_is_given)
        return _with_false_jumps(timeline, jumps, span, start_is_given)

    backward = ahead.steps < 0
    breaks = (ahead.steps * pri > LONGEST_GAP_S) | (backward & (not start_is_given))
    part = unbroken_part(breaks, span, source, f"the clock jumps back, or on by over {LONGEST_GAP_S:g} s,")
    if breaks.any():  # The other parts' tags have another phase, and would mislead.
        tags_of_part = np.where((rows >= part.start) & (rows < part.stop), tags, np.nan)
        return time_rows(tags_of_part, tick, pri, span, source, start_is_given)

    lines = rows + np.cumsum(np.where(backward, 0, ahead.steps))
    sound = known & ~ahead.wrong & ~ahead.doubtful
    if not sound.any():
        return _without_clock(source, rows, start_is_given)
    residuals = tags - lines * pri
    start = float(residuals[sound].mean()) + tick / 2 if scatter else upper_edge(residuals[sound], tick, pri)
    slack = scatter + _LEAST_SLACK * tick
    wrong = np.isfinite(tags) & ~_just_under(residuals, start + slack, tick + 2 * slack)
    after_two_stale = np.roll(stale, 1) & np.roll(stale, 2)
    stuck = wrong & stale & (after_two_stale | (stale.mean() > _OFTEN_STUCK))
    return Timeline(lines, start, ahead.doubtful, {"bad_time_tags": wrong & ~stuck, "stuck_time_tags": stuck})


def _false_jumps(
    residuals: np.ndarray, ahead: PiecewiseConstant, tick: float, pri: float, follows_on: FollowsOn
) -> np.ndarray:
    """Return for each row the seconds by which the tags jump there, although no line was lost."""
    jumps = np.zeros(len(residuals))
    edges = [0, *np.flatnonzero(ahead.steps), len(residuals)]
    is_sound = np.isfinite(residuals) & ~ahead.wrong & ~ahead.doubtful
    sure_rows = np.r_[-1, np.flatnonzero(is_sound), len(residuals)]

    def level(rows: slice) -> float:
        return upper_edge(residuals[rows][is_sound[rows]], tick, pri) if is_sound[rows].any() else np.nan

    for before, row, after in list(zip(edges, edges[1:], edges[2:], strict=False))[:_MOST_FALSE_JUMPS]:
        next_sure = np.searchsorted(sure_rows, row)
        suspects = range(sure_rows[next_sure - 1] + 1, sure_rows[next_sure] + 1)
        if follows_on(suspects, int(ahead.steps[row])):
            later = level(slice(row, min(after, row + _ROWS_PER_LEVEL)))
            jumps[row] = np.nan_to_num(later - level(slice(max(before, row - _ROWS_PER_LEVEL), row)))
    return jumps


def _with_false_jumps(timeline: Timeline, jumps: np.ndarray, span: tuple[int, int], start_is_given: bool) -> Timeline:
    """Move the timeline, which is on the clock as it stood at row 0, to the clock of the first row asked for."""
    offsets = np.cumsum(jumps)
    within = offsets[slice(*span)]
    doubt_s = float(np.abs(within - within[0]).max())
    messages = list(timeline.messages)
    if doubt_s and not start_is_given:
        row = span[0] + np.flatnonzero(within != within[0])[0]
        messages.append(
            warning(
                "time_tags_jump",
                f"the time tags jump by {jumps[row] * 1e3:+.1f} ms at row {row}, but the echoes show that no line was"
                " lost. The earlier tags were followed; if the later are right, the map is put in its place by"
                f" input.time_offset_s: {within[-1] - within[0]:.4f}",
            )
        )
    start = None if timeline.start is None else timeline.start + within[0]
    repairs = timeline.repairs | {"false_time_jumps": jumps != 0}
    return replace(timeline, start=start, repairs=repairs, messages=messages, doubt_s=doubt_s)


def upper_edge(residuals: np.ndarray, tick: float, pri: float) -> float:
    """Return where the crowd of residuals ends, whatever strays lie above it."""
    ordered = np.sort(residuals)
    reach = min(tick, pri) / 2
    up_to_here = np.searchsorted(ordered, ordered + _ROUNDING_S, "right")
    just_below = up_to_here - np.searchsorted(ordered, ordered - reach, "right")
    just_above = np.searchsorted(ordered, ordered + reach, "right") - up_to_here
    scores = just_below - 2 * just_above
    edge = ordered[np.argmax(scores)]
    # An interval that divides the tick gives a few equal crowds, which lie too far apart to see each other.
    like_crowds = (scores > _LIKE_CROWD * scores.max()) & (ordered > edge + reach) & (ordered < edge + tick - reach / 2)
    edge = ordered[like_crowds].max(initial=edge)

    # The truth lies above the edge by less than the residuals' spacing, and less than the tick leaves room for.
    crowd = ordered[(ordered > edge - tick + _ROUNDING_S) & (ordered <= edge + _ROUNDING_S)]
    lower = crowd[crowd < edge - _ROUNDING_S]
    spacing = edge - lower[-1] if len(lower) else tick
    return float(edge + min(spacing, crowd[0] + tick - edge) / 2)


class Level(NamedTuple):
    s: float  # Their upper edge.
    doubt_s: float  # The error of the level, going by the steps between tags.
    share: float  # This share of them lies within a tick under it.


def level_of(residuals: np.ndarray, tick: float, pri: float) -> Level | None:
    """Return the residuals' level, or None where there are too few to tell."""
    known = residuals[np.isfinite(residuals)]
    if len(known) < _LEAST_TAGS:
        return None
    edge = upper_edge(known, tick, pri)
    crowd = np.sort(known[_just_under(known, edge, tick)])
    widest_step = float(np.diff(crowd, prepend=edge - tick, append=edge).max())
    tags_per_fresh_one = _STALE_PULSES if tick > _STALE_PULSES * pri else 1  # A coarse clock is seldom read.
    return Level(edge, tags_per_fresh_one * widest_step, len(crowd) / len(known))


def count_within_tick(residuals: np.ndarray, tick: float) -> int:
    ordered = np.sort(residuals)
    return int((np.searchsorted(ordered, ordered + tick + _ROUNDING_S) - np.arange(len(ordered))).max(initial=0))


def _just_under(residuals: np.ndarray, edge: float, depth: float) -> np.ndarray:
    return (residuals <= edge + _ROUNDING_S) & (residuals > edge - depth - _ROUNDING_S)


def _stale(tags: np.ndarray, tick: float, pri: float) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows in which a stuck clock repeats itself, and those that say nothing because they lie among them."""
    order = np.argsort(tags, kind="stable")
    new_value = np.diff(tags[order], prepend=np.nan) != 0
    opens_run = new_value | (np.diff(order, prepend=0) > _LONGEST_INTERRUPTION)
    run = np.cumsum(opens_run) - 1
    stuck = np.zeros(len(tags), bool)
    stuck[order] = np.bincount(run)[run] > np.ceil(tick / pri)
    repeats = np.zeros(len(tags), bool)
    repeats[order] = ~opens_run
    stuck_before = np.roll(stuck, 1) | np.roll(stuck, 2)
    stuck_after = np.roll(stuck, -1) | np.roll(stuck, -2)
    return stuck & repeats, ~stuck & stuck_before & stuck_after


def _seconds_per_line(lines: np.ndarray, tags: np.ndarray, tick: float, pri: float) -> float | None:
    """Measure the rate over stretches so short that few hold a gap. It is None if the tags run unevenly."""
    if len(lines) < _LEAST_TAGS:
        return None
    stretch = max(1, min(round(_RATE_TICKS * tick / pri), (lines[-1] - lines[0]) // 2))
    ends = np.searchsorted(lines, lines + stretch)
    starts = np.flatnonzero(ends < len(lines))
    starts = starts[lines[ends[starts]] > lines[starts]]
    if not len(starts):
        return None
    rates = (tags[ends[starts]] - tags[starts]) / (lines[ends[starts]] - lines[starts])
    median = np.sort(rates)[len(rates) // 2]
    agreeing = np.abs(rates - median) < _SAME_RATE * pri
    if agreeing.mean() > _LEAST_AGREEING and _RATES[0] * pri < median < _RATES[1] * pri:
        return float(rates[agreeing].mean())
    return None


def _at_wrong_rate(
    lines: np.ndarray, known: np.ndarray, tags: np.ndarray, rate: float, tick: float, pri: float
) -> Timeline:
    start = float(np.median((tags[known] - lines[known] * rate)[:_START_TAGS])) + tick / 2
    rate = _refined_rate(lines[known], tags[known], rate, tick)
    disagreement = warning(
        "clock_rate",
        f"the clock rate and the PRF disagree: the tags give {rate * 1e3:.5f} ms a line, and the PRF {pri * 1e3:.5f}."
        f" If the PRF is wrong, sensor.prf_hz: {1 / rate:.4f} fits the tags. A clock at a wrong rate cannot show"
        " dropped lines, and its time is unreliable: unless the image is placed, the map may be far off along track",
    )
    repairs = {"wrong_clock_rate_lines": np.ones(len(lines), bool)}
    return Timeline(lines, start, repairs=repairs, messages=[disagreement], prf_hz=round(1 / rate, 4))


def _refined_rate(lines: np.ndarray, tags: np.ndarray, rate: float, tick: float) -> float:
    """Fit a straight line through all the tags that lie near one, which is good enough to serve as a PRF."""
    residuals = tags - lines * rate
    near = np.abs(residuals - np.median(residuals)) < _WANDERING_TICKS[1] * tick
    if len(np.unique(lines[near])) < _LEAST_TAGS:
        return rate
    return rate + float(np.polyfit(lines[near], residuals[near], 1)[0])


def _without_clock(source: Path, lines: np.ndarray, start_is_given: bool) -> Timeline:
    fault = "the time tags are constant or random"
    if not start_is_given:
        raise DataError(f"{source}: {fault}; give input.start_time", needs="input.start_time")
    return Timeline(lines, messages=[warning("no_clock", f"{fault}, so they cannot show dropped lines")])


def _scatter(residuals: np.ndarray, tick: float) -> float:
    """Return by how much the tags wander beyond their truncation, to either side; 0 if they are exact."""
    groups = residuals[: len(residuals) // _LEAST_TAGS * _LEAST_TAGS].reshape(-1, _LEAST_TAGS)
    spread = float(np.quantile(np.ptp(groups, axis=1), _QUIET_GROUPS))
    wanders = _WANDERING_TICKS[0] * tick < spread < _WANDERING_TICKS[1] * tick
    return _REACH_OF_SPREAD * spread - tick / 2 if wanders else 0.0


def _lines_ahead(residuals: np.ndarray, tick: float, pri: float, scatter: float, source: Path) -> PiecewiseConstant:
    """Return by how many lines each row's tag is ahead of its row number, less a constant."""
    known = residuals[np.isfinite(residuals)]
    edge = float(np.median(known)) + tick / 2 if scatter else upper_edge(known, tick, pri)
    slack = max(scatter, _LEAST_SLACK * pri)
    fewest = np.ceil((residuals - edge - slack) / pri)
    most = np.floor((residuals - edge + tick + slack) / pri)
    return fit_piecewise_constant(
        fewest, most, source=source, name="time tag", plausible=lambda step: 0 < step * pri <= LONGEST_GAP_S
    )


def _steady_drift(rows: np.ndarray, residuals: np.ndarray, ahead: PiecewiseConstant, tick: float, pri: float) -> float:
    """Return the excess seconds a line, if a clock that drifts explains more tags than dropped lines do."""
    good = ~ahead.wrong[rows]
    if good.sum() < _LEAST_TAGS:
        return 0.0
    drift = float(np.polyfit(rows[good], residuals[good], 1)[0])
    by_drift = count_within_tick(residuals - drift * rows, tick)
    by_dropped_lines = count_within_tick(residuals - ahead.values[rows] * pri, tick)
    return drift if by_drift > by_dropped_lines else 0.0


def follows_on(read_rows: RowReader, rows: int, offset_video: bool) -> FollowsOn:
    """Return the check of whether echoes run on across a jump, for a file whose rows hold only samples."""

    def check(suspects: range, skipped: int) -> bool:
        first = max(suspects.start - _SIDE_ROWS, 0)
        values = read_rows(first, min(suspects.stop + _SIDE_ROWS, rows)).astype(np.float32)
        block = raw_lines.block_for(len(values), values.shape[1] // 2)
        block[:, : values.shape[1]] = values - values.mean(1, keepdims=True)

        def correlations(lag: int) -> tuple[np.ndarray, np.ndarray]:
            """Return those of the pairs that span a suspect's start, and of the others that are not silent."""
            found = raw_lines.measure_pairs(block, offset_video, lag).correlation
            later_row = first + lag + np.arange(len(found))
            spans = (later_row >= suspects.start) & (later_row - lag < suspects.stop - 1)
            return found[spans], found[~spans & np.isfinite(found).all(1)]

        across, beside = correlations(1)
        if len(beside) < 2 * _LEAST_PAIRS or not len(across):
            return False
        usual = beside.mean(0)
        over_gap = correlations(skipped + 1)[1] if 0 < skipped <= _LONGEST_LAG else np.zeros((1, len(usual)))
        if not len(over_gap):
            return False
        change = over_gap.mean(0) - usual

        def towards_gap(pairs: np.ndarray) -> np.ndarray:
            """Return 0 for neighbours, and 1 for lines across such a gap."""
            return ((pairs - usual) @ change.conj()).real / (np.sum(np.abs(change) ** 2) + TINY)

        def distance(pairs: np.ndarray) -> np.ndarray:
            return np.sum(np.abs(pairs - usual) ** 2, axis=1)

        can_tell = _DISTINCT * towards_gap(beside).std() < 1 and change.any()
        is_usual = np.all(distance(across) < _USUAL_SCATTER * distance(beside).mean())
        return bool(can_tell and is_usual and np.all(towards_gap(across) < 1 / 2))

    return check
