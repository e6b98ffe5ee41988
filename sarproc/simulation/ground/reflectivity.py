"""The γ⁰ of a scene's ground: uniform, a user's raster, or procedural cover."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from sarproc.kernels.resampling import bilinear
from sarproc.readers.terrain.rasters import Raster
from sarproc.readers.terrain.tiles import Tile
from sarproc.simulation.ground import landscape
from sarproc.simulation.platform import cartesian, direction, geodetic
from sarproc.simulation.world import World

# A field on coarse nodes (rows, columns) to the same on every pixel of a strip of ground.
Refine = Callable[[np.ndarray], np.ndarray]
# Coarse Earth-fixed nodes (rows, columns, 3), and the way to refine a field on them, to γ⁰ on every pixel.
Reflectivity = Callable[[np.ndarray, Refine], np.ndarray | float]

_PLAUSIBLE_GAMMA0 = (0, 1e6)  # Chosen: a raster's value outside these is a void.


def reflectivity_of(world: World) -> Reflectivity:
    kind = world.scene.ground.reflectivity
    if isinstance(kind, Path):
        longitude, latitude = world.centre[:, None]
        return _from_raster(Raster(Tile(kind), longitude, latitude, _PLAUSIBLE_GAMMA0, holds_heights=False))
    if world.cover:
        return _draped(world.cover.gamma0, world.centre)
    return lambda nodes, refined: 1.0


def _from_raster(raster: Raster) -> Reflectivity:
    def sampled(nodes: np.ndarray, refined: Refine) -> np.ndarray:
        places = geodetic(nodes)
        row, column = raster.pixel(places[..., 0], places[..., 1])
        return np.nan_to_num(raster.sample(refined(row), refined(column)))

    return sampled


def _draped(picture: np.ndarray, centre_deg: np.ndarray) -> Reflectivity:
    """The picture laid on the plane that touches the Earth at this longitude and latitude, mirrored at its edges."""
    origin = cartesian(centre_deg[0], centre_deg[1], 0.0)
    up = cartesian(centre_deg[0], centre_deg[1], 1.0) - origin
    east = direction(np.cross([0, 0, 1], up))
    south = np.cross(east, up)
    last = landscape.SIZE - 1

    def mirrored(pixel: np.ndarray) -> np.ndarray:
        within_period = pixel - 2 * last * np.floor(pixel / (2 * last))
        return (last - np.abs(within_period - last)).ravel().astype(float)

    def sampled(nodes: np.ndarray, refined: Refine) -> np.ndarray:
        row = refined((nodes - origin) @ south / landscape.PIXEL_M + last / 2)
        column = refined((nodes - origin) @ east / landscape.PIXEL_M + last / 2)
        gamma0 = np.empty(row.shape, np.float32)
        bilinear(picture, mirrored(row), mirrored(column), gamma0.reshape(-1))
        return gamma0

    return sampled
