"""Cloud-optimised GeoTIFFs, written tile by tile.

GDAL can make one only as a copy of a finished raster, which takes longer than all the focusing. So GDAL
encodes the georeferencing, and the tiles are laid out here: uncompressed, because speckle hardly compresses,
which fixes every tile's place in advance; and sparse, so the empty corners around a swath take no space.
"""

from pathlib import Path

import numpy as np
import rasterio

from sarproc.base.errors import ConfigError
from sarproc.base.numbers import ceil_div, round_up
from sarproc.base.parallel import each
from sarproc.datatypes.map_grid import MapGrid
from sarproc.kernels.resampling import halve
from sarproc.products import tiff
from sarproc.products.tiff import Kind, Tag, whole_numbers

_PAGE_BYTES = 4096  # Chosen: the first tile begins on a page.
_WITH_OVERVIEWS = 4 / 3  # Derived: 1 + 1/4 + 1/16 + …


def bytes_needed(grid: MapGrid, dtype: str) -> float:
    return float(grid.used.sum() * grid.tile**2 * np.dtype(dtype).itemsize * _WITH_OVERVIEWS)


def georeferencing(grid: MapGrid, dtype: np.dtype, no_data: float, metadata: dict[str, str]) -> tiff.Directory:
    """The GeoTIFF and GDAL tags of a one-pixel file that GDAL writes."""
    crs = rasterio.crs.CRS.from_wkt(grid.crs.to_wkt())
    profile = {"width": 1, "height": 1, "count": 1, "dtype": dtype, "nodata": no_data, "endianness": "little"}
    with rasterio.Env(GDAL_PAM_ENABLED=False), rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", crs=crs, transform=rasterio.Affine(*grid.transform), **profile) as raster:
            raster.update_tags(**metadata)
        with memory.open() as raster:
            if raster.crs is None:
                raise ConfigError(f"geocoding.crs: a GeoTIFF cannot record {grid.crs.name}")
        return tiff.private_tags(memory.read())


class CogWriter:
    """`write` every tile that the grid uses, from any thread; then `finish`. Level 0 is the map, and 1 on overviews."""

    BIG_BYTES = 4_000_000_000  # from here on the file is a BigTIFF

    def __init__(self, path: Path, grid: MapGrid, dtype: str, no_data: float, metadata: dict[str, str]) -> None:
        self._path = path
        self._tile = grid.tile
        self._dtype = np.dtype(dtype)
        self._no_data = no_data
        self._tile_bytes = grid.tile**2 * self._dtype.itemsize
        self._georeferencing = georeferencing(grid, self._dtype, no_data, metadata)

        self._shapes = [grid.shape]
        used = [grid.used]
        while max(self._shapes[-1]) > grid.tile:
            height, width = self._shapes[-1]
            self._shapes.append((ceil_div(height, 2), ceil_div(width, 2)))
            used.append(_any_of_four(used[-1]))
        self._big = self._tile_bytes * sum(int(level.sum()) for level in used) > self.BIG_BYTES

        self._offsets = [np.zeros(level.shape, np.int64) for level in used]
        at = round_up(len(self._header()), _PAGE_BYTES)
        for level, offsets in zip(used[::-1], self._offsets[::-1], strict=True):  # the smallest overview first
            offsets[level] = at + self._tile_bytes * np.arange(level.sum())
            at += self._tile_bytes * int(level.sum())
        path.write_bytes(self._header())

    def write(self, row: int, column: int, pixels: np.ndarray, level: int = 0) -> None:
        with self._path.open("r+b") as file:
            file.seek(self._offsets[level][row, column])
            file.write(np.ascontiguousarray(pixels, self._dtype).data)

    def finish(self, threads: int) -> None:
        """Make the overviews: means of a float map, and every second pixel of a mask."""
        for level in range(1, len(self._offsets)):
            tiles = [(level, row, column) for row, column in np.argwhere(self._offsets[level])]
            each(lambda tile: self._make_overview(*tile), tiles, threads)

    def overview(self, most: int) -> np.ndarray:
        """The whole map at the finest level that has at most `most` pixels a side."""
        level = next((level for level, shape in enumerate(self._shapes) if max(shape) <= most), -1)
        out = np.full(np.multiply(self._offsets[level].shape, self._tile), self._no_data, self._dtype)
        for row, column in np.argwhere(self._offsets[level]):
            out[row * self._tile :, column * self._tile :][: self._tile, : self._tile] = self._read(level, row, column)
        return out[: self._shapes[level][0], : self._shapes[level][1]]

    def _header(self) -> bytes:
        return tiff.header([self._directory(level) for level in range(len(self._shapes))], self._big)

    def _directory(self, level: int) -> tiff.Directory:
        height, width = self._shapes[level]
        offsets = self._offsets[level].ravel()
        overview: tiff.Directory = {
            Tag.IS_OVERVIEW: whole_numbers(Kind.LONG, 1),
            Tag.NO_DATA: self._georeferencing[Tag.NO_DATA],
        }
        return (overview if level else self._georeferencing) | {
            Tag.WIDTH: whole_numbers(Kind.LONG, width),
            Tag.HEIGHT: whole_numbers(Kind.LONG, height),
            Tag.BITS_A_SAMPLE: whole_numbers(Kind.SHORT, 8 * self._dtype.itemsize),
            Tag.COMPRESSION: whole_numbers(Kind.SHORT, 1),  # none
            Tag.PHOTOMETRIC: whole_numbers(Kind.SHORT, 1),  # zero is black
            Tag.SAMPLES_A_PIXEL: whole_numbers(Kind.SHORT, 1),
            Tag.PLANAR: whole_numbers(Kind.SHORT, 1),
            Tag.TILE_WIDTH: whole_numbers(Kind.SHORT, self._tile),
            Tag.TILE_HEIGHT: whole_numbers(Kind.SHORT, self._tile),
            Tag.TILE_OFFSETS: whole_numbers(Kind.LONG8 if self._big else Kind.LONG, *offsets),
            Tag.TILE_BYTES: whole_numbers(Kind.LONG, *(self._tile_bytes * (offsets > 0))),
            Tag.SAMPLE_FORMAT: whole_numbers(Kind.SHORT, 3 if self._dtype.kind == "f" else 1),  # float, or unsigned
        }

    def _make_overview(self, level: int, row: int, column: int) -> None:
        half = self._tile // 2
        out = np.full((self._tile, self._tile), self._no_data, self._dtype)
        quarter = np.empty((half, half), self._dtype)
        for i, j in np.argwhere(self._offsets[level - 1][2 * row : 2 * row + 2, 2 * column : 2 * column + 2]):
            finer = self._read(level - 1, 2 * row + i, 2 * column + j)
            if self._dtype.kind == "f":
                halve(finer, quarter)
            else:
                quarter = finer[::2, ::2]
            out[i * half : (i + 1) * half, j * half : (j + 1) * half] = quarter
        self.write(row, column, out, level)

    def _read(self, level: int, row: int, column: int) -> np.ndarray:
        pixels = np.empty((self._tile, self._tile), self._dtype)
        with self._path.open("rb") as file:
            file.seek(self._offsets[level][row, column])
            file.readinto(pixels.data)
        return pixels


def _any_of_four(used: np.ndarray) -> np.ndarray:
    rows, columns = used.shape
    even = np.pad(used, ((0, rows % 2), (0, columns % 2)))
    return even[::2, ::2] | even[::2, 1::2] | even[1::2, ::2] | even[1::2, 1::2]
