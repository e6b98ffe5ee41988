"""Square tiles and chunks as zlib streams: merely stored, at a length that is known beforehand, or compressed."""

import struct
import zlib

import numpy as np

# Source: RFC 1950 and 1951. A zlib stream of stored blocks, each with a flag for the last, its length and that negated.
_ZLIB_HEADER = b"\x78\x01"
_BLOCK_HEADER = struct.Struct("<?HH")
_LONGEST_BLOCK = 2**15  # the largest power of two that its length allows
_CHECKSUM_BYTES = 4


class StoredTiles:
    """Their side is a power of two, from 16 on."""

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
        stream[-_CHECKSUM_BYTES:] = list(zlib.adler32(data.data).to_bytes(_CHECKSUM_BYTES, "big"))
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
