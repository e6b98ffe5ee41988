"""A simulated take of Seasat: an ASF swath with its `.ebf` orbit, and the bit stream that came down."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.base.errors import ConfigError
from sarproc.base.numbers import ceil_div
from sarproc.simulation.echoes.receiver import clock_readings, damaged, recorded_lines
from sarproc.simulation.scene import Stream, Telemetry, generator
from sarproc.simulation.world import ORBIT_MARGIN_S, World, stepped

_DRIFT_MS = 1730  # Real headers state a clock drift of about this size.
_BYTES_PER_LINE = 8850  # Derived: the telemetry has 60 frames of 1180 bits.
_PRF_DIVISORS = (81, 77, 75, 72)  # Source: of codes 1 to 4, as the reader has them.
_PULSES_IN_FLIGHT = 9  # Source: ASF's decoder.
_STATUS_FLAGS = 8  # Source: one-bit columns that end a header row.

# Source: Seasat's minor frame, as ASF's decoder reads it: sync word, fill flag and counter, status byte, samples.
_SYNC = (0xF9, 0xA8, 0xED)
_FRAME_BITS = 1180
_FRAME_SAMPLES = 228
_SAMPLE_BITS = 5
_FRAMES_PER_LINE = 60
_FILL_FLAG = 128
_END_OF_TAKE = 127  # The frames that end a take have this counter.
_FRAMES_PER_BLOCK = 28_434  # After this many, the recorder cut one frame short.
_CUT_BITS = 4
_LINES = 256
_LONGEST_SLIP_BITS = 12  # More than a byte.


def write(world: World, rows: Iterator[np.ndarray], folder: Path) -> dict[str, dict[str, str]]:
    if not 1970 <= world.epoch.year <= 1979 or not 0 <= world.codes.min() <= world.codes.max() <= 99:
        raise ConfigError(
            "a Seasat header holds only the years 1970 to 1979 and ranges of 818 to 959 km; check start_time and the"
            " orbit"
        )
    with (folder / "swath.dat").open("wb") as file:
        for block in rows:
            file.write(block.data)
    lines = recorded_lines(world)
    np.savetxt(folder / "swath.hdr", _header(world, lines), "%d")
    if listed := world.scene.defects.listed_lines:
        gaps = "".join(f"{np.searchsorted(lines, first)}\t{count}\n" for first, count in listed)
        (folder / "swath.dis").write_text("LINE\tGAP\n" + gaps)
    _write_orbit(world, folder / "orbit.ebf")
    return {"input": {"path": "swath.dat"}, "orbit": {"path": "orbit.ebf"}}


def _header(world: World, lines: np.ndarray) -> np.ndarray:
    # The tag marks reception, nine pulses on; it is truncated, and lacks the drift that the header states.
    defects = world.scene.defects
    dropped_before = sum(np.clip(lines - first, 0, count) for first, count in defects.dropped_lines)
    timed = lines - dropped_before * defects.hides_dropped_lines
    clock_read_at = timed - timed % defects.stair_lines
    drift_ms = _DRIFT_MS + stepped(defects.drift_steps, world.scene.lines)[lines]
    received = clock_readings(world, clock_read_at) + _PULSES_IN_FLIGHT * world.intervals[lines]
    divisors = np.rint(world.intervals[lines] / world.mission.interval_step_s)
    if not np.isin(divisors, _PRF_DIVISORS).all():
        raise ConfigError("defects.prf_steps: Seasat's PRFs are 1464, 1540, 1581 and 1647 Hz")
    days, millisecond = np.divmod(np.floor(received * 1000).astype(np.int64) - drift_ms, 1000 * int(times.DAY_S))
    values_and_bits: list[tuple[np.ndarray | int, int]] = [
        (6, 4),  # receiving station
        (world.epoch.year - 1970, 4),
        (world.epoch.timetuple().tm_yday + days, 9),
        (millisecond, 27),
        (drift_ms, 12),
        (0, 1),  # no-scan indicator
        (5, 3),  # bits a sample
        (1, 1),  # receiver lock
        (1 + np.argmax(divisors[:, None] == _PRF_DIVISORS, axis=1), 3),  # PRF code
        (world.codes[lines], 7),  # window delay
        *[(0, 1)] * _STATUS_FLAGS,
    ]
    fields = np.stack([np.broadcast_to(value, len(lines)) for value, _ in values_and_bits], 1)
    bits = np.array([width for _, width in values_and_bits])
    row = np.arange(len(lines))
    return np.column_stack([row, _BYTES_PER_LINE * row, damaged(fields, bits, world, 0)])


def _write_orbit(world: World, path: Path) -> None:
    seconds = np.arange(int(world.start) - ORBIT_MARGIN_S, world.start + world.duration + ORBIT_MARGIN_S)
    with path.open("w") as file:
        for second, state in zip(seconds, world.written_states(seconds - world.start), strict=True):
            date_and_time = times.moment(world.epoch, second).timetuple()[:6]
            print(*date_and_time, *(f"{value:.6f}" for value in state), file=file)


def status_bytes(table: np.ndarray) -> np.ndarray:
    """Turn header rows (n, 20) into the first ten frames' status bytes, (n, 10)."""
    station, year, day, millisecond, drift, no_scan, bits, lock, prf_code, delay = table[:, 2:12].T
    flags = table[:, 12:]
    columns = [
        year << 4 | station,
        millisecond,
        millisecond >> 8,
        millisecond >> 16,
        day << 3 | millisecond >> 24 & 7,
        drift << 4 | day >> 5 & 15,
        drift >> 4,
        no_scan << 7 | bits << 4 | lock << 3 | prf_code,
        delay // 10 << 4 | delay % 10,  # binary-coded decimal
        flags @ (1 << np.arange(8)[::-1]),
    ]
    return (np.stack(columns, 1) & 255).astype(np.uint8)


