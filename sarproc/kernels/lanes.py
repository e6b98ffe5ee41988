"""Arrays of `lanes` (see `simd`), and the small complex arithmetic that kernels share."""

import ctypes
import math
from typing import Any

import numpy as np

from sarproc.kernels.jit import helper
from sarproc.kernels.simd import LANES, VECTOR, if_less, imag, join, nearest, real, splat


def zeros(*shape: int) -> np.ndarray:
    """Return zeroed float32 that starts on a cache line."""
    return _aligned(np.zeros(math.prod(shape) + LANES, np.float32), shape)


def empty(*shape: int) -> np.ndarray:
    return _aligned(np.empty(math.prod(shape) + LANES, np.float32), shape)


def _aligned(spare: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    address = ctypes.addressof(ctypes.c_char.from_buffer(spare.data))  # `spare.ctypes` takes ten times as long.
    start = -address % (LANES * spare.itemsize) // spare.itemsize
    return spare[start : start + len(spare) - LANES].reshape(shape)


def vectors(*shape: int) -> np.ndarray:
    """Return zeroed `lanes`, which are float32 (*shape, 32)."""
    return zeros(*shape, VECTOR)


def to_tiles(values: np.ndarray) -> np.ndarray:
    """Turn complex (rows, 16 n) into n tiles of sixteen columns each, (n, rows, 32)."""
    return from_complex(values.reshape(len(values), -1, LANES).swapaxes(0, 1))


def from_tiles(tiles: np.ndarray) -> np.ndarray:
    return np.concatenate(to_complex(tiles), axis=1)


def to_complex(lanes: np.ndarray) -> np.ndarray:
    """Turn float32 (..., 32) into complex64 (..., 16)."""
    return lanes[..., :LANES] + np.complex64(1j) * lanes[..., LANES:]


def from_complex(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag], axis=-1, dtype=np.float32)


@helper
def add_times(source: np.ndarray, weight: float, out: np.ndarray) -> None:
    """Add a multiple of a plain row to `out`. `source` may be the longer."""
    for x in range(len(out)):
        out[x] += source[x] * weight


@helper
def complex_zero() -> Any:
    return join(splat(0.0), splat(0.0))


@helper
def conjugate(z: Any) -> Any:
    return join(real(z), imag(z) * -1.0)


@helper
def each_times(a: Any, b: Any) -> Any:
    """Multiply two `lanes` float by float."""
    return join(real(a) * real(b), imag(a) * imag(b))


@helper
def power(z: Any) -> Any:
    return real(z) * real(z) + imag(z) * imag(z)


@helper
def clipped(value: Any, low: float, high: float) -> Any:
    """NaN becomes `low`."""
    at_least_low = if_less(low, value, value, low)
    return if_less(at_least_low, high, at_least_low, high)


@helper
def if_within(value: Any, low: float, high: float, then: Any, otherwise: float) -> Any:
    """Return `then` where low ≤ value < high, and `otherwise` elsewhere."""
    return if_less(value, low, otherwise, if_less(value, high, then, otherwise))


@helper
def phasor(turns: Any) -> Any:
    """Return exp(2πj turns) for 16 floats, within 1e-5, as the square of the half angle's Taylor series."""
    x = (turns - nearest(turns)) * math.pi
    y = x * x
    sine = x * ((((y * (1 / 362880) - 1 / 5040) * y + 1 / 120) * y - 1 / 6) * y + 1.0)
    cosine = ((((y * (-1 / 3628800) + 1 / 40320) * y - 1 / 720) * y + 1 / 24) * y - 0.5) * y + 1.0
    half = join(cosine, sine)
    return half * half
