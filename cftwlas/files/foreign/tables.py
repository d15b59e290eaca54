"""A table whose columns have any names, or none, as records."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, zip_longest

from cftwlas.files import cells
from cftwlas.files.foreign.records import MAX_NAME, Record, Source
from cftwlas.files.header import (
    DELIMITERS,
    MAX_TITLE_LINES,
    REMARK,
    Column,
    Header,
    Place,
    cells_of_header,
    is_blank,
    split,
    wrapped,
)
from cftwlas.files.table import Table
from cftwlas.files.text import Text

_ROWS_UNDER_HEADER = 4  # that must have numbers where it has names


def table_rows(text: Text, header: Header, skip_large: bool) -> Source:
    table = Table(text, header=header, skip_damaged=True, skip_large=skip_large)
    names = [column.name for column in header.columns]
    titles = tuple(header.cells[place.index] for place in header.places.values())

    def records() -> Iterator[tuple[str, Record]]:
        for number, row in table.numbered():
            if row != titles:  # the header again, where files were joined
                yield f"line {number}", {name: cell for name, cell in zip(names, row) if cell}

    return Source(records(), table.damage)


def any_header(text: Text) -> Header | None:
    """The first line that has names where the rows under it have numbers."""
    for index, line in enumerate(text.head[:MAX_TITLE_LINES]):
        if not any(map(str.isalpha, line)):
            continue
        line, end = wrapped(text.head, index)
        below = [
            (n, row) for n, row in enumerate(text.head[end:][:40], end + 1) if not is_blank(row)
        ]
        found = [_header(REMARK.sub("", line.lstrip("# ")), end, d, below) for d in DELIMITERS]
        # Spaces come last, since they also follow commas and stand in names.
        count, header = max(
            found, key=lambda one: min(one[0], 0.5 if one[1].delimiter == " " else one[0])
        )
        if count:
            return header
    return None


def _header(
    line: str, end: int, delimiter: str, below: list[tuple[int, str]]
) -> tuple[int, Header]:
    """One reading of a line as the header, and how many of its names stand over numbers."""
    titles = [cell.strip() for cell in cells_of_header(line, delimiter)]
    names = list(titles)
    rows = [[cell.strip() for cell in split(REMARK.sub("", row), delimiter)] for _, row in below]
    if rows and _are_units(rows[0]):
        units = (cell.strip("()[]-") for cell in rows.pop(0))
        pairs = zip_longest(titles, islice(units, len(titles)))
        names, end = [f"{name} [{unit}]" if unit else name for name, unit in pairs], below[0][0]
    filled = max((index for index, name in enumerate(titles, 1) if name), default=0)
    rows = [row for row in rows if 1 < filled <= len(row) and not any(row[len(titles) :])]
    count = sum(
        bool(name)
        and not cells.is_value(name)
        and any(under)
        and all(map(cells.is_value, filter(None, under)))
        for name, *under in zip(titles, *rows[:_ROWS_UNDER_HEADER])
    )
    return count, replace(_all_columns(delimiter, names, end), cells=titles)


def no_header(text: Text) -> Header:
    """For a file without one: the columns are named by their numbers, from 1."""
    lines = [line for line in text.head if not is_blank(line)] or [""]

    def values(delimiter: str) -> int:
        return sum(cells.is_value(cell) for line in lines[:10] for cell in split(line, delimiter))

    delimiter = max((*DELIMITERS, ":"), key=values)
    width = max(len(split(line, delimiter)) for line in lines)
    return _all_columns(delimiter, [str(number) for number in range(1, width + 1)], 0)


def _all_columns(delimiter: str, names: list[str], line: int) -> Header:
    places: dict[str, Place] = {}
    for index, name in enumerate(names):
        name = " ".join(name.replace("\0", "").lstrip("%").split())[:MAX_NAME]
        if name:  # both of two alike stay, so that neither is taken in silence
            places[name + "'" * (name in places)] = Place(index)
    return Header(delimiter, names, [Column(n, "text", False, "") for n in places], places, line)


def _are_units(row: list[str]) -> bool:
    units = {*cells.METRES_PER, *cells.PLACES_OF, "-"}
    known = any(cell.strip("()[]").lower() in units for cell in row)
    return known and not any(map(cells.is_value, row))
