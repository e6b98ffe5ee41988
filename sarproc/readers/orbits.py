"""Finding a scene's orbit: in the file or the folder that the config names, or else in the raw file."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.base.numbers import KILOMETRE
from sarproc.geometry.earth import dot, norm
from sarproc.geometry.orbit import Orbit
from sarproc.readers.elements import holds_elements, orbit_from_elements
from sarproc.readers.foreign import orbit_format
from sarproc.readers.raw_file import RawFile
from sarproc.readers.state_vectors import SAME_POSITION_M, around_scene, checked_orbit, read_state_vectors
from sarproc.text.decoding import read_text

_MARGIN_S = 20  # Chosen: beyond a scene, which holds its zero-Doppler times.
_LARGEST_CANDIDATE = 64_000_000  # Chosen: bytes. A larger file in a folder of orbits is something else.
_ANOTHER_ORBIT_M = 1000  # Chosen: two orbits of one scene that are further apart are warned of.
_VECTORS_ERROR_M = 10  # Chosen: state vectors do not say how good they are. A determined orbit is no worse,
_OWN_ERROR_M = 30  # Chosen: but one that came with the raw file may have been predicted.
# Source: the leap seconds from 1972 to 2017. By so many seconds each time scale has been ahead of UTC.
_TIME_SCALES = {"GPS time": (1, 18), "TAI": (10, 37), "TT": (42, 70)}


@dataclass(frozen=True)
class FoundOrbit:
    orbit: Orbit
    source: Path  # the one file that it came from, or else the folder
    files: tuple[Path, ...]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    kind: str = "state vectors"
    error_m: float = _VECTORS_ERROR_M


def orbit_of_scene(
    path: Path | None, raw: RawFile, raw_path: Path, epoch: datetime, start: float, stop: float
) -> FoundOrbit | None:
    """Checked, and cut to what the lines from `start` to `stop` seconds after `epoch` need. None if there is none."""
    if path is not None:
        found = read_orbit(path, raw_path, epoch, start, stop)
        found = replace(found, orbit=around_scene(found.orbit, start, stop, found.source))
        return _compared_with_own(found, raw, (start + stop) / 2)
    if raw.orbit is None:
        return None
    source = raw.files[0]
    try:
        orbit = around_scene(raw.orbit().rebased(epoch), start, stop, source)
        return FoundOrbit(orbit, source, (), kind="the raw file's", error_m=_OWN_ERROR_M)
    except DataError as error:
        raise DataError(str(error) + ("" if "orbit.path" in str(error) else "; give orbit.path")) from None


def _compared_with_own(found: FoundOrbit, raw: RawFile, time: float) -> FoundOrbit:
    """With a word on how far it lies from the raw file's own orbit, if that has one at this time."""
    if raw.orbit is None:
        return found
    try:
        own = around_scene(raw.orbit().rebased(found.orbit.epoch), time, time, raw.files[0])
    except DataError:
        return found
    position, velocity = own.state(time)
    difference = found.orbit.state(time)[0] - position
    subject = f"orbit.path, {found.source.name}, lies"
    if norm(difference) < _ANOTHER_ORBIT_M:
        return replace(found, notes=(*found.notes, f"{subject} {norm(difference):.1f} m from the raw file's own orbit"))
    late_s = float(-dot(difference, velocity) / dot(velocity, velocity))
    warning = f"{subject} {norm(difference) / KILOMETRE:.1f} km from the raw file's own orbit, and was used"
    scales = [name for name, (least, most) in _TIME_SCALES.items() if least <= round(late_s) <= most]
    if scales:
        warning += f". Its times are {late_s:.1f} s late: they may be in {' or '.join(scales)}, and must be in UTC"
    else:
        warning += f". Along track it is {abs(late_s):.2f} s {'late' if late_s > 0 else 'early'}; its times must be UTC"
    warning += ". Without orbit.path, the file's own is used"
    error_m = max(found.error_m, round(float(norm(difference))))  # one of the two is so far off
    return replace(found, warnings=(*found.warnings, warning), error_m=error_m)


