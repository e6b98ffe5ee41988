"""NISAR's L0B HDF5, and other missions' echoes that were repacked in it.

Source of the layout: the raw reader of ISCE3, and JPL's simulated files.
"""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarproc.base.errors import ConfigError, DataError
from sarproc.base.messages import Message, note
from sarproc.base.times import moment
from sarproc.config.models import LARGEST_ANGLES_DEG, InputConfig, SensorConfig
from sarproc.geometry import Orbit
from sarproc.geometry.beam import satellite_frame
from sarproc.geometry.earth import LIGHT_SPEED, dot, spin, unit
from sarproc.readers.missions import palsar
from sarproc.readers.missions.arrays import hdf5_file, hdf5_rows, pairs
from sarproc.readers.orbits.state_vectors import StateVectors
from sarproc.readers.raw_file import RawFile, RowReader, row_span, wanted_polarizations
from sarproc.readers.repair.prf import timed_pulses
from sarproc.text.values import instant

ANTENNA: dict[str, Any] = {"antenna_length_m": 12.0}  # Source: NISAR's reflector has this diameter. L0B does not say.
_NO_PATTERN = "the receive beam is formed digitally, and follows each echo across the swath"
# Source: FastSAR's comparison with JPL's products. From each date on, each band's ranges are this much too long.
_DELAYS_M = {
    datetime(2025, 7, 30, tzinfo=UTC): {"A": 53.0, "B": 20.0},
    datetime(2026, 9, 1, tzinfo=UTC): {"A": 57.1, "B": 20.0},
}
_RANGE_ERROR_M = 10.0  # In that comparison, up to 20 m were left on the ground.
_USUAL_DUTY = 20e-6 * 1700  # Any would serve, since the scale is relative.
_STEADY_ROWS = 2048  # A window that is the same this far apart has not moved between.
_MOST_ATTENUATION_DB = 100


def _science(file: h5py.File) -> h5py.Group | None:
    return next((file[f"science/{band}"] for band in ("LSAR", "SSAR") if f"science/{band}/RRSD" in file), None)


def recognises(files: list[Path]) -> bool:
    if not h5py.is_hdf5(files[0]):
        return False
    with hdf5_file(files[0]) as file:
        return _science(file) is not None


def _text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def read_times(dataset: h5py.Dataset) -> tuple[datetime, np.ndarray]:
    """Return an epoch and seconds, from a dataset whose units are `seconds since` a time."""
    epoch, seconds = instant(_text(dataset.attrs["units"]).removeprefix("seconds since"))
    return epoch, np.asarray(dataset[()], float) + seconds


def read_state_vectors(group: h5py.Group, source: Path) -> StateVectors:
    epoch, times = read_times(group["time"])
    position, velocity = (
        np.asarray(group[name][()], float).reshape(len(times), 3) for name in ("position", "velocity")
    )
    return StateVectors(source, epoch, times, position, velocity)


def open_file(files: list[Path], config: InputConfig, overrides: SensorConfig) -> RawFile:
    science = _science(hdf5_file(config.source))
    if science is None:
        raise DataError(f"{config.source}: is not an L0B file: it has no /science/LSAR/RRSD")
    try:
        return _open(science, config)
    except (KeyError, ValueError, IndexError, TypeError, OverflowError, OSError) as error:
        raise DataError(f"{config.source}: is not a complete L0B file: {error.args[0]}") from None


