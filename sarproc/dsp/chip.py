"""A small piece of the SLC, interpolated so that it is continuous in line and sample."""

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.datatypes.image import Image
from sarproc.dsp.filters import parabola_peak

_HALF_SIZE_CELLS = 56  # This many resolution cells to either side, a sinc's sidelobes are 45 dB down.
_LARGEST_HALF_SIZE = 600  # Pixels. It matters only for a very narrow band.
_PEAK_REACHES = (1.0, 0.25, 0.06, 0.015)  # Each search for the peak, in pixels, covers one step of the last.
_PEAK_STEPS = 4  # Each search takes this many steps to either side.


def periodic_sinc(count: int, at: np.ndarray) -> np.ndarray:
    """Return (len(at), count) weights that interpolate a periodic baseband signal of odd `count`."""
    offsets = np.atleast_1d(at)[:, None] - np.arange(count)
    return np.sinc(offsets) / np.sinc(offsets / count)


class Chip:
    """The image around a pixel. Its spectrum is moved to zero frequency on both axes before it is interpolated."""

    def __init__(self, image: Image, line: float, sample: float) -> None:
        geometry = image.geometry
        self.cell = 1 / np.array(geometry.bands)  # The resolution cell, in lines and in samples.
        self._half_size = np.minimum(np.ceil(_HALF_SIZE_CELLS * self.cell), _LARGEST_HALF_SIZE).astype(int)
        self._corner = np.rint([line, sample]).astype(int) - self._half_size
        values = _padded_window(image, self._corner, self._corner + 2 * self._half_size + 1)

        self._centre_frequency = np.array(geometry.spectral_centre(line, sample))
        down = np.exp(-2j * np.pi * self._centre_frequency[0] * np.arange(values.shape[0]))
        across = np.exp(-2j * np.pi * self._centre_frequency[1] * np.arange(values.shape[1]))
        self._baseband = values * down[:, None] * across

    def value(self, line: float, sample: float) -> complex:
        place = np.array([line, sample]) - self._corner
        baseband = self._interpolated(place[:1], place[1:])[0, 0]
        return complex(baseband * np.exp(2j * np.pi * self._centre_frequency @ place))

    def magnitudes(self, lines: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Return (len(lines), len(samples)) magnitudes at fractional lines and samples of the image."""
        return np.abs(self._interpolated(lines - self._corner[0], samples - self._corner[1]))

    def peak(self, reach: int = 2) -> tuple[float, float]:
        """Return the line and sample of the brightest point within `reach` pixels of the middle."""
        top, left = self._half_size - reach
        near = np.abs(self._baseband[top : top + 2 * reach + 1, left : left + 2 * reach + 1])
        place = np.add((top, left), np.unravel_index(np.argmax(near), near.shape), dtype=float)
        for pixels in _PEAK_REACHES:
            place += self._offset_of_peak(place, pixels)
        line, sample = self._corner + place
        return float(line), float(sample)

    def contrast_db(self, line: float, sample: float) -> float:
        """Return the dB by which a point stands over the chip's median."""
        valid = np.abs(self._baseband[self._baseband != 0])
        if not len(valid):
            return 0.0
        return float(20 * np.log10(abs(self.value(line, sample)) / np.median(valid) + TINY))

    def _interpolated(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        down = periodic_sinc(self._baseband.shape[0], rows)
        across = periodic_sinc(self._baseband.shape[1], columns)
        if len(columns) < len(rows):  # This order of the products is then the cheaper one.
            return down @ (self._baseband @ across.T)
        return down @ self._baseband @ across.T

    def _offset_of_peak(self, place: np.ndarray, reach: float) -> np.ndarray:
        offsets = np.linspace(-reach, reach, 2 * _PEAK_STEPS + 1)
        fine = np.abs(self._interpolated(place[0] + offsets, place[1] + offsets))
        inner = fine[1:-1, 1:-1]
        i, j = np.add(np.unravel_index(np.argmax(inner), inner.shape), 1)
        row = i + parabola_peak(*fine[i - 1 : i + 2, j])
        column = j + parabola_peak(*fine[i, j - 1 : j + 2])
        return (np.array([row, column]) - _PEAK_STEPS) * reach / _PEAK_STEPS


def _padded_window(image: Image, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Return the pixels from line and sample `first` to `stop`, with zeros beyond the image."""
    held_first = np.clip(first, 0, image.shape)
    held_stop = np.clip(stop, 0, image.shape)
    values = image.read(slice(held_first[0], held_stop[0]), slice(held_first[1], held_stop[1]))
    return np.pad(values, np.stack([held_first - first, stop - held_stop], 1))
