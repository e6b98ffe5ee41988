"""Pulses at uneven times, interpolated onto even ones. Times are in intervals of the even grid."""

import numpy as np

from sarproc.kernels.jit import helper, kernel

TAPS = 16  # Chosen: pulses. They pass 0.8 of the PRF within 0.05 dB.
_NOISE = 1e-4  # Chosen: of the echoes' power. It keeps the weights tame beside a gap.


@helper
def _correlation(lag: float) -> float:
    """Of echoes whose spectrum is a raised cosine over one PRF, much as an antenna gives."""
    return np.sinc(lag) + (np.sinc(lag - 1) + np.sinc(lag + 1)) / 2


@helper
def _solve(among: np.ndarray, with_wanted: np.ndarray, usable: np.ndarray, system: np.ndarray) -> None:
    """Leave in the last column of `system` the best linear estimate's weights, which are 0 for unusable taps."""
    taps = len(usable)
    for row in range(taps):
        for column in range(taps):
            system[row, column] = among[row, column] if usable[row] and usable[column] else 0.0
        system[row, row] = 1 + _NOISE
        system[row, taps] = with_wanted[row] if usable[row] else 0.0
    for pivot in range(taps):  # Gauss's elimination; the matrix is positive definite
        for row in range(pivot + 1, taps):
            factor = system[row, pivot] / system[pivot, pivot]
            for column in range(pivot, taps + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(taps - 1, -1, -1):
        for column in range(row + 1, taps):
            system[row, taps] -= system[row, column] * system[column, taps]
        system[row, taps] /= system[row, row]


@kernel
def interpolate_line(
    pulses: np.ndarray, lags: np.ndarray, spans: np.ndarray, edges: np.ndarray, turns: np.ndarray, out: np.ndarray
) -> None:
    """Add to complex64 `out` (samples,) the line that `pulses` (taps, samples) imply, which are `lags` later than it.

    Each pulse holds echoes only within its `spans` (taps, n, 2). Between two `edges`, no span begins or ends, and the
    Doppler centroid is so many `turns` an interval.
    """
    taps = len(lags)
    band = min(1.0, (taps - 1) / (lags[-1] - lags[0]))  # slower pulses hold less than the grid could
    among = np.empty((taps, taps))
    with_wanted = np.empty(taps)
    for row in range(taps):
        with_wanted[row] = _correlation(band * lags[row])
        for column in range(row + 1):
            among[row, column] = among[column, row] = _correlation(band * (lags[row] - lags[column]))

    system = np.zeros((taps, taps + 1))
    usable = np.zeros(taps, np.bool_)
    for piece in range(len(edges) - 1):
        first = edges[piece]
        has_changed = False
        for tap in range(taps):
            is_held = False
            for span in spans[tap]:
                is_held |= span[0] <= first < span[1]
            has_changed |= is_held != usable[tap]
            usable[tap] = is_held
        if has_changed:
            _solve(among, with_wanted, usable, system)

        target = out[first : edges[piece + 1]]
        for tap in range(taps):
            weight = np.complex64(system[tap, taps] * np.exp(-2j * np.pi * turns[piece] * lags[tap]))
            source = pulses[tap, first : edges[piece + 1]]
            for sample in range(len(target)):
                target[sample] += weight * source[sample]
