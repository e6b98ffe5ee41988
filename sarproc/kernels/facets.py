"""The area that the radar lights, summed over a terrain's facets into the pixels where they appear."""

import numpy as np

from sarproc.kernels.jit import helper, kernel

# What is remembered of a profile between its pieces. They are the columns of a `walk`.
HORIZON, LAST_COLUMN, LAST_WEIGHT, IN_VOID = range(4)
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
    for column in range(int(max(near, 0.0)), int(min(np.ceil(far), out.shape[1]))):
        share = density * (min(far, column + 1.0) - max(near, float(column)))
        out[top, column] += share * (top + 1 - row)
        out[top + 1, column] += share * (row - top)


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
    is the greatest look angle before it. Pixels that a void in the heights may reach become NaN.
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
