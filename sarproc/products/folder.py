"""Output folders that appear whole or not at all, and never cost a user a file."""

import contextlib
import ctypes
import json
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from sarproc.base.errors import ConfigError, DataError, SarprocError

_INCIDENTAL = (".aux.xml", ".DS_Store", "Thumbs.db")  # left by viewers
# Source: Linux's headers.
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


class FolderBusy(SarprocError):
    """Another run is writing the same folder."""


def write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n")


def write_manifest(path: Path, content: dict[str, Any]) -> dict[str, Any]:
    """Write the JSON file that marks a folder as ours and lists what we put in it."""
    files = sorted({path.name, *(other.name for other in path.parent.iterdir())})
    whole = {"software": "sarproc"} | content | {"files": files}
    write_json(path, whole)
    return whole


def read_manifest(path: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) and content.get("software") == "sarproc" else None


def _require_replaceable(target: Path, manifest: str, overwrite: bool) -> None:
    if not target.exists():
        return
    if not target.is_dir():
        raise ConfigError(f"{target}: exists and is not a folder")
    names = [path.name for path in target.iterdir()]
    if not names:
        return
    ours = read_manifest(target / manifest)
    if ours is None:
        raise ConfigError(f"{target}: exists and is not a sarproc product, so not even --overwrite replaces it")
    if not overwrite:
        raise ConfigError(f"{target}: exists already; --overwrite replaces it")
    foreign = sorted(name for name in names if name not in ours.get("files", ()) and not name.endswith(_INCIDENTAL))
    if foreign:
        raise ConfigError(f"{target}: holds {foreign[0]}, which sarproc did not write; move it before --overwrite")


def require_outside(target: Path, inputs: Iterable[Path]) -> None:
    for path in inputs:
        if any(place.is_relative_to(target.resolve()) for place in (path.resolve(), path.parent.resolve())):
            raise ConfigError(f"{target}: holds the input {path.name}, so it cannot be the output")


def require_space(folder: Path, needed: float) -> None:
    free = shutil.disk_usage(folder).free
    if free < needed:
        raise DataError(
            f"output.directory: too little disk space: {needed / 1e9:.2f} GB is needed and {free / 1e9:.2f} GB is free"
        )


def _exchange(a: Path, b: Path) -> bool:
    """Swap two folders in one step, where the system can."""
    call = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return call is not None and call(_AT_FDCWD, os.fsencode(a), _AT_FDCWD, os.fsencode(b), _RENAME_EXCHANGE) == 0


@contextlib.contextmanager
def _workplace(target: Path) -> Iterator[Path]:
    """A locked, hidden folder beside `target`, cleared of what a killed run left, and removed afterwards."""
    work = target.with_name(f".{target.name}.sarproc-partial")
    made = [parent for parent in target.parents if not parent.exists()]
    lock = FileLock(work / "lock")

    def clear() -> None:
        if (work / "old").exists() and not target.exists():  # stopped between the two renames of a replacement
            (work / "old").rename(target)
        for stale in ("new", "old"):
            shutil.rmtree(work / stale, ignore_errors=True)

    work.mkdir(parents=True, exist_ok=True)
    try:
        lock.acquire(blocking=False)
    except (Timeout, FileNotFoundError):
        raise FolderBusy(f"{target}: another run is writing it") from None
    try:
        clear()
        yield work
    finally:
        clear()
        (work / "lock").unlink(missing_ok=True)
        lock.release()
        with contextlib.suppress(OSError):  # each stays if it is in use
            for folder in (work, *made):
                folder.rmdir()


def clear_debris(target: Path) -> None:
    """Remove what a killed run left beside `target`, unless a run is at work there."""
    with contextlib.suppress(FolderBusy, OSError), _workplace(target):
        pass


@contextlib.contextmanager
def publishing(target: Path, manifest: str, overwrite: bool) -> Iterator[Path]:
    """A hidden folder to write in, which becomes `target` if all goes well and vanishes otherwise."""
    target = target.resolve()
    _require_replaceable(target, manifest, overwrite)
    try:
        with _workplace(target) as work:
            _require_replaceable(target, manifest, overwrite)
            (work / "new").mkdir()
            yield work / "new"
            _require_replaceable(target, manifest, overwrite)
            if not (target.exists() and _exchange(work / "new", target)):
                if target.exists():
                    target.rename(work / "old")
                (work / "new").rename(target)
    except OSError as error:
        if error.filename and ".sarproc-partial" not in os.fsdecode(error.filename):
            raise
        raise SarprocError(f"{target}: cannot be written: {error.strerror or error}") from None
