"""Seasat's bit stream: finding frames, placing them in lines, and unpacking their samples.

Positions count bits. `data` has at least 16 spare bytes after the `size` bits that it holds.
"""

import numpy as np

from sarproc.kernels.jit import helper, kernel

# Source: the decoder of the Alaska Satellite Facility. A frame is a sync word, a fill flag with a 7-bit counter, a
# status byte and 5-bit samples. The counter is the frame's slot in its line, which ends at slot 59 or 60.
FRAME_BITS = 1180
FRAME_SAMPLES = 228
LAST_SLOT = 60
_SYNC = 0xF9A8ED
_SYNC_BITS = 24
_HEADER_BITS = 40
_SAMPLE_BITS = 5

FILL = -1  # A frame that belongs to no line has this slot.
POSITION, WRONG_BITS, COUNTER, STATUS = range(4)  # The columns of a table of frames.
_SAMPLES_PER_WORD = 6  # This many fit the 48 bits that are loaded at a time, and divide a frame.
_SLIP_BITS = 48  # A larger slip loses the lock, and the search begins again.
_BRIDGED_FRAMES = 4  # A ruined sync word is bridged if one of this many is good.

# A sync word may have this many wrong bits. A random word has 12, and 3 or fewer once in 7000.
_CLEAN = 1
_GOOD = 3
_PASSABLE = 4
_RUINED = 6

# `place_frames` counts these costs in wrong bits.
_JUMP_COST = 7
_WRONG_FLAG_COST = 2
_FILL_COST = 1


@helper
def _bits(data: np.ndarray, position: int, count: int) -> int:
    word = np.int64(0)
    for i in range(6):
        word = word << 8 | np.int64(data[(position >> 3) + i])
    return int(word >> (48 - count - (position & 7)) & ((1 << count) - 1))


@helper
def _ones(x: int) -> int:
    """Count the set bits of 24, summed in pairs, fours and eights."""
    x = x - (x >> 1 & 0x555555)
    x = (x & 0x333333) + (x >> 2 & 0x333333)
    x = (x + (x >> 4)) & 0x0F0F0F
    return (x + (x >> 8) + (x >> 16)) & 31


@kernel
def _wrong(data: np.ndarray, size: int, position: int) -> int:
    """Count the wrong bits of a sync word here. Beyond the data, it is as many as can just pass."""
    if not 0 <= position <= size - _HEADER_BITS:
        return _PASSABLE
    return _ones(_bits(data, position, _SYNC_BITS) ^ _SYNC)


@helper
def _begins_a_run(data: np.ndarray, size: int, at: int) -> bool:
    """Three sync words in a row do not happen by chance."""
    if _ones(_bits(data, at, _SYNC_BITS) ^ _SYNC) > _GOOD:
        return False
    return _wrong(data, size, at + FRAME_BITS) + _wrong(data, size, at + 2 * FRAME_BITS) <= 2 * _PASSABLE


@helper
def _after_slip(data: np.ndarray, size: int, expected: int) -> int:
    """Return the position nearby that has a clearly better sync word, if there is one."""
    best = expected
    fewest = _wrong(data, size, expected) - 1
    for other in range(expected - _SLIP_BITS, expected + _SLIP_BITS + 1):
        wrong = _wrong(data, size, other)
        if wrong < fewest and (wrong <= _CLEAN or _wrong(data, size, other + FRAME_BITS) <= _PASSABLE):
            best = other
            fewest = wrong
    return best


@helper
def _rhythm_is_lost(data: np.ndarray, size: int, at: int) -> bool:
    for ahead in range(_BRIDGED_FRAMES):
        if _wrong(data, size, at + ahead * FRAME_BITS) <= _GOOD:
            return False
    return _wrong(data, size, at) >= _RUINED


@kernel
def find_frames(data: np.ndarray, size: int, start: int, out: np.ndarray) -> int:
    """Fill the table `out` with a row for each frame from bit `start` on, and return how many there are."""
    count = 0
    at = start
    locked = False
    while at + FRAME_BITS - _SLIP_BITS <= size and count < len(out):
        if not locked:
            if not _begins_a_run(data, size, at):
                at += 1
                continue
        elif _wrong(data, size, at) > _CLEAN:
            at = _after_slip(data, size, at)
            if _rhythm_is_lost(data, size, at):
                at += _HEADER_BITS - FRAME_BITS
                locked = False
                continue
        out[count, POSITION] = at
        out[count, WRONG_BITS] = _wrong(data, size, at)
        out[count, COUNTER] = _bits(data, at + _SYNC_BITS, 8)
        out[count, STATUS] = _bits(data, at + _SYNC_BITS + 8, 8)
        count += 1
        at += FRAME_BITS
        locked = True
    return count


@kernel
def place_frames(counters: np.ndarray) -> np.ndarray:
    """Return each frame's slot in its line, or FILL, by Viterbi's search for the fewest wrong bits."""
    slots = LAST_SLOT + 1
    cost = np.zeros(slots, np.int64)  # Each slot has the cost of the cheapest sequence that ends in it.
    new_cost = np.zeros(slots, np.int64)
    came_from = np.empty((len(counters), slots), np.int8)
    cheapest = 0
    for i in range(len(counters)):
        flagged = counters[i] >> 7
        counter = counters[i] & 127
        line_end = LAST_SLOT if cost[LAST_SLOT] <= cost[LAST_SLOT - 1] else LAST_SLOT - 1
        for slot in range(slots):
            before = slot - 1 if slot else line_end
            reached = cost[before]
            if cost[cheapest] + _JUMP_COST < reached:
                before = cheapest
                reached = cost[cheapest] + _JUMP_COST
            as_echo = reached + _ones(counter ^ slot) + _WRONG_FLAG_COST * flagged
            as_fill = cost[slot] + _FILL_COST + _WRONG_FLAG_COST * (1 - flagged)
            new_cost[slot] = min(as_echo, as_fill)
            came_from[i, slot] = FILL if as_fill < as_echo else before
        cost, new_cost = new_cost, cost
        cheapest = 0
        for slot in range(slots):
            cheapest = slot if cost[slot] < cost[cheapest] else cheapest

    placed = np.full(len(counters), FILL, np.int64)
    slot = cheapest
    for i in range(len(counters) - 1, -1, -1):
        if came_from[i, slot] != FILL:
            placed[i] = slot
            slot = came_from[i, slot]
    return placed


@kernel
def unpack_frames(data: np.ndarray, positions: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """Unpack the 5-bit samples of the frame at positions[i] into out[places[i]], (frames, FRAME_SAMPLES)."""
    for i in range(len(positions)):
        target = out[places[i]]
        for first in range(0, FRAME_SAMPLES, _SAMPLES_PER_WORD):
            word = _bits(data, positions[i] + _HEADER_BITS + _SAMPLE_BITS * first, _SAMPLE_BITS * _SAMPLES_PER_WORD)
            for k in range(_SAMPLES_PER_WORD):
                target[first + k] = word >> (_SAMPLE_BITS * (_SAMPLES_PER_WORD - 1 - k)) & 31
