"""Finds a table's header: its delimiter, which cell is which column, and the units."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from cftwlas.files.cells import METRES_PER, PLACES_OF, Refusal, shown

# A space stands for any run of blanks, and is tried last since names may hold spaces.
DELIMITERS = (",", ";", "\t", "|", " ")

_BRACKETED = re.compile(r"(.*?)\s*[(\[{]\s*(.*?)\s*[)\]}]")
_SUFFIXED = re.compile(r"(.*?)(?:[ _]in[ _]|\s*[/,]\s*|[ _.-]+)([^\W\d_]+)")
_OTHER_UNITS = ("ticks", "tick", "dtu", "hex", "dbm", "ppm", "ppb", "rad", "deg")


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. `default` stands for an empty cell or an absent column."""

    name: str
    kind: Literal["id", "time", "length", "number", "ticks", "count"]
    required: bool = True
    default: object = None
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True)
class Place:
    """Where a column is in a file, and its unit there."""

    index: int
    unit: str = ""


@dataclass(frozen=True)
class Header:
    delimiter: str
    cells: list[str]
    columns: Sequence[Column]
    places: dict[str, Place]  # by the name of each column that is present

    @property
    def missing(self) -> list[str]:
        return [c.name for c in self.columns if c.required and c.name not in self.places]


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one row."""
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def best_header(line: str, layouts: Sequence[Sequence[Column]]) -> Header:
    """The reading of `line` that finds the most columns. Of whole layouts, the first wins."""
    line = line.lstrip("#%/ ")  # NumPy and MATLAB write the header as a comment
    readings = []
    for delimiter in DELIMITERS:
        cells = split(line, delimiter)
        if delimiter == " ":
            cells = _join_units(cells)
        names = [_name_and_unit(cell) for cell in cells]
        for columns in layouts:
            found = {column.name: _find(column, cells, names) for column in columns}
            places = {name: matches[0] for name, matches in found.items() if matches}
            readings.append(Header(delimiter, cells, columns, places))
    whole = [header for header in readings if not header.missing]
    return whole[0] if whole else max(readings, key=lambda h: (len(h.places), -len(h.missing)))


def check(header: Header) -> None:
    """Refuses a column that is there twice, or in a unit that is not known."""
    names = [_name_and_unit(cell) for cell in header.cells]
    for column in header.columns:
        matches = _find(column, header.cells, names)
        if len(matches) > 1:
            both = " and ".join(shown(header.cells[place.index]) for place in matches[:2])
            raise Refusal(f"{both} both name the column '{column.name}'; remove or rename one")
        if matches and not _knows(column, matches[0].unit):
            units = {"length": "m, cm, mm, km, ft or in", "time": "s, ms, us or ns"}
            raise Refusal(
                f"the unit of {shown(header.cells[matches[0].index])} is not known; "
                f"use {units.get(column.kind, 'ticks')}"
            )


def with_units(header: Header, cells: list[str]) -> Header | None:
    """The header with the units of a row such as `,mm,mm,mm`; None if `cells` is no such row."""
    places = dict(header.places)
    for column in header.columns:
        place = places.get(column.name)
        if place and column.kind in ("length", "time") and place.index < len(cells):
            unit = cells[place.index].strip(" ()[]-").lower()
            if not _knows(column, unit):
                return None
            places[column.name] = Place(place.index, unit or place.unit)
    return None if any(map(str.isdigit, "".join(cells))) else replace(header, places=places)


def _knows(column: Column, unit: str) -> bool:
    if column.kind == "ticks":
        return unit not in METRES_PER and unit not in ("s", "sec", "seconds")
    if not unit or column.kind not in ("length", "time"):
        return True
    return unit in (METRES_PER if column.kind == "length" else PLACES_OF)


def _join_units(cells: list[str]) -> list[str]:
    joined: list[str] = []
    for cell in cells:
        if joined and cell.startswith(("(", "[")):
            joined[-1] += cell
        else:
            joined.append(cell)
    return joined


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _name_and_unit(cell: str) -> tuple[str, str]:
    text = " ".join(cell.lower().split())[:200]  # no name is longer, and the patterns backtrack
    if found := _BRACKETED.fullmatch(text):
        return _key(found[1]), found[2].removeprefix("in ")
    found = _SUFFIXED.fullmatch(text)
    if found and found[2] in (*METRES_PER, *PLACES_OF, *_OTHER_UNITS):
        return _key(found[1]), found[2]
    return _key(text), ""


def _find(column: Column, cells: list[str], names: list[tuple[str, str]]) -> list[Place]:
    """The cells that bear the column's name, or else its first alias that is there."""
    for wanted in map(_key, (column.name, *column.aliases)):
        places = [Place(i, unit) for i, (name, unit) in enumerate(names) if name == wanted]
        if places:
            return places
    return []
