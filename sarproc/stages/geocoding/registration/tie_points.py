"""Tie points: the offset between the image and the reference in each of many windows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Image
from sarproc.stages.geocoding.registration import edges
from sarproc.stages.geocoding.registration.scenery import ReferenceRenderer, image_power
from sarproc.stages.geocoding.registration.search import PEAK_RADIUS, Match, correlation
from sarproc.stages.geocoding.swath_grid import SwathGrid

_SIGNIFICANCE_PER_WINDOW = 4  # Chosen: the scene's significance is shared out among windows that each keep so much,
_WINDOWS = (10, 80)  # Chosen: but among no fewer and no more than these.
_SIDES = (16, 96)  # Chosen: cells.
_SHRINKING = 0.9  # Chosen: of the side, until there are enough windows.
_FEW_EDGES = 0.15  # Chosen: of a rich window's. One with fewer is left out.
_RICH = 0.9  # Chosen: the quantile that counts as rich, among windows that have
_EMPTY = 1e-3  # Chosen: this share of the richest one's edges.
_TAPER = 0.125  # Chosen: of a window's side at each end, so that no edge enters it suddenly.
_CHANCE = 2.5  # Fitted: the scatter of a sum of unrelated edges, over that of independent cells.
_LEAST_SIGNIFICANCE = 2  # Chosen: times that.
_DAMPING = 0.02  # Chosen: of a peak's greater curvature. Along a ridge it has no top.


@dataclass(frozen=True, eq=False)
class TiePoints:
    places: np.ndarray  # (n, 3), Earth-fixed
    seen: np.ndarray  # (n, 2): lines and samples
    weights: np.ndarray  # (n, 2, 2), relative, for rows and columns. A straight edge fixes only one direction.
    cells_per_pixel: np.ndarray  # (n, 2): rows a line, and columns a sample
    cell_m: float


Window = Callable[[int], tuple[np.ndarray, np.ndarray]]  # the image's edges; the reference's, PEAK_RADIUS wider


def of_match(match: Match, context: Context) -> TiePoints:
    """In the pictures of the search itself."""
    corners, side = _windows(match, match.grid)

    def window(index: int) -> tuple[np.ndarray, np.ndarray]:
        row, column = corners[index]
        wider = side + 2 * PEAK_RADIUS
        return match.image[row:, column:][:side, :side], match.reference[row:, column:][:wider, :wider]

    return _measured(match.grid, corners + (side - 1) / 2, match.offset, window, context)


def on_finer_grid(
    image: Image, renderer: ReferenceRenderer, match: Match, grid: SwathGrid, context: Context
) -> TiePoints:
    """The `grid` is on an orbit that is good to a few of its cells."""
    corners, side = _windows(match, grid)
    spare = edges.MARGIN + PEAK_RADIUS
    draw = renderer.render(grid, corners - spare, (side + 2 * spare, side + 2 * spare))
    inner = np.s_[edges.MARGIN : -edges.MARGIN, edges.MARGIN : -edges.MARGIN]

    def window(index: int) -> tuple[np.ndarray, np.ndarray]:
        power = image_power(image, grid, corners[index] - edges.MARGIN, (side + 2 * edges.MARGIN,) * 2)
        return edges.of_brightness(power, renderer.keeps_sign)[inner], renderer.edges(draw(index))[inner]

    return _measured(grid, corners + (side - 1) / 2, np.zeros(2), window, context)


def _windows(match: Match, grid: SwathGrid) -> tuple[np.ndarray, int]:
    """The corners (n, 2) and the side of square windows on `grid`, spread over where both pictures have edges."""
    inner = np.s_[PEAK_RADIUS:-PEAK_RADIUS, PEAK_RADIUS:-PEAK_RADIUS]
    edginess = np.abs(match.reference[inner]) ** 2 * (match.image != 0)
    summed = np.pad(edginess.cumsum(0, dtype=float).cumsum(1), ((1, 0), (1, 0)))
    scale = grid.spacing_m / match.grid.spacing_m
    sizes = (np.array(edginess.shape) / scale).astype(int)
    wanted = np.clip((match.significance / _SIGNIFICANCE_PER_WINDOW) ** 2, *_WINDOWS)
    side = min(_SIDES[1], sizes.min())
    while True:
        rows, columns = (size % side // 2 + side * np.arange(size // side + 1) for size in sizes)
        at_borders = summed[np.ix_((rows * scale).astype(int), (columns * scale).astype(int))]
        totals = np.diff(np.diff(at_borders, axis=0), axis=1)
        useful = np.argwhere(totals >= _FEW_EDGES * np.quantile(totals[totals > _EMPTY * totals.max()], _RICH))
        if len(useful) >= wanted or side <= _SIDES[0]:
            break
        side = int(_SHRINKING * side)
    chosen = useful[np.unique(np.linspace(0, len(useful) - 1, _WINDOWS[1]).astype(int))]
    return np.column_stack([rows[chosen[:, 0]], columns[chosen[:, 1]]]), side


def _measured(grid: SwathGrid, middles: np.ndarray, offset: np.ndarray, window: Window, context: Context) -> TiePoints:
    """Those windows that show a peak. The reference's lie `offset` cells from the image's."""
    shifts = np.full(middles.shape, np.nan)
    weights = np.zeros((len(middles), 2, 2))

    def measure(index: int) -> None:
        if peak := _peak(*window(index)):
            shifts[index], weights[index] = peak

    context.map(measure, range(len(middles)))
    found = np.isfinite(shifts[:, 0])
    rows, columns = middles[found].T
    columns_per_sample = 1 / (grid.sample(columns + 0.5) - grid.sample(columns - 0.5))
    return TiePoints(
        places=grid.ground(*(middles + offset + shifts)[found].T) if found.any() else np.empty((0, 3)),
        seen=np.column_stack([grid.line(rows), grid.sample(columns)]),
        weights=weights[found],
        cells_per_pixel=np.column_stack([np.full(len(rows), 1 / grid.lines_per_row), columns_per_sample]),
        cell_m=grid.spacing_m,
    )


def _peak(image: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The rows and columns from the image's edges to the reference's, and their weights. None for no clear peak."""
    from_end = 0.5 - np.abs((np.arange(len(image), dtype=np.float32) + 0.5) / len(image) - 0.5)
    ramp = np.minimum(from_end / _TAPER, 1)
    taper = np.outer(ramp, ramp)
    sums = correlation(taper * image, reference).astype(float)
    row, column = np.unravel_index(np.argmax(sums), sums.shape)
    if not (0 < row < len(sums) - 1 and 0 < column < len(sums) - 1):
        return None
    matched = reference[row:, column:][: len(image), : len(image)]
    if not sums[row, column] > _LEAST_SIGNIFICANCE * _CHANCE * np.sqrt(np.sum(np.abs(taper * image * matched) ** 2)):
        return None

    # The top of the paraboloid through the nine sums about the greatest.
    around = sums[row - 1 : row + 2, column - 1 : column + 2]
    slope = np.array([around[2, 1] - around[0, 1], around[1, 2] - around[1, 0]]) / 2
    twist = (around[0, 0] + around[2, 2] - around[0, 2] - around[2, 0]) / 4
    curvature = -np.array([[np.diff(around[:, 1], 2)[0], twist], [twist, np.diff(around[1], 2)[0]]])
    sizes, axes = np.linalg.eigh(curvature)
    fraction = axes @ (axes.T @ slope / np.maximum(sizes, _DAMPING * sizes.max() + TINY))

    # The weights are the curvature that the reference alone gives, which speckle does not disturb.
    counted = taper * (image != 0)
    changes = np.stack(np.gradient(matched))
    structure = np.einsum("aij,bij->ab", changes * counted, changes.conj()).real
    shared = sums[row, column] / (np.sum(counted * np.abs(matched) ** 2) + TINY)
    return np.array([row, column]) - PEAK_RADIUS + np.clip(fraction, -1, 1), shared * structure
