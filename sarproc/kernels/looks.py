"""From complex lines to looks. The lines are worked in narrow *pieces*, so that each step finds them in a cache."""

from typing import Any

import numpy as np

from sarproc.kernels.jit import helper, kernel
from sarproc.kernels.lanes import complex_zero, empty, power, vectors
from sarproc.kernels.simd import (
    LANES,
    VECTOR,
    deinterleave,
    imag,
    interleave,
    join,
    load,
    load_floats,
    load_from,
    prefetch,
    real,
    store,
    store_floats,
    store_from,
)

PAD = 16  # Half of the longest interpolator between samples.
_PIECE = 64  # Samples.
_LINES_AHEAD = 2  # No hardware prefetcher follows a piece from line to line.


def sum_looks(
    lines: np.ndarray,
    valid: np.ndarray,
    place: int,
    weights: np.ndarray,
    step: int,
    centring: np.ndarray,
    sample_taps: np.ndarray,
    line_taps: np.ndarray,
    out: np.ndarray,
) -> None:
    """Detect lines of I/Q pairs at every half sample, NaN outside their `valid` samples, and add them to `out`.

    centring: `lanes` of the phasors that move the range spectrum to zero, from sample −PAD to PAD beyond the last.
    sample_taps: the later half of a symmetric interpolator. line_taps: `lanes` (samples / 16, k), the earlier half of
    one between lines, outwards; the later half is its conjugate. With k > 0, the half lines are detected too, and k
    lines at each end only serve that. The first detected line has this `place`, and each line or half line the next.
    Row r of `out` sums the places r × step + i with weights[i].
    """
    ring = vectors(max(2 * line_taps.shape[1], 1), 2 * _PIECE // LANES)
    scratch = ring, empty(3, _PIECE + 2 * PAD), empty(2 * _PIECE)
    _sum_looks(lines, valid, place, weights, step, centring, sample_taps, line_taps, scratch, out)


@kernel
def _sum_looks(
    lines: np.ndarray,
    valid: np.ndarray,
    place: int,
    weights: np.ndarray,
    step: int,
    centring: np.ndarray,
    sample_taps: np.ndarray,
    line_taps: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    out: np.ndarray,
) -> None:
    """The ring has the latest lines of a piece: in turn sixteen samples, and the sixteen halfway to the next."""
    ring, centred, detected = scratch
    reach = line_taps.shape[1]
    ahead = _LINES_AHEAD * lines.strides[0] // lines.itemsize
    starts = np.arange(len(lines)) % len(ring) * ring.shape[1]  # Of each line in the ring.
    for first in range(0, out.shape[1] // 2, _PIECE):
        groups = min(_PIECE, out.shape[1] // 2 - first) // LANES
        here = place
        for newest in range(len(lines)):
            _centre(np.ascontiguousarray(lines[newest]), first, groups, centring, ahead, centred)
            _add_half_samples(centred, groups, sample_taps, ring, starts[newest])
            line = newest - reach
            if line < reach:
                continue
            for half_line in range(2 if reach else 1):
                for group in range(groups):
                    if half_line:
                        whole, half = _between_lines(ring, starts, line, 2 * group, line_taps, first // LANES + group)
                    else:
                        whole = load(ring, starts[line] + 2 * group)
                        half = load(ring, starts[line] + 2 * group + 1)
                    store(detected, group, interleave(join(power(whole), power(half))))
                for i in range(line, line + half_line + 1):
                    _blank(detected, valid[i, 0] - first, valid[i, 1] - first)
                for row in range(max(0, (here - len(weights)) // step + 1), min(len(out), here // step + 1)):
                    _add(detected, groups, weights[here - row * step], out, row * out.shape[1] + 2 * first)
                here += 1


@helper
def _centre(line: np.ndarray, first: int, groups: int, centring: np.ndarray, ahead: int, out: np.ndarray) -> None:
    """Write a piece, with PAD samples more at each end, as a row of I and one of Q. The third row is scratch."""
    for at in range(0, LANES * groups + 2 * PAD, LANES):
        start = 2 * (first + at - PAD)
        if 0 <= start <= len(line) - VECTOR:
            prefetch(line, start + ahead)
            prefetch(line, start + ahead + LANES)
            pairs = load_from(line, start)
        else:
            for i in range(VECTOR):
                out[2, i] = line[start + i] if 0 <= start + i < len(line) else 0
            pairs = load_from(out, 2 * out.shape[1])
        centred = deinterleave(pairs) * load(centring, (first + at) // LANES)
        store_floats(out, at, real(centred))
        store_floats(out, out.shape[1] + at, imag(centred))


@helper
def _samples_at(centred: np.ndarray, at: int) -> Any:
    return join(load_floats(centred, at), load_floats(centred, centred.shape[1] + at))


@helper
def _add_half_samples(centred: np.ndarray, groups: int, taps: np.ndarray, ring: np.ndarray, start: int) -> None:
    for group in range(groups):
        at = PAD + LANES * group
        halfway = complex_zero()
        for k in range(len(taps)):
            halfway = halfway + (_samples_at(centred, at - k) + _samples_at(centred, at + 1 + k)) * taps[k]
        store(ring, start + 2 * group, _samples_at(centred, at))
        store(ring, start + 2 * group + 1, halfway)


@helper
def _between_lines(
    ring: np.ndarray, starts: np.ndarray, line: int, column: int, taps: np.ndarray, group: int
) -> tuple[Any, Any]:
    """Return two vectors of the ring, halfway from `line` to the next."""
    whole = half = complex_zero()
    for k in range(taps.shape[1]):
        tap = load(taps, group * taps.shape[1] + k)
        before = starts[np.uint64(line - k)] + column
        after = starts[np.uint64(line + 1 + k)] + column
        whole = _with_pair(whole, load(ring, before), load(ring, after), tap)
        half = _with_pair(half, load(ring, before + 1), load(ring, after + 1), tap)
    return whole, half


@helper
def _with_pair(summed: Any, before: Any, after: Any, tap: Any) -> Any:
    """Add before × tap + after × its conjugate."""
    odd = join(imag(after) - imag(before), real(before) - real(after))
    return summed + (before + after) * real(tap) + odd * imag(tap)


@helper
def _blank(detected: np.ndarray, first: int, stop: int) -> None:
    for i in range(min(2 * first, len(detected))):
        detected[i] = np.nan
    for i in range(max(2 * stop - 1, 0), len(detected)):
        detected[i] = np.nan


@helper
def _add(detected: np.ndarray, groups: int, weight: float, out: np.ndarray, start: int) -> None:
    for at in range(0, VECTOR * groups, VECTOR):
        prefetch(out, start + at + _LINES_AHEAD * out.shape[1])
        prefetch(out, start + at + _LINES_AHEAD * out.shape[1] + LANES)
        store_from(out, start + at, load_from(out, start + at) + load_from(detected, at) * weight)
