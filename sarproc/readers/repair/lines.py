"""A raw file's rows as an even grid of lines: gaps filled, windows aligned, bias and gain removed."""

import itertools

import numpy as np

from sarproc.base.errors import ConfigError, DataError, OutsideArea
from sarproc.base.messages import Message, warning
from sarproc.base.parallel import parallel_map
from sarproc.config.models import InputConfig
from sarproc.datatypes.result import as_slice
from sarproc.kernels import raw_lines as kernels
from sarproc.readers.raw_file import RawFile, row_span
from sarproc.readers.repair.clipping import find_clipping

_PROBE_ROWS = 32  # The search for the first echo looks at this many in one go.
_NOISE_PROBES = np.array([0.05, 0.3, 0.5, 0.7, 0.95])  # Rows at these shares of a file show whether it has noise.
_NOISY = 0.5  # In such a row, more than this share of the samples vary.
_CONSTANT = 0.01  # In a blank one fewer do, at the edges of its gaps.
_WIDEST_UNION = 4  # All sampling windows together span at most this many of one. More is a misread header.
_BIAS_ROWS = 96  # This many, spread over the file, give the bias to a hundredth of a step.
_LONGEST_STRIDE = 400  # In a long file they lie this many rows apart, so that no bright town falls between.
_MOST_WILD = 0.1  # Bit errors can explain this share of samples above five bits.
_GAIN_ROWS = 8  # The power of this many rows on each side checks a step of the AGC.
_MOST_CHECKED_STEPS = 50  # More would only cost time.
_LEAST_POWER = 2  # Echoes of fewer squared quantisation steps do not show their gain.
# A stated step of gain stands if the echoes agree within these dB, plus this share of it.
_GAIN_TOLERANCE_DB = 1
_GAIN_TOLERANCE_SHARE = 1 / 4
_LONGEST_DITHER = 257  # A window that narrows for fewer lines only has a gap at its end.
_MOST_GAIN_DB = 100  # Keeps damaged headers from overflowing float32.
_ROWS_PER_READ = 64  # This many stay in a cache.
_REPAIR_OF = {
    kernels.BLANK: "blank_lines",
    kernels.RANDOM: "random_filler_lines",
    kernels.SHORT: "short_lines",
    kernels.DAMAGED: "lines_with_bad_samples",
}

Cut = tuple[range, range]  # These lines and samples count as `first_line` and `first_sample` do.


