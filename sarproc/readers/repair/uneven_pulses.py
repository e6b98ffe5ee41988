"""Pulses that were sent at uneven times, resampled onto an even grid about the Doppler centroid.

That serves a change of PRF and a dithered one alike. Where dithering moves a gap from pulse to pulse, the same
interpolation fills it. Times here are in intervals of the even grid, and a *pulse* is a line of the `LineReader`.
"""

from collections.abc import Callable

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.kernels.raw_lines import PULSE_TAPS, interpolate_line
from sarproc.readers.raw_file import RawFile
from sarproc.readers.repair.header_fields import commonest
from sarproc.readers.repair.lines import Cut, LineLayout, LineReader

# Gives the Doppler centroid in turns per interval, for lines (n, 1) of the even grid and samples (m,).
CentroidTurns = Callable[[np.ndarray, np.ndarray], np.ndarray]

_ON_GRID = 1e-3  # A pulse within this share of an interval of its place is taken as it is.
_FURTHEST_PULSE = 0.75  # A line with no pulse within this many intervals is missing.
_RANGE_PARTS = 8  # The centroid is taken as constant within each of these.
_LINES_PER_NODE = 4000  # The centroid is taken as linear between lines this far apart.
_DWELLS = 48  # The centroid is measured in this many dwells, spread over the file.
_DWELL_PULSES = 16
_SIGNIFICANT = 6  # The echoes must show a centroid by this many standard errors.


class EvenGrid:
    """Where the even lines lie. It has the attributes of a `LineLayout`, but `first_line` may be fractional."""

    def __init__(self, pulses: LineLayout, raw: RawFile, prf: float) -> None:
        assert raw.pulse_times is not None and raw.lines is not None
        self._pulses = pulses
        self.first_sample = pulses.first_sample
        self.samples = pulses.samples

        of_rows = raw.pulse_times * prf
        phase = _commonest_phase(of_rows)
        held = pulses.rows
        times = np.interp(np.arange(pulses.lines), raw.lines[held] - pulses.first_line, of_rows[held])
        self.first_line = float(np.ceil(times[0] - phase - _ON_GRID) + phase)
        self.pulse_times = times - self.first_line
        self.lines = max(int(self.pulse_times[-1] + _ON_GRID), 0) + 1
        self.nearest = np.rint(np.interp(np.arange(self.lines), self.pulse_times, np.arange(len(times)))).astype(int)
        self.windows = pulses.windows[self.nearest]

    def cut(self, lines: range, samples: range) -> Cut:
        """Return the pulses that these lines need, as `LineLayout.cut` does."""
        first, last = self.nearest[np.clip([lines.start, lines.stop], 0, self.lines - 1)]
        return self._pulses.cut(range(first - PULSE_TAPS, last + PULSE_TAPS), samples)


def _commonest_phase(times: np.ndarray) -> float:
    """Return the phase of the grid on which most of these times lie, so that few need interpolating."""
    classes = np.rint(times % 1 / _ON_GRID) % round(1 / _ON_GRID)
    return float(times[np.argmax(classes == commonest(classes))] % 1)


