"""The imaging geometry over patches of a map: solved exactly at a few nodes, and interpolated between."""

import math
from collections.abc import Callable
from typing import Protocol, Self

import numpy as np

from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.map_grid import MapGrid
from sarproc.datatypes.reference import Layer
from sarproc.datatypes.terrain import Heights
from sarproc.dsp.interpolation import ChebyshevNodes
from sarproc.geometry import earth
from sarproc.kernels.fields import expand, expand_exactly

_LEAST_NODES = 4  # Chosen: along each side of a patch,
_METRES_A_NODE = 20e3  # Chosen: and one more for each so many metres. The geometry then holds to a centimetre.


class Grid(Protocol):
    """A map's, or the swath's."""

    @property
    def spacing_m(self) -> float: ...

    def lonlat(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


class Patches:
    """Parallelograms of `shape` points. Point (i, j) of patch p is the grid's pixel origins[p] + (i, j) @ axes[p].

    A *field* is an array (heights, patches, n, n) of any smooth quantity at the nodes, whose Earth-fixed places are
    `points`. With a DEM there are `LEVELS` heights, and the field is a polynomial through them; otherwise one.
    """

    LEVELS = 3
    FLOAT: type[np.floating] = np.float32  # of the values that a field gives

    def __init__(
        self,
        geometry: ImageGeometry,
        grid: Grid,
        heights: Heights,
        origins: np.ndarray,
        axes: np.ndarray,
        shape: tuple[int, int],
    ) -> None:
        self._heights = heights
        self.geometry = geometry
        self.shape = shape
        longest_m = float(np.abs(axes).max()) * max(shape) * grid.spacing_m
        count = _LEAST_NODES + math.ceil(longest_m / _METRES_A_NODE)
        down = ChebyshevNodes(0, shape[0] - 1, count)
        across = ChebyshevNodes(0, shape[1] - 1, count)
        self._node_spans = np.array([down.points[-1] - down.points[0], across.points[-1] - across.points[0]])
        self._to_rows = down.weights(np.arange(shape[0]))
        self._to_columns = np.ascontiguousarray(across.weights(np.arange(shape[1])).T, self.FLOAT)

        in_patch = np.stack(np.meshgrid(down.points, across.points, indexing="ij"), -1)
        on_map = origins[:, None, None] + np.einsum("ijk,pkl->pijl", in_patch, axes)
        self._lonlat = longitude, latitude = grid.lonlat(on_map[..., 0], on_map[..., 1])
        self._height_samplers = [self.sampler(layer) for layer in heights.layers]

        levels = np.linspace(heights.lowest, heights.highest, self.LEVELS if heights.layers else 1)
        self._levels_to_series = np.linalg.inv(np.vander(levels - heights.mean, increasing=True))
        self.points = earth.to_ecef(np.radians(longitude), np.radians(latitude), levels[:, None, None, None])
        self.line, self.sample = geometry.pixel(self.points)  # two fields

    @classmethod
    def of_tiles(cls, geometry: ImageGeometry, grid: MapGrid, heights: Heights, places: np.ndarray) -> Self:
        """One for each of a map's tiles, whose rows and columns are `places` (n, 2)."""
        along_the_grid = np.broadcast_to(np.eye(2), (len(places), 2, 2))
        return cls(geometry, grid, heights, places * grid.tile, along_the_grid, (grid.tile, grid.tile))

    def look_angle(self) -> np.ndarray:
        """The field of radians from nadir at which a point is seen, at zero Doppler."""
        position = self.geometry.beam.orbit.state(self.geometry.time(self.line), 0)[0]
        return np.arccos(earth.dot(earth.unit(position - self.points), earth.unit(position)))

    def lit_from(self) -> tuple[np.ndarray, np.ndarray]:
        """When the beam's centre passes each node, and where the satellite then is."""
        beam = self.geometry.beam
        lit_at = beam.crossing(self.points, self.geometry.time(self.line))
        return lit_at, beam.orbit.state(lit_at, 0)[0]

    def steps_on_ground(self) -> np.ndarray:
        """(patches, 2, 3): the Earth-fixed metres from one row to the next, and from one column to the next."""
        nodes = self.points.mean(0)
        down = np.mean(nodes[:, -1] - nodes[:, 0], 1)
        across = np.mean(nodes[:, :, -1] - nodes[:, :, 0], 1)
        return np.stack([down, across], 1) / self._node_spans[:, None]

    def sampler(self, layer: Layer) -> Callable[[int], np.ndarray]:
        """What gives a raster's values over a patch."""
        rows, columns = layer.pixel(*self._lonlat)
        return lambda patch: layer.sample(self._far_from_zero(rows[patch]), self._far_from_zero(columns[patch]))

    def span(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A field's least and greatest value in each patch, from its nodes and its corners."""
        end_columns = self._to_columns[:, [0, -1]].astype(float)
        corners = np.einsum("ai,hpij,jb->hpab", self._to_rows[[0, -1]], field, end_columns)
        least = np.minimum(corners.min((0, 2, 3)), field.min((0, 2, 3)))
        greatest = np.maximum(corners.max((0, 2, 3)), field.max((0, 2, 3)))
        return least, greatest

    def heights(self, patch: int) -> np.ndarray | None:
        """float32 of `shape`, NaN where the DEM has none; None on level ground."""
        if not self._heights.layers:
            return None
        total = np.full(self.shape, self._heights.constant, np.float32)
        for sample in self._height_samplers:
            total += sample(patch)
        return total

    def field(
        self, field: np.ndarray, patch: int, heights: np.ndarray | None, scale: float = 1.0, origin: float = 0.0
    ) -> np.ndarray:
        """field × scale − origin over one patch. An origin near the values keeps their precision."""
        nodes = field[:, patch] * scale - origin
        if heights is None:
            return self._expanded(nodes[:1])
        series = np.einsum("kh,hij->kij", self._levels_to_series, nodes)
        return self._expanded(series, np.subtract(heights, self._heights.mean, dtype=self.FLOAT))

    def _expanded(self, series: np.ndarray, above_mean: np.ndarray | None = None) -> np.ndarray:
        out = np.empty(self.shape, self.FLOAT)
        kernel = expand if self.FLOAT is np.float32 else expand_exactly
        kernel(
            np.ascontiguousarray(series),
            self._to_rows,
            self._to_columns,
            out if above_mean is None else above_mean,
            out,
        )
        return out

    def _far_from_zero(self, nodes: np.ndarray) -> np.ndarray:
        """float64, for values too large for float32 to hold to a fraction of a pixel."""
        return np.add(self._expanded(nodes[None] - nodes.mean()), nodes.mean(), dtype=float)


class ExactPatches(Patches):
    """For phases, which need the range to a small part of a millimetre over any relief."""

    LEVELS = 5
    FLOAT = np.float64
