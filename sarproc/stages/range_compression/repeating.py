"""A signal that repeats in every line, such as a calibration chirp. It would focus into a line along the whole map.

It is the mean of all lines. So is some of any target whose Doppler passes zero, but only in one stretch of the file.
The mean is therefore removed only at those ranges where stretches far apart have the same one.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from sarproc.base.numbers import TINY, ceil_div
from sarproc.datatypes.context import Context
from sarproc.datatypes.echoes import Echoes

_STRETCHES = 8  # Chosen.
_STRETCH_LINES = (64, 640)  # Chosen: the least and the most that are summed in each. The most show a signal 40 dB down.
_LINES_PER_READ = 64  # Chosen.
_LINES_PER_TASK = 2048  # Chosen.
_SEGMENT = 256  # Chosen: values, which are 128 complex samples.
_ALIKE = 0.12  # Chosen: the median correlation of the stretches; about seven standard errors of unrelated ones.
_TONE_SHARE = 0.05  # Chosen: of a mean line's power. A chirp has far less in any one bin.
_TONE_BINS = 17  # Chosen: about the widest notch.
_FAINTEST = 1e-4  # Chosen: of the echoes' power. Less brightens no column by 0.3 dB, at a compression gain of 700.


@dataclass(frozen=True, eq=False)
class CoherentInterference:
    """The signal in a run of lines that share one sampling window."""

    lines: range
    values: np.ndarray  # float32 (2 samples,); zero where nothing repeats
    level_db: float  # of its strongest segment, over the echoes


def find_coherent_interference(echoes: Echoes, power: np.ndarray, context: Context) -> list[CoherentInterference]:
    """`power` is each line's."""
    moves = np.flatnonzero(np.diff(echoes.windows[:, 0])) + 1
    runs = [range(first, stop) for first, stop in itertools.pairwise([0, *moves, echoes.lines])]
    found = [_in_run(echoes, run, float(power[run.start : run.stop].mean()), context) for run in runs]
    return [one for one in found if one]


def _in_run(echoes: Echoes, run: range, line_power: float, context: Context) -> CoherentInterference | None:
    length = min(len(run) // _STRETCHES, _STRETCH_LINES[1])
    if length < _STRETCH_LINES[0]:
        return None
    firsts = np.linspace(run.start, run.stop - length, _STRETCHES).astype(int)
    means = _in_segments(_means(echoes, [range(first, first + length) for first in firsts], context))
    means -= means.mean(2, keepdims=True)  # what is left of the receiver's bias is no signal
    units = means / (np.linalg.norm(means, axis=2, keepdims=True) + TINY)
    far_apart = np.triu_indices(_STRETCHES, 2)
    likeness = np.median(np.einsum("asv,bsv->abs", units, units)[far_apart], axis=0)
    shared_power = np.median(np.einsum("asv,bsv->abs", means, means)[far_apart], axis=0) / _SEGMENT
    share_of_echoes = shared_power / (line_power / (2 * echoes.samples) + TINY)
    repeats = (likeness > _ALIKE) & (share_of_echoes > _FAINTEST)
    if not repeats.any():
        return None

    tasks = [run[at : at + _LINES_PER_TASK] for at in range(0, len(run), _LINES_PER_TASK)]
    counts = [echoes.present[task.start : task.stop].sum() for task in tasks]
    mean = np.average(_means(echoes, tasks, context), axis=0, weights=counts)
    with_edges = np.convolve(repeats, np.ones(3))[1:-1] > 0
    values = (mean * with_edges.repeat(_SEGMENT)[: len(mean)]).astype(np.float32)
    return CoherentInterference(run, values, float(10 * np.log10(share_of_echoes.max())))


def _means(echoes: Echoes, stretches: list[range], context: Context) -> np.ndarray:
    """(stretches, 2 samples), of the lines that are present, and without tones."""
    means = np.zeros((len(stretches), 2 * echoes.samples))

    def add_up(index: int) -> None:
        lines = stretches[index]
        block = np.empty((_LINES_PER_READ, 2 * echoes.samples), np.float32)
        for first in lines[::_LINES_PER_READ]:
            part = block[: lines.stop - first]
            echoes.fill(first, part)
            means[index] += part.sum(0)
        means[index] /= max(echoes.present[lines.start : lines.stop].sum(), 1)

    context.map(add_up, range(len(stretches)))
    window = slice(*2 * echoes.windows[stretches[0].start])
    means[:, window] = _without_tones(means[:, window])
    return means


def _without_tones(means: np.ndarray) -> np.ndarray:
    """A tone at a multiple of the PRF repeats too, but is left for the matched filter's notches."""
    spectra = np.fft.rfft(means)
    power = np.median(np.abs(spectra) ** 2, axis=0)
    is_tone = np.convolve(power > _TONE_SHARE * power.sum(), np.ones(_TONE_BINS), "same") > 0
    if not is_tone.any():
        return means
    # What is left of a tone rings at the line's ends.
    rest = np.fft.irfft(spectra * ~is_tone, means.shape[1])
    rest[:, : means.shape[1] // _TONE_BINS] = rest[:, -means.shape[1] // _TONE_BINS :] = 0
    return rest


def _in_segments(lines: np.ndarray) -> np.ndarray:
    """(lines, segments, values). The last segment is filled up with the line's own end."""
    lacking = _SEGMENT * ceil_div(lines.shape[1], _SEGMENT) - lines.shape[1]
    return np.pad(lines, ((0, 0), (0, lacking)), "symmetric").reshape(len(lines), -1, _SEGMENT)
