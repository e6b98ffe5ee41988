"""State vectors as a file gives them, and checking that they are an orbit."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.base.numbers import KILOMETRE
from sarproc.geometry.earth import free_fall, norm
from sarproc.geometry.orbit import WIDEST_GAP_S, Orbit, require_cover

SAME_POSITION_M = 10  # Two sources of one orbit agree within this.

_USUAL_ERROR_M = 10  # State vectors seldom say how good they are. A determined orbit is no worse.
_KEPT_S = 600.0  # This much of the orbit is kept before and after a scene.
_LARGEST_VALUE = 1e12  # This is beyond any coordinate, and short of overflow.
_FURTHEST_S = 1e10  # This far from the epoch, a time is still a date.
_RADII_M = (6.45e6, 5e7)  # These reach from the top of the atmosphere to beyond the geostationary orbit.
_SPEEDS = (500, 1.2e4)  # These m/s do likewise.
_VELOCITY_MISFIT = 50  # An inertial velocity misses by up to ten times these m/s.
_ACCELERATION_MISFIT = 0.1  # `free_fall` is good to 0.03 m/s², and inertial axes miss it by 1.
_SPLINE_DEGREE = 7  # This follows an orbit to a millimetre between positions a minute apart.
_LEAST_POSITIONS = 4  # Fewer give no velocity worth having.


@dataclass(frozen=True, eq=False)
class StateVectors:
    """Earth-fixed `positions` and `velocities` (n, 3), at `times` (n,) in UTC seconds from `epoch`. Not yet checked."""

    source: Path
    epoch: datetime
    times: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray | None
    kind: str = "state vectors"
    error_m: float = _USUAL_ERROR_M
    satellite: str = ""  # It is empty unless the file names it.
    notes: tuple[str, ...] = ()  # These say how the file was read.

    @classmethod
    def of(cls, orbit: Orbit, source: Path) -> "StateVectors":
        return cls(source, orbit.epoch, orbit.times, orbit.positions, orbit.velocities)

    def rebased(self, epoch: datetime) -> "StateVectors":
        return replace(self, epoch=epoch, times=self.times + (self.epoch - epoch).total_seconds())

    def orbit(self) -> Orbit:
        return checked_orbit(self.epoch, self.times, self.positions, self.velocities, self.source)


def checked_orbit(
    epoch: datetime, seconds: np.ndarray, position: np.ndarray, velocity: np.ndarray | None, source: Path
) -> Orbit:
    """Sort the vectors, drop repeats, and refuse units other than metres and seconds."""
    states = position if velocity is None else np.hstack([position, velocity])
    if not (np.all(np.abs(states) < _LARGEST_VALUE) and np.all(np.abs(seconds) < _FURTHEST_S)):
        raise DataError(f"{source}: a state vector holds a value that is no position, velocity or time")
    distinct_s, first, which = np.unique(seconds, return_index=True, return_inverse=True)
    clash = norm(position - position[first][which]) > SAME_POSITION_M
    if clash.any():
        raise DataError(f"{source}: two state vectors differ at {times.iso(epoch, seconds[clash][0])}")
    if len(first) < 2:
        raise DataError(f"{source}: one state vector is no orbit")
    require_size(position, source, "positions")
    if velocity is None:
        orbit = _from_positions(epoch, distinct_s, position[first], source)
    else:
        orbit = Orbit(epoch, distinct_s, position[first], velocity[first])
    require_size(orbit.velocities, source, "velocities")
    return orbit


def require_size(vectors: np.ndarray, source: Path, name: str) -> None:
    """Refuse `positions` or `velocities` that no satellite has."""
    (low, high), unit = {"positions": (_RADII_M, "m"), "velocities": (_SPEEDS, "m/s")}[name]
    size = np.median(norm(vectors))
    if not low < size < high:
        hint = f"; they seem to be in k{unit}" if low < KILOMETRE * size < high else ""
        raise DataError(f"{source}: {name} of size {size:.6g} are no satellite's in {unit}{hint}")


def _from_positions(epoch: datetime, seconds: np.ndarray, position: np.ndarray, source: Path) -> Orbit:
    """Make an orbit, with velocities from a spline through each arc of positions that has no wide gap."""
    from scipy.interpolate import make_interp_spline

    arcs = np.split(np.arange(len(seconds)), np.flatnonzero(np.diff(seconds) > WIDEST_GAP_S) + 1)
    arcs = [arc for arc in arcs if len(arc) >= _LEAST_POSITIONS]
    if not arcs:
        raise DataError(
            f"{source}: without velocities, an orbit needs {_LEAST_POSITIONS} positions in a row that are at most"
            f" {WIDEST_GAP_S:g} s apart"
        )
    splines = [make_interp_spline(seconds[arc], position[arc], min(_SPLINE_DEGREE, len(arc) - 1)) for arc in arcs]
    velocity = np.concatenate([spline(seconds[arc], nu=1) for spline, arc in zip(splines, arcs, strict=True)])
    kept = np.concatenate(arcs)
    return Orbit(epoch, seconds[kept], position[kept], velocity)


def around_scene(orbit: Orbit, start: float, stop: float, source: Path) -> Orbit:
    """Return the vectors that matter to a scene, once they have proved to be an Earth-fixed orbit over it."""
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
