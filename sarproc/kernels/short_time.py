"""The power spectra of short frames of raw lines, and the statistics that find interference in them."""

from functools import lru_cache

import numpy as np

from sarproc.base.numbers import ceil_div, round_up
from sarproc.kernels import fft, lanes
from sarproc.kernels.jit import kernel
from sarproc.kernels.simd import (
    LANES,
    if_less,
    join,
    load,
    load_floats,
    splat,
    store,
    store_floats,
    total,
    transpose,
)

_COLUMNS = 4 * LANES  # This many are sorted side by side.
_MANY_LINES = 60  # From this many lines on, they are first taken in threes.


def block_for(lines: int, samples: int, longest_frame: int) -> np.ndarray:
    """Return room for `Echoes.fill` to write these lines from row 1 on, with zeros for the frames around them."""
    block = lanes.empty(1 + lines + LANES, round_up(2 * samples, longest_frame) + longest_frame + LANES)
    block[0] = block[lines:] = 0
    return block


def frame_power(block: np.ndarray, lines: int, samples: int, window: np.ndarray, is_real: bool) -> np.ndarray:
    """Return float32 (lines, frames, bins) of a `block_for`. Frames overlap by half, and the first ends in the line.

    There is a bin for each complex sample of a frame, or for each two real ones.
    """
    bins = len(window) // 2 if is_real else len(window)
    power = lanes.empty(round_up(lines, LANES), ceil_div(2 * samples, bins) + 1, bins)
    plan = fft.plan(len(window))
    turned, frame, spectrum = lanes.vectors(3, len(window)).reshape(3, -1)
    _frame_power(block, window, plan.forward_order, plan.schedule, plan.twiddles, turned, frame, spectrum, power)
    return power[:lines]


@kernel
def _frame_power(
    block: np.ndarray,
    window: np.ndarray,
    order: np.ndarray,
    schedule: np.ndarray,
    twiddles: np.ndarray,
    turned: np.ndarray,
    frame: np.ndarray,
    spectrum: np.ndarray,
    power: np.ndarray,
) -> None:
    """Each lane takes one line. A frame spans 2 × bins floats of it, and bins is a power of two."""
    lines, frames, bins = power.shape
    width = block.shape[1]
    for line in range(0, lines, LANES):
        for index in range(-1, frames):
            for at in range(0, bins, LANES):  # A frame's later half is the next one's earlier half.
                to = LANES * (at + (index + 1) % 2 * bins)
                transpose(block, (line + 1) * width + index * bins + at, width, turned, to, LANES)
            if index < 0:
                continue
            for i in range(len(window)):
                at = i ^ (index % 2 * len(window) // 2)
                values = load(turned, at) if len(window) == bins else join(load_floats(turned, LANES * at), splat(0.0))
                store(frame, i, values * window[i])
            fft.transform(frame, spectrum, order, schedule, twiddles)
            for k in range(bins):
                store_floats(frame, LANES * k, lanes.power(load(spectrum, k)))
            for k in range(0, bins, LANES):
                transpose(frame, LANES * k, LANES, power, (line * frames + index) * bins + k, frames * bins)


@kernel
def copy_frames(values: np.ndarray, lines: np.ndarray, starts: np.ndarray, frames: np.ndarray) -> None:
    """Fill each frame from one of these lines, from its start on. What lies beyond the line is left as it is."""
    for index in range(len(frames)):
        for i in range(max(-starts[index], 0), min(frames.shape[1], values.shape[1] - starts[index])):
            frames[index, i] = values[lines[index], starts[index] + i]


@kernel
def subtract_frames(values: np.ndarray, lines: np.ndarray, starts: np.ndarray, frames: np.ndarray) -> None:
    for index in range(len(frames)):
        for i in range(max(-starts[index], 0), min(frames.shape[1], values.shape[1] - starts[index])):
            values[lines[index], starts[index] + i] -= frames[index, i]


def median_of_lines(power: np.ndarray) -> np.ndarray:
    """Return the median along the first axis, or the higher of the two middle values. Bins come in sixty-fours.

    Of many lines it is Tukey's median of the medians of three, which is nearly as steady and a quarter of the work.
    """
    rows = len(power) // 3 if len(power) >= _MANY_LINES else len(power)
    out = np.empty(power.shape[1:], np.float32)
    _middle(power.reshape(len(power), -1), _comparisons(rows), lanes.empty(rows, _COLUMNS), out.reshape(-1))
    return out


@lru_cache
def _comparisons(count: int) -> np.ndarray:
    """Return the pairs (n, 2) of Batcher's odd-even merge sort that bear on the middle value."""
    pairs = []
    for run in (2**level for level in range(count.bit_length())):
        for step in (run >> level for level in range(run.bit_length())):
            lows = (low for first in range(step % run, count, 2 * step) for low in range(first, first + step))
            pairs += [(low, low + step) for low in lows if low + step < count and low ^ (low + step) < 2 * run]
    needed = {count // 2}
    kept = []
    for pair in reversed(pairs):
        if needed.intersection(pair):
            needed.update(pair)
            kept.append(pair)
    return np.array(kept[::-1], np.int64).reshape(-1, 2)


@kernel
def _middle(values: np.ndarray, pairs: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
    rows = len(scratch)
    width = values.shape[1]
    third = rows * width if rows < len(values) else 0  # Without thirds, each of the three is the same line.
    for first in range(0, width, _COLUMNS):
        for row in range(rows):
            for x in range(0, _COLUMNS, LANES):
                at = row * width + first + x
                a = load_floats(values, at)
                b = load_floats(values, at + third)
                middle = lanes.clipped(load_floats(values, at + 2 * third), if_less(a, b, a, b), if_less(a, b, b, a))
                store_floats(scratch, row * _COLUMNS + x, middle)
        for pair in range(len(pairs)):
            low = pairs[pair, 0] * _COLUMNS
            high = pairs[pair, 1] * _COLUMNS
            for x in range(0, _COLUMNS, LANES):
                a = load_floats(scratch, low + x)
                b = load_floats(scratch, high + x)
                store_floats(scratch, low + x, if_less(a, b, a, b))
                store_floats(scratch, high + x, if_less(b, a, a, b))
        for x in range(0, _COLUMNS, LANES):
            store_floats(out, first + x, load_floats(scratch, rows // 2 * _COLUMNS + x))


def count_above(power: np.ndarray, levels: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Count the bins of each frame that exceed `levels` (frames, bins) times each of its line's `gains` (lines, n)."""
    counts = np.empty((gains.shape[1], *power.shape[:2]), np.float32)
    _count_above(power, np.ascontiguousarray(levels, np.float32), gains.astype(np.float32), counts)
    return counts


@kernel
def _count_above(power: np.ndarray, levels: np.ndarray, gains: np.ndarray, counts: np.ndarray) -> None:
    lines, frames, bins = power.shape
    for line, frame, which in np.ndindex(lines, frames, len(counts)):
        count = splat(0.0)
        for k in range(frame * bins, (frame + 1) * bins, LANES):
            level = load_floats(levels, k) * gains[line, which]
            count = count + if_less(level, load_floats(power, line * frames * bins + k), 1.0, 0.0)
        counts[which, line, frame] = total(count)
