"""The header of a little-endian TIFF or BigTIFF. Source of the layout: the TIFF 6.0 and BigTIFF specifications."""

import struct
from enum import IntEnum
from typing import NamedTuple

import numpy as np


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
    TILE_WIDTH = 322
    TILE_HEIGHT = 323
    TILE_OFFSETS = 324
    TILE_BYTES = 325
    SAMPLE_FORMAT = 339
    FIRST_PRIVATE = 32_768  # GeoTIFF's and GDAL's tags lie beyond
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


class Entry(NamedTuple):
    kind: Kind
    values: int  # how many
    data: bytes


Directory = dict[int, Entry]  # by tag


def whole_numbers(kind: Kind, *values: int) -> Entry:
    return Entry(kind, len(values), np.array(values, f"<u{kind.size}").tobytes())


def private_tags(tiff: bytes) -> Directory:
    """Of the first directory of a classic TIFF."""
    (start,) = struct.unpack_from("<I", tiff, 4)
    (count,) = struct.unpack_from("<H", tiff, start)
    entry = struct.Struct("<HHI4s")
    found = {}
    for tag, kind, values, field in entry.iter_unpack(tiff[start + 2 :][: count * entry.size]):
        if tag > Tag.FIRST_PRIVATE:
            size = Kind(kind).size * values
            data = field if size <= len(field) else tiff[int.from_bytes(field, "little") :]
            found[tag] = Entry(Kind(kind), values, data[:size])
    return found


def header(directories: list[Directory], big: bool) -> bytes:
    """Each directory, followed by those of its values that do not fit their entries."""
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
