"""The GeoTIFFs of a map, one for each of its layers."""

from pathlib import Path

import numpy as np

from sarproc import __version__
from sarproc.base.log import Done
from sarproc.base.machine import require_space
from sarproc.config.models import GeocodingConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.looks import Looks
from sarproc.datatypes.map_grid import NO_DATA, MapGrid
from sarproc.products.cog import CogWriter, bytes_needed


class MapFiles:
    """`write_tile` for every tile, from any thread; then `finish`. `grids` has the grid of each layer."""

    def __init__(self, folder: Path, grids: dict[str, MapGrid], config: GeocodingConfig, looks: Looks) -> None:
        require_space(folder, sum(bytes_needed(grid, NO_DATA[name].dtype) for name, grid in grids.items()))
        tags = _tags(config, looks)
        self._writers = {
            name: CogWriter(folder / f"{name}.tif", grid, NO_DATA[name].dtype, NO_DATA[name].item().real, tags[name])
            for name, grid in grids.items()
        }

    def write_tile(self, row: int, column: int, layers: dict[str, np.ndarray]) -> None:
        for name, pixels in layers.items():
            self._writers[name].write(row, column, pixels)

    def finish(self, threads: int) -> None:
        for writer in self._writers.values():
            writer.finish(threads)

    def compress(self, context: Context) -> None:
        """Last of all."""
        parts = Done(context.progress, "Compressing the map").parts(*(one.size for one in self._writers.values()))
        for writer, done in zip(self._writers.values(), parts, strict=True):
            writer.compress(context.threads, done)

    def overview(self, most: int) -> np.ndarray:
        """The whole image at the finest level that has at most `most` pixels a side."""
        return self._writers["image"].overview(most)


def _tags(config: GeocodingConfig, looks: Looks) -> dict[str, dict[str, str]]:
    software = {"SOFTWARE": f"sarproc {__version__}"}
    return {
        "image": software | {"SCALE": config.scale, "RADIOMETRY": config.radiometry, "LOOKS": str(looks.looks)},
        "mask": {"BITS": "1 layover, 2 shadow"},
        "incidence": {"CONTENT": "local incidence angle in degrees"},
        "gslc": software
        | {
            "CONTENT": "the complex image times exp(+4 pi i R0 / wavelength) of each ground point",
            "WAVELENGTH_M": repr(looks.image.geometry.sensor.wavelength),
        },
    }
