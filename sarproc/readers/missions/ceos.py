"""The CEOS container that ERS and PALSAR share: records, the leader, and which files make a scene.

Source of the layout: the record tables of ISCE2 and ISCE3, read back from real ERS-1 and ALOS-2 leaders. Offsets
count bytes from 0 at the start of a record's header.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path, PurePath
from typing import NamedTuple

import numpy as np

from sarproc.base.errors import DataError
from sarproc.base.times import DAY_S, YEARS
from sarproc.geometry import earth
from sarproc.readers.archives import Entry
from sarproc.readers.orbits.elements import sidereal_angle
from sarproc.readers.orbits.state_vectors import StateVectors
from sarproc.text import values


class Field(NamedTuple):
    offset: int
    width: int


# A record's header has its number, its type and its length.
HEADER_BYTES = 12
_TYPE_BYTE = 5
_DESCRIPTOR = 192
_SUMMARY = 10  # A signal line has this type too.
_POSITIONS = 30
_FIRST_SUBTYPE_BYTE = 4
_LINE_SUBTYPE = 50
_SUMMARY_BYTES = (1886, 2014, 4096)
MISSIONS = {"ERS1": 98.52, "ERS2": 98.52, "ALOS": 98.16}  # Each one's orbit has this inclination in degrees.
_RAW_PRODUCT = re.compile("RAW|SIGNAL|UNPROCESSED|CCSD|L0|LEVEL.?0")

# Fields of the data set summary.
CENTRE_TIME = Field(68, 32)
_MISSION = Field(396, 16)
_CLOCK_ANGLE_DEG = Field(476, 8)
WAVELENGTH_M = Field(500, 16)
SAMPLING_RATE_MHZ = Field(710, 16)
PULSE_LENGTH_US = Field(742, 16)
FACILITY = Field(1046, 16)
_LEVEL = Field(1094, 16)
_PRODUCT_TYPE = Field(1110, 32)

# Fields of the platform position record.
_VECTOR_COUNT = Field(140, 4)
_YEAR_MONTH_DAY = (Field(144, 4), Field(148, 4), Field(152, 4))
_FIRST_SECOND = Field(160, 22)
_INTERVAL_S = Field(182, 22)
_FRAME_NAME = Field(204, 64)
_HOUR_ANGLE_DEG = Field(268, 22)
_FIRST_COORDINATE = Field(386, 22)
_NO_HOUR_ANGLE = -99  # Producers write this or less where the vectors are Earth-fixed.

_LONGEST_RECORD = 1_000_000  # A record of more bytes has a damaged header.
_USUAL_RADIUS_M = 7e6  # A low orbit's radius and speed tell metres from kilometres and millimetres.
_USUAL_SPEED = 7.5e3
_SAME_MAGNITUDE = (0.3, 3)  # A sound vector is within these multiples of those.
_SAME_INCLINATION_DEG = 0.1  # A mission keeps it better. The wrong frame changes it by up to 4°.
_VELOCITY_MISFIT = 500  # Derived: mixed frames miss by these m/s. A wrong frame misses the acceleration by 1 m/s².


@dataclass(frozen=True)
class CeosRecord:
    """Text fields are cut by offset, because they abut and may be blank."""

    source: Path
    data: bytes

    def text(self, field: Field) -> str:
        return self.data[field.offset : field.offset + field.width].decode("ascii", "replace").strip(" \x00")

    def number(self, field: Field, default: float | None = None) -> float:
        text = self.text(field)
        try:
            return values.number(re.sub(r"([eEdD]) ", r"\1+", text), ".")  # Some leave a blank for the exponent's +.
        except ValueError:
            if default is not None:
                return default
            raise DataError(
                f"{self.source}: {text!r}, at byte {field.offset} of a record, should be a number"
            ) from None

    def instant(self, field: Field) -> tuple[datetime, float]:
        """Read a field of YYYYMMDDhhmmssttt, or of DD-MMM-YYYY hh:mm:ss.ttt, as an epoch and seconds."""
        text = self.text(field)
        digits = text.replace(".", "")
        try:
            return values.instant(f"{digits[:14]}.{digits[14:] or 0}" if digits.isdigit() else text)
        except ValueError as error:
            raise DataError(f"{self.source}: byte {field.offset} of the summary: {error}") from None


def record_length(header: bytes) -> int:
    """Return the record's bytes, or 0 if this is no record's header."""
    length = int.from_bytes(header[8:HEADER_BYTES]) if len(header) >= HEADER_BYTES else 0
    return length if HEADER_BYTES <= length <= _LONGEST_RECORD else 0


def summary_in(head: bytes) -> CeosRecord | None:
    """Return the summary, if these are the first bytes of a leader."""
    start = record_length(head)
    second = head[start:][:HEADER_BYTES]
    if not (start and opens_file(head) and record_length(second) in _SUMMARY_BYTES):
        return None
    is_summary = second[_TYPE_BYTE] == _SUMMARY and second[_FIRST_SUBTYPE_BYTE] != _LINE_SUBTYPE
    return CeosRecord(Path(), head[start:]) if is_summary else None


def opens_file(header: bytes) -> bool:
    return bool(record_length(header)) and header[_TYPE_BYTE] == _DESCRIPTOR and int.from_bytes(header[:4]) == 1


def mission_of(summary: CeosRecord) -> str:
    return summary.text(_MISSION).upper().removeprefix("E-").replace("-", "")


def why_not_raw(summary: CeosRecord) -> str | None:
    """Say why a product is an image and no raw data, in words that follow its name."""
    product = summary.text(_PRODUCT_TYPE)
    if not product or _RAW_PRODUCT.search(product.upper()):
        return None
    mission = mission_of(summary)
    name = {"R1": "RADARSAT-1", "RSAT1": "RADARSAT-1", "ALOS2": "ALOS-2"}.get(mission, mission)
    level = f" Level {stated}" if (stated := summary.text(_LEVEL)) and stated not in ("0", "1.0") else ""
    words = f"is the{level} product {product!r} of {name}, not raw signal data"
    if mission in MISSIONS:
        return f"{words}; order {'Level 1.0' if mission == 'ALOS' else 'Level 0 (RAW)'}"
    return f"{words}. sarproc reads CEOS of ERS as Level 0, and of the first ALOS as Level 1.0"


@dataclass(frozen=True)
class Leader:
    path: Path

    @cached_property
    def _records(self) -> dict[int, CeosRecord]:
        """This has the first record of each type. Subtypes vary between producers."""
        found: dict[int, CeosRecord] = {}
        with self.path.open("rb") as file:
            while length := record_length(header := file.read(HEADER_BYTES)):
                found.setdefault(header[_TYPE_BYTE], CeosRecord(self.path, header + file.read(length - HEADER_BYTES)))
        return found

    def _record(self, kind: int, name: str) -> CeosRecord:
        if kind not in self._records:
            raise DataError(f"{self.path}: the leader has no {name} record")
        return self._records[kind]

    @property
    def summary(self) -> CeosRecord:
        return self._record(_SUMMARY, "summary")

    @property
    def mission(self) -> str:
        return mission_of(self.summary)

    def look_side(self) -> str:
        return "left" if self.summary.number(_CLOCK_ANGLE_DEG, 90.0) % 360 > 180 else "right"

    def stated_vectors(self) -> tuple[datetime, np.ndarray, np.ndarray, np.ndarray]:
        """Return the epoch, times, positions and velocities in SI units, in whatever frame the producer used."""
        record = self._record(_POSITIONS, "platform position")
        count = int(record.number(_VECTOR_COUNT))
        year, month, day = (int(record.number(field)) for field in _YEAR_MONTH_DAY)
        if not (year in YEARS and 1 <= month <= 12 and 1 <= day <= 31 and count >= 1):
            raise DataError(f"{self.path}: the platform position record has no date, or no vectors")
        epoch = datetime(year, month, 1, tzinfo=UTC) + timedelta(days=day - 1)
        times = record.number(_FIRST_SECOND) + np.arange(count) * record.number(_INTERVAL_S, 0.0)
        offset, width = _FIRST_COORDINATE
        states = np.array([record.number(Field(offset + width * i, width)) for i in range(6 * count)]).reshape(-1, 2, 3)
        return epoch, times, _in_si_units(states[:, 0], _USUAL_RADIUS_M), _in_si_units(states[:, 1], _USUAL_SPEED)

    def state_vectors(self) -> StateVectors:
        """The frame is judged from the numbers, because its name is wrong in some producers' leaders."""
        epoch, times, position, velocity = self.stated_vectors()
        sizes = np.concatenate([earth.norm(position) / _USUAL_RADIUS_M, earth.norm(velocity) / _USUAL_SPEED])
        are_sound = np.all((sizes > _SAME_MAGNITUDE[0]) & (sizes < _SAME_MAGNITUDE[1]))
        if not (are_sound and np.all(np.diff(times) > 0) and np.all(np.abs(times) < 2 * DAY_S)):
            raise DataError(f"{self.path}: the state vectors are blank or damaged")
        record = self._record(_POSITIONS, "platform position")
        stated_deg = record.number(_HOUR_ANGLE_DEG, _NO_HOUR_ANGLE)
        first_angle = np.radians(stated_deg) if stated_deg > _NO_HOUR_ANGLE else sidereal_angle(epoch, times[:1])[0]
        hour_angles = first_angle + earth.ROTATION_RAD_PER_S * (times - times[0])
        if_earth_fixed = position, velocity
        if_velocity_is_inertial = position, velocity - earth.spin(position)
        if_inertial = earth.from_inertial(position, velocity, hour_angles)
        if len(times) > 1:
            position, velocity = min(
                (if_earth_fixed, if_velocity_is_inertial, if_inertial),
                key=lambda states: _misfit_to_free_fall(states[0], states[1], times[1] - times[0]),
            )
        elif "INERTIAL" in record.text(_FRAME_NAME).upper() and not self._has_inclination(*if_earth_fixed):
            position, velocity = if_inertial
        return StateVectors(self.path, epoch, times, position, velocity)

    def _has_inclination(self, position: np.ndarray, velocity: np.ndarray) -> bool:
        """Tell whether an Earth-fixed vector has that of the mission's orbit."""
        pole = earth.unit(np.cross(position, velocity + earth.spin(position)))[0]
        return bool(abs(np.degrees(np.arccos(pole[2])) - MISSIONS.get(self.mission, 0.0)) < _SAME_INCLINATION_DEG)


