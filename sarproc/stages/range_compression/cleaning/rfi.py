"""Radio-frequency interference (RFI) that is brief, wide or moving: found in short-time spectra, and cut out.

A ship's echo is as bright in those spectra as a ground radar's pulse, but it is there in every line. So a cell is
*brief* interference if it stands far above the same cell of the lines around it. A carrier that wanders is there in
every line too, but unlike any echo it is *narrow*: it stands far above the frequencies beside it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from sarproc.base.numbers import TINY, ceil_div
from sarproc.datatypes.echoes import Echoes
from sarproc.kernels import short_time
from sarproc.kernels.short_time import count_above, median_of_lines

MARGIN_LINES = 7  # An echo that begins among the searched lines lasts through this many beyond them.
_BRIEF_SAMPLES = 128  # A frame of this many complex samples lasts some microseconds, like a radar's pulse.
_NARROW_SAMPLES = 1024  # A frame of this many resolves a carrier.
_LEAST_LINES = 16  # A cell's usual level needs this many.
_MEDIAN_OF_EXPONENTIAL = 0.693  # Derived: it is ln 2 of the mean.
_THRESHOLD = 16  # RFI is this many times the highest usual level nearby. Speckle gives that in under one of 10⁹ cells.
_CARRIER_THRESHOLD = 24  # A carrier needs more, since its usual level is known from fewer cells.
_WIDE_THRESHOLD = 3  # Wide RFI lifts the median of a whole frame by this factor.
_CUT_LEVEL = 4.5  # Beside a detection, three bins that average this many times the usual level are cut.
_NEIGHBOUR_BINS = 32  # The upper quartile of this many bins is a narrow cell's usual level.
_CARRIER_LINES = 16  # This many of those that are searched together show whether any has a carrier.
_SPREAD_LINES = 48  # This many lines, spread over the file, show the steady tones.
_LOWEST_LEVEL = 1e-3  # This share of the mean power keeps anything from standing out of silence.


@cache
def _hann(frame_samples: int, offset_video: bool) -> np.ndarray:
    """Under this window, frames that overlap by half add up to the line."""
    length = 2 * frame_samples if offset_video else frame_samples
    return (np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2).astype(np.float32)


@dataclass(frozen=True, eq=False)
class RfiMask:
    """Cells to be cut out of some lines. The arrays have one entry for each frame that has any."""

    frame_samples: int
    lines: np.ndarray  # In rising order.
    frames: np.ndarray
    packed_masks: np.ndarray  # There is one bit for each bin.
    lost_lines: float  # The cells amount to this many whole lines.

    @property
    def is_narrow(self) -> bool:
        return self.frame_samples == _NARROW_SAMPLES

    def apply(self, block: np.ndarray, first: int, offset_video: bool) -> None:
        """Cut the cells out of float32 lines from line `first` on, in place."""
        own = slice(*np.searchsorted(self.lines, [first, first + len(block)]))
        if own.start == own.stop:
            return
        values = block if offset_video else block.view(np.complex64)
        window = _hann(self.frame_samples, offset_video)
        lines = self.lines[own] - first
        starts = len(window) // 2 * (self.frames[own] - 1)
        frames = np.zeros((len(lines), len(window)), values.dtype)
        short_time.copy_frames(values, lines, starts, frames)

        # Only a scaled transform of NumPy's is worked in float32, which is three times as fast.
        spectra = (np.fft.rfft if offset_video else np.fft.fft)(frames * window, norm="ortho")
        spectra *= np.unpackbits(self.packed_masks[own], axis=1, count=spectra.shape[1])
        unwanted = (np.fft.irfft if offset_video else np.fft.ifft)(spectra, norm="ortho")
        short_time.subtract_frames(values, lines, starts, unwanted)


class RfiDetector:
    """Searches one file. Steady tones are left for the matched filter's notches, which cost less of the band."""

    def __init__(self, echoes: Echoes) -> None:
        self._echoes = echoes
        present = np.flatnonzero(echoes.present)
        spread = np.unique(present[np.linspace(0, len(present) - 1, _SPREAD_LINES).astype(int)])
        block = short_time.block_for(len(spread), echoes.samples, _NARROW_SAMPLES)
        for line, out in zip(spread, block[1:], strict=False):
            echoes.fill(int(line), out[None])
        self._scale = np.float32(1 / max(float(np.abs(block).max()), TINY) if block.any() else 1)
        self._steady = median_of_lines(self._power(block, len(spread), _NARROW_SAMPLES)) / _MEDIAN_OF_EXPONENTIAL

    def find(self, lines: range) -> list[RfiMask]:
        """Return the masks of these lines, in the order in which they are to be applied."""
        echoes = self._echoes
        around = range(max(lines.start - MARGIN_LINES, 0), min(lines.stop + MARGIN_LINES, echoes.lines))
        numbers = around.start + np.flatnonzero(echoes.present[around.start : around.stop])
        if len(numbers) < _LEAST_LINES:
            return []
        block = short_time.block_for(len(around), echoes.samples, _NARROW_SAMPLES)
        echoes.fill(around.start, block[1 : 1 + len(around)])
        wanted = slice(*np.searchsorted(numbers, [lines.start, lines.stop]))

        power = self._power(block, len(around), _BRIEF_SAMPLES)
        power = power if len(numbers) == len(around) else power[numbers - around.start]
        brief = _against_other_lines(power, wanted, numbers[wanted])
        if brief:
            brief.apply(block[1:, : 2 * echoes.samples], around.start, echoes.offset_video)

        # A carrier is there in every line and above the steady power, so a few lines rule it out.
        own = range(lines.start, min(lines.stop, echoes.lines))
        block = block[own.start - around.start :]
        some = range(len(own))[:: ceil_div(len(own), _CARRIER_LINES)]
        sampled = block[np.r_[0, 1 + np.resize(some, _CARRIER_LINES)]]
        narrow = None
        if self._above_steady(self._power(sampled, len(some), _NARROW_SAMPLES)).any():
            power = self._power(block, len(own), _NARROW_SAMPLES)
            suspects = np.flatnonzero(self._above_steady(power))
            narrow = _against_other_bins(power[suspects], self._steady, own.start + suspects)
        return [mask for mask in (brief, narrow) if mask]

    def _above_steady(self, power: np.ndarray) -> np.ndarray:
        return count_above(power, self._steady, np.full((len(power), 1), _CARRIER_THRESHOLD))[0].any(1)

    def _power(self, block: np.ndarray, lines: int, frame_samples: int) -> np.ndarray:
        offset_video = self._echoes.offset_video
        window = _hann(frame_samples, offset_video) * self._scale
        power = short_time.frame_power(block, lines, self._echoes.samples, window, offset_video)
        if offset_video:
            power[..., 0] = 0  # This bin is real, so scatters more. It lies outside the band.
        return power


