"""Tables whose columns are known by their titles."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import NoReturn, TypeVar

import numpy as np

from sarproc.base.errors import DataError
from sarproc.text import grids, values
from sarproc.text.decoding import read_text

Value = TypeVar("Value")
NumberedLine = tuple[int, str]

FORMULA_MARKS = ("=", "+", "-", "@")  # A spreadsheet runs a cell that begins so, unless an apostrophe comes first.
_HEADER_LINES = 200  # The titles are sought within this many.
_LINES_PER_CELL = 20  # A quote that is not closed within this many is a stray one.
_OPENS_QUOTE = re.compile(r'(^|[\t;|,]) ?"')
_NO_UNIT = ("", "na", "none", "text", "string")
_UNITS = {  # Spelt as `_unit_key` has them, by the end of a column's name.
    "_deg": ("deg", "degree", "degrees", "degreeseast", "degreesnorth", "dege", "degn"),
    "time": ("utc", "z", "iso", "iso8601", "s"),
    "": ("m", "metre", "metres", "meter", "meters", "ms", "ms1", "mps", "px", "pixel", "pixels"),
}


@dataclass(frozen=True)
class Columns:
    required: Sequence[str]
    optional: Sequence[str] = ()
    # A column may have these other titles, best first. They count only where its own is absent.
    stand_ins: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def places(self, titles: Sequence[str]) -> dict[str, list[int]]:
        """Return where each of our columns stands among these titles."""
        places_of_key: dict[str, list[int]] = {}
        for place, title in enumerate(titles):
            places_of_key.setdefault(grids.title_key(title), []).append(place)
        found = {}
        for name in (*self.required, *self.optional):
            keys = [grids.title_key(title) for title in (name, *self.stand_ins.get(name, ()))]
            if present := [key for key in keys if key in places_of_key]:
                found[name] = places_of_key[present[0]]
        return found


@dataclass(frozen=True)
class Table:
    """Cells by column name, and the line of the file that each row stands on."""

    path: Path
    lines: list[int]
    columns: dict[str, list[str]]
    titles: dict[str, str]  # The file spells each column's title so.
    ignored: tuple[str, ...] = ()  # The titles of its other columns.
    commented_lines: tuple[int, ...] = ()  # These comments look like rows.

    @classmethod
    def from_rows(cls, path: Path, titles: list[str], rows: list[tuple[int, list[str]]], wanted: Columns) -> "Table":
        places = _checked_places(path, titles, wanted)
        if not rows:
            raise DataError(f"{path}: has column names but no rows")
        named_width = max(place for place, title in enumerate(titles) if title) + 1
        least_width = max(places[name] for name in wanted.required) + 1
        for number, row in rows:
            if len(row) < least_width or any(row[len(titles) :]):
                hint = "; with decimal commas, separate cells by semicolons" if len(row) > named_width else ""
                raise DataError(f"{path}, line {number}: {len(row)} cells under {named_width} column names{hint}")
        return cls(
            path=path,
            lines=[number for number, _ in rows],
            columns={name: [row[at] if at < len(row) else "" for _, row in rows] for name, at in places.items()},
            titles={name: titles[at] for name, at in places.items()},
            ignored=tuple(title for at, title in enumerate(titles) if title and at not in places.values()),
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """These say what was in the file, and was not used."""
        notes = []
        if self.ignored:
            notes.append(f"{self.path.name}: these columns are ignored: {', '.join(self.ignored)}")
        if self.commented_lines:
            notes.append(
                f"{self.path.name}: rows that begin with # are left out as comments, {len(self.commented_lines)} from"
                f" line {self.commented_lines[0]} on; a name that begins with # needs quotes"
            )
        return tuple(notes)

    def fail(self, row: int, cause: str) -> NoReturn:
        raise DataError(f"{self.path}, line {self.lines[row]}: {cause}")

    def refuse(self, faulty: np.ndarray, cause: str) -> None:
        """Fail at the first row that is `faulty`, if there is one."""
        if faulty.any():
            self.fail(int(np.argmax(faulty)), cause)

    def numbers(self, *names: str, may_be_blank: Sequence[str] = ()) -> np.ndarray:
        """Return float64 (rows, len(names)). The columns that may be blank, or absent, are NaN there."""
        decimal = grids.decimal_mark(cell for name in names for cell in self.columns.get(name, ()))
        numbers = [
            self._converted(name, lambda cell: values.number(cell, decimal), name in may_be_blank) for name in names
        ]
        return np.array(numbers, float).T

    def times(self, name: str, may_be_blank: bool = False) -> tuple[datetime, np.ndarray]:
        """Return an epoch and the seconds since, which are NaN for a blank."""
        instants = self._converted(name, values.instant, may_be_blank)
        midnights = {instant[0] for instant in instants if instant}
        epoch = min(midnights, default=datetime.min)
        since_epoch = {midnight: (midnight - epoch).total_seconds() for midnight in midnights}
        return epoch, np.array([since_epoch[instant[0]] + instant[1] if instant else np.nan for instant in instants])

    def _converted(self, name: str, convert: Callable[[str], Value], may_be_blank: bool) -> list[Value | None]:
        converted: list[Value | None] = []
        for row, cell in enumerate(self.columns.get(name, [""] * len(self.lines))):
            try:
                converted.append(None if may_be_blank and not cell else convert(cell))
            except ValueError as error:
                self.fail(row, f"{name}: {error if cell else 'the cell is empty'}")
        return converted


def read_table(path: Path, wanted: Columns) -> Table:
    """Find the row that names the required columns, in any order, case and delimiter, and read below it."""
    text = read_text(path)
    lines = grids.numbered_lines(text)
    if '"' in text:
        lines = list(_with_quoted_breaks_joined(lines))
    header_index, delimiter = _find_header(lines, wanted)
    header = lines[header_index][1] if lines else ""
    titles = _titles(header, delimiter)
    body = [numbered for numbered in lines[header_index + 1 :] if numbered[1] != header]  # Joined files repeat it.
    places = _checked_places(path, titles, wanted)
    if body and not grids.is_comment(body[0][1]):
        first_row = grids.split(body[0][1], delimiter)
        body = body[1:] if _holds_units(path, (body[0][0], first_row), places, wanted) else body

    rows = []
    commented_lines = []
    for number, line in body:
        row = grids.split(line, delimiter)
        if grids.is_comment(line):
            looks_like_a_row = sum(cell[-1:].isdigit() for cell in row[1:]) >= len(wanted.required)
            is_quoted = line.lstrip().startswith('"')
            if looks_like_a_row and not is_quoted:
                commented_lines.append(number)
            if not (looks_like_a_row and is_quoted):
                continue
        rows.append((number, row))
    return replace(Table.from_rows(path, titles, rows, wanted), commented_lines=tuple(commented_lines))


def _with_quoted_breaks_joined(lines: list[NumberedLine]) -> Iterator[NumberedLine]:
    """A cell in quotes may run over several lines. They are joined by spaces."""
    index = 0
    while index < len(lines):
        number, line = lines[index]
        index += 1
        if line.count('"') % 2 and _OPENS_QUOTE.search(line) and not line.startswith(grids.COMMENTS):
            following = [later for _, later in lines[index : index + _LINES_PER_CELL]]
            taken = next((count for count, later in enumerate(following, 1) if later.count('"') % 2), 0)
            line = " ".join([line, *following[:taken]])
            index += taken
        yield number, line


def _titles(line: str, delimiter: str) -> list[str]:
    return grids.split(line.lstrip("#%/"), delimiter)


def _find_header(lines: list[NumberedLine], wanted: Columns) -> tuple[int, str]:
    """Return the index of the line that names most required columns, and its delimiter. A comment comes second."""

    def merit(candidate: tuple[int, str]) -> tuple[int, bool]:
        index, delimiter = candidate
        line = lines[index][1]
        named = wanted.places(_titles(line, delimiter)).keys() & set(wanted.required)
        return len(named), not grids.is_comment(line)

    indices = range(min(len(lines), _HEADER_LINES))
    return max(((index, delimiter) for index in indices for delimiter in grids.DELIMITERS), key=merit, default=(0, ","))


def _checked_places(path: Path, titles: list[str], wanted: Columns) -> dict[str, int]:
    places = wanted.places(titles)
    if missing := [name for name in wanted.required if name not in places]:
        raise DataError(f"{path}: no column {', '.join(missing)}; a row must name {','.join(wanted.required)}")
    if twice := [name for name, found in places.items() if len(found) > 1]:
        raise DataError(f"{path}: two columns are called {twice[0]}")
    return {name: found[0] for name, found in places.items()}


def _holds_units(path: Path, numbered_row: tuple[int, list[str]], places: dict[str, int], wanted: Columns) -> bool:
    """Tell whether the first row gives the columns' units. Any but the expected ones are refused."""
    number, row = numbered_row
    stated = {name: row[at] for name, at in places.items() if at < len(row)}
    if any(re.match(r"[+\u2212-]?[.,]?\d", stated.get(name, "")) for name in wanted.required):
        return False
    for name, unit in stated.items():
        expected = next(units for ending, units in _UNITS.items() if name.endswith(ending))
        is_pattern = name.endswith("time") and unit.lower().startswith("yyyy")
        if name != "name" and _unit_key(unit) not in expected + _NO_UNIT and not is_pattern:
            raise DataError(f"{path}, line {number}: {name}: {unit[:40]!r} is neither a value nor its unit")
    return True


def _unit_key(unit: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unit.lower())
