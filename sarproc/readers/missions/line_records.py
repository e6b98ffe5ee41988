"""Files with one record for each line, as ERS and PALSAR have: where the lines lie, and a check of their clock."""

import contextlib
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.base.messages import Message, warning
from sarproc.config.models import InputConfig
from sarproc.readers.missions.ceos import CENTRE_TIME, HEADER_BYTES, CeosRecord, Field, record_length
from sarproc.readers.raw_file import RawFile, file_rows, row_span, whole_rows
from sarproc.readers.repair.header_fields import LONGEST_GAP_S, commonest, follow_counter, unbroken_part

_LEAST_PROMISED = 0.995  # A frame with this share of its lines has its middle within 0.05 s of the same.

# Source: as for the leader. These fields lie in the file's descriptor.
_DESCRIPTOR_BYTES = 720
_LINE_COUNT = Field(180, 6)
_RECORD_BYTES = Field(186, 6)
_SAMPLE_BYTES = Field(280, 8)
_SUFFIX_BYTES = Field(288, 4)
# Fields of each line's prefix.
PREFIX_BYTES = 412
SAMPLE_COUNT = Field(24, 4)
YEAR = Field(36, 4)
_DAY = Field(40, 4)
MILLISECOND = Field(44, 4)
TAG_TICK_S = 1e-3

_FIRST_LINE_TIME = Field(1814, 24)  # Source: the ERS readers of GMTSAR, ISCE2 and MapReady. Only ESA's leaders have it.
_FAR_OFF_S = 1.0  # Real leaders may be loose by less.
_SAME_TIME_S = 0.1  # 700 m along track. A leader's times are nominal by less.
_FURTHEST_FROM_SCENE_S = 60  # Lines whose clock is further from the leader's scene belong to another.

Instant = tuple[datetime, float]  # An epoch, and the seconds since.


@dataclass(frozen=True, eq=False)
class LineRecords:
    path: Path
    config: InputConfig
    bounds: np.ndarray  # The offsets of each whole record, and of the end of the last.
    prefixes: np.ndarray  # uint8 (rows, bytes), the start of each record.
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
        return row_span(self.config, self.rows)

    @property
    def is_whole(self) -> bool:
        """Tell whether the file ends on a record, and holds about as many as it promises."""
        return self._ends_on_record and self.rows >= _LEAST_PROMISED * self.promised_rows

    def field(self, field: Field, after: int = 0) -> np.ndarray:
        """Read an unsigned big-endian field of every line, `after` more bytes, as float64."""
        first = after + field.offset
        return self.prefixes[:, first : first + field.width] @ 256.0 ** np.arange(field.width)[::-1]

    def midnight(self, on_that_day: np.ndarray) -> datetime:
        """Return the date that these rows state."""
        year, day = (commonest(self.field(field)[on_that_day]) for field in (YEAR, _DAY))
        if not (year in times.YEARS and 1 <= day <= 366):
            raise DataError(
                f"{self.path}: day {day} of {year} is no date; give input.start_time", needs="input.start_time"
            )
        return datetime(year, 1, 1, tzinfo=UTC) + timedelta(days=day - 1)

    def placed_rows(self, counter: np.ndarray, modulus: int, prf: float) -> tuple[RawFile, np.ndarray]:
        """Place the rows by their pulse counter, and tell which of them run on unbroken around the span."""
        span = self.span
        ahead = follow_counter(counter, modulus, prf, self.path)
        jumps = np.abs(ahead.steps) > LONGEST_GAP_S * prf
        messages = self._shortfall(dropped=max(ahead.values[-1], 0))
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
            first_count=commonest((counter - np.arange(self.rows) - ahead.values) % modulus),
            blank={"doubtful_lines": ahead.doubtful},
            repairs={"bad_header_fields": ahead.wrong.astype(int)},
            messages=messages,
        )
        return raw, unbroken

    @property
    def _ends_on_record(self) -> bool:
        return bool(self.bounds[-1] == self.path.stat().st_size)

    def _shortfall(self, dropped: int) -> list[Message]:
        """Producers count dropped lines in, or the descriptor; and ESA calls its count nominal."""
        held = self.rows + dropped + 1
        if held < _LEAST_PROMISED * self.promised_rows:
            self._refuse_if_short()
        if held >= self.promised_rows or self.config.lines:
            return []
        return [
            warning(
                "file_short",
                f"{self.path.name} holds {self.rows} lines of {self.promised_rows}, so its end may have been cut off",
            )
        ]

    def _refuse_if_short(self) -> None:
        fault = f"{self.path}: is cut short: it holds {self.rows} whole lines of {self.promised_rows}"
        whole_rows(self.config, self.rows, fault)


def open_signal(path: Path, config: InputConfig) -> LineRecords:
    with path.open("rb") as file:
        descriptor = CeosRecord(path, file.read(_DESCRIPTOR_BYTES))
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
    """Return the offset of each whole record and of the end of the last, and each one's prefix."""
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


@dataclass(frozen=True)
class StatedTimes:
    source: Path
    first_line: Instant | None
    centre: Instant | None

    @classmethod
    def of_summary(cls, summary: CeosRecord) -> "StatedTimes":
        return cls(summary.source, _instant(summary, _FIRST_LINE_TIME), _instant(summary, CENTRE_TIME))


def checked_against_leader(raw: RawFile, stated: StatedTimes, is_one_take: bool, leader_prevails: bool) -> RawFile:
    """Warn if the lines' clock and the leader disagree, and follow the leader if `leader_prevails`.

    The scene's centre time gives that of line 0 only if the file `is_one_take`: whole, unbroken and at one PRF.
    """
    assert raw.epoch is not None and raw.start_time is not None and raw.lines is not None
    pri = 1 / raw.sensor["prf_hz"]
    first, centre = (
        None if instant is None else (instant[0] - raw.epoch).total_seconds() + instant[1]
        for instant in (stated.first_line, stated.centre)
    )
    if centre is not None:
        late = raw.start_time + float(np.median(raw.lines)) * pri - centre
        if abs(late) > raw.rows * pri / 2 + _FURTHEST_FROM_SCENE_S:
            raise DataError(
                f"{raw.files[-1]}: the lines' clock is {late:.0f} s from the scene time in {stated.source.name}; "
                "if the two belong together, give input.start_time",
                needs="input.start_time",
            )

    starts = [] if first is None else [first]
    if centre is not None and is_one_take:
        starts.append(centre - float(raw.lines[-1]) / 2 * pri)
    if not starts or any(abs(start - raw.start_time) <= _SAME_TIME_S for start in starts):
        return raw
    used = starts[0] if leader_prevails else raw.start_time
    disagreement = warning(
        "clock_far_off" if abs(raw.start_time - starts[0]) > _FAR_OFF_S else "clock_disagrees",
        f"the lines' clock is {raw.start_time - starts[0]:+.3f} s from the times in {stated.source.name}, and each"
        f" second moves the map by 7 km. The {'leader' if leader_prevails else 'clock'} was followed, which puts row 0"
        f" at {times.iso(raw.epoch, used)}; input.start_time overrides both",
    )
    return replace(raw, start_time=used, clocks_agree=False, messages=[*raw.messages, disagreement])


def _instant(summary: CeosRecord, field: Field) -> Instant | None:
    with contextlib.suppress(DataError):
        return summary.instant(field)
    return None
