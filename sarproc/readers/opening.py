"""From a config to Echoes, whatever the format."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from sarproc import times
from sarproc.config.models import InputConfig, SensorConfig
from sarproc.errors import ConfigError, DataError
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.radar import Echoes, Sensor
from sarproc.readers import arrays, ers, nisar, palsar, seasat
from sarproc.readers.lines import LineGrid
from sarproc.readers.lists import read_attenuation
from sarproc.readers.take import Take
from sarproc.text import values
from sarproc.text.decoding import require_file


def _begins(magic: bytes) -> Callable[[Path], bool]:
    def recognises(path: Path) -> bool:
        with path.open("rb") as file:
            return file.read(len(magic)) == magic

    return recognises


def _is_slc(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with arrays.hdf5_file(path) as file:
        return "format_version" in file.attrs and "slc" in file


# name: (recognises, opens), in the order in which they are tried
FORMATS: dict[str, tuple[Callable[[Path], bool], Callable[[InputConfig, SensorConfig], Take]]] = {
    "ers": (ers.recognises, ers.open_take),
    "palsar": (palsar.recognises, palsar.open_take),
    "nisar": (nisar.recognises, nisar.open_take),
    "seasat": (seasat.recognises, seasat.open_take),
    "npy": (_begins(b"\x93NUMPY"), arrays.open_npy),
    "mat": (_begins(b"MATLAB"), arrays.open_mat),
    "hdf5": (h5py.is_hdf5, arrays.open_hdf5),
    "binary": (lambda path: False, arrays.open_binary),
}
REQUIRED = ["carrier_hz", "sampling_rate_hz", "prf_hz", "chirp_rate_hz_per_s", "pulse_length_s"]
REQUIRED += ["antenna_length_m", "look_angle_deg", "look_side"]


def recognise(config: InputConfig) -> str:
    """The name of the input's format; 'slc' for a product."""
    path = config.path
    if not path.is_dir():
        require_file(path)
    if path.is_file() and _is_slc(path):
        return "slc"
    if config.format or config.layout:
        return config.format or "binary"
    for name, (recognises, _) in FORMATS.items():
        if (path.is_file() or name in ("ers", "palsar")) and recognises(path):
            return name
    if path.is_dir():
        raise DataError(f"{path}: the folder holds no CEOS scene of ERS or PALSAR; name a file")
    hint = (
        f"a Seasat swath needs {path.stem}.dat and {path.stem}.hdr, and "
        if path.suffix.lower() in (".dat", ".hdr")
        else ""
    )
    raise DataError(f"{path}: the format is not recognised; {hint}a flat binary file needs input.layout")


def open_take(config: InputConfig, overrides: SensorConfig) -> tuple[str, Take]:
    name = recognise(config)
    for key, users in (("dataset", ("mat", "hdf5")), ("layout", ("binary",))):
        if getattr(config, key) and name not in users:
            raise ConfigError(f"input.{key}: does not apply to {config.path}, whose format is {name}")
    return name, FORMATS[name][1](config, overrides)


def complete_sensor(preset: dict[str, Any], overrides: SensorConfig, source: Path) -> Sensor:
    given = overrides.model_dump(exclude_none=True)
    try:
        keys = SensorConfig.parse(preset | given, source, str(source)).model_dump(exclude_none=True)
    except ConfigError as error:  # the overrides were valid, so the file is at fault
        raise DataError(str(error)) from None
    missing = [f"sensor.{name}" for name in REQUIRED if name not in keys]
    if missing:
        raise ConfigError(f"{', '.join(missing)}: needed, because {source} does not say")
    new_antenna = keys["antenna_length_m"] != preset.get("antenna_length_m")
    if "beam_line_deg" not in keys or (new_antenna and "beam_line_deg" not in given):
        keys["beam_line_deg"] = math.degrees(0.443 * LIGHT_SPEED / keys["carrier_hz"] / keys["antenna_length_m"])
    keys.setdefault("name", "unnamed")
    sensor = Sensor(**keys)
    if not 0.05 < sensor.chirp_band / sensor.sampling_rate_hz <= 1:
        raise ConfigError(
            f"sensor.chirp_rate_hz_per_s × sensor.pulse_length_s is a band of {sensor.chirp_band:.4g} Hz, which does "
            f"not suit sensor.sampling_rate_hz = {sensor.sampling_rate_hz:.4g}; check their units"
        )
    return sensor


@dataclass
class RawFile:
    """Echoes, and what else the pipeline needs to know of where they came from."""

    format: str
    echoes: Echoes
    take: Take
    grid: LineGrid


def open_raw(config: InputConfig, overrides: SensorConfig) -> RawFile:
    name, take = open_take(config, overrides)
    sensor = complete_sensor(take.sensor, overrides, config.path)
    epoch, start = values.instant(config.start_time) if config.start_time else (take.epoch, take.start_time)
    near_range = config.near_range_m or take.near_range
    if epoch is None or start is None or near_range is None:
        raise ConfigError(
            f"input.{'start_time' if near_range else 'near_range_m'}: needed, because {config.path} does not say"
        )
    attenuation = read_attenuation(config.attenuation_path, take.rows) if config.attenuation_path else None
    grid = LineGrid(take, config, attenuation)
    if grid.samples < sensor.pulse_samples + 32:
        raise DataError(
            f"{config.path}: {grid.samples} samples a line leave no swath after a pulse of {sensor.pulse_samples}; see"
            " input.samples"
        )
    days = (start + config.time_offset_s) // 86_400
    echoes = Echoes(
        sensor=sensor,
        epoch=times.moment(epoch, days * 86_400),
        start_time=start + config.time_offset_s - days * 86_400 + grid.first_line / sensor.prf_hz,
        near_range=near_range + config.range_offset_m + grid.first_sample * sensor.range_step,
        samples=grid.samples,
        windows=grid.windows,
        present=grid.present,
        read=grid.read,
        offset_video=take.offset_video,
        conjugate=bool(config.conjugate),
    )
    return RawFile(name, echoes, take, grid)