def read_orbit(path: Path, raw: Path, epoch: datetime, start: float, stop: float) -> FoundOrbit:
    """The orbit of the scene in `raw`, from a file or a folder."""
    if path.is_dir():
        return _choose(path, raw, epoch, start, stop)
    if name := orbit_format(path):
        raise DataError(
            f"{path}: is {name}, which sarproc does not read; give a CSV of Earth-fixed time,x,y,z,vx,vy,vz"
        )
    if holds_elements(read_text(path)):
        orbit, error_m, warning = orbit_from_elements(path, epoch, start, stop)
        return FoundOrbit(orbit, path, (path,), (warning,), kind="two-line elements", error_m=error_m)
    orbit, notes = read_state_vectors(path)
    return FoundOrbit(orbit.rebased(epoch), path, (path,), notes=notes)


@dataclass(frozen=True)
class _Content:
    """Of one file in a folder of orbits."""

    span: tuple[datetime, datetime] | None = None  # of its state vectors
    holds_elements: bool = False
    fault: str | None = None


@lru_cache(maxsize=4096)
def _content(path: Path, changed_ns: int, size: int) -> _Content:
    """The last two arguments only keep the cache fresh."""
    try:
        if holds_elements(read_text(path, _LARGEST_CANDIDATE)):
            return _Content(holds_elements=True)
        orbit, _ = read_state_vectors(path)
    except DataError as error:
        return _Content(fault=str(error))
    return _Content(span=(times.moment(orbit.epoch, orbit.times[0]), times.moment(orbit.epoch, orbit.times[-1])))


def _choose(folder: Path, raw: Path, epoch: datetime, start: float, stop: float) -> FoundOrbit:
    """State vectors before elements, and a file named like the raw file before others."""
    files = [path for path in sorted(folder.iterdir()) if path.is_file() and not path.name.startswith(".")]
    contents = {path: _content(path, path.stat().st_mtime_ns, path.stat().st_size) for path in files}
    begin = times.moment(epoch, start - _MARGIN_S)
    end = times.moment(epoch, stop + _MARGIN_S)
    near = [path for path, held in contents.items() if held.span and held.span[0] <= end and begin <= held.span[1]]
    near = [path for path in near if path.stem == raw.stem] or near
    if near:
        return _best_or_joined(near, raw, epoch, start, stop)

    faults = [held.fault for held in contents.values() if held.fault]
    for path in files:
        if contents[path].holds_elements:
            try:
                return read_orbit(path, raw, epoch, start, stop)
            except DataError as error:
                faults.insert(0, str(error))
    cause = f" ({faults[0]})" if faults else ""
    raise DataError(f"{folder}: no orbit there covers {times.interval(epoch, start, stop)}{cause}")


def _best_or_joined(files: list[Path], raw: Path, epoch: datetime, start: float, stop: float) -> FoundOrbit:
    """The file that covers the scene by the widest margin; or all of them joined, as daily files need."""
    folder = files[0].parent
    orbits = {path: read_state_vectors(path)[0].rebased(epoch) for path in files}
    margins = {path: min(start - orbit.times[0], orbit.times[-1] - stop) for path, orbit in orbits.items()}
    covering = sorted((path for path in files if margins[path] >= 0), key=lambda path: -margins[path])
    if covering:
        best = covering[0]
        for other in covering[1:]:
            if norm(orbits[other].state(start)[0] - orbits[best].state(start)[0]) > SAME_POSITION_M:
                raise DataError(f"{folder}: {best.name} and {other.name} both cover {raw.name} but disagree; keep one")
        if margins[best] >= _MARGIN_S or len(covering) == len(files):
            return FoundOrbit(orbits[best], best, (best,))
    seconds = np.concatenate([orbit.times for orbit in orbits.values()])
    positions = np.concatenate([orbit.positions for orbit in orbits.values()])
    velocities = np.concatenate([orbit.velocities for orbit in orbits.values()])
    source = files[0] if len(files) == 1 else folder
    return FoundOrbit(checked_orbit(epoch, seconds, positions, velocities, folder), source, tuple(files))
