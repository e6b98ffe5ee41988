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
_BUFFER_BYTES = 1 << 24  # With reads this large, the thread seldom needs the interpreter's lock.


def sha256(path: Path, abandoned: threading.Event | None = None) -> str:
    """Unlike `hashlib.file_digest`, it can be abandoned."""
    digest = hashlib.sha256()
    buffer = memoryview(bytearray(_BUFFER_BYTES))
    with path.open("rb", buffering=0) as file:
        while (count := file.readinto(buffer)) and not (abandoned and abandoned.is_set()):
            digest.update(buffer[:count])
    return digest.hexdigest()


class Checksums:
    """Sums input files while the run goes on."""

    def __init__(self, background: Background) -> None:
        self._background = background
        self._sums: dict[Path, Callable[[], str]] = {}

    def add(self, paths: Iterable[Path]) -> None:
        for path in paths:
            if path not in self._sums and path.is_file():
                self._sums[path] = self._background.start(partial(sha256, path, self._background.abandoned))

    def of_all(self, paths: Sequence[Path]) -> str:
        """Return one file's checksum, or that of several files' checksums. It is empty if there is none."""
        self.add(paths)
        sums = sorted({self._sums[path]() for path in paths if path in self._sums})
        return hashlib.sha256("".join(sums).encode()).hexdigest() if len(sums) > 1 else "".join(sums)

    def entries(self) -> list[InputFile]:
        return [
            InputFile(path=str(path), bytes=path.stat().st_size, sha256=wait()) for path, wait in self._sums.items()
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
