"""Finding a scene's orbit: in the file or the folder that the config names, or else in the raw file."""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.base.files import plain_name
from sarproc.base.messages import Message, note, warning
from sarproc.base.numbers import KILOMETRE
from sarproc.datatypes import report
from sarproc.geometry import Orbit
from sarproc.geometry.earth import dot, norm
from sarproc.readers.orbits import state_vectors
from sarproc.readers.orbits.elements import holds_elements, orbit_from_elements
from sarproc.readers.orbits.files import ODR, format_of, read_state_vectors
from sarproc.readers.orbits.state_vectors import SAME_POSITION_M, StateVectors, checked_orbit
from sarproc.readers.raw_file import RawFile
from sarproc.text.decoding import read_text

_MARGIN_S = 20  # This much beyond a scene holds its zero-Doppler times.
_LARGEST_CANDIDATE = 64_000_000  # A file of more bytes in a folder of orbits is something else.
_ANOTHER_ORBIT_M = 1000  # Two orbits of one scene that are further apart are warned of.
_OWN_ERROR_M = 30  # An orbit that came with the raw file may have been predicted.
_FURTHEST_OWN_S = 6600  # A raw file's only vector may be that of the last ascending node.
_FURTHEST_GIVEN_S = 3  # An orbit.path that falls shorter is likelier to be the wrong file.
# Source: the leap seconds from 1972 to 2017. By so many seconds each time scale has been ahead of UTC.
_TIME_SCALES = {"GPS time": (1, 18), "TAI": (10, 37), "TT": (42, 70)}


@dataclass(frozen=True)
class Acquisition:
    """What an orbit is sought for: the lines from `start` to `stop` seconds after `epoch`."""

    path: Path
    epoch: datetime
    start: float
    stop: float
    satellite: str = ""


@dataclass(frozen=True)
class FoundOrbit:
    orbit: Orbit
    source: Path  # The one file that it came from, or else the folder.
    files: tuple[Path, ...]
    kind: str
    error_m: float | None
    messages: tuple[Message, ...] = ()
    carried: report.CarriedOrbit | None = None

    def saying(self, message: Message, **changes: Any) -> "FoundOrbit":
        return replace(self, messages=(*self.messages, message), **changes)


def orbit_of_scene(path: Path | None, raw: RawFile, scene: Acquisition) -> FoundOrbit | None:
    """Return the scene's orbit, checked and cut to what it needs, or None if there is none."""
    if path is not None:
        return _compared_with_own(read_orbit(path, scene), raw, scene)
    try:
        return _own_orbit(raw, scene)
    except DataError as error:
        raise DataError(str(error) + "; give orbit.path") from None


def read_orbit(path: Path, scene: Acquisition) -> FoundOrbit:
    if path.is_dir():
        return _choose(path, scene)
    if _holds_elements(path):
        orbit, error_m, text = orbit_from_elements(path, scene.epoch, scene.start, scene.stop)
        vectors = replace(StateVectors.of(orbit, path), kind="two-line elements", error_m=error_m)
        return _over_scene(vectors, (path,), scene).saying(warning("orbit_from_elements", text))
    return _over_scene(read_state_vectors(path), (path,), scene)


def _holds_elements(path: Path) -> bool:
    return format_of(path) is None and holds_elements(read_text(path))


def _own_orbit(raw: RawFile, scene: Acquisition) -> FoundOrbit | None:
    if raw.orbit is None:
        return None
    vectors = replace(raw.orbit(), source=raw.files[0], kind="the raw file's", error_m=_OWN_ERROR_M)
    return _over_scene(vectors, (), scene, _FURTHEST_OWN_S)


