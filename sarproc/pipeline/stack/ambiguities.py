"""Each pass's Doppler ambiguity, settled with the help of the others, since most passes share their band.

A pass that is wrongly taken to share it has no speckle in common with the rest, and so is left out later.
"""

import math
from dataclasses import replace

from sarproc.datatypes.centroid import DOUBTFUL
from sarproc.pipeline.stack.survey import Survey

_ODD = 0.02  # A guess at the odds that a pass lies a given number of PRFs from the first.
_NEAR_HALF = 0.47  # Of a PRF. Nearer to a half, `doppler.ambiguity` might name the wrong side of it.


def settled(first: Survey, others: list[Survey]) -> list[Survey]:
    """Return them all, in order, with their likeliest centroids."""
    scores = {
        prfs: math.log(own) + sum(math.log(sum(_odds(one, moved(first, prfs)).values())) for one in others)
        for prfs, own in _own_odds(first).items()
    }
    best = max(scores, key=scores.__getitem__)
    confidence = 1 / sum(math.exp(score - scores[best]) for score in scores.values())
    # The first pass's image may yet show its ambiguity, so that is fixed only where the others had to settle it.
    first = moved(first, best, is_fixed=bool(best) or _own_odds(first)[best] < DOUBTFUL <= confidence)
    return [first, *(moved(one, max(odds := _odds(one, first), key=odds.__getitem__), True) for one in others)]


def moved(survey: Survey, prfs: int, is_fixed: bool = False) -> Survey:
    """Settle a centroid at so many PRFs from where it was. One that is settled already stays, if that is none."""
    if not (survey.odds or prfs):
        return survey
    centroid_hz = round(survey.centroid_hz + prfs * survey.prf_hz, 1)
    ambiguity = round(centroid_hz / survey.prf_hz)
    is_fixed &= abs(centroid_hz / survey.prf_hz - ambiguity) < _NEAR_HALF
    return replace(survey, centroid_hz=centroid_hz, odds=(), ambiguity=ambiguity if is_fixed else None)


def _own_odds(survey: Survey) -> dict[int, float]:
    return dict(survey.odds) or {0: 1.0}


def _odds(other: Survey, first: Survey) -> dict[int, float]:
    return {
        prfs: own * (1 if abs(moved(other, prfs).centroid_hz - first.centroid_hz) < first.doppler_band_hz / 2 else _ODD)
        for prfs, own in _own_odds(other).items()
    }
