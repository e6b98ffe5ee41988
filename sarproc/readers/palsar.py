"""ALOS PALSAR Level 1.0 in CEOS from JAXA, in the fine-beam modes FBS and FBD."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from sarproc.config.models import InputConfig, SensorConfig
from sarproc.errors import DataError
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.readers import ceos, clock
from sarproc.readers.repair import commonest, steady, unbroken_part
from sarproc.readers.take import Take, require_polarization, row_span

ANTENNA: dict[str, Any] = {"antenna_length_m": 8.9, "elevation_beamwidth_deg": 3.87}
CHIRP_BAND_HZ = {32e6: 28e6, 16e6: 14e6}  # by sampling rate
_DAY_S = 86_400


def recognises(path: Path) -> bool:
    found = ceos.file_set(path)
    return found is not None and found[0].mission.startswith("ALOS")


def _sensor(leader: ceos.Leader) -> dict[str, Any]:
    summary = leader.summary
    rate, length = summary.number(710, 16) * 1e6, summary.number(742, 16) * 1e-6
    wavelength, band = summary.number(500, 16), CHIRP_BAND_HZ.get(round(rate, -3), 0.0)
    stated_band = abs(summary.number(550, 16, 0.0)) * length
    for fault, cause in (
        (leader.mission != "ALOS", f"the mission is {leader.mission}, not ALOS"),
        (summary.text(1046, 16).upper().startswith("ERSDAC"), "ERSDAC's layout differs from JAXA's"),
        (summary.text(424, 2) in ("61", "62"), "ScanSAR and polarimetric modes are not stripmap at one PRF"),
        (summary.number(388, 4, 1.0) > 2, "it has four channels; only FBS and FBD can be read"),
        (summary.number(798, 8, 5.0) != 5, f"it has {summary.text(798, 8)} bits a sample, not 5"),
        (not band, f"the sampling rate is {rate / 1e6:g} MHz, not 32 or 16"),
        (not 0.23 < wavelength < 0.24, f"the wavelength is {wavelength:g} m, not 0.236"),
        (not 1e-6 < length < 1e-4, f"the pulse length is {length:g} s"),
        (stated_band and abs(stated_band - band) > 0.01 * band, f"the chirp spans {stated_band:g} Hz, not {band:g}"),
    ):
        if fault:
            raise DataError(f"{leader.path}: cannot be read as PALSAR Level 1.0: {cause}")
    return ANTENNA | {
        "name": "ALOS PALSAR",
        "carrier_hz": LIGHT_SPEED / wavelength,
        "sampling_rate_hz": round(rate, -3),
        "chirp_rate_hz_per_s": -band / length,
        "pulse_length_s": length,
        "look_angle_deg": summary.number(1838, 16, 0.0) or None,
        "look_side": leader.look_side(),
        "yaw_steering": summary.number(1830, 4, 0.0) == 0,
    }


def _channel(path: Path) -> str:
    """From the file's name, or else from its first line's transmit and receive codes."""
    if path.name[:7].upper() in ("IMG-HH-", "IMG-HV-", "IMG-VH-", "IMG-VV-"):
        return path.name[4:6].upper()
    with path.open("rb") as file:
        line = file.read(720 + 56)[720:].ljust(56, b"\0")
    return "HV"[line[53] & 1] + "HV"[line[55] & 1]


def open_take(config: InputConfig, overrides: SensorConfig) -> Take:
    leader, signals = ceos.open_set(config)
    sensor = _sensor(leader)
    channels = {_channel(path): path for path in signals[::-1]}
    named = _channel(config.path) if config.path in signals and not config.polarization else None
    polarization = named or require_polarization(config, sorted(channels))
    signal = ceos.SignalFile(channels[polarization], config)
    path, span = signal.path, row_span(config, len(signal.offsets))
    if signal.first_sample != ceos.PREFIX_BYTES or commonest(signal.field(20, 4)):
        raise DataError(f"{path}: the samples do not begin at byte {ceos.PREFIX_BYTES} of a line, as JAXA's do")

    rate = steady(signal.field(56, 4), source=path, name="PRF", plausible=lambda step: False)
    part = unbroken_part(rate.steps != 0, span, path, "the PRF changes")
    stated = rate.values[span[0]] / 1000
    if not 1000 < stated < 3000:
        raise DataError(f"{path}: the lines state a PRF of {stated:g} Hz, which PALSAR does not use")
    whole_microseconds = 1e6 / round(1e6 / stated)
    prf = overrides.prf_hz or (whole_microseconds if abs(whole_microseconds - stated) < 0.01 else float(stated))
    window = steady(signal.field(116, 4), source=path, name="slant range", plausible=lambda step: abs(step) < 2e4)
    gain = steady(signal.field(92, 4).astype(np.uint32).view(np.int32) * 1.0, source=path, name="gain", penalty=1.5)
    count = steady(signal.field(24, 4), source=path, name="sample count")

    frames = signal.field(284, 4)
    take, unbroken = signal.take(leader, frames if np.median(frames) else signal.field(12, 4), 2**32, prf, span)
    if not 0 < count.values[span[0]] <= take.samples:
        raise DataError(f"{path}: the lines state {count.values[span[0]]} samples but hold {take.samples}")
    take.sensor, take.polarization = sensor | {"prf_hz": prf}, polarization
    take.counts = np.clip(count.values, 0, take.samples)
    take.samples = int(take.counts[slice(*span)].max())
    take.near_range, step = float(window.values[part.start]), LIGHT_SPEED / (2 * sensor["sampling_rate_hz"])
    take.shifts = np.rint((window.values - take.near_range) / step).astype(np.int64)
    rest = window.values - take.near_range - take.shifts * step  # ranges are whole metres, so up to 1 m is rounding
    unbroken_part(np.abs(np.diff(rest, prepend=0)) > 1.5, span, path, "the window moves by a fraction of a sample")
    take.near_range += float(rest[span[0]]) if abs(rest[span[0]]) > 1.5 else 0.0
    take.gains_db = 1.0 * gain.values
    take.blank["doubtful_lines"] = take.blank["doubtful_lines"] | window.doubtful
    take.repairs["bad_header_fields"] += np.sum([found.wrong for found in (rate, window, gain, count)], axis=0)
    if config.start_time is None:
        usable = np.zeros(take.rows, bool)
        usable[part] = unbroken[part]
        _set_time(take, signal, usable, 2 * window.values / LIGHT_SPEED, 1 / prf)
        ceos.check_centre_time(take, leader.summary, 1 / prf)
    return take


def _set_time(take: Take, signal: ceos.SignalFile, usable: np.ndarray, delay: np.ndarray, pri: float) -> None:
    """The tag marks reception, `delay` seconds after the pulse left."""
    assert take.lines is not None
    of_day = np.where(usable, signal.field(44, 4) / 1000, np.nan)
    seconds = clock.around(of_day, _DAY_S)
    timeline = clock.time_counted_lines(seconds - delay, take.lines, 1e-3, pri, signal.path, overridden=False)
    same_day = np.abs(seconds - of_day) < 1
    year, day = (commonest(signal.field(offset, 4)[same_day]) for offset in (36, 40))
    if not (1957 <= year <= 2200 and 1 <= day <= 366):
        raise DataError(f"{signal.path}: day {day} of {year} is no date; give input.start_time")
    take.epoch, take.start_time = datetime(year, 1, 1, tzinfo=UTC) + timedelta(days=day - 1), timeline.start
    take.repairs |= timeline.repairs
    take.warnings += timeline.warnings
