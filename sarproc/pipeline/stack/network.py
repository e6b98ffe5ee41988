"""Which passes to tie a pass to, if it shares no speckle with the first, as after snow or many years."""

import itertools
from collections.abc import Callable, Iterable, Mapping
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


def by_distance(one: Survey, others: Iterable[Survey]) -> list[str]:
    """Return the others' dates, with the likeliest to be coherent first."""

    def distance(other: Survey) -> tuple[float, str]:
        days = abs((date.fromisoformat(one.date) - date.fromisoformat(other.date)).days)
        return days / _DECAY_DAYS + critical_share(one, other), other.date

    return [other.date for other in sorted(others, key=distance) if other.date != one.date]


def grown(
    surveys: Mapping[str, Survey], groups: Mapping[str, str], first: str, is_tied: IsTied
) -> dict[str, list[str]]:
    """Return for the loose passes the dates to align them to, in an order in which that can be done.

    `groups` has for each pass that is aligned already the one from which its ties lead on. Where none of those can be
    reached, the loose pass that is nearest to the `first` stays where it is, and begins another group.
    """
    groups = dict(groups)
    ranked = {one: by_distance(survey, surveys.values()) for one, survey in surveys.items()}
    loose = [one for one in ranked[first] if one not in groups]
    tried = {one: {first, *(other for rank, other in enumerate(ranked[one]) if rank in _TRIED)} for one in surveys}
    near = {one: [other for other in ranked[one] if other in tried[one] or one in tried[other]] for one in loose}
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
