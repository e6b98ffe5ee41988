"""The range matched filter: one FFT a line brings it to baseband, divides out the chirp and applies the window."""

from collections.abc import Sequence

import numpy as np

from sarproc.base.errors import ConfigError
from sarproc.config.models import WindowConfig
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.range_spectra import CHUNK_LINES, RangeSpectra, TileWriter
from sarproc.datatypes.sensor import Sensor
from sarproc.dsp.windows import band_weights
from sarproc.kernels import lanes
from sarproc.kernels.fft import Fft, fast_length
from sarproc.kernels.range_lines import filter_to_tiles, lines_to_lanes
from sarproc.kernels.simd import LANES
from sarproc.stages.range_compression.tones import Tone, notches

_EDGE = 0.015  # Chosen: the width of the band's soft edges, as a share of the band.
_LEAST_BAND = 0.05  # Chosen: of the chirp's. With less, a target rings beyond the zeros after a line.
_ROUNDED_BAND = 1.005  # Chosen: a band may exceed the chirp's by as much as rounding it to three digits would.
_SPARE_SAMPLES = 32  # Chosen: zeros after a line, so that its two ends do not ring into each other.
_BIN_MULTIPLE = 4 * LANES  # Derived: each half of the band must be an even number of tiles.
_CHIRP_OVERSAMPLING = 8  # Chosen: the replica is sampled so finely that its spectrum has no aliases to speak of.


class MatchedFilter(RangeSpectra):
    """The chirp's spectrum is divided out within its band, so a target's response is that of the window alone.

    A target peaks at its echo's leading edge, and distributed terrain keeps its raw power.
    """

    def __init__(
        self, echoes: Echoes, window: WindowConfig, bandwidth: float, tones: Sequence[Tone], fft_library: str
    ) -> None:
        sensor = echoes.sensor
        length = fast_length(echoes.samples + _SPARE_SAMPLES)
        bin_hz = sensor.sampling_rate_hz / length
        bin_count = _BIN_MULTIPLE * int(np.ceil(bandwidth * (1 + _EDGE) / bin_hz / _BIN_MULTIPLE))
        bins = np.arange(bin_count) - bin_count // 2
        weights = band_weights(window, bins * bin_hz / bandwidth, _EDGE) * notches(tones, bins * bin_hz)
        weights *= np.abs(bins) < length // 2
        super().__init__(echoes, length, weights, bandwidth)

        pulse_energy = sensor.pulse_length_s * sensor.sampling_rate_hz
        gain = np.sqrt(pulse_energy / (length * np.sum(weights**2)))
        response = weights / np.where(weights > 0, chirp_spectrum(sensor, length, bins), 1) * gain
        self.picks, to_baseband = _baseband_bins(bins, length, echoes)
        self.gains = (to_baseband * response[:, None]).astype(np.complex64)
        self.fft = Fft(length, fft_library)
        self._tones = tones
        self._fft_library = fft_library

    def tile_writer(self) -> TileWriter:
        return _Compressor(self)

    def reweighted(self, window: WindowConfig) -> "MatchedFilter":
        return MatchedFilter(self.echoes, window, self.bandwidth, self._tones, self._fft_library)


class _Compressor:
    """Applies a matched filter to sixteen lines at a time."""

    def __init__(self, matched: MatchedFilter) -> None:
        self._matched = matched
        self._raw = lanes.zeros(CHUNK_LINES, 2 * matched.length + LANES)  # so that rows fall on different cache sets
        self._sixteen_lines = lanes.vectors(matched.length)
        self._spectrum = lanes.vectors(matched.length)
        self._scratch = lanes.vectors(LANES)

    def write(self, lines: range, tiles: np.ndarray, row: int) -> None:
        matched = self._matched
        matched.echoes.fill(lines.start, self._raw[: len(lines)])
        self._raw[len(lines) :] = 0
        for offset in range(0, len(lines), LANES):
            lines_to_lanes(self._raw, offset, self._sixteen_lines)
            matched.fft.forward(self._sixteen_lines, self._spectrum)
            filter_to_tiles(self._spectrum, matched.picks, matched.gains, self._scratch, tiles, row + offset)


def kept_band(sensor: Sensor, wanted_hz: float | None) -> float:
    """Hz of the chirp's band that `range_compression.bandwidth_hz` keeps."""
    if wanted_hz is None:
        return sensor.chirp_band
    if not _LEAST_BAND <= wanted_hz / sensor.chirp_band <= _ROUNDED_BAND:
        raise ConfigError(
            f"range_compression.bandwidth_hz: should lie between {_LEAST_BAND * sensor.chirp_band:.4g} and the chirp's"
            f" own band, {sensor.chirp_band:.6g} Hz, not {wanted_hz:g}"
        )
    return min(wanted_hz, sensor.chirp_band)


def chirp_spectrum(sensor: Sensor, length: int, bins: np.ndarray) -> np.ndarray:
    """What an FFT of `length` would give for a unit echo whose leading edge is at sample 0, without aliasing."""
    fine = _CHIRP_OVERSAMPLING
    step = np.arange(length * fine)
    covered = np.clip(sensor.pulse_length_s * sensor.sampling_rate_hz * fine - step, 0, 1)  # the last only in part
    from_middle = (step + 0.5) / (fine * sensor.sampling_rate_hz) - sensor.pulse_length_s / 2
    pulse = covered * np.exp(1j * np.pi * sensor.chirp_rate_hz_per_s * from_middle**2 * (covered > 0))
    half_step_delay = np.exp(-1j * np.pi * bins / (length * fine))  # each step was sampled at its middle
    return np.fft.fft(pulse)[bins] / fine * half_step_delay


def _baseband_bins(bins: np.ndarray, length: int, echoes: Echoes) -> tuple[np.ndarray, np.ndarray]:
    """How each baseband bin is made of a bin of the line's FFT and the conjugate of its mirror bin.

    Gives those two bins and their two gains, each (bins, 2). Offset video is transformed as if each two real samples
    were an I/Q pair, which halves the work. Its positive half, about a quarter of the real sampling rate, is the
    baseband.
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
