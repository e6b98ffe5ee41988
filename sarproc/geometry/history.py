"""A target's path through signal memory: range history, Doppler, Ω and the phase of its spectrum."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sarproc.geometry.earth import dot, norm
from sarproc.geometry.locating import ground_point, image_point
from sarproc.geometry.orbit import Orbit


def range_history(orbit: Orbit, point: ArrayLike, time: ArrayLike) -> np.ndarray:
    """The exact distance to `point` (..., 3) at `time`."""
    return norm(orbit.state(time, 0)[0] - np.asarray(point))


def doppler(orbit: Orbit, point: ArrayLike, time: ArrayLike, wavelength: float) -> np.ndarray:
    """Hz; positive while approaching."""
    position, velocity = orbit.state(time)
    line = np.asarray(point) - position
    return 2 / wavelength * dot(line, velocity) / norm(line)


def omega(orbit: Orbit, point: ArrayLike, time: ArrayLike) -> np.ndarray:
    """Ω in m²/s², with which R² ≈ R₀² + Ω η² about the zero-Doppler `time`."""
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
    """Where in signal memory the pixel at (`time`, `slant_range`) has this Doppler: η from `time`, and range."""
    point = ground_point(orbit, time, slant_range, height, side)
    when, distance = image_point(orbit, point, -wavelength / 2 * np.asarray(doppler_hz), time)
    return when - np.asarray(time), distance


@dataclass(frozen=True)
class Spectrum:
    """A target at the stationary point of each Doppler frequency."""

    eta: np.ndarray  # s from zero Doppler
    distance: np.ndarray  # m
    excess: np.ndarray  # R − Ṙη − R₀ in m: the azimuth spectrum's phase is −4π/λ (R₀ + excess)
    coupling: np.ndarray  # Ṙ² / R̈ in m, which sets secondary range compression


def spectrum(
    orbit: Orbit, point: np.ndarray, time: ArrayLike, range_rate: ArrayLike, velocity_offset: float = 0.0
) -> Spectrum:
    """From the exact history of `point`, whose zero-Doppler time is `time`; no series in η is cut off.

    `velocity_offset` is added to √Ω by running the history that much faster.
    """
    haste = 1 + velocity_offset / np.sqrt(omega(orbit, point, time))
    rate = np.asarray(range_rate) / haste
    when, distance = image_point(orbit, point, rate, time)
    eta = when - np.asarray(time)
    excess = distance - rate * eta - range_history(orbit, point, time)
    return Spectrum(eta / haste, distance, excess, rate**2 * distance / (omega(orbit, point, when) - rate**2))
