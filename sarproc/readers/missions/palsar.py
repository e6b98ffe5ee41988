"""ALOS PALSAR Level 1.0 in CEOS from JAXA, in the fine-beam modes FBS and FBD and the polarimetric mode."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sarproc.base.errors import DataError
from sarproc.base.times import DAY_S
from sarproc.config.models import InputConfig, SensorConfig
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.readers.missions import ceos, line_records
from sarproc.readers.missions.ceos import Field
from sarproc.readers.missions.line_records import (
    MILLISECOND,
    PREFIX_BYTES,
    SAMPLE_COUNT,
    TAG_TICK_S,
    LineRecords,
    StatedTimes,
)
from sarproc.readers.raw_file import RawFile, wanted_polarizations
from sarproc.readers.repair import clock
from sarproc.readers.repair.header_fields import commonest, fit_piecewise_constant, unbroken_part
from sarproc.readers.repair.prf import PrfSegments, follow_prf, with_pulse_times

# Source: the ALOS readers of ISCE2, ISCE3 and GMTSAR; for all down to _FRAME_COUNTER.
_ANTENNA_LENGTH_M = 8.9
CHIRP_BAND_HZ = {32e6: 28e6, 16e6: 14e6}  # Keyed by the sampling rate.

# Fields of the leader's summary.
_CHANNELS = Field(388, 4)
_MODE = Field(424, 2)
_SCANSAR = "61"
_POLARIMETRIC = "62"
_CHIRP_RATE = Field(550, 16)
_BITS_PER_SAMPLE = Field(798, 8)
_HAS_CALIBRATION_LINES = Field(1766, 4)
_CALIBRATION_LINES = ((Field(1770, 8), Field(1778, 8)), (Field(1786, 8), Field(1794, 8)))  # Lines count from 1.
_NOT_YAW_STEERED = Field(1830, 4)
_OFF_NADIR_DEG = Field(1838, 16)

# The descriptor that the lines follow, and the fields of a line's prefix.
_DESCRIPTOR_BYTES = 720
_LINE_NUMBER = Field(12, 4)
_LEFT_FILL = Field(20, 4)
_TRANSMIT_AND_RECEIVE = (53, 55)  # In these low bytes of the codes, 0 is H and 1 is V.
_PRF_MILLIHERTZ = Field(56, 4)
_GAIN_DB = Field(92, 4)
_NEAR_RANGE_M = Field(116, 4)
_FRAME_COUNTER = Field(284, 4)

# Source: the InSARdev toolkit alone, so it is used only where it agrees with the milliseconds.
_MICROSECOND_OF_SECOND = Field(296, 3)  # Only the low 20 bits.
_FINE_TICK_S = 1e-6

# Bounds around what the instrument used, to catch another product or a misread field.
_WAVELENGTHS_M = (0.23, 0.24)
_PULSE_LENGTHS_S = (1e-6, 1e-4)
_PRFS_HZ = (1000, 3000)  # For one channel.
_BAND_TOLERANCE = 0.01
_LARGEST_WINDOW_STEP_M = 2e4

_PRF_ROUNDING_HZ = 0.01  # The PRI is a whole number of µs, if one gives the stated PRF within this.
_RANGE_ROUNDING_M = 1.5  # Derived: ranges are whole metres, so two differ from the truth by up to 1 m.
USUAL_DUTY = 27e-6 / 465e-6  # The fine beams' pulse, and their commonest interval.
_USUAL_GAIN_DB = 25  # Any would serve, since the scale is relative.
_BEAMS_DEG = (34.3, 21.5)  # These have a measured pattern.
_SAME_BEAM_DEG = 0.5  # The nearest other beam lies over a degree away.
_OTHER_BEAMWIDTH_DEG = 4.6  # Source: JAXA's cuts of five beams from 29° to 39°, in ISCE3, are 4.5° to 4.8° wide.
_CLOCK_ERROR_S = 1e-3  # A tick. Source: GMTSAR's delay, fitted to reflectors, agrees with ours within 0.3 ms.
_STEERING_ERROR_DEG = 0.2  # Source: JAXA held the attitude within 0.1°. Twice that allows for the mounting.
_RANGE_ERROR_M = 10  # About a sample. The stated range is taken as calibrated.
_GAIN_PENALTY = 1.5  # With this, a gain that lasts two lines is believed.


def recognises(files: list[Path]) -> bool:
    return ceos.mission_in(files).startswith("ALOS")


def open_file(files: list[Path], config: InputConfig, overrides: SensorConfig) -> RawFile:
    leader, signals = ceos.leader_and_signals(files)
    sensor = _sensor(leader)
    channels = {_channel(path): path for path in signals[::-1]}
    named = _channel(config.source) if config.source in signals and not config.polarization else None
    polarization = named or wanted_polarizations(config, sorted(channels))[0]
    signal = line_records.open_signal(channels[polarization], config)
    path = signal.path
    span = signal.span
    if signal.first_sample_byte != PREFIX_BYTES or commonest(signal.field(_LEFT_FILL)):
        raise DataError(f"{path}: the samples do not begin at byte {PREFIX_BYTES} of a line, as JAXA's do")

    of_day = signal.field(MILLISECOND) / 1000
    received = clock.unwrapped(of_day, DAY_S)
    segments = _follow_prf(signal, _is_polarimetric(leader.summary), received, overrides)
    prf = 1 / segments.main_pri
    window = fit_piecewise_constant(
        signal.field(_NEAR_RANGE_M),
        source=path,
        name="slant range",
        plausible=lambda step: abs(step) < _LARGEST_WINDOW_STEP_M,
    )
    signed_gain = signal.field(_GAIN_DB).astype(np.uint32).view(np.int32).astype(float)
    gain = fit_piecewise_constant(signed_gain, source=path, name="gain", penalty=_GAIN_PENALTY)
    count = fit_piecewise_constant(signal.field(SAMPLE_COUNT), source=path, name="sample count")

    raw, unbroken = signal.placed_rows(_pulse_counter(signal), 2**32, prf)
    if not 0 < count.values[span[0]] <= raw.samples:
        raise DataError(f"{path}: the lines state {count.values[span[0]]} samples but hold {raw.samples}")
    counts = np.clip(count.values, 0, raw.counts)
    near_range, swst_offsets = _windows(window.values, segments.main.start, span, sensor["sampling_rate_hz"], path)
    wrong_fields = np.sum([found.wrong for found in (window, gain, count)], axis=0)
    wrong_fields += signal.field(_PRF_MILLIHERTZ) != segments.codes
    calibration = _calibration_lines(leader.summary, signal.rows)
    raw = replace(
        raw,
        files=[leader.path, path],
        orbit=leader.state_vectors,
        sensor=sensor | {"prf_hz": prf},
        polarization=polarization,
        polarizations=tuple(sorted(channels)),
        samples=int(counts[slice(*span)].max()),
        counts=counts,
        near_range=near_range,
        swst_offsets=swst_offsets,
        clock_error_s=_CLOCK_ERROR_S,
        range_error_m=_RANGE_ERROR_M,
        steering_error_deg=_STEERING_ERROR_DEG,
        gains_db=1.0 * gain.values - _USUAL_GAIN_DB,
        usual_duty=USUAL_DUTY,
        blank={"doubtful_lines": raw.blank["doubtful_lines"] | window.doubtful, "calibration_lines": calibration},
        repairs={"bad_header_fields": raw.repairs["bad_header_fields"] + wrong_fields},
    )
    sent = received - 2 * window.values / LIGHT_SPEED  # The tag marks reception.
    within_tick = _within_the_millisecond(signal)
    finest = (sent, TAG_TICK_S) if within_tick is None else (sent + within_tick, _FINE_TICK_S)
    if config.start_time is not None:
        return with_pulse_times(raw, segments, *finest)
    raw = _timed(raw, segments.of_main(np.where(unbroken, sent, np.nan)), within_tick, path)
    raw = replace(raw, epoch=signal.midnight(np.abs(received - of_day) < 1))
    raw = with_pulse_times(raw, segments, *finest)
    is_one_take = signal.is_whole and bool(unbroken.all()) and len(segments.all) == 1 and raw.has_sound_clock
    # Each line has its own UTC tag, which the leader's one time only sums up.
    return line_records.checked_against_leader(
        raw, StatedTimes.of_summary(leader.summary), is_one_take, leader_prevails=False
    )


def _is_polarimetric(summary: ceos.CeosRecord) -> bool:
    return summary.text(_MODE) == _POLARIMETRIC or summary.number(_CHANNELS, 1.0) > 2


def _sensor(leader: ceos.Leader) -> dict[str, Any]:
    summary = leader.summary
    rate = round(summary.number(ceos.SAMPLING_RATE_MHZ) * 1e6, -3)
    length = summary.number(ceos.PULSE_LENGTH_US) * 1e-6
    wavelength = summary.number(ceos.WAVELENGTH_M)
    band = CHIRP_BAND_HZ.get(rate, 0.0)
    stated_band = abs(summary.number(_CHIRP_RATE, 0.0)) * length
    if _is_polarimetric(summary) and 0 < stated_band < rate:  # Its chirp is shorter, and not quite as wide.
        band = stated_band
    another_band = stated_band and abs(stated_band - band) > _BAND_TOLERANCE * band
    for fault, cause in (
        (leader.mission != "ALOS", f"the mission is {leader.mission}, not ALOS"),
        (summary.text(ceos.FACILITY).upper().startswith("ERSDAC"), "ERSDAC's layout differs from JAXA's"),
        (summary.text(_MODE) == _SCANSAR, "ScanSAR is not stripmap"),
        (summary.number(_BITS_PER_SAMPLE, 5) != 5, f"it has {summary.text(_BITS_PER_SAMPLE)} bits a sample, not 5"),
        (not band, f"the sampling rate is {rate / 1e6:g} MHz, not 32 or 16"),
        (not _WAVELENGTHS_M[0] < wavelength < _WAVELENGTHS_M[1], f"the wavelength is {wavelength:g} m, not 0.236"),
        (not _PULSE_LENGTHS_S[0] < length < _PULSE_LENGTHS_S[1], f"the pulse length is {length:g} s"),
        (another_band, f"the chirp spans {stated_band:g} Hz, not {band:g}"),
    ):
        if fault:
            raise DataError(f"{leader.path}: cannot be read as PALSAR Level 1.0: {cause}")
    return antenna(summary.number(_OFF_NADIR_DEG, 0.0)) | {
        "name": "ALOS PALSAR",
        "carrier_hz": LIGHT_SPEED / wavelength,
        "sampling_rate_hz": rate,
        "chirp_rate_hz_per_s": -band / length,
        "pulse_length_s": length,
        "look_angle_deg": summary.number(_OFF_NADIR_DEG, 0.0) or None,
        "look_side": leader.look_side(),
        "yaw_steering": summary.number(_NOT_YAW_STEERED, 0.0) == 0,
    }


def antenna(look_deg: float) -> dict[str, Any]:
    """Return the sensor's keys for the beam that looks this far from nadir."""
    beam = next((f"PALSAR-{beam}" for beam in _BEAMS_DEG if abs(beam - look_deg) < _SAME_BEAM_DEG), None)
    shape = {"elevation_pattern": beam} if beam else {"elevation_beamwidth_deg": _OTHER_BEAMWIDTH_DEG}
    return {"antenna_length_m": _ANTENNA_LENGTH_M, **shape}


