"""Tables with named columns, and plain grids of numbers."""

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NoReturn, TypeVar

import numpy as np

from sarproc.base.errors import DataError
from sarproc.text import values
from sarproc.text.decoding import read_text

Value = TypeVar("Value")
_DELIMITERS = ("\t", ";", "|", ",", " ")
_COMMENTS = ("#", "%", "//")
_UNITS = r"_(m|m_s|m_per_s|mps|deg|degrees|utc)$"
_SYNONYMS = {"lon": "longitude", "long": "longitude", "lat": "latitude", "id": "name", "utc": "time"}
_SYNONYMS |= {"height_above_ellipsoid": "height", "corner_reflector_id": "name"}


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line.replace("\u00a0", " ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _content(text: str) -> list[tuple[int, str]]:
    """Numbered lines that are not blank."""
    return [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,|"\u00a0')]


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t;,"').startswith(_COMMENTS)


def _key(title: str) -> str:
    """A column's title without case, punctuation or the unit that we expect anyway."""
    key = re.sub(_UNITS, "", re.sub(r"[^a-z0-9]+", "_", title.lower()).strip("_"))
    return _SYNONYMS.get(key, key).replace("_", "")


def _decimal_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark, if the cells that show one beyond doubt agree."""
    marks = set()
    for cell in cells:
        mark = max(".,", key=cell.rfind)
        if cell.count(mark) == 1 and not values.is_ambiguous(cell, mark):
            marks.add(mark)
    return marks.pop() if len(marks) == 1 else None


@dataclass(frozen=True)
class Table:
    """Cells by column name, and the line of the file that each row stands on."""

    path: Path
    lines: list[int]
    columns: dict[str, list[str]]

    def fail(self, row: int, cause: str) -> NoReturn:
        raise DataError(f"{self.path}, line {self.lines[row]}: {cause}")

    def refuse(self, faulty: np.ndarray, cause: str) -> None:
        """Fail at the first row that is `faulty`, if there is one."""
        if faulty.any():
            self.fail(int(np.argmax(faulty)), cause)

    def _convert(self, name: str, convert: Callable[[str], Value]) -> list[Value]:
        out = []
        for row, cell in enumerate(self.columns[name]):
            try:
                out.append(convert(cell))
            except ValueError as error:
                self.fail(row, f"{name}: {error if cell else 'the cell is empty'}")
        return out

    def numbers(self, *names: str, blank_is_nan: bool = False) -> np.ndarray:
        """(rows, len(names)) float64."""
        decimal = _decimal_mark([cell for name in names for cell in self.columns[name]])

        def convert(cell: str) -> float:
            return np.nan if blank_is_nan and not cell else values.number(cell, decimal)

        return np.array([self._convert(name, convert) for name in names]).T

    def times(self, name: str) -> tuple[datetime, np.ndarray]:
        """An epoch and the seconds since."""
        instants = self._convert(name, values.instant)
        epoch = min(day for day, _ in instants)
        return epoch, np.array([(day - epoch).total_seconds() + seconds for day, seconds in instants])


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Find the row that names the `required` columns, in any order, case and delimiter, and read below it."""
    lines = _content(read_text(path))
    wanted = {_key(name): name for name in (*required, *optional)}
    headers = []
    for index, (_, line) in enumerate(lines[:200]):
        for delimiter in _DELIMITERS:
            titles = [wanted.get(_key(cell), cell and "?") for cell in _cells(line.lstrip("#%/"), delimiter)]
            headers.append((len(set(titles) & set(required)), not _is_comment(line), -index, delimiter, titles))
    _, _, back, delimiter, titles = max(headers, key=lambda h: h[:3], default=(0, False, 0, ",", []))
    missing = [name for name in required if name not in titles]
    if missing:
        raise DataError(f"{path}: no column {', '.join(missing)}; a row must name {','.join(required)}")
    twice = [name for name in wanted.values() if titles.count(name) > 1]
    if twice:
        raise DataError(f"{path}: two columns are called {twice[0]}")
    table = Table(path, [], {name: [] for name in wanted.values() if name in titles})
    width = max(i for i, title in enumerate(titles) if title) + 1
    for number, line in lines[1 - back :]:
        cells = _cells(line, delimiter)
        # A name such as #1 opens a row of data; a remark has no numbers in the other columns.
        named = titles[0] == "name" and re.match(r'"?#\w', line) and len(cells) >= len(required)
        if (_is_comment(line) and not named) or line == lines[-back][1]:
            continue
        table.lines.append(number)
        if any(cells[len(titles) :]) or len(cells) <= max(titles.index(name) for name in required):
            hint = "; with decimal commas, separate cells by semicolons" if len(cells) > width else ""
            table.fail(-1, f"{len(cells)} cells under {width} column names{hint}")
        for name, column in table.columns.items():
            column.append((cells + [""] * len(titles))[titles.index(name)])
            if "\ufffd" in column[-1]:
                table.fail(-1, f"{name}: the encoding is unknown; save the file as UTF-8")
    if not table.lines:
        raise DataError(f"{path}: has column names but no rows")
    return table


def read_grid(path: Path, width: int, titles: Sequence[str] = (), damaged_is_nan: bool = False) -> np.ndarray:
    """Rows of `width` numbers as float64, past title lines and comments.

    A title row that holds all of `titles` sets the order of the columns. With `damaged_is_nan`, a row that
    cannot be read keeps its place, as NaN.
    """
    text = read_text(path)
    if text.strip() and "," not in text:
        try:
            grid = np.loadtxt(text.split("\n"), float if "." in text else np.int64, ndmin=2, comments=None)
            if grid.shape[1] == width and np.isfinite(grid).all():
                return grid.astype(float)
        except (ValueError, OverflowError):
            pass  # not the plain form; the slow way finds out why
    lines = [(n, line.split("#")[0]) for n, line in _content(text) if not _is_comment(line)]
    probes = [line for _, line in lines[-40:]]

    def cells_of(line: str, delimiter: str) -> list[str]:
        cells = _cells(line.replace("\t", " ") if delimiter == " " else line, delimiter)
        return [cell for cell in cells if cell] if len(cells) > width else cells

    def fits(cells: list[str]) -> bool:
        return len(cells) == width and all(cell.rstrip(".")[-1:].isdigit() for cell in cells)

    delimiter = max(_DELIMITERS, key=lambda d: sum(fits(cells_of(line, d)) for line in probes))
    split = [(number, cells_of(line, delimiter)) for number, line in lines]
    decimal = _decimal_mark([cell for _, cells in split[-200:] for cell in cells])
    order, rows = list(range(width)), list[list[float]]()
    for number, cells in split:
        try:
            if len(cells) != width:
                raise ValueError(f"{len(cells)} values where {width} belong")
            rows.append([values.number(cells[i], decimal) for i in order])
        except ValueError as error:
            keys = [_key(cell) for cell in cells]
            if titles and sorted(keys) == sorted(map(_key, titles)):
                order = [keys.index(_key(title)) for title in titles]
            elif rows or not re.search(r"[^\W\d_]{2}", " ".join(cells)):
                if not damaged_is_nan:
                    raise DataError(f"{path}, line {number}: {error}") from None
                rows.append([np.nan] * width)
    if not np.isfinite(rows).any():
        raise DataError(f"{path}: has no rows of {width} numbers")
    return np.array(rows)
