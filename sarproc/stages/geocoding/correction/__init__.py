"""Correcting where an image lies, by `registration`, by `speckle` or from control points (`gcp`): one `adjustment`."""

from dataclasses import replace

from sarproc import report
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Image, Looks
from sarproc.datatypes.terrain import OtherPass, Terrain
from sarproc.report import Diagnostics
from sarproc.report.location import about_dropping
from sarproc.stages.geocoding import accuracy
from sarproc.stages.geocoding.correction.adjustment import Allowance
from sarproc.stages.geocoding.correction.registration import register
from sarproc.stages.geocoding.correction.speckle import align


def find_correction(looks: Looks, terrain: Terrain, kind: str, context: Context) -> tuple[Diagnostics, Diagnostics]:
    """Return the correction that the image has from now on, and what else there is to tell of the search.

    A registration that succeeds replaces the image's own correction. Control points go on from any registration.
    """
    if kind == "none":
        return Diagnostics(), about_dropping(looks.image)
    image = looks.image.uncorrected
    correction = looks.image.correction
    failure = Diagnostics()
    if terrain.reference:
        with context.timed("registration"):
            if isinstance(terrain.reference, OtherPass):
                found = align(image, looks.resolution_m, terrain, terrain.reference, kind, context)
            else:
                found = register(image, looks.resolution_m, terrain, terrain.reference, kind, context)
        if found.report.corrections():
            correction = found
        else:
            failure = replace(found, report=report.Sections()) if correction.report.corrections() else found
    if terrain.control_points:
        with context.timed("geocoding"):
            correction = _with_control_points(image, correction, terrain, kind, context)
    return correction, failure


def _with_control_points(
    image: Image, so_far: Diagnostics, terrain: Terrain, kind: str, context: Context
) -> Diagnostics:
    from sarproc.stages.geocoding.correction import gcp

    assert terrain.control_points
    registration = so_far.report.registration
    if so_far.report.control_points:  # The new points replace those that were stored.
        warnings, notes = (
            tuple(text for text in texts if not gcp.is_own(text)) for texts in (so_far.warnings, so_far.notes)
        )
        so_far = Diagnostics(warnings=warnings, notes=notes, report=report.Sections(registration=registration))
    registered = image.corrected(so_far)
    heights = accuracy.heights_under(registered.geometry, terrain)
    if kind == "auto" and registration and registration.moves_orbit:
        kind = "orbit"
    # The points have their own heights, so the ground's error excuses nothing.
    before = accuracy.by_orbit(image, height_m=0.0)
    allowance = Allowance.of(kind, before, image.geometry)
    return so_far + gcp.adjust(
        registered, heights.under(terrain.control_points), registration, allowance, context.progress
    )
