"""What a user must be told of a raw file: blind ranges, a beam without a model, and keys that the file contradicts."""

from collections.abc import Iterator

import numpy as np

from sarproc.base import times
from sarproc.base.errors import ConfigError, DataError, SarprocError
from sarproc.base.messages import Message, note, warning
from sarproc.base.numbers import KILOMETRE, TINY
from sarproc.config.models import Config
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.echoes import RadarGrid
from sarproc.datatypes.sensor import Sensor
from sarproc.readers.raw_file import RawFile
from sarproc.readers.repair.lines import LineReader
from sarproc.text.values import instant

_BLIND = 0.5  # A sample that more than this share of the lines lack cannot be filled from the others.
_MOST_OF_A_PULSE = 0.07  # A target that loses more of its pulse is over 0.6 dB dim, and 8 % coarse.
_MOST_NAMED = 4

_PROBED = 512  # Rows and columns.
_EDGE = 0.08  # The chirp's spectrum falls within this share of its half band.
_SHARP_EDGE = 1.5  # An antenna's pattern falls by less across that.

# Larger differences are more than a calibration. Each moves a map by about 100 m or more, or blurs it.
_SAME_TIME_S = 0.1
_SAME_RANGE_M = 1000
_SAME_SHARE = {"carrier_hz": 5e-3, "sampling_rate_hz": 1e-3, "prf_hz": 1e-3, "chirp_rate_hz_per_s": 1e-2}


def require_pattern(raw: RawFile, config: Config) -> None:
    radiometry = config.geocoding.radiometry
    needs_pattern = radiometry not in ("auto", "none", "flatten")
    if needs_pattern and raw.no_pattern_because and not config.sensor.gives_pattern:
        raise ConfigError(
            f"geocoding.radiometry: {radiometry} needs the antenna's elevation pattern, but in"
            f" {config.input.source.name} {raw.no_pattern_because}."
            " Use flatten, which levels the swath from the image itself"
        )


def of_antenna(raw: RawFile, config: Config) -> Diagnostics:
    if not raw.no_pattern_because:
        return Diagnostics()
    words = f"sarproc's elevation pattern does not apply, because {raw.no_pattern_because}"
    if config.sensor.gives_pattern:
        text = f"{words}. The config's pattern was used, so roll and radiometry are only as good as that"
        return Diagnostics((warning("no_pattern", text),))
    return Diagnostics(
        (note("no_pattern", f"{words}. So the roll is not estimated, and the map's brightness is not backscatter"),)
    )


def require_echoes_in_rows(raw: RawFile, sensor: Sensor) -> None:
    """Refuse a bare array whose columns, and not its rows, have the sharp edges of the chirp's band."""
    if "carrier_hz" in raw.sensor or min(raw.rows, raw.samples) < _PROBED:
        return
    first = (raw.rows - _PROBED) // 2
    block = np.nan_to_num(raw.read_rows(first, first + _PROBED), posinf=0, neginf=0).view(np.complex64)
    edges = np.abs(np.fft.fftfreq(_PROBED)) * 2 * sensor.sampling_rate_hz / sensor.chirp_band
    inside, outside = (np.abs(edges - at) < _EDGE / 2 for at in (1 - _EDGE, 1 + _EDGE))

    def step(lines: np.ndarray) -> float:
        power = np.sum(np.abs(np.fft.fft(lines * np.hanning(_PROBED))) ** 2, 0)
        return float(power[inside].mean() / (power[outside].mean() + TINY)) if outside.any() else 1.0

    middle = block[:, (raw.samples - _PROBED) // 2 :][:, :_PROBED]
    if step(middle.T) > _SHARP_EDGE**2 and step(middle) < _SHARP_EDGE:
        raise DataError(f"{raw.files[0]}: is transposed: each column holds an echo. Save it with one echo in each row")


def blind_ranges(raw: RawFile, pulses: LineReader, grid: RadarGrid) -> tuple[tuple[float, float], ...]:
    """At a steady PRF the radar is always sending at the same ranges, and hears nothing there."""
    if raw.spans is None:
        return ()
    lacking = np.r_[0, np.cumsum(pulses.blind_samples() > _BLIND)]
    pulse = grid.sensor.pulse_samples
    is_blind = lacking[pulse:] - lacking[:-pulse] > _MOST_OF_A_PULSE * pulse
    edges = np.flatnonzero(np.diff(is_blind, prepend=False, append=False)).reshape(-1, 2)
    return tuple((float(near), float(far)) for near, far in grid.slant_range(edges - 0.5))


def of_gaps(raw: RawFile, pulses: LineReader, grid: RadarGrid) -> Diagnostics:
    if raw.spans is None:
        return Diagnostics()
    repairs = {"samples_in_gaps": round(pulses.blind_samples().sum() * pulses.present.sum())}
    bands_km = np.divide(blind_ranges(raw, pulses, grid), KILOMETRE)
    listed = ", ".join(f"{near:.1f} to {far:.1f}" for near, far in bands_km[:_MOST_NAMED])
    text = f"the radar was sending while the echoes from slant ranges of {listed} km came back, so those are no-data"
    return Diagnostics((note("blind_ranges", text),) * bool(listed), repairs)


def contradictions(config: Config, raw: RawFile) -> tuple[Message, ...]:
    """Warn of each key that the file contradicts. The config has its way."""
    return tuple(
        warning(
            "key_contradicts_file",
            f"{key} is {given}, but {config.input.source.name} gives {own}; the config was followed",
        )
        for key, given, own in (*_of_sensor(config, raw), *_of_place(config, raw))
    )


def _of_sensor(config: Config, raw: RawFile) -> Iterator[tuple[str, str, str]]:
    for name, share in _SAME_SHARE.items():
        given = getattr(config.sensor, name)
        own = raw.sensor.get(name)
        if given and own and abs(abs(given / own) - 1) > share:  # The echoes judge the chirp's sign.
            yield f"sensor.{name}", f"{given:.7g}", f"{own:.7g}"
    own_side = raw.sensor.get("look_side") if raw.orbit else None  # A file with no orbit has a preset's side.
    if config.sensor.look_side and own_side and config.sensor.look_side != own_side:
        yield "sensor.look_side", config.sensor.look_side, own_side


def _of_place(config: Config, raw: RawFile) -> Iterator[tuple[str, str, str]]:
    asked = config.input
    if asked.near_range_m and raw.near_range and abs(asked.near_range_m - raw.near_range) > _SAME_RANGE_M:
        yield "input.near_range_m", f"{asked.near_range_m:.0f}", f"{raw.near_range:.0f}"
    if asked.start_time and raw.sensor and raw.reopen:  # A bare array has no clock.
        try:
            own = raw.reopen(asked.replaced(start_time=None))
        except SarprocError:  # A file with no usable time is what the key is for.
            return
        if own.epoch is not None and own.start_time is not None and own.has_sound_clock:
            epoch, seconds = instant(asked.start_time)
            if abs((epoch - own.epoch).total_seconds() + seconds - own.start_time) > _SAME_TIME_S:
                yield "input.start_time", asked.start_time, times.iso(own.epoch, own.start_time)
