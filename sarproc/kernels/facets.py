"""The area that the radar lights, summed over a terrain's facets into the pixels where they appear."""

import numpy as np

from sarproc.kernels.jit import helper, kernel
from sarproc.kernels.lanes import clipped
from sarproc.kernels.simd import LANES, if_less, load_floats, splat, store_floats

# What is remembered of a profile between its pieces. They are the columns of a `walk`.
HORIZON, LAST_COLUMN, LAST_WEIGHT, IN_VOID = range(4)
_SIXTEEN_COLUMNS = np.arange(LANES, dtype=np.float32)
_NARROWEST = 1e-3  # Chosen: columns. A facet that faces the radar squarely has no width in range.


def new_walks(*shape: int) -> np.ndarray:
    """For profiles of which nothing has been seen yet."""
    return np.tile([-np.inf, -np.inf, 0.0, 1.0], (*shape, 1))


@helper
def _spread(area: float, row: float, one_end: float, other_end: float, out: np.ndarray) -> None:
    """Evenly between two fractional columns, and linearly between the two rows about `row`."""
    top = int(np.floor(row))
    if top < 0 or top >= len(out) - 1:
        return
    near = min(one_end, other_end) + 0.5
    far = max(max(one_end, other_end) + 0.5, near + _NARROWEST)
    density = area / (far - near)
    width = out.shape[1]
    for first in range(int(max(near, 0.0)) // LANES * LANES, int(min(far + 1, width)), LANES):
        columns = load_floats(_SIXTEEN_COLUMNS, 0)
        covered = clipped(splat(far - first) - columns, 0.0, 1.0) - clipped(splat(near - first) - columns, 0.0, 1.0)
        share = if_less(0.0, covered, covered * density, 0.0)  # a density of NaN must not reach the other columns
        at = top * width + first
        store_floats(out, at, load_floats(out, at) + share * (top + 1 - row))
        store_floats(out, at + width, load_floats(out, at + width) + share * (row - top))


@kernel
def sum_facets(
    rows: np.ndarray,
    columns: np.ndarray,
    look_angles: np.ndarray,
    weights: np.ndarray,
    walk: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add one piece of some profiles to `out`. The first four arrays are (profiles, points), away from the radar.

    A facet joins two points. It adds their mean weight times the look angle by which it rises over the horizon, which
    is the greatest look angle before it. Pixels that a void in the heights may reach become NaN. The columns of `out`
    come in sixteens.
    """
    for profile in range(len(rows)):
        horizon = walk[profile, HORIZON]
        last_column = walk[profile, LAST_COLUMN]
        last_weight = walk[profile, LAST_WEIGHT]
        in_void = walk[profile, IN_VOID] > 0
        for point in range(rows.shape[1]):
            column = columns[profile, point]
            angle = look_angles[profile, point]
            weight = weights[profile, point]
            if np.isnan(column):
                in_void = True
                continue
            if in_void:
                out[profile, int(max(last_column, 0.0)) : int(max(column + 2, 0.0))] = np.nan
            elif angle > horizon:
                _spread((weight + last_weight) / 2 * (angle - horizon), rows[profile, point], last_column, column, out)
            horizon = max(horizon, angle)
            last_column = column
            last_weight = weight
            in_void = False
        walk[profile, HORIZON] = horizon
        walk[profile, LAST_COLUMN] = last_column
        walk[profile, LAST_WEIGHT] = last_weight
        walk[profile, IN_VOID] = in_void
