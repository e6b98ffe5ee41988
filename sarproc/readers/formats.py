"""The raw formats, and telling which one a file has."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from sarproc.base.errors import ConfigError, DataError
from sarproc.config.models import InputConfig, SensorConfig
from sarproc.readers import downloads, unsupported_formats
from sarproc.readers.missions import arrays, ers, nisar, palsar, seasat
from sarproc.readers.orbits.state_vectors import StateVectors
from sarproc.readers.raw_file import RawFile
from sarproc.text.decoding import require_file


class Format(NamedTuple):
    recognises: Callable[[Path], bool]
    open: Callable[[InputConfig, SensorConfig], RawFile]
    takes_folders: bool = False
    own_keys: tuple[str, ...] = ()  # These keys of `input` mean nothing to other formats.


def _begins(magic: bytes) -> Callable[[Path], bool]:
    def recognises(path: Path) -> bool:
        with path.open("rb") as file:
            return file.read(len(magic)) == magic

    return recognises


# They are tried in this order.
FORMATS = {
    "ers": Format(ers.recognises, ers.open_file, takes_folders=True),
    "ers-envisat": Format(_begins(ers.ENVISAT_MARK), ers.open_envisat),
    "palsar": Format(palsar.recognises, palsar.open_file, takes_folders=True),
    "nisar": Format(nisar.recognises, nisar.open_file, own_keys=("band",)),
    "seasat": Format(seasat.recognises, seasat.open_file, takes_folders=True),
    "npy": Format(_begins(b"\x93NUMPY"), arrays.open_npy),
    "mat": Format(_begins(b"MATLAB"), arrays.open_mat, own_keys=("dataset",)),
    "hdf5": Format(h5py.is_hdf5, arrays.open_hdf5, own_keys=("dataset",)),
    "binary": Format(lambda path: False, arrays.open_binary, own_keys=("layout",)),
}


def is_slc(path: Path) -> bool:
    """Tell whether this is an `slc.h5` of ours, under any name."""
    if not (path.is_file() and h5py.is_hdf5(path)):
        return False
    with arrays.hdf5_file(path) as file:
        return "format_version" in file.attrs and "slc" in file


def recognise(config: InputConfig) -> str:
    """Name the input's format. It is 'slc' for a product, and 'download' if the scene must first be found in it."""
    if not config.path.is_dir():
        require_file(config.path)
    return "download" if _is_download(config) else _format_of(config)


def _format_of(config: InputConfig) -> str:
    path = config.path
    if is_slc(path):
        return "slc"
    if config.format or config.layout:
        return config.format or "binary"
    # An array that the user names may lie in any HDF5 file, and a damaged Seasat swath may begin like anything.
    is_swath = path.is_file() and seasat.recognises(path)
    if not (config.dataset or is_swath) and (description := unsupported_formats.identify(path)):
        raise DataError(f"{path}: {description}")
    for name, candidate in FORMATS.items():
        if (path.is_file() or candidate.takes_folders) and candidate.recognises(path):
            return name
    hint = ""
    if path.suffix.lower() in (".dat", ".hdr"):
        hint = f"a Seasat swath needs {path.stem}.dat and {path.stem}.hdr, and "
    raise DataError(f"{path}: the format is not recognised; {hint}a flat binary file needs input.layout")


def _is_download(config: InputConfig) -> bool:
    path = config.path
    if unsupported_formats.is_sentinel_1(path):
        return False
    if path.is_dir():
        return not (
            unsupported_formats.identify(path)
            or any(kind.takes_folders and kind.recognises(path) for kind in FORMATS.values())
        )
    return downloads.is_packed(path)


def open_file(config: InputConfig, overrides: SensorConfig, scratch: Path | None = None) -> tuple[str, RawFile]:
    """Return the format's name and the file. What must be unpacked goes into `scratch`, or a temporary folder."""
    if recognise(config) == "download":
        return _open_download(downloads.Download(config, scratch), config, overrides)
    return _open_scene(config, overrides)


def _open_scene(config: InputConfig, overrides: SensorConfig) -> tuple[str, RawFile]:
    name = _format_of(config)
    if name == "slc":
        raise DataError(f"{config.path}: is focused already, and holds no echoes; sarproc.open_slc reads it")
    for key in sorted({key for other in FORMATS.values() for key in other.own_keys}):
        if getattr(config, key) and key not in FORMATS[name].own_keys:
            raise ConfigError(f"input.{key}: does not apply to {config.path}, whose format is {name}")
    return name, FORMATS[name].open(config, overrides)


def _open_download(download: downloads.Download, config: InputConfig, overrides: SensorConfig) -> tuple[str, RawFile]:
    with download.named():
        name, raw = _open_scene(config.replaced(path=download.path), overrides)

    # These two keep the download, and so its unpacked files, for as long as they can be called.
    def read_rows(first: int, stop: int) -> np.ndarray:
        with download.named():
            return raw.read_rows(first, stop)

    def orbit() -> StateVectors:
        assert raw.orbit is not None
        with download.named():
            return raw.orbit()

    files = list(dict.fromkeys(map(download.holder, raw.files)))
    return name, replace(raw, files=files, read_rows=read_rows, orbit=raw.orbit and orbit, unpacked=download.path)
