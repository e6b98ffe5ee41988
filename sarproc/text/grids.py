"""Plain grids of numbers, whose columns are known by their place."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sarproc.base.errors import DataError
from sarproc.text import cells, values
from sarproc.text.decoding import read_text

# This many of the last rows, which are past any titles, show the delimiter and the decimal mark.
_DELIMITER_ROWS = 40
_DECIMAL_ROWS = 200
_WORD = re.compile(r"[^\W\d_]{2}")


def read_grid(path: Path, width: int, titles: Sequence[str] = (), damaged_is_nan: bool = False) -> np.ndarray:
    """Read rows of `width` numbers as float64, past title lines and comments.

    A title row that holds all of `titles` sets the order of the columns. With `damaged_is_nan`, a row that
    cannot be read keeps its place, as NaN.
    """
    text = read_text(path)
    if (plain := _plain_grid(text, width)) is not None:
        return plain

    numbered_rows = _rows(text, width)
    decimal = cells.decimal_mark(cell for _, row in numbered_rows[-_DECIMAL_ROWS:] for cell in row)
    wanted_keys = [cells.title_key(title) for title in titles]
    order = list(range(width))
    grid: list[list[float]] = []
    for line_number, row in numbered_rows:
        try:
            if len(row) != width:
                raise ValueError(f"{len(row)} values where {width} belong")
            grid.append([values.number(row[column], decimal) for column in order])
        except ValueError as error:
            keys = [cells.title_key(cell) for cell in row]
            is_heading = not grid and _WORD.search(" ".join(row))
            if titles and sorted(keys) == sorted(wanted_keys):
                order = [keys.index(key) for key in wanted_keys]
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


def _rows(text: str, width: int) -> list[tuple[int, list[str]]]:
    """Return numbered rows, split at the delimiter that most often gives `width` numbers."""
    lines = [(number, line.split("#")[0]) for number, line in cells.numbered_lines(text) if not cells.is_comment(line)]

    def row_of(line: str, delimiter: str) -> list[str]:
        row = cells.split(line.replace("\t", " ") if delimiter == " " else line, delimiter)
        return [cell for cell in row if cell] if len(row) > width else row

    def fitting_rows(delimiter: str) -> int:
        rows = [row_of(line, delimiter) for _, line in lines[-_DELIMITER_ROWS:]]
        return sum(len(row) == width and all(cell.rstrip(".")[-1:].isdigit() for cell in row) for row in rows)

    delimiter = max(cells.DELIMITERS, key=fitting_rows)
    return [(number, row_of(line, delimiter)) for number, line in lines]
