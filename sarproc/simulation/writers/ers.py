"""A simulated take of ERS, in ESA's CEOS layout or in Envisat format."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.base.errors import ConfigError
from sarproc.simulation.echoes.receiver import clock_readings, damaged, recorded_lines
from sarproc.simulation.world import ORBIT_MARGIN_S, World
from sarproc.simulation.writers import ceos
from sarproc.simulation.writers.ceos import Fields, Numbers

# Source: ESA's formats of ERS raw data.
_TICKS_PER_WINDOW_STEP = 22
_WINDOW_TICKS = (500, 1500)
_CLOCK_HZ = 256
_PULSES_IN_FLIGHT = 9
_LINES_PER_LATCH = 4
_SUMMARY_BYTES = 1886
_HEADER_BYTE_IN_CEOS = 202
_HEADER_BYTE_IN_ENVISAT = 46
_ENVISAT_PREFIX_BYTES = 266
_ENVISAT_HEADER_BYTES = 3203
_ENVISAT_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")

# Source: a published parameter file, whose five vectors span 15 s of a frame's 16.7, from 1 ms after line 0.
_VECTORS = 5
_SHARE_COVERED = 0.9
_FIRST_VECTOR_S = 1e-3
_LEAST_INTERVAL_S = 0.25  # For scenes of a few lines.
_CLOCK_COUNT = 2**32 - 3000  # The clock has this count at the reference time, and so wraps within the scene.
_REFERENCE_LEAD_S = 9  # The reference time lies this long before the scene.
_ATTENUATION_COUNTS_PER_DB = 2  # The likelier unit.


def write_ceos(world: World, rows: Iterator[np.ndarray], folder: Path) -> dict[str, dict[str, str]]:
    sensor = world.sensor
    header = _instrument_header(world, _HEADER_BYTE_IN_CEOS)
    first, middle, last = (_spelt(world, seconds)[:-3] for seconds in world.frame_times)
    summary: Fields = {
        (396, 16): "ERS2",  # mission
        (646, 16): sensor.chirp_rate_hz_per_s / 2,
        (934, 16): sensor.prf_hz,
        (982, 16): _CLOCK_COUNT,
        (998, 32): ceos.stamp(world, _clock_reference(world)),
        (1030, 8): 10**9 // _CLOCK_HZ,  # the clock's step in ns
        (1046, 16): "ES",  # facility
        (1110, 32): "SAR RAW SIGNAL DATA",
        (1814, 72): first + middle + last,  # the lines' times
    }
    interval_s = max(round(_SHARE_COVERED * np.ptp(world.frame_times) / (_VECTORS - 1), 3), _LEAST_INTERVAL_S)
    vectors = ceos.position_fields(world, world.frame_times[0] + _FIRST_VECTOR_S + interval_s * np.arange(_VECTORS))
    records = [
        (ceos.SUMMARY, _SUMMARY_BYTES, ceos.summary_fields(world) | summary),
        (ceos.POSITIONS, ceos.FIRST_VECTOR_BYTE + _VECTORS * ceos.VECTOR_BYTES, vectors),
    ]
    (folder / "LEA_01.001").write_bytes(ceos.leader_bytes(records))
    ceos.write_signal(world, rows, folder / "DAT_01.001", header, fill=0, as_esa=True)
    return {"input": {"path": "DAT_01.001"}}


def write_envisat(world: World, rows: Iterator[np.ndarray], folder: Path) -> dict[str, dict[str, str]]:
    """Write the product, and beside it positions as a precise orbit has them. Return the keys that name both."""
    count = len(recorded_lines(world))
    record_bytes = _ENVISAT_PREFIX_BYTES + 2 * world.samples
    name = f"SAR_IM__0PXSIM{times.moment(world.epoch, world.start):%Y%m%d_%H%M%S}_00000000A000_00000_00000_0000.E2"
    heard = world.frame_times[0] + world.mission.pulses_in_flight * world.intervals[0]
    keys = {
        "PRODUCT": f'"{name}"',
        "SENSING_START": f'"{_spelt(world, heard)}"',
        "SENSING_STOP": f'"{_spelt(world, heard + np.ptp(world.frame_times))}"',
        "UTC_SBT_TIME": f'"{_spelt(world, _clock_reference(world))}"',
        "SAT_BINARY_TIME": f"{_CLOCK_COUNT:+011d}",
        "CLOCK_STEP": f"{10**12 // _CLOCK_HZ:+011d}<ps>",
        "DS_NAME": '"SAR_SOURCE_PACKETS          "',
        "DS_TYPE": "M",
        "DS_OFFSET": f"{_ENVISAT_HEADER_BYTES:+021d}<bytes>",
        "DS_SIZE": f"{count * record_bytes:+021d}<bytes>",
        "NUM_DSR": f"{count:+011d}",
        "DSR_SIZE": f"{record_bytes:+011d}<bytes>",
    }
    head = "".join(f"{key}={value}\n" for key, value in keys.items()).ljust(_ENVISAT_HEADER_BYTES).encode()
    by_clock_us = np.rint((_clock_reference(world) + _clock_ticks(world) / _CLOCK_HZ) * 1e6).astype(np.int64)
    days, microsecond = np.divmod(by_clock_us, times.DAY_S * 10**6)
    annotation: Numbers = {
        (0, 4): (world.epoch - _ENVISAT_EPOCH).days + days,
        (4, 4): microsecond // 10**6,
        (8, 4): microsecond % 10**6,
        (24, 2): record_bytes - 33,  # the packet's length, less one
        (32, 4): 1 + recorded_lines(world),  # record number
    }
    fields = annotation | _instrument_header(world, _HEADER_BYTE_IN_ENVISAT)
    ceos.write_records(folder / name, head, ceos.prefixes(fields, count, _ENVISAT_PREFIX_BYTES), rows)

    minutes = 60 * np.arange((world.start - 4 * ORBIT_MARGIN_S) // 60, (world.start + world.duration) // 60 + 7)
    with (folder / "orbit.csv").open("w") as file:
        print("time,x,y,z", file=file)
        for second, state in zip(minutes, world.written_states(minutes - world.start), strict=True):
            print(times.iso(world.epoch, second), *(f"{value:.3f}" for value in state[:3]), sep=",", file=file)
    return {"input": {"path": name}, "orbit": {"path": "orbit.csv"}}


def _spelt(world: World, seconds: float) -> str:
    """Spell a time as DD-MMM-YYYY hh:mm:ss.tttttt."""
    when = times.moment(world.epoch, seconds)
    return f"{when:%d}-{_MONTHS[when.month - 1]}-{when:%Y %H:%M:%S.%f}"


def _clock_reference(world: World) -> float:
    return float(int(world.start) - _REFERENCE_LEAD_S)


def _clock_ticks(world: World) -> np.ndarray:
    """The clock is latched nine pulses after the one whose echo the line holds, and only at every fourth."""
    lines = recorded_lines(world)
    read_at = lines - lines % _LINES_PER_LATCH
    latched = clock_readings(world, read_at) + _PULSES_IN_FLIGHT * world.intervals[read_at]
    return np.floor((latched - _clock_reference(world)) * _CLOCK_HZ).astype(np.int64)


def _instrument_header(world: World, start: int) -> Numbers:
    lines = recorded_lines(world)
    window_ticks = _TICKS_PER_WINDOW_STEP * world.codes
    if window_ticks.min() < _WINDOW_TICKS[0] or window_ticks.max() > _WINDOW_TICKS[1]:
        raise ConfigError(
            "the scene lies outside the ranges that an ERS window can take; check the orbit and the look angle"
        )
    fields = {
        (2, 4): (_CLOCK_COUNT + _clock_ticks(world)) % 2**32,
        (8, 4): 731_000 + lines,  # line counter
        (12, 2): window_ticks[lines],
        (14, 2): np.rint(world.intervals[lines] / world.mission.interval_step_s).astype(np.int64) - 2,  # PRI code
        (17, 1): 36 - _ATTENUATION_COUNTS_PER_DB * world.recorded_gains_db[lines],
    }
    spoilt: Numbers = {
        (start + offset, width): damaged(values, 8 * width, world, _HEADER_BYTE_IN_CEOS + offset)
        for (offset, width), values in fields.items()
    }
    return spoilt | {(start, 1): 0xAA, (start + 6, 1): 0xA0}  # the fixed code, and the activity "echo"
