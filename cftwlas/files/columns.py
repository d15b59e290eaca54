"""Converts a column of one file: all at once where its cells are plain, else cell by cell."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cftwlas.files import cells
from cftwlas.files.header import Column, Header, Place

# A spreadsheet keeps this many digits of a number, and writes zeros for the rest.
SPREADSHEET_DIGITS = 15
# So many long stamps do not all end in zeros by chance.
ENOUGH_STAMPS = 16
_DEGREES = dict.fromkeys(("deg", "degrees", "°"), math.pi / 180)
SPEEDS = {"m/s": 1.0, "mps": 1.0, "cm/s": 0.01, "mm/s": 0.001, "km/h": 1 / 3.6}
TURN_RATES = {
    "rad/s": 1.0,
    "rad": 1.0,
    **dict.fromkeys(("deg/s", "°/s", "dps", "deg"), math.pi / 180),
}
_SCALES = {"ppm": 1e-6, "ppb": 1e-9, **_DEGREES, **SPEEDS, **TURN_RATES}


@dataclass(frozen=True)
class Converter:
    column: Column
    place: Place
    marks: str  # which of '.' and ',' is the decimal mark in 1.234 and 1,234
    base: int  # of ticks without 0x

    def one(self, text: str) -> Any:
        """The value of any cell, or a ValueError that says what is wrong with it."""
        column, unit = self.column, self.place.unit
        if column.kind == "text":
            return text.strip()
        text = cells.identifier(text) if column.kind == "id" else cells.tidy(text)
        if not text or (column.kind != "id" and text.lower() in cells.MISSING):
            if column.required and column.default is None:
                raise ValueError(f"{cells.shown(text)} is not a number" if text else "is empty")
            return column.default
        if column.kind == "id":
            return text
        if column.kind == "time":
            return cells.time_ns(text, cells.PLACES_OF.get(unit, 9), self.marks)
        if column.kind == "length":
            return cells.length(text, cells.METRES_PER.get(unit, 1.0), self.marks)
        if column.kind == "number":
            return cells.number(text, self.marks) * _SCALES.get(unit, 1.0)
        return cells.whole(text, self.base)

    def all(self, texts: Sequence[str]) -> list[Any]:
        """The same as `one` for each cell, several times as fast."""
        try:
            return self._plain(texts)
        except ValueError:
            known = {text: self.one(text) for text in set(texts)}
            return list(map(known.__getitem__, texts))

    def _plain(self, texts: Sequence[str]) -> list[Any]:
        kind, unit = self.column.kind, self.place.unit
        if kind == "id":
            raise ValueError  # ids repeat, so the table of distinct cells is the fast way
        if kind == "text":
            return list(map(str.strip, texts))
        joined = "".join(texts)
        if "_" in joined:  # which Python's own conversions would skip
            raise ValueError
        if kind in ("ticks", "count"):
            values = list(map(int, texts)) if self.base == 10 else [int(t, 16) for t in texts]
            if "-" in joined or max(values) >= cells.TICKS_MODULUS:
                raise ValueError
            return values
        if "." not in self.marks:
            raise ValueError
        if kind == "time":
            return _plain_times(texts, joined, cells.PLACES_OF.get(unit, 9))
        if unit not in ("", "m", "dbm") or "n" in joined or "N" in joined:  # NaN is "missing"
            raise ValueError
        return list(map(float, texts))


def _plain_times(texts: Sequence[str], joined: str, places: int) -> list[int]:
    distinct = set(texts)
    if not joined.replace(".", "").isdigit() or "" in distinct or "." in distinct:
        raise ValueError
    known = {}
    for text in distinct:
        seconds, _, fraction = text.partition(".")
        if len(fraction) > places:
            known[text] = cells.time_ns(text, places)
        else:
            known[text] = int(seconds + fraction.ljust(places, "0"))
    if max(known.values()) > cells.MAX_TIME_NS:
        raise ValueError
    return list(map(known.__getitem__, texts))


def converters(header: Header, sample: list[list[str]]) -> list[Converter | None]:
    """One for each column, None for an absent one. The first rows show how numbers are spelt."""

    def cells_of(*kinds: str) -> list[str]:
        places = [header.places.get(c.name) for c in header.columns if c.kind in kinds]
        return [row[p.index].strip() for p in places if p for row in sample if p.index < len(row)]

    proven = cells.proven_mark(cells_of("time", "length", "number"))
    stamps = cells_of("ticks")
    _refuse_zeroed(stamps)
    with_letters = sum(bool(re.fullmatch(r"\d*[a-fA-F][0-9a-fA-F]*", text)) for text in stamps)

    result: list[Converter | None] = []
    for column in header.columns:
        place = header.places.get(column.name)
        if place is None:
            result.append(None)
            continue
        # Nobody gives millimetres to three places, so there 1,234 may well be a thousand.
        small = place.unit in ("mm", "ms", "us", "ns")
        marks = proven or (".," if not small else "." if header.delimiter == "," else "")
        is_hex = place.unit == "hex" or (column.kind == "ticks" and with_letters > len(stamps) / 4)
        result.append(Converter(column, place, marks, 16 if is_hex else 10))
    return result


def _refuse_zeroed(stamps: list[str]) -> None:
    long = sorted({text for text in stamps if text.isdigit() and len(text) > SPREADSHEET_DIGITS})
    cut = all(not text[SPREADSHEET_DIGITS:].strip("0") for text in long)
    # Round numbers that someone made up have zeros before that digit too.
    if len(long) >= ENOUGH_STAMPS and cut and any(t[SPREADSHEET_DIGITS - 1] != "0" for t in long):
        raise cells.Refusal(
            f"time stamps such as {long[0]} were rounded to {SPREADSHEET_DIGITS} digits, probably "
            "by a spreadsheet; use the original file, or import the columns as text"
        )
