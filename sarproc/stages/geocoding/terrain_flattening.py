"""Radiometric terrain correction (RTC): power over the lit area, in radar geometry; and the local incidence angle."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import csr_array

from sarproc.datatypes.looks import Looks
from sarproc.datatypes.terrain import Heights
from sarproc.geometry import earth
from sarproc.stages.geocoding import radiometry
from sarproc.stages.geocoding.facets import Facets
from sarproc.stages.geocoding.patches import Patches
from sarproc.stages.geocoding.swath_grid import SwathGrid

_BLUR_REACH = 3  # Chosen: standard deviations of the looks' blur.
_LEAST_BLUR = 0.5  # Chosen: of the profiles' spacing, so that rows between two of them are interpolated.
_FINEST_FACET = 0.5  # Chosen: of the looks' resolution; between this and a whole one, half the DEM's posting.
_LEAST_AREA = 0.05  # Chosen: of level ground's. Less returns only noise, which is scaled up no further.


class LitArea:
    """For rows of looks: the power that the terrain would give them if its γ⁰ were 1."""

    def __init__(self, looks: Looks, heights: Heights, first_rows: range, rows: int) -> None:
        """It serves bands of so many `rows`, which begin at `first_rows`."""
        geometry = looks.image.geometry
        self._looks = looks
        self._first_rows = first_rows
        self._rows = rows
        blur_lines, blur_samples = looks.blur
        facet_m = np.clip(heights.posting_m / 2, _FINEST_FACET * looks.resolution_m, looks.resolution_m)
        self._grid = grid = SwathGrid.of(geometry, heights.mean, max(facet_m, blur_lines * geometry.ground_steps()[0]))
        self._blur_profiles = max(blur_lines / grid.lines_a_row, _LEAST_BLUR)
        self._blur_columns = blur_samples / looks.sample_step

        spare = int(_BLUR_REACH * self._blur_profiles) + 2
        self._first_profiles = np.floor(grid.row(np.array(first_rows) * looks.line_step)) - spare
        self._profiles = int(rows * looks.line_step / grid.lines_a_row) + 2 * spare
        corners = np.column_stack([self._first_profiles, np.zeros(len(first_rows))])
        cells = int(grid.column(looks.shape[1] * looks.sample_step)) + 1
        self._terrain = _WeightedFacets(looks, Facets(grid, heights, corners, (self._profiles, cells)))
        middles = corners + np.array([self._profiles // 2, 0])
        self._level = _WeightedFacets(looks, Facets(grid, Heights.level(heights.mean), middles, (1, cells)))

    def band(self, first_row: int) -> np.ndarray:
        """float32 (rows, columns), as blurred as the looks are. Where the DEM has voids, the ground counts as level."""
        index = self._first_rows.index(first_row)
        level = self._level.power(index)
        profiles = self._terrain.power(index)
        np.copyto(profiles, level, where=np.isnan(profiles))
        gaussian_filter1d(profiles, self._blur_columns, output=profiles, mode="nearest", truncate=_BLUR_REACH)

        places = self._grid.row((first_row + np.arange(self._rows)) * self._looks.line_step)
        offsets = (places[:, None] - self._first_profiles[index] - np.arange(self._profiles)) / self._blur_profiles
        weights = np.where(np.abs(offsets) < _BLUR_REACH, np.exp(-(offsets**2) / 2), 0)
        blend = csr_array((weights / weights.sum(1, keepdims=True)).astype(np.float32))
        rows = blend @ profiles
        return np.maximum(rows, _LEAST_AREA * level, out=rows)


class _WeightedFacets:
    """Each facet counts by its own place in the elevation pattern, which in layover differs from its neighbours'."""

    def __init__(self, looks: Looks, facets: Facets) -> None:
        geometry = looks.image.geometry
        patches = facets.patches
        self._facets = facets
        self._width = looks.shape[1]
        self._column = patches.sample / looks.sample_step
        radians_to_columns = geometry.slant_range(patches.sample) / (looks.sample_step * geometry.sensor.range_step)
        self._fourth_root = radiometry.illumination(patches, "beta0") * radians_to_columns ** (1 / 4)

    def power(self, window: int) -> np.ndarray:
        def weights(patch: int, heights: np.ndarray | None) -> np.ndarray:
            return np.square(np.square(self._facets.patches.field(self._fourth_root, patch, heights)))

        return self._facets.lit_angle(window, self._column, 0, self._width, weights)[0]


class LocalIncidence:
    """The angle between the line of sight and the terrain's normal, over the tiles of a map."""

    def __init__(self, tiles: Patches) -> None:
        self._tiles = tiles
        to_radar = earth.unit(tiles.lit_from()[1] - tiles.points)
        self._upwards = earth.dot(to_radar, earth.up(*earth.to_geodetic(tiles.points)[:2]))
        # These turn a rise for each row and each column into a slope, (tiles, 2, 3), whatever the map's distortion.
        to_slope = np.linalg.pinv(tiles.steps_on_ground()).transpose(0, 2, 1)
        self._along_axes = np.einsum("hpijk,pak->ahpij", to_radar, to_slope)
        self._metric = np.einsum("pak,pbk->pab", to_slope, to_slope).astype(np.float32)

    def tile(self, index: int, heights: np.ndarray | None) -> np.ndarray:
        """float32 degrees; over 90 where the ground faces away, and NaN in and beside a void."""
        cosine = self._tiles.field(self._upwards, index, heights)
        if heights is not None:
            down, across = np.gradient(heights)
            for rise, field in zip((down, across), self._along_axes, strict=True):
                cosine -= rise * self._tiles.field(field[1:2], index, None)
            metric = self._metric[index]
            cosine /= np.sqrt(1 + metric[0, 0] * down**2 + 2 * metric[0, 1] * down * across + metric[1, 1] * across**2)
        return np.degrees(np.arccos(np.clip(cosine, -1, 1)))
