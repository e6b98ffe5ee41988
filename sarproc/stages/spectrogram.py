"""Echo power against time, range and Doppler, from bursts of lines; and what can be read straight off it."""

from collections.abc import Callable, Iterator

import numpy as np

from sarproc.centroids import BURST, Spectrogram
from sarproc.kernels import lanes
from sarproc.kernels.fft import Fft, fast_length
from sarproc.kernels.range_lines import tiles_to_lanes
from sarproc.kernels.spectrogram import cell_powers
from sarproc.parallel import share
from sarproc.radar import Echoes, SignalMemory

_ENOUGH_LINES = 9600  # of a longer file only every second, third or fourth burst is used


def _taper(count: int, share_of_ends: float) -> np.ndarray:
    from_end = (0.5 - np.abs((np.arange(count) + 0.5) / count - 0.5)) / (share_of_ends / 2)
    return np.sin(np.pi / 2 * np.minimum(from_end, 1)).astype(np.float32) ** 2


def _common_window(echoes: Echoes) -> tuple[int, int]:
    """Samples that all lines hold, or most lines where the window moves far."""
    first, stop = echoes.windows[:, 0].max(), echoes.windows[:, 1].min()
    usual = echoes.windows[np.argsort(echoes.windows[:, 0])[echoes.lines // 2]]
    wide = stop - first - echoes.sensor.pulse_samples > (usual[1] - usual[0] - echoes.sensor.pulse_samples) / 2
    return (int(first), int(stop)) if wide else (int(usual[0]), int(usual[1]))


def measure(
    signal: SignalMemory, omega: float, speed: float, threads: int, progress: Callable[[float], None]
) -> Spectrogram:
    """From unweighted signal memory. Only ranges whose whole pulse was recorded are used."""
    echoes, sensor = signal.echoes, signal.echoes.sensor
    first, stop = _common_window(echoes)
    swath = max(stop - first - sensor.pulse_samples, 24)
    half, length = signal.bins // 2, fast_length(signal.bins // 2)
    size = int(np.clip(swath // 24, 4, 64) * length / signal.length) + 1
    edges = np.arange(first * length // signal.length + 1, (first + swath) * length // signal.length + 1, size)
    ranges = echoes.range((edges[1:] + edges[:-1] - 1) / 2 * signal.length / length)
    fm_rate = 2 * omega / (sensor.wavelength * ranges)
    aperture_bursts = sensor.prf_hz**2 / fm_rate.mean() / BURST
    stride = BURST * int(np.clip(np.ceil(echoes.lines / _ENOUGH_LINES), 1, np.clip(aperture_bursts // 20, 1, 4)))
    starts = np.arange(0, max(echoes.lines - BURST, 0) + 1, stride)

    band = min(half, int(sensor.chirp_band / 2 / signal.bin_hz))
    upper = np.r_[_taper(band, 0.3), np.zeros(half - band, np.float32)]
    weights, window = (upper[::-1].copy(), upper), np.repeat(_taper(BURST, 0.5), 32).reshape(BURST, 32)
    across, along = Fft(length, signal.fft_library), Fft(BURST, signal.fft_library)
    halves = np.zeros((len(starts), 2, len(ranges), BURST), np.float32)

    def work(bursts: Iterator[int]) -> None:
        write, flat = signal.writer(), lanes.zeros(3, 16)
        tiles, spectra = lanes.zeros(signal.bins // 16, BURST, 32), lanes.zeros(signal.bins // 16, BURST, 32)
        bins, compressed = lanes.zeros(length, 32), lanes.zeros(length, 32)
        for burst in bursts:
            write(tiles, 0, int(starts[burst]), int(starts[burst]) + BURST)
            tiles *= window
            along.forward(tiles, spectra)
            for row in range(0, BURST, 16):
                for side in (0, 1):
                    tiles_to_lanes(spectra, row, side * half // 16, weights[side], flat, bins)
                    across.inverse(bins, compressed)
                    cell_powers(compressed, edges, halves[burst, side], row)
            progress((burst + 1) / len(starts))

    share(work, range(len(starts)), threads)
    whole = echoes.present & (echoes.windows[:, 0] <= first) & (echoes.windows[:, 1] >= stop)
    usable = np.array([whole[start : start + BURST].mean() > 0.9 for start in starts])
    if usable.any() and not usable.all():
        good = np.flatnonzero(usable)
        halves[~usable] = halves[good[np.abs(np.flatnonzero(~usable)[:, None] - good).argmin(1)]]
    halves /= max(float(halves.mean(dtype=float)), 1e-30)
    turn = 2 * np.pi * np.arange(BURST) / BURST
    re, im = (np.einsum("bscf,f->sbc", halves, part.astype(np.float32)) for part in (np.cos(turn), np.sin(turn)))
    lags = (re + 1j * im.astype(float)) * usable[:, None]
    times = echoes.time(starts + (BURST - 1) / 2)
    cell_samples = size * signal.length // length
    return Spectrogram(
        echoes,
        times,
        ranges,
        halves.sum(1),
        lags,
        usable,
        band * signal.bin_hz,
        cell_samples,
        fm_rate,
        sensor.beam_band(speed),
    )


def sideband_evidence(spec: Spectrogram) -> float:
    """Standard errors by which features fall in Doppler as time passes, as they must. Inverted data give < 0."""
    if len(spec.times) < 8:
        return 0.0
    fall = spec.fm_rate.mean() * (spec.times[1] - spec.times[0]) * BURST / spec.echoes.sensor.prf_hz
    lag = int(np.clip(np.ceil(4 / fall), 1, len(spec.times) // 2))
    shift = round(lag * fall)
    power = spec.power[:400]
    texture = np.log(power + np.float32(1e-3))
    texture -= texture.mean(0)
    texture -= texture.mean(2, keepdims=True)
    later = np.roll(texture[lag:], shift, 2) - np.roll(texture[lag:], -shift, 2)
    votes = np.einsum("bcf,bcf->bc", texture[:-lag], later).astype(float)
    votes = np.add.reduceat(votes, np.arange(0, len(votes), 4))
    # Noise votes both ways alike, so the losing side shows its size; a few bright targets can then carry the vote.
    noise = 2 * min(np.sum(np.maximum(side * votes, 0) ** 2) for side in (1, -1))
    return float(votes.sum() / np.sqrt(noise + 0.01 * np.sum(votes**2) + 1e-30))


def power_profile(spec: Spectrogram) -> np.ndarray:
    """Echo power against `spec.ranges`: the median over stretches of time, so that bright targets do not count."""
    level = spec.power[spec.usable if spec.usable.any() else slice(None)].sum(2, dtype=float)
    return np.median([part.mean(0) for part in np.array_split(level, min(len(level), 9))], axis=0)


def liveliest_time(spec: Spectrogram) -> float:
    """The time around which the ground has the most contrast."""
    level = np.log(spec.power + np.float32(1e-3))
    contrast = np.mean(np.diff(level - level.mean(0), axis=1) ** 2, axis=(1, 2))
    reach = spec.echoes.sensor.prf_hz / spec.fm_rate.mean() / 3
    near = np.exp(-0.5 * ((spec.times[:, None] - spec.times[::4]) / reach) ** 2)
    return float(spec.times[::4][np.argmax(np.einsum("b,bt->t", contrast, near))])


def azimuth_spectrum(
    spec: Spectrogram, centroid: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Hz from `centroid(times, ranges)`, and the mean power there."""
    bin_hz, offsets = spec.echoes.sensor.prf_hz / BURST, np.arange(BURST) - BURST // 2
    parts = np.array_split(np.arange(len(spec.times)), min(len(spec.times), 8))
    power = np.array([spec.power[part[0] : part[-1] + 1].sum(0) for part in parts])
    centres = np.rint(
        centroid(np.array([spec.times[part].mean() for part in parts])[:, None], spec.ranges) / bin_hz
    ).astype(int)
    return offsets * bin_hz, np.take_along_axis(power, (centres[..., None] + offsets) % BURST, 2).mean((0, 1))
