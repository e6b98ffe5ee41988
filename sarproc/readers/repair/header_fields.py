"""Header fields with bit errors, read as what the instrument really did. Shared by all formats."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarproc.base.errors import DataError
from sarproc.kernels.raw_lines import viterbi

LONGEST_GAP_S = 4.0  # Source: ASF's cleaning of Seasat swaths rejects a file with a longer gap.
GLITCH_ROWS = 400  # Source: this is that cleaning's window. An implausible value that lasts longer is believed.
_PENALTY = 4.5  # With this, a change must last five rows to be believed.
_MOST_STATES = 1000  # A field that takes more levels is not steady.
_COUNTER_PENALTY = 2.5  # A counter's bit errors are seldom alike, so three rows prove a step.
_MOST_REPEATED = 64  # A step back of more lines is not a block written twice.
_MOST_WRONG_COUNTS = 0.3  # With more, the field is not this format's counter.


@dataclass(frozen=True)
class PiecewiseConstant:
    values: np.ndarray
    wrong: np.ndarray  # These rows' own field disagrees.
    doubtful: np.ndarray  # These rows lie at a change, and could be on either side of it.

    @property
    def steps(self) -> np.ndarray:
        """The change at each row from the row before."""
        return np.diff(self.values, prepend=self.values[0])


def commonest(values: np.ndarray) -> int:
    found, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    return int(found[np.argmax(counts)]) if len(found) else -1


def fit_piecewise_constant(
    low: np.ndarray,
    high: np.ndarray | None = None,
    *,
    source: Path,
    name: str,
    penalty: float = _PENALTY,
    plausible: Callable[[float], bool] = lambda step: True,
) -> PiecewiseConstant:
    """Return the piecewise-constant whole number that lies in [low, high] for most rows; NaN says nothing.

    A change must be worth `penalty` rows. A run that begins or ends with a step that is not `plausible`
    is a glitch if it is short, or if the old value comes back.
    """
    high = low if high is None else high
    known = np.flatnonzero(np.isfinite(low))
    if not len(known):
        raise DataError(f"{source}: no row has a usable {name}")
    # Only a value that is a running median somewhere can last long enough to count.
    width = min(2 * int(penalty) + 1, len(known))
    states = np.unique([np.sort(sliding_window_view(bound[known], width))[:, width // 2] for bound in (low, high)])
    if len(states) > _MOST_STATES:
        raise DataError(f"{source}: the {name} is too damaged to follow: it takes {len(states)} levels")
    values = np.full(len(low), states[0])
    if len(states) > 1:
        of_known_rows = _without_glitches(viterbi(low[known], high[known], states, penalty), plausible)
        latest_known = np.maximum(np.searchsorted(known, np.arange(len(low)), "right") - 1, 0)
        values = of_known_rows[latest_known]
    return PiecewiseConstant(values.astype(np.int64), (values < low) | (values > high), _doubtful(values, low, high))


def run_edges(values: np.ndarray) -> list[int]:
    """Return the first row of each run of one value, and the stop of the last."""
    return [0, *(np.flatnonzero(np.diff(values)) + 1), len(values)]


def _doubtful(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Mark the rows between the last that shows only an old value and the first that shows only the new."""
    doubtful = np.zeros(len(values), bool)
    edges = run_edges(values)
    for first, change, stop in zip(edges, edges[1:], edges[2:], strict=False):
        rows = np.arange(first, stop)
        fits_old = (low[rows] <= values[first]) & (values[first] <= high[rows])
        fits_new = (low[rows] <= values[change]) & (values[change] <= high[rows])
        last_old = rows[fits_old & ~fits_new & (rows < change)].max(initial=first - 1)
        first_new = rows[fits_new & ~fits_old & (rows >= change)].min(initial=stop)
        doubtful[last_old + 1 : first_new] = True
    return doubtful


class _Glitch(NamedTuple):
    """A run of a false value. The most certain sorts first."""

    stays_changed: bool
    rows: int
    first: int
    true_value: float


def _without_glitches(values: np.ndarray, plausible: Callable[[float], bool]) -> np.ndarray:
    while glitches := _glitches(values, plausible):
        glitch = min(glitches)
        values[glitch.first : glitch.first + glitch.rows] = glitch.true_value
    return values


def _glitches(values: np.ndarray, plausible: Callable[[float], bool]) -> list[_Glitch]:
    found = []
    for first, stop in itertools.pairwise(run_edges(values)):
        before = values[max(first - 1, 0)]
        after = values[min(stop, len(values) - 1)]
        steps = [step for step in (values[first] - before, after - values[first]) if step]
        comes_back = len(steps) == 2 and (before == after or abs(after - before) == 1 < abs(steps[0]))
        short = stop - first < min(GLITCH_ROWS, len(values) / 2)
        if (comes_back or short) and not all(map(plausible, steps)):
            found.append(_Glitch(not comes_back, stop - first, first, before if first else after))
    return found


def unbroken_part(breaks: np.ndarray, span: tuple[int, int], source: Path, cause: str) -> slice:
    """Return the rows around `span` that hold no break, where `breaks` marks each row that begins a new part."""
    edges = np.array([0, *np.flatnonzero(breaks), len(breaks)])
    inside = edges[(edges > span[0]) & (edges < span[1])]
    if len(inside):
        cuts = [span[0], *inside, span[1]][:6]  # the first five parts
        parts = " or ".join(f"[{first}, {stop}]" for first, stop in itertools.pairwise(cuts))
        raise DataError(
            f"{source}: {cause} at line {inside[0]}; process each part, with input.lines: {parts}", needs="input.lines"
        )
    return slice(edges[edges <= span[0]].max(), edges[edges >= span[1]].min())


def follow_counter(counter: np.ndarray, modulus: int, prf: float, source: Path) -> PiecewiseConstant:
    """Return how far each row's line lies ahead of its row number, by a counter that wraps at `modulus`."""
    ahead = counter - np.arange(len(counter))
    ahead = (ahead - commonest(ahead % modulus) + modulus // 2) % modulus - modulus // 2
    found = fit_piecewise_constant(
        ahead,
        source=source,
        name="line counter",
        penalty=_COUNTER_PENALTY,
        plausible=lambda step: -_MOST_REPEATED < step < LONGEST_GAP_S * prf,
    )
    if found.wrong.mean() > _MOST_WRONG_COUNTS:
        raise DataError(f"{source}: the line counter does not rise by one a line, as this format's does")
    return PiecewiseConstant(found.values - found.values[0], found.wrong, found.doubtful)
