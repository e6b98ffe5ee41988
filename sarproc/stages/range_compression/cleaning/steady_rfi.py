"""Radio-frequency interference (RFI) that lasts: narrow tones, and a coherent signal such as a calibration chirp.

The coherent signal is the mean of all lines. So is some of any target whose Doppler passes zero, but only in one
stretch of the file. The mean is therefore removed only at those ranges where stretches far apart have the same one.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarproc.base.numbers import TINY, ceil_div
from sarproc.datatypes import report
from sarproc.datatypes.context import Context
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.report import Tone
from sarproc.kernels.fft import fast_length

_GROUPS = 48  # Tones are sought in this many groups of neighbouring lines, spread over the file.
_GROUP_LINES = 4  # With about 200 lines in all, a bin's mean power scatters by 7 %.
_TONE_RATIO = 2.5  # A tone stands this far over the neighbouring bins. Weaker ones hold under 0.1 % of the power.
_SCATTERS = 12  # A tone must also stand out by this many times the scatter of all bins, as noise seldom does.
_ONE_SCATTER = 0.84  # Derived: this quantile lies one standard deviation above a Gaussian's median.
_MOST_TONES = 40  # More notches than these would harm the image more than the tones do.
_NEIGHBOURS = 32  # The median of this many bins on each side is the echoes' own level.
_LOWEST_LEVEL = 1e-3  # This share of the mean power keeps anything from standing out of a silent band.
_SEARCHED_BAND = 0.51  # This many chirp bands to either side of zero take in the soft edges.
_NOTCH_BINS = (2, 8)  # A notch's half width stays between these.
_SAME_TONE = 1.5  # Within this many half widths, a peak is taken for the skirt of a stronger one.
_ENVELOPE_BINS = 6  # This many to either side of a tone show how its power runs along the line.
_LASTING = 0.5  # Over half of the line, a tone has more than this share of its mean power.
_REPORTED_BINS = 300

_STRETCHES = 8  # A coherent signal is sought in this many stretches of the file.
_STRETCH_LINES = (64, 640)  # The lines summed in each stay between these. The most show a signal 40 dB down.
_LINES_PER_READ = 64
_LINES_PER_TASK = 2048
_SEGMENT = 256  # The stretches are compared in segments of this many values, or 128 complex samples.
_ALIKE = 0.12  # This median correlation is about seven standard errors of unrelated stretches.
_TONE_SHARE = 0.05  # A chirp has far less than this share of a mean line's power in any one bin.
_TONE_BINS = 17  # About the widest notch.
_FAINTEST = 1e-4  # Less than this share of the echoes' power brightens no column by 0.3 dB, at a gain of 700.


@dataclass(frozen=True)
class RawSpectra:
    """Baseband spectra of a sample of the raw lines, lowest frequency first."""

    frequencies: np.ndarray  # (bins,) Hz
    lines: np.ndarray  # Complex (lines, bins), of lines that lie far apart.
    mean_power: np.ndarray  # (bins,)
    tones: tuple[Tone, ...]

    def for_report(self) -> report.RangeSpectrum:
        firsts = np.arange(0, len(self.frequencies), max(1, len(self.frequencies) // _REPORTED_BINS))
        return report.RangeSpectrum(
            frequency_hz=report.rounded(self.frequencies[firsts], 0),
            power_db=report.decibels_under_peak(np.maximum.reduceat(self.mean_power, firsts)),
        )


def sample_spectra(echoes: Echoes) -> RawSpectra:
    """Look at about two hundred lines spread over the file."""
    length = fast_length(echoes.samples)
    first_lines = np.unique(np.linspace(0, max(echoes.lines - _GROUP_LINES, 0), _GROUPS).astype(int))
    groups = np.empty((len(first_lines), _GROUP_LINES, 2 * length), np.float32)
    for first, group in zip(first_lines, groups, strict=True):
        echoes.fill(int(first), group)
    groups /= max(float(np.abs(groups).max()), TINY)  # No file's scale may overflow a fourth power.

    spectra = _baseband_spectra(groups.reshape(-1, 2 * length), echoes)
    hann = spectra - 0.5 * (np.roll(spectra, 1, 1) + np.roll(spectra, -1, 1))  # This window keeps tones narrow.
    mean_power = np.mean(hann.real**2 + hann.imag**2, axis=0, dtype=float)
    frequencies = (np.arange(length) - length // 2) * echoes.sensor.sampling_rate_hz / length
    tones = _find_tones(frequencies, mean_power, echoes.sensor.chirp_band)
    lasting = tuple(tone for tone in tones if _lasts(spectra, int(np.searchsorted(frequencies, tone.frequency_hz))))
    return RawSpectra(frequencies, spectra[::_GROUP_LINES], mean_power, lasting)


def _lasts(spectra: np.ndarray, peak: int) -> bool:
    """Tell whether this bin's power fills the lines. That of a row of evenly spaced targets sweeps by in a moment."""
    band = spectra[:, max(peak - _ENVELOPE_BINS, 0) : peak + _ENVELOPE_BINS]
    envelope = np.mean(np.abs(np.fft.ifft(band, 4 * _ENVELOPE_BINS)) ** 2, 0)
    return bool(np.median(envelope) > _LASTING * envelope.mean())


