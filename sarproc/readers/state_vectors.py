"""State vectors as text, in a CSV or in ASF's `.ebf`; and checking that they are an orbit."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.base.numbers import KILOMETRE
from sarproc.geometry.coverage import WIDEST_GAP_S, require_cover
from sarproc.geometry.earth import free_fall, norm
from sarproc.geometry.orbit import Orbit
from sarproc.text.decoding import read_text
from sarproc.text.grids import read_grid
from sarproc.text.tables import Columns, read_table

SAME_POSITION_M = 10  # Chosen: two accounts of one orbit agree within this.

_STATE = ("x", "y", "z", "vx", "vy", "vz")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_PROBE_CHARACTERS = 20_000  # Chosen: a file with column names shows them within so many.
_KEPT_S = 600.0  # Chosen: of the orbit, before and after a scene.
_LARGEST_VALUE = 1e12  # Chosen: beyond any time or coordinate, and short of overflow.
_RADII_M = (6.45e6, 5e7)  # Chosen: from the top of the atmosphere to beyond the geostationary orbit.
_SPEEDS = (500, 1.2e4)  # Chosen: m/s, likewise.
_VELOCITY_MISFIT = 50  # Chosen: m/s. An inertial velocity misses by up to ten times as much.
_ACCELERATION_MISFIT = 0.1  # Chosen: m/s². `free_fall` is good to 0.03, and inertial axes miss it by 1.


def read_state_vectors(path: Path) -> tuple[Orbit, tuple[str, ...]]:
    """A CSV with named columns, or the twelve bare columns of an `.ebf`; and notes on how it was read."""
    notes: tuple[str, ...] = ()
    suffix = path.suffix.lower()
    if suffix != ".ebf" and (suffix == ".csv" or "vx" in read_text(path)[:_PROBE_CHARACTERS].lower()):
        table = read_table(path, Columns(("time", *_STATE)))
        notes = table.notes
        epoch, seconds = table.times("time")
        states = table.numbers(*_STATE)
    else:
        grid = read_grid(path, len(_CALENDAR + _STATE), _CALENDAR + _STATE)
        epoch, seconds = _calendar_times(grid[:, : len(_CALENDAR)], path)
        states = grid[:, len(_CALENDAR) :]
    return checked_orbit(epoch, seconds, states[:, :3], states[:, 3:], path), notes


def _calendar_times(calendar: np.ndarray, path: Path) -> tuple[datetime, np.ndarray]:
    """An epoch and the seconds since, from rows of year to second."""
    dates = calendar[:, :3].copy()
    dates[:, 0] += 1900 * (dates[:, 0] < 100)
    clock = calendar[:, 3:]
    try:
        distinct, which = np.unique(dates, axis=0, return_inverse=True)
        days = [datetime(int(year), int(month), int(day), tzinfo=UTC) for year, month, day in distinct]
        in_years = days[0].year in times.YEARS and days[-1].year in times.YEARS
        if np.any(clock < 0) or np.any(clock > [24, 60, 61]) or not in_years:
            raise ValueError("out of range")
    except (ValueError, OverflowError) as error:
        raise DataError(f"{path}: a row does not begin with year month day hour minute second: {error}") from None
    midnights = np.array([(day - days[0]).total_seconds() for day in days])
    return days[0], midnights[which.ravel()] + clock @ [3600, 60, 1]


def checked_orbit(
    epoch: datetime, seconds: np.ndarray, position: np.ndarray, velocity: np.ndarray, source: Path
) -> Orbit:
    """Sort the vectors, drop repeats, and refuse units other than metres and seconds."""
    if not all(np.all(np.abs(values) < _LARGEST_VALUE) for values in (seconds, position, velocity)):
        raise DataError(f"{source}: a state vector holds a value that is no position, velocity or time")
    _, first, which = np.unique(seconds, return_index=True, return_inverse=True)
    clash = norm(position - position[first][which]) > SAME_POSITION_M
    if clash.any():
        raise DataError(f"{source}: two state vectors differ at {times.iso(epoch, seconds[clash][0])}")
    if len(first) < 2:
        raise DataError(f"{source}: one state vector is no orbit")
    for name, vectors, (low, high), unit in (
        ("positions", position, _RADII_M, "m"),
        ("velocities", velocity, _SPEEDS, "m/s"),
    ):
        size = np.median(norm(vectors))
        if not low < size < high:
            hint = f"; they seem to be in k{unit}" if low < KILOMETRE * size < high else ""
            raise DataError(f"{source}: {name} of size {size:.6g} are no satellite's in {unit}{hint}")
    return Orbit(epoch, seconds[first], position[first], velocity[first])


def around_scene(orbit: Orbit, start: float, stop: float, source: Path) -> Orbit:
    """The vectors that matter to a scene, once they have proved to be an Earth-fixed orbit that covers it."""
    require_cover(orbit, start, stop, source)
    arc = np.cumsum(np.diff(orbit.times, prepend=orbit.times[0]) > WIDEST_GAP_S)
    in_arc_of_scene = arc == arc[min(int(np.searchsorted(orbit.times, start)), len(arc) - 1)]
    kept = in_arc_of_scene & (orbit.times > start - _KEPT_S) & (orbit.times < stop + _KEPT_S)
    orbit = Orbit(orbit.epoch, orbit.times[kept], orbit.positions[kept], orbit.velocities[kept])

    near = (orbit.times > start - WIDEST_GAP_S) & (orbit.times < stop + WIDEST_GAP_S)
    position, velocity, acceleration = orbit.state(orbit.times[near], 2)

    def require_small(difference: np.ndarray, limit: float, cause: str) -> None:
        misfit = norm(difference)
        if not misfit.max() <= limit:
            when = times.iso(orbit.epoch, orbit.times[near][np.argmax(misfit)])
            raise DataError(f"{source}: the vector at {when} is off by {misfit.max():.3g} {cause}")

    with np.errstate(all="ignore"):
        require_small(
            velocity - orbit.velocities[near],
            _VELOCITY_MISFIT,
            "m/s: velocities do not match positions; both must be Earth-fixed",
        )
        require_small(
            position - orbit.positions[near],
            SAME_POSITION_M,
            "m from a smooth orbit; check the positions and their times",
        )
        require_small(
            acceleration - free_fall(position, velocity),
            _ACCELERATION_MISFIT,
            "m/s² from free fall; the vectors must be Earth-fixed",
        )
    return orbit
