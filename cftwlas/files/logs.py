"""Logs: a header or a bag's types decide their kind, and any other shape is searched for ranges."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from cftwlas.errors import InputError
from cftwlas.files.bags.location import is_bag
from cftwlas.files.clues import Clues
from cftwlas.files.foreign.guess import read_ranges
from cftwlas.files.foreign.json_log import json_records
from cftwlas.files.foreign.links import HINT, NoRanges
from cftwlas.files.foreign.records import is_array
from cftwlas.files.foreign.tables import any_header, no_header, table_records
from cftwlas.files.header import Column, MissingColumns, find_header
from cftwlas.files.output import csv_line, time_cell, whole_file
from cftwlas.files.rows import first_rows, is_blank
from cftwlas.files.spelling import spelling_of
from cftwlas.files.table import Table
from cftwlas.files.text import OtherKind, PathLike, Progress, Text
from cftwlas.files.units import range_unit
from cftwlas.records import Answer, Difference, Entry, Exchange, Message, OneWay, Range, Reception

TIME = Column("time", "time", aliases=("timestamp", "stamp", "t", "datetime"))
TAG = Column("tag", "id", default="", aliases=("tag_id",))
_SHARED = (
    TIME,
    TAG,
    Column("cycle", "count", False),
    Column("anchor", "id", aliases=("anchor_id", "id")),
)
_POWERS = (
    Column("rx_power", "number", False, 0.0),
    Column("first_path_power", "number", False, 0.0),
)
# All are in the order of their record's fields.
EXCHANGE_COLUMNS = (
    *_SHARED,
    *(Column(name, "ticks") for name in Exchange._fields[4:8]),
    Column("request_sigma", "length", False, 0.0),
    Column("response_sigma", "length", False, 0.0),
    Column("drift", "number", False, 0.0),
    Column("drift_sigma", "number", False, 0.0),
    *_POWERS,
)
RANGE_COLUMNS = (
    TIME,
    replace(TAG, required=False),
    *_SHARED[2:],
    Column("range", "length", default=math.nan, aliases=("distance", "dist")),
    Column("sigma", "length", False, 0.0, aliases=("range_sigma",)),
    *_POWERS,
)
RECEPTION_COLUMNS = (
    TIME,
    Column("sender", "id", aliases=("sender_id",)),
    Column("receiver", "id", aliases=("receiver_id",)),
    Column("sequence", "count", False),
    Column("tx", "ticks", False),
    Column("rx", "ticks"),
    Column("sigma", "length", False, 0.0),
    *_POWERS,
)
DIFFERENCE_COLUMNS = (
    *(column for column in _SHARED if column.name != "cycle"),
    Column("reference", "id", aliases=("reference_id",)),
    Column("difference", "length", default=math.nan),
    Column("sigma", "length", False, 0.0),
)
# The kinds of log, by their record. A file is of the first whose required columns it has.
KINDS: dict[type[Any], Sequence[Column]] = {
    Exchange: EXCHANGE_COLUMNS,
    Range: RANGE_COLUMNS,
    Reception: RECEPTION_COLUMNS,
    Difference: DIFFERENCE_COLUMNS,
}
_log = logging.getLogger(__name__)


def read_entries(
    path: PathLike, clues: Clues, progress: Progress | None = None, skip_large: bool = False
) -> Iterator[Entry]:
    """The entries of a text log or a bag. A file that holds none raises OtherKind at once."""
    if is_bag(path):
        from cftwlas.files.bags.reading import read_messages

        return read_messages(path, clues, progress)
    return _read_text(Text(path, progress, skip_large), clues)


def _read_text(text: Text, clues: Clues) -> Iterator[Entry]:
    layouts = {
        kind: _as_given(columns, clues)
        for kind, columns in KINDS.items()
        if clues.columns.keys() <= {column.name for column in columns}
    }
    if not layouts:
        return _read_foreign(text, clues, MissingColumns(f"{text.path}: it has no header"))
    try:
        match = find_header(text, *layouts.values())
    except MissingColumns as error:
        return _read_foreign(text, clues, error)
    kind = next(kind for kind, columns in layouts.items() if columns is match.columns)
    if kind is Range and (rows := first_rows(text, match.header, 10)):
        # Another column may tell the tags apart, and a cell may hold a whole cycle.
        ranges = [row[at.cell] for at in match.found["range"] for row in rows if row[at.cell :]]
        if "tag" not in match.found or any(map(is_array, ranges)):
            return read_ranges(text, table_records(text, match.header), "row", clues)
    return _read_own(Table(text, match=match), kind, clues)


def _as_given(columns: Sequence[Column], clues: Clues) -> Sequence[Column]:
    """A layout under the user's names and units."""
    return [
        replace(column, required=True, given=given.name, unit=given.unit)
        if (given := clues.columns.get(column.name))
        else column
        for column in columns
    ]


