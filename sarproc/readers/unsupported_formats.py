"""Files that users bring and that we do not read: what each one is, and what to get instead.

Source of the marks: the first bytes of real files of each kind, and the formats' own descriptions.
"""

import re
from pathlib import Path

import h5py

from sarproc.readers.archives import HEAD_BYTES
from sarproc.readers.missions import ceos, ers
from sarproc.readers.orbits.files import format_of

_PACKED_MARKS = {b"7z\xbc\xaf": "7-Zip", b"Rar!\x1a": "RAR", b"\x28\xb5\x2f\xfd": "Zstandard"}
_PICTURE_MARKS = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): "a TIFF",
    (b"\x89PNG", b"\xff\xd8\xff"): "a picture",
    (b"NITF",): "an NITF image",
}
_DOWNLOAD = re.compile(r"(?i)\.(zip|tar|tgz|gz|bz2|xz|h5|e1|e2)$")
_FOCUSED = "which is focused already; sarproc needs raw echoes"


def identify(path: Path) -> str | None:
    """Say what a file is, in words that follow its name, if it is of a known kind that we cannot read."""
    if re.match(r"S1[A-D]_(IW|EW|WV|S\d)_", path.name):
        return "is a Sentinel-1 product, which sarproc does not read"
    if path.is_dir():
        heads = (_head(file) for file in sorted(path.iterdir()))
        return next(filter(None, map(ceos_product, heads)), None)
    head = _head(path)
    is_text = head and not re.search(rb"[\0-\x08\x0e-\x1f]", head)
    if is_text and (_DOWNLOAD.search(path.name) or re.search(rb"(?i)<html\b", head)):
        return "is a web page or a text, so its download failed; log in, and download it again"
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
