"""Map drift: focusing a short stretch, and measuring how far its two looks part.

The looks are the upper and the lower half of the Doppler band. A wrong Ω parts them in azimuth, and a wrong multiple
of the PRF in range.
"""

from dataclasses import replace

import numpy as np

from sarproc.base.numbers import GIGABYTE, TINY, ceil_div
from sarproc.config.models import AzimuthCompressionConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.map_drift import MapDrift
from sarproc.datatypes.pointing import Pointing
from sarproc.datatypes.signal import SignalMemory
from sarproc.datatypes.spectrogram import Spectrogram
from sarproc.stages.azimuth_compression.beam_lines import Layout, lay_out
from sarproc.stages.azimuth_compression.focuser import Focuser
from sarproc.stages.azimuth_compression.look_correlation import LookOffset, Measurement, correlate_looks

_TRIAL_LINES = 4096  # Chosen: of the image, at most.
_TRIAL_MEMORY = 0.12  # Chosen: the share of the budget that those lines may take.
_PATCH = (1024, 256)  # Chosen: lines and samples that are correlated at a time.
_LEAST_PATCH = 32  # Chosen: pixels a side.
_MOST_PATCHES = 12  # Chosen: those of most contrast.
_LEAST_APART = 0.7  # Chosen: patch sizes. Patches that overlap more would count twice.
_LEVEL_STRIDE = 8  # Chosen: pixels between those that give the mean power.
_DARK_CONTRAST = 0.1  # Chosen: of the mean power, so that a dark patch has little contrast.
_DARKEST_PATCH = 0.01  # Chosen: of the mean power. Darker patches hold only the sidelobes of others.
_OUTLIER = 4  # Chosen: standard errors, at which a patch has half its weight.
_ROUGH_CENTROID = 0.15  # Chosen: of the correction. Looks that a wrong walk has smeared give only a rough one.
_CONTRAST_APERTURES = 3  # Chosen: contrast is averaged over a third of the time in which Doppler falls by a PRF.
_CONTRAST_STRIDE = 4  # Chosen: dwells between the times that are compared.


def trial_map_drift(
    signal: SignalMemory, pointing: Pointing, config: AzimuthCompressionConfig, context: Context
) -> MapDrift | None:
    """On the stretch of most contrast; None where the looks share no clear texture."""
    return measure(signal, pointing, config, context)[0]


def measure(
    signal: SignalMemory, pointing: Pointing, config: AzimuthCompressionConfig, context: Context
) -> tuple[MapDrift | None, ImageGeometry]:
    """The drift, and the geometry of the trial."""
    config = config.replaced(window="none", compensate_pattern=True)  # a flat band, so that the looks lie far apart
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
    return (_in_physical_units(offset, geometry) if offset else None), geometry


def look_interval_s(geometry: ImageGeometry) -> float:
    """By how much the look at higher Doppler is lit before the other, in the middle of the image."""
    return geometry.bandwidth / 2 * geometry.sensor.wavelength * geometry.mid_range / (2 * geometry.mid_omega)


def time_of_most_contrast(spectrogram: Spectrogram) -> float:
    """Where the ground changes most from one range cell to the next: the best place for a trial focus."""
    log_power = spectrogram.log_power()
    texture = log_power - log_power.mean(0)
    contrast = np.mean(np.diff(texture, axis=1) ** 2, axis=(1, 2))
    candidates = spectrogram.times[::_CONTRAST_STRIDE]
    sigma_s = spectrogram.prf_aperture_s / _CONTRAST_APERTURES
    nearness = np.exp(-0.5 * ((spectrogram.times[:, None] - candidates) / sigma_s) ** 2)
    return float(candidates[np.argmax(np.einsum("b,bt->t", contrast, nearness))])


def range_of_most_contrast(spectrogram: Spectrogram, time: float) -> float:
    """Where the ground that is lit about this time stands out most from one Doppler bin to the next."""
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


def _in_physical_units(offset: LookOffset, geometry: ImageGeometry) -> MapDrift:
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
    """The consensus of the patches of most contrast in `pixels`, which begin at the image's `first` line and sample."""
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
    """Their first lines and samples. The candidates overlap by half."""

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
    """A weighted mean about the weighted median, so that a moving ship does not count."""
    values = np.array([one.value for one in measurements])
    sigmas = np.array([one.sigma for one in measurements])
    order = np.argsort(values)
    votes = np.cumsum(1 / sigmas[order])
    median = values[order][np.searchsorted(votes, votes[-1] / 2)]
    weights = 1 / sigmas**2 / (1 + ((values - median) / (_OUTLIER * sigmas)) ** 4)
    mean = np.average(values, weights=weights)
    scatter = np.average((values - mean) ** 2, weights=weights) / len(values)
    return Measurement(float(mean), float(np.sqrt(1 / weights.sum() + scatter)))
