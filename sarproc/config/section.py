"""The base of every YAML model: forgiving about spelling, strict about meaning."""

import difflib
import glob
import os
import re
import typing
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator, model_validator

from sarproc.base import times
from sarproc.base.errors import ConfigError
from sarproc.text import values
from sarproc.text.documents import BACKSLASH_ADVICE

_LEAST_LIKENESS = 0.7  # A key that is less like any valid one, by difflib's ratio, gets no suggestion.


class Typed(str):
    """Text from a command line. As a path, it may also count from the working folder, as a shell completes it."""


def key(default: Any, description: str, low: float | None = None, high: float | None = None) -> Any:
    """Declare a field with its documentation and its bounds. A default of `...` makes it required."""
    return Field(default, description=description, ge=low, le=high)


def kinds(annotation: Any) -> list[Any]:
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) is Literal:
        return list(arguments)
    return [kind for argument in arguments for kind in kinds(argument)] if arguments else [annotation]


def utc_text(text: str | None) -> str | None:
    """Turn any spelling of a time into ISO 8601, to the nanosecond."""
    if text is None:
        return None
    epoch, seconds = values.instant(text)
    whole, nanoseconds = divmod(round(seconds * 1e9), 10**9)
    return f"{times.iso(epoch, whole)[:19]}.{nanoseconds:09d}".removesuffix("000") + "Z"


class Section(BaseModel):
    """A frozen mapping of keys. A key without a value has its default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for name in given:
            if name not in cls.model_fields:
                raise ValueError(f"unknown key {str(name)[:60]!r}; {cls._advice_on(str(name))}")
        return {name: value for name, value in given.items() if value is not None}

    @classmethod
    def _advice_on(cls, unknown: str) -> str:
        """Name the key that was probably meant, here or in a section below, or else list the keys here."""
        full_names = {known: known for known in cls.model_fields}
        for section, field in cls.model_fields.items():
            for inner in getattr(field.annotation, "model_fields", ()):
                full_names.setdefault(inner, f"{section}.{inner}")
        with_unit = [known for known in full_names if known.startswith(f"{unknown}_")]
        alike = with_unit or difflib.get_close_matches(unknown, full_names, 1, _LEAST_LIKENESS)
        if len(alike) == 1:
            return f"the nearest valid one is {full_names[alike[0]]!r}"
        return f"the keys here are {', '.join(cls.model_fields)}"

    @field_validator("*", mode="before")
    @classmethod
    def _spelling(cls, value: Any, info: ValidationInfo) -> Any:
        allowed = kinds(cls.model_fields[info.field_name or ""].annotation)
        return _converted(value, allowed, folder=(info.context or {}).get("folder", ""))

    @classmethod
    def parse(cls, document: dict[str, Any], folder: Path, source: str) -> Self:
        """Validate, with paths taken from `folder`. The first fault becomes a ConfigError that names its key."""
        try:
            return cls.model_validate(document, context={"folder": folder})
        except ValidationError as error:
            fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if fault["type"] == "missing":
            cause = "is required"
        elif fault["type"] == "path_type":
            cause = "should be one file name"
        elif fault["type"] == "model_type":
            cause = "should be a section of keys"
        elif fault["type"] != "value_error":
            unit = "; check its unit" if "than" in fault["type"] else ""
            cause += f", not {str(fault['input'])[:60]}{unit}"
        name = ".".join(map(str, fault["loc"]))
        raise ConfigError(f"{source}: {name}: {cause}" if name else f"{source}: {cause}")

    def replaced(self, **changes: Any) -> Self:
        """Return a copy with values that are known to be valid."""
        return self.model_copy(update=changes)

    def gives(self, *names: str) -> bool:
        """Tell whether the user set any of these keys, even if only to its default."""
        return not self.model_fields_set.isdisjoint(names)


def _converted(value: Any, allowed: list[Any], folder: Path | str) -> Any:
    """Convert text to the first of the `allowed` kinds that it spells: a choice, a number or a path."""
    if isinstance(value, list | tuple):
        return [_converted(item, allowed, folder) for item in value]
    if not isinstance(value, str | Path | datetime):
        return value
    text = str(value)
    for choice in allowed:
        if isinstance(choice, str) and choice.lower() == text.strip().lower():
            return choice
    if float in allowed or int in allowed:
        try:
            return values.number(re.sub(r"(?<=\d)_(?=\d)", "", text))
        except ValueError:
            if Path not in allowed:
                raise
    if Path not in allowed:
        return text
    path = _absolute_path(text, folder)
    if isinstance(value, Typed) and not _matches(text, Path(folder)) and _matches(text, Path.cwd()):
        return _absolute_path(text, Path.cwd())
    return path


def _matches(pattern: str, folder: Path) -> bool:
    return (folder / pattern).exists() or bool(glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207


def _absolute_path(text: str, folder: Path | str) -> Path:
    if "\x00" in text or not text.strip():
        raise ValueError("is not a file name")
    path = Path.home() / text[2:] if text.startswith("~/") else Path(folder, text)
    if re.search(r"[\a-\r\x1b]", text) and not path.exists():
        raise ValueError(f"{text[:60]!r} holds a control character: {BACKSLASH_ADVICE}")
    # The last link is kept: a swath's header lies beside the link, not beside its target.
    return Path(os.path.normpath(path.parent.resolve() / path.name))
