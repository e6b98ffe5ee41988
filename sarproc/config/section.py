"""The base of every YAML model: forgiving about spelling, strict about meaning."""

import difflib
import os
import re
import typing
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator, model_validator

from sarproc.base import times
from sarproc.base.errors import ConfigError
from sarproc.text import values


def key(default: Any, description: str, low: float | None = None, high: float | None = None) -> Any:
    """A field with its documentation and its bounds; `...` as the default makes it required."""
    return Field(default, description=description, ge=low, le=high)


def kinds(annotation: Any) -> list[Any]:
    """The types and literal values in an annotation."""
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) is Literal:
        return list(arguments)
    return [kind for argument in arguments for kind in kinds(argument)] if arguments else [annotation]


def utc_text(text: str | None) -> str | None:
    """Any spelling of a time as ISO 8601, to the nanosecond."""
    if text is None:
        return None
    epoch, seconds = values.instant(text)
    whole, nanoseconds = divmod(round(seconds * 1e9), 10**9)
    return f"{times.iso(epoch, whole)[:19]}.{nanoseconds:09d}".removesuffix("000") + "Z"


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for name in given.keys() - cls.model_fields.keys():
            options = {known: known for known in cls.model_fields}
            for section, field in cls.model_fields.items():
                for inner in getattr(field.annotation, "model_fields", ()):
                    options.setdefault(inner, f"{section}.{inner}")
            nearest = difflib.get_close_matches(str(name), options, 1, 0.0)[0]
            raise ValueError(f"unknown key {name!r}; the nearest valid one is {options[nearest]!r}")
        return {name: value for name, value in given.items() if value is not None}

    @field_validator("*", mode="before")
    @classmethod
    def _spelling(cls, value: Any, info: ValidationInfo) -> Any:
        allowed = kinds(cls.model_fields[info.field_name or ""].annotation)

        def convert(item: Any) -> Any:
            if isinstance(item, list):
                return [convert(one) for one in item]
            if not isinstance(item, str | Path):
                return item
            text = str(item)
            for choice in allowed:
                if isinstance(choice, str) and choice.lower() == text.strip().lower():
                    return choice
            if float in allowed or int in allowed:
                try:
                    return values.number(re.sub(r"(?<=\d)_(?=\d)", "", text))
                except ValueError:
                    if Path not in allowed:
                        raise
            if Path in allowed:
                if "\x00" in text or not text.strip():
                    raise ValueError("is not a file name")
                path = Path((info.context or {}).get("folder", ""), text)
                path = Path.home() / text[2:] if text.startswith("~/") else path
                # The last link is kept: a swath's header lies beside the link, not beside its target.
                return Path(os.path.normpath(path.parent.resolve() / path.name))
            return text

        return convert(value)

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
        elif fault["type"] == "model_type":
            cause = "should be a section of keys"
        elif fault["type"] != "value_error":
            unit = "; check its unit" if "than" in fault["type"] else ""
            cause += f", not {str(fault['input'])[:60]}{unit}"
        name = ".".join(map(str, fault["loc"]))
        raise ConfigError(f"{source}: {name}: {cause}" if name else f"{source}: {cause}")

    def replaced(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)
