"""How alike two raw lines are. Neighbours see the same ground and correlate; lines across a gap do not."""

from dataclasses import dataclass

import numpy as np

from sarproc.base.numbers import ceil_div
from sarproc.kernels import lanes
from sarproc.kernels.line_pairs import SEGMENT, segment_sums
from sarproc.kernels.simd import LANES

PARTS = 8  # Chosen: of a line's range, so that the centroid is about the same within each, and a ship rules only one.


@dataclass(frozen=True)
class LinePairs:
    """For each line of a block but the first `lag`, and the line so many before it."""

    segment_power: np.ndarray  # (lines, segments)
    power: np.ndarray  # (lines, parts)
    correlation: np.ndarray  # (lines, parts) complex; NaN where either line is silent


def block_for(lines: int, samples: int) -> np.ndarray:
    """Zeros, for so many lines of so many complex samples and the room that `measure` needs after them."""
    return lanes.zeros(lines, SEGMENT * ceil_div(2 * samples, SEGMENT) + LANES)


def parts_of(samples: int) -> int:
    return min(PARTS, ceil_div(2 * samples, SEGMENT))


def measure(block: np.ndarray, offset_video: bool, lag: int = 1) -> LinePairs:
    """Offset video lies about a quarter of its sampling rate, so there a delay of one sample is a quarter turn."""
    segments = block.shape[1] // SEGMENT
    quadrature = np.tile([-0.5, -0.5] if offset_video else [1, 0], LANES // 2).astype(np.float32)
    sums = np.empty((3, len(block) - lag, segments), np.float32)
    segment_sums(block, lag, quadrature, sums)
    first_powers = np.empty((3, lag, segments), np.float32)
    segment_sums(block, 0, quadrature, first_powers)

    firsts = np.linspace(0, segments, min(PARTS, segments), endpoint=False).astype(int)
    power, real, imaginary = np.add.reduceat(sums, firsts, axis=2, dtype=float)
    earlier_power = np.vstack([np.add.reduceat(first_powers[0], firsts, axis=1), power])[: len(power)]
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = (real + 1j * imaginary) / np.sqrt(power * earlier_power)
    return LinePairs(sums[0], power, np.where(np.isfinite(correlation), correlation, np.nan))
