"""ERS Level 0 in Envisat format, as ESA hands it out: text headers, and then one record for each line.

Source of the layout: the reader of CGI's asar-focus, and the main header of a real ERS product.
"""

import contextlib
import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.config.models import InputConfig, SensorConfig
from sarproc.readers import ers
from sarproc.readers.ceos import Field
from sarproc.readers.ceos_times import Instant, StatedTimes
from sarproc.readers.line_records import LineRecords
from sarproc.readers.raw_file import RawFile, file_rows
from sarproc.readers.repair import commonest
from sarproc.readers.state_vectors import StateVectors
from sarproc.text import values

MARK = b'PRODUCT="SAR_IM__0'

# Source: as above. A record begins with its time, from this epoch.
_RECORD_BYTES = 11_498
_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
_DAY = Field(0, 4)
_SECOND = Field(4, 4)
_MICROSECOND = Field(8, 4)
_INSTRUMENT_HEADER_BYTE = 46
_FIRST_SAMPLE_BYTE = 266

_HEADER_BYTES = 16_000  # Chosen: several times what the text headers of a Level 0 product take.
_FINE_TICK_S = 1e-5  # Chosen: for records that each have a time of their own, to the microsecond.
_ERS_2_LAUNCH = datetime(1995, 4, 21, tzinfo=UTC)  # Source: ESA.


@dataclass(frozen=True)
class _Header:
    """Lines of KEY=value<unit>."""

    path: Path
    lines: str

    def text(self, key: str) -> str:
        found = re.search(rf'(?m)^{key}="?([^"<\n]*)', self.lines)
        return found[1].strip() if found else ""

    def number(self, key: str) -> float:
        try:
            return values.number(self.text(key), ".")
        except ValueError:
            raise DataError(
                f"{self.path}: is not a whole ERS Level 0 product in Envisat format: it has no number for {key}"
            ) from None

    def instant(self, key: str) -> Instant | None:
        with contextlib.suppress(ValueError):
            return values.instant(self.text(key))
        return None


def recognises(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(MARK)) == MARK


def open_file(config: InputConfig, overrides: SensorConfig) -> RawFile:
    with config.path.open("rb") as file:
        header = _Header(config.path, file.read(_HEADER_BYTES).decode("ascii", "replace"))
    signal = _records(header, config)
    if not ers.has_header_at(signal, _INSTRUMENT_HEADER_BYTE):
        raise DataError(f"{config.path}: its records do not show 0xAA, a rising counter and a PRF near 1680 Hz")

    def tags(counts: np.ndarray) -> ers.TimeTags:
        reference = header.instant("UTC_SBT_TIME")
        if reference is None or not header.number("CLOCK_STEP"):
            return _record_times(signal)
        return ers.TimeTags.of_counts(
            counts, reference, header.number("SAT_BINARY_TIME"), header.number("CLOCK_STEP") / 1e12
        )

    stated = StatedTimes(config.path, header.instant("SENSING_START"), centre=None)
    raw = ers.read_lines(signal, _INSTRUMENT_HEADER_BYTE, overrides, tags, stated)
    has_vector = header.instant("STATE_VECTOR_TIME") is not None and bool(re.search("[1-9]", header.text("X_POSITION")))
    return replace(
        raw,
        sensor=raw.sensor | {"name": _satellite(header, raw.epoch)},
        orbit=(lambda: _state_vector(header)) if has_vector else None,
    )


def _records(header: _Header, config: InputConfig) -> LineRecords:
    """Those of the measurement data set."""
    path = header.path
    descriptor = replace(header, lines=header.lines.partition("DS_TYPE=M")[2])
    offset = int(descriptor.number("DS_OFFSET"))
    promised = int(descriptor.number("NUM_DSR"))
    if descriptor.number("DSR_SIZE") != _RECORD_BYTES or not 0 < offset <= path.stat().st_size:
        raise DataError(f"{path}: does not hold records of {_RECORD_BYTES} bytes at byte {offset}, as ERS Level 0 does")
    bounds = offset + _RECORD_BYTES * np.arange((path.stat().st_size - offset) // _RECORD_BYTES + 1)
    rows = len(bounds) - 1
    prefixes = file_rows(path, bounds, _FIRST_SAMPLE_BYTE)(0, rows) if rows else np.zeros((0, 0), np.uint8)
    return LineRecords(path, config, bounds, prefixes, _FIRST_SAMPLE_BYTE, 0, promised)


def _record_times(signal: LineRecords) -> ers.TimeTags:
    """The ground station's own reading of the clock."""
    days = (signal.field(_DAY) + 2**31) % 2**32 - 2**31
    first_day = commonest(days)
    if _EPOCH.year + first_day // 365 not in times.YEARS:
        raise DataError(f"{signal.path}: neither its header nor its records give a date; give input.start_time")
    seconds = (days - first_day) * times.DAY_S + signal.field(_SECOND) + signal.field(_MICROSECOND) / 1e6
    tick = _FINE_TICK_S if np.median(np.diff(seconds)) > 0 else ers.CLOCK_TICK_S
    return ers.TimeTags(times.moment(_EPOCH, first_day * times.DAY_S), seconds, tick)


def _satellite(header: _Header, epoch: datetime | None) -> str:
    if number := re.search(r"\.E([12])$", header.text("PRODUCT")):
        return f"ERS-{number[1]}"
    return "ERS-1" if epoch and epoch < _ERS_2_LAUNCH else "ERS"


def _state_vector(header: _Header) -> StateVectors:
    """The only one, Earth-fixed. It is often that of the ascending node."""
    when = header.instant("STATE_VECTOR_TIME")
    assert when is not None
    position, velocity = ([header.number(f"{axis}_{name}") for axis in "XYZ"] for name in ("POSITION", "VELOCITY"))
    return StateVectors(header.path, when[0], np.array([when[1]]), np.array([position]), np.array([velocity]))
