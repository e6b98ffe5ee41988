"""Where the antenna really points: what the attitude stage finds, and azimuth compression takes."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sarproc.datatypes.centroid import Centroid
from sarproc.datatypes.result import Result
from sarproc.geometry.beam import Beam
from sarproc.report.diagnostics import Diagnostics


@dataclass(frozen=True, eq=False)
class Pointing(Result):
    """The band to be focused lies at the centroid of `beam` over ground at `height`, plus `offset_hz`."""

    beam: Beam
    height: float  # m above the ellipsoid: the mean of the ground that the beam lights
    centroid: Centroid  # that the attitude was fitted to
    orbit_source: Path | str  # for messages
    offset_hz: float = 0.0  # by which an override moves the band off the beam
    off_measured_hz: float = 0.0  # by which the band lies off the centroid that the echoes show, where that is sure
    diagnostics: Diagnostics = field(default_factory=Diagnostics)

    def band_centre(self, time: ArrayLike, slant_range: ArrayLike) -> np.ndarray:
        """In Hz, against the time and the slant range at which the ground is lit."""
        wavelength = self.centroid.echoes.sensor.wavelength
        return self.beam.centroid(time, slant_range, wavelength, self.height) + self.offset_hz

    @property
    def mid_band_centre(self) -> float:
        """In Hz, at mid swath and mid scene."""
        echoes = self.centroid.echoes
        return float(self.band_centre(echoes.mid_time, echoes.mid_range))

    def better_resampling_hz(self, tolerance_prfs: float) -> float | None:
        """The centroid that uneven pulses should have been resampled about, if they missed it by more than this."""
        echoes = self.centroid.echoes
        if echoes.resampled_about_hz is None:
            return None
        recorded_hz = -self.mid_band_centre if echoes.conjugate else self.mid_band_centre
        is_near = abs(recorded_hz - echoes.resampled_about_hz) < tolerance_prfs * echoes.sensor.prf_hz
        return None if is_near else recorded_hz
