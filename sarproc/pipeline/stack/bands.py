"""Which passes can interfere with the first, and the Doppler and range bands that they share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sarproc.geometry import earth
from sarproc.pipeline.stack.survey import ELSEWHERE, Survey

_OTHER_TRACK_M = 20_000  # Repeats of one track lie within a few kilometres, and neighbouring tracks tens apart.
_SAME_WAVELENGTH = 1e-5  # A larger share between two carriers leaves fringes across the swath.
_LEAST_BAND = 1 / 3  # The stack keeps at least this share of the first pass's Doppler band.


@dataclass(frozen=True)
class Bands:
    """The edges of the Doppler band, and the width of the range band."""

    lowest_hz: float
    highest_hz: float
    range_hz: float

    @classmethod
    def of(cls, survey: Survey) -> "Bands":
        half_hz = survey.doppler_band_hz / 2
        return cls(survey.centroid_hz - half_hz, survey.centroid_hz + half_hz, survey.range_band_hz)

    @property
    def doppler_hz(self) -> float:
        return max(self.highest_hz - self.lowest_hz, 0)

    def shared_with(self, survey: Survey) -> "Bands":
        own = Bands.of(survey)
        return Bands(
            max(self.lowest_hz, own.lowest_hz), min(self.highest_hz, own.highest_hz), min(self.range_hz, own.range_hz)
        )

    def config_keys(self, survey: Survey, offset_hz: float) -> dict[str, Any]:
        """Return the keys that keep only these bands of a pass, which was surveyed with `doppler.offset_hz`."""
        return {
            "doppler.offset_hz": round(offset_hz + (self.lowest_hz + self.highest_hz) / 2 - survey.centroid_hz, 1),
            "azimuth_compression.bandwidth_hz": round(self.doppler_hz, 1),
            "range_compression.bandwidth_hz": self.range_hz,
        }


def perpendicular_baseline_m(first: Survey, other: Survey) -> float:
    """It is positive if the other pass lies above the first one's line of sight, as in GMTSAR."""
    look = np.subtract(first.place, first.position)
    across = earth.unit(np.cross(first.velocity, look))
    return float(np.subtract(other.position, first.position) @ across * np.sign(across @ first.position))


def motion_per_height(first: Survey, other: Survey) -> float:
    """Return the metres of motion that each metre of wrong height passes for."""
    position, place = np.array([first.position, first.place])
    across_m = earth.norm(place - position) * np.sin(earth.incidence(position, place))
    return float(abs(perpendicular_baseline_m(first, other)) / across_m)


def why_left_out(first: Survey, other: Survey, bands: Bands) -> str | None:
    """Say why a pass cannot join a stack that has these bands. Return None if it can."""
    if earth.norm(np.subtract(other.position, first.position)) > _OTHER_TRACK_M:
        return ELSEWHERE
    if np.dot(other.velocity, first.velocity) < 0:
        return ELSEWHERE
    if abs(other.wavelength_m / first.wavelength_m - 1) > _SAME_WAVELENGTH:
        return f"its wavelength is {other.wavelength_m:.6g} m, and the first pass's {first.wavelength_m:.6g} m"
    if other.polarization != first.polarization and other.polarization and first.polarization:
        return f"its polarisation is {other.polarization}, and the first pass's {first.polarization}"

    # Source: Gatelli and others, 1994. At the critical baseline, the ground's spectra shift by the whole band.
    shared = bands.shared_with(other)
    position, place = np.array([first.position, first.place])
    spread_m = earth.norm(place - position) * np.tan(earth.incidence(position, place))
    critical_m = float(spread_m * first.wavelength_m * shared.range_hz / earth.LIGHT_SPEED)
    if (baseline_m := abs(perpendicular_baseline_m(first, other))) >= critical_m:
        return f"its baseline of {baseline_m:.0f} m is beyond the critical one, {critical_m:.0f} m"
    if shared.doppler_hz < _LEAST_BAND * first.doppler_band_hz:
        return (
            f"its Doppler band hardly overlaps the stack's: it is centred on {other.centroid_hz:.0f} Hz and the first"
            f" pass's on {first.centroid_hz:.0f} Hz, which would leave {shared.doppler_hz:.0f} Hz in common"
        )
    return None


def common_bands(first: Survey, others: list[Survey]) -> Bands:
    """The passes whose centroids are nearest join first, and one that is left out narrows nothing."""
    bands = Bands.of(first)
    for other in sorted(others, key=lambda other: abs(other.centroid_hz - first.centroid_hz)):
        if not why_left_out(first, other, bands):
            bands = bands.shared_with(other)
    return bands
