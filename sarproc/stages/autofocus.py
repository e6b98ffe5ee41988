"""What the misregistration of two looks says about the focusing: Ω from azimuth, the ambiguity from range."""

from dataclasses import dataclass

import numpy as np

from sarproc.centroids import Witness
from sarproc.dsp import oversample, vertex
from sarproc.image import Image
from sarproc.parallel import each

_PATCH = (1024, 256)  # lines and samples
_MOST_PATCHES = 12
_CLEAR_PEAK = 7.0  # standard deviations of the correlation surface


@dataclass(frozen=True)
class Drift:
    """By how much the look at higher Doppler lies later and further than the other, with errors."""

    lines: float
    lines_sigma: float
    samples: float
    samples_sigma: float


def measure(pixels: np.ndarray, first_line: int, image: Image, threads: int) -> Drift | None:
    """From the patches of most contrast in `pixels`, lines of `image` from `first_line` on; None if none match."""
    size = [min(wanted, 2 * (held // 2)) for wanted, held in zip(_PATCH, pixels.shape, strict=True)]
    if min(size) < 32:
        return None
    starts = [
        np.unique(np.linspace(0, n - s, 2 * -(-n // s) - 1).astype(int))
        for n, s in zip(pixels.shape, size, strict=True)
    ]
    corners = [(int(a), int(b)) for a in starts[0] for b in starts[1]]
    taper = np.outer(*(np.sin(np.pi * (np.arange(0, n, 2) + 0.5) / n) for n in size)).astype(np.float32)
    level = float(np.mean(np.abs(pixels[::8, ::8]) ** 2)) + 1e-30

    def contrast(corner: tuple[int, int]) -> float:
        power = np.abs(pixels[corner[0] : corner[0] + size[0] : 2, corner[1] : corner[1] + size[1] : 2]) ** 2 / level
        return float(np.mean(taper * power**2) / (power.mean() + 0.1) ** 2 * np.mean(power > 0) ** 2)

    chosen: list[tuple[int, int]] = []
    for corner in sorted(corners, key=contrast, reverse=True):  # patches that overlap would vote twice
        apart = all(abs(corner[0] - a) > 0.7 * size[0] or abs(corner[1] - b) > 0.7 * size[1] for a, b in chosen)
        if apart and len(chosen) < _MOST_PATCHES:
            chosen.append(corner)
    found = np.full((len(chosen), 4), np.nan)

    def match(index: int) -> None:
        line, sample = chosen[index]
        patch = pixels[line : line + size[0], sample : sample + size[1]] / np.float32(np.sqrt(level))
        if np.mean(np.abs(patch) ** 2) > 0.01:  # darker patches hold only the sidelobes of others
            carrier = image.carrier(first_line + line + size[0] / 2, sample + size[1] / 2)
            found[index] = _offset(patch, float(carrier[0]), float(carrier[1]), image.bandwidth / image.sensor.prf_hz)

    each(match, range(len(chosen)), threads)
    found = found[np.isfinite(found[:, 0])]
    return Drift(*_consensus(found[:, 0], found[:, 1]), *_consensus(found[:, 2], found[:, 3])) if len(found) else None


def _offset(patch: np.ndarray, azimuth_carrier: float, range_carrier: float, band: float) -> np.ndarray:
    """Line shift, its error, sample shift, its error; NaN where the looks share no clear texture."""
    lines, samples = patch.shape
    patch = oversample(patch * np.exp(-2j * np.pi * range_carrier * np.arange(samples)).astype(np.complex64), 2, 1)
    spectrum = np.fft.fft(patch, axis=0)
    x = ((np.fft.fftfreq(lines) - azimuth_carrier + 0.5) % 1 - 0.5) / band
    taper = np.outer(*(np.minimum(1, 3 * np.sin(np.pi * (np.arange(n) + 0.5) / n)) for n in patch.shape))
    # Broad shading correlates at any shift, and says nothing of it.
    detail = np.sqrt(1 - np.exp(-(96**2) * (np.fft.fftfreq(lines)[:, None] ** 2 + np.fft.rfftfreq(2 * samples) ** 2)))
    looks, features, speckle = [], 0.0, 0.0
    for side in (1, -1):
        weights = np.sin(2 * np.pi * np.clip(side * x, 0, 0.5)).astype(np.float32)
        power = np.abs(np.fft.ifft(spectrum * weights[:, None], axis=0)) ** 2
        texture = (power - power.mean()) * taper
        looks.append(np.fft.rfft2(texture) * detail)
        speckle += (np.median(power[::4, ::4]) / np.log(2)) ** 2 * np.sum(taper**2) / 2
        # How many resolution cells carry the texture: one for a lone target.
        features += np.sum(texture**2) ** 2 / (np.sum(texture**4) + 1e-60) * band / 12
    surface = np.fft.fftshift(np.fft.irfft2(looks[0] * looks[1].conj(), patch.shape))
    energy = 2 * np.sqrt(np.sum(np.abs(looks[0]) ** 2) * np.sum(np.abs(looks[1]) ** 2)) / patch.size
    surface = surface[lines // 4 : lines - lines // 4, samples // 4 : 2 * samples - samples // 4]
    i, j = np.unravel_index(np.argmax(surface[1:-1, 1:-1]), (surface.shape[0] - 2, surface.shape[1] - 2))
    i, j, noise = i + 1, j + 1, 1.4826 * np.median(np.abs(surface)) + 1e-30
    if surface[i, j] < _CLEAR_PEAK * noise:
        return np.full(4, np.nan)
    # A few speckled objects, such as ships, give a high peak in the wrong place; their looks are not alike.
    # The factor turns a width at half height into an error, and matches the scatter on simulated landscapes.
    likeness, out = surface[i, j] / max(energy - speckle * np.mean(detail**2), surface[i, j]), []
    doubt = max(noise / surface[i, j], 0.35 * np.sqrt((1 - likeness**2) / max(features, 1)) / likeness) + 0.01
    for cut, at, per in ((surface[:, j], int(i), 1), (surface[i], int(j), 2)):
        width = np.count_nonzero(cut > cut[at] / 2)
        out += [(at + vertex(*cut[at - 1 : at + 2]) - len(cut) // 2) / per, width * doubt / per]
    return np.array(out)


def _consensus(values: np.ndarray, sigmas: np.ndarray) -> tuple[float, float]:
    """A weighted mean about the weighted median, so that a moving ship does not count; and its error."""
    order = np.argsort(values)
    votes = np.cumsum(1 / sigmas[order])
    median = values[order][np.searchsorted(votes, votes[-1] / 2)]
    weights = 1 / sigmas**2 / (1 + ((values - median) / (4 * sigmas)) ** 4)
    mean = np.average(values, weights=weights)
    scatter = np.average((values - mean) ** 2, weights=weights) / len(values)
    return float(mean), float(np.sqrt(1 / weights.sum() + scatter))


def _look_interval(image: Image) -> tuple[float, float]:
    """Seconds by which the higher look is lit before the lower, and √Ω, in the middle of the image."""
    omega = float(image.tables.at(image.tables.omega, *image.middle))
    return image.bandwidth / 2 * image.sensor.wavelength * image.middle[1] / (2 * omega), float(np.sqrt(omega))


def velocity_error(drift: Drift, image: Image) -> tuple[float, float]:
    """What to add to √Ω, and its error, in m/s. With Ω too small, early looks are moved too far on."""
    interval, velocity = _look_interval(image)
    per_line = velocity / (2 * interval * image.sensor.prf_hz)
    return drift.lines * per_line, drift.lines_sigma * per_line


def registration_witness(drift: Drift, image: Image, assumed_hz: float) -> Witness:
    """The range walk that is left between the looks shows by how much the assumed centroid is wrong."""
    per_sample = image.sensor.range_step / (image.sensor.wavelength / 2 * _look_interval(image)[0])
    error = drift.samples * per_sample
    # Looks that are smeared by a wrong walk are weighted unevenly, so a large answer is only a rough one.
    return Witness(
        "look_registration", assumed_hz + error, float(np.hypot(drift.samples_sigma * per_sample, 0.15 * error))
    )


def velocity_for_phase(radians: float, image: Image) -> float:
    """The error in √Ω, in m/s, that gives this quadratic phase at the band's edges."""
    interval, velocity = _look_interval(image)
    return radians * velocity / (np.pi * image.bandwidth * interval)
