"""Small CSV files of monthly data, as a publisher, a person or a spreadsheet saves them."""

import csv
import datetime
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

_YEAR_FIRST = ("%Y-%m", "%Y-%m-%d")
_NAMED_MONTH = ("%b-%Y", "%B-%Y", "%b-%y", "%d-%b-%Y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y")


def encoding_of(start: bytes) -> str:
    """Tell UTF-16 from UTF-8 by a file's first two bytes."""
    if len(start) > 1 and start[:2].count(0) == 1:  # an ASCII letter, with no byte-order mark
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-16" if start[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"


def read_lines(path: Path) -> list[str]:
    """Return a file's lines. All that we use is ASCII, so the code page does not matter."""
    raw = path.read_bytes()
    text = unicodedata.normalize("NFKC", raw.decode(encoding_of(raw), errors="replace"))
    if "\0" in text:
        raise ValueError(f"{path} is not UTF-8 or UTF-16 text; save it as 'CSV UTF-8'")
    return re.split(r"\r\n|\r|\n", text)


def is_comment(line: str) -> bool:
    """Say whether a line starts with #. A spreadsheet may have put it in quotes."""
    return line.lstrip(' \t"').startswith("#")


def read_rows(path: Path, columns: Sequence[str]) -> dict[int, list[str]]:
    """Return the cells of some columns by line number. "a|b" names a column called a or b.

    Comments, empty rows, other columns and a title above the header are passed over.
    """
    lines = {
        number: line
        for number, line in enumerate(read_lines(path), 1)
        if line.strip(' \t",;') and not is_comment(line)
    }
    if not lines:
        raise ValueError(f"{path} is empty")
    start, separator, places = _find_header(path, lines, columns)
    width, rows = len(_split(lines[start], separator)), {}
    for number in (number for number in lines if number > start):
        with at_line(path, number):
            cells = _split(lines[number], separator)
            if len(cells) <= max(places) or any(cells[width:]):
                raise ValueError(f"{lines[number][:80]!r} does not have the header's {width} cells")
        rows[number] = [cells[place] for place in places]
    if not rows:
        raise ValueError(f"{path} has a header and no rows")
    return rows


def _find_header(
    path: Path, lines: dict[int, str], columns: Sequence[str]
) -> tuple[int, str, list[int]]:
    """Return the header's line, its separator, and the place of each column."""
    choices = [column.lower().split("|") for column in columns]
    for number, line in lines.items():
        with at_line(path, number):
            splits = {separator: _split(line.lower(), separator) for separator in ",;\t"}
        for separator, cells in splits.items():
            found = [[i for i, cell in enumerate(cells) if cell in names] for names in choices]
            if all(len(places) == 1 for places in found):
                return number, separator, [places[0] for places in found]
        if any(sum(map(bool, cells)) >= len(columns) for cells in splits.values()):
            break  # a row of the table, and not a title
    else:
        number = min(lines)
    raise ValueError(
        f"{path}, line {number}: expected the columns {', '.join(columns).replace('|', ' or ')}, "
        f"once each, but found {lines[number][:80]!r}"
    )


def _split(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


@contextmanager
def at_line(path: Path, number: int) -> Iterator[None]:
    """Put the file and the line in front of an error's message."""
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}, line {number}: {error}") from None


def read_month(text: str) -> pd.Timestamp:
    """Return the start of the month that a cell names, with or without a day and a time."""
    date = re.sub(r"[-/., ]+", "-", re.sub(r"[ T]\d\d?:\d\d.*", "", text))
    # With the year last, the day is told from the month only by being the first, or above 12.
    forms = (*_YEAR_FIRST, "%m-%Y", "%d-%m-%Y", "%m-%d-%Y", *_NAMED_MONTH)
    readings = set()
    for form in _YEAR_FIRST if date[:4].isdigit() else forms:
        with suppress(ValueError):
            readings.add(datetime.datetime.strptime(date, form))
    if len(readings) > 1:
        readings = {reading for reading in readings if reading.day == 1}
        if not readings:
            raise ValueError(f"{text!r} could be day or month first; write it as 2008-04")
    if not readings:
        raise ValueError(f"{text!r} is not a month such as 2008-04")
    return pd.Timestamp(readings.pop().replace(day=1))
