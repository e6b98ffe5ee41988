"""Arrays of `lanes` (see `simd`), and the small complex arithmetic that kernels share."""

import math
from typing import Any

import numpy as np

from sarproc.kernels.jit import helper
from sarproc.kernels.simd import imag, join, nearest, real, splat


def zeros(*shape: int) -> np.ndarray:
    """Zeroed float32 of `shape`, starting on a cache line."""
    size = math.prod(shape)
    spare = np.zeros(size + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + size].reshape(shape)


def to_complex(lanes: np.ndarray) -> np.ndarray:
    """(..., 32) float32 as (..., 16) complex64."""
    return lanes[..., :16] + np.complex64(1j) * lanes[..., 16:]


def from_complex(values: np.ndarray) -> np.ndarray:
    """(..., 16) complex as (..., 32) float32."""
    return np.concatenate([values.real, values.imag], axis=-1, dtype=np.float32)


@helper
def nothing() -> Any:
    return join(splat(0.0), splat(0.0))


@helper
def conjugate(z: Any) -> Any:
    return join(real(z), imag(z) * -1.0)


@helper
def power(z: Any) -> Any:
    return real(z) * real(z) + imag(z) * imag(z)


@helper
def phasor(turns: Any) -> Any:
    """exp(2πj turns) for 16 floats, within 1e-5: the square of the half angle's Taylor series."""
    x = (turns - nearest(turns)) * math.pi
    y = x * x
    sine = x * ((((y * (1 / 362880) - 1 / 5040) * y + 1 / 120) * y - 1 / 6) * y + 1.0)
    cosine = ((((y * (-1 / 3628800) + 1 / 40320) * y - 1 / 720) * y + 1 / 24) * y - 0.5) * y + 1.0
    half = join(cosine, sine)
    return half * half
