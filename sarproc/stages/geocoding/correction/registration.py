"""Finding an image's correction by matching the image to a reference, coarse to fine.

`rendering` shows the image and the reference on one swath grid. `matching` finds the offset of the whole scene, and
then tie points all over it. The correction is fitted here to those that agree. The last two steps are repeated on
finer cells, with the reference rendered anew under that correction.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sarproc.base.messages import note, warning
from sarproc.base.numbers import KILOMETRE, TINY
from sarproc.datatypes import report
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.image import Image, ImageGeometry, Placement
from sarproc.datatypes.terrain import REACH_M, OtherPass, Reference, Relief, Terrain
from sarproc.geometry.correction import Correction
from sarproc.stages.geocoding import accuracy
from sarproc.stages.geocoding.correction import matching
from sarproc.stages.geocoding.correction.adjustment import (
    DRIFTING,
    ORBIT,
    Adjustment,
    Allowance,
    Fit,
    about_timing,
    least_model,
    left_unexplained,
    section_fields,
)
from sarproc.stages.geocoding.correction.matching import PEAK_RADIUS, Match, NoMatch, TiePoints
from sarproc.stages.geocoding.correction.rendering import ReferenceRenderer, renderer_of
from sarproc.stages.geocoding.geo2rdr import SwathGrid

_TASK = "Registering"
_NO_AGREEMENT = "the parts of the scene do not agree on one offset"
_FINEST_CELL = 0.6  # The finest cells are this share of the coarser of the looks and the reference's pixel.
_MOST_REFINEMENT = 6  # One pass's cells are at most this many times smaller than those of the one before.
_NEAR_ENOUGH = 0.5  # A first solution that is good to this share of the finest cells tries them at once.
_WORSE = 1.3  # A finer pass whose error is this many times greater sees only noise, and is dropped.

# A poor orbit has these errors, which drift by a thousandth each second. That in radius is held tight, because on a
# narrow swath only the image's scale shows it, which a tide or a row of trees on the shore upsets. The clock
# and the range are left free.
PRIOR = Correction(
    along_m=15_000,
    across_m=3000,
    radial_m=300,
    along_m_per_s=10,
    across_m_per_s=3,
    radial_m_per_s=1,
    time_s=2,
    range_m=3000,
)
_LEAST_POINTS = 4  # One more than the unknowns, since a point on a straight edge gives one number.
_NARROWING = (4, 3, 2, 1.5, 1, 1)  # In each round, a point that is this many cells from the fit counts less.
_AGREEMENT = 1.5  # A point that is more cells than this from the last fit is rejected.
_OUTLIER = 4  # A point that is this many times the median away is rejected too.
_SURELY_RIGHT = 0.75  # A point within this many cells is as right as speckle allows, and is never an outlier.
_BY_CHANCE = 0.01  # The probability that as many points agree for no reason must be under this.
_FIRST_SIGMA = 0.3  # A typical point is taken to be this many cells off, until their scatter shows it.
_LEAST_POINTS_FOR_DRIFT = 20  # With fewer, their scatter is too poorly known to show one.
_LEAST_DRIFT = 0.2  # A drift must move the tie points by this many cells, in RMS.
_FEW_POINTS = 8  # Fitted: on simulated scenes, the scatter of this few points shows only half of the variance.

_DEM_ERROR_M = 10  # Source: Rodríguez and others, 2006, give SRTM 7 to 13 m of shift. Its trees add a few more.
# Woods are bright, and a DEM has their edges as slopes. That pulls the match by up to half the way to the trough.
_OF_TREES = 0.35  # Derived: that half, shared between two axes.
_TREES_SLOPE = 0.06  # Fitted: however even the peak, woods pull by this over the RMS slope in cells, or by one at most.
_ALL_TREES = 0.9  # A peak this lopsided shows no slopes of the ground at all, and must earn its use even if asked for.
_WITH_TREES_M = 30  # Trees that the radar sees through move any match by about this, and leave no sign.
_CLEARLY_BETTER = 3  # Unasked, a match must be this many times as good as the place without it,
_CLEARLY_OFF = 3  # or must show that place to be this many standard errors off.
_ONE_SIGMA = 0.68  # This share of all tie points lies within their scatter.
_MOST_REJECTED = 1 / 3  # A finer pass that rejects more is dropped. A fit that clearly does is warned of.


def register(
    image: Image, resolution_m: float, terrain: Terrain, reference: Reference, kind: str, context: Context
) -> Placement:
    """Match the image to the reference, and report the correction, or why there is none."""
    name = reference.name
    is_asked = not isinstance(reference, Relief) or reference.is_asked
    context.progress(_TASK, 0.0)
    renderer = renderer_of(reference, terrain, matching.ground_within_reach(image.geometry))
    try:
        if renderer is None:
            raise NoMatch("it lies somewhere else")
        finest_m = _FINEST_CELL * max(resolution_m, renderer.posting_m)
        before_m = accuracy.by_orbit(image, 0.0).expected_error_m or math.inf
        is_only_a_check = not is_asked and before_m < _CLEARLY_BETTER * _WITH_TREES_M
        match = matching.whole_scene(image, renderer, finest_m, is_only_a_check, context)
        ties = matching.coarse_tie_points(match, context)
        if not len(ties.seen):
            raise NoMatch(_NO_AGREEMENT, match.significance)
        height_m, _, slope = accuracy.errors_of_ground(image, terrain, renderer.heights, ties.places)
        allowance = Allowance.of(kind, accuracy.by_orbit(image, height_m), image.geometry)
        if isinstance(reference, OtherPass):  # Its own clock and range may be wrong too, by any amount.
            allowance = replace(allowance, time_s=math.inf, range_m=math.inf)
        solution = _refined(image, renderer, match, ties, finest_m, allowance, context)
        if isinstance(reference, Relief):
            share, apart_m = ties.lopsidedness
            pull_m = solution.cell_m * _TREES_SLOPE / max(slope or 0, _TREES_SLOPE)
            of_trees_m = max(_OF_TREES * share**2 * apart_m, pull_m / math.sqrt(2))
            renderer = replace(renderer, own_error_m=math.hypot(_DEM_ERROR_M, of_trees_m))
            if not is_asked or share > _ALL_TREES:
                _require_gain(solution, renderer, image, match.significance)
    except NoMatch as failure:
        placement = _unchanged(name, failure, is_asked)
    else:
        placement = _applied(name, solution, match.significance, renderer, allowance)
    context.progress(_TASK, 1.0)
    return placement


def _require_gain(solution: "Solution", renderer: ReferenceRenderer, image: Image, significance: float) -> None:
    """Pass a match that is far better than the orbit, clock and range can be, or that shows them to be far off."""
    error_m = solution.error_m(renderer)
    before_m = accuracy.by_orbit(image, None).known_error_m
    shift_m = math.hypot(*solution.adjustment.shift_m(solution.fit.correction))
    is_better = before_m >= _CLEARLY_BETTER * max(error_m, _WITH_TREES_M)
    if not is_better and shift_m < _CLEARLY_OFF * math.hypot(before_m, error_m):
        cause = f"the match, which is good to {error_m:.0f} m, would move it by only {shift_m:.0f} m"
        raise NoMatch(cause, significance)


@dataclass(frozen=True, eq=False)
class Solution:
    fit: Fit
    adjustment: Adjustment
    misses_m: np.ndarray  # Each tie point lies this far from the fit.
    agrees: np.ndarray  # True for those that were used.
    cell_m: float
    left_m: float  # A move of the orbit, which was not made, would explain this much.

    def covariance(self, renderer: ReferenceRenderer) -> np.ndarray:
        """Return the fit's covariance, with the error that the points share, which their scatter cannot show."""
        shifting = np.eye(len(self.fit.model))[self.fit.model][:2]  # These two shift the image along and across.
        units = renderer.bias_m(self.cell_m) / np.array(
            [np.hypot(*self.adjustment.shift_m(Correction(*one))) for one in shifting]
        )
        return self.fit.covariance * (1 + _FEW_POINTS / self.agrees.sum()) + np.diag(units**2 @ shifting)

    def error_m(self, renderer: ReferenceRenderer) -> float:
        return math.hypot(self.adjustment.map_error_m(self.covariance(renderer)), self.left_m)


