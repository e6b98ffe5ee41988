"""Orbit files: CSV, ASF's `.ebf` and two-line elements; choosing among them; and checking that they are orbits."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

import numpy as np

from sarproc import times
from sarproc.errors import DataError
from sarproc.geometry.earth import free_fall, norm
from sarproc.geometry.orbit import Orbit
from sarproc.readers.elements import holds_elements, orbit_from_elements
from sarproc.text.decoding import read_text
from sarproc.text.tables import read_grid, read_table

STATE = ("x", "y", "z", "vx", "vy", "vz")
WIDEST_GAP_S = 130.0
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_KEPT_S = 600.0


@dataclass
class FoundOrbit:
    orbit: Orbit
    files: list[Path]
    warnings: list[str] = field(default_factory=list)


def checked_orbit(
    epoch: datetime, seconds: np.ndarray, position: np.ndarray, velocity: np.ndarray, source: Path
) -> Orbit:
    """Sort the vectors, drop repeats, and refuse units other than metres and seconds."""
    if not all(np.all(np.abs(a) < 1e12) for a in (seconds, position, velocity)):
        raise DataError(f"{source}: a state vector holds a value that is no position, velocity or time")
    _, first, which = np.unique(seconds, return_index=True, return_inverse=True)
    clash = norm(position - position[first][which]) > 10
    if clash.any():
        raise DataError(f"{source}: two state vectors differ at {times.iso(epoch, seconds[clash][0])}")
    if len(first) < 2:
        raise DataError(f"{source}: one state vector is no orbit")
    for name, size, low, high, unit in (
        ("positions", norm(position), 6.45e6, 5e7, "m"),
        ("velocities", norm(velocity), 500, 1.2e4, "m/s"),
    ):
        if not low < np.median(size) < high:
            hint = f"; they seem to be in k{unit}" if low < 1e3 * np.median(size) < high else ""
            raise DataError(f"{source}: {name} of size {np.median(size):.6g} are no satellite's in {unit}{hint}")
    return Orbit(epoch, seconds[first], position[first], velocity[first])


def read_state_vectors(path: Path) -> Orbit:
    """A CSV with named columns, or the twelve bare columns of an `.ebf`."""
    if path.suffix.lower() != ".ebf" and (path.suffix.lower() == ".csv" or "vx" in read_text(path)[:20_000].lower()):
        table = read_table(path, ("time", *STATE))
        (epoch, seconds), states = table.times("time"), table.numbers(*STATE)
    else:
        grid = read_grid(path, 12, _CALENDAR + STATE)
        grid[:, 0] += 1900 * (grid[:, 0] < 100)
        try:
            dates, which = np.unique(grid[:, :3], axis=0, return_inverse=True)
            days = [datetime(int(year), int(month), int(day), tzinfo=UTC) for year, month, day in dates]
            if (
                np.any(grid[:, 3:6] < 0)
                or np.any(grid[:, 3:6] > [24, 60, 61])
                or not 1957 <= days[0].year <= days[-1].year <= 2200
            ):
                raise ValueError("out of range")
        except (ValueError, OverflowError) as error:
            raise DataError(f"{path}: a row does not begin with year month day hour minute second: {error}") from None
        epoch, states = days[0], grid[:, 6:]
        seconds = np.array([(day - epoch).total_seconds() for day in days])[which.ravel()] + grid[:, 3:6] @ [
            3600,
            60,
            1,
        ]
    return checked_orbit(epoch, seconds, states[:, :3], states[:, 3:], path)


def read_orbit(path: Path, raw: Path, epoch: datetime, start: float, stop: float) -> FoundOrbit:
    """The orbit of the scene in `raw` from `start` to `stop` seconds after `epoch`, from a file or a folder."""
    if path.is_dir():
        return _choose(path, raw, epoch, start, stop)
    if holds_elements(read_text(path)):
        orbit, warning = orbit_from_elements(path, epoch, start, stop)
        return FoundOrbit(orbit, [path], [warning])
    return FoundOrbit(read_state_vectors(path).rebased(epoch), [path])


@lru_cache(maxsize=4096)
def _coverage(path: Path, changed: tuple[int, int]) -> tuple[datetime, datetime] | str:
    """A state-vector file's first and last time; or 'elements'; or why it is no orbit."""
    try:
        if holds_elements(read_text(path, 64_000_000)):
            return "elements"
        orbit = read_state_vectors(path)
    except DataError as error:
        return str(error)
    return times.moment(orbit.epoch, orbit.times[0]), times.moment(orbit.epoch, orbit.times[-1])


