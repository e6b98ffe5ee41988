"""From the ground to the image (geo2rdr) over whole patches of a grid: exact at a few nodes, interpolated between."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from sarproc.datatypes.image import ImageGeometry
from sarproc.datatypes.map_grid import MapGrid
from sarproc.datatypes.raster import Raster
from sarproc.datatypes.terrain import Heights
from sarproc.dsp.filters import ChebyshevNodes
from sarproc.geometry import earth
from sarproc.kernels.fields import NODES_ACROSS, expand, expand_fraction, new_field, piece_series, sample

_LEAST_NODES = 4  # Each side of a patch has at least this many.
_METRES_PER_NODE = 20e3  # With one more node for each such distance, the geometry holds to a centimetre.
_SPARE_PIXELS = 4  # Of a raster, for the interpolation and for the bend of a patch's edges.
_ONE_HEIGHT = np.ones((1, 1))  # A field of one height is its own series.


class GroundGrid(Protocol):
    @property
    def spacing_m(self) -> float: ...

    def lonlat(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


class Geo2RdrInterpolator:
    """*Patches* are rectangles of a grid. Point (i, j) of patch p is pixel origins[p] + (i, j × `step`).

    A *field* is an array (heights, patches, m, n) of any smooth quantity at the nodes, whose Earth-fixed places are
    `points`. With a DEM there are `LEVELS` heights, and the field is a parabola in height; otherwise one.

    A wide patch is worked in `pieces` side by side, so that each stays in the processor's cache. `shape` is that of
    one piece, and the pieces of all patches are numbered in one series.
    """

    LEVELS = 3

    def __init__(
        self,
        geometry: ImageGeometry,
        grid: GroundGrid,
        heights: Heights,
        origins: np.ndarray,
        shape: tuple[int, int],
        pieces: int = 1,
        step: float = 1.0,
    ) -> None:
        self._heights = heights
        self.geometry = geometry
        self.shape = rows, columns = shape
        self._pieces = pieces
        down = _nodes_along(rows, grid.spacing_m)
        across = _nodes_along(pieces * columns, step * grid.spacing_m)
        across_piece = ChebyshevNodes(0, columns - 1, NODES_ACROSS)
        self._node_spans = np.array([np.ptp(down.points), np.ptp(across.points)])
        self._to_rows = down.weights(np.arange(rows))
        self._to_ends = across.weights(np.array([0, pieces * columns - 1]))
        nodes_of_pieces = columns * np.arange(pieces)[:, None] + across_piece.points
        self._to_pieces = np.ascontiguousarray(across.weights(nodes_of_pieces).swapaxes(1, 2))
        self._exactly_to_columns = np.ascontiguousarray(across_piece.weights(np.arange(columns)).T)
        self._to_columns = new_field(NODES_ACROSS, columns)
        self._to_columns[:] = self._exactly_to_columns

        in_patch = np.stack(np.meshgrid(down.points, step * across.points, indexing="ij"), -1)
        on_grid = origins[:, None, None] + in_patch
        self._lonlat = longitude, latitude = grid.lonlat(on_grid[..., 0], on_grid[..., 1])
        self._dem = self.sampler(heights.dem) if heights.dem else None

        levels = np.linspace(heights.lowest, heights.highest, self.LEVELS if heights.dem else 1)
        self._levels_to_polynomial = np.linalg.inv(np.vander(levels - heights.mean, increasing=True))
        some = np.unique([0, len(levels) // 2, len(levels) - 1])
        self._levels_to_series = np.zeros((len(some), len(levels)))
        self._levels_to_series[:, some] = np.linalg.inv(np.vander(levels[some] - heights.mean, increasing=True))
        self.points = earth.to_ecef(np.radians(longitude), np.radians(latitude), levels[:, None, None, None])
        self.line, self.sample = geometry.pixel(self.points)  # Two fields.

    @classmethod
    def of_tiles(cls, geometry: ImageGeometry, grid: MapGrid, heights: Heights, places: np.ndarray) -> Self:
        """Make a patch of each of a map's tiles, whose rows and columns are `places` (n, 2)."""
        return cls(geometry, grid, heights, places * grid.tile, (grid.tile, grid.tile))

    def coarser(self, factor: int) -> Self:
        """Return the same patches of one piece, with a point in the middle of each square of `factor` points."""
        coarse = copy.copy(self)
        rows, columns = (size // factor for size in self.shape)
        coarse.shape = rows, columns
        coarse._node_spans = self._node_spans / factor
        coarse._to_rows = self._to_rows.reshape(rows, factor, -1).mean(1)
        coarse._exactly_to_columns = self._exactly_to_columns.reshape(-1, columns, factor).mean(2)
        coarse._to_columns = new_field(NODES_ACROSS, columns)
        coarse._to_columns[:] = coarse._exactly_to_columns
        coarse._dem = coarse.sampler(self._heights.dem) if self._heights.dem else None
        return coarse

    def pieces_of(self, patch: int) -> range:
        return range(patch * self._pieces, (patch + 1) * self._pieces)

    def look_angle(self) -> np.ndarray:
        """Return the field of radians from nadir at which a point is seen, at zero Doppler."""
        position = self.geometry.beam.orbit.state(self.geometry.time(self.line), 0)[0]
        return np.arccos(earth.dot(earth.unit(position - self.points), earth.unit(position)))

    @cached_property
    def lit_from(self) -> tuple[np.ndarray, np.ndarray]:
        """The beam's centre passes each node at these times, and the satellite is then at these places."""
        beam = self.geometry.beam
        lit_at = beam.crossing(self.points, self.geometry.time(self.line))
        return lit_at, beam.orbit.state(lit_at, 0)[0]

    def steps_on_ground(self) -> np.ndarray:
        """Return (patches, 2, 3): the Earth-fixed metres from one row to the next, and one column to the next."""
        nodes = self.points.mean(0)
        down = np.mean(nodes[:, -1] - nodes[:, 0], 1)
        across = np.mean(nodes[:, :, -1] - nodes[:, :, 0], 1)
        return np.stack([down, across], 1) / self._node_spans[:, None]

    def at_mean_height(self, field: np.ndarray) -> np.ndarray:
        """Reduce a field to one height."""
        return np.einsum("h,h...->...", self._levels_to_series[0], field)[None]

    def sampler(self, raster: Raster) -> Callable[[int], np.ndarray]:
        """Return the function that gives a raster's values over a piece."""
        places = raster.pixel(*self._lonlat).swapaxes(0, 1)
        origins = np.nan_to_num(np.floor(places[..., :1, :1]))  # From here, every window of the raster rounds alike.
        from_origins = (places - origins)[:, None] @ self._to_pieces[:, None]
        origins = np.ascontiguousarray(origins[..., 0, 0])

        def sampled(piece: int) -> np.ndarray:
            patch, within = divmod(piece, self._pieces)
            out = new_field(*self.shape)
            sample(raster.values, origins[patch], from_origins[patch, within], self._to_rows, self._to_columns, out)
            return out

        return sampled

    def meets_voids(self, raster: Raster) -> list[bool]:
        """Tell for each patch whether the raster may lack a value in it."""
        ends = np.array([self.span(places[None]) for places in raster.pixel(*self._lonlat)]).T  # (patches, 2, axes)
        windows = (np.nan_to_num(ends) + _SPARE_PIXELS * np.array([[-1], [1]])).astype(int)
        return [
            min(first) < 0 or any(stop > raster.values.shape) or np.isnan(raster.values[*map(slice, first, stop)].min())
            for first, stop in windows
        ]

    def span(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a field's least and greatest value in each patch, from its nodes and its corners."""
        corners = np.einsum("ai,hpij,bj->hpab", self._to_rows[[0, -1]], field, self._to_ends)
        least = np.minimum(corners.min((0, 2, 3)), field.min((0, 2, 3)))
        greatest = np.maximum(corners.max((0, 2, 3)), field.max((0, 2, 3)))
        return least, greatest

    def heights(self, piece: int) -> np.ndarray | None:
        """Return a piece's heights, with NaN where the DEM has none. On level ground it is None."""
        return self._dem(piece) if self._dem else None

    def field(
        self, field: np.ndarray, piece: int, heights: np.ndarray | None, scale: float = 1.0, origin: float = 0.0
    ) -> np.ndarray:
        """Return field × scale − origin over one piece. An origin near the values keeps their precision."""
        series = self._series(field, piece, _ONE_HEIGHT if heights is None else self._levels_to_series, scale, origin)
        out = new_field(*self.shape)
        unread_if_none = out if heights is None else heights
        expand(series, self._to_rows, self._to_columns, unread_if_none, float(self._heights.mean), out)
        return out

    def _series(
        self, field: np.ndarray, piece: int, to_series: np.ndarray, scale: float = 1, origin: float = 0
    ) -> np.ndarray:
        """Return the field as `kernels.fields` takes it."""
        patch, within = divmod(piece, self._pieces)
        nodes = np.array(field[: to_series.shape[1], patch], float, order="C")
        return piece_series(nodes, to_series, self._to_pieces[within], float(scale), float(origin))


class ExactGeo2RdrInterpolator(Geo2RdrInterpolator):
    """Also works in float64, since phases need the range to a small part of a millimetre."""

    LEVELS = 5

    def turns(self, field: np.ndarray, piece: int, heights: np.ndarray | None) -> np.ndarray:
        """Return the fractional part of a field over one piece, as float32."""
        series = self._series(field, piece, _ONE_HEIGHT if heights is None else self._levels_to_polynomial)
        out = new_field(*self.shape)
        heights = np.zeros_like(out) if heights is None else heights
        expand_fraction(series, self._to_rows, self._exactly_to_columns, heights, float(self._heights.mean), out)
        return out


def _nodes_along(points: int, spacing_m: float) -> ChebyshevNodes:
    return ChebyshevNodes(0, points - 1, _LEAST_NODES + round(points * spacing_m / _METRES_PER_NODE))


@dataclass(frozen=True)
class SwathGrid:
    """Square cells that follow the radar: rows of equal zero-Doppler time, and columns on level ground.

    Rows and columns count from 0 at cell centres, and run on beyond the image.
    """

    geometry: ImageGeometry
    height: float  # The level ground lies this many metres above the ellipsoid.
    lines_per_row: int
    spacing_m: float
    # Distances are arcs on a sphere that fits the middle of the image.
    orbit_radius: float
    ground_radius: float

    @classmethod
    def of(cls, geometry: ImageGeometry, height: float, spacing_m: float) -> Self:
        """Make a grid whose spacing is rounded to whole lines."""
        line_m = geometry.ground_steps()[0]
        lines_per_row = max(1, round(spacing_m / line_m))
        orbit_radius = earth.norm(geometry.beam.orbit.state(geometry.mid_time)[0])
        ground_radius = earth.norm(geometry.ground(geometry.lines / 2, geometry.samples / 2, height))
        return cls(geometry, height, lines_per_row, lines_per_row * line_m, float(orbit_radius), float(ground_radius))

    @property
    def shape(self) -> tuple[int, int]:
        """The image fills this many cells."""
        return self.geometry.lines // self.lines_per_row, int(self.column(self.geometry.samples - 0.5) + 0.5)

    def line(self, row: ArrayLike) -> np.ndarray:
        return (np.asarray(row) + 0.5) * self.lines_per_row - 0.5

    def row(self, line: ArrayLike) -> np.ndarray:
        return (np.asarray(line) + 0.5) / self.lines_per_row - 0.5

    def sample(self, column: ArrayLike) -> np.ndarray:
        arc = self._arc(-0.5) + (np.asarray(column) + 0.5) * self.spacing_m / self.ground_radius
        sides = self.orbit_radius**2 + self.ground_radius**2
        slant_range = np.sqrt(sides - 2 * self.orbit_radius * self.ground_radius * np.cos(arc))
        return (slant_range - self.geometry.near_range) / self.geometry.sensor.range_step

    def column(self, sample: ArrayLike) -> np.ndarray:
        return (self._arc(sample) - self._arc(-0.5)) * self.ground_radius / self.spacing_m - 0.5

    def ground(self, row: ArrayLike, column: ArrayLike) -> np.ndarray:
        """Return Earth-fixed points (..., 3) on the level ground."""
        return self.geometry.ground(self.line(row), self.sample(column), self.height)

    def lonlat(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return earth.to_lonlat_deg(self.ground(row, column))

    def _arc(self, sample: ArrayLike) -> np.ndarray:
        """Return the radians at the Earth's centre from nadir, by the law of cosines."""
        sides = self.orbit_radius**2 + self.ground_radius**2 - self.geometry.slant_range(sample) ** 2
        return np.arccos(np.minimum(sides / (2 * self.orbit_radius * self.ground_radius), 1))
