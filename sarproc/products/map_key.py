"""A scale bar and an arrow to the north, as SVG to be laid over the picture of a map."""

import math

import numpy as np

from sarproc.base.numbers import KILOMETRE
from sarproc.datatypes.map_grid import MapGrid

# Chosen: the layout, in thousandths of the map's longer side.
_SIDE = 1000
_MARGIN = 14
_BOX = 64
_LONGEST_BAR = 0.3  # Chosen: of the map's width.
_ROUND_LENGTHS = (5, 2, 1)  # Chosen: times a power of ten.
_PROBE_DEG = 1e-3  # Chosen: a step along the meridian, to see how it lies on the map.


def map_key(grid: MapGrid) -> str:
    """Both are measured on the ellipsoid at the middle of the map, since a projection may stretch and turn."""
    width, height = np.array(grid.shape[::-1]) * _SIDE / max(grid.shape)
    metres_per_pixel, north_deg = _at_middle(grid)
    longest_m = _LONGEST_BAR * grid.shape[1] * metres_per_pixel
    decade = 10.0 ** math.floor(math.log10(longest_m))
    bar_m = next(factor * decade for factor in _ROUND_LENGTHS if factor * decade <= longest_m)
    bar = bar_m / metres_per_pixel * _SIDE / max(grid.shape)
    words = f"{bar_m / KILOMETRE:g} km" if bar_m >= KILOMETRE else f"{bar_m:g} m"
    plate = 'fill="white" fill-opacity="0.85"'
    return (
        f'<svg viewBox="0 0 {width:.1f} {height:.1f}" font-size="26" text-anchor="middle" role="img"'
        f' aria-label="A scale bar of {words}, and an arrow to the north">'
        f'<g transform="translate({_MARGIN} {height - _MARGIN - _BOX:.1f})">'
        f'<rect width="{bar + 2 * _MARGIN:.1f}" height="{_BOX}" {plate}/>'
        f'<path d="M{_MARGIN} 42v10h{bar:.1f}v-10" fill="none" stroke="black" stroke-width="4"/>'
        f'<text x="{_MARGIN + bar / 2:.1f}" y="34">{words}</text></g>'
        f'<g transform="translate({width - _BOX:.1f} {_BOX}) rotate({north_deg:.1f})"><circle r="50" {plate}/>'
        '<path d="M0 -10l15 48l-15 -11l-15 11z"/><text y="-16">N</text></g></svg>'
    )


def _at_middle(grid: MapGrid) -> tuple[float, float]:
    """The width of a pixel in metres, and the degrees clockwise from the map's top to true north."""
    import pyproj

    row, column = np.divide(grid.shape, 2)
    longitude, latitude = grid.lonlat(np.full(2, row), column + np.arange(2))
    metres = pyproj.Geod(ellps="WGS84").line_length(longitude, latitude)
    x, y = grid.from_lonlat.transform(longitude[[0, 0]], np.minimum(latitude[0] + [-_PROBE_DEG, _PROBE_DEG], 90))
    return metres, math.degrees(math.atan2((x[1] - x[0]) / grid.step[0], (y[1] - y[0]) / grid.step[1]))
