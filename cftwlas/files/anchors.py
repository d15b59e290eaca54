"""The anchor file: `anchor,x,y`, and optionally `z`, `bias` and sigmas; or YAML or JSON."""

import logging
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from cftwlas.errors import InputError
from cftwlas.files import cells
from cftwlas.files.anchor_documents import Entry, find_anchors
from cftwlas.files.header import Column, MissingColumns
from cftwlas.files.output import write_csv
from cftwlas.files.rows import is_blank
from cftwlas.files.table import Row, Table
from cftwlas.files.text import PathLike, Text
from cftwlas.files.units import site_unit
from cftwlas.records import MAX_ANCHORS, Anchor

COLUMNS = (
    Column("anchor", "id", aliases=("anchor_id", "id", "anchor_name", "name")),
    Column("x", "length", aliases=("pos_x", "position_x", "east", "easting")),
    Column("y", "length", aliases=("pos_y", "position_y", "north", "northing")),
    Column("z", "length", False, aliases=("pos_z", "position_z", "height", "up", "elevation")),
    Column("bias", "length", False, 0.0),
    Column("sigma", "length", False, 0.0),
    Column("sigma_z", "length", False, 0.0),
    Column("range_scale", "number", False, 0.0),
)
# Room for any frame on Earth, and far from where squares overflow.
MAX_METRES = 1e9
_DOCUMENTS = (".yaml", ".yml", ".json")
_DOCUMENT_START = re.compile(r"\s*([\[{]|- |[^\s,;]+:(\s|$))")
_log = logging.getLogger(__name__)


class _Rows(NamedTuple):
    rows: list[tuple[str, Row]]  # each with where it is
    has_unit: bool
    is_table: bool


def read_anchors(path: PathLike) -> list[Anchor]:
    """The anchors of a CSV, YAML or JSON file, in metres. A bad file raises InputError."""
    if not str(path):
        raise InputError("no anchor file is given; set `anchors` to its path")
    rows, has_unit, is_table = _rows(path)
    found = {where: Anchor(*row) for where, row in rows}
    flat = [(where, anchor) for where, anchor in found.items() if anchor.z is None]
    if 0 < len(flat) < len(found):
        where, anchor = flat[0]
        raise InputError(
            f"{path}, {where}: anchor '{anchor.id}' has no z, and others do; "
            "give z for all, or for none on a 2D site"
        )
    anchors = list(found.values())
    return anchors if has_unit else _in_metres(path, anchors, is_table)


def _rows(path: PathLike) -> _Rows:
    """Its name or its first line may say that a file is YAML or JSON, and yet it be a table."""
    is_named = str(path).lower().endswith(_DOCUMENTS)
    text = Text(path, skip_large=is_named)
    first = next((line for line in text.head if not is_blank(line)), "")
    if not is_named and not (_DOCUMENT_START.match(first) and os.path.isfile(path)):
        return _table_rows(text)
    try:
        entries = find_anchors(path)
    except InputError as error:
        try:
            return _table_rows(text)
        except InputError as other:
            raise (error if is_named or isinstance(other, MissingColumns) else other) from None
    has_unit = any(entry.unit or entry.lengths["x"][-1:].isalpha() for entry in entries)
    rows = ((entry.where, _converted(path, entry)) for entry in entries)
    return _Rows(list(_checked(path, rows)), has_unit, is_table=False)


def _table_rows(text: Text) -> _Rows:
    table = Table(text, COLUMNS)
    in_cells = any(x[-1:].isalpha() for (x,) in table.sample("x"))
    has_unit = in_cells or any(table.units[axis] for axis in "xy")
    rows = _numbered(table)
    return _Rows(list(_checked(text.path, rows)), has_unit, is_table=True)


def _numbered(table: Table) -> Iterator[tuple[str, Row]]:
    return ((f"line {line}", row) for line, row in table.numbered())


def _converted(path: PathLike, entry: Entry) -> Row:
    scale = cells.METRES_PER[entry.unit or "m"]
    try:
        if not (name := cells.identifier(entry.id)):
            raise ValueError("this anchor has no id")
        found = {key: cells.length(cells.tidy(text), scale) for key, text in entry.lengths.items()}
    except ValueError as error:
        raise InputError(f"{path}, {entry.where}: {error}") from None
    return name, *(found.get(column.name, column.default) for column in COLUMNS[1:])


