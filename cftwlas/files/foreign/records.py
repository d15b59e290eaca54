"""Rows, lines of JSON and messages, all flattened to one form: texts by name."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice, zip_longest
from typing import Any, NamedTuple

from cftwlas.files import cells
from cftwlas.files.damage import Damage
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

Record = dict[str, str]  # what is empty is left out

ARRIVAL = "arrival_ns"  # the field that a message gets for when it was received
MAX_DEPTH = 8
MAX_ITEMS = 256  # in one array; a longer one is a scan or an image
MAX_FIELDS = 4096
MAX_NAME = 200  # characters
_ROWS_UNDER_HEADER = 4  # that must have numbers where it has names
_OTHER_PACKAGES = (
    "cftwlas_ros", "diagnostic_msgs", "geometry_msgs", "nav_msgs", "rcl_interfaces", "tf2_msgs",
    "rosgraph_msgs", "sensor_msgs", "visualization_msgs",
)  # fmt: skip
_JSON = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


class Source(NamedTuple):
    records: Iterator[tuple[str, Record]]  # each with where it is, such as "line 7"
    damage: Damage  # which whoever reads the last record reports


def flatten(value: Any, prefix: str = "") -> Record:
    """The fields of parsed JSON or of a message, under names such as `nodes.0.id`."""
    leaves = islice(_leaves(value, prefix, "", MAX_DEPTH), MAX_FIELDS)
    return {name: text for name, text in leaves if text and len(name) <= MAX_NAME}


def may_hold_ranges(kind: str) -> bool:
    """Whether a topic of this message type is worth a look."""
    return kind == "sensor_msgs/msg/Range" or kind.partition("/")[0] not in _OTHER_PACKAGES


def message_record(topic: str, message: Any, arrival_ns: int) -> Record:
    """Takes the messages of rclpy and of rosbags alike."""
    return {**flatten(message, topic + "/"), ARRIVAL: str(arrival_ns)}


def _leaves(value: Any, name: str, dot: str, depth: int) -> Iterator[tuple[str, str]]:
    if isinstance(value, str) and value.startswith("{"):  # JSON, sent as a string
        value = _json(value)
    if isinstance(value, str | int | float):
        yield name, str(value).strip()
    elif depth:
        for key, child in _children(value):
            yield from _leaves(child, f"{name}{dot}{key}"[: MAX_NAME + 1], ".", depth - 1)


def _children(value: Any) -> Iterable[tuple[object, Any]]:
    if isinstance(value, Mapping):
        return ((key.replace("\0", ""), child) for key, child in value.items())
    if hasattr(value, "get_fields_and_field_types"):
        return ((key, getattr(value, key)) for key in value.get_fields_and_field_types())
    if hasattr(value, "__dataclass_fields__"):
        fields = value.__dataclass_fields__  # its constants have defaults, and are on its class
        return ((key, getattr(value, key)) for key in fields if not hasattr(type(value), key))
    if hasattr(value, "__len__") and len(value) <= MAX_ITEMS:
        return enumerate(value.tolist() if hasattr(value, "tolist") else value)
    return ()


def _json(text: str) -> Any:
    """The object that the text starts with, its numbers left as they are written; or None."""
    try:
        return _JSON.raw_decode(text)[0]
    except (ValueError, RecursionError):
        return None


def json_lines(text: Text) -> Source | None:
    """An object on each line, perhaps after a logger's time. None for any other file."""
    lines = [line for line in text.head if not is_blank(line)]
    if 2 * sum(bool(_json_line(line)) for line in lines) < max(len(lines), 1):
        return None
    damage = Damage(text.path, "line")

    def records() -> Iterator[tuple[str, Record]]:
        for first, block in text.blocks():
            for number, line in enumerate(block.split("\n"), first):
                if (record := _json_line(line)) is not None:
                    yield f"line {number}", record
                elif "{" in line or "}" in line:
                    damage.add(f"line {number}", "it is not whole JSON")

    return Source(records(), damage)


def _json_line(line: str) -> Record | None:
    before, brace, rest = line.partition("{")
    if not isinstance(value := _json(brace + rest), dict):
        return None
    time = before.strip(" \t[]->:,;")
    return ({"time": time} if _is_value(time) else {}) | flatten(value)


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
        count, header = max(found, key=lambda one: one[0])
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
        and not _is_value(name)
        and any(under)
        and all(map(_is_value, filter(None, under)))
        for name, *under in zip(titles, *rows[:_ROWS_UNDER_HEADER])
    )
    return count, replace(_all_columns(delimiter, names, end), cells=titles)


def no_header(text: Text) -> Header:
    """For a file without one: the columns are named by their numbers, from 1."""
    lines = [line for line in text.head if not is_blank(line)] or [""]

    def values(delimiter: str) -> int:
        return sum(_is_value(cell) for line in lines[:10] for cell in split(line, delimiter))

    delimiter = max((*DELIMITERS, ":"), key=values)
    width = max(len(split(line, delimiter)) for line in lines)
    return _all_columns(delimiter, [str(number) for number in range(1, width + 1)], 0)


def _all_columns(delimiter: str, names: list[str], line: int) -> Header:
    places: dict[str, Place] = {}
    for index, name in enumerate(names):
        name = " ".join(name.replace("\0", "").lstrip("%").split())[:MAX_NAME]
        while name in places:  # both of two alike stay, so that neither is taken in silence
            name += "'"
        if name:
            places[name] = Place(index)
    return Header(delimiter, names, [Column(n, "text", False, "") for n in places], places, line)


def _are_units(row: list[str]) -> bool:
    units = {cell.strip("()[]-").lower() for cell in row}
    known = units & {*cells.METRES_PER, *cells.PLACES_OF}
    return bool(known) and not any(map(_is_value, row))


def _is_value(text: str) -> bool:
    """Whether a cell is a number, a length or a time."""
    if re.match(r"\W*\d", text):
        for convert in (cells.length, cells.time_ns):
            with suppress(ValueError):
                convert(cells.tidy(text))
                return True
    return False
