"""A picture of the map, stretched for the eye."""

import zlib
from pathlib import Path

import numpy as np
from PIL import Image

from sarproc.base.numbers import TINY
from sarproc.datatypes.map_grid import to_power

_STRIDE = 7  # Chosen: one pixel in so many sets the stretch.
_DARK_AND_WHITE = (0.002, 0.99)  # Chosen: quantiles of the amplitude.
_BLACK = 0.7  # Chosen: of that dark amplitude.
_GAMMA = 0.75  # Chosen: below one, to lift water and smooth fields out of black.


def picture(values: np.ndarray, scale: str) -> Image.Image:
    """Grey with alpha, from a map in this `geocoding.scale`. No-data is transparent."""
    amplitude = np.sqrt(to_power(values, scale))
    imaged = np.isfinite(amplitude)
    sample = amplitude[imaged][::_STRIDE]
    dark, white = np.quantile(sample, _DARK_AND_WHITE).tolist() if len(sample) else (0.0, 1.0)
    black = _BLACK * dark
    grey = np.clip((np.where(imaged, amplitude, dark) - black) / max(white - black, TINY), 0, 1) ** _GAMMA
    bands = ((grey * 255).astype(np.uint8) * imaged, imaged * np.uint8(255))
    return Image.merge("LA", [Image.fromarray(band) for band in bands])


def save(image: Image.Image, path: Path) -> None:
    """As a PNG. Speckle repeats nothing, so only runs are sought."""
    image.save(path, compress_level=1, compress_type=zlib.Z_RLE)
