"""Stage 6, multilooked power to a map: correct the image's place, lay out the grid, and resample.

`correction` corrects the orbit, or the clock and the range, and `grid` lays out the map. `geo2rdr` finds where each
pixel of a tile lies in the image, and `execution` resamples it from there. `slopes` has layover, shadow and the
radiometry. `complex_map` maps the image itself, with its phase. `accuracy` states how well the map is placed.
"""

from sarproc.stages.geocoding.execution import TiledRaster
from sarproc.stages.geocoding.grid import estimate_map_pixels
from sarproc.stages.geocoding.result import Map
from sarproc.stages.geocoding.slopes import require_pattern
from sarproc.stages.geocoding.stage import run

__all__ = ["Map", "TiledRaster", "estimate_map_pixels", "require_pattern", "run"]
