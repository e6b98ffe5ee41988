"""Telling which raw format a file has, or else what it is and what to get instead.

Source of the marks: the first bytes of real files of each kind, and the formats' own descriptions.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from sarproc.base.errors import ConfigError, DataError
from sarproc.config.models import InputConfig, SensorConfig
from sarproc.readers import downloads
from sarproc.readers.downloads import HEAD_BYTES
from sarproc.readers.missions import arrays, ceos, ers, nisar, palsar, seasat
from sarproc.readers.orbits.files import format_of
from sarproc.readers.orbits.state_vectors import StateVectors
from sarproc.readers.raw_file import RawFile
from sarproc.text.decoding import require_file

_PACKED_MARKS = {b"7z\xbc\xaf": "7-Zip", b"Rar!\x1a": "RAR", b"\x28\xb5\x2f\xfd": "Zstandard"}
_PICTURE_MARKS = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): "a TIFF",
    (b"\x89PNG", b"\xff\xd8\xff"): "a picture",
    (b"NITF",): "an NITF image",
}
_FOCUSED = "which is focused already; sarproc needs raw echoes"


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
    if not (config.dataset or is_swath) and (description := identify(path)):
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
    if is_sentinel_1(path):
        return False
    if path.is_dir():
        return not (identify(path) or any(kind.takes_folders and kind.recognises(path) for kind in FORMATS.values()))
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


def is_sentinel_1(path: Path) -> bool:
    return bool(re.match(r"S1[A-D]_(IW|EW|WV|S\d)_", path.name))


def identify(path: Path) -> str | None:
    """Say what a file is, in words that follow its name, if it is of a known kind that we cannot read."""
    if is_sentinel_1(path):
        return "is a Sentinel-1 product, which sarproc does not read"
    if path.is_dir():
        heads = (_head(file) for file in sorted(path.iterdir()))
        return next(filter(None, map(ceos_product, heads)), None)
    head = _head(path)
    if name := format_of(path):
        return f"is an orbit in the {name} format, not raw echoes"
    for marks, name in _PICTURE_MARKS.items():
        if head.startswith(marks):
            return f"is {name}, not raw echoes; order Level 0, or for ALOS Level 1.0"
    for mark, name in _PACKED_MARKS.items():
        if head.startswith(mark):
            return f"is a {name} archive; unpack it, and name the scene in it"
    return product_in(head) or _hdf5_product(path)


def _head(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def product_in(head: bytes) -> str | None:
    """Say the same from the first bytes of a CEOS leader or an Envisat-format product."""
    return ceos_product(head) or _envisat_product(head)


def ceos_product(head: bytes) -> str | None:
    """Say the same from the start of a leader. Return None for raw data of a mission that we read."""
    summary = ceos.summary_in(head)
    if summary is None:
        return None
    if fault := ceos.why_not_raw(summary):
        return fault
    mission = ceos.mission_of(summary)
    if mission in ceos.MISSIONS:
        return None
    return f"is CEOS data of the mission {mission}, but sarproc reads CEOS only of ERS-1, ERS-2 and ALOS"


def _envisat_product(head: bytes) -> str | None:
    product = re.match(rb'PRODUCT="(\w{10})', head)
    if not product or head.startswith(ers.ENVISAT_MARK):
        return None
    kind = product[1].decode()
    mission = "ERS" if kind.startswith("SAR") else "Envisat"
    if kind[-2] == "0":
        return f"is {mission} Level 0 ({kind}) in Envisat format; of those, sarproc reads only ERS's SAR_IM__0P"
    return f"is an {mission} Level {kind[-2]} product ({kind}) in Envisat format, {_FOCUSED}: order Level 0, SAR_IM__0P"


def _hdf5_product(path: Path) -> str | None:
    if not h5py.is_hdf5(path):
        return None
    try:
        with h5py.File(path, "r", locking=False) as file:
            if "format_version" in file.attrs and "signal" in file:
                return "holds sarproc's range-compressed lines, which cannot be focused from a file; name the raw file"
            for kind in ("RSLC", "SLC", "GSLC", "GCOV", "RIFG", "RUNW", "GUNW"):
                if any(f"science/{band}/{kind}" in file for band in ("LSAR", "SSAR")):
                    return f"is a NISAR-style {kind} product, {_FOCUSED}: order L0B"
    except OSError:
        pass  # The reader says what is wrong with it.
    return None
