"""What the terrain does to a map: layover, shadow, and radiometric terrain correction (RTC).

RTC is Small's terrain flattening. Facets are laid along profiles of equal zero-Doppler time. The area that one shows to
the radar is then its slant range, times the look angle that it spans, times the profiles' spacing. Layover adds up by
itself, and what lies in shadow spans no angle.
"""

import math
from collections.abc import Callable

import numpy as np

from sarproc.base.errors import ConfigError
from sarproc.base.numbers import ceil_div
from sarproc.config.models import GeocodingConfig
from sarproc.datatypes.image import Looks
from sarproc.datatypes.map_grid import LAYOVER, SHADOW, MapGrid
from sarproc.datatypes.sensor import Sensor
from sarproc.datatypes.terrain import Heights
from sarproc.dsp.filters import gaussian
from sarproc.geometry import earth
from sarproc.kernels.facets import (
    LAST_COLUMN,
    blur_profiles,
    divide_by_blend,
    flag_profiles,
    local_incidence,
    new_walks,
    sum_facets,
)
from sarproc.kernels.fields import padded
from sarproc.kernels.resampling import nearest_cells
from sarproc.stages.geocoding.geo2rdr import Geo2RdrInterpolator, SwathGrid

_POINTS_PER_PIECE = 1024  # Shorter pieces of a profile cost more calls, and longer ones leave the cache.
_WIDEST_PIECE_M = 40e3  # A piece's nodes can span this much.
_SPARE_COLUMNS = 2  # This many lie beyond the reach of the relief.

Weights = Callable[[int, np.ndarray | None], np.ndarray]  # Gives each point of a piece a value, from its heights.

_STEP_PIXELS = (1, 4)  # Within these, a profile's points lie half the DEM's posting apart.
_BAND_ROWS = (8, 128)  # The number of profiles that are walked together stays between these.
_BAND_M = 20e3  # Within those limits, a band covers this much ground.
_CLIFF_IN_VOID = 0.25  # A void's ground may lie this share of its rise beyond the ranges of its two ends.
_SPARE_LINES = 64  # This many lie beyond the image, for ground that relief moves into it.

BACKSCATTER = ("beta0", "sigma0", "gamma0", "rtc")
_REFERENCE_RANGE_M = 850e3  # At this range, relative backscatter has the SLC's own gain.
_FAINTEST = 0.2  # This illumination is 28 dB down, where there is no signal left to scale up.
_MARGIN = 1.5  # This factor allows for ground between a patch's nodes, and for heights beyond theirs.

_BLUR_REACH = 3  # The looks' blur is followed for this many standard deviations.
_LEAST_BLUR = 0.5  # With a blur of this share of the profiles' spacing, rows between them are interpolated.
_FACET_CELLS = (0.5, 2)  # A facet is half the DEM's posting, but between these shares of the looks' resolution.
_COARSEST_INCIDENCE_M = 25
_WORTH_A_GRID = 4  # Unless its pixels can be this many times as wide, the incidence keeps the map's grid.
_LEAST_TILE = 16  # Pixels, as TIFF asks.
_LEAST_AREA = 0.05  # Less than this share of level ground's area returns only noise, and is not scaled further.


class Facets:
    """The ground that can appear in some windows of a swath grid. They have `shape` cells from their `corners` (n, 2).

    Each window is one of the `patches`, which begin `spare_rows` and `spare_columns` before it.
    """

    def __init__(
        self, grid: SwathGrid, heights: Heights, corners: np.ndarray, shape: tuple[int, int], points_per_cell: int = 1
    ) -> None:
        self.spare_rows, self.spare_columns, after = _reach(grid, heights)
        origins = corners - [self.spare_rows, self.spare_columns]
        self._first_rows = origins[:, 0]
        self._profiles = shape[0] + 2 * self.spare_rows
        points = (self.spare_columns + shape[1] + after) * points_per_cell
        pieces = max(
            ceil_div(points, _POINTS_PER_PIECE), math.ceil(points / points_per_cell * grid.spacing_m / _WIDEST_PIECE_M)
        )
        piece_shape = self._profiles, padded(ceil_div(points, pieces))
        self.patches = Geo2RdrInterpolator(
            grid.geometry, grid, heights, origins, piece_shape, pieces, 1 / points_per_cell
        )
        self._row = grid.row(self.patches.line)
        self.look_angle = self.patches.look_angle()

    def lit_angle(self, window: int, column: np.ndarray, first: float, width: int, *weights: Weights) -> np.ndarray:
        """Return (weights, rows, width): the weighted radians of look angle that a window's pixels receive.

        `column` is the field that says in which pixel a point appears, of which the window has `width` from `first`.
        Beyond the ends of the heights, it is NaN.
        """
        patches = self.patches
        mid_angle = self.look_angle[:, window].mean()
        out = np.zeros((len(weights), self._profiles, padded(width)), np.float32)
        walks = new_walks(len(weights), self._profiles)
        for piece in patches.pieces_of(window):
            heights = patches.heights(piece)
            rows = patches.field(self._row, piece, heights, origin=self._first_rows[window])
            columns = patches.field(column, piece, heights, origin=first)
            angles = patches.field(self.look_angle, piece, heights, origin=mid_angle)
            for weigh, walk, sums in zip(weights, walks, out, strict=True):
                sum_facets(rows, columns, angles, weigh(piece, heights), walk, sums)
        unreached = np.clip(np.floor(walks[..., LAST_COLUMN]), 0, width).astype(int)
        for weight, profile in np.argwhere(unreached < width):
            out[weight, profile, unreached[weight, profile] :] = np.nan
        return out[:, self.spare_rows : -self.spare_rows, :width]

    def evenly(self, piece: int, heights: np.ndarray | None) -> np.ndarray:
        return np.ones(self.patches.shape, np.float32)


