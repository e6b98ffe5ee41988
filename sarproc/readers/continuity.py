"""Letting the echoes check the clock: whether rows follow on from each other where their tags jump."""

from collections.abc import Callable

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.dsp import line_pairs
from sarproc.readers.raw_file import RowReader

_SIDE_ROWS = 48  # Chosen: at each side of the jump, which show what neighbours look like there.
_LONGEST_LAG = 16  # Chosen: lines. Across more, nothing but a point target's phase correlates.
_LEAST_PAIRS = 12  # Chosen.
_DISTINCT = 7  # Chosen: standard errors that must part a gap from none.
_USUAL_SCATTER = 5  # Chosen: times the mean square by which neighbours differ from their mean.

# Takes the rows that a jump may lie before, and the lines that it would have skipped. True if the echoes rule that out.
FollowsOn = Callable[[range, int], bool]


def follows_on(read_rows: RowReader, rows: int, offset_video: bool) -> FollowsOn:
    """For a file whose rows hold nothing but samples."""

    def check(suspects: range, skipped: int) -> bool:
        first = max(suspects.start - _SIDE_ROWS, 0)
        values = read_rows(first, min(suspects.stop + _SIDE_ROWS, rows)).astype(np.float32)
        block = line_pairs.block_for(len(values), values.shape[1] // 2)
        block[:, : values.shape[1]] = values - values.mean(1, keepdims=True)

        def correlations(lag: int) -> tuple[np.ndarray, np.ndarray]:
            """Of the pairs that span a suspect's start, and of the others that are not silent."""
            found = line_pairs.measure(block, offset_video, lag).correlation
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
            """0 for neighbours, and 1 for lines across such a gap."""
            return ((pairs - usual) @ change.conj()).real / (np.sum(np.abs(change) ** 2) + TINY)

        def distance(pairs: np.ndarray) -> np.ndarray:
            return np.sum(np.abs(pairs - usual) ** 2, axis=1)

        can_tell = _DISTINCT * towards_gap(beside).std() < 1 and change.any()
        is_usual = np.all(distance(across) < _USUAL_SCATTER * distance(beside).mean())
        return bool(can_tell and is_usual and np.all(towards_gap(across) < 1 / 2))

    return check
