"""Which correction an image gets."""

from sarproc.datatypes import report
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.image import Image, Looks, Placement
from sarproc.datatypes.location import about_dropping
from sarproc.datatypes.terrain import OtherPass, Points, Relief, Terrain
from sarproc.stages.geocoding import accuracy
from sarproc.stages.geocoding.correction.adjustment import Allowance
from sarproc.stages.geocoding.correction.registration import register
from sarproc.stages.geocoding.correction.speckle import align


def find_placement(looks: Looks, terrain: Terrain, kind: str, context: Context) -> tuple[Placement, Diagnostics]:
    """Return the placement that the image has from now on, and what there is to tell of a search that failed.

    A registration that succeeds replaces the image's own correction. Control points go on from any registration.
    """
    if kind == "none":
        return Placement((), about_dropping(looks.image)), Diagnostics()
    image = looks.image.uncorrected
    placement = looks.image.placement
    failure = Diagnostics()
    is_unasked = isinstance(terrain.reference, Relief) and not terrain.reference.is_asked
    if terrain.reference and not (is_unasked and _holds_on_a_dem(placement)):
        with context.timed("registration"):
            if isinstance(terrain.reference, OtherPass):
                found = align(image, looks.resolution_m, terrain, terrain.reference, kind, context)
            else:
                found = register(image, looks.resolution_m, terrain, terrain.reference, kind, context)
        if found.corrections:
            placement = found
        else:
            failure = Diagnostics(found.diagnostics.messages) if placement.corrections else found.diagnostics
    if terrain.control_points:
        with context.timed("geocoding"):
            placement = _with_control_points(image, placement, terrain, terrain.control_points, kind, context)
    return placement if placement.corrections else Placement((), Diagnostics(failure.messages)), failure


def _holds_on_a_dem(placement: Placement) -> bool:
    """A registration on level ground has taken up the error of that level."""
    found = placement.diagnostics.report
    return bool(found.control_points or (found.registration and found.registration.level_m is None))


def _with_control_points(
    image: Image, so_far: Placement, terrain: Terrain, points: Points, kind: str, context: Context
) -> Placement:
    from sarproc.stages.geocoding.correction import gcp  # Its search loads scipy.spatial.

    told = so_far.diagnostics
    registration = told.report.registration
    if told.report.control_points:  # The new points replace those that were stored.
        messages = tuple(message for message in told.messages if not message.code.startswith("control_points"))
        so_far = Placement(
            so_far.corrections[:-1], Diagnostics(messages, report=report.Sections(registration=registration))
        )
    registered = image.placed(so_far)
    heights = accuracy.heights_under(registered.geometry, terrain)
    if kind == "auto" and any(correction.moves_orbit for correction in so_far.corrections):
        kind = "orbit"
    # The points have their own heights, so the ground's error excuses nothing.
    allowance = Allowance.of(kind, accuracy.by_orbit(image, height_m=0.0), image.geometry)
    return so_far + gcp.adjust(registered, heights.under(points), registration, allowance, context.progress)
