"""Line times, and dropped lines, from coarse and damaged time tags.

A tag is truncated and may be stale, so it never runs ahead of the truth. The truth is therefore the upper
edge of tag − line × PRI, which holds for a stuck clock too, where a fitted mean would be late.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sarproc.errors import DataError
from sarproc.readers.repair import LONGEST_GAP_S, Steady, steady, unbroken_part

_SLACK_S = 1e-8


@dataclass
class Timeline:
    lines: np.ndarray  # of each row
    start: float | None = None  # time of line 0, on the tags' scale
    doubtful: np.ndarray | None = None
    repairs: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def around(values: np.ndarray, period: float) -> np.ndarray:
    """Values of a clock that wraps, made continuous about their median."""
    known = np.sort(values[np.isfinite(values)])
    middle = known[len(known) // 2] if len(known) else 0.0
    return middle + (values - middle + period / 2) % period - period / 2


def upper_edge(residuals: np.ndarray, tick: float, pri: float) -> float:
    """Where the crowd of residuals ends, whatever strays lie above it."""
    ordered, reach = np.sort(residuals), min(tick, pri) / 2
    below, here, above = (np.searchsorted(ordered, ordered + d, "right") for d in (-reach, _SLACK_S, reach))
    edge = ordered[np.argmax((here - below) - 2 * (above - here))]
    crowd = ordered[(ordered > edge - tick + _SLACK_S) & (ordered <= edge + _SLACK_S)]
    lower = crowd[crowd < edge - _SLACK_S]
    # The truth lies above the edge by less than the residuals' spacing, and less than the tick leaves room for.
    return float(edge + min(edge - lower[-1] if len(lower) else tick, crowd[0] + tick - edge) / 2)


def _stale(tags: np.ndarray, tick: float, pri: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows in which a stuck clock repeats itself, and rows that say nothing because they lie among those."""
    order = np.argsort(tags, kind="stable")
    opens = (np.diff(tags[order], prepend=np.nan) != 0) | (np.diff(order, prepend=0) > 16)  # bit errors split no run
    run = np.cumsum(opens) - 1
    stuck, repeats = np.zeros(len(tags), bool), np.zeros(len(tags), bool)
    stuck[order], repeats[order] = np.bincount(run)[run] > np.ceil(tick / pri), ~opens
    before, after = (np.roll(stuck, s) | np.roll(stuck, 2 * s) for s in (1, -1))
    return stuck & repeats, ~stuck & before & after


