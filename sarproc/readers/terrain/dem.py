"""A scene's DEM, made once: its tiles are joined, its voids and its sea mended, and its geoid added."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sarproc.base.errors import DataError, NoHeights
from sarproc.base.messages import Message, note, warning
from sarproc.config.models import GeocodingConfig
from sarproc.datatypes.result import within
from sarproc.datatypes.terrain import Heights
from sarproc.geometry.area import Box, box_around, widened, width_deg
from sarproc.geometry.earth import LAND_M
from sarproc.gis.opening import offline
from sarproc.readers.terrain import datums, sea
from sarproc.readers.terrain.mending import Mender
from sarproc.readers.terrain.tiles import (
    Header,
    Tile,
    files_near,
    find_tiles,
    header_of,
    headers_near,
    open_georeferenced,
    read_values,
)
from sarproc.readers.terrain.warping import Mosaic, finest_grid, shared, window_around

# Relief and its shadows reach into a scene from the first distance. The second also allows for the true attitude.
_NEEDED_BEYOND_M = 16_000
_MADE_BEYOND_M = 25_000
_FINEST_M = 4  # Lidar is averaged to about this, which is finer than any stripmap radar sees.
_COMPARED_PIXELS = 64  # Two rasters of one footprint are compared on about this many pixels a side.
_SAME_HEIGHTS_M = (3, 30)  # Two DEMs of one place differ by less: in their median, and in most pixels.


class Dem:
    """The heights are made for the first ground that is asked for, and again only if later ground lies beyond that."""

    def __init__(self, config: GeocodingConfig, threads: int) -> None:
        self._config = config
        self._threads = threads
        self.tiles = find_tiles(config.dem or ())
        self._made: _SceneDem | None = None

    def __call__(self, longitude: np.ndarray, latitude: np.ndarray) -> Heights:
        """Return the heights, with their statistics at these points of a scene, in degrees."""
        if not (self._made and self._made.holds(longitude, latitude)):
            self._made = _SceneDem(self.tiles, self._config, longitude, latitude, self._threads)
        return self._made.heights(longitude, latitude)


class _SceneDem:
    def __init__(
        self, tiles: list[Tile], config: GeocodingConfig, longitude: np.ndarray, latitude: np.ndarray, threads: int
    ) -> None:
        self._config = config
        self._box = widened(box_around(longitude, latitude), _MADE_BEYOND_M)
        near = headers_near(tiles, self._box) or [header_of(tiles[0])]
        self._name = near[0].tile.name
        datums.require_one_datum(near)
        self._messages = [*datums.contradiction(config.dem_datum, near[0].crs, self._name)]
        self._messages += _disagreements(near, named=config.dem if isinstance(config.dem, tuple) else ())

        # With an area, as in a stack, the grid depends on that alone.
        area = config.bounds_deg
        deciding = area and headers_near(tiles, (area[0], area[1], area[0] + width_deg(area), area[3]))
        grid = finest_grid(deciding or near, float(longitude.mean()), float(latitude.mean()))
        self._window = window_around(grid, longitude, latitude, _MADE_BEYOND_M, _FINEST_M)
        mosaic = Mosaic(near, _read_heights, self._window, is_cut=not config.fill_voids)
        self._stored = self._surface = mosaic.stored(threads)
        self._depression = sea.depression_near(longitude, latitude)
        self._datum = datums.settled_datum(config.dem_datum, near[0].crs, self._name)
        self._sea_level = datums.sea_level_of(self._datum)

        stored = self._stored().values
        self._lowest_sea = None if self._depression else sea.lowest_surface_m(stored, self._datum == "ellipsoid")
        mender = Mender(mosaic, stored, config, self._lowest_sea)
        window = mosaic.window
        if mender.has_work or self._datum not in ("ellipsoid", 0.0):
            sea_level = self._sea_level(*window.grid.lonlat(*window.nodes)).astype(np.float32)

            def above_ellipsoid(rows: range) -> np.ndarray:
                heights = mender.mended(stored, within(rows, window.rows))
                return heights + window.between_nodes(sea_level, rows, window.columns)

            self._surface = window.stored(above_ellipsoid, threads)
        self._unmended = self._stored if mender.has_work else None
        if mender.has_depths:
            self._unmended = window.stored(lambda rows: mender.unmended(stored, within(rows, window.rows)), threads)

    def holds(self, longitude: np.ndarray, latitude: np.ndarray) -> bool:
        needed = self._window.grid.spans(longitude, latitude, _NEEDED_BEYOND_M)
        return all(
            shared(*pair) == pair[0] for pair in zip(needed, (self._window.rows, self._window.columns), strict=True)
        )

    def heights(self, longitude: np.ndarray, latitude: np.ndarray) -> Heights:
        stored = self._stored().at(longitude, latitude)
        dem = self._surface()
        heights = dem.at(longitude, latitude)
        if np.isnan(heights[np.isfinite(stored)]).any():
            raise DataError(f"{self._datum}: geocoding.dem_datum gives no geoid heights for part of the scene")
        if np.isnan(heights).all():
            middle = f"{latitude.flat[latitude.size // 2]:.3f}° N, {longitude.flat[longitude.size // 2]:.3f}° E"
            name = self._config.dem if isinstance(self._config.dem, Path) else "geocoding.dem"
            raise NoHeights(
                f"{name}: has no heights under the scene, which is near {middle}; at sea, set geocoding.fill_voids:"
                " true"
            )
        mean = round(float(np.nanmean(heights)), 1)
        return Heights(
            lowest=mean,
            mean=mean,
            highest=mean,
            dem=dem,
            relief_m=round(float(np.nanstd(heights)), 1),
            messages=(*self._messages, *self._about_sea(stored, heights - self._sea_level(longitude, latitude))),
            unfilled=self._unmended() if self._unmended else None,
            datum=self._datum,
            sea_level=self._sea_level,
            box_deg=self._box,
        ).including(heights)

    def _about_sea(self, stored: np.ndarray, mended: np.ndarray) -> Iterator[Message]:
        """Both are heights of the scene above the DEM's datum."""
        if self._config.raise_sea_floor is True and self._depression:
            text = f"geocoding.raise_sea_floor was not applied, because the land near {self._depression} lies that low"
            yield warning("key_without_effect", text)
        yield from sea.about_depths(mended, self._lowest_sea, self._name)
        if self._datum == "ellipsoid" and np.any((mended == 0) & ~(stored >= 0)):
            yield warning(
                "sea_on_ellipsoid",
                "the sea was laid on the ellipsoid, since the DEM's heights count from there, but it may lie 100 m"
                " higher or lower. `sarproc dem` writes a DEM with the sea at its level; dem_datum: 0 says that it does"
                " lie there",
            )


