"""The extent of image memory, and where in signal memory each of its pixels is lit.

The paper's *beam lines* mark where a target enters and leaves the processed band. A pixel is valid if all of its
path between them was recorded. Lines here count on the grid of the echoes, which the image's grid extends.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from sarproc.base.errors import ConfigError, DataError
from sarproc.base.messages import Message, warning
from sarproc.config.models import AzimuthCompressionConfig
from sarproc.datatypes.centroid import Pointing
from sarproc.datatypes.echoes import Echoes, NominalBeam, require_orbit
from sarproc.datatypes.image import FocusTables, ImageGeometry
from sarproc.datatypes.signal import DWELL_LINES, SignalMemory
from sarproc.dsp.filters import ChebyshevNodes
from sarproc.geometry import Beam, earth, geo2rdr, rdr2geo
from sarproc.geometry.area import ATTITUDE_ALLOWANCE, Area, outside_area
from sarproc.geometry.history import doppler, omega, stationary_point

RANGE_NODES = 10  # The geometry is solved exactly at this many ranges, and is a polynomial between them.
_TABLE_STEP_S = 0.5  # The tables are linear between times this far apart.
_TABLE_RANGES = 65  # Ranges of the focus's tables.
_EXTENT_STEP_LINES = 4000  # The image's extent is probed at lines this far apart.
_SPARE_S = 1  # The tables reach this far beyond that extent in time.
_SPARE_SAMPLES = 8  # By which the tables reach beyond the image.
_OFFSET_THAT_DOUBLES_ETA = 3000  # Derived: η goes as 1 / Ω, and these m/s are under half of any low orbit's √Ω.
_ROUNDED_PRF = 1.001  # A bandwidth may exceed the PRF by as much as rounding it would.
_LEAST_PARTIAL = 0.1  # A partial aperture is at least this share of a whole one, or of a shorter file.
_MOST_MISSING = 0.25  # An image line that lacks more than this share of its aperture is left empty.
_HARMLESS_LOSS = 0.025  # Losing this share of an aperture dims the ground by 0.1 dB.
_LEAST_IMAGE_LINES = 16
_ROUNDING = 1e-6  # Samples. At zero Doppler nothing migrates, so the near edge falls exactly on one.
_SAME_PULSE = 0.15  # Of a pulse interval.

_SPARE_PIXELS = np.array([[-64, 64], [-16, 16]])  # An area keeps these lines and samples for the filters' taps.


@dataclass(frozen=True, eq=False)
class Layout:
    """The image's grid, and the lines of signal memory that light it."""

    geometry: ImageGeometry
    first_line: int  # The image's line 0 on the grid of the echoes. It may lie outside them.
    lit_lines: np.ndarray  # (image lines, 2): the first and last line that lights any range of each.
    aperture_lines: float  # This many lines light one pixel.
    voided: np.ndarray  # (image lines,), and true for those that lack too much of their aperture.
    band_off_beam_hz: float  # The band's centre lies this far from the peak of the azimuth pattern.
    late_s: float = 0.0  # A further channel's pulses lie this long after the lines of the first one's grid.

    @property
    def voided_lines(self) -> int:
        return int(self.voided.sum())

    def aperture_shares(self, recorded_lines: int) -> np.ndarray:
        """Return what each image line has of its aperture in the middle of the swath, in a file of so many lines."""
        ends = self.lit_lines.mean(1, keepdims=True) + np.array([-0.5, 0.5]) * self.aperture_lines
        return np.clip(np.ptp(np.clip(ends, 0, recorded_lines), axis=1) / self.aperture_lines, _LEAST_PARTIAL**2, 1)


@dataclass(frozen=True, eq=False)
class _BeamLines:
    """Tables (rows, columns) of where in signal memory the pixels of a coarse zero-Doppler grid are lit."""

    lines: np.ndarray
    samples: np.ndarray  # The columns lie at these samples of the echoes.
    enters: np.ndarray  # Each pixel enters the band at this line.
    leaves: np.ndarray
    nearest: np.ndarray  # Its least slant range while it is in the band, in m.
    furthest: np.ndarray


