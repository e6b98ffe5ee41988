"""Numbers and times in any spelling that has one meaning. Each function raises ValueError with the cause."""

import math
import re
from datetime import UTC, datetime, timedelta

from sarproc.base import times

_MONTHS = ["january", "february", "march", "april", "may", "june", "july"]
_MONTHS += ["august", "september", "october", "november", "december"]
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '\u00a0\u202f\u2019])\d{3}(\1\d{3})*([.,]\d*)?")
_CLOCK = re.compile(
    r"(?P<date>.+?)(?:t|,?\s+|_)(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?\s*(?P<half>[ap]m)?"
    r"\s*(?:z|utc|gmt|ut)?\s*(?:(?P<sign>[+-])(?P<zh>\d\d)(?::?(?P<zm>\d\d))?)?"
)


def is_ambiguous(text: str, mark: str) -> bool:
    """Whether `mark` could be a decimal mark or a thousands mark, as the comma in 1,234."""
    return mark in text and bool(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text.strip()))


def number(text: str, decimal: str | None = None) -> float:
    """A finite number. `decimal` is the decimal mark, where the rest of the file has shown it."""
    plain = text.strip().lower().replace("\u2212", "-").replace("d", "e").removesuffix("°")
    if decimal is None and is_ambiguous(plain, ","):
        raise ValueError(f"{text!r} could be {plain.replace(',', '')} or {plain.replace(',', '.')}; write one of these")
    grouped = _GROUPED.fullmatch(plain)
    if grouped:
        mark = grouped[1]
        groups = mark != (decimal or ".") if is_ambiguous(plain, mark) else not (grouped[3] or "").startswith(mark)
        plain = plain.replace(mark, "") if groups else plain
    plain = plain.replace(",", ".")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(float(plain)):
        raise ValueError(f"{text[:40]!r} is not a number")
    return float(plain)


def _date(text: str) -> datetime:
    words = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*", "", text))
    named = [i + 1 for word in words for i, name in enumerate(_MONTHS) if len(word) > 2 and name.startswith(word)]
    digits = [word for word in words if word.isdigit()]
    lengths = [len(word) for word in digits]
    if len(digits) + len(named) == len(words):
        if len(named) == 1 and len(digits) == 2 and lengths.count(4) == 1:
            day, year = sorted(map(int, digits))
            return datetime(year, named[0], day, tzinfo=UTC)
        if not named and lengths == [8]:
            return datetime(int(digits[0][:4]), int(digits[0][4:6]), int(digits[0][6:]), tzinfo=UTC)
        if not named and lengths == [4, 3] and 1 <= int(digits[1]) <= 366:
            return datetime(int(digits[0]), 1, 1, tzinfo=UTC) + timedelta(days=int(digits[1]) - 1)
        if not named and len(digits) == 3:
            a, b, c = map(int, digits)
            if lengths[0] == 4:
                return datetime(a, b, c, tzinfo=UTC)
            if lengths[2] == 4 and (a == b or max(a, b) > 12):
                return datetime(c, min(a, b), max(a, b), tzinfo=UTC)
            raise ValueError("the order of day, month and year is ambiguous")
    raise ValueError("the date is not understood")


def instant(text: str) -> tuple[datetime, float]:
    """A UTC midnight and the seconds since, with every digit kept. A time with no zone is UTC."""
    plain = re.sub(r"^(\d{8})t?(\d\d)(\d\d)(\d\d)", r"\1t\2:\3:\4", " ".join(text[:80].lower().split()))
    found = _CLOCK.fullmatch(plain)
    try:
        if not found:
            raise ValueError("it needs a date and a time of day")
        hour, minute, second = int(found["h"]), int(found["m"]), float((found["s"] or "0").replace(",", "."))
        if hour > (12 if found["half"] else 23) or minute > 59 or second >= 61:
            raise ValueError("there is no such time of day")
        if found["half"]:
            hour = hour % 12 + 12 * (found["half"] == "pm")
        zone = (int(found["zh"] or 0) * 60 + int(found["zm"] or 0)) * (-1 if found["sign"] == "-" else 1)
        epoch, whole = times.split(_date(found["date"]) + timedelta(hours=hour, minutes=minute - zone))
        if not 1957 <= epoch.year <= 2200:
            raise ValueError("no satellite flies in that year")
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{text[:60]!r} is not a time like 1978-09-14T17:42:05.5Z: {error}") from None
    return epoch, whole + second
