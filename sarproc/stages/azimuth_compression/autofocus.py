"""Autofocus by map drift: one correction of √Ω for the whole scene."""

import numpy as np

from sarproc.config.models import LARGEST_VELOCITY_OFFSET, AzimuthCompressionConfig
from sarproc.datatypes import report
from sarproc.datatypes.context import Context
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.pointing import Pointing
from sarproc.datatypes.signal import SignalMemory
from sarproc.report.diagnostics import Diagnostics
from sarproc.stages.azimuth_compression import map_drift

_MOST_TRIALS = 5  # Chosen: each leaves about a tenth of the error before it.
_SIGNIFICANT = 3  # Chosen: standard errors. A smaller correction is not made.
_NEGLIGIBLE_RAD = 0.1  # Chosen: of quadratic phase at the band's edges.


def autofocus(
    signal: SignalMemory, pointing: Pointing, config: AzimuthCompressionConfig, context: Context
) -> tuple[float, Diagnostics]:
    """The velocity offset that the echoes call for, if they call for one."""
    start = offset = config.velocity_offset_m_per_s
    for trial in range(_MOST_TRIALS):
        drift, geometry = map_drift.measure(signal, pointing, config.replaced(velocity_offset_m_per_s=offset), context)
        if drift is None:  # a correction that leaves no match behind was none
            section = report.Autofocus(evidence=False, correction_m_per_s=0.0, sigma_m_per_s=None)
            warning = "autofocus found too little contrast in the scene, and left Ω as it was"
            return start, Diagnostics(warnings=(warning,), report=report.Sections(autofocus=section))
        negligible = _negligible_velocity(geometry)
        sigma = drift.velocity_sigma
        sharp_already = trial == 0 and abs(drift.velocity_error) < max(_SIGNIFICANT * sigma, negligible)
        if not sharp_already:
            offset = float(np.clip(offset + drift.velocity_error, -LARGEST_VELOCITY_OFFSET, LARGEST_VELOCITY_OFFSET))
        converged = sharp_already or abs(drift.velocity_error) < max(sigma, negligible)
        if converged:
            break
    if abs(offset - start) < _SIGNIFICANT * sigma:
        offset = start
    section = report.Autofocus(
        evidence=True, correction_m_per_s=offset - start, sigma_m_per_s=sigma, converged=converged
    )
    unsettled = f"autofocus had not settled after {_MOST_TRIALS} trials, so the image may be blurred"
    return offset, Diagnostics(
        warnings=() if converged else (unsettled,),
        notes=(f"autofocus changed √Ω by {offset - start:+.2f} m/s",) if offset != start else (),
        report=report.Sections(autofocus=section),
    )


def _negligible_velocity(geometry: ImageGeometry) -> float:
    """The error in √Ω, in m/s, that gives a negligible phase."""
    velocity = float(np.sqrt(geometry.mid_omega))
    return _NEGLIGIBLE_RAD * velocity / (np.pi * geometry.bandwidth * map_drift.look_interval_s(geometry))
