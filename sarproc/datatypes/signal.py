"""Signal memory, as the paper calls the range-compressed echoes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sarproc.config.models import WindowConfig
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.lazy import FilterableArray, LineFilter
from sarproc.datatypes.range_spectra import RangeSpectra
from sarproc.datatypes.result import Result
from sarproc.report.diagnostics import Diagnostics


@dataclass(frozen=True, eq=False)
class SignalMemory(FilterableArray, Result):
    """Range-compressed echoes. `read` gives complex64 (lines, samples).

    A target peaks at the slant range of its echo's leading edge. Only the ranges whose whole pulse lies within the
    line are given. The stages do not call `read`: they take the same lines from `spectra`, before the inverse FFT.
    """

    spectra: RangeSpectra
    diagnostics: Diagnostics

    @property
    def echoes(self) -> Echoes:
        """With the signs that they were compressed with."""
        return self.spectra.echoes

    @property
    def shape(self) -> tuple[int, int]:
        return self.echoes.lines, self.echoes.compressed_samples

    @property
    def line_time(self) -> np.ndarray:
        """Of each line, in seconds from `echoes.epoch`."""
        return self.echoes.time(np.arange(self.shape[0]))

    @property
    def slant_range(self) -> np.ndarray:
        """Of each sample, in metres."""
        return self.echoes.slant_range(np.arange(self.shape[1]))

    def reweighted(self, window: WindowConfig) -> Self:
        """The same signal under another window across the chirp's band."""
        return replace(self, spectra=self.spectra.reweighted(window))

    def _window(self, lines: range, samples: slice) -> np.ndarray:
        return self.spectra.compressed(lines)[:, : self.shape[1]][:, samples]

    def _with_filter(self, line_filter: LineFilter) -> Self:
        return replace(self, spectra=self.spectra.filtered(line_filter))
