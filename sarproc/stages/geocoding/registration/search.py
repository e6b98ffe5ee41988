"""The offset of the whole scene, by correlating its edges with the reference's at every offset within reach."""

import math
from dataclasses import dataclass, replace
from functools import partial
from operator import call

import numpy as np
from numpy import fft

from sarproc.base.numbers import MAD_TO_SIGMA, TINY, ceil_div
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Image
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.reference import REACH_M
from sarproc.kernels.fft import fast_length
from sarproc.stages.geocoding.registration import edges
from sarproc.stages.geocoding.registration.scenery import ReferenceRenderer, image_power
from sarproc.stages.geocoding.swath_grid import SwathGrid

PEAK_RADIUS = 8  # Chosen: cells. An orbit's error in radius, or its drift, spreads the scene's offsets by less.
_SPARE_M = 1000  # Chosen: beyond the reach, for the range bias and a wrong height.
# Chosen: cells of the ground within reach, which bound the time and the memory: at first, and if that leaves doubt.
_CELLS = (1.2e6, 3.5e6)
_WORTH_A_SECOND_TRY = 0.8  # Chosen: its cells must be smaller than this share of the first one's.
_ROWS_PER_TASK = 128  # Chosen.
_COARSENINGS = (1, 2, 4, 8)  # Chosen: larger cells are tried too, for a reference that is smooth or noisy.
_LEAST_SIDE = 32  # Chosen: cells. An image that is smaller shows too little.
_PROBE_M = 700  # Chosen: between the points that are looked at for the range of heights,
_MOST_PROBES = 400  # Chosen: along a side.
_SMALL_OVERLAP = 0.02  # Chosen: of the greatest. An offset at which fewer edges meet is marked down,
_FAIR_OVERLAP = 0.1  # Chosen: and those at which more do show what chance gives.
_LEAST_CHANCE = 1.5  # Derived: a little under what independent cells give, once they are smoothed into edges.
# Fitted: to 144 references of other places, on real and simulated images. Their best offsets reached 7.2 and 1.7.
_LEAST_SIGNIFICANCE = 8.0  # standard deviations of chance
_LEAST_LEAD = 3.0  # the same, over the best offset elsewhere
_STRONGEST_RIVAL = 0.8  # Chosen: of the best. Ground that repeats itself, or a straight coast, gives more.
_BEYOND_DOUBT = 20  # Chosen: a match so significant needs no other cells.


class NoMatch(Exception):
    """The message is the cause, as a clause."""

    def __init__(self, cause: str, significance: float | None = None) -> None:
        super().__init__(cause)
        self.significance = significance


@dataclass(frozen=True, eq=False)
class Match:
    grid: SwathGrid  # on the orbit as it was given
    offset: np.ndarray  # (2,): rows and columns from where the ground is seen to where that orbit puts it
    significance: float
    rival: float  # the significance of the best offset elsewhere
    image: np.ndarray  # edges
    reference: np.ndarray  # edges at that offset, with PEAK_RADIUS more cells at each side

    @property
    def is_clear(self) -> bool:
        leads = self.significance - self.rival >= _LEAST_LEAD and self.rival <= _STRONGEST_RIVAL * self.significance
        return self.significance >= _LEAST_SIGNIFICANCE and leads


def ground_within_reach(geometry: ImageGeometry) -> np.ndarray:
    """Earth-fixed points (rows, columns, 3) spread over the image and as far beyond it as the search goes."""
    grid = SwathGrid.of(geometry, geometry.height, _PROBE_M)
    rows, columns = (
        np.linspace(-reach, size + reach, min(size + 2 * reach, _MOST_PROBES))
        for size, reach in zip(grid.shape, _reach(grid), strict=True)
    )
    return grid.ground(rows[:, None], columns)


