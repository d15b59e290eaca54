"""Reads a CSV file as people save it, streaming. Every text reader stands on this one."""

import logging
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, repeat
from typing import Any

from cftwlas.errors import InputError
from cftwlas.files.cells import PastLimit, Refusal, shown
from cftwlas.files.columns import converters
from cftwlas.files.damage import Damage
from cftwlas.files.header import (
    COMMENT_STARTS,
    MAX_CELL_LINES,
    REMARK,
    Column,
    Header,
    find_header,
    is_blank,
    split,
)
from cftwlas.files.text import PathLike, Text

Row = tuple[Any, ...]

SAMPLE_ROWS = 100  # that show how the file spells its numbers
RECENT_STAMPS = 8  # that show how many digits a counter has by now
HOPELESS_ROWS = 1000  # damaged ones before any good one: the rest will be no better

_COMMENT = re.compile(r"^\s*(?:[#%`]|//)|\s#", re.MULTILINE)
_log = logging.getLogger(__name__)


class Table:
    """The rows of a file, as tuples in the order of `columns`: the first of `layouts` that fits.

    A row that cannot be read is an error. With `skip_damaged` it is counted instead, and so,
    with `skip_large`, is one past a limit. `header` is for a caller that has found it already.
    """

    def __init__(
        self,
        source: PathLike | Text,
        *layouts: Sequence[Column],
        header: Header | None = None,
        skip_damaged: bool = False,
        skip_large: bool = False,
    ) -> None:
        text = source if isinstance(source, Text) else Text(source, refuse_long=not skip_large)
        self._header = header = header or find_header(text, *layouts)
        self.path, self.columns = text.path, header.columns
        self.rows = 0
        self.damage = Damage(text.path)
        self._skip_damaged, self._skip_large = skip_damaged, skip_large
        self._blocks = text.blocks(header.line)
        self._recent = ""  # the last block of whole lines
        self._open: deque[tuple[int, str]] = deque()  # lines that wait for a closing quote
        try:
            self._converters = converters(header, list(islice(header.rows(text), SAMPLE_ROWS)))
        except Refusal as error:
            raise InputError(f"{text.path}, line {header.line}: {error}") from None

    def has(self, name: str) -> bool:
        return name in self._header.places

    def numbered(self) -> Iterator[tuple[int, Row]]:
        """Each row with the number of its line. Reporting the damage is left to the caller."""
        for first, text in self._blocks:
            yield from self._careful(first, text)
        yield from self._finish()

    def batches(self) -> Iterator[Iterable[Row]]:
        """The rows, some hundreds at a time."""
        for first, text in self._blocks:
            yield self._quick(text) or [row for _, row in self._careful(first, text)]
        yield [row for _, row in self._finish()]
        self.damage.report()

    def _quick(self, text: str) -> Iterable[Row] | None:
        """A block by whole columns, if each of its lines is a whole, readable row."""
        delimiter, width = self._header.delimiter, len(self._header.cells)
        if self._open or delimiter == " " or not text.endswith("\n"):
            return None
        if any(mark[0] in text for mark in COMMENT_STARTS) and _COMMENT.search(text):
            return None
        if '"' in text and '"' in (text := _unquoted(text, delimiter)):
            return None
        # The newline stays as a cell of its own, which shows that all rows have the same width.
        cells = text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)[:-1]
        count = text.count("\n")
        if len(cells) != count * (width + 1) or cells[width :: width + 1].count("\n") != count:
            return None
        try:
            columns = [
                one.all(cells[one.place.index :: width + 1]) if one else repeat(column.default)
                for column, one in zip(self.columns, self._converters)
            ]
        except ValueError:
            return None
        self.rows += count
        self._recent = text
        return zip(*columns)

    def _careful(self, first: int, text: str) -> Iterator[tuple[int, Row]]:
        if text.endswith("\n"):
            self._recent = text
        elif self._skip_damaged and self._is_cut(text):
            self._damage(first, "the last line is cut short")
            return
        self._open.extend(enumerate(text.removesuffix("\n").split("\n"), first))
        yield from self._drain(MAX_CELL_LINES)

    def _drain(self, reserve: int) -> Iterator[tuple[int, Row]]:
        lines = self._open
        while lines:
            number, line = lines[0]
            span = 1
            if line.count('"') % 2 and not is_blank(line):
                if len(lines) < reserve:
                    return
                span, line = self._join_quoted(line)
            for _ in range(span):
                lines.popleft()
            if not is_blank(line) and (row := self._row(number, line)):
                self.rows += 1
                yield number, row

    def _join_quoted(self, line: str) -> tuple[int, str]:
        """A row whose quoted cell goes on in the next lines, and how many lines it has."""
        delimiter, width = self._header.delimiter, len(self._header.cells)
        joined = line
        opens_cell = re.search(f'(^|{re.escape(delimiter)}) *"([^"]|"")*$', line)
        for index in range(1, min(MAX_CELL_LINES, len(self._open)) if opens_cell else 0):
            joined += "\n" + self._open[index][1]
            if joined.count('"') % 2 == 0:
                return (index + 1, joined) if len(split(joined, delimiter)) == width else (1, line)
        return 1, line

    def _row(self, number: int, line: str) -> Row | None:
        header = self._header
        cells = split(line if '"' in line else REMARK.sub("", line), header.delimiter)
        if any(cell.strip() for cell in cells[len(header.cells) :]):
            hint = "; decimal commas need semicolons between cells" * (header.delimiter == ",")
            self._damage(number, f"{len(cells)} cells under a header of {len(header.cells)}{hint}")
            return None
        values = []
        for column, one in zip(self.columns, self._converters):
            try:
                if one and one.place.index < len(cells):
                    values.append(one.one(cells[one.place.index]))
                elif column.required:
                    raise ValueError("is missing: the row is cut short")
                else:
                    values.append(column.default)
            except ValueError as error:
                self._unreadable(number, cells, f"{column.name} {error}", error)
                return None
        return tuple(values)

    def _unreadable(self, number: int, cells: list[str], cause: str, error: ValueError) -> None:
        filled = [cell.strip() for cell in cells if cell.strip()]
        if filled == [cell.strip() for cell in self._header.cells if cell.strip()]:
            return  # the header again, where files were joined
        if len(filled) == 1 and " " in filled[0] and not self._skip_damaged:
            if not re.search(r"[\s;,|]-?[\d.,]+[\s;,|]+-?[\d.,]+$", filled[0]):  # not a row
                _log.warning(
                    "%s, line %d: skipped the note %s", self.path, number, shown(filled[0])
                )
                return
        elif isinstance(error, Refusal) and not (self._skip_large and isinstance(error, PastLimit)):
            raise InputError(f"{self.path}, line {number}: {cause}")
        self._damage(number, cause)

    def _damage(self, number: int, cause: str) -> None:
        self.damage.add(f"line {number}", cause)
        if not self._skip_damaged or (self.damage.count >= HOPELESS_ROWS and not self.rows):
            raise InputError(f"{self.path}, {self.damage.first}")

    def _is_cut(self, line: str) -> bool:
        """Whether a last line without its newline ends in fewer digits than all before it."""
        delimiter, width = self._header.delimiter, len(self._header.cells)
        cells = split(line, delimiter)
        rows = [split(text, delimiter) for text in self._recent.split("\n")[-SAMPLE_ROWS:]]
        rows = [row for row in rows if len(row) > 1]
        if is_blank(line) or not rows:
            return False
        if len(cells) < min(width, *map(len, rows)):
            return True
        last = len(cells) - 1
        kind = next((c.column.kind for c in self._converters if c and c.place.index == last), "id")

        def digits(cell: str) -> int:
            parts = re.split("[.,]", cell.strip())
            return len(parts[-1]) if kind == "ticks" or len(parts) > 1 else 0

        before = [digits(row[last]) for row in rows if len(row) > last]
        # A few rows may all have one more decimal by chance, where trailing zeros are left out.
        enough = 1 if kind == "ticks" else SAMPLE_ROWS // 4
        before = before[-RECENT_STAMPS:] if kind == "ticks" else before
        return kind != "id" and len(before) >= enough and digits(cells[last]) < min(before)

    def _finish(self) -> Iterator[tuple[int, Row]]:
        yield from self._drain(0)
        if self.damage.count and not self.rows:
            raise InputError(f"{self.path}, {self.damage.first}; no row could be read")


def _unquoted(text: str, delimiter: str) -> str:
    """The block without its quotes if all are needless, as R and others write them."""
    parts = text.split('"')
    quoted = parts[1::2]
    opening = ("\n" + text).replace("\n", delimiter).count(delimiter + '"')
    inside = "".join(quoted)
    needed = opening != len(quoted) or delimiter in inside or "\n" in inside
    return text if needed else "".join(parts)