def _refined(
    image: Image,
    renderer: ReferenceRenderer,
    match: Match,
    coarse_ties: TiePoints,
    finest_m: float,
    allowance: Allowance,
    context: Context,
) -> Solution:
    solution = solve(image.geometry, coarse_ties, Correction(), allowance)
    if solution is None:
        raise NoMatch(_NO_AGREEMENT, match.significance)
    coarse_m = match.grid.spacing_m
    passes = max(1, math.ceil(math.log(coarse_m / finest_m, _MOST_REFINEMENT)))

    def on_cells(spacing_m: float, start: Solution) -> Solution | None:
        grid = SwathGrid.of(image.geometry.displaced(start.fit.correction), renderer.heights.mean, spacing_m)
        ties = matching.fine_tie_points(image, renderer, match, grid, context)
        finer = solve(image.geometry, ties, start.fit.correction, allowance)
        is_sound = finer and np.mean(~finer.agrees) <= _MOST_REJECTED
        return finer if finer and is_sound and finer.error_m(renderer) <= _WORSE * start.error_m(renderer) else None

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


def _applied(
    name: str, solution: Solution, significance: float, renderer: ReferenceRenderer, allowance: Allowance
) -> Placement:
    fit = solution.fit
    covariance = solution.covariance(renderer)
    drift = fit.model & ~ORBIT & DRIFTING
    rejected = int((~solution.agrees).sum())
    rejects_many = rejected > _MOST_REJECTED * len(solution.agrees) + math.sqrt(len(solution.agrees)) / 2
    scatter_m = np.quantile(solution.misses_m[~solution.agrees] if rejects_many else solution.misses_m, _ONE_SIGMA)
    section = report.Registration(
        reference=name,
        applied=True,
        significance=round(significance, 1),
        tie_points=int(solution.agrees.sum()),
        rejected_tie_points=rejected,
        **section_fields(fit.correction, covariance),
        drift_m_per_s=list(fit.correction.drift_m_per_s) if drift.any() else None,
        drift_sigma_m_per_s=report.rounded(np.sqrt(covariance.diagonal()[drift]), 3) or None,
        residual_rms_m=round(float(np.sqrt(np.mean(solution.misses_m[solution.agrees] ** 2))), 2),
        scatter_m=round(math.sqrt(max(scatter_m**2 - (_SURELY_RIGHT * solution.cell_m) ** 2, 0)), 2),
        level_m=None if renderer.heights.dem else renderer.heights.mean,
        map_error_m=round(solution.error_m(renderer), 2),
    )
    ahead_m, beyond_m = solution.adjustment.shift_m(fit.correction)
    moved = note(
        "registered",
        f"{section.tie_points} tie points with {name} move the map by {ahead_m:+.0f} m along track and"
        f" {beyond_m:+.0f} m in ground range{', with a drift' if drift.any() else ''}",
    )
    messages = about_timing(solution.left_m, allowance, "timing_misfit")
    if rejects_many:
        cause = "the DEM is wrong" if renderer.heights.dem else "the ground is not level, and needs geocoding.dem"
        messages += (
            warning(
                "tie_points_rejected",
                f"geocoding.reference: {section.rejected_tie_points} of {len(solution.agrees)} tie points with {name}"
                " were rejected, and the stated error is theirs. The likeliest cause is that"
                f" {cause}",
            ),
        )
    elif section.level_m is not None and renderer.shows_land and (section.scatter_m or 0) > allowance.tolerance_m > 0:
        messages += (
            warning(
                "tie_points_scatter",
                f"geocoding.reference: the tie points with {name} scatter by {section.scatter_m:.0f} m, so the ground"
                " is not level, and parts of the map may be further off than is stated; set geocoding.dem",
            ),
        )
    return Placement((fit.correction,), Diagnostics((*messages, moved), report=report.Sections(registration=section)))


