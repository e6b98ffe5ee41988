"""Finding the one scene in a download, which may be a zip, a tar or a tree of folders, and unpacking it safely."""

import contextlib
import copy
import io
import os
import shutil
import struct
import tarfile
import tempfile
import weakref
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO, Any, cast

from isal import igzip, isal_zlib

from sarproc.base import files
from sarproc.base.errors import DataError, SarprocError
from sarproc.base.files import plain_name
from sarproc.base.machine import require_space
from sarproc.base.numbers import bytes_in_words
from sarproc.base.parallel import Background
from sarproc.config.models import InputConfig
from sarproc.readers.missions import ceos, ers, palsar
from sarproc.readers.raw_file import require_polarization
from sarproc.readers.unsupported_formats import HEAD_BYTES, ceos_product, product_in

UNPACKED = "sarproc-"  # A scene is unpacked in a folder of this prefix.
_ZIP_MARK = b"PK\x03\x04"
_TAR_MARK = slice(257, 262)  # Source: POSIX.
_MOST_FILES = 20_000  # A scene has about a dozen.
# Nothing is unpacked that has more bytes than any radar's pass. Nor, beyond a small size, is what was squeezed far more
# than echoes can be.
_LARGEST = 5e11
_SMALL = 5e8
_TIGHTEST = 300
_COPY_BYTES = 1 << 20  # A piece of this size stays in the processor's cache.
# ISA-L's stubs declare its class of errors as an instance.
_DAMAGE: tuple[Any, ...] = (*files.DAMAGE, tarfile.TarError, zipfile.BadZipFile, isal_zlib.error, ValueError)
_UNSUPPORTED = (NotImplementedError, RuntimeError)  # A zip's method or its password raises these.

_HDF5_MARK = b"\x89HDF"
_SWATH_SUFFIXES = (".dat", ".hdr", ".dis")
_OUR_PRODUCTS = ("slc.h5", "signal.h5")
_MOST_NESTED = 2  # Archives may lie within archives to this depth.
_MOST_NAMED = 3


@dataclass(frozen=True)
class Entry:
    """A file, on the disk or in an archive. If it is compressed itself, all that follows is of its content."""

    name: PurePosixPath  # This is its path within the folder or the archive.
    head: bytes
    holder: Path  # It is this file on the disk, or is in it.
    least_bytes: int
    open: Callable[[], IO[bytes]]
    is_plain: bool  # A plain file can be read where it lies.

    @property
    def is_archive(self) -> bool:
        return is_archive(self.head)


SceneFiles = list[Entry]  # The first is the one to open.


def is_archive(head: bytes) -> bool:
    return head.startswith(_ZIP_MARK) or head[_TAR_MARK] == tarfile.POSIX_MAGIC[:5]


@contextlib.contextmanager
def _damage_named(holder: Path) -> Iterator[None]:
    try:
        yield
    except _UNSUPPORTED as error:
        raise DataError(f"{holder}: cannot be unpacked by sarproc ({error}); unpack it yourself") from None
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.filename:
            raise
        cause = " ".join(str(error).split())
        raise DataError(f"{holder}: is not a whole archive ({cause}); download it again") from None


def _entry(name: str, holder: Path, size: int, open_packed: Callable[[], IO[bytes]], is_member: bool) -> Entry:
    with open_packed() as file:
        content = files.decompressing(file)
        head = content.read(HEAD_BYTES)
        is_compressed = content is not file
        if is_compressed and not is_member:
            file.seek(0)
            if file.read(len(files.GZIP_MARK)) == files.GZIP_MARK:
                file.seek(-4, os.SEEK_END)  # There lies the content's length, less any multiple of 4 GB.
                size = int.from_bytes(file.read(), "little")
    plain = files.SUFFIX.sub("", name) if is_compressed else name
    return Entry(PurePosixPath(plain), head, holder, size, open_packed, not (is_member or is_compressed))


def on_disk(path: Path, within: Path) -> Entry:
    with _damage_named(path):
        return _entry(path.relative_to(within).as_posix(), path, path.stat().st_size, lambda: path.open("rb"), False)


