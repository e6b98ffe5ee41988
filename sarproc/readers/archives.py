"""The files in a folder, a zip or a tar, each perhaps compressed: listing them, and unpacking them safely."""

import contextlib
import copy
import io
import itertools
import os
import struct
import tarfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO, Any, cast

from isal import igzip, isal_zlib

from sarproc.base import files
from sarproc.base.errors import DataError
from sarproc.base.files import plain_name
from sarproc.base.machine import require_space
from sarproc.base.numbers import bytes_in_words
from sarproc.base.parallel import Background

HEAD_BYTES = 1 << 16  # Enough for a CEOS file's first two records, and for any text header.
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


@dataclass(frozen=True)
class Entry:
    """A file, on the disk or in an archive. If it is compressed itself, all that follows is of its content."""

    name: PurePosixPath  # Its path within the folder or the archive.
    head: bytes
    holder: Path  # The file on the disk that it is, or is in.
    least_bytes: int
    open: Callable[[], IO[bytes]]
    is_plain: bool  # A plain file can be read where it lies.

    @property
    def is_archive(self) -> bool:
        return self.head.startswith(_ZIP_MARK) or self.head[_TAR_MARK] == tarfile.POSIX_MAGIC[:5]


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


def listed(paths: Iterable[Path], within: Path) -> list[Entry]:
    """A file that cannot be read has no head. It may be no part of the scene; if it is, unpacking it fails."""
    entries = []
    for path in filter(Path.is_file, paths):
        try:
            entries.append(on_disk(path, within))
        except (DataError, OSError):
            name = PurePosixPath(plain_name(path.relative_to(within)).as_posix())
            entries.append(Entry(name, b"", path, 0, partial(io.FileIO, path), is_plain=False))
    return entries


def in_folder(folder: Path, pattern: str) -> list[Entry]:
    paths = list(itertools.islice(folder.glob(pattern), _MOST_FILES + 1))
    if len(paths) > _MOST_FILES:
        raise DataError(f"{folder}: holds over {_MOST_FILES:,} files; name the scene's own folder")
    return listed((path for path in sorted(paths) if not _is_hidden(path.relative_to(folder).parts)), folder)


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
        while tar.fileobj.read(_COPY_BYTES):  # The checksum of a compressed tar is compared only at its very end.
            pass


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
        del stored.CRC  # The CRC is the content's, which the trailer checks.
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
    needed = sum(entry.least_bytes for entry in entries)
    require_space(folder, needed, f"{entries[0].holder}: to unpack it in {folder}")
    for entry in entries:
        _unpack(entry, folder / entry.name.name)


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
