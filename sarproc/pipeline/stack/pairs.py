"""How alike two passes are: their coherence, and pictures of it and of their interferogram."""

from pathlib import Path

import numpy as np
import rasterio
from PIL import Image

from sarproc.base.numbers import TINY

_MOST_READ = 4096  # A pair is compared on an overview of at most this many pixels along a side.
_PICTURE = 400  # Its pictures have at most this many.
_LEAST_WINDOW = 12  # Each of those sums at least this many along a side.


def draw_pair(first: Path, other: Path, stem: Path) -> float:
    """Draw the coherence and the interferogram of two complex maps on one grid, and return the coherence of all.

    The pictures' names begin with `stem`.
    """
    a, b = map(_overview, (first, other))
    is_shared = (a != 0) & (b != 0)
    window = min(max(_LEAST_WINDOW, max(a.shape) // _PICTURE), *a.shape)

    def sums(values: np.ndarray) -> np.ndarray:
        rows, columns = np.floor_divide(values.shape, window)
        return (values * is_shared)[: rows * window, : columns * window].reshape(rows, window, -1, window).sum((1, 3))

    interferogram = sums(a * b.conj())
    power = np.sqrt(sums(np.abs(a) ** 2)) * np.sqrt(sums(np.abs(b) ** 2)) + TINY
    coherence = np.abs(interferogram) / power
    opacity = sums(is_shared) > window**2 / 2
    hue = np.angle(interferogram) / (2 * np.pi) % 1
    colours = (np.stack([hue, np.minimum(2 * coherence, 0.8), np.full(hue.shape, 0.95)], -1) * 255).astype(np.uint8)
    stem.parent.mkdir(exist_ok=True)
    for kind, picture in (
        ("coherence", Image.fromarray((np.minimum(coherence, 1) * 255).astype(np.uint8))),
        ("interferogram", Image.frombytes("HSV", hue.shape[::-1], colours.tobytes()).convert("RGB")),
    ):
        picture.putalpha(Image.fromarray(opacity))
        picture.save(f"{stem}-{kind}.png")

    # A window of few looks shows some coherence by chance, as much as it does with the ground beside it.
    chance = np.abs(sums(a * np.roll(b, window, 0).conj())) / power
    measured, by_chance = (np.average(np.minimum(one, 1), weights=power) ** 2 for one in (coherence, chance))
    return round(float(np.sqrt(max(measured - by_chance, 0) / (1 - by_chance + TINY))), 3)


def _overview(path: Path) -> np.ndarray:
    """An overview holds the nearest pixels of the map, with their phase."""
    with rasterio.open(path) as file:
        level = sum(max(file.shape) / factor > _MOST_READ for factor in (1, *file.overviews(1)[:-1]))
    with rasterio.open(path, **({"overview_level": level - 1} if level else {})) as file:
        return file.read(1)
