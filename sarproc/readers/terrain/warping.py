"""Joining the tiles near a scene into one array, on the grid of the finest."""

import itertools
import math
import tempfile
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
import pyproj
from rasterio import Affine

from sarproc.base.files import write_at
from sarproc.base.numbers import ceil_div
from sarproc.base.parallel import parallel_map
from sarproc.datatypes.raster import Raster, interpolated
from sarproc.datatypes.result import within
from sarproc.geometry import earth
from sarproc.readers.terrain.tiles import Header, transformer_to

Reader = Callable[[Header, range, range, int], np.ndarray]  # A window of a tile, in means of so many pixels a side.

_STRIP_ROWS = 256  # The array is made in strips, so that memory does not grow with the scene.
_MOST_PIXELS = 4e8  # A larger array is made coarser. This holds 1″ heights under a swath of 700 km.
_NODE_M = 500  # Between places this far apart, one CRS is straight in another to a centimetre, and so is a geoid.
_PROBE_M = 100
_SPARE_PIXELS = 3
_FINEST_FRACTION = 2.0**-26  # Of a pixel. Whole pixels can be added to its multiples without rounding.
_SAME_PLACE = 1e-4  # Pixels by which two grids may differ and count as one.


@dataclass(frozen=True, eq=False)
class Grid:
    """Pixels in a CRS. Rows and columns count from 0 at their centres, and run on beyond any raster."""

    crs: pyproj.CRS
    transform: Affine
    mid_longitude: float  # In a CRS of degrees, longitudes are taken within half a turn of this.

    @classmethod
    def of(cls, tile: Header, longitude: float) -> Self:
        """Return a tile's grid for a scene near this longitude, whether the tile counts from 0° or from −180°."""
        own_middle = (tile.transform * (tile.shape[1] / 2, 0))[0]
        return cls(tile.crs, tile.transform, float(earth.unwrapped(np.array(longitude), own_middle)))

    def pixel(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """Return (2, ...) rows and columns."""
        x, y = np.nan_to_num(transformer_to(self.crs).transform(longitude, latitude), posinf=np.nan, neginf=np.nan)
        columns, rows = ~self.transform * (earth.unwrapped(x, self.mid_longitude) if self.crs.is_geographic else x, y)
        return np.array([rows, columns]) - 0.5

    def lonlat(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return transformer_to(self.crs).transform(*(self.transform * (column + 0.5, row + 0.5)), direction="INVERSE")

    def coarser(self, factor: int) -> Self:
        return replace(self, transform=self.transform * Affine.scale(factor))

    def posting_m(self, longitude: float, latitude: float) -> float:
        step_deg = math.degrees(_PROBE_M / earth.MEAN_RADIUS_M)
        ends = self.pixel(np.full(2, longitude), min(latitude, 90 - step_deg) + np.array([0, step_deg]))
        return _PROBE_M / float(np.hypot(*np.diff(ends)[:, 0]))

    def spans(self, longitude: np.ndarray, latitude: np.ndarray, margin_m: float) -> tuple[range, range]:
        """Return the rows and columns that hold these places, with a margin."""
        margin = math.degrees(margin_m / earth.MEAN_RADIUS_M)
        eastwards, northwards = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])[..., None] * margin
        sideways = eastwards / np.maximum(np.cos(np.radians(latitude.ravel())), margin / 90)
        places = self.pixel(longitude.ravel() + sideways, np.clip(latitude.ravel() + northwards, -90, 90))
        return _span(places[0]), _span(places[1])

    def turned(self, places: np.ndarray) -> list[np.ndarray]:
        """Return (2, ...) pixels, and for a raster in degrees, whose seam may lie in the scene, those a turn away."""
        turns = (0, 360, -360) if self.crs.is_geographic else (0,)
        return [np.array([places[0], places[1] + turn / abs(self.transform.a or 1)]) for turn in turns]


def _span(places: np.ndarray) -> range:
    known = places[np.isfinite(places)]
    return (
        range(math.floor(known.min()) - _SPARE_PIXELS, math.ceil(known.max()) + _SPARE_PIXELS)
        if len(known)
        else range(0)
    )


def _rounded(places: np.ndarray) -> np.ndarray:
    return np.rint(places / _FINEST_FRACTION) * _FINEST_FRACTION


