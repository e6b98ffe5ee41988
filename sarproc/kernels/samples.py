"""Raw rows to float32 lines, and the search for rows that hold no echoes."""

import numpy as np

from sarproc.kernels.jit import kernel

SOUND, BLANK, RANDOM, SHORT, DAMAGED = range(5)
_SHORTEST_FILL = 228  # zero is also a sample; so long a run of them is not


@kernel
def screen(rows: np.ndarray, start: int, counts: np.ndarray, verdicts: np.ndarray) -> None:
    """Judge uint8 rows of 5-bit codes that begin at column `start`, and cut trailing fill off `counts`."""
    histogram = np.empty(256, np.int64)
    for i in range(len(rows)):
        codes = rows[i, start : start + counts[i]]
        n = len(codes)
        while n and codes[n - 1] == 0:
            n -= 1
        verdicts[i] = SOUND
        if n == 0 or len(codes) - n >= _SHORTEST_FILL:
            verdicts[i], counts[i] = SHORT if n else BLANK, n + n % 2
            continue
        bits = np.uint8(0)
        for j in range(n):
            bits = np.uint8(bits | codes[j])
        # Random filler is flat. Each octile of a prefix rules out nearly every real line, at little cost.
        histogram[:8] = 0
        probe = min(n, 512)
        for j in range(probe):
            histogram[(codes[j] >> 2) & 7] += 1
        misfit = 0.0
        for k in range(8):
            misfit += (histogram[k] - probe / 8) ** 2 / (probe / 8)
        if bits > 31:
            verdicts[i] = DAMAGED
        elif misfit < 45 and n >= 2048:
            histogram[:32] = 0
            for j in range(n):
                histogram[codes[j]] += 1
            misfit = 0.0
            for k in range(32):
                misfit += (histogram[k] - n / 32) ** 2 / (n / 32)
            if misfit < 95:
                verdicts[i], counts[i] = RANDOM, 0


@kernel
def unpack(
    rows: np.ndarray, spans: np.ndarray, bias: np.ndarray, gains: np.ndarray, ceiling: float, out: np.ndarray
) -> None:
    """out[line, to:to + n] = (rows[row, start:start + n] − bias) × gain, and zero elsewhere.

    `spans` has (row, start, to, n) for each line of `out`. `bias` is for I and Q in turn, as long as a line.
    Values above `ceiling` count as missing.
    """
    top = np.float32(ceiling)
    for line in range(len(out)):
        row, start, to, n = spans[line, 0], spans[line, 1], spans[line, 2], spans[line, 3]
        out[line, :to] = 0
        out[line, to + n :] = 0
        if n:
            source, target, gain = rows[row, start : start + n], out[line, to : to + n], gains[line]
            for j in range(len(target)):
                value = np.float32(source[j])
                target[j] = (value - bias[j]) * gain if value <= top else np.float32(0)
