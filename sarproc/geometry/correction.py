"""The one model of how far an image lies from where its orbit, its clock and its ranges put it."""

from typing import NamedTuple


class Correction(NamedTuple):
    """The orbit's move at the image's middle line, its drift from there, and what is added to every time and range.

    Least squares takes it as a vector of eight numbers.
    """

    along_m: float = 0.0
    across_m: float = 0.0
    radial_m: float = 0.0
    along_m_per_s: float = 0.0
    across_m_per_s: float = 0.0
    radial_m_per_s: float = 0.0
    time_s: float = 0.0
    range_m: float = 0.0

    @property
    def drift_m_per_s(self) -> tuple[float, float, float]:
        return self.along_m_per_s, self.across_m_per_s, self.radial_m_per_s

    @property
    def moves_orbit(self) -> bool:
        return any((self.along_m, self.across_m, self.radial_m, *self.drift_m_per_s))
