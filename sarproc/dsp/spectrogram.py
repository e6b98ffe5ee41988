"""Measuring the spectrogram of signal memory. The test of the sideband and the Doppler stage both start from it."""

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.config.models import WindowConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.echoes import Echoes, NominalBeam
from sarproc.datatypes.signal import DWELL_LINES, RangeSpectra, Spectrogram
from sarproc.dsp.execution import RangeCells, half_band_power
from sarproc.geometry import earth, omega
from sarproc.kernels.fft import fast_length

_ENOUGH_LINES = 9600  # Of a longer file, only every second, third or fourth dwell is used.
_WIDEST_STRIDE = 4
_LEAST_DWELLS_PER_APERTURE = 20  # With this many, a target can still be followed from dwell to dwell.
_LEAST_CELLS = 24  # The swath is cut into at least this many cells.
_CELL_SAMPLES = (4, 64)  # The range samples in a cell stay between these.
_USABLE_SHARE = 0.9  # A dwell needs more than this share of its lines.


def spectrogram_of(spectra: RangeSpectra, nominal: NominalBeam, context: Context) -> Spectrogram:
    """Return the spectrogram of signal memory. It is measured for the first caller, and kept for any other."""
    if nominal not in spectra.spectrograms:
        with context.timed("spectrogram"):
            spectra.spectrograms[nominal] = _measure(spectra, nominal, context)
    return spectra.spectrograms[nominal]


def _measure(spectra: RangeSpectra, nominal: NominalBeam, context: Context) -> Spectrogram:
    """Each half of the chirp's band is compressed on its own, because the ambiguity shows in their difference."""
    spectra = spectra.reweighted(WindowConfig(window="none"))
    echoes = spectra.echoes
    sensor = echoes.sensor
    window = _common_window(echoes)
    cells = _range_cells(spectra, window)
    fm_rate = sensor.fm_rate(_mid_omega(echoes, nominal), cells.ranges)
    first_lines = _first_lines_of_dwells(echoes, fm_rate)
    half_band_bins = min(spectra.bin_count // 2, int(spectra.bandwidth / 2 / spectra.bin_hz))

    power = half_band_power(spectra, half_band_bins, first_lines, cells, context)
    usable = _usable_dwells(echoes, window, first_lines)
    if usable.any() and not usable.all():
        good = np.flatnonzero(usable)
        nearest_good = good[np.abs(np.flatnonzero(~usable)[:, None] - good).argmin(1)]
        power[~usable] = power[nearest_good]
    power /= max(float(power.mean(dtype=float)), TINY)

    speed = float(earth.norm(nominal.beam.orbit.state(echoes.mid_time)[1]))
    return Spectrogram(
        echoes=echoes,
        times=echoes.time(first_lines + (DWELL_LINES - 1) / 2),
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
    """Return the samples that all lines hold, or those of the median line if the window moves far."""
    common = range(echoes.windows[:, 0].max(), echoes.windows[:, 1].min())
    median = range(*echoes.windows[np.argsort(echoes.windows[:, 0])[echoes.lines // 2]])
    pulse = echoes.sensor.pulse_samples
    return common if len(common) - pulse > (len(median) - pulse) / 2 else median


def _range_cells(spectra: RangeSpectra, window: range) -> RangeCells:
    """Only ranges whose whole pulse was recorded are used."""
    swath = max(len(window) - spectra.echoes.sensor.pulse_samples, _LEAST_CELLS)
    fft_length = fast_length(spectra.bin_count // 2)
    size = int(np.clip(swath // _LEAST_CELLS, *_CELL_SAMPLES) * fft_length / spectra.length) + 1
    first = window.start * fft_length // spectra.length + 1
    stop = (window.start + swath) * fft_length // spectra.length + 1
    edges = np.arange(first, stop, size)
    centres = (edges[1:] + edges[:-1] - 1) / 2 * spectra.length / fft_length
    return RangeCells(fft_length, edges, spectra.echoes.slant_range(centres), size * spectra.length // fft_length)


def _first_lines_of_dwells(echoes: Echoes, fm_rate: np.ndarray) -> np.ndarray:
    dwells_per_aperture = echoes.sensor.prf_hz**2 / fm_rate.mean() / DWELL_LINES
    widest = np.clip(dwells_per_aperture // _LEAST_DWELLS_PER_APERTURE, 1, _WIDEST_STRIDE)
    stride = int(np.clip(np.ceil(echoes.lines / _ENOUGH_LINES), 1, widest))
    return np.arange(0, max(echoes.lines - DWELL_LINES, 0) + 1, stride * DWELL_LINES)


def _usable_dwells(echoes: Echoes, window: range, first_lines: np.ndarray) -> np.ndarray:
    whole = echoes.present & (echoes.windows[:, 0] <= window.start) & (echoes.windows[:, 1] >= window.stop)
    return np.array([whole[first : first + DWELL_LINES].mean() > _USABLE_SHARE for first in first_lines])


def _accc(power: np.ndarray) -> np.ndarray:
    """Return (2, dwells, cells). The correlation at a lag of one line is the power spectrum's first harmonic."""
    angle = 2 * np.pi * np.arange(DWELL_LINES) / DWELL_LINES
    real = np.einsum("bscf,f->sbc", power, np.cos(angle).astype(np.float32))
    imaginary = np.einsum("bscf,f->sbc", power, np.sin(angle).astype(np.float32))
    return real + 1j * imaginary.astype(float)
