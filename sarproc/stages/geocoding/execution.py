"""Making a map's tiles on threads, in bounded memory.

Tiles are made in the order in which the satellite passes them, from a ring of the most recent rows, so memory does
not grow with the swath's length. Each round of tasks fills some bands of the ring, and makes the tiles whose rows
earlier rounds have completed.
"""

import threading
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sarproc.base.numbers import round_up
from sarproc.base.parallel import in_rounds
from sarproc.config.models import GeocodingConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Looks
from sarproc.datatypes.map_grid import FILLED, LAYOVER, MASK_NO_DATA, SHADOW, MapGrid, TileSink, from_power, no_data
from sarproc.datatypes.report import PixelCounts
from sarproc.datatypes.result import LazyArray, read_window
from sarproc.datatypes.terrain import Heights
from sarproc.dsp import levelling
from sarproc.dsp.filters import interpolator
from sarproc.kernels import lanes, resampling
from sarproc.stages.geocoding import slopes
from sarproc.stages.geocoding.geo2rdr import Geo2RdrInterpolator
from sarproc.stages.geocoding.slopes import IlluminatedArea, LayoverShadowMasks, LocalIncidence

if TYPE_CHECKING:
    import pyproj


_MOST_STRIPS_PER_ROUND = 12  # Up to this many strips of power, a round has a band for each thread.
_ROUNDS_TO_TILE = 2  # Derived: `in_rounds` has surely finished a tile's last row this many rounds later.
_ROUNDS_IN_RING = 2 * _ROUNDS_TO_TILE  # The rows must last until the tile is surely finished too.
_STRIPS_PER_BAND = 4  # The illuminated area is summed in bands, since the DEM is read poorly for narrower ones.
_SPARE_ROWS = 16  # This many lie beyond a tile's nodes, for the taps and for the ground between nodes.
_POWER_BAND = 0.68  # Smoothed power has little beyond these cycles per pixel, which the interpolator passes.


class RecentFlags:
    """Keeps each band of layover and shadow flags until the last tile that needs it has been made."""

    def __init__(self, masks: LayoverShadowMasks) -> None:
        self._masks = masks
        self._bands: dict[int, np.ndarray] = {}
        self._tiles_to_come = Counter[int]()  # Counted for each band.
        self._lock = threading.Lock()

    def tasks_for(self, tiles: list[int]) -> list[partial[None]]:
        """Return the tasks that these tiles need beyond those given before. Ask for all before making a tile."""
        needed = [band for index in tiles for band in self._masks.bands_under[index]]
        new = sorted(set(needed) - set(self._tiles_to_come))
        self._tiles_to_come.update(needed)
        return [partial(self._walk, band) for band in new]

    def tile(self, index: int) -> np.ndarray:
        under = self._masks.bands_under[index]
        with self._lock:
            self._tiles_to_come.subtract(under)
            bands = [self._bands[band] if self._tiles_to_come[band] else self._bands.pop(band) for band in under]
        return self._masks.tile(index, bands)

    def _walk(self, band: int) -> None:
        self._bands[band] = self._masks.band(band)


