"""Levelling the brightness across the swath from the image itself, for receivers whose gain is unknown."""

import numpy as np

from sarproc.datatypes.image import Image

_LINES = 512  # Chosen: so many, spread over the image, are looked at.
_CELLS = 64  # Chosen: across the swath.
_LEAST_PIXELS = 16  # Chosen: a cell needs more than these for a median.
_CELLS_A_DEGREE = 4  # Chosen: the curve's degree is held down by the number of cells,
_SAMPLES_A_DEGREE = 700  # Chosen: by the swath's width, so that it does not follow the terrain,
_HIGHEST_DEGREE = 8  # Chosen: and by this.


def flattening_gains(image: Image, samples: np.ndarray) -> np.ndarray:
    """float32 gains of power at these fractional samples, which level its median and keep its mean."""
    height, width = image.shape
    lines = np.unique(np.linspace(0, height - 1, _LINES).astype(int))
    power = np.abs(np.concatenate([image.read(slice(line, line + 1)) for line in lines])) ** 2
    centres = []
    levels = []
    for columns in np.array_split(np.arange(width), min(_CELLS, width)):
        cell = power[:, columns]
        if np.count_nonzero(cell) > _LEAST_PIXELS:
            centres.append(columns.mean())
            levels.append(np.median(cell[cell > 0]))  # bright targets do not move a median
    degree = min(len(levels) // _CELLS_A_DEGREE, 1 + width // _SAMPLES_A_DEGREE, _HIGHEST_DEGREE)
    if degree == 0:
        return np.ones(len(samples), np.float32)
    log_level = np.polynomial.Chebyshev.fit(centres, np.log(levels), degree)
    return (np.mean(levels) * np.exp(-log_level(samples))).astype(np.float32)
