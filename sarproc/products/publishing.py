"""The one owner of outputs: every command's files appear whole or not at all, and never cost a user a file.

A command locks a hidden workplace, and writes in its folder `new`. That is flushed to the disk and renamed to `ready`,
with a plan of the old files that may go. Only then is anything removed, and the new files are moved in. If that is
cut short, the next command there finishes it.
"""

import contextlib
import errno
import json
import os
import shutil
import stat
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from sarproc.base.errors import ConfigError, FolderBusy, SarprocError
from sarproc.base.files import flush
from sarproc.products.manifests import files_below, read_manifest, write_json
from sarproc.products.upgrades import recover_workplace

WORKPLACE = ".sarproc-partial"
_READY = ".sarproc-ready"  # In the output folder, so as to move with it.
_PLAN = ".plan.json"
_SIDECARS = (".aux.xml", ".ovr", ".msk")  # GDAL would apply these to a new raster of the same name.
_LEFT_BY_VIEWERS = (".aux.xml", ".DS_Store", "Thumbs.db")
_LEFT_BY_FILE_SYSTEMS = ("lost+found", "System Volume Information", "$RECYCLE.BIN")
_POLL_S = 0.1  # How often new files are flushed while they are written, and a busy lock is tried.


@dataclass(frozen=True)
class Workplace:
    """A locked, hidden folder in which the files of `folder` are made."""

    folder: Path
    path: Path
    ready: Path

    @property
    def new(self) -> Path:
        return self.path / "new"

    @property
    def scratch(self) -> Path:
        """A folder for what is never published. Whoever needs it makes it."""
        return self.path / "scratch"

    def publish(self, ours: Iterable[str], mark: str | None = None) -> None:
        """Move what `new` holds into the folder. Of the old files, `ours` are replaced or removed, and no others.

        `mark` names the file that says that the rest are whole. The old one goes first, and the new one comes last.
        """
        names = files_below(self.new)
        old = {name: (self.folder / name).stat().st_size for name in ours if (self.folder / name).is_file()}
        _require_free(self.folder, names, old)
        for path in (*self.new.rglob("*"), self.new):
            flush(path)
        if self.folder.exists():
            write_json(self.new / _PLAN, {"old": old, "new": names, "mark": mark})
            flush(self.new / _PLAN)
            flush(self.new)
            self.new.rename(self.ready)
            self._move_in()
        else:
            self.new.rename(self.folder)
            flush(self.folder.parent)
        self.new.mkdir()

    def clear(self) -> None:
        """Finish what was ready, and remove the rest."""
        recover_workplace(self.path, self.folder)
        try:
            self._move_in()
        finally:
            for unfinished in (self.new, self.scratch):
                shutil.rmtree(unfinished, ignore_errors=True)  # The next command tries again.

    def _move_in(self) -> None:
        """Carry out the plan. Each step may be repeated."""
        if (self.ready / _PLAN).exists():
            plan = json.loads((self.ready / _PLAN).read_bytes())
            waiting = [name for name in plan["new"] if (self.ready / name).exists()]
            _require_free(self.folder, waiting, plan["old"])
            flush(self.ready.parent)
            outdated = [name for name in (plan["mark"], *plan["old"].keys() - plan["new"]) if name in plan["old"]]
            for name in outdated if waiting else ():
                if _has_size(self.folder / name, plan["old"][name]):
                    (self.folder / name).unlink()
            for name in {*waiting, *plan["old"]}:
                for suffix in _SIDECARS:
                    (self.folder / f"{name}{suffix}").unlink(missing_ok=True)
            for name in sorted(waiting, key=lambda name: (name == plan["mark"], name.endswith(".json"))):
                (self.folder / name).parent.mkdir(exist_ok=True)
                (self.ready / name).replace(self.folder / name)
            for folder in {(self.folder / name).parent for name in plan["new"]}:
                flush(folder)
        if self.ready.exists():
            shutil.rmtree(self.ready)


def _has_size(path: Path, size: int | None) -> bool:
    return path.is_file() and path.stat().st_size == size


def _require_free(folder: Path, names: Iterable[str], ours: dict[str, int]) -> None:
    for name in names:
        if os.path.lexists(folder / name) and not _has_size(folder / name, ours.get(name)):
            raise not_ours(folder / name)


def not_ours(path: Path) -> ConfigError:
    return ConfigError(f"{path}: exists and was not written by sarproc, so not even --overwrite replaces it; move it")


