"""What a user must be told of a pass in a stack, beyond what its own product says."""

import math
from dataclasses import asdict

from sarproc.base.messages import warning
from sarproc.pipeline.batch.job import Outcome
from sarproc.pipeline.stack.bands import Bands, motion_per_height
from sarproc.pipeline.stack.survey import Survey
from sarproc.products.product import open_product

NOTABLY_NARROWER = 0.97  # A pass that has less than this share of the stack's bands is warned of.
_NOTABLE_MOTION = 1 / 16  # Of the wavelength, which is 45° of phase.


def add_to(outcome: Outcome, survey: Survey, first: Survey, bands: Bands) -> None:
    messages = []
    if (share := bands.share_of(survey)) < NOTABLY_NARROWER:
        text = f"the pass has only {share:.0%} of the bands that the others keep, which lowers its coherence"
        messages.append(warning("narrower_bands", text))
    outcome["false_motion_mm"] = false_mm = 0.0 if survey is first else _false_motion_mm(outcome, survey, first)
    if false_mm and false_mm > 1000 * _NOTABLE_MOTION * survey.wavelength_m:
        text = (
            f"the first pass may lie beside its DEM, whose slopes would then show {false_mm} mm of false motion in this"
            " pair; place it with geocoding.reference or geocoding.control_points"
        )
        messages.append(warning("false_motion", text))
    outcome["messages"] += map(asdict, messages)
    outcome["warnings"] += [message.text for message in messages]


def _false_motion_mm(outcome: Outcome, survey: Survey, first: Survey) -> float | None:
    """Return the RMS that lying beside the DEM gives this pair, or None if its place is not known."""
    stated = open_product(outcome["product"]).findings.location
    if not (stated and stated.rms_slope and stated.expected_error_m):
        return None
    offset_m = math.hypot(*(part or 0 for part in (stated.orbit_m, stated.clock_m, stated.range_bias_m, stated.fit_m)))
    return round(1000 * motion_per_height(first, survey) * stated.rms_slope * offset_m, 1)
