"""A table as people save it, streamed as tuples of values. Every text reader stands on this one."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

from cftwlas.errors import InputError
from cftwlas.files.cells import proven_mark, shown
from cftwlas.files.columns import are_hexadecimal, converter, refuse_zeroed
from cftwlas.files.damage import undamaged
from cftwlas.files.header import Column, Match, find_header
from cftwlas.files.rows import all_rows, first_rows
from cftwlas.files.text import PathLike, Text
from cftwlas.files.units import time_unit

Row = tuple[Any, ...]

_SUMMARIES = ("total", "sum", "mean", "average")
_ENDS_IN_NUMBERS = re.compile(r"[\s;,|]-?[\d.,]+[\s;,|]+-?[\d.,]+$")
_log = logging.getLogger(__name__)


class Table:
    """The rows of a file, in the order of `columns`: the first of `layouts` that its header fits.

    `match` is for a caller that has the header already. `units` has that of each column that is
    present, and may be corrected until the rows are read, which can be done once.
    """

    def __init__(
        self, source: PathLike | Text, *layouts: Sequence[Column], match: Match | None = None
    ) -> None:
        self._text = text = source if isinstance(source, Text) else Text(source)
        match = match or find_header(text, *layouts)
        self.path, self.columns, self.header = text.path, match.columns, match.header
        self._first = first_rows(text, self.header)
        try:
            self._places = match.places()
            refuse_zeroed(self._cells("ticks"))
        except ValueError as error:
            raise InputError(f"{text.path}, line {self.header.line}: {error}") from None
        self.units = {name: place.unit for name, place in self._places.items()}

    def title(self, name: str) -> str:
        return self.header.titles[self._places[name].cell]

    def sample(self, *names: str) -> list[list[str]]:
        """Some columns of the first rows, as text. Those that are absent are empty."""
        at = [self._places[name].cell if name in self._places else -1 for name in names]
        return [[row[i] * (i >= 0) for i in at] for row in self._first if len(row) > max(at)]

    def rows(self) -> Iterator[Row]:
        """For a recording: a damaged row is skipped, and counted in one warning."""
        rows = all_rows(self._text, self.header)
        return undamaged(self.path, rows, self._converter(), skip_large=self._text.skip_large)

    def numbered(self) -> Iterator[tuple[int, Row]]:
        """For what someone typed: each row with its line. All but a note must be readable."""
        convert, has_rows = self._converter(), False
        for number, cells in all_rows(self._text, self.header, may_be_cut=False):
            try:
                if isinstance(cells, ValueError):
                    raise cells
                note, *others = [cell.strip() for cell in cells if cell.strip()] or [""]
                is_note = " " in note and not others and not _ENDS_IN_NUMBERS.search(note)
                if is_note or (note.lower().rstrip(":") in _SUMMARIES and has_rows):
                    _log.warning("%s, line %d: skipped the note %s", self.path, number, shown(note))
                else:
                    has_rows = True
                    yield number, convert(cells)
            except ValueError as error:
                raise InputError(f"{self.path}, line {number}: {error}") from None

    def _cells(self, *kinds: str) -> list[str]:
        names = (c.name for c in self.columns if c.kind in kinds and c.name in self._places)
        return [cell for name in names for (cell,) in self.sample(name)]

    def _converter(self) -> Callable[[list[str]], Row]:
        if self.units.get("time") == "":
            ids = (column.name for column in self.columns if column.kind == "id")
            times = [(tuple(link), time) for time, *link in self.sample("time", *ids)]
            self.units["time"] = time_unit(self.path, self.title("time"), times)
        proven = proven_mark(self._cells("time", "length", "number"))
        is_hex = are_hexadecimal(self._cells("ticks"))
        present, defaults = [], [column.default for column in self.columns]
        for index, column in enumerate(self.columns):
            if place := self._places.get(column.name):
                unit = "hex" if is_hex and column.kind == "ticks" else self.units[column.name]
                # Nobody gives millimetres to three places, so there 1,234 may well be a thousand.
                small = unit in ("mm", "ms", "us", "ns")
                marks = proven or (".," if not small else "." * (self.header.delimiter == ","))
                present.append((index, place.cell, lru_cache(64)(converter(column, unit, marks))))

        def convert(cells: list[str]) -> Row:
            values = defaults.copy()
            for index, cell, value_of in present:
                if cell < len(cells):
                    values[index] = value_of(cells[cell])
                elif self.columns[index].required:
                    raise ValueError(f"{self.columns[index].name} is missing: the row is cut short")
            return tuple(values)

        return convert
