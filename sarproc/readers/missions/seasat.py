"""Seasat swaths as the Alaska Satellite Facility decoded them: `.dat`, `.hdr` and `.dis`."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from sarproc.base.errors import DataError
from sarproc.base.messages import warning
from sarproc.base.times import DAY_S
from sarproc.config.models import InputConfig, SensorConfig
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.readers.archives import Entry
from sarproc.readers.raw_file import RawFile, file_rows, row_span, wanted_polarizations, whole_rows
from sarproc.readers.repair import clock
from sarproc.readers.repair.header_fields import commonest, fit_piecewise_constant
from sarproc.readers.repair.prf import PrfSegments, follow_prf, with_pulse_times
from sarproc.text.decoding import read_text, require_file
from sarproc.text.grids import read_grid

SUFFIXES = (".dat", ".hdr", ".dis")  # Echoes, headers, and any list of filler.

# Source: ASF's decoder and MapReady.
LINE_BYTES = 13_680
PULSES_IN_FLIGHT = 9
DELAY_STEPS_PER_PRI = 64
_TAG_TICK_S = 1e-3
_LARGEST_DRIFT_MS = 4095

# Source: recalled from JPL's descriptions of the instrument, and not confirmed. They agree with ASF's rounded
# figures, and the range bias within 20 m with the one that ASF fitted.
OSCILLATOR_HZ = 91.058742e6
PRF_HZ = {code: OSCILLATOR_HZ / (768 * divisor) for code, divisor in ((1, 81), (2, 77), (3, 75), (4, 72))}
RANGE_BIAS_M = -1111.0
_RANGE_ERROR_M = 100  # Published values of that bias differ by this much.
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
    "beam_line_deg": 0.516,  # The paper's.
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
_ALWAYS_FILLED = slice(COLUMNS.index("station_code"), COLUMNS.index("scu"))
_CLEAR_DELAYS = (4, 32)  # Derived: these SWST codes keep the window clear of the transmit pulses.
_LARGEST_DELAY_STEP = 8  # A step of more codes is a bit error unless it lasts.
_JUNK_FIELDS = 3  # A row with this many of the constant fields wrong is junk.
_LARGEST_FIELD = 2**40  # Beyond any offset in a telemetry file.


def scenes(entries: list[Entry]) -> list[list[Entry]]:
    by_name = {entry.name.name.lower(): entry for entry in entries}
    stems = [name.removesuffix(".dat") for name in by_name if name.endswith(".dat")]
    return [
        [by_name[stem + suffix] for suffix in SUFFIXES if stem + suffix in by_name]
        for stem in stems
        if stem + ".hdr" in by_name
    ]


def recognises(files: list[Path]) -> bool:
    return {".dat", ".hdr"} <= {path.suffix.lower() for path in files}


def open_file(files: list[Path], config: InputConfig, overrides: SensorConfig) -> RawFile:
    data, header, listing = map({path.suffix.lower(): path for path in files}.get, SUFFIXES)
    if not data or not header:
        raise DataError(
            f"{config.source}: a Seasat swath needs both {config.source.stem}.dat and {config.source.stem}.hdr"
        )
    size = require_file(data)
    table = read_grid(header, len(COLUMNS), COLUMNS, damaged_is_nan=True)
    rows = len(table)
    if size != rows * LINE_BYTES:
        fault = f"{data}: holds {size / LINE_BYTES:.6g} lines of {LINE_BYTES} bytes, but {header.name} has {rows} rows"
        rows = whole_rows(config, min(rows, size // LINE_BYTES), fault)
    span = row_span(config, rows)
    fields, wrong_constants = _fields(table[:rows])
    if commonest(fields["bits_per_sample"]) != 5:
        raise DataError(f"{header}: is not a Seasat header: most rows do not give 5 bits a sample")

    # A row's time is its tag plus its drift. The usual drift is added last, where it is checked.
    drift = fit_piecewise_constant(
        fields["clock_drift"], source=header, name="clock drift", plausible=lambda step: abs(step) <= 1
    )
    usual_drift = commonest(fields["clock_drift"])
    tags = clock.unwrapped((fields["msec"] + drift.values - usual_drift) / 1000, DAY_S)
    segments = _follow_prf(fields["prf_rate_code"], tags, span, header, overrides)
    prf = overrides.prf_hz or PRF_HZ[int(segments.codes[segments.main.start])]
    read_rows = file_rows(data, np.arange(rows) * LINE_BYTES, LINE_BYTES)
    follows_on = clock.follows_on(read_rows, rows, offset_video=True)
    timeline = _time_rows(tags, segments, config.start_time is not None, follows_on)
    wrong_constants += np.isfinite(fields["prf_rate_code"]) & (fields["prf_rate_code"] != segments.codes)
    # The drift may truly change.
    wrong_constants -= (fields["clock_drift"] == drift.values) & (drift.values != usual_drift)

    delay = fit_piecewise_constant(
        fields["delay"], source=header, name="delay code", plausible=lambda step: abs(step) < _LARGEST_DELAY_STEP
    )
    delays = delay.values[slice(*span)]
    messages = list(timeline.messages)
    if (delays.min() < _CLEAR_DELAYS[0] or delays.max() > _CLEAR_DELAYS[1]) and not config.near_range_m:
        messages.append(
            warning(
                "delay_code",
                "a delay code outside 4 to 32 puts the window on a transmit pulse, so the range may be wrong;"
                " input.near_range_m gives it",
            )
        )
    windows_s = (PULSES_IN_FLIGHT + delay.values / DELAY_STEPS_PER_PRI) * segments.pri
    nearest_s = float(windows_s[slice(*span)].min())

    blank = {"doubtful_lines": delay.doubtful | (False if timeline.doubtful is None else timeline.doubtful)}
    if listing:
        blank["listed_filler_lines"] = _listed_filler(listing, len(table))[:rows]
    raw = RawFile(
        files=files,
        sensor=PRESET | {"prf_hz": prf},
        rows=rows,
        samples=LINE_BYTES // 2,
        read_rows=read_rows,
        five_bit=True,
        offset_video=True,
        polarization=wanted_polarizations(config, ["HH"])[0],
        usual_duty=PRESET["pulse_length_s"] * PRESET["prf_hz"],
        near_range=LIGHT_SPEED / 2 * nearest_s + RANGE_BIAS_M,
        lines=timeline.lines,
        swst_offsets=np.rint((windows_s - nearest_s) * PRESET["sampling_rate_hz"]).astype(np.int64),
        blank=blank,
        repairs=timeline.repairs | {"bad_header_fields": wrong_constants + delay.wrong},
        messages=messages,
        prf_of_tags_hz=timeline.prf_hz,
        clock_error_s=PULSES_IN_FLIGHT / prf + timeline.doubt_s,  # The tag may mark the sending instead.
        range_error_m=_RANGE_ERROR_M,
    )
    if timeline.start is not None and config.start_time is None:
        raw = _dated(raw, fields, timeline.start, prf, header)
    return with_pulse_times(raw, segments, tags - PULSES_IN_FLIGHT * segments.pri, _TAG_TICK_S)


def _follow_prf(
    codes: np.ndarray, tags: np.ndarray, span: tuple[int, int], header: Path, overrides: SensorConfig
) -> PrfSegments:
    usual = commonest(codes)
    if usual not in PRF_HZ and not overrides.prf_hz:
        raise DataError(f"{header}: the PRF code is {usual}, not 1 to 4; give sensor.prf_hz")
    known = PRF_HZ if usual in PRF_HZ else {usual: overrides.prf_hz or 0.0}
    codes = np.where(np.isin(codes, list(known)), codes, np.nan)
    return follow_prf(codes, lambda code: 1 / known[code], tags, _TAG_TICK_S, span, header, overrides.prf_hz)


def _time_rows(
    tags: np.ndarray, segments: PrfSegments, start_is_given: bool, follows_on: clock.FollowsOn
) -> clock.Timeline:
    """Time the main PRF's rows. There is no counter, so each other segment's lines come from its own tags."""
    header = segments.source
    main = segments.main
    timeline = clock.time_rows(
        segments.of_main(tags),
        _TAG_TICK_S,
        segments.main_pri,
        segments.main_span,
        header,
        start_is_given,
        follows_on,
    )
    if segments.is_even:
        return timeline
    steps = np.diff(timeline.lines, prepend=timeline.lines[0])
    messages = list(timeline.messages)
    for rows in segments.all:
        asked = max(rows.start, segments.span[0]), min(rows.stop, segments.span[1])
        if rows != main and asked[0] < asked[1]:
            own_tags = segments.only(rows, tags)
            own = clock.time_rows(own_tags, _TAG_TICK_S, segments.pri[rows.start], asked, header, True, follows_on)
            steps[rows.start + 1 : rows.stop] = np.diff(own.lines[rows])
            messages += own.messages
    lines = np.cumsum(steps)
    return replace(timeline, lines=lines + timeline.lines[main.start] - lines[main.start], messages=messages)


def _dated(raw: RawFile, fields: dict[str, np.ndarray], first_tag: float, prf: float, header: Path) -> RawFile:
    """The tag is taken to mark reception, and lacks the clock's drift."""
    assert raw.lines is not None
    day_of_first_line = fields["day_of_year"] - np.floor((first_tag + raw.lines / prf) / DAY_S)
    day = commonest(day_of_first_line)
    year_digit = commonest(fields["lsd_year"])
    drift_ms = commonest(fields["clock_drift"])
    if not (0 <= year_digit <= 9 and 1 <= day <= 366 and 0 <= drift_ms <= _LARGEST_DRIFT_MS):
        raise DataError(
            f"{header}: year digit {year_digit}, day {day} and drift {drift_ms} are no date; give input.start_time",
            needs="input.start_time",
        )
    wrong_days = np.isfinite(day_of_first_line) & (day_of_first_line != day)
    return replace(
        raw,
        epoch=datetime(1970 + year_digit, 1, 1, tzinfo=UTC) + timedelta(days=day - 1),
        start_time=first_tag + drift_ms / 1000 - PULSES_IN_FLIGHT / prf,
        repairs=raw.repairs | {"bad_header_fields": raw.repairs["bad_header_fields"] + wrong_days},
    )


def _fields(table: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the columns by name, with NaN in rows of junk, and how many constant fields are wrong in each row."""
    table = np.where((np.abs(table) < _LARGEST_FIELD) & (table == np.rint(table)), table, np.nan)
    fields = dict(zip(COLUMNS, table.T, strict=True))  # Views, which follow changes of the table.
    filled = np.nan_to_num(table[:, _ALWAYS_FILLED]).any(axis=1)
    wrong = np.sum([fields[name] != commonest(fields[name][filled]) for name in _CONSTANT], axis=0)
    table[(wrong >= _JUNK_FIELDS) | ~filled] = np.nan
    return fields, wrong


def _listed_filler(path: Path, rows: int) -> np.ndarray:
    """Mark the rows that were inserted when the swath was cleaned. They are in the file already."""
    filler = np.zeros(rows, bool)
    if any(character.isdigit() for character in read_text(path)):
        for first, count in read_grid(path, 2, ("line", "gap")):
            if first < 0 or count < 0 or first + count > rows:
                raise DataError(f"{path}: a gap of {count:g} lines at {first:g} does not fit the swath's {rows} rows")
            filler[int(first) : int(first + count)] = True
    return filler
