"""Converts the cells of one column, by its unit and by how its file spells numbers."""

import math
import re
from collections.abc import Callable
from typing import Any

from cftwlas.files import cells
from cftwlas.files.header import Column

# A spreadsheet keeps this many digits of a number, and writes zeros for the rest.
SPREADSHEET_DIGITS = 15
# So many long stamps do not all end in zeros by chance.
ENOUGH_STAMPS = 16
SPEEDS = {"m/s": 1.0, "mps": 1.0, "cm/s": 0.01, "mm/s": 0.001, "km/h": 1 / 3.6}
TURN_RATES = {
    **dict.fromkeys(("rad/s", "rad"), 1.0),
    **dict.fromkeys(("deg/s", "°/s", "dps", "deg", "degrees", "°"), math.pi / 180),
}
_SCALES = {"ppm": 1e-6, "ppb": 1e-9, **SPEEDS, **TURN_RATES}
_SECONDS = re.compile(r"([1-4]?\d{1,9})\.(\d{1,9})")
_PLAIN = re.compile(r"-?\d+(\.\d+)?")


def converter(column: Column, unit: str, marks: str = ".") -> Callable[[str], Any]:
    """Gives the value of any cell, or a ValueError. `marks` are as for `cells.number`."""
    kind, base = column.kind, 16 if unit == "hex" else 10
    is_float = kind in ("length", "number") and "." in marks and unit in ("", "m")
    is_seconds = kind == "time" and "." in marks and unit in ("", "s")

    def value(text: str) -> Any:
        if kind == "id":
            return text
        if kind == "time":
            return cells.time_ns(text, cells.PLACES_OF.get(unit, 9), marks)
        if kind == "length":
            return cells.length(text, cells.METRES_PER.get(unit, 1.0), marks)
        if kind == "number":
            return cells.number(text, marks) * _SCALES.get(unit, 1.0)
        return cells.whole(text, base)

    def convert(text: str) -> Any:
        # Most cells are plain, and so are read several times as fast.
        if is_float and _PLAIN.fullmatch(text):
            return float(text)
        if is_seconds and (time := _SECONDS.fullmatch(text)):
            return int(time[1] + time[2].ljust(9, "0"))
        if kind in ("ticks", "count") and text.isdecimal() and len(text) <= 16:
            return int(text, base)
        try:
            text = cells.identifier(text) if kind == "id" else cells.tidy(text)
            if text and (kind == "id" or text.lower() not in cells.MISSING):
                return value(text)
            if column.required and column.default is None:
                raise ValueError(f"{cells.shown(text)} is not a number" if text else "is empty")
        except ValueError as error:
            raise type(error)(f"{column.name} {error}") from None
        return column.default

    return convert


def are_hexadecimal(stamps: list[str]) -> bool:
    with_letters = sum(bool(re.fullmatch(r"\d*[a-fA-F][0-9a-fA-F]*", text)) for text in stamps)
    return with_letters > len(stamps) / 4


def refuse_zeroed(stamps: list[str]) -> None:
    long = sorted({text for text in stamps if text.isdigit() and len(text) > SPREADSHEET_DIGITS})
    cut = all(not text[SPREADSHEET_DIGITS:].strip("0") for text in long)
    # Round numbers that someone made up have zeros before that digit too.
    if len(long) >= ENOUGH_STAMPS and cut and any(t[SPREADSHEET_DIGITS - 1] != "0" for t in long):
        raise ValueError(
            f"time stamps such as {long[0]} were rounded to {SPREADSHEET_DIGITS} digits, probably "
            "by a spreadsheet; use the original file, or import the columns as text"
        )
