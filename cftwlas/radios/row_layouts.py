"""Which field of a `csv` row is which, with a header line or without one."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from cftwlas.files.columns import converter
from cftwlas.files.header import best_match
from cftwlas.files.logs import EXCHANGE_COLUMNS, RANGE_COLUMNS
from cftwlas.files.rows import Header
from cftwlas.radios.parser import CYCLE_MODULUS
from cftwlas.records import MAX_ID_LENGTH

TICKS = ("request_tx", "request_rx", "response_tx", "response_rx")
# No radio ranges to a millimetre, and no crystal is off by a thousandth. So where a header was
# missed, size tells a sigma from a drift, and both from a power.
LEAST_SIGMA_M = 1e-3
LONGEST_HEADER = 1000  # characters

_SIGMAS = ("sigma", "request_sigma", "response_sigma")
_DRIFTS = ("drift", "drift_sigma")
_POWERS = ("rx_power", "first_path_power")
_HEADER_COLUMNS = [
    [replace(column, required=False) if column.name in ("time", "tag") else column for column in of]
    for of in (EXCHANGE_COLUMNS, RANGE_COLUMNS)
]
_NAMES_A_MEASUREMENT = re.compile("request|range|dist", re.IGNORECASE)
_ID = re.compile(rf"[ -~]{{1,{MAX_ID_LENGTH}}}")
_INTEGER = re.compile(r"-?\d{1,20}|0[xX][0-9A-Fa-f]{1,16}")
_BARE_HEX = re.compile(r"\d*[A-Fa-f][0-9A-Fa-f]*")
_FRACTION = re.compile(r"[-+]?\d*\.\d+")
# A range has a point or an exponent, which tells it from a time stamp, an id or a cycle.
_METRES = re.compile(r"[-+]?(?:\d*\.\d+(?:e[-+]?\d+)?|\d+e[-+]?\d+|nan|inf)", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The columns of a row, of which the first `fewest` must be there."""

    names: tuple[str, ...]
    fewest: int
    scales: dict[str, float] = field(default_factory=dict)  # to metres, s/s and nanoseconds

    def read(self, fields: Sequence[str]) -> dict[str, Any] | None:
        """The values by name, or None unless every field is what its column holds."""
        if not self.fewest <= len(fields) <= len(self.names):
            return None
        row = dict(zip(self.names, fields))
        # One stamp with a letter is a garbled digit, and two are hex.
        if sum(bool(_BARE_HEX.fullmatch(row.get(name, ""))) for name in TICKS) > 1:
            row |= {name: f"0x{row[name]}" for name in TICKS}
        try:
            values = {name: _CONVERTERS[name](row[name]) for name in row.keys() & _CONVERTERS}
            for name in row.keys() & _BOUNDS:
                values[name] = _within(float(row[name] or 0) * self.scales.get(name, 1), name)
        except ValueError:
            return None
        if "range" in values:
            values["range"] *= self.scales.get("range", 1)
        return values


def _without_header() -> Iterator[Layout]:
    for first, groups in (
        (("tag", "cycle", "anchor", *TICKS), (_SIGMAS[1:], _DRIFTS, _POWERS)),
        (("tag", "cycle", "anchor", "range"), (_SIGMAS[:1], _POWERS)),
        (("tag", "anchor", "range"), (("cycle",), _SIGMAS[:1], _POWERS)),
    ):
        for start in range(len(groups)):
            yield Layout(sum(groups[start:], first), len(first))


_PLAIN_LAYOUTS = tuple(_without_header())


def read_plain(fields: Sequence[str]) -> dict[str, Any] | None:
    """The values of a row that no header describes."""
    for layout in _PLAIN_LAYOUTS:
        if (values := layout.read(fields)) is None:
            continue
        row = dict(zip(layout.names, fields))
        if (
            _METRES.fullmatch(row.get("range", "0.0"))
            and not any(_FRACTION.fullmatch(row[name]) for name in ("tag", "anchor"))
            and not any(0 < values.get(name, 0) < LEAST_SIGMA_M for name in _SIGMAS)
        ):
            return values
    return None


def header_layout(line: str) -> Layout | None:
    """The layout that `line` names, in any spelling that a log's header may have."""
    if "," not in line or len(line) > LONGEST_HEADER or not _NAMES_A_MEASUREMENT.search(line):
        return None
    # The start of a header is lost when the port opens on it, or runs on from a banner.
    titles = [title.strip() for title in re.sub("^(?:[^,]*tag|ag|g|),", "tag,", line).split(",")]
    match = best_match([Header(",", titles, text=line)], _HEADER_COLUMNS)
    if match.missing:
        return None
    try:
        places = match.places()
    except ValueError:  # a column twice, or an unknown unit: no row under it can be trusted
        return Layout((), 1)
    names, scales = [""] * len(titles), {}
    for column in match.columns:
        if place := places.get(column.name):
            names[place.cell] = column.name
            if column.kind in ("time", "length", "number"):
                scales[column.name] = converter(column, place.unit)("1")
    return Layout(tuple(names), len(names), scales)


def _id(text: str) -> str:
    if not _ID.fullmatch(text):
        raise ValueError(text)
    return text


def _counter(text: str) -> int:
    """A negative value is a counter of 32 or 64 bits that was printed as signed."""
    if not _INTEGER.fullmatch(text):
        raise ValueError(text)
    value = int(text, 16 if "x" in text.lower() else 10)
    if not -(2**63) <= value < 2**64:
        raise ValueError(text)
    return value % (2**32 if -(2**31) <= value < 0 else 2**64)


def _within(value: float, name: str) -> float:
    low, high = _BOUNDS[name]
    if not low <= value <= high:
        raise ValueError(value)
    return value


_CONVERTERS: dict[str, Callable[[str], Any]] = {
    "tag": lambda text: text and _id(text),
    "cycle": lambda text: _counter(text) % CYCLE_MODULUS if text else None,
    "anchor": _id,
    "range": float,
    **dict.fromkeys(TICKS, _counter),
}
# Far beyond any radio's. They are there to refuse two rows that ran together.
_BOUNDS = {
    "time": (0.0, 2**32 * 1e9),
    "drift": (-1e-3, 1e-3),
    "drift_sigma": (0.0, 1e-3),
    **dict.fromkeys(_SIGMAS, (0.0, 1e4)),
    **dict.fromkeys(_POWERS, (-200.0, 30.0)),
}
