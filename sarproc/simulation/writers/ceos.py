"""The CEOS records that the simulated files of ERS and PALSAR share.

Here and in the writers, the fields' places are written out and not taken from the readers, so that each checks the
other. Source: the CEOS SAR format, as ESA and JAXA fill it in.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.geometry.earth import FLATTENING, LIGHT_SPEED, SEMI_MAJOR_M
from sarproc.simulation.echoes.receiver import recorded_lines
from sarproc.simulation.platform import rate
from sarproc.simulation.world import World

Fields = dict[tuple[int, int], object]  # Each (offset, width) has a value that is written as text.
Numbers = dict[tuple[int, int], np.ndarray | int]  # Binary, for each line or for all.
TypeCodes = tuple[int, int, int, int]

# Each kind of record has these type codes.
LEADER_DESCRIPTOR = (11, 192, 18, 18)
SUMMARY = (18, 10, 18, 20)
POSITIONS = (18, 30, 18, 20)
_SIGNAL_DESCRIPTOR = (50, 192, 18, 18)
_SIGNAL_LINE = (50, 10, 18, 20)

_HEADER_BYTES = 12
_DESCRIPTOR_BYTES = 720
PREFIX_BYTES = 412
FIRST_VECTOR_BYTE = 386
VECTOR_BYTES = 132
_NUMBER_BYTES = 22
_DESCRIPTOR: Fields = {(12, 2): "A", (16, 12): "CEOS-SAR-CCT", (64, 4): "FSEQ", (80, 4): "FTYP", (96, 4): "FLGT"}
_COUNT_AND_LENGTH_AT = {10: 180, 30: 204, 40: 216, 120: 336}  # The leader's descriptor lists each type there.

RecordSpec = tuple[TypeCodes, int, Fields]  # The number is the record's length.


def record_bytes(number: int, codes: TypeCodes, size: int, fields: Fields) -> bytes:
    """Return a record of blanks, with text to the left of its field and numbers to the right."""
    header = number.to_bytes(4) + bytes(codes) + size.to_bytes(4)
    data = bytearray(header.ljust(size))
    for (offset, width), value in fields.items():
        text = f"{value:.{width - 7}E}" if isinstance(value, float) else str(value)
        data[offset : offset + width] = (text.ljust(width) if isinstance(value, str) else text.rjust(width)).encode()
    return bytes(data)


def leader_bytes(records: list[RecordSpec]) -> bytes:
    """Return these records, after the descriptor that lists them."""
    listed = dict(_DESCRIPTOR)
    for codes, size, _ in records:
        at = _COUNT_AND_LENGTH_AT[codes[1]]
        listed |= {(at, 6): 1, (at + 6, 6): size}
    whole = [(LEADER_DESCRIPTOR, _DESCRIPTOR_BYTES, listed), *records]
    return b"".join(record_bytes(number, *record) for number, record in enumerate(whole, 1))


def stamp(world: World, seconds: float) -> str:
    """Spell a time as YYYYMMDDhhmmssttt."""
    return times.moment(world.epoch, seconds).strftime("%Y%m%d%H%M%S%f")[:-3]


def summary_fields(world: World) -> Fields:
    """Return the fields that both missions have."""
    sensor = world.sensor
    is_ascending = rate(world.platform.position, np.array(world.duration / 2))[2] > 0
    return {
        (68, 32): stamp(world, world.frame_times[1]),
        (180, 16): SEMI_MAJOR_M / 1000,
        (196, 16): SEMI_MAJOR_M * (1 - FLATTENING) / 1000,
        (476, 8): "90.0" if sensor.look_side == "right" else "-90.0",  # clock angle
        (500, 16): LIGHT_SPEED / sensor.carrier_hz,
        (518, 16): "LINEAR FM CHIRP",
        (710, 16): sensor.sampling_rate_hz / 1e6,
        (742, 16): sensor.pulse_length_s * 1e6,
        (798, 8): 5,  # bits a sample
        (806, 12): "UNIFORM I,Q",
        (818, 16): 15.5,  # the bias of I,
        (834, 16): 15.5,  # and of Q
        (1534, 8): "ASCEND" if is_ascending else "DESCEND",
        (1670, 8): "RANGE",
    }


def position_fields(world: World, seconds: np.ndarray) -> Fields:
    """Return the fields of state vectors at these evenly spaced seconds from the epoch."""
    day = times.moment(world.epoch, seconds[0])
    fields: Fields = {
        (140, 4): len(seconds),
        (144, 4): day.year,
        (148, 4): day.month,
        (152, 4): day.day,
        (156, 4): day.timetuple().tm_yday,
        (160, 22): float(seconds[0] % times.DAY_S),
        (182, 22): float(np.ptp(seconds) / (len(seconds) - 1)),
        (204, 64): "EARTH CENTERED ROTATING",
    }
    for index, value in enumerate(world.written_states(seconds - world.start).ravel()):
        fields[FIRST_VECTOR_BYTE + _NUMBER_BYTES * index, _NUMBER_BYTES] = float(value)
    return fields


def write_signal(
    world: World, rows: Iterator[np.ndarray], path: Path, fields: Numbers, fill: int, as_esa: bool
) -> None:
    """Write a record for each row: a prefix with `fields`, the samples, and `fill` samples of zeros.

    ESA's descriptor is as long as a line, and does not count a record's header as part of its prefix.
    """
    count = len(recorded_lines(world))
    size = PREFIX_BYTES + 2 * (world.samples + fill)
    usual: Numbers = {
        (0, 4): 2 + np.arange(count),  # record number
        (4, 4): int.from_bytes(bytes(_SIGNAL_LINE)),
        (8, 4): size,
        (12, 4): 1 + np.arange(count),  # line number
        (16, 4): 1,  # records a line
        (24, 4): world.samples,
        (28, 4): fill,
    }
    described: Fields = {
        (180, 6): count,
        (186, 6): size,
        (220, 4): 2,  # values a sample,
        (224, 4): 2,  # and bytes
        (248, 8): world.samples,
        (276, 4): PREFIX_BYTES - (_HEADER_BYTES if as_esa else 0),
        (280, 8): size - PREFIX_BYTES,
        (288, 4): 0,  # suffix bytes
        (296, 40): "  13 4PB  49 2PB  45 4PB  21 4PB  29 4PB",  # where a prefix has its line, channel, time and fill
        (428, 4): "CI*1",
        (436, 4): 0,  # spare bits
    }
    head = record_bytes(1, _SIGNAL_DESCRIPTOR, size if as_esa else _DESCRIPTOR_BYTES, _DESCRIPTOR | described)
    write_records(path, head, prefixes(usual | fields, count, PREFIX_BYTES), rows, fill)


def prefixes(fields: Numbers, count: int, size: int) -> np.ndarray:
    """Pack big-endian numbers into uint8 (count, size)."""
    packed = np.zeros((count, size), np.uint8)
    for (offset, width), values in fields.items():
        packed[:, offset : offset + width] = (np.reshape(values, (-1, 1)) >> 8 * np.arange(width)[::-1]) & 255
    return packed


def write_records(path: Path, head: bytes, before: np.ndarray, rows: Iterator[np.ndarray], fill: int = 0) -> None:
    """Write `head`, and then each row between its prefix in `before` and `fill` samples of zeros."""
    with path.open("wb") as file:
        file.write(head)
        done = 0
        for block in rows:
            zeros = np.zeros((len(block), 2 * fill), np.uint8)
            file.write(np.hstack([before[done : done + len(block)], block, zeros]).data)
            done += len(block)
