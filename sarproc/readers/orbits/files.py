"""The formats that state vectors come in: text tables, Delft's ODR, ESA's PRC and JPL's XML."""

import re
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.base.files import plain_name, read_content
from sarproc.geometry import to_ecef
from sarproc.readers.orbits.state_vectors import StateVectors
from sarproc.text import values
from sarproc.text.decoding import read_bytes, read_text, require_file
from sarproc.text.grids import read_grid
from sarproc.text.tables import Columns, read_table

ODR = "Delft ODR"
PRC = "ESA PRC"
JPL_XML = "JPL XML"

# Source: the first bytes of real files of each kind, and the formats' own descriptions.
_MARKS = {
    rb"[@x]ODR": ODR,
    rb"DSIDP |STATE [ \d-]{12}": PRC,
    rb"(?s).{0,600}<orbitEphemeris": JPL_XML,
    rb"#[a-d][PV]\d{4}": "SP3",
    rb"CCSDS_OEM_VERS": "CCSDS OEM",
    rb'PRODUCT="DOR_': "Envisat DORIS",
    rb"(?s).{0,200}<Earth_Explorer_File": "Earth Explorer (EOF)",
    rb"\d{4} \d{3}:[\d:.]+ SV ": "ASF RSV",
}
_HEAD_BYTES = 1400  # Enough for any mark, even in UTF-16.
_PROBE_CHARACTERS = 20_000  # A file with column names shows them within this many.
_DETERMINED_ERROR_M = 10  # An orbit that a mission has determined, and not merely predicted, is no worse.
_PRECISE_ERROR_M = 1  # Delft gives 6 cm radially, and along track an orbit is a few times worse.

_POSITION = ("x", "y", "z")
_VELOCITY = ("vx", "vy", "vz")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")

# Source: Delft's Orbital Data Records Manual of 1997. Every record is four big-endian int32.
_ODR_RECORD_BYTES = 16
_ODR_EPOCH = datetime(1985, 1, 1, tzinfo=UTC)
_ODR_STEP_DEG = {b"@ODR": 1e-6, b"xODR": 1e-7}
_ODR_FLATTENING = 1 / 298.257  # The semi-major axis is that of WGS 84.

# Source: the PRC readers of ISCE2 and GMTSAR. Days are tenths since noon of this one, and times are TDT.
_PRC_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
_PRC_TDT_LEAD_MS = re.compile(r"STATE .{41}(.{5})")
_PRC_EARTH_FIXED = re.compile(r"STTERR.{8}(.{6})(.{11})(.{12})(.{12})(.{12})(.{11})(.{11})(.{11})")
_TDT_LEADS_S = (42, 70)  # Source: the leap seconds from 1972 to 2017.


def format_of(path: Path) -> str | None:
    """Name an orbit's format, whether or not it is read. Return None for a table, and for what is no orbit."""
    head = read_content(path, _HEAD_BYTES) if path.is_file() else b""
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        head = head.decode("utf-16", "ignore").encode()
    return next((name for mark, name in _MARKS.items() if re.match(mark, head.removeprefix(b"\xef\xbb\xbf"))), None)


def read_state_vectors(path: Path) -> StateVectors:
    """Read an orbit in any format but two-line elements."""
    require_file(path)
    readers = {None: _read_table, ODR: _read_odr, PRC: _read_prc, JPL_XML: _read_jpl_xml}
    name = format_of(path)
    if name not in readers:
        raise DataError(
            f"{path}: is an orbit in the {name} format, which sarproc does not read. It reads {ODR}, {PRC},"
            f" {JPL_XML}, two-line elements, and a CSV of UTC time and Earth-fixed x,y,z"
        )
    return readers[name](path)


def _read_table(path: Path) -> StateVectors:
    """Read a CSV with named columns, or the twelve bare columns of an `.ebf`."""
    suffix = plain_name(path).suffix.lower()
    if suffix != ".ebf" and (suffix == ".csv" or _names_its_columns(read_text(path)[:_PROBE_CHARACTERS].lower())):
        table = read_table(path, Columns(("time", *_POSITION), _VELOCITY))
        held = [name for name in _VELOCITY if name in table.columns]
        if 0 < len(held) < len(_VELOCITY):
            raise DataError(f"{path}: has the column {held[0]}; give all of vx, vy and vz, or none")
        numbers = table.numbers(*_POSITION, *held)
        velocities = numbers[:, 3:] if held else None
        return StateVectors(path, *table.times("time"), numbers[:, :3], velocities, notes=table.notes)
    columns = _CALENDAR + _POSITION + _VELOCITY
    calendar, positions, velocities = np.hsplit(read_grid(path, len(columns), columns), [6, 9])
    return StateVectors(path, *_calendar_times(calendar, path), positions, velocities)


def _names_its_columns(text: str) -> bool:
    return "vx" in text or ("time" in text and "year" not in text)


