"""Raw rows to float32 lines, and the search for rows that hold no echoes."""

import numpy as np

from sarproc.kernels.jit import helper, kernel

SOUND, BLANK, RANDOM, SHORT, DAMAGED = range(5)  # what a row may prove to be
HIGHEST_CODE = 31  # Derived: of five bits.

_SHORTEST_FILL = 228  # Source: the samples of a Seasat telemetry frame. Zero is also a sample; so long a run is not.
_PROBE_CODES = 512  # Chosen: so many codes rule out nearly every real line as random, at little cost.
_PROBE_LIMIT = 45  # Derived: χ² of 7 degrees of freedom; flat codes pass it once in ten million rows.
_LEAST_RANDOM_CODES = 2048  # Chosen: a shorter line of strong echoes could pass for flat.
_FLAT_LIMIT = 95  # Derived: χ² of 31 degrees of freedom; flat codes pass it once in fifty million rows.


@helper
def _chi_square(codes: np.ndarray, shift: int, histogram: np.ndarray) -> float:
    """Of the codes without their lowest `shift` bits, against a flat distribution."""
    classes = (HIGHEST_CODE >> shift) + 1
    histogram[:] = 0
    for code in codes:
        histogram[code >> shift] += 1
    expected = len(codes) / classes
    misfit = 0.0
    for k in range(classes):
        misfit += (histogram[k] - expected) ** 2 / expected
    return misfit


@kernel
def screen(rows: np.ndarray, start: int, counts: np.ndarray, states: np.ndarray) -> None:
    """Give the state of uint8 rows of 5-bit codes that begin at column `start`, and cut trailing fill off `counts`."""
    histogram = np.empty(HIGHEST_CODE + 1, np.int64)
    for i in range(len(rows)):
        codes = rows[i, start : start + counts[i]]
        used = len(codes)
        while used and codes[used - 1] == 0:
            used -= 1
        if used == 0 or len(codes) - used >= _SHORTEST_FILL:
            states[i] = SHORT if used else BLANK
            counts[i] = used + used % 2
            continue

        all_bits = np.uint8(0)
        for j in range(used):
            all_bits = np.uint8(all_bits | codes[j])
        states[i] = SOUND
        if all_bits > HIGHEST_CODE:
            states[i] = DAMAGED
        elif (
            used >= _LEAST_RANDOM_CODES
            and _chi_square(codes[:_PROBE_CODES], 2, histogram) < _PROBE_LIMIT
            and _chi_square(codes[:used], 0, histogram) < _FLAT_LIMIT
        ):
            states[i] = RANDOM
            counts[i] = 0


@kernel
def unpack(
    rows: np.ndarray,
    first_row: int,
    spans: np.ndarray,
    bias: np.ndarray,
    gains: np.ndarray,
    ceiling: float,
    out: np.ndarray,
) -> None:
    """out[line, to:to + n] = (rows[row − first_row, start:start + n] − bias) × gain, and zero elsewhere.

    `spans` has (row, start, to, n) for each line of `out`. `bias` is for I and Q in turn, as long as a line.
    Values above `ceiling` count as missing.
    """
    top = np.float32(ceiling)
    for line in range(len(out)):
        row, start, to, count = spans[line]
        out[line, :to] = 0
        out[line, to + count :] = 0
        if count:
            source = rows[row - first_row, start : start + count]
            target = out[line, to : to + count]
            gain = gains[line]
            for j in range(len(target)):
                value = np.float32(source[j])
                target[j] = (value - bias[j]) * gain if value <= top else np.float32(0)
