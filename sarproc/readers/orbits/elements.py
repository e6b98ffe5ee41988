"""Orbits from two-line elements (TLEs), by SGP4."""

import itertools
import re
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.base.numbers import KILOMETRE
from sarproc.base.times import DAY_S
from sarproc.geometry import Orbit
from sarproc.geometry.earth import from_inertial, norm
from sarproc.text.decoding import read_text

_PROBE_CHARACTERS = 20_000  # A file of elements shows one within this many.
OLDEST_DAYS = 30  # An older set is likelier to be the wrong file than a poor orbit.
_LINE = re.compile(r"^[^\S\n]*([12] [ \dA-Z]{4}\d.{55,64}?)[^\S\n]*$", re.MULTILINE)
_LINE_LENGTH = 69  # Source: the format has this many characters, of which the last is a checksum.
_SATELLITE = slice(2, 7)
_STEP_S = 2.0  # The vectors that are made lie this far apart.
_ALIGNMENT_S = 30  # Vectors begin at a multiple of this, so that two cuts of a file get the same ones.
_MARGIN_S = 150  # How far the vectors reach beyond the scene.
# A rough error of Seasat's sets, which typically miss the next one by 4 km.
_ERROR_KM = 2
_ERROR_KM_PER_DAY = 2

_JULIAN_DAY_OF_ORDINAL_0 = 1_721_424.5
_J2000 = 2_451_545.0  # Source: the IAU's epoch, as a Julian day.
_CENTURY_DAYS = 36_525
_SIDEREAL_LEAD_S = (24_110.54841, 8_640_184.812866, 0.093104, -6.2e-6)  # Source: IAU 1982, in powers of centuries.


def holds_elements(text: str) -> bool:
    return bool(re.search(r"(?m)^[^\S\n]*1 [ \dA-Z]{4}\d[UCS] ", text[:_PROBE_CHARACTERS].upper()))


def _julian(epoch: datetime) -> float:
    return epoch.toordinal() + _JULIAN_DAY_OF_ORDINAL_0


def sidereal_angle(epoch: datetime, seconds: np.ndarray) -> np.ndarray:
    """Return the Greenwich mean sidereal angle in radians, with UT1 taken as UTC.

    sgp4's own takes one float for the day and its fraction, which rounds a position by centimetres.
    """
    centuries = (_julian(epoch) - _J2000 + seconds / DAY_S) / _CENTURY_DAYS
    lead_s = np.polynomial.polynomial.polyval(centuries, _SIDEREAL_LEAD_S)
    return (lead_s + seconds) % DAY_S * (2 * np.pi / DAY_S)


def _sets(path: Path) -> list[Any]:
    """Read the sets in order of epoch. Of two with one epoch, the later in the file is kept."""
    from sgp4.api import Satrec
    from sgp4.io import compute_checksum

    text = read_text(path).upper().replace("\u00a0", " ")
    lines = _LINE.findall(text)
    pairs = [
        (first, second)
        for first, second in itertools.pairwise(lines)
        if first[0] + second[0] == "12" and first[_SATELLITE] == second[_SATELLITE]
    ]
    if not pairs or 2 * len(pairs) != len(re.findall(r"(?m)^[^\S\n]*[12][^\S\n]+\w{4,6}\s", text)):
        raise DataError(f"{path}: the element sets are not all whole pairs of 69-character lines")
    for line in lines:
        if len(line) != _LINE_LENGTH or not line.isascii() or str(compute_checksum(line)) != line[-1]:
            raise DataError(f"{path}: wrong length or checksum in the line {line!r}")
    if len({first[_SATELLITE] for first, _ in pairs}) > 1:
        raise DataError(f"{path}: holds the elements of several satellites; keep one")
    try:
        sets = [Satrec.twoline2rv(*pair) for pair in pairs]
    except ValueError as error:
        raise DataError(f"{path}: an element set cannot be read: {str(error).splitlines()[0]}") from None
    by_epoch = {one.jdsatepoch + one.jdsatepochF: one for one in sets}
    return [by_epoch[day] for day in sorted(by_epoch)]


def _propagate(elements: Any, epoch: datetime, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    errors, position, velocity = elements.sgp4_array(np.full(len(seconds), _julian(epoch)), seconds / DAY_S)
    if errors.any() or not np.isfinite([position, velocity]).all():
        return None
    return from_inertial(position * KILOMETRE, velocity * KILOMETRE, sidereal_angle(epoch, seconds))


def orbit_from_elements(path: Path, epoch: datetime, start: float, stop: float) -> tuple[Orbit, float, str]:
    """Return the orbit between these seconds from `epoch`, the metres of error to expect, and a warning."""
    sets = _sets(path)
    middle = np.array([(start + stop) / 2])
    ages = np.array([_julian(epoch) - one.jdsatepoch - one.jdsatepochF + middle[0] / DAY_S for one in sets])
    order = np.argsort(np.where(ages < 0, -2 * ages, ages))  # A set is fitted to the past, but kept for the days after.
    best = sets[order[0]]
    age = ages[order[0]]
    if not abs(age) <= OLDEST_DAYS:
        raise DataError(
            f"{path}: the nearest element set is {abs(age):.0f} days from the scene at {times.iso(epoch, start)}"
        )
    first = np.floor(start / _ALIGNMENT_S) * _ALIGNMENT_S - _MARGIN_S
    seconds = np.arange(first, stop + _MARGIN_S + _ALIGNMENT_S, _STEP_S)
    states = _propagate(best, epoch, seconds)
    by_best = _propagate(best, epoch, middle)
    if states is None or by_best is None:
        raise DataError(f"{path}: SGP4 cannot propagate the chosen element set to {times.iso(epoch, start)}")

    warning = f"the orbit comes from two-line elements {abs(age):.1f} days {'before' if age > 0 else 'after'} the scene"
    error_km = _ERROR_KM + _ERROR_KM_PER_DAY * abs(age)
    by_next_best = _propagate(sets[order[1]], epoch, middle) if len(sets) > 1 else None
    if by_next_best:
        apart_km = float(norm(by_next_best[0] - by_best[0])[0]) / KILOMETRE
        warning += f", and the next best set differs by {apart_km:.1f} km"
        error_km = max(error_km, apart_km)
    warning += (
        f": expect the map to be off by about {error_km:.0f} km, mostly along track, unless a DEM or a"
        " reference places it"
    )
    return Orbit(epoch, seconds, *states), round(error_km * KILOMETRE), warning
