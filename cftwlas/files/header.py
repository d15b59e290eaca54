"""Finds the header that names a reader's columns: which cell is which, and in what unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

from cftwlas.errors import InputError
from cftwlas.files.cells import METRES_PER, PLACES_OF, shown
from cftwlas.files.rows import Header, headers, is_blank
from cftwlas.files.text import OtherKind, Text

_BRACKETED = re.compile(r"(.*?)\s*[(\[{]\s*(.*?)\s*[)\]}]")
_SUFFIXED = re.compile(r"(.*?)(?:[ _]in[ _]|\s*[/,]\s*|[ _.-]+)([^\W\d_]+)")
_JSON = re.compile(r"""\{\s*["']?\w+["']?\s*:""")  # whose keys may well be our columns' names
_UNITS = {*METRES_PER, *PLACES_OF, "ticks", "tick", "dtu", "hex", "dbm", "ppm", "ppb", "rad", "deg"}


class MissingColumns(OtherKind):
    """No line names the columns that are needed."""

    def __init__(self, text: str, found: int = 0) -> None:
        super().__init__(text)
        self.found = found  # how many of them the likeliest line names


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. `default` stands for an empty cell or an absent column."""

    name: str
    kind: Literal["id", "time", "length", "number", "ticks", "count"]
    required: bool = True
    default: object = None
    aliases: tuple[str, ...] = ()
    given: str = ""  # the user's name for it, which replaces ours
    unit: str = ""  # the user's, which replaces the header's


class Place(NamedTuple):
    """Where a column is in a file, and its unit there."""

    cell: int
    unit: str = ""


class Match(NamedTuple):
    """One reading of a line as the header of one layout."""

    header: Header
    columns: Sequence[Column]
    found: dict[str, list[Place]]  # by the name of each column that is present

    @property
    def missing(self) -> list[str]:
        return [c.given or c.name for c in self.columns if c.required and c.name not in self.found]

    def places(self) -> dict[str, Place]:
        """A column that is there twice, or in a unit that is not known, is a ValueError."""
        for column in self.columns:
            places = self.found.get(column.name, [])
            titles = " and ".join(shown(self.header.titles[place.cell]) for place in places[:2])
            if len(places) > 1:
                raise ValueError(f"{titles} both name the column '{column.name}'; rename one")
            if places and places[0].unit and (known := _other_units(column, places[0].unit)):
                raise ValueError(f"the unit of {titles} is not known; use {known}")
        return {name: places[0] for name, places in self.found.items()}


def best_match(readings: Sequence[Header], layouts: Sequence[Sequence[Column]]) -> Match:
    """The first that lacks no column, or else the one that finds the most."""
    matches = []
    for header in readings:
        names = [] if _JSON.search(header.text) else list(map(_name_and_unit, header.titles))
        for columns in layouts:
            found = {column.name: _find(column, header.titles, names) for column in columns}
            matches.append(Match(header, columns, {n: at for n, at in found.items() if at}))
            if not matches[-1].missing:
                return matches[-1]
    return max(matches, key=lambda match: (len(match.found), -len(match.missing)))


def find_header(text: Text, *layouts: Sequence[Column]) -> Match:
    """The first line that has all of a layout's required columns."""
    nearest: Match | None = None
    for readings in headers(text):
        match = best_match(readings, layouts)
        if nearest and not nearest.missing:
            # A comment may list the columns in prose, above the real header.
            if not all(map(is_blank, text.head[nearest.header.line : match.header.line - 1])):
                break
            nearest = nearest if match.missing else match
        elif not nearest or not match.missing or len(match.found) > len(nearest.found):
            nearest = match
    if nearest and not nearest.missing:
        return nearest
    likely = [nearest.columns] if nearest else layouts
    wanted = " or ".join(",".join(c.name for c in cs if c.required) for cs in likely)
    if nearest is None:
        raise InputError(f"{text.path}: the file is empty; it needs the columns {wanted}")
    line = shown(nearest.header.text)
    cause = f"no column {', '.join(map(repr, nearest.missing))} in the header {line}; it needs"
    if not nearest.found:
        cause = f"no header, only {line}; add a first line that names the columns"
    where = f"{text.path}, line {nearest.header.line}"
    raise MissingColumns(f"{where}: {cause} {wanted}", len(nearest.found))


def _other_units(column: Column, unit: str) -> str:
    """Those to use instead, if the column cannot be in this one."""
    if column.kind == "length" and unit not in METRES_PER:
        return "m, cm, mm, km, ft or in"
    if column.kind == "time" and unit not in PLACES_OF:
        return "s, ms, us or ns"
    return "ticks" * (column.kind == "ticks" and unit in (*METRES_PER, "s", "sec", "seconds"))


@lru_cache(maxsize=1024)
def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _name_and_unit(title: str) -> tuple[str, str]:
    text = title.lower()[:200]  # no name is longer, and the patterns backtrack
    if found := _BRACKETED.fullmatch(text):
        return _key(found[1]), found[2].removeprefix("in ")
    if (found := _SUFFIXED.fullmatch(text)) and found[2] in _UNITS:
        return _key(found[1]), found[2]
    return _key(text), ""


def _find(column: Column, titles: list[str], names: list[tuple[str, str]]) -> list[Place]:
    """The cells that bear the column's name, or else its first alias that is there."""
    exact = [i for i in range(len(names)) if column.given and _key(titles[i]) == _key(column.given)]
    for wanted in map(_key, [column.given] if column.given else [column.name, *column.aliases]):
        if cells := exact or [i for i, (name, _) in enumerate(names) if name == wanted]:
            return [Place(i, column.unit or names[i][1]) for i in cells]
    return []
