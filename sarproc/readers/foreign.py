"""Files that users bring and that we do not read: what each one is, and what to get instead.

Source of the marks: the first bytes of real files of each kind, and the formats' own descriptions.
"""

import re
import tarfile
import zipfile
from pathlib import Path

import h5py

from sarproc.readers import ceos

_HEAD_BYTES = 1 << 16  # Chosen: holds a CEOS leader's summary, and any text header.
_ORBIT_MARKS = {
    rb"[@x]ODR": "a Delft ODR orbit",
    rb"#[a-d][PV]\d{4}": "an SP3 orbit",
    rb"CCSDS_OEM_VERS": "a CCSDS OEM orbit",
    rb'PRODUCT="DOR_': "a DORIS orbit of Envisat",
    rb"(?s).{0,200}<Earth_Explorer_File": "an Earth Explorer (EOF) file",
    rb"(?s).{0,200}<orbitEphemeris": "a JPL XML orbit",
    rb"\d{4} \d{3}:[\d:.]+ SV ": "an ASF RSV orbit",
    rb"DSIDP ": "an ESA PRC orbit",
}
_PACKED_MARKS = {b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"7z\xbc\xaf": "7-Zip", b"PK\x03\x04": "zip"}
_PICTURE_MARKS = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): "a TIFF",
    (b"\x89PNG", b"\xff\xd8\xff"): "a picture",
    (b"NITF",): "an NITF image",
}
_FOCUSED = "which is focused already; sarproc needs raw echoes"


def orbit_format(path: Path) -> str | None:
    """Words for an orbit file of a format that we do not read."""
    head = _head(path)
    return next((name for mark, name in _ORBIT_MARKS.items() if re.match(mark, head)), None)


def identify(path: Path) -> str | None:
    """Words that follow the file's name, if it is of a known kind that holds no echoes that we can read."""
    if _is_sentinel_1(path.name):
        return "is a Sentinel-1 product, which sarproc does not read"
    if path.is_dir():
        heads = (_head(file) for file in sorted(path.iterdir()))
        return next(filter(None, map(_ceos_product, heads)), None)
    head = _head(path)
    if name := orbit_format(path):
        return f"is {name}, not raw echoes"
    if product := re.match(rb'PRODUCT="(\w{10})', head):
        return _envisat_product(product[1].decode())
    for marks, name in _PICTURE_MARKS.items():
        if head.startswith(marks):
            return f"is {name}, not raw echoes; order Level 0, or for ALOS Level 1.0"
    return _ceos_product(head) or _archive(path, head) or _hdf5_product(path)


def _head(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _is_sentinel_1(name: str) -> bool:
    return bool(re.match(r"S1[A-D]_(IW|EW|WV|S\d)_", name))


def _ceos_product(head: bytes) -> str | None:
    """From the start of a leader; None for raw data of a mission that we read."""
    summary = ceos.summary_in(head)
    if summary is None:
        return None
    if fault := ceos.why_not_raw(summary):
        return fault
    mission = ceos.mission_of(summary)
    if mission in ceos.MISSIONS:
        return None
    return f"is CEOS data of the mission {mission}, but sarproc reads CEOS only of ERS-1, ERS-2 and ALOS"


def _envisat_product(kind: str) -> str:
    mission = "ERS" if kind.startswith("SAR") else "Envisat"
    if kind[-2] == "0":
        return f"is {mission} Level 0 ({kind}) in Envisat format, which sarproc does not read; it reads ERS in CEOS"
    return f"is an {mission} Level {kind[-2]} product ({kind}) in Envisat format, {_FOCUSED}: order Level 0, in CEOS"


def _archive(path: Path, head: bytes) -> str | None:
    kind = next((name for mark, name in _PACKED_MARKS.items() if head.startswith(mark)), None)
    if head[257:262] == tarfile.POSIX_MAGIC[:5]:
        kind = "tar"
    if kind == "zip":
        try:
            with zipfile.ZipFile(path) as archive:
                for member in archive.infolist():
                    with archive.open(member) as file:
                        if product := _ceos_product(file.read(_HEAD_BYTES)):
                            return f"is a zip, and what it holds {product}"
        except Exception as error:  # each of its decompressors has errors of its own
            return f"is a zip that cannot be read, and may be cut short: {error}"
    return kind and f"is a {kind} archive; unpack it, and name the scene in it"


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
        pass  # the reader says what is wrong with it
    return None
