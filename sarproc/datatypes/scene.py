"""What an image shows, in the terms that a user first asks about."""

import numpy as np

from sarproc.datatypes import report
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.geometry import earth


def scene_of(geometry: ImageGeometry, height: float) -> report.SceneSection:
    """For level ground at this height."""
    orbit = geometry.beam.orbit
    near, middle, far = geometry.ground(geometry.lines / 2, np.array([0, 0.5, 1]) * geometry.samples, height)
    position, _ = orbit.state(geometry.mid_time)
    steps_m = np.array(geometry.ground_steps())
    return report.SceneSection(
        centre_deg=report.rounded(earth.to_lonlat_deg(middle), 5),
        direction="ascending" if geometry.is_ascending else "descending",
        size_m=report.rounded([geometry.lines * steps_m[0], earth.norm(far - near)], 0),
        incidence_deg=report.rounded(np.degrees(earth.incidence(position, np.array([near, far]))), 2),
        resolution_m=report.rounded(steps_m / geometry.bands, 2),
    )
