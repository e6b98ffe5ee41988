"""Sixteen FFTs at once, one in each lane.

With the transforms side by side, every butterfly is plain vector arithmetic and columns cost no more than
rows. That is why this exists beside `scipy.fft`; docs/performance.md has the comparison.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from sarproc.kernels.jit import helper, kernel
from sarproc.kernels.lanes import from_complex, to_complex
from sarproc.kernels.simd import imag, join, load, real, store

_CACHE_LENGTHS = (256, 4096)  # so many `lanes` stay in a first-level and a second-level cache


def fast_length(least: float) -> int:
    """The first multiple of 16 from `least` on that has no prime factor above 5."""
    length = 16 * max(1, math.ceil(least / 16))
    while math.prod(_radices(length)) != length:
        length += 16
    return length


def _radices(length: int) -> list[int]:
    found = []
    for radix in (4, 2, 3, 5):
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return found


@lru_cache(maxsize=32)
def _plan(length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Input orders for both directions, the schedule of passes, and twiddle factors."""
    order = np.zeros(1, np.int64)
    twiddles, passes, used = [], [], 0
    for radix in _radices(length):
        span = len(order)
        passes.append((radix, span, used))
        twiddles.append(np.exp(-2j * np.pi / (span * radix) * np.outer(np.arange(span), np.arange(1, radix))))
        used += twiddles[-1].size
        order = (np.arange(radix)[:, None] + radix * order).ravel()
    if len(order) != length or length % 16:
        raise ValueError(f"{length} is not a fast length")

    def depth_first(count: int, start: int, stop: int, limits: tuple[int, ...]) -> list[tuple[int, ...]]:
        inner = sum(radix * span <= limits[-1] for radix, span, _ in passes[:count]) if limits else 0
        steps = []
        if inner:
            size = passes[inner - 1][0] * passes[inner - 1][1]
            for first in range(start, stop, size):
                steps += depth_first(inner, first, first + size, limits[:-1])
        return steps + [(*one, start, stop) for one in passes[inner:count]]

    schedule = np.array(depth_first(len(passes), 0, length, _CACHE_LENGTHS))
    factors = np.concatenate([t.ravel() for t in twiddles]).astype(np.complex64)
    return order, -order % length, schedule, factors


class Fft:
    """Unscaled transforms along axis −2 of (..., length, 32) `lanes`, from one array into another."""

    def __init__(self, length: int, library: str = "builtin") -> None:
        self.length, self._library = length, library
        self._forward, self._inverse, self._schedule, self._twiddles = _plan(length)

    def forward(self, source: np.ndarray, target: np.ndarray) -> None:
        self._run(source, target, inverse=False)

    def inverse(self, source: np.ndarray, target: np.ndarray) -> None:
        self._run(source, target, inverse=True)

    def _run(self, source: np.ndarray, target: np.ndarray, inverse: bool) -> None:
        if source.shape != target.shape or source.shape[-2:] != (self.length, 32):
            raise ValueError(f"{source.shape} and {target.shape} do not fit an FFT of {self.length}")
        if self._library == "scipy":
            from scipy import fft

            transform, norm = (fft.ifft, "forward") if inverse else (fft.fft, "backward")
            target[...] = from_complex(transform(to_complex(source), axis=-2, norm=norm))
        else:
            order = self._inverse if inverse else self._forward
            flat = source.reshape(-1, copy=False), target.reshape(-1, copy=False)
            _transform(*flat, order, self._schedule, self._twiddles)


@helper
def _minus_plus_j(a: Any, b: Any) -> tuple[Any, Any]:
    """a − jb and a + jb."""
    return join(real(a) + imag(b), imag(a) - real(b)), join(real(a) - imag(b), imag(a) + real(b))


@helper
def _four(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    second, fourth = _minus_plus_j(a - c, b - d)
    return (a + c) + (b + d), second, (a + c) - (b + d), fourth


@kernel
def _transform(source: np.ndarray, x: np.ndarray, order: np.ndarray, schedule: np.ndarray, w: np.ndarray) -> None:
    """Decimation in time. The first pass gathers its input, so both arrays are in natural order."""
    for origin in range(0, len(x) // 32, len(order)):
        for step in range(len(schedule)):
            radix, span, table = schedule[step, 0], schedule[step, 1], schedule[step, 2]
            start, stop = schedule[step, 3], schedule[step, 4]
            if span == 1:
                for i in range(start, stop, 4):
                    a, b = load(source, origin + order[i]), load(source, origin + order[i + 1])
                    c, d = load(source, origin + order[i + 2]), load(source, origin + order[i + 3])
                    a, b, c, d = _four(a, b, c, d)
                    store(x, origin + i, a)
                    store(x, origin + i + 1, b)
                    store(x, origin + i + 2, c)
                    store(x, origin + i + 3, d)
                continue
            for base in range(origin + start, origin + stop, radix * span):
                for i in range(base, base + span):
                    t = np.uint64(table + (i - base) * (radix - 1))
                    a, b = load(x, i), load(x, i + span) * w[t]
                    if radix == 2:
                        a, b = a + b, a - b
                    else:
                        c = load(x, i + 2 * span) * w[t + np.uint64(1)]
                        if radix == 3:
                            both = b + c
                            b, c = _minus_plus_j(a - both * 0.5, (b - c) * 0.8660254037844386)
                            a = a + both
                        else:
                            d = load(x, i + 3 * span) * w[t + np.uint64(2)]
                            if radix == 4:
                                a, b, c, d = _four(a, b, c, d)
                            else:
                                a, b, c, d, e = _five(a, b, c, d, load(x, i + 4 * span) * w[t + np.uint64(3)])
                                store(x, i + 4 * span, e)
                            store(x, i + 3 * span, d)
                        store(x, i + 2 * span, c)
                    store(x, i + span, b)
                    store(x, i, a)


@helper
def _five(a: Any, b: Any, c: Any, d: Any, e: Any) -> tuple[Any, Any, Any, Any, Any]:
    cos1, cos2 = math.cos(0.4 * math.pi), math.cos(0.8 * math.pi)
    sin1, sin2 = math.sin(0.4 * math.pi), math.sin(0.8 * math.pi)
    outer, inner = b + e, c + d
    second, fifth = _minus_plus_j(a + outer * cos1 + inner * cos2, (b - e) * sin1 + (c - d) * sin2)
    third, fourth = _minus_plus_j(a + outer * cos2 + inner * cos1, (b - e) * sin2 - (c - d) * sin1)
    return a + outer + inner, second, third, fourth, fifth
