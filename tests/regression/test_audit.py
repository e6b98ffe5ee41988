"""Whole jobs that `scripts/audit` draws. The first stand for kinds of fault that it has found."""

import pytest

from auditing.judge import audit
from tests.support import DATA, needs_data

# Each seed comes with the traits that make it that kind, so that a change of the draw cannot empty it unnoticed.
KINDS = {
    "rtc on slopes that lie off the image": (233, "usual orbit", "dem", "rtc"),
    "one tile is coarser": (174, "reference points", "tiles", "coarse"),
    "slopes enlarge a wrong range": (223, "ridges", "usual orbit", "dem"),
    "an image is matched on a level height": (293, "ridges", "reference image", "level"),
    "a stack": (24, "stack"),
    "constant lines in L0B": (200, "nisar", "blank_lines"),
}


def faults(verdict):
    return verdict.wrong + verdict.false_alarms + verdict.given_up


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_of_fault_stays_mended(kind, tmp_path):
    seed, *traits = KINDS[kind]
    (verdict,) = audit([seed], tmp_path, None)
    assert set(traits) <= set(verdict.traits) and faults(verdict) == []


@pytest.mark.slow
@needs_data
def test_real_gullies_that_a_coarse_dem_lacks(tmp_path):
    (verdict,) = audit([7143], tmp_path, DATA)
    assert {"real", "very coarse"} <= set(verdict.traits) and faults(verdict) == [] and max(verdict.error_ratios) > 2


@pytest.mark.slow
def test_a_few_fixed_seeds(tmp_path):
    verdicts = list(audit(range(1000, 1008), tmp_path, None))
    assert [faults(verdict) for verdict in verdicts] == [[]] * 8
    assert sum(len(verdict.error_ratios) for verdict in verdicts) > 15
