"""Finding an orbit's correction by matching the image to a reference, coarse to fine.

`renderer` shows the image and the reference on one swath grid, and `edges` makes the two comparable. `search` finds
the offset of the whole scene. `tie_points` measures it in windows all over the scene, and `consensus` fits the orbit
to those that agree. The last two are repeated on finer cells, with the reference drawn anew on the corrected orbit.
"""

import math
from dataclasses import replace

import numpy as np

from sarproc.base.numbers import KILOMETRE
from sarproc.datatypes import report
from sarproc.datatypes.context import Context
from sarproc.datatypes.looks import Looks
from sarproc.datatypes.reference import REACH_M, Reference, Relief
from sarproc.datatypes.terrain import Terrain
from sarproc.report.diagnostics import Diagnostics
from sarproc.stages.geocoding.adjustment import DRIFTING, STEADY
from sarproc.stages.geocoding.registration import consensus, search, tie_points
from sarproc.stages.geocoding.registration.consensus import Solution
from sarproc.stages.geocoding.registration.scenery import ReferenceRenderer, renderer_of
from sarproc.stages.geocoding.registration.search import Match, NoMatch
from sarproc.stages.geocoding.swath_grid import SwathGrid

__all__ = ["register"]

_TASK = "Registering"
_FINEST_CELL = 0.6  # Chosen: of the coarser of the looks' resolution and the reference's pixel.
_MOST_REFINEMENT = 6  # Chosen: one pass's cells are at most so many times smaller than those of the one before.
_NEAR_ENOUGH = 0.5  # Chosen: of the finest cells. A first solution that is so good tries them at once.
_WORSE = 1.3  # Chosen: a finer pass whose error is so many times greater sees only noise, and is dropped.


def register(looks: Looks, terrain: Terrain, reference: Reference, context: Context) -> Diagnostics:
    """The correction is in the account's report. Without a clear match there is none, and a warning."""
    name = "the DEM" if isinstance(reference, Relief) else reference.path.name
    context.progress(_TASK, 0.0)
    renderer = renderer_of(reference, terrain, search.ground_within_reach(looks.image.geometry))
    try:
        if renderer is None:
            raise NoMatch("it lies somewhere else")
        finest_m = _FINEST_CELL * max(looks.resolution_m, renderer.posting_m)
        match = search.whole_scene(looks.image, renderer, finest_m, context)
        solution = _refined(looks, renderer, match, finest_m, context)
    except NoMatch as failure:
        diagnostics = _unchanged(name, failure)
    else:
        diagnostics = _applied(name, solution, match, renderer)
    context.progress(_TASK, 1.0)
    return replace(diagnostics, files=renderer.files if renderer else ())


def _refined(looks: Looks, renderer: ReferenceRenderer, match: Match, finest_m: float, context: Context) -> Solution:
    geometry = looks.image.geometry
    solution = consensus.solve(geometry, tie_points.of_match(match, context), np.zeros(DRIFTING))
    if solution is None:
        raise NoMatch("the parts of the scene do not agree on one offset", match.significance)
    coarse_m = match.grid.spacing_m
    passes = max(1, math.ceil(math.log(coarse_m / finest_m, _MOST_REFINEMENT)))

    def on_cells(spacing_m: float, start: Solution) -> Solution | None:
        grid = SwathGrid.of(geometry.displaced(start.correction), renderer.heights.mean, spacing_m)
        ties = tie_points.on_finer_grid(looks.image, renderer, match, grid, context)
        finer = consensus.solve(geometry, ties, start.correction)
        return finer if finer and finer.error_m(renderer) <= _WORSE * start.error_m(renderer) else None

    context.progress(_TASK, 1 / (passes + 1))
    is_near = passes > 1 and solution.error_m(renderer) < _NEAR_ENOUGH * finest_m
    if is_near and (finest := on_cells(finest_m, solution)):
        return finest
    for number, spacing_m in enumerate(np.geomspace(coarse_m, finest_m, passes + 1)[1:], 1):
        context.progress(_TASK, number / (passes + 1))
        if not (finer := on_cells(spacing_m, solution)):
            break
        solution = finer
    return solution


def _applied(name: str, solution: Solution, match: Match, renderer: ReferenceRenderer) -> Diagnostics:
    fit = solution.fit
    covariance = solution.covariance(renderer)
    along, across, radial = fit.correction[:STEADY].tolist()
    along_sigma, across_sigma, radial_sigma, *drift_sigma = report.rounded(np.sqrt(covariance.diagonal()), 3)
    section = report.Registration(
        reference=name,
        applied=True,
        significance=round(match.significance, 1),
        tie_points=solution.agreeing,
        rejected_tie_points=solution.rejected,
        along_track_m=along,
        across_track_m=across,
        radial_m=radial,
        along_track_sigma_m=along_sigma,
        across_track_sigma_m=across_sigma,
        radial_sigma_m=radial_sigma,
        drift_m_per_s=fit.correction[STEADY:].tolist() or None,
        drift_sigma_m_per_s=drift_sigma or None,
        residual_rms_m=round(solution.residual_rms_m, 2),
        map_error_m=round(solution.error_m(renderer), 2),
    )
    ahead_m, beyond_m = solution.adjustment.shift_m(fit.correction)
    note = (
        f"{solution.agreeing} tie points with {name} move the map by {ahead_m:+.0f} m along track and"
        f" {beyond_m:+.0f} m in ground range{', with a drift' if drift_sigma else ''}"
    )
    return Diagnostics(notes=(note,), report=report.Sections(registration=section))


def _unchanged(name: str, failure: NoMatch) -> Diagnostics:
    section = report.Registration(
        reference=name,
        applied=False,
        significance=None if failure.significance is None else round(failure.significance, 1),
        tie_points=0,
        rejected_tie_points=0,
        along_track_m=0.0,
        across_track_m=0.0,
        radial_m=0.0,
        along_track_sigma_m=None,
        across_track_sigma_m=None,
        radial_sigma_m=None,
        residual_rms_m=None,
        map_error_m=None,
    )
    along_km, across_km = np.divide(REACH_M, KILOMETRE)
    warning = (
        f"geocoding.reference: the image was not registered to {name}, because {failure}. The search reaches"
        f" {along_km:g} km along track and {across_km:g} km across. The map lies where the orbit puts it; try another"
        " reference, or geocoding.control_points"
    )
    return Diagnostics(warnings=(warning,), report=report.Sections(registration=section))
