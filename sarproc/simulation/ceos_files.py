"""A simulated take in the CEOS layouts of ERS (ESA) and PALSAR (JAXA)."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sarproc import times
from sarproc.errors import ConfigError
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.simulation.missions import ERS_PRI_CODE
from sarproc.simulation.receiver import clock_readings, damaged, recorded_lines
from sarproc.simulation.world import World, stepped

Fields = dict[tuple[int, int], object]  # (offset, width): value
Numbers = dict[tuple[int, int], np.ndarray | int]  # likewise, binary, for each line or for all
_PREFIX = 412
_CLOCK_COUNT = 2**32 - 3000  # at the leader's reference time; it wraps within the scene


def _record(number: int, kind: int, size: int, fields: Fields) -> bytes:
    data = bytearray(number.to_bytes(4) + bytes([18, kind, 18, 20]) + size.to_bytes(4) + b" " * (size - 12))
    for (offset, width), value in fields.items():
        text = f"{value:.{width - 7}E}" if isinstance(value, float) else str(value)
        data[offset : offset + width] = (text.ljust(width) if isinstance(value, str) else text.rjust(width)).encode()
    return bytes(data)


def _stamp(world: World, seconds: float) -> str:
    return times.moment(world.epoch, seconds).strftime("%Y%m%d%H%M%S%f")[:17]


def _leader(world: World, summary: Fields, summary_size: int, vectors: int, interval: float) -> bytes:
    sensor = world.sensor
    common: Fields = {
        (68, 32): _stamp(world, world.start + world.duration / 2),
        (476, 8): "90.0" if sensor.look_side == "right" else "-90.0",
        (500, 16): LIGHT_SPEED / sensor.carrier_hz,
        (710, 16): sensor.sampling_rate_hz / 1e6,
        (742, 16): sensor.pulse_length_s * 1e6,
        (798, 8): 5,
    }
    seconds = (round((world.start + world.duration / 2) / interval) + np.arange(vectors) - vectors // 2) * interval
    day = times.moment(world.epoch, seconds[0])
    orbit: Fields = {
        (140, 4): vectors,
        (144, 4): day.year,
        (148, 4): day.month,
        (152, 4): day.day,
        (156, 4): day.timetuple().tm_yday,
    }
    orbit |= {(160, 22): float(seconds[0] % 86_400), (182, 22): interval, (204, 64): "EARTH CENTERED ROTATING"}
    orbit |= {
        (386 + 22 * i, 22): float(value) for i, value in enumerate(world.written_states(seconds - world.start).ravel())
    }
    return (
        _record(1, 192, 720, {})
        + _record(2, 10, summary_size, common | summary)
        + _record(3, 30, 386 + 132 * vectors, orbit)
    )


def _write_signal(world: World, rows: Iterator[np.ndarray], path: Path, fields: Numbers, fill: int) -> None:
    count, size = len(recorded_lines(world)), _PREFIX + 2 * (world.samples + fill)
    usual: Numbers = {
        (0, 4): 2 + np.arange(count),
        (4, 4): 0x320A1214,
        (8, 4): size,
        (12, 4): 1 + np.arange(count),
        (24, 4): world.samples,
        (28, 4): fill,
    }
    prefixes = np.zeros((count, _PREFIX), np.uint8)
    for (offset, width), values in (usual | fields).items():
        prefixes[:, offset : offset + width] = (np.reshape(values, (-1, 1)) >> 8 * np.arange(width)[::-1]) & 255
    described: Fields = {(180, 6): count, (186, 6): size, (276, 4): _PREFIX, (280, 8): size - _PREFIX, (288, 4): 0}
    with path.open("wb") as file:
        file.write(_record(1, 192, 720 if fill else size, described))
        done = 0
        for block in rows:
            file.write(
                np.hstack([prefixes[done : done + len(block)], block, np.zeros((len(block), 2 * fill), np.uint8)]).data
            )
            done += len(block)


def write_ers(world: World, rows: Iterator[np.ndarray], folder: Path) -> dict[str, dict[str, str]]:
    """Write the files, and return the config keys that name them."""
    lines, reference = recorded_lines(world), float(int(world.start) - 9)
    if not 500 <= 22 * world.codes.min() <= 22 * world.codes.max() <= 1500:
        raise ConfigError(
            "the scene lies outside the ranges that an ERS window can take; check the orbit and the look angle"
        )
    summary: Fields = {
        (396, 16): "ERS2",
        (1046, 16): "ES",
        (1110, 32): "SAR RAW SIGNAL DATA",
        (934, 16): world.sensor.prf_hz,
    }
    summary |= {(982, 16): _CLOCK_COUNT, (998, 32): _stamp(world, reference), (1030, 8): 3_906_250}
    (folder / "LEA_01.001").write_bytes(_leader(world, summary, 1886, 11 + int(world.duration / 4), 4.0))
    # The clock is latched nine pulses after the one whose echo the line holds, and only at every fourth.
    latched = clock_readings(world, lines - lines % 4) + 9 / world.sensor.prf_hz
    fields = {
        (204, 4): (_CLOCK_COUNT + np.floor((latched - reference) * 256).astype(np.int64)) % 2**32,
        (210, 4): 731_000 + lines,
        (214, 2): 22 * world.codes[lines],
        (216, 2): np.full(len(lines), ERS_PRI_CODE),
        (219, 1): 36 - stepped(world.scene.defects.gain_steps, world.scene.lines)[lines],
    }
    spoilt: Numbers = {place: damaged(values, 8 * place[1], world, place[0]) for place, values in fields.items()}
    _write_signal(world, rows, folder / "DAT_01.001", spoilt | {(202, 1): 0xAA, (208, 1): 0xA0}, 0)
    return {"input": {"path": "DAT_01.001"}}


def write_palsar(world: World, rows: Iterator[np.ndarray], folder: Path) -> dict[str, dict[str, str]]:
    """Write the files, and return the config keys that name them. Of FBD only HH is written."""
    sensor, lines, name = world.sensor, recorded_lines(world), "ALPSRP000000000-H1.0__A"
    summary: Fields = {
        (388, 4): 1 if sensor.sampling_rate_hz > 20e6 else 2,
        (396, 16): "ALOS",
        (424, 2): "60",
        (1046, 16): "EOC",
    }
    summary |= {(1094, 16): "1.0", (1110, 32): "UNPROCESSED SIGNAL DATA", (550, 16): abs(sensor.chirp_rate_hz_per_s)}
    summary |= {
        (934, 16): sensor.prf_hz * 1000,
        (1830, 4): int(not sensor.yaw_steering),
        (1838, 16): sensor.look_angle_deg,
    }
    (folder / f"LED-{name}").write_bytes(_leader(world, summary, 4096, 28, 60.0))
    ranges = world.range(world.shifts[lines])
    day, msec = np.divmod(
        np.floor((clock_readings(world, lines) + 2 * ranges / LIGHT_SPEED) * 1000).astype(np.int64), 86_400_000
    )
    dates = {d: times.moment(world.epoch, d * 86_400).timetuple() for d in np.unique(day)}
    fields = {
        (36, 4): np.array([dates[d].tm_year for d in day]),
        (40, 4): np.array([dates[d].tm_yday for d in day]),
        (44, 4): msec,
        (56, 4): np.full(len(lines), round(sensor.prf_hz * 1000)),
        (92, 4): 25 + stepped(world.scene.defects.gain_steps, world.scene.lines)[lines],
        (116, 4): np.rint(ranges).astype(np.int64),
        (284, 4): 88_000 + lines,
    }
    spoilt: Numbers = {place: damaged(values, 31, world, place[0]) for place, values in fields.items()}
    _write_signal(world, rows, folder / f"IMG-HH-{name}", spoilt, 40)
    return {"input": {"path": f"IMG-HH-{name}"}}