def _over_scene(
    vectors: StateVectors, files: tuple[Path, ...], scene: Acquisition, furthest_s: float = _FURTHEST_GIVEN_S
) -> FoundOrbit:
    name = vectors.source.name
    carried = state_vectors.over_scene(vectors.rebased(scene.epoch), scene.start, scene.stop, furthest_s)
    notes = tuple(note("table_read", text) for text in vectors.notes)
    found = FoundOrbit(carried.orbit, vectors.source, files, vectors.kind, vectors.error_m, notes)
    if _is_sister(vectors.satellite, scene.satellite):
        raise DataError(
            f"orbit.path, {name}, is the orbit of {vectors.satellite}, but the echoes are {scene.satellite}'s; if they"
            f" are mislabelled, set sensor.name: {vectors.satellite}"
        )
    if not carried.seconds:
        return found

    section = report.CarriedOrbit(seconds=round(carried.seconds, 3), error_m=round(carried.error_m, 3))
    error_m = None if found.error_m is None else round(float(np.hypot(found.error_m, carried.error_m)), 1)
    found = replace(found, carried=section, error_m=error_m)
    words = f"the state vectors of {name} do not cover the lines, and were integrated over {carried.seconds:.1f} s"
    if carried.error_m < SAME_POSITION_M:
        text = f"{words}, which adds an error of {section.error_m:.2f} m"
        return found.saying(note("orbit_carried", text)) if round(section.error_m, 2) else found
    text = (
        f"{words}: expect the map to be off by about {carried.error_m:.0f} m, unless a DEM or a reference places"
        " it. A precise orbit in orbit.path is better"
    )
    return found.saying(warning("orbit_carried", text))


def _is_sister(one: str, other: str) -> bool:
    """Tell whether these are two satellites of one series, as ERS-1 and ERS-2 are."""
    first, second = (re.fullmatch(r"([A-Z]+)[- ]?(\d)", name.upper()) for name in (one, other))
    return bool(first and second and first[1] == second[1] and first[2] != second[2])


def _compared_with_own(found: FoundOrbit, raw: RawFile, scene: Acquisition) -> FoundOrbit:
    """Add a word on how far the orbit lies from the raw file's own, if that has one at this time."""
    time = (scene.start + scene.stop) / 2
    try:
        own = _own_orbit(raw, replace(scene, start=time, stop=time))
    except DataError:
        own = None
    if own is None:
        return found
    position, velocity = own.orbit.state(time)
    difference = found.orbit.state(time)[0] - position
    subject = f"orbit.path, {found.source.name}, lies"
    if norm(difference) < _ANOTHER_ORBIT_M + 3 * (own.carried.error_m if own.carried else 0):
        text = f"{subject} {norm(difference):.1f} m from the raw file's own orbit"
        checked_m = found.error_m or round(float(np.hypot(norm(difference), own.error_m or 0.0)), 1)
        return found.saying(note("orbit_compared", text), error_m=checked_m)
    late_s = float(-dot(difference, velocity) / dot(velocity, velocity))
    text = f"{subject} {norm(difference) / KILOMETRE:.1f} km from the raw file's own orbit"
    if scales := [name for name, (least, most) in _TIME_SCALES.items() if least <= round(late_s) <= most]:
        raise DataError(
            f"{text}. Its times are {late_s:.1f} s late: they may be in {' or '.join(scales)}, and must be in UTC."
            " Without orbit.path, the file's own is used"
        )
    text += (
        f", and was used. Along track it is {abs(late_s):.2f} s {'late' if late_s > 0 else 'early'}; its times must be"
        " UTC. Without orbit.path, the file's own is used"
    )
    error_m = max(found.error_m or 0.0, round(float(norm(difference))))  # One of the two is this far off.
    return found.saying(warning("orbit_disagrees", text), error_m=error_m)


@dataclass(frozen=True)
class _Content:
    span: tuple[datetime, datetime] | None = None  # Its state vectors cover this.
    satellite: str = ""
    holds_elements: bool = False
    fault: str | None = None


