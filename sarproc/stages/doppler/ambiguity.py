"""The Doppler ambiguity: which multiple of the PRF the centroid lies at.

Up to three methods each give a rough absolute centroid. Together they pick among the aliases of the exact baseband one.
"""

from collections.abc import Callable, Sequence

import numpy as np

from sarproc.base.errors import SarprocError
from sarproc.datatypes.centroid import Ambiguity, MapDrift
from sarproc.datatypes.report import AbsoluteEstimate
from sarproc.datatypes.signal import Spectrogram
from sarproc.stages.doppler import correlation
from sarproc.stages.doppler.centroid_model import CentroidModel, Prediction

DriftNear = Callable[[float], MapDrift | None]  # Makes a trial focus for the centroid nearest to these Hz.

_CERTAIN = 0.999  # Below this confidence, a trial focus is worth its time.
_LEAST_ODDS = 1e-4
_MOST_TRIALS = 3  # The last trial's estimate stands, and its error shows in the confidence.
_MULTIPLES = np.arange(-60, 61)  # A few more than doppler.ambiguity allows.
_DEGREES_OF_FREEDOM = 4  # The long tails of Student's t let a method that is wrong but sure be outvoted.
_LEAST_ERROR = 0.06  # No method is trusted to better than this share of the PRF.


def likeliest(
    baseband_hz: float, prf: float, estimates: Sequence[AbsoluteEstimate], chosen_hz: float | None = None
) -> Ambiguity:
    """Choose the likeliest of baseband + m × PRF, or give the confidence in the one that is `chosen_hz`."""
    candidates = baseband_hz + prf * _MULTIPLES
    log_likelihood = np.zeros(len(candidates))
    for estimate in estimates:
        t = (candidates - estimate.centroid_hz) / np.hypot(estimate.sigma_hz, _LEAST_ERROR * prf)
        log_likelihood -= (_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(t**2 / _DEGREES_OF_FREEDOM)
    likelihood = np.exp(log_likelihood - log_likelihood.max())
    best = np.argmax(likelihood) if chosen_hz is None else np.argmin(np.abs(candidates - chosen_hz))
    second = next(index for index in np.argsort(-likelihood) if index != best)
    likely = np.flatnonzero(likelihood > _LEAST_ODDS)
    return Ambiguity(
        centroid_hz=float(candidates[best]),
        confidence=float(likelihood[best] / likelihood.sum()),
        runner_up_hz=float(candidates[second]),
        estimates=tuple(estimates),
        odds=tuple((int(at - best), float(likelihood[at] / likelihood.sum())) for at in likely),
    )


def resolve(
    spectrogram: Spectrogram,
    baseband: CentroidModel | None,
    predicted: Prediction,
    source: str,
    drift_near: DriftNear | None,
) -> Ambiguity:
    """Resolve the ambiguity by the methods that `source` allows, or by the geometry where those are at a loss."""
    prf = spectrogram.prf
    geometry = AbsoluteEstimate(name="geometry", centroid_hz=predicted.hz, sigma_hz=predicted.sigma_hz)
    if baseband is None:
        return likeliest(predicted.hz, prf, [geometry])
    by_geometry = likeliest(baseband.middle_hz, prf, [geometry])
    if source == "geometry":
        return by_geometry

    by_mlcc = correlation.absolute_centroid(spectrogram, baseband)
    first_guess_hz = likeliest(baseband.middle_hz, prf, [geometry, by_mlcc]).centroid_hz
    estimates = [by_mlcc] if source == "echoes" else [geometry, by_mlcc]
    resolved = likeliest(baseband.middle_hz, prf, estimates)
    if drift_near and resolved.confidence < _CERTAIN:
        resolved = _with_look_registration(first_guess_hz, prf, estimates, predicted, drift_near)
    if resolved.confidence > 0.5 and predicted.allows(resolved.centroid_hz):
        return resolved
    fallback_hz = first_guess_hz if predicted.allows(first_guess_hz) else by_geometry.centroid_hz
    return likeliest(baseband.middle_hz, prf, resolved.estimates, chosen_hz=fallback_hz)


def _with_look_registration(
    assumed_hz: float, prf: float, estimates: list[AbsoluteEstimate], predicted: Prediction, drift_near: DriftNear
) -> Ambiguity:
    """A wrong multiple leaves range walk uncorrected, so two azimuth looks of a trial focus part in range."""
    resolved = likeliest(assumed_hz, prf, estimates)
    for _ in range(_MOST_TRIALS):
        try:
            drift = drift_near(assumed_hz) if predicted.allows(assumed_hz) else None
        except SarprocError:
            break  # This centroid cannot be focused. Azimuth compression says whether the final one can.
        if drift is None:
            break
        measured_hz = assumed_hz + drift.centroid_error_hz
        by_looks = AbsoluteEstimate(name="look_registration", centroid_hz=measured_hz, sigma_hz=drift.centroid_sigma_hz)
        resolved = likeliest(assumed_hz, prf, [*estimates, by_looks])
        if abs(resolved.centroid_hz - assumed_hz) < prf / 2:
            break
        assumed_hz = resolved.centroid_hz
    return resolved
