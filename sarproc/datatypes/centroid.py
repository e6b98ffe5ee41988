"""Where the beam points: the Doppler stage's centroid, and the attitude stage's pointing."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sarproc.base.errors import DataError
from sarproc.datatypes import report
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.report import AbsoluteEstimate, rounded
from sarproc.datatypes.result import ReadOnlyArrays, Result
from sarproc.datatypes.signal import SignalMemory, Spectrogram
from sarproc.geometry import Beam

CentroidFunction = Callable[[np.ndarray, np.ndarray], np.ndarray]  # Turns times and slant ranges into absolute Hz.

DOUBTFUL = 0.99  # An ambiguity of less confidence than this is warned of, and contradicts no override.
_REPORTED_RANGES = 33  # Enough for a smooth plot.
_GIVEN_RANGES = 12  # A user's function is sampled as densely as the echoes' centroid is measured.
_GIVEN_SIGMA_HZ = 0.1  # So small that the attitude's prior has no say against that function.


@dataclass(frozen=True, eq=False)
class CentroidCells(ReadOnlyArrays):
    """Absolute Doppler centroids in cells of time and range. Each array has one value a cell."""

    times: np.ndarray  # The ground of each cell is lit at this time, in s.
    ranges: np.ndarray  # Slant ranges, m.
    hz: np.ndarray
    sigma_hz: np.ndarray
    bias_per_tilt: float = 0.0  # Power that changes along a target's path biases a cell by these Hz² times d ln P / df.
    converged: bool = True  # False if the measurement reached its limit of steps.
    shared_error_hz: float = 0.0  # All cells have this error together, so their number does not lessen it.

    def __len__(self) -> int:
        return len(self.hz)

    @property
    def information(self) -> float:
        """The sum of 1 / σ² in Hz⁻², the inverse variance of the whole scene's centroid."""
        return float(np.sum(self.sigma_hz**-2.0))

    @property
    def error_hz(self) -> float:
        """The error of the whole scene's centroid. There must be cells."""
        return float(np.hypot(self.information**-0.5, self.shared_error_hz))


@dataclass(frozen=True)
class Ambiguity:
    """Which multiple of the PRF the centroid lies at."""

    centroid_hz: float  # Absolute, at mid swath and mid scene.
    confidence: float  # The probability that the multiple is right.
    runner_up_hz: float
    estimates: tuple[AbsoluteEstimate, ...]  # The choice rests on these.
    odds: tuple[tuple[int, float], ...] = ()  # The probability of each likely number of PRFs from `centroid_hz`.


@dataclass(frozen=True)
class CentroidOverride:
    """What the config says of the band's place. It has its way, and the echoes only check it."""

    cause: str  # Messages name this key.
    near_hz: float  # The centroid is sought within half a PRF of this.
    centroid_hz: float | None = None
    ambiguity: int | None = None


@dataclass(frozen=True, eq=False)
class Centroid(Result):
    """`at(time, slant_range)` gives the absolute centroid in Hz, against the time and range at which ground is lit."""

    echoes: Echoes
    at: CentroidFunction
    cells: CentroidCells  # There are none where the echoes show only noise.
    diagnostics: Diagnostics
    spectrogram: Spectrogram | None = None  # None for a centroid of the user's own.
    ambiguity: Ambiguity | None = None  # The echoes and the geometry give this, whatever the override says.
    override: CentroidOverride | None = None
    offset_hz: float = 0.0  # The config wants the band this far off the centroid.

    @classmethod
    def from_function(cls, signal: SignalMemory, function: Callable[[np.ndarray, np.ndarray], ArrayLike]) -> Self:
        """Make a centroid of one's own, in place of the Doppler stage's.

        `function(time, slant_range)` takes arrays of seconds from `signal.echoes.epoch` and of metres, and gives
        absolute Hz. The attitude stage then finds the pitch and yaw whose centroid is nearest to it.
        """
        echoes = signal.echoes

        def at(time: np.ndarray, slant_range: np.ndarray) -> np.ndarray:
            time, slant_range = np.broadcast_arrays(time, slant_range)
            return np.broadcast_to(np.asarray(function(time, slant_range), float), time.shape)

        start, stop = echoes.time_span
        one_per_second = np.linspace(start, stop, int(stop - start) + 3)
        across = echoes.slant_range(np.linspace(0, echoes.compressed_samples - 1, _GIVEN_RANGES))
        times, ranges = (axis.ravel() for axis in np.meshgrid(one_per_second, across, indexing="ij"))
        hz = at(times, ranges)
        if not np.isfinite(hz).all():
            raise DataError("the function gives a Doppler centroid that is not finite")
        cells = CentroidCells(times, ranges, hz, np.full(len(hz), _GIVEN_SIGMA_HZ))
        section = doppler_section(echoes, at, cells, ambiguity=None)
        return cls(echoes, at, cells, Diagnostics(report=report.Sections(doppler=section)))


