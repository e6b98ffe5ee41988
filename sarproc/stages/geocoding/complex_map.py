"""The complex map: the paper's step from image memory to a map, with the phase kept.

Each tile reads its own window of the image, so memory does not grow with the swath.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy import fft

from sarproc.base.messages import note
from sarproc.base.numbers import TINY
from sarproc.config.models import GeocodingConfig
from sarproc.datatypes import report
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.image import Image, ImageGeometry
from sarproc.datatypes.map_grid import MapGrid, TileSink
from sarproc.datatypes.result import as_slice
from sarproc.datatypes.terrain import Heights
from sarproc.dsp.filters import PHASES, for_image_band, mean_square
from sarproc.geometry import earth, geo2rdr, rdr2geo
from sarproc.geometry.history import stationary_point
from sarproc.kernels import resampling
from sarproc.kernels.fft import fast_length
from sarproc.kernels.resampling import COMPLEX_TAPS, HALF_LINE_TAPS
from sarproc.stages.geocoding import grid
from sarproc.stages.geocoding.execution import TiledRaster
from sarproc.stages.geocoding.geo2rdr import ExactGeo2RdrInterpolator

# These spacings in metres lie far apart, so that two passes over one place mostly get the same.
_ROUND_SPACINGS = np.array([0.1, 0.2, 0.25, 0.5, 1, 2, 2.5, 4, 5, 10, 20, 25, 50, 100, 200])
_WIDEST_TILE_M = 5200  # Such a tile needs a window of the image of some ten megabytes.
_WIDEST_TILE_POSTINGS = 1000  # A wider window of a DEM may be averaged, and then differ between two passes.
_TILES_PER_BATCH = 256  # The geometry of this many tiles is solved together.
_NO_SHIFT = np.zeros((1, 2))


@dataclass(frozen=True, eq=False)
class ComplexMap(TiledRaster):
    """`read` gives complex64 (rows, columns), north up, with 0 for no data.

    A pixel is the image where its ground point appears, times exp(+4πiR₀/λ) for that point's zero-Doppler range.
    """

    image: Image  # On the orbit that the map is made with.
    grid: MapGrid
    heights: Heights
    context: Context
    further: tuple[Image, ...] = ()  # The other channels.

    @property
    def layers(self) -> dict[str, MapGrid]:
        return dict.fromkeys(["gslc", *(f"gslc-{image.geometry.polarization}" for image in self.further)], self.grid)

    def _make_tiles(self, wanted: np.ndarray, sink: TileSink) -> None:
        places = self._in_order_of_passing[wanted[tuple(self._in_order_of_passing.T)]]
        batches = [places[first : first + _TILES_PER_BATCH] for first in range(0, len(places), _TILES_PER_BATCH)]
        parts = self.context.task("Mapping the phase").parts(*map(len, batches))
        for batch, done in zip(batches, parts, strict=False):
            patches = ExactGeo2RdrInterpolator.of_tiles(self.image.geometry, self.grid, self.heights, batch)
            flattened = FlattenedPatches(self.image, patches, self.further)
            self.context.map(partial(self._make_tile, flattened, sink), enumerate(batch), done)

    def _make_tile(self, patches: "FlattenedPatches", sink: TileSink, numbered: tuple[int, np.ndarray]) -> None:
        index, (row, column) = numbered
        sink(row, column, dict(zip(self.layers, patches.pixels(index), strict=True)))

    @cached_property
    def _in_order_of_passing(self) -> np.ndarray:
        """The used tiles' rows and columns, (n, 2). In this order a block is focused once."""
        places = np.argwhere(self.grid.used)
        longitude, latitude = np.radians(self.grid.lonlat(*((places.T + 0.5) * self.grid.tile)))
        lines, _ = self.image.geometry.pixel(earth.to_ecef(longitude, latitude, self.image.geometry.height))
        return places[np.argsort(lines, kind="stable")]