def _rate(lines: np.ndarray, tags: np.ndarray, tick: float, pri: float) -> float | None:
    """Seconds a line, over stretches so short that few hold a gap; None if the tags do not run evenly."""
    if len(lines) < 8:
        return None
    later = np.searchsorted(lines, lines + max(1, min(round(80 * tick / pri), (lines[-1] - lines[0]) // 2)))
    start = np.flatnonzero(later < len(lines))
    start = start[lines[later[start]] > lines[start]]
    if not len(start):
        return None
    slopes = (tags[later[start]] - tags[start]) / (lines[later[start]] - lines[start])
    middle = np.sort(slopes)[len(slopes) // 2]
    agreeing = np.abs(slopes - middle) < 0.04 * pri
    return float(slopes[agreeing].mean()) if agreeing.mean() > 0.3 and 0.1 * pri < middle < 10 * pri else None


def _wrong_rate(line: Timeline, at: np.ndarray, tags: np.ndarray, rate: float, tick: float, pri: float) -> Timeline:
    line.start = float(np.median((tags - at * rate)[:200])) + tick / 2
    line.warnings.append(
        f"the clock rate is wrong: {rate * 1e3:.5f} ms a line, not {pri * 1e3:.5f}. The tags cannot show dropped "
        "lines, so none were inserted for them, and their absolute time is unreliable: without input.start_time or "
        "geocoding.control_points the map may be far off along track"
    )
    line.repairs["wrong_clock_rate_lines"] = np.ones(len(line.lines), bool)
    return line


def _matches(residuals: np.ndarray, start: float, tick: float) -> np.ndarray:
    return (residuals <= start + _SLACK_S) & (residuals > start - tick - _SLACK_S)


def _no_clock(source: Path, lines: np.ndarray, overridden: bool) -> Timeline:
    fault = "the time tags are constant or random"
    if not overridden:
        raise DataError(f"{source}: {fault}; give input.start_time")
    return Timeline(lines, warnings=[f"{fault}, so they cannot show dropped lines"])


def time_counted_lines(
    tags: np.ndarray, lines: np.ndarray, tick: float, pri: float, source: Path, overridden: bool
) -> Timeline:
    """The start time of rows whose `lines` a counter gave. `tags` are seconds, or NaN."""
    known = np.isfinite(tags) & (lines >= np.maximum.accumulate(lines))
    rate = _rate(lines[known], tags[known], tick, pri)
    if rate is None:
        return _no_clock(source, lines, overridden)
    residuals = tags - lines * pri
    start = upper_edge(residuals[known], tick, pri)
    agreeing = _matches(residuals, start + tick / 8, tick + 5 * pri)  # a clock may be read only every few pulses
    if agreeing[known].mean() < 0.5:
        return _wrong_rate(Timeline(lines), lines[known], tags[known], rate, tick, pri)
    line = Timeline(lines, start, repairs={"bad_time_tags": known & ~agreeing})
    astray = np.flatnonzero(np.convolve(line.repairs["bad_time_tags"], np.ones(100), "valid") > 90)
    if len(astray) and len(lines) > 100:
        line.warnings.append(
            f"the time tags disagree with the line counter in rows {astray[0]} to {astray[-1] + 100}. The counter was "
            "followed; if it missed dropped lines, that part is shifted along track, and input.lines can leave it out"
        )
    return line


def time_rows(
    tags: np.ndarray, tick: float, pri: float, span: tuple[int, int], source: Path, overridden: bool
) -> Timeline:
    """Lines and start time from the tags alone, for the unbroken rows around `span`."""
    rows = np.arange(len(tags))
    stale, lost = _stale(tags, tick, pri)
    known = np.isfinite(tags) & ~stale & ~lost
    rate = _rate(rows[known], tags[known], tick, pri)
    if rate is None:
        return _no_clock(source, rows, overridden)
    if abs(rate / pri - 1) > 0.02:
        return _wrong_rate(Timeline(rows), rows[known], tags[known], rate, tick, pri)

    residuals = np.where(known, tags - rows * pri, np.nan)
    scatter = _scatter(residuals[known], tick)
    ahead = _lines_ahead(residuals, tick, pri, scatter, source)
    if ahead.steps.any() and (drift := _steady_drift(rows[known], residuals[known], ahead, tick, pri)):
        return _wrong_rate(Timeline(rows), rows[known], tags[known], pri + drift, tick, pri)

    steps, backward = ahead.steps, ahead.steps < 0
    breaks = (steps * pri > LONGEST_GAP_S) | (backward & (not overridden))
    part = unbroken_part(breaks, span, source, f"the clock jumps back, or on by over {LONGEST_GAP_S:g} s,")
    if breaks.any():  # the other parts' tags have another phase, and would mislead
        return time_rows(
            np.where((rows >= part.start) & (rows < part.stop), tags, np.nan), tick, pri, span, source, overridden
        )
    lines = rows + np.cumsum(np.where(backward, 0, steps))
    good = np.flatnonzero(known & ~ahead.wrong & ~ahead.doubtful)
    if not len(good):
        return _no_clock(source, rows, overridden)
    sound = tags[good] - lines[good] * pri
    start = float(sound.mean()) + tick / 2 if scatter else upper_edge(sound, tick, pri)
    wrong = np.isfinite(tags) & ~_matches(tags - lines * pri, start + scatter + tick / 50, 1.04 * tick + 2 * scatter)
    stuck = wrong & stale & (np.roll(stale, 1) & np.roll(stale, 2) | (stale.mean() > 0.3))
    repairs = {"bad_time_tags": wrong & ~stuck, "stuck_time_tags": stuck}
    return Timeline(lines, start, ahead.doubtful, repairs)


def _scatter(residuals: np.ndarray, tick: float) -> float:
    """By how much the tags wander beyond their truncation, to either side; 0 if they are exact."""
    groups = residuals[: len(residuals) // 8 * 8].reshape(-1, 8)
    spread = float(np.quantile(np.ptp(groups, axis=1), 0.3))
    return 0.8 * spread - tick / 2 if 1.05 * tick < spread < 10 * tick else 0.0


def _lines_ahead(residuals: np.ndarray, tick: float, pri: float, scatter: float, source: Path) -> Steady:
    known = residuals[np.isfinite(residuals)]
    edge = float(np.median(known)) + tick / 2 if scatter else upper_edge(known, tick, pri)
    slack = max(scatter, 0.02 * pri)
    low, high = np.ceil((residuals - edge - slack) / pri), np.floor((residuals - edge + tick + slack) / pri)
    return steady(low, high, source=source, name="time tag", plausible=lambda step: 0 < step * pri <= LONGEST_GAP_S)


def _steady_drift(rows: np.ndarray, residuals: np.ndarray, ahead: Steady, tick: float, pri: float) -> float:
    """The excess seconds a line, if a clock that drifts explains more tags than dropped lines do."""
    good = ~ahead.wrong[rows]
    if good.sum() < 8:
        return 0.0
    drift = float(np.polyfit(rows[good], residuals[good], 1)[0])
    explained = []
    for rest in (residuals - drift * rows, residuals - ahead.values[rows] * pri):
        ordered = np.sort(rest)
        explained.append((np.searchsorted(ordered, ordered + tick + _SLACK_S) - np.arange(len(rest))).max())
    return drift if explained[0] > explained[1] else 0.0
