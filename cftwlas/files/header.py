"""Finds a table's header: its delimiter, which cell is which column, and the units."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from cftwlas.errors import InputError
from cftwlas.files.cells import METRES_PER, PLACES_OF, Refusal, shown
from cftwlas.files.text import OtherKind, Text

# A space stands for any run of blanks, and is tried last since names may hold spaces.
DELIMITERS = (",", ";", "\t", "|", " ")
COMMENT_STARTS = ("#", "//", "%", "```")
REMARK = re.compile(r"\s#\s.*")
MAX_TITLE_LINES = 200  # above the header; beyond that, the file is taken to have none
MAX_CELL_LINES = 8  # of a quoted note; a quote left open for longer is damage

_BRACKETED = re.compile(r"(.*?)\s*[(\[{]\s*(.*?)\s*[)\]}]")
_SUFFIXED = re.compile(r"(.*?)(?:[ _]in[ _]|\s*[/,]\s*|[ _.-]+)([^\W\d_]+)")
_JSON = re.compile(r"""\{\s*["']?\w+["']?\s*:""")  # whose keys may well be our columns' names
_COMMENT_MARK = re.compile(r"^([#% ]|//+|/ )+")  # NumPy and MATLAB write the header as a comment
_WORDY = re.compile(r"[^\W\d_]{2}")
_OTHER_UNITS = ("ticks", "tick", "dtu", "hex", "dbm", "ppm", "ppb", "rad", "deg")


class HeaderError(InputError):
    """A header names a column twice, or a unit that is not known."""


class MissingColumns(OtherKind):
    """No line names the columns that are needed."""

    def __init__(self, text: str, found: int = 0) -> None:
        super().__init__(text)
        self.found = found  # how many of them the likeliest line names


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. `default` stands for an empty cell or an absent column."""

    name: str
    kind: Literal["id", "time", "length", "number", "ticks", "count", "text"]
    required: bool = True
    default: object = None
    aliases: tuple[str, ...] = ()
    given: str = ""  # the user's name for it, which replaces ours
    unit: str = ""  # the user's, which replaces the header's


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
    line: int = 0  # the last one that it takes up, with any row of units

    @property
    def missing(self) -> list[str]:
        return [c.name for c in self.columns if c.required and c.name not in self.places]

    def title(self, name: str) -> str:
        return self.cells[self.places[name].index].strip()

    def with_unit(self, name: str, unit: str) -> "Header":
        return replace(self, places={**self.places, name: Place(self.places[name].index, unit)})

    def rows(self, text: Text) -> Iterator[list[str]]:
        """The cells of the first rows."""
        lines = (line for line in text.head[self.line :] if not is_blank(line))
        return (split(REMARK.sub("", line), self.delimiter) for line in lines)

    def sample(self, text: Text, *names: str) -> list[list[str]]:
        """Some columns of the first rows. Those that are absent are empty."""
        indices = [self.places[name].index if name in self.places else -1 for name in names]
        rows = (row for row in self.rows(text) if len(row) > max(indices))
        return [[row[i].strip() if i >= 0 else "" for i in indices] for row in rows]


def find_header(text: Text, *layouts: Sequence[Column]) -> Header:
    """The first line that has all of a layout's required columns, with its units."""
    nearest: Header | None = None
    for index, line in enumerate(text.head[:MAX_TITLE_LINES]):
        if not line.strip() or (nearest and not _WORDY.search(line)):
            continue
        line, end = wrapped(text.head, index)
        header = replace(best_header(REMARK.sub("", line.lstrip("# ")), layouts), line=end)
        header = replace(header, places={}) if _JSON.search(line) else header
        # A comment may list the columns in prose, above the real header.
        if not header.missing and not _header_follows(text.head[end:], layouts):
            try:
                check(header)
            except Refusal as error:
                raise HeaderError(f"{text.path}, line {end}: {error}") from None
            return _with_row_of_units(header, text)
        if nearest is None or len(header.places) > len(nearest.places):
            nearest = replace(header, line=index + 1)
    likely = [nearest.columns] if nearest else layouts
    wanted = " or ".join(",".join(c.name for c in cs if c.required) for cs in likely)
    if nearest is None:
        raise InputError(f"{text.path}: the file is empty; it needs the columns {wanted}")
    found = shown(nearest.delimiter.join(nearest.cells))
    if not nearest.places:
        cause = f"no header, only {found}; add a first line that names the columns"
    else:
        missing = (c.given or c.name for c in nearest.columns if c.name in nearest.missing)
        cause = f"no column {', '.join(map(repr, missing))} in the header {found}; it needs"
    raise MissingColumns(f"{text.path}, line {nearest.line}: {cause} {wanted}", len(nearest.places))


def is_blank(line: str) -> bool:
    bare = line.strip(' \t,;|"\x1a\xa0')
    return not bare or line.lstrip().startswith(COMMENT_STARTS) or not bare.strip("-=+|: ")


def wrapped(lines: list[str], start: int) -> tuple[str, int]:
    """A header in which a quoted name was wrapped over lines, and the index after it."""
    for end in range(start + 1, start + MAX_CELL_LINES):
        if (joined := " ".join(lines[start:end])).count('"') % 2 == 0:
            return joined, end
    return lines[start], start + 1


def _header_follows(lines: list[str], layouts: Sequence[Sequence[Column]]) -> bool:
    following = next((line for line in lines if not is_blank(line)), "")
    return bool(following) and not best_header(following, layouts).missing


def cells_of_header(line: str, delimiter: str) -> list[str]:
    cells = split(_COMMENT_MARK.sub("", line), delimiter)
    return _join_units(cells) if delimiter == " " else cells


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
    readings = []
    for delimiter in DELIMITERS:
        cells = cells_of_header(line, delimiter)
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


def _with_row_of_units(header: Header, text: Text) -> Header:
    """Takes in a row such as `,mm,mm,mm`, if one follows."""
    below = enumerate(text.head[header.line :], header.line + 1)
    number, line = next(((n, line) for n, line in below if not is_blank(line)), (0, ""))
    if not line or any(map(str.isdigit, line)):
        return header
    cells, result = split(line, header.delimiter), replace(header, line=number)
    for column in header.columns:
        place = header.places.get(column.name)
        if place and column.kind in ("length", "time") and place.index < len(cells):
            unit = cells[place.index].strip(" ()[]-").lower()
            if not _knows(column, unit):
                return header
            result = result.with_unit(column.name, column.unit or unit or place.unit)
    return result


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
    if column.given:
        exact = [i for i, cell in enumerate(cells) if _key(cell) == _key(column.given)]
        loose = [i for i, (name, _) in enumerate(names) if name == _key(column.given)]
        return [Place(i, column.unit or names[i][1]) for i in exact or loose]
    for wanted in map(_key, (column.name, *column.aliases)):
        places = [Place(i, unit) for i, (name, unit) in enumerate(names) if name == wanted]
        if places:
            return places
    return []
