"""The files that shape a product. A run records them, and a rerun lists them again in the same way."""

import math
from pathlib import Path

from sarproc.base.numbers import KILOMETRE
from sarproc.config.loading import input_files
from sarproc.config.models import Config, GeocodingConfig, InputConfig
from sarproc.datatypes.report import Findings, SceneSection
from sarproc.geometry.area import Box, widened
from sarproc.gis.opening import sidecars
from sarproc.readers.formats import is_slc
from sarproc.readers.orbits.finding import Acquisition, read_orbit
from sarproc.readers.scenes import find_frames, of_channels
from sarproc.text.values import instant

_BEYOND_SCENE_M = 35 * KILOMETRE  # A registration's search, or the shift of the highest relief, stays within this.


def scene_files(config: Config) -> list[Path]:
    asked = config.input
    if is_slc(asked.source):
        return [asked.source, *further_slcs(asked)]
    return sorted({entry.holder for frame in find_frames(asked) for entry in of_channels(frame, asked)})


def further_slcs(asked: InputConfig) -> list[Path]:
    """Return the images of the other channels that are wanted, which lie beside a product's first."""
    beside = sorted(asked.source.parent.glob("slc-??.h5")) if asked.source.name == "slc.h5" else []
    return [path for path in beside if asked.polarization == "all" or path.stem[-2:] in asked.polarizations]


def source_files(config: Config, found: Findings | None = None) -> list[Path]:
    """List them in the order in which they count. Of a folder of orbits or tiles, what the run `found` chooses."""
    files = scene_files(config)
    geocoding = config.geocoding
    if found and found.raw and found.sensor and config.orbit.path and config.orbit.path.is_dir():
        epoch, start = instant(found.raw.start_time)
        stop = start + (found.raw.lines - 1) / found.sensor.prf_hz
        files += read_orbit(
            config.orbit.path, Acquisition(config.input.source, epoch, start, stop, found.sensor.name)
        ).files
    if found and found.scene:
        files += dem_files(geocoding, found.scene) + _reference_files(geocoding, found.scene)
    files += [path / "slc.h5" for path in geocoding.reference_paths]
    for named in input_files(config):
        files += [named, *sidecars(named)]
    return [path for path in dict.fromkeys(files) if path.is_file()]


def dem_files(config: GeocodingConfig, scene: SceneSection) -> list[Path]:
    """Return the tiles near the scene with their sidecars, and any geoid."""
    if not config.dem and not isinstance(config.dem_datum, str | Path):
        return []
    from sarproc.readers.terrain.dem import files_of_dem  # Only a run that has a DEM waits for GDAL.

    return files_of_dem(config, _ground(scene))


def _reference_files(config: GeocodingConfig, scene: SceneSection) -> list[Path]:
    if not isinstance(config.reference, Path):
        return []
    from sarproc.readers.terrain import opening, tiles

    is_picture = opening.kind_of_reference(config.reference) == "picture"
    return tiles.files_near(tiles.find_tiles(config.reference), _ground(scene)) if is_picture else []


def _ground(scene: SceneSection) -> Box:
    longitude, latitude = scene.centre_deg
    return widened((longitude, latitude, longitude, latitude), math.hypot(*scene.size_m) / 2 + _BEYOND_SCENE_M)
