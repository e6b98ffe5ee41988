"""Documentation made from the models: the reference tables, and the commented config of `sarproc init`."""

import json
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from sarproc.config.models import Config, SensorConfig
from sarproc.config.section import Section, kinds

_TYPE_NAMES = {float: "number", int: "integer", bool: "true or false", str: "text", Path: "path"}


def _inner(field: FieldInfo) -> type[Section] | None:
    return next((k for k in kinds(field.annotation) if isinstance(k, type) and issubclass(k, Section)), None)


def _plain(value: Any) -> str:
    return value if isinstance(value, str) and value.isalnum() else json.dumps(value, ensure_ascii=False)


def _allowed(field: FieldInfo) -> str:
    names = [f"`{k}`" if isinstance(k, str) else _TYPE_NAMES.get(k) for k in kinds(field.annotation)]
    text = ", ".join(name for name in names if name)
    low, high = (next((getattr(m, side) for m in field.metadata if hasattr(m, side)), None) for side in ("ge", "le"))
    text += "".join(f" {word} {bound:g}" for word, bound in (("from", low), ("to", high)) if bound is not None)
    if _inner(field):
        return "see below"
    listed = any(
        typing.get_origin(kind) in (list, tuple) for kind in (field.annotation, *typing.get_args(field.annotation))
    )
    return "list" if listed else "sections" if typing.get_origin(field.annotation) is dict else text


def tables(model: type[Section], prefix: str = "") -> Iterator[str]:
    """Markdown lines: a table of the model's keys, then one for each section in it."""
    if prefix:
        yield from (f"## `{prefix[:-1]}`", "", (model.__doc__ or "").strip(), "")
    yield from ("| Key | Values | Default | Meaning |", "|---|---|---|---|")
    for name, field in model.model_fields.items():
        if field.description:
            default = (
                "" if field.default is None or field.is_required() or _inner(field) else f"`{_plain(field.default)}`"
            )
            default = "required" if field.is_required() else default
            yield f"| `{name}` | {_allowed(field)} | {default} | {field.description} |"
    yield ""
    for name, field in model.model_fields.items():
        if (inner := _inner(field)) and not (inner is SensorConfig and model is not Config):
            yield from tables(inner, f"{prefix}{name}.")
        elif inner:
            yield from (f"## `{name}`", "", "Overrides for the mission's sensor, as in a [config](config.md).", "")


def template(given: dict[str, Any], hints: dict[str, Any]) -> str:
    """A config that sets the dotted keys of `given`, and shows all others as comments, with `hints` as values."""
    lines = []
    for section, outer in Config.model_fields.items():
        if model := _inner(outer):
            lines += ["", f"# {model.__doc__}", f"{section}:"]
            for name, field in model.model_fields.items():
                dotted = f"{section}.{name}"
                value = given.get(dotted, hints.get(dotted, field.default))
                setting = f"{'' if dotted in given else '# '}{name}: {'' if value is None else _plain(value)}"
                choices = [k for k in kinds(field.annotation) if isinstance(k, str)]
                listed = f" ({', '.join(choices)})" if len(choices) > 1 else ""
                lines.append(f"  {setting:<38} # {field.description}{listed}")
    return "\n".join(lines[1:]) + "\n"
