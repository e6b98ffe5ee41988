"""From a YAML file and overrides to a Config, and back."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sarproc.base.errors import ConfigError
from sarproc.config.models import Config
from sarproc.config.section import Section
from sarproc.text.documents import dump_yaml, parse_yaml, read_yaml


def load_config(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Config:
    """Read and validate a run config. Raises ConfigError.

    `overrides` maps dotted keys, such as "geocoding.spacing_m", to values; None restores a default. Paths
    among them are relative to the config file, like those in it.
    """
    file = Path(path)
    document = read_yaml(file)
    for name, value in (overrides or {}).items():
        *sections, last = name.lower().split(".")
        place = document
        for section in sections:
            if not isinstance(place.get(section), dict):
                place[section] = {}
            place = place[section]
        place[last] = value
    return Config.parse(document, file.absolute().parent, str(file))


def as_config(config: Config | str | os.PathLike[str]) -> Config:
    """A config, from itself or from its YAML file."""
    return config if isinstance(config, Config) else load_config(config)


def with_keys(config: Config, keys: Mapping[str, Any]) -> Config:
    """With dotted keys set to values that are known to be valid."""
    for name, value in keys.items():
        section, key = name.split(".")
        config = config.replaced(**{section: getattr(config, section).replaced(**{key: value})})
    return config


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Overrides from KEY=VALUE words, whose values are YAML."""
    overrides = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals or not name.strip():
            raise ConfigError(f"--set {setting}: should be KEY=VALUE, as in geocoding.spacing_m=25")
        # A path or a CRS may hold a colon or a hash, and is taken as it stands.
        structured = text.strip().startswith(("[", "{", '"', "'")) or text.strip().lower() in ("", "~", "null")
        overrides[name.strip()] = parse_yaml(text, f"--set {name}") if structured else text
    return overrides


def dump_config(config: Config) -> str:
    """Every key, so that a later change of a default cannot change the product."""
    return dump_yaml(config.model_dump(mode="json"))


def input_files(section: Section) -> list[Path]:
    """The files and folders that a config reads."""
    found = []
    for name, value in section:
        if isinstance(value, Section) and name != "output":
            found += input_files(value)
        elif isinstance(value, Path):
            found.append(value)
    return found
