"""The offset of the whole scene, by correlating its edges with the reference's at every offset within reach."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from sarproc.base.numbers import MAD_TO_SIGMA, TINY, ceil_div
from sarproc.base.parallel import each
from sarproc.datatypes.image import Image
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.reference import REACH_M
from sarproc.stages.geocoding.registration import edges
from sarproc.stages.geocoding.registration.scenery import Scenery, image_power
from sarproc.stages.geocoding.swath_grid import SwathGrid

PEAK_RADIUS = 8  # Chosen: cells. An orbit's error in radius, or its drift, spreads the scene's offsets by less.
_SPARE_M = 1000  # Chosen: beyond the reach, for the range bias and a wrong height.
_MOST_CELLS = 1.5e6  # Chosen: of the ground within reach. They bound the time and the memory.
_FINEST_CELL_M = 24  # Chosen: a smaller cell has more speckle and no more landscape.
_ROWS_A_TASK = 128  # Chosen.
_COARSENINGS = (1, 2, 4, 8)  # Chosen: larger cells are tried too, for a reference that is smooth or noisy.
_LEAST_SIDE = 32  # Chosen: cells. An image that is smaller shows too little.
_PROBE_M = 700  # Chosen: between the points that are looked at for the range of heights,
_MOST_PROBES = 400  # Chosen: along a side.
_SMALL_OVERLAP = 0.02  # Chosen: of the greatest. An offset at which fewer edges meet is marked down,
_FAIR_OVERLAP = 0.1  # Chosen: and those at which more do show what chance gives.
_LEAST_CHANCE = 1.5  # Derived: a little under what independent cells give, once they are smoothed into edges.
# Fitted: to 144 references of other places, on real and simulated images. Their best offsets reached 6.3 and 1.5.
_LEAST_SIGNIFICANCE = 7.0  # standard deviations of chance
_LEAST_LEAD = 2.5  # the same, over the best offset elsewhere
_STRONGEST_RIVAL = 0.8  # Chosen: of the best. Ground that repeats itself, or a straight coast, gives more.
_CLEAR = 30  # Chosen: a match so significant needs no larger cells.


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


def whole_scene(image: Image, scenery: Scenery, finest_m: float, threads: int) -> Match:
    """Raises NoMatch unless one offset stands out."""
    geometry = image.geometry
    sides_m = np.multiply(image.shape, geometry.ground_steps()) + 2 * np.add(REACH_M, _SPARE_M)
    spacing_m = max(math.sqrt(sides_m.prod() / _MOST_CELLS), finest_m, _FINEST_CELL_M)
    grid = SwathGrid.of(geometry, scenery.heights.mean, spacing_m)
    if min(grid.shape) < _LEAST_SIDE:
        raise NoMatch(f"the image is under {_LEAST_SIDE * grid.spacing_m:.0f} m long or wide, and so shows too little")
    reach = _reach(grid, multiple=_COARSENINGS[-1])
    power, drawn = _pictures(image, scenery, grid, reach, threads)

    matches: list[Match] = []
    for size in _COARSENINGS:
        if min(grid.shape) < size * _LEAST_SIDE or any(m.is_clear and m.significance > _CLEAR for m in matches):
            break
        coarser = replace(grid, lines_a_row=size * grid.lines_a_row, spacing_m=size * grid.spacing_m)
        seen = edges.of_brightness(_block_means(power, size), scenery.keeps_sign)
        matches.append(_best_offset(coarser, seen, scenery.edges(_block_means(drawn, size)), reach // size, threads))
    best = max(matches, key=lambda match: (match.is_clear, match.significance))
    if best.is_clear:
        return best
    if best.significance < _LEAST_SIGNIFICANCE:
        raise NoMatch("no offset matches better than chance would", best.significance)
    raise NoMatch("several offsets match about equally well", best.significance)


def correlation(fixed: np.ndarray, moving: np.ndarray, threads: int = 1) -> np.ndarray:
    """Re Σ conj(fixed) × moving, for each place of `fixed` within the larger `moving`."""
    shape = [fft.next_fast_len(size) for size in moving.shape]
    forward, back = (fft.fft2, fft.ifft2) if np.iscomplexobj(moving) else (fft.rfft2, fft.irfft2)
    spectrum = forward(moving, shape, workers=threads)
    spectrum *= forward(fixed, shape, workers=threads).conj()
    rows, columns = np.subtract(moving.shape, fixed.shape) + 1
    return back(spectrum, shape, workers=threads, overwrite_x=True)[:rows, :columns].real


def _reach(grid: SwathGrid, multiple: int = 1) -> np.ndarray:
    """Rows and columns."""
    return multiple * np.ceil(np.add(REACH_M, _SPARE_M) / grid.spacing_m / multiple).astype(int)


def _pictures(
    image: Image, scenery: Scenery, grid: SwathGrid, reach: np.ndarray, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """The image's power, and the reference with `reach` more cells at each side."""
    rows, columns = grid.shape
    bands: dict[int, np.ndarray] = {}

    def read(first: int) -> None:
        bands[first] = image_power(image, grid, np.array([first, 0]), (_ROWS_A_TASK, columns))

    each(read, range(0, rows, _ROWS_A_TASK), threads)
    power = np.vstack([bands.pop(first) for first in sorted(bands)])[:rows]

    # The bands overlap, since a drawing is not whole at its borders.
    count = ceil_div(rows + 2 * reach[0], _ROWS_A_TASK)
    corners = np.column_stack([_ROWS_A_TASK * np.arange(count) - edges.MARGIN, np.zeros(count, int)]) - reach
    draw = scenery.drawing(grid, corners, (_ROWS_A_TASK + 2 * edges.MARGIN, columns + 2 * reach[1]))
    each(lambda band: bands.update({band: draw(band)[edges.MARGIN : -edges.MARGIN]}), range(count), threads)
    return power, np.vstack([bands[band] for band in range(count)])[: rows + 2 * reach[0]]


def _block_means(cells: np.ndarray, size: int) -> np.ndarray:
    rows, columns = np.floor_divide(cells.shape, size)
    return cells[: rows * size, : columns * size].reshape(rows, size, columns, size).mean((1, 3))


def _best_offset(grid: SwathGrid, image: np.ndarray, reference: np.ndarray, reach: np.ndarray, threads: int) -> Match:
    """Each offset's sum is divided by the scatter that it would have if the edges that meet there were unrelated."""
    sums = correlation(image, reference, threads)
    variances = np.maximum(correlation(np.abs(image) ** 2, np.abs(reference) ** 2, threads), 0) + TINY
    fair = variances >= _FAIR_OVERLAP * variances.max()
    chance = max(MAD_TO_SIGMA * np.median(np.abs(sums[fair]) / np.sqrt(variances[fair])), _LEAST_CHANCE)
    scores = sums / np.sqrt(variances + _SMALL_OVERLAP * variances.max()) / chance

    peak = np.array(np.unravel_index(np.argmax(scores), scores.shape))
    significance = float(scores.max())
    scores[tuple(slice(max(at - PEAK_RADIUS, 0), at + PEAK_RADIUS + 1) for at in peak)] = 0
    window = tuple(slice(at, at + size + 2 * PEAK_RADIUS) for at, size in zip(peak, image.shape, strict=True))
    return Match(grid, peak - reach, significance, float(scores.max()), image, np.pad(reference, PEAK_RADIUS)[window])
