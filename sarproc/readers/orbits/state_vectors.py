"""A file's state vectors: checking that they are an orbit, and propagating them if too few cover a scene."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.base.numbers import KILOMETRE
from sarproc.geometry import earth
from sarproc.geometry.earth import free_fall, norm
from sarproc.geometry.orbit import WIDEST_GAP_S, Orbit, require_cover

SAME_POSITION_M = 10  # Two sources of one orbit agree within this.

_KEPT_S = 600.0  # This much of the orbit is kept before and after a scene.
_LARGEST_VALUE = 1e12  # Beyond any coordinate, and short of overflow.
_FURTHEST_S = 1e10  # This far from the epoch, a time is still a date.
_RADII_M = (6.45e6, 5e7)  # From the top of the atmosphere to beyond the geostationary orbit.
_SPEEDS = (500, 1.2e4)  # Plausible orbital speeds, m/s.
_VELOCITY_MISFIT = 50  # An inertial velocity misses by up to ten times these m/s.
_ACCELERATION_MISFIT = 0.1  # `free_fall` is good to 0.03 m/s², and inertial axes miss it by 1.
_SPLINE_DEGREE = 7  # Follows an orbit to a millimetre between positions a minute apart.
_LEAST_POSITIONS = 4  # Fewer give no velocity worth having.

_NEEDED_MARGIN_S = 10  # This much beyond the lines holds their zero-Doppler times, up to 4° of squint.
_MADE_MARGIN_S = 60  # Vectors are made this far beyond the lines.
_STEP_S = 2.0  # Between the vectors that are made.
_ANCHOR_S = 30  # A trajectory is fitted to the vectors this near to the last one.
_LONGEST_BRIDGE_S = 620  # Over a longer gap the fit would not converge, so the nearer side is propagated.
_FEW_VECTORS = 3  # Between this few, propagation is better than a polynomial.
_NEAR_S = 120  # For this long, the forces that the model lacks are steady enough to be fitted.
_VELOCITY_WEIGHT_S = 1.0  # In the fit, 1 cm/s counts as 1 cm.
_FIT_STEPS = 20  # Each gains a digit, even over the longest bridge.
_CONVERGED_M = 1e-5
_ASTRAY_M = 1e4  # A longer step of the fit shows vectors of no one orbit.
# Fitted: to Delft's orbits of ERS, carried for 10 s to 100 minutes. The error grows as the square of the time, and
# then, as the forces that the model lacks turn with the orbit, only in proportion to it.
_LACKING_M_PER_S2 = 2.3e-4
_TURNING_S = 1200

_J2 = 1.08262982e-3  # Source: WGS 84; the oblateness of the Earth's gravity.
_TOLERANCE = 1e-12  # With this relative error in each step, a whole orbit leaves under a millimetre.


@dataclass(frozen=True, eq=False)
class StateVectors:
    """Earth-fixed `positions` and `velocities` (n, 3), at `times` (n,) in UTC seconds from `epoch`. Not yet checked."""

    source: Path
    epoch: datetime
    times: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray | None
    kind: str = "state vectors"
    error_m: float | None = None  # A bare table does not say where it came from, and may be kilometres off.
    satellite: str = ""  # Empty unless the file names it.
    notes: tuple[str, ...] = ()  # How the file was read.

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


@dataclass(frozen=True)
class PropagatedOrbit:
    orbit: Orbit
    seconds: float = 0.0  # No propagated line lies further than this from a given vector.
    error_m: float = 0.0  # The propagation adds this error.


def over_scene(vectors: StateVectors, start: float, stop: float, furthest_s: float) -> PropagatedOrbit:
    """Return the checked orbit from `start` to `stop`. No line may lie over `furthest_s` from a vector."""
    given = _distinct(vectors)
    breaks = _breaks(given.times)
    line_times = np.linspace(start, stop, 101)
    distances = np.abs(line_times[:, None] - _neighbours(given.times, line_times)).min(1)
    propagated_s = float(np.max(distances * _lie_in(breaks, line_times)))
    is_needed = any(first < stop + _NEEDED_MARGIN_S and last > start - _NEEDED_MARGIN_S for first, last in breaks)
    if propagated_s > furthest_s and len(given.times) == 1:
        when = times.iso(given.epoch, given.times[0])
        raise DataError(f"{given.source}: its one state vector, at {when}, is too far from the scene")
    if not is_needed or propagated_s > furthest_s:
        return PropagatedOrbit(
            around_scene(vectors.orbit(), start, stop, vectors.source)
        )  # Raises if the vectors do not cover the lines.

    seconds = _STEP_S * np.arange((start - _MADE_MARGIN_S) // _STEP_S, (stop + _MADE_MARGIN_S) // _STEP_S + 1)
    states = np.empty((len(seconds), 6))
    if (covered := ~_lie_in(breaks, seconds)).any():
        states[covered] = np.hstack(list(_interpolated(given, seconds[covered])))
    error_m = 0.0
    for first, last in breaks:
        if (within := (seconds >= first) & (seconds <= last)).any():
            anchors = _anchors(given.times, first, last, (start + stop) / 2)
            states[within], misfit_m = _propagated(given, anchors, seconds[within], fits_forces=propagated_s < _NEAR_S)
            error_m = max(error_m, _error_m(propagated_s, misfit_m, float(np.ptp(given.times[anchors]))))
    made = Orbit(given.epoch, seconds, states[:, :3], states[:, 3:])
    return PropagatedOrbit(around_scene(made, start, stop, vectors.source), propagated_s, error_m)


def _distinct(vectors: StateVectors) -> StateVectors:
    """Return the vectors checked, in order and with velocities. Unlike an `Orbit`, they may be only one."""
    if len(vectors.times) == 1 and vectors.velocities is not None:
        require_size(vectors.positions, vectors.source, "positions")
        require_size(vectors.velocities, vectors.source, "velocities")
        return vectors
    return StateVectors.of(vectors.orbit(), vectors.source)


def _breaks(seconds: np.ndarray) -> list[tuple[float, float]]:
    """Return the spans of time that vectors at these times do not cover."""
    is_gap = np.diff(seconds) > (WIDEST_GAP_S if len(seconds) > _FEW_VECTORS else 0)
    return [(-np.inf, seconds[0]), *zip(seconds[:-1][is_gap], seconds[1:][is_gap], strict=True), (seconds[-1], np.inf)]


def _lie_in(breaks: list[tuple[float, float]], seconds: np.ndarray) -> np.ndarray:
    return np.any([(seconds >= first) & (seconds <= last) for first, last in breaks], axis=0)


def _neighbours(known: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Return (n, 2): the known times on either side of each of these."""
    return known[np.clip(np.searchsorted(known, seconds)[:, None] - [1, 0], 0, len(known) - 1)]


