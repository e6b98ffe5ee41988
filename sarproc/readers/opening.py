"""From a config to Echoes, whatever the format."""

import math
from dataclasses import replace
from datetime import datetime

import numpy as np

from sarproc.base import times
from sarproc.base.errors import ConfigError, DataError
from sarproc.base.messages import Message, note
from sarproc.config.loading import ConfigSource, as_config
from sarproc.config.models import Config, GeocodingConfig, InputConfig
from sarproc.datatypes import report
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.echoes import ATTITUDE_PRIOR, NO_DATE, Echoes, NominalBeam, RadarGrid
from sarproc.datatypes.location import Uncertainty
from sarproc.datatypes.sensor import complete_sensor
from sarproc.datatypes.terrain import REACH_M, Terrain
from sarproc.geometry import Attitude
from sarproc.geometry.area import Area, Box
from sarproc.readers import caveats, formats, side_files
from sarproc.readers.areas import lines_and_samples_needed
from sarproc.readers.orbits.finding import Acquisition, FoundOrbit, orbit_of_scene
from sarproc.readers.orbits.stand_in import stand_in_orbit, with_stand_ins
from sarproc.readers.raw_file import RawFile, wanted_polarizations
from sarproc.readers.repair.lines import Cut, LineLayout, LineReader
from sarproc.readers.repair.uneven_pulses import EvenGrid, PulseResampler
from sarproc.readers.terrain.opening import open_heights
from sarproc.text import values

_LEAST_SWATH = 32  # This many samples must be left after a pulse.
_OUTLINE_POINTS = 4  # A footprint has this many along each side.
_LINES_PER_OUTLINE_POINT = 20_000  # Lines for each further point.
_ATTITUDE_MARGIN_S = 5.0  # The attitude is not yet known, so the beam may fall this long before or after.


def open_raw(
    config: Config | ConfigSource,
    context: Context | None = None,
    *,
    centroid_hz: float | None = None,
    terrain: Terrain | None = None,
) -> Echoes:
    """Read and repair the echoes that a config, or the YAML file that holds one, names. Raises SarprocError.

    Every row is looked at now, so that all repairs are known. `nominal_beam` is None if there is no orbit. With
    `geocoding.bounds_deg`, the echoes are only those that the area needs.

    Pulses at uneven times are resampled about the Doppler centroid nearest to the nominal beam's, or else about
    `centroid_hz` at mid swath and mid scene. `terrain` is the config's, if that is open already.
    """
    config = as_config(config)
    context = context or Context(config.processing)
    with context.timed("reading"):
        name, raw = formats.open_file(config.input, config.sensor, context.scratch)
        return echoes_of(name, raw, config, context, centroid_hz, terrain)


def echoes_of(
    name: str,
    raw: RawFile,
    config: Config,
    context: Context,
    centroid_hz: float | None = None,
    terrain: Terrain | None = None,
) -> Echoes:
    """Do as `open_raw` does, for a file of the format `name` that is open already."""
    if config.orbit.effective_velocity_m_per_s:
        raw = with_stand_ins(raw, config)
    raw = raw.with_lost_lines(config.input.lost_lines)
    terrain = terrain or open_heights(config.geocoding)
    # Missing keys are asked for before the file is read.
    caveats.require_pattern(raw, config)
    caveats.require_echoes_in_rows(raw, complete_sensor(raw.sensor, config.sensor, config.input.source, raw.lacks))
    _start(raw, config.input)

    attenuation_path = config.input.attenuation_path
    attenuation = side_files.read_attenuation(attenuation_path, raw.rows) if attenuation_path else None
    cut = cut_for_area(raw, config, terrain)
    pulses = LineReader(raw, config.input, cut, attenuation, context.threads)
    layout = _evened(pulses, raw, config)
    grid = _radar_grid(raw, layout, config)
    diagnostics = context.announce(_diagnostics(name, raw, pulses, grid, config))
    nominal_beam, of_orbit = _nominal_beam(grid, raw, config, terrain, context)
    echoes = Echoes(
        **vars(grid),
        present=pulses.present,
        fill=pulses.fill,
        gain_changes=pulses.gain_changes,
        rows=None if isinstance(layout, EvenGrid) else pulses.latest_row,
        blind_ranges=caveats.blind_ranges(raw, pulses, grid),
        offset_video=raw.offset_video,
        conjugate=bool(config.input.conjugate),
        signs_are_stated=config.input.conjugate is not None or config.sensor.chirp_rate_hz_per_s is not None,
        polarization=raw.polarization,
        usual_duty=raw.usual_duty,
        frame_lines=raw.frame_rows,
        nominal_beam=nominal_beam,
        diagnostics=diagnostics + of_orbit,
    )
    return _resampled(echoes, layout, pulses, config, centroid_hz) if isinstance(layout, EvenGrid) else echoes


