"""Which passes can interfere, and the Doppler and range bands that they share."""

from dataclasses import dataclass, replace
from statistics import median_low
from typing import Any

import numpy as np

from sarproc.geometry import earth
from sarproc.pipeline.stack.survey import ELSEWHERE, Survey

_OTHER_TRACK_M = 20_000  # Repeats of one track lie within a few kilometres, and neighbouring tracks tens apart.
_SAME_WAVELENGTH = 1e-5  # A larger share between two carriers leaves fringes across the swath.
_LEAST_BAND = 1 / 3  # A pass must have this share of its Doppler band in common with the stack.
_KEPT_BAND = 0.8  # A minority of passes may not leave the others less than this share of theirs.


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

    def share_of(self, survey: Survey) -> float:
        """Return how much of these bands a pass has."""
        own = self.shared_with(survey)
        return own.doppler_hz / self.doppler_hz * own.range_hz / self.range_hz

    def overlaps(self, survey: Survey) -> bool:
        return self.shared_with(survey).doppler_hz >= _LEAST_BAND * survey.doppler_band_hz

    def config_keys(self, survey: Survey, offset_hz: float) -> dict[str, Any]:
        """Return the keys that keep only these bands of a pass, which was surveyed with `doppler.offset_hz`."""
        return {
            "doppler.offset_hz": round(offset_hz + (self.lowest_hz + self.highest_hz) / 2 - survey.centroid_hz, 1),
            "azimuth_compression.bandwidth_hz": round(self.doppler_hz, 1),
            "range_compression.bandwidth_hz": self.range_hz,
        } | ({} if survey.ambiguity is None else {"doppler.ambiguity": survey.ambiguity})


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


def critical_share(one: Survey, other: Survey) -> float:
    """Return their baseline as a share of the critical one, at which the ground's spectra shift by the whole band.

    Source: Gatelli and others, 1994.
    """
    position, place = np.array([one.position, one.place])
    spread_m = earth.norm(place - position) * np.tan(earth.incidence(position, place))
    critical_m = spread_m * one.wavelength_m * min(one.range_band_hz, other.range_band_hz) / earth.LIGHT_SPEED
    return float(abs(perpendicular_baseline_m(one, other)) / critical_m)


def why_left_out(other: Survey, surveys: list[Survey], bands: Bands) -> str | None:
    """Say why a pass cannot join these, of which the first is the reference. Return None if it can."""
    if reason := _why_unlike(surveys[0], other):
        return reason
    partners = [one for one in surveys if one.date != other.date and not _why_unlike(surveys[0], one)]
    if all(critical_share(one, other) >= 1 for one in partners) and partners:
        baseline_m = abs(perpendicular_baseline_m(surveys[0], other))
        return f"its baseline of {baseline_m:.0f} m is beyond the critical one, and no other pass lies near enough"
    if not bands.overlaps(other):
        return (
            f"its Doppler band hardly overlaps the stack's: it is centred on {other.centroid_hz:.0f} Hz, and that spans"
            f" {bands.lowest_hz:.0f} to {bands.highest_hz:.0f} Hz"
        )
    return None


def _why_unlike(first: Survey, other: Survey) -> str | None:
    if earth.norm(np.subtract(other.position, first.position)) > _OTHER_TRACK_M:
        return ELSEWHERE
    if np.dot(other.velocity, first.velocity) < 0:
        return ELSEWHERE
    if abs(other.wavelength_m / first.wavelength_m - 1) > _SAME_WAVELENGTH:
        return f"its wavelength is {other.wavelength_m:.6g} m, and the first pass's {first.wavelength_m:.6g} m"
    if other.polarization != first.polarization and other.polarization and first.polarization:
        return f"its polarisation is {other.polarization}, and the first pass's {first.polarization}"
    return None


def common_bands(surveys: list[Survey]) -> Bands:
    """Return the bands that most passes share. The others join if they cost little, and else keep what they share."""
    joining = [one for one in surveys if not why_left_out(one, surveys, Bands.of(one))] or surveys[:1]
    middle = min(joining, key=lambda one: sum(abs(one.centroid_hz - other.centroid_hz) for other in joining))
    bands = Bands.of(middle)
    least_hz = 0.0
    for count, other in enumerate(sorted(joining, key=lambda one: abs(one.centroid_hz - middle.centroid_hz))):
        if bands.overlaps(other) and bands.shared_with(other).doppler_hz >= least_hz:
            bands = bands.shared_with(other)
        if count == len(joining) // 2:
            least_hz = _KEPT_BAND * bands.doppler_hz
    return replace(bands, range_hz=median_low(one.range_band_hz for one in joining))