def _in_metres(path: PathLike, anchors: list[Anchor], is_table: bool) -> list[Anchor]:
    unit = site_unit(anchors, metres_by_default=is_table)
    if unit != "m":
        span = max(math.dist(anchor[1:3], anchors[0][1:3]) for anchor in anchors)
        _log.warning(
            "%s: it names no unit, and its anchors stand up to %.0f apart, so they are read as %s; "
            "to confirm or change that, %s",
            path, span, unit or "metres",
            "name the columns x_m, x_cm or x_mm" if is_table else "add 'unit: m', or cm or mm",
        )  # fmt: skip
    scale = cells.METRES_PER[unit or "m"]

    def scaled(anchor: Anchor) -> Row:
        return *(v and cells.length(repr(v), scale) for v in anchor[1:-1]), anchor.range_scale

    return [Anchor(anchor.id, *scaled(anchor)) for anchor in anchors] if scale != 1 else anchors


def read_known(path: PathLike) -> list[Anchor]:
    """An anchor file in which any coordinate may be left out. Those are NaN."""
    loose = [replace(c, required=False, default=math.nan) for c in COLUMNS[1:4]]
    # One coordinate at least, so that a title with the word "anchor" is not the header.
    layouts = [
        (COLUMNS[0], *(replace(c, required=c is needed) for c in loose), *COLUMNS[4:])
        for needed in loose
    ]
    rows = _numbered(Table(path, *layouts))
    return [Anchor(*row) for _, row in _checked(path, rows, unknowns=True)]


def _checked(
    path: PathLike, rows: Iterable[tuple[str, Row]], unknowns: bool = False
) -> Iterator[tuple[str, Row]]:
    lines: dict[str, str] = {}
    for line, row in rows:
        name, where = row[0], f"{path}, {line}"
        if name in lines:
            raise InputError(
                f"{where}: anchor '{name}' is listed twice, first at {lines[name]}; "
                "remove or rename one"
            )
        if len(lines) == MAX_ANCHORS:
            raise InputError(f"{where}: more anchors than the limit of {MAX_ANCHORS}")
        for column, value in zip(COLUMNS[1:], row[1:]):
            unknown = value is None or (unknowns and math.isnan(value))
            if not unknown and not abs(value) <= MAX_METRES:
                raise InputError(f"{where}: {column.name} is {value}, which is no length on Earth")
        if Anchor(*row).sigma < 0:
            raise InputError(f"{where}: sigma is negative; leave it empty for the default")
        if not abs(Anchor(*row).range_scale) < 0.5:
            raise InputError(f"{where}: range_scale is a share, such as 0.01 for 1 % too long")
        lines[name] = line
        yield line, row
    if not lines:
        raise InputError(
            f"{path}: no anchors under the header (a line that starts with # is a comment)"
        )


def natural_order(name: str) -> tuple[list[str], str]:
    """Sorts A2 before A10."""
    return [part.zfill(64) if part.isdigit() else part for part in re.split(r"(\d+)", name)], name


def write_anchors(
    path: PathLike | None, anchors: Sequence[Anchor], **more: Iterable[float]
) -> None:
    """Writes the columns that hold anything, and `more` lengths, to the micrometre."""
    names = ["x", "y"]
    names += ["z"] if any(anchor.z is not None for anchor in anchors) else []
    names += ["bias", "sigma"] if any(anchor.bias or anchor.sigma for anchor in anchors) else []
    columns = {**{name: [getattr(a, name) for a in anchors] for name in names}, **more}
    for name in ("sigma_z", "range_scale"):
        if any(values := [getattr(anchor, name) for anchor in anchors]):
            columns[name] = values
    rows = (
        [anchor.id, *(round(float(value), 6) + 0.0 for value in values)]
        for anchor, *values in zip(anchors, *columns.values())
    )
    unit = "" if site_unit(anchors) == "m" else "_m"  # of a site so large that it would be doubted
    write_csv(path, ["anchor", *(n if n == "range_scale" else n + unit for n in columns)], rows)