def lay_out(
    image: Image, heights: Heights, real_grid: MapGrid, config: GeocodingConfig, context: Context
) -> tuple[ComplexMap, Diagnostics]:
    """Lay out the complex map in the CRS of the real one, and return it with its diagnostics."""
    coarsest_m = coarsest_spacing(image.geometry, real_grid)
    spacing_m = config.complex_spacing_m or float(_ROUND_SPACINGS[coarsest_m >= _ROUND_SPACINGS].max())
    widest_tile_m = min(_WIDEST_TILE_M, _WIDEST_TILE_POSTINGS * heights.posting_m)
    own_grid = grid.lay_out(
        image.geometry, heights, real_grid.crs.srs, spacing_m, config.bounds_deg, widest_tile_m, is_complex=True
    )
    too_coarse = note(
        "gslc_coarse",
        f"gslc.tif has pixels of {spacing_m:g} m, but the image's bands need {coarsest_m:.1f} m or less; each pixel is"
        " exact, but they cannot be interpolated, and an interferogram has fewer looks than it could",
    )
    section = report.ComplexMapSection(
        spacing_m=spacing_m, height=own_grid.shape[0], width=own_grid.shape[1], transform=list(own_grid.transform)
    )
    diagnostics = Diagnostics(
        messages=(too_coarse,) if spacing_m > coarsest_m else (),
        resolved={"geocoding.complex_spacing_m": spacing_m},
        report=report.Sections(complex_map=section),
    )
    return ComplexMap(image, own_grid, heights, context), diagnostics


def coarsest_spacing(geometry: ImageGeometry, map_grid: MapGrid) -> float:
    """Return the metres at which the map's axes still sample the image's spectrum, at far range.

    That spectrum is a rectangle, which lies at a slant to the axes.
    """
    points = geometry.ground(
        geometry.lines / 2 + np.array([0, 1, 0]), geometry.samples + np.array([0, 0, 1]), geometry.height
    )
    x, y = map_grid.from_lonlat.transform(*earth.continuous_lonlat_deg(points))
    if map_grid.crs.is_geographic:
        x = earth.unwrapped(x, x[0])
    in_metres = np.column_stack([x, y]) / map_grid.step * map_grid.spacing_m
    # Its rows are x and y, and its columns line and sample.
    pixels_per_metre = np.linalg.inv(in_metres[1:] - in_metres[0])
    return float(1 / (np.abs(pixels_per_metre) @ geometry.bands).max())


