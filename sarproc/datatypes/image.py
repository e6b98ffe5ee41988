"""Image memory, as the paper calls the focused, single-look complex image (SLC)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.lazy import FilterableArray, LineFilter
from sarproc.datatypes.result import Result
from sarproc.report.diagnostics import Diagnostics

STRIP_SAMPLES = 256  # Chosen: the image is finished, and stored, in strips so wide.

# Takes a first line, a first sample and complex64 (lines, STRIP_SAMPLES). It is called in any order, from any thread.
StripSink = Callable[[int, int, np.ndarray], None]


@dataclass(frozen=True, eq=False)
class Image(FilterableArray, Result):
    """The SLC. `read` gives complex64 (lines, samples), with zeros outside `geometry.valid`."""

    geometry: ImageGeometry
    pixels: Callable[[range, slice], np.ndarray]  # gives a window, by focusing it or from a file
    diagnostics: Diagnostics

    @property
    def shape(self) -> tuple[int, int]:
        return self.geometry.lines, self.geometry.samples

    @property
    def azimuth_time(self) -> np.ndarray:
        """The zero-Doppler time of each line, in seconds from `geometry.epoch`."""
        return self.geometry.time(np.arange(self.geometry.lines))

    @property
    def slant_range(self) -> np.ndarray:
        """The zero-Doppler range of each sample, in metres."""
        return self.geometry.slant_range(np.arange(self.geometry.samples))

    @property
    def height_is_assumed(self) -> bool:
        """Whether it was focused for height 0 because nobody gave one. An older file does not say, so 0 counts."""
        stated = self.report.image.height_is_assumed if self.report.image else None
        return self.geometry.height == 0 if stated is None else stated

    def _window(self, lines: range, samples: slice) -> np.ndarray:
        return self.pixels(lines, samples)

    def _with_filter(self, line_filter: LineFilter) -> "Image":
        return Image(self.geometry, lambda lines, samples: line_filter.read(self, lines)[:, samples], self.diagnostics)
