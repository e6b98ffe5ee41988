"""How alike two raw lines are. Neighbours see the same ground and correlate; lines across a gap do not."""

from dataclasses import dataclass

import numpy as np

from sarproc.base.numbers import ceil_div
from sarproc.kernels import lanes
from sarproc.kernels.line_pairs import SEGMENT, compare_lines
from sarproc.kernels.simd import LANES

PARTS = 8  # Chosen: of a line's range, so that the centroid is about the same within each, and a ship rules only one.

# Derived: of the products of a value with the next, those of I with Q count. Offset video lies about a quarter of its
# sampling rate, so there every delay of one sample is a quarter turn.
_IQ_QUADRATURE = np.tile(np.array([1, 0], np.float32), LANES // 2)
_OFFSET_VIDEO_QUADRATURE = np.full(LANES, -0.5, np.float32)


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
    """`block` is as `block_for` makes it."""
    lines = len(block) - lag
    segments = block.shape[1] // SEGMENT
    shape = lines, min(PARTS, segments)
    pairs = LinePairs(np.empty((lines, segments), np.float32), np.empty(shape), np.empty(shape, complex))
    quadrature = _OFFSET_VIDEO_QUADRATURE if offset_video else _IQ_QUADRATURE
    compare_lines(block, lag, quadrature, pairs.segment_power, pairs.power, pairs.correlation)
    return pairs