def _in_si_units(vectors: np.ndarray, usual_size: float) -> np.ndarray:
    for factor in (1e3, 1e-3):
        if _SAME_MAGNITUDE[0] < factor * earth.norm(vectors).mean() / usual_size < _SAME_MAGNITUDE[1]:
            return vectors * factor
    return vectors


def _misfit_to_free_fall(position: np.ndarray, velocity: np.ndarray, interval_s: float) -> float:
    """Return about 0 for Earth-fixed vectors, and about 1 for others."""

    def misfit(value: np.ndarray, rate: np.ndarray) -> float:
        return float(earth.norm(np.diff(value, axis=0) / interval_s - (rate[1:] + rate[:-1]) / 2).mean())

    return misfit(position, velocity) / _VELOCITY_MISFIT + misfit(velocity, earth.free_fall(position, velocity))


def role(path: Path) -> str | None:
    """Return 'leader', 'signal' or None, from a file's first two records."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        first = file.read(HEADER_BYTES)
        return role_in(first + file.read(record_length(first))) if opens_file(first) else None


def role_in(head: bytes) -> str | None:
    """Return 'leader', 'signal' or None, from a file's first bytes."""
    second = head[record_length(head) :][:HEADER_BYTES]
    if not opens_file(head) or len(second) < HEADER_BYTES or second[_TYPE_BYTE] != _SUMMARY:
        return None
    is_summary = record_length(second) in _SUMMARY_BYTES and second[_FIRST_SUBTYPE_BYTE] != _LINE_SUBTYPE
    return "leader" if is_summary else "signal"


