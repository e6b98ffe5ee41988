"""Finding an orbit's correction by matching the image to a reference, coarse to fine.

`rendering` shows the image and the reference on one swath grid. `matching` finds the offset of the whole scene, and
then tie points all over it. The orbit is fitted here to those that agree. The last two steps are repeated on finer
cells, with the reference rendered anew on the corrected orbit.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sarproc import report
from sarproc.base.numbers import KILOMETRE, TINY
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import ImageGeometry, Looks
from sarproc.datatypes.terrain import REACH_M, Reference, Relief, Terrain
from sarproc.report import Diagnostics
from sarproc.stages.geocoding.correction import matching
from sarproc.stages.geocoding.correction.adjustment import DRIFTING, STEADY, Adjustment, Fit
from sarproc.stages.geocoding.correction.matching import PEAK_RADIUS, Match, NoMatch, TiePoints
from sarproc.stages.geocoding.correction.rendering import ReferenceRenderer, renderer_of
from sarproc.stages.geocoding.geo2rdr import SwathGrid

_TASK = "Registering"
_FINEST_CELL = 0.6  # The finest cells are this share of the coarser of the looks and the reference's pixel.
_MOST_REFINEMENT = 6  # One pass's cells are at most this many times smaller than those of the one before.
_NEAR_ENOUGH = 0.5  # A first solution that is good to this share of the finest cells tries them at once.
_WORSE = 1.3  # A finer pass whose error is this many times greater sees only noise, and is dropped.

# A poor orbit has these errors, which drift by a thousandth each second. That in radius is held tight, because on a
# narrow swath only the image's scale shows it, which a tide or a row of trees on the shore upsets.
_PRIOR = np.array([15_000.0, 3000.0, 300.0, 10.0, 3.0, 1.0])
_LEAST_POINTS = 4  # This is one more than the unknowns, since a point on a straight edge gives one number.
_NARROWING = (4, 3, 2, 1.5, 1, 1)  # In each round, a point that is this many cells from the fit counts less.
_AGREEMENT = 1.5  # A point that is more cells than this from the last fit is rejected.
_OUTLIER = 4  # A point that is this many times the median away is rejected too.
_SURELY_RIGHT = 0.75  # A point within this many cells is never taken for an outlier.
_BY_CHANCE = 0.01  # The probability that as many points agree for no reason must be under this.
_FIRST_SIGMA = 0.3  # A typical point is taken to be this many cells off, until their scatter shows it.
_DRIFT_CHI_SQUARED = 25  # With three degrees of freedom, chance gives this much once in 60,000 times.
_LEAST_POINTS_FOR_DRIFT = 20  # With fewer, their scatter is too poorly known for that test.
_LEAST_DRIFT = 0.2  # A drift must move the tie points by this many cells, in RMS.
_FEW_POINTS = 8  # Fitted: on simulated scenes, the scatter of this few points shows only half of the variance.
_STEPS = 4  # The Gauss-Newton method takes at most this many.
_LINEAR_M = 300  # Over a shorter step, the problem is linear to a few centimetres.


def register(looks: Looks, terrain: Terrain, reference: Reference, context: Context) -> Diagnostics:
    """Match the image to the reference, and report the correction. Without a clear match, warn instead."""
    name = "the DEM" if isinstance(reference, Relief) else reference.path.name
    context.progress(_TASK, 0.0)
    renderer = renderer_of(reference, terrain, matching.ground_within_reach(looks.image.geometry))
    try:
        if renderer is None:
            raise NoMatch("it lies somewhere else")
        finest_m = _FINEST_CELL * max(looks.resolution_m, renderer.posting_m)
        match = matching.whole_scene(looks.image, renderer, finest_m, context)
        solution = _refined(looks, renderer, match, finest_m, context)
    except NoMatch as failure:
        diagnostics = _unchanged(name, failure)
    else:
        diagnostics = _applied(name, solution, match, renderer)
    context.progress(_TASK, 1.0)
    return replace(diagnostics, files=renderer.files if renderer else ())


@dataclass(frozen=True, eq=False)
class Solution:
    fit: Fit
    adjustment: Adjustment
    agreeing: int
    rejected: int
    residual_rms_m: float
    cell_m: float

    @property
    def correction(self) -> np.ndarray:
        """These are all six parameters, with zeros where no drift was fitted."""
        return np.pad(self.fit.correction, (0, DRIFTING - len(self.fit.correction)))

    def covariance(self, renderer: ReferenceRenderer) -> np.ndarray:
        """Return the fit's covariance, with the error that the points share, which their scatter cannot show."""
        shared = np.zeros(len(self.fit.correction))
        shared[:2] = renderer.bias_m(self.cell_m)
        return self.fit.covariance * (1 + _FEW_POINTS / self.agreeing) + np.diag(shared**2)

    def error_m(self, renderer: ReferenceRenderer) -> float:
        return self.adjustment.map_error_m(self.covariance(renderer))


