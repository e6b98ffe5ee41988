"""Seasat telemetry as lines and header rows, a piece of the file at a time.

A *take* is one unbroken recording. Source of the layout: the decoder of the Alaska Satellite Facility.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sarproc.kernels import telemetry as kernels
from sarproc.kernels.telemetry import COUNTER, FILL, FRAME_BITS, FRAME_SAMPLES, LAST_SLOT, POSITION, STATUS, WRONG_BITS

STATUS_BYTES = 10  # The first this many frames of a line carry its header.
_END_COUNTER = 127  # Twice in a row, it ends a take.
_LONGEST_FILL = 60  # More frames of fill end a take too.
_CUT_FRAME_BITS = FRAME_BITS - 4  # ASF's recorder cut a frame short between its blocks.

PIECE_BYTES = 1 << 23
_SPARE_BYTES = 256  # After a piece, for the kernels to read into.
_SHORTEST_STEP_BITS = FRAME_BITS - 100  # Less than a frame after the largest slip.
_REREAD_FRAMES = 4  # Read again after a piece, so that a run of three sync words is never cut.
_REREAD_LINES = 3  # Too, so that the last slots are judged with what follows them.


@dataclass(frozen=True)
class Lines:
    take: int
    samples: np.ndarray  # uint8 (lines, 13680), with zeros for lost frames.
    status: np.ndarray  # (lines, 10) status bytes, with −1 for a lost frame.
    offsets: np.ndarray  # Each line begins at this byte of the file.


def header_fields(status: np.ndarray) -> np.ndarray:
    """Turn status bytes (lines, 10) into columns 2 to 19 of a header, (lines, 18)."""
    byte = status.astype(np.int64).T
    station = byte[0] & 15
    year_digit = byte[0] >> 4
    day = byte[4] >> 3 | (byte[5] & 15) << 5
    millisecond = byte[1] | byte[2] << 8 | byte[3] << 16 | (byte[4] & 7) << 24
    drift = byte[5] >> 4 | byte[6] << 4
    no_scan = byte[7] >> 7
    bits_per_sample = byte[7] >> 4 & 7
    lock = byte[7] >> 3 & 1
    prf_code = byte[7] & 7
    delay = 10 * (byte[8] >> 4) + (byte[8] & 15)  # Binary-coded decimal.
    flags = [byte[9] >> bit & 1 for bit in range(7, -1, -1)]
    columns = [station, year_digit, day, millisecond, drift, no_scan, bits_per_sample, lock, prf_code, delay, *flags]
    return np.stack(columns, 1)


def decode(path: Path, counts: Counter[str]) -> Iterator[Lines]:
    """Yield every line of the file, in order. `counts` gains what had to be repaired."""
    size = path.stat().st_size
    position = 0  # In bits.
    take = 0
    last_piece = False
    with path.open("rb") as file:
        while not last_piece:
            origin, first_bit = divmod(position, 8)
            file.seek(origin)
            data = np.zeros(PIECE_BYTES + _SPARE_BYTES, np.uint8)
            bits = 8 * file.readinto(data[:PIECE_BYTES].data)
            last_piece = origin + bits // 8 >= size
            frames = np.empty((bits // _SHORTEST_STEP_BITS + 1, 4), np.int64)
            frames = frames[: kernels.find_frames(data, bits, first_bit, frames)]

            resume = bits - _REREAD_FRAMES * FRAME_BITS
            between_takes = np.r_[True, _separators(frames[:, COUNTER]), True] if len(frames) else np.ones(2, bool)
            for first, stop in np.flatnonzero(np.diff(between_takes)).reshape(-1, 2):
                take += first > 0
                run = frames[first:stop]
                slots = kernels.place_frames(run[:, COUNTER].copy())
                kept = _finished_frames(run, slots, bits) if stop == len(frames) and not last_piece else len(run)
                if kept < len(run):
                    resume = run[kept, POSITION]
                if (slots[:kept] != FILL).any():
                    yield _lines(take, data, run[:kept], slots[:kept], origin, counts)
            take += bool(len(frames) and between_takes[-2])
            position = 8 * origin + int(resume)


def _finished_frames(run: np.ndarray, slots: np.ndarray, bits: int) -> int:
    """Return how many frames of a piece's last run to use.

    Its last lines may go on, so the next piece begins at one of them, in the later half so that reading advances.
    """
    late = run[:, POSITION] > bits // 2
    line_starts = np.flatnonzero((slots == 0) & late)
    if len(line_starts):
        return int(line_starts[-_REREAD_LINES:][0])
    return 0 if late[0] else len(run)


def _separators(counters: np.ndarray) -> np.ndarray:
    """Mark the frames between takes: two counters of 127 in a row, or a long run of fill. One bit may be wrong."""
    is_end = np.bitwise_count(counters & 127 ^ _END_COUNTER) <= 1
    pair = is_end[1:] & is_end[:-1]
    ends = np.r_[pair, False] | np.r_[False, pair]

    flagged = counters >> 7
    span = _LONGEST_FILL + 1
    flagged_before = np.r_[0, np.cumsum(flagged)]
    starts = np.flatnonzero(flagged_before[span:] - flagged_before[:-span] >= span - 1)
    starts = starts[(flagged[starts] == 1) & (flagged[starts + span - 1] == 1)]
    opened = np.zeros(len(counters) + 1, np.int64)
    opened[starts] += 1
    opened[starts + span] -= 1
    return ends | (np.cumsum(opened)[:-1] > 0)


def _lines(
    take: int, data: np.ndarray, frames: np.ndarray, slots: np.ndarray, origin: int, counts: Counter[str]
) -> Lines:
    steps = np.diff(frames[:, POSITION])
    counts["frames"] += len(frames)
    counts["fill_frames"] += int(np.sum(slots == FILL))
    counts["damaged_sync_words"] += int(np.count_nonzero(frames[:, WRONG_BITS]))
    counts["cut_frames"] += int(np.sum(steps == _CUT_FRAME_BITS))
    counts["slips"] += int(np.sum((steps != FRAME_BITS) & (steps != _CUT_FRAME_BITS)))
    frames = frames[slots != FILL]
    slots = slots[slots != FILL]
    counts["repaired_counters"] += int(np.sum(frames[:, COUNTER] != slots))

    opens_line = np.diff(slots, prepend=LAST_SLOT) <= 0
    line = np.cumsum(opens_line) - 1
    is_echo = slots < LAST_SLOT
    samples = np.zeros((line[-1] + 1, LAST_SLOT * FRAME_SAMPLES), np.uint8)
    places = (line * LAST_SLOT + slots)[is_echo]
    kernels.unpack_frames(data, frames[is_echo, POSITION], places, samples.reshape(-1, FRAME_SAMPLES))
    counts["lost_frames"] += int(LAST_SLOT * len(samples) - is_echo.sum())

    has_status = slots < STATUS_BYTES
    status = np.full((len(samples), STATUS_BYTES), -1)
    status[line[has_status], slots[has_status]] = frames[has_status, STATUS]
    return Lines(take, samples, status, origin + frames[opens_line, POSITION] // 8)
