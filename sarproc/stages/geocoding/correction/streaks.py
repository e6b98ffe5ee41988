"""A shift along track that varies smoothly, as an ionosphere gives at L band. It costs coherence in streaks.

It is a Gaussian process, whose smoothness is that which best foretells each patch from the others.
"""

import itertools

import numpy as np

from sarproc.base.numbers import MAD_TO_SIGMA

_LENGTHS = (700, 1400, 2800, 5600, 11_200)  # Lines. An aperture smooths away what is much shorter.
_NOISES = (1e-3, 1e-2, 1e-1)  # A patch's variance, as a share of the shift's.
_LEAST_PATCHES = 8
_MOST_LEFT = 0.25  # Of the patches' variance, which a shift that is real leaves unexplained.
_LEAST_LINES = 0.08  # Derived: a shift of this RMS costs under 0.01 of coherence.
_OUTLIER_SIGMAS = 5
_STEP_LINES = 256


def smooth_shifts(lines: np.ndarray, shifts: np.ndarray, weights: np.ndarray, size: int) -> tuple[float, ...]:
    """Return `ImageGeometry.line_shifts` for an image of `size` lines, or nothing unless the patches clearly show one.

    Each patch has a line, a shift in lines, and a weight that may be zero. Their mean is left out.
    """
    is_used = weights > 0
    for _ in range(2):  # The first round only finds the outliers.
        lines, shifts, weights = (values[is_used] for values in (lines, shifts, weights))
        if len(lines) < _LEAST_PATCHES:
            return ()
        centred = shifts - np.average(shifts, weights=weights)
        fits = []
        for length, noise in itertools.product(_LENGTHS, _NOISES):
            inverse = np.linalg.inv(_likeness(lines, lines, length) + np.diag(noise * weights.mean() / weights))
            misses = inverse @ centred / inverse.diagonal()  # Those of each patch, if it is left out.
            fits.append((np.average(misses**2, weights=weights), length, inverse @ centred, misses))
        left, length, amounts, misses = min(fits, key=lambda fit: fit[0])
        is_used = np.abs(misses) <= max(_OUTLIER_SIGMAS * MAD_TO_SIGMA * np.median(np.abs(misses)), _LEAST_LINES)
    variance = np.average(centred**2, weights=weights)
    if left > _MOST_LEFT * variance or variance - left < _LEAST_LINES**2:
        return ()
    nodes = np.linspace(0, size - 1, size // _STEP_LINES + 2)
    return tuple((_likeness(nodes, lines, length) @ amounts).round(3).tolist())


def _likeness(some: np.ndarray, others: np.ndarray, length: float) -> np.ndarray:
    return np.exp(-((np.subtract.outer(some, others) / length) ** 2) / 2)
