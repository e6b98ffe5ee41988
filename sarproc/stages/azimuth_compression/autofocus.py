"""Autofocus by map drift: one correction of √Ω for the whole scene."""

from dataclasses import dataclass

import numpy as np

from sarproc.config.models import AzimuthCompressionConfig
from sarproc.datatypes import report
from sarproc.datatypes.context import Context
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.pointing import Pointing
from sarproc.datatypes.signal import SignalMemory
from sarproc.stages.azimuth_compression import map_drift

_MOST_TRIALS = 5  # Chosen: each leaves about a tenth of the error before it.
_SIGNIFICANT = 3  # Chosen: standard errors. A smaller correction is not made.
_NEGLIGIBLE_RAD = 0.1  # Chosen: of quadratic phase at the band's edges.
_LARGEST_OFFSET = 500  # Derived: m/s, the bound of velocity_offset_m_per_s.


@dataclass(frozen=True)
class Correction:
    velocity_offset: float  # m/s: the config's, with the correction
    section: report.Autofocus

    @property
    def notes(self) -> tuple[str, ...]:
        change = self.section.correction_m_per_s
        return (f"autofocus changed √Ω by {change:+.2f} m/s",) if change else ()

    @property
    def warnings(self) -> tuple[str, ...]:
        if not self.section.evidence:
            return ("autofocus found too little contrast in the scene, and left Ω as it was",)
        if not self.section.converged:
            return (f"autofocus had not settled after {_MOST_TRIALS} trials, so the image may be blurred",)
        return ()


def autofocus(
    signal: SignalMemory, pointing: Pointing, config: AzimuthCompressionConfig, context: Context
) -> Correction:
    """The velocity offset that the echoes call for, if they call for one."""
    start = offset = config.velocity_offset_m_per_s
    for trial in range(_MOST_TRIALS):
        drift, geometry = map_drift.measure(signal, pointing, config.replaced(velocity_offset_m_per_s=offset), context)
        if drift is None:  # a correction that leaves no match behind was none
            return Correction(start, report.Autofocus(evidence=False, correction_m_per_s=0.0, sigma_m_per_s=None))
        negligible = _negligible_velocity(geometry)
        sigma = drift.velocity_sigma
        sharp_already = trial == 0 and abs(drift.velocity_error) < max(_SIGNIFICANT * sigma, negligible)
        if not sharp_already:
            offset = float(np.clip(offset + drift.velocity_error, -_LARGEST_OFFSET, _LARGEST_OFFSET))
        converged = sharp_already or abs(drift.velocity_error) < max(sigma, negligible)
        if converged:
            break
    if abs(offset - start) < _SIGNIFICANT * sigma:
        offset = start
    section = report.Autofocus(
        evidence=True, correction_m_per_s=offset - start, sigma_m_per_s=sigma, converged=converged
    )
    return Correction(offset, section)


def _negligible_velocity(geometry: ImageGeometry) -> float:
    """The error in √Ω, in m/s, that gives a negligible phase."""
    velocity = float(np.sqrt(geometry.mid_omega))
    return _NEGLIGIBLE_RAD * velocity / (np.pi * geometry.bandwidth * map_drift.look_interval_s(geometry))
