"""Which passes to tie a pass to, if it shares no speckle with the first, as after snow or many years."""

import itertools
from collections.abc import Callable, Mapping
from datetime import date
from functools import cache
from pathlib import Path

from sarproc.config.models import Config
from sarproc.datatypes.context import Context
from sarproc.datatypes.terrain import OtherPass
from sarproc.pipeline.stack.bands import critical_share
from sarproc.pipeline.stack.survey import Survey
from sarproc.products.slc import open_slc
from sarproc.readers.terrain.opening import open_heights

# A pass is tried with these of its neighbours, the nearest first. The last ones reach across a winter.
_TRIED = (0, 1, 2, 3, 5, 7, 11, 15)
_MOST_TIES = 3
_DECAY_DAYS = 700  # So long a wait is taken to cost as much coherence as the critical baseline.

IsTied = Callable[[str, str], bool]  # Takes two dates.


def grown(
    surveys: Mapping[str, Survey], groups: Mapping[str, str], first: str, is_tied: IsTied
) -> dict[str, list[str]]:
    """Return for the loose passes the dates to align them to, in an order in which that can be done.

    `groups` has for each pass that is aligned already the one from which its ties lead on. Where none of those can be
    reached, the loose pass that is nearest to the `first` stays where it is, and begins another group.
    """

    def distance(one: str, other: str) -> float:
        days = abs((date.fromisoformat(one) - date.fromisoformat(other)).days)
        return days / _DECAY_DAYS + critical_share(surveys[one], surveys[other])

    def by_distance(one: str, others: set[str]) -> list[str]:
        return sorted(others - {one, first}, key=lambda other: (distance(one, other), other))

    groups = dict(groups)
    loose = by_distance(first, set(surveys) - set(groups))
    tried = {one: {d for rank, d in enumerate(by_distance(one, set(surveys))) if rank in _TRIED} for one in surveys}
    near = {one: by_distance(one, {d for d in surveys if d in tried[one] or one in tried[d]}) for one in loose}
    shares_speckle = cache(is_tied)

    def partners(one: str, is_aligned: bool) -> list[str]:
        able = (d for d in near[one] if (d in groups) == is_aligned and critical_share(surveys[one], surveys[d]) < 1)
        return list(itertools.islice((d for d in able if shares_speckle(*sorted((one, d)))), _MOST_TIES))

    ties = {}
    while loose:
        if one := next((one for one in loose if partners(one, True)), None):
            found = partners(one, True)
            groups[one] = groups[found[0]]
            ties[one] = [other for other in found if groups[other] == groups[one]]  # Two groups would disagree.
        elif one := next((one for one in loose if partners(one, False)), None):
            groups[one] = one
        else:
            break
        loose.remove(one)
    return ties


def speckle_test(config: Config, product: Callable[[str], Path]) -> IsTied:
    """Return the function that tries to align the products of two dates."""
    from sarproc.stages import multilook
    from sarproc.stages.geocoding.correction.speckle import align, is_by_speckle

    context = Context(config.processing).quiet()
    terrain = open_heights(config.geocoding)

    def is_tied(earlier: str, later: str) -> bool:
        image = open_slc(product(later)).uncorrected
        other = OtherPass(product(earlier), open_slc(product(earlier)))
        return is_by_speckle(align(image, multilook.run(image).resolution_m, terrain, other, "timing", context))

    return is_tied
