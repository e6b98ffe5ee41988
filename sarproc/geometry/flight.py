"""Where a satellite flies from one state: the equations of motion over the turning, flattened Earth."""

import numpy as np

from sarproc.geometry import earth

_J2 = 1.08262982e-3  # Source: WGS 84; the oblateness of the Earth's gravity.
_TOLERANCE = 1e-12  # Chosen: relative, of one step. An orbit's worth of steps leaves under a millimetre.


def acceleration(position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Earth-fixed, in m/s². What it lacks is about 1e-4 m/s² in a low orbit."""
    radius = earth.norm(position)[..., None]
    latitude_sine = position[..., 2:] / radius
    strength = 1.5 * _J2 * earth.GRAVITY_M3_PER_S2 * earth.SEMI_MAJOR_M**2 / radius**5
    oblateness = strength * position * (5 * latitude_sine**2 - np.array([1, 1, 3]))
    return earth.free_fall(position, velocity) + oblateness


def propagate(state: np.ndarray, seconds: np.ndarray, extra_acceleration: np.ndarray | float = 0.0) -> np.ndarray:
    """Earth-fixed position and velocity (n, 6), so many `seconds` (n,) before or after `state` (6,)."""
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
