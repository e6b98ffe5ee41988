"""Seasat's bit stream: finding frames, placing them in lines, and unpacking their samples.

Positions count bits. `data` has at least 16 spare bytes after the `size` bits that it holds.
"""

import numpy as np

from sarproc.kernels.jit import helper, kernel

FRAME_BITS, FRAME_SAMPLES, LAST_SLOT = 1180, 228, 60
FILL = -1
_SYNC = 0xF9A8ED
_SLIP_BITS = 48  # a larger slip loses the lock, and the search begins again
# Costs in wrong bits, for `place_frames`.
_JUMP, _WRONG_FLAG, _IS_FILL = 7, 2, 1


@helper
def _bits(data: np.ndarray, position: int, count: int) -> int:
    word = np.int64(0)
    for i in range(6):
        word = word << 8 | np.int64(data[(position >> 3) + i])
    return int(word >> (48 - count - (position & 7)) & ((1 << count) - 1))


@helper
def _ones(x: int) -> int:
    x = x - (x >> 1 & 0x555555)
    x = (x & 0x333333) + (x >> 2 & 0x333333)
    x = (x + (x >> 4)) & 0x0F0F0F
    return (x + (x >> 8) + (x >> 16)) & 31


@kernel
def _wrong(data: np.ndarray, size: int, position: int) -> int:
    """Wrong bits in a sync word here; beyond the data, as many as can just pass."""
    return _ones(_bits(data, position, 24) ^ _SYNC) if 0 <= position <= size - 40 else 4


@kernel
def find_frames(data: np.ndarray, size: int, start: int, out: np.ndarray) -> int:
    """Fill rows of `out` with position, wrong sync bits, flag and counter, and status; return how many."""
    count, at, locked = 0, start, False
    while at + FRAME_BITS - _SLIP_BITS <= size and count < len(out):
        if not locked:
            # Three sync words in a row do not happen by chance.
            if (
                _ones(_bits(data, at, 24) ^ _SYNC) > 3
                or _wrong(data, size, at + FRAME_BITS) + _wrong(data, size, at + 2 * FRAME_BITS) > 8
            ):
                at += 1
                continue
        elif _wrong(data, size, at) > 1:
            best, least = at, _wrong(data, size, at) - 1
            for other in range(at - _SLIP_BITS, at + _SLIP_BITS + 1):
                if _wrong(data, size, other) < least and (
                    _wrong(data, size, other) <= 1 or _wrong(data, size, other + FRAME_BITS) <= 4
                ):
                    best, least = other, _wrong(data, size, other)
            at, coming = best, 24
            for ahead in range(4):  # a ruined sync word is bridged if the rhythm holds
                coming = min(coming, _wrong(data, size, at + ahead * FRAME_BITS))
            if coming > 3 and _wrong(data, size, at) > 5:
                at, locked = at - FRAME_BITS + 40, False
                continue
        out[count, 0], out[count, 1] = at, _wrong(data, size, at)
        out[count, 2], out[count, 3] = _bits(data, at + 24, 8), _bits(data, at + 32, 8)
        count, at, locked = count + 1, at + FRAME_BITS, True
    return count


@kernel
def place_frames(counters: np.ndarray) -> np.ndarray:
    """Each frame's slot in its line, or FILL: the sequence that needs the fewest wrong bits, by Viterbi."""
    slots = LAST_SLOT + 1
    cost, fresh = np.zeros(slots, np.int64), np.zeros(slots, np.int64)
    came_from, best = np.empty((len(counters), slots), np.int8), 0
    for i in range(len(counters)):
        flagged, counter = counters[i] >> 7, counters[i] & 127
        for slot in range(slots):
            before = slot - 1 if slot else LAST_SLOT if cost[LAST_SLOT] <= cost[LAST_SLOT - 1] else LAST_SLOT - 1
            reached = cost[before]
            if cost[best] + _JUMP < reached:
                before, reached = best, cost[best] + _JUMP
            fresh[slot], came_from[i, slot] = reached + _ones(counter ^ slot) + _WRONG_FLAG * flagged, before
            if cost[slot] + _IS_FILL + _WRONG_FLAG * (1 - flagged) < fresh[slot]:
                fresh[slot], came_from[i, slot] = cost[slot] + _IS_FILL + _WRONG_FLAG * (1 - flagged), FILL
        cost, fresh, best = fresh, cost, 0
        for slot in range(slots):
            best = slot if cost[slot] < cost[best] else best
    out = np.empty(len(counters), np.int64)
    for i in range(len(counters) - 1, -1, -1):
        out[i] = FILL if came_from[i, best] == FILL else best
        best = best if came_from[i, best] == FILL else came_from[i, best]
    return out


@kernel
def unpack_frames(data: np.ndarray, positions: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """The 5-bit samples of the frame at positions[i] into out[places[i]], (frames, FRAME_SAMPLES)."""
    for i in range(len(positions)):
        target = out[places[i]]
        for group in range(0, FRAME_SAMPLES, 6):
            word = _bits(data, positions[i] + 40 + 5 * group, 30)
            for k in range(6):
                target[group + k] = word >> (25 - 5 * k) & 31
