"""The CEOS container that ERS and PALSAR share: file sets, records, the leader and the signal lines."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from sarproc.config.models import InputConfig
from sarproc.errors import DataError
from sarproc.geometry import earth
from sarproc.geometry.orbit import Orbit
from sarproc.readers.elements import sidereal_angle
from sarproc.readers.orbits import checked_orbit
from sarproc.readers.repair import LONGEST_GAP_S, follow_counter, unbroken_part
from sarproc.readers.take import Take, file_rows, whole_rows
from sarproc.text import values

DESCRIPTOR, SUMMARY, POSITIONS = 192, 10, 30  # a signal line has the summary's type too
PREFIX_BYTES = 412
_LONGEST_RECORD = 1_000_000


@dataclass(frozen=True)
class Record:
    """Text fields are cut by offset, because they abut and may be blank."""

    source: Path
    data: bytes

    def text(self, offset: int, width: int) -> str:
        return self.data[offset : offset + width].decode("ascii", "replace").strip(" \x00")

    def number(self, offset: int, width: int, default: float | None = None) -> float:
        text = self.text(offset, width)
        try:
            return values.number(re.sub(r"([eEdD]) ", r"\1+", text), ".")
        except ValueError:
            if default is not None:
                return default
            raise DataError(f"{self.source}: {text!r}, at byte {offset} of a record, should be a number") from None

    def instant(self, offset: int) -> tuple[datetime, float]:
        """A field of YYYYMMDDhhmmssttt, as an epoch and seconds."""
        digits = self.text(offset, 32).replace(".", "")
        try:
            return values.instant(f"{digits[:14]}.{digits[14:] or 0}")
        except ValueError as error:
            raise DataError(f"{self.source}: byte {offset} of the summary: {error}") from None


def _length(header: bytes) -> int:
    length = int.from_bytes(header[8:12]) if len(header) >= 12 else 0
    return length if 12 <= length <= _LONGEST_RECORD else 0


@dataclass(frozen=True)
class Leader:
    path: Path

    @cached_property
    def records(self) -> dict[int, Record]:
        """The first record of each type. Subtypes vary between producers."""
        found: dict[int, Record] = {}
        with self.path.open("rb") as file:
            while length := _length(header := file.read(12)):
                found.setdefault(header[5], Record(self.path, header + file.read(length - 12)))
        return found

    def record(self, kind: int, name: str) -> Record:
        if kind not in self.records:
            raise DataError(f"{self.path}: the leader has no {name} record")
        return self.records[kind]

    @property
    def summary(self) -> Record:
        return self.record(SUMMARY, "summary")

    @property
    def mission(self) -> str:
        return self.summary.text(396, 16).upper().replace("-", "")

    def look_side(self) -> str:
        return "left" if self.summary.number(476, 8, 90.0) % 360 > 180 else "right"

    def state_vectors(self) -> tuple[datetime, np.ndarray, np.ndarray, np.ndarray]:
        """Epoch, times, positions and velocities in SI units, in whatever frame the producer used."""
        record = self.record(POSITIONS, "platform position")
        count, year, month, day = (int(record.number(offset, 4)) for offset in (140, 144, 148, 152))
        if not (1957 <= year <= 2200 and 1 <= month <= 12 and 1 <= day <= 31 and count >= 1):
            raise DataError(f"{self.path}: the platform position record has no date, or no vectors")
        epoch = datetime(year, month, 1, tzinfo=UTC) + timedelta(days=day - 1)
        times = record.number(160, 22) + np.arange(count) * record.number(182, 22, 0.0)
        states = np.array([record.number(386 + 22 * i, 22) for i in range(6 * count)]).reshape(count, 2, 3)
        positions, velocities = (
            vectors * next((s for s in (1e3, 1e-3) if 0.3 < s * earth.norm(vectors).mean() / usual < 3), 1.0)
            for vectors, usual in ((states[:, 0], 7e6), (states[:, 1], 7.5e3))
        )
        return epoch, times, positions, velocities

    def orbit(self) -> Orbit:
        """The frame is judged from the numbers, because its name is wrong in some producers' leaders."""
        epoch, times, position, velocity = self.state_vectors()
        if len(times) < 2 or times[1] <= times[0] or not np.all(earth.norm(position) > 0):
            raise DataError(f"{self.path}: one state vector is no orbit; give orbit.path")
        stored = self.record(POSITIONS, "platform position").number(268, 22, -999.0)
        first_angle = np.radians(stored) if stored > -99 else sidereal_angle(epoch, times[:1])[0]
        readings = [
            (position, velocity),
            (position, velocity - earth.spin(position)),
            earth.from_inertial(position, velocity, first_angle + earth.ROTATION_RAD_PER_S * (times - times[0])),
        ]

        def misfit(reading: tuple[np.ndarray, np.ndarray]) -> float:
            def error(value: np.ndarray, rate: np.ndarray) -> float:
                return float(
                    earth.norm(np.diff(value, axis=0) / (times[1] - times[0]) - (rate[1:] + rate[:-1]) / 2).mean()
                )

            return error(*reading) / 500 + error(reading[1], earth.free_fall(*reading))

        return checked_orbit(epoch, times, *min(readings, key=misfit), self.path)


