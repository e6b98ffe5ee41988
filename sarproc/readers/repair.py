"""Header fields with bit errors, read as what the instrument really did. Shared by all formats."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sarproc.errors import DataError
from sarproc.kernels.labelling import label

LONGEST_GAP_S = 4.0
_BURST_ROWS = 400  # an implausible value that lasts longer than this is believed
_MOST_STATES = 1000


@dataclass(frozen=True)
class Steady:
    """A field that changes rarely."""

    values: np.ndarray
    wrong: np.ndarray  # rows whose own field disagrees
    doubtful: np.ndarray  # rows at a change that could lie on either side of it

    @property
    def steps(self) -> np.ndarray:
        """The change at each row from the row before."""
        return np.diff(self.values, prepend=self.values[0])


def commonest(values: np.ndarray) -> int:
    """The mode of the values that are not NaN."""
    found, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    return int(found[np.argmax(counts)]) if len(found) else -1


def steady(
    low: np.ndarray,
    high: np.ndarray | None = None,
    *,
    source: Path,
    name: str,
    penalty: float = 4.5,
    plausible: Callable[[float], bool] = lambda step: True,
) -> Steady:
    """The piecewise-constant whole number that lies in [low, high] for most rows; NaN says nothing.

    A change must be worth `penalty` rows. A stretch that begins or ends with a step that is not `plausible`
    is a burst of errors if it is short, or if the old value comes back.
    """
    high = low if high is None else high
    known = np.flatnonzero(np.isfinite(low))
    if not len(known):
        raise DataError(f"{source}: no row has a usable {name}")
    width = min(2 * int(penalty) + 1, len(known))
    medians = [np.sort(np.lib.stride_tricks.sliding_window_view(a[known], width))[:, width // 2] for a in (low, high)]
    states = np.unique(medians)
    if len(states) > _MOST_STATES:
        raise DataError(f"{source}: the {name} is too damaged to follow: it takes {len(states)} levels")
    values = np.full(len(low), states[0])
    if len(states) > 1:
        values = _without_bursts(label(low[known], high[known], states, penalty), plausible)
        values = values[np.maximum(np.searchsorted(known, np.arange(len(low)), "right") - 1, 0)]
    doubtful = np.zeros(len(low), bool)
    edges = [0, *(np.flatnonzero(np.diff(values)) + 1), len(low)]
    for first, change, stop in zip(edges, edges[1:], edges[2:], strict=False):
        old, new = ((low[first:stop] <= v) & (v <= high[first:stop]) for v in (values[first], values[change]))
        last_old = np.flatnonzero((old & ~new)[: change - first]).max(initial=-1) + first
        first_new = np.flatnonzero((new & ~old)[change - first :]).min(initial=stop - change) + change
        doubtful[last_old + 1 : first_new] = True
    return Steady(values.astype(np.int64), (values < low) | (values > high), doubtful)


def _without_bursts(values: np.ndarray, plausible: Callable[[float], bool]) -> np.ndarray:
    while True:
        edges = [0, *(np.flatnonzero(np.diff(values)) + 1), len(values)]
        bursts = []
        for first, stop in itertools.pairwise(edges):
            before, after = values[max(first - 1, 0)], values[min(stop, len(values) - 1)]
            steps = [step for step in (values[first] - before, after - values[first]) if step]
            returns = len(steps) == 2 and (before == after or abs(after - before) == 1 < abs(steps[0]))
            if (returns or stop - first < min(_BURST_ROWS, len(values) / 2)) and not all(map(plausible, steps)):
                bursts.append((not returns, stop - first, first, stop, before if first else after))
        if not bursts:
            return values
        *_, first, stop, value = min(bursts)
        values[first:stop] = value


def unbroken_part(breaks: np.ndarray, span: tuple[int, int], source: Path, cause: str) -> slice:
    """The rows around `span` that hold no break, where `breaks` marks each row that begins a new part."""
    edges = np.array([0, *np.flatnonzero(breaks), len(breaks)])
    inside = edges[(edges > span[0]) & (edges < span[1])]
    if len(inside):
        cuts = [span[0], *inside[:4], span[1] if len(inside) <= 4 else inside[4]]
        parts = " or ".join(f"[{a}, {b}]" for a, b in itertools.pairwise(cuts))
        raise DataError(f"{source}: {cause} at line {inside[0]}; process each part, with input.lines: {parts}")
    return slice(edges[edges <= span[0]].max(), edges[edges >= span[1]].min())


def follow_counter(counter: np.ndarray, modulus: int, prf: float, source: Path) -> Steady:
    """How far each row's line lies ahead of its row number, from a pulse counter that wraps at `modulus`."""
    ahead = counter - np.arange(len(counter))
    ahead = (ahead - commonest(ahead % modulus) + modulus // 2) % modulus - modulus // 2
    found = steady(
        ahead, source=source, name="line counter", penalty=2.5, plausible=lambda step: -64 < step < LONGEST_GAP_S * prf
    )
    if found.wrong.mean() > 0.3:
        raise DataError(f"{source}: the line counter does not rise by one a line, as this format's does")
    return Steady(found.values - found.values[0], found.wrong, found.doubtful)
