"""A point target's response, on one-dimensional cuts through its peak."""

from dataclasses import dataclass

import numpy as np

from sarproc.config.models import WindowConfig
from sarproc.dsp import band_weights, vertex
from sarproc.image import Image, Pixels

_FINE = 64  # points of a cut for each resolution cell
_NULLS = 10


@dataclass(frozen=True, eq=False)
class Cut:
    offsets: np.ndarray  # pixels from the peak
    power: np.ndarray  # over the peak's
    width: float  # pixels, at 3 dB
    pslr_db: float
    islr_db: float


def measure_cut(offsets: np.ndarray, power: np.ndarray) -> Cut:
    """The main lobe lies between the first nulls; sidelobes count out to the tenth."""
    centre = int(np.argmin(np.abs(offsets)))
    power, halves, main, sides = power / power[centre], [], -1.0, []
    for half in (power[centre:], power[centre::-1]):
        below = int(np.argmax(half < 0.5)) or len(half) - 1
        halves.append(below - 1 + (half[below - 1] - 0.5) / max(half[below - 1] - half[below], 1e-12))
        nulls = np.flatnonzero((half[1:-1] <= half[:-2]) & (half[1:-1] < half[2:]) & (half[1:-1] < 0.5)) + 1
        first, last = (nulls[0], nulls[:_NULLS][-1]) if len(nulls) > 1 else (len(half) - 2, len(half))
        main += half[:first].sum()
        sides.append(half[first:last])
    lobes = np.concatenate(sides) + 1e-30
    width = float(sum(halves) * (offsets[1] - offsets[0]))
    return Cut(offsets, power, width, float(10 * np.log10(lobes.max())), float(10 * np.log10(lobes.sum() / main)))


def ideal_width(window: WindowConfig) -> float:
    """The 3 dB width in units of 1 / bandwidth: 0.886 with no window."""
    x, offsets = (np.arange(512) + 0.5) / 512 - 0.5, np.linspace(-4, 4, 1601)
    response = np.cos(2 * np.pi * offsets[:, None] * x) @ band_weights(window, x, 1e-9)
    return measure_cut(offsets, response**2).width


def interpolation(count: int, at: np.ndarray) -> np.ndarray:
    """(len(at), count) weights that interpolate a periodic signal, centred on zero frequency, of odd `count`."""
    offsets = np.atleast_1d(at)[:, None] - np.arange(count)
    return np.sinc(offsets) / np.sinc(offsets / count)


def refine_peak(values: np.ndarray, start: tuple[float, float]) -> tuple[float, float]:
    """The fractional row and column at which the band-limited |values| peak near `start`."""
    place = np.array(start, float)
    for reach in (1.0, 0.25, 0.06, 0.015):
        offsets = np.linspace(-reach, reach, 9)
        down, across = (interpolation(count, at + offsets) for count, at in zip(values.shape, place, strict=True))
        fine = np.abs(down @ values @ across.T)
        i, j = np.add(np.unravel_index(np.argmax(fine[1:-1, 1:-1]), (7, 7)), 1)
        place += (np.array([i + vertex(*fine[i - 1 : i + 2, j]), j + vertex(*fine[i, j - 1 : j + 2])]) - 4) * reach / 4
    return float(place[0]), float(place[1])


class Chip:
    """The image around a pixel, continuous in line and sample."""

    def __init__(self, image: Image, pixels: Pixels, line: float, sample: float) -> None:
        sensor = image.sensor
        self.cells = np.array([sensor.prf_hz / image.bandwidth, sensor.sampling_rate_hz / sensor.chirp_band])
        self._half = np.minimum(np.ceil(56 * self.cells), 600).astype(int)
        self._corner = np.rint([line, sample]).astype(int) - self._half
        stop = self._corner + 2 * self._half + 1
        a, b = (np.clip(edge, 0, [image.lines, image.samples]) for edge in (self._corner, stop))
        values = np.pad(pixels(slice(a[0], b[0]), slice(a[1], b[1])), np.stack([a - self._corner, stop - b], 1))
        self._carrier = np.array(image.carrier(line, sample))
        down, across = (
            np.exp(-2j * np.pi * c * np.arange(n)) for c, n in zip(self._carrier, values.shape, strict=True)
        )
        self._values = values * down[:, None] * across

    def value(self, line: float, sample: float) -> complex:
        place = np.array([line, sample]) - self._corner
        down, across = (interpolation(n, at) for n, at in zip(self._values.shape, place, strict=True))
        return complex((down @ self._values @ across.T)[0, 0] * np.exp(2j * np.pi * self._carrier @ place))

    def peak(self, reach: int = 2) -> tuple[float, float]:
        """Line and sample of the brightest point within `reach` pixels of the middle."""
        low = self._half - reach
        near = np.abs(self._values[low[0] : low[0] + 2 * reach + 1, low[1] : low[1] + 2 * reach + 1])
        row, column = refine_peak(self._values, low + np.unravel_index(np.argmax(near), near.shape))
        return float(self._corner[0] + row), float(self._corner[1] + column)

    def contrast_db(self, line: float, sample: float) -> float:
        """Of a point over the chip's median."""
        held = np.abs(self._values[self._values != 0])
        return float(20 * np.log10(abs(self.value(line, sample)) / np.median(held) + 1e-30)) if len(held) else 0.0

    def cuts(self, line: float, sample: float) -> tuple[Cut, Cut]:
        """In azimuth and in range."""
        place, cuts = np.array([line, sample]) - self._corner, []
        for axis, values in enumerate((self._values, self._values.T)):
            offsets = np.arange(-14 * _FINE, 14 * _FINE + 1) / _FINE * self.cells[axis]
            through = values @ interpolation(values.shape[1], place[1 - axis])[0]
            cuts.append(
                measure_cut(offsets, np.abs(interpolation(len(values), place[axis] + offsets) @ through) ** 2 + 1e-60)
            )
        return cuts[0], cuts[1]
