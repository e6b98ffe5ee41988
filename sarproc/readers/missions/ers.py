"""ERS-1 and ERS-2 raw data. One instrument header lies in either of two containers, CEOS and Envisat format.

Source of the layout: the reader of CGI's asar-focus, and the main header of a real ERS product.
"""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.base.messages import warning
from sarproc.config.models import InputConfig, SensorConfig
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.readers.archives import Entry
from sarproc.readers.missions import ceos, line_records
from sarproc.readers.missions.ceos import Field
from sarproc.readers.missions.line_records import SAMPLE_COUNT, Instant, LineRecords, StatedTimes
from sarproc.readers.orbits.state_vectors import StateVectors
from sarproc.readers.raw_file import RawFile, file_rows, wanted_polarizations
from sarproc.readers.repair import clock
from sarproc.readers.repair.header_fields import commonest, fit_piecewise_constant
from sarproc.readers.repair.prf import follow_prf, with_pulse_times
from sarproc.text import values

# Source: the ERS readers of ISCE2, GMTSAR and ASF's MapReady, and two real leaders; for all down to _CLOCK_STEP_NS.
PRESET: dict[str, Any] = {
    "carrier_hz": LIGHT_SPEED / 0.0565646,
    "sampling_rate_hz": 18.962468e6,
    "chirp_rate_hz_per_s": 4.17788e11,
    "pulse_length_s": 37.12e-6,
    "antenna_length_m": 10.0,
    "look_angle_deg": 20.3,
    "look_side": "right",
    "yaw_steering": True,
}
SAMPLES_PER_TICK = 4
TICK_S = SAMPLES_PER_TICK / PRESET["sampling_rate_hz"]  # The PRI code and the SWST code count these.
PRI_CODE_LACKS = 2  # The PRI is this many ticks longer than its code.
PULSES_IN_FLIGHT = 9
DELAY_S = 6.622e-6  # The instrument itself delays an echo by this much.
_PRF_HZ = (1640, 1720)
_USUAL_PRF_HZ = 1 / (2822 * TICK_S)
_USUAL_ATTENUATION = 36  # Counts, on ERS-2.
_SWST_CODES = (500, 1500)
_SWST_STEP = 22  # The SWST changes by multiples of this many codes.
CLOCK_TICK_S = 1 / 256
_COUNTER_MODULUS = 2**24

# The instrument's header begins with a fixed byte, at an offset that depends on the facility.
_HEADER_STARTS = (202, 192, 198, 206, 190)
_MARK = 0xAA
_MARK_BYTE = Field(0, 1)
_CLOCK = Field(2, 4)
_ACTIVITY = Field(6, 1)
_ECHO_ACTIVITY = 0b101  # An echo has this in the field's top three bits.
_COUNTER = Field(8, 4)
_SWST_CODE = Field(12, 2)
_PRI_CODE = Field(14, 2)
_AGC_ATTENUATION = Field(17, 1)

# The leader's summary ties the instrument's clock to UTC.
_REFERENCE_COUNT = Field(982, 16)
_REFERENCE_TIME = Field(998, 32)
_CLOCK_STEP_NS = Field(1030, 8)

_TAGGING_FACILITIES = ("CRDC_SARDPF", "GTS - ERS")  # Source: ISCE2 times their lines by the records, not the clock.
_PRI_CODES = (2700, 2950)  # A little wider than the PRFs above.
_RANGE_ERROR_M = 90  # Half of what other processors' delays differ by.
_ATTENUATION_DB = (0.5, 1.0)  # No source states the dB of one count, so the echoes decide. The first is likelier.
_LARGEST_GAIN_STEP = 32  # A step of more counts is a bit error unless it lasts.
_ACTIVITY_PENALTY = 1.5  # With this, two lines that are not echoes are believed.
_OLD_REFERENCE_S = 2 * 3600  # The clock is tied to UTC about once an orbit, which takes 100 minutes.
_TICK_ERROR = 2.6e-7  # Derived: a leader states the clock's step of 3.9 ms only to the nanosecond.
_GROUND_SPEED = 6700  # The orbit gives roughly these m/s.
_ROUNDING = 0.005  # A leader's figures are rounded by less than this share.
_CLOCK_STEP_TOLERANCE = 1e-3  # A stated step that is further from the nominal one, relatively, is damaged.

