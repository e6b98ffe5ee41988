"""Warnings and notes. A program tells them apart by their `code`, which docs/messages.md lists, never by their text."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Message:
    """A warning says that the product may be wrong. A note is a fact that calls for no action."""

    code: str
    level: Literal["warning", "note"]
    text: str


def warning(code: str, text: str) -> Message:
    return Message(code, "warning", text)


def note(code: str, text: str) -> Message:
    return Message(code, "note", text)


def texts(messages: Iterable[Message], level: str) -> tuple[str, ...]:
    return tuple(message.text for message in messages if message.level == level)