def write_telemetry(swath: Path, path: Path, config: Telemetry, seed: int) -> None:
    """Write the swath and its header as a stream with the faults that `config` asks for."""
    table = np.loadtxt(swath.with_suffix(".hdr"), np.int64, ndmin=2)
    random = generator(seed, Stream.DOWNLINK)
    slip_rows = random.integers(0, len(table), config.slips)
    fill_rows = random.integers(0, len(table), config.fill_frames)
    unwritten = random.integers(0, 2, config.bit_offset, np.uint8)
    frames_sent = 0
    with swath.open("rb") as source, path.open("wb") as file:
        for take in np.array_split(np.arange(len(table)), min(config.takes, len(table))):
            for rows in np.array_split(take, ceil_div(len(take), _LINES)):
                codes = np.frombuffer(source.read(_FRAMES_PER_LINE * _FRAME_SAMPLES * len(rows)), np.uint8)
                frames = _line_frames(table[rows], codes, random)
                frames = _with_fill_frames(frames, np.isin(fill_rows, rows).sum(), random)
                if rows[-1] == take[-1]:
                    frames = np.vstack([frames, _junk_frames(np.full(2, _END_OF_TAKE), random)])
                bits = _cut_short(frames, frames_sent) if config.cut_frames else frames.ravel()
                frames_sent += len(frames)
                for _ in range(np.isin(slip_rows, rows).sum()):
                    bits = _slipped(bits, random)
                errors = random.binomial(len(bits), config.bit_error_rate)
                bits[random.integers(0, len(bits), errors)] ^= 1
                unwritten = np.concatenate([unwritten, bits])
                whole_bytes = len(unwritten) // 8 * 8
                file.write(np.packbits(unwritten[:whole_bytes]).data)
                unwritten = unwritten[whole_bytes:]
        file.write(np.packbits(unwritten).data)


def _frames(counters: np.ndarray, status: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Return the bits (n, 1180) of each frame's fill flag and counter, status byte and 228 samples."""
    head = np.column_stack([np.tile(_SYNC, (len(counters), 1)), counters, status]).astype(np.uint8)
    sample_bits = np.unpackbits(samples[..., None], 2)[..., -_SAMPLE_BITS:]
    return np.hstack([np.unpackbits(head, 1), sample_bits.reshape(len(samples), _FRAME_SAMPLES * _SAMPLE_BITS)])


def _random_samples(frames: int, random: np.random.Generator) -> np.ndarray:
    return random.integers(0, 2**_SAMPLE_BITS, (frames, _FRAME_SAMPLES), np.uint8)


def _junk_frames(counters: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return _frames(counters, np.zeros(len(counters)), _random_samples(len(counters), random))


def _line_frames(table: np.ndarray, codes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Make sixty frames of each line. About every third line has a sixty-first, which holds no echo."""
    echoes = codes.reshape(-1, _FRAMES_PER_LINE, _FRAME_SAMPLES)
    samples = np.concatenate([echoes, _random_samples(len(table), random)[:, None]], 1)
    status = np.zeros((len(table), _FRAMES_PER_LINE + 1), np.uint8)
    status[:, :10] = status_bytes(table)
    counters = np.broadcast_to(np.arange(_FRAMES_PER_LINE + 1), status.shape)
    sent = (counters < _FRAMES_PER_LINE) | (table[:, :1] % 3 == 1)
    return _frames(counters[sent], status[sent], samples[sent])


def _with_fill_frames(frames: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    fill = _junk_frames(_FILL_FLAG + random.integers(0, _FRAMES_PER_LINE + 1, count), random)
    return np.insert(frames, random.integers(0, len(frames), count), fill, 0)


def _cut_short(frames: np.ndarray, frames_before: int) -> np.ndarray:
    """Return the frames' bits in a row, without those that the recorder lost at the end of each of its blocks."""
    numbers = frames_before + np.arange(len(frames))
    cut = np.flatnonzero(numbers % (_FRAMES_PER_BLOCK + 1) == _FRAMES_PER_BLOCK)
    lost = _FRAME_BITS * cut[:, None] + np.arange(_FRAME_BITS - _CUT_BITS, _FRAME_BITS)
    return np.delete(frames, lost.ravel())


def _slipped(bits: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return the bits with a few lost or repeated at one place."""
    start = random.integers(len(bits) - 20)
    slip = slice(start, start + random.integers(1, _LONGEST_SLIP_BITS + 1))
    return np.delete(bits, slip) if random.random() < 0.5 else np.insert(bits, start, bits[slip])
