"""The imaging geometry over patches of a map: solved exactly at a few nodes, and interpolated between."""

import math
from collections.abc import Sequence

import numpy as np

from sarproc.dsp import Nodes
from sarproc.errors import DataError
from sarproc.geometry import earth
from sarproc.image import Image
from sarproc.kernels.resampling import expand
from sarproc.maps import MapGrid, Terrain

REFERENCE_RANGE_M = 850e3  # at which relative backscatter has the SLC's own gain


def _illumination(image: Image, points: np.ndarray, time: np.ndarray, radiometry: str) -> np.ndarray:
    """The fourth root of the power that terrain of unit backscatter gives; smooth through the pattern's nulls."""
    lit = image.beam.crossing(points, time)
    position = image.beam.orbit.state(lit, 0)[0]
    incidence = earth.incidence(position, points)
    area = {"beta0": 1.0, "sigma0": 1 / np.sin(incidence), "gamma0": 1 / np.tan(incidence)}[radiometry]
    loss = (REFERENCE_RANGE_M / earth.norm(points - position)) ** 3
    return image.sensor.elevation_pattern(image.beam.angles(lit, points)[0]) * (area * loss) ** 0.25


class Patches:
    """Parallelograms of `shape` points. Point (i, j) of patch p is the map pixel origins[p] + (i, j) @ axes[p].

    `fields` may name line, sample, look (the angle from nadir), and a radiometry's illumination. With a DEM
    each is solved at three heights, and is a parabola through them.
    """

    def __init__(
        self,
        image: Image,
        grid: MapGrid,
        terrain: Terrain,
        origins: np.ndarray,
        axes: np.ndarray,
        shape: tuple[int, int],
        fields: Sequence[str],
    ) -> None:
        self.terrain, self.shape = terrain, shape
        longest_m = float(np.abs(axes).max()) * max(shape) * grid.spacing_m
        down, across = (Nodes(0, size - 1, 4 + math.ceil(longest_m / 20e3)) for size in shape)
        self._down = down.weights(np.arange(shape[0]))
        self._across = np.ascontiguousarray(across.weights(np.arange(shape[1])).T, np.float32)
        local = np.stack(np.meshgrid(down.points, across.points, indexing="ij"), -1)
        pixels = origins[:, None, None] + np.einsum("ijk,pkl->pijl", local, axes)
        lon, lat = grid.lonlat(pixels[..., 0], pixels[..., 1])
        if not np.isfinite([lon, lat]).all():
            raise DataError(f"geocoding.crs: {grid.crs.name} is not defined over the whole map")
        self._layers = [layer.pixel(lon, lat) for layer in terrain.layers]
        heights = np.linspace(terrain.lowest, terrain.highest, 3 if terrain.layers else 1)
        points = earth.to_ecef(np.radians(lon), np.radians(lat), heights[:, None, None, None])
        self.nodes: dict[str, np.ndarray] = {}  # (heights, patches, n, n)
        self.nodes["line"], self.nodes["sample"] = image.pixel(points)
        time = image.time(self.nodes["line"])
        for name in set(fields) - {"line", "sample"}:
            if name == "look":
                position = image.beam.orbit.state(time, 0)[0]
                self.nodes[name] = np.arccos(earth.dot(earth.unit(position - points), earth.unit(position)))
            else:
                self.nodes[name] = _illumination(image, points, time, name)

    def span(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A field's least and greatest value in each patch."""
        edges = np.einsum(
            "ai,hpij,jb->phab", self._down[[0, -1]], self.nodes[name], self._across[:, [0, -1]].astype(float)
        )
        values = np.concatenate(
            [edges.reshape(len(edges), -1), np.moveaxis(self.nodes[name], 1, 0).reshape(len(edges), -1)], 1
        )
        return values.min(1), values.max(1)

    def heights(self, patch: int) -> np.ndarray | None:
        """float32 of `shape`, NaN where the DEM has none; None on level ground."""
        if not self.terrain.layers:
            return None
        total = np.full(self.shape, self.terrain.constant, np.float32)
        for layer, places in zip(self.terrain.layers, self._layers, strict=True):
            row, column = (self._expand(p[patch] - p[patch].mean()).astype(float) + p[patch].mean() for p in places)
            total += layer.sample(row, column)
        return total

    def field(
        self, name: str, patch: int, heights: np.ndarray | None, scale: float = 1.0, origin: float = 0.0
    ) -> np.ndarray:
        """field × scale − origin as float32 of `shape`. An origin near the values keeps their precision."""
        nodes = self.nodes[name][:, patch] * scale - origin
        if heights is None:
            return self._expand(nodes[0])
        low, high = self.terrain.lowest, self.terrain.highest
        h = (heights - np.float32((low + high) / 2)) * np.float32(2 / (high - low))
        slope, bend = (nodes[2] - nodes[0]) / 2, (nodes[2] + nodes[0]) / 2 - nodes[1]
        return self._expand(nodes[1]) + h * (self._expand(slope) + h * self._expand(bend))

    def _expand(self, nodes: np.ndarray) -> np.ndarray:
        out = np.empty(self.shape, np.float32)
        expand(np.ascontiguousarray(nodes), self._down, self._across, out)
        return out
