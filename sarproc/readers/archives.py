"""The files in a folder, a zip or a tar, seen alike; and taking some of them out, safely."""

import contextlib
import os
import shutil
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO, cast

from sarproc.base import files
from sarproc.base.errors import DataError
from sarproc.base.machine import require_space
from sarproc.base.numbers import bytes_in_words

HEAD_BYTES = 1 << 16  # This holds a CEOS file's first two records, and any text header.

_ZIP_MARK = b"PK\x03\x04"
_TAR_MARK = slice(257, 262)  # Source: POSIX.
_MOST_FILES = 20_000  # A scene has about a dozen.
# Nothing is unpacked that has more bytes than any radar's pass. Nor, beyond a small size, is what was squeezed far more
# than echoes can be.
_LARGEST = 5e11
_SMALL = 5e8
_TIGHTEST = 300
_COPY_BYTES = 1 << 22
_DAMAGE = (*files.DAMAGE, tarfile.TarError, zipfile.BadZipFile, ValueError)
_UNSUPPORTED = (NotImplementedError, RuntimeError)  # A zip's method or its password raises these.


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
    """List the files of a zip or a tar, as GDAL addresses them."""
    with contextlib.ExitStack() as stack, _damage_named(path):
        return [name.removeprefix("./") for name, _, _ in _members(path, stack)]


def _members(path: Path, stack: contextlib.ExitStack) -> Iterator[tuple[str, int, Callable[[], IO[bytes]] | None]]:
    """Yield each member's name and size, and what opens it if it is a regular file."""
    with path.open("rb") as file:
        is_zip = file.read(len(_ZIP_MARK)) == _ZIP_MARK
    if is_zip:
        archive = stack.enter_context(zipfile.ZipFile(path))
        for info in archive.infolist():
            yield info.filename, info.file_size, None if info.is_dir() else partial(archive.open, info)
    else:
        tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
        for member in tar:
            open_member = cast(Callable[[], IO[bytes]], partial(tar.extractfile, member))
            yield member.name, member.size, open_member if member.isreg() else None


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
    with packed, target.open("wb") as out:
        for piece in _pieces(packed, entry.holder):
            _require_sane_size(out.tell() + len(piece), entry.holder)  # A stream does not state its size.
            out.write(piece)


def _pieces(packed: IO[bytes], holder: Path) -> Iterator[bytes]:
    with _damage_named(holder):
        content = files.decompressing(packed)
        while piece := content.read(_COPY_BYTES):
            yield piece
