"""Lines, cells and the decimal mark, and plain grids of numbers, whose columns are known by their place."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from sarproc.base.errors import DataError
from sarproc.text import values
from sarproc.text.decoding import read_text

DELIMITERS = ("\t", ";", "|", ",", " ")
COMMENTS = ("#", "%", "//")
_EXPECTED_UNIT = re.compile(r"_(m|m_s|m_per_s|mps|deg|degrees|utc)$")
_SYNONYMS = {
    "lon": "longitude",
    "long": "longitude",
    "lng": "longitude",
    "lat": "latitude",
    "utc": "time",
    "height_above_ellipsoid": "height",
}

# This many of the last rows, which are past any titles, show the delimiter and the decimal mark.
_DELIMITER_ROWS = 40
_DECIMAL_ROWS = 200
_MOST_EXTRA = 2  # A user may have added this many columns.
_WORD = re.compile(r"[^\W\d_]{2}")


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """Return the lines that hold more than delimiters, with their numbers from 1."""
    return [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,|"\u00a0')]


def is_comment(line: str) -> bool:
    """A spreadsheet may have put the comment in quotes, or in a later column."""
    return line.lstrip(' \t;,"').startswith(COMMENTS)


def split(line: str, delimiter: str) -> list[str]:
    """Split a line into cells, without quotes and the space around them."""
    line = line.replace("\u00a0", " ")
    if delimiter == " ":
        line = line.strip()
    elif '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def title_key(title: str) -> str:
    """Return a column's title without case, punctuation or the unit that we expect anyway."""
    words = re.sub(r"[^a-z0-9]+", "_", title.lower()).strip("_")
    key = _EXPECTED_UNIT.sub("", words)
    return _SYNONYMS.get(key, key).replace("_", "")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark, if the cells that show one beyond doubt agree."""
    marks = set()
    for cell in cells:
        mark = max(".,", key=cell.rfind)
        if cell.count(mark) == 1 and not values.is_ambiguous(cell, mark):
            marks.add(mark)
    return marks.pop() if len(marks) == 1 else None


def read_grid(path: Path, width: int, titles: Sequence[str] = (), damaged_is_nan: bool = False) -> np.ndarray:
    """Read rows of `width` numbers as float64, past title lines and comments.

    A title row that holds all of `titles` chooses the columns; else they are the first. With `damaged_is_nan`, a row
    that cannot be read keeps its place, as NaN.
    """
    text = read_text(path)
    if (plain := _plain_grid(text, width)) is not None:
        return plain

    numbered_rows, cells = _rows(text, width)
    decimal = decimal_mark(cell for _, row in numbered_rows[-_DECIMAL_ROWS:] for cell in row)
    wanted_keys = [title_key(title) for title in titles]
    order = list(range(width))
    grid: list[list[float]] = []
    for line_number, row in numbered_rows:
        try:
            if len(row) != cells:
                raise ValueError(f"{len(row)} values where {cells} belong")
            grid.append([values.number(row[column], decimal) for column in order])
        except ValueError as error:
            keys = [title_key(cell) for cell in row]
            is_heading = not grid and _WORD.search(" ".join(row))
            if titles and set(wanted_keys) <= set(keys):
                order = [keys.index(key) + max(cells - len(keys), 0) for key in wanted_keys]  # An index has no title.
            elif damaged_is_nan and not is_heading:
                grid.append([np.nan] * width)
            elif not is_heading:
                raise DataError(f"{path}, line {line_number}: {error}") from None
    if not np.isfinite(grid).any():
        raise DataError(f"{path}: has no rows of {width} numbers")
    return np.array(grid)


def _plain_grid(text: str, width: int) -> np.ndarray | None:
    """Read a file of nothing but numbers and spaces quickly. Return None for any other."""
    if not text.strip() or "," in text:
        return None
    try:
        grid = np.loadtxt(text.split("\n"), float if "." in text else np.int64, ndmin=2, comments=None)
    except (ValueError, OverflowError):
        return None
    return grid.astype(float) if grid.shape[1] == width and np.isfinite(grid).all() else None


def _rows(text: str, width: int) -> tuple[list[tuple[int, list[str]]], int]:
    """Return numbered rows, and the cells in each. They are split at the delimiter that most often gives numbers."""
    lines = [(number, line.split("#")[0]) for number, line in numbered_lines(text) if not is_comment(line)]

    def row_of(line: str, delimiter: str) -> list[str]:
        row = split(line.replace("\t", " ") if delimiter == " " else line, delimiter)
        return [cell for cell in row if cell] if len(row) > width else row

    def fitting_rows(layout: tuple[int, str]) -> int:
        rows = [row_of(line, layout[1]) for _, line in lines[-_DELIMITER_ROWS:]]
        numbers = [sum(cell.rstrip(".")[-1:].isdigit() for cell in row) for row in rows if len(row) == layout[0]]
        return sum(count >= width for count in numbers)

    extras = range(_MOST_EXTRA + 1 if width > 2 else 1)  # In a narrow grid, one more column changes the meaning.
    cells, delimiter = max(((width + extra, mark) for extra in extras for mark in DELIMITERS), key=fitting_rows)
    return [(number, row_of(line, delimiter)) for number, line in lines], cells
