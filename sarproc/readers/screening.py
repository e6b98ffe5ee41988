"""Looking at a raw file's rows for those that hold filler, end early or have bad samples."""

import numpy as np

from sarproc.base.parallel import each
from sarproc.kernels import samples as kernels
from sarproc.readers.raw_file import RawFile

_ROWS_A_READ = 64  # Chosen: so that they stay in a cache.
_REPAIR_OF = {
    kernels.BLANK: "blank_lines",
    kernels.RANDOM: "random_filler_lines",
    kernels.SHORT: "short_lines",
    kernels.DAMAGED: "lines_with_bad_samples",
}


class Screening:
    """What is known of each row. One that has not been looked at counts as sound."""

    def __init__(self, raw: RawFile) -> None:
        self._raw = raw
        self.stated_samples = np.full(raw.rows, raw.samples) if raw.counts is None else raw.counts
        self.values = 2 * self.stated_samples  # of each row that are echoes, counting I and Q apart
        self._states = np.full(raw.rows, kernels.SOUND, np.uint8)
        self.saw_signal = raw.five_bit  # a row that is not constant; five-bit rows that are count as blank

    def look_at(self, rows: range, threads: int = 1) -> None:
        chunks = [rows[at : at + _ROWS_A_READ] for at in range(0, len(rows), _ROWS_A_READ)]
        each(self._screen, chunks, threads)

    def is_filler(self, rows: np.ndarray) -> np.ndarray:
        return np.isin(self._states[rows], (kernels.BLANK, kernels.RANDOM))

    def repairs(self, rows: slice) -> dict[str, int]:
        return {repair: int(np.sum(self._states[rows] == state)) for state, repair in _REPAIR_OF.items()}

    def read(self, first: int, stop: int) -> np.ndarray:
        """Rows that have been looked at, with zeros for any values that are not finite."""
        block = self._raw.read_rows(first, stop)
        if not self._raw.five_bit and np.any(self._states[first:stop] != kernels.SOUND):
            return np.where(np.isfinite(block), block, 0)
        return block

    def _screen(self, rows: range) -> None:
        block = self._raw.read_rows(rows.start, rows.stop)
        values = 2 * self.stated_samples[rows.start : rows.stop]
        states = np.full(len(rows), kernels.SOUND, np.uint8)
        if self._raw.five_bit:
            kernels.screen(block, self._raw.prefix, values, states)
        else:
            # A simulated scene may be silent between its targets, so here zeros are not taken for filler.
            bad = ~np.isfinite(block)
            if not self.saw_signal and np.any((block[:, 2:] != block[:, :-2]) & ~bad[:, 2:] & ~bad[:, :-2]):
                self.saw_signal = True
            states[bad.any(1)] = kernels.DAMAGED
            states[bad.all(1)] = kernels.BLANK
            values[bad.all(1)] = 0
        self.values[rows.start : rows.stop] = values
        self._states[rows.start : rows.stop] = states
