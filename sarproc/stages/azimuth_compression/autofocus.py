"""Map drift, which is how far two azimuth looks part, and the autofocus that uses it.

The looks are the upper and the lower half of the Doppler band. A wrong Ω parts them in azimuth, and a wrong multiple
of the PRF in range.
"""

from dataclasses import dataclass, replace

import numpy as np

from sarproc.base.messages import note, warning
from sarproc.base.numbers import GIGABYTE, MAD_TO_SIGMA, TINY, ceil_div
from sarproc.config.models import LARGEST_VELOCITY_OFFSET, AzimuthCompressionConfig
from sarproc.datatypes import report
from sarproc.datatypes.centroid import MapDrift, Pointing
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.image import ImageGeometry
from sarproc.datatypes.signal import SignalMemory, Spectrogram
from sarproc.dsp.filters import parabola_peak
from sarproc.stages.azimuth_compression.beam_lines import Layout, lay_out
from sarproc.stages.azimuth_compression.execution.focuser import Focuser

_TRIAL_LINES = 4096  # A trial focuses at most this many lines of the image.
_TRIAL_MEMORY = 0.12  # The share of the budget that a trial may take.
_PATCH = (1024, 256)  # This many lines and samples are correlated at a time.
_LEAST_PATCH = 32  # A patch needs this many pixels along each side.
_MOST_PATCHES = 12  # The patches of most contrast are taken first.
_LEAST_APART = 0.7  # Patches that lie closer than this share of their size would count twice.
_LEVEL_STRIDE = 8  # The mean power is taken from pixels this far apart.
_DARK_CONTRAST = 0.1  # This share of the mean power is added, so that a dark patch has little contrast.
_DARKEST_PATCH = 0.01  # Patches with less than this share of the mean power hold only sidelobes.
_OUTLIER = 4  # A patch that is this many standard errors off has half its weight.
_ROUGH_CENTROID = 0.15  # A wrong walk smears the looks, which gives the correction this relative error.
_CONTRAST_APERTURES = 3  # Contrast is averaged over a third of the time in which Doppler falls by a PRF.
_CONTRAST_STRIDE = 4  # The times that are compared lie this many dwells apart.

_RANGE_OVERSAMPLING = 2  # Derived: detection doubles the band. In azimuth, each look has only half of it.
_TAPER_STEEPNESS = 3  # The taper reaches 1 about a tenth of the way in.
_LARGEST_DETAIL = 96  # Shading over more pixels than this correlates at any shift, and says nothing of it.
_MEDIAN_STRIDE = 4  # The speckle's level is taken from pixels this far apart.
_PIXELS_PER_FEATURE = 12  # With this, a lone target counts as about one feature.
_CLEAR_PEAK = 7.0  # A peak must stand this many standard deviations over the correlation surface.
_ERROR_PER_WIDTH = 0.35  # Fitted: on simulated landscapes, this turns a peak's half-height width into an error.
_RIDGE = 0.7  # An offset with this share of the peak fits about as well.
_LEAST_ERROR = 0.01  # No error is less than this share of that width.

_MOST_TRIALS = 5  # Each trial leaves about a tenth of the error before it.
_SIGNIFICANT = 3  # A correction of fewer standard errors is not made.
_NEGLIGIBLE_RAD = 0.1  # This much quadratic phase at the band's edges does no harm.