ENVISAT_MARK = b'PRODUCT="SAR_IM__0'

# In Envisat format, a record begins with its time, from this epoch.
_ENVISAT_RECORD_BYTES = 11_498
_ENVISAT_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
_DAY = Field(0, 4)
_SECOND = Field(4, 4)
_MICROSECOND = Field(8, 4)
_INSTRUMENT_HEADER_BYTE = 46
_FIRST_SAMPLE_BYTE = 266

_HEADER_BYTES = 16_000  # Several times what the text headers of a Level 0 product take.
_FINE_TICK_S = 1e-5  # For records that each have their own time, to the microsecond.
_STEERING_ERROR_DEG = 0.06  # Source: ESA held pitch and yaw within 0.11° and 0.21°, which are taken as limits.
_LOSS_OF_GYROS = datetime(2000, 1, 1, tzinfo=UTC)  # Source: ESA. ERS-2 flew on one gyro from 2000, and later on none.
_ERS_2_LAUNCH = datetime(1995, 4, 21, tzinfo=UTC)  # Source: ESA.


@dataclass(frozen=True)
class TimeTags:
    """Each row's time by the satellite's clock, in seconds from `epoch`."""

    epoch: datetime
    seconds: np.ndarray
    tick: float
    reference_s: float | None = None  # The clock was tied to UTC at this time.

    @classmethod
    def of_counts(
        cls, counts: np.ndarray, reference: tuple[datetime, float], at_count: float, step_s: float
    ) -> "TimeTags":
        tick = step_s if abs(step_s / CLOCK_TICK_S - 1) < _CLOCK_STEP_TOLERANCE else CLOCK_TICK_S
        counts_since = (counts - at_count + 2**31) % 2**32 - 2**31  # The clock has 32 bits.
        return cls(reference[0], reference[1] + counts_since * tick, tick, reference[1])


def recognises(files: list[Path]) -> bool:
    return ceos.mission_in(files) in ("ERS1", "ERS2")


def scenes(entries: list[Entry]) -> list[list[Entry]]:
    """In Envisat's format, a scene is one file."""
    return [[entry] for entry in entries if entry.head.startswith(ENVISAT_MARK)]


def check_summary(summary: ceos.CeosRecord) -> None:
    """The leader's figures are rounded, so the preset's are used; but they must be the same instrument's."""
    for name, field, expected in (
        ("wavelength", ceos.WAVELENGTH_M, LIGHT_SPEED / PRESET["carrier_hz"]),
        ("sampling rate", ceos.SAMPLING_RATE_MHZ, PRESET["sampling_rate_hz"] / 1e6),
        ("pulse length", ceos.PULSE_LENGTH_US, PRESET["pulse_length_s"] * 1e6),
    ):
        stated = summary.number(field, 0.0)
        if stated and abs(stated / expected - 1) > _ROUNDING:
            raise DataError(f"{summary.source}: the {name} is {stated:g}, where ERS has {expected:g}")


def open_file(files: list[Path], config: InputConfig, overrides: SensorConfig) -> RawFile:
    leader, signals = ceos.leader_and_signals(files)
    check_summary(leader.summary)
    signal = line_records.open_signal(signals[0], config)
    summary = leader.summary

    def tags(counts: np.ndarray) -> TimeTags:
        if summary.text(ceos.FACILITY).startswith(_TAGGING_FACILITIES) and (own := _facility_times(signal)):
            return own
        step_s = summary.number(_CLOCK_STEP_NS, 0.0) * 1e-9
        return TimeTags.of_counts(counts, summary.instant(_REFERENCE_TIME), summary.number(_REFERENCE_COUNT), step_s)

    raw = read_lines(signal, _header_start(signal), overrides, tags, StatedTimes.of_summary(summary))
    stated_samples = commonest(signal.field(SAMPLE_COUNT))
    if stated_samples not in (0, raw.samples):
        raise DataError(f"{signal.path}: the lines state {stated_samples} samples but hold {raw.samples}")
    sensor = raw.sensor | _named(f"ERS-{leader.mission[-1]}") | {"look_side": leader.look_side()}
    return replace(raw, files=[leader.path, signal.path], sensor=sensor, orbit=leader.state_vectors)


