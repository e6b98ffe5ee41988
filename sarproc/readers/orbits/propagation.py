"""Propagating state vectors that are too few over a scene, by the equations of motion about the flattened Earth."""

from dataclasses import dataclass

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.geometry import earth
from sarproc.geometry.earth import norm
from sarproc.geometry.orbit import WIDEST_GAP_S, Orbit
from sarproc.readers.orbits.state_vectors import SAME_POSITION_M, StateVectors, around_scene, require_size

_NEEDED_MARGIN_S = 10  # This much beyond the lines holds their zero-Doppler times, up to 4° of squint.
_MADE_MARGIN_S = 60  # Vectors are made this far beyond the lines.
_STEP_S = 2.0  # They are made this far apart.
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
        raise DataError(f"{given.source}: its one state vector, at {when}, is too far from the scene; see orbit.path")
    if not is_needed or propagated_s > furthest_s:
        return PropagatedOrbit(around_scene(vectors.orbit(), start, stop, vectors.source))  # This refuses the latter.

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

    # These say how a change of state moves each anchor. Gravity's gradient is left to the steps.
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
