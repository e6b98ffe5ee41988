"""ERS-1 and ERS-2 raw data in CEOS."""

from pathlib import Path
from typing import Any

import numpy as np

from sarproc.config.models import InputConfig, SensorConfig
from sarproc.errors import DataError
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.readers import ceos, clock
from sarproc.readers.repair import commonest, steady, unbroken_part
from sarproc.readers.take import Take, require_polarization, row_span

PRESET: dict[str, Any] = {
    "carrier_hz": LIGHT_SPEED / 0.0565646,
    "sampling_rate_hz": 18.962468e6,
    "chirp_rate_hz_per_s": 4.17788e11,
    "pulse_length_s": 37.12e-6,
    "antenna_length_m": 10.0,
    "look_angle_deg": 20.3,
    "look_side": "right",
    "elevation_beamwidth_deg": 5.4,
    "yaw_steering": True,
}
TICK_S = 4 / PRESET["sampling_rate_hz"]
PULSES_IN_FLIGHT = 9
DELAY_S = 6.622e-6
_HEADER_STARTS = (202, 192, 198, 206, 190)  # by facility


def recognises(path: Path) -> bool:
    found = ceos.file_set(path)
    return found is not None and found[0].mission in ("ERS1", "ERS2")


def _header_start(signal: ceos.SignalFile) -> int:
    """Where the instrument's header lies: the sources disagree, so the data decide."""
    for start in _HEADER_STARTS:
        rising = np.diff(signal.field(start + 8, 4)) == 1
        prf = 1 / ((signal.field(start + 14, 2) + 2) * TICK_S)
        if (
            np.mean(signal.field(start, 1) == 0xAA) > 0.5
            and rising.sum() > len(rising) / 2
            and 1640 < np.median(prf) < 1720
        ):
            return start
    raise DataError(
        f"{signal.path}: no known ERS layout fits: none shows 0xAA, a rising counter and a PRF near 1680 Hz"
    )


def check_summary(summary: ceos.Record) -> None:
    """The leader's figures are rounded, so the preset's are used; but they must be the same instrument's."""
    for name, offset, expected in (
        ("wavelength", 500, LIGHT_SPEED / PRESET["carrier_hz"]),
        ("sampling rate", 710, PRESET["sampling_rate_hz"] / 1e6),
        ("pulse length", 742, PRESET["pulse_length_s"] * 1e6),
    ):
        stated = summary.number(offset, 16, 0.0)
        if stated and abs(stated / expected - 1) > 0.005:
            raise DataError(f"{summary.source}: the {name} is {stated:g}, where ERS has {expected:g}")


def open_take(config: InputConfig, overrides: SensorConfig) -> Take:
    leader, signals = ceos.open_set(config)
    check_summary(leader.summary)
    signal = ceos.SignalFile(signals[0], config)
    path, span, start = signal.path, row_span(config, len(signal.offsets)), _header_start(signal)
    inserted = signal.field(start + 8, 4) == 0  # the facility's own filler, with no header

    def field(offset: int, width: int, low: float = 0, high: float = np.inf) -> np.ndarray:
        values = signal.field(start + offset, width)
        return np.where(inserted | (values < low) | (values > high), np.nan, values)

    code = steady(field(14, 2, 2700, 2950), source=path, name="PRI code", plausible=lambda step: False)
    part = unbroken_part(code.steps != 0, span, path, "the PRF changes")
    pri = 1 / overrides.prf_hz if overrides.prf_hz else float(code.values[span[0]] + 2) * TICK_S
    window = steady(field(12, 2, 500, 1500), source=path, name="window code", plausible=lambda step: step % 22 == 0)
    attenuation = steady(field(17, 1), source=path, name="attenuation", plausible=lambda step: abs(step) < 16)
    # The activity code rests on one source, so it is believed only where it calls most lines echoes.
    echo = steady((field(6, 1) // 32 == 5) * 1.0, source=path, name="activity code", penalty=1.5)

    take, unbroken = signal.take(leader, field(8, 4), 2**24, 1 / pri, span)
    if commonest(signal.field(24, 4)) not in (0, take.samples):
        raise DataError(f"{path}: the lines state {commonest(signal.field(24, 4))} samples but hold {take.samples}")
    nearest = int(window.values[slice(*span)].min())
    take.sensor = PRESET | {"name": f"ERS-{leader.mission[-1]}", "prf_hz": 1 / pri, "look_side": leader.look_side()}
    take.polarization = require_polarization(config, ["VV"])
    take.near_range = LIGHT_SPEED / 2 * (PULSES_IN_FLIGHT * pri + nearest * TICK_S - DELAY_S)
    take.shifts, take.gains_db = 4 * (window.values - nearest), -1.0 * attenuation.values
    take.blank["doubtful_lines"] = (take.blank["doubtful_lines"] | window.doubtful) & ~inserted
    take.blank |= {
        "listed_filler_lines": inserted,
        "non_echo_lines": (echo.values == 0) & ~inserted & (echo.values.mean() > 0.5),
    }
    for found, offset, width in ((code, 14, 2), (window, 12, 2), (attenuation, 17, 1)):
        take.repairs["bad_header_fields"] += (signal.field(start + offset, width) != found.values) & ~inserted
    if config.start_time is None:
        counts = np.full(take.rows, np.nan)
        counts[part] = np.where(unbroken, field(2, 4), np.nan)[part]
        _set_time(take, leader.summary, counts, pri, path)
    return take


def _set_time(take: Take, summary: ceos.Record, counts: np.ndarray, pri: float, path: Path) -> None:
    """Tie the instrument's clock to UTC."""
    assert take.lines is not None
    take.epoch, reference = summary.instant(998)
    tick = summary.number(1030, 8, 0.0) * 1e-9
    tick = tick if abs(tick * 256 - 1) < 1e-3 else 1 / 256
    tags = reference + ((counts - summary.number(982, 16) + 2**31) % 2**32 - 2**31) * tick
    timeline = clock.time_counted_lines(tags, take.lines, tick, pri, path, overridden=False)
    assert timeline.start is not None
    take.start_time = timeline.start - PULSES_IN_FLIGHT * pri
    take.repairs |= timeline.repairs
    take.warnings += timeline.warnings
    ceos.check_centre_time(take, summary, pri)
