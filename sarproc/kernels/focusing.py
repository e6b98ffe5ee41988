"""Azimuth compression: migration and phase in the range-Doppler domain, then the band in short segments."""

import numpy as np

from sarproc.kernels.jit import kernel
from sarproc.kernels.lanes import phasor
from sarproc.kernels.simd import interleave, load, load_floats, nearest, store

STRIDE = 64  # samples between the points at which phase and migration are evaluated in float64
TAPS = 10


@kernel
def migrate(
    fine: np.ndarray,
    basis: np.ndarray,
    position: np.ndarray,
    phase: np.ndarray,
    doppler: np.ndarray,
    band: np.ndarray,
    table: np.ndarray,
    add: bool,
    out: np.ndarray,
) -> None:
    """Resample sixteen Doppler rows onto zero-Doppler range, and multiply by the matched filter.

    fine: (m, 32), oversampled in range. basis: (points, nodes), from range nodes to every STRIDE-th sample.
    position: (nodes,), the first tap's place in `fine`. phase: (nodes, 16) in turns. Lanes whose `doppler`
    (16,) is outside [band[point, 0], band[point, 1]) give zero. table: (phases + 1, TAPS).
    """
    exact, turns = np.zeros((2, 16)), np.zeros((3, 16), np.float32)
    phases, last, place = len(table) - 1, len(fine) - TAPS - 1.0, 0.0
    for point in range(len(basis)):
        start, place = place, 0.0
        for lane in range(16):
            exact[0, lane], exact[1, lane] = exact[1, lane], 0.0
        for node in range(len(position)):
            place += basis[point, node] * position[node]
            for lane in range(16):
                exact[1, lane] += basis[point, node] * phase[node, lane]
        if point == 0:
            continue
        for lane in range(16):
            turns[0, lane] = exact[0, lane] - np.floor(exact[0, lane])
            turns[1, lane] = (exact[1, lane] - exact[0, lane]) / STRIDE
            turns[2, lane] = 1.0 if band[point - 1, 0] <= doppler[lane] < band[point - 1, 1] else 0.0
        turn, step = phasor(load_floats(turns, 0)) * load_floats(turns, 32), phasor(load_floats(turns, 16))
        first, slope = (point - 1) * STRIDE, (place - start) / STRIDE
        for i in range(min(STRIDE, len(out) - first)):
            x = min(max(start + slope * i, 0.0), last)
            tap = int(x)
            row = np.uint64((x - tap) * phases + 0.5)
            even, odd = load(fine, tap) * table[row, 0], load(fine, tap + 1) * table[row, 1]
            for k in range(2, TAPS, 2):
                even = even + load(fine, tap + k) * table[row, k]
                odd = odd + load(fine, tap + k + 1) * table[row, k + 1]
            value = (even + odd) * turn
            store(out, first + i, value + load(out, first + i) if add else value)
            turn = turn * step


@kernel
def cut_segments(column: np.ndarray, starts: np.ndarray, segments: np.ndarray) -> None:
    """segments[s] = column[starts[s]:][:length], wrapping around; both are `lanes`."""
    length = segments.shape[1]
    for s in range(len(starts)):
        row = starts[s] % len(column)
        for i in range(length):
            store(segments, s * length + i, load(column, row))
            row = row + 1 if row + 1 < len(column) else 0


@kernel
def weigh(spectra: np.ndarray, terms: np.ndarray, window: np.ndarray, ramp: np.ndarray, scratch: np.ndarray) -> None:
    """Multiply each segment's spectrum by the window about its centroid, and by exp(2πj (a u + b u²)).

    terms[s]: the centroid in cycles a line, a, b, …; u is the offset from it. window: (phases, 2 length), the
    window delayed by fractions of a bin, twice over. ramp: 0 to length − 1. scratch: 32 floats.
    """
    length, phases = spectra.shape[1], len(window)
    for s in range(len(terms)):
        centre = terms[s, 0] - np.floor(terms[s, 0])
        shift = int(centre * length * phases + 0.5) % (length * phases)
        start = (shift % phases) * 2 * length + length - shift // phases
        for k in range(0, length, 16):
            u = load_floats(ramp, k) * (1 / length) - centre
            u = u - nearest(u)
            store(scratch, 0, phasor((u * terms[s, 2] + terms[s, 1]) * u) * load_floats(window, start + k))
            for i in range(16):
                at = s * length + k + i
                store(spectra, at, load(spectra, at) * complex(scratch[i], scratch[16 + i]))


@kernel
def blend(
    segments: np.ndarray,
    terms: np.ndarray,
    starts: np.ndarray,
    fade: np.ndarray,
    ramp: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Lay segments into `out` from rows `starts`, times `fade` and exp(2πj (terms[3] + terms[4] × line)).

    Where `fade` rises, a segment is added to the one before it. Rows outside `out` are skipped.
    """
    length = segments.shape[1]
    for s in range(len(starts)):
        for k in range(0, length, 16):
            if fade[k] == 0:
                continue
            store(scratch, 0, phasor(load_floats(ramp, k) * terms[s, 4] + terms[s, 3]) * load_floats(fade, k))
            rising = k < length // 2 and fade[k] < 1
            for i in range(max(0, -starts[s] - k), min(16, len(out) - starts[s] - k)):
                value = load(segments, s * length + k + i) * complex(scratch[i], scratch[16 + i])
                store(out, starts[s] + k + i, value + load(out, starts[s] + k + i) if rising else value)


@kernel
def tiles_to_lines(tiles: np.ndarray, row: int, valid: np.ndarray, out: np.ndarray) -> None:
    """Rows of `tiles` as lines of I/Q pairs, (lines, 32 n), zero outside the samples valid[line] = [first, stop)."""
    count = out.shape[1] // 32
    for line in range(len(valid)):
        for tile in range(len(tiles)):
            store(out, line * count + tile, interleave(load(tiles, tile * tiles.shape[1] + row + line)))
        out[line, : 2 * valid[line, 0]] = 0
        out[line, 2 * valid[line, 1] :] = 0
