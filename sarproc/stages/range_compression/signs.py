"""Testing two signs that documents often get wrong: the chirp's, and the sideband's.

Evidence is in standard errors, and positive where it favours the sign that was assumed. Uniform terrain gives none.
"""

from dataclasses import dataclass, replace

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.datatypes import report
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.signal import DWELL_LINES, Spectrogram
from sarproc.stages.range_compression.cleaning.steady_rfi import RawSpectra, notches

_OVERTURNING_SIGMAS = 6  # This many standard errors overturn a sign.
_CONFIRMING_SIGMAS = 3  # This many are enough where the other sign is overturned already.

_STRETCH_SAMPLES = 256  # Contrast is taken within this few, so that the shading of the swath has no say.
_DARK_STRETCH = 0.01  # This share of the line's squared mean keeps mere sidelobes from having contrast.
_LEAST_CONTRAST = 1e-3  # Keeps the logarithm of a silent line finite.
_SILENT = 1e-6  # A line whose contrast changes less than this holds nothing.
_LEAST_SCATTER = 0.02  # Lines that all see one target agree too well to be independent.
_LEAST_LINES = 5  # With fewer lines, a standard error means nothing.

_LEAST_DWELLS = 8  # With fewer dwells, the sideband is not judged.
_MOST_DWELLS = 400  # More would only cost time.
_FALL_BINS = 4  # A feature should fall by this many Doppler bins between the dwells that are compared.
_DWELLS_PER_VOTE = 4  # Neighbouring dwells see the same features, and so count once.
_LEAST_VOTE_NOISE = 0.01  # This share of the votes' squares keeps a unanimous vote from being infinitely sure.


@dataclass(frozen=True)
class SignCheck:
    echoes: Echoes  # With the signs to process them with.
    contradictions: tuple[str, ...]  # Each is worded for the warning.
    evidence: report.Signs

    @property
    def in_words(self) -> str:
        found = " and ".join(self.contradictions)
        if self.echoes.signs_are_stated:
            return f"the echoes contradict the config, so the image will be blurred: {found}"
        return f"the echoes contradict the preset, and were processed as they are: {found}"


def with_likelier_chirp(echoes: Echoes, evidence: float) -> Echoes:
    return _with_reversed_chirp(echoes) if evidence < -_OVERTURNING_SIGMAS else echoes


def check(echoes: Echoes, chirp: float, sideband: float | None) -> SignCheck:
    """Settle both signs from the evidence on each. A preset gives way to the echoes, but the user's word stands."""
    likeliest = with_likelier_chirp(echoes, chirp)
    # An inverted sideband reverses the chirp too, so where that is found it needs less proof.
    needed = _OVERTURNING_SIGMAS if likeliest is echoes else _CONFIRMING_SIGMAS
    if sideband is not None and sideband < -needed:
        likeliest = replace(_with_reversed_chirp(likeliest), conjugate=not echoes.conjugate)

    contradictions = []
    if likeliest.conjugate != echoes.conjugate:
        contradictions.append(f"the sideband is inverted (input.conjugate: {str(likeliest.conjugate).lower()})")
    rate = likeliest.sensor.chirp_rate_hz_per_s
    if rate != echoes.sensor.chirp_rate_hz_per_s:
        contradictions.append(f"the chirp has the other sign (sensor.chirp_rate_hz_per_s: {rate:g})")
    if contradictions and abs(sideband or 0) < _CONFIRMING_SIGMAS:
        contradictions[-1] += ", unless the sideband is inverted (input.conjugate), of which the scene shows nothing"
    evidence = report.Signs(
        chirp_evidence=round(chirp, 1), sideband_evidence=None if sideband is None else round(sideband, 1)
    )
    return SignCheck(echoes if echoes.signs_are_stated else likeliest, tuple(contradictions), evidence)


def _with_reversed_chirp(echoes: Echoes) -> Echoes:
    return replace(echoes, sensor=replace(echoes.sensor, chirp_rate_hz_per_s=-echoes.sensor.chirp_rate_hz_per_s))


def chirp_evidence(sample: RawSpectra, echoes: Echoes) -> float:
    """Compare the contrast of lines that are compressed with either sign, in a paired test."""
    rate = echoes.sensor.chirp_rate_hz_per_s
    gain = _log_contrast(sample, echoes, rate) - _log_contrast(sample, echoes, -rate)
    gain = gain[np.abs(gain) > _SILENT]
    if len(gain) < _LEAST_LINES:
        return 0.0
    return float(gain.mean() / np.hypot(gain.std(), _LEAST_SCATTER) * np.sqrt(len(gain)))


def _log_contrast(sample: RawSpectra, echoes: Echoes, chirp_rate: float) -> np.ndarray:
    """Compress each line for this chirp, and return the log of its mean squared intensity over its mean's square."""
    frequencies = sample.frequencies
    weights = notches(sample.tones, frequencies) * (np.abs(frequencies) < echoes.sensor.chirp_band / 2)
    matched = weights * np.exp(1j * np.pi * frequencies * (frequencies / chirp_rate + echoes.sensor.pulse_length_s))
    compressed = np.fft.ifft(sample.lines * matched.astype(np.complex64))

    size = min(_STRETCH_SAMPLES, echoes.compressed_samples)
    whole_stretches = compressed[:, : echoes.compressed_samples // size * size]
    intensity = (np.abs(whole_stretches) ** 2).reshape(len(compressed), -1, size).astype(float)
    level = intensity.mean(2) ** 2 + _DARK_STRETCH * intensity.mean((1, 2))[:, None] ** 2 + TINY
    return np.log(np.mean(np.mean(intensity**2, axis=2) / level, axis=1) + _LEAST_CONTRAST)


def sideband_evidence(spectrogram: Spectrogram) -> float:
    """Features must fall in Doppler as time passes. With an inverted sideband they rise."""
    dwells = len(spectrogram.times)
    if dwells < _LEAST_DWELLS:
        return 0.0
    bins_per_dwell = spectrogram.fm_rate.mean() * spectrogram.dwell_interval_s * DWELL_LINES / spectrogram.prf
    lag = int(np.clip(np.ceil(_FALL_BINS / bins_per_dwell), 1, dwells // 2))
    fall = round(lag * bins_per_dwell)

    texture = spectrogram.log_power(slice(_MOST_DWELLS))
    texture -= texture.mean(0)
    texture -= texture.mean(2, keepdims=True)
    if_falling = np.roll(texture[lag:], fall, 2)
    if_rising = np.roll(texture[lag:], -fall, 2)
    votes = np.einsum("bcf,bcf->bc", texture[:-lag], if_falling - if_rising).astype(float)
    votes = np.add.reduceat(votes, np.arange(0, len(votes), _DWELLS_PER_VOTE))
    # Noise votes both ways alike, so the losing side shows its size. A few bright targets can then carry the vote.
    noise = 2 * min(np.sum(np.maximum(side * votes, 0) ** 2) for side in (1, -1))
    return float(votes.sum() / np.sqrt(noise + _LEAST_VOTE_NOISE * np.sum(votes**2) + TINY))
