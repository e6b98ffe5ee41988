"""The extent of image memory, and where in signal memory each of its pixels is lit."""

import itertools
from dataclasses import dataclass

import numpy as np

from sarproc.config.models import AzimuthCompressionConfig
from sarproc.dsp import Nodes
from sarproc.errors import ConfigError, DataError
from sarproc.geometry import earth
from sarproc.geometry.beam import Beam
from sarproc.geometry.history import doppler, omega, spectrum
from sarproc.geometry.locating import ground_point, image_point
from sarproc.image import Image, Tables
from sarproc.radar import Apertures, Echoes

_TABLE_STEP_S = 0.5
_TABLE_RANGES = 65
_LEAST_PARTIAL = 0.1  # of an aperture, or of the file if that is shorter


@dataclass(frozen=True)
class Pointing:
    """Where the band lies: at the beam's centroid over ground of this height, plus an offset."""

    beam: Beam
    height: float
    offset_hz: float = 0.0


def bandwidth(echoes: Echoes, beam: Beam, config: AzimuthCompressionConfig) -> float:
    """The processed band in Hz."""
    sensor = echoes.sensor
    if config.bandwidth_hz and config.bandwidth_hz > sensor.prf_hz * 1.001:
        raise ConfigError(
            f"azimuth_compression.bandwidth_hz: {config.bandwidth_hz:g} exceeds the PRF, {sensor.prf_hz:g} Hz"
        )
    speed = float(earth.norm(beam.orbit.state(echoes.mid_time)[1]))
    return min(config.bandwidth_hz or sensor.beam_band(speed), sensor.prf_hz)


def require_aperture(echoes: Echoes, beam: Beam, height: float, config: AzimuthCompressionConfig) -> None:
    """Refuse at once a file that is too short whatever its centroid."""
    point = beam.footprint(echoes.mid_time, echoes.near_range, height)
    fm_rate = 2 * omega(beam.orbit, point, echoes.mid_time) / (echoes.sensor.wavelength * echoes.near_range)
    needed = int(bandwidth(echoes, beam, config) / fm_rate * echoes.sensor.prf_hz)
    if echoes.lines < (64 if config.partial_aperture else needed):
        raise _too_short(echoes, needed)


def _too_short(echoes: Echoes, needed: int) -> DataError:
    return DataError(
        f"the input has {echoes.lines} lines, fewer than one aperture of about {needed}; take more input.lines, "
        "lower azimuth_compression.bandwidth_hz, or set azimuth_compression.partial_aperture: true"
    )