def measure_map_drift(
    signal: SignalMemory, pointing: Pointing, config: AzimuthCompressionConfig, context: Context
) -> tuple[MapDrift | None, ImageGeometry]:
    """Return the drift on the stretch of most contrast, or None without texture; and the trial's geometry."""
    config = config.replaced(window="none", compensate_pattern=True)  # A flat band parts the looks most.
    layout = lay_out(signal, pointing, config)
    geometry = layout.geometry
    bytes_per_line = geometry.samples * np.complex64().nbytes
    budget_gb = context.processing.memory_gb
    count = min(_TRIAL_LINES, geometry.lines, int(_TRIAL_MEMORY * GIGABYTE * budget_gb / bytes_per_line))
    lines = _lines_of_most_contrast(layout, pointing, count)

    rest = context.processing.replaced(
        block_lines=None, threads=context.threads, memory_gb=budget_gb - count * bytes_per_line / GIGABYTE
    )
    focuser = Focuser(signal, layout, config, replace(context, processing=rest, stopwatch=None))
    offset = offset_of_looks(focuser.pixels(lines, "Trial focus"), (lines.start, 0), geometry, context)
    return (in_physical_units(offset, geometry) if offset else None), geometry


def look_interval_s(geometry: ImageGeometry) -> float:
    """Return by how much the look at higher Doppler is lit before the other, in the middle of the image."""
    return geometry.bandwidth / 2 * geometry.sensor.wavelength * geometry.mid_range / (2 * geometry.mid_omega)


def time_of_most_contrast(spectrogram: Spectrogram) -> float:
    """Return when the ground changes most from one range cell to the next, which suits a trial."""
    log_power = spectrogram.log_power()
    texture = log_power - log_power.mean(0)
    contrast = np.mean(np.diff(texture, axis=1) ** 2, axis=(1, 2))
    candidates = spectrogram.times[::_CONTRAST_STRIDE]
    sigma_s = spectrogram.prf_aperture_s / _CONTRAST_APERTURES
    nearness = np.exp(-0.5 * ((spectrogram.times[:, None] - candidates) / sigma_s) ** 2)
    return float(candidates[np.argmax(np.einsum("b,bt->t", contrast, nearness))])


def range_of_most_contrast(spectrogram: Spectrogram, time: float) -> float:
    """Return where the ground that is lit about this time varies most between Doppler bins."""
    near = np.flatnonzero(np.abs(spectrogram.times - time) <= spectrogram.prf_aperture_s / (2 * _CONTRAST_APERTURES))
    log_power = spectrogram.log_power(slice(near[0], near[-1] + 1) if len(near) else slice(None))
    texture = log_power - np.median(log_power, axis=1, keepdims=True)
    return float(spectrogram.ranges[np.argmax(texture.var(axis=2).mean(0))])