class PulseResampler:
    """Makes the even lines. `centroid` need be right only in shape and to half a PRF; the rest is measured.

    With `mid_turns`, the centroid at mid swath and mid scene is that instead. A calibration tone has no Doppler, so it
    would pull that measurement and be interpolated badly; with `removes_tones` it is taken out first.
    """

    def __init__(
        self,
        even: EvenGrid,
        pulses: LineReader,
        offset_video: bool,
        centroid: CentroidTurns,
        mid_turns: float | None,
        removes_tones: bool,
    ) -> None:
        self._even = even
        self._pulses = pulses
        self._offset_video = offset_video
        off_grid = np.abs(even.pulse_times[even.nearest] - np.arange(even.lines))
        self.present = pulses.present[even.nearest] & (off_grid < _FURTHEST_PULSE)
        self.gain_changes = np.clip(np.searchsorted(even.nearest, pulses.gain_changes), 0, even.lines - 1)
        # Of dithered pulses, one now and then lies on the grid by chance. It is interpolated too, to fill its gaps.
        neighbours_off_grid = np.convolve(np.pad(off_grid, 1, "edge"), np.ones(3), "valid")
        self._is_copy = neighbours_off_grid < 3 * _ON_GRID
        self.resampled_lines = int(np.sum(self.present & ~self._is_copy))

        length = min(_DWELL_PULSES, pulses.lines)
        firsts = np.unique(np.linspace(0, pulses.lines - length, _DWELLS).astype(int))
        self._dwells = [range(first, first + length) for first in firsts]
        self.tone = np.zeros(2 * even.samples, np.float32)  # Laid out as a recorded line is.
        if removes_tones:
            self.tone = self._measured_tone()

        self._part_edges = np.linspace(0, even.samples, _RANGE_PARTS + 1).astype(np.int64)
        self._nodes = np.linspace(0, even.lines, even.lines // _LINES_PER_NODE + 2)
        self._turns = centroid(self._nodes[:, None], (self._part_edges[1:] + self._part_edges[:-1]) / 2)
        expected = float(self._turns_at(even.lines / 2).mean())
        self.mid_turns = expected + self._measured_excess() if mid_turns is None else mid_turns
        self._turns = self._turns + self.mid_turns - expected

    def fill(self, first: int, out: np.ndarray) -> None:
        """Write lines as `Echoes.fill` does."""
        out[:] = 0
        even = self._even
        lines = np.arange(max(first, 0), min(first + len(out), even.lines))
        lines = lines[self.present[lines]]
        if not len(lines):
            return
        taps = min(PULSE_TAPS, self._pulses.lines)
        first_taps = np.clip(np.searchsorted(even.pulse_times, lines) - taps // 2, 0, self._pulses.lines - taps)
        needed = range(first_taps[0], first_taps[-1] + taps)
        recorded = self._read(needed)
        is_copy = self._is_copy[lines]
        out[lines[is_copy] - first, : 2 * even.samples] = recorded[even.nearest[lines[is_copy]] - needed.start]
        if is_copy.all():
            return

        pulses = self._as_complex(recorded)
        spans = self._pulses.echo_spans(needed)
        made = np.zeros((np.count_nonzero(~is_copy), even.samples), np.complex64)
        for line, first_tap, target in zip(lines[~is_copy], first_taps[~is_copy], made, strict=True):
            near = slice(first_tap - needed.start, first_tap - needed.start + taps)
            edges = np.union1d(self._part_edges, spans[near])
            turns = self._turns_at(line)[np.searchsorted(self._part_edges, edges[:-1], "right") - 1]
            lags = even.pulse_times[first_tap : first_tap + taps] - line
            interpolate_line(pulses[near], lags, spans[near], edges, turns, target)
        out[lines[~is_copy] - first, : 2 * even.samples] = self._as_recorded(made)

    def _turns_at(self, line: float) -> np.ndarray:
        """Return the centroid in each part of the range."""
        node, share = divmod(line / self._nodes[1], 1)
        node = int(np.clip(node, 0, len(self._nodes) - 2))
        return self._turns[node] + share * (self._turns[node + 1] - self._turns[node])

    def _measured_tone(self) -> np.ndarray:
        """Return the frequencies at which the mean of the pulses stands far above what the echoes leave in it."""
        sums = np.zeros((2, len(self.tone)), np.float32)
        counts = np.zeros_like(sums)
        for index, dwell in enumerate(self._dwells):
            recorded = self._read(dwell)
            half = 2 * index // len(self._dwells)
            sums[half] += recorded.sum(0)
            counts[half] += np.count_nonzero(recorded, 0)
        early, late = np.fft.fft(self._as_complex(sums / np.maximum(counts, 1)))
        spectrum = (early + late) / 2
        by_chance = np.sqrt(np.mean(np.abs(early - late) ** 2)) / 2
        if np.abs(spectrum).max() <= 2 * _SIGNIFICANT * by_chance or not counts[1].any():
            return self.tone
        spectrum[np.abs(spectrum) < _SIGNIFICANT / 2 * by_chance] = 0
        return self._as_recorded(np.fft.ifft(spectrum)[None].astype(np.complex64))[0]

    def _measured_excess(self) -> float:
        """Return the turns by which the centroid lies above the expected one, from neighbouring pulses."""
        times = self._even.pulse_times
        products = []
        for dwell in self._dwells:
            pulses = self._as_complex(self._read(dwell))
            by_part = np.add.reduceat(pulses[1:] * pulses[:-1].conj(), self._part_edges[:-1], axis=1)
            intervals = np.diff(times[dwell])[:, None]
            products.append(by_part * np.exp(-2j * np.pi * self._turns_at(times[dwell.start]) * intervals))
        total = np.sum(products)
        is_significant = abs(total) > _SIGNIFICANT * np.sqrt(np.sum(np.abs(products) ** 2)) + TINY
        return float(np.angle(total) / (2 * np.pi)) if is_significant else 0.0

    def _read(self, pulses: range) -> np.ndarray:
        recorded = np.empty((len(pulses), 2 * self._even.samples), np.float32)
        self._pulses.fill(pulses.start, recorded)
        return np.subtract(recorded, self.tone, out=recorded, where=recorded != 0) if self.tone.any() else recorded

    def _as_complex(self, lines: np.ndarray) -> np.ndarray:
        """Offset video has its Doppler twice, with either sign, so only its positive frequencies are taken."""
        if not self._offset_video:
            return lines.view(np.complex64)
        return np.fft.ifft(np.fft.rfft(lines)[:, :-1])

    def _as_recorded(self, lines: np.ndarray) -> np.ndarray:
        if not self._offset_video:
            return lines.view(np.float32)
        return np.fft.irfft(np.fft.fft(lines), 2 * self._even.samples)