@contextlib.contextmanager
def publishing(target: Path, manifest: str, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a hidden folder to write in, whose files become the whole content of `target` if all goes well."""
    target = target.resolve()
    for path in inputs:
        if any(place.is_relative_to(target) for place in (path.resolve(), path.parent.resolve())):
            raise ConfigError(f"{target}: holds the input {path.name}, so it cannot be the output")
    finish_interrupted(target)
    _replaceable_files(target, manifest, overwrite)
    with _occupied(_workplace_of(target), target) as work:
        _replaceable_files(target, manifest, overwrite)
        with _flushing(work.new):
            yield work.new
        work.publish(_replaceable_files(target, manifest, overwrite), manifest)


@contextlib.contextmanager
def publishing_files(
    targets: Sequence[Path], is_ours: Callable[[Path], bool], overwrite: bool, inputs: Iterable[Path] = ()
) -> Iterator[Path]:
    """Do as `publishing` does, for files that share their folder with others. `is_ours` judges the last one."""
    mark = targets[-1]
    read = {path.resolve() for path in inputs}

    def replaceable_files() -> list[str]:
        existing = [path for path in targets if os.path.lexists(path)]
        for path in existing:
            if path.resolve() in read:
                raise ConfigError(f"{path}: is an input, so it cannot be the output")
            if not (path.is_file() and mark.is_file() and is_ours(mark)):
                raise not_ours(path)
            if not overwrite:
                raise ConfigError(f"{path}: exists already; --overwrite replaces it")
        return [path.name for path in existing]

    with owning(mark) as work:
        replaceable_files()
        with _flushing(work.new):
            yield work.new
        work.publish(replaceable_files(), mark.name if len(targets) > 1 else None)


def owning(path: Path, wait_s: float = 0) -> contextlib.AbstractContextManager[Workplace]:
    """Lock a file's name, and give the workplace in which it and its companions are made."""
    folder = path.parent.resolve()
    if folder.exists() and not folder.is_dir():
        raise ConfigError(f"{folder}: exists and is not a folder")
    work = folder / f".{path.name}{WORKPLACE}"
    return _occupied(Workplace(folder, work, work / _READY), path, wait_s)


def finish_interrupted(target: Path) -> None:
    """Finish or remove what a killed command left for the folder `target`, unless another is at work there."""
    work = _workplace_of(target)
    if work.path.exists() or work.ready.exists():
        with contextlib.suppress(FolderBusy), _occupied(work, target):
            pass


def _workplace_of(target: Path) -> Workplace:
    """Work beside the target, so that a killed run leaves an old product as it was, or else inside it."""
    inside = Workplace(target, target / WORKPLACE, target / _READY)
    beside = Workplace(target, target.parent / f".{target.name}{WORKPLACE}", target / _READY)
    if not target.is_dir() or beside.path.exists():
        return beside
    mode = target.stat().st_mode
    has_own_rights = mode & stat.S_ISGID or not mode & (stat.S_IRWXG | stat.S_IRWXO)
    is_cut_off = _is_mount_point(target) or not os.access(target.parent, os.W_OK)
    return inside if inside.path.exists() or not _contents(target) or has_own_rights or is_cut_off else beside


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
def _occupied(work: Workplace, target: Path, wait_s: float = 0) -> Iterator[Workplace]:
    """Lock the workplace, which is cleared before and removed afterwards. Messages name `target`."""
    made = [folder for folder in work.path.parents if not folder.exists()]
    try:
        with _locked(work.path / "lock", target, wait_s):
            work.clear()
            try:
                work.new.mkdir()
                yield work
            finally:
                work.clear()
    except OSError as error:
        if error.filename and not any(name in os.fsdecode(error.filename) for name in (WORKPLACE, _READY)):
            raise
        raise SarprocError(f"{target}: cannot be written: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):  # Each folder stays if it is in use.
            for folder in (work.path, *made):
                folder.rmdir()


@contextlib.contextmanager
def _locked(path: Path, target: Path, wait_s: float) -> Iterator[None]:
    lock = FileLock(path)
    deadline = time.monotonic() + wait_s
    while not lock.is_locked:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire(blocking=False)
        except (Timeout, FileNotFoundError):  # The holder removes the folder as it leaves.
            if time.monotonic() >= deadline:
                raise FolderBusy(f"{target}: another run is writing it") from None
            time.sleep(_POLL_S)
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


@contextlib.contextmanager
def _flushing(folder: Path) -> Iterator[None]:
    """Flush the folder's files while they are being written, so that little is left to wait for at the end."""
    is_over = threading.Event()

    def keep_flushing() -> None:
        while os.name == "posix" and not is_over.wait(_POLL_S):  # Windows could not rename a file meanwhile.
            for path in list(folder.iterdir()):
                with contextlib.suppress(FileNotFoundError):
                    flush(path)

    with ThreadPoolExecutor(1) as pool:
        flusher = pool.submit(keep_flushing)
        try:
            yield
        finally:
            is_over.set()
    flusher.result()  # The system reports a failed write only once.


def _contents(folder: Path) -> list[str]:
    """Return the names in a folder, less those that nobody put there on purpose."""
    names = [path.name for path in folder.iterdir() if path.name not in (WORKPLACE, _READY, *_LEFT_BY_FILE_SYSTEMS)]
    return sorted(name for name in names if not name.endswith(_LEFT_BY_VIEWERS))


def _replaceable_files(target: Path, manifest: str, overwrite: bool) -> list[str]:
    """Return the files of the product in `target`. Raises ConfigError unless the whole folder may be replaced."""
    if target.exists() and not target.is_dir():
        raise ConfigError(f"{target}: exists and is not a folder")
    names = _contents(target) if target.exists() else []
    if not names:
        return []
    ours = read_manifest(target / manifest)
    if ours is None:
        raise ConfigError(f"{target}: exists and is not a sarproc product, so not even --overwrite replaces it")
    folders = [name for name in names if (target / name).is_dir() and not (target / name).is_symlink()]
    names = [name for name in names if name not in folders]
    names += [f"{folder}/{name}" for folder in folders for name in _contents(target / folder)]
    if foreign := [name for name in names if name not in ours.get("files", ())]:
        raise ConfigError(f"{target}: holds {foreign[0]}, which sarproc did not write; move it, and use --overwrite")
    if not overwrite:
        raise ConfigError(f"{target}: exists already; --overwrite replaces it")
    return names