def _reach(grid: SwathGrid, heights: Heights) -> tuple[int, int, int]:
    """Return from how many rows beside a window, and columns before and after it, relief can reach into it."""
    geometry = grid.geometry
    edges = grid.ground(grid.shape[0] / 2, np.array([0, grid.shape[1]]))
    near, far = earth.incidence(geometry.beam.orbit.state(geometry.mid_time)[0], edges)
    above = heights.highest - grid.height
    below = grid.height - heights.lowest
    longitude, latitude, _ = earth.to_geodetic(edges)
    summits = earth.to_ecef(longitude, latitude, grid.height + max(above, below))
    rows = np.abs(grid.row(geometry.pixel(summits)[0]) - grid.shape[0] / 2).max()
    before_m = below / math.tan(near) + (above + below) * math.tan(far)  # Pits appear further, and summits hide.
    after_m = above / math.tan(near)  # Summits appear nearer.
    before, after = (math.ceil(metres / grid.spacing_m) + _SPARE_COLUMNS for metres in (before_m, after_m))
    return math.ceil(rows) + 2, before, after


class LayoverShadowMasks:
    """The flags are found on a swath grid, in *bands* of rows. A map's pixel takes those of the nearest cell."""

    def __init__(self, grid: MapGrid, heights: Heights, tiles: Geo2RdrInterpolator) -> None:
        geometry = tiles.geometry
        step_m = float(np.clip(heights.posting_m / 2, *np.multiply(_STEP_PIXELS, grid.spacing_m)))
        swath = SwathGrid.of(geometry, heights.mean, step_m)
        self._tiles = tiles
        self._band_rows = int(np.clip(_BAND_M / swath.spacing_m, *_BAND_ROWS))
        spare_rows = ceil_div(_SPARE_LINES, swath.lines_per_row)
        first_rows = np.arange(-spare_rows, swath.shape[0] + spare_rows + 1, self._band_rows)
        corners = np.column_stack([first_rows, np.zeros_like(first_rows)])
        self._ground = Facets(swath, heights, corners, (self._band_rows, swath.shape[1]))

        # These two fields say where each tile's ground lies, from the first cell of the first band.
        self._row = swath.row(tiles.at_mean_height(tiles.line)) + spare_rows
        self._column = swath.column(tiles.at_mean_height(tiles.sample)) + self._ground.spare_columns
        rows = np.array(tiles.span(self._row)).T + np.array([-1, 1])
        ends = np.clip(rows // self._band_rows, 0, len(first_rows) - 1).astype(int)
        self.bands_under = [range(first, last + 1) for first, last in ends.tolist()]
        self._columns_under = (np.array(tiles.span(self._column)).T + np.array([-2, 2])).astype(int)

    def band(self, index: int) -> np.ndarray:
        """Return the LAYOVER and SHADOW bits of one band, as uint8 (rows, columns)."""
        ground = self._ground
        patches = ground.patches
        pieces = patches.pieces_of(index)
        rows, width = patches.shape
        ranges, look_angles, profiles = np.empty((3, rows, len(pieces) * width), np.float32)
        mid_sample = patches.sample[:, index].mean()
        mid_angle = ground.look_angle[:, index].mean()
        for number, piece in enumerate(pieces):
            heights = patches.heights(piece)
            own = np.s_[:, number * width : (number + 1) * width]
            profiles[own] = heights
            ranges[own] = patches.field(patches.sample, piece, heights, origin=mid_sample)
            look_angles[own] = patches.field(ground.look_angle, piece, heights, origin=mid_angle)
        _allow_for_voids(ranges, profiles / patches.geometry.sensor.range_step)
        flags = np.empty(ranges.shape, np.uint8)
        flag_profiles(ranges, look_angles, LAYOVER, SHADOW, flags)
        return flags[ground.spare_rows : -ground.spare_rows]

    def tile(self, index: int, bands: list[np.ndarray]) -> np.ndarray:
        """Return a tile's mask, from the flags of the `bands` under it."""
        width = bands[0].shape[1]
        first, last = np.clip(self._columns_under[index], 0, width - 1)
        flags = np.concatenate([band[:, first : last + 1] for band in bands])
        if not flags.any():
            return np.zeros(self._tiles.shape, np.uint8)
        rows = self._tiles.field(self._row, index, None, origin=self.bands_under[index].start * self._band_rows)
        columns = self._tiles.field(self._column, index, None, origin=first)
        out = np.empty(rows.shape, np.uint8)
        nearest_cells(flags, rows, columns, out)
        return out


def _enclosed_voids(values: np.ndarray) -> np.ndarray:
    """Return (3, n): the row, first column and stop column of each run of NaN that has a value at both ends."""
    rows, edges = np.nonzero(np.diff(np.isnan(values), prepend=False, append=False))
    runs = np.array([rows[::2], edges[::2], edges[1::2]])
    return runs[:, (runs[1] > 0) & (runs[2] < values.shape[1])]


def _allow_for_voids(ranges: np.ndarray, heights: np.ndarray) -> None:
    """Give each void in these profiles the ranges that a cliff in it might reach. Both arrays are in samples."""
    row, first, stop = _enclosed_voids(heights)
    ends = np.array([ranges[row, first - 1], ranges[row, stop]])
    beyond = _CLIFF_IN_VOID * np.abs(heights[row, stop] - heights[row, first - 1])
    ranges[row, first] = ends.max(0) + beyond
    ranges[row, stop - 1] = ends.min(0) - beyond


def require_pattern(config: GeocodingConfig, sensor: Sensor) -> None:
    if config.radiometry in BACKSCATTER and not sensor.has_pattern:
        raise ConfigError(f"geocoding.radiometry: {config.radiometry} needs sensor.elevation_pattern or a beamwidth")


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
    return geometry.sensor.elevation_amplitude(elevation) * (area * spreading_loss) ** (1 / 4)


def is_outside_beam(illumination: np.ndarray) -> np.ndarray:
    return illumination < _FAINTEST


def is_near_beams_edge(least_illumination: np.ndarray) -> np.ndarray:
    """Tell whether any of a patch may lie outside the beam, from the least at its nodes."""
    return least_illumination < _MARGIN * _FAINTEST


def to_the_fourth(root: np.ndarray) -> np.ndarray:
    """Raise to the fourth power, in place."""
    return np.square(np.square(root, out=root), out=root)


class IlluminatedArea:
    """The power that the terrain would give the looks if its γ⁰ were 1, in bands of `rows` from `first_rows`."""

    def __init__(self, looks: Looks, heights: Heights, first_rows: range, rows: int) -> None:
        geometry = looks.image.geometry
        self._looks = looks
        self._first_rows = first_rows
        blur_lines, blur_samples = looks.blur
        facet_m = np.clip(heights.posting_m / 2, *np.multiply(_FACET_CELLS, looks.resolution_m))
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

    def divide(self, first_row: int, *channels: np.ndarray) -> None:
        """Divide one band in place, by its lit area as blurred as the looks are. Ground off the DEM counts as level."""
        index = self._first_rows.index(first_row)
        level = self._level.power(index)[0]
        profiles = self._terrain.power(index)
        blur_profiles(profiles, level, self._range_taps)

        places = self._grid.row((first_row + np.arange(len(channels[0]))) * self._looks.line_step)
        offsets = (places[:, None] - self._first_profiles[index] - np.arange(self._profiles)) / self._blur_profiles
        weights = gaussian(np.where(np.abs(offsets) < _BLUR_REACH, offsets, np.inf))
        for power in channels:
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


def incidence_factor(grid: MapGrid, heights: Heights) -> int:
    """Return how many of the map's pixels make one of the incidence's, which holds no more detail than the DEM."""
    most = min(min(heights.posting_m, _COARSEST_INCIDENCE_M) / grid.spacing_m, grid.tile / _LEAST_TILE)
    return 2 ** math.floor(math.log2(most)) if most >= _WORTH_A_GRID else 1


class LocalIncidence:
    """The angle between the line of sight and the terrain's normal, over the tiles of a map."""

    def __init__(self, tiles: Geo2RdrInterpolator) -> None:
        self._tiles = tiles
        to_radar = earth.unit(tiles.lit_from[1] - tiles.points)
        self._upwards = earth.dot(to_radar, earth.up(*earth.to_geodetic(tiles.points)[:2]))
        # (tiles, 2, 3): from a rise for each row and each column to a slope, whatever the map's distortion.
        to_slope = np.linalg.pinv(tiles.steps_on_ground()).transpose(0, 2, 1)
        self._along_axes = np.einsum("hpijk,pak->ahpij", tiles.at_mean_height(to_radar), to_slope)
        self._metric = np.einsum("pak,pbk->pab", to_slope, to_slope).astype(np.float32)

    def tile(self, index: int) -> np.ndarray:
        """Return float32 degrees. They exceed 90 where the ground faces away, and are NaN in and beside a void."""
        tiles = self._tiles
        heights = tiles.heights(index)
        upwards = tiles.field(self._upwards, index, heights)
        down, across = (tiles.field(field, index, None) for field in self._along_axes)
        ground = np.zeros(tiles.shape, np.float32) if heights is None else heights
        out = np.empty_like(upwards)
        local_incidence(
            np.pad(ground, 1, "reflect", reflect_type="odd"), upwards, down, across, self._metric[index], out
        )
        return out
