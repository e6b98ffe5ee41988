"""What the map and the complex map share: a grid, whose tiles are made as they are read."""

from abc import abstractmethod
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sarproc.datatypes.context import Context
from sarproc.datatypes.map_grid import NO_DATA, MapGrid, TileSink
from sarproc.datatypes.result import LazyArray, read_window

if TYPE_CHECKING:
    import pyproj


class TiledRaster(LazyArray):
    """A raster on a map's grid. `read` gives the first of its `layers`."""

    grid: MapGrid
    context: Context

    @property
    @abstractmethod
    def layers(self) -> list[str]:
        """These are the names of the rasters that it consists of."""

    @abstractmethod
    def _make_tiles(self, wanted: np.ndarray, sink: TileSink) -> None:
        """Give the sink each used tile that is `wanted`, a bool array like `MapGrid.used`."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.grid.shape

    @property
    def crs(self) -> "pyproj.CRS":
        return self.grid.crs

    @property
    def transform(self) -> tuple[float, ...]:
        return self.grid.transform

    def stream(self, sink: TileSink) -> None:
        """Pass on every tile that the image touches, and keep none. The pipeline takes this route."""
        with self.context.timed("geocoding"):
            self._make_tiles(self.grid.used, sink)

    def _window(self, lines: range, samples: slice) -> np.ndarray:
        return self._assembled(lines, samples, self.layers[0])

    def _read_layer(self, layer: str, lines: slice, samples: slice) -> np.ndarray:
        return read_window(partial(self._assembled, layer=layer), self.shape[0], lines, samples)

    def _assembled(self, lines: range, samples: slice, layer: str) -> np.ndarray:
        """Cut a window from the whole tiles that it touches."""
        size = self.grid.tile
        columns = np.arange(self.shape[1])[samples]
        top, left = (first // size for first in (lines.start, columns.min(initial=self.shape[1] - 1)))
        bottom, right = (last // size + 1 for last in (lines[-1], columns.max(initial=left * size)))
        wanted = np.zeros_like(self.grid.used)
        wanted[top:bottom, left:right] = True
        tiles = np.full(((bottom - top) * size, (right - left) * size), NO_DATA[layer])

        def keep(row: int, column: int, layers: dict[str, np.ndarray]) -> None:
            tiles[(row - top) * size :, (column - left) * size :][:size, :size] = layers[layer]

        self._make_tiles(wanted, keep)
        return tiles[lines.start - top * size : lines.stop - top * size, columns - left * size]
