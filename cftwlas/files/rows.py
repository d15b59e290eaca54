"""Lines to cells, by the `csv` module: each way to read a header, and the rows under one."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, zip_longest
from typing import NamedTuple

from cftwlas.files.cells import METRES_PER, PLACES_OF, is_value
from cftwlas.files.text import Text

# A space stands for any run of blanks, and comes last since names may hold spaces.
DELIMITERS = ",;\t| "
MAX_TITLE_LINES = 200  # above the header; beyond that, the file is taken to have none
MAX_CELL_LINES = 8  # of a quoted note; a quote left open for longer is damage
RECENT_ROWS = 25  # fewer may all have one more decimal by chance, where zeros are left out

_BLANK = re.compile(r'\s*(?:[#%]|//|```)|[-=+|:,;"\s\x1a]*$')  # a comment, a rule or nothing
_COMMENT_MARK = re.compile(r"^([#% ]|//+|/ )+")  # NumPy and MATLAB write the header as a comment
_REMARK = re.compile(r"\s#\s.*")


class Header(NamedTuple):
    delimiter: str
    titles: list[str]  # with the unit from a row of units, as in `x [mm]`
    line: int = 0  # the last one that it takes up
    text: str = ""  # of its first line, which comes again where files were joined


def is_blank(line: str) -> bool:
    return _BLANK.match(line) is not None


def headers(text: Text) -> Iterator[list[Header]]:
    """For each line that may be the header, its reading by each delimiter."""
    started = False
    for index, line in enumerate(text.head[:MAX_TITLE_LINES]):
        if line.strip() and (not started or re.search(r"[^\W\d_]{2}|[xyz]", line)):
            started = True
            yield [_header(text.head, index, one) for one in DELIMITERS if one in f"{line},"]


def _header(lines: list[str], index: int, delimiter: str) -> Header:
    first = _COMMENT_MARK.sub("", lines[index])
    first = re.sub(r"\s+(?=[(\[])", "", first) if delimiter == " " else first  # `x (m)` is one
    titles, taken = _first_row([first, *lines[index + 1 : index + MAX_CELL_LINES]], delimiter)
    titles = [" ".join(title.split()) for title in titles]
    header = Header(delimiter, titles, index + taken, lines[index].strip())
    number, below = next(_rows(lines[header.line :], header), (0, []))
    units = [cell.strip(" ()[]-").lower() for cell in below]
    known = any(unit in METRES_PER or unit in PLACES_OF for unit in units)
    if any(map(is_value, below)) or not (known or "(-)" in below):
        return header
    pairs = zip_longest(titles, units[: len(titles)])
    titles = [f"{t} [{unit}]" if unit and not t.endswith((")", "]")) else t for t, unit in pairs]
    return header._replace(titles=titles, line=number)


def first_rows(text: Text, header: Header, count: int | None = None) -> list[list[str]]:
    """The rows within the file's head, which show what the columns hold."""
    rows = islice(_rows(text.head[header.line :], header), count)
    return [[cell.strip() for cell in cells] for _, cells in rows]


def all_rows(
    text: Text, header: Header, may_be_cut: bool = True
) -> Iterator[tuple[int, list[str] | ValueError]]:
    """Each row with the number of its line, or what is wrong with it."""
    recent: deque[list[str]] = deque(maxlen=RECENT_ROWS)
    width, unfinished = len(header.titles), 0

    def lines() -> Iterator[str]:
        nonlocal unfinished
        for number, line in enumerate(text.lines(header.line), header.line + 1):
            unfinished = 0 if line.endswith("\n") else number
            yield line

    for number, cells in _rows(lines(), header):
        if len(cells) > width and "".join(cells[width:]).strip():
            hint = "; decimal commas need semicolons between cells" * (header.delimiter == ",")
            yield number, ValueError(f"{len(cells)} cells under a header of {width}{hint}")
        elif number == unfinished and may_be_cut and _is_cut(cells, recent):
            yield number, ValueError("the last line is cut short")
        else:
            recent.append(cells)
            yield number, cells


def _rows(lines: Iterable[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    rest, number = iter(lines), header.line
    ahead: deque[str] = deque()  # lines that were looked at for the end of a quote
    while line := ahead.popleft() if ahead else next(rest, ""):
        number += 1
        if is_blank(line) or line.strip() == header.text:
            continue
        if line.count('"') % 2:
            ahead.extend(islice(rest, MAX_CELL_LINES - len(ahead)))
        cells, taken = _first_row([line, *ahead], header.delimiter, len(header.titles))
        yield number, cells
        for _ in range(taken - 1):
            ahead.popleft()
            number += 1


def _first_row(lines: Sequence[str], delimiter: str, width: int = 0) -> tuple[list[str], int]:
    """Its cells, and how many lines they take. A stray quote must not swallow the next rows."""
    line = lines[0]
    if line.count('"') % 2:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        with suppress(csv.Error):
            if len(cells := next(reader)) == width or not width:
                return cells, reader.line_num
    if "#" in line and '"' not in line:
        line = _REMARK.sub("", line)
    line = " ".join(line.split()) if delimiter == " " else line.rstrip("\n")
    if '"' not in line and " " not in line:  # as most are, and then a reader is only its cost
        return line.split(delimiter), 1
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)), 1


def _is_cut(cells: list[str], recent: Sequence[list[str]]) -> bool:
    """Whether a last line without its newline has fewer cells or digits than those before it."""
    if len(cells) < min(map(len, recent), default=0):
        return True
    *before, last = (
        row[len(cells) - 1].strip() for row in (*recent, cells) if row[len(cells) - 1 :]
    )
    *digits, left = (len(re.split("[.,]", cell)[-1]) for cell in (*before, last))
    is_counter = all(cell.isdigit() and len(cell) > 6 for cell in before)
    enough = len(before) == RECENT_ROWS or is_counter
    return enough and all(map(is_value, before)) and left < min(digits, default=0)
