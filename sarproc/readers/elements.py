"""Orbits from two-line element sets, through SGP4."""

import itertools
import re
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from sarproc import times
from sarproc.errors import DataError
from sarproc.geometry.earth import from_inertial, norm
from sarproc.geometry.orbit import Orbit
from sarproc.text.decoding import read_text

OLDEST_DAYS = 30
_LINE = re.compile(r"^[^\S\n]*([12] [ \dA-Z]{4}\d.{55,64}?)[^\S\n]*$", re.MULTILINE)
_MARGIN_S = 150


def holds_elements(text: str) -> bool:
    return bool(re.search(r"(?m)^\s*1 [ \dA-Z]{4}\d[UCS] ", text[:20_000].upper()))


def _julian(epoch: datetime) -> float:
    return epoch.toordinal() + 1_721_424.5


def sidereal_angle(epoch: datetime, seconds: np.ndarray) -> np.ndarray:
    """Greenwich mean sidereal angle in radians, IAU 1982, with UT1 taken as UTC."""
    centuries = (_julian(epoch) - 2_451_545.0 + seconds / 86_400) / 36_525
    lead = 24_110.54841 + centuries * (8_640_184.812866 + centuries * (0.093104 - 6.2e-6 * centuries))
    return (lead + seconds) % 86_400 * (2 * np.pi / 86_400)


def _sets(path: Path) -> list[Any]:
    """In order of epoch; of two with one epoch, the later in the file."""
    from sgp4.api import Satrec
    from sgp4.io import compute_checksum

    text = read_text(path).upper().replace("\u00a0", " ")
    lines = _LINE.findall(text)
    pairs = [(a, b) for a, b in itertools.pairwise(lines) if (a[0], b[0]) == ("1", "2") and a[2:7] == b[2:7]]
    if not pairs or 2 * len(pairs) != len(re.findall(r"(?m)^\s*[12]\s+\w{4,6}\s", text)):
        raise DataError(f"{path}: the element sets are not all whole pairs of 69-character lines")
    for line in lines:
        if len(line) != 69 or not line.isascii() or str(compute_checksum(line)) != line[68]:
            raise DataError(f"{path}: wrong length or checksum in the line {line!r}")
    if len({a[2:7] for a, _ in pairs}) > 1:
        raise DataError(f"{path}: holds the elements of several satellites; keep one")
    try:
        sets = [Satrec.twoline2rv(*pair) for pair in pairs]
    except ValueError as error:
        raise DataError(f"{path}: an element set cannot be read: {str(error).splitlines()[0]}") from None
    return [one for _, one in sorted({one.jdsatepoch + one.jdsatepochF: one for one in sets}.items())]


def _propagate(elements: Any, epoch: datetime, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    errors, position, velocity = elements.sgp4_array(np.full(len(seconds), _julian(epoch)), seconds / 86_400)
    if errors.any() or not np.isfinite([position, velocity]).all():
        return None
    return from_inertial(position * 1e3, velocity * 1e3, sidereal_angle(epoch, seconds))


def orbit_from_elements(path: Path, epoch: datetime, start: float, stop: float) -> tuple[Orbit, str]:
    """The orbit over an interval of seconds from `epoch`, and a warning with the error to expect."""
    sets, middle = _sets(path), np.array([(start + stop) / 2])
    ages = np.array([_julian(epoch) - one.jdsatepoch - one.jdsatepochF + middle[0] / 86_400 for one in sets])
    order = np.argsort(np.where(ages < 0, -2 * ages, ages))  # a set is fitted to the past, but kept for the days after
    age = ages[order[0]]
    if not abs(age) <= OLDEST_DAYS:
        raise DataError(
            f"{path}: the nearest element set is {abs(age):.0f} days from the scene at {times.iso(epoch, start)}"
        )
    seconds = np.arange(np.floor(start / 30) * 30 - _MARGIN_S, stop + _MARGIN_S + 30, 2.0)
    states, here = (_propagate(sets[order[0]], epoch, at) for at in (seconds, middle))
    if states is None or here is None:
        raise DataError(f"{path}: SGP4 cannot propagate the chosen element set to {times.iso(epoch, start)}")
    other = _propagate(sets[order[1]], epoch, middle) if len(sets) > 1 else None
    apart_km = float(norm(other[0] - here[0])[0]) / 1e3 if other else 0.0
    warning = (
        f"the orbit comes from two-line elements {abs(age):.1f} days {'before' if age > 0 else 'after'} the scene"
        + (f", and the next best set differs by {apart_km:.1f} km" if other else "")
        + f": expect the map to be off by about {max(apart_km, 2 + 2 * abs(age)):.0f} km, mostly along track. "
        "geocoding.control_points and azimuth_compression.autofocus help"
    )
    return Orbit(epoch, seconds, *states), warning
