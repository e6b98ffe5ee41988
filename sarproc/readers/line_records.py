"""A file with one record for each line: a prefix of binary fields, and then 5-bit samples."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sarproc.config.models import InputConfig
from sarproc.readers.ceos import Field
from sarproc.readers.raw_file import RawFile, file_rows, row_span, whole_rows
from sarproc.readers.repair import LONGEST_GAP_S, follow_counter, unbroken_part

_LEAST_PROMISED = 0.995  # Chosen: of the lines. A frame that lacks fewer has its middle within 0.05 s of the same.


@dataclass(frozen=True, eq=False)
class LineRecords:
    path: Path
    config: InputConfig
    bounds: np.ndarray  # the offset of each whole record, and of the end of the last
    prefixes: np.ndarray  # uint8 (rows, bytes): the start of each
    first_sample_byte: int
    suffix_bytes: int
    promised_rows: int

    def __post_init__(self) -> None:
        if not self.rows or not self._ends_on_record:
            self._refuse_if_short()

    @property
    def rows(self) -> int:
        return len(self.prefixes)

    @property
    def span(self) -> tuple[int, int]:
        """The first and stop row that the config asks for."""
        return row_span(self.config, self.rows)

    @property
    def is_whole(self) -> bool:
        """Whether the file ends on a record, and holds about as many as it promises."""
        return self._ends_on_record and self.rows >= _LEAST_PROMISED * self.promised_rows

    def field(self, field: Field, after: int = 0) -> np.ndarray:
        """An unsigned big-endian field of every line, `after` more bytes, as float64."""
        first = after + field.offset
        return self.prefixes[:, first : first + field.width] @ 256.0 ** np.arange(field.width)[::-1]

    def placed_rows(self, counter: np.ndarray, modulus: int, prf: float) -> tuple[RawFile, np.ndarray]:
        """The rows placed by their pulse counter; and which of them run on unbroken around the span."""
        span = self.span
        ahead = follow_counter(counter, modulus, prf, self.path)
        jumps = np.abs(ahead.steps) > LONGEST_GAP_S * prf
        warnings = self._shortfall(dropped=max(ahead.values[-1], 0))
        unbroken = np.zeros(self.rows, bool)
        unbroken[unbroken_part(jumps, span, self.path, "the line counter jumps")] = True
        lengths = np.diff(self.bounds)
        widths = lengths - self.first_sample_byte - self.suffix_bytes
        raw = RawFile(
            files=[self.path],
            sensor={},
            rows=self.rows,
            samples=int(widths[slice(*span)].max()) // 2,
            counts=widths // 2,
            read_rows=file_rows(self.path, self.bounds[:-1], lengths),
            prefix=self.first_sample_byte,
            five_bit=True,
            lines=np.arange(self.rows) + ahead.values,
            blank={"doubtful_lines": ahead.doubtful},
            repairs={"bad_header_fields": ahead.wrong.astype(int)},
            warnings=warnings,
        )
        return raw, unbroken

    @property
    def _ends_on_record(self) -> bool:
        return bool(self.bounds[-1] == self.path.stat().st_size)

    def _shortfall(self, dropped: int) -> list[str]:
        """Producers count dropped lines in, or the descriptor; and ESA calls its count nominal."""
        held = self.rows + dropped + 1
        if held < _LEAST_PROMISED * self.promised_rows:
            self._refuse_if_short()
        if held >= self.promised_rows or self.config.lines:
            return []
        return [f"{self.path.name} holds {self.rows} lines of {self.promised_rows}, so its end may have been cut off"]

    def _refuse_if_short(self) -> None:
        fault = f"{self.path}: is cut short: it holds {self.rows} whole lines of {self.promised_rows}"
        whole_rows(self.config, self.rows, fault)
