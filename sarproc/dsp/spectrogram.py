"""Measuring the spectrogram of signal memory. The test of the sideband and the Doppler stage both start from it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sarproc.base.log import Done
from sarproc.base.numbers import TINY
from sarproc.base.parallel import share
from sarproc.config.models import WindowConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.nominal_beam import NominalBeam
from sarproc.datatypes.range_spectra import RangeSpectra
from sarproc.datatypes.spectrogram import BURST_LINES, Spectrogram
from sarproc.dsp.windows import tukey
from sarproc.geometry import earth, omega
from sarproc.kernels import lanes
from sarproc.kernels.fft import Fft, fast_length
from sarproc.kernels.range_lines import tiles_to_lanes
from sarproc.kernels.simd import LANES
from sarproc.kernels.spectrogram import cell_powers

_ENOUGH_LINES = 9600  # Chosen: of a longer file, only every second, third or fourth burst is used.
_WIDEST_STRIDE = 4  # Chosen: bursts.
_LEAST_BURSTS_AN_APERTURE = 20  # Chosen: so that a target can still be followed from burst to burst.
_LEAST_CELLS = 24  # Chosen: across the swath.
_CELL_SAMPLES = (4, 64)  # Chosen: the least and the most range samples in a cell.
_RANGE_TAPER = 0.3  # Chosen: the share of each half band that is tapered, to keep bright targets in their cells.
_BURST_TAPER = 0.5  # Chosen: the share of each burst that is tapered, to keep them in their Doppler bins.
_USABLE_SHARE = 0.9  # Chosen: a burst needs more than this share of its lines.


@dataclass(frozen=True)
class _RangeCells:
    """Cells across the swath, in lines that are compressed from half of the chirp's band."""

    fft_length: int  # of such a line
    edges: np.ndarray  # (cells + 1,), in its samples
    ranges: np.ndarray  # (cells,) m
    samples: int  # of the echoes, in each cell


