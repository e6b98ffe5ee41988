"""Layover and shadow, found by walking the terrain away from the radar."""

import math

import numpy as np

from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.map_grid import LAYOVER, SHADOW, MapGrid
from sarproc.datatypes.terrain import Heights
from sarproc.geometry import earth
from sarproc.kernels.simd import LANES
from sarproc.stages.geocoding.patches import Patches

_DIAGONAL = 1.42  # Derived: √2, rounded up. Profiles may cross a tile at any angle.
_STEP_PIXELS = (1, 4)  # Chosen: between the points of a profile; within these, half the DEM's posting.
_MOST_POINTS = 4096  # Chosen: of a profile.


class Masks:
    """For each tile, profiles along lines of equal zero-Doppler time that reach as far as relief can act."""

    def __init__(
        self, geometry: ImageGeometry, grid: MapGrid, heights: Heights, tiles: Patches, corners: np.ndarray
    ) -> None:
        self._tile = grid.tile
        extent = _DIAGONAL * grid.tile + np.array([0, 2 * _reach_m(geometry, heights) / grid.spacing_m])  # map pixels
        step = float(np.clip(heights.posting_m / 2 / grid.spacing_m, *_STEP_PIXELS))
        step = max(step, extent[1] / _MOST_POINTS)
        profiles, points = LANES * np.ceil(extent / step / LANES).astype(int)

        self._map_to_profiles = _radar_axes(tiles) / step
        profiles_to_map = self._map_to_profiles * step**2
        self._middle = np.array([profiles - 1, points - 1]) / 2
        origins = corners + (grid.tile - 1) / 2 - np.einsum("k,pkl->pl", self._middle, profiles_to_map)
        self._profiles = Patches(geometry, grid, heights, origins, profiles_to_map, (profiles, points))
        self._look_angle = self._profiles.look_angle()

    def tile(self, index: int) -> np.ndarray:
        """uint8 (tile, tile) of LAYOVER and SHADOW bits."""
        heights = self._profiles.heights(index)

        def along_profiles(field: np.ndarray) -> np.ndarray:
            return self._profiles.field(field, index, heights, origin=field[:, index].mean())

        # Ground shares its range with other ground if any before it lies further, or any after it nearer.
        slant_range = along_profiles(self._profiles.sample)
        furthest_before = np.fmax.accumulate(slant_range, 1)
        nearest_after = np.fmin.accumulate(slant_range[:, ::-1], 1)[:, ::-1]
        layover = (slant_range < furthest_before) | (slant_range > nearest_after)
        # It is hidden if any ground before it is seen further from nadir.
        look_angle = along_profiles(self._look_angle)
        shadow = look_angle < np.fmax.accumulate(look_angle, 1)

        flags = layover * np.uint8(LAYOVER) + shadow * np.uint8(SHADOW)
        return flags[self._nearest(index, axis=0), self._nearest(index, axis=1)]

    def _nearest(self, index: int, axis: int) -> np.ndarray:
        """For each pixel of a tile, the nearest profile (axis 0) or the nearest point on it (axis 1)."""
        from_middle = (np.arange(self._tile) - (self._tile - 1) / 2).astype(np.float32)
        per_row, per_column = self._map_to_profiles[index, axis].tolist()
        across = from_middle * per_column + float(self._middle[axis] + 0.5)
        return (from_middle[:, None] * per_row + across).astype(np.intp)


def _radar_axes(tiles: Patches) -> np.ndarray:
    """(tiles, 2, 2): unit vectors in the map's rows and columns, along track and away from the radar."""

    def gradient(field: np.ndarray) -> np.ndarray:
        nodes = field[1]  # at the middle height
        return np.stack([nodes[:, -1].mean(1) - nodes[:, 0].mean(1), nodes[..., -1].mean(1) - nodes[..., 0].mean(1)], 1)

    along = gradient(tiles.line)
    along /= np.hypot(*along.T)[:, None]
    across = along[:, ::-1] * [1, -1]
    across *= np.sign(np.sum(across * gradient(tiles.sample), 1))[:, None]
    return np.stack([along, across], 1)


def _reach_m(geometry: ImageGeometry, heights: Heights) -> float:
    """How far on the ground the whole relief can lay over, at near range, or cast a shadow, at far range."""
    edges = geometry.ground(geometry.lines / 2, np.array([0, geometry.samples]), heights.mean)
    near, far = earth.incidence(geometry.beam.orbit.state(geometry.mid_time)[0], edges)
    return (heights.highest - heights.lowest) * max(1 / math.tan(near), math.tan(far))
