"""Stage 6, multilooked power to a map: correct the orbit, lay out the grid, and resample.

`registration` and `control_points` correct the orbit, and `grid` lays out the map. `patches` solves the imaging
geometry for each tile, from which `resampler` makes its pixels and `layover` its mask. `facets` sums the terrain's
lit area, both for `terrain_flattening` and for the registration. `complex_map` maps the image itself, with its phase.
"""

from dataclasses import replace

import numpy as np

from sarproc.config.models import GeocodingConfig
from sarproc.datatypes import location, report
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Image
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.looks import Looks
from sarproc.datatypes.scene import scene_of
from sarproc.datatypes.terrain import Heights, Terrain
from sarproc.report.diagnostics import Diagnostics
from sarproc.stages.geocoding import assumptions, complex_map, grid
from sarproc.stages.geocoding.grid import estimate_map_pixels
from sarproc.stages.geocoding.radiometry import require_pattern
from sarproc.stages.geocoding.result import Map
from sarproc.stages.geocoding.tiled import TiledRaster

__all__ = ["Map", "TiledRaster", "estimate_map_pixels", "require_pattern", "run"]

# Chosen: the image is sampled for its least, mean and greatest height at points about a kilometre apart.
_LINES_PER_HEIGHT_ROW = 200
_HEIGHT_ROWS = (48, 400)
_HEIGHT_COLUMNS = 128


def run(
    looks: Looks, terrain: Terrain | None = None, config: GeocodingConfig | None = None, context: Context | None = None
) -> Map:
    """Lay out the map of these looks. Its pixels are made when they are read.

    `terrain` has the heights, the reference and the control points. Without one, the ground is level at the config's
    `height_m`, or else at the height that was focused for.
    """
    config = config or GeocodingConfig()
    context = context or Context()
    geometry = looks.image.geometry
    terrain = _checked_terrain(terrain, config, looks.image)
    require_pattern(config, geometry.sensor)

    corrected = _registered(looks, terrain, context)
    geometry = _corrected(geometry, corrected)
    with context.timed("geocoding"):
        heights = _heights_under(geometry, terrain)
        if terrain.control_points:
            from sarproc.stages.geocoding import control_points  # it loads more of SciPy

            image = replace(looks.image, geometry=geometry)
            points = heights.under(terrain.control_points)
            corrected += control_points.adjust(image, points, corrected.report.registration, context.progress)
            geometry = _corrected(looks.image.geometry, corrected)
            heights = _heights_under(geometry, terrain)
        spacing_m = config.spacing_m or grid.default_spacing(looks.resolution_m)
        map_grid = grid.lay_out(geometry, heights, config.crs, spacing_m, config.bounds_deg)
    placed = location.of_map(looks.image.report.location, corrected.report, geometry, terrain, heights)
    planned = corrected + assumptions.about_height(terrain, config, geometry)
    planned += assumptions.about_radiometry(terrain, config)
    if not grid.is_automatic(config.crs):
        planned += assumptions.about_crs(map_grid.crs, geometry)
    planned += Diagnostics(
        warnings=heights.warnings,
        resolved={
            "geocoding.spacing_m": spacing_m,
            "geocoding.crs": map_grid.crs.srs if grid.is_automatic(config.crs) else config.crs,
            "geocoding.dem_datum": config.dem_datum if heights.datum is None else heights.datum,
        },
        report=report.Sections(location=placed, scene=scene_of(geometry, heights.mean)),
        files=heights.files,
    )
    smoothed = looks.for_map(geometry, spacing_m, config.radiometry == "flatten")
    with_phase = None
    if config.complex:
        with_phase, diagnostics = complex_map.lay_out(smoothed.image, heights, map_grid, config, context)
        planned += diagnostics
    return Map(smoothed, map_grid, heights, config, context, context.announce(planned), with_phase)


def _registered(looks: Looks, terrain: Terrain, context: Context) -> Diagnostics:
    if terrain.reference is None:
        return Diagnostics()
    with context.timed("registration"):
        from sarproc.stages.geocoding.registration import register  # it loads more of SciPy

        return register(looks, terrain, terrain.reference, context)


def _corrected(geometry: ImageGeometry, diagnostics: Diagnostics) -> ImageGeometry:
    for correction in diagnostics.report.corrections():
        geometry = geometry.displaced(correction)
    return geometry


def _checked_terrain(terrain: Terrain | None, config: GeocodingConfig, image: Image) -> Terrain:
    """A stage opens no file, so it must not be left to read one that the config names."""
    if terrain is None and config.gives("height_m"):
        terrain = Terrain(config.height_m)
    elif terrain is None:
        terrain = Terrain(image.geometry.height, height_is_assumed=image.height_is_assumed)
    if any(getattr(config, name) and not getattr(terrain, name) for name in ("dem", "reference", "control_points")):
        raise ValueError("the config names files that this terrain lacks; pass sarproc.open_terrain(config)")
    return terrain


def _heights_under(geometry: ImageGeometry, terrain: Terrain) -> Heights:
    rows = int(np.clip(geometry.lines / _LINES_PER_HEIGHT_ROW, *_HEIGHT_ROWS))
    lines = np.linspace(0, geometry.lines, rows)
    samples = np.linspace(0, geometry.samples, _HEIGHT_COLUMNS)
    return terrain.heights_under(geometry.ground(lines[:, None], samples, geometry.height))
