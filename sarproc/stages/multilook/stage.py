"""The stage's steps, in order."""

import math
from dataclasses import replace

from sarproc.config.models import MOST_LOOKS, MultilookConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.image import Image, ImageGeometry, Looks
from sarproc.geometry import earth
from sarproc.stages.multilook.execution import LookDetector
from sarproc.stages.multilook.smoothing import plan_smoothing

_ROUND_UP_FROM = 0.25  # Looks are rounded up from this fraction, since a long cell is better than more speckle.


def run(image: Image, config: MultilookConfig | None = None, context: Context | None = None) -> Looks:
    """Detect the image and sum looks in azimuth. The power is made when it is read, in the reader's thread."""
    config = config or MultilookConfig()
    along_m, across_m = _ground_resolution(image.uncorrected.geometry)
    for_a_square_cell = min(max(1, math.ceil(across_m / along_m - _ROUND_UP_FROM)), MOST_LOOKS)
    looks = config.looks or for_a_square_cell

    def for_map(geometry: ImageGeometry, spacing_m: float) -> Looks:
        corrected = replace(image, geometry=geometry)
        smoothing = plan_smoothing(geometry, looks, spacing_m)
        detector = LookDetector(corrected, smoothing)
        return Looks(
            image=corrected,
            looks=looks,
            resolution_m=math.sqrt(looks * along_m * across_m),
            diagnostics=Diagnostics(resolved={"multilook.looks": looks}),
            size=detector.shape,
            line_step=smoothing.line_step,
            sample_step=smoothing.sample_step,
            blur=smoothing.blur,
            strip_rows=detector.strip_rows,
            fill=detector.fill,
            for_map=for_map,
        )

    return for_map(image.geometry, spacing_m=0.0)


def _ground_resolution(geometry: ImageGeometry) -> tuple[float, float]:
    """Return 1 / bandwidth on the ground in metres: along track for one look, and across it."""
    sensor = geometry.sensor
    position = geometry.beam.orbit.state(geometry.mid_time)[0]
    orbit_radius = earth.norm(position)
    earth_radius = orbit_radius - earth.to_geodetic(position)[2]
    incidence_sine = min(float(math.sin(geometry.beam.look_angle) * orbit_radius / earth_radius), 1.0)
    along = geometry.ground_steps()[0] * sensor.prf_hz / geometry.bandwidth
    return along, earth.LIGHT_SPEED / (2 * geometry.range_bandwidth) / incidence_sine
