"""A simulated take of PALSAR, in JAXA's CEOS layout."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from sarproc.base import times
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.simulation.echoes.receiver import clock_readings, damaged, recorded_lines
from sarproc.simulation.scene import SceneAttitude
from sarproc.simulation.world import World
from sarproc.simulation.writers import ceos
from sarproc.simulation.writers.ceos import Fields, Numbers

_FILL_SAMPLES = 40  # Real lines end in some tens of fill samples.

# Source: JAXA's format of Level 1.0, as the parsers of ISCE3 and GMTSAR require it.
_VECTORS = 28
_VECTOR_INTERVAL_S = 60.0
_ATTITUDES = 22
_ATTITUDE_BYTES = 120


def write(world: World, rows: Iterator[np.ndarray], folder: Path) -> dict[str, dict[str, str]]:
    name = f"ALPSRP{world.frame.start:09d}-H1.0__A"
    (folder / f"LED-{name}").write_bytes(_leader(world))
    lines = recorded_lines(world)
    near_range = world.range(world.swst_offsets[lines])
    received = clock_readings(world, lines) + 2 * near_range / LIGHT_SPEED
    days, microsecond = np.divmod(np.floor(received * 1e6).astype(np.int64), 10**6 * times.DAY_S)
    dates = {day: times.moment(world.epoch, day * times.DAY_S).timetuple() for day in np.unique(days)}
    fields = {
        (36, 4): np.array([dates[day].tm_year for day in days]),
        (40, 4): np.array([dates[day].tm_yday for day in days]),
        (44, 4): microsecond // 1000,
        (56, 4): np.rint(1000 * _pulses_per_line(world) / world.intervals[lines]).astype(np.int64),  # PRF in mHz
        (92, 4): 25 + world.recorded_gains_db[lines],
        (116, 4): np.rint(near_range).astype(np.int64),
        (284, 4): 88_000 + _pulses_per_line(world) * lines,  # frame counter
        (296, 4): microsecond % 10**6 << 8,
    }
    spoilt: Numbers = {place: damaged(values, 31, world, place[0]) for place, values in fields.items()}
    spoilt[52, 2], spoilt[54, 2] = map("HV".index, world.polarization)  # sent and received
    spoilt[68, 4] = round(world.sensor.pulse_length_s * 1e9)
    path = folder / f"IMG-{world.polarization}-{name}"
    ceos.write_signal(world, rows, path, spoilt, _FILL_SAMPLES, as_esa=False)
    return {"input": {"path": path.name}}


def _pulses_per_line(world: World) -> int:
    """The polarimetric mode sends H and V in turn."""
    return 2 if world.scene.format == "palsar-plr" else 1


def _inertial_angles_deg(world: World, time: np.ndarray) -> list[float]:
    """Return the yaw, the pitch and the roll from the frame of the orbit in space. The yaw includes any steering."""
    unturned = replace(world.platform, sensor=replace(world.sensor, yaw_steering=False), attitude=SceneAttitude())
    level, turned = (platform.body(time) for platform in (unturned, world.platform))
    return Rotation.from_matrix(level.T @ turned).as_euler("ZYX", degrees=True).tolist()


def _leader(world: World) -> bytes:
    sensor = world.sensor
    mid_time = world.frame_times[1]
    summary: Fields = {
        (388, 4): len(world.polarizations),
        (396, 16): "ALOS",  # mission
        (412, 12): "ALOS  -L -H",  # sensor
        (424, 2): "62" if _pulses_per_line(world) == 2 else "60",  # mode
        (550, 16): abs(sensor.chirp_rate_hz_per_s),
        (934, 16): sensor.prf_hz * 1000 * _pulses_per_line(world),
        (1046, 16): "EOC",  # facility
        (1062, 8): "ALOS",  # system
        (1094, 16): "1.0",  # level
        (1110, 32): "UNPROCESSED SIGNAL DATA",
        (1334, 16): "ONLINE",
        (1766, 4): 0,  # no calibration lines
        (1830, 4): int(not sensor.yaw_steering),
        (1834, 4): 0,  # parameter table
        (1838, 16): sensor.look_angle_deg,
        (1854, 4): 0,  # beam
    }
    minutes = round(mid_time / _VECTOR_INTERVAL_S) + np.arange(_VECTORS) - _VECTORS // 2
    vectors = ceos.position_fields(world, minutes * _VECTOR_INTERVAL_S)
    vectors |= {(12, 32): "2", (4100, 1): 0}  # a determined orbit, and no leap second

    attitude: Fields = {(12, 4): _ATTITUDES}
    for index in range(_ATTITUDES):
        at = 16 + _ATTITUDE_BYTES * index
        second = round(mid_time) + index - _ATTITUDES // 2
        when = times.moment(world.epoch, second)
        attitude |= {(at, 4): when.timetuple().tm_yday, (at + 4, 8): round(1000 * times.split(when)[1])}
        attitude |= {(at + offset, 4): 0 for offset in (12, 16, 20)}  # the angles are usable
        yaw, pitch, roll = _inertial_angles_deg(world, np.array(second - world.start))
        attitude |= {(at + 24, 14): pitch, (at + 38, 14): roll, (at + 52, 14): yaw}
    calibration: Fields = {(16, 4): 864, (64, 4): round(sensor.chirp_band / 1e6), (72, 4): 5}  # samples, MHz and bits
    return ceos.leader_bytes(
        [
            (ceos.SUMMARY, 4096, ceos.summary_fields(world) | summary),
            (ceos.POSITIONS, 4680, vectors),
            ((18, 40, 18, 20), 8192, attitude),
            ((18, 120, 18, 20), 13_212, calibration),
        ]
    )
