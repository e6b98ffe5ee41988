"""What a raw format's module must give: the file's rows, and what its headers say of them.

A *row* is a record of the file. A *line* is a pulse; rows and lines differ once some are dropped or repeated.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from sarproc.base.errors import ConfigError, DataError
from sarproc.base.files import RandomAccess
from sarproc.config.models import InputConfig
from sarproc.readers.orbits.state_vectors import StateVectors

RowReader = Callable[[int, int], np.ndarray]  # from the first and the stop row


@dataclass(frozen=True)
class RawFile:
    """Arrays have one value for each row; None means the same for all."""

    files: list[Path]
    sensor: dict[str, Any]  # keys of the config's `sensor` section
    rows: int
    samples: int  # complex, in the longest row
    read_rows: RowReader  # gives (rows, prefix + 2 samples): I/Q pairs, or real offset video
    prefix: int = 0
    five_bit: bool = False  # uint8 codes 0 to 31, in which filler can be recognised
    offset_video: bool = False
    polarization: str | None = None
    near_range: float | None = None  # m, of sample 0 where the shift is 0
    epoch: datetime | None = None
    start_time: float | None = None  # of line 0; None where the file cannot tell
    lines: np.ndarray | None = None  # the line that each row holds
    pulse_times: np.ndarray | None = None  # seconds from `start_time`, where the pulses are uneven
    swst_offsets: np.ndarray | None = None  # complex samples by which the sampling window lies later
    counts: np.ndarray | None = None  # complex samples that hold echoes
    spans: np.ndarray | None = None  # (rows, n, 2): the first and stop of those that do, where some before do not
    phasors: np.ndarray | None = None  # by which each row is to be multiplied
    gains_db: np.ndarray | None = None  # of the receiver, to be undone
    gain_scales: tuple[float, ...] = (1.0,)  # by which those may have to be multiplied, likeliest first
    blank: dict[str, np.ndarray] = field(default_factory=dict)  # rows to leave out, by the repair's name
    repairs: dict[str, np.ndarray] = field(default_factory=dict)  # repairs made in each row
    warnings: list[str] = field(default_factory=list)
    orbit: Callable[[], StateVectors] | None = None  # reads the file's own, which may be unusable
    clocks_agree: bool = True  # where the file has two
    clock_reference_age_s: float | None = None  # from when the clock was tied to UTC to line 0
    clock_error_s: float | None = None  # the standard error of the line times, if it is known
    range_error_m: float | None = None  # that of the ranges
    no_pattern_because: str = ""  # why `sensor` has no elevation beamwidth, if one would not describe the beam
    unpacked: Path | None = None  # what the format's module opened, if `input.path` only leads to it
    lacks: str = ""  # what the file should hold and does not, if `sensor` is short of keys for that

    @property
    def has_sound_clock(self) -> bool:
        return self.clocks_agree and "wrong_clock_rate_lines" not in self.repairs


def file_rows(path: Path, offsets: np.ndarray, widths: int | np.ndarray) -> RowReader:
    """A reader of so many bytes at each offset. It reads rather than maps, to keep resident memory small."""
    widths = np.broadcast_to(widths, len(offsets))
    widest = int(widths.max())
    gaps_before = np.r_[0, np.cumsum(np.diff(offsets) != widest)]  # rows between which there is none are read at once

    def read(first: int, stop: int) -> np.ndarray:
        rows = np.empty((stop - first, widest), np.uint8)
        adjacent = gaps_before[first] == gaps_before[stop - 1] and widths[stop - 1] == widest
        pieces = [rows.ravel()] if adjacent else [row[:n] for row, n in zip(rows, widths[first:stop], strict=True)]
        with RandomAccess(path) as file:
            for offset, piece in zip(offsets[first:stop], pieces, strict=False):
                if not file.read_into(offset, piece):
                    raise DataError(f"{path}: ends before row {stop - 1}; it was cut short while being read")
        return rows

    return read


def row_span(config: InputConfig, rows: int) -> tuple[int, int]:
    """The first and stop row that the config asks for."""
    if config.lines and config.lines[1] > rows:
        raise ConfigError(f"input.lines: {list(config.lines)} goes past the {rows} rows of {config.path}")
    return config.lines or (0, rows)


def whole_rows(config: InputConfig, usable: int, fault: str) -> int:
    """Refuse a file that is cut short, unless the config asks only for rows that are there."""
    if not config.lines or config.lines[1] > usable:
        advice = f"; input.lines: [0, {usable}] takes the rows that are whole" if usable else ""
        raise DataError(fault + advice)
    return usable


def require_polarization(config: InputConfig, held: list[str]) -> str:
    """The channel that the config asks for, or else a co-polarised one."""
    if config.polarization and config.polarization not in held:
        raise ConfigError(f"input.polarization: {config.path} holds {' and '.join(held)}, not {config.polarization}")
    return config.polarization or min(held, key=lambda name: (name[0] != name[-1], name))


def beside(path: Path, name: str) -> Path | None:
    """The file of this name in the same folder, whatever its letter case."""
    if path.with_name(name).is_file():
        return path.with_name(name)
    return next((other for other in sorted(path.parent.iterdir()) if other.name.lower() == name.lower()), None)
