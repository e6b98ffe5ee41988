"""Image memory, as the paper calls the single-look complex image (SLC): its geometry, its pixels and its looks."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import reduce
from typing import Self

import numpy as np
import shapely
from numpy.typing import ArrayLike

from sarproc.base.errors import DataError
from sarproc.base.numbers import round_up
from sarproc.config.models import WindowConfig
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.result import FilterableArray, LineFilter, ReadOnlyArrays, Result, within
from sarproc.datatypes.sensor import Sensor
from sarproc.geometry import Beam, earth, geo2rdr, rdr2geo
from sarproc.geometry.correction import Correction
from sarproc.geometry.orbit import StandInOrbit

_OUTLINE_PIECE = (1000, 250)  # Over these lines and samples, a few kilometres, an edge is straight on a map.
_OUTLINE_TOLERANCE = 1.5  # Within this many pixels, the staircase of a slanted edge counts as straight.
_SAME_HEIGHT_M = 0.01  # Relief of less than this shifts nothing.
_RELIEF_REACH_M = 3000  # The shift of relief is followed this far beyond the image, in slant range.

STRIP_SAMPLES = 256  # The image is finished, and stored, in strips this wide.

# Takes a first line, a first sample and complex64 (lines, STRIP_SAMPLES). It is called in any order, from any thread.
StripSink = Callable[[int, int, np.ndarray], None]


@dataclass(frozen=True, eq=False)
class FocusTables(ReadOnlyArrays):
    """What the image was focused with: smooth fields, (times, ranges), on a coarse zero-Doppler grid."""

    times: np.ndarray  # s
    ranges: np.ndarray  # m
    centroid: np.ndarray  # The centre of the processed band, in Hz.
    omega: np.ndarray  # In m²/s², and includes the velocity offset.

    def centroid_at(self, time: ArrayLike, slant_range: ArrayLike) -> np.ndarray:
        return self._interpolated(self.centroid, time, slant_range)

    def omega_at(self, time: ArrayLike, slant_range: ArrayLike) -> np.ndarray:
        return self._interpolated(self.omega, time, slant_range)

    def _interpolated(self, table: np.ndarray, time: ArrayLike, slant_range: ArrayLike) -> np.ndarray:
        """Interpolate bilinearly, and hold the table constant beyond its grid."""
        row, down = _cell_and_fraction(time, self.times)
        column, across = _cell_and_fraction(slant_range, self.ranges)
        early = table[row, column] + across * (table[row, column + 1] - table[row, column])
        late = table[row + 1, column] + across * (table[row + 1, column + 1] - table[row + 1, column])
        return early + down * (late - early)


def _cell_and_fraction(value: ArrayLike, axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    place = np.interp(np.asarray(value), axis, np.arange(len(axis)))
    cell = np.minimum(place.astype(int), len(axis) - 2)
    return cell, place - cell


@dataclass(frozen=True, eq=False)
class ImageGeometry(ReadOnlyArrays):
    """Lines are one pulse interval apart, and samples one complex sample. Both count from 0 at pixel centres."""

    sensor: Sensor
    beam: Beam
    start_time: float  # Line 0 has this zero-Doppler time, in s from the epoch.
    near_range: float  # Sample 0 lies at this slant range, in m.
    samples: int
    valid: np.ndarray  # (lines, 2): the first and stop sample of each line that hold data.
    tables: FocusTables
    height: float  # The image is focused for ground this many metres above the ellipsoid.
    bandwidth: float  # This many Hz of Doppler were processed.
    range_bandwidth: float  # This many Hz of the chirp were kept.
    azimuth_window: WindowConfig
    velocity_offset: float  # These m/s were added to the orbit's √Ω.
    polarization: str | None = None
    blind_samples: tuple[tuple[int, int], ...] = ()  # No line has data from each first to each stop sample.
    line_shifts: tuple[float, ...] = ()  # Evenly from the first line to the last: ground appears so many lines later.

    @property
    def lines(self) -> int:
        return len(self.valid)

    @property
    def epoch(self) -> datetime:
        return self.beam.orbit.epoch

    @property
    def mid_time(self) -> float:
        return float(self.time((self.lines - 1) / 2))

    @property
    def mid_range(self) -> float:
        return float(self.slant_range((self.samples - 1) / 2))

    @property
    def mid_omega(self) -> float:
        return float(self.tables.omega_at(self.mid_time, self.mid_range))

    @property
    def is_placed(self) -> bool:
        return not isinstance(self.beam.orbit, StandInOrbit)

    def require_place(self) -> None:
        if not self.is_placed:
            raise DataError(
                "the image was focused from orbit.effective_velocity_m_per_s alone, and so has no place on the Earth;"
                " focus its echoes again with orbit.path"
            )

    @property
    def is_ascending(self) -> bool:
        _, velocity = self.beam.orbit.state(self.mid_time)
        return bool(velocity[2] > 0)

    @property
    def bands(self) -> tuple[float, float]:
        """The widths of the image's spectrum, in cycles per line and cycles per sample."""
        return self.bandwidth / self.sensor.prf_hz, self.range_bandwidth / self.sensor.sampling_rate_hz

    def time(self, line: ArrayLike) -> np.ndarray:
        return self.start_time + np.asarray(line) / self.sensor.prf_hz

    def slant_range(self, sample: ArrayLike) -> np.ndarray:
        return self.near_range + np.asarray(sample) * self.sensor.range_step

    def displaced(self, correction: Correction) -> "ImageGeometry":
        orbit = self.beam.orbit
        if correction.moves_orbit:
            move_m = correction.along_m, correction.across_m, correction.radial_m
            orbit = orbit.displaced(*move_m, np.array(correction.drift_m_per_s), self.mid_time)
        attitude = replace(self.beam.attitude, times=self.beam.attitude.times + correction.time_s)
        tables = replace(
            self.tables, times=self.tables.times + correction.time_s, ranges=self.tables.ranges + correction.range_m
        )
        return replace(
            self,
            beam=replace(self.beam, orbit=orbit, attitude=attitude),
            start_time=float(self.start_time + correction.time_s),
            near_range=float(self.near_range + correction.range_m),
            tables=tables,
        )

    def spectral_centre(self, line: ArrayLike, sample: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the centre of the spectrum in cycles per line and per sample. Squint moves both off zero."""
        time = self.time(line)
        slant_range = self.slant_range(sample)
        centroid = self.tables.centroid_at(time, slant_range)
        squint_sine_squared = (self.sensor.wavelength * centroid / 2) ** 2 / self.tables.omega_at(time, slant_range)
        range_hz = self.sensor.carrier_hz * (np.sqrt(1 - squint_sine_squared) - 1)
        return centroid / self.sensor.prf_hz, range_hz / self.sensor.sampling_rate_hz

    def ground_steps(self, line: float | None = None, sample: float | None = None) -> tuple[float, float]:
        """Return the metres on level ground of one line and of one sample, by default in the middle."""
        line = self.lines / 2 if line is None else line
        sample = self.samples / 2 if sample is None else sample
        points = self._zero_doppler_point(line + np.array([0, 1, 0]), sample + np.array([0, 0, 1]), self.height)
        along, across = earth.norm(points[1:] - points[0])
        return float(along), float(across)

    def pixel(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the line and sample at which Earth-fixed `point` (..., 3) appears, whichever side it lies on."""
        time, slant_range = geo2rdr(self.beam.orbit, point, 0.0, self.mid_time)
        later, further = self._relief_shift(point, time, slant_range)
        line = (time + later - self.start_time) * self.sensor.prf_hz
        sample = (slant_range + further - self.near_range) / self.sensor.range_step
        return line + self.shift_at(line), sample

    def shift_at(self, line: ArrayLike) -> np.ndarray | float:
        """Return by how many lines an ionosphere, or the like, has moved the image here."""
        if not self.line_shifts:
            return 0.0
        return np.interp(np.asarray(line), np.linspace(0, self.lines - 1, len(self.line_shifts)), self.line_shifts)

    def ground(self, line: ArrayLike, sample: ArrayLike, height: ArrayLike) -> np.ndarray:
        """Return the Earth-fixed point at `height` that appears at this pixel; the inverse of `pixel`."""
        self.require_place()
        line = np.subtract(line, self.shift_at(line))
        time = self.time(line)
        slant_range = self.slant_range(sample)
        abeam = self._zero_doppler_point(line, sample, height)
        later, further = self._relief_shift(abeam, time, slant_range)
        if not (later.any() or further.any()):
            return abeam
        return rdr2geo(self.beam.orbit, time - later, slant_range - further, height, self.beam.side)

    def is_valid(self, line: np.ndarray, sample: np.ndarray) -> np.ndarray:
        """Tell whether the image has data at each of these fractional pixels."""
        valid = self.valid[np.clip(np.rint(line), 0, self.lines - 1).astype(int)]
        in_lines = (line > -0.5) & (line < self.lines - 0.5)
        return in_lines & (sample > valid[..., 0] - 0.5) & (sample < valid[..., 1] - 0.5) & ~self.is_blind(sample)

    def is_blind(self, sample: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.ravel(self.blind_samples) - 0.5, sample) % 2 == 1

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """Return lines and samples around the valid area, up its near edge and back down the far one, closed."""
        lines = np.flatnonzero(self.valid[:, 1] > self.valid[:, 0])
        near_edge = _corners(lines, self.valid[lines, 0])
        far_edge = _corners(lines, self.valid[lines, 1] - 1)
        ring = np.vstack([near_edge, far_edge[::-1], near_edge[:1]])
        # Straight edges bend on a map, so they are cut into pieces.
        pieces = [
            np.linspace(start, end, int(np.ceil(np.hypot(*((end - start) / _OUTLINE_PIECE)))), endpoint=False)
            for start, end in itertools.pairwise(ring)
        ]
        points = np.vstack([*pieces, ring[:1]])
        return points[:, 0], points[:, 1]

    def _zero_doppler_point(self, line: ArrayLike, sample: ArrayLike, height: ArrayLike) -> np.ndarray:
        return rdr2geo(self.beam.orbit, self.time(line), self.slant_range(sample), height, self.beam.side)

    def _relief_shift(
        self, point: np.ndarray, time: np.ndarray, slant_range: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the seconds and metres by which a point moves because its Ω is not that of the focus."""
        orbit = self.beam.orbit
        height = earth.to_geodetic(point)[2]
        if np.all(np.abs(height - self.height) < _SAME_HEIGHT_M):
            return np.zeros_like(time), np.zeros_like(slant_range)
        # Beyond the image the shift no longer matters, and the ground may be out of reach.
        reachable = np.clip(
            slant_range, self.near_range - _RELIEF_REACH_M, self.slant_range(self.samples) + _RELIEF_REACH_M
        )
        range_rate = self.sensor.range_rate(self.tables.centroid_at(time, slant_range))
        true_point = rdr2geo(orbit, time, reachable, height, self.beam.side)
        assumed_point = rdr2geo(orbit, time, reachable, self.height, self.beam.side)
        true_time, true_range = geo2rdr(orbit, true_point, range_rate, time)
        assumed_time, assumed_range = geo2rdr(orbit, assumed_point, range_rate, true_time)
        return true_time - assumed_time, true_range - assumed_range


def _corners(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the few points (n, 2) of the polyline y(x) that keep its shape."""
    line = shapely.linestrings(np.r_[x, x[-1]], np.r_[y, y[-1]])  # A line needs two points.
    return shapely.get_coordinates(shapely.simplify(line, _OUTLINE_TOLERANCE, preserve_topology=False))


@dataclass(frozen=True, eq=False)
class Placement:
    """The corrections of a registration and then of control points, and what there is to tell of them."""

    corrections: tuple[Correction, ...] = ()  # There are none if the search failed, or if none was made.
    diagnostics: Diagnostics = field(default_factory=Diagnostics)

    @classmethod
    def of(cls, diagnostics: Diagnostics) -> Self:
        """Take the corrections from the sections in which a product stores them."""
        return cls(tuple(section.correction for section in diagnostics.report.corrections()), diagnostics)

    def __add__(self, later: "Placement") -> "Placement":
        return Placement(self.corrections + later.corrections, self.diagnostics + later.diagnostics)


@dataclass(frozen=True, eq=False)
class Image(FilterableArray, Result):
    """The SLC. `read` gives complex64 (lines, samples), with zeros outside `geometry.valid`."""

    geometry: ImageGeometry
    pixels: Callable[[range, slice], np.ndarray]  # Gives a window, by focusing it or from a file.
    diagnostics: Diagnostics
    placement: Placement = field(default_factory=Placement, kw_only=True)  # The fields above include it.
    _before: "Image | None" = field(default=None, kw_only=True)

    @property
    def shape(self) -> tuple[int, int]:
        return self.geometry.lines, self.geometry.samples

    @property
    def uncorrected(self) -> "Image":
        """The image as it was focused."""
        return self._before or self

    def placed(self, placement: Placement) -> "Image":
        """Return the image with this placement, instead of any other. Without a correction, its messages stay."""
        before = self.uncorrected
        if not placement.corrections:
            return Image(before.geometry, before.pixels, before.diagnostics + placement.diagnostics)
        geometry = reduce(ImageGeometry.displaced, placement.corrections, before.geometry)
        if registration := placement.diagnostics.report.registration:
            geometry = replace(geometry, line_shifts=tuple(registration.line_shifts or ()))
        diagnostics = before.diagnostics.after_correction() + placement.diagnostics
        return Image(geometry, before.pixels, diagnostics, placement=placement, _before=before)

    @property
    def azimuth_time(self) -> np.ndarray:
        """Each line has this zero-Doppler time, in seconds from `geometry.epoch`."""
        return self.geometry.time(np.arange(self.geometry.lines))

    @property
    def slant_range(self) -> np.ndarray:
        """Each sample has this zero-Doppler range, in metres."""
        return self.geometry.slant_range(np.arange(self.geometry.samples))

    @property
    def height_is_assumed(self) -> bool:
        return bool(self.report.image and self.report.image.height_is_assumed)

    def _window(self, lines: range, samples: slice) -> np.ndarray:
        return self.pixels(lines, samples)

    def _with_filter(self, line_filter: LineFilter) -> "Image":
        before = self.uncorrected
        filtered = Image(
            before.geometry, lambda lines, samples: line_filter.read(self, lines)[:, samples], before.diagnostics
        )
        return filtered.placed(self.placement)


@dataclass(frozen=True, eq=False)
class Looks(FilterableArray, Result):
    """`read` gives float32 power (rows, columns), with NaN where any pixel that it sums is invalid.

    Row r and column c lie at the image's line r × `line_step` and sample c × `sample_step`.
    """

    image: Image
    looks: int
    resolution_m: float  # A square of this side is as large as the resolution cell on the ground.
    diagnostics: Diagnostics
    size: tuple[int, int]
    line_step: float
    sample_step: float
    blur: tuple[float, float]  # A point's power has these standard deviations, in lines and in samples.
    strip_rows: int  # Rows are made in strips of this many, so that they do not depend on which are asked for.
    fill: Callable[[int, np.ndarray], None]  # Writes the strip from a row on into a C-contiguous float32 array.
    # Gives the same looks on a corrected geometry, smooth enough for a map's spacing.
    for_map: Callable[[ImageGeometry, float], "Looks"]

    @property
    def shape(self) -> tuple[int, int]:
        return self.size

    def _window(self, lines: range, samples: slice) -> np.ndarray:
        strip = self.strip_rows
        whole_strips = range(lines.start // strip * strip, min(round_up(lines.stop, strip), self.shape[0]))
        out = np.zeros((len(whole_strips), self.shape[1]), np.float32)
        for row in range(0, len(out), strip):
            self.fill(whole_strips.start + row, out[row : row + strip])
        return out[within(lines, whole_strips), samples]

    def _with_filter(self, line_filter: LineFilter) -> Self:
        def fill(first: int, out: np.ndarray) -> None:
            out[:] = line_filter.read(self, range(first, first + len(out)))

        return replace(self, fill=fill, for_map=lambda *wanted: self.for_map(*wanted)._with_filter(line_filter))
