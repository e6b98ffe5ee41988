"""Documentation made from the models: the reference tables, and the commented config of `sarproc init`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from sarproc.config.models import Config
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
    if low is not None:
        text += f" from {low:g}" + (f" to {high:g}" if high is not None else "")
    return "section" if _inner(field) else text


def tables(model: type[Section], prefix: str = "") -> Iterator[str]:
    """Markdown lines: a table of the model's keys, then one for each section in it."""
    if prefix:
        yield from (f"## `{prefix[:-1]}`", "", (model.__doc__ or "").strip(), "")
    yield from ("| Key | Values | Default | Meaning |", "|---|---|---|---|")
    for name, field in model.model_fields.items():
        if field.description:
            default = "" if field.default is None or _inner(field) else f"`{_plain(field.default)}`"
            default = "required" if field.is_required() else default
            yield f"| `{name}` | {_allowed(field)} | {default} | {field.description} |"
    yield ""
    for name, field in model.model_fields.items():
        if inner := _inner(field):
            yield from tables(inner, f"{prefix}{name}.")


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
