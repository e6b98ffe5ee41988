"""Numbers and times in any spelling that has one meaning. Each function raises ValueError with the cause."""

import contextlib
import math
import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from sarproc.base import times

_MONTHS = ["january", "february", "march", "april", "may", "june", "july"]
_MONTHS += ["august", "september", "october", "november", "december"]
_LONGEST_TIME = 80  # The patterns below see no more characters than this, which bounds their time.

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[,. '\u00a0\u202f\u2019])\d{3}((?P=mark)\d{3})*(?P<fraction>[.,]\d*)?"
)
_ISO_UTC = re.compile(r"(?P<minute>\d{4}-\d\d-\d\d[T ]\d\d:\d\d):(?P<second>[0-5]\d(\.\d+)?)(Z|\+00:00)?", re.ASCII)
_DATE_AND_TIME = re.compile(
    r"""(?P<date>.+?) (t | ,?\s+ | _)
    (?P<hour>\d\d?) : (?P<minute>\d\d) (: (?P<second>\d\d([.,]\d+)?))? \s* (?P<half>[ap]m)?
    \s* (z|utc|gmt|ut)? \s* ((?P<zone_sign>[+-]) (?P<zone_hours>\d\d) (:? (?P<zone_minutes>\d\d))?)?""",
    re.VERBOSE,
)
_ORDINAL_OR_WEEKDAY = re.compile(r"(?<=\d)(st|nd|rd|th)\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")


def is_ambiguous(text: str, mark: str) -> bool:
    """Tell whether `mark` could be a decimal mark or a thousands mark, as the comma in 1,234."""
    return mark in text and bool(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text.strip()))


def number(text: str, decimal: str | None = None) -> float:
    """Read a finite number. `decimal` is the decimal mark, where the rest of the file has shown it."""
    plain = text.strip().lower().removesuffix("°")
    plain = plain.replace("\u2212", "-").replace("d", "e")  # Typographers and Fortran write these.
    if decimal is None and is_ambiguous(plain, ","):
        raise ValueError(f"{text!r} could be {plain.replace(',', '')} or {plain.replace(',', '.')}; write one of these")
    plain = _without_thousands_marks(plain, decimal or ".").replace(",", ".")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(float(plain)):
        raise ValueError(f"{text[:40]!r} is not a number")
    return float(plain)


def instant(text: str) -> tuple[datetime, float]:
    """Read a UTC midnight and the seconds since, with every digit kept. A time with no zone is UTC."""
    if iso := _ISO_UTC.fullmatch(text):
        with contextlib.suppress(ValueError):  # The slow way words the error for the whole text.
            epoch, minute_s = _any_spelling(iso["minute"])
            return epoch, minute_s + float(iso["second"])
    return _any_spelling(text)


def _without_thousands_marks(text: str, decimal: str) -> str:
    grouped = _GROUPED.fullmatch(text)
    if not grouped:
        return text
    mark = grouped["mark"]
    is_decimal = mark == decimal if is_ambiguous(text, mark) else (grouped["fraction"] or "").startswith(mark)
    return text if is_decimal else text.replace(mark, "")


@lru_cache(maxsize=16)  # The rows of a long table share their minute.
def _any_spelling(text: str) -> tuple[datetime, float]:
    plain = " ".join(text[:_LONGEST_TIME].lower().split())
    plain = re.sub(r"^(\d{8})t?(\d\d)(\d\d)(\d\d)", r"\1t\2:\3:\4", plain)  # ISO has a form with no separators.
    found = _DATE_AND_TIME.fullmatch(plain)
    try:
        if not found:
            raise ValueError("it needs a date and a time of day")
        since_midnight, second = _time_of_day(found)
        epoch, minute_s = times.split(_date(found["date"]) + since_midnight)
        if epoch.year not in times.YEARS:
            raise ValueError("no satellite flies in that year")
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{text[:60]!r} is not a time like 1978-09-14T17:42:05.5Z: {error}") from None
    return epoch, minute_s + second


def _time_of_day(found: re.Match[str]) -> tuple[timedelta, float]:
    """Return the whole minutes from the date's UTC midnight, and the seconds."""
    hour = int(found["hour"])
    minute = int(found["minute"])
    second = float((found["second"] or "0").replace(",", "."))
    if hour > (12 if found["half"] else 23) or minute > 59 or second >= 61:
        raise ValueError("there is no such time of day")
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "pm")
    zone = timedelta(hours=int(found["zone_hours"] or 0), minutes=int(found["zone_minutes"] or 0))
    return timedelta(hours=hour, minutes=minute) + (zone if found["zone_sign"] == "-" else -zone), second


def _date(text: str) -> datetime:
    words = re.findall(r"\d+|[a-z]+", _ORDINAL_OR_WEEKDAY.sub("", text))
    digits = [word for word in words if word.isdigit()]
    names = [word for word in words if not word.isdigit()]
    if not names:
        return _date_in_figures(digits)
    months = [number for number, month in enumerate(_MONTHS, 1) if len(names[0]) > 2 and month.startswith(names[0])]
    if len(names) == 1 and months and sorted(len(word) == 4 for word in digits) == [False, True]:
        day, year = sorted(map(int, digits))
        return datetime(year, months[0], day, tzinfo=UTC)
    raise ValueError("the date is not understood")


def _date_in_figures(digits: list[str]) -> datetime:
    lengths = [len(word) for word in digits]
    if lengths == [8]:
        return datetime(int(digits[0][:4]), int(digits[0][4:6]), int(digits[0][6:]), tzinfo=UTC)
    if lengths == [4, 3] and 1 <= int(digits[1]) <= 366:
        return datetime(int(digits[0]), 1, 1, tzinfo=UTC) + timedelta(days=int(digits[1]) - 1)
    if len(digits) != 3:
        raise ValueError("the date is not understood")
    first, second, third = map(int, digits)
    if lengths[0] == 4:
        return datetime(first, second, third, tzinfo=UTC)
    if lengths[2] == 4 and (first == second or max(first, second) > 12):
        month, day = sorted((first, second))
        return datetime(third, month, day, tzinfo=UTC)
    raise ValueError("the order of day, month and year is ambiguous")
