"""The anchor file: `anchor,x,y`, and optionally `z`, `bias` and `sigma`."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from cftwlas.errors import InputError
from cftwlas.files.header import Column
from cftwlas.files.output import write_csv
from cftwlas.files.table import Row, Table
from cftwlas.files.text import PathLike
from cftwlas.records import MAX_ANCHORS, Anchor

COLUMNS = (
    Column("anchor", "id", aliases=("anchor_id", "id", "anchor_name", "name")),
    Column("x", "length", aliases=("pos_x", "position_x", "east", "easting")),
    Column("y", "length", aliases=("pos_y", "position_y", "north", "northing")),
    Column("z", "length", False, aliases=("pos_z", "position_z", "height", "up", "elevation")),
    Column("bias", "length", False, 0.0),
    Column("sigma", "length", False, 0.0),
)
# Room for any frame on Earth, and far from where squares overflow.
MAX_METRES = 1e9
_SUMMARIES = ("total", "sum", "mean", "average")
_log = logging.getLogger(__name__)


def read_anchors(path: PathLike) -> list[Anchor]:
    if not str(path):
        raise InputError("no anchor file is given; set `anchors` to its path")
    rows = [(line, Anchor(*row)) for line, row in _checked(Table(path, COLUMNS))]
    flat = [(line, anchor) for line, anchor in rows if anchor.z is None]
    if 0 < len(flat) < len(rows):
        line, anchor = flat[0]
        raise InputError(
            f"{path}, line {line}: anchor '{anchor.id}' has no z, and others do; "
            "give z for all, or for none on a 2D site"
        )
    return [anchor for _, anchor in rows]


def read_known(path: PathLike) -> list[Anchor]:
    """An anchor file in which any coordinate may be left out. Those are NaN."""
    loose = [replace(c, required=False, default=math.nan) for c in COLUMNS[1:4]]
    # One coordinate at least, so that a title with the word "anchor" is not the header.
    layouts = [
        (COLUMNS[0], *(replace(c, required=c is needed) for c in loose), *COLUMNS[4:])
        for needed in loose
    ]
    return [Anchor(*row) for _, row in _checked(Table(path, *layouts), unknowns=True)]


def _checked(table: Table, unknowns: bool = False) -> Iterator[tuple[int, Row]]:
    lines: dict[str, int] = {}
    for line, row in table.numbered():
        name, where = row[0], f"{table.path}, line {line}"
        if name.lower().rstrip(":") in _SUMMARIES and lines:
            _log.warning("%s: skipped the row '%s', which sums up the others", where, name)
            continue
        if name in lines:
            raise InputError(
                f"{where}: anchor '{name}' is listed twice, first on line {lines[name]}; "
                "remove or rename one"
            )
        if len(lines) == MAX_ANCHORS:
            raise InputError(f"{where}: more anchors than the limit of {MAX_ANCHORS}")
        for column, value in zip(COLUMNS[1:], row[1:]):
            unknown = value is None or (unknowns and math.isnan(value))
            if not unknown and not abs(value) <= MAX_METRES:
                raise InputError(f"{where}: {column.name} is {value}, which is no length on Earth")
        if row[-1] < 0:
            raise InputError(f"{where}: sigma is negative; leave it empty for the default")
        lines[name] = line
        yield line, row
    if not lines:
        raise InputError(
            f"{table.path}: no anchors under the header (a line that starts with # is a comment)"
        )


def write_anchors(path: PathLike | None, anchors: Sequence[Anchor]) -> None:
    """Writes the columns that hold anything, to the micrometre."""
    names = ["x", "y"]
    names += ["z"] if any(anchor.z is not None for anchor in anchors) else []
    names += ["bias", "sigma"] if any(anchor.bias or anchor.sigma for anchor in anchors) else []
    rows = ([a.id, *(round(float(getattr(a, name)), 6) + 0.0 for name in names)] for a in anchors)
    write_csv(path, ["anchor", *names], rows)
