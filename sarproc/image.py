"""Image memory: the zero-Doppler grid, what it was focused with, and where on it the ground appears."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from sarproc.geometry import earth
from sarproc.geometry.beam import Beam
from sarproc.geometry.history import spectrum
from sarproc.geometry.locating import ground_point, image_point, is_on_side
from sarproc.radar import Sensor

STRIP_SAMPLES = 256  # the image is finished, and stored, in strips so wide
Pixels = Callable[[slice, slice], np.ndarray]  # a window of the complex64 image


@dataclass(frozen=True, eq=False)
class Points:
    """Named ground points."""

    names: list[str]
    places: np.ndarray  # (n, 3): longitude and latitude in degrees, height in m
    pixels: np.ndarray  # (n, 2): line and sample, or NaN

    @property
    def ecef(self) -> np.ndarray:
        return earth.to_ecef(np.radians(self.places[:, 0]), np.radians(self.places[:, 1]), self.places[:, 2])


@dataclass(frozen=True, eq=False)
class Tables:
    """Smooth fields, (times, ranges), on a coarse grid of zero-Doppler time and range."""

    times: np.ndarray
    ranges: np.ndarray
    centroid: np.ndarray  # Hz: the centre of the processed band
    omega: np.ndarray  # m²/s², with the velocity offset

    def at(self, field: np.ndarray, time: ArrayLike, slant_range: ArrayLike) -> np.ndarray:
        """Bilinear, and constant beyond the grid."""
        y, x = (
            np.interp(np.asarray(value), axis, np.arange(len(axis)))
            for value, axis in ((time, self.times), (slant_range, self.ranges))
        )
        i, j = np.minimum(y.astype(int), len(self.times) - 2), np.minimum(x.astype(int), len(self.ranges) - 2)
        early, late = (field[k, j] + (x - j) * (field[k, j + 1] - field[k, j]) for k in (i, i + 1))
        return early + (y - i) * (late - early)


@dataclass(frozen=True, eq=False)
class Image:
    """All that `slc.h5` holds, except the pixels."""

    sensor: Sensor
    beam: Beam
    start_time: float
    near_range: float
    samples: int
    valid: np.ndarray  # (lines, 2): first and stop sample
    tables: Tables
    height: float  # focused for
    bandwidth: float
    velocity_offset: float
    polarization: str | None = None

    @property
    def lines(self) -> int:
        return len(self.valid)

    @property
    def epoch(self) -> datetime:
        return self.beam.orbit.epoch

    @property
    def middle(self) -> tuple[float, float]:
        """Time and slant range."""
        return float(self.time((self.lines - 1) / 2)), float(self.range((self.samples - 1) / 2))

    def time(self, line: ArrayLike) -> np.ndarray:
        return self.start_time + np.asarray(line) / self.sensor.prf_hz

    def range(self, sample: ArrayLike) -> np.ndarray:
        return self.near_range + np.asarray(sample) * self.sensor.range_step

    def displaced(self, correction: ArrayLike) -> "Image":
        """With the orbit moved by metres along track, across it and in radius."""
        return replace(self, beam=replace(self.beam, orbit=self.beam.orbit.displaced(*np.asarray(correction))))

    def carrier(self, line: ArrayLike, sample: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The centre of the spectrum, in cycles a line and cycles a sample."""
        where = self.time(line), self.range(sample)
        centroid, omega = (self.tables.at(field, *where) for field in (self.tables.centroid, self.tables.omega))
        squint_sine_squared = (self.sensor.wavelength * centroid / 2) ** 2 / omega
        range_hz = self.sensor.carrier_hz * (np.sqrt(1 - squint_sine_squared) - 1)
        return centroid / self.sensor.prf_hz, range_hz / self.sensor.sampling_rate_hz

    def ground_steps(self, line: float | None = None, sample: float | None = None) -> tuple[float, float]:
        """Metres on level ground for one line and for one sample; by default in the middle."""
        line, sample = self.lines / 2 if line is None else line, self.samples / 2 if sample is None else sample
        points = self._level(line + np.array([0, 1, 0]), sample + np.array([0, 0, 1]), self.height)
        along, across = earth.norm(points[1:] - points[0])
        return float(along), float(across)

    def pixel(self, point: np.ndarray, near_time: ArrayLike | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The line and sample at which Earth-fixed `point` (..., 3) appears, whichever side it lies on."""
        time, distance = image_point(self.beam.orbit, point, 0.0, self.middle[0] if near_time is None else near_time)
        late, far = self._relief_shift(point, time, distance)
        return (time + late - self.start_time) * self.sensor.prf_hz, (
            distance + far - self.near_range
        ) / self.sensor.range_step

    def ground(self, line: ArrayLike, sample: ArrayLike, height: ArrayLike) -> np.ndarray:
        """The Earth-fixed point at `height` that appears at this pixel; the inverse of `pixel`."""
        point = self._level(line, sample, height)
        late, far = self._relief_shift(point, self.time(line), self.range(sample))
        return ground_point(self.beam.orbit, self.time(line) - late, self.range(sample) - far, height, self.beam.side)

    def holds(self, point: np.ndarray, line: np.ndarray, sample: np.ndarray) -> np.ndarray:
        """Whether `point`, which appears at this line and sample, is in the valid part of the image."""
        first, stop = self.valid[np.clip(np.rint(line), 0, self.lines - 1).astype(int)].T
        inside = (line > -0.5) & (line < self.lines - 0.5) & (sample > first - 0.5) & (sample < stop - 0.5)
        return inside & is_on_side(self.beam.orbit, self.time(line), point, self.beam.side)

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """Lines and samples around the valid area: up its near edge and back down the far one, closed."""
        held = np.flatnonzero(self.valid[:, 1] > self.valid[:, 0])
        corners = []
        for edge in (self.valid[held, 0], self.valid[held, 1] - 1):
            kept = _simplified(held, edge)
            corners.append(np.stack([held[kept], edge[kept]], 1))
        ring = np.vstack([corners[0], corners[1][::-1], corners[0][:1]])
        # Straight edges bend on a map, so they are cut into pieces of a few kilometres.
        pieces = np.ceil(np.hypot(*(np.diff(ring, axis=0) / [1000, 250]).T)).astype(int)
        points = np.vstack(
            [*(np.linspace(a, b, n, endpoint=False) for a, b, n in zip(ring, ring[1:], pieces, strict=False)), ring[:1]]
        )
        return points[:, 0], points[:, 1]

    def _level(self, line: ArrayLike, sample: ArrayLike, height: ArrayLike) -> np.ndarray:
        return ground_point(self.beam.orbit, self.time(line), self.range(sample), height, self.beam.side)

    def _relief_shift(self, point: np.ndarray, time: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Seconds and metres by which a point moves because its Ω is not that of the height focused for."""
        if np.all(np.abs(earth.to_geodetic(point)[2] - self.height) < 0.01):
            return np.zeros_like(time), np.zeros_like(distance)
        # Beyond the image the shift no longer matters, and the ground may be out of reach.
        inside = np.clip(distance, self.near_range - 3000, self.range(self.samples) + 3000)
        real, assumed = (
            ground_point(self.beam.orbit, time, inside, height, self.beam.side)
            for height in (earth.to_geodetic(point)[2], self.height)
        )
        rate = -self.sensor.wavelength / 2 * self.tables.at(self.tables.centroid, time, distance)
        lit, undone = (spectrum(self.beam.orbit, p, time, rate) for p in (real, assumed))
        return lit.eta - undone.eta, lit.distance - undone.distance


def _simplified(x: np.ndarray, y: np.ndarray) -> list[int]:
    """The indices of a polyline that stays within a pixel or so of y(x), by Douglas and Peucker."""
    kept, pending = [0, len(x) - 1], [(0, len(x) - 1)]
    while pending:
        a, b = pending.pop()
        run, rise = x[b] - x[a], y[b] - y[a]
        off = np.abs((y[a : b + 1] - y[a]) * run - (x[a : b + 1] - x[a]) * rise)
        if off.max() > 1.5 * np.hypot(run, rise):
            kept.append(a + int(np.argmax(off)))
            pending += [(a, kept[-1]), (kept[-1], b)]
    return sorted(set(kept))