def role(path: Path) -> str | None:
    """'leader', 'signal' or None, from a file's first two records."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        first = file.read(12)
        if not _length(first) or first[5] != DESCRIPTOR or int.from_bytes(first[:4]) != 1:
            return None
        file.seek(_length(first))
        second = file.read(12)
    if len(second) < 12 or second[5] != SUMMARY:
        return None
    return "leader" if _length(second) in (1886, 4096) else "signal"


def _scene(path: Path) -> str:
    """What the names of one scene's files have in common."""
    name = re.sub(r"^(led-|img-[hv]{2}-|lea_|dat_)", "", path.name.lower())
    return re.sub(r"\.(ldr|lea|led|raw|dat|img|l|d)$", "", name)


def file_set(path: Path) -> tuple[Leader, list[Path]] | None:
    """The leader and signal files that a folder, a leader or a signal file stands for."""
    if not path.is_dir() and role(path) is None:
        return None
    files = sorted((path if path.is_dir() else path.parent).iterdir())
    kin = [other for other in files if _scene(other) == _scene(path)]
    roles = {other: role(other) for other in (kin if len(kin) > 1 and not path.is_dir() else files)}
    leaders = [path] if roles.get(path) == "leader" else [other for other in roles if roles[other] == "leader"]
    signals = [other for other in roles if roles[other] == "signal"]
    if path in signals:  # it comes first; the others are its other channels
        signals = [path] + [other for other in signals if other != path and other in kin]
    if not leaders and not signals:
        return None
    if len(leaders) != 1 or len({_scene(signal) for signal in signals}) > 1:
        raise DataError(
            f"{path}: there are {len(leaders)} CEOS leaders for {len(signals)} signal files; one scene is needed"
        )
    if not signals:
        raise DataError(f"{path}: no CEOS signal file lies beside the leader")
    return Leader(leaders[0]), signals


def open_set(config: InputConfig) -> tuple[Leader, list[Path]]:
    found = file_set(config.path)
    if found is None:
        raise DataError(f"{config.path}: is not a CEOS leader or signal file, nor a folder of them")
    product = found[0].summary.text(1110, 32)
    if product and not re.search("RAW|SIGNAL|UNPROCESSED|L0|LEVEL.?0", product.upper()):
        raise DataError(f"{found[0].path}: the product is {product!r}, not raw signal data")
    return found


