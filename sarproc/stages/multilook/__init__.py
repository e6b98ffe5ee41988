"""Stage 5, image memory to power with less speckle."""

import math

from sarproc.config.models import MultilookConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Image
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.looks import Looks
from sarproc.datatypes.result import Account
from sarproc.geometry import earth
from sarproc.stages.multilook.detector import GaussianLooks

__all__ = ["run"]

_ROUND_UP_FROM = 0.25  # Chosen: of a look. A cell that is a little long is better than more speckle.
_MOST_LOOKS = 256  # Derived: the bound of multilook.looks.


def run(image: Image, config: MultilookConfig | None = None, context: Context | None = None) -> Looks:
    """Detect the image and sum looks in azimuth. The power is made when it is read, in the reader's thread."""
    config = config or MultilookConfig()
    with (context or Context()).timed("multilook"):  # brief, but the report's key must stay
        along_m, across_m = _ground_resolution(image.geometry)
    for_a_square_cell = min(max(1, math.ceil(across_m / along_m - _ROUND_UP_FROM)), _MOST_LOOKS)
    looks = config.looks or for_a_square_cell
    return Looks(
        image=image,
        looks=looks,
        resolution_m=math.sqrt(looks * along_m * across_m),
        account=Account(resolved={"multilook.looks": looks}),
        make_detector=GaussianLooks,
    )


def _ground_resolution(geometry: ImageGeometry) -> tuple[float, float]:
    """1 / bandwidth on the ground in metres: along track for one look, and across at the boresight."""
    sensor = geometry.sensor
    position = geometry.beam.orbit.state(geometry.mid_time)[0]
    orbit_radius = earth.norm(position)
    earth_radius = orbit_radius - earth.to_geodetic(position)[2]
    incidence_sine = min(float(math.sin(geometry.beam.look_angle) * orbit_radius / earth_radius), 1.0)
    along = geometry.ground_steps()[0] * sensor.prf_hz / geometry.bandwidth
    return along, earth.LIGHT_SPEED / (2 * geometry.range_bandwidth) / incidence_sine
