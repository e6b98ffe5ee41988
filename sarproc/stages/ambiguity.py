"""Which multiple of the PRF the centroid lies at: the verdict of several witnesses."""

from dataclasses import dataclass

import numpy as np

from sarproc.centroids import Witness

CERTAIN = 0.999  # below this it is worth calling another witness
DOUBTFUL = 0.99  # below this the user is warned


@dataclass(frozen=True)
class Verdict:
    centroid_hz: float  # absolute, at mid swath and mid scene
    confidence: float  # the probability that the multiple is right
    runner_up_hz: float
    witnesses: list[Witness]


def resolve(baseband_hz: float, prf: float, witnesses: list[Witness], chosen_hz: float | None = None) -> Verdict:
    """The likeliest of baseband + m × PRF; or the confidence in the one that is `chosen_hz`.

    Each witness counts as a Student's t of 4 degrees of freedom and no narrower than 0.06 PRF, so that one
    that is wrong but sure of itself can be outvoted.
    """
    candidates = baseband_hz + prf * np.arange(-60, 61)
    score = np.zeros(len(candidates))
    for witness in witnesses:
        score -= 2.5 * np.log1p(((candidates - witness.hz) / np.hypot(witness.sigma_hz, 0.06 * prf)) ** 2 / 4)
    chances = np.exp(score - score.max())
    best = np.argmax(chances) if chosen_hz is None else np.argmin(np.abs(candidates - chosen_hz))
    second = next(index for index in np.argsort(-chances) if index != best)
    return Verdict(float(candidates[best]), float(chances[best] / chances.sum()), float(candidates[second]), witnesses)
