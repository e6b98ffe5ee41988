"""Echoes to signal memory: offset video to baseband, the chirp's spectrum divided out, and the window."""

from collections.abc import Callable

import numpy as np

from sarproc.config.models import WindowConfig
from sarproc.dsp import band_weights
from sarproc.kernels import lanes
from sarproc.kernels.fft import Fft, fast_length
from sarproc.kernels.range_lines import filter_to_tiles, lines_to_lanes
from sarproc.radar import Echoes, LineWriter, Sensor, SignalMemory

_EDGE = 0.015  # of the band


def chirp_spectrum(sensor: Sensor, length: int, bins: np.ndarray) -> np.ndarray:
    """What an FFT of `length` would give for a unit echo whose leading edge is at sample 0, without aliasing."""
    fine = 8
    cell = np.arange(length * fine)
    covered = np.clip(sensor.pulse_length_s * sensor.sampling_rate_hz * fine - cell, 0, 1)
    time = (cell + 0.5) / (fine * sensor.sampling_rate_hz) - sensor.pulse_length_s / 2
    pulse = covered * np.exp(1j * np.pi * sensor.chirp_rate_hz_per_s * time**2 * (covered > 0))
    return np.fft.fft(pulse)[bins] / fine * np.exp(-1j * np.pi * bins / (length * fine))


def compress(
    echoes: Echoes, config: WindowConfig, notches: Callable[[np.ndarray], np.ndarray], fft_library: str
) -> SignalMemory:
    """A target peaks at its echo's leading edge, and distributed terrain keeps its raw power.

    `notches` gives weights for baseband frequencies in Hz.
    """
    sensor, length = echoes.sensor, fast_length(echoes.samples + 32)
    step = sensor.sampling_rate_hz / length
    count = 64 * int(np.ceil(sensor.chirp_band * (1 + _EDGE) / step / 64))  # two halves of whole pairs of tiles
    bins = np.arange(count) - count // 2
    weights = band_weights(config, bins * step / sensor.chirp_band, _EDGE) * notches(bins * step)
    weights *= np.abs(bins) < length // 2
    chirp = chirp_spectrum(sensor, length, bins)
    energy = sensor.pulse_length_s * sensor.sampling_rate_hz
    matched = weights / np.where(weights > 0, chirp, 1) * np.sqrt(energy / (length * np.sum(weights**2)))
    picks, gains = _baseband(bins, length, echoes)
    gains = (gains * matched[:, None]).astype(np.complex64)
    fft = Fft(length, fft_library)

    def writer() -> LineWriter:
        lines = lanes.zeros(SignalMemory.CHUNK, 2 * length + 16)  # so that rows fall on different cache sets
        group, spectrum, scratch = lanes.zeros(length, 32), lanes.zeros(length, 32), lanes.zeros(16, 32)

        def write(tiles: np.ndarray, row: int, first: int, stop: int) -> None:
            echoes.read(first, lines[: stop - first])
            lines[stop - first :] = 0
            for offset in range(0, stop - first, 16):
                lines_to_lanes(lines, offset, group)
                fft.forward(group, spectrum)
                filter_to_tiles(spectrum, picks, gains, scratch, tiles, row + offset)

        return write

    mean_square = float(np.average((bins * step) ** 2, weights=weights))
    return SignalMemory(echoes, length, count, mean_square, fft_library, writer)


def _baseband(bins: np.ndarray, length: int, echoes: Echoes) -> tuple[np.ndarray, np.ndarray]:
    """How each baseband bin is made of a bin of the line's FFT and the conjugate of its mirror bin.

    Real video is transformed as if each two samples were an I/Q pair, which halves the work. Its positive
    half, about a quarter of the real sampling rate, is the baseband.
    """
    source = -bins if echoes.conjugate else bins
    gains = np.stack([np.ones(len(bins), complex), np.zeros(len(bins))], 1)
    if echoes.offset_video:
        source = source + length // 2
        twiddle = 1j * np.exp(-1j * np.pi * source / length)
        gains = np.stack([1 - twiddle, 1 + twiddle], 1) / 2
    picks = np.stack([source, -source], 1) % length
    if echoes.conjugate:
        picks, gains = picks[:, ::-1], gains[:, ::-1].conj()
    return np.ascontiguousarray(picks), np.ascontiguousarray(gains)