def _refined(looks: Looks, renderer: ReferenceRenderer, match: Match, finest_m: float, context: Context) -> Solution:
    geometry = looks.image.geometry
    solution = solve(geometry, matching.coarse_tie_points(match, context), np.zeros(DRIFTING))
    if solution is None:
        raise NoMatch("the parts of the scene do not agree on one offset", match.significance)
    coarse_m = match.grid.spacing_m
    passes = max(1, math.ceil(math.log(coarse_m / finest_m, _MOST_REFINEMENT)))

    def on_cells(spacing_m: float, start: Solution) -> Solution | None:
        grid = SwathGrid.of(geometry.displaced(start.correction), renderer.heights.mean, spacing_m)
        ties = matching.fine_tie_points(looks.image, renderer, match, grid, context)
        finer = solve(geometry, ties, start.correction)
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
    sigmas = report.rounded(np.sqrt(covariance.diagonal()), 3)
    drift_sigma = sigmas[STEADY:]
    section = report.Registration(
        reference=name,
        applied=True,
        significance=round(match.significance, 1),
        tie_points=solution.agreeing,
        rejected_tie_points=solution.rejected,
        **report.OrbitCorrection.fields(fit.correction.tolist(), sigmas),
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
        **report.OrbitCorrection.fields([0.0] * STEADY, [None] * STEADY),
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


def solve(geometry: ImageGeometry, ties: TiePoints, start: np.ndarray) -> Solution | None:
    """Fit the tie points that agree, from the correction `start`. `geometry` is on the orbit as it was given."""
    if len(ties.seen) < _LEAST_POINTS:
        return None
    strengths = np.linalg.eigvalsh(ties.weights)[:, 1] + TINY
    directions = ties.weights / strengths[:, None, None]  # This is 1 across a straight edge, and 0 along it.
    per_pixel = ties.cells_per_pixel[:, :, None] * ties.cells_per_pixel[:, None, :]
    weights = ties.weights * per_pixel / (np.median(strengths) * _FIRST_SIGMA**2)

    def cells_off(fit: Fit) -> np.ndarray:
        return _lengths(fit.residuals * ties.cells_per_pixel, directions)

    for _ in range(_STEPS):
        adjustment = Adjustment(geometry, ties.places, ties.seen, start, _PRIOR)
        fit = adjustment.fit(weights)
        if fit.step_m < _LINEAR_M:
            break
        start = np.pad(fit.correction, (0, DRIFTING - STEADY))

    # Cauchy's weights narrow in each round. A long swath's ends would pass for wrong points if it could not drift.
    may_drift = len(ties.seen) >= _LEAST_POINTS_FOR_DRIFT
    for width in _NARROWING:
        trust = 1 / (1 + (cells_off(fit) / width) ** 2) ** 2
        fit = adjustment.fit(weights * trust[:, None, None], DRIFTING if may_drift else STEADY)
    agrees = cells_off(fit) < _AGREEMENT
    if agrees.sum() < _LEAST_POINTS or _chance_of(agrees, directions) > _BY_CHANCE:
        return None
    standard = cells_off(fit) * np.sqrt(strengths)
    agrees &= (standard <= _OUTLIER * np.median(standard[agrees])) | (cells_off(fit) < _SURELY_RIGHT)

    weights = weights * agrees[:, None, None]
    fit = adjustment.fit_by_scatter(weights)
    if may_drift:
        drifting = adjustment.fit_by_scatter(weights, DRIFTING)
        drift = drifting.correction[STEADY:]
        is_sure = drift @ np.linalg.solve(drifting.covariance[STEADY:, STEADY:], drift) > _DRIFT_CHI_SQUARED
        moved = _lengths((drifting.residuals - fit.residuals) * ties.cells_per_pixel, directions)
        if is_sure and _rms(moved[agrees]) > _LEAST_DRIFT:
            fit = drifting
    residual_rms_m = _rms(cells_off(fit)[agrees]) * ties.cell_m
    return Solution(fit, adjustment, int(agrees.sum()), int((~agrees).sum()), residual_rms_m, ties.cell_m)


def _lengths(cells: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return the lengths of offsets (..., 2), in the directions (..., 2, 2) that their points can tell."""
    return np.sqrt(np.maximum(np.einsum("...i,...ij,...j->...", cells, directions, cells), 0))


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _chance_of(agrees: np.ndarray, directions: np.ndarray) -> float:
    """Return the chance that as many points would agree, if each lay anywhere in its window's search."""
    anywhere = np.indices((2 * PEAK_RADIUS - 1,) * 2).reshape(2, -1, 1).transpose(1, 2, 0) - (PEAK_RADIUS - 1)
    each = float(np.mean(_lengths(anywhere, directions) < _AGREEMENT))
    others = len(agrees) - 1
    as_many_or_more = range(max(int(agrees.sum()) - 1, 0), others + 1)
    return sum(math.comb(others, n) * each**n * (1 - each) ** (others - n) for n in as_many_or_more)
