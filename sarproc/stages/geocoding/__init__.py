"""Stage 6, multilooked power to a map: correct the orbit, lay out the grid, and resample.

`control_points` corrects the orbit and `grid` lays out the map. `patches` solves the imaging geometry for each tile,
from which `resampler` makes its pixels and `layover` its mask.
"""

import numpy as np

from sarproc.config.models import GeocodingConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Image
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.looks import Looks
from sarproc.datatypes.result import Account
from sarproc.datatypes.terrain import Terrain
from sarproc.stages.geocoding import assumptions, control_points, grid
from sarproc.stages.geocoding.grid import estimate_map_pixels
from sarproc.stages.geocoding.radiometry import require_pattern
from sarproc.stages.geocoding.result import Map

__all__ = ["Map", "estimate_map_pixels", "require_pattern", "run"]

# Chosen: the image is sampled for its least, mean and greatest height at points about a kilometre apart.
_LINES_A_HEIGHT_ROW = 200
_HEIGHT_ROWS = (48, 400)
_HEIGHT_COLUMNS = 128


def run(
    looks: Looks, terrain: Terrain | None = None, config: GeocodingConfig | None = None, context: Context | None = None
) -> Map:
    """Lay out the map of these looks. Its pixels are made when they are read.

    `terrain` has the heights and the control points. Without one, the ground is level at the config's `height_m`,
    or else at the height that was focused for.
    """
    config = config or GeocodingConfig()
    context = context or Context()
    geometry = looks.image.geometry
    terrain = _checked_terrain(terrain, config, looks.image)
    require_pattern(config, geometry.sensor)

    with context.timed("geocoding"):
        heights = terrain.heights_under(_ground_of(geometry))
        adjustment = Account()
        if terrain.control_points:
            adjustment = control_points.adjust(looks.image, heights.under(terrain.control_points), context.progress)
        if correction := adjustment.report.control_points:
            geometry = geometry.displaced(correction.correction_m)
            heights = terrain.heights_under(_ground_of(geometry))
        spacing_m = config.spacing_m or grid.default_spacing(looks.resolution_m)
        map_grid = grid.lay_out(geometry, heights, config.crs, spacing_m)
    planned = adjustment + assumptions.about_height(terrain, config, geometry)
    if not grid.is_automatic(config.crs):
        planned += assumptions.about_crs(map_grid.crs, geometry)
    planned += Account(
        warnings=heights.warnings,
        resolved={
            "geocoding.spacing_m": spacing_m,
            "geocoding.crs": map_grid.crs.srs if grid.is_automatic(config.crs) else config.crs,
        },
        files=heights.files,
    )
    smoothed = looks.for_map(geometry, spacing_m, flatten=config.radiometry == "flatten")
    return Map(smoothed, map_grid, heights, config, context, context.announce(planned))


def _checked_terrain(terrain: Terrain | None, config: GeocodingConfig, image: Image) -> Terrain:
    """A stage opens no file, so it must not be left to read one that the config names."""
    if terrain is None and "height_m" in config.model_fields_set:
        terrain = Terrain(config.height_m)
    elif terrain is None:
        terrain = Terrain(image.geometry.height, height_is_assumed=image.height_is_assumed)
    if (config.dem and not terrain.dem) or (config.control_points and not terrain.control_points):
        raise ValueError("the config names files that this terrain lacks; pass sarproc.open_terrain(config)")
    return terrain


def _ground_of(geometry: ImageGeometry) -> np.ndarray:
    """Earth-fixed points spread over the image, at the height focused for."""
    rows = int(np.clip(geometry.lines / _LINES_A_HEIGHT_ROW, *_HEIGHT_ROWS))
    lines = np.linspace(0, geometry.lines, rows)
    samples = np.linspace(0, geometry.samples, _HEIGHT_COLUMNS)
    return geometry.ground(lines[:, None], samples, geometry.height)
