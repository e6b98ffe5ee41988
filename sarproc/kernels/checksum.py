"""zlib's checksum. zlib's own code for it takes longer than writing the bytes does."""

import numpy as np

from sarproc.kernels.jit import kernel

_MODULUS = 65_521  # Source: RFC 1950.
_COLUMNS = 256  # Chosen: bytes that are summed side by side.
_MOST_ROWS = 4096  # Derived: a column's sum of sums then stays under 2³¹.


@kernel
def adler32(data: np.ndarray) -> int:
    """Of uint8, whose length is a multiple of 256."""
    low = 1
    high = 0
    for first in range(0, len(data), _COLUMNS * _MOST_ROWS):
        part = data[first : first + _COLUMNS * _MOST_ROWS]
        sums = np.zeros(_COLUMNS, np.int32)
        sums_of_sums = np.zeros(_COLUMNS, np.int32)
        for start in range(0, len(part), _COLUMNS):
            row = part[start : start + _COLUMNS]
            for column in range(len(row)):
                sums[column] = np.int32(sums[column] + row[column])
                sums_of_sums[column] = np.int32(sums_of_sums[column] + sums[column])
        # Each byte counts in `high` once for itself, and once for every byte after it.
        high += low * len(part)
        for column in range(_COLUMNS):
            low += int(sums[column])
            high += _COLUMNS * int(sums_of_sums[column]) - column * int(sums[column])
        low %= _MODULUS
        high %= _MODULUS
    return high << 16 | low