def _open(science: h5py.Group, config: InputConfig) -> RawFile:
    path = config.source
    _require_imaging_mode(science, path)
    band_name = _band(science["RRSD/swaths"], config)
    band = science[f"RRSD/swaths/frequency{band_name}"]
    held = _channels(band)
    if not held:
        raise DataError(f"{path}: band {band_name} holds no echoes")
    channel = wanted_polarizations(config, held)[0]
    sent = band[f"tx{channel[0]}"]
    received = sent[f"rx{channel[1]}"]
    rows, samples = received[channel].shape
    epoch, times = read_times(sent["UTCTime" if "UTCTime" in sent else "UTCtime"])
    if times.shape != (rows,) or rows < 2:
        raise DataError(f"{path}: UTCtime does not give one time for each of the {rows} lines")
    pulses = timed_pulses(times, row_span(config, rows), path)
    spans = _sub_swaths(sent, rows, samples)
    if "_FillValue" in received[channel].attrs and not spans[:, 1:].any():
        spans = np.clip(spans, *_without_fill(received[channel]).T[..., None, None])
    has_gaps = bool(spans[:, 1:].any() or spans[:, 0, 0].any())

    mission = _text(science["identification/missionId"][()])
    forms_beams = mission.upper().startswith("NISAR") or np.size(received.get("listOfRxTRMs", ())) > 1
    sensor: dict[str, Any] = _radar(science, sent) | {"name": mission, "prf_hz": pulses.prf}
    telemetry = science.get("RRSD/lowRateTelemetry") or science.get("RRSD/telemetry", {})
    lacking = [name for name in ("orbit", "attitude/quaternions") if name not in telemetry]
    vectors = None if "orbit" in lacking else read_state_vectors(telemetry["orbit"], path)
    squint_deg = None
    if vectors and not lacking:
        pointing, squint_deg = _pointing(telemetry["attitude"], vectors.orbit(), forms_beams)
        sensor |= pointing
    if forms_beams or mission == "ALOS":
        sensor |= ANTENNA if forms_beams else palsar.antenna(sensor.get("look_angle_deg", 0.0))
    delay_m, notes = _delay(band_name, moment(epoch, pulses.start), config) if forms_beams else (0.0, ())
    return RawFile(
        files=[path],
        sensor=sensor,
        rows=rows,
        samples=samples,
        read_rows=_reader(received, channel, path),
        polarization=channel,
        polarizations=tuple(held),
        usual_duty=_USUAL_DUTY if forms_beams else palsar.USUAL_DUTY if mission == "ALOS" else None,
        near_range=float(sent["slantRange"][0]) - delay_m,
        squint_deg=squint_deg,
        messages=list(notes),
        epoch=epoch,
        start_time=pulses.start,
        lines=pulses.lines,
        pulse_times=pulses.uneven_times,
        counts=spans[..., 1].max(1),
        spans=spans if has_gaps else None,
        phasors=_phasors(received, rows),
        gains_db=_gains_db(received, rows),
        blank={"non_echo_lines": spans.max((1, 2)) == 0},
        orbit=None if vectors is None else lambda: vectors,
        range_error_m=_RANGE_ERROR_M if forms_beams else None,
        no_pattern_because=_NO_PATTERN if forms_beams else "",
        lacks=_in_words(lacking),
    )


def _require_imaging_mode(science: h5py.Group, path: Path) -> None:
    flag = _text(science["identification"].get("diagnosticModeFlag", np.array(0))[()])
    if flag.lower() not in ("0", "false"):
        raise DataError(f"{path}: was taken in diagnostic mode {flag}, which tests the instrument and makes no image")


def _band(swaths: h5py.Group, config: InputConfig) -> str:
    """Return the band that the config asks for, or else the first."""
    held = sorted(name.removeprefix("frequency") for name in swaths if name.startswith("frequency"))
    if config.band and config.band not in held:
        raise ConfigError(f"input.band: {config.source} holds band {' and '.join(held) or 'none'}, not {config.band}")
    name = config.band or held[0]
    having = [other for other in held if set(config.polarizations) & set(_channels(swaths[f"frequency{other}"]))]
    if having and name not in having:
        raise ConfigError(
            f"input.polarization: {config.source} holds {config.polarizations[0]} only in band {having[0]};"
            " set input.band"
        )
    return name


def _channels(band: h5py.Group) -> list[str]:
    return [tx + rx for tx in "HVLR" for rx in "HV" if f"tx{tx}/rx{rx}/{tx}{rx}" in band]


def _delay(band: str, time: datetime, config: InputConfig) -> tuple[float, tuple[Message, ...]]:
    """Return the metres to take off the ranges, and a note. A file from before the launch has no delay."""
    delay_m = next((delays.get(band, 0.0) for since, delays in reversed(_DELAYS_M.items()) if time >= since), 0.0)
    if not delay_m or config.near_range_m:
        return 0.0, ()
    return delay_m, (
        note("instrument_delay", f"the instrument's delay of {delay_m:g} m in band {band} was taken off the ranges"),
    )


def _reader(received: h5py.Group, channel: str, path: Path) -> RowReader:
    stored = hdf5_rows(received, channel, path)
    data = received[channel]
    # Unsigned samples are codes of block floating-point quantisation, which a table turns into values.
    is_coded = data.dtype.names and data.dtype[0].kind == "u"
    with np.errstate(over="ignore"):
        table = np.asarray(received["BFPQLUT"][()], np.float32).ravel() if is_coded else None

    def read(first: int, stop: int) -> np.ndarray:
        values = pairs(stored(first, stop))
        return values if table is None else np.take(table, values.astype(np.intp), mode="clip")

    read(0, 1)
    return read


def _sub_swaths(sent: h5py.Group, rows: int, samples: int) -> np.ndarray:
    """Return (rows, n, 2): each one's first and stop sample, or zeros. Between them the radar was sending."""
    count = int(sent["numberOfSubSwaths"][()]) if "numberOfSubSwaths" in sent else len(sent)
    names = [name for number in range(min(count, len(sent))) if (name := f"validSamplesSubSwath{number + 1}") in sent]
    if not names:
        return np.tile([0, samples], (rows, 1, 1))
    stated = np.stack([np.asarray(sent[name][()], float).reshape(rows, 2) for name in names], 1)
    spans = np.clip(np.nan_to_num(stated), 0, samples).astype(np.int64)  # Fill values are huge.
    return spans * (spans[..., 1:] > spans[..., :1])


