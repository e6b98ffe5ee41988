"""The commented config that `sarproc init` prints, made from the models."""

import json
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from sarproc.config.models import Config, SensorConfig
from sarproc.config.section import Section, kinds

_FIRST_SECTIONS = ("geocoding", "orbit", "input", "output")
_TEMPLATE_HEAD = """\
# The keys that matter most come first: the ground's height_m or dem, the orbit and the input.
# To set a key, remove the # before it. Paths count from this file's folder."""
_TYPE_NAMES = {float: "number", int: "integer", bool: "true or false", str: "text", Path: "path"}


def section_in(field: FieldInfo) -> type[Section] | None:
    types = [kind for kind in kinds(field.annotation) if isinstance(kind, type)]
    return next((kind for kind in types if issubclass(kind, Section)), None)


def as_yaml(value: Any) -> str:
    return value if isinstance(value, str) and value.isalnum() else json.dumps(value, ensure_ascii=False)


def _allowed(field: FieldInfo) -> str:
    if section_in(field):
        return "see below"
    containers = [typing.get_origin(kind) for kind in (field.annotation, *typing.get_args(field.annotation))]
    if list in containers or tuple in containers:
        return "path, list" if Path in typing.get_args(field.annotation) else "list"
    if containers[0] is dict:
        return "sections"
    names = [f"`{kind}`" if isinstance(kind, str) else _TYPE_NAMES.get(kind) for kind in kinds(field.annotation)]
    text = ", ".join(name for name in names if name)
    for word, side in (("from", "ge"), ("to", "le")):
        text += "".join(f" {word} {getattr(rule, side):g}" for rule in field.metadata if hasattr(rule, side))
    return text


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "" if field.default is None or section_in(field) else f"`{as_yaml(field.default)}`"


def tables(model: type[Section], prefix: str = "") -> Iterator[str]:
    """Return Markdown lines: a table of the model's keys, then one for each section in it."""
    if prefix:
        yield from (f"## `{prefix[:-1]}`", "", (model.__doc__ or "").strip(), "")
    yield from ("| Key | Values | Default | Meaning |", "|---|---|---|---|")
    for name, field in model.model_fields.items():
        if field.description:
            yield f"| `{name}` | {_allowed(field)} | {_default(field)} | {field.description} |"
    yield ""
    for name, field in model.model_fields.items():
        if (inner := section_in(field)) and not (inner is SensorConfig and model is not Config):
            yield from tables(inner, f"{prefix}{name}.")
        elif inner:
            yield from (f"## `{name}`", "", "Overrides for the mission's sensor, as in a [config](config.md).", "")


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
