"""A picture of the map, stretched for the eye."""

import numpy as np
from PIL import Image

from sarproc.maps import to_power

MOST_PIXELS = 2048  # a side


def picture(values: np.ndarray, scale: str) -> Image.Image:
    """Grey with alpha, from a map in this `geocoding.scale`. No-data is transparent."""
    amplitude = np.sqrt(to_power(values, scale))
    imaged = np.isfinite(amplitude)
    sample = amplitude[imaged][::7]
    low, high = np.quantile(sample, [0.002, 0.99]) if len(sample) else (0.0, 1.0)
    # A gamma below one lifts water and smooth fields out of black.
    grey = np.clip((np.where(imaged, amplitude, low) - 0.7 * low) / max(high - 0.7 * low, 1e-30), 0, 1) ** 0.75
    return Image.fromarray(np.stack([grey * 255 * imaged, imaged * 255], -1).astype(np.uint8))