def _unchanged(name: str, failure: NoMatch, is_asked: bool) -> Placement:
    section = report.Registration(
        reference=name,
        applied=False,
        significance=None if failure.significance is None else round(failure.significance, 1),
        tie_points=0,
        rejected_tie_points=0,
        **section_fields(Correction(), np.full((8, 8), np.nan)),
        residual_rms_m=None,
        map_error_m=None,
    )
    along_km, across_km = np.divide(REACH_M, KILOMETRE)
    why = warning(
        "not_registered",
        f"geocoding.reference: the image was not registered to {name}, because {failure}. The search reaches"
        f" {along_km:g} km along track and {across_km:g} km across. The map lies where it would without it; try"
        " another reference, or geocoding.control_points",
    )
    if not is_asked:
        why = note("not_registered", f"the DEM was not used to place the image, because {failure}")
    return Placement((), Diagnostics((why,), report=report.Sections(registration=section)))


def solve(geometry: ImageGeometry, ties: TiePoints, start: Correction, allowance: Allowance) -> Solution | None:
    """Fit the tie points that agree, from the correction `start`. `geometry` is that of the focus."""
    if len(ties.seen) < _LEAST_POINTS:
        return None
    strengths = np.linalg.eigvalsh(ties.weights)[:, 1] + TINY
    directions = ties.weights / strengths[:, None, None]  # 1 across a straight edge, and 0 along it.
    per_pixel = ties.cells_per_pixel[:, :, None] * ties.cells_per_pixel[:, None, :]
    weights = ties.weights * per_pixel / (np.median(strengths) * _FIRST_SIGMA**2)

    def cells_off(fit: Fit) -> np.ndarray:
        return _lengths(fit.residuals * ties.cells_per_pixel, directions)

    adjustment = Adjustment(geometry, ties.places, ties.seen, PRIOR, start).settled(weights, ORBIT)
    fit = adjustment.fit(weights, ORBIT)

    # Cauchy's weights narrow in each round. A long swath's ends would pass for wrong points if it could not drift.
    may_drift = len(ties.seen) >= _LEAST_POINTS_FOR_DRIFT
    for width in _NARROWING:
        trust = 1 / (1 + (cells_off(fit) / width) ** 2) ** 2
        fit = adjustment.fit(weights * trust[:, None, None], DRIFTING if may_drift else ORBIT)
    agrees = cells_off(fit) < _AGREEMENT
    if agrees.sum() < _LEAST_POINTS or _chance_of(agrees, directions) > _BY_CHANCE:
        return None
    standard = cells_off(fit) * np.sqrt(strengths)
    agrees &= (standard <= _OUTLIER * np.median(standard[agrees])) | (cells_off(fit) < _SURELY_RIGHT)

    weights = weights * agrees[:, None, None]
    by_drift = _FIRST_SIGMA * left_unexplained(
        adjustment.fit(weights, ORBIT), adjustment.fit(weights, DRIFTING), weights
    )
    of_orbit = DRIFTING if may_drift and by_drift > _LEAST_DRIFT else ORBIT
    adjustment, model, left_m = least_model(adjustment, weights, of_orbit, allowance, _FIRST_SIGMA * ties.cell_m)
    fit = adjustment.fit_by_scatter(weights, model)
    return Solution(fit, adjustment, cells_off(fit) * ties.cell_m, agrees, ties.cell_m, left_m)


def _lengths(cells: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return the lengths of offsets (..., 2), in the directions (..., 2, 2) that their points can tell."""
    return np.sqrt(np.maximum(np.einsum("...i,...ij,...j->...", cells, directions, cells), 0))


def _chance_of(agrees: np.ndarray, directions: np.ndarray) -> float:
    """Return the chance that as many points would agree, if each lay anywhere in its window's search."""
    anywhere = np.indices((2 * PEAK_RADIUS - 1,) * 2).reshape(2, -1, 1).transpose(1, 2, 0) - (PEAK_RADIUS - 1)
    each = float(np.mean(_lengths(anywhere, directions) < _AGREEMENT))
    others = len(agrees) - 1
    as_many_or_more = range(max(int(agrees.sum()) - 1, 0), others + 1)
    return sum(math.comb(others, n) * each**n * (1 - each) ** (others - n) for n in as_many_or_more)