def scene_name(path: PurePath) -> str:
    """Return what the names of one scene's files have in common."""
    name = re.sub(r"^(led-|img-[hv]{2}-|lea_|dat_)", "", path.name.lower())
    return re.sub(r"\.(ldr|lea|led|raw|dat|img|l|d)$", "", name)


def scenes(entries: list[Entry]) -> list[list[Entry]]:
    """A leader goes with the signal files that are named like it; or, if it is the only one, with all."""
    leaders = [entry for entry in entries if role_in(entry.head) == "leader"]
    signals = [entry for entry in entries if role_in(entry.head) == "signal"]
    found = []
    for leader in leaders:
        alike = [signal for signal in signals if scene_name(signal.name) == scene_name(leader.name)]
        if own := alike or (signals if len(leaders) == 1 else []):
            found.append([leader, *own])
    return found


def partners(named: Entry, entries: Iterable[Entry]) -> list[Entry]:
    """Return the leaders for a signal file, the signal files for a leader, and both for any other file."""
    return [entry for entry in entries if role_in(entry.head) not in (role_in(named.head), None)]


def mission_in(files: list[Path]) -> str:
    """Name the mission of a scene's files. It is empty if they are not CEOS."""
    return leader_and_signals(files)[0].mission if any(map(role, files)) else ""


def leader_and_signals(files: list[Path]) -> tuple[Leader, list[Path]]:
    """Sort a scene's files. There is a signal file for each channel."""
    leaders, signals = ([path for path in files if role(path) == wanted] for wanted in ("leader", "signal"))
    if len(leaders) != 1 or len(set(map(scene_name, signals))) > 1:
        raise DataError(
            f"{files[0]}: there are {len(leaders)} CEOS leaders for {len(signals)} signal files; one scene is needed"
        )
    if fault := why_not_raw(Leader(leaders[0]).summary):
        raise DataError(f"{files[0]}: {fault}")
    if not signals:
        raise DataError(f"{files[0]}: no CEOS signal file lies beside the leader")
    return Leader(leaders[0]), signals
