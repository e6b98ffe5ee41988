"""Laying out a map's tiles and overviews in its file."""

import itertools
import math
import threading
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
from isal import isal_zlib

from sarproc.base.errors import ConfigError, DataError
from sarproc.base.files import read_at, write_at
from sarproc.base.machine import SpentPages, require_space, reserve_disk
from sarproc.base.numbers import ceil_div
from sarproc.base.parallel import parallel_map
from sarproc.datatypes.context import Context
from sarproc.datatypes.map_grid import MapGrid, TileSink, no_data
from sarproc.products.cog import overviews, tiff
from sarproc.products.cog.tiff import Kind, Tag, whole_numbers

_WITH_OVERVIEWS = 4 / 3  # Derived: 1 + 1/4 + 1/16 + … is this much.
_SAMPLE_FORMATS = {"u": 1, "f": 3, "c": 6}  # Source: these are libtiff's codes for unsigned, floating and complex.
_FLOATING_PREDICTOR = 3  # Source: Adobe's TIFF Technical Note 3.
_TILES_PER_BATCH = 32  # This many are compressed side by side, and then written in order.
_MOST_OVERVIEW_PIXELS = 2048  # The quicklook is made of the first level that is no wider and no higher than this.

_STRETCH = (0.002, 0.99)  # These quantiles stand in for the least and greatest value, which a GIS stretches between.
_STATISTICS_BYTES = 1024  # The header may grow by this much, when they are added.
_STRETCH_PIXELS = 200_000  # Pixels that the quantiles are taken from.
# Clear ground is grey, layover red and shadow blue. Filled heights have paler colours, and yellow where they are clear.
_MASK_COLOURS = ("e6e6e6", "d7301f", "2b59c3", "7b3294", "ffe699", "f4a582", "92c5de", "c2a5cf")


def write_rasters(
    folder: Path,
    grids: dict[str, MapGrid],
    streams: Sequence[Callable[[TileSink], None]],
    tags: dict[str, dict[str, str]],
    compress: bool,
    context: Context,
) -> np.ndarray:
    """Write a GeoTIFF for each layer in `grids` from the tiles that the `streams` give. Return the image's overview."""
    map_bytes = sum(grid.used.sum() * grid.tile**2 * no_data(name).itemsize for name, grid in grids.items())
    require_space(folder, _WITH_OVERVIEWS * float(map_bytes))
    writers = {name: CogWriter(folder / f"{name}.tif", grid, no_data(name), tags[name]) for name, grid in grids.items()}

    def write_tile(row: int, column: int, layers: dict[str, np.ndarray]) -> None:
        for name, pixels in layers.items():
            writers[name].write(row, column, pixels)

    for stream in streams:
        stream(write_tile)
    for writer in writers.values():
        writer.finish()
    overview = writers["image"].overview(_MOST_OVERVIEW_PIXELS)
    for name in (name for name in writers if name.startswith("image")):
        writers[name].add_statistics()
    wanted = [writer for writer in writers.values() if compress and not writer.is_mask]
    if wanted:
        parts = context.task("Compressing the map").parts(*(writer.size for writer in wanted))
        for writer, done in zip(wanted, parts, strict=True):
            writer.compress(context.threads, done)
    return overview


def georeferencing(
    grid: MapGrid, dtype: np.dtype, blank: float, metadata: dict[str, str], statistics: Sequence[float] = ()
) -> tiff.Directory:
    """Return the GeoTIFF and GDAL tags of a one-pixel file that GDAL writes."""
    crs = rasterio.crs.CRS.from_wkt(grid.crs.to_wkt())
    profile = {"width": 1, "height": 1, "count": 1, "dtype": dtype, "nodata": blank, "endianness": "little"}
    with rasterio.Env(GDAL_PAM_ENABLED=False), rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", crs=crs, transform=rasterio.Affine(*grid.transform), **profile) as raster:
            raster.update_tags(**metadata)
            raster.set_band_description(1, metadata.get("BAND", ""))
            for name, value in zip(("MINIMUM", "MAXIMUM", "MEAN", "STDDEV"), statistics, strict=False):
                raster.update_tags(1, STATISTICS_APPROXIMATE="YES", **{f"STATISTICS_{name}": f"{value:+.6e}"})
        with memory.open() as raster:
            if raster.crs is None:
                raise ConfigError(f"geocoding.crs: a GeoTIFF cannot record {grid.crs.name}")
        return tiff.private_tags(memory.read())


