"""Complex lines to smoothed power, oversampled first because detection doubles the bandwidth."""

import numpy as np

from sarproc.kernels.jit import kernel
from sarproc.kernels.lanes import nothing, power
from sarproc.kernels.simd import deinterleave, imag, interleave, join, load, load_floats, real, store, store_floats

PAD = 16  # zeros before and after a line in the scratch rows


@kernel
def detect(line: np.ndarray, carrier: np.ndarray, taps: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
    """The power of a line of I/Q pairs, at each sample and halfway to the next.

    carrier: (n, 32), the phasors that centre the spectrum. taps: the later half of a symmetric interpolator.
    scratch: (2, 16 n + 2 PAD) zeros. out: 32 n floats.
    """
    width = scratch.shape[1]
    for i in range(len(line)):
        out[i] = line[i]
    out[len(line) :] = 0
    for group in range(len(carrier)):
        centred = deinterleave(load(out, group)) * load(carrier, group)
        store_floats(scratch, PAD + 16 * group, real(centred))
        store_floats(scratch, width + PAD + 16 * group, imag(centred))
    for group in range(len(carrier)):
        at, between = PAD + 16 * group, nothing()
        for k in range(len(taps)):
            before = join(load_floats(scratch, at - k), load_floats(scratch, width + at - k))
            after = join(load_floats(scratch, at + 1 + k), load_floats(scratch, width + at + 1 + k))
            between = between + (before + after) * taps[k]
        here = join(load_floats(scratch, at), load_floats(scratch, width + at))
        store(out, group, interleave(join(power(here), power(between))))


@kernel
def sum_looks(
    lines: np.ndarray,
    valid: np.ndarray,
    place: int,
    stride: int,
    weights: np.ndarray,
    step: int,
    carrier: np.ndarray,
    taps: np.ndarray,
    scratch: np.ndarray,
    detected: np.ndarray,
    out: np.ndarray,
) -> None:
    """Detect each line, NaN outside its `valid` samples, and add it to the rows of `out` that it belongs to.

    Line i lies at place + i × stride; row r of `out` sums the places r × step + k with weights[k].
    """
    for i in range(len(lines)):
        detect(lines[i], carrier, taps, scratch, detected)
        detected[: 2 * valid[i, 0]] = np.nan
        detected[max(2 * valid[i, 1] - 1, 0) :] = np.nan
        here = place + i * stride
        for row in range(max(0, (here - len(weights)) // step + 1), min(len(out), here // step + 1)):
            weight = weights[here - row * step]
            for group in range(len(carrier)):
                store(
                    out,
                    row * len(carrier) + group,
                    load(out, row * len(carrier) + group) + load(detected, group) * weight,
                )


@kernel
def between_lines(lines: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """out[i] lies halfway between lines i + k − 1 and i + k; taps, complex64 (2 k, samples), carry the centroid."""
    for i in range(len(out)):
        target = out[i]
        target[:] = 0
        for k in range(len(taps)):
            source, tap = lines[i + k], taps[k]
            for j in range(len(target)):
                target[j] += source[j] * tap[j]
