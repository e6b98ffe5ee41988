"""The lines and samples of a raw file that an area needs."""

import math

import numpy as np

from sarproc.datatypes.area import ATTITUDE_ALLOWANCE, Area
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.terrain import Terrain
from sarproc.geometry import earth
from sarproc.geometry.beam import Beam

_LEAST_SAMPLES = 1800  # Chosen: compressed ones. With fewer, the Doppler centroid and its ambiguity would suffer.


def needed(area: Area, echoes: Echoes, beam: Beam, terrain: Terrain) -> tuple[range, range]:
    """Of these echoes, whose attitude is not yet known. Raises OutsideArea."""
    sensor = echoes.sensor
    position, velocity = beam.orbit.state(echoes.mid_time)
    speed = float(earth.norm(velocity))
    ranges = echoes.slant_range([0, echoes.compressed_samples - 1])
    middle = beam.footprint(echoes.mid_time, echoes.mid_range, terrain.height)
    seconds_a_radian = float(ranges[1] / speed * earth.norm(position) / earth.norm(middle))
    by_attitude_s = ATTITUDE_ALLOWANCE * seconds_a_radian * np.array([-1, 1])

    def lit(time: np.ndarray, slant_range: np.ndarray) -> np.ndarray:
        return beam.footprint(time, slant_range, terrain.height)

    # A beam that looks further ahead or behind sees the same ground from further away, or from nearer.
    half_aperture = sensor.wavelength * sensor.prf_hz / (4 * speed)  # radians, for a band of the whole PRF
    centroid = beam.centroid(echoes.mid_time, ranges, sensor.wavelength, terrain.height)
    squint = float(np.abs(sensor.range_rate(centroid)).max()) / speed
    squints = np.maximum(squint + (ATTITUDE_ALLOWANCE + half_aperture) * np.array([-1, 1]), 0)
    by_squint_m = (squints**2 - squint**2) / 2 * seconds_a_radian * speed

    times, ranges = area.seen_at(terrain, beam.orbit, lit, echoes.time_span + by_attitude_s, ranges - by_squint_m[::-1])
    times = times + by_attitude_s + half_aperture * seconds_a_radian * np.array([-1, 1])
    lines = np.clip((times - echoes.start_time) * sensor.prf_hz, 0, echoes.lines)
    first, last = np.clip((ranges + by_squint_m - echoes.near_range) / sensor.range_step, 0, echoes.compressed_samples)
    width = min(max(math.ceil(last - first) + 1, _LEAST_SAMPLES), echoes.compressed_samples)
    start = int(np.clip((first + last - width) / 2, 0, echoes.compressed_samples - width))
    return range(int(lines[0]), math.ceil(lines[1])), range(start, start + width + sensor.pulse_samples - 1)