@dataclass(frozen=True, eq=False)
class _Level:
    """The map or one overview. Arrays have one value for each tile."""

    shape: tuple[int, int]
    used: np.ndarray  # True for a tile that may hold data.
    lengths: np.ndarray  # In bytes.
    offsets: np.ndarray


class CogWriter:
    """`write` every tile that the grid uses, from any thread; then `finish`. Level 0 is the map, and 1 on overviews.

    An overview's tile is made as soon as those under it are there. `blank` is the value for no data.
    """

    BIG_BYTES = 4_000_000_000  # From this size on, the file is a BigTIFF.

    def __init__(self, path: Path, grid: MapGrid, blank: np.generic, metadata: dict[str, str]) -> None:
        self._path = path
        self._tile = grid.tile
        self._dtype = blank.dtype.newbyteorder("<")
        self._blank_value = blank
        self._tags = partial(georeferencing, grid, self._dtype, blank.item().real, metadata)
        self._georeferencing = self._tags()
        self.is_mask = self._dtype.kind == "u"
        self._held: dict[tuple[_Level, int, int], bytes] = {}
        self._shares = defaultdict[tuple[int, int, int], list[overviews.Share]](list)
        self._samples: dict[tuple[int, int], np.ndarray] = {}
        self._sample_step = math.ceil(grid.tile * math.sqrt(grid.used.sum() / _STRETCH_PIXELS))
        self._stored = tiff.StoredTiles(grid.tile, self._dtype)
        self._is_predicted = False
        empty_tile = zlib.compress(self._blank(grid.tile).tobytes())

        def level(shape: tuple[int, int], used: np.ndarray) -> _Level:
            lengths = np.where(used, self._stored.length, len(empty_tile)).astype(np.int64)
            return _Level(shape, used, lengths, offsets=np.zeros_like(lengths))

        self._levels = [level(grid.shape, grid.used)]
        while max(self._levels[-1].shape) > grid.tile:
            rows, columns = self._levels[-1].shape
            self._levels.append(level((ceil_div(rows, 2), ceil_div(columns, 2)), _any_of_four(self._levels[-1].used)))
        self.size = sum(int(one.lengths.sum()) for one in self._levels)  # Counts bytes, before any compression.
        self._big = self.size > self.BIG_BYTES
        self._needed = Counter(
            above
            for level, one in enumerate(self._levels)
            for place in np.argwhere(one.used).tolist()
            for above in self._above(level, *place)
        )
        self._lock = threading.Lock()
        self._spent = SpentPages(path, self.size)
        if not self.is_mask:
            self._lay_out(empty_tile)

    def write(self, row: int, column: int, pixels: np.ndarray, level: int = 0) -> None:
        own = self._levels[level]
        pixels = np.ascontiguousarray(pixels)
        if not level and self._dtype.kind == "f":
            self._samples[row, column] = pixels[:: self._sample_step, :: self._sample_step].copy()
        if self.is_mask:
            self._held[own, row, column] = isal_zlib.compress(pixels.data)
        else:
            with self._path.open("r+b") as file:
                write_at(file, own.offsets[row, column], self._stored.encode(pixels))
            if max(own.shape) > _MOST_OVERVIEW_PIXELS:
                self._spent.release(int(own.offsets[row, column]), self._stored.length)
        if own is not self._levels[-1]:
            self._pass_on(overviews.share_of(pixels, own.shape, row, column), self._above(level, row, column))

    def _pass_on(self, share: overviews.Share, tiles: list[tuple[int, int, int]]) -> None:
        """Give a share to these tiles of an overview, and write those that it completes."""
        with self._lock:
            for tile in tiles:
                self._shares[tile].append(share)
            ready = {tile: self._shares.pop(tile) for tile in tiles if len(self._shares[tile]) == self._needed[tile]}
        for (level, row, column), shares in ready.items():
            self.write(row, column, overviews.joined(shares, row, column, self._tile, self._blank_value), level)

    def _above(self, level: int, row: int, column: int) -> list[tuple[int, int, int]]:
        """Return the tiles of the next overview that hold this one, or reach its last row or column."""
        if level + 1 == len(self._levels):
            return []
        used = self._levels[level + 1].used
        places = itertools.product({row // 2, (row + 1) // 2}, {column // 2, (column + 1) // 2})
        return [(level + 1, i, j) for i, j in places if i < used.shape[0] and j < used.shape[1] and used[i, j]]

    def finish(self) -> None:
        if self.is_mask:
            self.compress(1, lambda done: None)

    def add_statistics(self) -> None:
        """Record approximate ones. A few bright targets would otherwise leave the map black in a GIS."""
        values = np.concatenate([self._samples[place] for place in sorted(self._samples)], axis=None, dtype=float)
        values = values[np.isfinite(values)]
        if len(values):
            self._georeferencing = self._tags([*np.quantile(values, _STRETCH), values.mean(), values.std()])
            with self._path.open("r+b") as file:
                file.write(self._header())

    def overview(self, most: int) -> np.ndarray:
        """Return the whole map at the finest level that has at most `most` pixels a side."""
        level = next((level for level in self._levels if max(level.shape) <= most), self._levels[-1])
        out = np.full(np.multiply(level.used.shape, self._tile), self._blank_value, self._dtype)
        for row, column in np.argwhere(level.used):
            self._read(level, row, column, out[row * self._tile :, column * self._tile :][: self._tile, : self._tile])
        return out[: level.shape[0], : level.shape[1]]

    def compress(self, threads: int, done: Callable[[float], None]) -> None:
        """Replace the finished file by a smaller one with the same pixels. Nothing more can be read or written."""
        self._is_predicted = self._dtype.kind == "f"
        empty_tile = self._compressed(self._blank(self._tile))

        def compress_tile(level: _Level, place: tuple[int, int]) -> bytes:
            if self.is_mask or not level.used[place]:
                return self._held.get((level, *place), empty_tile)
            pixels = np.empty((self._tile, self._tile), self._dtype)
            self._read(level, *place, pixels)
            return self._compressed(pixels)

        smaller = self._path.with_suffix(".compressed")
        with smaller.open("wb") as file:
            file.seek(len(self._header()))
            for level in reversed(self._levels):
                places = list(np.ndindex(*level.used.shape))
                for first in range(0, len(places), _TILES_PER_BATCH):
                    batch = places[first : first + _TILES_PER_BATCH]
                    streams = parallel_map(partial(compress_tile, level), batch, threads)
                    for place, stream in zip(batch, streams, strict=True):
                        level.offsets[place] = file.tell()
                        level.lengths[place] = file.write(stream)
                    done((first + len(batch)) / len(places) * (level is self._levels[0]))
            file.seek(0)
            file.write(self._header())
        smaller.replace(self._path)

    def _compressed(self, pixels: np.ndarray) -> bytes:
        """TIFF's predictor for floats sorts each row's bytes by their weight, and takes their differences."""
        if not self._is_predicted:
            return tiff.compressed(pixels.view(np.uint8))
        by_weight = pixels.view(np.uint8).reshape(*pixels.shape, -1)[..., ::-1].swapaxes(1, 2).reshape(len(pixels), -1)
        return tiff.compressed(np.diff(by_weight, prepend=np.uint8(0)))

    def _lay_out(self, empty_tile: bytes) -> None:
        """Give each tile its place, the smallest overview first, and write all but those that will hold data."""
        at = len(self._header()) + _STATISTICS_BYTES
        for level in reversed(self._levels):
            level.offsets[:] = at + np.cumsum(level.lengths).reshape(level.lengths.shape) - level.lengths
            at += int(level.lengths.sum())
        with self._path.open("wb") as file:
            file.write(self._header())
            for level in reversed(self._levels):
                for offset in level.offsets[~level.used]:
                    file.seek(offset)
                    file.write(empty_tile)
        reserve_disk(self._path, at)

    def _header(self) -> bytes:
        return tiff.header([self._directory(level) for level in self._levels], self._big)

    def _directory(self, level: _Level) -> tiff.Directory:
        height, width = level.shape
        overview: tiff.Directory = {
            Tag.IS_OVERVIEW: whole_numbers(Kind.LONG, 1),
            Tag.NO_DATA: self._georeferencing[Tag.NO_DATA],
        }
        own = self._georeferencing if level is self._levels[0] else overview
        predictor: tiff.Directory = {Tag.PREDICTOR: whole_numbers(Kind.SHORT, _FLOATING_PREDICTOR)}
        if self.is_mask:
            colours = np.array([list(bytes.fromhex(colour)) for colour in _MASK_COLOURS])
            palette = (
                257 * np.pad(colours, ((0, 256 - len(colours)), (0, 0))).T.ravel()
            )  # A palette has 16 bits a colour.
            own = own | {Tag.COLOUR_MAP: whole_numbers(Kind.SHORT, *palette)}
        return (
            own
            | (predictor if self._is_predicted else {})
            | {
                Tag.WIDTH: whole_numbers(Kind.LONG, width),
                Tag.HEIGHT: whole_numbers(Kind.LONG, height),
                Tag.BITS_PER_SAMPLE: whole_numbers(Kind.SHORT, 8 * self._dtype.itemsize),
                Tag.COMPRESSION: whole_numbers(Kind.SHORT, 8),  # Deflate.
                Tag.PHOTOMETRIC: whole_numbers(Kind.SHORT, 3 if self.is_mask else 1),  # A palette, or grey.
                Tag.SAMPLES_PER_PIXEL: whole_numbers(Kind.SHORT, 1),
                Tag.PLANAR: whole_numbers(Kind.SHORT, 1),
                Tag.TILE_WIDTH: whole_numbers(Kind.SHORT, self._tile),
                Tag.TILE_HEIGHT: whole_numbers(Kind.SHORT, self._tile),
                Tag.TILE_OFFSETS: whole_numbers(Kind.LONG8 if self._big else Kind.LONG, *level.offsets.ravel()),
                Tag.TILE_BYTES: whole_numbers(Kind.LONG, *level.lengths.ravel()),
                Tag.SAMPLE_FORMAT: whole_numbers(Kind.SHORT, _SAMPLE_FORMATS[self._dtype.kind]),
            }
        )

    def _blank(self, size: int) -> np.ndarray:
        return np.full((size, size), self._blank_value, self._dtype)

    def _read(self, level: _Level, row: int, column: int, out: np.ndarray) -> None:
        stream = np.empty(self._stored.length, np.uint8)
        with self._path.open("rb") as file:
            if not read_at(file, level.offsets[row, column], stream):
                raise DataError(f"{self._path}: was cut short while it was being written")
        self._stored.decode(stream, out)


def _any_of_four(used: np.ndarray) -> np.ndarray:
    rows, columns = used.shape
    even = np.pad(used, ((0, rows % 2), (0, columns % 2)))
    return even[::2, ::2] | even[::2, 1::2] | even[1::2, ::2] | even[1::2, 1::2]
