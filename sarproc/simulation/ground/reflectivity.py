"""How bright a scene's ground is: its γ⁰, and what foreshortening, layover and shadow make of that.

The clutter is made on a level surface. Each facet of the relief lends its power to the place on that surface which
has the same range and Doppler while it is lit.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.interpolate import RectBivariateSpline

from sarproc.datatypes.raster import interpolated
from sarproc.kernels.resampling import bilinear
from sarproc.readers.terrain.tiles import Tile, header_of, read_values
from sarproc.readers.terrain.warping import Grid
from sarproc.simulation.ground import landscape
from sarproc.simulation.platform import cartesian, direction, geodetic, length, vertical
from sarproc.simulation.world import World

# Refines a field on coarse nodes (rows, columns) to every pixel of a strip of ground.
Refine = Callable[[np.ndarray], np.ndarray]
# Gives γ⁰ on every pixel, from coarse Earth-fixed nodes (rows, columns, 3) and the way to refine them.
Reflectivity = Callable[[np.ndarray, Refine], np.ndarray | float]

_PLAUSIBLE_GAMMA0 = (0, 1e6)  # A raster's value outside these is a void.


LINES_PER_PROFILE = 4  # Some 16 m, less than a pixel of any relief. Lines between are blended.
_NODES_ACROSS = 24  # The geometry is solved on this many.
_GUESS_STRIDE = 4  # This many points of a profile share a first guess of their height.
_SPARE_SAMPLES = 16  # Beyond the ground that the relief can bring into view.
_LEAST_SPAN_M = 100  # The heights at which the geometry is solved span at least this.
_NARROWEST_FACET = 0.02  # A facet that faces the radar squarely has no width in range, so it gets these samples.
_FAINTEST_GAIN = 0.02  # The level surface returns nothing in the pattern's null, below this two-way amplitude.


def reflectivity_of(world: World) -> Reflectivity:
    kind = world.scene.ground.reflectivity
    if isinstance(kind, Path):
        return _from_raster(kind, float(world.centre[0]))
    if world.cover:
        return _draped(world.cover.gamma0, world.centre)
    return lambda nodes, refined: 1.0


def _from_raster(path: Path, longitude: float) -> Reflectivity:
    header = header_of(Tile(path))
    grid = Grid.of(header, longitude)
    gamma0 = read_values(header, range(header.shape[0]), range(header.shape[1]), 1, limits=_PLAUSIBLE_GAMMA0)

    def sampled(nodes: np.ndarray, refined: Refine) -> np.ndarray:
        places = geodetic(nodes)
        row, column = grid.pixel(places[..., 0], places[..., 1])
        return np.nan_to_num(interpolated(gamma0, refined(row), refined(column)))

    return sampled


def _draped(picture: np.ndarray, centre_deg: np.ndarray) -> Reflectivity:
    """Lay the picture, mirrored at its edges, on the plane that touches the Earth at these degrees."""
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


class Slopes:
    """The relief under one block of the clutter, which has nodes at zero-Doppler `times`, and samples at `ranges`."""

    def __init__(self, world: World, reflectivity: Reflectivity, times: np.ndarray, ranges: np.ndarray) -> None:
        platform = world.platform
        self._world = world
        self._reflectivity = reflectivity
        self._times = times
        self._ranges = ranges
        lowest, self._level, highest = world.height_range
        self._span = max(highest - self._level, self._level - lowest, _LEAST_SPAN_M)

        # Profiles cross the ground at these ranges of the level surface. High ground comes into view from beyond.
        step = ranges[1] - ranges[0]
        beyond = int(self._span / step) + _SPARE_SAMPLES
        self._footing = ranges[0] + step * np.arange(-2 * beyond, len(ranges) + beyond)
        self._across = np.linspace(self._footing[0], self._footing[-1], _NODES_ACROSS)
        self._nodes = platform.ground(times[:, None], self._across, self._level, zero_doppler=True)
        places = geodetic(self._nodes)
        self._in_relief = world.relief.place(places[..., 0], places[..., 1])

        # (3, times, across): below, on and above the level surface.
        up = vertical(self._nodes)
        points = self._nodes + self._span * np.array([-1, 0, 1])[:, None, None, None] * up
        abeam = platform.passing(points, times[:, None], zero_doppler=True)
        lit = platform.passing(points, abeam)
        satellite = platform.position(abeam)
        to_radar = direction(satellite - points)
        self._range = length(satellite - points)
        self._incidence = np.arccos(np.sum(to_radar * up, -1))
        self._look_angle = np.arccos(np.sum(to_radar * direction(satellite), -1))
        self._gain = platform.pattern(lit, points)[1]
        # A higher point has another FM rate, so a level one with its Doppler passes abeam at another time.
        twins = platform.ground(abeam[2], self._range[2], self._level, zero_doppler=True)
        rate_ratio = self._fm_rate(abeam[2], points[2]) / self._fm_rate(abeam[2], twins)
        self._seconds_per_metre = (abeam[2] - abeam[1] + (lit[2] - abeam[2]) * (1 - rate_ratio)) / self._span

    def brightness(self, start: float, lines: int) -> np.ndarray:
        """Return (lines, ranges) from zero-Doppler time `start` on: the power over that of level ground of γ⁰ 1."""
        profiles = lines // LINES_PER_PROFILE + 2
        duration = (profiles - 1) * LINES_PER_PROFILE / self._world.sensor.prf_hz
        elapsed = np.linspace(0, duration, profiles, dtype=np.float32)[:, None]

        def refined(field: np.ndarray, seconds: np.ndarray = elapsed, ranges: np.ndarray = self._footing) -> np.ndarray:
            early, late = RectBivariateSpline(self._times, self._across, field)([start, start + duration], ranges)
            return early.astype(np.float32) + seconds * ((late - early) / duration).astype(np.float32)

        # The ground that appears in a profile lies a few metres to one side of it, by its height.
        relief = self._world.relief
        some = (refined(coordinate, ranges=self._footing[::_GUESS_STRIDE]) for coordinate in self._in_relief)
        first_guess = (relief.height(*some) - self._level).repeat(_GUESS_STRIDE, 1)[:, : len(self._footing)]
        seconds = elapsed - refined(self._seconds_per_metre) * first_guess.astype(np.float32)
        heights = relief.height(*(refined(coordinate, seconds) for coordinate in self._in_relief))
        gamma0 = self._reflectivity(self._nodes, lambda field: refined(field, seconds))
        power = self._power_by_range(refined, (heights - self._level).astype(np.float32), gamma0)

        level_gain = np.maximum(refined(self._gain[1], ranges=self._ranges), _FAINTEST_GAIN)
        power *= np.tan(refined(self._incidence[1], ranges=self._ranges)) / level_gain**2
        profile, share = np.divmod(np.arange(lines), LINES_PER_PROFILE)
        return (
            power[profile] + (share / LINES_PER_PROFILE).astype(np.float32)[:, None] * np.diff(power, axis=0)[profile]
        )

    def _power_by_range(
        self, refined: Callable[[np.ndarray], np.ndarray], heights: np.ndarray, gamma0: np.ndarray | float
    ) -> np.ndarray:
        """Return (profiles, ranges): γ⁰ times the elevation pattern times the lit area, per metre of range."""
        h = heights / np.float32(self._span)

        def on_relief(field: np.ndarray) -> np.ndarray:
            below, level, above = field
            return refined(level) + h * (refined((above - below) / 2) + h * refined((above + below) / 2 - level))

        def of_facets(values: np.ndarray) -> np.ndarray:
            return (values[:, 1:] + values[:, :-1]) / 2

        step = float(self._ranges[1] - self._ranges[0])
        incidence = of_facets(on_relief(self._incidence))
        run = step / np.sin(of_facets(refined(self._incidence[1])))
        rise = np.diff(heights, axis=1)
        facing_radar = np.maximum(run * np.cos(incidence) + rise * np.sin(incidence), 0)
        look_angle = on_relief(self._look_angle - self._look_angle.mean())
        is_lit = (look_angle >= np.maximum.accumulate(look_angle, 1))[:, 1:]
        power = is_lit * facing_radar * of_facets(gamma0 * on_relief(self._gain) ** 2) / step
        return _spread(power, on_relief((self._range - self._ranges[0]) / step), len(self._ranges))

    def _fm_rate(self, time: np.ndarray, points: np.ndarray) -> np.ndarray:
        platform = self._world.platform
        return platform.doppler(time + 0.5, points) - platform.doppler(time - 0.5, points)


def _spread(power: np.ndarray, ends: np.ndarray, samples: int) -> np.ndarray:
    """Return (profiles, samples): each facet's power, spread evenly between the fractional samples of its ends."""
    near = np.minimum(ends[:, 1:], ends[:, :-1]).astype(float)
    width = np.maximum(np.abs(np.diff(ends, axis=1)), _NARROWEST_FACET)
    density = (power / width).ravel()
    row_length = samples + 2
    row_starts = row_length * np.arange(len(power))[:, None]
    steps = np.zeros(len(power) * row_length)
    for edge, sign in ((near, 1), (near + width, -1)):
        place = (np.clip(edge + 0.5, 0, samples) + row_starts).ravel()
        whole = place.astype(np.intp)
        later = density * (place - whole)
        steps += sign * np.bincount(whole, density - later, len(steps))
        steps[1:] += sign * np.bincount(whole, later, len(steps) - 1)
    return np.maximum(np.cumsum(steps.reshape(-1, row_length), 1)[:, :samples], 0).astype(np.float32)