def channel_named(name: str) -> str | None:
    return name[4:6].upper() if name[:7].upper() in ("IMG-HH-", "IMG-HV-", "IMG-VH-", "IMG-VV-") else None


def _channel(path: Path) -> str:
    """Name the polarisation from the file's name, or else from its first line's transmit and receive codes."""
    if named := channel_named(path.name):
        return named
    with path.open("rb") as file:
        file.seek(_DESCRIPTOR_BYTES)
        prefix = file.read(PREFIX_BYTES).ljust(PREFIX_BYTES, b"\0")
    return "".join("HV"[prefix[offset] & 1] for offset in _TRANSMIT_AND_RECEIVE)


def _follow_prf(signal: LineRecords, is_polarimetric: bool, tags: np.ndarray, overrides: SensorConfig) -> PrfSegments:
    """The polarimetric mode sends H and V in turn, so each channel has half the stated PRF."""
    stated = signal.field(_PRF_MILLIHERTZ)
    usual_hz = commonest(stated) / 1000
    pulses_per_line = 2 if is_polarimetric or usual_hz > _PRFS_HZ[1] else 1
    is_possible = (stated / 1000 / pulses_per_line > _PRFS_HZ[0]) & (stated / 1000 / pulses_per_line < _PRFS_HZ[1])
    if is_possible.mean() < 0.5:
        raise DataError(f"{signal.path}: the lines state a PRF of {usual_hz:g} Hz, which PALSAR does not use")

    def pri_of(millihertz: int) -> float:
        of_whole_microseconds = 1e6 / round(1e9 / millihertz)
        is_whole = abs(of_whole_microseconds - millihertz / 1000) < _PRF_ROUNDING_HZ
        return pulses_per_line / (of_whole_microseconds if is_whole else millihertz / 1000)

    stated = np.where(is_possible, stated, np.nan)
    return follow_prf(stated, pri_of, tags, TAG_TICK_S, signal.span, signal.path, overrides.prf_hz)


