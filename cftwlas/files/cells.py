"""One cell's text to a value, in the spellings of people, programs and spreadsheets.

A ValueError means that the cell is damaged. A Refusal means that the whole file is in doubt.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from decimal import Decimal

from cftwlas.files.text import LOST
from cftwlas.records import MAX_ID_LENGTH, NS_PER_S

METRES_PER = {
    "m": 1.0, "meter": 1.0, "meters": 1.0, "metre": 1.0, "metres": 1.0, "cm": 0.01, "dm": 0.1,
    "mm": 0.001, "km": 1000.0, "ft": 0.3048, "feet": 0.3048, "in": 0.0254, "inches": 0.0254,
}  # fmt: skip
# How many decimal places of a time in each unit make whole nanoseconds.
PLACES_OF = {
    "s": 9, "sec": 9, "secs": 9, "seconds": 9, "utc": 9, "unix": 9, "iso": 9,
    "ms": 6, "msec": 6, "millis": 6, "milliseconds": 6, "us": 3, "µs": 3, "μs": 3, "usec": 3,
    "micros": 3, "microseconds": 3, "ns": 0, "nsec": 0, "nanos": 0, "nanoseconds": 0,
}  # fmt: skip
MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "–", "—"))

# The year 2255: a larger time is in a smaller unit, and would overflow 64 bits of nanoseconds.
MAX_TIME_NS = 9 * 10**18
TICKS_MODULUS = 2**64
# A spreadsheet runs a cell that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: one and a bit, or a thousand
_WITH_UNIT = re.compile(r"(.*[\d.]) ?([a-zµμ]+)")
_DATE = re.compile(
    r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)[Tt _/](\d\d?):?(\d\d):?(\d\d)(?:[.,](\d+))?"
    r" ?(?:[Zz]|UTC|GMT)?(?:([+-])(\d\d):?(\d\d)?)?"
)
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):([0-5]\d):([0-5]\d)(?:[.,](\d+))?")
_EPOCH = datetime(1970, 1, 1)


class Refusal(ValueError):
    """A cell shows that going on would misread the file."""


class PastLimit(Refusal):
    """A cell is larger than the limits allow."""


def shown(text: str) -> str:
    """A cell as a message quotes it."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def identifier(text: str) -> str:
    """An id, less the apostrophe that keeps a spreadsheet from running it."""
    name = unicodedata.normalize("NFC", text).strip().replace("\xa0", " ")
    if name.startswith("'") and name.lstrip("'").startswith(FORMULA_STARTS):
        name = name[1:]
    if "\0" in name or LOST in name:
        raise ValueError("holds zero bytes")
    if len(name) > MAX_ID_LENGTH:
        raise PastLimit(f"{shown(name)} is longer than the limit of {MAX_ID_LENGTH} characters")
    return name


def tidy(text: str) -> str:
    """A numeric cell less its remark, its odd spaces and its typographic minus."""
    text = text if text.isascii() else unicodedata.normalize("NFKC", text)
    bare = " ".join(text.partition(" #")[0].split()).strip("'")
    return bare.replace("−", "-").replace("–", "-")


def decimal_mark(text: str) -> str:
    """The decimal mark that a cell proves its file to use, if any."""
    text = tidy(text)
    if _EITHER_WAY.fullmatch(text):
        return ""
    found = re.fullmatch(r"[+-]?[\d.,' ]*?([.,])\d+(?:[eE][+-]?\d+)?", text)
    return found[1] if found and text.count(found[1]) == 1 else ""


def proven_mark(texts: Iterable[str]) -> str:
    """The decimal mark that most of these cells prove, if any."""
    votes = Counter(map(decimal_mark, texts))
    return "" if votes["."] == votes[","] else max(".,", key=votes.__getitem__)


def _plain(text: str, marks: str) -> str:
    """A number as Python spells it. `marks` may be taken for the decimal one in 1,234 or 1.234."""
    if _EITHER_WAY.fullmatch(text):
        if text[-4] not in marks:
            raise Refusal(
                f"{shown(text)} may hold a decimal mark or a thousands separator; "
                "save the file with one decimal mark and no separators"
            )
    elif grouped := _GROUPED.fullmatch(text):
        return grouped[1].replace(grouped[2], "") + "." + (grouped[3] or "")
    plain = text.replace(",", ".")
    if not _DECIMAL.fullmatch(plain):
        raise ValueError(f"{shown(text)} is not a number")
    return plain


def number(text: str, marks: str = ".,") -> float:
    """Any number, infinity included."""
    if text.lower().lstrip("+-") in ("inf", "infinity", "nan"):
        return float(text)
    return float(_plain(text, marks))


