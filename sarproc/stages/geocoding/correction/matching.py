"""Correlating the image's edges with the reference's: over the whole scene first, then in windows for tie points."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import call

import numpy as np
from numpy import fft

from sarproc.base.numbers import MAD_TO_SIGMA, TINY, ceil_div
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Image, ImageGeometry
from sarproc.datatypes.terrain import REACH_M
from sarproc.kernels.fft import fast_length
from sarproc.stages.geocoding.correction import rendering
from sarproc.stages.geocoding.correction.rendering import ReferenceRenderer, image_power
from sarproc.stages.geocoding.geo2rdr import SwathGrid

PEAK_RADIUS = 8  # An orbit's error in radius, or its drift, spreads the scene's offsets by fewer cells.
_SPARE_M = 1000  # The search goes this far beyond its reach, for the range bias and a wrong height.
_CELLS = (1.2e6, 3.5e6)  # The ground in reach has this many cells at first, and if doubt is left. They bound the time.
_WORTH_A_SECOND_TRY = 0.8  # A second try's cells must be smaller than this share of the first one's.
_ROWS_PER_TASK = 128
_COARSENINGS = (1, 2, 4, 8)  # Larger cells are tried too, for a reference that is smooth or noisy.
_LEAST_SIDE = 32  # An image with fewer cells along a side shows too little.
_PROBE_M = 700  # The range of heights is taken from points this far apart.
_MOST_PROBES = 400  # There are at most this many of those along a side.
_STRONG_WAVES = 0.95  # No wave in a picture counts for more than the one at this quantile.
_SMALL_OVERLAP = 0.02  # An offset at which less than this share of the most edges meet is marked down.
_FAIR_OVERLAP = 0.1  # Offsets at which more than this share meet show what chance gives.
_LEAST_CHANCE = 1.5  # Derived: independent cells give a little more than this, once they are smoothed into edges.
# Fitted: 144 references of other places, on real and simulated images, reached 7.2 and 1.7.
_LEAST_SIGNIFICANCE = 8.0  # The best offset needs this many standard deviations of chance.
_STRONGEST_RIVAL = 0.65  # Ground that repeats, or a straight coast, gives a rival more than this share of the best.
_BEYOND_DOUBT = 20  # A match this significant needs no other cells.

_SIGNIFICANCE_PER_WINDOW = 4  # The scene's significance is shared out among windows that each keep this much.
_WINDOWS = (10, 80)  # The number of windows stays between these.
_SIDES = (16, 96)  # The side of a window stays between these numbers of cells.
_SHRINKING = 0.9  # The side shrinks by this factor until there are enough windows.
_FEW_EDGES = 0.15  # A window with less than this share of a rich one's edges is left out.
_RICH = 0.9  # A window at this quantile of those that are not empty counts as rich.
_EMPTY = 1e-3  # A window with less than this share of the richest one's edges is empty.
_TAPER = 0.125  # This share of a window's side is tapered at each end, so that no edge enters it suddenly.
_CHANCE = 2.5  # Fitted: a sum of unrelated edges scatters this many times as much as one of independent cells.
_LEAST_WINDOW_SIGNIFICANCE = 2  # A window's peak must be this many times that scatter.
_DAMPING = 0.02  # A peak's lesser curvature is at least this share of the greater, since a ridge has no top.


class NoMatch(Exception):
    """The message is the cause, as a clause."""

    def __init__(self, cause: str, significance: float | None = None) -> None:
        super().__init__(cause)
        self.significance = significance


@dataclass(frozen=True, eq=False)
class Match:
    grid: SwathGrid  # On the orbit as it was given.
    offset: np.ndarray  # These rows and columns lead from where the ground is seen to where that orbit puts it.
    significance: float
    rival: float  # The significance of the best offset elsewhere.
    image: np.ndarray  # The image's edges.
    reference: np.ndarray  # The reference's at that offset, with PEAK_RADIUS more cells at each side.

    @property
    def is_clear(self) -> bool:
        return self.significance >= _LEAST_SIGNIFICANCE and self.rival <= _STRONGEST_RIVAL * self.significance


def ground_within_reach(geometry: ImageGeometry) -> np.ndarray:
    """Return Earth-fixed points (rows, columns, 3) over the image and as far beyond as the search goes."""
    grid = SwathGrid.of(geometry, geometry.height, _PROBE_M)
    rows, columns = (
        np.linspace(-reach, size + reach, min(size + 2 * reach, _MOST_PROBES))
        for size, reach in zip(grid.shape, _reach(grid), strict=True)
    )
    return grid.ground(rows[:, None], columns)


def whole_scene(image: Image, renderer: ReferenceRenderer, finest_m: float, is_brief: bool, context: Context) -> Match:
    """Find the offset of the whole scene. Raises NoMatch unless one stands out. A brief search has no second try."""
    geometry = image.geometry
    area = np.prod(np.multiply(image.shape, geometry.ground_steps()) + 2 * np.add(REACH_M, _SPARE_M))
    first, second = (SwathGrid.of(geometry, renderer.heights.mean, max(math.sqrt(area / n), finest_m)) for n in _CELLS)
    matches = _matches(image, renderer, first, _COARSENINGS, context)
    if not (is_brief or _is_settled(matches)) and second.spacing_m < _WORTH_A_SECOND_TRY * first.spacing_m:
        matches += _matches(image, renderer, second, (1,), context)
    if not matches:
        raise NoMatch(f"the image is under {_LEAST_SIDE * second.spacing_m:.0f} m long or wide, and shows too little")
    best = max(matches, key=lambda match: (match.is_clear, match.significance))
    if best.is_clear:
        return best
    if best.significance < _LEAST_SIGNIFICANCE:
        raise NoMatch("no offset matches better than chance would", best.significance)
    raise NoMatch("several offsets match about equally well", best.significance)


def _is_settled(matches: list[Match]) -> bool:
    return any(match.is_clear and match.significance > _BEYOND_DOUBT for match in matches)


def _matches(
    image: Image, renderer: ReferenceRenderer, grid: SwathGrid, sizes: tuple[int, ...], context: Context
) -> list[Match]:
    """Return the best offset in blocks of each of these sizes of the grid's cells."""
    if min(grid.shape) < _LEAST_SIDE:
        return []
    reach = _reach(grid, multiple=sizes[-1])
    power, drawn = _pictures(image, renderer, grid, reach, context)

    matches: list[Match] = []
    for size in sizes:
        if min(grid.shape) < size * _LEAST_SIDE or _is_settled(matches):
            break
        coarser = replace(grid, lines_per_row=size * grid.lines_per_row, spacing_m=size * grid.spacing_m)
        of_image = partial(rendering.edges_of_brightness, block_means(power, size), renderer.keeps_sign)
        of_reference = partial(renderer.edges, block_means(drawn, size))
        seen, expected = context.map(call, [of_image, of_reference])
        matches.append(_best_offset(coarser, seen, expected, reach // size, context))
    return matches


def correlation(fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """Return Re Σ conj(fixed) × moving, for each place of `fixed` within the larger `moving`."""
    shape = [fast_length(size) for size in moving.shape]
    forward, back = (fft.fft2, fft.ifft2) if np.iscomplexobj(moving) else (fft.rfft2, fft.irfft2)
    spectrum = forward(moving, shape, norm="ortho")  # A scaled FFT stays in float32.
    spectrum *= forward(fixed, shape, norm="ortho").conj()
    rows, columns = np.subtract(moving.shape, fixed.shape) + 1
    return back(spectrum, shape, norm="ortho")[:rows, :columns].real * math.sqrt(math.prod(shape))


def _reach(grid: SwathGrid, multiple: int = 1) -> np.ndarray:
    return multiple * np.ceil(np.add(REACH_M, _SPARE_M) / grid.spacing_m / multiple).astype(int)


def _pictures(
    image: Image, renderer: ReferenceRenderer, grid: SwathGrid, reach: np.ndarray, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """Return the image's power, and the reference with `reach` more cells at each side."""
    rows, columns = grid.shape
    reads = [
        partial(image_power, image, grid, np.array([first, 0]), (_ROWS_PER_TASK, columns))
        for first in range(0, rows, _ROWS_PER_TASK)
    ]

    # The bands overlap, since a drawing is not whole at its borders.
    count = ceil_div(rows + 2 * reach[0], _ROWS_PER_TASK)
    corners = np.column_stack([_ROWS_PER_TASK * np.arange(count) - rendering.MARGIN, np.zeros(count, int)]) - reach
    draw = renderer.render(grid, corners, (_ROWS_PER_TASK + 2 * rendering.MARGIN, columns + 2 * reach[1]))
    bands = context.map(call, [*(partial(draw, band) for band in range(count)), *reads])
    drawn = np.vstack([band[rendering.MARGIN : -rendering.MARGIN] for band in bands[:count]])
    return np.vstack(bands[count:])[:rows], drawn[: rows + 2 * reach[0]]


def block_means(cells: np.ndarray, size: int) -> np.ndarray:
    if size == 1:
        return cells
    rows, columns = np.floor_divide(cells.shape, size)
    return cells[: rows * size, : columns * size].reshape(rows, size, columns, size).mean((1, 3))


def _whitened(edges: np.ndarray) -> np.ndarray:
    """Level off the strongest waves, such as parallel ridges or a swell, which match at many offsets."""
    spectrum = fft.fft2(edges, [fast_length(size) for size in edges.shape], norm="ortho")
    size = np.abs(spectrum)
    strong = np.float32(np.quantile(size[::3, ::3], _STRONG_WAVES) + TINY)
    even = fft.ifft2(spectrum * (strong / np.maximum(size, strong)), norm="ortho")
    return even[: len(edges), : edges.shape[1]] * (edges != 0)


def _best_offset(
    grid: SwathGrid, image: np.ndarray, reference: np.ndarray, reach: np.ndarray, context: Context
) -> Match:
    """Each offset's sum is divided by the scatter that it would have if the edges that meet there were unrelated."""
    even_image, even_reference = context.map(_whitened, (image, reference))
    pairs = (even_image, even_reference), (np.abs(even_image) ** 2, np.abs(even_reference) ** 2)
    sums, variances = context.map(lambda pair: correlation(*pair), pairs)
    variances = np.maximum(variances, 0) + TINY
    fair = variances >= _FAIR_OVERLAP * variances.max()
    chance = max(MAD_TO_SIGMA * np.median(np.abs(sums[fair]) / np.sqrt(variances[fair])), _LEAST_CHANCE)
    scores = sums / np.sqrt(variances + _SMALL_OVERLAP * variances.max()) / chance

    peak = np.array(np.unravel_index(np.argmax(scores), scores.shape))
    significance = float(scores.max())
    scores[tuple(slice(max(at - PEAK_RADIUS, 0), at + PEAK_RADIUS + 1) for at in peak)] = 0
    window = tuple(slice(at, at + size + 2 * PEAK_RADIUS) for at, size in zip(peak, image.shape, strict=True))
    return Match(grid, peak - reach, significance, float(scores.max()), image, np.pad(reference, PEAK_RADIUS)[window])


@dataclass(frozen=True, eq=False)
class TiePoints:
    places: np.ndarray  # (n, 3), Earth-fixed.
    seen: np.ndarray  # (n, 2), in lines and samples.
    weights: np.ndarray  # (n, 2, 2) and relative. A straight edge fixes only one direction.
    cells_per_pixel: np.ndarray  # (n, 2): rows per line, and columns per sample.
    cell_m: float
    cut: np.ndarray  # All windows' correlation across track, through its peak, at 2 × PEAK_RADIUS + 1 offsets.

    @property
    def lopsidedness(self) -> tuple[float, float]:
        """By what share of the peak one trough beside it is deeper than the other, and the metres between the two.

        Like pictures give an even peak. Where one is the other's derivative, a trough as deep lies beside it.
        """
        peak = int(np.argmax(self.cut))
        nearer, further = (side.min(initial=0) for side in np.split(self.cut, [peak]))
        share = abs(nearer - further) / (self.cut[peak] + TINY)
        return min(float(share), 1.0), abs(int(np.argmin(self.cut)) - peak) * self.cell_m


Window = Callable[[int], tuple[np.ndarray, np.ndarray]]  # Gives the image's edges, and the reference's wider ones.


def coarse_tie_points(match: Match, context: Context) -> TiePoints:
    """Measure tie points in the pictures of the search itself."""
    corners, side = _windows(match, match.grid)

    def window(index: int) -> tuple[np.ndarray, np.ndarray]:
        row, column = corners[index]
        wider = side + 2 * PEAK_RADIUS
        return match.image[row:, column:][:side, :side], match.reference[row:, column:][:wider, :wider]

    return _measured(match.grid, corners + (side - 1) / 2, match.offset, window, context)


def fine_tie_points(
    image: Image, renderer: ReferenceRenderer, match: Match, grid: SwathGrid, context: Context
) -> TiePoints:
    """Measure tie points on a `grid` whose orbit is good to a few of its cells."""
    corners, side = _windows(match, grid)
    spare = rendering.MARGIN + PEAK_RADIUS
    draw = renderer.render(grid, corners - spare, (side + 2 * spare, side + 2 * spare))
    inner = np.s_[rendering.MARGIN : -rendering.MARGIN, rendering.MARGIN : -rendering.MARGIN]

    def window(index: int) -> tuple[np.ndarray, np.ndarray]:
        power = image_power(image, grid, corners[index] - rendering.MARGIN, (side + 2 * rendering.MARGIN,) * 2)
        return rendering.edges_of_brightness(power, renderer.keeps_sign)[inner], renderer.edges(draw(index))[inner]

    return _measured(grid, corners + (side - 1) / 2, np.zeros(2), window, context)


def _windows(match: Match, grid: SwathGrid) -> tuple[np.ndarray, int]:
    """Return the corners (n, 2) and the side of square windows, spread over where both pictures have edges."""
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
    """Make a tie point of each window that shows a peak. The reference's lie `offset` cells from the image's."""
    shifts = np.full(middles.shape, np.nan)
    weights = np.zeros((len(middles), 2, 2))

    sums = np.zeros((len(middles), 2 * PEAK_RADIUS + 1, 2 * PEAK_RADIUS + 1))

    def measure(index: int) -> None:
        if peak := _peak(*window(index), sums[index]):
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
        cut=max(sums.sum(0), key=np.max),
    )


def _peak(image: np.ndarray, reference: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the rows and columns from the image's edges to the reference's, and their weights, or None.

    Their correlation is written into `sums`.
    """
    from_end = 0.5 - np.abs((np.arange(len(image), dtype=np.float32) + 0.5) / len(image) - 0.5)
    ramp = np.minimum(from_end / _TAPER, 1)
    taper = np.outer(ramp, ramp)
    sums[:] = correlation(taper * image, reference)
    row, column = np.unravel_index(np.argmax(sums), sums.shape)
    if not (0 < row < len(sums) - 1 and 0 < column < len(sums) - 1):
        return None
    matched = reference[row:, column:][: len(image), : len(image)]
    if not sums[row, column] > _LEAST_WINDOW_SIGNIFICANCE * _CHANCE * np.sqrt(
        np.sum(np.abs(taper * image * matched) ** 2)
    ):
        return None

    # The peak is the top of the paraboloid through the nine sums about the greatest.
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
