"""A CEOS signal file: where its lines lie, and what their prefixes say."""

from pathlib import Path

import numpy as np

from sarproc.base.errors import DataError
from sarproc.config.models import InputConfig
from sarproc.readers.ceos import HEADER_BYTES, Field, Record, record_length
from sarproc.readers.line_records import LineRecords

# Source: as for the leader. The file's descriptor:
_DESCRIPTOR_BYTES = 720
_LINE_COUNT = Field(180, 6)
_RECORD_BYTES = Field(186, 6)
_SAMPLE_BYTES = Field(280, 8)
_SUFFIX_BYTES = Field(288, 4)
# and each line's prefix.
PREFIX_BYTES = 412
SAMPLE_COUNT = Field(24, 4)


def open_signal(path: Path, config: InputConfig) -> LineRecords:
    with path.open("rb") as file:
        descriptor = Record(path, file.read(_DESCRIPTOR_BYTES))
    record_bytes = descriptor.number(_RECORD_BYTES)
    bounds, prefixes = _walk_records(path, record_length(descriptor.data), int(record_bytes))
    # Producers disagree on whether the stated prefix includes the header, so it is taken as what is left.
    suffix = descriptor.number(_SUFFIX_BYTES, 0.0)
    sample_bytes = descriptor.number(_SAMPLE_BYTES, record_bytes - PREFIX_BYTES - suffix)
    records = LineRecords(
        path=path,
        config=config,
        bounds=np.array(bounds),
        prefixes=np.frombuffer(b"".join(prefixes), np.uint8).reshape(-1, PREFIX_BYTES),
        first_sample_byte=int(record_bytes - sample_bytes - suffix),
        suffix_bytes=int(suffix),
        promised_rows=int(descriptor.number(_LINE_COUNT, 0.0)),
    )
    if not HEADER_BYTES <= records.first_sample_byte < np.diff(bounds).min() - suffix or suffix < 0:
        raise DataError(f"{path}: the descriptor's {sample_bytes:g} sample bytes do not fit its records")
    return records


def _walk_records(path: Path, offset: int, length: int) -> tuple[list[int], list[bytes]]:
    """The offset of each whole record and of the end of the last, and each one's prefix."""
    size = path.stat().st_size
    bounds = [offset]
    prefixes = []
    with path.open("rb", buffering=0) as file:
        while length >= PREFIX_BYTES and offset + PREFIX_BYTES <= size:
            file.seek(offset)
            prefix = file.read(PREFIX_BYTES)
            stated = record_length(prefix)
            if stated != length and stated >= PREFIX_BYTES:
                file.seek(offset + stated)  # a new length is real if the next record repeats it
                length = stated if record_length(file.read(HEADER_BYTES)) == stated else length
            offset += length
            if offset > size:
                break
            bounds.append(offset)
            prefixes.append(prefix)
    return bounds, prefixes
