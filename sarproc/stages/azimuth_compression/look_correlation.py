"""Cross-correlating the intensities of the two azimuth looks of one patch of an SLC."""

from dataclasses import dataclass

import numpy as np

from sarproc.base.numbers import MAD_TO_SIGMA, TINY
from sarproc.dsp.interpolation import parabola_peak

_RANGE_OVERSAMPLING = 2  # Derived: detection doubles the band. In azimuth, each look has only half of it.
_TAPER_STEEPNESS = 3  # Chosen: the taper reaches 1 about a tenth of the way in.
_LARGEST_DETAIL = 96  # Chosen: pixels. Broader shading correlates at any shift, and says nothing of it.
_MEDIAN_STRIDE = 4  # Chosen: pixels between those that give the speckle's level.
_PIXELS_PER_FEATURE = 12  # Chosen: over the band; so that a lone target counts as about one feature.
_CLEAR_PEAK = 7.0  # Chosen: standard deviations of the correlation surface.
_ERROR_PER_WIDTH = (
    0.35  # Fitted: to the scatter on simulated landscapes. It turns a width at half height into an error.
)
_LEAST_ERROR = 0.01  # Chosen: of that width.


@dataclass(frozen=True)
class Measurement:
    value: float
    sigma: float


@dataclass(frozen=True)
class LookOffset:
    """By how much the look at higher Doppler lies later and further than the other."""

    lines: Measurement
    samples: Measurement


@dataclass(frozen=True)
class _Look:
    spectrum: np.ndarray  # of its intensity's texture
    speckle_energy: float  # the part of that texture's energy that the other look cannot share
    features: float  # how many resolution cells carry the texture


def correlate_looks(patch: np.ndarray, azimuth_centre: float, range_centre: float, band: float) -> LookOffset | None:
    """None where the looks share no clear texture. The spectrum's centre and `band` are in cycles a pixel."""
    centred = patch * np.exp(-2j * np.pi * range_centre * np.arange(patch.shape[1])).astype(np.complex64)
    spectrum = np.fft.fft(_oversampled_in_range(centred), axis=0, norm="ortho")  # scaled, NumPy keeps to float32
    lines, samples = spectrum.shape
    bands_from_centre = ((np.fft.fftfreq(lines) - azimuth_centre + 0.5) % 1 - 0.5) / band
    frequency_squared = np.fft.fftfreq(lines)[:, None] ** 2 + np.fft.rfftfreq(samples) ** 2
    high_pass = np.sqrt(1 - np.exp(-(_LARGEST_DETAIL**2) * frequency_squared))
    upper = _look(spectrum, bands_from_centre, high_pass, band)
    lower = _look(spectrum, -bands_from_centre, high_pass, band)

    surface = np.fft.fftshift(np.fft.irfft2(upper.spectrum * lower.spectrum.conj(), spectrum.shape))
    margin = samples // _RANGE_OVERSAMPLING // 4
    surface = surface[lines // 4 : lines - lines // 4, margin : samples - margin]  # larger shifts leave little overlap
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
    return LookOffset(
        lines=_peak_of_cut(surface[:, column], row, relative_error, oversampling=1),
        samples=_peak_of_cut(surface[row], column, relative_error, _RANGE_OVERSAMPLING),
    )


def _oversampled_in_range(patch: np.ndarray) -> np.ndarray:
    """By zeros in the spectrum. `scipy.signal.resample` would take longer to import than the trial takes."""
    count = patch.shape[1]
    spectrum = np.fft.fft(patch, norm="ortho")
    wide = np.zeros((len(patch), _RANGE_OVERSAMPLING * count), spectrum.dtype, order="F")
    wide[:, np.rint(np.fft.fftfreq(count) * count).astype(int)] = spectrum
    return np.fft.ifft(wide, norm="ortho")


def _look(spectrum: np.ndarray, bands_from_centre: np.ndarray, high_pass: np.ndarray, band: float) -> _Look:
    """Of the half of the band where `bands_from_centre` is positive."""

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


def _peak_of_cut(cut: np.ndarray, at: int, relative_error: float, oversampling: int) -> Measurement:
    """In pixels from the cut's middle."""
    place = at + parabola_peak(*cut[at - 1 : at + 2]) - len(cut) // 2
    width = np.count_nonzero(cut > cut[at] / 2)
    return Measurement(place / oversampling, width * relative_error / oversampling)
