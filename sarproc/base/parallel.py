"""Threads over fixed units of work, so that results do not depend on how many there are."""

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

from sarproc.base.progress import ProgressSpan

Item = TypeVar("Item")
Output = TypeVar("Output")


def parallel_workers(
    work: Callable[[Iterator[Item]], None], items: Iterable[Item], threads: int, done: ProgressSpan | None = None
) -> None:
    """Run `work` once in each thread. Each call sets up its scratch arrays and draws items until none is left.

    An error or Ctrl-C stops all threads after the item in hand. `done` is told how far the work has got.
    """
    listed = list(items)
    source = iter(listed)
    lock = threading.Lock()
    stopped = threading.Event()
    finished = itertools.count(1)

    def draw() -> Iterator[Item]:
        while not stopped.is_set():
            with lock:
                try:
                    item = next(source)
                except StopIteration:
                    return
            yield item
            if done:
                with lock:  # The lock keeps the reported fraction from falling.
                    done(next(finished) / len(listed))

    if threads == 1:
        work(draw())
        return
    with ThreadPoolExecutor(threads) as pool:
        try:
            running = [pool.submit(work, draw()) for _ in range(threads)]
            wait(running, return_when=FIRST_EXCEPTION)
        finally:
            stopped.set()
    for one in running:
        one.result()


def parallel_map(
    function: Callable[[Item], Output], items: Iterable[Item], threads: int, done: ProgressSpan | None = None
) -> list[Output]:
    """Return `function(item)` for each item, in their order. Use it for work that needs no scratch arrays."""
    outputs: dict[int, Output] = {}

    def work(drawn: Iterator[tuple[int, Item]]) -> None:
        for index, item in drawn:
            outputs[index] = function(item)

    parallel_workers(work, enumerate(items), threads, done)
    return [outputs[index] for index in sorted(outputs)]


def in_rounds(rounds: Sequence[Sequence[Callable[[], None]]], threads: int, done: ProgressSpan | None = None) -> None:
    """Run tasks that need those of two or more rounds before to be finished.

    A thread thus begins the next round while another ends the slowest task of this one, and seldom waits.
    """
    unfinished = [len(tasks) for tasks in rounds]
    changed = threading.Condition()
    failed = threading.Event()

    def run(numbered: tuple[int, Callable[[], None]]) -> None:
        number, task = numbered
        with changed:
            changed.wait_for(lambda: failed.is_set() or not any(unfinished[: max(number - 1, 0)]))
        try:
            if not failed.is_set():
                task()
        except BaseException:
            failed.set()
            raise
        finally:
            with changed:
                unfinished[number] -= 1
                changed.notify_all()

    parallel_map(run, [(number, task) for number, tasks in enumerate(rounds) for task in tasks], threads, done)


class Background:
    """Runs chores on the core that is idle while the main thread plans. With one thread, they run on demand."""

    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(1) if threads > 1 else None
        self.abandoned = threading.Event()  # Long chores look at this, and stop.

    def __enter__(self) -> "Background":
        return self

    def __exit__(self, *failure: object) -> None:
        self.abandoned.set()
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def start(self, chore: Callable[[], Item]) -> Callable[[], Item]:
        """Begin a chore, and return the function that waits for its result."""
        return self._pool.submit(chore).result if self._pool else cache(chore)