def in_folder(folder: Path) -> list[Entry]:
    """List the files at any depth. One that cannot be read is passed over, since it may not be the scene's."""
    entries = []
    for count, path in enumerate(folder.rglob("*")):
        if count > _MOST_FILES:
            raise DataError(f"{folder}: holds over {_MOST_FILES:,} files; name the scene's own folder")
        if path.is_file() and not _is_hidden(path.relative_to(folder).parts):
            with contextlib.suppress(DataError, OSError):
                entries.append(on_disk(path, folder))
    return sorted(entries, key=lambda entry: entry.name)


@contextlib.contextmanager
def in_archive(path: Path) -> Iterator[list[Entry]]:
    """Yield an archive's regular files, which can be opened as long as this lasts."""
    with contextlib.ExitStack() as stack:
        with _damage_named(path):
            entries = []
            for count, (name, size, open_member) in enumerate(_members(path, stack)):
                windows_name = PureWindowsPath(name)
                if windows_name.anchor or ".." in windows_name.parts or count > _MOST_FILES:
                    fault = f"over {_MOST_FILES:,} files" if count > _MOST_FILES else f"the path {name[:80]!r}"
                    raise DataError(f"{path}: holds {fault}, which no archive of a scene does")
                _require_sane_size(size, path)
                if open_member and windows_name.name and not _is_hidden(windows_name.parts):
                    entries.append(_entry(windows_name.as_posix(), path, size, open_member, is_member=True))
        yield entries


def member_names(path: Path) -> list[str]:
    with contextlib.ExitStack() as stack, _damage_named(path):
        return [name.removeprefix("./") for name, _, _ in _members(path, stack)]


def _members(path: Path, stack: contextlib.ExitStack) -> Iterator[tuple[str, int, Callable[[], IO[bytes]] | None]]:
    """Yield each member's name and size, and what opens it if it is a regular file."""
    with path.open("rb") as file:
        is_zip = file.read(len(_ZIP_MARK)) == _ZIP_MARK
    if is_zip:
        archive = stack.enter_context(zipfile.ZipFile(path))
        for info in archive.infolist():
            yield info.filename, info.file_size, None if info.is_dir() else partial(_open_in_zip, archive, info)
    else:
        tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
        for member in tar:
            open_member = cast(Callable[[], IO[bytes]], partial(tar.extractfile, member))
            yield member.name, member.size, open_member if member.isreg() else None