class FlattenedPatches:
    """An image on patches of the ground, with the phase of each point's path to the radar taken out.

    Each patch's window of the image is first moved to the centre of its spectrum, so that real taps can interpolate it.
    One pass along track then adds the lines halfway between, after which each pixel needs only a few rows.
    """

    def __init__(self, image: Image, patches: ExactGeo2RdrInterpolator, further: tuple[Image, ...] = ()) -> None:
        geometry = image.geometry
        self._image = image
        self._channels = (image, *further)
        self._patches = patches
        self._middles = np.array([patches.line, patches.sample]).mean((1, 3, 4)).round()  # (2, patches).
        self._centres = np.array(geometry.spectral_centre(*self._middles))
        from_middles = np.array([patches.line, patches.sample]) - self._middles[:, None, :, None, None]
        moved_back = np.einsum("ahpij,ap->hpij", from_middles, self._centres)
        self._turns = flattening_turns(geometry, patches.points, patches.line, patches.sample) + moved_back
        self._turns -= self._turns.mean((0, 2, 3), keepdims=True).round()
        azimuth_band, range_band = geometry.bands
        self._halfway = for_image_band(COMPLEX_TAPS, azimuth_band)[PHASES // 2, COMPLEX_TAPS // 2 :]
        self._down = for_image_band(HALF_LINE_TAPS, azimuth_band / 2)
        self._across = resampling.for_pairs(for_image_band(COMPLEX_TAPS, range_band))

    def pixels(self, index: int, shifts: np.ndarray = _NO_SHIFT) -> np.ndarray:
        """Return complex64 (channels × shifts, rows, columns): a patch, so many lines and samples (n, 2) further on."""
        patches = self._patches
        heights = patches.heights(index)
        middle = self._middles[:, index]
        line = patches.field(patches.line, index, heights, origin=middle[0])
        sample = patches.field(patches.sample, index, heights, origin=middle[1])
        lines = _reached(line, middle[0], self._image.shape[0])
        samples = _reached(sample, middle[1], self._image.shape[1])
        if not (lines and samples):
            return np.zeros((len(self._channels) * len(shifts), *patches.shape), np.complex64)

        turns = patches.turns(self._turns, index, heights)
        pixels = np.empty((len(self._channels), len(shifts), *patches.shape), np.complex64)
        for image, shifted in zip(self._channels, pixels, strict=True):
            window = _centred(image, lines, samples, middle, self._centres[:, index]).view(np.float32)
            resampling.fill_half_lines(window, self._halfway)
            for shift, out in zip(shifts, shifted.view(np.float32), strict=True):
                origin = shift + middle - [lines.start, samples.start]
                own_turns = turns + float(shift @ self._centres[:, index]) if shift.any() else turns
                resampling.resample_complex(window, origin, line, sample, own_turns, self._down, self._across, out)
        return pixels.reshape(-1, *patches.shape)


def _reached(positions: np.ndarray, origin: float, size: int) -> range:
    """Return the lines or samples that the taps reach from these positions, which are NaN in a void of the DEM."""
    low, high = resampling.extent(positions)
    first, stop = (int(min(max(origin + end, 0), size)) for end in (low - COMPLEX_TAPS, high + COMPLEX_TAPS))
    return range(first, stop)


def _centred(image: Image, lines: range, samples: range, middle: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Return a `new_window` with its spectrum moved from `centre` to zero about `middle`, and NaN where invalid."""
    down, across = (
        np.exp(-2j * np.pi * cycles * (np.arange(pixels.start, pixels.stop) - origin)).astype(np.complex64)
        for pixels, origin, cycles in zip((lines, samples), middle, centre, strict=True)
    )
    padded = resampling.new_window(len(lines), len(samples))
    pixels = np.ascontiguousarray(image.read(as_slice(lines), as_slice(samples)))
    resampling.fill_whole_lines(pixels, down, across, padded)
    window = padded[::2, : len(samples)]
    if image.geometry.line_shifts:
        window[:] = _refocused(window, image.geometry, middle)
    first, stop = image.geometry.valid[as_slice(lines)].T
    if first.max() > samples.start or stop.min() < samples.stop:
        window[(samples < first[:, None]) | (samples >= stop[:, None])] = np.nan
    return padded


def _refocused(window: np.ndarray, geometry: ImageGeometry, middle: np.ndarray) -> np.ndarray:
    """Undo the blur of a shift that changes within the aperture. The window's mean place and phase stay.

    Each Doppler frequency was heard at its own time, and has the shift of that.
    """
    prf = geometry.sensor.prf_hz
    fm_rate = 2 * geometry.mid_omega / (geometry.sensor.wavelength * geometry.slant_range(middle[1]))
    spectrum = fft.fftshift(fft.fft(window, fast_length(len(window)), axis=0, norm="ortho"), 0)
    cycles = fft.fftshift(fft.fftfreq(len(spectrum)))
    power = np.sum(np.abs(spectrum) ** 2, 1) + TINY
    shifts = geometry.shift_at(middle[0] - cycles * prf**2 / fm_rate)
    turns = np.cumsum(shifts - np.average(shifts, weights=power)) / len(cycles)
    spectrum *= np.exp(2j * np.pi * (turns - np.average(turns, weights=power))).astype(np.complex64)[:, None]
    return fft.ifft(fft.ifftshift(spectrum, 0), axis=0, norm="ortho")[: len(window)]


def flattening_turns(geometry: ImageGeometry, points: np.ndarray, line: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Return the turns that leave a scatterer only its own phase, for `points` at `line` and `sample`.

    At the height focused for, that is 2R₀/λ. At another the matched filter was not quite the point's own, and what
    it left is taken out too. With a degree of squint that is about a turn for each kilometre of height.
    """
    orbit = geometry.beam.orbit
    sensor = geometry.sensor
    peak_time = geometry.time(line)
    peak_range = geometry.slant_range(sample)
    time, slant_range = geo2rdr(orbit, points, 0.0, peak_time)

    centroid = geometry.tables.centroid_at(peak_time, peak_range)
    range_rates = sensor.range_rate(np.add.outer(np.array([-0.5, 0, 0.5]) * geometry.bandwidth, centroid))
    focused_for = rdr2geo(orbit, peak_time, peak_range, geometry.height, geometry.beam.side)
    own = stationary_point(orbit, points, time, range_rates)
    undone = stationary_point(orbit, focused_for, peak_time, range_rates)

    # The path that is left is a parabola across the band, and the peak has its weighted mean.
    low_edge, centre, high_edge = own.range_excess - undone.range_excess
    curvature = 2 * (low_edge - 2 * centre + high_edge)  # Per bandwidth squared.
    path_left = centre + curvature * mean_square(geometry.azimuth_window)
    return 2 * (slant_range + path_left) / sensor.wavelength - centroid * (peak_time - time)
