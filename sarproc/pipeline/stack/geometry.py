"""A stack's `geometry/`: what a time series needs to know of the first pass's ground and line of sight."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.windows import Window
from scipy import ndimage

from sarproc.base.numbers import ceil_div
from sarproc.config.loading import load_config
from sarproc.datatypes.context import Context
from sarproc.datatypes.map_grid import MapGrid
from sarproc.geometry import earth
from sarproc.products.slc import open_slc
from sarproc.readers.terrain.opening import open_heights
from sarproc.readers.terrain.sea import where_sea
from sarproc.stages import geocoding, multilook
from sarproc.stages.geocoding.complex_map import ComplexMap
from sarproc.stages.geocoding.geo2rdr import Geo2RdrInterpolator
from sarproc.stages.geocoding.slopes import incidence_factor

_SMOOTH = ("height", "slant_range", "los_east", "los_north")
FILES = tuple(f"geometry/{name}.tif" for name in ("valid", *_SMOOTH))

_MOST_PIXELS = 4096  # The sea is sought on at most so many along a side.
_GEOID_NODES = 32


def write_geometry(product: Path, stack: Path, heading_deg: float) -> None:
    """Write `FILES` into the stack's folder, from the first pass's product."""
    config = load_config(product / "config.yaml")
    placed = config.geocoding.replaced(reference="none", control_points=None)  # The image has its correction.
    context = Context(config.processing).quiet()
    mapped = geocoding.run(multilook.run(open_slc(product)), open_heights(placed), placed, context).complex
    assert mapped
    folder = stack / "geometry"
    folder.mkdir()
    _write_smooth(mapped, folder, heading_deg)
    _write_valid(mapped, product, folder)


def _created(path: Path, grid: MapGrid, dtype: str, **options: Any) -> Any:
    layout: dict[str, Any] = {"tiled": True, "blockxsize": grid.tile, "blockysize": grid.tile, "bigtiff": "if_safer"}
    layout |= {"compress": "deflate", "zlevel": 1}
    place = grid.crs.to_wkt(), rasterio.Affine(*grid.transform)
    return rasterio.open(path, "w", "GTiff", *grid.shape[::-1], 1, *place, dtype, **layout, **options)


def _window(grid: MapGrid, row: int, column: int) -> Window:
    return Window(column * grid.tile, row * grid.tile, grid.tile, grid.tile).crop(*grid.shape)


def _write_smooth(mapped: ComplexMap, folder: Path, heading_deg: float) -> None:
    grid = mapped.grid.coarser(incidence_factor(mapped.grid, mapped.heights))
    geometry = mapped.image.geometry
    places = np.argwhere(grid.used)
    tiles = Geo2RdrInterpolator.of_tiles(geometry, grid, mapped.heights, places)
    to_radar = geometry.beam.orbit.state(geometry.time(tiles.line), 0)[0] - tiles.points
    fields = earth.norm(to_radar), *earth.dot(earth.east_and_north(tiles.points), earth.unit(to_radar))
    with ExitStack() as stack:
        created = (_created(folder / f"{name}.tif", grid, "float32", nodata=np.nan, predictor=3) for name in _SMOOTH)
        files = list(map(stack.enter_context, created))
        for file in files:
            file.update_tags(HEADING_DEG=heading_deg)
        for index, place in enumerate(places):
            heights = tiles.heights(index)
            level = np.full(tiles.shape, mapped.heights.mean, np.float32)
            layers = [level if heights is None else heights, *(tiles.field(one, index, heights) for one in fields)]
            window = _window(grid, *place)
            for file, layer in zip(files, layers, strict=True):
                file.write(layer[: window.height, : window.width], 1, window=window)


def _write_valid(mapped: ComplexMap, product: Path, folder: Path) -> None:
    grid = mapped.grid
    with ExitStack() as stack:
        valid = stack.enter_context(_created(folder / "valid.tif", grid, "uint8"))
        gslc = stack.enter_context(rasterio.open(product / "gslc.tif"))
        unusable = []
        if mapped.heights.dem:
            with rasterio.open(product / "mask.tif") as mask:
                unusable = [(mask.read(1) != 0, mask.transform), _sea(mapped, folder / "height.tif")]
        for place in np.argwhere(grid.used):
            window = _window(grid, *place)
            is_valid = gslc.read(1, window=window) != 0
            for flags, transform in unusable:
                to_flags = ~transform * gslc.window_transform(window)
                rows = to_flags.f + to_flags.e * (np.arange(window.height) + 0.5)
                columns = to_flags.c + to_flags.a * (np.arange(window.width) + 0.5)
                is_valid &= ~flags.take(rows.astype(int), 0, mode="clip").take(columns.astype(int), 1, mode="clip")
            valid.write(is_valid.view(np.uint8), 1, window=window)


def _sea(mapped: ComplexMap, path: Path) -> tuple[np.ndarray, rasterio.Affine]:
    """Return where the heights in a file are those of the sea, and the transform of that."""
    with rasterio.open(path) as file:
        shape = np.maximum(np.array(file.shape) // ceil_div(max(file.shape), _MOST_PIXELS), 1)
        heights = file.read(1, out_shape=tuple(shape))
        transform = file.transform * rasterio.Affine.scale(*(file.shape / shape)[::-1])
    sea_level = None
    if mapped.heights.sea_level and mapped.heights.datum != "ellipsoid":
        nodes = np.meshgrid(*(np.linspace(0, size, _GEOID_NODES) for size in mapped.grid.shape), indexing="ij")
        sea_level = ndimage.zoom(mapped.heights.sea_level(*mapped.grid.lonlat(*nodes)), shape / _GEOID_NODES, order=1)
    return where_sea(heights, sea_level), transform
