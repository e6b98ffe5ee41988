"""What a config says in place of the raw file, against what the file says itself."""

from collections.abc import Iterator

from sarproc.base import times
from sarproc.base.errors import SarprocError
from sarproc.config.models import Config
from sarproc.readers import formats
from sarproc.readers.raw_file import RawFile
from sarproc.text.values import instant

# Chosen: differences that are more than a calibration. Each moves a map by about 100 m or more, or blurs it.
_SAME_TIME_S = 0.1
_SAME_RANGE_M = 1000
_SAME_SHARE = {"carrier_hz": 5e-3, "sampling_rate_hz": 1e-3, "prf_hz": 1e-3, "chirp_rate_hz_per_s": 1e-2}


def contradictions(config: Config, raw: RawFile) -> tuple[str, ...]:
    """A warning for each key that the file contradicts. The config has its way."""
    return tuple(
        f"{key} is {given}, but {config.input.path.name} gives {own}; the config was followed"
        for key, given, own in (*_of_sensor(config, raw), *_of_place(config, raw))
    )


def _of_sensor(config: Config, raw: RawFile) -> Iterator[tuple[str, str, str]]:
    for name, share in _SAME_SHARE.items():
        given = getattr(config.sensor, name)
        own = raw.sensor.get(name)
        if given and own and abs(abs(given / own) - 1) > share:  # the echoes judge the chirp's sign
            yield f"sensor.{name}", f"{given:.7g}", f"{own:.7g}"
    own_side = raw.sensor.get("look_side") if raw.orbit else None  # a file with no orbit has its side from a preset
    if config.sensor.look_side and own_side and config.sensor.look_side != own_side:
        yield "sensor.look_side", config.sensor.look_side, own_side


def _of_place(config: Config, raw: RawFile) -> Iterator[tuple[str, str, str]]:
    asked = config.input
    if asked.near_range_m and raw.near_range and abs(asked.near_range_m - raw.near_range) > _SAME_RANGE_M:
        yield "input.near_range_m", f"{asked.near_range_m:.0f}", f"{raw.near_range:.0f}"
    if asked.start_time and raw.sensor:  # a bare array has no clock
        try:
            _, own = formats.open_file(asked.replaced(path=raw.unpacked or asked.path, start_time=None), config.sensor)
        except SarprocError:  # which is what the key is for
            return
        if own.epoch is not None and own.start_time is not None and own.has_sound_clock:
            epoch, seconds = instant(asked.start_time)
            if abs((epoch - own.epoch).total_seconds() + seconds - own.start_time) > _SAME_TIME_S:
                yield "input.start_time", asked.start_time, times.iso(own.epoch, own.start_time)
