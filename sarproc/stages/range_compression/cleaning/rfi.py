"""Radio-frequency interference (RFI) that is brief, wide or moving: found in short-time spectra, and cut out.

A ship's echo is as bright in those spectra as a ground radar's pulse, but it is there in every line. So a cell is
*brief* interference if it stands far above the same cell of the lines around it. A carrier that wanders is there in
every line too, but unlike any echo it is *narrow*: it stands far above the frequencies beside it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sarproc.base.numbers import TINY, ceil_div
from sarproc.datatypes.echoes import Echoes

MARGIN_LINES = 7  # An echo that begins among the searched lines lasts through this many beyond them.
_BRIEF_SAMPLES = 128  # A frame of this many complex samples lasts some microseconds, like a radar's pulse.
_NARROW_SAMPLES = 1024  # A frame of this many resolves a carrier.
_LEAST_LINES = 16  # A cell's usual level needs this many.
_MEDIAN_OF_EXPONENTIAL = 0.693  # Derived: it is ln 2 of the mean.
_PROOF = 16  # RFI is this many times the highest usual level nearby. Speckle gives that in under one of 10⁹ cells.
_NARROW_PROOF = 24  # A carrier needs more, since its usual level is known from fewer cells.
_WIDE_PROOF = 3  # Wide RFI lifts the median of a whole frame by this factor.
_CUT_LEVEL = 4.5  # Near proof, three bins that average this many times the usual level are cut.
_NEIGHBOUR_BINS = 32  # The upper quartile of this many bins is a narrow cell's usual level.
_SPREAD_LINES = 48  # This many lines, spread over the file, show the steady tones.
_LOWEST_LEVEL = 1e-3  # This share of the mean power keeps anything from standing out of silence.

_Transform = Callable[[np.ndarray], np.ndarray]


class _Frames:
    """Lines as frames of `samples` that overlap by half, under a Hann window. The frames add up to the line."""

    def __init__(self, block: np.ndarray, samples: int, offset_video: bool) -> None:
        self._values = block if offset_video else block.view(np.complex64)
        self._hop = hop = samples if offset_video else samples // 2
        self._window = (np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)) ** 2).astype(np.float32)
        # Only a scaled transform of NumPy's is worked in float32, which is three times as fast.
        self._forward: _Transform = partial(np.fft.rfft if offset_video else np.fft.fft, norm="ortho")
        self._back: _Transform = partial(np.fft.irfft if offset_video else np.fft.ifft, norm="ortho")
        lines, width = self._values.shape
        self._halves = np.zeros((lines, ceil_div(width, hop) + 2, hop), self._values.dtype)
        self._flat = self._halves.reshape(lines, -1)[:, hop : hop + width]
        self._flat[:] = self._values

    def power(self) -> np.ndarray:
        """Return float32 (lines, frames, bins)."""
        spectra = self._forward(np.concatenate([self._halves[:, :-1], self._halves[:, 1:]], 2) * self._window)
        if not np.iscomplexobj(self._values):
            spectra[..., [0, -1]] = 0  # These two are real, so scatter more. They lie outside the band.
        return spectra.real**2 + spectra.imag**2

    def subtract(self, lines: np.ndarray, frames: np.ndarray, packed_masks: np.ndarray) -> None:
        """Subtract the masked bins of these frames from the block itself."""
        halves = self._halves
        spectra = self._forward(np.hstack([halves[lines, frames], halves[lines, frames + 1]]) * self._window)
        unwanted = self._back(spectra * np.unpackbits(packed_masks, axis=1, count=spectra.shape[1]))
        halves[lines, frames] -= unwanted[:, : self._hop]
        halves[lines, frames + 1] -= unwanted[:, self._hop :]
        self._values[:] = self._flat


@dataclass(frozen=True, eq=False)
class RfiMask:
    """Cells to be cut out of some lines. The arrays have one entry for each frame that has any."""

    frame_samples: int
    lines: np.ndarray  # They are in rising order.
    frames: np.ndarray
    packed_masks: np.ndarray  # There is one bit for each bin.
    lost_lines: float  # The cells amount to this many whole lines.

    @property
    def is_narrow(self) -> bool:
        return self.frame_samples == _NARROW_SAMPLES

    def apply(self, block: np.ndarray, first: int, offset_video: bool) -> None:
        """Cut the cells out of float32 lines from line `first` on, in place."""
        own = slice(*np.searchsorted(self.lines, [first, first + len(block)]))
        hit, among_hit = np.unique(self.lines[own] - first, return_inverse=True)
        if len(hit):
            lines = block[hit]
            _Frames(lines, self.frame_samples, offset_video).subtract(
                among_hit, self.frames[own], self.packed_masks[own]
            )
            block[hit] = lines


class RfiDetector:
    """Searches one file. Steady tones are left for the matched filter's notches, which cost less of the band."""

    def __init__(self, echoes: Echoes) -> None:
        self._echoes = echoes
        present = np.flatnonzero(echoes.present)
        spread = np.unique(present[np.linspace(0, len(present) - 1, _SPREAD_LINES).astype(int)])
        block = np.empty((len(spread), 2 * echoes.samples), np.float32)
        for line, out in zip(spread, block, strict=True):
            echoes.fill(int(line), out[None])
        self._scale = np.float32(1 / max(float(np.abs(block).max()), TINY) if block.any() else 1)
        power = _Frames(block * self._scale, _NARROW_SAMPLES, echoes.offset_video).power()
        self._steady = _quantile(power, 1 / 2, axis=0) / _MEDIAN_OF_EXPONENTIAL

    def find(self, lines: range) -> list[RfiMask]:
        """Return the masks of these lines, in the order in which they are to be applied."""
        echoes = self._echoes
        around = range(max(lines.start - MARGIN_LINES, 0), min(lines.stop + MARGIN_LINES, echoes.lines))
        numbers = around.start + np.flatnonzero(echoes.present[around.start : around.stop])
        if len(numbers) < _LEAST_LINES:
            return []
        block = np.empty((len(around), 2 * echoes.samples), np.float32)
        echoes.fill(around.start, block)
        block *= self._scale
        wanted = (numbers >= lines.start) & (numbers < lines.stop)

        found = []
        power = _Frames(block[numbers - around.start], _BRIEF_SAMPLES, echoes.offset_video).power()
        if mask := _mask(_BRIEF_SAMPLES, numbers[wanted], *_against_other_lines(power, wanted)):
            found.append(mask)
            mask.apply(block, around.start, echoes.offset_video)
        power = _Frames(block[numbers[wanted] - around.start], _NARROW_SAMPLES, echoes.offset_video).power()
        if mask := _mask(_NARROW_SAMPLES, numbers[wanted], *_against_other_bins(power, self._steady)):
            found.append(mask)
        return found


