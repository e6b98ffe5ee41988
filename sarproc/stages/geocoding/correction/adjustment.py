"""The one model of where an image lies, fitted by least squares to ground points and the pixels where they are seen.

Control points and a registration's tie points both use it.
A *model* says which of the numbers of a `Correction` may differ from zero.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sarproc.base.messages import Message, warning
from sarproc.base.numbers import TINY
from sarproc.datatypes import report
from sarproc.datatypes.image import ImageGeometry
from sarproc.geometry.correction import Correction

TIMING = np.array(Correction(time_s=1, range_m=1), bool)
ORBIT = np.array(Correction(along_m=1, across_m=1, radial_m=1), bool)
DRIFTING = ~TIMING

_DIFFERENCES = 10 * ORBIT + 0.1 * (DRIFTING & ~ORBIT) + Correction(time_s=1e-3, range_m=10)  # Steps for derivatives.
_METRES = ORBIT + np.array(Correction(time_s=7000, range_m=1))  # How far one unit of each moves the image.
_PROBES = np.array([0.1, 0.5, 0.9])  # A square's mean over these shares of the image's sides is about right.
_LEAST_FREEDOM = 0.05  # At least this share of a point's residual is left by the fit.
_STEPS = 4  # The problem is nearly linear, so a few Gauss-Newton steps solve it.
LINEAR_M = 100  # Over a shorter step, the problem is linear to a centimetre.

_ALLOWED_SIGMAS = 4  # A clock or a range may be wrong by this many times its standard error.
_USUAL_CLOCK_S = 0.005  # Real time tags are off by this much, whatever their documents say.
_USUAL_RANGE_M = 30  # Real ranges are off by this much.
_CHI_SQUARED = 25  # With three degrees of freedom, chance gives this much once in 60,000 times.


@dataclass(frozen=True)
class Allowance:
    """What a fit may correct. `kind` is `geocoding.correction`."""

    kind: str
    time_s: float  # The clock may be wrong by this much.
    range_m: float  # The range may be wrong, or seem so because the heights are, by this much.
    tolerance_m: float  # Wrong heights may leave this much on the ground, which is no reason to move the orbit.

    @classmethod
    def of(cls, kind: str, location: report.LocationSection, geometry: ImageGeometry) -> Self:
        """Take the limits from the errors on the ground before any correction. What is unknown has no limit."""
        clock_m, bias_m, height_m = (
            math.inf if metres is None else metres
            for metres in (location.clock_m, location.range_bias_m, location.height_m)
        )
        line_m, sample_m = geometry.ground_steps()
        clock_s = max(clock_m / line_m / geometry.sensor.prf_hz, _USUAL_CLOCK_S)
        range_m = max(math.hypot(bias_m, height_m) / sample_m * geometry.sensor.range_step, _USUAL_RANGE_M)
        return cls(kind, _ALLOWED_SIGMAS * clock_s, _ALLOWED_SIGMAS * range_m, 2 * (location.height_m or 0.0))


@dataclass(frozen=True, eq=False)
class Fit:
    model: np.ndarray
    correction: Correction
    covariance: np.ndarray  # (8, 8), and zero for what the model holds fixed.
    residuals: np.ndarray  # (points, 2), in lines and samples.
    leverages: np.ndarray  # (points, 2): the share of its own error that each passes on to the fit.
    step_m: float  # The image moved at most this far from where the problem was linearised.
    chi_squared: float  # The weighted sum of the residuals' squares.


def section_fields(correction: Correction, covariance: np.ndarray) -> dict[str, Any]:
    return report.CorrectionSection.fields(correction, Correction(*np.sqrt(covariance.diagonal())))


class Adjustment:
    """Earth-fixed `places` (n, 3) are `seen` at lines and samples (n, 2). It is linearised `about` a correction.

    `prior` has the standard error of each parameter beforehand, and holds what the points do not determine.
    Weights are (n, 2, 2): the inverse covariance of each point's line and sample.
    """

    def __init__(
        self, geometry: ImageGeometry, places: np.ndarray, seen: np.ndarray, prior: Correction, about: Correction
    ) -> None:
        corrected = geometry.displaced(about)
        probes = corrected.ground(_PROBES[:, None] * geometry.lines, _PROBES * geometry.samples, geometry.height)
        points = np.vstack([places, probes.reshape(-1, 3)])
        predicted = np.stack(corrected.pixel(points), 1)
        nudged = [
            np.stack(geometry.displaced(Correction(*about + nudge)).pixel(points), 1) for nudge in np.diag(_DIFFERENCES)
        ]
        design = (np.stack(nudged, -1) - predicted[..., None]) / _DIFFERENCES

        self._problem = geometry, places, seen, prior
        self._about = about
        self._prior = np.array(prior, float) ** -2
        self._design = design[: len(places)]
        self._misfit = seen - predicted[: len(places)] + self._design @ about  # No correction would leave this.
        self._metres_moved = design[len(places) :] * np.array(geometry.ground_steps())[:, None]

    def fit(self, weights: np.ndarray, model: np.ndarray) -> Fit:
        """Take one Gauss-Newton step."""
        design = self._design * model
        weighted = weights @ design
        covariance = np.linalg.inv(np.einsum("nik,nil->kl", design, weighted) + np.diag(self._prior)) * model
        correction = covariance @ np.einsum("nik,ni->k", weighted, self._misfit)
        residuals = self._misfit - design @ correction
        return Fit(
            model=model,
            correction=Correction(*correction.tolist()),
            covariance=covariance,
            residuals=residuals,
            leverages=np.einsum("nik,kl,nil->ni", design, covariance, weighted),
            step_m=float(np.abs((correction - self._about) * _METRES).max()),
            chi_squared=float(np.einsum("ni,nij,nj->", residuals, weights, residuals)),
        )

    def settled(self, weights: np.ndarray, model: np.ndarray) -> "Adjustment":
        """Return the problem linearised near to this model's solution."""
        adjustment = self
        for _ in range(_STEPS):
            fit = adjustment.fit(weights, model)
            if fit.step_m < LINEAR_M:
                break
            adjustment = Adjustment(*self._problem, fit.correction)
        return adjustment

    def fit_by_scatter(self, weights: np.ndarray, model: np.ndarray) -> Fit:
        """Fit with weights that are only relative. The errors come from Huber's sandwich estimate."""
        weights = weights / (variance_of(self.fit(weights, model), weights) + TINY)
        fit = self.fit(weights, model)
        # Each residual is enlarged to what it would be if its own point were left out.
        left_out = fit.residuals / np.maximum(1 - fit.leverages, _LEAST_FREEDOM)
        pulls = np.einsum("nik,nij,nj->nk", self._design, weights, left_out)
        scatter = pulls.T @ pulls + np.diag(self._prior)
        return replace(fit, covariance=fit.covariance @ scatter @ fit.covariance)

    def map_error_m(self, covariance: np.ndarray) -> float:
        """Return the RMS error on the ground, over the whole image, that a correction's covariance leaves."""
        moved = self._metres_moved
        return float(np.sqrt(np.einsum("nik,kl,nil->", moved, covariance, moved) / len(moved)))

    def shift_m(self, correction: Correction) -> np.ndarray:
        """Return by how far a correction moves the map along track and in ground range, on average."""
        return -self._metres_moved.mean(0) @ correction


