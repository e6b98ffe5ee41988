"""The power of raw lines, and their correlation with other lines, in stretches of range."""

import numpy as np

from sarproc.kernels.jit import kernel
from sarproc.kernels.simd import LANES, load_floats, splat, total

SEGMENT = 16 * LANES  # Chosen: values, which are 128 complex samples. Their power scatters by a tenth.


@kernel
def compare_lines(
    lines: np.ndarray,
    lag: int,
    quadrature: np.ndarray,
    segment_power: np.ndarray,
    power: np.ndarray,
    correlation: np.ndarray,
) -> None:
    """For each line from `lag` on: its power, and its correlation with the line `lag` before it, or NaN.

    segment_power: (lines − lag, segments). power and correlation: (lines − lag, parts), each of whole segments.
    `lines` is float32, and wider than the segments. `quadrature` has sixteen weights for the products of each value
    with the other line's next one, which give the imaginary part.
    """
    width = lines.shape[1]
    segments = segment_power.shape[1]
    parts = power.shape[1]
    for line in range(len(power)):
        for part in range(parts):
            late_power = 0.0
            early_power = real = imaginary = splat(0.0)
            for segment in range(part * segments // parts, (part + 1) * segments // parts):
                squares = splat(0.0)
                first = line * width + segment * SEGMENT
                for at in range(first, first + SEGMENT, LANES):
                    early = load_floats(lines, at)
                    late = load_floats(lines, at + lag * width)
                    squares = squares + late * late
                    early_power = early_power + early * early
                    real = real + late * early
                    crossed = load_floats(lines, at + lag * width + 1) * early - late * load_floats(lines, at + 1)
                    imaginary = imaginary + crossed
                segment_power[line, segment] = total(squares)
                late_power += segment_power[line, segment]
            power[line, part] = late_power
            product = complex(total(real), total(imaginary * load_floats(quadrature, 0)))
            both = np.sqrt(late_power * total(early_power))
            correlation[line, part] = product * (1 / both) if 0 < both < np.inf else np.nan


@kernel
def largest_jump(segment_power: np.ndarray, floor_share: float) -> float:
    """The highest ratio of a segment's power in two neighbouring lines. That share of the mean is added to both."""
    floor = 0.0
    for value in segment_power.flat:  # Numba's own `mean` would import SciPy's linear algebra, in a fifth of a second
        floor += value * (floor_share / segment_power.size)
    largest = 1.0
    for line in range(1, len(segment_power)):
        for segment in range(segment_power.shape[1]):
            early = segment_power[line - 1, segment] + floor
            late = segment_power[line, segment] + floor
            if max(early, late) > largest * min(early, late):
                largest = max(early, late) / min(early, late)
    return largest
