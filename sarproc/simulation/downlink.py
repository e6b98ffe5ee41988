"""A Seasat swath as the bit stream that came down from the satellite."""

from pathlib import Path

import numpy as np

from sarproc.simulation.scene import Telemetry

_SYNC = (0xF9, 0xA8, 0xED)
_FRAMES_A_BLOCK = 28_434  # after so many, the recorder cut one frame short by four bits
_LINES = 256


def status_bytes(table: np.ndarray) -> np.ndarray:
    """Header rows (n, 20) as the first ten frames' status bytes, (n, 10)."""
    station, year, day, msec, drift, no_scan, bits, lock, code, delay = table[:, 2:12].T
    columns = [
        year << 4 | station,
        msec,
        msec >> 8,
        msec >> 16,
        day << 3 | msec >> 24 & 7,
        drift << 4 | day >> 5 & 15,
        drift >> 4,
    ]
    columns += [
        no_scan << 7 | bits << 4 | lock << 3 | code,
        delay // 10 << 4 | delay % 10,
        table[:, 12:] @ (1 << np.arange(8)[::-1]),
    ]
    return (np.stack(columns, 1) & 255).astype(np.uint8)


def _frames(counters: np.ndarray, status: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Bits (n, 1180), from the fill flag and counter, the status byte and 228 samples of each frame."""
    head = np.column_stack([np.tile(_SYNC, (len(counters), 1)), counters, status]).astype(np.uint8)
    return np.hstack(
        [np.unpackbits(head, 1), np.unpackbits(samples[..., None], 2)[..., 3:].reshape(len(samples), 1140)]
    )


def _line_frames(table: np.ndarray, codes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Sixty frames a line; about every third line has a sixty-first, which holds no echo."""
    samples = np.concatenate([codes.reshape(-1, 60, 228), random.integers(0, 32, (len(codes), 1, 228), np.uint8)], 1)
    status = np.pad(status_bytes(table), ((0, 0), (0, 51)))
    counters = np.broadcast_to(np.arange(61), status.shape)
    sent = (counters < 60) | (table[:, :1] % 3 == 1)
    return _frames(counters[sent], status[sent], samples[sent])


def write_telemetry(swath: Path, path: Path, config: Telemetry, seed: int) -> None:
    table = np.loadtxt(swath.with_suffix(".hdr"), np.int64, ndmin=2)
    random = np.random.default_rng([seed, 5])
    slips, fills = (random.integers(0, len(table), count) for count in (config.slips, config.fill_frames))
    pending, count = random.integers(0, 2, config.bit_offset, np.uint8), 0

    def junk(counters: np.ndarray) -> np.ndarray:
        return _frames(counters, np.zeros(len(counters)), random.integers(0, 32, (len(counters), 228), np.uint8))

    with swath.open("rb") as source, path.open("wb") as file:
        for take in np.array_split(np.arange(len(table)), min(config.takes, len(table))):
            for rows in np.array_split(take, -(-len(take) // _LINES)):
                codes = np.frombuffer(source.read(13_680 * len(rows)), np.uint8).reshape(len(rows), -1)
                frames = _line_frames(table[rows], codes, random)
                filler = junk(128 + random.integers(0, 61, np.isin(fills, rows).sum()))
                frames = np.insert(frames, random.integers(0, len(frames), len(filler)), filler, 0)
                frames = np.vstack([frames, junk(np.full(2, 127))]) if rows[-1] == take[-1] else frames
                cut = np.flatnonzero((count + np.arange(len(frames))) % (_FRAMES_A_BLOCK + 1) == _FRAMES_A_BLOCK)
                cut = cut if config.cut_frames else cut[:0]
                bits, count = (
                    np.delete(frames, (1180 * cut[:, None] + np.arange(1176, 1180)).ravel()),
                    count + len(frames),
                )
                for _ in range(np.isin(slips, rows).sum()):
                    at, size = random.integers(len(bits) - 20), random.integers(1, 13)
                    bits = (
                        np.delete(bits, slice(at, at + size))
                        if random.random() < 0.5
                        else np.insert(bits, at, bits[at : at + size])
                    )
                bits[random.integers(0, len(bits), random.binomial(len(bits), config.bit_error_rate))] ^= 1
                pending = np.concatenate([pending, bits])
                file.write(np.packbits(pending[: len(pending) // 8 * 8]).data)
                pending = pending[len(pending) // 8 * 8 :]
        file.write(np.packbits(pending).data)