def _open_in_zip(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> IO[bytes]:
    """ISA-L inflates and checks echoes in two thirds of `zipfile`'s time."""
    if info.compress_type != zipfile.ZIP_DEFLATED:
        return archive.open(info)
    return cast(IO[bytes], igzip.IGzipFile(fileobj=_MemberAsGzip(archive, info), mode="rb"))


class _MemberAsGzip(io.RawIOBase):
    """A zip's deflated member, between the header and the trailer of a gzip file (RFC 1952)."""

    def __init__(self, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> None:
        stored = copy.copy(info)
        stored.compress_type = zipfile.ZIP_STORED
        stored.file_size = info.compress_size
        del stored.CRC  # It is that of the content, which the trailer checks.
        trailer = struct.pack("<II", info.CRC, info.file_size % 2**32)
        self._parts = io.BytesIO(files.GZIP_MARK + bytes(7)), archive.open(stored), io.BytesIO(trailer)

    def readinto(self, buffer: Any) -> int:
        data = next(filter(None, (part.read(len(buffer)) for part in self._parts)), b"")
        buffer[: len(data)] = data
        return len(data)


def _is_hidden(parts: tuple[str, ...]) -> bool:
    return any(part.startswith((".", "__MACOSX")) for part in parts)


def _require_sane_size(size: int, holder: Path) -> None:
    if size > min(_LARGEST, max(_SMALL, _TIGHTEST * holder.stat().st_size)):
        raise DataError(
            f"{holder}: would unpack from {bytes_in_words(holder.stat().st_size)} to {bytes_in_words(size)} or more,"
            " which no echoes do"
        )


def extract(entries: list[Entry], folder: Path) -> None:
    """Unpack these into `folder`, each under the last part of its name."""
    packed = [entry for entry in entries if not entry.is_plain]
    require_space(folder, sum(entry.least_bytes for entry in packed), f"{packed[0].holder}: to unpack it in {folder}")
    for entry in entries:
        target = folder / entry.name.name
        if not entry.is_plain:
            _unpack(entry, target)
            continue
        try:
            target.symlink_to(entry.holder.absolute())
        except OSError:  # Windows allows links only to some users.
            shutil.copyfile(entry.holder, target)


def _unpack(entry: Entry, target: Path) -> None:
    with _damage_named(entry.holder):
        packed = entry.open()
    size = 0
    with packed, target.open("wb") as out, Background(2) as background:
        written: Callable[[], object] = out.tell
        for piece in _pieces(packed, entry.holder):
            size += len(piece)
            _require_sane_size(size, entry.holder)  # A stream does not state its size.
            written()
            written = background.start(partial(out.write, piece))  # Each is written while the next is inflated.
        written()


def _pieces(packed: IO[bytes], holder: Path) -> Iterator[bytes]:
    with _damage_named(holder):
        content = files.decompressing(packed)
        while piece := content.read(_COPY_BYTES):
            yield piece


class Download:
    """`path` is the scene's own file. What had to be unpacked is kept for as long as this object is."""

    def __init__(self, config: InputConfig, scratch: Path | None) -> None:
        self._config = config
        self._scratch = scratch
        self._holders: dict[Path, Path] = {}  # Each extracted file came from one of the user's.
        self.path = config.path
        with self.named():
            for _ in range(_MOST_NESTED + 2):
                self.path = self._step_into(self.path)
                if not on_disk(self.path, self.path.parent).is_archive:
                    return
        raise DataError(f"{config.path}: holds archives within archives; unpack it, and name the scene in it")

    def holder(self, path: Path) -> Path:
        """Return the user's file that one of the scene's came from."""
        return self._holders.get(path, path)

    @contextlib.contextmanager
    def named(self) -> Iterator[None]:
        """Errors name the user's file, and not a copy that is about to vanish."""
        try:
            yield
        except SarprocError as error:
            message = str(error)
            for path, holder in self._holders.items():
                within = "" if plain_name(holder).name == path.name else f" ({path.name})"
                message = message.replace(str(path), f"{holder}{within}")
            raise type(error)(message) from None

    def _step_into(self, path: Path) -> Path:
        if path.is_dir():
            return self._brought_out(_only_scene(in_folder(path), path, self._config, in_folder=True))
        named = on_disk(path, path.parent)
        if not named.is_archive:
            return self._brought_out(_with_namesakes(named, self._config))
        with in_archive(path) as entries:
            return self._brought_out(_only_scene(entries, path, self._config, in_folder=False), entries)

    def _brought_out(self, scene: SceneFiles, in_order: list[Entry] | None = None) -> Path:
        """`in_order` is all of the scene's archive, if it is in one. A compressed tar is quick only in order."""
        is_archive_on_disk = scene[0].is_archive and in_order is None
        if is_archive_on_disk or all(entry.is_plain for entry in scene):
            return scene[0].holder
        if self._scratch:
            self._scratch.mkdir(exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=UNPACKED, dir=self._scratch))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._holders |= {folder / entry.name.name: self.holder(entry.holder) for entry in scene}
        extract([entry for entry in in_order or scene if entry in scene], folder)
        return folder / scene[0].name.name


def is_packed(path: Path) -> bool:
    """Tell whether a file must be unpacked to be read, or is part of a Seasat swath that must."""
    named = on_disk(path, path.parent)
    if named.is_archive or not named.is_plain:
        return True
    return path.suffix.lower() in _SWATH_SUFFIXES and any(plain_name(other) != other for other in _namesakes(path))


def _namesakes(path: Path) -> list[Path]:
    """Return the files beside this one that may belong to its scene."""

    def names(file: Path) -> set[str]:
        return {ceos.scene_name(plain_name(file)), plain_name(file).stem.lower()}

    return [other for other in sorted(path.parent.iterdir()) if names(other) & names(path) and other.is_file()]


def _with_namesakes(named: Entry, config: InputConfig) -> SceneFiles:
    entries = {named.name: named}
    for path in _namesakes(named.holder):  # A plain file comes before its compressed twin.
        entry = on_disk(path, path.parent)
        entries.setdefault(entry.name, entry)
    if channel := palsar.channel_named(named.name.name):
        config = config.replaced(polarization=config.polarization or channel)
    scenes = [scene for scene in _scenes(list(entries.values())) if named in scene]
    return _one_channel(scenes[0], config) if scenes else [named]


def _only_scene(entries: list[Entry], source: Path, config: InputConfig, in_folder: bool) -> SceneFiles:
    """Choose a scene of a format that we know, or else an HDF5 file, another archive, or an archive's only file."""
    twins = {entry.name: entry for entry in sorted(entries, key=lambda entry: entry.is_plain)}
    entries = [entry for entry in twins.values() if entry.name.name not in _OUR_PRODUCTS]
    for scenes in (
        _scenes(entries),
        [[entry] for entry in entries if entry.head.startswith(_HDF5_MARK) and "_QA_" not in entry.name.name.upper()],
        [[entry] for entry in entries if entry.is_archive],
        [entries] if len(entries) == 1 and not in_folder else [],
    ):
        if len(scenes) == 1:
            if fault := next(filter(None, (ceos_product(entry.head) for entry in scenes[0])), None):
                raise DataError(f"{source}: {fault}")
            return _one_channel(scenes[0], config)
        if scenes:
            listed = ", ".join(str(scene[0].name) for scene in scenes[:_MOST_NAMED])
            advice = "name one, or name each for a batch or stack" if in_folder else "unpack it, and name one"
            raise DataError(f"{source}: holds {len(scenes)} scenes or archives, such as {listed}; {advice}")
    fault = next(filter(None, (product_in(entry.head) for entry in entries)), None)
    kinds = "Seasat swath, no ERS or PALSAR scene and no L0B file"
    raise DataError(f"{source}: {fault}" if fault else f"{source}: holds no {kinds}; name a file")


def _scenes(entries: list[Entry]) -> list[SceneFiles]:
    scenes = [[entry] for entry in entries if entry.head.startswith(ers.ENVISAT_MARK)]
    by_folder = defaultdict(list)
    for entry in entries:
        by_folder[entry.name.parent].append(entry)
    for neighbours in by_folder.values():
        scenes += _ceos_scenes(neighbours) + _swaths(neighbours)
    return scenes


def _ceos_scenes(entries: list[Entry]) -> list[SceneFiles]:
    """A leader goes with the signal files that are named like it; or, if it is the only one, with all."""
    leaders = [entry for entry in entries if ceos.role_in(entry.head) == "leader"]
    signals = [entry for entry in entries if ceos.role_in(entry.head) == "signal"]
    scenes = []
    for leader in leaders:
        alike = [signal for signal in signals if ceos.scene_name(signal.name) == ceos.scene_name(leader.name)]
        if own := alike or (signals if len(leaders) == 1 else []):
            scenes.append([leader, *own])
    return scenes


def _swaths(entries: list[Entry]) -> list[SceneFiles]:
    by_name = {entry.name.name.lower(): entry for entry in entries}
    stems = [name.removesuffix(".dat") for name in by_name if name.endswith(".dat")]
    return [
        [by_name[stem + suffix] for suffix in _SWATH_SUFFIXES if stem + suffix in by_name]
        for stem in stems
        if stem + ".hdr" in by_name
    ]


def _one_channel(scene: SceneFiles, config: InputConfig) -> SceneFiles:
    """Leave out the signal files of other polarisations, which may be most of the bytes."""
    channels = [palsar.channel_named(entry.name.name) for entry in scene]
    held = sorted(filter(None, channels))
    if not held:
        return scene
    wanted = require_polarization(config, held)
    return sorted(
        (entry for entry, channel in zip(scene, channels, strict=True) if channel in (None, wanted)),
        key=lambda entry: palsar.channel_named(entry.name.name) is None,
    )
