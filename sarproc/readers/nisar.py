"""NISAR-style L0B HDF5 with one band and a constant PRF."""

from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarproc.base.errors import DataError
from sarproc.config.models import InputConfig, SensorConfig
from sarproc.geometry.earth import LIGHT_SPEED, dot, spin, unit
from sarproc.geometry.orbit import Orbit
from sarproc.readers import palsar
from sarproc.readers.arrays import hdf5_file, pairs
from sarproc.readers.raw_file import RawFile, require_polarization, row_span
from sarproc.readers.repair import LONGEST_GAP_S, unbroken_part
from sarproc.readers.state_vectors import checked_orbit
from sarproc.text.values import instant

_ANTENNAS = {"ALOS": palsar.ANTENNA}  # L0B does not describe the antenna
_PRI_ROWS = 64  # Chosen: the first so many give the PRI.
_UNEVEN = 0.003  # Chosen: of a PRI. A pulse further from the even grid belongs to another PRF.


def _science(file: h5py.File) -> h5py.Group | None:
    return next((file[f"science/{band}"] for band in ("LSAR", "SSAR") if f"science/{band}/RRSD" in file), None)


def recognises(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with hdf5_file(path) as file:
        return _science(file) is not None


def _text(value: Any) -> str:
    return (value.decode() if isinstance(value, bytes) else str(value)).strip()


def read_times(dataset: h5py.Dataset) -> tuple[datetime, np.ndarray]:
    """An epoch and seconds, from a dataset whose units are `seconds since` a time."""
    epoch, seconds = instant(_text(dataset.attrs["units"]).removeprefix("seconds since"))
    return epoch, dataset[()] + seconds


def read_orbit(group: h5py.Group, source: Path) -> Orbit:
    return checked_orbit(*read_times(group["time"]), group["position"][()], group["velocity"][()], source)


def open_file(config: InputConfig, overrides: SensorConfig) -> RawFile:
    science = _science(hdf5_file(config.path))
    if science is None:
        raise DataError(f"{config.path}: is not an L0B file: it has no /science/LSAR/RRSD")
    try:
        return _open(science, config)
    except (KeyError, ValueError, IndexError) as error:
        raise DataError(f"{config.path}: is not a complete L0B file: {error.args[0]}") from None


def _open(science: h5py.Group, config: InputConfig) -> RawFile:
    path = config.path
    swaths = science["RRSD/swaths"]
    bands = [name for name in swaths if name.startswith("frequency")]
    if len(bands) != 1:
        raise DataError(f"{path}: holds {len(bands)} bands; only files with one can be read")
    band = swaths[bands[0]]
    held = [tx + rx for tx in "HV" for rx in "HV" if f"tx{tx}/rx{rx}/{tx}{rx}" in band]
    channel = require_polarization(config, held)
    sent = band[f"tx{channel[0]}"]
    received = sent[f"rx{channel[1]}"]
    data = received[channel]
    if "numberOfSubSwaths" in sent and sent["numberOfSubSwaths"][()] != 1:
        raise DataError(f"{path}: has gaps within its lines (several sub-swaths), which cannot be read")
    epoch, times = read_times(sent["UTCtime"])
    if len(times) != len(data) or len(times) < 2 or not np.isfinite(times).all():
        raise DataError(f"{path}: UTCtime does not give one time for each of the {len(data)} lines")
    lines, start, prf = _even_lines(times, row_span(config, len(times)), path)
    # Unsigned samples are codes of block floating-point quantisation, which a table turns into values.
    table = received["BFPQLUT"][()] if data.dtype.names and data.dtype[0].kind == "u" else None

    def read(first: int, stop: int) -> np.ndarray:
        values = pairs(data[first:stop])
        return values if table is None else np.take(table, values.astype(np.intp), mode="clip").astype(np.float32)

    telemetry = science.get("RRSD/lowRateTelemetry", {})
    sensor = _sensor(science, sent) | {"prf_hz": prf}
    lacking = [name for name in ("orbit", "attitude/quaternions") if name not in telemetry]
    if not lacking:
        sensor |= _pointing(telemetry["attitude"], read_orbit(telemetry["orbit"], path))
    counts = gains_db = None
    if "validSamplesSubSwath1" in sent:
        counts = np.clip(sent["validSamplesSubSwath1"][:, 1], 0, data.shape[1]).astype(np.int64)
    if "attenuation" in received:
        gains_db = -np.nan_to_num(received["attenuation"][()].reshape(len(data), -1).mean(1, dtype=float))
    return RawFile(
        files=[path],
        sensor=sensor,
        rows=len(data),
        samples=data.shape[1],
        read_rows=read,
        polarization=channel,
        near_range=float(sent["slantRange"][0]),
        epoch=epoch,
        start_time=start,
        lines=lines,
        counts=counts,
        gains_db=gains_db,
        orbit=None if "orbit" in lacking else lambda: read_orbit(telemetry["orbit"], path),
        lacks=_in_words(lacking),
    )


def _in_words(lacking: list[str]) -> str:
    if not lacking:
        return ""
    words = f"lowRateTelemetry has no {' and no '.join(lacking)}, from which the look angle and the yaw steering come"
    return f"{words}. Give orbit.path too" if "orbit" in lacking else words


def _sensor(science: h5py.Group, sent: h5py.Group) -> dict[str, Any]:
    mission = _text(science["identification/missionId"][()])
    return _ANTENNAS.get(mission, {}) | {
        "name": mission,
        "carrier_hz": float(sent["centerFrequency"][()]),
        "sampling_rate_hz": LIGHT_SPEED / (2 * float(sent["slantRangeSpacing"][()])),
        "chirp_rate_hz_per_s": float(sent["chirpSlope"][()]),
        "pulse_length_s": float(sent["chirpDuration"][()]),
        "look_side": _text(science["identification/lookDirection"][()]).lower(),
    }


def _even_lines(times: np.ndarray, span: tuple[int, int], path: Path) -> tuple[np.ndarray, float, float]:
    """Each row's line, the time of line 0 and the PRF."""
    intervals = np.diff(times, prepend=np.nan)
    pri = float(np.median(intervals[max(span[0], 1) : max(span[1], 2)][:_PRI_ROWS]))
    if not pri > 0:
        raise DataError(f"{path}: UTCtime does not rise")
    pulses = intervals / pri
    uneven = (np.abs(pulses - np.rint(pulses)) > _UNEVEN) | (pulses < 0.5) | (intervals > LONGEST_GAP_S)
    # A run of uneven intervals is one break, unless the rows that are asked for begin inside it.
    begins = uneven & ~np.roll(uneven, 1)
    begins[span[0] + 1 : span[0] + 2] |= uneven[span[0] + 1 : span[0] + 2]
    unbroken_part(begins, span, path, "the PRF changes, or the clock jumps,")
    lines = np.cumsum(np.where(uneven, 1, np.nan_to_num(np.rint(pulses)))).astype(np.int64)
    rows = slice(*span) if uneven.any() else slice(None)
    slope, offset = np.polyfit(lines[rows], times[rows] - times[0], 1)
    return lines, float(times[0] + offset), float(1 / slope)


def _pointing(attitude: h5py.Group, orbit: Orbit) -> dict[str, Any]:
    """The look angle, and whether the yaw is steered, from the boresight in the middle of the record."""
    epoch, times = read_times(attitude["time"])
    w, x, y, z = unit(attitude["quaternions"][len(times) // 2])
    boresight = np.array([2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)])  # the turned z axis
    position, velocity = orbit.rebased(epoch).state(times[len(times) // 2])
    squint_from_track = abs(dot(boresight, unit(velocity)))
    squint_from_inertial = abs(dot(boresight, unit(velocity + spin(position))))
    look = np.degrees(np.arccos(-dot(boresight, unit(position))))
    return {"look_angle_deg": round(float(look), 2), "yaw_steering": bool(squint_from_track < squint_from_inertial)}
