"""What a product will lack because of how its echoes were taken: a beam that we cannot model, and blind ranges."""

import numpy as np

from sarproc.base.errors import ConfigError
from sarproc.base.numbers import KILOMETRE
from sarproc.config.models import Config
from sarproc.datatypes.echoes import RadarGrid
from sarproc.readers.lines import LineReader
from sarproc.readers.raw_file import RawFile
from sarproc.report.diagnostics import Diagnostics

_BLIND = 0.5  # Chosen: of the lines. A sample that more of them lack cannot be filled from the others.
_MOST_NAMED = 4  # Chosen: bands in one warning.


def require_pattern(raw: RawFile, config: Config) -> None:
    radiometry = config.geocoding.radiometry
    if raw.no_pattern_because and radiometry not in ("none", "flatten") and not config.sensor.elevation_beamwidth_deg:
        raise ConfigError(
            f"geocoding.radiometry: {radiometry} needs the antenna's elevation pattern, but in {config.input.path.name}"
            f" {raw.no_pattern_because}. Use flatten, which levels the swath from the image itself"
        )


def of_antenna(raw: RawFile, config: Config) -> Diagnostics:
    if not raw.no_pattern_because:
        return Diagnostics()
    words = f"sarproc's elevation pattern does not apply, because {raw.no_pattern_because}"
    if config.sensor.elevation_beamwidth_deg:
        return Diagnostics(
            warnings=(f"{words}. sensor.elevation_beamwidth_deg was used, so roll and radiometry are wrong",)
        )
    return Diagnostics(notes=(f"{words}. So the roll is not estimated, and the map's brightness is not backscatter",))


def of_gaps(raw: RawFile, pulses: LineReader, grid: RadarGrid) -> Diagnostics:
    """At a steady PRF the radar is always sending at the same ranges, and hears nothing there."""
    if raw.spans is None:
        return Diagnostics()
    blind = pulses.blind_samples()
    diagnostics = Diagnostics(repairs={"samples_in_gaps": round(blind.sum() * pulses.present.sum())})
    gaps = np.flatnonzero(np.diff(blind > _BLIND, prepend=False, append=False)).reshape(-1, 2)
    if not len(gaps):
        return diagnostics
    bands_km = grid.slant_range(gaps - np.array([grid.sensor.pulse_samples, 0])) / KILOMETRE
    listed = ", ".join(f"{near:.1f} to {far:.1f}" for near, far in bands_km[:_MOST_NAMED])
    warning = (
        f"the lines have gaps, where the radar was sending. Echoes from slant ranges of {listed} km lose part or all of"
        " their pulse, so the image is dim and blurred in those bands; input.samples can take a part between them"
    )
    return diagnostics + Diagnostics(warnings=(warning,))
