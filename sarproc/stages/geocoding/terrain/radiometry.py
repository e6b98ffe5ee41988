"""From power to relative backscatter: on the ellipsoid, and with radiometric terrain correction (RTC)."""

import numpy as np

from sarproc.base.errors import ConfigError
from sarproc.config.models import GeocodingConfig
from sarproc.datatypes.image import Looks
from sarproc.datatypes.sensor import Sensor
from sarproc.datatypes.terrain import Heights
from sarproc.dsp.filters import gaussian
from sarproc.geometry import earth
from sarproc.kernels.fields import padded
from sarproc.kernels.terrain import blur_profiles, divide_by_blend, local_incidence
from sarproc.stages.geocoding.geo2rdr import Geo2RdrInterpolator, SwathGrid
from sarproc.stages.geocoding.terrain.facets import Facets

BACKSCATTER = ("beta0", "sigma0", "gamma0", "rtc")
_REFERENCE_RANGE_M = 850e3  # At this range, relative backscatter has the SLC's own gain.
_FAINTEST = 0.2  # This illumination is 28 dB down, where there is no signal left to scale up.
_MARGIN = 1.5  # This factor allows for ground between a patch's nodes, and for heights beyond theirs.


_BLUR_REACH = 3  # The looks' blur is followed for this many standard deviations.
_LEAST_BLUR = 0.5  # With a blur of this share of the profiles' spacing, rows between them are interpolated.
_FINEST_FACET = 0.5  # A facet is half the DEM's posting, but from this share of the looks' resolution to all of it.
_LEAST_AREA = 0.05  # Less than this share of level ground's area returns only noise, and is not scaled further.


def require_pattern(config: GeocodingConfig, sensor: Sensor) -> None:
    if config.radiometry in BACKSCATTER and sensor.elevation_beamwidth_deg is None:
        raise ConfigError(f"geocoding.radiometry: {config.radiometry} needs sensor.elevation_beamwidth_deg")


def illumination(patches: Geo2RdrInterpolator, radiometry: str) -> np.ndarray:
    """Return the fourth root of the power that terrain of unit backscatter gives, at the patches' nodes.

    That root is the one-way amplitude, which stays smooth through the pattern's nulls and so can be interpolated.
    """
    geometry = patches.geometry
    points = patches.points
    lit_at, position = patches.lit_from
    incidence = earth.incidence(position, points)
    area = {"beta0": 1.0, "sigma0": 1 / np.sin(incidence), "gamma0": 1 / np.tan(incidence)}[radiometry]
    spreading_loss = (_REFERENCE_RANGE_M / earth.norm(points - position)) ** 3
    elevation = geometry.beam.angles(lit_at, points)[0]
    return geometry.sensor.elevation_pattern(elevation) * (area * spreading_loss) ** (1 / 4)


def is_outside_beam(illumination: np.ndarray) -> np.ndarray:
    return illumination < _FAINTEST


def is_near_beams_edge(least_illumination: np.ndarray) -> np.ndarray:
    """Tell whether any of a patch may lie outside the beam, from the least at its nodes."""
    return least_illumination < _MARGIN * _FAINTEST


def to_the_fourth(root: np.ndarray) -> np.ndarray:
    """Raise to the fourth power, in place."""
    return np.square(np.square(root, out=root), out=root)


class IlluminatedArea:
    """The power that the terrain would give the looks if its γ⁰ were 1, in bands of this many `rows`."""

    def __init__(self, looks: Looks, heights: Heights, rows: int) -> None:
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
        self._fourth_root = illumination(patches, "beta0") * radians_to_columns ** (1 / 4)

    def power(self, window: int) -> np.ndarray:
        def weights(piece: int, heights: np.ndarray | None) -> np.ndarray:
            return to_the_fourth(self._facets.patches.field(self._fourth_root, piece, heights))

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
        """Return float32 degrees. They exceed 90 where the ground faces away, and are NaN in and beside a void."""
        tiles = self._tiles
        upwards = tiles.field(self._upwards, index, heights)
        down, across = (tiles.field(field, index, None) for field in self._along_axes)
        ground = np.zeros(tiles.shape, np.float32) if heights is None else heights
        out = np.empty_like(upwards)
        local_incidence(
            np.pad(ground, 1, "reflect", reflect_type="odd"), upwards, down, across, self._metric[index], out
        )
        return out
