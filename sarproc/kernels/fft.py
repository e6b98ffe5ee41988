"""Sixteen FFTs at once, one in each lane: Cooley and Tukey's, with radices 2 to 5.

With the transforms side by side, every butterfly is plain vector arithmetic and columns cost no more than
rows. That is why this exists beside `scipy.fft`: it takes about 1 ns a sample, where that takes 5 along rows.
Wider radices would gain a few percent with AVX-512, but slow AVX2 down.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sarproc.kernels.jit import helper, kernel
from sarproc.kernels.lanes import from_complex, to_complex
from sarproc.kernels.simd import LANES, VECTOR, imag, join, load, prefetch, real, store

_CACHE_LENGTHS = (256, 4096)  # This many `lanes` fill caches of 32 and 512 kB, the first level and the second.
_GATHERED_AHEAD = 16  # The first pass prefetches its input this many `lanes` ahead.

# Parts of the third and fifth roots of unity.
_SINE_THIRD = math.sqrt(3) / 2
_COSINE_FIFTH = math.cos(0.4 * math.pi)
_SINE_FIFTH = math.sin(0.4 * math.pi)
_COSINE_TWO_FIFTHS = math.cos(0.8 * math.pi)
_SINE_TWO_FIFTHS = math.sin(0.8 * math.pi)


def fast_length(least: float) -> int:
    """Return the first multiple of 16 from `least` on that has no prime factor above 5."""
    length = LANES * max(1, math.ceil(least / LANES))
    while math.prod(_radices(length)) != length:
        length += LANES
    return length


def _radices(length: int) -> list[int]:
    found = []
    for radix in (4, 2, 3, 5):
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return found


class _Pass(NamedTuple):
    """It joins each `radix` transforms of length `span` into one."""

    radix: int
    span: int
    first_twiddle: int

    @property
    def size(self) -> int:
        return self.radix * self.span


class _Plan(NamedTuple):
    forward_order: np.ndarray  # The input is gathered in this order. _GATHERED_AHEAD zeros follow.
    inverse_order: np.ndarray
    schedule: np.ndarray  # (steps, 5): a pass, and the start and stop of the stretch that it works on.
    twiddles: np.ndarray


@lru_cache(maxsize=32)
def plan(length: int) -> _Plan:
    order = np.zeros(1, np.int64)
    passes: list[_Pass] = []
    twiddles: list[np.ndarray] = []
    for radix in _radices(length):
        span = len(order)
        passes.append(_Pass(radix, span, sum(map(len, twiddles))))
        exponents = np.outer(np.arange(span), np.arange(1, radix))
        twiddles.append(np.exp(-2j * np.pi / (span * radix) * exponents).ravel())
        order = (np.arange(radix)[:, None] + radix * order).ravel()
    if len(order) != length or length % LANES:
        raise ValueError(f"{length} is not a fast length")
    schedule = np.array(_depth_first(passes, 0, length, _CACHE_LENGTHS))
    order = np.pad(order, (0, _GATHERED_AHEAD))
    # The inverse transform is the forward one of the reversed input.
    return _Plan(order, -order % length, schedule, np.concatenate(twiddles).astype(np.complex64))


def _depth_first(passes: list[_Pass], start: int, stop: int, caches: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Order the passes so that the early ones finish each part that fits a cache before the next is begun."""
    early = [one for one in passes if caches and one.size <= caches[-1]]
    steps = []
    if early:
        for first in range(start, stop, early[-1].size):
            steps += _depth_first(early, first, first + early[-1].size, caches[:-1])
    return steps + [(*one, start, stop) for one in passes[len(early) :]]


class Fft:
    """Unscaled transforms along axis −2 of (..., length, 32) `lanes`, from one array into another."""

    def __init__(self, length: int, library: str = "builtin") -> None:
        self.length = length
        self._library = library
        self._plan = plan(length)

    def forward(self, source: np.ndarray, target: np.ndarray) -> None:
        self._run(source, target, inverse=False)

    def inverse(self, source: np.ndarray, target: np.ndarray) -> None:
        self._run(source, target, inverse=True)

    def _run(self, source: np.ndarray, target: np.ndarray, inverse: bool) -> None:
        if source.shape != target.shape or source.shape[-2:] != (self.length, VECTOR):
            raise ValueError(f"{source.shape} and {target.shape} do not fit an FFT of {self.length}")
        if self._library == "scipy":
            from scipy import fft

            values = to_complex(source)
            values = fft.ifft(values, axis=-2, norm="forward") if inverse else fft.fft(values, axis=-2)
            target[...] = from_complex(values)
        else:
            own = self._plan
            order = own.inverse_order if inverse else own.forward_order
            flat_source = source.reshape(-1, copy=False)
            flat_target = target.reshape(-1, copy=False)
            transform(flat_source, flat_target, order, own.schedule, own.twiddles)