def _against_other_lines(power: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell of the `wanted` lines over its usual level, and which frames hold proof of RFI."""
    floor = _LOWEST_LEVEL * power.mean() + TINY
    usual = _quantile(power, 1 / 2, axis=0) / _MEDIAN_OF_EXPONENTIAL + floor
    at_ends = [_quantile(end, 1 / 2, axis=0) for end in (power[:MARGIN_LINES], power[-MARGIN_LINES:])]
    # A ship's echo fades and swells, but not in all the cells around this one at once.
    highest = _highest_nearby(_highest_nearby(np.maximum(usual, np.maximum(*at_ends)), axis=0), axis=1)

    # A step of gain lifts whole lines, and goes on doing so.
    line_gains = np.median(power.sum(2) / usual.sum(1), axis=1)
    padded = np.pad(line_gains, MARGIN_LINES // 2, "reflect")
    gains = np.median(np.lib.stride_tricks.sliding_window_view(padded, MARGIN_LINES), axis=1)
    power = power[wanted] / np.maximum(gains[wanted], 1).astype(np.float32)[:, None, None]

    over_highest = power / highest
    is_wide = np.count_nonzero(over_highest > _WIDE_PROOF * _MEDIAN_OF_EXPONENTIAL, axis=2) > power.shape[2] / 2
    return power / usual, is_wide | (over_highest.max(2, initial=0) > _PROOF)


def _against_other_bins(power: np.ndarray, steady: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell over its neighbours or its `steady` power, and which frames hold proof."""
    lines, frames, bins = power.shape
    groups = bins // _NEIGHBOUR_BINS
    grouped = power[..., : groups * _NEIGHBOUR_BINS].reshape(lines, frames, groups, _NEIGHBOUR_BINS)
    usual = _highest_nearby(_quantile(grouped, 3 / 4, axis=-1), axis=2) / (2 * _MEDIAN_OF_EXPONENTIAL)
    usual = usual[..., np.minimum(np.arange(bins) // _NEIGHBOUR_BINS, groups - 1)]
    floor = _LOWEST_LEVEL * power.mean((1, 2), keepdims=True) + TINY
    ratios = power / (np.maximum(usual, steady) + floor)
    stands_out = _highest_nearby(ratios > _NARROW_PROOF, axis=2)
    lasts = np.any(stands_out[:, 1:] & stands_out[:, :-1], axis=2)  # It must last for two frames.
    return ratios, np.pad(lasts, ((0, 0), (0, 1))) | np.pad(lasts, ((0, 0), (1, 0)))


def _mask(frame_samples: int, numbers: np.ndarray, ratios: np.ndarray, has_proof: np.ndarray) -> RfiMask | None:
    """Mask the cells that stand out in and beside the frames with proof, of the lines with these numbers."""
    lines, frames = np.nonzero(_highest_nearby(has_proof, axis=1))
    if not len(lines):
        return None
    near = ratios[lines, frames]
    masks = np.roll(near, 1, 1) + near + np.roll(near, -1, 1) > 3 * _CUT_LEVEL
    lost_lines = masks.sum() / ratios[0].size
    return RfiMask(frame_samples, numbers[lines], frames, np.packbits(masks, axis=1), float(lost_lines))


def _quantile(values: np.ndarray, share: float, axis: int) -> np.ndarray:
    """Return the nearest value by a sort, which for so few is quicker than NumPy's quantile."""
    return np.sort(np.moveaxis(values, axis, -1), axis=-1)[..., int(share * values.shape[axis])]


def _highest_nearby(values: np.ndarray, axis: int) -> np.ndarray:
    out = values.copy()
    source = np.moveaxis(values, axis, 0)
    target = np.moveaxis(out, axis, 0)
    np.maximum(target[1:], source[:-1], out=target[1:])
    np.maximum(target[:-1], source[1:], out=target[:-1])
    return out
