"""Where a product lies, and how well: its scene, whether a point is near that, and the parts of its error."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sarproc.base.errors import ConfigError, DataError
from sarproc.base.messages import Message, warning
from sarproc.base.numbers import KILOMETRE
from sarproc.datatypes import report
from sarproc.datatypes.diagnostics import NEEDING_A_PLACE, Diagnostics
from sarproc.datatypes.image import Image, ImageGeometry
from sarproc.datatypes.terrain import Terrain
from sarproc.geometry import earth

LEVEL_ERROR_M = 10  # The ground is taken to lie this near to a level height that the user gives.

GOOD_M = 50  # An orbit of this error is precise enough for any focus, and about as good as a registration.
NO_HEIGHT = (
    "a map needs the ground's height, since each metre of it moves the map by one or two. Give geocoding.dem, which"
    " `sarproc dem` fetches for land and sea, or geocoding.height_m for level ground. `--until multilook` makes an"
    " image with no map"
)
MUCH_WORSE = 3  # An error of this many times what would be stated without it is warned of.
_NEAR_M = 50_000  # A point this far beyond the scene's corners is near. It is five times a poor orbit's error.
_PARTS = ("orbit_m", "clock_m", "range_bias_m", "height_m", "fit_m")
_ASSUMED_OF = {
    "orbit": "the orbit, the clock and the range are as good as is usual for their kind",
    "registration": "the reference lies in its right place",
    "control_points": "the control points lie in their right places",
}


@dataclass(frozen=True)
class Uncertainty:
    """The standard errors of what places the echoes. None means that it is not known."""

    orbit: str = "state vectors"  # Names the kind of orbit.
    orbit_m: float | None = None
    clock_s: float | None = None
    range_m: float | None = None  # The bias of the slant range.

    @property
    def is_small(self) -> bool:
        """Tell whether the orbit and the range are about as good as a match with a DEM."""
        return self.orbit_m is not None and self.range_m is not None and max(self.orbit_m, self.range_m) <= GOOD_M


def of_image(uncertainty: Uncertainty, geometry: ImageGeometry, terrain: Terrain) -> report.LocationSection:
    """State the location error of the complex image, which takes the ground to be level."""
    line_m, sample_m = geometry.ground_steps()
    clock_m = _times(uncertainty.clock_s, line_m * geometry.sensor.prf_hz)
    range_bias_m = _times(uncertainty.range_m, sample_m / geometry.sensor.range_step)
    height_m = None if terrain.dem or terrain.height_is_assumed else LEVEL_ERROR_M * shift_for_height(geometry)
    stated = summed(uncertainty.orbit, "orbit", [uncertainty.orbit_m, clock_m, range_bias_m, height_m, 0.0])
    return with_assumptions(stated, terrain)


def level_of(image: Image) -> float:
    """Return the height at which to map an image for which no heights are given. Raises ConfigError."""
    image.geometry.require_place()
    if image.height_is_assumed:
        raise ConfigError(NO_HEIGHT)
    if image.report.image and (relief_m := image.report.image.relief_m or 0) > LEVEL_ERROR_M:
        raise ConfigError(f"the image was focused on a DEM with {relief_m:.0f} m of relief, and {NO_HEIGHT}")
    return image.geometry.height


def require_place_settled(messages: Iterable[Message]) -> None:
    """Refuse to map an image whose time or range is in doubt by kilometres, if no correction has settled that."""
    for message in messages:
        if message.level == "warning" and message.code in NEEDING_A_PLACE:
            raise DataError(f"{message.text}. A map needs that key, or a DEM or reference that places the image")


def about_dropping(image: Image) -> Diagnostics:
    """Warn if the image's correction, which the config drops, has shown that the orbit is poorer than is usual."""
    with_it, without = (SceneExtent(one.geometry).centre for one in (image, image.uncorrected))
    off_m = float(earth.norm(with_it - without))
    own = image.uncorrected.report.location or summed(None, "orbit", [None, None, None, None, 0.0])
    if off_m <= MUCH_WORSE * own.known_error_m:
        return Diagnostics()
    stated = summed(own.orbit, "orbit", [off_m, own.clock_m, own.range_bias_m, own.height_m, 0.0])
    return Diagnostics(
        messages=(
            warning(
                "correction_dropped",
                f"geocoding.correction: none drops the image's correction, and moves the map {off_m:.0f} m",
            ),
        ),
        report=report.Sections(location=stated.model_copy(update={"assumptions": own.assumptions})),
    )