class SignalFile:
    """The lines of a signal file: where each lies, and its prefix."""

    def __init__(self, path: Path, config: InputConfig) -> None:
        self.path, size = path, path.stat().st_size
        offsets, prefixes = [], []
        with path.open("rb", buffering=0) as file:
            self.descriptor = Record(path, file.read(720))
            offset, length = _length(self.descriptor.data), int(self.descriptor.number(186, 6))
            while length >= PREFIX_BYTES and offset + PREFIX_BYTES <= size:
                file.seek(offset)
                prefix = file.read(PREFIX_BYTES)
                if (stated := _length(prefix)) != length and stated >= PREFIX_BYTES:
                    file.seek(offset + stated)  # a new length is real if the next record repeats it
                    length = stated if _length(file.read(12)) == stated else length
                if offset + length > size:
                    break
                offsets.append(offset)
                prefixes.append(prefix)
                offset += length
        self._config, self._promised = config, int(self.descriptor.number(180, 6, 0.0))
        if not offsets or offset != size:
            self._refuse_if_short(len(offsets))
        self.offsets, self.lengths = np.array(offsets), np.diff([*offsets, offset])
        self.prefixes = np.frombuffer(b"".join(prefixes), np.uint8).reshape(-1, PREFIX_BYTES)
        suffix = self.descriptor.number(288, 4, 0.0)
        sample_bytes = self.descriptor.number(280, 8, self.descriptor.number(186, 6) - PREFIX_BYTES - suffix)
        self.suffix, self.first_sample = int(suffix), int(self.descriptor.number(186, 6) - sample_bytes - suffix)
        if not 12 <= self.first_sample < self.lengths.min() - self.suffix or suffix < 0:
            raise DataError(f"{path}: the descriptor's {sample_bytes:g} sample bytes do not fit its records")

    def _refuse_if_short(self, rows: int) -> None:
        whole_rows(self._config, rows, f"{self.path}: is cut short: it holds {rows} whole lines of {self._promised}")

    def field(self, offset: int, width: int) -> np.ndarray:
        """An unsigned big-endian field of every line, as float64."""
        return self.prefixes[:, offset : offset + width] @ 256.0 ** np.arange(width)[::-1]

    def take(
        self, leader: Leader, counter: np.ndarray, modulus: int, prf: float, span: tuple[int, int]
    ) -> tuple[Take, np.ndarray]:
        """The rows placed by their pulse counter; and which of them run on unbroken around `span`."""
        ahead = follow_counter(counter, modulus, prf, self.path)
        if len(counter) + max(ahead.values[-1], 0) < self._promised:  # lines that were dropped may be counted in
            self._refuse_if_short(len(counter))
        jumps = np.abs(ahead.steps) > LONGEST_GAP_S * prf
        unbroken = np.zeros(len(counter), bool)
        unbroken[unbroken_part(jumps, span, self.path, "the line counter jumps")] = True
        unbroken_part(np.diff(self.lengths, prepend=self.lengths[0]) != 0, span, self.path, "the record length changes")
        width = int(self.lengths[span[0]])
        samples = (width - self.first_sample - self.suffix) // 2
        take = Take([leader.path, self.path], {}, len(counter), samples, file_rows(self.path, self.offsets, width))
        take.prefix, take.five_bit, take.orbit = self.first_sample, True, leader.orbit
        take.lines = np.arange(len(counter)) + ahead.values
        take.blank["doubtful_lines"] = ahead.doubtful
        take.repairs["bad_header_fields"] = ahead.wrong.astype(int)
        return take, unbroken


def check_centre_time(take: Take, summary: Record, pri: float) -> None:
    """The lines' own clock must agree with the leader's scene time, or the two files do not belong together."""
    assert take.epoch is not None and take.start_time is not None and take.lines is not None
    if not summary.text(68, 32):
        return
    epoch, centre = summary.instant(68)
    late = (take.epoch - epoch).total_seconds() + take.start_time + float(np.median(take.lines)) * pri - centre
    if abs(late) > take.rows * pri / 2 + 60:
        raise DataError(
            f"{take.files[-1]}: the lines' clock is {late:.0f} s from the scene time in {summary.source.name}; "
            "if the two belong together, give input.start_time"
        )