def variance_of(fit: Fit, weights: np.ndarray) -> float:
    """Return how many times the variance that the weights expect the residuals have."""
    return fit.chi_squared / max(2 * np.count_nonzero(weights.any((1, 2))) - fit.model.sum(), 1)


def left_unexplained(simple: Fit, richer: Fit, weights: np.ndarray) -> float:
    """Return what only the richer fit explains, as the RMS in the points' standard errors. Chance counts as 0."""
    gain = simple.chi_squared - richer.chi_squared
    if gain < _CHI_SQUARED * max(variance_of(richer, weights), 1):
        return 0.0
    return math.sqrt(gain / np.count_nonzero(weights.any((1, 2))))


def least_model(
    adjustment: Adjustment, weights: np.ndarray, of_orbit: np.ndarray, allowance: Allowance, sigma_m: float
) -> tuple[Adjustment, np.ndarray, float]:
    """Choose between TIMING and the model `of_orbit`. A point's standard error is `sigma_m` on the ground.

    Return the problem settled on that model, the model, and the metres that moving the orbit would have explained.
    """
    adjustment = adjustment.settled(weights, of_orbit)
    time_s, range_m = np.abs(adjustment.fit(weights, TIMING).correction)[TIMING]
    is_allowed = time_s <= allowance.time_s and range_m <= allowance.range_m
    if allowance.kind == "orbit" or (allowance.kind == "auto" and not is_allowed):
        return adjustment, of_orbit, 0.0
    timed = adjustment.settled(weights, TIMING)
    left_m = sigma_m * left_unexplained(timed.fit(weights, TIMING), adjustment.fit(weights, of_orbit), weights)
    if allowance.kind == "auto" and left_m > allowance.tolerance_m:
        return adjustment, of_orbit, 0.0
    return timed, TIMING, left_m


def about_timing(left_m: float, allowance: Allowance, code: str) -> tuple[Message, ...]:
    """Warn if the config keeps an orbit that the points speak against."""
    if left_m <= allowance.tolerance_m:
        return ()
    return (
        warning(
            code,
            f"the clock and the range leave {left_m:.0f} m that a move of the orbit would explain, but"
            " geocoding.correction is timing",
        ),
    )
