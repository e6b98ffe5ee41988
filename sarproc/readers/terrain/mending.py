"""Filling a DEM's voids and raising its sea floor. What is sea, and how wide a void is, shows on a coarse copy."""

import numpy as np
import scipy  # It loads ndimage on first use, which takes 0.2 s.
from rasterio.fill import fillnodata

from sarproc.config.models import GeocodingConfig
from sarproc.datatypes.raster import interpolated
from sarproc.datatypes.result import within
from sarproc.readers.terrain import sea
from sarproc.readers.terrain.warping import Mosaic

_COARSE_M = 120  # The copy's pixels are about this large.
_WIDEST_PIXELS = 2048  # Of the copy, over which heights are carried.
_SMALL_VOID_M2 = 2e6  # In a larger void, a whole hill or valley may hide.
_SHORE_M = 15  # Ground beside the sea lies under this, but for cliffs.
_NEIGHBOURS = np.ones((3, 3), bool)


class Mender:
    """`heights` are those of the mosaic's window, above the DEM's datum.

    Ground under `lowest_sea` is the sea's floor or a pit. Near a known depression, that is None.
    """

    def __init__(self, mosaic: Mosaic, heights: np.ndarray, config: GeocodingConfig, lowest_sea: float | None) -> None:
        window = mosaic.window
        self.lowest_sea = lowest_sea
        self._config = config
        self._step = step = max(round(_COARSE_M / window.posting_m), 1)
        self._first = np.array([-window.rows.start % step, -window.columns.start % step])  # The same in any window.
        coarse = np.array(heights[self._first[0] :: step, self._first[1] :: step])
        self._was_void = np.isnan(coarse)
        self._fills = bool(config.fill_voids and np.isnan(heights.min()))

        self._is_floor = np.zeros(coarse.shape, bool)
        self._is_deep = lowest_sea is not None and bool(np.any(coarse < lowest_sea))
        if lowest_sea is not None and self._is_deep and config.raise_sea_floor == "auto":
            self._is_floor = _open_floor(coarse, lowest_sea)
        if not self._fills:
            return

        is_beyond = np.zeros(coarse.shape, bool)
        rows, columns = np.array(np.nonzero(self._was_void)) * step + self._first[:, None]
        is_beyond[self._was_void] = ~mosaic.covers(rows + window.rows.start, columns + window.columns.start)
        is_sea, is_small = _kinds_of_void(coarse, is_beyond, step * window.posting_m)
        if config.fill_voids is True:
            is_sea = is_beyond
            is_small = self._was_void
        elif lowest_sea is None:
            is_sea[:] = False
        coarse[is_sea] = 0
        self._stays_void = scipy.ndimage.maximum_filter(self._was_void & ~is_sea & ~is_small, 3)
        strips = (within(rows, window.rows) for rows in window.strips())
        self._fills = any(self._voids(heights[rows], rows.start)[0].any() for rows in strips)
        is_bridged = np.any(is_small & ~is_sea)
        self._coarse = np.nan_to_num(fillnodata(coarse, np.isfinite(coarse), _WIDEST_PIXELS) if is_bridged else coarse)

    @property
    def has_work(self) -> bool:
        return self._fills or self.has_depths

    @property
    def has_depths(self) -> bool:
        return self._is_deep or self._raises_all

    @property
    def _raises_all(self) -> bool:
        return self._config.raise_sea_floor is True and self.lowest_sea is not None

    def mended(self, heights: np.ndarray, rows: slice) -> np.ndarray:
        """Return these rows, filled and raised."""
        own = self._filled(heights, rows) if self._fills else heights[rows]
        return np.where(self._is_raised(own, rows), np.float32(0), own) if self.has_depths else own

    def unmended(self, heights: np.ndarray, rows: slice) -> np.ndarray:
        """Return these rows with NaN where the DEM has no height, or one below the sea that is raised or in doubt."""
        own = heights[rows]
        is_deep = own < (-np.inf if self.lowest_sea is None else self.lowest_sea)
        return np.where(self._is_raised(own, rows) | is_deep, np.float32(np.nan), own)

    def _is_raised(self, own: np.ndarray, rows: slice) -> np.ndarray | bool:
        if self._raises_all:
            return own < 0
        if self.lowest_sea is None or not self._is_floor.any():
            return False
        return (own < sea.highest_floor_m(self.lowest_sea)) & self._on_pixels(self._is_floor, rows.start, own.shape)

    def _on_pixels(self, coarse: np.ndarray, first_row: int, shape: tuple[int, ...]) -> np.ndarray:
        axes = zip((first_row, 0), shape, self._first, coarse.shape, strict=True)
        rows, columns = (
            np.clip((start + np.arange(size) - first + self._step // 2) // self._step, 0, cells - 1)
            for start, size, first, cells in axes
        )
        return coarse[rows].take(columns, axis=1)

    def _voids(self, own: np.ndarray, first_row: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the voids of these rows that are filled, and those that stay."""
        stays = self._on_pixels(self._stays_void, first_row, own.shape)
        return np.isnan(own) & ~stays, np.isnan(own) & stays

    def _filled(self, heights: np.ndarray, rows: slice) -> np.ndarray:
        """Wide voids are bridged on the coarse copy, and the rest pixel by pixel."""
        reach = 2 * self._step
        start = max(rows.start - reach, 0)
        heights = np.array(heights[start : rows.stop + reach])
        is_filled, stays_void = self._voids(heights, start)
        is_wide = is_filled & self._on_pixels(self._was_void, start, heights.shape)
        places = (np.argwhere(is_wide) + np.array([start, 0]) - self._first) / self._step
        heights[is_wide] = interpolated(self._coarse, *np.clip(places, 0, np.subtract(self._coarse.shape, 1)).T)
        if np.any(is_filled & ~is_wide):
            heights = np.nan_to_num(fillnodata(heights, np.isfinite(heights), reach))
            heights[stays_void] = np.nan
        return heights[rows.start - start : rows.stop - start]


def _open_floor(coarse: np.ndarray, lowest_sea: float) -> np.ndarray:
    """Return where ground below the sea joins deep ground, and the edge of what is known. A pit is closed."""
    basins, _ = scipy.ndimage.label(coarse < sea.highest_floor_m(lowest_sea), _NEIGHBOURS)
    voids, _ = scipy.ndimage.label(np.pad(np.isnan(coarse), 1, constant_values=True), _NEIGHBOURS)
    at_edge = scipy.ndimage.maximum_filter(voids == voids[0, 0], 3)[1:-1, 1:-1]
    seas = np.intersect1d(basins[at_edge], basins[coarse < lowest_sea])
    return scipy.ndimage.maximum_filter(np.isin(basins, seas), 3)


def _kinds_of_void(coarse: np.ndarray, is_beyond: np.ndarray, pixel_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Return where voids are plainly sea, and where they are small. `is_beyond` is true where no tile lies."""
    is_void = np.isnan(coarse) & ~is_beyond
    voids, count = scipy.ndimage.label(is_void, _NEIGHBOURS)
    is_small = is_void & (np.bincount(voids.ravel()) * pixel_m**2 <= _SMALL_VOID_M2)[voids]
    is_low = coarse <= _SHORE_M
    rims = scipy.ndimage.grey_dilation(voids, 3) * np.isfinite(coarse)
    low_rims, all_rims = (np.bincount(one, minlength=count + 1) for one in (rims[is_low], rims.ravel()))
    is_sea = is_void & (low_rims > all_rims / 2)[voids]
    if is_beyond.any() and is_low.any():  # A tile's edge may cut land and sea alike, so the nearest ground decides.
        nearest = scipy.ndimage.distance_transform_edt(is_beyond, return_distances=False, return_indices=True)
        is_sea |= is_beyond & (is_low | is_sea)[tuple(nearest)]
    return is_sea, is_small
