"""A table whose columns have any names, or none, as records."""

import re
from itertools import zip_longest

from cftwlas.files.cells import is_value
from cftwlas.files.foreign.records import MAX_NAME, Records, flatten, is_array
from cftwlas.files.rows import DELIMITERS, Header, all_rows, first_rows, headers
from cftwlas.files.text import OtherKind, Text

_ROWS_UNDER_HEADER = 4  # that must have numbers where it has names


def table_records(text: Text, header: Header) -> Records:
    names: list[str] = []
    for title in header.titles:
        name = title.lstrip("%")[:MAX_NAME]
        names.append(name + "'" * (name in names and name != ""))  # neither of two alike is lost
    # Where the titles name the anchors, one title too many would give ranges to the wrong ones.
    width = max(map(len, first_rows(text, header)), default=len(names))
    series = [re.sub(r"\d+", "", name) for name in names if re.search(r"\d", name)]
    if any(names[width:]) and len(set(series)) < len(series):
        raise OtherKind(
            f"{text.path}, line {header.line}: the header has {len(names)} cells and no row has "
            f"over {width}, so its columns may be shifted; remove the titles that have no column"
        )
    for number, row in all_rows(text, header):
        if isinstance(row, ValueError):
            yield number, row
            continue
        record = {name: cell for name, cell in zip(names, map(str.strip, row)) if name and cell}
        holds_more = any(cell.endswith((")", "]", "}")) for cell in record.values())
        yield number, flatten(record) if holds_more else record


def any_header(text: Text) -> Header | None:
    """The first line that has names where the rows under it have numbers."""

    def worth(header: Header) -> float:
        """Spaces come last, since they also follow commas and stand in names."""
        count = _names_over_numbers(text, header)
        return min(count, 0.5) if header.delimiter == " " else count

    return next(filter(worth, (max(readings, key=worth) for readings in headers(text))), None)


def _names_over_numbers(text: Text, header: Header) -> int:
    """Rows may lack their last cells, but have most of them, and no more than the header."""
    titles = header.titles
    named = max((index for index, name in enumerate(titles, 1) if name), default=0)
    rows = [
        row
        for row in first_rows(text, header, 10 * _ROWS_UNDER_HEADER)
        if named > 1 and len(row) > max(named / 2, 1) and not any(row[len(titles) :])
    ]
    return sum(
        bool(name)
        and not is_value(name)
        and any(under)
        and all(is_value(cell) or is_array(cell) for cell in under if cell)
        for name, *under in zip_longest(titles, *rows[:_ROWS_UNDER_HEADER], fillvalue="")
    )


def no_header(text: Text) -> Header:
    """For a file without one: the columns are named by their numbers, from 1."""
    readings = {one: first_rows(text, Header(one, [])) for one in DELIMITERS + ":"}
    best = max(
        readings, key=lambda one: sum(is_value(c) for row in readings[one][:10] for c in row)
    )
    width = max(map(len, readings[best]), default=0)
    return Header(best, [str(number) for number in range(1, width + 1)])
