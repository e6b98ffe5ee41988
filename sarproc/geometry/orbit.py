"""An orbit that is smooth enough to differentiate three times."""

from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.geometry.earth import unit

_KNOT_S = 30.0  # The centres of two fits lie this far apart.
_REACH_S = 60.0  # A fit takes the vectors that lie this near to its centre.
_LEAST_VECTORS = 6  # Where vectors are sparse, a fit takes at least this many.
_DEGREES = (4, 9)  # A fit's degree stays between these.
_SECONDS_PER_DEGREE = 20  # The degree rises by one for this many seconds on each side of the centre.
_SPARE_VECTORS = 4  # With this many more vectors than the degree, positions alone determine a fit.
_FURTHEST_EXTRAPOLATION_S = 600  # Keeps a solver that strays from overflowing.
_TERMS = 17  # Derived: a fit of degree 9 times the blend of degree 7 has this many coefficients.
_NODES = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)  # Chebyshev's nodes on [−1, 1].

WIDEST_GAP_S = 130.0  # An orbit with one vector a minute may lack one, and no more.
_SPARE_S = 0.1  # An orbit is as good this far beyond its vectors, and a leader's may begin just after line 0.


class Orbit:
    """Earth-fixed state vectors: `times` (n,) in seconds from `epoch`; `positions`, `velocities` (n, 3).

    A curve through every vector would turn their rounding into acceleration, and Ω into noise. Instead a
    polynomial is fitted by least squares around every 30th second, and neighbours are blended so that the
    jerk is continuous.
    """

    def __init__(self, epoch: datetime, times: ArrayLike, positions: ArrayLike, velocities: ArrayLike) -> None:
        self.epoch = epoch
        self.times = np.array(times, float)
        self.positions = np.array(positions, float)
        self.velocities = np.array(velocities, float)
        if len(self.times) < 2 or not np.all(np.diff(self.times) > 0):
            raise ValueError("an orbit needs two or more state vectors at rising times")
        self._pieces: dict[int, np.ndarray] = {}

    def state(self, time: ArrayLike, order: int = 1) -> np.ndarray:
        """Return the position and its first `order` derivatives (3 at most), as (order + 1, ..., 3).

        Times beyond the vectors are extrapolated, which is good for a few seconds only.
        """
        times = np.asarray(time, float)
        flat = np.clip(
            times.ravel(), self.times[0] - _FURTHEST_EXTRAPOLATION_S, self.times[-1] + _FURTHEST_EXTRAPOLATION_S
        )
        piece = np.floor(flat / _KNOT_S).astype(int)
        in_piece = 2 * (flat / _KNOT_S - piece) - 1
        out = np.empty((order + 1, len(flat), 3))
        for index in np.unique(piece).tolist():
            inside = np.flatnonzero(piece == index)
            powers = polynomial.polyvander(in_piece[inside], _TERMS - 1).T  # In this order they sum fastest.
            out[:, inside] = np.einsum("dik,kn->din", self._piece(index)[: order + 1], powers).swapaxes(1, 2)
        return out.reshape(order + 1, *times.shape, 3)

    def rebased(self, epoch: datetime) -> "Orbit":
        return Orbit(epoch, self.times + (self.epoch - epoch).total_seconds(), self.positions, self.velocities)

    def displaced(
        self, along_m: float, across_m: float, radial_m: float, drift: ArrayLike = (0, 0, 0), drift_from: float = 0.0
    ) -> "Orbit":
        """Return the orbit moved ahead along its own path, to the right of it, and away from the Earth's centre.

        Each of the three grows by its `drift`, in metres a second, from the time `drift_from`.
        """
        along_drift, across_drift, radial_drift = np.asarray(drift, float)
        speed = float(np.mean(np.linalg.norm(self.velocities, axis=1)))
        speed_ratio = 1 + along_drift / speed
        times = (self.times - (along_m - along_drift * drift_from) / speed) / speed_ratio

        def offset(position: np.ndarray, velocity: np.ndarray, later: float) -> np.ndarray:
            elapsed = (times + later - drift_from)[:, None]
            right = unit(np.cross(velocity, position))
            return (across_m + across_drift * elapsed) * right + (radial_m + radial_drift * elapsed) * unit(position)

        # The offset's rate is its change from half a second before to half a second after.
        position, velocity, acceleration = self.state(self.times, 2)
        rate = offset(position + velocity / 2, velocity + acceleration / 2, 1 / 2)
        rate -= offset(position - velocity / 2, velocity - acceleration / 2, -1 / 2)
        positions = self.positions + offset(position, velocity, 0.0)
        return Orbit(self.epoch, times, positions, self.velocities * speed_ratio + rate)

    def _piece(self, index: int) -> np.ndarray:
        """Return the power series on [−1, 1] of the position and its three derivatives, (4, 3, 17)."""
        if index not in self._pieces:
            s = (_NODES[:, None] + 1) / 2  # Runs from 0 at this knot to 1 at the next.
            blend = s**4 * (35 - 84 * s + 70 * s**2 - 20 * s**3)  # This step's first three derivatives end at 0.
            node_times = (index + s[:, 0]) * _KNOT_S
            before = self._fit(index * _KNOT_S, node_times)
            after = self._fit((index + 1) * _KNOT_S, node_times)
            values = before + blend * (after - before)
            series = np.zeros((4, _TERMS, 3))
            series[0] = np.linalg.solve(polynomial.polyvander(_NODES, _TERMS - 1), values - values[0])
            series[0, 0] += values[0]
            for order in (1, 2, 3):
                series[order, :-1] = polynomial.polyder(series[order - 1], scl=2 / _KNOT_S)
            self._pieces[index] = series.transpose(0, 2, 1).copy()
        return self._pieces[index]

    def _fit(self, knot: float, at: np.ndarray) -> np.ndarray:
        """Return the positions at the times `at`, from the polynomial that fits the vectors around `knot`."""
        inner_knot = min(max(knot, self.times[0] + _REACH_S), self.times[-1] - _REACH_S)
        distance = np.abs(self.times - inner_knot)
        wanted = max(_LEAST_VECTORS, np.count_nonzero(distance <= _REACH_S))
        near = np.sort(np.argsort(distance, kind="stable")[:wanted])
        times = self.times[near]
        centre = (times[-1] + times[0]) / 2
        half = (times[-1] - times[0]) / 2
        degree = min(int(np.clip(_DEGREES[0] + half / _SECONDS_PER_DEGREE, *_DEGREES)), 2 * len(near) - 1)
        design = polynomial.polyvander((times - centre) / half, degree)
        values = self.positions[near] - self.positions[near[0]]
        # Velocities are often the less exact, so they help only where vectors are sparse.
        if len(near) < degree + _SPARE_VECTORS:
            weight = half / len(near) / 2
            slopes = np.roll(design, 1, axis=1) * np.arange(degree + 1) / half
            design = np.vstack([design, weight * slopes])
            values = np.vstack([values, weight * self.velocities[near]])
        series = np.linalg.lstsq(design, values, rcond=None)[0]
        return self.positions[near[0]] + polynomial.polyvander((at - centre) / half, degree) @ series


class StandInOrbit(Orbit):
    """An orbit that gives echoes their range history, and says nothing of where they came from."""


def require_cover(orbit: Orbit, start: float, stop: float, source: Path | str) -> None:
    """Refuse an orbit that would have to be extrapolated, or bridged over a gap, between these times."""
    needed = times.interval(orbit.epoch, start, stop)
    if start < orbit.times[0] - _SPARE_S or stop > orbit.times[-1] + _SPARE_S:
        held = times.interval(orbit.epoch, orbit.times[0], orbit.times[-1])
        raise DataError(
            f"{source}: the orbit covers {held}, but the scene and its zero-Doppler times need {needed}; see orbit.path"
        )
    wide = (np.diff(orbit.times) > WIDEST_GAP_S) & (orbit.times[1:] > start) & (orbit.times[:-1] < stop)
    if wide.any():
        before = np.argmax(wide)
        gap = times.interval(orbit.epoch, orbit.times[before], orbit.times[before + 1])
        raise DataError(f"{source}: the orbit has no state vector from {gap}, and the scene needs {needed}")
