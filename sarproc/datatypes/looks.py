"""Multilooked power in radar geometry: what the multilook stage makes, and geocoding takes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from sarproc.base.numbers import round_up
from sarproc.datatypes.image import Image
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.lazy import FilterableArray, LineFilter, within
from sarproc.datatypes.result import Account, Result
from sarproc.kernels import lanes


class Detector(Protocol):
    """Makes rows of power. Row r and column c lie at the image's line r × `line_step` and sample c × `sample_step`."""

    shape: tuple[int, int]
    line_step: float
    sample_step: float
    blur: tuple[float, float]  # lines and samples: the standard deviations of a point's power
    strip_rows: int  # rows are made in strips of so many, so that they do not depend on which are asked for

    def fill(self, first: int, out: np.ndarray) -> None:
        """Write the strip that begins at row `first` into C-contiguous float32 `out`."""


@dataclass(frozen=True, eq=False)
class Looks(FilterableArray, Result):
    """`read` gives float32 power (rows, columns), with NaN where any pixel that it sums is invalid.

    Row r and column c lie at the image's line r × `line_step` and sample c × `sample_step`.
    """

    image: Image
    looks: int
    resolution_m: float  # the side of a square as large as the resolution cell on the ground
    account: Account
    make_detector: Callable[["Looks"], Detector]  # from `image`, `looks` and the next two fields
    spacing_m: float = 0.0  # of the map that the power is smooth enough to be sampled on
    flatten: bool = False  # whether the brightness is levelled across the swath
    filters: tuple[LineFilter, ...] = ()

    @cached_property
    def _detector(self) -> Detector:
        return self.make_detector(self)

    @cached_property
    def _before_last_filter(self) -> Self:
        return replace(self, filters=self.filters[:-1])

    @property
    def shape(self) -> tuple[int, int]:
        return self._detector.shape

    @property
    def line_step(self) -> float:
        return self._detector.line_step

    @property
    def sample_step(self) -> float:
        return self._detector.sample_step

    @property
    def blur(self) -> tuple[float, float]:
        return self._detector.blur

    @property
    def strip_rows(self) -> int:
        return self._detector.strip_rows

    def for_map(self, geometry: ImageGeometry, spacing_m: float, flatten: bool) -> Self:
        """The same looks, smoothed further if a map of this spacing would alias them."""
        return replace(self, image=replace(self.image, geometry=geometry), spacing_m=spacing_m, flatten=flatten)

    def fill(self, first: int, out: np.ndarray) -> None:
        """Write the strip that begins at row `first` into C-contiguous float32 `out`."""
        if self.filters:
            out[:] = self.filters[-1].read(self._before_last_filter, range(first, first + len(out)))
        else:
            self._detector.fill(first, out)

    def _window(self, lines: range, samples: slice) -> np.ndarray:
        strip = self.strip_rows
        whole_strips = range(lines.start // strip * strip, min(round_up(lines.stop, strip), self.shape[0]))
        out = lanes.zeros(len(whole_strips), self.shape[1])
        for row in range(0, len(out), strip):
            self.fill(whole_strips.start + row, out[row : row + strip])
        return out[within(lines, whole_strips), samples]

    def _with_filter(self, line_filter: LineFilter) -> Self:
        return replace(self, filters=(*self.filters, line_filter))
