"""A take's rows as an even grid of lines: gaps filled, windows aligned, bias and gain removed."""

import numpy as np

from sarproc.config.models import InputConfig
from sarproc.errors import ConfigError, DataError
from sarproc.kernels import samples as kernels
from sarproc.readers.take import Take, row_span

_FOUND = {
    kernels.BLANK: "blank_lines",
    kernels.RANDOM: "random_filler_lines",
    kernels.SHORT: "short_lines",
    kernels.DAMAGED: "lines_with_bad_samples",
}
_FILLER = (kernels.BLANK, kernels.RANDOM)


class LineGrid:
    """Line 0 is the take's line `first_line`, and sample 0 its sample `first_sample`."""

    def __init__(self, take: Take, config: InputConfig, attenuation_db: np.ndarray | None) -> None:
        self.take, self.source = take, config.path
        self._span = slice(*row_span(config, take.rows))
        self._verdicts = np.zeros(take.rows, np.uint8)
        self._counts = np.full(take.rows, take.samples) if take.counts is None else take.counts
        lines = np.arange(take.rows) if take.lines is None else take.lines
        rows = np.arange(self._span.start, self._span.stop)
        repeated = lines[rows] <= np.maximum.accumulate(np.r_[lines[rows[0]] - 1, lines[rows[:-1]]])
        self._dropped = int(np.ptp(lines[rows]) + 1 - np.count_nonzero(~repeated))
        self._repeated = int(repeated.sum())
        listed = np.any([np.zeros(take.rows, bool), *take.blank.values()], axis=0)
        rows = self._trimmed(rows[~repeated & ~listed[rows]])

        self.first_line = int(lines[rows[0]])
        self._rows = np.full(lines[rows[-1]] - self.first_line + 1, -1)
        self._rows[lines[rows] - self.first_line] = rows
        self.present = self._rows >= 0
        self._nearest = np.maximum.accumulate(self._rows)  # a missing line keeps the window of the one before

        shifts = (np.zeros(take.rows, np.int64) if take.shifts is None else take.shifts)[self._nearest]
        windows = np.stack([shifts, shifts + self._counts[self._nearest]], 1)
        self.first_sample, stop = int(windows.min()), int(windows.max())
        if stop - self.first_sample > 4 * take.samples:
            raise DataError(f"{self.source}: the sampling window moves by more than three times its length")
        if config.samples:
            if config.samples[1] > stop - self.first_sample:
                raise ConfigError(
                    f"input.samples: {list(config.samples)} goes past the {stop - self.first_sample} of {self.source}"
                )
            self.first_sample, stop = (self.first_sample + sample for sample in config.samples)
        self.samples, self._shifts = stop - self.first_sample, shifts - self.first_sample
        self.windows = np.clip(windows - self.first_sample, 0, self.samples)

        self.bias = self._measure_bias(rows)
        self._bias_line = np.tile(self.bias, self.samples).astype(np.float32)
        decibels = self._checked_gains(rows) - (0 if attenuation_db is None else attenuation_db)
        # An odd cut turns the offset video's carrier by half a cycle.
        sign = -1 if take.offset_video and self.first_sample % 2 else 1
        self._gains = (sign * 10 ** (-decibels / 20)).astype(np.float32)

    def read(self, first: int, out: np.ndarray) -> None:
        """See `Echoes.read`."""
        lines = np.arange(max(first, 0), min(first + len(out), len(self._rows)))
        lines = lines[self._rows[lines] >= 0]
        if not len(lines):
            out[:] = 0
            return
        rows = self._rows[lines]
        block, counts = self._screened(rows[0], rows[-1] + 1)
        self.present[lines[np.isin(self._verdicts[rows], _FILLER)]] = False
        shifts = 2 * self._shifts[lines]
        to, stop = (np.clip(edge, 0, 2 * self.samples) for edge in (shifts, shifts + counts[rows - rows[0]]))
        spans, gains = np.zeros((len(out), 4), np.int64), np.zeros(len(out), np.float32)
        spans[lines - first] = np.stack([rows - rows[0], self.take.prefix + to - shifts, to, stop - to], 1)
        gains[lines - first] = self._gains[rows]
        kernels.unpack(block, spans, self._bias_line, gains, 31.0 if self.take.five_bit else np.inf, out)

    def repairs(self) -> dict[str, int]:
        """Counts over the rows asked for. Filler and short lines are counted once they have been read."""
        counts = {name: int(rows[self._span].sum()) for name, rows in (self.take.repairs | self.take.blank).items()}
        counts |= {name: int(np.sum(self._verdicts[self._span] == verdict)) for verdict, name in _FOUND.items()}
        counts |= {"dropped_lines": self._dropped, "repeated_lines": self._repeated}
        counts["window_changes"] = int(np.count_nonzero(np.diff(self._shifts)))
        if self.take.gains_db is not None:
            counts["gain_changes"] = int(np.count_nonzero(np.diff(self.take.gains_db[self._nearest])))
        return counts

    def _screened(self, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows, and how many values of each are echoes."""
        block, counts = self.take.read_rows(first, stop), 2 * self._counts[first:stop]
        verdicts = np.zeros(stop - first, np.uint8)
        if self.take.five_bit:
            kernels.screen(block, self.take.prefix, counts, verdicts)
        else:
            bad = ~np.isfinite(block)
            if bad.any():
                block, verdicts[bad.any(1)] = np.where(bad, 0, block), kernels.DAMAGED
            # A simulated scene may be silent between its targets, so here zeros are not taken for filler.
            verdicts[bad.all(1)], counts[bad.all(1)] = kernels.BLANK, 0
        self._verdicts[first:stop] = verdicts
        return block, counts

    def _trimmed(self, rows: np.ndarray) -> np.ndarray:
        """Without the filler at either end, which would pass for aperture."""
        for _ in range(2):
            while len(rows):
                probe = rows[:32][np.abs(rows[:32] - rows[0]) < 32]
                self._screened(probe.min(), probe.max() + 1)
                filler = np.isin(self._verdicts[probe], _FILLER)
                rows = rows[len(probe) if filler.all() else np.argmin(filler) :]
                if not filler.all():
                    break
            rows = rows[::-1]
        if not len(rows):
            raise DataError(f"{self.source}: holds no echoes: every line is blank or filler")
        return rows

    def _values(self, rows: np.ndarray) -> np.ndarray:
        """The I/Q pairs of some rows, (n, 2) float32."""
        found = []
        for row in rows:
            block, counts = self._screened(row, row + 1)
            found.append(block[0, self.take.prefix : self.take.prefix + counts[0]])
        return np.concatenate(found).reshape(-1, 2)

    def _measure_bias(self, rows: np.ndarray) -> np.ndarray:
        values = self._values(np.unique(rows[np.linspace(0, len(rows) - 1, 96).astype(int)]))
        if self.take.five_bit and values.max() > 31:
            wild = (values > 31).any(1)
            if wild.mean() > 0.1:
                raise DataError(f"{self.source}: does not hold 5-bit samples: {np.mean(values > 31):.0%} are above 31")
            values = values[~wild]
        return np.array([values[:, 0].mean(dtype=float), values[:, 1].mean(dtype=float)])

    def _checked_gains(self, rows: np.ndarray) -> np.ndarray:
        """Receiver gain in dB over the file's first row. No format's unit is certain, so the echoes check it."""
        if self.take.gains_db is None:
            return np.zeros(self.take.rows)
        steps = np.diff(self.take.gains_db, prepend=self.take.gains_db[0])
        changes = np.unique(np.searchsorted(rows, np.flatnonzero(steps)))
        for at in changes[(changes >= 8) & (changes <= len(rows) - 8)][:50]:
            stated = steps[rows[at - 1] + 1 : rows[at] + 1].sum()
            if np.count_nonzero(steps[rows[at - 8] + 1 : rows[at + 7] + 1]) > 1:
                continue
            before, after = (
                np.sum((self._values(part) - self.bias) ** 2) for part in (rows[at - 8 : at], rows[at : at + 8])
            )
            # Echoes within a quantisation step or two do not show their gain.
            if min(before, after) > 16 * self.take.samples:
                measured = 10 * np.log10(after / before)
                if abs(measured - stated) > 1 + abs(stated) / 4:
                    steps[rows[at]] += measured - stated
                    self.take.warnings.append(
                        f"the header's gain changes by {stated:+.1f} dB at row {rows[at]}, but the echoes by "
                        f"{measured:+.1f} dB; the measured change was undone"
                    )
        return np.clip(np.cumsum(steps), -100, 100)
