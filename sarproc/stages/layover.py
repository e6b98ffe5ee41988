"""Layover and shadow, found by walking the terrain away from the radar."""

import math

import numpy as np

from sarproc.geometry.earth import incidence
from sarproc.image import Image
from sarproc.maps import LAYOVER, SHADOW, MapGrid, Terrain
from sarproc.stages.patches import Patches


class Masks:
    """For each tile, profiles along lines of equal zero-Doppler time that reach as far as relief can act."""

    def __init__(self, image: Image, grid: MapGrid, terrain: Terrain, tiles: Patches, corners: np.ndarray) -> None:
        self._tile = grid.tile
        line, sample = (tiles.nodes[name][1] for name in ("line", "sample"))
        along, outward = (
            np.stack([a[:, -1].mean(1) - a[:, 0].mean(1), a[..., -1].mean(1) - a[..., 0].mean(1)], 1)
            for a in (line, sample)
        )
        along /= np.hypot(*along.T)[:, None]
        across = along[:, ::-1] * [1, -1]
        across *= np.sign(np.sum(across * outward, 1))[:, None]

        edges = image.ground(image.lines / 2, np.array([0, image.samples]), terrain.mean)
        near, far = incidence(image.beam.orbit.state(image.middle[0])[0], edges)
        reach_m = (terrain.highest - terrain.lowest) * max(1 / math.tan(near), math.tan(far))
        step = float(np.clip(terrain.posting_m / 2 / grid.spacing_m, 1, 4))
        size = 1.42 * grid.tile + np.array([0, 2 * reach_m / grid.spacing_m])
        step = max(step, size[1] / 4096)
        rows, columns = 16 * np.ceil(size / step / 16).astype(int)
        self._axes = np.stack([along, across], 1) / step  # from map pixels to profile points
        self._middle = np.array([rows - 1, columns - 1]) / 2
        origins = corners + (grid.tile - 1) / 2 - np.einsum("k,pkl->pl", self._middle, self._axes * step**2)
        self._profiles = Patches(
            image, grid, terrain, origins, self._axes * step**2, (rows, columns), ("sample", "look")
        )

    def tile(self, index: int) -> np.ndarray:
        """uint8 (tile, tile) of LAYOVER and SHADOW bits."""
        profiles, heights = self._profiles, self._profiles.heights(index)
        distance, look = (
            profiles.field(name, index, heights, 1.0, profiles.nodes[name][:, index].mean())
            for name in ("sample", "look")
        )
        # Ground shares its range with other ground if any before it lies further, or any after it nearer.
        folded = (distance < np.fmax.accumulate(distance, 1)) | (
            distance > np.fmin.accumulate(distance[:, ::-1], 1)[:, ::-1]
        )
        flags = folded * np.uint8(LAYOVER) + (look < np.fmax.accumulate(look, 1)) * np.uint8(SHADOW)
        offsets = (np.arange(self._tile) - (self._tile - 1) / 2).astype(np.float32)
        row, column = (
            (offsets[:, None] * float(axis[0]) + (offsets * float(axis[1]) + float(middle + 0.5))).astype(np.intp)
            for axis, middle in zip(self._axes[index], self._middle, strict=True)
        )
        return flags[row, column]
