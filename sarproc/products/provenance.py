"""What a product was made from and with."""

import hashlib
import json
import platform
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from sarproc import __version__
from sarproc.base.errors import DataError
from sarproc.base.files import file_identity
from sarproc.base.parallel import Background
from sarproc.config.models import Config
from sarproc.datatypes.report import InputFile

_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "h5py", "rasterio", "pyproj", "sgp4", "pydantic", "pyyaml")
_PACKAGES_OF_REPORTS = ("pillow", "pystac")
_LARGEST_SUMMED = 64_000_000
_PIECES = 64
_PIECE_BYTES = 1 << 16
_BUFFER_BYTES = 1 << 24  # With reads this large, the thread seldom needs the interpreter's lock.


def sha256(path: Path, abandoned: threading.Event | None = None) -> str:
    """Unlike `hashlib.file_digest`, it can be abandoned."""
    checksum = hashlib.sha256()
    buffer = memoryview(bytearray(min(path.stat().st_size + 1, _BUFFER_BYTES)))
    with path.open("rb", buffering=0) as file:
        while (count := file.readinto(buffer)) and not (abandoned and abandoned.is_set()):
            checksum.update(buffer[:count])
    return checksum.hexdigest()


def sampled_sha256(path: Path) -> str:
    """Sum pieces from a file's start to its end, or all of a small one. Their places depend on its size."""
    size = path.stat().st_size
    if size < _PIECES * _PIECE_BYTES:
        return sha256(path)
    checksum = hashlib.sha256()
    with path.open("rb", buffering=0) as file:
        for piece in range(_PIECES):
            file.seek((size - _PIECE_BYTES) * piece // (_PIECES - 1))
            checksum.update(file.read(_PIECE_BYTES))
    return checksum.hexdigest()


def describe_input(path: Path, config: Config, abandoned: threading.Event | None = None) -> InputFile:
    """A large HDF5 file of which only an area is read is sampled, so the time of its last change counts too."""
    status = path.stat()
    is_partly_read = config.geocoding.bounds_deg and not {path, *path.parents}.isdisjoint(config.input.paths)
    if is_partly_read and path.suffix == ".h5" and status.st_size > _LARGEST_SUMMED:
        checksum = sampled_sha256(path)
        return InputFile(
            path=str(path), bytes=status.st_size, sha256=checksum, sampled=True, modified_ns=status.st_mtime_ns
        )
    return InputFile(path=str(path), bytes=status.st_size, sha256=sha256(path, abandoned))


def content_of(file: dict[str, Any]) -> tuple[object, ...]:
    """Return what counts of an entry of a report's `inputs`. A name does, since it can give a tile its place."""
    return Path(file["path"]).name, file["sha256"], file.get("modified_ns")


class Checksums:
    """Sums input files while the run goes on."""

    def __init__(self, background: Background, config: Config) -> None:
        self._config = config
        self._background = background
        self._entries: dict[Path, Callable[[], InputFile]] = {}
        self._identities: dict[Path, object] = {}

    def begin(self, paths: Iterable[Path]) -> None:
        for path in paths:
            if path not in self._entries:
                self._identities[path] = file_identity(path)
                summing = partial(describe_input, path, self._config, self._background.abandoned)
                self._entries[path] = self._background.start(summing)

    def entries(self, paths: Sequence[Path]) -> list[InputFile]:
        """Raises DataError if a file has changed since its sum began, as the product may then be of neither."""
        self.begin(paths)
        for path, identity in self._identities.items():
            if file_identity(path) != identity:
                raise DataError(f"{path}: was changed while it was being read; run the command again")
        return [self._entries[path]() for path in paths]

    def of_all(self, paths: Sequence[Path]) -> str:
        """Return one file's checksum, or that of several files' checksums. It is empty if there is none."""
        sums = sorted({entry.sha256 for entry in self.entries(paths)})
        return hashlib.sha256("".join(sums).encode()).hexdigest() if len(sums) > 1 else "".join(sums)


def digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def settings_of(config: Config) -> dict[str, dict[str, Any]]:
    """Return the keys that are set and can change the product, by section."""
    idle: Any = {"format_version": True, "output": {"directory"}, "processing": {"threads", "memory_gb"}}
    return {
        name: keys for name, keys in config.model_dump(mode="json", exclude=idle, exclude_defaults=True).items() if keys
    }


def is_path(config: Config, section: str, key: str) -> bool:
    value = getattr(getattr(config, section), key)
    return isinstance(value[0] if isinstance(value, tuple) else value, Path)


def request_digest(config: Config) -> str:
    """Return a checksum of the settings. Of a path it counts only that there is one; `inputs` has the content."""
    settings = settings_of(config).items()
    return digest({name: {key: is_path(config, name, key) or keys[key] for key in keys} for name, keys in settings})


def product_digest(report: dict[str, Any]) -> str:
    """Return a checksum that is the same for products of the same settings, inputs and release."""
    return digest([report["request_sha256"], list(map(content_of, report["inputs"])), report["versions"]["sarproc"]])


def versions() -> dict[str, str]:
    from importlib.metadata import version

    import h5py
    from llvmlite.binding import get_host_cpu_name

    found = {"sarproc": __version__, "python": platform.python_version(), "processor": get_host_cpu_name()}
    for name in _PACKAGES + _PACKAGES_OF_REPORTS:
        found[name] = getattr(sys.modules.get(name), "__version__", None) or version(name)
    found["hdf5"] = h5py.version.hdf5_version
    for name, module, attribute in (("gdal", "rasterio", "__gdal_version__"), ("proj", "pyproj", "proj_version_str")):
        if module in sys.modules:
            found[name] = getattr(sys.modules[module], attribute)
    return found