def with_assumptions(stated: report.LocationSection, terrain: Terrain) -> report.LocationSection:
    """Add what the stated error rests on, and nothing has checked."""
    assumptions = [_ASSUMED_OF[stated.placed_by]]
    if stated.placed_by == "registration" and stated.orbit_m != 0:  # Another pass places the image.
        assumptions = [f"for the other pass, {_ASSUMED_OF['orbit']}"]
    if not terrain.dem:
        within = "" if terrain.height_is_assumed else f", to within {LEVEL_ERROR_M} m"
        above = " above the geoid" * bool(terrain.geoid)
        assumptions.append(f"the ground is level at {terrain.height:g} m{above}{within}")
    elif stated.height_m is not None:
        assumptions.append("the DEM has the right datum, and shows the surface that the radar sees")
    return stated.model_copy(update={"assumptions": assumptions})


def shift_for_height(geometry: ImageGeometry) -> float:
    """Return the metres by which the map moves towards the radar for each metre of unknown height."""
    return 1 / math.tan(math.asin(geometry.sensor.range_step / geometry.ground_steps()[1]))


def _times(error: float | None, factor: float) -> float | None:
    return None if error is None else error * factor


def summed(orbit: str | None, placed_by: str, parts_m: list[float | None]) -> report.LocationSection:
    """Combine the errors that `_PARTS` names, of which any may be unknown."""
    parts_m = report.rounded(np.array(parts_m, float), 1)
    known_m = round(math.hypot(*(part or 0.0 for part in parts_m)), 1)
    return report.LocationSection(
        **dict(zip(_PARTS, parts_m, strict=True)),
        expected_error_m=None if None in parts_m else known_m,
        known_error_m=known_m,
        placed_by=placed_by,
        orbit=orbit,
    )


def scene_of(
    geometry: ImageGeometry, height: float, as_focused: report.SceneSection | None = None
) -> report.SceneSection:
    """Describe what the image shows, for level ground at this height. The resolution stays that `as_focused`."""
    orbit = geometry.beam.orbit
    near, middle, far = geometry.ground(geometry.lines / 2, np.array([0, 0.5, 1]) * geometry.samples, height)
    position, _ = orbit.state(geometry.mid_time)
    steps_m = np.array(geometry.ground_steps())
    return report.SceneSection(
        centre_deg=report.rounded(earth.to_lonlat_deg(middle), 5),
        direction="ascending" if geometry.is_ascending else "descending",
        size_m=report.rounded([geometry.lines * steps_m[0], earth.norm(far - near)], 0),
        incidence_deg=report.rounded(np.degrees(earth.incidence(position, np.array([near, far]))), 2),
        resolution_m=as_focused.resolution_m if as_focused else report.rounded(steps_m / geometry.bands, 2),
    )


class SceneExtent:
    """A scene as a circle on the ground. Longitudes and latitudes are in degrees."""

    def __init__(self, geometry: ImageGeometry) -> None:
        self.centre = geometry.ground(geometry.lines / 2, geometry.samples / 2, geometry.height)
        corners = geometry.ground([[0], [geometry.lines]], [0, geometry.samples], geometry.height)
        self._radius_m = float(earth.norm(corners - self.centre).max())

    def is_near(self, longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        return self.distance_m(longitude, latitude) < self._radius_m + _NEAR_M

    def seen_from(self, longitude: float, latitude: float) -> str:
        """Word where a point lies that is not near. The words follow the point's name."""
        centre_longitude, centre_latitude = earth.to_lonlat_deg(self.centre)
        words = (
            f"lies {self.distance_m(longitude, latitude) / KILOMETRE:.0f} km from the scene, whose centre is at"
            f" longitude {centre_longitude:.3f}, latitude {centre_latitude:.3f}"
        )
        if abs(longitude) <= 90 and self.is_near(latitude, longitude):
            return f"{words}; its longitude and latitude look swapped"
        if self.is_near(-longitude, latitude) or self.is_near(longitude, -latitude):
            return f"{words}; west and south are negative"
        return words

    def distance_m(self, longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        point = earth.to_ecef(np.radians(longitude), np.radians(latitude), 0.0)
        cosine = earth.dot(earth.unit(point), earth.unit(self.centre))
        return earth.MEAN_RADIUS_M * np.arccos(np.clip(cosine, -1, 1))
