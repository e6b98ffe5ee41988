"""What a raw format's module must give: the file's rows, and what its headers say of them.

A *row* is a record of the file. A *line* is a pulse; rows and lines differ once some are dropped or repeated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from sarproc.base.errors import ConfigError, DataError
from sarproc.base.files import read_at
from sarproc.base.messages import Message
from sarproc.config.models import InputConfig
from sarproc.readers.orbits.state_vectors import StateVectors

RowReader = Callable[[int, int], np.ndarray]  # Takes the first and the stop row.


@dataclass(frozen=True)
class RawFile:
    """A raw file as it was read. Its arrays have one value for each row, and None means the same for all."""

    files: list[Path]
    sensor: dict[str, Any]  # Keys of the config's `sensor` section.
    rows: int
    samples: int  # The longest row has this many complex samples.
    read_rows: RowReader  # Gives (rows, prefix + 2 samples): I/Q pairs, or real offset video.
    prefix: int = 0
    five_bit: bool = False  # The samples are uint8 codes 0 to 31, in which filler can be recognised.
    offset_video: bool = False
    polarization: str | None = None
    polarizations: tuple[str, ...] = ()  # All that the scene holds, if there may be others.
    near_range: float | None = None  # Sample 0 lies at this range in m, where the SWST offset is 0.
    epoch: datetime | None = None
    start_time: float | None = None  # The time of line 0, or None where the file cannot tell.
    lines: np.ndarray | None = None  # Each row holds this line.
    first_count: int | None = None  # The pulse counter at line 0. It runs on from frame to frame.
    frame_rows: int | None = None  # The longest frame has so many, if several were joined.
    pulse_times: np.ndarray | None = None  # Uneven pulses were sent these seconds after `start_time`.
    swst_offsets: np.ndarray | None = None  # The sampling window start time (SWST) is this many samples later.
    counts: np.ndarray | None = None  # This many complex samples hold echoes.
    spans: np.ndarray | None = None  # In rows with gaps, these (rows, n, 2) first and stop samples hold echoes.
    phasors: np.ndarray | None = None  # Each row is to be multiplied by this.
    gains_db: np.ndarray | None = None  # The receiver had this gain over its mission's usual one.
    gain_scales: tuple[float, ...] = (1.0,)  # Factors that `gains_db` may need, likeliest first.
    usual_duty: float | None = None  # The mission's usual pulse length times its usual PRF.
    blank: dict[str, np.ndarray] = field(default_factory=dict)  # These rows are left out, by the repair's name.
    repairs: dict[str, np.ndarray] = field(default_factory=dict)  # These repairs were made in each row.
    messages: list[Message] = field(default_factory=list)
    squint_deg: tuple[float, float] | None = None  # The file's own attitude has this pitch and yaw, if it is steered.
    orbit: Callable[[], StateVectors] | None = None  # Reads the file's own, which may be unusable.
    clocks_agree: bool = True  # False if the file has two that do not.
    clock_reference_age_s: float | None = None  # The clock was tied to UTC this long before line 0.
    clock_error_s: float | None = None  # The standard error of the line times, if it is known.
    range_error_m: float | None = None  # Standard error of the slant range.
    steering_error_deg: float | None = None  # Standard error of the pitch and the yaw, if they are held well.
    prf_of_tags_hz: float | None = None  # The time tags fit this PRF, and not the stated one.
    no_pattern_because: str = ""  # Says why no elevation beamwidth would describe the beam.
    reopen: Callable[[InputConfig], "RawFile"] | None = None  # Opens the same files with other keys.
    lacks: str = ""  # Says what the file should hold and does not, if `sensor` is short of keys.

    @property
    def has_sound_clock(self) -> bool:
        return self.clocks_agree and "wrong_clock_rate_lines" not in self.repairs

    def with_lost_lines(self, gaps: tuple[tuple[int, int], ...]) -> "RawFile":
        """Put so many lines before each (row, count)."""
        if gaps and (self.pulse_times is not None or max(gaps)[0] >= self.rows):
            raise ConfigError(f"input.lost_lines: needs rows under {self.rows}, and pulses at even times")
        rows = np.arange(self.rows)
        lost = sum(count * (rows >= row) for row, count in gaps)
        return replace(self, lines=(rows if self.lines is None else self.lines) + lost) if gaps else self


def file_rows(path: Path, offsets: np.ndarray, widths: int | np.ndarray) -> RowReader:
    """Return a reader of `widths` bytes at each offset. It reads rather than maps, to keep memory small."""
    widths = np.broadcast_to(widths, len(offsets))
    widest = int(widths.max())
    gaps_before = np.r_[0, np.cumsum(np.diff(offsets) != widest)]  # Rows with no gap between are read at once.

    def read(first: int, stop: int) -> np.ndarray:
        rows = np.empty((stop - first, widest), np.uint8)
        adjacent = gaps_before[first] == gaps_before[stop - 1] and widths[stop - 1] == widest
        pieces = [rows.ravel()] if adjacent else [row[:n] for row, n in zip(rows, widths[first:stop], strict=True)]
        with path.open("rb") as file:
            for offset, piece in zip(offsets[first:stop], pieces, strict=False):
                if not read_at(file, offset, piece):
                    raise DataError(f"{path}: ends before row {stop - 1}; it was cut short while being read")
        return rows

    return read


def row_span(config: InputConfig, rows: int) -> tuple[int, int]:
    if config.lines and config.lines[1] > rows:
        raise ConfigError(f"input.lines: {list(config.lines)} goes past the {rows} rows of {config.source}")
    return config.lines or (0, rows)


def whole_rows(config: InputConfig, usable: int, fault: str) -> int:
    """Refuse a file that is cut short, unless the config asks only for rows that are there."""
    if not config.lines or config.lines[1] > usable:
        advice = f"; input.lines: [0, {usable}] takes the rows that are whole" if usable else ""
        raise DataError(fault + advice, needs="input.lines" if usable else None)
    return usable


def wanted_polarizations(config: InputConfig, held: Sequence[str]) -> list[str]:
    """Return the channels that the config asks for. Unless it names them, a co-polarised one comes first."""
    for lacking in (name for name in config.polarizations if name not in held):
        raise ConfigError(f"input.polarization: {config.source} holds {' and '.join(held)}, not {lacking}")
    by_strength = sorted(held, key=lambda name: (name[0] != name[-1], name))
    return list(config.polarizations) or (by_strength if config.polarization else by_strength[:1])