def _lines_of_most_contrast(layout: Layout, pointing: Pointing, count: int) -> range:
    echoes = pointing.centroid.echoes
    spectrogram = pointing.centroid.spectrogram
    lit_at = time_of_most_contrast(spectrogram) if spectrogram else echoes.mid_time
    centre = np.searchsorted(layout.lit_lines.mean(1), (lit_at - echoes.start_time) * echoes.sensor.prf_hz)
    first = int(np.clip(centre - count // 2, 0, layout.geometry.lines - count))
    return range(first, first + count)


@dataclass(frozen=True)
class Measurement:
    value: float
    sigma: float


@dataclass(frozen=True)
class LookOffset:
    """By how much the look at higher Doppler lies later and further than the other."""

    lines: Measurement
    samples: Measurement


def in_physical_units(offset: LookOffset, geometry: ImageGeometry) -> MapDrift:
    sensor = geometry.sensor
    interval_s = look_interval_s(geometry)
    # With Ω too small, the early look is moved too far on.
    velocity_per_line = float(np.sqrt(geometry.mid_omega)) / (2 * interval_s * sensor.prf_hz)
    # A centroid that is wrong by f leaves a range walk of λ f / 2 a second.
    hz_per_sample = sensor.range_step / (sensor.wavelength / 2 * interval_s)
    centroid_error = offset.samples.value * hz_per_sample
    return MapDrift(
        velocity_error=offset.lines.value * velocity_per_line,
        velocity_sigma=offset.lines.sigma * velocity_per_line,
        centroid_error_hz=centroid_error,
        centroid_sigma_hz=float(np.hypot(offset.samples.sigma * hz_per_sample, _ROUGH_CENTROID * centroid_error)),
    )


def offset_of_looks(
    pixels: np.ndarray, first: tuple[int, int], geometry: ImageGeometry, context: Context, patches: int = _MOST_PATCHES
) -> LookOffset | None:
    """Return the consensus of the patches of most contrast. `first` is the line and sample of `pixels[0, 0]`."""
    height, width = (min(wanted, held // 2 * 2) for wanted, held in zip(_PATCH, pixels.shape, strict=True))
    if min(height, width) < _LEAST_PATCH:
        return None
    mean_power = float(np.mean(np.abs(pixels[::_LEVEL_STRIDE, ::_LEVEL_STRIDE]) ** 2)) + TINY
    corners = _patches_of_most_contrast(pixels, height, width, mean_power)[:patches]

    def correlate(corner: tuple[int, int]) -> LookOffset | None:
        line, sample = corner
        patch = pixels[line : line + height, sample : sample + width] / np.float32(np.sqrt(mean_power))
        if not np.mean(np.abs(patch) ** 2) > _DARKEST_PATCH:
            return None
        in_azimuth, in_range = geometry.spectral_centre(first[0] + line + height / 2, first[1] + sample + width / 2)
        return correlate_looks(patch, float(in_azimuth), float(in_range), geometry.bands[0])

    found = [offset for offset in context.map(correlate, corners) if offset]
    if not found:
        return None
    return LookOffset(_consensus([one.lines for one in found]), _consensus([one.samples for one in found]))


def _patches_of_most_contrast(pixels: np.ndarray, height: int, width: int, mean_power: float) -> list[tuple[int, int]]:
    """Return the first line and sample of each patch. The candidates overlap by half."""

    def starts(extent: int, size: int) -> list[int]:
        return np.unique(np.linspace(0, extent - size, 2 * ceil_div(extent, size) - 1).astype(int)).tolist()

    def sine_window(size: int) -> np.ndarray:
        return np.sin(np.pi * (np.arange(0, size, 2) + 0.5) / size)

    taper = np.outer(sine_window(height), sine_window(width)).astype(np.float32)

    def contrast(corner: tuple[int, int]) -> float:
        line, sample = corner
        power = np.abs(pixels[line : line + height : 2, sample : sample + width : 2]) ** 2 / mean_power
        valid_share = np.mean(power > 0)
        return float(np.mean(taper * power**2) / (power.mean() + _DARK_CONTRAST) ** 2 * valid_share**2)

    candidates = [(line, sample) for line in starts(len(pixels), height) for sample in starts(pixels.shape[1], width)]
    least_apart = _LEAST_APART * np.array([height, width])
    chosen: list[tuple[int, int]] = []
    for corner in sorted(candidates, key=contrast, reverse=True):
        if all(np.any(np.abs(np.subtract(corner, other)) > least_apart) for other in chosen):
            chosen.append(corner)
        if len(chosen) == _MOST_PATCHES:
            break
    return chosen


def _consensus(measurements: list[Measurement]) -> Measurement:
    """Return a weighted mean about the weighted median, so that a moving ship does not count."""
    values = np.array([one.value for one in measurements])
    sigmas = np.array([one.sigma for one in measurements])
    order = np.argsort(values)
    votes = np.cumsum(1 / sigmas[order])
    median = values[order][np.searchsorted(votes, votes[-1] / 2)]
    weights = 1 / sigmas**2 / (1 + ((values - median) / (_OUTLIER * sigmas)) ** 4)
    mean = np.average(values, weights=weights)
    scatter = np.average((values - mean) ** 2, weights=weights) / len(values)
    return Measurement(float(mean), float(np.sqrt(1 / weights.sum() + scatter)))


@dataclass(frozen=True)
class _Look:
    spectrum: np.ndarray  # The spectrum of its intensity's texture.
    speckle_energy: float  # The other look cannot share this part of that texture's energy.
    features: float  # This many resolution cells carry the texture.


def correlate_looks(patch: np.ndarray, azimuth_centre: float, range_centre: float, band: float) -> LookOffset | None:
    """Measure the offset, or return None without texture. The centres and `band` are in cycles per pixel."""
    centred = patch * np.exp(-2j * np.pi * range_centre * np.arange(patch.shape[1])).astype(np.complex64)
    spectrum = np.fft.fft(_oversampled_in_range(centred), axis=0, norm="ortho")  # A scaled FFT stays in float32.
    lines, samples = spectrum.shape
    bands_from_centre = ((np.fft.fftfreq(lines) - azimuth_centre + 0.5) % 1 - 0.5) / band
    frequency_squared = np.fft.fftfreq(lines)[:, None] ** 2 + np.fft.rfftfreq(samples) ** 2
    high_pass = np.sqrt(1 - np.exp(-(_LARGEST_DETAIL**2) * frequency_squared))
    upper = _look(spectrum, bands_from_centre, high_pass, band)
    lower = _look(spectrum, -bands_from_centre, high_pass, band)

    surface = np.fft.fftshift(np.fft.irfft2(upper.spectrum * lower.spectrum.conj(), spectrum.shape))
    margin = samples // _RANGE_OVERSAMPLING // 4
    surface = surface[lines // 4 : lines - lines // 4, margin : samples - margin]  # Larger shifts overlap too little.
    inner = surface[1:-1, 1:-1]
    row, column = (int(index) + 1 for index in np.unravel_index(np.argmax(inner), inner.shape))
    peak = surface[row, column]
    noise = MAD_TO_SIGMA * np.median(np.abs(surface)) + TINY
    if peak < _CLEAR_PEAK * noise:
        return None

    # A few speckled objects, such as ships, give a high peak in the wrong place; but their looks correlate poorly.
    energy = 2 * np.sqrt(np.sum(np.abs(upper.spectrum) ** 2) * np.sum(np.abs(lower.spectrum) ** 2)) / spectrum.size
    speckle_energy = (upper.speckle_energy + lower.speckle_energy) * np.mean(high_pass**2)
    correlation = peak / max(energy - speckle_energy, peak)
    features = max(upper.features + lower.features, 1)
    decorrelation_error = _ERROR_PER_WIDTH * np.sqrt((1 - correlation**2) / features) / correlation
    relative_error = max(noise / peak, decorrelation_error) + _LEAST_ERROR
    # A straight edge makes a ridge, along which the peak could lie anywhere.
    as_good = np.argwhere(surface >= max(_RIDGE * peak, _CLEAR_PEAK / 2 * noise))
    row_spread, column_spread = np.median(np.abs(as_good - [row, column]), 0)
    return LookOffset(
        lines=_peak_of_cut(surface[:, column], row, relative_error, row_spread, oversampling=1),
        samples=_peak_of_cut(surface[row], column, relative_error, column_spread, _RANGE_OVERSAMPLING),
    )


def _oversampled_in_range(patch: np.ndarray) -> np.ndarray:
    """Pad the spectrum with zeros. `scipy.signal.resample` takes longer to import than a trial."""
    count = patch.shape[1]
    spectrum = np.fft.fft(patch, norm="ortho")
    wide = np.zeros((len(patch), _RANGE_OVERSAMPLING * count), spectrum.dtype, order="F")
    wide[:, np.rint(np.fft.fftfreq(count) * count).astype(int)] = spectrum
    return np.fft.ifft(wide, norm="ortho")


def _look(spectrum: np.ndarray, bands_from_centre: np.ndarray, high_pass: np.ndarray, band: float) -> _Look:
    """Detect the half of the band where `bands_from_centre` is positive."""

    def flat_topped(size: int) -> np.ndarray:
        return np.minimum(1, _TAPER_STEEPNESS * np.sin(np.pi * (np.arange(size) + 0.5) / size))

    weights = np.sin(2 * np.pi * np.clip(bands_from_centre, 0, 0.5)).astype(np.float32)
    intensity = np.abs(np.fft.ifft(spectrum * weights[:, None], axis=0, norm="ortho")) ** 2
    taper = np.outer(flat_topped(intensity.shape[0]), flat_topped(intensity.shape[1]))
    texture = (intensity - intensity.mean()) * taper
    # Speckle is exponential: its mean and its standard deviation are both the median over ln 2.
    speckle_sigma = np.median(intensity[::_MEDIAN_STRIDE, ::_MEDIAN_STRIDE]) / np.log(2)
    squares = texture**2
    bright_pixels = np.sum(squares) ** 2 / (np.sum(squares**2) + TINY**2)
    return _Look(
        spectrum=np.fft.rfft2(texture) * high_pass,
        speckle_energy=speckle_sigma**2 * np.sum(taper**2) / 2,
        features=bright_pixels * band / _PIXELS_PER_FEATURE,
    )


def _peak_of_cut(cut: np.ndarray, at: int, relative_error: float, spread: float, oversampling: int) -> Measurement:
    """Measure the peak's place, in pixels from the cut's middle. Offsets that fit as well lie `spread` from it."""
    place = at + parabola_peak(*cut[at - 1 : at + 2]) - len(cut) // 2
    width = np.count_nonzero(cut > cut[at] / 2)
    sigma = max(width * relative_error, spread - width / 4)  # A round peak spreads by under a quarter of its width.
    return Measurement(place / oversampling, sigma / oversampling)


def autofocus(
    signal: SignalMemory, pointing: Pointing, config: AzimuthCompressionConfig, context: Context
) -> tuple[float, Diagnostics]:
    """Return the velocity offset in m/s that the echoes call for, with the config's, and the diagnostics."""
    start = offset = config.velocity_offset_m_per_s
    for trial in range(_MOST_TRIALS):
        drift, geometry = measure_map_drift(signal, pointing, config.replaced(velocity_offset_m_per_s=offset), context)
        if drift is None:  # A correction that leaves no match behind was none.
            section = report.Autofocus(evidence=False, correction_m_per_s=0.0, sigma_m_per_s=None)
            blind = warning(
                "autofocus_no_contrast", "autofocus found too little contrast in the scene, and left Ω as it was"
            )
            return start, Diagnostics((blind,), report=report.Sections(autofocus=section))
        negligible = _negligible_velocity(geometry)
        sigma = drift.velocity_sigma
        sharp_already = trial == 0 and abs(drift.velocity_error) < max(_SIGNIFICANT * sigma, negligible)
        if not sharp_already:
            offset = float(np.clip(offset + drift.velocity_error, -LARGEST_VELOCITY_OFFSET, LARGEST_VELOCITY_OFFSET))
        converged = sharp_already or abs(drift.velocity_error) < max(sigma, negligible)
        if converged:
            break
    if abs(offset - start) < _SIGNIFICANT * sigma:
        offset = start
    section = report.Autofocus(
        evidence=True, correction_m_per_s=offset - start, sigma_m_per_s=sigma, converged=converged
    )
    unsettled = warning(
        "autofocus_unsettled", f"autofocus had not settled after {_MOST_TRIALS} trials, so the image may be blurred"
    )
    applied = note("autofocus_applied", f"autofocus changed the effective velocity by {offset - start:+.2f} m/s")
    return offset, Diagnostics(
        messages=(unsettled,) * (not converged) + (applied,) * (offset != start),
        report=report.Sections(autofocus=section),
    )


def _negligible_velocity(geometry: ImageGeometry) -> float:
    """Return the error in √Ω, in m/s, that gives a negligible phase."""
    velocity = float(np.sqrt(geometry.mid_omega))
    return _NEGLIGIBLE_RAD * velocity / (np.pi * geometry.bandwidth * look_interval_s(geometry))