def measure_spectrogram(spectra: RangeSpectra, nominal: NominalBeam, context: Context) -> Spectrogram:
    """Each half of the chirp's band is compressed on its own, because the ambiguity shows in their difference."""
    spectra = spectra.reweighted(WindowConfig(window="none"))
    echoes = spectra.echoes
    sensor = echoes.sensor
    window = _common_window(echoes)
    cells = _range_cells(spectra, window)
    fm_rate = sensor.fm_rate(_mid_omega(echoes, nominal), cells.ranges)
    first_lines = _first_lines_of_bursts(echoes, fm_rate)
    half_band_bins = min(spectra.bin_count // 2, int(spectra.bandwidth / 2 / spectra.bin_hz))

    power = _half_band_power(spectra, half_band_bins, first_lines, cells, context)
    usable = _usable_bursts(echoes, window, first_lines)
    if usable.any() and not usable.all():
        good = np.flatnonzero(usable)
        nearest_good = good[np.abs(np.flatnonzero(~usable)[:, None] - good).argmin(1)]
        power[~usable] = power[nearest_good]
    power /= max(float(power.mean(dtype=float)), TINY)

    speed = float(earth.norm(nominal.beam.orbit.state(echoes.mid_time)[1]))
    return Spectrogram(
        echoes=echoes,
        times=echoes.time(first_lines + (BURST_LINES - 1) / 2),
        ranges=cells.ranges,
        power=power.sum(1),
        accc=_accc(power) * usable[:, None],
        usable=usable,
        separation_hz=half_band_bins * spectra.bin_hz,
        cell_samples=cells.samples,
        fm_rate=fm_rate,
        beam_band_hz=sensor.beam_band(speed),
    )


def _mid_omega(echoes: Echoes, nominal: NominalBeam) -> float:
    point = nominal.beam.footprint(echoes.mid_time, echoes.mid_range, nominal.height)
    velocity = np.sqrt(omega(nominal.beam.orbit, point, echoes.mid_time)) + nominal.velocity_offset
    return float(velocity**2)


def _common_window(echoes: Echoes) -> range:
    """The samples that all lines hold; or those of the median line, where the window moves far."""
    common = range(echoes.windows[:, 0].max(), echoes.windows[:, 1].min())
    median = range(*echoes.windows[np.argsort(echoes.windows[:, 0])[echoes.lines // 2]])
    pulse = echoes.sensor.pulse_samples
    return common if len(common) - pulse > (len(median) - pulse) / 2 else median


def _range_cells(spectra: RangeSpectra, window: range) -> _RangeCells:
    """Only ranges whose whole pulse was recorded are used."""
    swath = max(len(window) - spectra.echoes.sensor.pulse_samples, _LEAST_CELLS)
    fft_length = fast_length(spectra.bin_count // 2)
    size = int(np.clip(swath // _LEAST_CELLS, *_CELL_SAMPLES) * fft_length / spectra.length) + 1
    first = window.start * fft_length // spectra.length + 1
    stop = (window.start + swath) * fft_length // spectra.length + 1
    edges = np.arange(first, stop, size)
    centres = (edges[1:] + edges[:-1] - 1) / 2 * spectra.length / fft_length
    return _RangeCells(fft_length, edges, spectra.echoes.slant_range(centres), size * spectra.length // fft_length)


def _first_lines_of_bursts(echoes: Echoes, fm_rate: np.ndarray) -> np.ndarray:
    bursts_an_aperture = echoes.sensor.prf_hz**2 / fm_rate.mean() / BURST_LINES
    widest = np.clip(bursts_an_aperture // _LEAST_BURSTS_AN_APERTURE, 1, _WIDEST_STRIDE)
    stride = int(np.clip(np.ceil(echoes.lines / _ENOUGH_LINES), 1, widest))
    return np.arange(0, max(echoes.lines - BURST_LINES, 0) + 1, stride * BURST_LINES)


def _usable_bursts(echoes: Echoes, window: range, first_lines: np.ndarray) -> np.ndarray:
    whole = echoes.present & (echoes.windows[:, 0] <= window.start) & (echoes.windows[:, 1] >= window.stop)
    return np.array([whole[first : first + BURST_LINES].mean() > _USABLE_SHARE for first in first_lines])


def _half_band_power(
    spectra: RangeSpectra, half_band_bins: int, first_lines: np.ndarray, cells: _RangeCells, context: Context
) -> np.ndarray:
    """float32 (bursts, 2, cells, Doppler bins), for the lower and the upper half of the chirp's band."""
    half = spectra.bin_count // 2
    upper_weights = np.pad(tukey(half_band_bins, _RANGE_TAPER), (0, half - half_band_bins))
    band_weights = (upper_weights[::-1].copy(), upper_weights)
    burst_weights = np.repeat(tukey(BURST_LINES, _BURST_TAPER), 2 * LANES).reshape(BURST_LINES, 2 * LANES)
    range_fft = Fft(cells.fft_length, context.processing.fft)
    azimuth_fft = Fft(BURST_LINES, context.processing.fft)
    power = np.zeros((len(first_lines), 2, len(cells.ranges), BURST_LINES), np.float32)

    def measure(bursts: Iterator[int]) -> None:
        writer = spectra.tile_writer()
        lines = lanes.zeros(spectra.bin_count // LANES, BURST_LINES, 2 * LANES)
        doppler_rows = lanes.zeros(*lines.shape)
        half_band = lanes.vectors(cells.fft_length)
        compressed = lanes.vectors(cells.fft_length)
        no_phase = lanes.zeros(3, LANES)
        for burst in bursts:
            first = int(first_lines[burst])
            writer.write(range(first, first + BURST_LINES), lines, 0)
            lines *= burst_weights
            azimuth_fft.forward(lines, doppler_rows)
            for row in range(0, BURST_LINES, LANES):
                for side, weights in enumerate(band_weights):
                    tiles_to_lanes(doppler_rows, row, side * half // LANES, weights, no_phase, half_band)
                    range_fft.inverse(half_band, compressed)
                    cell_powers(compressed, cells.edges, power[burst, side], row)

    share(measure, range(len(first_lines)), context.threads, Done(context.progress, "Doppler"))
    return power


def _accc(power: np.ndarray) -> np.ndarray:
    """(2, bursts, cells). The correlation at a lag of one line is the first harmonic of the power spectrum."""
    angle = 2 * np.pi * np.arange(BURST_LINES) / BURST_LINES
    real = np.einsum("bscf,f->sbc", power, np.cos(angle).astype(np.float32))
    imaginary = np.einsum("bscf,f->sbc", power, np.sin(angle).astype(np.float32))
    return real + 1j * imaginary.astype(float)
