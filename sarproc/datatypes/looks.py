"""Multilooked power in radar geometry: what the multilook stage makes, and geocoding takes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sarproc.base.numbers import round_up
from sarproc.datatypes.image import Image
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.lazy import FilterableArray, LineFilter, within
from sarproc.datatypes.result import Result
from sarproc.report.diagnostics import Diagnostics


@dataclass(frozen=True, eq=False)
class Looks(FilterableArray, Result):
    """`read` gives float32 power (rows, columns), with NaN where any pixel that it sums is invalid.

    Row r and column c lie at the image's line r × `line_step` and sample c × `sample_step`.
    """

    image: Image
    looks: int
    resolution_m: float  # the side of a square as large as the resolution cell on the ground
    diagnostics: Diagnostics
    size: tuple[int, int]
    line_step: float
    sample_step: float
    blur: tuple[float, float]  # A point's power has these standard deviations, in lines and in samples.
    strip_rows: int  # Rows are made in strips of this many, so that they do not depend on which are asked for.
    fill: Callable[[int, np.ndarray], None]  # It writes the strip from a row on into a C-contiguous float32 array.
    # It gives the same looks on a corrected geometry, smooth enough for a map's spacing, and levelled if asked.
    for_map: Callable[[ImageGeometry, float, bool], "Looks"]

    @property
    def shape(self) -> tuple[int, int]:
        return self.size

    def _window(self, lines: range, samples: slice) -> np.ndarray:
        strip = self.strip_rows
        whole_strips = range(lines.start // strip * strip, min(round_up(lines.stop, strip), self.shape[0]))
        out = np.zeros((len(whole_strips), self.shape[1]), np.float32)
        for row in range(0, len(out), strip):
            self.fill(whole_strips.start + row, out[row : row + strip])
        return out[within(lines, whole_strips), samples]

    def _with_filter(self, line_filter: LineFilter) -> Self:
        def fill(first: int, out: np.ndarray) -> None:
            out[:] = line_filter.read(self, range(first, first + len(out)))

        return replace(self, fill=fill, for_map=lambda *wanted: self.for_map(*wanted)._with_filter(line_filter))
