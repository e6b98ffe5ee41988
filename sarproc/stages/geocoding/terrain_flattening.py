"""Radiometric terrain correction (RTC): power over the lit area, in radar geometry; and the local incidence angle."""

import numpy as np

from sarproc.datatypes.looks import Looks
from sarproc.datatypes.terrain import Heights
from sarproc.dsp.windows import gaussian
from sarproc.geometry import earth
from sarproc.kernels.fields import padded
from sarproc.kernels.slopes import blur_profiles, divide_by_blend, local_incidence
from sarproc.stages.geocoding import radiometry
from sarproc.stages.geocoding.facets import Facets
from sarproc.stages.geocoding.patches import Geo2RdrInterpolator
from sarproc.stages.geocoding.swath_grid import SwathGrid

_BLUR_REACH = 3  # Chosen: standard deviations of the looks' blur.
_LEAST_BLUR = 0.5  # Chosen: of the profiles' spacing, so that rows between two of them are interpolated.
_FINEST_FACET = 0.5  # Chosen: of the looks' resolution; between this and a whole one, half the DEM's posting.
_LEAST_AREA = 0.05  # Chosen: of level ground's. Less returns only noise, which is scaled up no further.


class IlluminatedArea:
    """For rows of looks: the power that the terrain would give them if its γ⁰ were 1."""

    def __init__(self, looks: Looks, heights: Heights, rows: int) -> None:
        """It serves bands of so many `rows`."""
        geometry = looks.image.geometry
        self._looks = looks
        self._first_rows = first_rows = range(0, looks.shape[0], rows)
        blur_lines, blur_samples = looks.blur
        facet_m = np.clip(heights.posting_m / 2, _FINEST_FACET * looks.resolution_m, looks.resolution_m)
        self._grid = grid = SwathGrid.of(geometry, heights.mean, max(facet_m, blur_lines * geometry.ground_steps()[0]))
        self._blur_profiles = max(blur_lines / grid.lines_per_row, _LEAST_BLUR)
        blur_columns = blur_samples / looks.sample_step
        reach = int(_BLUR_REACH * blur_columns + 0.5)
        self._range_taps = gaussian(np.arange(-reach, reach + 1) / blur_columns)

        spare = int(_BLUR_REACH * self._blur_profiles) + 2
        self._first_profiles = np.floor(grid.row(np.array(first_rows) * looks.line_step)) - spare
        self._profiles = int(rows * looks.line_step / grid.lines_per_row) + 2 * spare
        corners = np.column_stack([self._first_profiles, np.zeros(len(first_rows))])
        cells = int(grid.column(looks.shape[1] * looks.sample_step)) + 1
        self._terrain = _WeightedFacets(looks, Facets(grid, heights, corners, (self._profiles, cells)))
        middles = corners + np.array([self._profiles // 2, 0])
        self._level = _WeightedFacets(looks, Facets(grid, Heights.level(heights.mean), middles, (1, cells)))

    def divide(self, first_row: int, power: np.ndarray) -> None:
        """Divide one band in place, by its lit area as blurred as the looks are. A void counts as level ground."""
        index = self._first_rows.index(first_row)
        level = self._level.power(index)[0]
        profiles = self._terrain.power(index)
        blur_profiles(profiles, level, self._range_taps)

        places = self._grid.row((first_row + np.arange(len(power))) * self._looks.line_step)
        offsets = (places[:, None] - self._first_profiles[index] - np.arange(self._profiles)) / self._blur_profiles
        weights = gaussian(np.where(np.abs(offsets) < _BLUR_REACH, offsets, np.inf))
        divide_by_blend(power, weights, profiles, _LEAST_AREA * level)


class _WeightedFacets:
    """Each facet counts by its own place in the elevation pattern, which in layover differs from its neighbours'."""

    def __init__(self, looks: Looks, facets: Facets) -> None:
        geometry = looks.image.geometry
        patches = facets.patches
        self._facets = facets
        self._width = padded(looks.shape[1])
        self._column = patches.sample / looks.sample_step
        radians_to_columns = geometry.slant_range(patches.sample) / (looks.sample_step * geometry.sensor.range_step)
        self._fourth_root = radiometry.illumination(patches, "beta0") * radians_to_columns ** (1 / 4)

    def power(self, window: int) -> np.ndarray:
        def weights(piece: int, heights: np.ndarray | None) -> np.ndarray:
            return radiometry.to_the_fourth(self._facets.patches.field(self._fourth_root, piece, heights))

        return self._facets.lit_angle(window, self._column, 0, self._width, weights)[0]


class LocalIncidence:
    """The angle between the line of sight and the terrain's normal, over the tiles of a map."""

    def __init__(self, tiles: Geo2RdrInterpolator) -> None:
        self._tiles = tiles
        to_radar = earth.unit(tiles.lit_from[1] - tiles.points)
        self._upwards = earth.dot(to_radar, earth.up(*earth.to_geodetic(tiles.points)[:2]))
        # These turn a rise for each row and each column into a slope, (tiles, 2, 3), whatever the map's distortion.
        to_slope = np.linalg.pinv(tiles.steps_on_ground()).transpose(0, 2, 1)
        self._along_axes = np.einsum("hpijk,pak->ahpij", tiles.at_mean_height(to_radar), to_slope)
        self._metric = np.einsum("pak,pbk->pab", to_slope, to_slope).astype(np.float32)

    def tile(self, index: int, heights: np.ndarray | None) -> np.ndarray:
        """float32 degrees; over 90 where the ground faces away, and NaN in and beside a void."""
        tiles = self._tiles
        upwards = tiles.field(self._upwards, index, heights)
        down, across = (tiles.field(field, index, None) for field in self._along_axes)
        ground = np.zeros(tiles.shape, np.float32) if heights is None else heights
        out = np.empty_like(upwards)
        local_incidence(
            np.pad(ground, 1, "reflect", reflect_type="odd"), upwards, down, across, self._metric[index], out
        )
        return out
