"""The phase that takes a ground point's own path out of the complex image."""

import numpy as np

from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.dsp.windows import mean_square
from sarproc.geometry.history import stationary_point
from sarproc.geometry.locating import geo2rdr, rdr2geo


def flattening_turns(geometry: ImageGeometry, points: np.ndarray, line: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Turns that leave a scatterer only its own phase. Earth-fixed `points` (..., 3) appear at `line` and `sample`.

    At the height focused for, that is 2R₀/λ. At another the matched filter was not quite the point's own, and what
    it left is taken out too. With a degree of squint that is about a turn for each kilometre of height.
    """
    orbit = geometry.beam.orbit
    sensor = geometry.sensor
    peak_time = geometry.time(line)
    peak_range = geometry.slant_range(sample)
    time, slant_range = geo2rdr(orbit, points, 0.0, peak_time)

    centroid = geometry.tables.centroid_at(peak_time, peak_range)
    range_rates = sensor.range_rate(np.add.outer(np.array([-0.5, 0, 0.5]) * geometry.bandwidth, centroid))
    focused_for = rdr2geo(orbit, peak_time, peak_range, geometry.height, geometry.beam.side)
    own = stationary_point(orbit, points, time, range_rates)
    undone = stationary_point(orbit, focused_for, peak_time, range_rates)

    # The path that is left is a parabola across the band, and the peak has its weighted mean.
    low_edge, centre, high_edge = own.range_excess - undone.range_excess
    curvature = 2 * (low_edge - 2 * centre + high_edge)  # for each bandwidth squared
    path_left = centre + curvature * mean_square(geometry.azimuth_window)
    return 2 * (slant_range + path_left) / sensor.wavelength - centroid * (peak_time - time)