class LineLayout:
    """Which row holds each line, and where its sampling window lies. It reads only the file's two ends.

    Line 0 is the file's line `first_line`, and sample 0 its sample `first_sample`. `rows` are those that are kept.
    """

    def __init__(self, raw: RawFile, config: InputConfig, cut: Cut | None = None) -> None:
        self._raw = raw
        self._source = config.source
        self._span = slice(*row_span(config, raw.rows))
        self._stated_samples = np.full(raw.rows, raw.samples) if raw.counts is None else raw.counts
        self._values = 2 * self._stated_samples  # This many of each row's values are echoes, counting I and Q apart.
        self._states = np.full(raw.rows, kernels.SOUND, np.uint8)  # A row is sound until it has been screened.
        self._saw_signal = raw.five_bit  # A constant row of five-bit codes is screened out as blank.
        # A simulated scene may be silent between its targets, so a constant row is filler only among noisy ones.
        probed = np.interp(_NOISE_PROBES, [0, 1], [self._span.start, self._span.stop]).astype(int)
        probes = (raw.read_rows(row, row + 1) for row in probed)
        self._is_noisy = not raw.five_bit and all(_varying_share(row) > _NOISY for row in probes)

        line_of_row = np.arange(raw.rows) if raw.lines is None else raw.lines
        asked = np.arange(raw.rows)[self._span]
        if cut:
            within = asked[(line_of_row[asked] >= cut[0].start) & (line_of_row[asked] < cut[0].stop)]
            if not len(within):
                raise OutsideArea(f"geocoding.bounds_deg: the area lies in a gap of {self._source}")
            self._span = slice(within[0], within[-1] + 1)
            asked = np.arange(raw.rows)[self._span]
        lines = line_of_row[asked]
        latest_before = np.maximum.accumulate(np.r_[lines[0] - 1, lines[:-1]])
        repeated = lines <= latest_before
        self._repeated = int(repeated.sum())
        self._dropped = int(np.ptp(lines) + 1 - np.count_nonzero(~repeated))
        left_out = np.any([np.zeros(raw.rows, bool), *raw.blank.values()], axis=0)
        self.rows = self._without_filler_at_ends(asked[~repeated & ~left_out[asked]])

        self.first_line = int(line_of_row[self.rows[0]])
        self.lines = int(line_of_row[self.rows[-1]]) - self.first_line + 1
        self._row_of_line = np.full(self.lines, -1)
        self._row_of_line[line_of_row[self.rows] - self.first_line] = self.rows
        self.latest_row = np.maximum.accumulate(self._row_of_line)  # A missing line keeps the window before it.

        swst_offsets = np.zeros(self.lines, np.int64) if raw.swst_offsets is None else raw.swst_offsets[self.latest_row]
        windows = np.stack([swst_offsets, swst_offsets + self._stated_samples[self.latest_row]], 1)
        samples = cut[1] if cut else self._asked_samples(range(windows.min(), windows.max()), config)
        self.first_sample = samples.start
        self.samples = len(samples)
        if raw.spans is not None:
            windows = swst_offsets[:, None] + _outer_windows(raw.spans[self.latest_row])
        self.windows = np.clip(windows - self.first_sample, 0, self.samples)
        self._swst_offsets = swst_offsets - self.first_sample

    def cut(self, lines: range, samples: range) -> Cut:
        """Return these of its own lines and samples as the file counts them."""
        return (
            range(self.first_line + lines.start, self.first_line + lines.stop),
            range(self.first_sample + samples.start, self.first_sample + samples.stop),
        )

    def repairs(self) -> dict[str, int]:
        """Count the repairs of the rows that were asked for."""
        raw = self._raw
        counts = {name: int(rows[self._span].sum()) for name, rows in (raw.repairs | raw.blank).items()}
        counts |= {repair: int(np.sum(self._states[self._span] == state)) for state, repair in _REPAIR_OF.items()}
        counts |= {"dropped_lines": self._dropped, "repeated_lines": self._repeated}
        counts["window_changes"] = int(np.count_nonzero(np.diff(self._swst_offsets)))
        if raw.gains_db is not None:
            counts["gain_changes"] = int(np.count_nonzero(np.diff(raw.gains_db[self.latest_row])))
        return {name: count for name, count in counts.items() if count}

    def _without_filler_at_ends(self, rows: np.ndarray) -> np.ndarray:
        """Drop filler from both ends, where it would pass for aperture."""
        rows = self._from_first_echo(rows)
        rows = self._from_first_echo(rows[::-1])[::-1]
        if not len(rows):
            raise DataError(f"{self._source}: holds no echoes: every line is blank or filler")
        return rows

    def _from_first_echo(self, rows: np.ndarray) -> np.ndarray:
        while len(rows):
            probe = rows[:_PROBE_ROWS]
            probe = probe[np.abs(probe - probe[0]) < _PROBE_ROWS]
            self._screen_rows(range(probe.min(), probe.max() + 1))
            filler = self._is_filler(probe)
            if not filler.all():
                return rows[np.argmin(filler) :]
            rows = rows[len(probe) :]
        return rows

    def _asked_samples(self, union: range, config: InputConfig) -> range:
        if len(union) > _WIDEST_UNION * self._raw.samples:
            raise DataError(f"{self._source}: the sampling window moves by more than three times its length")
        if not config.samples:
            return union
        if config.samples[1] > len(union):
            raise ConfigError(f"input.samples: {list(config.samples)} goes past the {len(union)} of {self._source}")
        return union[slice(*config.samples)]

    def _screen_rows(self, rows: range, threads: int = 1) -> None:
        chunks = [rows[at : at + _ROWS_PER_READ] for at in range(0, len(rows), _ROWS_PER_READ)]
        parallel_map(self._screen, chunks, threads)

    def _is_filler(self, rows: np.ndarray) -> np.ndarray:
        return np.isin(self._states[rows], (kernels.BLANK, kernels.RANDOM))

    def _screen(self, rows: range) -> None:
        block = self._raw.read_rows(rows.start, rows.stop)
        values = 2 * self._stated_samples[rows.start : rows.stop]
        states = np.full(len(rows), kernels.SOUND, np.uint8)
        if self._raw.five_bit:
            kernels.screen(block, self._raw.prefix, values, states)
        else:
            bad = ~np.isfinite(block)
            if not self._saw_signal and np.any((block[:, 2:] != block[:, :-2]) & ~bad[:, 2:] & ~bad[:, :-2]):
                self._saw_signal = True
            states[bad.any(1)] = kernels.DAMAGED
            is_blank = bad.all(1) | (self._is_noisy and _varying_share(block) < _CONSTANT)
            states[is_blank] = kernels.BLANK
            values[is_blank] = 0
        self._values[rows.start : rows.stop] = values
        self._states[rows.start : rows.stop] = states


