"""The range matched filter: one FFT a line brings it to baseband, divides out the chirp and applies the window."""

from collections.abc import Sequence

import numpy as np

from sarproc.base.errors import ConfigError
from sarproc.config.models import WindowConfig
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.report import Tone
from sarproc.datatypes.sensor import Sensor
from sarproc.dsp.filters import band_weights
from sarproc.stages.range_compression.cleaning.steady_rfi import notches

_EDGE = 0.015  # The band's soft edges take this share of it.
_LEAST_BAND = 0.05  # With less than this share of the chirp's band, a target rings beyond the zeros after a line.
_ROUNDED_BAND = 1.005  # A band may exceed the chirp's by as much as rounding it to three digits would.
_CHIRP_OVERSAMPLING = 8  # The replica is sampled so finely that its spectrum has no aliases to speak of.


def band_bins(sensor: Sensor, length: int, bandwidth: float, multiple: int) -> np.ndarray:
    """Return the signed bins of an FFT of `length` that hold `bandwidth` Hz. Their number is a `multiple`."""
    bin_hz = sensor.sampling_rate_hz / length
    count = multiple * int(np.ceil(bandwidth * (1 + _EDGE) / bin_hz / multiple))
    return np.arange(count) - count // 2


def spectral_weights(
    sensor: Sensor, length: int, bins: np.ndarray, bandwidth: float, window: WindowConfig, tones: Sequence[Tone]
) -> np.ndarray:
    """Return the spectrum that a compressed target is to have: the window, with a notch at each tone."""
    hz = bins * (sensor.sampling_rate_hz / length)
    return band_weights(window, hz / bandwidth, _EDGE) * notches(tones, hz) * (np.abs(bins) < length // 2)


def frequency_response(sensor: Sensor, length: int, bins: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the filter that divides the chirp's spectrum out, and leaves a target only the `weights`.

    The target then peaks at its echo's leading edge, and distributed terrain keeps its raw power.
    """
    pulse_energy = sensor.pulse_length_s * sensor.sampling_rate_hz
    gain = np.sqrt(pulse_energy / (length * np.sum(weights**2)))
    return weights / np.where(weights > 0, chirp_spectrum(sensor, length, bins), 1) * gain


def kept_band(sensor: Sensor, wanted_hz: float | None) -> float:
    if wanted_hz is None:
        return sensor.chirp_band
    if not _LEAST_BAND <= wanted_hz / sensor.chirp_band <= _ROUNDED_BAND:
        raise ConfigError(
            f"range_compression.bandwidth_hz: should lie between {_LEAST_BAND * sensor.chirp_band:.4g} and the chirp's"
            f" own band, {sensor.chirp_band:.6g} Hz, not {wanted_hz:g}"
        )
    return min(wanted_hz, sensor.chirp_band)


def chirp_spectrum(sensor: Sensor, length: int, bins: np.ndarray) -> np.ndarray:
    """Return what an FFT of `length` would give for a unit echo whose leading edge is at sample 0, without aliasing."""
    fine = _CHIRP_OVERSAMPLING
    step = np.arange(length * fine)
    covered = np.clip(sensor.pulse_length_s * sensor.sampling_rate_hz * fine - step, 0, 1)  # The last counts in part.
    from_middle = (step + 0.5) / (fine * sensor.sampling_rate_hz) - sensor.pulse_length_s / 2
    pulse = covered * np.exp(1j * np.pi * sensor.chirp_rate_hz_per_s * from_middle**2 * (covered > 0))
    half_step_delay = np.exp(-1j * np.pi * bins / (length * fine))  # Each step was sampled at its middle.
    return np.fft.fft(pulse)[bins] / fine * half_step_delay


def baseband_bins(bins: np.ndarray, length: int, echoes: Echoes) -> tuple[np.ndarray, np.ndarray]:
    """Return how each baseband bin is made of a bin of the line's FFT and the conjugate of its mirror bin.

    The result is those two bins and their gains, each (bins, 2). Offset video is transformed as if each two real
    samples were an I/Q pair, which halves the work. Its positive half is the baseband.
    """
    source = -bins if echoes.conjugate else bins
    gains = np.stack([np.ones(len(bins), complex), np.zeros(len(bins))], 1)
    if echoes.offset_video:
        source = source + length // 2
        twiddle = 1j * np.exp(-1j * np.pi * source / length)
        gains = np.stack([1 - twiddle, 1 + twiddle], 1) / 2
    picks = np.stack([source, -source], 1) % length
    if echoes.conjugate:
        picks = picks[:, ::-1]
        gains = gains[:, ::-1].conj()
    return np.ascontiguousarray(picks), np.ascontiguousarray(gains)
