"""Numbers and times in any spelling that has one meaning. Each function raises ValueError with the cause."""

import math
import re
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache

from dateutil import parser

from sarproc.base import times

_LONGEST_TIME = 80  # The patterns below see no more characters than this, which bounds their time.

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[,. '\u00a0\u202f\u2019])\d{3}((?P=mark)\d{3})*(?P<fraction>[.,]\d*)?"
)
_SECONDS = re.compile(r"(\d:\d\d:|^\d{8}t?\d{4})(\d\d(?:[.,]\d+)?)")
_DAY_OF_YEAR = re.compile(r"^(\d{4})\W(\d{3})(?=[t ])")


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
    plain = " ".join(text[:_LONGEST_TIME].lower().replace("_", " ").split())
    seconds = _SECONDS.search(plain)  # Seconds are read apart, since a datetime keeps only microseconds.
    second = float(seconds[2].replace(",", ".")) if seconds else 0.0
    try:
        if second >= 61:
            raise ValueError("there is no such time of day")
        epoch, minute_s = _whole_minute(_SECONDS.sub(r"\g<1>00", plain, 1))
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{text[:60]!r} is not a time like 1978-09-14T17:42:05.5Z: {error}") from None
    return epoch, minute_s + second


def _without_thousands_marks(text: str, decimal: str) -> str:
    grouped = _GROUPED.fullmatch(text)
    if not grouped:
        return text
    mark = grouped["mark"]
    is_decimal = mark == decimal if is_ambiguous(text, mark) else (grouped["fraction"] or "").startswith(mark)
    return text if is_decimal else text.replace(mark, "")


@lru_cache(maxsize=16)  # The rows of a long table share their minute.
def _whole_minute(text: str) -> tuple[datetime, float]:
    if found := _DAY_OF_YEAR.match(text):
        day = datetime.strptime(f"{found[1]} {found[2]}", "%Y %j")
        text = day.date().isoformat() + text[found.end() :] if day.year == int(found[1]) else "no such day"
    text = re.sub(r"(utc|gmt) ?(?=[+-])", "", text)  # dateutil would read UTC+2 as two hours behind.
    if not re.search(r"\d{4}", text):
        raise ValueError("without four digits of the year, the order of day, month and year is ambiguous")
    # Two defaults show what the text leaves out, and two orders what it leaves open.
    one, other = (
        parser.parse(text.upper(), default=default, dayfirst=dayfirst and not text[:4].isdigit(), tzinfos=_zone)
        for default, dayfirst in ((datetime(2000, 1, 1), False), (datetime(2004, 3, 3, 1, 1), True))
    )
    if one != other:
        is_swapped = (one.day, one.month, one.time()) == (
            other.month,
            other.day,
            other.time(),
        ) and one.year == other.year
        raise ValueError(
            "the order of day and month is ambiguous" if is_swapped else "it needs a date and a time of day"
        )
    if one.year not in times.YEARS:
        raise ValueError("no satellite flies in that year")
    return times.split(one.astimezone(UTC))


def _zone(name: str | None, offset_s: int | None) -> timezone:
    if offset_s is None and name not in (None, "UT"):
        raise ValueError(f"the zone {name} is unknown; write UTC")
    return timezone(timedelta(seconds=offset_s or 0))
