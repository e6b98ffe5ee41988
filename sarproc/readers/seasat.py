"""Seasat swaths as the Alaska Satellite Facility decoded them: `.dat`, `.hdr` and `.dis`."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from sarproc.config.models import InputConfig, SensorConfig
from sarproc.errors import DataError
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.readers import clock
from sarproc.readers.repair import commonest, steady, unbroken_part
from sarproc.readers.take import Take, beside, file_rows, require_polarization, row_span, whole_rows
from sarproc.text.decoding import read_text, require_file
from sarproc.text.tables import read_grid

LINE_BYTES = 13_680
OSCILLATOR_HZ = 91.058742e6
PRF_HZ = {code: OSCILLATOR_HZ / (768 * divisor) for code, divisor in ((1, 81), (2, 77), (3, 75), (4, 72))}
PULSES_IN_FLIGHT = 9
RANGE_BIAS_M = -1111.0
PRESET: dict[str, Any] = {
    "name": "Seasat",
    "carrier_hz": 14 * OSCILLATOR_HZ,
    "sampling_rate_hz": OSCILLATOR_HZ / 4,
    "prf_hz": PRF_HZ[4],
    "chirp_rate_hz_per_s": 5.62291e11,
    "pulse_length_s": 33.9277e-6,
    "antenna_length_m": 10.74,
    "look_angle_deg": 20.5,
    "look_side": "right",
    "elevation_beamwidth_deg": 6.2,
    "beam_line_deg": 0.516,
}
COLUMNS = [
    "major_cnt",
    "major_sync_loc",
    "station_code",
    "lsd_year",
    "day_of_year",
    "msec",
    "clock_drift",
    "no_scan_indicator_bit",
    "bits_per_sample",
    "mfr_lock_bit",
    "prf_rate_code",
    "delay",
    "scu",
    "sdf",
    "adc",
    "time_gate",
    "local_prf",
    "auto_prf",
    "prf_lock",
    "local_delay",
]
_CONSTANT = ("station_code", "lsd_year", "clock_drift", "bits_per_sample")
_DAY_S = 86_400


def recognises(path: Path) -> bool:
    return path.suffix.lower() in (".dat", ".hdr") and all(beside(path, path.stem + s) for s in (".dat", ".hdr"))


def open_take(config: InputConfig, overrides: SensorConfig) -> Take:
    stem = config.path.stem
    data = config.path if config.path.suffix.lower() != ".hdr" else beside(config.path, stem + ".dat")
    header = beside(config.path, stem + ".hdr")
    if not data or not header:
        raise DataError(f"{config.path}: a Seasat swath needs both {stem}.dat and {stem}.hdr")
    size, table = require_file(data), read_grid(header, len(COLUMNS), COLUMNS, damaged_is_nan=True)
    rows = len(table)
    if size != rows * LINE_BYTES:
        fault = f"{data}: holds {size / LINE_BYTES:.6g} lines of {LINE_BYTES} bytes, but {header.name} has {rows} rows"
        rows = whole_rows(config, min(rows, size // LINE_BYTES), fault)
    span = row_span(config, rows)
    fields, wrong = _fields(table[:rows])
    if commonest(fields["bits_per_sample"]) != 5:
        raise DataError(f"{header}: is not a Seasat header: most rows do not give 5 bits a sample")

    code = steady(fields["prf_rate_code"], source=header, name="PRF code", plausible=lambda step: False)
    part = unbroken_part(code.steps != 0, span, header, "the PRF changes")
    prf = overrides.prf_hz or PRF_HZ.get(int(code.values[span[0]]))
    if prf is None:
        raise DataError(f"{header}: the PRF code is {code.values[span[0]]}, not 1 to 4; give sensor.prf_hz")
    delay = steady(fields["delay"], source=header, name="delay code", plausible=lambda step: abs(step) < 8)
    nearest = int(delay.values[slice(*span)].min())

    seconds = clock.around(fields["msec"] / 1000, _DAY_S)
    tags = np.full(rows, np.nan)
    tags[part] = seconds[part]
    timeline = clock.time_rows(tags, 1e-3, 1 / prf, span, header, config.start_time is not None)
    take = Take(
        files=[data, header],
        sensor=PRESET | {"prf_hz": prf},
        rows=rows,
        samples=LINE_BYTES // 2,
        read_rows=file_rows(data, np.arange(rows) * LINE_BYTES, LINE_BYTES),
        five_bit=True,
        offset_video=True,
        polarization=require_polarization(config, ["HH"]),
        near_range=LIGHT_SPEED / 2 * (PULSES_IN_FLIGHT + nearest / 64) / prf + RANGE_BIAS_M,
        lines=timeline.lines,
        shifts=np.rint((delay.values - nearest) * PRESET["sampling_rate_hz"] / (64 * prf)).astype(np.int64),
        blank={"doubtful_lines": delay.doubtful | (False if timeline.doubtful is None else timeline.doubtful)},
        repairs=timeline.repairs | {"bad_header_fields": wrong + code.wrong + delay.wrong},
        warnings=timeline.warnings,
    )
    if timeline.start is not None and config.start_time is None:
        days = fields["day_of_year"] - np.floor((timeline.start + timeline.lines / prf) / _DAY_S)
        year, day, drift = (commonest(a) for a in (fields["lsd_year"], days, fields["clock_drift"]))
        if not (0 <= year <= 9 and 1 <= day <= 366 and 0 <= drift <= 4095):
            raise DataError(
                f"{header}: year digit {year}, day {day} and drift {drift} are no date; give input.start_time"
            )
        take.epoch = datetime(1970 + year, 1, 1, tzinfo=UTC) + timedelta(days=day - 1)
        take.start_time = timeline.start + drift / 1000 - PULSES_IN_FLIGHT / prf
        take.repairs["bad_header_fields"] += np.isfinite(days) & (days != day)
    if nearest < 4 or delay.values[slice(*span)].max() > 32:
        take.warnings.append("a delay code outside 4 to 32 puts the window on a transmit pulse; the range may be wrong")
    if listing := beside(data, stem + ".dis"):
        take.files.append(listing)
        take.blank["listed_filler_lines"] = _listed_filler(listing, len(table))[:rows]
    return take


def _fields(table: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Columns by name, NaN in rows that are junk; and how many constant fields are wrong in each row."""
    table = np.where((np.abs(table) < 2**40) & (table == np.rint(table)), table, np.nan)
    fields = dict(zip(COLUMNS, table.T, strict=True))
    alive = np.nan_to_num(table[:, 2:12]).any(axis=1)
    wrong = np.sum([fields[name] != commonest(fields[name][alive]) for name in _CONSTANT], axis=0)
    table[(wrong >= 3) | ~alive] = np.nan
    return fields, wrong


def _listed_filler(path: Path, rows: int) -> np.ndarray:
    """Rows that were inserted when the swath was cleaned. They are in the file already."""
    filler = np.zeros(rows, bool)
    if any(character.isdigit() for character in read_text(path)):
        for first, count in read_grid(path, 2, ("line", "gap")):
            if first < 0 or count < 0 or first + count > rows:
                raise DataError(f"{path}: a gap of {count:g} lines at {first:g} does not fit the swath's {rows} rows")
            filler[int(first) : int(first + count)] = True
    return filler
