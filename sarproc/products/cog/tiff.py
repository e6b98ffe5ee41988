"""The bytes of a little-endian TIFF or BigTIFF: its header, and its tiles as zlib streams."""

import struct
import zlib
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from isal import isal_zlib

# Source: RFC 1950 and 1951. A zlib stream of stored blocks, each with a flag for the last, its length and that negated.
_ZLIB_HEADER = b"\x78\x01"
_BLOCK_HEADER = struct.Struct("<?HH")
_LONGEST_BLOCK = 2**15  # The largest power of two that a block's length allows.
_CHECKSUM_BYTES = 4


class Tag(IntEnum):
    IS_OVERVIEW = 254
    WIDTH = 256
    HEIGHT = 257
    BITS_PER_SAMPLE = 258
    COMPRESSION = 259
    PHOTOMETRIC = 262
    SAMPLES_PER_PIXEL = 277
    PLANAR = 284
    PREDICTOR = 317
    COLOUR_MAP = 320
    TILE_WIDTH = 322
    TILE_HEIGHT = 323
    TILE_OFFSETS = 324
    TILE_BYTES = 325
    SAMPLE_FORMAT = 339
    FIRST_PRIVATE = 32_768  # GeoTIFF's and GDAL's tags lie beyond this.
    NO_DATA = 42_113


class Kind(IntEnum):
    ASCII = 2
    SHORT = 3
    LONG = 4
    DOUBLE = 12
    LONG8 = 16

    @property
    def size(self) -> int:
        return {Kind.ASCII: 1, Kind.SHORT: 2, Kind.LONG: 4, Kind.DOUBLE: 8, Kind.LONG8: 8}[self]


class TagValue(NamedTuple):
    kind: Kind
    values: int  # Their number.
    data: bytes


Directory = dict[int, TagValue]  # Keyed by tag.


def whole_numbers(kind: Kind, *values: int) -> TagValue:
    return TagValue(kind, len(values), np.array(values, f"<u{kind.size}").tobytes())


def private_tags(tiff: bytes) -> Directory:
    """Return GeoTIFF's and GDAL's tags, from the first directory of a classic TIFF."""
    (start,) = struct.unpack_from("<I", tiff, 4)
    (count,) = struct.unpack_from("<H", tiff, start)
    entry = struct.Struct("<HHI4s")
    found = {}
    for tag, kind, values, field in entry.iter_unpack(tiff[start + 2 :][: count * entry.size]):
        if tag > Tag.FIRST_PRIVATE:
            size = Kind(kind).size * values
            data = field if size <= len(field) else tiff[int.from_bytes(field, "little") :]
            found[tag] = TagValue(Kind(kind), values, data[:size])
    return found


def header(directories: list[Directory], big: bool) -> bytes:
    """Lay out each directory, followed by those of its values that do not fit their entries."""
    word = struct.Struct("<Q" if big else "<I")
    counter = struct.Struct("<Q" if big else "<H")
    out = struct.pack("<2sHHHQ", b"II", 43, word.size, 0, 16) if big else struct.pack("<2sHI", b"II", 42, 8)
    for directory in directories:
        entry_bytes = 4 + 2 * word.size
        values_start = len(out) + counter.size + len(directory) * entry_bytes + word.size
        entries = counter.pack(len(directory))
        long_values = b""
        for tag, entry in sorted(directory.items()):
            entries += struct.pack("<HH", tag, entry.kind) + word.pack(entry.values)
            if len(entry.data) <= word.size:
                entries += entry.data.ljust(word.size, b"\0")
            else:
                entries += word.pack(values_start + len(long_values))
                long_values += entry.data + b"\0" * (len(entry.data) % 2)
        following = 0 if directory is directories[-1] else values_start + len(long_values)
        out += entries + word.pack(following) + long_values
    return out


class StoredTiles:
    """Tiles as zlib streams that are merely stored, at a known length. Their side is a power of two from 16."""

    def __init__(self, size: int, dtype: np.dtype) -> None:
        self._size = size
        self._dtype = dtype
        tile_bytes = size**2 * dtype.itemsize
        block = min(tile_bytes, _LONGEST_BLOCK)
        count = tile_bytes // block
        headers = b"".join(_BLOCK_HEADER.pack(index == count - 1, block, block ^ 0xFFFF) for index in range(count))
        self._headers = np.frombuffer(headers, np.uint8).reshape(count, -1)
        self.length = len(_ZLIB_HEADER) + len(headers) + tile_bytes + _CHECKSUM_BYTES

    def encode(self, pixels: np.ndarray) -> np.ndarray:
        data = np.ascontiguousarray(pixels, self._dtype).view(np.uint8).reshape(len(self._headers), -1)
        stream = np.empty(self.length, np.uint8)
        stream[: len(_ZLIB_HEADER)] = list(_ZLIB_HEADER)
        np.concatenate([self._headers, data], axis=1, out=self._blocks(stream))
        stream[-_CHECKSUM_BYTES:] = list(isal_zlib.adler32(data.data).to_bytes(_CHECKSUM_BYTES, "big"))
        return stream

    def decode(self, stream: np.ndarray, out: np.ndarray) -> None:
        """`out` may be a window of a larger array."""
        by_block = out.view(np.uint8).reshape(len(self._headers), -1, self._size * self._dtype.itemsize, copy=False)
        by_block[:] = self._blocks(stream)[:, _BLOCK_HEADER.size :].reshape(by_block.shape)

    def _blocks(self, stream: np.ndarray) -> np.ndarray:
        return stream[len(_ZLIB_HEADER) : -_CHECKSUM_BYTES].reshape(len(self._headers), -1)


def compressed(data: np.ndarray) -> bytes:
    """Speckle repeats nothing but its runs of no-data, so searching for more would only cost time."""
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    return compressor.compress(np.ascontiguousarray(data).data) + compressor.flush()
