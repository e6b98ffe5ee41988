"""Complex lines to smoothed power, oversampled first because detection doubles the bandwidth."""

import numpy as np

from sarproc.kernels.jit import kernel
from sarproc.kernels.lanes import complex_zero, power
from sarproc.kernels.simd import (
    LANES,
    VECTOR,
    deinterleave,
    imag,
    interleave,
    join,
    load,
    load_floats,
    real,
    store,
    store_floats,
)

PAD = 16  # Derived: zeros before and after a line in the scratch rows, for half of the longest interpolator.


@kernel
def detect(line: np.ndarray, centring: np.ndarray, taps: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
    """The power of a line of I/Q pairs, at each sample and halfway to the next.

    centring: (n, 32), the phasors that move the spectrum to zero. taps: the later half of a symmetric interpolator.
    scratch: (2, 16 n + 2 PAD) zeros, for the real and the imaginary parts. out: 32 n floats.
    """
    imaginary = scratch.shape[1]  # the offset of the second row
    whole_groups = len(line) // VECTOR
    out[:VECTOR] = 0  # it holds the rest of the line, for now
    for i in range(len(line) % VECTOR):
        out[i] = line[VECTOR * whole_groups + i]
    for group in range(len(centring)):
        pairs = load(line, group) if group < whole_groups else load(out, 0)
        centred = deinterleave(pairs) * load(centring, group)
        store_floats(scratch, PAD + LANES * group, real(centred))
        store_floats(scratch, imaginary + PAD + LANES * group, imag(centred))
    for group in range(len(centring)):
        at = PAD + LANES * group
        halfway = complex_zero()
        for k in range(len(taps)):
            before = join(load_floats(scratch, at - k), load_floats(scratch, imaginary + at - k))
            after = join(load_floats(scratch, at + 1 + k), load_floats(scratch, imaginary + at + 1 + k))
            halfway = halfway + (before + after) * taps[k]
        here = join(load_floats(scratch, at), load_floats(scratch, imaginary + at))
        store(out, group, interleave(join(power(here), power(halfway))))


@kernel
def sum_looks(
    lines: np.ndarray,
    valid: np.ndarray,
    place: int,
    stride: int,
    weights: np.ndarray,
    step: int,
    centring: np.ndarray,
    taps: np.ndarray,
    scratch: np.ndarray,
    detected: np.ndarray,
    out: np.ndarray,
) -> None:
    """Detect each line, NaN outside its `valid` samples, and add it to the rows of `out` that it belongs to.

    Line i lies at place + i × stride; row r of `out` sums the places r × step + k with weights[k].
    """
    groups = len(centring)
    for i in range(len(lines)):
        detect(np.ascontiguousarray(lines[i]), centring, taps, scratch, detected)
        detected[: 2 * valid[i, 0]] = np.nan
        detected[max(2 * valid[i, 1] - 1, 0) :] = np.nan
        here = place + i * stride
        first_row = max(0, (here - len(weights)) // step + 1)
        for row in range(first_row, min(len(out), here // step + 1)):
            weight = weights[here - row * step]
            for group in range(groups):
                at = row * groups + group
                store(out, at, load(out, at) + load(detected, group) * weight)


@kernel
def sum_cells(lines: np.ndarray, borders: np.ndarray, out: np.ndarray) -> None:
    """The summed power of lines of I/Q pairs in cells: out is (rows, cells), and each row takes as many lines.

    borders: (cells + 1,), rising, in samples from the near edge of the first. A sample that one cuts is shared out.
    """
    samples = lines.shape[1] // 2
    lines_per_row = len(lines) // len(out)
    squares = np.empty(2 * samples, np.float32)
    before = np.zeros(samples + 1)  # the power before each sample
    for row in range(len(out)):
        squares[:] = 0
        for line in range(row * lines_per_row, (row + 1) * lines_per_row):
            values = lines[line]
            for i in range(len(squares)):
                squares[i] += values[i] * values[i]
        for sample in range(samples):
            before[sample + 1] = before[sample] + (squares[2 * sample] + squares[2 * sample + 1])
        before_cell = 0.0
        for border in range(len(borders)):
            place = min(max(borders[border], 0.0), samples)
            cut = min(int(place), samples - 1)
            before_border = before[cut] + (place - cut) * (before[cut + 1] - before[cut])
            if border:
                out[row, border - 1] = max(before_border - before_cell, 0.0)
            before_cell = before_border


@kernel
def between_lines(lines: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """out[i] lies halfway between lines i + k − 1 and i + k; taps, complex64 (2 k, samples), carry the centroid."""
    for i in range(len(out)):
        target = out[i]
        target[:] = 0
        for k in range(len(taps)):
            source = lines[i + k]
            tap = taps[k]
            for j in range(len(target)):
                target[j] += source[j] * tap[j]
