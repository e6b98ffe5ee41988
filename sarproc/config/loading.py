"""From a YAML file and overrides to a Config, and back; and the commented config that `sarproc init` prints."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from sarproc.base.errors import ConfigError
from sarproc.base.messages import Message, warning
from sarproc.config.models import FORMAT_VERSION, Config, WindowConfig
from sarproc.config.section import Section, Typed, kinds
from sarproc.text.documents import dump_yaml, parse_yaml, read_yaml

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]  # A YAML file, or what one would hold.


FORMAT_1_BEAMWIDTHS_DEG = (5.4, 3.87)  # Its sincs for ERS and PALSAR, in place of their measured patterns.
_FIRST_SECTIONS = ("geocoding", "orbit", "input", "output")
_TEMPLATE_HEAD = """\
# The keys that matter most come first: the ground's height_m or dem, the orbit and the input.
# To set a key, remove the # before it. Paths count from this file's folder."""


def load_config(path: ConfigSource, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read and validate a run config, from a YAML file or from a dict of its sections. Raises ConfigError.

    `overrides` maps dotted keys, such as "geocoding.spacing_m", to values; None restores a default. Paths
    among them are relative to the config file, like those in it. In a dict they are relative to the working folder.
    """
    if isinstance(path, Mapping):
        config = Config.parse(_overridden(_overridden({}, path), overrides or {}), Path.cwd(), "config")
    else:
        file = Path(path)
        config = Config.parse(
            _overridden(_as_saved(read_yaml(file)), overrides or {}), file.absolute().parent, str(file)
        )
    if config.geocoding.area:
        from sarproc.gis.features import read_bounds

        return with_keys(config, {"geocoding.bounds_deg": read_bounds(config.geocoding.area)})
    return config


def _as_saved(document: dict[str, Any]) -> dict[str, Any]:
    """A saved config repeats its product. In format 1 an empty reference meant none, and not `auto`."""
    if document.get("format_version") != 1:
        return document
    geocoding, sensor = (one if isinstance(one, dict) else {} for one in map(document.get, ("geocoding", "sensor")))
    keys: dict[str, Any] = {"geocoding.reference": "none"} if geocoding.get("reference", 0) is None else {}
    if sensor.get("elevation_beamwidth_deg") in FORMAT_1_BEAMWIDTHS_DEG:
        keys["sensor.elevation_beamwidth_deg"] = None
    return _overridden(document, keys)


def as_config(config: Config | ConfigSource) -> Config:
    return config if isinstance(config, Config) else load_config(config)


def _overridden(document: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Set these dotted keys in `document`. The caller's own dicts are copied, so that they stay as they are."""
    for name, value in overrides.items():
        *sections, last = str(name).lower().split(".")
        place = document
        for section in sections:
            if not isinstance(place.get(section), dict):
                place[section] = {}
            place = place[section]
        place[last] = _overridden({}, value) if isinstance(value, Mapping) else value
    return document


def with_keys(config: Config, keys: Mapping[str, Any]) -> Config:
    """Set dotted keys to values that are known to be valid."""
    for name, value in keys.items():
        section, key = name.split(".")
        config = config.replaced(**{section: getattr(config, section).replaced(**{key: value})})
    return config


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Make overrides of KEY=VALUE words, whose values are YAML."""
    overrides = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals or not name.strip():
            raise ConfigError(f"--set {setting}: should be KEY=VALUE, as in geocoding.spacing_m=25")
        # A path or a CRS may hold a colon or a hash, and is taken as it stands.
        structured = text.strip().startswith(("[", "{", '"', "'")) or text.strip().lower() in ("", "~", "null")
        value = parse_yaml(text, f"--set {name}") if structured else text
        overrides[name.strip()] = value if name.strip().lower().startswith("output") else _as_typed(value)
    return overrides


def _as_typed(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_typed(item) for item in value]
    return Typed(value) if isinstance(value, str) else value


def dump_config(config: Config) -> str:
    """Write out every key, so that a later change of a default cannot change the product."""
    keys = config.model_dump(mode="json")
    keys["format_version"] = FORMAT_VERSION
    keys["geocoding"]["area"] = None  # Its bounds are in bounds_deg, where a change of the file cannot move them.
    return dump_yaml(keys)


def input_files(section: Section) -> list[Path]:
    found = []
    for name, value in section:
        if isinstance(value, Section) and name != "output":
            found += input_files(value)
        else:
            found += [path for path in (value if isinstance(value, tuple) else [value]) if isinstance(path, Path)]
    return found


def idle_keys(config: Config) -> tuple[Message, ...]:
    """Warn of each key that another leaves without effect. Defaults do not count, since saved configs hold all."""
    causes = {}
    for name in ("range_compression", "azimuth_compression"):
        section: WindowConfig = getattr(config, name)
        for key, window in (("hamming_alpha", "hamming"), ("kaiser_beta", "kaiser")):
            if section.window != window and getattr(section, key) != WindowConfig.model_fields[key].default:
                causes[f"{name}.{key}"] = f"{name}.window is {section.window}"
    if config.geocoding.dem_datum is not None and config.geocoding.height_is_assumed:
        causes["geocoding.dem_datum"] = "there is neither a geocoding.dem nor a geocoding.height_m"
    for key in ("fill_voids", "raise_sea_floor"):
        if getattr(config.geocoding, key) is True and config.geocoding.dem is None:
            causes[f"geocoding.{key}"] = "there is no geocoding.dem"
    if config.geocoding.complex_spacing_m is not None and not config.geocoding.complex:
        causes["geocoding.complex_spacing_m"] = "geocoding.complex is false"
    if config.geocoding.correction in ("timing", "orbit") and not config.geocoding.corrects:
        causes["geocoding.correction"] = "there is neither a geocoding.reference nor geocoding.control_points"
    for key, is_set in (
        ("reference", config.geocoding.names_reference),
        ("control_points", config.geocoding.control_points),
    ):
        if is_set and not config.geocoding.corrects:
            causes[f"geocoding.{key}"] = "geocoding.correction is none"
    is_settled = config.doppler.ambiguity is not None or config.doppler.centroid_hz is not None
    if config.doppler.ambiguity_source != "both" and (is_settled or config.attitude.source == "given"):
        causes["doppler.ambiguity_source"] = "the config settles the ambiguity"
    return tuple(
        warning("key_without_effect", f"{key} has no effect, because {cause}") for key, cause in causes.items()
    )


def section_in(field: FieldInfo) -> type[Section] | None:
    types = [kind for kind in kinds(field.annotation) if isinstance(kind, type)]
    return next((kind for kind in types if issubclass(kind, Section)), None)


def as_yaml(value: Any) -> str:
    return value if isinstance(value, str) and value.isalnum() else json.dumps(value, ensure_ascii=False)


def template(given: dict[str, Any], hints: dict[str, Any]) -> str:
    """Return a config that sets the dotted keys of `given`, and shows the others as comments with `hints`."""
    lines = [_TEMPLATE_HEAD]
    for section in dict.fromkeys([*_FIRST_SECTIONS, *Config.model_fields]):
        if model := section_in(Config.model_fields[section]):
            lines += ["", f"# {model.__doc__}", f"{section}:"]
            for name, field in model.model_fields.items():
                dotted = f"{section}.{name}"
                value = given.get(dotted, hints.get(dotted, field.default))
                lines.append(_template_line(name, field, value, is_set=dotted in given))
    return "\n".join(lines) + "\n"


def _template_line(name: str, field: FieldInfo, value: Any, is_set: bool) -> str:
    setting = f"{'' if is_set else '# '}{name}: {'' if value is None else as_yaml(value)}"
    choices = [kind for kind in kinds(field.annotation) if isinstance(kind, str)]
    listed = f" Choices: {', '.join(choices)}." if len(choices) > 1 else ""
    return f"  {setting:<38} # {field.description}{listed}"
