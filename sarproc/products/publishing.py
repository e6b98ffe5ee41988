"""Output folders whose content appears whole or not at all, and that never cost a user a file.

A run writes in `new`, in a hidden workplace. If the target does not exist, `new` is renamed to it. A folder that
exists is kept, with its mode, its mount and any shell in it: `new` becomes `ready`, and its files are moved in. The
old manifest goes first and the new one comes last, so a mixture is never taken for a product. If that is cut short,
the next run there finishes it.
"""

import contextlib
import errno
import json
import os
import shutil
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from sarproc.base.errors import ConfigError, SarprocError

WORKPLACE = ".sarproc-partial"  # A run writes in a hidden folder of this name.
_LEFT_BY_VIEWERS = (".aux.xml", ".DS_Store", "Thumbs.db")
_LEFT_BY_FILE_SYSTEMS = ("lost+found", "System Volume Information", "$RECYCLE.BIN")


class FolderBusy(SarprocError):
    """Another run is writing the same folder."""


@contextlib.contextmanager
def publishing(target: Path, manifest: str, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden folder to write in, whose files become `target`'s if all goes well and vanish otherwise.

    A folder named `scratch` beside it vanishes too, and is never published.
    """
    target = target.resolve()
    clear_debris(target)
    require_replaceable(target, manifest, overwrite)
    try:
        with _workplace(target) as work:
            require_replaceable(target, manifest, overwrite)
            (work / "new").mkdir()
            yield work / "new"
            require_replaceable(target, manifest, overwrite)
            (work / "new").rename(work / "ready" if target.exists() else target)
    except OSError as error:
        if error.filename and WORKPLACE not in os.fsdecode(error.filename):
            raise
        raise SarprocError(f"{target}: cannot be written: {error.strerror or error}") from None


def clear_debris(target: Path) -> None:
    """Finish or remove what a killed run left for `target`, unless a run is at work there."""
    with contextlib.suppress(FolderBusy, OSError):
        if _place_of_work(target).exists():
            with _workplace(target):
                pass


def _place_of_work(target: Path) -> Path:
    """Work beside the target, so that a killed run leaves an old product as it was, or else inside it."""
    inside = target / WORKPLACE
    beside = target.parent / f".{target.name}{WORKPLACE}"
    if not target.is_dir() or beside.exists():
        return beside
    mode = target.stat().st_mode
    has_own_rights = mode & stat.S_ISGID or not mode & (stat.S_IRWXG | stat.S_IRWXO)
    is_cut_off = _is_mount_point(target) or not os.access(target.parent, os.W_OK)
    return inside if inside.exists() or not contents(target) or has_own_rights or is_cut_off else beside


def _is_mount_point(folder: Path) -> bool:
    """`os.path.ismount` misses a bind mount within one file system, across which nothing can be renamed either."""
    absent = f"{WORKPLACE}-absent"
    try:
        (folder / absent).rename(folder.parent / absent)
    except OSError as error:  # Linux compares the mounts before it looks for the file.
        if error.errno == errno.EXDEV:
            return True
    return os.path.ismount(folder)


@contextlib.contextmanager
def _workplace(target: Path) -> Iterator[Path]:
    """Yield a locked, hidden folder, which is cleared before and removed afterwards."""
    work = _place_of_work(target)
    made = [parent for parent in target.parents if not parent.exists()]
    work.mkdir(parents=True, exist_ok=True)
    try:
        with _locked(work / "lock", target):
            try:
                _clear(work, target)
                yield work
            finally:
                _clear(work, target)
    finally:
        with contextlib.suppress(OSError):  # Each stays if it is in use.
            for folder in (work, *made):
                folder.rmdir()


@contextlib.contextmanager
def _locked(path: Path, target: Path) -> Iterator[None]:
    lock = FileLock(path)
    try:
        lock.acquire(blocking=False)
    except (Timeout, FileNotFoundError):
        raise FolderBusy(f"{target}: another run is writing it") from None
    try:
        yield
    finally:
        # On POSIX the file must go while it is held, or another run could take it first. Windows forbids that,
        # but then also protects a file that another run has taken.
        removed = _removed(path)
        lock.release()
        if not removed:
            _removed(path)


def _removed(path: Path) -> bool:
    try:
        path.unlink(missing_ok=True)
    except PermissionError:
        return False
    return True


def _clear(work: Path, target: Path) -> None:
    if (work / "old").exists() and not target.exists():  # The first release put a product that it was replacing there.
        (work / "old").rename(target)
    if (work / "ready").exists():
        _move_in(work / "ready", target, old_manifest=work / "replaced.json")
    (work / "replaced.json").unlink(missing_ok=True)
    for stale in ("new", "ready", "old", "scratch"):
        shutil.rmtree(work / stale, ignore_errors=True)


def _move_in(ready: Path, target: Path, old_manifest: Path) -> None:
    """Move the finished files in. Each step may be repeated."""
    manifests = {path: content for path in ready.glob("*.json") if (content := read_manifest(path))}
    if not manifests:
        return
    manifest, content = manifests.popitem()
    target.mkdir(exist_ok=True)
    if (target / manifest.name).exists():
        (target / manifest.name).replace(old_manifest)
    old_files = set((read_manifest(old_manifest) or {}).get("files", ()))
    # GDAL's statistics go too.
    outdated = old_files - set(content["files"]) | {f"{name}.aux.xml" for name in old_files}
    for path in list(target.iterdir()):
        if path.name in outdated:
            path.unlink()
    for path in sorted(ready.iterdir(), key=lambda path: path == manifest):
        path.replace(target / path.name)


def write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n")


def write_manifest(path: Path, content: dict[str, Any]) -> dict[str, Any]:
    """Write the JSON file that marks a folder as ours and lists what we put in it."""
    files = sorted({path.name, *(other.name for other in path.parent.iterdir())})
    whole = {"software": "sarproc"} | content | {"files": files}
    write_json(path, whole)
    return whole


def read_manifest(path: Path) -> dict[str, Any] | None:
    """Return a manifest's content, or None if there is none of ours."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) and content.get("software") == "sarproc" else None


def contents(folder: Path) -> list[str]:
    """Return the names in a folder, less those that nobody put there on purpose."""
    names = [path.name for path in folder.iterdir() if path.name not in (WORKPLACE, *_LEFT_BY_FILE_SYSTEMS)]
    return sorted(name for name in names if not name.endswith(_LEFT_BY_VIEWERS))


def require_replaceable(target: Path, manifest: str, overwrite: bool) -> None:
    if target.exists() and not target.is_dir():
        raise ConfigError(f"{target}: exists and is not a folder")
    if not target.exists() or not contents(target):
        return
    ours = read_manifest(target / manifest)
    if ours is None:
        raise ConfigError(f"{target}: exists and is not a sarproc product, so not even --overwrite replaces it")
    if foreign := [name for name in contents(target) if name not in ours.get("files", ())]:
        raise ConfigError(f"{target}: holds {foreign[0]}, which sarproc did not write; move it, and use --overwrite")
    if not overwrite:
        raise ConfigError(f"{target}: exists already; --overwrite replaces it")


def require_outside(target: Path, inputs: Iterable[Path]) -> None:
    for path in inputs:
        if any(place.is_relative_to(target.resolve()) for place in (path.resolve(), path.parent.resolve())):
            raise ConfigError(f"{target}: holds the input {path.name}, so it cannot be the output")
