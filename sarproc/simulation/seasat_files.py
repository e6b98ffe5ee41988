"""A simulated take as an ASF swath with its `.ebf` orbit."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sarproc import times
from sarproc.errors import ConfigError
from sarproc.simulation.receiver import clock_readings, damaged, recorded_lines
from sarproc.simulation.world import ORBIT_MARGIN_S, World

_DRIFT_MS = 1730
_FIELD_BITS = np.array([4, 4, 9, 27, 12, 1, 3, 1, 3, 7] + [1] * 8)


def write(world: World, rows: Iterator[np.ndarray], folder: Path) -> dict[str, dict[str, str]]:
    """Write the files, and return the config keys that name them."""
    defects, lines = world.scene.defects, recorded_lines(world)
    if not 1970 <= world.epoch.year <= 1979 or not 0 <= world.codes.min() <= world.codes.max() <= 99:
        raise ConfigError(
            "a Seasat header holds only the years 1970 to 1979 and ranges of 818 to 959 km; check start_time and the"
            " orbit"
        )
    with (folder / "swath.dat").open("wb") as file:
        for block in rows:
            file.write(block.data)
    # The tag marks reception, nine pulses on; it is truncated, and lacks the drift that the header states.
    received = clock_readings(world, lines - lines % defects.stair_lines) + 9 / world.sensor.prf_hz
    day, msec = np.divmod(np.floor(received * 1000).astype(np.int64) - _DRIFT_MS, 86_400_000)
    table = np.zeros((len(lines), 20), np.int64)
    table[:, 0], table[:, 1] = np.arange(len(lines)), 8850 * np.arange(len(lines))
    table[:, 2:11] = [6, world.epoch.year - 1970, world.epoch.timetuple().tm_yday, 0, _DRIFT_MS, 0, 5, 1, 4]
    table[:, 4] += day
    table[:, 5], table[:, 11] = msec, world.codes[lines]
    table[:, 2:] = damaged(table[:, 2:], _FIELD_BITS, world, 0)
    np.savetxt(folder / "swath.hdr", table, "%d")
    if defects.listed_lines:
        gaps = "".join(f"{np.searchsorted(lines, first)}\t{count}\n" for first, count in defects.listed_lines)
        (folder / "swath.dis").write_text("LINE\tGAP\n" + gaps)

    seconds = np.arange(int(world.start) - ORBIT_MARGIN_S, world.start + world.duration + ORBIT_MARGIN_S)
    with (folder / "orbit.ebf").open("w") as file:
        for second, state in zip(seconds, world.written_states(seconds - world.start), strict=True):
            print(*times.moment(world.epoch, second).timetuple()[:6], *(f"{value:.6f}" for value in state), file=file)
    return {"input": {"path": "swath.dat"}, "orbit": {"path": "orbit.ebf"}}
