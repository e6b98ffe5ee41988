"""What tables and grids share: lines, cells, titles and the decimal mark."""

import csv
import re
from collections.abc import Iterable

from sarproc.text import values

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
