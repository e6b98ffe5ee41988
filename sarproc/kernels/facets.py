"""What the terrain does to an image: its illuminated area, layover and shadow, and the local incidence angle."""

import math
from typing import Any

import numpy as np

from sarproc.kernels.jit import helper, kernel
from sarproc.kernels.lanes import add_times, clipped
from sarproc.kernels.simd import LANES, if_less, load_floats, root, splat, store_floats

# These columns of a `walk` are remembered of a profile between its pieces.
HORIZON, LAST_COLUMN, LAST_WEIGHT = range(3)
_SIXTEEN_COLUMNS = np.arange(LANES, dtype=np.float32)
_NARROWEST = 1e-3  # A facet that faces the radar squarely has no width in range, so it gets this many columns.

# Source: Abramowitz and Stegun, 4.4.46. arccos x = √(1 − x) times this polynomial, within 2e-8; highest power first.
_ARCCOS = (
    -0.0012624911,
    0.0066700901,
    -0.0170881256,
    0.0308918810,
    -0.0501743046,
    0.0889789874,
    -0.2145988016,
    1.5707963050,
)


def new_walks(*shape: int) -> np.ndarray:
    """Return the state of profiles of which nothing has been seen yet."""
    return np.tile([-np.inf, -np.inf, 0.0], (*shape, 1))


@helper
def _spread(area: float, row: float, one_end: float, other_end: float, out: np.ndarray) -> None:
    """Spread an area evenly between two fractional columns, and linearly between the two rows about `row`."""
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
        share = if_less(0.0, covered, covered * density, 0.0)  # A density of NaN must not reach other columns.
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
    is the greatest look angle before it. A void in the heights is one long facet, since it spans the same angle
    whatever its shape. Pixels before a profile's first point become NaN. The columns of `out` come in sixteens.
    """
    for profile in range(len(rows)):
        horizon = walk[profile, HORIZON]
        last_column = walk[profile, LAST_COLUMN]
        last_weight = walk[profile, LAST_WEIGHT]
        for point in range(rows.shape[1]):
            column = columns[profile, point]
            angle = look_angles[profile, point]
            weight = weights[profile, point]
            if np.isnan(column):
                continue
            if last_column == -np.inf:
                out[profile, : int(max(column + 2, 0.0))] = np.nan
            elif angle > horizon:
                _spread((weight + last_weight) / 2 * (angle - horizon), rows[profile, point], last_column, column, out)
            horizon = max(horizon, angle)
            last_column = column
            last_weight = weight
        walk[profile, HORIZON] = horizon
        walk[profile, LAST_COLUMN] = last_column
        walk[profile, LAST_WEIGHT] = last_weight


@kernel
def flag_profiles(ranges: np.ndarray, look_angles: np.ndarray, layover: int, shadow: int, out: np.ndarray) -> None:
    """Set those two bits in (profiles, points) that run away from the radar. NaN gets none, and hides none.

    Ground shares its range with other ground if any before it lies further, or any after it nearer. It is hidden if
    any ground before it is seen further from nadir.
    """
    for profile in range(len(out)):
        distances = ranges[profile]
        angles = look_angles[profile]
        flags = out[profile]
        furthest = horizon = np.float32(-np.inf)
        for point in range(len(flags)):
            flags[point] = (distances[point] < furthest) * layover + (angles[point] < horizon) * shadow
            furthest = distances[point] if distances[point] > furthest else furthest
            horizon = angles[point] if angles[point] > horizon else horizon
        nearest = np.float32(np.inf)
        for point in range(len(flags) - 1, -1, -1):
            flags[point] |= (distances[point] > nearest) * layover
            nearest = distances[point] if distances[point] < nearest else nearest


@kernel
def blur_profiles(profiles: np.ndarray, level: np.ndarray, taps: np.ndarray) -> None:
    """Blur each in place, with an odd number of taps and the ends repeated. `level` stands in for NaN."""
    reach = len(taps) // 2
    padded = np.empty(profiles.shape[1] + 2 * reach, np.float32)
    inner = padded[reach : len(padded) - reach]
    for index in range(len(profiles)):
        profile = profiles[index]
        for x in range(len(inner)):
            inner[x] = level[x] if np.isnan(profile[x]) else profile[x]
        padded[:reach] = inner[0]
        padded[len(padded) - reach :] = inner[-1]
        profile[:] = 0
        for tap in range(len(taps)):
            add_times(padded[tap:], taps[tap], profile)


@kernel
def divide_by_blend(power: np.ndarray, weights: np.ndarray, profiles: np.ndarray, least: np.ndarray) -> None:
    """power /= max(weights @ profiles, least), in place. Most of the weights are zero."""
    blend = np.empty(power.shape[1], np.float32)
    for index in range(len(power)):
        blend[:] = 0
        for profile in range(len(profiles)):
            if weights[index, profile]:
                add_times(profiles[profile], weights[index, profile], blend)
        row = power[index]
        for x in range(len(row)):
            row[x] /= least[x] if blend[x] < least[x] else blend[x]


@helper
def _arccos_deg(cosine: Any) -> Any:
    size = clipped(if_less(cosine, 0.0, cosine * -1.0, cosine), 0.0, 1.0)
    series = splat(0.0)
    for coefficient in _ARCCOS:
        series = series * size + coefficient
    acute = root(splat(1.0) - size) * series * (180 / math.pi)
    return if_less(cosine, 0.0, splat(180.0) - acute, if_less(-1.0, cosine, acute, np.nan))


@kernel
def local_incidence(
    heights: np.ndarray, upwards: np.ndarray, down: np.ndarray, across: np.ndarray, metric: np.ndarray, out: np.ndarray
) -> None:
    """Write the degrees from the line of sight to the normal of `heights`, which has a pixel more all round.

    The unit vector to the radar has the part `upwards`, and loses `down` and `across` of it for each metre of rise
    from one row, or column, to the next. `metric`, (2, 2), turns those two rises into the slope's square.
    """
    width = out.shape[1]
    stride = heights.shape[1]
    for y in range(len(out)):
        for x in range(0, width, LANES):
            here = (y + 1) * stride + x + 1
            row_rise = (load_floats(heights, here + stride) - load_floats(heights, here - stride)) * 0.5
            column_rise = (load_floats(heights, here + 1) - load_floats(heights, here - 1)) * 0.5
            slope_squared = row_rise * (row_rise * metric[0, 0] + column_rise * (2 * metric[0, 1]))
            slope_squared = slope_squared + column_rise * column_rise * metric[1, 1]
            at = y * width + x
            along_normal = (
                load_floats(upwards, at) - row_rise * load_floats(down, at) - column_rise * load_floats(across, at)
            )
            store_floats(out, at, _arccos_deg(along_normal / root(slope_squared + 1.0)))
