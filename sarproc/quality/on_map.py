"""Where a point target lies on the map."""

import numpy as np
import pyproj
import rasterio

from sarproc.base.numbers import TINY
from sarproc.datatypes.map_grid import to_power
from sarproc.geometry.projection import WGS84

_HALF_WINDOW = 16  # Chosen: map pixels to either side of the true place.
_SIGMA_PIXELS = 2.0  # Chosen: of the Gaussian under which the centre of brightness is taken.
_MOST_STEPS = 30  # Chosen: a point target settles in a third of these.
_SETTLED_PIXELS = 0.01  # Chosen: a peak whose last step was longer has no one centre.


class MapProbe:
    """Measures targets on one open map."""

    def __init__(self, raster: rasterio.DatasetReader) -> None:
        self._raster = raster
        self._to_map = pyproj.Transformer.from_crs(WGS84, raster.crs, always_xy=True)

    def measure(self, longitude: float, latitude: float) -> tuple[float, float] | None:
        """Metres from these degrees to the peak near them, and the dB summed around it; None if there is no peak."""
        raster = self._raster
        x, y = self._to_map.transform(longitude, latitude)
        if raster.crs.is_geographic:  # the map may run on past the antimeridian
            x += 360 * round((raster.bounds.left - x) / 360)
        middle = np.array(raster.index(x, y), int)
        if not np.all((middle >= 0) & (middle < raster.shape)):
            return None
        power = self._power_around(middle)
        centre = None if np.isnan(power[_HALF_WINDOW, _HALF_WINDOW]) else _centre_of_brightness(np.nan_to_num(power))
        if centre is None:
            return None
        found_x, found_y = raster.xy(*(middle - _HALF_WINDOW + centre))
        found_longitude, found_latitude = self._to_map.transform(found_x, found_y, direction="INVERSE")
        _, _, distance = pyproj.Geod(ellps="WGS84").inv(found_longitude, found_latitude, longitude, latitude)
        return distance, float(10 * np.log10(np.nansum(power) + TINY))

    def _power_around(self, middle: np.ndarray) -> np.ndarray:
        """A square about this row and column, with NaN beyond the map."""
        wanted = middle[:, None] + [-_HALF_WINDOW, _HALF_WINDOW + 1]
        held = np.clip(wanted, 0, np.array(self._raster.shape)[:, None])
        values = self._raster.read(1, window=rasterio.windows.Window.from_slices(*held.tolist())).astype(float)
        return to_power(np.pad(values, np.abs(wanted - held), constant_values=np.nan), self._raster.tags()["SCALE"])


def _centre_of_brightness(power: np.ndarray) -> np.ndarray | None:
    """Row and column, by mean shift. A map samples power below its Nyquist rate, which biases a peak but not a mean."""
    pixels = np.indices(power.shape).reshape(2, -1).T
    place = pixels[np.argmax(power)].astype(float)
    for _ in range(_MOST_STEPS):
        before = place
        weights = power.ravel() * np.exp(-np.sum((pixels - place) ** 2, axis=1) / (2 * _SIGMA_PIXELS**2))
        place = weights @ pixels / (weights.sum() + TINY**2)
    return place if np.abs(place - before).max() < _SETTLED_PIXELS else None
