import random
import time
from functools import partial

import pytest

from sarproc.base.parallel import in_rounds


@pytest.mark.parametrize("threads", [1, 2, 9])
def test_a_task_begins_after_all_those_of_two_rounds_before(threads):
    chance = random.Random(threads)
    sizes = [chance.randrange(4) for _ in range(30)]
    finished, early = [], []

    def task(number, seconds):
        early.extend(before for before in range(number - 1) if finished.count(before) < sizes[before])
        time.sleep(seconds)
        finished.append(number)

    rounds = [[partial(task, n, chance.choice([0, 0.004])) for _ in range(size)] for n, size in enumerate(sizes)]
    in_rounds(rounds, threads)
    assert len(finished) == sum(sizes) and early == []


def test_the_tasks_that_wait_for_one_that_fails_are_not_run():
    def fail():
        time.sleep(0.05)
        raise OSError("full")

    ran = []
    with pytest.raises(OSError, match="full"):
        in_rounds([[fail], [], [partial(ran.append, 1)] * 5], 4)
    assert ran == []
