"""What two pictures of the same ground have in common: where their brightness changes, and in which direction.

Edges are complex64. The real part points across track and the imaginary part along it, and zero means no data.
"""

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.dsp.windows import gaussian
from sarproc.kernels import edges as kernels

# Chosen: standard deviations in cells, before and after the logarithm. The first keeps speckle's nulls out of it.
_SMOOTHING = (0.4, 0.9)
_SMOOTHING_RADIUS = 2  # Chosen: cells.
LINE_WIDTH = 1.0  # Derived: the standard deviation in cells of an edge, after those two.
MARGIN = 2 * _SMOOTHING_RADIUS + 1  # Derived: cells that are lost at each side.
_DARKEST = 0.05  # Chosen: of the median. What is darker is noise in one picture and black in the other.
_FAINTEST_EDGE = 0.003  # Chosen: nepers a cell. It keeps the rounding errors of a plain from counting as edges.
_STRIDE = 3  # Chosen: cells between those that a median is taken over.


def of_brightness(brightness: np.ndarray, keeps_sign: bool) -> np.ndarray:
    """Of float32 (rows, columns) with NaN for no data. Values that go below zero are taken to be logarithms already.

    Without the sign, the angle is doubled, so that an edge is the same whichever side is the brighter.
    """
    smooth = _smoothed(brightness, _SMOOTHING[0])
    known = _some_of(smooth)
    if not len(known):
        return np.zeros(smooth.shape, np.complex64)
    if np.nanmin(smooth) >= 0:
        smooth = np.log(smooth + np.float32(_DARKEST * (np.median(known) or known.mean()) + TINY))
    along, across = np.gradient(_smoothed(smooth, _SMOOTHING[1]))
    gradient = np.stack([across, along], -1).view(np.complex64)[..., 0]
    size = np.abs(gradient)
    sizes = _some_of(size)
    # Edges level off at the median one, so that no few of them rule.
    strong = max(float(np.median(sizes)) if len(sizes) else 0.0, _FAINTEST_EDGE)
    edges = gradient * (1 / np.sqrt(size**2 + np.float32(strong**2)))
    if not keeps_sign:
        edges = edges**2
    # The antenna's pattern and the shape of speckle lean all edges one way.
    is_known = np.isfinite(size)
    return np.where(is_known, edges - (edges[is_known].mean() if is_known.any() else 0), np.complex64(0))


def of_lines(points: np.ndarray, steps: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Edges without a sign, along lines that are cut into short `steps` (n, 2) at these rows and columns (n, 2)."""
    from scipy.ndimage import gaussian_filter  # which takes a fifth of a second, and no other reference needs

    inside = np.all((points >= 0) & (points < np.subtract(shape, 1)), axis=1)
    normals = steps[inside, 0] - 1j * steps[inside, 1]
    values = normals**2 / (np.abs(normals) + TINY)
    cells, shares = np.divmod(points[inside], 1)
    rows, columns = cells.astype(int).T
    edges = np.zeros(shape, np.complex64)
    for down, across in np.ndindex(2, 2):
        weights = np.prod(np.where([down, across], shares, 1 - shares), axis=1)
        np.add.at(edges, (rows + down, columns + across), weights * values)
    return gaussian_filter(edges, LINE_WIDTH, mode="constant")


def _smoothed(values: np.ndarray, sigma: float) -> np.ndarray:
    taps = gaussian(np.arange(-_SMOOTHING_RADIUS, _SMOOTHING_RADIUS + 1) / sigma)
    out = np.empty(values.shape, np.float32)
    kernels.smooth(np.ascontiguousarray(values, np.float32), taps, out)
    return out


def _some_of(values: np.ndarray) -> np.ndarray:
    some = values[::_STRIDE, ::_STRIDE]
    return some[np.isfinite(some)]