def _calendar_times(calendar: np.ndarray, path: Path) -> tuple[datetime, np.ndarray]:
    """Return an epoch and the seconds since, from rows of year to second."""
    dates = calendar[:, :3].copy()
    dates[:, 0] += 1900 * (dates[:, 0] < 100)
    clock = calendar[:, 3:]
    try:
        distinct, which = np.unique(dates, axis=0, return_inverse=True)
        days = [datetime(int(year), int(month), int(day), tzinfo=UTC) for year, month, day in distinct]
        in_years = days[0].year in times.YEARS and days[-1].year in times.YEARS
        if np.any(clock < 0) or np.any(clock > [24, 60, 61]) or not in_years:
            raise ValueError("out of range")
    except (ValueError, OverflowError) as error:
        raise DataError(f"{path}: a row does not begin with year month day hour minute second: {error}") from None
    midnights = np.array([(day - days[0]).total_seconds() for day in days])
    return days[0], midnights[which.ravel()] + clock @ [3600, 60, 1]


def _read_odr(path: Path) -> StateVectors:
    """Read two header records, and then UTC seconds, latitude, longitude and millimetres of height."""
    data = read_bytes(path)
    records = np.frombuffer(data, ">i4", len(data) // _ODR_RECORD_BYTES * 4).reshape(-1, 4)
    held = max(len(records) - 2, 0)
    promised = int(records[1, 2]) if len(records) > 1 else 0
    if not 0 < promised <= held:
        raise DataError(f"{path}: is not a whole {ODR} orbit: it holds {held} positions, and promises {promised}")
    seconds, latitude, longitude, height_mm = records[2:][:promised].T.astype(float)
    step = np.radians(_ODR_STEP_DEG[data[:4]])
    positions = to_ecef(longitude * step, latitude * step, height_mm / 1000, _ODR_FLATTENING)
    satellite = data[4:12].decode("ascii", "ignore").strip()
    return StateVectors(path, _ODR_EPOCH, seconds, positions, None, ODR, _PRECISE_ERROR_M, satellite)


def _read_prc(path: Path) -> StateVectors:
    """Read records of 130 characters, with or without line ends. The Earth-fixed ones are in mm and µm/s."""
    text = read_text(path)
    lead = _PRC_TDT_LEAD_MS.search(text)
    records = _PRC_EARTH_FIXED.findall(text)
    try:
        if not lead or not records:
            raise ValueError(f"it has no {'STTERR' if lead else 'STATE'} record")
        tdt_lead_s = int(lead[1]) / 1000
        if not _TDT_LEADS_S[0] < tdt_lead_s < _TDT_LEADS_S[1]:
            raise ValueError(f"it says that TDT is {tdt_lead_s:g} s ahead of UTC")
        fields = np.array([[int(field) for field in record] for record in records], float)
    except ValueError as error:
        raise DataError(f"{path}: is not a whole {PRC} orbit: {error}") from None
    days = np.floor(fields[:, 0] / 10 + 0.5)
    seconds = (days - days[0]) * times.DAY_S + fields[:, 1] / 1e6 - tdt_lead_s
    epoch = times.moment(_PRC_EPOCH, days[0] * times.DAY_S)
    # The satellites' international designators, of 1991 and 1995.
    satellite = next((name for code, name in (("9105001", "ERS-1"), ("9502101", "ERS-2")) if f"R{code}" in text), "")
    return StateVectors(
        path, epoch, seconds, fields[:, 2:5] / 1e3, fields[:, 5:] / 1e6, PRC, _PRECISE_ERROR_M, satellite
    )


def _read_jpl_xml(path: Path) -> StateVectors:
    """Read Earth-fixed vectors in m and m/s. Each also has a covariance, whose elements bear the same names."""
    text = read_text(path).lstrip()
    try:
        if "<!ENTITY" in text:
            raise ValueError("it declares entities")
        vectors = ElementTree.fromstring(text).findall(".//{*}orbitStateVector")
        if not vectors:
            raise ValueError("it has no orbitStateVector")
        instants = [values.instant(_element(vector, "utc").removeprefix("UTC=")) for vector in vectors]
        states = np.array([[float(_element(vector, name)) for name in _POSITION + _VELOCITY] for vector in vectors])
    except (ElementTree.ParseError, ValueError) as error:
        raise DataError(f"{path}: is not a whole {JPL_XML} orbit: {error}") from None
    epoch = instants[0][0]
    seconds = np.array([(midnight - epoch).total_seconds() + second for midnight, second in instants])
    return StateVectors(path, epoch, seconds, states[:, :3], states[:, 3:], JPL_XML, _DETERMINED_ERROR_M)


def _element(vector: ElementTree.Element, name: str) -> str:
    if not (text := vector.findtext(f"{{*}}{name}", "").strip()):
        raise ValueError(f"a vector has no <{name}>")
    return text
