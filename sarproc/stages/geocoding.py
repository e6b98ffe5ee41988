"""Multilooked power to map tiles.

Tiles are made in the order in which the satellite passes them, from a ring of recent rows of power, so
memory does not grow with the swath's length.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from sarproc.config.models import GeocodingConfig
from sarproc.dsp import interpolator
from sarproc.image import Image
from sarproc.journal import Journal
from sarproc.kernels import lanes, resampling
from sarproc.maps import LAYOVER, MASK_NO_DATA, SHADOW, MapGrid, Terrain, from_power
from sarproc.parallel import each
from sarproc.stages.layover import Masks
from sarproc.stages.patches import Patches

TileSink = Callable[[int, int, np.ndarray], None]  # tile row, tile column, pixels; from any thread
BACKSCATTER = ("beta0", "sigma0", "gamma0")

_STRIP, _BATCH = 64, 1024  # rows of power made by one task, and between two rounds of tiles
_FAINTEST = 0.2  # illumination, as an amplitude: 28 dB down there is no signal left to scale up


class Power(Protocol):
    """Rows of power, as the multilook stage gives them."""

    shape: tuple[int, int]
    line_step: float
    sample_step: float

    def fill(self, first: int, out: np.ndarray) -> None: ...


def geocode(
    image: Image,
    power: Power,
    grid: MapGrid,
    terrain: Terrain,
    config: GeocodingConfig,
    sinks: tuple[TileSink, TileSink | None],
    threads: int,
    journal: Journal,
) -> dict[str, int]:
    """Give every used tile to the sinks for the map and the mask. Returns pixel counts for the report."""
    places = np.argwhere(grid.used)
    radiometry = [config.radiometry] if config.radiometry in BACKSCATTER else []
    axes = np.broadcast_to(np.eye(2), (len(places), 2, 2))
    tiles = Patches(image, grid, terrain, places * grid.tile, axes, (grid.tile, grid.tile), radiometry)
    masks = Masks(image, grid, terrain, tiles, places * grid.tile) if sinks[1] else None
    low, high = (line / power.line_step for line in tiles.span("line"))
    firsts, stops = (np.clip(row, 0, power.shape[0]).astype(int) for row in (low - 16, high + 16))
    columns = (tiles.nodes["sample"].mean((0, 2, 3)) / power.sample_step).astype(int)
    strip = max(4, min(_STRIP, int(1024 / power.line_step)))
    batch = _BATCH // _STRIP * strip
    ring = lanes.zeros(strip * -(-min(int((stops - firsts).max()) + batch, power.shape[0]) // strip), power.shape[1])
    table, counts = interpolator(resampling.TAPS, 0.68), np.zeros((len(places), 5), np.int64)

    def make_rows(first: int) -> None:
        power.fill(first, ring[first % len(ring) :][: min(strip, power.shape[0] - first)])

    def make_tile(index: int) -> None:
        (row, column), heights = places[index], tiles.heights(index)
        if heights is not None:  # voids are imaged at the mean height, only to count how many pixels they cost
            void = np.isnan(heights)
            heights[void] = terrain.mean
        y = tiles.field("line", index, heights, 1 / power.line_step, firsts[index])
        x = tiles.field("sample", index, heights, 1 / power.sample_step, columns[index])
        values = np.empty_like(y)
        resampling.resample(ring, firsts[index], stops[index] - firsts[index], columns[index], y, x, table, values)
        if heights is not None:
            counts[index, 1] = np.count_nonzero(void & np.isfinite(values))
            values[void] = np.nan
        for name in radiometry:
            lit = tiles.field(name, index, heights)
            counts[index, 2] = np.count_nonzero((lit < _FAINTEST) & np.isfinite(values))
            values /= np.square(np.square(np.where(lit < _FAINTEST, np.float32(np.nan), lit)))
        imaged = np.isfinite(values)
        counts[index, 0] = np.count_nonzero(imaged)
        sinks[0](row, column, from_power(values, config.scale))
        if masks and sinks[1]:
            flags = masks.tile(index)
            counts[index, 3:] = [np.count_nonzero(flags[imaged] & bit) for bit in (LAYOVER, SHADOW)]
            sinks[1](row, column, np.where(imaged, flags, np.uint8(MASK_NO_DATA)))

    for made in range(0, power.shape[0], batch):
        stop = min(made + batch, power.shape[0])
        with journal.timed("multilook"):
            each(make_rows, range(made, stop, strip), threads)
        each(make_tile, np.flatnonzero((np.maximum(stops, 1) > made) & (stops <= stop)).tolist(), threads)
        journal.progress("Mapping", stop / power.shape[0])
    return dict(
        zip(("imaged", "without_height", "outside_beam", "layover", "shadow"), counts.sum(0).tolist(), strict=True)
    )