def _pulse_counter(signal: LineRecords) -> np.ndarray:
    """Return a counter that rises by one a line. The frame counter may count both polarisations' pulses."""
    frames = signal.field(_FRAME_COUNTER)
    if not np.median(frames):
        return signal.field(_LINE_NUMBER)
    return frames // 2 if commonest(np.diff(frames)) == 2 else frames


def _calibration_lines(summary: ceos.CeosRecord, rows: int) -> np.ndarray:
    """Return the rows at either end that the leader says hold calibration pulses."""
    numbers = 1 + np.arange(rows)
    flagged = np.zeros(rows, bool)
    for first, last in _CALIBRATION_LINES if summary.number(_HAS_CALIBRATION_LINES, 0.0) else ():
        flagged |= (numbers >= summary.number(first, 0.0)) & (numbers <= summary.number(last, 0.0))
    return flagged


def _within_the_millisecond(signal: LineRecords) -> np.ndarray | None:
    """Return the seconds that each tag lacks, or NaN; or None if no field counts microseconds."""
    microseconds = signal.field(_MICROSECOND_OF_SECOND) % 2**20
    agrees = microseconds // 1000 == signal.field(MILLISECOND) % 1000
    return np.where(agrees, microseconds % 1000 / 1e6, np.nan) if agrees.mean() > 0.5 else None