def _interpolated(given: StateVectors, seconds: np.ndarray) -> np.ndarray:
    """Return positions and velocities (2, n, 3), each from the vectors of its own arc."""
    arcs = np.searchsorted([last for _, last in _breaks(given.times)], seconds)
    orbit = given.orbit()
    parts = np.split(seconds, np.flatnonzero(np.diff(arcs)) + 1)
    return np.concatenate([around_scene(orbit, part[0], part[-1], given.source).state(part) for part in parts], 1)


def _anchors(seconds: np.ndarray, first: float, last: float, scene_time: float) -> np.ndarray:
    """Mark the vectors that the trajectory over a break is fitted to."""
    ends = [first, last] if last - first <= _LONGEST_BRIDGE_S else [min(first, last, key=lambda t: abs(t - scene_time))]
    return np.abs(seconds[:, None] - ends).min(1) <= _ANCHOR_S


def _propagated(
    given: StateVectors, anchors: np.ndarray, seconds: np.ndarray, fits_forces: bool
) -> tuple[np.ndarray, float]:
    """Return the states (n, 6) of the trajectory that fits the anchors best, and its worst misfit in metres."""
    assert given.velocities is not None
    known = np.hstack([given.positions, given.velocities])[anchors]
    middle = given.times[anchors].mean()
    elapsed = given.times[anchors] - middle
    state = propagate(known[0], -elapsed[:1])[0]
    extra_acceleration = np.zeros(3)

    # How a change of state moves each anchor. Gravity's gradient is left to the steps.
    of_position = np.stack([elapsed**0, elapsed, elapsed**2 / 2], 1)
    of_velocity = np.stack([0 * elapsed, elapsed**0, elapsed], 1)
    design = np.vstack([of_position, _VELOCITY_WEIGHT_S * of_velocity]) * [1, 1, fits_forces]
    for _ in range(_FIT_STEPS):
        misses = known - propagate(state, elapsed, extra_acceleration)
        weighted = np.vstack([misses[:, :3], _VELOCITY_WEIGHT_S * misses[:, 3:]])
        change = np.linalg.lstsq(design, weighted, rcond=None)[0]
        moved_m = np.abs(design @ change).max()
        if not _CONVERGED_M < moved_m < _ASTRAY_M:
            break
        state = state + change[:2].ravel()
        extra_acceleration = extra_acceleration + change[2]
    misfit_m = float(norm(weighted).max())
    if not misfit_m < SAME_POSITION_M:
        raise DataError(
            f"{given.source}: the vectors at {times.iso(given.epoch, middle)} are {misfit_m:.3g} m from any orbit; they"
            " must be Earth-fixed"
        )
    return propagate(state, seconds - middle, extra_acceleration), misfit_m


def _error_m(propagated_s: float, misfit_m: float, anchors_s: float) -> float:
    """Return the error from the forces that the model lacks, and from the vectors' own scatter."""
    by_forces = _LACKING_M_PER_S2 / 2 * propagated_s**2 / (1 + propagated_s / _TURNING_S)
    by_scatter = misfit_m * (1 + propagated_s / anchors_s) ** (2 if propagated_s < _NEAR_S else 1) if anchors_s else 0.0
    return float(np.hypot(by_forces, by_scatter))


def acceleration(position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Return the Earth-fixed acceleration in m/s². What it lacks is about 1e-4 m/s² in a low orbit."""
    radius = earth.norm(position)[..., None]
    latitude_sine = position[..., 2:] / radius
    strength = 1.5 * _J2 * earth.GRAVITY_M3_PER_S2 * earth.SEMI_MAJOR_M**2 / radius**5
    oblateness = strength * position * (5 * latitude_sine**2 - np.array([1, 1, 3]))
    return earth.free_fall(position, velocity) + oblateness


def propagate(state: np.ndarray, seconds: np.ndarray, extra_acceleration: np.ndarray | float = 0.0) -> np.ndarray:
    """Return Earth-fixed positions and velocities (n, 6), these `seconds` (n,) before or after `state` (6,)."""
    from scipy.integrate import solve_ivp

    def rates(time: float, now: np.ndarray) -> np.ndarray:
        return np.concatenate([now[3:], acceleration(now[:3], now[3:]) + extra_acceleration])

    states = np.tile(state, (len(seconds), 1))
    for side in (seconds < 0, seconds > 0):
        if side.any():
            end = max(seconds[side], key=abs)
            flight = solve_ivp(rates, (0, end), state, "DOP853", dense_output=True, rtol=_TOLERANCE, atol=1e-9)
            states[side] = flight.sol(seconds[side]).T
    return states
