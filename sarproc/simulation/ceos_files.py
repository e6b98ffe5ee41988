"""A simulated take in the CEOS layouts of ERS (ESA) and PALSAR (JAXA).

The fields' places are written out here and not taken from the readers, so that each checks the other.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.base.errors import ConfigError
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.simulation.missions import ERS_PRI_CODE
from sarproc.simulation.receiver import clock_readings, damaged, recorded_lines
from sarproc.simulation.world import World, stepped

Fields = dict[tuple[int, int], object]  # (offset, width): a value that is written as text
Numbers = dict[tuple[int, int], np.ndarray | int]  # likewise, binary, for each line or for all

# Source: the CEOS SAR format: record types and sizes.
_FILE_DESCRIPTOR = 192
_SUMMARY = 10
_POSITIONS = 30
_SIGNAL_TYPE_CODES = 0x320A1214
_DESCRIPTOR_BYTES = 720
_PREFIX_BYTES = 412
_FIRST_VECTOR_BYTE = 386
_NUMBER_BYTES = 22
# Source: ESA's format of ERS raw data.
_ERS_TICKS_A_WINDOW_STEP = 22
_ERS_WINDOW_TICKS = (500, 1500)
_ERS_CLOCK_HZ = 256
_ERS_PULSES_IN_FLIGHT = 9
_ERS_LINES_A_LATCH = 4
_CLOCK_COUNT = 2**32 - 3000  # Chosen: at the leader's reference time; it wraps within the scene.
_PALSAR_FILL_SAMPLES = 40  # Chosen: real lines end in some tens of fill samples.


def write_ers(world: World, rows: Iterator[np.ndarray], folder: Path) -> dict[str, dict[str, str]]:
    """Write the files, and return the config keys that name them."""
    lines = recorded_lines(world)
    window_ticks = _ERS_TICKS_A_WINDOW_STEP * world.codes
    if window_ticks.min() < _ERS_WINDOW_TICKS[0] or window_ticks.max() > _ERS_WINDOW_TICKS[1]:
        raise ConfigError(
            "the scene lies outside the ranges that an ERS window can take; check the orbit and the look angle"
        )
    clock_reference = float(int(world.start) - 9)
    summary: Fields = {
        (396, 16): "ERS2",  # mission
        (934, 16): world.sensor.prf_hz,
        (982, 16): _CLOCK_COUNT,
        (998, 32): _stamp(world, clock_reference),
        (1030, 8): 10**9 // _ERS_CLOCK_HZ,  # the clock's step in ns
        (1046, 16): "ES",  # facility
        (1110, 32): "SAR RAW SIGNAL DATA",
    }
    leader = _leader(world, summary, summary_size=1886, vectors=11 + int(world.duration / 4), interval_s=4.0)
    (folder / "LEA_01.001").write_bytes(leader)
    # The clock is latched nine pulses after the one whose echo the line holds, and only at every fourth.
    latched = clock_readings(world, lines - lines % _ERS_LINES_A_LATCH) + _ERS_PULSES_IN_FLIGHT / world.sensor.prf_hz
    clock_ticks = np.floor((latched - clock_reference) * _ERS_CLOCK_HZ).astype(np.int64)
    fields = {
        (204, 4): (_CLOCK_COUNT + clock_ticks) % 2**32,
        (210, 4): 731_000 + lines,  # line counter
        (214, 2): window_ticks[lines],
        (216, 2): np.full(len(lines), ERS_PRI_CODE),
        (219, 1): 36 - _gain_db(world)[lines],  # attenuation
    }
    spoilt: Numbers = {place: damaged(values, 8 * place[1], world, place[0]) for place, values in fields.items()}
    marks: Numbers = {(202, 1): 0xAA, (208, 1): 0xA0}  # the fixed code, and the activity "echo"
    _write_signal(world, rows, folder / "DAT_01.001", spoilt | marks, fill=0)
    return {"input": {"path": "DAT_01.001"}}


def write_palsar(world: World, rows: Iterator[np.ndarray], folder: Path) -> dict[str, dict[str, str]]:
    """Write the files, and return the config keys that name them. Of FBD only HH is written."""
    sensor = world.sensor
    lines = recorded_lines(world)
    name = "ALPSRP000000000-H1.0__A"
    summary: Fields = {
        (388, 4): 1 if world.scene.format == "palsar-fbs" else 2,  # channels
        (396, 16): "ALOS",  # mission
        (424, 2): "60",  # the mode: stripmap
        (550, 16): abs(sensor.chirp_rate_hz_per_s),
        (934, 16): sensor.prf_hz * 1000,
        (1046, 16): "EOC",  # facility
        (1094, 16): "1.0",  # level
        (1110, 32): "UNPROCESSED SIGNAL DATA",
        (1830, 4): int(not sensor.yaw_steering),
        (1838, 16): sensor.look_angle_deg,
    }
    (folder / f"LED-{name}").write_bytes(_leader(world, summary, summary_size=4096, vectors=28, interval_s=60.0))
    near_range = world.range(world.shifts[lines])
    received = clock_readings(world, lines) + 2 * near_range / LIGHT_SPEED
    days, millisecond = np.divmod(np.floor(received * 1000).astype(np.int64), 1000 * int(times.DAY_S))
    dates = {day: times.moment(world.epoch, day * times.DAY_S).timetuple() for day in np.unique(days)}
    fields = {
        (36, 4): np.array([dates[day].tm_year for day in days]),
        (40, 4): np.array([dates[day].tm_yday for day in days]),
        (44, 4): millisecond,
        (56, 4): np.full(len(lines), round(sensor.prf_hz * 1000)),
        (92, 4): 25 + _gain_db(world)[lines],
        (116, 4): np.rint(near_range).astype(np.int64),
        (284, 4): 88_000 + lines,  # frame counter
    }
    spoilt: Numbers = {place: damaged(values, 31, world, place[0]) for place, values in fields.items()}
    _write_signal(world, rows, folder / f"IMG-HH-{name}", spoilt, _PALSAR_FILL_SAMPLES)
    return {"input": {"path": f"IMG-HH-{name}"}}


def _gain_db(world: World) -> np.ndarray:
    return stepped(world.scene.defects.gain_steps, world.scene.lines)


def _record(number: int, kind: int, size: int, fields: Fields) -> bytes:
    """A record of blanks, with text to the left of its field and numbers to the right."""
    header = number.to_bytes(4) + bytes([18, kind, 18, 20]) + size.to_bytes(4)
    data = bytearray(header.ljust(size))
    for (offset, width), value in fields.items():
        text = f"{value:.{width - 7}E}" if isinstance(value, float) else str(value)
        data[offset : offset + width] = (text.ljust(width) if isinstance(value, str) else text.rjust(width)).encode()
    return bytes(data)


def _stamp(world: World, seconds: float) -> str:
    """A time as YYYYMMDDhhmmssttt."""
    return times.moment(world.epoch, seconds).strftime("%Y%m%d%H%M%S%f")[:-3]


def _leader(world: World, summary: Fields, summary_size: int, vectors: int, interval_s: float) -> bytes:
    sensor = world.sensor
    mid_time = world.start + world.duration / 2
    common: Fields = {
        (68, 32): _stamp(world, mid_time),
        (476, 8): "90.0" if sensor.look_side == "right" else "-90.0",  # clock angle
        (500, 16): LIGHT_SPEED / sensor.carrier_hz,
        (710, 16): sensor.sampling_rate_hz / 1e6,
        (742, 16): sensor.pulse_length_s * 1e6,
        (798, 8): 5,  # bits a sample
    }
    seconds = (round(mid_time / interval_s) + np.arange(vectors) - vectors // 2) * interval_s
    day = times.moment(world.epoch, seconds[0])
    positions: Fields = {
        (140, 4): vectors,
        (144, 4): day.year,
        (148, 4): day.month,
        (152, 4): day.day,
        (156, 4): day.timetuple().tm_yday,
        (160, 22): float(seconds[0] % times.DAY_S),
        (182, 22): interval_s,
        (204, 64): "EARTH CENTERED ROTATING",
    }
    numbers = world.written_states(seconds - world.start).ravel()
    for index, value in enumerate(numbers):
        positions[_FIRST_VECTOR_BYTE + _NUMBER_BYTES * index, _NUMBER_BYTES] = float(value)
    return (
        _record(1, _FILE_DESCRIPTOR, _DESCRIPTOR_BYTES, {})
        + _record(2, _SUMMARY, summary_size, common | summary)
        + _record(3, _POSITIONS, _FIRST_VECTOR_BYTE + _NUMBER_BYTES * len(numbers), positions)
    )


def _write_signal(world: World, rows: Iterator[np.ndarray], path: Path, fields: Numbers, fill: int) -> None:
    """Write a record for each row: a prefix with `fields`, the samples, and `fill` samples of zeros."""
    count = len(recorded_lines(world))
    size = _PREFIX_BYTES + 2 * (world.samples + fill)
    usual: Numbers = {
        (0, 4): 2 + np.arange(count),  # record number
        (4, 4): _SIGNAL_TYPE_CODES,
        (8, 4): size,
        (12, 4): 1 + np.arange(count),  # line number
        (24, 4): world.samples,
        (28, 4): fill,
    }
    prefixes = np.zeros((count, _PREFIX_BYTES), np.uint8)
    for (offset, width), values in (usual | fields).items():
        big_endian_shifts = 8 * np.arange(width)[::-1]
        prefixes[:, offset : offset + width] = (np.reshape(values, (-1, 1)) >> big_endian_shifts) & 255
    described: Fields = {
        (180, 6): count,
        (186, 6): size,
        (276, 4): _PREFIX_BYTES,
        (280, 8): size - _PREFIX_BYTES,
        (288, 4): 0,  # suffix bytes
    }
    with path.open("wb") as file:
        # PALSAR's descriptor has its own size; that of ERS is as long as a line.
        file.write(_record(1, _FILE_DESCRIPTOR, _DESCRIPTOR_BYTES if fill else size, described))
        done = 0
        for block in rows:
            zeros = np.zeros((len(block), 2 * fill), np.uint8)
            file.write(np.hstack([prefixes[done : done + len(block)], block, zeros]).data)
            done += len(block)
