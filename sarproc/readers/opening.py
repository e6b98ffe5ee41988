"""From a config to Echoes, whatever the format."""

import dataclasses
from dataclasses import replace
from datetime import datetime

import numpy as np

from sarproc.base import times
from sarproc.base.errors import ConfigError, DataError
from sarproc.config.loading import ConfigSource, as_config
from sarproc.config.models import Config, InputConfig
from sarproc.datatypes import report
from sarproc.datatypes.area import Area
from sarproc.datatypes.context import Context
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.location import Uncertainty
from sarproc.datatypes.nominal_beam import NominalBeam
from sarproc.datatypes.reference import REACH_M
from sarproc.datatypes.result import Account
from sarproc.datatypes.sensor import complete_sensor
from sarproc.geometry.beam import Beam
from sarproc.geometry.frames import Attitude
from sarproc.readers import area_cut, formats, lists, orbits, overrides
from sarproc.readers.lines import Cut, LineGrid, LinePlacement
from sarproc.readers.raw_file import RawFile
from sarproc.readers.terrain import open_heights
from sarproc.text import values

_LEAST_SWATH = 32  # Chosen: samples that must be left after a pulse.
_OUTLINE_POINTS = 4  # Chosen: along each side of a footprint,
_LINES_AN_OUTLINE_POINT = 20_000  # Chosen: and one more for each so many lines.
_ATTITUDE_MARGIN_S = 5.0  # Chosen: of flight. The attitude is not yet known, so the beam may fall so far from here.


def open_raw(config: Config | ConfigSource, context: Context | None = None) -> Echoes:
    """The repaired echoes that a config, or the YAML file that holds one, names. Raises SarprocError.

    Every row is looked at now, so that all repairs are known. `nominal_beam` is None if there is no orbit. With
    `geocoding.bounds_deg`, the echoes are only those that the area needs.
    """
    config = as_config(config)
    context = context or Context(config.processing)
    with context.timed("reading"):
        name, raw = formats.open_file(config.input, config.sensor)
        echoes = _repaired(name, raw, config, _cut_for_area(raw, config), context)
        context.announce(echoes.account)
        return _with_geometry(echoes, raw, config, context)


