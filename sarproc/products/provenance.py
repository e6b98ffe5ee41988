"""What a product was made from and with."""

import hashlib
import json
import platform
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

from sarproc import __version__
from sarproc.base.parallel import Background
from sarproc.config.models import Config
from sarproc.report import InputFile

_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "h5py", "rasterio", "pyproj", "sgp4", "pydantic", "pyyaml")
_PACKAGES_OF_REPORTS = ("matplotlib", "pillow", "pystac")
_LARGEST_SUMMED = 64_000_000
_PIECES = 64
_PIECE_BYTES = 1 << 16
_BUFFER_BYTES = 1 << 24  # With reads this large, the thread seldom needs the interpreter's lock.


def sha256(path: Path, abandoned: threading.Event | None = None, sampled: bool = False) -> str:
    """Unlike `hashlib.file_digest`, it can be abandoned. A `sampled` one takes pieces from the start to the end."""
    digest = hashlib.sha256()
    buffer = memoryview(bytearray(_BUFFER_BYTES))
    with path.open("rb", buffering=0) as file:
        if sampled:
            for piece in range(_PIECES):
                file.seek(max(path.stat().st_size - _PIECE_BYTES, 0) * piece // (_PIECES - 1))
                digest.update(file.read(_PIECE_BYTES))
        while (count := file.readinto(buffer)) and not (abandoned and abandoned.is_set()):
            digest.update(buffer[:count])
    return digest.hexdigest()


class Checksums:
    """Sums input files while the run goes on. A large HDF5 file of which only an area is read is sampled."""

    def __init__(self, background: Background, config: Config) -> None:
        self._partly_read = config.input.path if config.geocoding.bounds_deg else None
        self._background = background
        self._sums: dict[Path, Callable[[], str]] = {}

    def add(self, paths: Iterable[Path]) -> None:
        for path in paths:
            if path not in self._sums and path.is_file():
                summing = partial(sha256, path, self._background.abandoned, self._is_sampled(path))
                self._sums[path] = self._background.start(summing)

    def _is_sampled(self, path: Path) -> bool:
        is_partly_read = self._partly_read in (path, *path.parents)
        return is_partly_read and path.suffix == ".h5" and path.stat().st_size > _LARGEST_SUMMED

    def of_all(self, paths: Sequence[Path]) -> str:
        """Return one file's checksum, or that of several files' checksums. It is empty if there is none."""
        self.add(paths)
        sums = sorted({self._sums[path]() for path in paths if path in self._sums})
        return hashlib.sha256("".join(sums).encode()).hexdigest() if len(sums) > 1 else "".join(sums)

    def entries(self) -> list[InputFile]:
        return [
            InputFile(path=str(path), bytes=path.stat().st_size, sha256=wait(), sampled=self._is_sampled(path))
            for path, wait in self._sums.items()
        ]


def request_digest(config: Config) -> str:
    """Return a checksum of what was asked for, less the keys that cannot change the product."""
    keys = config.model_dump(
        mode="json", exclude={"output": {"directory"}, "processing": {"threads", "memory_gb"}}, exclude_defaults=True
    )
    text = json.dumps({name: section for name, section in keys.items() if section}, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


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