def shared(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def values_at(tile: Header, read: Reader, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Interpolate a coarse raster, such as a geoid, at places in one scene."""
    grid = Grid.of(tile, float(longitude.flat[longitude.size // 2]))
    out = np.full(longitude.shape, np.nan, np.float32)
    for rows, columns in grid.turned(grid.pixel(longitude, latitude)):
        own = shared(_span(rows), range(tile.shape[0])), shared(_span(columns), range(tile.shape[1]))
        if all(own):
            found = interpolated(read(tile, *own, 1), rows - own[0].start, columns - own[1].start)
            np.copyto(out, found, where=np.isnan(out))
    return out


@dataclass(frozen=True, eq=False)
class Window:
    """Some rows and columns of a grid. Smooth fields are exact at its *nodes*, which lie on multiples of a step.

    So the value of a pixel does not depend on the window, and all passes of a stack get the same heights.
    """

    grid: Grid
    rows: range
    columns: range
    posting_m: float

    @property
    def step(self) -> int:
        return 2 ** int(np.clip(math.log2(_NODE_M / self.posting_m), 0, 6))

    @cached_property
    def nodes(self) -> np.ndarray:
        """(2, m, n): their rows and columns."""
        axes = (
            self.step * np.arange(one.start // self.step, one.stop // self.step + 2)
            for one in (self.rows, self.columns)
        )
        return np.array(np.meshgrid(*axes, indexing="ij"))

    def between_nodes(self, field: np.ndarray, rows: range, columns: range) -> np.ndarray:
        """Interpolate a field (..., m, n) over some of the window's pixels."""
        for axis, wanted, whole in ((-2, rows, self.rows), (-1, columns, self.columns)):
            node, beyond = np.divmod(np.array(wanted) - whole.start // self.step * self.step, self.step)
            share = (beyond / self.step).astype(field.dtype).reshape((-1, 1) if axis == -2 else -1)
            field = field.take(node, axis) + np.diff(field, axis=axis).take(node, axis) * share
        return field

    def strips(self) -> Iterator[range]:
        starts = range(self.rows.start // _STRIP_ROWS * _STRIP_ROWS, self.rows.stop, _STRIP_ROWS)
        return (shared(range(start, start + _STRIP_ROWS), self.rows) for start in starts)

    def stored(self, strip: Callable[[range], np.ndarray], threads: int) -> Callable[[], Raster]:
        """Keep each `strip` in a temporary file. The function maps it, and takes memory only while it is in use."""
        file = tempfile.TemporaryFile()  # noqa: SIM115
        lock = threading.Lock()

        def keep(rows: range) -> None:
            values = np.ascontiguousarray(strip(rows), np.float32)
            with lock:
                write_at(file, (rows.start - self.rows.start) * values[0].nbytes, values)

        parallel_map(keep, self.strips(), threads)
        file.flush()
        shape = len(self.rows), len(self.columns)
        return lambda: Raster(np.asarray(np.memmap(file, np.float32, "c", shape=shape)), self.pixel, self.posting_m)

    def pixel(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """Return (2, ...) rows and columns from the window's corner, with the same fractions in any window."""
        rows, columns = _rounded(self.grid.pixel(longitude, latitude))
        return np.array([rows - self.rows.start, columns - self.columns.start])


def finest_grid(tiles: list[Header], longitude: float, latitude: float) -> Grid:
    grids = [Grid.of(tile, longitude) for tile in tiles]

    def pixel_area(grid: Grid) -> float:
        metres = earth.MEAN_RADIUS_M * math.sqrt(math.cos(math.radians(latitude))) if grid.crs.is_geographic else 1
        return round(abs(grid.transform.determinant) * (grid.crs.axis_info[0].unit_conversion_factor * metres) ** 2, 3)

    return min(grids, key=pixel_area)


def window_around(grid: Grid, longitude: np.ndarray, latitude: np.ndarray, margin_m: float, finest_m: float) -> Window:
    """Return the window that holds these places, on a grid that is made coarser until it is about `finest_m`."""
    posting_m = grid.posting_m(*(float(one.flat[one.size // 2]) for one in (longitude, latitude)))
    factor = max(int(finest_m / posting_m + 0.1), 1)
    return Window(grid.coarser(factor), *grid.coarser(factor).spans(longitude, latitude, margin_m), factor * posting_m)


@dataclass(frozen=True, eq=False)
class _Part:
    """A tile, and the rows and columns of a window that it may fill."""

    tile: Header
    places: np.ndarray  # (2, m, n): the tile's own row and column at each of the window's nodes.
    rows: range
    columns: range
    offset: list[int] | None  # These rows and columns lead to the tile's, if it has the window's grid.


class Mosaic:
    """Tiles in a window. Where they overlap, the first that has a value gives it."""

    def __init__(self, tiles: list[Header], read: Reader, window: Window, is_cut: bool) -> None:
        """If the window `is_cut`, it ends where the tiles do."""
        self._read = read
        if is_cut:
            parts = list(_parts(tiles, window))
            window = replace(
                window, rows=_hull([one.rows for one in parts]), columns=_hull([one.columns for one in parts])
            )
        factor = math.ceil(math.sqrt(len(window.rows) * len(window.columns) / _MOST_PIXELS))
        rows, columns = (
            range(one.start // factor, ceil_div(one.stop, factor)) for one in (window.rows, window.columns)
        )
        self.window = Window(window.grid.coarser(factor), rows, columns, factor * window.posting_m)
        self._parts = list(_parts(tiles, self.window))

    def stored(self, threads: int = 1) -> Callable[[], Raster]:
        return self.window.stored(self._strip, threads)

    def covers(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Tell whether a tile lies at these pixels of the window's grid, though it may have a void there."""
        inside = np.zeros(rows.shape, bool)
        for part in self._parts:
            is_near = (part.rows.start <= rows) & (rows < part.rows.stop)
            is_near &= (part.columns.start <= columns) & (columns < part.columns.stop)
            if is_near.any():
                lonlat = self.window.grid.lonlat(rows[is_near], columns[is_near])
                grid = Grid.of(part.tile, float(lonlat[0][0]))
                for own in grid.turned(grid.pixel(*lonlat)):
                    inside[is_near] |= _is_within(own, part.tile.shape, 0.5)
        return inside

    def _strip(self, rows: range) -> np.ndarray:
        """Between tiles of unlike grids lies a seam that neither covers. Each then reaches a pixel further."""
        out = np.full((len(rows), len(self.window.columns)), np.nan, np.float32)
        read = cache(self._read)
        for reaches_further, part in itertools.product((False, True), self._parts):
            if own := shared(rows, part.rows):
                target = out[within(own, rows), within(part.columns, self.window.columns)]
                if (is_void := np.isnan(target)).any():
                    np.copyto(target, self._values(read, part, own, reaches_further), where=is_void)
        return out

    def _values(self, read: Reader, part: _Part, rows: range, reaches_further: bool) -> np.ndarray:
        """Return a tile's values on these rows. If it has the window's grid, they are copied as they are."""
        window = self.window
        out = np.full((len(rows), len(part.columns)), np.nan, np.float32)
        if part.offset:
            wanted = [
                range(one.start + by, one.stop + by) for one, by in zip((rows, part.columns), part.offset, strict=True)
            ]
            own = list(map(shared, wanted, map(range, part.tile.shape)))
            if all(own):
                out[tuple(map(within, own, wanted))] = read(part.tile, own[0], own[1], 1)
            return out

        factor = max(int(_pixels_between_nodes(part.places).min() / window.step + 0.1), 1)
        pixels = _rounded((window.between_nodes(part.places, rows, part.columns) + 0.5) / factor - 0.5)
        own = [shared(_span(one), range(size // factor)) for one, size in zip(pixels, part.tile.shape, strict=True)]
        if not all(own):
            return out
        values = read(part.tile, own[0], own[1], factor)
        padded = (
            np.pad(values, 1, "reflect", reflect_type="odd")
            if reaches_further
            else np.pad(values, 1, constant_values=np.nan)
        )
        return interpolated(padded, pixels[0] - own[0].start + 1, pixels[1] - own[1].start + 1)


def _parts(tiles: list[Header], window: Window) -> Iterator[_Part]:
    lonlat = window.grid.lonlat(*window.nodes)
    for tile in tiles:
        grid = Grid.of(tile, float(lonlat[0].flat[lonlat[0].size // 2]))
        for places in grid.turned(grid.pixel(*lonlat)):
            near = window.nodes[
                :, _is_within(places, tile.shape, 2 * _pixels_between_nodes(places).max() + _SPARE_PIXELS)
            ]
            rows, columns = map(shared, map(_span, near), (window.rows, window.columns))
            if min(len(rows), len(columns)) > 1:
                offsets = (places - window.nodes).reshape(2, -1)
                is_aligned = np.allclose(offsets, whole := np.rint(offsets[:, :1]), rtol=0, atol=_SAME_PLACE)
                yield _Part(tile, places, rows, columns, list(map(int, whole.flat)) if is_aligned else None)


def _pixels_between_nodes(places: np.ndarray) -> np.ndarray:
    """Return how many of a tile's pixels lie from one node to the next, down and across."""
    return np.nan_to_num(np.hypot(*(places[:, [1, 0], [0, 1]] - places[:, :1, 0])))


def _is_within(places: np.ndarray, shape: tuple[int, int], margin: float) -> np.ndarray:
    return np.all(np.abs(places.T - np.subtract(shape, 1) / 2) < np.divide(shape, 2) + margin, axis=-1).T


def _hull(spans: list[range]) -> range:
    return range(min(one.start for one in spans), max(one.stop for one in spans)) if spans else range(2)