def _facility_times(signal: LineRecords) -> TimeTags | None:
    """Return the times that the facility gave the records, if it gave any."""
    of_day = signal.field(line_records.MILLISECOND) / 1000
    seconds = clock.unwrapped(of_day, times.DAY_S)
    if not commonest(signal.field(line_records.YEAR)) or not np.ptp(of_day):
        return None
    return TimeTags(signal.midnight(np.abs(seconds - of_day) < 1), seconds, line_records.TAG_TICK_S)


def _named(satellite: str) -> dict[str, str]:
    """The two satellites' patterns are within 0.25 dB, so either serves where the file names neither."""
    return {"name": satellite, "elevation_pattern": "ERS-1" if satellite == "ERS-1" else "ERS-2"}


def read_lines(
    signal: LineRecords,
    start: int,
    overrides: SensorConfig,
    tags_of: Callable[[np.ndarray], TimeTags],
    stated: StatedTimes,
) -> RawFile:
    """Read the instrument's header, at byte `start` of each record. `tags_of` takes the counts of its clock."""
    path = signal.path
    span = signal.span
    inserted = signal.field(_COUNTER, start) == 0  # The facility's own filler has no header.

    def field(which: Field, low: float = 0, high: float = np.inf) -> np.ndarray:
        values = signal.field(which, start)
        return np.where(inserted | (values < low) | (values > high), np.nan, values)

    by_clock_s = field(_CLOCK) * CLOCK_TICK_S
    segments = follow_prf(field(_PRI_CODE, *_PRI_CODES), _pri, by_clock_s, CLOCK_TICK_S, span, path, overrides.prf_hz)
    pri = segments.main_pri
    swst = fit_piecewise_constant(
        field(_SWST_CODE, *_SWST_CODES),
        source=path,
        name="window code",
        plausible=lambda step: step % _SWST_STEP == 0 or not segments.is_even,
    )
    attenuation = fit_piecewise_constant(
        field(_AGC_ATTENUATION), source=path, name="attenuation", plausible=lambda step: abs(step) < _LARGEST_GAIN_STEP
    )
    says_echo = (field(_ACTIVITY) // 2**5 == _ECHO_ACTIVITY).astype(float)
    is_echo = fit_piecewise_constant(says_echo, source=path, name="activity code", penalty=_ACTIVITY_PENALTY).values

    raw, unbroken = signal.placed_rows(field(_COUNTER), _COUNTER_MODULUS, 1 / pri)
    repaired = ((_PRI_CODE, segments.codes), (_SWST_CODE, swst.values), (_AGC_ATTENUATION, attenuation.values))
    wrong_fields = np.sum([signal.field(which, start) != values for which, values in repaired], axis=0)
    swst_ticks = swst.values + PULSES_IN_FLIGHT * (segments.codes - segments.codes[segments.main.start])
    nearest = int(swst_ticks[slice(*span)].min())
    raw = replace(
        raw,
        sensor=PRESET | {"prf_hz": 1 / pri},
        polarization=wanted_polarizations(signal.config, ["VV"])[0],
        usual_duty=PRESET["pulse_length_s"] * _USUAL_PRF_HZ,
        near_range=LIGHT_SPEED / 2 * (PULSES_IN_FLIGHT * pri + nearest * TICK_S - DELAY_S),
        swst_offsets=SAMPLES_PER_TICK * (swst_ticks - nearest),
        clock_error_s=PULSES_IN_FLIGHT * pri,  # The clock may be read at the sending instead.
        range_error_m=_RANGE_ERROR_M,
        gains_db=_USUAL_ATTENUATION - 1.0 * attenuation.values,
        gain_scales=_ATTENUATION_DB,
        blank={
            "doubtful_lines": (raw.blank["doubtful_lines"] | swst.doubtful) & ~inserted,
            "listed_filler_lines": inserted,
            # The activity code rests on one source, so it is believed only where it calls most lines echoes.
            "non_echo_lines": (is_echo == 0) & ~inserted & (is_echo.mean() > 0.5),
        },
        repairs={"bad_header_fields": raw.repairs["bad_header_fields"] + wrong_fields * ~inserted},
    )
    flight_s = PULSES_IN_FLIGHT * segments.pri
    if signal.config.start_time is not None:
        return with_pulse_times(raw, segments, by_clock_s - flight_s, CLOCK_TICK_S)
    tags = tags_of(field(_CLOCK))
    raw = _timed(raw, replace(tags, seconds=segments.of_main(np.where(unbroken, tags.seconds, np.nan))), pri)
    raw = with_pulse_times(raw, segments, tags.seconds - flight_s, tags.tick)
    is_one_take = signal.is_whole and bool(unbroken.all()) and len(segments.all) == 1
    # The clock rests on a reference that is often wrong, and the leader's times are what the archive went by.
    return line_records.checked_against_leader(raw, stated, is_one_take, leader_prevails=True)


def _pri(code: int) -> float:
    return float(code + PRI_CODE_LACKS) * TICK_S


def has_header_at(signal: LineRecords, start: int) -> bool:
    """Tell whether most records show the fixed byte, a rising counter and a PRF near 1680 Hz there."""
    marked = np.mean(signal.field(_MARK_BYTE, start) == _MARK) > 0.5
    rises = np.diff(signal.field(_COUNTER, start)) == 1
    prf = 1 / _pri(commonest(signal.field(_PRI_CODE, start)))
    return bool(marked and rises.sum() > len(rises) / 2 and _PRF_HZ[0] < prf < _PRF_HZ[1])


def _header_start(signal: LineRecords) -> int:
    """Return where the instrument's header lies: the sources disagree, so the data decide."""
    for start in _HEADER_STARTS:
        if has_header_at(signal, start):
            return start
    raise DataError(
        f"{signal.path}: no known ERS layout fits: none shows 0xAA, a rising counter and a PRF near 1680 Hz"
    )


def _timed(raw: RawFile, tags: TimeTags, pri: float) -> RawFile:
    assert raw.lines is not None
    timeline = clock.time_counted_lines(tags.seconds, raw.lines, tags.tick, pri, raw.files[-1])
    assert timeline.start is not None
    start_time = timeline.start - PULSES_IN_FLIGHT * pri
    age_s = None if tags.reference_s is None else round(start_time - tags.reference_s, 1)
    messages = raw.messages + timeline.messages
    if age_s and abs(age_s) > _OLD_REFERENCE_S:
        messages.append(
            warning(
                "clock_tied_far",
                f"the leader ties the clock to UTC {abs(age_s) / 3600:.1f} hours from the scene. Its drift since then"
                f" may move the map by {abs(age_s) * _TICK_ERROR * _GROUND_SPEED:.0f} m or more along track;"
                " geocoding.control_points corrects that",
            )
        )
    return replace(
        raw,
        epoch=tags.epoch,
        start_time=start_time,
        clock_reference_age_s=age_s,
        repairs=raw.repairs | timeline.repairs,
        messages=messages,
        prf_of_tags_hz=timeline.prf_hz,
        steering_error_deg=_STEERING_ERROR_DEG if tags.epoch < _LOSS_OF_GYROS else None,
    )


@dataclass(frozen=True)
class _EnvisatHeader:
    """Lines of KEY=value<unit>."""

    path: Path
    lines: str

    def text(self, key: str) -> str:
        found = re.search(rf'(?m)^{key}="?([^"<\n]*)', self.lines)
        return found[1].strip() if found else ""

    def number(self, key: str) -> float:
        try:
            return values.number(self.text(key), ".")
        except ValueError:
            raise DataError(
                f"{self.path}: is not a whole ERS Level 0 product in Envisat format: it has no number for {key}"
            ) from None

    def instant(self, key: str) -> Instant | None:
        with contextlib.suppress(ValueError):
            return values.instant(self.text(key))
        return None


def open_envisat(files: list[Path], config: InputConfig, overrides: SensorConfig) -> RawFile:
    with config.source.open("rb") as file:
        header = _EnvisatHeader(config.source, file.read(_HEADER_BYTES).decode("ascii", "replace"))
    signal = _records(header, config)
    if not has_header_at(signal, _INSTRUMENT_HEADER_BYTE):
        raise DataError(f"{config.source}: its records do not show 0xAA, a rising counter and a PRF near 1680 Hz")

    def tags(counts: np.ndarray) -> TimeTags:
        reference = header.instant("UTC_SBT_TIME")
        if reference is None or not header.number("CLOCK_STEP"):
            return _record_times(signal)
        return TimeTags.of_counts(
            counts, reference, header.number("SAT_BINARY_TIME"), header.number("CLOCK_STEP") / 1e12
        )

    # SENSING_START is the first record's time, and so that of the echo, like the clock's.
    flight_s = PULSES_IN_FLIGHT * _pri(commonest(signal.field(_PRI_CODE, _INSTRUMENT_HEADER_BYTE)))
    heard = header.instant("SENSING_START")
    stated = StatedTimes(config.source, heard and (heard[0], heard[1] - flight_s), centre=None)
    raw = read_lines(signal, _INSTRUMENT_HEADER_BYTE, overrides, tags, stated)
    has_vector = header.instant("STATE_VECTOR_TIME") is not None and bool(re.search("[1-9]", header.text("X_POSITION")))
    return replace(
        raw,
        sensor=raw.sensor | _named(_satellite(header, raw.epoch)),
        orbit=(lambda: _state_vector(header)) if has_vector else None,
    )


def _records(header: _EnvisatHeader, config: InputConfig) -> LineRecords:
    path = header.path
    descriptor = replace(header, lines=header.lines.partition("DS_TYPE=M")[2])
    offset = int(descriptor.number("DS_OFFSET"))
    promised = int(descriptor.number("NUM_DSR"))
    if descriptor.number("DSR_SIZE") != _ENVISAT_RECORD_BYTES or not 0 < offset <= path.stat().st_size:
        raise DataError(
            f"{path}: does not hold records of {_ENVISAT_RECORD_BYTES} bytes at byte {offset}, as ERS Level 0 does"
        )
    bounds = offset + _ENVISAT_RECORD_BYTES * np.arange((path.stat().st_size - offset) // _ENVISAT_RECORD_BYTES + 1)
    rows = len(bounds) - 1
    prefixes = file_rows(path, bounds, _FIRST_SAMPLE_BYTE)(0, rows) if rows else np.zeros((0, 0), np.uint8)
    return LineRecords(path, config, bounds, prefixes, _FIRST_SAMPLE_BYTE, 0, promised)


def _record_times(signal: LineRecords) -> TimeTags:
    """Return the ground station's own reading of the clock."""
    days = (signal.field(_DAY) + 2**31) % 2**32 - 2**31
    first_day = commonest(days)
    if _ENVISAT_EPOCH.year + first_day // 365 not in times.YEARS:
        raise DataError(
            f"{signal.path}: neither its header nor its records give a date; give input.start_time",
            needs="input.start_time",
        )
    seconds = (days - first_day) * times.DAY_S + signal.field(_SECOND) + signal.field(_MICROSECOND) / 1e6
    tick = _FINE_TICK_S if np.median(np.diff(seconds)) > 0 else CLOCK_TICK_S
    return TimeTags(times.moment(_ENVISAT_EPOCH, first_day * times.DAY_S), seconds, tick)


def _satellite(header: _EnvisatHeader, epoch: datetime | None) -> str:
    if number := re.search(r"\.E([12])$", header.text("PRODUCT")):
        return f"ERS-{number[1]}"
    return "ERS-1" if epoch and epoch < _ERS_2_LAUNCH else "ERS"


def _state_vector(header: _EnvisatHeader) -> StateVectors:
    """Return the header's only vector, which is Earth-fixed. It is often that of the ascending node."""
    when = header.instant("STATE_VECTOR_TIME")
    assert when is not None
    position, velocity = ([header.number(f"{axis}_{name}") for axis in "XYZ"] for name in ("POSITION", "VELOCITY"))
    return StateVectors(header.path, when[0], np.array([when[1]]), np.array([position]), np.array([velocity]))
