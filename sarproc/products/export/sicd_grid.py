"""A zero-Doppler image in SICD's terms: its INCA case, imaging near closest approach.

SICD describes an image by polynomials in metres from one pixel, the *scene centre point*: x along rows, which is slant
range, and y along columns. Seen from above y must lie to the left of x, so a radar that looks left has its lines in
reverse. Times count from `start`, and COA is the centre of a pixel's aperture.
"""

import numpy as np
from numpy.polynomial import Polynomial, polynomial
from numpy.typing import ArrayLike

from sarproc.datatypes.image import ImageGeometry
from sarproc.geometry import earth
from sarproc.geometry.locating import geo2rdr

_FIT_POINTS = 25  # Chosen: along each axis.
_DEGREE = 4  # Chosen: along each axis; and
_SECONDS_PER_DEGREE = 40  # Chosen: in time one more for so many seconds. Pixels then project within centimetres.
_HIGHEST_DEGREE = 12  # Chosen: beyond this the powers of metres lose precision.
_LEAST_ETA_S = 0.01  # Chosen: nearer to zero Doppler, the range rate is too small to be divided.


class IncaGrid:
    def __init__(self, geometry: ImageGeometry, start: float) -> None:
        """`start` is in seconds from the geometry's epoch."""
        self.geometry = geometry
        self._start = start
        self.direction = 1 if geometry.beam.side == "right" else -1  # of the columns, in time
        self._centre_line = geometry.lines // 2
        self._centre_sample = geometry.samples // 2
        self.centre = geometry.ground(self._centre_line, self._centre_sample, geometry.height)
        self.centre_pixel = self.row_and_column(self._centre_line, self._centre_sample)
        self.centre_range = float(geometry.slant_range(self._centre_sample))
        self.spacings = geometry.sensor.range_step, geometry.ground_steps(self._centre_line, self._centre_sample)[0]

        # The pixels that the polynomials are fitted to, (samples, lines).
        self._samples = np.linspace(0, geometry.samples, _FIT_POINTS)[:, None]
        self._lines = np.linspace(0, geometry.lines, _FIT_POINTS)
        self._x, self._y = np.broadcast_arrays(*self.metres(self._lines, self._samples))
        duration_s = geometry.lines / geometry.sensor.prf_hz
        self._degree_in_time = min(_DEGREE + int(duration_s / _SECONDS_PER_DEGREE), _HIGHEST_DEGREE)
        self._times = geometry.time(self._lines)
        self._points = geometry.ground(self._lines, self._samples, geometry.height)
        self._centroid = geometry.tables.centroid_at(self._times, geometry.slant_range(self._samples))
        range_rate = geometry.sensor.range_rate(self._centroid)
        mid_aperture, _ = geo2rdr(geometry.beam.orbit, self._points, range_rate, self._times)
        self.coa_time = self._fitted(mid_aperture - start)

    def row_and_column(self, line: ArrayLike, sample: ArrayLike) -> np.ndarray:
        """(..., 2)."""
        column = np.asarray(line) if self.direction > 0 else self.geometry.lines - 1 - np.asarray(line)
        return np.stack([sample, column], -1)

    def line_and_sample(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `row_and_column`."""
        sample, line = self.row_and_column(pixels[..., 1], pixels[..., 0]).T
        return line, sample

    def metres(self, line: np.ndarray, sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and y."""
        x = (sample - self._centre_sample) * self.spacings[0]
        return x, (line - self._centre_line) * self.spacings[1] * self.direction

    def unit_vectors(self) -> tuple[np.ndarray, np.ndarray]:
        """Earth-fixed, of x and y."""
        position, velocity = self.geometry.beam.orbit.state(self.geometry.time(self._centre_line))
        return earth.unit(self.centre - position), earth.unit(velocity) * self.direction

    def closest_approach_time(self) -> np.ndarray:
        """The polynomial in y."""
        seconds_per_metre = self.direction / (self.geometry.sensor.prf_hz * self.spacings[1])
        return np.array([self.geometry.time(self._centre_line) - self._start, seconds_per_metre])

    def position(self, duration_s: float) -> np.ndarray:
        """(terms, 3): the satellite's, as a polynomial in time, over the echoes and the image."""
        ends = [0, duration_s, *(self._times[[0, -1]] - self._start)]
        times = np.linspace(min(ends), max(ends), _FIT_POINTS)
        positions = self.geometry.beam.orbit.state(times + self._start, 0)[0]
        return np.array([Polynomial.fit(times, one, self._degree_in_time + 2).convert().coef for one in positions.T]).T

    def centroid(self) -> np.ndarray:
        """The polynomial of Hz."""
        return self._fitted(self._centroid)

    def spectral_centres(self) -> tuple[np.ndarray, np.ndarray]:
        """The polynomials of cycles a metre along x and along y."""
        a_line, a_sample = self.geometry.spectral_centre(self._lines, self._samples)
        return self._fitted(a_sample / self.spacings[0]), self._fitted(a_line / self.spacings[1] * self.direction)

    def doppler_rate_scale(self) -> np.ndarray:
        """The polynomial of Ω / V² for the hyperbola that has a pixel's true range rate at its COA.

        SICD projects a pixel by its range and range rate then. That also places ground at other heights rightly.
        """
        orbit = self.geometry.beam.orbit
        eta = polynomial.polyval2d(self._x, self._y, self.coa_time) + self._start - self._times
        eta = np.where(np.abs(eta) < _LEAST_ETA_S, _LEAST_ETA_S, eta)
        position, velocity = orbit.state(self._times + eta)
        speed = earth.norm(orbit.state(self._times)[1])
        return self._fitted(earth.dot(position - self._points, velocity) / (eta * speed**2))

    def _fitted(self, values: np.ndarray) -> np.ndarray:
        """The coefficients of the polynomial in x and y, by least squares."""
        degrees = _DEGREE, self._degree_in_time
        reach_x, reach_y = (np.abs(metres).max() for metres in (self._x, self._y))
        design = polynomial.polyvander2d(self._x.ravel() / reach_x, self._y.ravel() / reach_y, degrees)
        scaled = np.linalg.lstsq(design, values.ravel(), rcond=None)[0]
        return (scaled / polynomial.polyvander2d(reach_x, reach_y, degrees)).reshape(np.add(degrees, 1))
