"""Seasat telemetry as lines and header rows, a piece of the file at a time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sarproc.kernels import telemetry as kernels
from sarproc.kernels.telemetry import FILL, FRAME_BITS, FRAME_SAMPLES, LAST_SLOT

PIECE_BYTES = 1 << 23
_END_COUNTER = 127
_LONGEST_FILL = 60


@dataclass(frozen=True)
class Lines:
    take: int
    samples: np.ndarray  # uint8 (lines, 13680); lost frames are zeros
    status: np.ndarray  # (lines, 10) status bytes; −1 where the frame was lost
    offsets: np.ndarray  # of each line in the file, in bytes


def header_fields(status: np.ndarray) -> np.ndarray:
    """Status bytes (lines, 10) as columns 2 to 19 of a header, (lines, 18)."""
    b = status.astype(np.int64).T
    msec = b[1] | b[2] << 8 | b[3] << 16 | (b[4] & 7) << 24
    fields = [b[0] & 15, b[0] >> 4, b[4] >> 3 | (b[5] & 15) << 5, msec, b[5] >> 4 | b[6] << 4]
    fields += [b[7] >> 7, b[7] >> 4 & 7, b[7] >> 3 & 1, b[7] & 7, 10 * (b[8] >> 4) + (b[8] & 15)]
    return np.stack(fields + [b[9] >> bit & 1 for bit in range(7, -1, -1)], 1)


def _separators(counters: np.ndarray) -> np.ndarray:
    """Frames between takes: two counters of 127 in a row, or a long run of fill."""
    wrong = np.bitwise_count(counters & 127 ^ _END_COUNTER)
    pair = (wrong[1:] <= 1) & (wrong[:-1] <= 1)
    ends = np.r_[pair, False] | np.r_[False, pair]
    flags = np.r_[0, np.cumsum(counters >> 7)]
    span = _LONGEST_FILL + 1
    long_fill = np.flatnonzero(flags[span:] - flags[:-span] >= span - 1)  # one flag may be wrong
    long_fill = long_fill[(counters[long_fill] >> 7 == 1) & (counters[long_fill + span - 1] >> 7 == 1)]
    marks = np.zeros(len(counters) + 1, np.int64)
    marks[long_fill] += 1
    marks[long_fill + span] -= 1
    return ends | (np.cumsum(marks)[:-1] > 0)


def decode(path: Path, counts: Counter[str]) -> Iterator[Lines]:
    """Every line of the file, in order. `counts` gains what had to be repaired."""
    size, position, take, last_piece = path.stat().st_size, 0, 0, False
    with path.open("rb") as file:
        while not last_piece:
            origin = position // 8
            file.seek(origin)
            data = np.zeros(PIECE_BYTES + 256, np.uint8)
            held = file.readinto(data[:PIECE_BYTES].data)
            frames = np.empty((8 * held // (FRAME_BITS - 100) + 1, 4), np.int64)
            frames = frames[: kernels.find_frames(data, 8 * held, position % 8, frames)]
            last_piece = origin + held >= size
            # The last lines may go on in the next piece, which therefore starts again at one of them.
            resume = 8 * held - 4 * FRAME_BITS
            between = np.r_[True, _separators(frames[:, 2]), True] if len(frames) else np.ones(2, bool)
            for first, stop in np.flatnonzero(np.diff(between)).reshape(-1, 2):
                take += first > 0
                part, slots = frames[first:stop], kernels.place_frames(frames[first:stop, 2].copy())
                if stop == len(frames) and not last_piece and part[-1, 0] > 4 * held:
                    opening = np.flatnonzero((slots == 0) & (part[:, 0] > 4 * held))
                    keep = opening[-3:][0] if len(opening) else 0 if part[0, 0] > 4 * held else len(part)
                    resume, part, slots = part[keep, 0] if keep < len(part) else resume, part[:keep], slots[:keep]
                if (slots != FILL).any():
                    yield _lines(take, data, part, slots, origin, counts)
            take += bool(len(frames) and between[-2])
            position = 8 * origin + int(resume)


def _lines(
    take: int, data: np.ndarray, frames: np.ndarray, slots: np.ndarray, origin: int, counts: Counter[str]
) -> Lines:
    steps = np.diff(frames[:, 0])
    counts["frames"] += len(frames)
    counts["fill_frames"] += int(np.sum(slots == FILL))
    counts["damaged_sync_words"] += int(np.count_nonzero(frames[:, 1]))
    counts["cut_frames"] += int(np.sum(steps == FRAME_BITS - 4))  # ASF's recorder did that between its blocks
    counts["slips"] += int(np.sum((steps != FRAME_BITS) & (steps != FRAME_BITS - 4)))
    frames, slots = frames[slots != FILL], slots[slots != FILL]
    counts["repaired_counters"] += int(np.sum(frames[:, 2] != slots))
    opens = np.diff(slots, prepend=LAST_SLOT) <= 0
    line, echo = np.cumsum(opens) - 1, slots < LAST_SLOT
    samples, status = np.zeros((line[-1] + 1, LAST_SLOT * FRAME_SAMPLES), np.uint8), np.full((line[-1] + 1, 10), -1)
    kernels.unpack_frames(data, frames[echo, 0], (line * LAST_SLOT + slots)[echo], samples.reshape(-1, FRAME_SAMPLES))
    status[line[slots < 10], slots[slots < 10]] = frames[slots < 10, 3]
    counts["lost_frames"] += int(LAST_SLOT * len(samples) - echo.sum())
    return Lines(take, samples, status, origin + frames[opens, 0] // 8)
