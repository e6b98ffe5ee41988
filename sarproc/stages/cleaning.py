"""What a sample of the raw lines shows: interfering tones, and which way the chirp runs."""

from dataclasses import dataclass

import numpy as np

from sarproc.kernels.fft import fast_length
from sarproc.radar import Echoes

_GROUPS, _GROUP_LINES = 48, 4
_TONE_RATIO = 2.5  # over the neighbouring bins; weaker tones hold under 0.1 % of the power
_MOST_TONES = 40


@dataclass(frozen=True)
class Tone:
    frequency_hz: float  # at baseband
    half_width_hz: float
    level_db: float  # over the neighbouring bins


@dataclass(frozen=True)
class Survey:
    frequencies: np.ndarray  # Hz at baseband, rising
    spectrum: np.ndarray  # mean power at those frequencies
    tones: list[Tone]
    chirp_evidence: float  # standard errors by which the sensor's chirp sign beats the other; 0 without contrast

    @property
    def chirp_is_contradicted(self) -> bool:
        return self.chirp_evidence < -6


def survey(echoes: Echoes) -> Survey:
    """Look at about two hundred lines spread over the file."""
    length = fast_length(echoes.samples)
    starts = np.unique(np.linspace(0, max(echoes.lines - _GROUP_LINES, 0), _GROUPS).astype(int))
    lines = np.empty((len(starts), _GROUP_LINES, 2 * length), np.float32)
    for start, group in zip(starts, lines, strict=True):
        echoes.read(int(start), group)
    lines /= max(float(np.abs(lines).max()), 1e-30)  # so that no file's scale overflows a fourth power
    spectra = _baseband_spectra(lines.reshape(-1, 2 * length), echoes)
    tapered = spectra - 0.5 * (np.roll(spectra, 1, 1) + np.roll(spectra, -1, 1))  # Hann, to keep tones narrow
    spectrum = np.mean(tapered.real**2 + tapered.imag**2, axis=0, dtype=float)
    frequencies = (np.arange(length) - length // 2) * echoes.sensor.sampling_rate_hz / length
    tones = _tones(frequencies, spectrum, echoes.sensor.chirp_band)
    kept = notches(tones, frequencies) * (np.abs(frequencies) < echoes.sensor.chirp_band / 2)
    return Survey(frequencies, spectrum, tones, _chirp_evidence(spectra[::_GROUP_LINES], kept, frequencies, echoes))


def notches(tones: list[Tone], frequencies: np.ndarray) -> np.ndarray:
    """Weights that are zero on each tone and rise smoothly to one beside it."""
    weights = np.ones(len(frequencies))
    for tone in tones:
        beyond = np.clip(np.abs(frequencies - tone.frequency_hz) / tone.half_width_hz - 1, 0, 1)
        weights *= np.sin(np.pi / 2 * beyond) ** 2
    return weights


def _baseband_spectra(lines: np.ndarray, echoes: Echoes) -> np.ndarray:
    """(lines, length), lowest frequency first."""
    if echoes.offset_video:
        spectra = np.fft.rfft(lines)[:, :-1]
    else:
        spectra = np.fft.fftshift(np.fft.fft(lines.view(np.complex64)), 1)
    return np.roll(spectra[:, ::-1], 1, 1).conj() if echoes.conjugate else spectra


def _tones(frequencies: np.ndarray, spectrum: np.ndarray, band: float) -> list[Tone]:
    step, reach = frequencies[1] - frequencies[0], 32
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(spectrum, reach, "reflect"), 2 * reach + 1)
    # The higher side's median, so that the band's own edges are not taken for tones.
    floor = np.maximum(np.median(windows[:, :reach], axis=1), np.median(windows[:, -reach:], axis=1))
    excess = spectrum / np.maximum(floor, 1e-3 * spectrum.mean() + 1e-30) * (np.abs(frequencies) < 0.51 * band)
    tones: list[Tone] = []
    while excess.max() > _TONE_RATIO and len(tones) < _MOST_TONES:
        peak = int(np.argmax(excess))
        near = slice(max(peak - 1, 0), peak + 2)
        centre = float(np.average(frequencies[near], weights=spectrum[near]))
        # An untapered line leaks a tone as 1 / (π × bins)²; cut it where that meets the echoes, within reason.
        half_width = float(np.clip(np.sqrt(excess[peak]) / (2 * np.pi), 2, 8))
        tones.append(Tone(centre, half_width * step, float(10 * np.log10(excess[peak]))))
        excess[np.abs(frequencies - centre) <= 1.5 * half_width * step] = 0
    return sorted(tones, key=lambda tone: tone.frequency_hz)


def _chirp_evidence(spectra: np.ndarray, weights: np.ndarray, frequencies: np.ndarray, echoes: Echoes) -> float:
    """A paired test of the contrast of lines compressed with either sign. Uniform speckle favours neither."""
    sensor, contrasts = echoes.sensor, []
    for rate in (sensor.chirp_rate_hz_per_s, -sensor.chirp_rate_hz_per_s):
        matched = weights * np.exp(1j * np.pi * frequencies * (frequencies / rate + sensor.pulse_length_s))
        intensity = np.abs(np.fft.ifft(spectra * matched.astype(np.complex64))[:, : echoes.compressed_samples]) ** 2
        # Within short stretches, so that the shading of the whole swath has no say.
        size = min(256, intensity.shape[1])
        intensity = intensity[:, : intensity.shape[1] // size * size].reshape(len(spectra), -1, size).astype(float)
        level = intensity.mean(2) ** 2 + 0.01 * intensity.mean((1, 2))[:, None] ** 2 + 1e-40
        contrasts.append(np.log(np.mean(np.mean(intensity**2, axis=2) / level, axis=1) + 1e-3))
    gain = contrasts[0] - contrasts[1]
    gain = gain[np.abs(gain) > 1e-6]  # silent lines have no say
    return float(gain.mean() / np.hypot(gain.std(), 0.02) * np.sqrt(len(gain))) if len(gain) > 4 else 0.0
