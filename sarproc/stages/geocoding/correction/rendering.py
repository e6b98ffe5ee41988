"""The image and its reference as they appear on a swath grid, and the edges by which the two are compared.

Edges are complex64. The real part points across track and the imaginary part along it, and zero means no data.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.datatypes.image import Image
from sarproc.datatypes.location import SceneExtent
from sarproc.datatypes.raster import interpolated
from sarproc.datatypes.terrain import Heights, OtherPass, Picture, Reference, Relief, Shoreline, Terrain
from sarproc.dsp.filters import gaussian
from sarproc.geometry import earth
from sarproc.kernels import resampling as kernels
from sarproc.kernels.detection import sum_cells
from sarproc.stages.geocoding.geo2rdr import SwathGrid
from sarproc.stages.geocoding.slopes import Facets

_PIXELS_PER_READ = 500_000  # This many pixels of the image stay in a cache.
_ENOUGH_PIXELS = 100  # The speckle of so many is a sixth of their mean, which is less than the ground varies.
_POINTS_PER_CELL = 2  # A profile or a shoreline has this many points in each cell.
_NEAR_DEG = 0.02  # A shoreline is cut into pieces this long, which are straight in the image.
# A shore is at the lowest of the heights so many of the DEM's pixels around it, since cliffs and trees rise
# on one side.
_SHORE_PROBES = 1.5 * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])

_LEVEL_M = 0.01  # Where a DEM rises by less from one point to the next, it shows water.
_MOSTLY = 0.9  # A cell is left out if water has this share of it.
_SHORE_ERROR_M = 10  # The tide and the drawing move a whole shore by about this much.
_SHORE_DETAIL_M = 25  # Parts of a shore are off by this much, with the layover of what stands on them.

Render = Callable[[int], np.ndarray]  # Takes a window's number, and gives its cells.

# Gaussians of these cells come before and after the logarithm. The first keeps speckle's nulls out.
_SMOOTHING = (0.4, 0.9)
_SMOOTHING_RADIUS = 2
LINE_WIDTH = 1.0  # Derived: after those two, an edge has this standard deviation in cells.
MARGIN = 2 * _SMOOTHING_RADIUS + 1  # Smoothing and the gradient lose this many cells at each side.
_DARKEST = 0.05  # What is darker than this share of the median is noise in one picture and black in the other.
_FAINTEST_EDGE = 0.003  # These nepers per cell keep the rounding errors of a plain from counting as edges.
_STRIDE = 3  # A median is taken over cells this far apart.


def image_power(image: Image, grid: SwathGrid, corner: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return the mean power in `shape` cells from this `corner`, as float32. An invalid pixel makes it NaN."""
    geometry = image.geometry
    per_row = grid.lines_per_row
    out = np.full(shape, np.nan, np.float32)
    borders = grid.sample(corner[1] - 0.5 + np.arange(shape[1] + 1)) + 0.5  # From the near edge of sample 0.
    samples = slice(*np.clip([borders[0], borders[-1] + 1], 0, geometry.samples).astype(int))
    if samples.stop <= samples.start:
        return out
    rows = range(max(corner[0], 0), min(corner[0] + shape[0], grid.shape[0]))
    sums = np.empty((len(rows), shape[1]))
    taken = min(per_row, math.ceil(_ENOUGH_PIXELS / np.diff(borders).min()))
    taken += (per_row - taken) % 2  # These lines lie in the middle of their row.
    skipped = (per_row - taken) // 2
    rows_per_read = 1 if skipped else max(_PIXELS_PER_READ // (per_row * (samples.stop - samples.start)), 1)
    for at in range(0, len(rows), rows_per_read):
        part = rows[at : at + rows_per_read]
        pixels = image.read(slice(part.start * per_row + skipped, part.stop * per_row - skipped), samples)
        sum_cells(np.ascontiguousarray(pixels).view(np.float32), borders - samples.start, sums[at : at + rows_per_read])

    valid = geometry.valid[rows.start * per_row :][: len(rows) * per_row].reshape(len(rows), per_row, 2)
    is_valid = (borders[:-1] >= valid[..., :1].max(1)) & (borders[1:] <= valid[..., 1:].min(1))
    means = sums / (np.diff(borders) * taken)
    out[rows.start - corner[0] :][: len(rows)] = np.where(is_valid, means, np.nan)
    return out


@dataclass(frozen=True, eq=False)
class ReferenceRenderer(ABC):
    """A reference, with the heights of the ground that the search may reach."""

    heights: Heights
    posting_m: float  # Its finest detail has this size.
    own_error_m: float = field(default=0.0, kw_only=True)  # The reference itself may be out of place by this much.

    keeps_sign = False  # True if what is brighter in the reference is also brighter in the image.
    # Fitted: on simulated scenes, all tie points together miss by this many cells beyond what their scatter shows.
    bias_cells = 0.05
    shows_land = True  # False for lines that lie at one height, whatever the land does.

    def bias_m(self, cell_m: float) -> float:
        """Return the error along each axis that all tie points on such cells share."""
        return float(np.hypot(self.bias_cells * cell_m, self.own_error_m))

    @abstractmethod
    def render(self, grid: SwathGrid, corners: np.ndarray, shape: tuple[int, int]) -> Render:
        """Prepare to render windows of `shape` cells from `corners` (n, 2), in any thread."""

    def edges(self, cells: np.ndarray) -> np.ndarray:
        """Return the edges of a rendered window."""
        return edges_of_brightness(cells, self.keeps_sign)


class DemRenderer(ReferenceRenderer):
    """The brightness that the terrain's slopes alone would give."""

    keeps_sign = True
    bias_cells = 0.02

    def render(self, grid: SwathGrid, corners: np.ndarray, shape: tuple[int, int]) -> Render:
        facets = Facets(grid, self.heights, corners, shape, _POINTS_PER_CELL)
        column = grid.column(facets.patches.sample)

        def is_water(piece: int, heights: np.ndarray | None) -> np.ndarray:
            assert heights is not None
            return (np.maximum(*np.abs(np.gradient(heights))) < _LEVEL_M).astype(np.float32)

        def draw(window: int) -> np.ndarray:
            """Water may be darker or brighter than the land, so its shore would pull the match."""
            lit, water = facets.lit_angle(window, column, corners[window, 1], shape[1], facets.evenly, is_water)
            return np.where(water > _MOSTLY * lit, np.float32(np.nan), lit)

        return draw


@dataclass(frozen=True, eq=False)
class _PictureRenderer(ReferenceRenderer):
    """A picture, laid over the terrain and seen from the radar."""

    picture: Picture

    def render(self, grid: SwathGrid, corners: np.ndarray, shape: tuple[int, int]) -> Render:
        facets = Facets(grid, self.heights, corners, shape, _POINTS_PER_CELL)
        column = grid.column(facets.patches.sample)
        values = facets.patches.sampler(self.picture.averaged(grid.spacing_m / _POINTS_PER_CELL))

        def draw(window: int) -> np.ndarray:
            weights = (lambda piece, _: values(piece)), facets.evenly
            return _draped(facets.lit_angle(window, column, corners[window, 1], shape[1], *weights))

        return draw


@dataclass(frozen=True, eq=False)
class _PassRenderer(ReferenceRenderer):
    """The power of another pass, laid over the terrain and seen from this one."""

    other: Image
    keeps_sign = True
    bias_cells = 0.12

    def render(self, grid: SwathGrid, corners: np.ndarray, shape: tuple[int, int]) -> Render:
        facets = Facets(grid, self.heights, corners, shape, _POINTS_PER_CELL)
        patches = facets.patches
        column = grid.column(patches.sample)
        theirs = SwathGrid.of(self.other.geometry, grid.height, grid.spacing_m / _POINTS_PER_CELL)
        line, sample = theirs.geometry.pixel(patches.points)
        cells = theirs.row(line), theirs.column(sample)
        first, last = np.clip(np.array([patches.span(one) for one in cells]).transpose(1, 2, 0), 0, theirs.shape)

        def draw(window: int) -> np.ndarray:
            corner = first[window].astype(int)
            power = image_power(self.other, theirs, corner, tuple((last[window] - corner).astype(int) + 2))

            def values(piece: int, heights: np.ndarray | None) -> np.ndarray:
                y, x = (patches.field(one, piece, heights, origin=at) for one, at in zip(cells, corner, strict=True))
                return interpolated(power, y, x)

            return _draped(facets.lit_angle(window, column, corners[window, 1], shape[1], values, facets.evenly))

        return draw


def _draped(sums: np.ndarray) -> np.ndarray:
    """Return each cell's mean value, from the sums of the lit angle with the values and without."""
    total, area = sums
    return np.where(area > 0, total / (area + np.float32(TINY)), np.float32(np.nan))


@dataclass(frozen=True, eq=False)
class _ShoreRenderer(ReferenceRenderer):
    """Lines, which are edges as they are rendered."""

    vertices: np.ndarray  # (n, 3), Earth-fixed.
    segments: np.ndarray  # (m, 2): the vertex at each end.
    shows_land = False
    bias_cells = 0.3

    def render(self, grid: SwathGrid, corners: np.ndarray, shape: tuple[int, int]) -> Render:
        line, sample = grid.geometry.pixel(self.vertices)
        ends = np.column_stack([grid.row(line), grid.column(sample)])[self.segments]
        ends = _cut_up(ends, 1 / _POINTS_PER_CELL)
        middles = ends.mean(1)
        order = np.argsort(middles[:, 0])
        middles = middles[order]
        steps = (ends[:, 1] - ends[:, 0])[order]

        def draw(window: int) -> np.ndarray:
            near = slice(*np.searchsorted(middles[:, 0], corners[window, 0] + np.array([0, shape[0]])))
            return edges_of_lines(middles[near] - corners[window], steps[near], shape)

        return draw

    def edges(self, cells: np.ndarray) -> np.ndarray:
        return cells


def renderer_of(reference: Reference, terrain: Terrain, ground: np.ndarray) -> ReferenceRenderer | None:
    """Prepare the reference over the `ground` (rows, columns, 3) in reach. It is None if that lies elsewhere."""
    heights = terrain.heights_under(ground)
    longitude, latitude = earth.continuous_lonlat_deg(ground)
    if isinstance(reference, Relief):
        return DemRenderer(heights, heights.posting_m)
    if isinstance(reference, Shoreline):
        return _shores(reference, heights, longitude, latitude)
    if isinstance(reference, OtherPass):
        is_near = SceneExtent(reference.image.geometry).is_near(longitude.mean(), latitude.mean())
        return _PassRenderer(heights, 0.0, reference.image) if is_near else None
    picture = reference.near(longitude, latitude)
    return _PictureRenderer(heights, picture.posting_m, picture) if picture else None


def _shores(
    shoreline: Shoreline, heights: Heights, longitude: np.ndarray, latitude: np.ndarray
) -> _ShoreRenderer | None:
    ends = shoreline.segments.copy()
    ends[:, 0, 0] = earth.unwrapped(ends[:, 0, 0], float(longitude.mean()))
    ends[:, 1, 0] = ends[:, 0, 0] + earth.unwrapped(ends[:, 1, 0] - ends[:, 0, 0], 0.0)
    least = np.array([longitude.min(), latitude.min()])
    greatest = np.array([longitude.max(), latitude.max()])

    def within_reach(segments: np.ndarray) -> np.ndarray:
        return segments[np.all((segments.max(1) >= least) & (segments.min(1) <= greatest), axis=1)]

    ends = within_reach(_cut_up(within_reach(ends), _NEAR_DEG))
    if not len(ends):
        return None
    # A segment counts once, whichever way and however often it is drawn.
    places, segments = np.unique(ends.reshape(-1, 2) @ [1, 1j], return_inverse=True)
    segments = np.unique(np.sort(segments.reshape(-1, 2), axis=1), axis=0)
    height = _shore_heights(heights, places.real, places.imag)
    vertices = earth.to_ecef(np.radians(places.real), np.radians(places.imag), height)
    return _ShoreRenderer(heights, _SHORE_DETAIL_M, vertices, segments, own_error_m=_SHORE_ERROR_M)


def _shore_heights(heights: Heights, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """In a void of the DEM, a shore is at sea level."""
    if not (heights.dem and heights.sea_level):
        return heights.at(longitude, latitude)
    probes = heights.dem.pixel(longitude, latitude)[:, None] + _SHORE_PROBES.T[..., None]
    lowest = np.fmin.reduce(interpolated(heights.dem.values, *probes))
    return np.where(np.isnan(lowest), heights.sea_level(longitude, latitude), lowest).astype(float)


def _cut_up(ends: np.ndarray, longest: float) -> np.ndarray:
    """Cut each of the segments (n, 2, 2) into equal pieces that are no longer than `longest`."""
    runs = ends[:, 1] - ends[:, 0]
    counts = np.maximum(np.ceil(np.hypot(*runs.T) / longest).astype(int), 1)
    owner = np.repeat(np.arange(len(ends)), counts)
    piece = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    shares = ((piece[:, None] + [0, 1]) / counts[owner, None])[..., None]
    return ends[owner, :1] * (1 - shares) + ends[owner, 1:] * shares


def edges_of_brightness(brightness: np.ndarray, keeps_sign: bool) -> np.ndarray:
    """Return the edges of float32 (rows, columns), with NaN for no data. Negative values mean logarithms.

    Without the sign, the angle is doubled, so that an edge is the same whichever side is the brighter.
    """
    smooth = _smoothed(brightness, _SMOOTHING[0])
    known = _some_of(smooth)
    if not len(known):
        return np.zeros(smooth.shape, np.complex64)
    if np.nanmin(smooth) >= 0:
        smooth = np.log(smooth + np.float32(_DARKEST * (np.median(known) or known.mean()) + TINY))
    along, across = np.gradient(_smoothed(smooth, _SMOOTHING[1]))
    gradient = np.stack([across, along], -1).view(np.complex64)[..., 0]
    size = np.abs(gradient)
    sizes = _some_of(size)
    # Edges level off at the median one, so that no few of them rule.
    strong = max(float(np.median(sizes)) if len(sizes) else 0.0, _FAINTEST_EDGE)
    edges = gradient * (1 / np.sqrt(size**2 + np.float32(strong**2)))
    if not keeps_sign:
        edges = edges**2
    # The antenna's pattern and the shape of speckle lean all edges one way.
    is_known = np.isfinite(size)
    return np.where(is_known, edges - (edges[is_known].mean() if is_known.any() else 0), np.complex64(0))


def edges_of_lines(points: np.ndarray, steps: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return edges without a sign, along lines that are cut into short `steps` (n, 2) at `points` (n, 2)."""
    from scipy.ndimage import gaussian_filter  # Its import takes 0.2 s, and no other reference needs it.

    inside = np.all((points >= 0) & (points < np.subtract(shape, 1)), axis=1)
    normals = steps[inside, 0] - 1j * steps[inside, 1]
    values = normals**2 / (np.abs(normals) + TINY)
    cells, shares = np.divmod(points[inside], 1)
    rows, columns = cells.astype(int).T
    edges = np.zeros(shape, np.complex64)
    for down, across in np.ndindex(2, 2):
        weights = np.prod(np.where([down, across], shares, 1 - shares), axis=1)
        np.add.at(edges, (rows + down, columns + across), weights * values)
    return gaussian_filter(edges, LINE_WIDTH, mode="constant")


def _smoothed(values: np.ndarray, sigma: float) -> np.ndarray:
    taps = gaussian(np.arange(-_SMOOTHING_RADIUS, _SMOOTHING_RADIUS + 1) / sigma)
    out = np.empty(values.shape, np.float32)
    kernels.smooth(np.ascontiguousarray(values, np.float32), taps, out)
    return out


def _some_of(values: np.ndarray) -> np.ndarray:
    some = values[::_STRIDE, ::_STRIDE]
    return some[np.isfinite(some)]