@helper
def _minus_plus_j(a: Any, b: Any) -> tuple[Any, Any]:
    """Return a − jb and a + jb."""
    return join(real(a) + imag(b), imag(a) - real(b)), join(real(a) - imag(b), imag(a) + real(b))


@helper
def _three_point(a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    both = b + c
    second, third = _minus_plus_j(a - both * 0.5, (b - c) * _SINE_THIRD)
    return a + both, second, third


@helper
def _four_point(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    second, fourth = _minus_plus_j(a - c, b - d)
    return (a + c) + (b + d), second, (a + c) - (b + d), fourth


@helper
def _five_point(a: Any, b: Any, c: Any, d: Any, e: Any) -> tuple[Any, Any, Any, Any, Any]:
    outer = b + e
    inner = c + d
    second, fifth = _minus_plus_j(
        a + outer * _COSINE_FIFTH + inner * _COSINE_TWO_FIFTHS, (b - e) * _SINE_FIFTH + (c - d) * _SINE_TWO_FIFTHS
    )
    third, fourth = _minus_plus_j(
        a + outer * _COSINE_TWO_FIFTHS + inner * _COSINE_FIFTH, (b - e) * _SINE_TWO_FIFTHS - (c - d) * _SINE_FIFTH
    )
    return a + outer + inner, second, third, fourth, fifth


@helper
def _twiddled(x: np.ndarray, at: int, w: np.ndarray, twiddle: int) -> Any:
    return load(x, at) * w[np.uint64(twiddle)]  # An unsigned index spares a test for wrapping.


@helper
def _store_all(x: np.ndarray, at: int, span: int, values: tuple[Any, ...]) -> None:
    for k in range(len(values)):
        store(x, at + k * span, values[k])


@helper
def _gathered(source: np.ndarray, origin: int, order: np.ndarray, i: int) -> Any:
    """Load one input and prefetch a later one, since no hardware prefetcher can follow the order."""
    soon = VECTOR * (origin + order[np.uint64(i + _GATHERED_AHEAD)])
    prefetch(source, soon)
    prefetch(source, soon + LANES)
    return load(source, origin + order[np.uint64(i)])


@helper
def _first_pass(source: np.ndarray, x: np.ndarray, origin: int, order: np.ndarray, start: int, stop: int) -> None:
    """It is of radix 4, and has no twiddles."""
    for i in range(start, stop, 4):
        a = _gathered(source, origin, order, i)
        b = _gathered(source, origin, order, i + 1)
        c = _gathered(source, origin, order, i + 2)
        d = _gathered(source, origin, order, i + 3)
        _store_all(x, origin + i, 1, _four_point(a, b, c, d))


@helper
def _later_pass(radix: int, x: np.ndarray, start: int, stop: int, span: int, w: np.ndarray, first_twiddle: int) -> None:
    for base in range(start, stop, radix * span):
        for i in range(base, base + span):
            t = first_twiddle + (i - base) * (radix - 1)
            a = load(x, i)
            b = _twiddled(x, i + span, w, t)
            if radix == 2:
                _store_all(x, i, span, (a + b, a - b))
                continue
            c = _twiddled(x, i + 2 * span, w, t + 1)
            if radix == 3:
                _store_all(x, i, span, _three_point(a, b, c))
                continue
            d = _twiddled(x, i + 3 * span, w, t + 2)
            if radix == 4:
                _store_all(x, i, span, _four_point(a, b, c, d))
                continue
            e = _twiddled(x, i + 4 * span, w, t + 3)
            _store_all(x, i, span, _five_point(a, b, c, d, e))


@kernel
def transform(source: np.ndarray, x: np.ndarray, order: np.ndarray, schedule: np.ndarray, w: np.ndarray) -> None:
    """Decimate in time, with twiddle factors `w`. The first pass gathers its input, so `x` ends in order."""
    for origin in range(0, len(x) // VECTOR, len(order) - _GATHERED_AHEAD):
        for step in range(len(schedule)):
            radix = schedule[step, 0]
            span = schedule[step, 1]
            first_twiddle = schedule[step, 2]
            start = schedule[step, 3]
            stop = schedule[step, 4]
            if span == 1:
                _first_pass(source, x, origin, order, start, stop)
            # Each radix is given as a constant, so that it gets a loop of its own with no branch in it.
            elif radix == 2:
                _later_pass(2, x, origin + start, origin + stop, span, w, first_twiddle)
            elif radix == 3:
                _later_pass(3, x, origin + start, origin + stop, span, w, first_twiddle)
            elif radix == 4:
                _later_pass(4, x, origin + start, origin + stop, span, w, first_twiddle)
            else:
                _later_pass(5, x, origin + start, origin + stop, span, w, first_twiddle)