def number_or_nan(text: str) -> float:
    """For a look at what a column holds."""
    try:
        return number(tidy(text))
    except ValueError:
        return math.nan


def length(text: str, scale: float = 1.0, marks: str = ".,") -> float:
    """Metres, from a number in units of `scale` metres or with a unit of its own."""
    found = _WITH_UNIT.fullmatch(text.lower())
    if found and found[2] in METRES_PER:
        text, scale = found[1], METRES_PER[found[2]]
        marks = marks.replace(",", "") if found[2] == "mm" else marks
    value = number(text, marks)
    if scale == 1.0 or not math.isfinite(value):
        return value
    return float(Decimal(repr(value)) * Decimal(repr(scale)))  # 1062 mm is exactly 1.062


def time_ns(text: str, places: int = 9, marks: str = ".,") -> int:
    """Nanoseconds, without a float between: one holding Unix seconds resolves only 240 ns."""
    if date := _DATE.fullmatch(text):
        return _date_ns(date)
    if clock := _TIME_OF_DAY.fullmatch(text):
        hour, minute, second, fraction = clock.groups("0")
        seconds = 3600 * int(hour) + 60 * int(minute) + int(second)
        return seconds * NS_PER_S + int(fraction[:9].ljust(9, "0"))
    if ":" in text or "/" in text:
        raise ValueError(
            f"{shown(text)} is neither seconds nor ISO 8601, such as 2025-01-31T12:00:00.25Z"
        )
    found = _WITH_UNIT.fullmatch(text)
    if found and found[2] in PLACES_OF:
        text, places = found[1], PLACES_OF[found[2]]
    value = Decimal(_plain(text, marks))
    result = round(value.scaleb(places))
    if abs(result) > MAX_TIME_NS:
        raise ValueError(
            f"{shown(text)} is too large; if it is not in seconds, "
            "name the column time_ms, time_us or time_ns"
        )
    if "E+" in text.upper() and abs(result) >= 10**17 and _last_digit(value) + places > 9:
        raise Refusal(_rounded(text))
    return result


def is_value(text: str) -> bool:
    """Whether a cell is a number, a length or a time."""
    if re.match(r"\W*\d", text):
        for convert in (length, time_ns):
            with suppress(ValueError):
                convert(tidy(text))
                return True
    return False


def _date_ns(date: re.Match[str]) -> int:
    year, month, day, hour, minute, second = (int(part) for part in date.groups()[:6])
    fraction, sign, zone_hours, zone_minutes = date.groups("0")[6:]
    try:
        since = datetime(year, month, day, hour, minute) - _EPOCH
    except ValueError:
        raise ValueError(f"{shown(date[0])} is not a date") from None
    zone = timedelta(hours=int(zone_hours), minutes=int(zone_minutes))
    seconds = (since + zone if sign == "-" else since - zone) // timedelta(seconds=1) + second
    if abs(seconds) * NS_PER_S > MAX_TIME_NS:
        raise ValueError(f"{shown(date[0])} is too far from today")
    return seconds * NS_PER_S + int(fraction[:9].ljust(9, "0"))


def whole(text: str, base: int = 10) -> int:
    """Ticks or a count. A negative one was printed as signed, and is taken modulo 2⁶⁴."""
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,32}", text):
        value = int(text, 16)
    elif re.fullmatch(r"[0-9a-fA-F]{1,32}" if base == 16 else r"[+-]?\d{1,32}", text):
        value = int(text, base)
    elif (grouped := _GROUPED.fullmatch(text)) and not grouped[3] and not text.endswith(".000"):
        value = int(grouped[1].replace(grouped[2], ""))
    else:
        exact = Decimal(_plain(text, ".,"))
        # What went through a float is whole only below 2⁵³, however many digits it shows.
        if "E+" in text.upper() and (_last_digit(exact) > 0 or abs(exact) > 2**53):
            raise Refusal(_rounded(text))
        if exact != exact.to_integral_value() or _last_digit(exact) > 0:
            raise ValueError(f"{shown(text)} is not a whole number")
        value = int(exact)
    if not -TICKS_MODULUS // 2 <= value < TICKS_MODULUS:
        raise ValueError(f"{shown(text)} does not fit in 64 bits")
    return value % TICKS_MODULUS


def _last_digit(value: Decimal) -> int:
    """The power of ten of the last digit written."""
    return int(value.as_tuple().exponent)


def _rounded(text: str) -> str:
    return (
        f"{shown(text)} was rounded, probably by a spreadsheet, and its last digits are lost; "
        "use the original file, or import the column as text"
    )