def doppler_section(
    echoes: Echoes,
    at: CentroidFunction,
    cells: CentroidCells,
    ambiguity: Ambiguity | None,
    misfit_hz: float | None = None,
) -> report.Doppler:
    """Report the centroid `at`. `ambiguity` is None where it was given, not resolved."""
    mid_time = np.array(echoes.mid_time)
    ranges = echoes.slant_range(np.linspace(0, echoes.compressed_samples - 1, _REPORTED_RANGES))
    middle_hz = float(at(mid_time, np.array(echoes.mid_range)))
    return report.Doppler(
        slant_range_m=rounded(ranges, 2),
        centroid_hz=rounded(at(mid_time, ranges), 2),
        mid_centroid_hz=round(middle_hz, 2),
        ambiguity=round(middle_hz / echoes.sensor.prf_hz),
        confidence=round(ambiguity.confidence, 6) if ambiguity else None,
        witnesses=list(ambiguity.estimates) if ambiguity else [],
        misfit_hz=misfit_hz,
        sigma_hz=round(cells.error_hz, 2) if len(cells) else None,
        converged=cells.converged,
        cells=report.CentroidCellColumns(
            time_s=rounded(cells.times - echoes.start_time, 3),
            slant_range_m=rounded(cells.ranges, 1),
            centroid_hz=rounded(cells.hz, 2),
            sigma_hz=rounded(cells.sigma_hz, 2),
        ),
    )


@dataclass(frozen=True)
class MapDrift:
    """The errors of a trial focus that the drift between its two looks shows, each with its standard error."""

    velocity_error: float  # The drift in azimuth calls for these m/s to be added to √Ω.
    velocity_sigma: float
    centroid_error_hz: float  # The range walk that is left between the looks calls for this to be added.
    centroid_sigma_hz: float


# Focuses a short stretch for a centroid. It gives None where the two looks share no clear texture.
TrialFocus = Callable[[Centroid], MapDrift | None]


@dataclass(frozen=True, eq=False)
class Pointing(Result):
    """The band to be focused lies at the centroid of `beam` over ground at `height`, plus `offset_hz`."""

    beam: Beam
    height: float  # The ground that the beam lights has this mean height above the ellipsoid, in m.
    centroid: Centroid  # The attitude was fitted to this.
    orbit_source: Path | str  # Messages name this.
    relief_m: float | None = None  # On a DEM, that ground's heights have this standard deviation.
    offset_hz: float = 0.0  # An override moves the band this far off the beam.
    off_measured_hz: float = 0.0  # The band lies this far off the centroid that the echoes show, where that is sure.
    diagnostics: Diagnostics = field(default_factory=Diagnostics)

    def band_centre(self, time: ArrayLike, slant_range: ArrayLike) -> np.ndarray:
        """Return the centre in Hz, against the time and the slant range at which the ground is lit."""
        wavelength = self.centroid.echoes.sensor.wavelength
        return self.beam.centroid(time, slant_range, wavelength, self.height) + self.offset_hz

    @property
    def mid_band_centre(self) -> float:
        """The centre in Hz, at mid swath and mid scene."""
        echoes = self.centroid.echoes
        return float(self.band_centre(echoes.mid_time, echoes.mid_range))

    def better_resampling_hz(self, tolerance_prfs: float) -> float | None:
        """Return the centroid that uneven pulses should be resampled about, if they missed it by more than this."""
        echoes = self.centroid.echoes
        if echoes.resampled_about_hz is None:
            return None
        recorded_hz = -self.mid_band_centre if echoes.conjugate else self.mid_band_centre
        is_near = abs(recorded_hz - echoes.resampled_about_hz) < tolerance_prfs * echoes.sensor.prf_hz
        return None if is_near else recorded_hz