def _read_own(table: Table, kind: type[Any], clues: Clues) -> Iterator[Entry]:
    # Either end of a reception may be a tag, so it has no `anchor`, and its ids stay as they are.
    sample = table.sample("tag", "anchor", "range")
    heard = {anchor for _, anchor, _ in sample if anchor}
    spell = spelling_of(heard, clues.anchors)
    if kind is Range:
        ranges = [(tag, spell(anchor), distance) for tag, anchor, distance in sample]
        title, unit = table.title("range"), table.units["range"]
        table.units["range"] = range_unit(table.path, title, unit, ranges, clues.anchors)
    rows: Iterator[Any] = map(kind._make, table.rows())
    if example := next((name for name in sorted(heard) if spell(name) != name), None):
        _log.info(
            "%s: anchor '%s' is taken for '%s', and so on", table.path, example, spell(example)
        )
        ids = [name for name in ("anchor", "reference") if name in kind._fields]
        return (row._replace(**{n: spell(getattr(row, n)) for n in ids}) for row in rows)
    return rows


def _read_foreign(text: Text, clues: Clues, missing: MissingColumns) -> Iterator[Message]:
    if records := json_records(text):
        return read_ranges(text, records, "record", clues)
    if missing.found and sum(not is_blank(line) for line in text.head) < 2:
        raise OtherKind(f"{missing}; and it has no rows")
    numbered = bool(clues.columns) and all(name.isdigit() for name, _ in clues.columns.values())
    if header := no_header(text) if numbered else any_header(text):
        try:
            return read_ranges(text, table_records(text, header), "row", clues)
        except NoRanges:
            if not missing.found:
                raise
    by_number = ", or number them, as in --columns time=1,anchor=2,range=3[mm]"
    raise OtherKind(f"{missing}{HINT if missing.found else by_number}")


def answers_of(messages: Iterable[Message]) -> Iterator[Answer]:
    """The answers one by one, whole cycles taken apart."""
    for message in messages:
        if isinstance(message, list):
            yield from message
        else:
            yield message


def log_header(kind: type[Answer | OneWay]) -> str:
    return csv_line(("time", *kind._fields[1:]))


def log_line(record: Answer | OneWay) -> str:
    """What was not measured is left empty."""
    measured = len(record) - len(record._field_defaults)
    optional = (value or None for value in record[measured:])
    return f"{time_cell(record.time_ns)},{csv_line((*record[1:measured], *optional))}"


def write_log(path: PathLike | None, entries: Iterable[Entry]) -> int:
    """Writes a CSV log, whole or not at all, and returns the number of its rows."""
    rows = 0
    with whole_file(path) as stream:
        for entry in entries:
            for record in entry if isinstance(entry, list) else [entry]:
                if not rows:
                    kind = type(record)
                    stream.write(log_header(kind))
                elif type(record) is not kind:
                    raise InputError("a CSV log holds one kind of record, such as ranges")
                stream.write(log_line(record))
                rows += 1
        stream.write("" if rows else log_header(Range))
    return rows