def whole_grid(raw: RawFile, config: Config) -> RadarGrid:
    """Return the grid of the file's lines, whatever the area. It reads only their two ends."""
    return _radar_grid(raw, _evened(LineLayout(raw, config.input), raw, config), config)


def lit_outline(raw: RawFile, config: Config) -> np.ndarray | None:
    """Return a closed Earth-fixed ring around the level ground that the nominal beam lights, if it has one."""
    grid = whole_grid(raw, config)
    if (found := _orbit(grid, raw, config)) is None:
        return None
    beam = grid.sensor.beam(found.orbit, _attitude(grid, raw, config)[0])
    turn = np.linspace(0, 4, 4 * (_OUTLINE_POINTS + grid.lines // _LINES_PER_OUTLINE_POINT) + 1)
    lines = (grid.lines - 1) * np.interp(turn, range(5), [0, 1, 1, 0, 0])
    samples = (grid.compressed_samples - 1) * np.interp(turn, range(5), [0, 0, 1, 1, 0])
    return beam.footprint(grid.time(lines), grid.slant_range(samples), config.geocoding.height_m or 0.0)


def _area(config: GeocodingConfig, bounds_deg: Box, terrain: Terrain, uncertainty: Uncertainty) -> Area:
    def height_span(points: np.ndarray) -> tuple[float, float]:
        heights = terrain.heights_under(points)
        return heights.lowest, heights.highest

    slack_m = REACH_M if config.corrects and not (config.tries_dem and uncertainty.is_small) else (0.0, 0.0)
    return Area(bounds_deg, height_span, terrain.dem is not None, slack_m)


def cut_for_area(raw: RawFile, config: Config, terrain: Terrain) -> Cut | None:
    if config.geocoding.bounds_deg is None:
        return None
    layout = _evened(LineLayout(raw, config.input), raw, config)
    whole = _radar_grid(raw, layout, config)
    if (found := _orbit(whole, raw, config)) is None:
        raise ConfigError(f"orbit.path: needed for geocoding.bounds_deg, because {config.input.source} holds no orbit")
    beam = whole.sensor.beam(found.orbit, _attitude(whole, raw, config)[0])
    area = _area(config.geocoding, config.geocoding.bounds_deg, terrain, _uncertainty(found, raw, config.input))
    return layout.cut(*lines_and_samples_needed(area, whole, beam, terrain.height))


def _orbit(grid: RadarGrid, raw: RawFile, config: Config) -> FoundOrbit | None:
    if velocity := config.orbit.effective_velocity_m_per_s:
        orbit = stand_in_orbit(grid, velocity, config.geocoding.height_m or 0.0)
        return FoundOrbit(orbit, config.input.source, files=(), kind="none", error_m=None)
    scene = Acquisition(config.input.source, grid.epoch, *grid.time_span, satellite=grid.sensor.name)
    return orbit_of_scene(config.orbit.path, raw, scene)


def _uncertainty(orbit: FoundOrbit, raw: RawFile, config: InputConfig) -> Uncertainty:
    return Uncertainty(
        orbit=orbit.kind,
        orbit_m=orbit.error_m,
        clock_s=raw.clock_error_s if raw.has_sound_clock and not config.start_time else None,
        range_m=None if config.near_range_m else raw.range_error_m,
    )


def _attitude(grid: RadarGrid, raw: RawFile, config: Config) -> tuple[Attitude, Diagnostics]:
    """Return the nominal attitude: each angle of the config, or else the squint that the raw file states."""
    angles = config.attitude
    if angles.path:
        attitude, notes = side_files.read_attitude(angles.path, grid.epoch, *grid.time_span)
        return attitude, Diagnostics(tuple(note("table_read", text) for text in notes))
    pitch_deg, yaw_deg = raw.squint_deg if raw.squint_deg and grid.sensor.yaw_steering else (0.0, 0.0)
    return Attitude.constant(0.0, *np.radians([pitch_deg, yaw_deg])).overridden(angles.radians), Diagnostics()


def _start(raw: RawFile, config: InputConfig) -> tuple[datetime, float, float]:
    """Return the epoch, the time of the file's line 0 and the range of its sample 0, with the config's offsets."""
    epoch, start = values.instant(config.start_time) if config.start_time else (raw.epoch, raw.start_time)
    near_range = config.near_range_m or raw.near_range
    if epoch is None or start is None or near_range is None:
        key = "start_time" if near_range else "near_range_m"
        raise ConfigError(f"input.{key}: needed, because {config.source} does not say")
    start += config.time_offset_s
    whole_days_s = start // times.DAY_S * times.DAY_S
    return times.moment(epoch, whole_days_s), start - whole_days_s, near_range + config.range_offset_m


def _evened(pulses: LineLayout, raw: RawFile, config: Config) -> LineLayout | EvenGrid:
    if raw.pulse_times is None:
        return pulses
    return EvenGrid(pulses, raw, config.sensor.prf_hz or raw.sensor["prf_hz"])


def _radar_grid(raw: RawFile, layout: LineLayout | EvenGrid, config: Config) -> RadarGrid:
    asked = config.input
    sensor = complete_sensor(raw.sensor, config.sensor, asked.source, raw.lacks)
    epoch, start, near_range = _start(raw, asked)
    if layout.samples < sensor.pulse_samples + _LEAST_SWATH:
        raise DataError(
            f"{asked.source}: {layout.samples} samples a line leave no swath after a pulse of"
            f" {sensor.pulse_samples}; see input.samples"
        )
    return RadarGrid(
        sensor=sensor,
        epoch=epoch,
        start_time=start + layout.first_line / sensor.prf_hz,
        near_range=near_range + layout.first_sample * sensor.range_step,
        samples=layout.samples,
        windows=layout.windows,
    )


def _resampled(echoes: Echoes, grid: EvenGrid, pulses: LineReader, config: Config, centroid_hz: float | None) -> Echoes:
    sensor = echoes.sensor
    nominal = echoes.nominal_beam
    turns_per_hertz = (-1 if echoes.conjugate else 1) / sensor.prf_hz

    def nominal_turns(lines: np.ndarray, samples: np.ndarray) -> np.ndarray:
        if nominal is None:
            return np.zeros((len(lines), len(samples)))
        ranges = echoes.slant_range(samples - sensor.pulse_samples / 2)
        return turns_per_hertz * nominal.beam.centroid(echoes.time(lines), ranges, sensor.wavelength, nominal.height)

    mid_turns = None if centroid_hz is None else centroid_hz / sensor.prf_hz
    removes_tones = config.range_compression.remove_tones
    lines = PulseResampler(grid, pulses, echoes.offset_video, nominal_turns, mid_turns, removes_tones)
    notes = (note("tone_removed", "a tone that is the same in every pulse was taken out before resampling"),) * bool(
        lines.tone.any()
    )
    about_hz = lines.mid_turns * sensor.prf_hz
    assert echoes.report.raw is not None
    section = echoes.report.raw.model_copy(update={"resampled_about_hz": round(about_hz, 1)})
    repairs = {"lines_resampled": lines.resampled_lines}
    diagnostics = Diagnostics(notes, repairs=repairs, report=report.Sections(raw=section))
    return replace(
        echoes,
        present=lines.present,
        fill=lines.fill,
        gain_changes=lines.gain_changes,
        resampled_about_hz=about_hz,
        diagnostics=echoes.diagnostics + diagnostics,
    )


def _diagnostics(name: str, raw: RawFile, pulses: LineReader, grid: RadarGrid, config: Config) -> Diagnostics:
    asked = config.input
    others = wanted_polarizations(asked, raw.polarizations or [raw.polarization or ""]) if asked.polarization else []
    channels = tuple(dict.fromkeys([str(raw.polarization), *others])) if len(others) > 1 else None
    section = report.Raw(
        format=name,
        polarization=raw.polarization,
        polarizations=list(channels) if channels else None,
        clipped_share=round(pulses.clipping.share, 4) if pulses.clipping else 0.0,
        lines=grid.lines,
        samples=grid.samples,
        start_time=times.iso(grid.epoch, grid.start_time),
        time_is_reliable=asked.start_time is not None or (raw.has_sound_clock and raw.epoch is not NO_DATE),
        clock_reference_age_s=raw.clock_reference_age_s,
        prf_of_tags_hz=raw.prf_of_tags_hz,
        near_range_m=grid.near_range,
        bias=pulses.bias.tolist(),
        conjugated=bool(asked.conjugate),
    )
    is_cut = grid.lines < raw.rows or grid.samples < raw.samples
    notes = _notes(asked, grid if config.geocoding.bounds_deg and is_cut else None)
    diagnostics = Diagnostics(
        messages=(*raw.messages, *pulses.messages, *caveats.contradictions(config, raw), *notes),
        repairs=pulses.repairs(),
        resolved={"input.format": name, "input.polarization": channels or raw.polarization},
        report=report.Sections(sensor=grid.sensor, raw=section),
    )
    return diagnostics + caveats.of_antenna(raw, config) + caveats.of_gaps(raw, pulses, grid)


def _notes(config: InputConfig, cut: RadarGrid | None) -> tuple[Message, ...]:
    notes = []
    if cut:
        notes.append(
            note("area_read", f"only {cut.lines} lines of {cut.samples} samples were read, for geocoding.bounds_deg")
        )
    if config.time_offset_s:
        notes.append(note("offset_given", f"input.time_offset_s moves every line by {config.time_offset_s:+g} s"))
    if config.range_offset_m:
        notes.append(note("offset_given", f"input.range_offset_m moves every range by {config.range_offset_m:+g} m"))
    return tuple(notes)


def _nominal_beam(
    grid: RadarGrid, raw: RawFile, config: Config, terrain: Terrain, context: Context
) -> tuple[NominalBeam | None, Diagnostics]:
    """Find the orbit, the attitude and the ground's mean height. Without an orbit there is no beam."""
    found = _orbit(grid, raw, config)
    if found is None:
        return None, Diagnostics()
    of_orbit = Diagnostics(found.messages, report=report.Sections(carried_orbit=found.carried))
    attitude, of_attitude = _attitude(grid, raw, config)
    beam = grid.sensor.beam(found.orbit, attitude)
    ground = grid.heights_lit(terrain, beam, guess=0.0, margin_s=_ATTITUDE_MARGIN_S)
    uncertainty = _uncertainty(found, raw, config.input)
    bounds_deg = config.geocoding.bounds_deg
    nominal = NominalBeam(
        beam=beam,
        height=ground.mean,
        terrain=terrain,
        attitude_is_given=config.attitude.source == "given",
        velocity_offset=config.azimuth_compression.velocity_offset_m_per_s,
        orbit_source=found.source,
        uncertainty=uncertainty,
        area=_area(config.geocoding, bounds_deg, terrain, uncertainty) if bounds_deg else None,
        steering_error=math.radians(raw.steering_error_deg) if raw.steering_error_deg else ATTITUDE_PRIOR,
    )
    resolved = {"orbit.path": found.source if config.orbit.path else None}
    return nominal, context.announce(of_orbit + Diagnostics(resolved=resolved) + of_attitude)