def notches(tones: Sequence[Tone], frequencies: np.ndarray) -> np.ndarray:
    """Return weights that are zero on each tone, and rise smoothly to one beside it."""
    weights = np.ones(len(frequencies))
    for tone in tones:
        beyond = np.clip(np.abs(frequencies - tone.frequency_hz) / tone.half_width_hz - 1, 0, 1)
        weights *= np.sin(np.pi / 2 * beyond) ** 2
    return weights


def _baseband_spectra(lines: np.ndarray, echoes: Echoes) -> np.ndarray:
    if echoes.offset_video:
        spectra = np.fft.rfft(lines, norm="ortho")[:, :-1]
    else:
        spectra = np.fft.fftshift(np.fft.fft(lines.view(np.complex64), norm="ortho"), 1)
    if echoes.conjugate:
        return np.roll(spectra[:, ::-1], 1, 1).conj()
    return spectra


def _find_tones(frequencies: np.ndarray, power: np.ndarray, band: float) -> tuple[Tone, ...]:
    """Take the strongest tone first, until none stands out."""
    bin_hz = frequencies[1] - frequencies[0]
    is_searched = np.abs(frequencies) < _SEARCHED_BAND * band
    excess = power / _level_of_echoes(power) * is_searched
    # In a short file every line may see the same few targets, whose fringes then do not average out.
    least_ratio = max(_TONE_RATIO, 1 + _SCATTERS * (np.quantile(excess[is_searched], _ONE_SCATTER) - 1))
    tones: list[Tone] = []
    while excess.max() > least_ratio and len(tones) < _MOST_TONES:
        peak = int(np.argmax(excess))
        around = slice(max(peak - 1, 0), peak + 2)
        centre = float(np.average(frequencies[around], weights=power[around]))
        # An untapered line leaks a tone as 1 / (π × bins)². The notch ends where that meets the echoes.
        half_width = float(np.clip(np.sqrt(excess[peak]) / (2 * np.pi), *_NOTCH_BINS))
        level_db = float(10 * np.log10(excess[peak]))
        tones.append(Tone(frequency_hz=centre, level_db=level_db, half_width_hz=half_width * bin_hz))
        excess[np.abs(frequencies - centre) <= _SAME_TONE * half_width * bin_hz] = 0
    return tuple(sorted(tones, key=lambda tone: tone.frequency_hz))


def _level_of_echoes(power: np.ndarray) -> np.ndarray:
    """Return the median on the higher side of each bin, so that the band's own edges are not taken for tones."""
    windows = sliding_window_view(np.pad(power, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    below = np.median(windows[:, :_NEIGHBOURS], axis=1)
    above = np.median(windows[:, -_NEIGHBOURS:], axis=1)
    return np.maximum(np.maximum(below, above), _LOWEST_LEVEL * power.mean() + TINY)


@dataclass(frozen=True, eq=False)
class CoherentInterference:
    """The signal in a run of lines that share one sampling window."""

    lines: range
    values: np.ndarray  # float32 (2 samples,), and zero where nothing repeats.
    level_db: float  # Its strongest segment stands this far over the echoes.


def find_coherent_interference(echoes: Echoes, power: np.ndarray, context: Context) -> list[CoherentInterference]:
    """Find a signal that repeats in every line, given each line's `power`."""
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
    means -= means.mean(2, keepdims=True)  # What is left of the receiver's bias is no signal.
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
    """Return (stretches, 2 samples): the mean of the lines that are present, without tones."""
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
    """Return (lines, segments, values). The last segment is filled up with the line's own end."""
    lacking = _SEGMENT * ceil_div(lines.shape[1], _SEGMENT) - lines.shape[1]
    return np.pad(lines, ((0, 0), (0, lacking)), "symmetric").reshape(len(lines), -1, _SEGMENT)