def bandwidth(echoes: Echoes, beam: Beam, config: AzimuthCompressionConfig) -> float:
    """Return the processed band in Hz."""
    sensor = echoes.sensor
    if config.bandwidth_hz and config.bandwidth_hz > sensor.prf_hz * _ROUNDED_PRF:
        raise ConfigError(
            f"azimuth_compression.bandwidth_hz: {config.bandwidth_hz:g} exceeds the PRF, {sensor.prf_hz:g} Hz"
        )
    speed = float(earth.norm(beam.orbit.state(echoes.mid_time)[1]))
    return min(config.bandwidth_hz or sensor.beam_band(speed), sensor.prf_hz)


def require_aperture(echoes: Echoes, config: AzimuthCompressionConfig) -> None:
    """Refuse at once a file that is too short whatever its centroid."""
    nominal = require_orbit(echoes.nominal_beam)
    point = nominal.beam.footprint(echoes.mid_time, echoes.near_range, nominal.height)
    fm_rate = echoes.sensor.fm_rate(omega(nominal.beam.orbit, point, echoes.mid_time), echoes.near_range)
    aperture_lines = int(bandwidth(echoes, nominal.beam, config) / fm_rate * echoes.sensor.prf_hz)
    if echoes.lines < (DWELL_LINES if config.partial_aperture else aperture_lines):
        raise _too_short(echoes, aperture_lines)


def _too_short(echoes: Echoes, needed: int) -> DataError:
    if echoes.lines < DWELL_LINES:
        return DataError(
            f"the input has {echoes.lines} lines, but even a partial aperture needs at least {DWELL_LINES} lines, and a"
            f" whole one about {needed}; take more input.lines"
        )
    return DataError(
        f"the input has {echoes.lines} lines, fewer than one aperture of about {needed}; take more input.lines, "
        "lower azimuth_compression.bandwidth_hz, or set azimuth_compression.partial_aperture: true"
    )


def lay_out(signal: SignalMemory, pointing: Pointing, config: AzimuthCompressionConfig) -> Layout:
    """Return the smallest grid that holds every valid pixel. It is the raw data's, shifted by whole steps."""
    echoes = signal.echoes
    band = bandwidth(echoes, pointing.beam, config)
    tables, beam_lines = _tabulate(echoes, pointing, band, config.velocity_offset_m_per_s)
    lines = np.arange(int(beam_lines.lines[0]) + 1, int(beam_lines.lines[-1]))
    first_lit = np.interp(lines, beam_lines.lines, beam_lines.enters.min(1))
    last_lit = np.interp(lines, beam_lines.lines, beam_lines.leaves.max(1))
    lit_lines = np.stack([first_lit, last_lit], 1)
    aperture_lines = float(np.median(beam_lines.leaves - beam_lines.enters))

    first, stop = _lit_within_file(lines, beam_lines, echoes, aperture_lines, config.partial_aperture)
    first, stop = _lit_within_windows(lines, lit_lines, beam_lines, echoes, first, stop)
    held = np.flatnonzero(stop > first)
    if len(held) < _LEAST_IMAGE_LINES:
        raise _no_image(echoes, beam_lines, aperture_lines, config.partial_aperture)

    kept = slice(held[0], held[-1] + 1)
    first_sample = int(first[held].min())
    valid = np.where((stop > first)[:, None], np.stack([first, stop], 1) - first_sample, 0)[kept].astype(np.int64)
    samples = int(valid.max())
    voided = np.zeros(len(valid), bool) if config.partial_aperture else _unlit(echoes, lit_lines[kept], aperture_lines)
    valid[voided] = 0
    geometry = ImageGeometry(
        sensor=echoes.sensor,
        beam=pointing.beam,
        start_time=float(echoes.time(lines[held[0]])),
        near_range=float(echoes.slant_range(first_sample)),
        samples=samples,
        valid=valid,
        tables=tables,
        height=pointing.height,
        bandwidth=band,
        range_bandwidth=signal.spectra.bandwidth,
        azimuth_window=config,
        velocity_offset=config.velocity_offset_m_per_s,
        polarization=echoes.polarization,
        blind_samples=_blind_samples(echoes, beam_lines, first_sample),
    )
    # In a file shorter than an aperture the scene's contrast biases the measured centroid, so the config's stands.
    off_beam_hz = pointing.off_measured_hz if echoes.lines >= aperture_lines else 0.0
    return Layout(geometry, int(lines[held[0]]), lit_lines[kept], aperture_lines, voided, off_beam_hz)


