"""Making map tiles from rows of power.

Tiles are made in the order in which the satellite passes them, from a ring of the most recent rows, so memory does
not grow with the swath's length.
"""

from collections import Counter
from functools import partial

import numpy as np

from sarproc.base.numbers import round_up
from sarproc.base.parallel import each
from sarproc.config.models import GeocodingConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.looks import Looks
from sarproc.datatypes.map_grid import LAYOVER, MASK_NO_DATA, SHADOW, MapGrid, TileSink, from_power
from sarproc.datatypes.report import PixelCounts
from sarproc.datatypes.terrain import Heights
from sarproc.dsp.interpolation import interpolator
from sarproc.kernels import lanes, resampling
from sarproc.stages.geocoding import radiometry
from sarproc.stages.geocoding.layover import Masks
from sarproc.stages.geocoding.patches import Patches

_STRIPS_A_ROUND = 16  # Chosen: of power, made between two rounds of tiles.
_SPARE_ROWS = 16  # Chosen: beyond those that a tile's nodes fall on, for the taps and for the ground between nodes.
_POWER_BAND = 0.68  # Chosen: cycles a pixel that the interpolator is designed for. Smoothed power has little beyond.


class Resampler:
    """Arrays here have one value for each tile that the grid uses."""

    def __init__(
        self, looks: Looks, grid: MapGrid, heights: Heights, config: GeocodingConfig, context: Context
    ) -> None:
        geometry = looks.image.geometry
        self._looks = looks
        self._heights = heights
        self._config = config
        self._context = context
        self._places = np.argwhere(grid.used)
        corners = self._places * grid.tile
        along_the_grid = np.broadcast_to(np.eye(2), (len(corners), 2, 2))
        self._tiles = Patches(geometry, grid, heights, corners, along_the_grid, (grid.tile, grid.tile))
        self._masks = Masks(geometry, grid, heights, self._tiles, corners) if heights.layers else None
        self._illumination = None
        if config.radiometry in radiometry.BACKSCATTER:
            self._illumination = radiometry.illumination(geometry, self._tiles, config.radiometry)

        first_lines, last_lines = self._tiles.span(self._tiles.line)
        self._first_rows = np.clip(first_lines / looks.line_step - _SPARE_ROWS, 0, looks.shape[0]).astype(int)
        self._stop_rows = np.clip(last_lines / looks.line_step + _SPARE_ROWS, 0, looks.shape[0]).astype(int)
        self._mid_columns = (self._tiles.sample.mean((0, 2, 3)) / looks.sample_step).astype(int)
        self._interpolator = interpolator(resampling.TAPS, _POWER_BAND)

    def make_tiles(self, wanted: np.ndarray, sink: TileSink) -> PixelCounts:
        """Give the sink each used tile that is `wanted`, a bool array like `MapGrid.used`."""
        looks = self._looks
        context = self._context
        tiles = np.flatnonzero(wanted[tuple(self._places.T)])
        strip = looks.strip_rows
        rows_a_round = _STRIPS_A_ROUND * strip
        tallest = int((self._stop_rows - self._first_rows).max())
        ring = lanes.zeros(round_up(min(tallest + rows_a_round, looks.shape[0]), strip), looks.shape[1])
        counts: list[Counter[str]] = []

        def fill_strip(first: int) -> None:
            looks.fill(first, ring[first % len(ring) :][: min(strip, looks.shape[0] - first)])

        complete_at = np.maximum(self._stop_rows[tiles], 1)
        first_row = min(self._first_rows[tiles].min(initial=looks.shape[0]), looks.shape[0] - 1) // strip * strip
        rows = range(first_row, complete_at.max(initial=0))
        for made in rows[::rows_a_round]:
            stop = min(made + rows_a_round, rows.stop)
            with context.timed("multilook"):
                each(fill_strip, range(made, stop, strip), context.threads)
            ready = tiles[(complete_at <= stop) & ((complete_at > made) | (made == rows.start))]
            each(partial(self._make_tile, ring, sink, counts), ready.tolist(), context.threads)
            context.progress("Mapping", (stop - rows.start) / len(rows))
        total = sum(counts, Counter[str]())
        return PixelCounts(**{name: total[name] for name in PixelCounts.model_fields})

    def _make_tile(self, ring: np.ndarray, sink: TileSink, all_counts: list[Counter[str]], index: int) -> None:
        counts = Counter[str]()
        heights = self._tiles.heights(index)
        if heights is None:
            power = self._resampled(ring, index, None)
        else:
            # Voids are imaged at the mean height, only to count how many pixels they cost.
            void = np.isnan(heights)
            heights[void] = self._heights.mean
            power = self._resampled(ring, index, heights)
            counts["without_height"] = int(np.count_nonzero(void & np.isfinite(power)))
            power[void] = np.nan

        if self._illumination is not None:
            before = int(np.count_nonzero(np.isfinite(power)))
            radiometry.to_backscatter(power, self._tiles.field(self._illumination, index, heights))
            counts["outside_beam"] = before - int(np.count_nonzero(np.isfinite(power)))
        imaged = np.isfinite(power)
        counts["imaged"] = int(np.count_nonzero(imaged))

        mask = None
        if self._masks:
            flags = self._masks.tile(index)
            counts["layover"] = int(np.count_nonzero(flags[imaged] & LAYOVER))
            counts["shadow"] = int(np.count_nonzero(flags[imaged] & SHADOW))
            mask = np.where(imaged, flags, np.uint8(MASK_NO_DATA))
        row, column = self._places[index]
        sink(row, column, from_power(power, self._config.scale), mask)
        all_counts.append(counts)

    def _resampled(self, ring: np.ndarray, index: int, heights: np.ndarray | None) -> np.ndarray:
        first_row = self._first_rows[index]
        mid_column = self._mid_columns[index]
        y = self._tiles.field(self._tiles.line, index, heights, 1 / self._looks.line_step, first_row)
        x = self._tiles.field(self._tiles.sample, index, heights, 1 / self._looks.sample_step, mid_column)
        power = np.empty_like(y)
        rows = self._stop_rows[index] - first_row
        resampling.resample(ring, first_row, rows, mid_column, y, x, self._interpolator, power)
        return power