def _windows(
    ranges: np.ndarray, reference_row: int, span: tuple[int, int], sampling_rate: float, path: Path
) -> tuple[float, np.ndarray]:
    """Return one near range, and each row's SWST offset from it in whole samples."""
    near_range = float(ranges[reference_row])
    step = LIGHT_SPEED / (2 * sampling_rate)
    swst_offsets = np.rint((ranges - near_range) / step).astype(np.int64)
    rest = ranges - near_range - swst_offsets * step
    moves_off_grid = np.abs(np.diff(rest, prepend=0)) > _RANGE_ROUNDING_M
    unbroken_part(moves_off_grid, span, path, "the window moves by a fraction of a sample")
    if abs(rest[span[0]]) > _RANGE_ROUNDING_M:
        near_range += float(rest[span[0]])
    return near_range, swst_offsets


def _timed(raw: RawFile, sent: np.ndarray, within_tick: np.ndarray | None, path: Path) -> RawFile:
    assert raw.lines is not None
    pri = 1 / raw.sensor["prf_hz"]
    timeline = clock.time_counted_lines(sent, raw.lines, TAG_TICK_S, pri, path)
    start = timeline.start
    if within_tick is not None and "bad_time_tags" in timeline.repairs:
        starts = (sent + within_tick - raw.lines * pri)[~timeline.repairs["bad_time_tags"]]
        start = float(np.nanmedian(starts)) + _FINE_TICK_S / 2 if np.isfinite(starts).any() else start
    return replace(
        raw,
        start_time=start,
        repairs=raw.repairs | timeline.repairs,
        messages=raw.messages + timeline.messages,
        prf_of_tags_hz=timeline.prf_hz,
    )
