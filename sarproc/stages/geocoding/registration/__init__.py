"""Finding an orbit's correction by matching the image to a reference, coarse to fine.

`scenery` shows the image and the reference on one swath grid, and `edges` makes the two comparable. `search` finds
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
from sarproc.datatypes.result import Account
from sarproc.datatypes.terrain import Terrain
from sarproc.stages.geocoding.adjustment import DRIFTING, STEADY
from sarproc.stages.geocoding.registration import consensus, search, tie_points
from sarproc.stages.geocoding.registration.consensus import Solution
from sarproc.stages.geocoding.registration.scenery import Scenery, scenery_of
from sarproc.stages.geocoding.registration.search import Match, NoMatch
from sarproc.stages.geocoding.swath_grid import SwathGrid

__all__ = ["register"]

_TASK = "Registering"
_FINEST_CELL = 0.6  # Chosen: of the coarser of the looks' resolution and the reference's pixel.
_MOST_REFINEMENT = 6  # Chosen: one pass's cells are at most so many times smaller than those of the one before.
_NEAR_ENOUGH = 0.5  # Chosen: of the finest cells. A first solution that is so good tries them at once.
_WORSE = 1.3  # Chosen: a finer pass whose error is so many times greater sees only noise, and is dropped.


def register(looks: Looks, terrain: Terrain, reference: Reference, context: Context) -> Account:
    """The correction is in the account's report. Without a clear match there is none, and a warning."""
    name = "the DEM" if isinstance(reference, Relief) else reference.path.name
    context.progress(_TASK, 0.0)
    scenery = scenery_of(reference, terrain, search.ground_within_reach(looks.image.geometry))
    try:
        if scenery is None:
            raise NoMatch("it lies somewhere else")
        finest_m = _FINEST_CELL * max(looks.resolution_m, scenery.posting_m)
        match = search.whole_scene(looks.image, scenery, finest_m, context.threads)
        solution = _refined(looks, scenery, match, finest_m, context)
    except NoMatch as failure:
        account = _unchanged(name, failure)
    else:
        account = _applied(name, solution, match, scenery)
    context.progress(_TASK, 1.0)
    return replace(account, files=scenery.files if scenery else ())


def _refined(looks: Looks, scenery: Scenery, match: Match, finest_m: float, context: Context) -> Solution:
    geometry = looks.image.geometry
    solution = consensus.solve(geometry, tie_points.of_match(match), np.zeros(DRIFTING))
    if solution is None:
        raise NoMatch("the parts of the scene do not agree on one offset", match.significance)
    coarse_m = match.grid.spacing_m
    passes = max(1, math.ceil(math.log(coarse_m / finest_m, _MOST_REFINEMENT)))

    def on_cells(spacing_m: float, start: Solution) -> Solution | None:
        grid = SwathGrid.of(geometry.displaced(start.correction), scenery.heights.mean, spacing_m)
        ties = tie_points.on_finer_grid(looks.image, scenery, match, grid, context.threads)
        finer = consensus.solve(geometry, ties, start.correction)
        return finer if finer and finer.error_m(scenery) <= _WORSE * start.error_m(scenery) else None

    context.progress(_TASK, 1 / (passes + 1))
    is_near = passes > 1 and solution.error_m(scenery) < _NEAR_ENOUGH * finest_m
    if is_near and (finest := on_cells(finest_m, solution)):
        return finest
    for number, spacing_m in enumerate(np.geomspace(coarse_m, finest_m, passes + 1)[1:], 1):
        context.progress(_TASK, number / (passes + 1))
        if not (finer := on_cells(spacing_m, solution)):
            break
        solution = finer
    return solution


def _applied(name: str, solution: Solution, match: Match, scenery: Scenery) -> Account:
    fit = solution.fit
    covariance = solution.covariance(scenery)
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
        map_error_m=round(solution.error_m(scenery), 2),
    )
    ahead_m, beyond_m = solution.adjustment.shift_m(fit.correction)
    note = (
        f"{solution.agreeing} tie points with {name} move the map by {ahead_m:+.0f} m along track and"
        f" {beyond_m:+.0f} m in ground range{', with a drift' if drift_sigma else ''}"
    )
    return Account(notes=(note,), report=report.Sections(registration=section))


def _unchanged(name: str, failure: NoMatch) -> Account:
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
    return Account(warnings=(warning,), report=report.Sections(registration=section))
