"""Reads a CSV file as people save it, streaming. Every text reader stands on this one."""

import logging
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, repeat
from typing import Any

from cftwlas.errors import InputError
from cftwlas.files.cells import PastLimit, Refusal, shown
from cftwlas.files.columns import converters
from cftwlas.files.header import Column, Header, best_header, check, split, with_units
from cftwlas.files.text import PathLike, Progress, read_blocks

Row = tuple[Any, ...]

MAX_TITLE_LINES = 200  # above the header; beyond that, the file is taken to have none
SAMPLE_ROWS = 100  # that show how the file spells its numbers
MAX_CELL_LINES = 8  # of a quoted note; a quote left open for longer is damage
RECENT_STAMPS = 8  # that show how many digits a counter has by now
HOPELESS_ROWS = 1000  # damaged ones before any good one: the rest will be no better

_COMMENT_STARTS = ("#", "//", "%", "```")
_COMMENT = re.compile(r"^\s*(?:[#%`]|//)|\s#", re.MULTILINE)
_REMARK = re.compile(r"\s#\s.*")
_log = logging.getLogger(__name__)


class Table:
    """The rows of a file, as tuples in the order of `columns`: the first of `layouts` that fits.

    A row that cannot be read is an error. With `skip_damaged` it is counted instead, and so,
    with `skip_large`, is one past a limit.
    """

    def __init__(
        self,
        path: PathLike,
        *layouts: Sequence[Column],
        skip_damaged: bool = False,
        skip_large: bool = False,
        progress: Progress | None = None,
    ) -> None:
        self.path = path
        self.rows = 0
        self.damaged = 0
        self._first_damage = ""
        self._skip_damaged, self._skip_large = skip_damaged, skip_large
        self._blocks = read_blocks(path, progress, refuse_long=not skip_large)
        self._header, line, text = self._find_header(layouts)
        self._blocks = chain([(line + 1, text)], self._blocks)
        self._recent = ""  # the last block of whole lines
        self._open: deque[tuple[int, str]] = deque()  # lines that wait for a closing quote
        try:
            check(self._header)
            sample = self._sample()
            self._converters = converters(self._header, sample)
        except Refusal as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        self.columns = self._header.columns

    def has(self, name: str) -> bool:
        return name in self._header.places

    def numbered(self) -> Iterator[tuple[int, Row]]:
        """Each row with the number of its line."""
        for first, text in self._blocks:
            yield from self._careful(first, text)
        yield from self._finish()

    def batches(self) -> Iterator[Iterable[Row]]:
        """The rows, some hundreds at a time."""
        for first, text in self._blocks:
            yield self._quick(text) or [row for _, row in self._careful(first, text)]
        yield [row for _, row in self._finish()]

    def _find_header(self, layouts: Sequence[Sequence[Column]]) -> tuple[Header, int, str]:
        """The header, its line, and the rest of its block."""
        nearest: tuple[Header, int] | None = None
        for first, text in self._blocks:
            lines = text.split("\n")
            for index, line in enumerate(lines[: max(0, MAX_TITLE_LINES - first + 1)]):
                if not line.strip():
                    continue
                line, end = _wrapped(lines, index)
                header = best_header(_REMARK.sub("", line.lstrip("# ")), layouts)
                # A comment may list the columns in prose, above the real header.
                if not header.missing and not _header_follows(lines[end:], layouts):
                    return header, first + end - 1, "\n".join(lines[end:])
                if nearest is None or len(header.places) > len(nearest[0].places):
                    nearest = header, first + index
            if first > MAX_TITLE_LINES:
                break
        wanted = " or ".join(",".join(c.name for c in cs if c.required) for cs in layouts)
        if nearest is None:
            raise InputError(f"{self.path}: the file is empty; it needs the columns {wanted}")
        header, number = nearest
        found = shown(header.delimiter.join(header.cells))
        if not header.places:
            cause = f"no header, only {found}; add a first line that names the columns"
        else:
            names = ", ".join(f"'{name}'" for name in header.missing)
            cause = f"no column {names} in the header {found}; it needs"
        raise InputError(f"{self.path}, line {number}: {cause} {wanted}")

    def _sample(self) -> list[list[str]]:
        """The first rows, left in place but for a row of units."""
        taken: list[tuple[int, str]] = []
        rows: list[list[str]] = []
        for first, text in self._blocks:
            lines = text.split("\n")
            for index, line in enumerate(lines[:SAMPLE_ROWS]):
                if _is_blank(line):
                    continue
                row = split(line, self._header.delimiter)
                if not rows and (header := with_units(self._header, row)):
                    self._header, lines[index] = header, ""
                rows.append(row)
            taken.append((first, "\n".join(lines)))
            if len(rows) >= SAMPLE_ROWS // 2 or len(taken) > 2:
                break
        self._blocks = chain(taken, self._blocks)
        return rows

    def _quick(self, text: str) -> Iterable[Row] | None:
        """A block by whole columns, if each of its lines is a whole, readable row."""
        delimiter, width = self._header.delimiter, len(self._header.cells)
        if self._open or delimiter == " " or not text.endswith("\n"):
            return None
        if any(mark[0] in text for mark in _COMMENT_STARTS) and _COMMENT.search(text):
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
            if line.count('"') % 2 and not _is_blank(line):
                if len(lines) < reserve:
                    return
                span, line = self._join_quoted(line)
            for _ in range(span):
                lines.popleft()
            if not _is_blank(line) and (row := self._row(number, line)):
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
        cells = split(line if '"' in line else _REMARK.sub("", line), header.delimiter)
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
        self.damaged += 1
        self._first_damage = self._first_damage or f"line {number}: {cause}"
        if not self._skip_damaged or (self.damaged >= HOPELESS_ROWS and not self.rows):
            raise InputError(f"{self.path}, {self._first_damage}")

    def _is_cut(self, line: str) -> bool:
        """Whether a last line without its newline ends in fewer digits than all before it."""
        delimiter, width = self._header.delimiter, len(self._header.cells)
        cells = split(line, delimiter)
        rows = [split(text, delimiter) for text in self._recent.split("\n")[-SAMPLE_ROWS:]]
        rows = [row for row in rows if len(row) > 1]
        if _is_blank(line) or not rows:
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
        if self.damaged and not self.rows:
            raise InputError(f"{self.path}, {self._first_damage}; no row could be read")
        if self.damaged:
            plural = "s, the first" if self.damaged > 1 else ""
            _log.warning(
                "%s: skipped %d damaged row%s at %s",
                self.path, self.damaged, plural, self._first_damage,
            )  # fmt: skip


def _unquoted(text: str, delimiter: str) -> str:
    """The block without its quotes if all are needless, as R and others write them."""
    parts = text.split('"')
    quoted = parts[1::2]
    opening = ("\n" + text).replace("\n", delimiter).count(delimiter + '"')
    inside = "".join(quoted)
    needed = opening != len(quoted) or delimiter in inside or "\n" in inside
    return text if needed else "".join(parts)


def _is_blank(line: str) -> bool:
    bare = line.strip(' \t,;|"\x1a\xa0')
    return not bare or line.lstrip().startswith(_COMMENT_STARTS) or not bare.strip("-=+|: ")


def _wrapped(lines: list[str], start: int) -> tuple[str, int]:
    """A header in which a quoted name was wrapped over lines, and the index after it."""
    for end in range(start + 1, start + MAX_CELL_LINES):
        if (joined := " ".join(lines[start:end])).count('"') % 2 == 0:
            return joined, end
    return lines[start], start + 1


def _header_follows(lines: list[str], layouts: Sequence[Sequence[Column]]) -> bool:
    following = next((line for line in lines if not _is_blank(line)), "")
    return bool(following) and not best_header(following, layouts).missing