def _without_fill(echoes: h5py.Dataset) -> np.ndarray:
    """Return (rows, 2): each one's first and stop sample. ISCE3's converter counts the fill around them as valid."""
    fill = np.ravel(echoes.attrs["_FillValue"])[0]
    windows = np.zeros((len(echoes), 2), np.int64)

    def probe(row: int) -> None:
        held = np.flatnonzero(pairs(echoes[row : row + 1])[0, ::2] != (fill[0] if fill.dtype.names else fill))
        windows[row] = (held[0], held[-1] + 1) if len(held) else 0

    def bisect(first: int, last: int) -> None:
        if last - first < _STEADY_ROWS and np.array_equal(windows[first], windows[last]):
            windows[first:last] = windows[first]
        elif last - first > 1:
            probe(middle := (first + last) // 2)
            bisect(first, middle)
            bisect(middle, last)

    probe(0)
    probe(len(echoes) - 1)
    bisect(0, len(echoes) - 1)
    return windows


def _phasors(received: h5py.Group, rows: int) -> np.ndarray | None:
    """Return the phasors that undo the turn of phase which comes with each change of the SWST."""
    if "basebandPhaseCorrection" not in received:
        return None
    phasors = pairs(np.reshape(received["basebandPhaseCorrection"], (rows, 1))).view(np.complex64).ravel()
    if not np.allclose(np.abs(phasors), 1, atol=0.01):
        raise ValueError("its basebandPhaseCorrection holds values that are no phasors")
    return None if np.all(phasors == 1) else phasors


def _gains_db(received: h5py.Group, rows: int) -> np.ndarray | None:
    if not np.size(received.get("attenuation", ())):
        return None
    by_channel = np.asarray(received["attenuation"], float).reshape(rows, -1)
    return -np.where(np.abs(by_channel) < _MOST_ATTENUATION_DB, by_channel, 0).mean(1)  # Others are fill values.


def _in_words(lacking: list[str]) -> str:
    if not lacking:
        return ""
    words = f"lowRateTelemetry has no {' and no '.join(lacking)}, from which the look angle and the yaw steering come"
    return f"{words}. Give orbit.path too" if "orbit" in lacking else words


def _radar(science: h5py.Group, sent: h5py.Group) -> dict[str, Any]:
    spacing_m = float(sent["slantRangeSpacing"][()])
    if not spacing_m > 0 or not 0 < float(sent["slantRange"][0]) < LIGHT_SPEED:
        raise ValueError("its slant ranges are not positive, rising metres")
    return {
        "carrier_hz": float(sent["centerFrequency"][()]),
        "sampling_rate_hz": LIGHT_SPEED / (2 * spacing_m),
        "chirp_rate_hz_per_s": float(sent["chirpSlope"][()]),
        "pulse_length_s": float(sent["chirpDuration"][()]),
        "look_side": _text(science["identification/lookDirection"][()]).lower(),
    }


def _pointing(
    attitude: h5py.Group, orbit: Orbit, is_squinted: bool
) -> tuple[dict[str, Any], tuple[float, float] | None]:
    """Return the sensor's keys, and any pitch and yaw in degrees, from the antenna's axes in the record's middle."""
    from scipy.spatial.transform import Rotation

    epoch, times = read_times(attitude["time"])
    quaternion = np.asarray(attitude["quaternions"][len(times) // 2], float)
    if not (np.isfinite(times).all() and np.all(np.abs(quaternion) <= 1) and quaternion.any()):
        raise ValueError("its attitude is damaged")
    *in_aperture, boresight = Rotation.from_quat(quaternion, scalar_first=True).as_matrix().T
    position, velocity = orbit.rebased(epoch).state(times[len(times) // 2])
    keys = {"look_angle_deg": round(float(np.degrees(np.arccos(-dot(boresight, unit(position))))), 2)}
    if is_squinted:  # The antenna is steered, and what is left of its heading is its squint.
        along = max(in_aperture, key=lambda axis: abs(dot(axis, velocity)))
        port, ahead, down = satellite_frame(position, velocity) @ along * np.sign(dot(along, velocity))
        pitch, yaw = np.degrees([np.arcsin(-down), np.arctan2(-port, ahead)]).round(4).tolist()
        is_likely = max(abs(pitch), abs(yaw)) <= min(LARGEST_ANGLES_DEG)
        return keys | {"yaw_steering": True}, (pitch, yaw) if is_likely else None
    squint_from_track = abs(dot(boresight, unit(velocity)))
    squint_from_inertial = abs(dot(boresight, unit(velocity + spin(position))))
    return keys | {"yaw_steering": bool(squint_from_track < squint_from_inertial)}, None
