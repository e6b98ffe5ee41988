"""Which lines and samples of a raw file an area on the ground needs."""

import math

import numpy as np

from sarproc.datatypes.echoes import RadarGrid
from sarproc.geometry import Beam, earth
from sarproc.geometry.area import ATTITUDE_ALLOWANCE, Area

_LEAST_SAMPLES = 1800  # With fewer compressed samples, the Doppler centroid and its ambiguity would suffer.


def lines_and_samples_needed(area: Area, grid: RadarGrid, beam: Beam, height: float) -> tuple[range, range]:
    """Return the part of the grid that shows the area at any likely attitude. Raises OutsideArea."""
    sensor = grid.sensor
    position, velocity = beam.orbit.state(grid.mid_time)
    speed = float(earth.norm(velocity))
    ranges = grid.slant_range([0, grid.compressed_samples - 1])
    middle = beam.footprint(grid.mid_time, grid.mid_range, height)
    seconds_per_radian = float(ranges[1] / speed * earth.norm(position) / earth.norm(middle))
    by_attitude_s = ATTITUDE_ALLOWANCE * seconds_per_radian * np.array([-1, 1])

    def lit(time: np.ndarray, slant_range: np.ndarray) -> np.ndarray:
        return beam.footprint(time, slant_range, height)

    # A beam that looks further ahead or behind sees the same ground from further away, or from nearer.
    half_aperture = sensor.wavelength * sensor.prf_hz / (4 * speed)  # Radians, for a band of the whole PRF.
    centroid = beam.centroid(grid.mid_time, ranges, sensor.wavelength, height)
    squint = float(np.abs(sensor.range_rate(centroid)).max()) / speed
    squints = np.maximum(squint + (ATTITUDE_ALLOWANCE + half_aperture) * np.array([-1, 1]), 0)
    by_squint_m = (squints**2 - squint**2) / 2 * seconds_per_radian * speed

    times, ranges = area.seen_at(beam.orbit, lit, grid.time_span + by_attitude_s, ranges - by_squint_m[::-1])
    times = times + by_attitude_s + half_aperture * seconds_per_radian * np.array([-1, 1])
    lines = np.clip((times - grid.start_time) * sensor.prf_hz, 0, grid.lines)
    first, last = np.clip((ranges + by_squint_m - grid.near_range) / sensor.range_step, 0, grid.compressed_samples)
    width = min(max(math.ceil(last - first) + 1, _LEAST_SAMPLES), grid.compressed_samples)
    start = int(np.clip((first + last - width) / 2, 0, grid.compressed_samples - width))
    return range(int(lines[0]), math.ceil(lines[1])), range(start, start + width + sensor.pulse_samples - 1)
