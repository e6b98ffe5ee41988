"""The least-squares correction of an orbit from ground points and the pixels where they are seen.

Control points and a registration's tie points both use it. A correction is what `ImageGeometry.displaced` takes: metres
along track, across it and in radius, and optionally the drift of each in metres a second.
"""

from dataclasses import dataclass, replace

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.datatypes.image import ImageGeometry

STEADY = 3  # A correction without a drift has this many parameters.
DRIFTING = 6  # One with a drift has this many.
_DIFFERENCES = np.array([10, 10, 10, 0.1, 0.1, 0.1])  # Derivatives by the parameters use these steps.
_PROBES = np.array([0.1, 0.5, 0.9])  # A square's mean over these shares of the image's sides is about right.
_LEAST_FREEDOM = 0.05  # At least this share of a point's residual is left by the fit.


@dataclass(frozen=True, eq=False)
class Fit:
    correction: np.ndarray  # (parameters,)
    covariance: np.ndarray
    residuals: np.ndarray  # It is (points, 2), in lines and samples.
    leverages: np.ndarray  # It is (points, 2): the share of its own error that each passes on to the fit.
    step_m: float  # The orbit moved at most this far from where the problem was linearised.

    @property
    def sigma(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())


class Adjustment:
    """Earth-fixed `places` (n, 3) are `seen` at lines and samples (n, 2). It is linearised `about` a correction.

    `prior` has the standard error of each parameter beforehand, and holds what the points do not determine.
    Weights are (n, 2, 2): the inverse covariance of each point's line and sample.
    """

    def __init__(
        self, geometry: ImageGeometry, places: np.ndarray, seen: np.ndarray, about: np.ndarray, prior: np.ndarray
    ) -> None:
        corrected = geometry.displaced(about)
        probes = corrected.ground(_PROBES[:, None] * geometry.lines, _PROBES * geometry.samples, geometry.height)
        points = np.vstack([places, probes.reshape(-1, 3)])
        predicted = np.stack(corrected.pixel(points), 1)
        nudges = np.diag(_DIFFERENCES)[: len(about), : len(about)]
        changes = [np.stack(geometry.displaced(about + nudge).pixel(points), 1) - predicted for nudge in nudges]
        design = np.stack(changes, -1) / nudges.diagonal()

        self._about = about
        self._prior = prior**-2
        self._misfit = seen - predicted[: len(places)]
        self._design = design[: len(places)]
        self._metres_moved = design[len(places) :] * np.array(geometry.ground_steps())[:, None]

    def fit(self, weights: np.ndarray, parameters: int = STEADY) -> Fit:
        """Take one Gauss-Newton step. Parameters beyond those that are fitted become zero."""
        about = self._about[:parameters]
        design = self._design[..., :parameters]
        misfit = self._misfit + self._design[..., parameters:] @ self._about[parameters:]
        prior = self._prior[:parameters]
        weighted = weights @ design
        covariance = np.linalg.inv(np.einsum("nik,nil->kl", design, weighted) + np.diag(prior))
        step = covariance @ (np.einsum("nik,ni->k", weighted, misfit) - prior * about)
        leverages = np.einsum("nik,kl,nil->ni", design, covariance, weighted)
        return Fit(about + step, covariance, misfit - design @ step, leverages, float(np.abs(step[:STEADY]).max()))

    def fit_by_scatter(self, weights: np.ndarray, parameters: int = STEADY) -> Fit:
        """Fit with weights that are only relative. The errors come from Huber's sandwich estimate."""
        residuals = self.fit(weights, parameters).residuals
        freedom = max(2 * np.count_nonzero(weights.any((1, 2))) - parameters, 1)
        weights = weights / (np.einsum("ni,nij,nj->", residuals, weights, residuals) / freedom + TINY)
        fit = self.fit(weights, parameters)
        # Each residual is enlarged to what it would be if its own point were left out.
        left_out = fit.residuals / np.maximum(1 - fit.leverages, _LEAST_FREEDOM)
        pulls = np.einsum("nik,nij,nj->nk", self._design[..., :parameters], weights, left_out)
        scatter = pulls.T @ pulls + np.diag(self._prior[:parameters])
        return replace(fit, covariance=fit.covariance @ scatter @ fit.covariance)

    def map_error_m(self, covariance: np.ndarray) -> float:
        """Return the RMS error on the ground, over the whole image, that a correction's covariance leaves."""
        moved = self._metres_moved[..., : len(covariance)]
        return float(np.sqrt(np.einsum("nik,kl,nil->", moved, covariance, moved) / len(moved)))

    def shift_m(self, correction: np.ndarray) -> np.ndarray:
        """Return by how far a correction moves the map along track and in ground range, on average."""
        return -self._metres_moved[..., : len(correction)].mean(0) @ correction