def _choose(folder: Path, raw: Path, epoch: datetime, start: float, stop: float) -> FoundOrbit:
    """State vectors before elements, and a file named like the raw file before others. Daily files are joined."""
    files = [path for path in sorted(folder.iterdir()) if path.is_file() and not path.name.startswith(".")]
    spans = {path: _coverage(path, (path.stat().st_mtime_ns, path.stat().st_size)) for path in files}
    begin, end = times.moment(epoch, start - 20), times.moment(epoch, stop + 20)
    near = [path for path, span in spans.items() if isinstance(span, tuple) and span[0] <= end and begin <= span[1]]
    near = [path for path in near if path.stem == raw.stem] or near
    orbits = {path: read_state_vectors(path).rebased(epoch) for path in near}
    margins = {path: min(start - o.times[0], o.times[-1] - stop) for path, o in orbits.items()}
    whole = sorted((path for path in near if margins[path] >= 0), key=lambda path: -margins[path])
    for other in whole[1:]:
        if norm(orbits[other].state(start)[0] - orbits[whole[0]].state(start)[0]) > 10:
            raise DataError(f"{folder}: {whole[0].name} and {other.name} both cover {raw.name} but disagree; keep one")
    if whole and (margins[whole[0]] >= 20 or len(near) == len(whole)):
        return FoundOrbit(orbits[whole[0]], whole[:1])
    if near:
        joined = (
            np.concatenate([getattr(o, name) for o in orbits.values()]) for name in ("times", "positions", "velocities")
        )
        return FoundOrbit(checked_orbit(epoch, next(joined), next(joined), next(joined), folder), near)
    faults = [span for span in spans.values() if isinstance(span, str) and span != "elements"]
    for path in files:
        if spans[path] == "elements":
            try:
                return read_orbit(path, raw, epoch, start, stop)
            except DataError as error:
                faults.insert(0, str(error))
    interval = f"{times.iso(epoch, start)} to {times.iso(epoch, stop)}"
    raise DataError(f"{folder}: no orbit there covers {interval}" + (f" ({faults[0]})" if faults else ""))


def require_cover(orbit: Orbit, start: float, stop: float, source: Path) -> None:
    """Refuse an orbit that would have to be extrapolated, or bridged over a gap."""
    needed = f"{times.iso(orbit.epoch, start)} to {times.iso(orbit.epoch, stop)}"
    if start < orbit.times[0] or stop > orbit.times[-1]:
        held = f"{times.iso(orbit.epoch, orbit.times[0])} to {times.iso(orbit.epoch, orbit.times[-1])}"
        raise DataError(
            f"{source}: the orbit covers {held}, but the scene and its zero-Doppler times need {needed}; see orbit.path"
        )
    wide = (np.diff(orbit.times) > WIDEST_GAP_S) & (orbit.times[1:] > start) & (orbit.times[:-1] < stop)
    if wide.any():
        gap = " to ".join(times.iso(orbit.epoch, t) for t in orbit.times[np.argmax(wide) :][:2])
        raise DataError(f"{source}: the orbit has no state vector from {gap}, and the scene needs {needed}")


def around_scene(orbit: Orbit, start: float, stop: float, source: Path) -> Orbit:
    """The vectors that matter to a scene, once they have proved to be an Earth-fixed orbit that covers it."""
    require_cover(orbit, start, stop, source)
    run = np.cumsum(np.diff(orbit.times, prepend=orbit.times[0]) > WIDEST_GAP_S)
    keep = (
        (run == run[np.searchsorted(orbit.times, start)])
        & (orbit.times > start - _KEPT_S)
        & (orbit.times < stop + _KEPT_S)
    )
    orbit = Orbit(orbit.epoch, orbit.times[keep], orbit.positions[keep], orbit.velocities[keep])
    near = (orbit.times > start - WIDEST_GAP_S) & (orbit.times < stop + WIDEST_GAP_S)
    position, velocity, acceleration = orbit.state(orbit.times[near], 2)
    with np.errstate(all="ignore"):
        checks = (
            (
                norm(velocity - orbit.velocities[near]),
                50,
                "m/s: velocities do not match positions; both must be Earth-fixed",
            ),
            (norm(position - orbit.positions[near]), 10, "m from a smooth orbit; check the positions and their times"),
            (
                norm(acceleration - free_fall(position, velocity)),
                0.1,
                "m/s² from free fall; the vectors must be Earth-fixed",
            ),
        )
    for misfit, limit, cause in checks:
        if not misfit.max() <= limit:
            when = times.iso(orbit.epoch, orbit.times[near][np.argmax(misfit)])
            raise DataError(f"{source}: the vector at {when} is off by {misfit.max():.3g} {cause}")
    return orbit