def _read_heights(header: Header, rows: range, columns: range, factor: int) -> np.ndarray:
    return read_values(header, rows, columns, factor, limits=LAND_M, unit=datums.height_unit(header))


def _disagreements(headers: list[Header], named: tuple[Path, ...]) -> Iterator[Message]:
    """Refuse rasters that have one footprint and unlike values, unless the config has `named` each in its order."""

    def thinned(header: Header) -> np.ndarray:
        with open_georeferenced(header.tile) as file, offline():
            return np.ma.masked_invalid(file.read(1, out_shape=(_COMPARED_PIXELS,) * 2, masked=True).astype(float))

    for used, other in itertools.combinations(headers, 2):
        if np.allclose(used.box_deg, other.box_deg, rtol=0, atol=1e-3):
            differences = (thinned(used) - thinned(other)).compressed()
            apart_m = np.abs([np.median(differences), np.median(np.abs(differences))]) if len(differences) else [0, 0]
            if np.greater(apart_m, _SAME_HEIGHTS_M).any():
                text = f"{used.tile.name} and {other.tile.name} cover the same ground, but differ by {apart_m[1]:.0f} m"
                if used.tile.file == other.tile.file or used.tile.file not in named:
                    raise DataError(f"{text}; name in geocoding.dem only the one that holds the heights")
                yield note("dem_tiles_differ", f"{text}. The first was used")


def files_of_dem(config: GeocodingConfig, box: Box) -> list[Path]:
    """Return the files that give the heights in a box: the tiles with their sidecars, and any geoid."""
    tiles = find_tiles(config.dem or ())
    stated = (datums.stated_datum(header.crs) for header in headers_near(tiles, box))
    grid = datums.geoid_grid(next(stated, None) if config.dem_datum is None else config.dem_datum)
    return files_near(tiles, box) + (files_near([Tile(grid)], box) if grid else [])
