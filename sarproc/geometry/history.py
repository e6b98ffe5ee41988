"""A target's path through signal memory: range history, Doppler, Ω and the phase of its spectrum."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sarproc.geometry.earth import dot, norm
from sarproc.geometry.locating import geo2rdr, rdr2geo
from sarproc.geometry.orbit import Orbit


def range_history(orbit: Orbit, point: ArrayLike, time: ArrayLike) -> np.ndarray:
    """Return the exact distance to `point` (..., 3) at `time`."""
    return norm(orbit.state(time, 0)[0] - np.asarray(point))


def doppler(orbit: Orbit, point: ArrayLike, time: ArrayLike, wavelength: float) -> np.ndarray:
    """Return the Doppler frequency in Hz, which is positive while the satellite approaches."""
    position, velocity = orbit.state(time)
    line = np.asarray(point) - position
    return 2 / wavelength * dot(line, velocity) / norm(line)


def omega(orbit: Orbit, point: ArrayLike, time: ArrayLike) -> np.ndarray:
    """Return Ω in m²/s², with which R² ≈ R₀² + Ω η² about the zero-Doppler `time`. It is the paper's (22), whole."""
    position, velocity, acceleration = orbit.state(time, 2)
    return dot(velocity, velocity) + dot(position - np.asarray(point), acceleration)


def isodoppler(
    orbit: Orbit,
    time: ArrayLike,
    slant_range: ArrayLike,
    doppler_hz: ArrayLike,
    wavelength: float,
    height: ArrayLike = 0.0,
    side: str = "right",
) -> tuple[np.ndarray, np.ndarray]:
    """Return where in signal memory the pixel at (`time`, `slant_range`) has this Doppler: η from `time`, and range."""
    point = rdr2geo(orbit, time, slant_range, height, side)
    when, distance = geo2rdr(orbit, point, -wavelength / 2 * np.asarray(doppler_hz), time)
    return when - np.asarray(time), distance


@dataclass(frozen=True)
class StationaryPoint:
    """A target at the moment when it has a given Doppler frequency.

    By the principle of stationary phase, that moment alone sets its azimuth spectrum at that frequency.
    """

    eta: np.ndarray  # Seconds from zero Doppler.
    slant_range: np.ndarray
    range_excess: np.ndarray  # R − Ṙη − R₀ in m. The azimuth spectrum's phase is −4π/λ (R₀ + excess).
    coupling: np.ndarray  # Ṙ² / R̈ in m. It couples range and azimuth, and so sets the SRC.


def stationary_point(
    orbit: Orbit, point: np.ndarray, time: ArrayLike, range_rate: ArrayLike, velocity_offset: float = 0.0
) -> StationaryPoint:
    """Return where `point`, whose zero-Doppler time is `time`, has `range_rate`.

    The history is the exact one, in place of the paper's parabola (23) or hyperbola (24). `velocity_offset` is
    added to √Ω by running that history proportionally faster.
    """
    time_scale = 1 + velocity_offset / np.sqrt(omega(orbit, point, time))
    rate = np.asarray(range_rate) / time_scale
    when, slant_range = geo2rdr(orbit, point, rate, time)
    eta = when - np.asarray(time)
    return StationaryPoint(
        eta=eta / time_scale,
        slant_range=slant_range,
        range_excess=slant_range - rate * eta - range_history(orbit, point, time),
        coupling=rate**2 * slant_range / (omega(orbit, point, when) - rate**2),
    )