def _varying_share(block: np.ndarray) -> np.ndarray:
    """Return the share of each row's samples whose I differs from that of the one before."""
    return np.count_nonzero(block[:, 2::2] != block[:, :-2:2], axis=1) / (block.shape[1] / 2)


def _outer_windows(spans: np.ndarray) -> np.ndarray:
    """Return (lines, 2): from the first to the last sample that each line, or one near it, holds."""
    holds_any = spans[..., 1] > spans[..., 0]
    first = np.where(holds_any, spans[..., 0], spans.max()).min(1)
    stop = np.where(holds_any, spans[..., 1], 0).max(1)
    if np.ptp(first) or np.ptp(stop):
        from scipy import ndimage

        first = ndimage.grey_opening(first, _LONGEST_DITHER)
        stop = ndimage.grey_closing(stop, _LONGEST_DITHER)
    return np.stack([first, stop], 1)


class LineReader(LineLayout):
    """Reads the lines themselves. Every row is screened at once, so that nothing changes when it is read again."""

    def __init__(
        self, raw: RawFile, config: InputConfig, cut: Cut | None, attenuation_db: np.ndarray | None, threads: int
    ) -> None:
        super().__init__(raw, config, cut)
        self._screen_rows(range(self.rows[0], self.rows[-1] + 1), threads)
        if not self._saw_signal:
            raise DataError(f"{self._source}: holds no echoes: all the samples of each line are the same")
        self.present = (self._row_of_line >= 0) & ~self._is_filler(self.latest_row)
        probe = self._probe()
        self.bias = np.array([probe[:, 0].mean(dtype=float), probe[:, 1].mean(dtype=float)])
        self._bias_of_line = np.tile(self.bias, self.samples).astype(np.float32)

        stated = [np.diff(one, prepend=one[0]) for one in (raw.gains_db, attenuation_db) if one is not None]
        sound = self.rows[np.isin(self._states[self.rows], (kernels.SOUND, kernels.DAMAGED))]
        changes = np.flatnonzero(np.any(stated, axis=0))
        self.clipping = find_clipping(probe, self._echo_values, sound, changes, threads) if len(sound) else None
        gains_db, self.messages = self._checked_gains_db()
        self.messages += self.clipping.messages if self.clipping else []
        if attenuation_db is not None:
            gains_db = gains_db - attenuation_db
        # An odd cut turns the offset video's carrier by half a cycle.
        sign = -1 if raw.offset_video and self.first_sample % 2 else 1
        line_gains_db = gains_db[self.latest_row]
        self._scales = (sign * 10 ** (-line_gains_db / 20)).astype(np.float32)
        self._copies = self._plan_copies()
        self.gain_changes = np.flatnonzero(np.diff(line_gains_db)) + 1

    def fill(self, first: int, out: np.ndarray) -> None:
        """Write lines as `Echoes.fill` does."""
        lines = range(max(first, 0), min(first + len(out), self.lines))
        if not lines:
            out[:] = 0
            return
        out[: lines.start - first] = 0
        out[lines.stop - first :] = 0
        self._fill_existing(lines, out[lines.start - first : lines.stop - first])

    def _fill_existing(self, lines: range, out: np.ndarray) -> None:
        own = as_slice(lines)
        rows = self.latest_row[own]
        ceiling = float(kernels.HIGHEST_CODE) if self._raw.five_bit else np.inf
        block = self._read(rows[0], rows[-1] + 1)
        kernels.unpack(block, rows[0], self._copies[own], self._bias_of_line, self._scales[own], ceiling, out)
        if self.clipping:
            self._restore(rows, self._swst_offsets[own], out)
        if self._raw.spans is not None:
            for line, held in zip(out, self.echo_spans(lines), strict=True):
                line[: 2 * self.samples].view(np.complex64)[~_within(held, self.samples)] = 0
        if self._raw.phasors is not None:
            out[:, : 2 * self.samples].view(np.complex64)[:] *= self._raw.phasors[rows, None]

    def _restore(self, rows: np.ndarray, swst_offsets: np.ndarray, out: np.ndarray) -> None:
        """Make good the loss from clipping in these lines, in place."""
        assert self.clipping
        stretches = self.clipping.stretch(rows)
        edges = np.flatnonzero(np.diff(stretches) | np.diff(swst_offsets)) + 1
        for first, stop in itertools.pairwise([0, *edges, len(rows)]):
            if self.clipping.shares[stretches[first]].any():
                values = np.arange(2 * self.samples) - 2 * swst_offsets[first]
                out[first:stop, : len(values)] *= self.clipping.gains(stretches[first], values)

    def _plan_copies(self) -> np.ndarray:
        """Return (lines, 4): which values of which row each line takes, for `unpack`. A missing line takes none."""
        swst_offsets = 2 * self._swst_offsets
        begin = np.clip(swst_offsets, 0, 2 * self.samples)
        end = np.clip(swst_offsets + self._values[self.latest_row], 0, 2 * self.samples)
        copies = [self.latest_row, self._raw.prefix + begin - swst_offsets, begin, (end - begin) * self.present]
        return np.stack(copies, 1, dtype=np.int32)

    def echo_spans(self, lines: range) -> np.ndarray:
        """Return (lines, n, 2): the first and stop sample of each run that holds echoes. Some may be empty."""
        numbers = np.clip(lines, 0, self.lines - 1)
        rows = self.latest_row[numbers]
        spans = self._spans_of_rows(rows) * (self.present[numbers] & (numbers == lines))[:, None, None]
        return np.clip(spans + self._swst_offsets[numbers, None, None], 0, self.samples)

    def blind_samples(self) -> np.ndarray:
        """Return for each sample the share of the lines that lack it, although it lies within their window."""
        changes = np.zeros(self.samples + 1)
        for spans, sign in ((self.windows[self.present], 1), (self.echo_spans(range(self.lines)), -1)):
            first, stop = spans.reshape(-1, 2).T
            changes += sign * (np.bincount(first, None, len(changes)) - np.bincount(stop, None, len(changes)))
        return np.cumsum(changes[:-1]) / self.present.sum()

    def _spans_of_rows(self, rows: np.ndarray) -> np.ndarray:
        stops = (self._values[rows] // 2)[:, None, None]
        return stops * np.array([0, 1]) if self._raw.spans is None else np.minimum(self._raw.spans[rows], stops)

    def _read(self, first: int, stop: int) -> np.ndarray:
        """Read rows that have been screened, with zeros for any values that are not finite."""
        block = self._raw.read_rows(first, stop)
        if not self._raw.five_bit and np.any(self._states[first:stop] != kernels.SOUND):
            return np.where(np.isfinite(block), block, 0)
        return block

    def _echo_values(self, rows: np.ndarray) -> np.ndarray:
        """Return float32 (rows, 2 samples) as the file holds them, with NaN for what is no echo."""
        raw = self._raw
        values = np.array([self._read(row, row + 1)[0, raw.prefix :][: 2 * raw.samples] for row in rows], np.float32)
        for of_row, spans in zip(values, self._spans_of_rows(rows), strict=True):
            of_row.view(np.complex64)[~_within(spans, raw.samples)] = complex(np.nan, np.nan)
        return values

    def _probe(self) -> np.ndarray:
        """Return the I/Q pairs (n, 2) of some rows that are spread over the file."""
        spread = np.linspace(0, len(self.rows) - 1, max(_BIAS_ROWS, len(self.rows) // _LONGEST_STRIDE)).astype(int)
        values = self._echo_values(np.unique(self.rows[spread]))
        pairs = values[np.isfinite(values)].reshape(-1, 2)
        if self._raw.five_bit and pairs.max() > kernels.HIGHEST_CODE:
            wild = pairs > kernels.HIGHEST_CODE
            if wild.any(1).mean() > _MOST_WILD:
                raise DataError(f"{self._source}: does not hold 5-bit samples: {wild.mean():.0%} are above 31")
            pairs = pairs[~wild.any(1)]
        return pairs

    def _checked_gains_db(self) -> tuple[np.ndarray, list[Message]]:
        """Return each row's gain over the mission's usual one, and messages. The echoes check its unit."""
        stated_db = self._raw.gains_db
        if stated_db is None:
            return np.zeros(self._raw.rows), []
        rows = self.rows
        steps = np.diff(stated_db, prepend=0)
        changes = np.unique(np.searchsorted(rows, np.flatnonzero(steps)))
        checked: dict[int, tuple[float, float]] = {}  # Each step's row has its stated and its measured dB.
        for at in changes[(changes >= _GAIN_ROWS) & (changes <= len(rows) - _GAIN_ROWS)][:_MOST_CHECKED_STEPS]:
            before = rows[at - _GAIN_ROWS : at]
            after = rows[at : at + _GAIN_ROWS]
            alone = np.count_nonzero(steps[before[0] + 1 : after[-1] + 1]) <= 1
            if alone and (measured := self._step_db(before, after)) is not None:
                checked[after[0]] = steps[before[-1] + 1 : after[0] + 1].sum(), measured

        scale = min(self._raw.gain_scales, key=lambda scale: sum(abs(scale * a - b) for a, b in checked.values()))
        steps *= scale
        messages = []
        for row, (unscaled, measured) in checked.items():
            stated = scale * unscaled
            if abs(measured - stated) > _GAIN_TOLERANCE_DB + _GAIN_TOLERANCE_SHARE * abs(stated):
                steps[row] += measured - stated
                messages.append(
                    warning(
                        "gain_disagrees",
                        f"the header's gain changes by {stated:+.1f} dB at row {row}, but the echoes by "
                        f"{measured:+.1f} dB; the measured change was undone",
                    )
                )
        return np.clip(np.cumsum(steps), -_MOST_GAIN_DB, _MOST_GAIN_DB), messages

    def _step_db(self, before: np.ndarray, after: np.ndarray) -> float | None:
        """Return the step of power from some rows to others, or None if either is too faint."""

        def power(rows: np.ndarray) -> float:
            values = self._echo_values(rows) - np.tile(self.bias, self._raw.samples)
            if self.clipping:
                values *= self.clipping.gains(self.clipping.stretch(rows)[len(rows) // 2], np.arange(values.shape[1]))
            return 2 * np.nansum(values**2) / max(np.isfinite(values).sum(), 1)

        power_before, power_after = map(power, (before, after))
        if min(power_before, power_after) <= _LEAST_POWER:
            return None
        return float(10 * np.log10(power_after / power_before))


def _within(spans: np.ndarray, samples: int) -> np.ndarray:
    """Tell whether each sample lies in one of the spans (n, 2)."""
    is_within = np.zeros(samples, bool)
    for first, stop in spans:
        is_within[first:stop] = True
    return is_within