def extent(echoes: Echoes, pointing: Pointing, band: float) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on the zero-Doppler times and ranges of the ground that the lines see at the centroid ± band / 2."""
    beam, sensor = pointing.beam, echoes.sensor
    times = echoes.time(np.linspace(0, echoes.lines - 1, echoes.lines // 4000 + 2))[:, None, None]
    ranges = echoes.range(np.linspace(0, echoes.compressed_samples - 1, 3))[:, None]
    hz = (
        beam.centroid(times, ranges, sensor.wavelength, pointing.height)
        + pointing.offset_hz
        + np.array([-0.5, 0, 0.5]) * band
    )
    points = ground_point(beam.orbit, times, ranges, pointing.height, beam.side, -sensor.wavelength / 2 * hz)
    time, distance = image_point(beam.orbit, points, 0.0, times)
    return np.array([time.min(), time.max()]), np.array([distance.min(), distance.max()])


def lay_out(echoes: Echoes, pointing: Pointing, config: AzimuthCompressionConfig) -> tuple[Image, Apertures]:
    """The smallest grid that holds every valid pixel. It is the raw data's grid, shifted by whole steps."""
    sensor, beam = echoes.sensor, pointing.beam
    band, offset = bandwidth(echoes, beam, config), config.velocity_offset_m_per_s
    time_span, range_span = extent(echoes, pointing, band)
    slack = 1 + abs(offset) / 3000 * np.abs(time_span - echoes.time(np.array([0, echoes.lines]))).max()
    times = _TABLE_STEP_S * np.arange(
        (time_span[0] - slack) // _TABLE_STEP_S, (time_span[1] + slack) // _TABLE_STEP_S + 2
    )
    closest, furthest = range_span + np.array([-1, 1]) * (8 * sensor.range_step + abs(offset))
    nodes, ranges = Nodes(closest, furthest, 10), np.linspace(closest, furthest, _TABLE_RANGES)

    at = times[:, None]
    points = ground_point(beam.orbit, at, nodes.points, pointing.height, beam.side)
    centroid = doppler(beam.orbit, points, beam.crossing(points, at), sensor.wavelength) + pointing.offset_hz
    hz = np.array([centroid + band / 2, centroid - band / 2])
    edges = spectrum(beam.orbit, points, at, -sensor.wavelength / 2 * hz, offset)
    omegas = (np.sqrt(omega(beam.orbit, points, at)) + offset) ** 2
    tables = Tables(times, ranges, nodes.spread(centroid, ranges), nodes.spread(omegas, ranges))
    # Lines of signal memory, for the image lines and ranges of the tables.
    early, late = (
        nodes.spread(at + edges.eta - edges.distance / earth.LIGHT_SPEED, ranges) - echoes.start_time
    ) * sensor.prf_hz
    lit = nodes.spread(edges.distance, ranges)
    nearest = np.where(nodes.spread(hz, ranges).prod(0) < 0, ranges, lit.min(0))
    table_lines = (times - echoes.start_time) * sensor.prf_hz
    lines = np.arange(int(table_lines[0]) + 1, int(table_lines[-1]))
    apertures = np.stack([np.interp(lines, table_lines, edge) for edge in (early.min(1), late.max(1))], 1)
    length = float(np.median(late - early))

    samples = (ranges - echoes.near_range) / sensor.range_step
    if config.partial_aperture:
        least = _LEAST_PARTIAL * min(length, echoes.lines)
        first, stop = _within_lines(lines, table_lines, samples, late - least, early + least - (echoes.lines - 1))
    else:
        first, stop = _within_lines(lines, table_lines, samples, early, late - (echoes.lines - 1))
    changes = [0, *(np.flatnonzero(np.diff(echoes.windows, axis=0).any(1)) + 1), echoes.lines]
    for begin, end in itertools.pairwise(changes):
        near, far = echoes.range(echoes.windows[begin] - np.array([0, sensor.pulse_samples]))
        low, high = (
            [np.interp(edge, row, samples) for row in table] for edge, table in ((near, nearest), (far, lit.max(0)))
        )
        touched = (apertures[:, 1] >= begin) & (apertures[:, 0] < end)
        first[touched] = np.maximum(first, np.ceil(np.interp(lines, table_lines, low)))[touched]
        stop[touched] = np.minimum(stop, np.floor(np.interp(lines, table_lines, high)) + 1)[touched]

    held = np.flatnonzero(stop > first)
    if len(held) < 16:
        if echoes.lines < length + 16 and not config.partial_aperture:
            raise _too_short(echoes, int(length) + 16)
        migration = int(np.max(lit.max(0) - nearest) / sensor.range_step)
        raise DataError(
            f"no target stays in the sampling window while it migrates by {migration} samples; widen input.samples"
        )
    kept, first_sample = slice(held[0], held[-1] + 1), int(first[held].min())
    valid = (np.stack([first, stop], 1) - first_sample)[kept] * (stop > first)[kept, None]
    image = Image(
        sensor=sensor,
        beam=beam,
        start_time=float(echoes.time(lines[held[0]])),
        near_range=float(echoes.range(first_sample)),
        samples=int(valid.max()),
        valid=valid.astype(np.int64),
        tables=tables,
        height=pointing.height,
        bandwidth=band,
        velocity_offset=offset,
    )
    return image, Apertures(int(lines[held[0]]), apertures[kept], length)


def _within_lines(
    lines: np.ndarray, table_lines: np.ndarray, samples: np.ndarray, begun: np.ndarray, ended: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each image line, the first and stop sample at which the tables `begun` ≥ 0 and `ended` ≤ 0."""
    first, stop = np.full(len(lines), np.ceil(samples[0])), np.full(len(lines), np.floor(samples[-1]) + 1)
    for table, sign in ((begun, 1), (ended, -1)):
        limit = sign * np.array([np.interp(0, column, table_lines) for column in table.T])
        # A line holds one run of samples, so a limit that bends back is made monotonic, on the safe side.
        if limit[-1] >= limit[0]:
            stop = np.minimum(
                stop, np.floor(np.interp(sign * lines, np.maximum.accumulate(limit), samples, left=-1e9)) + 1
            )
        else:
            first = np.maximum(
                first, np.ceil(np.interp(sign * lines, np.maximum.accumulate(limit[::-1]), samples[::-1], left=1e9))
            )
    return first, stop