def whole_scene(image: Image, renderer: ReferenceRenderer, finest_m: float, context: Context) -> Match:
    """Raises NoMatch unless one offset stands out."""
    geometry = image.geometry
    area = np.prod(np.multiply(image.shape, geometry.ground_steps()) + 2 * np.add(REACH_M, _SPARE_M))
    first, second = (SwathGrid.of(geometry, renderer.heights.mean, max(math.sqrt(area / n), finest_m)) for n in _CELLS)
    matches = _matches(image, renderer, first, _COARSENINGS, context)
    if not _is_settled(matches) and second.spacing_m < _WORTH_A_SECOND_TRY * first.spacing_m:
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
    """The best offset in blocks of each of these sizes of the grid's cells."""
    if min(grid.shape) < _LEAST_SIDE:
        return []
    reach = _reach(grid, multiple=sizes[-1])
    power, drawn = _pictures(image, renderer, grid, reach, context)

    matches: list[Match] = []
    for size in sizes:
        if min(grid.shape) < size * _LEAST_SIDE or _is_settled(matches):
            break
        coarser = replace(grid, lines_per_row=size * grid.lines_per_row, spacing_m=size * grid.spacing_m)
        of_image = partial(edges.of_brightness, _block_means(power, size), renderer.keeps_sign)
        of_reference = partial(renderer.edges, _block_means(drawn, size))
        seen, expected = context.map(call, [of_image, of_reference])
        matches.append(_best_offset(coarser, seen, expected, reach // size, context))
    return matches


def correlation(fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """Re Σ conj(fixed) × moving, for each place of `fixed` within the larger `moving`."""
    shape = [fast_length(size) for size in moving.shape]
    forward, back = (fft.fft2, fft.ifft2) if np.iscomplexobj(moving) else (fft.rfft2, fft.irfft2)
    spectrum = forward(moving, shape, norm="ortho")  # scaled, NumPy keeps to float32
    spectrum *= forward(fixed, shape, norm="ortho").conj()
    rows, columns = np.subtract(moving.shape, fixed.shape) + 1
    return back(spectrum, shape, norm="ortho")[:rows, :columns].real * math.sqrt(math.prod(shape))


def _reach(grid: SwathGrid, multiple: int = 1) -> np.ndarray:
    """Rows and columns."""
    return multiple * np.ceil(np.add(REACH_M, _SPARE_M) / grid.spacing_m / multiple).astype(int)


def _pictures(
    image: Image, renderer: ReferenceRenderer, grid: SwathGrid, reach: np.ndarray, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """The image's power, and the reference with `reach` more cells at each side."""
    rows, columns = grid.shape
    reads = [
        partial(image_power, image, grid, np.array([first, 0]), (_ROWS_PER_TASK, columns))
        for first in range(0, rows, _ROWS_PER_TASK)
    ]

    # The bands overlap, since a drawing is not whole at its borders.
    count = ceil_div(rows + 2 * reach[0], _ROWS_PER_TASK)
    corners = np.column_stack([_ROWS_PER_TASK * np.arange(count) - edges.MARGIN, np.zeros(count, int)]) - reach
    draw = renderer.render(grid, corners, (_ROWS_PER_TASK + 2 * edges.MARGIN, columns + 2 * reach[1]))
    bands = context.map(call, [*(partial(draw, band) for band in range(count)), *reads])
    drawn = np.vstack([band[edges.MARGIN : -edges.MARGIN] for band in bands[:count]])
    return np.vstack(bands[count:])[:rows], drawn[: rows + 2 * reach[0]]


def _block_means(cells: np.ndarray, size: int) -> np.ndarray:
    if size == 1:
        return cells
    rows, columns = np.floor_divide(cells.shape, size)
    return cells[: rows * size, : columns * size].reshape(rows, size, columns, size).mean((1, 3))


def _best_offset(
    grid: SwathGrid, image: np.ndarray, reference: np.ndarray, reach: np.ndarray, context: Context
) -> Match:
    """Each offset's sum is divided by the scatter that it would have if the edges that meet there were unrelated."""
    pairs = (image, reference), (np.abs(image) ** 2, np.abs(reference) ** 2)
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
