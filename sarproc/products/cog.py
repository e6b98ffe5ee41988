"""Cloud-optimised GeoTIFFs, written tile by tile.

GDAL can make one only as a copy of a finished raster, which takes longer than all the focusing. So GDAL
encodes the georeferencing, and the tiles are laid out here: uncompressed, because speckle hardly compresses,
which fixes every tile's place in advance; and sparse, so the empty corners around a swath take no space.
"""

import struct
from pathlib import Path

import numpy as np
import rasterio

from sarproc.errors import ConfigError
from sarproc.kernels.resampling import halve
from sarproc.maps import MapGrid
from sarproc.parallel import each

_Tags = dict[int, tuple[int, int, bytes]]  # code: type, count, bytes
_ASCII, _SHORT, _LONG, _DOUBLE, _LONG8 = 2, 3, 4, 12, 16
_SIZES = {_ASCII: 1, _SHORT: 2, _LONG: 4, _DOUBLE: 8, _LONG8: 8}
_NO_DATA_TAG = 42113


def georeferencing(grid: MapGrid, dtype: np.dtype, no_data: float, metadata: dict[str, str]) -> _Tags:
    """The GeoTIFF and GDAL tags of a one-pixel file that GDAL writes."""
    crs = rasterio.crs.CRS.from_wkt(grid.crs.to_wkt())
    profile = {"width": 1, "height": 1, "count": 1, "dtype": dtype, "nodata": no_data, "endianness": "little"}
    with rasterio.Env(GDAL_PAM_ENABLED=False), rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", crs=crs, transform=rasterio.Affine(*grid.transform), **profile) as raster:
            raster.update_tags(**metadata)
        with memory.open() as raster:
            if raster.crs is None:
                raise ConfigError(f"geocoding.crs: a GeoTIFF cannot record {grid.crs.name}")
        data = memory.read()
    start, tags = struct.unpack_from("<I", data, 4)[0], {}
    for entry in range(start + 2, start + 2 + 12 * struct.unpack_from("<H", data, start)[0], 12):
        code, kind, count, pointer = struct.unpack_from("<HHII", data, entry)
        if code > 32_768:
            size = _SIZES[kind] * count
            tags[code] = kind, count, data[pointer if size > 4 else entry + 8 :][:size]
    return tags


def _numbers(kind: int, *values: int) -> tuple[int, int, bytes]:
    return kind, len(values), np.array(values, f"<u{_SIZES[kind]}").tobytes()


def _header(directories: list[_Tags], big: bool) -> bytes:
    """Each directory, followed by its longer values."""
    word, counter, width = ("Q", "Q", 8) if big else ("I", "H", 4)
    out = struct.pack("<2sHHHQ", b"II", 43, 8, 0, 16) if big else struct.pack("<2sHI", b"II", 42, 8)
    for tags in directories:
        entries, values = struct.pack(f"<{counter}", len(tags)), b""
        first_value = len(out) + len(entries) + len(tags) * (4 + 2 * width) + width
        for code, (kind, count, data) in sorted(tags.items()):
            entries += struct.pack(f"<HH{word}", code, kind, count)
            entries += (
                data.ljust(width, b"\0") if len(data) <= width else struct.pack(f"<{word}", first_value + len(values))
            )
            values += data + b"\0" * (len(data) % 2) if len(data) > width else b""
        out += entries + struct.pack(f"<{word}", 0 if tags is directories[-1] else first_value + len(values)) + values
    return out


class CogWriter:
    """`write` every tile that the grid uses, from any thread; then `finish`."""

    BIG_BYTES = 4_000_000_000  # from here on the file is a BigTIFF

    def __init__(self, path: Path, grid: MapGrid, dtype: str, no_data: float, metadata: dict[str, str]) -> None:
        self._path, self._tile, self._dtype, self._no_data = path, grid.tile, np.dtype(dtype), no_data
        self._shapes, used = [grid.shape], [grid.used]
        while max(self._shapes[-1]) > grid.tile:
            rows, columns = used[-1].shape
            even = np.pad(used[-1], ((0, rows % 2), (0, columns % 2)))
            used.append(even[::2, ::2] | even[::2, 1::2] | even[1::2, ::2] | even[1::2, 1::2])
            self._shapes.append((-(-self._shapes[-1][0] // 2), -(-self._shapes[-1][1] // 2)))
        size = grid.tile**2 * self._dtype.itemsize
        big = size * sum(int(level.sum()) for level in used) > self.BIG_BYTES
        geo = georeferencing(grid, self._dtype, no_data, metadata)

        def header() -> bytes:
            directories = []
            for level, (shape, offsets) in enumerate(zip(self._shapes, self._offsets, strict=True)):
                tags = {254: _numbers(_LONG, 1), _NO_DATA_TAG: geo[_NO_DATA_TAG]} if level else dict(geo)
                tags |= {256: _numbers(_LONG, shape[1]), 257: _numbers(_LONG, shape[0])}
                shorts = {258: 8 * self._dtype.itemsize, 259: 1, 262: 1, 277: 1, 284: 1, 322: grid.tile, 323: grid.tile}
                shorts[339] = 3 if self._dtype.kind == "f" else 1
                tags |= {code: _numbers(_SHORT, value) for code, value in shorts.items()}
                tags[324] = _numbers(_LONG8 if big else _LONG, *offsets.ravel())
                tags[325] = _numbers(_LONG, *(size * (offsets.ravel() > 0)))
                directories.append(tags)
            return _header(directories, big)

        self._offsets = [np.zeros(level.shape, np.int64) for level in used]
        at = -(-len(header()) // 4096) * 4096
        for level, offsets in zip(used[::-1], self._offsets[::-1], strict=True):  # the smallest overview first
            offsets[level] = at + size * np.arange(level.sum())
            at += size * int(level.sum())
        path.write_bytes(header())

    def write(self, row: int, column: int, pixels: np.ndarray, level: int = 0) -> None:
        with self._path.open("r+b") as file:
            file.seek(self._offsets[level][row, column])
            file.write(np.ascontiguousarray(pixels, self._dtype).data)

    def finish(self, threads: int) -> None:
        """Make the overviews: means of a float map, and every second pixel of a mask."""
        half = self._tile // 2

        def make(task: tuple[int, int, int]) -> None:
            level, row, column = task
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

        for level in range(1, len(self._offsets)):
            each(make, [(level, row, column) for row, column in np.argwhere(self._offsets[level])], threads)

    def overview(self, most: int) -> np.ndarray:
        """The whole map at the finest level that has at most `most` pixels a side."""
        level = next((k for k, shape in enumerate(self._shapes) if max(shape) <= most), -1)
        out = np.full(np.multiply(self._offsets[level].shape, self._tile), self._no_data, self._dtype)
        for row, column in np.argwhere(self._offsets[level]):
            out[row * self._tile :, column * self._tile :][: self._tile, : self._tile] = self._read(level, row, column)
        return out[: self._shapes[level][0], : self._shapes[level][1]]

    def _read(self, level: int, row: int, column: int) -> np.ndarray:
        pixels = np.empty((self._tile, self._tile), self._dtype)
        with self._path.open("rb") as file:
            file.seek(self._offsets[level][row, column])
            file.readinto(pixels.data)
        return pixels