def _against_other_lines(power: np.ndarray, wanted: slice, numbers: np.ndarray) -> RfiMask | None:
    """Mask what stands above the same cell of the other lines, in the `wanted` ones, which have these numbers."""
    of_frames = np.einsum("lfb->lf", power)
    floor = _LOWEST_LEVEL * of_frames.sum() / power.size + TINY
    usual = median_of_lines(power) / _MEDIAN_OF_EXPONENTIAL + floor
    at_ends = [median_of_lines(end) for end in (power[:MARGIN_LINES], power[-MARGIN_LINES:])]
    # A ship's echo fades and swells, but not in all the cells around this one at once.
    highest = _highest_nearby(_highest_nearby(np.maximum(usual, np.maximum(*at_ends)), axis=0), axis=1)

    # A step of gain lifts whole lines, and goes on doing so.
    line_gains = np.median(of_frames / usual.sum(1), axis=1)
    padded = np.pad(line_gains, MARGIN_LINES // 2, "reflect")
    gains = np.median(np.lib.stride_tricks.sliding_window_view(padded, MARGIN_LINES), axis=1)
    gains = np.maximum(gains[wanted, None], 1)

    lifted, standing_out = count_above(
        power[wanted], highest, gains * [_WIDE_THRESHOLD * _MEDIAN_OF_EXPONENTIAL, _THRESHOLD]
    )
    lines, frames = _near_proof((lifted > power.shape[2] / 2) | (standing_out > 0))
    return _mask(numbers[lines], frames, power[wanted][lines, frames] / (gains[lines] * usual[frames]), usual.size)


def _against_other_bins(power: np.ndarray, steady: np.ndarray, numbers: np.ndarray) -> RfiMask | None:
    """Mask what stands above the neighbouring bins and above its `steady` power, in the lines of these numbers."""
    grouped = power.reshape(len(power), len(steady), -1, _NEIGHBOUR_BINS)
    upper_quartiles = np.sort(grouped)[..., 3 * _NEIGHBOUR_BINS // 4]  # For so few, that is quicker than a quantile.
    usual = np.repeat(_highest_nearby(upper_quartiles, axis=2) / (2 * _MEDIAN_OF_EXPONENTIAL), _NEIGHBOUR_BINS, 2)
    floor = _LOWEST_LEVEL * power.mean((1, 2), keepdims=True) + TINY
    ratios = power / (np.maximum(usual, steady) + floor)
    stands_out = _highest_nearby(ratios > _CARRIER_THRESHOLD, axis=2)
    lasts = np.any(stands_out[:, 1:] & stands_out[:, :-1], axis=2)  # Interference must last for two frames.
    lines, frames = _near_proof(np.pad(lasts, ((0, 0), (0, 1))) | np.pad(lasts, ((0, 0), (1, 0))))
    return _mask(numbers[lines], frames, ratios[lines, frames], steady.size)


def _near_proof(has_proof: np.ndarray) -> tuple[np.ndarray, ...]:
    return np.nonzero(_highest_nearby(has_proof, axis=1))


def _mask(lines: np.ndarray, frames: np.ndarray, ratios: np.ndarray, cells_per_line: int) -> RfiMask | None:
    """Mask the bins that stand out in these frames, whose `ratios` (frames, bins) are to their usual level."""
    masks = np.roll(ratios, 1, 1) + ratios + np.roll(ratios, -1, 1) > 3 * _CUT_LEVEL
    is_cut = masks.any(1)
    if not is_cut.any():
        return None
    packed = np.packbits(masks[is_cut], axis=1)
    return RfiMask(ratios.shape[1], lines[is_cut], frames[is_cut], packed, float(masks.sum() / cells_per_line))


def _highest_nearby(values: np.ndarray, axis: int) -> np.ndarray:
    out = values.copy()
    source = np.moveaxis(values, axis, 0)
    target = np.moveaxis(out, axis, 0)
    np.maximum(target[1:], source[:-1], out=target[1:])
    np.maximum(target[:-1], source[1:], out=target[:-1])
    return out
