"""What a user must be told of a raw file: blind ranges, a beam without a model, and keys that the file contradicts."""

from collections.abc import Iterator

import numpy as np

from sarproc.base import times
from sarproc.base.errors import ConfigError, SarprocError
from sarproc.base.messages import Message, note, warning
from sarproc.base.numbers import KILOMETRE
from sarproc.config.models import Config
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.echoes import RadarGrid
from sarproc.readers.raw_file import RawFile
from sarproc.readers.repair.lines import LineReader
from sarproc.text.values import instant

_BLIND = 0.5  # A sample that more than this share of the lines lack cannot be filled from the others.
_MOST_NAMED = 4

# Larger differences are more than a calibration. Each moves a map by about 100 m or more, or blurs it.
_SAME_TIME_S = 0.1
_SAME_RANGE_M = 1000
_SAME_SHARE = {"carrier_hz": 5e-3, "sampling_rate_hz": 1e-3, "prf_hz": 1e-3, "chirp_rate_hz_per_s": 1e-2}


def require_pattern(raw: RawFile, config: Config) -> None:
    radiometry = config.geocoding.radiometry
    if raw.no_pattern_because and radiometry not in ("none", "flatten") and not config.sensor.elevation_beamwidth_deg:
        raise ConfigError(
            f"geocoding.radiometry: {radiometry} needs the antenna's elevation pattern, but in {config.input.path.name}"
            f" {raw.no_pattern_because}. Use flatten, which levels the swath from the image itself"
        )


def of_antenna(raw: RawFile, config: Config) -> Diagnostics:
    if not raw.no_pattern_because:
        return Diagnostics()
    words = f"sarproc's elevation pattern does not apply, because {raw.no_pattern_because}"
    if config.sensor.elevation_beamwidth_deg:
        return Diagnostics(
            (
                warning(
                    "no_pattern", f"{words}. sensor.elevation_beamwidth_deg was used, so roll and radiometry are wrong"
                ),
            )
        )
    return Diagnostics(
        (note("no_pattern", f"{words}. So the roll is not estimated, and the map's brightness is not backscatter"),)
    )


def of_gaps(raw: RawFile, pulses: LineReader, grid: RadarGrid) -> Diagnostics:
    """Warn of blind ranges. At a steady PRF the radar is always sending at the same ones, and hears nothing there."""
    if raw.spans is None:
        return Diagnostics()
    blind = pulses.blind_samples()
    diagnostics = Diagnostics(repairs={"samples_in_gaps": round(blind.sum() * pulses.present.sum())})
    gaps = np.flatnonzero(np.diff(blind > _BLIND, prepend=False, append=False)).reshape(-1, 2)
    if not len(gaps):
        return diagnostics
    bands_km = grid.slant_range(gaps - np.array([grid.sensor.pulse_samples, 0])) / KILOMETRE
    listed = ", ".join(f"{near:.1f} to {far:.1f}" for near, far in bands_km[:_MOST_NAMED])
    dim = warning(
        "blind_ranges",
        f"the lines have gaps, where the radar was sending. Echoes from slant ranges of {listed} km lose part or all of"
        " their pulse, so the image is dim and blurred in those bands; input.samples can take a part between them",
    )
    return diagnostics + Diagnostics((dim,))


def contradictions(config: Config, raw: RawFile) -> tuple[Message, ...]:
    """Warn of each key that the file contradicts. The config has its way."""
    return tuple(
        warning(
            "key_contradicts_file",
            f"{key} is {given}, but {config.input.path.name} gives {own}; the config was followed",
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
