"""What results have in common: they are frozen, carry diagnostics, and are computed a window at a time if large."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from sarproc.base.messages import Message, texts
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.report import Sections

ALL = slice(None)
FilterFunction = Callable[[np.ndarray, slice], np.ndarray]  # Takes a block of whole lines, and which those are.


class ReadOnlyArrays:
    """A base for frozen dataclasses, which freezes the arrays in their fields too."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray):
                view = value.view()
                view.flags.writeable = False
                object.__setattr__(self, name, view)


class Result(ReadOnlyArrays):
    """The base of what the reader and the six stages return."""

    diagnostics: Diagnostics

    @property
    def messages(self) -> tuple[Message, ...]:
        return self.diagnostics.messages

    @property
    def warnings(self) -> tuple[str, ...]:
        return texts(self.messages, "warning")

    @property
    def notes(self) -> tuple[str, ...]:
        return texts(self.messages, "note")

    @property
    def repairs(self) -> Mapping[str, int]:
        return self.diagnostics.repairs

    @property
    def resolved(self) -> Mapping[str, Any]:
        """The dotted config keys that this step settled, with their values."""
        return self.diagnostics.resolved

    @property
    def report(self) -> Sections:
        """This step's sections of `report.json`. The others are None."""
        return self.diagnostics.report


def as_slice(lines: range) -> slice:
    return slice(lines.start, lines.stop)


def within(inner: range, outer: range) -> slice:
    """Return where the lines `inner` lie in a block that holds the lines `outer`."""
    return slice(inner.start - outer.start, inner.stop - outer.start)


def read_window(window: Callable[[range, slice], np.ndarray], total_lines: int, lines: Any, samples: Any) -> np.ndarray:
    """Index as NumPy does, given a function that serves only consecutive lines and a slice of samples."""
    if not isinstance(samples, slice):
        return read_window(window, total_lines, lines, ALL)[..., samples]
    wanted = range(total_lines)[lines]
    if isinstance(wanted, int):
        return window(range(wanted, wanted + 1), samples)[0]
    if not wanted:
        return window(range(1), samples)[:0]
    first, last = sorted((wanted[0], wanted[-1]))
    return window(range(first, last + 1), samples)[:: wanted.step]


class LazyArray(ABC):
    """A two-dimensional array of (lines, samples) that is computed as it is read."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of lines and samples."""

    @abstractmethod
    def _window(self, lines: range, samples: slice) -> np.ndarray:
        """Return a new array of one or more consecutive lines, all of which exist."""

    def read(self, lines: slice = ALL, samples: slice = ALL) -> np.ndarray:
        """Return a window as a plain array, by default all of it. Slices mean what they do in NumPy."""
        return read_window(self._window, self.shape[0], lines, samples)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.read(), dtype)


@dataclass(frozen=True)
class LineFilter:
    function: FilterFunction
    margin_lines: int

    def lines_needed(self, lines: range, total: int) -> range:
        return range(max(lines.start - self.margin_lines, 0), min(lines.stop + self.margin_lines, total))

    def apply(self, block: np.ndarray, lines: range) -> np.ndarray:
        filtered = np.asarray(self.function(block, as_slice(lines)))
        if filtered.shape != block.shape:
            raise ValueError(f"a filter must keep its block's shape, {block.shape}, but gave {filtered.shape}")
        return filtered.astype(block.dtype, casting="same_kind")

    def read(self, source: LazyArray, lines: range) -> np.ndarray:
        """Return whole lines of `source`, filtered."""
        needed = self.lines_needed(lines, source.shape[0])
        return self.apply(source.read(as_slice(needed)), needed)[within(lines, needed)]


class FilterableArray(LazyArray):
    """A lazy array that a later stage takes, so that a user's function can stand between the two."""

    def filtered(self, function: FilterFunction, margin_lines: int = 0) -> Self:
        """Return a result like this one, whose lines have passed through `function(block, lines)`.

        `block` is an array of whole lines, and the slice `lines` says which. The function returns an array of the
        same shape. It is called whenever lines are needed, from any thread, and maybe again for the same ones.
        Each block has up to `margin_lines` more at either end, whose output is thrown away.
        """
        if margin_lines < 0:
            raise ValueError(f"margin_lines should be 0 or more, not {margin_lines}")
        return self._with_filter(LineFilter(function, margin_lines))

    @abstractmethod
    def _with_filter(self, line_filter: LineFilter) -> Self:
        """Return a copy that reads through the filter."""
