"""A simulated take as an ASF swath with its `.ebf` orbit."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.base.errors import ConfigError
from sarproc.simulation.receiver import clock_readings, damaged, recorded_lines
from sarproc.simulation.world import ORBIT_MARGIN_S, World, stepped

_DRIFT_MS = 1730  # Chosen: a clock drift of the size that real headers state.
_BYTES_PER_LINE = 8850  # Derived: 60 frames of 1180 bits in the telemetry.
_PRF_DIVISORS = (81, 77, 75, 72)  # Source: of codes 1 to 4, as the reader has them.
_PULSES_IN_FLIGHT = 9  # Source: ASF's decoder.
_STATUS_FLAGS = 8  # Source: one-bit columns that end a header row.


def write(world: World, rows: Iterator[np.ndarray], folder: Path) -> dict[str, dict[str, str]]:
    """Write the files, and return the config keys that name them."""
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
    """The twenty columns of each row."""
    # The tag marks reception, nine pulses on; it is truncated, and lacks the drift that the header states.
    defects = world.scene.defects
    timed = np.arange(len(lines)) if defects.hides_dropped_lines else lines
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