def _extent(echoes: Echoes, pointing: Pointing, band: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the spans of zero-Doppler time and of range of the ground that the lines see within the band."""
    beam = pointing.beam
    times = echoes.time(np.linspace(0, echoes.lines - 1, echoes.lines // _EXTENT_STEP_LINES + 2))[:, None, None]
    ranges = echoes.slant_range(np.linspace(0, echoes.compressed_samples - 1, 3))[:, None]
    hz = pointing.band_centre(times, ranges) + np.array([-0.5, 0, 0.5]) * band
    points = rdr2geo(beam.orbit, times, ranges, pointing.height, beam.side, echoes.sensor.range_rate(hz))
    time, slant_range = geo2rdr(beam.orbit, points, 0.0, times)
    return np.array([time.min(), time.max()]), np.array([slant_range.min(), slant_range.max()])


def _tabulate(
    echoes: Echoes, pointing: Pointing, band: float, velocity_offset: float
) -> tuple[FocusTables, _BeamLines]:
    sensor = echoes.sensor
    beam = pointing.beam

    # The coarse grid has room for what the velocity offset moves.
    time_span, range_span = _extent(echoes, pointing, band)
    largest_eta = np.abs(time_span - echoes.time([0, echoes.lines])).max()
    spare_s = _SPARE_S + abs(velocity_offset) / _OFFSET_THAT_DOUBLES_ETA * largest_eta
    first_step = (time_span[0] - spare_s) // _TABLE_STEP_S
    last_step = (time_span[1] + spare_s) // _TABLE_STEP_S + 1
    times = _TABLE_STEP_S * np.arange(first_step, last_step + 1)
    spare_m = _SPARE_SAMPLES * sensor.range_step + abs(velocity_offset)
    ranges = np.linspace(range_span[0] - spare_m, range_span[1] + spare_m, _TABLE_RANGES)
    nodes = ChebyshevNodes(ranges[0], ranges[-1], RANGE_NODES)

    # The geometry is solved exactly at the nodes.
    time = times[:, None]
    points = rdr2geo(beam.orbit, time, nodes.points, pointing.height, beam.side)
    centroid = doppler(beam.orbit, points, beam.crossing(points, time), sensor.wavelength) + pointing.offset_hz
    omegas = (np.sqrt(omega(beam.orbit, points, time)) + velocity_offset) ** 2
    edge_hz = np.array([centroid + band / 2, centroid - band / 2])
    edges = stationary_point(beam.orbit, points, time, sensor.range_rate(edge_hz), velocity_offset)
    pulse_sent = time + edges.eta - edges.slant_range / earth.LIGHT_SPEED

    enters, leaves = (nodes.interpolate(pulse_sent, ranges) - echoes.start_time) * sensor.prf_hz
    edge_ranges = nodes.interpolate(edges.slant_range, ranges)
    passes_zero_doppler = nodes.interpolate(edge_hz, ranges).prod(0) < 0
    beam_lines = _BeamLines(
        lines=(times - echoes.start_time) * sensor.prf_hz,
        samples=(ranges - echoes.near_range) / sensor.range_step,
        enters=enters,
        leaves=leaves,
        nearest=np.where(passes_zero_doppler, ranges, edge_ranges.min(0)),
        furthest=edge_ranges.max(0),
    )
    tables = FocusTables(times, ranges, nodes.interpolate(centroid, ranges), nodes.interpolate(omegas, ranges))
    return tables, beam_lines


def _lit_within_file(
    lines: np.ndarray, beam_lines: _BeamLines, echoes: Echoes, aperture_lines: float, partial: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each image line's first and stop sample whose aperture lies within the file's lines."""
    after_start = beam_lines.enters  # 0 or more where the line is whole.
    past_end = beam_lines.leaves - (echoes.lines - 1)  # 0 or less where the line is whole.
    if partial:
        least = _LEAST_PARTIAL * min(aperture_lines, echoes.lines)
        after_start = beam_lines.leaves - least
        past_end = beam_lines.enters + least - (echoes.lines - 1)

    samples = beam_lines.samples
    first = np.full(len(lines), np.ceil(samples[0]))
    stop = np.full(len(lines), np.floor(samples[-1]) + 1)
    for table, sign in ((after_start, 1), (past_end, -1)):
        # At each range, sign × line must be at least this.
        limit = sign * np.array([np.interp(0, column, beam_lines.lines) for column in table.T])
        # A line holds one run of samples, so a limit that bends back is made monotonic, on the safe side.
        if limit[-1] >= limit[0]:
            last = np.interp(sign * lines, np.maximum.accumulate(limit), samples, left=-np.inf)
            stop = np.minimum(stop, np.floor(last) + 1)
        else:
            nearest = np.interp(sign * lines, np.maximum.accumulate(limit[::-1]), samples[::-1], left=np.inf)
            first = np.maximum(first, np.ceil(nearest))
    return first, stop


def _lit_within_windows(
    lines: np.ndarray,
    lit_lines: np.ndarray,
    beam_lines: _BeamLines,
    echoes: Echoes,
    first: np.ndarray,
    stop: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Narrow `first` and `stop` to the samples whose migration stays within every window that it meets."""

    def sample_at(slant_range: float, table: np.ndarray) -> np.ndarray:
        return np.interp(lines, beam_lines.lines, [np.interp(slant_range, row, beam_lines.samples) for row in table])

    window_moves = np.flatnonzero(np.diff(echoes.windows, axis=0).any(1)) + 1
    for begin, end in itertools.pairwise([0, *window_moves, echoes.lines]):
        near, far = echoes.slant_range(echoes.windows[begin] - np.array([0, echoes.sensor.pulse_samples]))
        meets = (lit_lines[:, 1] >= begin) & (lit_lines[:, 0] < end)
        nearest = np.ceil(sample_at(near, beam_lines.nearest) - _ROUNDING)
        first = np.where(meets, np.maximum(first, nearest), first)
        stop = np.where(meets, np.minimum(stop, np.floor(sample_at(far, beam_lines.furthest)) + 1), stop)
    return first, stop


def _blind_samples(echoes: Echoes, beam_lines: _BeamLines, first_sample: int) -> tuple[tuple[int, int], ...]:
    """Return the image's samples that migrate into a blind range."""
    samples = beam_lines.samples - first_sample
    nearest = beam_lines.nearest.min(0)
    furthest = beam_lines.furthest.max(0)
    return tuple(
        (math.floor(np.interp(near, furthest, samples)), math.ceil(np.interp(far, nearest, samples)) + 1)
        for near, far in echoes.blind_ranges
    )


def _unlit(echoes: Echoes, lit_lines: np.ndarray, aperture_lines: float) -> np.ndarray:
    """Tell whether each image line lacks too much of its aperture."""
    missing_before = np.r_[0, np.cumsum(~echoes.present)]
    spans = np.clip(lit_lines, 0, echoes.lines).astype(int)
    return missing_before[spans[:, 1]] - missing_before[spans[:, 0]] > _MOST_MISSING * aperture_lines


def _no_image(echoes: Echoes, beam_lines: _BeamLines, aperture_lines: float, partial: bool) -> DataError:
    if echoes.lines < aperture_lines + _LEAST_IMAGE_LINES and not partial:
        return _too_short(echoes, int(aperture_lines) + _LEAST_IMAGE_LINES)
    migration = int(np.max(beam_lines.furthest - beam_lines.nearest) / echoes.sensor.range_step)
    return DataError(
        f"no target stays in the sampling window while it migrates by {migration} samples; widen input.samples"
    )


def cropped(layout: Layout, area: Area) -> Layout:
    """Keep only the part of the image that shows the area. Raises OutsideArea."""
    geometry = layout.geometry
    beam = geometry.beam
    sensor = geometry.sensor

    def abeam(time: np.ndarray, slant_range: np.ndarray) -> np.ndarray:
        return rdr2geo(beam.orbit, time, slant_range, geometry.height, beam.side)

    whole = geometry.time([0, geometry.lines]), geometry.slant_range([0, geometry.samples])
    times, ranges = area.seen_at(beam.orbit, abeam, *whole)
    pixels = np.array(
        [(times - geometry.start_time) * sensor.prf_hz, (ranges - geometry.near_range) / sensor.range_step]
    )
    (top, bottom), (left, right) = np.maximum(pixels + _SPARE_PIXELS, 0).astype(int).tolist()
    valid = np.clip(geometry.valid[top:bottom], left, right) - left
    valid[valid[:, 0] == valid[:, 1]] = 0
    if not valid.any():
        raise outside_area(area.bounds_deg, abeam(np.array(geometry.mid_time), np.array(geometry.mid_range)))
    part = replace(
        geometry,
        start_time=float(geometry.time(top)),
        near_range=float(geometry.slant_range(left)),
        samples=int(valid.max()),
        valid=valid,
        blind_samples=tuple((first - left, stop - left) for first, stop in geometry.blind_samples),
    )
    return replace(
        layout,
        geometry=part,
        first_line=layout.first_line + top,
        lit_lines=layout.lit_lines[top:bottom],
        voided=layout.voided[top:bottom],
    )


def on_grid_of(first: ImageGeometry, layout: Layout, echoes: Echoes) -> Layout:
    """Lay a further channel on the first one's grid. A pixel is valid where it is so in both."""
    own = layout.geometry
    lines_on = (first.start_time - own.start_time) * own.sensor.prf_hz
    if echoes.rows is not None and abs(lines_on - round(2 * lines_on) / 2) < _SAME_PULSE:
        lines_on = round(2 * lines_on) / 2  # Channels share their pulses, or take turns. The rest is a clock's error.
    rows = np.arange(first.lines) + round(lines_on)
    held = np.clip(rows, 0, own.lines - 1)
    valid = own.valid[held] + round((own.near_range - first.near_range) / own.sensor.range_step)
    valid = np.clip(valid, first.valid[:, :1], first.valid[:, 1:])
    valid[(rows != held) | (valid[:, 0] == valid[:, 1])] = 0
    return replace(
        layout,
        geometry=replace(first, valid=valid, polarization=own.polarization),
        first_line=layout.first_line + round(lines_on),
        lit_lines=layout.lit_lines[held],
        voided=layout.voided[held],
        late_s=(round(lines_on) - lines_on) / own.sensor.prf_hz,
    )


def level_gains(layout: Layout, echoes: Echoes, spectrum: tuple[np.ndarray, np.ndarray]) -> np.ndarray | None:
    """Return for each line of the echoes the gain that restores the level of the ground that is lit about it.

    `spectrum` is a target's: cycles per line, and amplitudes. There are no gains if too little is lost to matter.
    """
    lost = np.where(echoes.present, 0 if echoes.cut_shares is None else echoes.cut_shares, 1.0)
    if lost.sum() < _HARMLESS_LOSS * layout.aperture_lines:
        return None
    half = int(layout.aperture_lines / 2)
    order = np.argsort(spectrum[0])
    cycles = np.linspace(-0.5, 0.5, 2 * half + 1) * layout.geometry.bands[0]
    power = np.interp(cycles, spectrum[0][order], np.abs(spectrum[1][order])) ** 2
    shares = np.convolve(lost, power / power.sum())[half:][: len(lost)]
    return (1 - np.minimum(shares, 2 * _MOST_MISSING)) ** -0.5 if shares.max() > _HARMLESS_LOSS else None


def beyond_allowance(pointing: Pointing, nominal: NominalBeam) -> list[Message]:
    """Warn if the echoes were cut for a beam that looks too far from the true one."""
    if nominal.area is None:
        return []
    echoes = pointing.centroid.echoes
    expected_hz = nominal.beam.centroid(echoes.mid_time, echoes.mid_range, echoes.sensor.wavelength, nominal.height)
    speed = earth.norm(nominal.beam.orbit.state(echoes.mid_time)[1])
    angle = abs(float(echoes.sensor.range_rate(pointing.mid_band_centre - expected_hz) / speed))
    if angle < ATTITUDE_ALLOWANCE:
        return []
    return [
        warning(
            "beam_beyond_area",
            f"the beam looks {np.degrees(angle):.1f}° from where it was expected, so the lines that were read for"
            " geocoding.bounds_deg may lack part of the area; give attitude.pitch_deg and attitude.yaw_deg, or wider"
            " bounds",
        )
    ]