def lit_outline(raw: RawFile, config: Config) -> np.ndarray | None:
    """A closed ring of Earth-fixed points around the level ground that the nominal beam lights; None with no orbit."""
    echoes = _unread(raw, LinePlacement(raw, config.input), config)
    if (beam := _beam(echoes, raw, config)) is None:
        return None
    turn = np.linspace(0, 4, 4 * (_OUTLINE_POINTS + echoes.lines // _LINES_AN_OUTLINE_POINT) + 1)
    lines = (echoes.lines - 1) * np.interp(turn, range(5), [0, 1, 1, 0, 0])
    samples = (echoes.compressed_samples - 1) * np.interp(turn, range(5), [0, 0, 1, 1, 0])
    return beam.footprint(echoes.time(lines), echoes.slant_range(samples), config.geocoding.height_m)


def _area(config: Config) -> Area | None:
    section = config.geocoding
    if section.bounds_deg is None:
        return None
    return (
        Area(section.bounds_deg, REACH_M) if section.reference or section.control_points else Area(section.bounds_deg)
    )


def _cut_for_area(raw: RawFile, config: Config) -> Cut | None:
    if (area := _area(config)) is None:
        return None
    placement = LinePlacement(raw, config.input)
    whole = _unread(raw, placement, config)
    if (beam := _beam(whole, raw, config)) is None:
        raise ConfigError(f"orbit.path: needed for geocoding.bounds_deg, because {config.input.path} holds no orbit")
    lines, samples = area_cut.needed(area, whole, beam, open_heights(config.geocoding))
    return (
        range(placement.first_line + lines.start, placement.first_line + lines.stop),
        range(placement.first_sample + samples.start, placement.first_sample + samples.stop),
    )


def _beam(echoes: Echoes, raw: RawFile, config: Config) -> Beam | None:
    found = orbits.orbit_of_scene(config.orbit.path, raw, config.input.path, echoes.epoch, *echoes.time_span)
    return echoes.sensor.beam(found.orbit, _attitude(echoes, config)[0]) if found else None


def _attitude(echoes: Echoes, config: Config) -> tuple[Attitude, tuple[str, ...]]:
    """The config's, and notes on how it was read."""
    if config.attitude.path:
        return lists.read_attitude(config.attitude.path, echoes.epoch, *echoes.time_span)
    return Attitude.constant(*config.attitude.radians), ()


def _start(raw: RawFile, config: InputConfig) -> tuple[datetime, float, float]:
    """The epoch, the time of the file's line 0 and the range of its sample 0, with the config's offsets."""
    epoch, start = values.instant(config.start_time) if config.start_time else (raw.epoch, raw.start_time)
    near_range = config.near_range_m or raw.near_range
    if epoch is None or start is None or near_range is None:
        key = "start_time" if near_range else "near_range_m"
        raise ConfigError(f"input.{key}: needed, because {config.path} does not say")
    start += config.time_offset_s
    whole_days_s = start // times.DAY_S * times.DAY_S
    return times.moment(epoch, whole_days_s), start - whole_days_s, near_range + config.range_offset_m


def _unread(raw: RawFile, grid: LinePlacement, config: Config) -> Echoes:
    """The grid of the echoes, with zeros on it."""
    asked = config.input
    sensor = complete_sensor(raw.sensor, config.sensor, asked.path, raw.lacks)
    epoch, start, near_range = _start(raw, asked)
    if grid.samples < sensor.pulse_samples + _LEAST_SWATH:
        raise DataError(
            f"{asked.path}: {grid.samples} samples a line leave no swath after a pulse of {sensor.pulse_samples}; see"
            " input.samples"
        )
    return Echoes(
        sensor=sensor,
        epoch=epoch,
        start_time=start + grid.first_line / sensor.prf_hz,
        near_range=near_range + grid.first_sample * sensor.range_step,
        samples=grid.samples,
        windows=grid.windows,
        present=np.zeros(grid.lines, bool),
        fill=lambda first, out: out.fill(0),
        offset_video=raw.offset_video,
        conjugate=bool(asked.conjugate),
        signs_are_stated=asked.conjugate is not None or config.sensor.chirp_rate_hz_per_s is not None,
        polarization=raw.polarization,
    )


def _repaired(name: str, raw: RawFile, config: Config, cut: Cut | None, context: Context) -> Echoes:
    asked = config.input
    # Missing keys are asked for before the file is read.
    sensor = complete_sensor(raw.sensor, config.sensor, asked.path, raw.lacks)
    epoch, _, _ = _start(raw, asked)
    attenuation = lists.read_attenuation(asked.attenuation_path, raw.rows) if asked.attenuation_path else None
    grid = LineGrid(raw, asked, cut, attenuation, context.threads)
    echoes = replace(_unread(raw, grid, config), present=grid.present, fill=grid.fill, gain_changes=grid.gain_changes)
    section = report.Raw(
        format=name,
        polarization=raw.polarization,
        lines=echoes.lines,
        samples=echoes.samples,
        start_time=times.iso(epoch, echoes.start_time),
        time_is_reliable=asked.start_time is not None or raw.has_sound_clock,
        clock_reference_age_s=raw.clock_reference_age_s,
        near_range_m=echoes.near_range,
        bias=grid.bias.tolist(),
        conjugated=echoes.conjugate,
    )
    account = Account(
        warnings=(*raw.warnings, *grid.warnings, *overrides.contradictions(config, raw)),
        notes=_notes(asked, echoes if cut else None),
        repairs=grid.repairs(),
        resolved={"input.format": name, "input.polarization": raw.polarization},
        report=report.Sections(sensor=report.Sensor(**dataclasses.asdict(sensor)), raw=section),
        files=tuple(raw.files),
    )
    return replace(echoes, account=account)


def _notes(config: InputConfig, cut: Echoes | None) -> tuple[str, ...]:
    notes = []
    if cut:
        notes.append(f"only {cut.lines} lines of {cut.samples} samples were read, for geocoding.bounds_deg")
    if config.time_offset_s:
        notes.append(f"input.time_offset_s moves every line by {config.time_offset_s:+g} s")
    if config.range_offset_m:
        notes.append(f"input.range_offset_m moves every range by {config.range_offset_m:+g} m")
    return tuple(notes)


def _with_geometry(echoes: Echoes, raw: RawFile, config: Config, context: Context) -> Echoes:
    found = orbits.orbit_of_scene(config.orbit.path, raw, config.input.path, echoes.epoch, *echoes.time_span)
    if found is None:
        return echoes
    of_orbit = Account(warnings=found.warnings, notes=found.notes, files=found.files)
    if config.geocoding.reference:  # it corrects a poor orbit, or else warns itself
        of_orbit = replace(of_orbit, warnings=(), notes=found.warnings + found.notes)
    context.announce(of_orbit)
    attitude, notes = _attitude(echoes, config)
    beam = echoes.sensor.beam(found.orbit, attitude)
    terrain = open_heights(config.geocoding)
    ground = echoes.heights_lit(terrain, beam, guess=0.0, margin_s=_ATTITUDE_MARGIN_S)
    nominal = NominalBeam(
        beam=beam,
        height=ground.mean,
        terrain=terrain,
        attitude_is_given=config.attitude.source == "given",
        velocity_offset=config.azimuth_compression.velocity_offset_m_per_s,
        orbit_source=found.source,
        uncertainty=Uncertainty(
            orbit=found.kind,
            orbit_m=found.error_m,
            clock_s=raw.clock_error_s if raw.has_sound_clock and not config.input.start_time else None,
            range_m=None if config.input.near_range_m else raw.range_error_m,
        ),
        area=_area(config),
    )
    resolved = {"orbit.path": found.source if config.orbit.path else None}
    rest = context.announce(Account(resolved=resolved, files=ground.files, notes=notes))
    return replace(echoes, nominal_beam=nominal, account=echoes.account + of_orbit + rest)
