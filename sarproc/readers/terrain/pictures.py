"""The part of a georeferenced image that lies near a scene, to register to."""

from functools import partial

import numpy as np

from sarproc.datatypes.raster import Raster
from sarproc.datatypes.terrain import Picture
from sarproc.geometry.area import box_around, boxes_meet
from sarproc.readers.terrain.tiles import Tile, headers_near, read_values
from sarproc.readers.terrain.warping import Mosaic, finest_grid, window_around

_BRIGHTNESS = (-9000, 1e30)  # Values beyond these, such as −9999, mark voids.
_BEYOND_M = 5000  # Relief shifts the ground that is rendered by up to about this much.


def picture_near(tiles: list[Tile], longitude: np.ndarray, latitude: np.ndarray) -> Picture | None:
    box = box_around(longitude, latitude)
    near = [header for header in headers_near(tiles, box) if boxes_meet(header.box_deg, box)]
    if not near:
        return None
    middle = float(longitude.mean()), float(latitude.mean())
    grid = finest_grid(near, *middle)

    def averaged(spacing_m: float) -> Raster:
        window = window_around(grid, longitude, latitude, _BEYOND_M, spacing_m)
        return Mosaic(near, partial(read_values, limits=_BRIGHTNESS), window, is_cut=True).stored()()

    return Picture(averaged, grid.posting_m(*middle))