@lru_cache(maxsize=4096)
def _content(path: Path, changed_ns: int, size: int) -> _Content:
    """`changed_ns` only keeps the cache fresh."""
    try:
        if size > _LARGEST_CANDIDATE:
            return _Content(fault=f"{path}: is over {_LARGEST_CANDIDATE:,} bytes, so it is read only if it is named")
        if _holds_elements(path):
            return _Content(holds_elements=True)
        vectors = read_state_vectors(path)
        first, last = (times.moment(vectors.epoch, end) for end in (vectors.times.min(), vectors.times.max()))
    except (DataError, OverflowError) as error:
        return _Content(fault=str(error))
    return _Content((first, last), vectors.satellite)


def _choose(folder: Path, scene: Acquisition) -> FoundOrbit:
    """Prefer the folder's own files to those below it, state vectors to elements, and the raw file's own name."""
    begin = times.moment(scene.epoch, scene.start - _MARGIN_S)
    end = times.moment(scene.epoch, scene.stop + _MARGIN_S)
    faults: list[str] = []
    for pattern in ("*", "*/**/*"):
        files = [path for path in sorted(folder.glob(pattern)) if path.is_file() and not path.name.startswith(".")]
        contents = {path: _content(path, path.stat().st_mtime_ns, path.stat().st_size) for path in files}
        contents = {path: held for path, held in contents.items() if not _is_sister(held.satellite, scene.satellite)}
        near = [path for path, held in contents.items() if held.span and held.span[0] <= end and begin <= held.span[1]]
        near = [path for path in near if plain_name(path).stem == plain_name(scene.path).stem] or near
        if near:
            return _best_or_joined(near, folder, scene)

        faults += [held.fault for held in contents.values() if held.fault]
        for path in (path for path, held in contents.items() if held.holds_elements):
            try:
                return read_orbit(path, scene)
            except DataError as error:
                faults.insert(0, str(error))
    cause = f" ({faults[0]})" if faults else ""
    of_satellite = f" of {scene.satellite}" if scene.satellite else ""
    needed = times.interval(scene.epoch, scene.start, scene.stop)
    raise DataError(f"{folder}: no orbit there covers {needed}{of_satellite}{cause}")


def _best_or_joined(files: list[Path], folder: Path, scene: Acquisition) -> FoundOrbit:
    """Take the file that covers the scene by the widest margin, or join them all, as daily files need."""
    held = {path: read_state_vectors(path).rebased(scene.epoch) for path in files}
    orbits = {path: vectors.orbit() for path, vectors in held.items()}
    margins = {path: min(scene.start - one.times[0], one.times[-1] - scene.stop) for path, one in orbits.items()}
    covering = sorted((path for path in files if margins[path] >= 0), key=lambda path: -margins[path])
    if covering:
        best = covering[0]
        for other in covering[1:]:
            apart_m = norm(orbits[other].state(scene.start)[0] - orbits[best].state(scene.start)[0])
            are_arcs = held[best].kind == held[other].kind == ODR  # Arcs overlap, and their ends are less exact.
            if apart_m > (_ANOTHER_ORBIT_M if are_arcs else SAME_POSITION_M):
                raise DataError(
                    f"{folder}: {best.name} and {other.name} both cover {scene.path.name} but disagree; keep one"
                )
        if margins[best] >= _MARGIN_S or len(covering) == len(files):
            return _over_scene(held[best], (best,), scene)
    seconds = np.concatenate([orbit.times for orbit in orbits.values()])
    positions = np.concatenate([orbit.positions for orbit in orbits.values()])
    velocities = np.concatenate([orbit.velocities for orbit in orbits.values()])
    joined = checked_orbit(scene.epoch, seconds, positions, velocities, folder)
    vectors = StateVectors.of(joined, files[0] if len(files) == 1 else folder)
    worst = max(held.values(), key=lambda one: one.error_m or np.inf)
    return _over_scene(replace(vectors, kind=worst.kind, error_m=worst.error_m), tuple(files), scene)
