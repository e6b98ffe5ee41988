"""Fitting the orbit to those tie points that agree, if they are more than chance would give."""

import math
from dataclasses import dataclass

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.stages.geocoding.adjustment import DRIFTING, STEADY, Adjustment, Fit
from sarproc.stages.geocoding.registration.scenery import ReferenceRenderer
from sarproc.stages.geocoding.registration.search import PEAK_RADIUS
from sarproc.stages.geocoding.registration.tie_points import TiePoints

# Chosen: the errors of a poor orbit, which drift by a thousandth a second. That in radius is held tight, because on a
# narrow swath only the image's scale shows it, which a tide or a row of trees on the shore upsets.
_PRIOR = np.array([15_000.0, 3000.0, 300.0, 10.0, 3.0, 1.0])
_LEAST_POINTS = 4  # Chosen: one more than the unknowns, since a point on a straight edge gives only one number.
_NARROWING = (4, 3, 2, 1.5, 1, 1)  # Chosen: cells. In each round, a point that is further from the fit counts less.
_AGREEMENT = 1.5  # Chosen: cells. A point that is further from the last fit is rejected,
_OUTLIER = 4  # Chosen: and so is one that is so many times the median away,
_SURELY_RIGHT = 0.75  # Chosen: unless it lies within so many cells.
_BY_CHANCE = 0.01  # Chosen: the probability that so many agree for no reason must be under this.
_FIRST_SIGMA = 0.3  # Chosen: cells; the error of a typical point, until their scatter shows it.
_DRIFT_CHI_SQUARED = 25  # Chosen: with three degrees of freedom, chance gives so much once in 60,000 times.
_LEAST_POINTS_FOR_DRIFT = 20  # Chosen: with fewer, their scatter is too poorly known for that test.
_LEAST_DRIFT = 0.2  # Chosen: cells by which a drift must move the tie points, in RMS.
_FEW_POINTS = 8  # Fitted: to simulated scenes. The scatter of so few points shows only half of the variance.
_STEPS = 4  # Chosen: of Gauss and Newton's method, at most.
_LINEAR_M = 300  # Chosen: over a shorter step the problem is linear to a few centimetres.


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
        """With a drift, if only of zero."""
        return np.pad(self.fit.correction, (0, DRIFTING - len(self.fit.correction)))

    def covariance(self, renderer: ReferenceRenderer) -> np.ndarray:
        """With the error that the points share, which their scatter cannot show."""
        shared = np.zeros(len(self.fit.correction))
        shared[:2] = renderer.bias_m(self.cell_m)
        return self.fit.covariance * (1 + _FEW_POINTS / self.agreeing) + np.diag(shared**2)

    def error_m(self, renderer: ReferenceRenderer) -> float:
        return self.adjustment.map_error_m(self.covariance(renderer))


def solve(geometry: ImageGeometry, ties: TiePoints, start: np.ndarray) -> Solution | None:
    """From the correction `start`. `geometry` is on the orbit as it was given."""
    if len(ties.seen) < _LEAST_POINTS:
        return None
    strengths = np.linalg.eigvalsh(ties.weights)[:, 1] + TINY
    directions = ties.weights / strengths[:, None, None]  # 1 across a straight edge, and 0 along it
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

    # Cauchy's weights, narrowing. A long swath's ends would pass for wrong points if it could not drift.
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
    """Of offsets (..., 2), in the directions (..., 2, 2) that their points can tell."""
    return np.sqrt(np.maximum(np.einsum("...i,...ij,...j->...", cells, directions, cells), 0))


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _chance_of(agrees: np.ndarray, directions: np.ndarray) -> float:
    """That so many points would agree with the first, if each lay anywhere in its window's search."""
    anywhere = np.indices((2 * PEAK_RADIUS - 1,) * 2).reshape(2, -1, 1).transpose(1, 2, 0) - (PEAK_RADIUS - 1)
    each = float(np.mean(_lengths(anywhere, directions) < _AGREEMENT))
    others = len(agrees) - 1
    as_many_or_more = range(max(int(agrees.sum()) - 1, 0), others + 1)
    return sum(math.comb(others, n) * each**n * (1 - each) ** (others - n) for n in as_many_or_more)
