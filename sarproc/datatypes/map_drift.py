"""Map drift: by how much the two halves of the Doppler band, each focused alone, misplace the same ground."""

from collections.abc import Callable
from dataclasses import dataclass

from sarproc.datatypes.centroid import Centroid


@dataclass(frozen=True)
class MapDrift:
    """The errors of a trial focus that the drift between its two looks shows, each with its standard error."""

    velocity_error: float  # m/s to add to √Ω, from the drift in azimuth
    velocity_sigma: float
    centroid_error_hz: float  # to add to the centroid, from the range walk that is left between the looks
    centroid_sigma_hz: float


# Focuses a short stretch for a centroid. It gives None where the two looks share no clear texture.
TrialFocus = Callable[[Centroid], MapDrift | None]
