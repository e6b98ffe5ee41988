"""A CEOS signal file: where its lines lie, and what their prefixes say."""

from pathlib import Path

import numpy as np

from sarproc.base.errors import DataError
from sarproc.config.models import InputConfig
from sarproc.readers.ceos import HEADER_BYTES, Field, Leader, Record, record_length
from sarproc.readers.raw_file import RawFile, file_rows, whole_rows
from sarproc.readers.repair import LONGEST_GAP_S, follow_counter, unbroken_part

# Source: as for the leader. The file's descriptor:
_DESCRIPTOR_BYTES = 720
_LINE_COUNT = Field(180, 6)
_RECORD_BYTES = Field(186, 6)
_SAMPLE_BYTES = Field(280, 8)
_SUFFIX_BYTES = Field(288, 4)
# and each line's prefix.
PREFIX_BYTES = 412
SAMPLE_COUNT = Field(24, 4)

_LEAST_PROMISED = 0.995  # Chosen: of the lines. A frame that lacks fewer has its middle within 0.05 s of the same.


class SignalFile:
    """`span` is the first and stop row that the config asks for."""

    def __init__(self, path: Path, config: InputConfig) -> None:
        self.path = path
        self._config = config
        with path.open("rb") as file:
            descriptor = Record(path, file.read(_DESCRIPTOR_BYTES))
        record_bytes = descriptor.number(_RECORD_BYTES)
        self._promised_rows = int(descriptor.number(_LINE_COUNT, 0.0))
        bounds, prefixes = _walk_records(path, record_length(descriptor.data), int(record_bytes))
        self.rows = len(prefixes)
        self._ends_on_record = bounds[-1] == path.stat().st_size
        if not self.rows or not self._ends_on_record:
            self._refuse_if_short()
        self._offsets = np.array(bounds[:-1])
        self._lengths = np.diff(bounds)
        self._prefixes = np.frombuffer(b"".join(prefixes), np.uint8).reshape(-1, PREFIX_BYTES)

        # Producers disagree on whether the stated prefix includes the header, so it is taken as what is left.
        suffix = descriptor.number(_SUFFIX_BYTES, 0.0)
        sample_bytes = descriptor.number(_SAMPLE_BYTES, record_bytes - PREFIX_BYTES - suffix)
        self._suffix = int(suffix)
        self.first_sample_byte = int(record_bytes - sample_bytes - suffix)
        if not HEADER_BYTES <= self.first_sample_byte < self._lengths.min() - self._suffix or suffix < 0:
            raise DataError(f"{path}: the descriptor's {sample_bytes:g} sample bytes do not fit its records")

    def _refuse_if_short(self) -> None:
        fault = f"{self.path}: is cut short: it holds {self.rows} whole lines of {self._promised_rows}"
        whole_rows(self._config, self.rows, fault)

    @property
    def is_whole(self) -> bool:
        """Whether the file ends on a record, and holds about as many as it promises."""
        return self._ends_on_record and self.rows >= _LEAST_PROMISED * self._promised_rows

    def field(self, field: Field, after: int = 0) -> np.ndarray:
        """An unsigned big-endian field of every line, `after` more bytes, as float64."""
        first = after + field.offset
        return self._prefixes[:, first : first + field.width] @ 256.0 ** np.arange(field.width)[::-1]

    def placed_rows(
        self, leader: Leader, counter: np.ndarray, modulus: int, prf: float, span: tuple[int, int]
    ) -> tuple[RawFile, np.ndarray]:
        """The rows placed by their pulse counter; and which of them run on unbroken around `span`."""
        ahead = follow_counter(counter, modulus, prf, self.path)
        if self.rows + max(ahead.values[-1], 0) < self._promised_rows:  # lines that were dropped may be counted in
            self._refuse_if_short()
        jumps = np.abs(ahead.steps) > LONGEST_GAP_S * prf
        unbroken = np.zeros(self.rows, bool)
        unbroken[unbroken_part(jumps, span, self.path, "the line counter jumps")] = True
        length_changes = np.diff(self._lengths, prepend=self._lengths[0]) != 0
        unbroken_part(length_changes, span, self.path, "the record length changes")
        width = int(self._lengths[span[0]])
        raw = RawFile(
            files=[leader.path, self.path],
            sensor={},
            rows=self.rows,
            samples=(width - self.first_sample_byte - self._suffix) // 2,
            read_rows=file_rows(self.path, self._offsets, width),
            prefix=self.first_sample_byte,
            five_bit=True,
            lines=np.arange(self.rows) + ahead.values,
            blank={"doubtful_lines": ahead.doubtful},
            repairs={"bad_header_fields": ahead.wrong.astype(int)},
            orbit=leader.orbit,
        )
        return raw, unbroken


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