class MapResampler:
    """`channels` has the looks of each layer of power, on one grid. Arrays have a value for each tile that is used."""

    def __init__(
        self,
        channels: Mapping[str, Looks],
        grid: MapGrid,
        heights: Heights,
        config: GeocodingConfig,
        is_levelled: bool,
        context: Context,
    ) -> None:
        self._channels = channels
        self._looks = looks = channels["image"]
        geometry = looks.image.geometry
        self._heights = heights
        self._config = config
        self._context = context
        self._places = np.argwhere(grid.used)
        corners = self._places * grid.tile
        self._sizes = grid.shape - corners  # The map has this many pixels from each tile on.
        self._tiles = Geo2RdrInterpolator.of_tiles(geometry, grid, heights, self._places)
        self._masks = LayoverShadowMasks(grid, heights, self._tiles) if heights.dem else None
        self._unfilled = self._tiles.sampler(heights.unfilled) if heights.unfilled else None
        self._may_be_filled = self._tiles.meets_voids(heights.unfilled) if heights.unfilled else []
        self._illumination = None
        if config.radiometry in slopes.BACKSCATTER:
            on_level_ground = "gamma0" if config.radiometry == "rtc" else config.radiometry
            self._illumination = slopes.illumination(self._tiles, on_level_ground)
            self._near_beams_edge = slopes.is_near_beams_edge(self._tiles.span(self._illumination)[0])
        flattens = config.radiometry == "rtc"
        self._band_rows = looks.strip_rows * (_STRIPS_PER_BAND if flattens else 1)
        first_rows = range(0, looks.shape[0], self._band_rows)
        self._illuminated_area = IlluminatedArea(looks, heights, first_rows, self._band_rows) if flattens else None
        self._incidence_factor = slopes.incidence_factor(grid, heights)
        self._incidence = LocalIncidence(self._tiles.coarser(self._incidence_factor)) if flattens else None
        self._gains: np.ndarray | np.float32 = np.float32(10 ** (geometry.sensor.calibration_db / 10))
        if is_levelled:
            ground = heights if flattens else Heights.level(heights.mean)
            known = None if self._illumination is None else IlluminatedArea(looks, ground, *levelling.stretches(looks))
            self._gains = self._gains * levelling.levelling_gains(looks, context, known.divide if known else None)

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
        band = self._band_rows
        rows_per_round = min(context.threads * band, _MOST_STRIPS_PER_ROUND * looks.strip_rows)
        tallest = int((self._stop_rows - self._first_rows).max())
        ring_rows = round_up(min(tallest + _ROUNDS_IN_RING * rows_per_round, looks.shape[0]), band)
        rings = [lanes.zeros(ring_rows + resampling.TAPS, looks.shape[1]) for _ in self._channels]
        flags = RecentFlags(self._masks) if self._masks else None
        counts: list[Counter[str]] = []

        complete_at = np.maximum(self._stop_rows[tiles], 1)
        first_row = min(self._first_rows[tiles].min(initial=looks.shape[0]), looks.shape[0] - 1) // band * band
        rows = range(first_row, complete_at.max(initial=0))
        firsts = rows[::rows_per_round]
        rounds: list[list[partial[None]]] = [[] for _ in range(len(firsts) + _ROUNDS_TO_TILE)]
        for number, made in enumerate(firsts):
            stop = min(made + rows_per_round, rows.stop)
            ready = tiles[(complete_at <= stop) & ((complete_at > made) | (made == rows.start))].tolist()
            fills = [partial(self._fill_band, rings, first) for first in range(made, stop, band)]
            rounds[number][:0] = fills + (flags.tasks_for(ready) if flags else [])  # The long tasks go first.
            rounds[number + _ROUNDS_TO_TILE] += [partial(self._make_tile, rings, flags, sink, counts, i) for i in ready]
        in_rounds(rounds, context.threads, context.task("Mapping"))
        return _as_section(sum(counts, Counter[str]()))

    def foreseen_counts(self) -> PixelCounts:
        """Count the pixels that voids and the beam's edge will cost from the geometry alone, without the image."""
        tiles = self._tiles
        counts = Counter[str]()
        for index in range(len(self._places)):
            heights = tiles.heights(index)
            void = np.zeros(tiles.shape, bool) if heights is None else _level_voids(heights, self._heights.mean)
            seen = tiles.geometry.is_valid(
                *(tiles.field(field, index, heights) for field in (tiles.line, tiles.sample))
            )
            seen[self._sizes[index, 0] :] = seen[:, self._sizes[index, 1] :] = False
            lit = seen & ~void
            if self._illumination is not None:
                lit &= ~slopes.is_outside_beam(tiles.field(self._illumination, index, heights))
            counts.update(
                imaged=lit.sum(), without_height=(seen & void).sum(), outside_beam=(seen & ~void & ~lit).sum()
            )
        return _as_section(counts)

    def _fill_band(self, rings: list[np.ndarray], first: int) -> None:
        """Write one band of each channel's power into its ring, which `resampling.resample` reads."""
        ring_rows = len(rings[0]) - resampling.TAPS
        place = first % ring_rows
        bands = [ring[place:][: min(self._band_rows, self._looks.shape[0] - first)] for ring in rings]
        for looks, power in zip(self._channels.values(), bands, strict=True):
            for row in range(0, len(power), looks.strip_rows):
                looks.fill(first + row, power[row : row + looks.strip_rows])
            if np.any(self._gains != 1):
                power *= self._gains
        if self._illuminated_area:
            self._illuminated_area.divide(first, *bands)
        for ring, power in zip(rings, bands, strict=True):
            repeated = ring[ring_rows + place :][: len(power)]  # Empty unless the band begins the ring.
            repeated[:] = power[: len(repeated)]

    def _make_tile(
        self,
        rings: list[np.ndarray],
        recent_flags: RecentFlags | None,
        sink: TileSink,
        all_counts: list[Counter[str]],
        index: int,
    ) -> None:
        counts = Counter[str]()
        heights = self._tiles.heights(index)
        void = None if heights is None else _level_voids(heights, self._heights.mean)
        channels = self._resampled(rings, index, heights)
        if void is not None:
            counts["without_height"] = _blank(channels, void)

        is_flattened = self._illuminated_area is not None  # The illuminated area has then taken the pattern out.
        if self._illumination is not None and (self._near_beams_edge[index] or not is_flattened):
            illumination = self._tiles.field(self._illumination, index, heights)
            counts["outside_beam"] = _blank(channels, slopes.is_outside_beam(illumination))
            if not is_flattened:
                channels /= slopes.to_the_fourth(illumination)

        layers = {}
        imaged = np.isfinite(channels[0])
        counts["imaged"] = int(np.count_nonzero(imaged))
        if self._incidence:
            middles = slice(self._incidence_factor // 2, None, self._incidence_factor)
            layers["incidence"] = self._incidence.tile(index)
            layers["incidence"][~imaged[middles, middles]] = np.nan
        if recent_flags:
            layers["mask"] = flags = recent_flags.tile(index) * imaged
            if self._unfilled and self._may_be_filled[index]:
                flags |= (np.isnan(self._unfilled(index)) & imaged) * np.uint8(FILLED)
                counts["filled"] = int(np.count_nonzero(flags & FILLED))
            counts["layover"] = int(np.count_nonzero(flags & LAYOVER))
            counts["shadow"] = int(np.count_nonzero(flags & SHADOW))
            if is_flattened and counts["shadow"]:
                counts["imaged"] -= _blank(channels, flags & SHADOW > 0)  # Unlit ground shows no backscatter.
            flags[~imaged] = MASK_NO_DATA
        row, column = self._places[index]
        sink(row, column, layers | dict(zip(self._channels, from_power(channels, self._config.scale), strict=True)))
        all_counts.append(counts)

    def _resampled(self, rings: list[np.ndarray], index: int, heights: np.ndarray | None) -> np.ndarray:
        """Return a tile's power, (channels, rows, columns)."""
        first_row = self._first_rows[index]
        mid_column = self._mid_columns[index]
        y = self._tiles.field(self._tiles.line, index, heights, 1 / self._looks.line_step, first_row)
        x = self._tiles.field(self._tiles.sample, index, heights, 1 / self._looks.sample_step, mid_column)
        channels = lanes.empty(len(rings), *y.shape)
        rows = self._stop_rows[index] - first_row
        for ring, power in zip(rings, channels, strict=True):
            resampling.resample(ring, first_row, rows, mid_column, y, x, self._interpolator, power)
        # Where the map is cut to an area, the image goes on beyond it.
        channels[:, self._sizes[index, 0] :] = np.nan
        channels[:, :, self._sizes[index, 1] :] = np.nan
        return channels


def _blank(channels: np.ndarray, where: np.ndarray) -> int:
    """Make these pixels no-data, and count those of the first channel that were not."""
    if not where.any():
        return 0
    lost = int(np.count_nonzero(where & np.isfinite(channels[0])))
    np.copyto(channels, np.nan, where=where)
    return lost


def _level_voids(heights: np.ndarray, mean: float) -> np.ndarray:
    """Give voids the mean height, only so that the pixels which they cost can be counted. Return where they lie."""
    void = np.isnan(heights)
    np.copyto(heights, mean, where=void)
    return void


def _as_section(counts: Counter[str]) -> PixelCounts:
    return PixelCounts(**{name: int(counts[name]) for name in PixelCounts.model_fields})


class TiledRaster(LazyArray):
    """A raster on a map's grid. `read` gives the first of its `layers`."""

    grid: MapGrid
    context: Context

    @property
    @abstractmethod
    def layers(self) -> dict[str, MapGrid]:
        """The rasters that it consists of, and their grids."""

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
        return self._assembled(lines, samples, next(iter(self.layers)))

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
        tiles = np.full(((bottom - top) * size, (right - left) * size), no_data(layer))

        def keep(row: int, column: int, layers: dict[str, np.ndarray]) -> None:
            factor = size // len(layers[layer])
            tile = layers[layer].repeat(factor, 0).repeat(factor, 1) if factor > 1 else layers[layer]
            tiles[(row - top) * size :, (column - left) * size :][:size, :size] = tile

        self._make_tiles(wanted, keep)
        return tiles[lines.start - top * size : lines.stop - top * size, columns - left * size]
