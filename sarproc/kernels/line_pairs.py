"""The power of raw lines, and their correlation with other lines, in short segments of range."""

import numpy as np

from sarproc.kernels.jit import kernel
from sarproc.kernels.simd import LANES, load_floats, splat, total

SEGMENT = 16 * LANES  # Chosen: values, which are 128 complex samples. Their power scatters by a tenth.


@kernel
def segment_sums(lines: np.ndarray, lag: int, quadrature: np.ndarray, out: np.ndarray) -> None:
    """out: (3, lines − lag, segments), for each line from `lag` on: its power, and the real and the imaginary part of
    its product with the conjugate of the line `lag` before it.

    `lines` is float32, and wider than the segments. `quadrature` has sixteen weights for the products of each value
    with the other line's next one, which give the imaginary part.
    """
    width = lines.shape[1]
    weights = load_floats(quadrature, 0)
    for line in range(out.shape[1]):
        for segment in range(out.shape[2]):
            power = splat(0.0)
            real = splat(0.0)
            imaginary = splat(0.0)
            first = line * width + segment * SEGMENT
            for at in range(first, first + SEGMENT, LANES):
                early = load_floats(lines, at)
                late = load_floats(lines, at + lag * width)
                power = power + late * late
                real = real + late * early
                imaginary = imaginary + load_floats(lines, at + lag * width + 1) * early
                imaginary = imaginary - late * load_floats(lines, at + 1)
            out[0, line, segment] = total(power)
            out[1, line, segment] = total(real)
            out[2, line, segment] = total(imaginary * weights)
