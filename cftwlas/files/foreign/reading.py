"""Which field of a record is which, and the ranges that this gives."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from cftwlas.files import cells
from cftwlas.files.damage import undamaged
from cftwlas.files.foreign.names import HOLE, words
from cftwlas.files.foreign.records import ARRIVAL, MAX_FIELDS, Record, Records
from cftwlas.files.spelling import Spelling
from cftwlas.files.text import PathLike
from cftwlas.records import Range

# A template whose holes take the texts in those of the range's name, or the number of one of those.
Origin = str | int

EXTRAS = ("cycle", "sigma", "rx_power", "first_path_power")
ROLES = ("time", "tag", "anchor", "range", "valid", *EXTRAS)
ANY_TEXT = "([^/.]+?)"
_STAMPS = (("sec", "nanosec"), ("sec", "nsec"), ("secs", "nsecs"))
_FALSE = ("0", "false", "no")


def fill(template: str, texts: Sequence[str]) -> str:
    first, *rest = template.split(HOLE)
    return first + "".join(text + piece for text, piece in zip(texts, rest))


def text_at(origin: Origin, record: Record, holes: Sequence[str]) -> str:
    return holes[origin] if isinstance(origin, int) else record.get(fill(origin, holes), "")


def time_at(template: str, record: Record, holes: Sequence[str]) -> str:
    """The text of a time. The two fields of a ROS stamp are joined."""
    name = fill(template, holes)
    text = record.get(name, "")
    for whole, part in _STAMPS:
        if name.endswith(whole) and (fraction := record.get(name.removesuffix(whole) + part)):
            return f"{as_id(text)}.{as_id(fraction).zfill(9)}"
    return text


def as_id(text: str) -> str:
    """PlotJuggler and pandas write the id 7 as 7.000."""
    whole, point, fraction = text.partition(".")
    return whole if point and whole.isdigit() and not fraction.strip("0") else text


def is_true(text: str) -> bool:
    return as_id(text).lower() not in _FALSE


def as_columns(origins: Mapping[str, Origin], units: Mapping[str, str]) -> str:
    """The value of --columns that asks for this reading."""
    marks = {hole: f"{{{role}}}" for role, hole in origins.items() if isinstance(hole, int)}
    ranges = str(origins["range"])
    topic = ranges[: ranges.rfind("/") + 1]  # which is said once
    entries = []
    for role in ROLES:
        if isinstance(template := origins.get(role), str):
            if role == "range":
                name = fill(
                    template, [marks.get(hole, "*") for hole in range(template.count(HOLE))]
                )
            else:
                name = template.removeprefix(topic).replace(HOLE, "*")
            unit = units.get(role, "")
            is_plain = unit in ("", "m", "s") or unit in words(name)
            entries.append(f"{role}={name}" if is_plain else f"{role}={name}[{unit}]")
    return ",".join(entries)


class _Slot(NamedTuple):
    """A field that holds a range."""

    holes: tuple[str, ...]
    greatest: str  # the field that would hold the greatest valid range, as in sensor_msgs/Range


@dataclass(frozen=True)
class Reading:
    origins: Mapping[str, Origin]  # by role
    units: Mapping[str, str]
    indices: Collection[int]  # the holes that take only digits
    known: Collection[str]  # the anchors' ids
    spelling: Spelling
    tag: str  # where the records name none
    marks: str  # as for `cells.number`
    _slots: dict[str, _Slot | None] = field(default_factory=dict, compare=False)

    def __str__(self) -> str:
        return as_columns(self.origins, self.units)

    def ranges(self, record: Record) -> list[Range]:
        """Those that were measured: none that is empty, zero or flagged. Raises as `cells` does."""
        found = []
        for name, text in record.items():
            if (slot := self._slot(name)) and (
                text := cells.tidy(text)
            ).lower() not in cells.MISSING:
                distance = cells.length(text, cells.METRES_PER[self.units["range"]], self.marks)
                greatest = float(record.get(slot.greatest, 0)) or math.inf
                if 0 < distance <= greatest and is_true(self._text("valid", record, slot)):
                    found.append(self._range(record, slot, distance))
        return found

    def stream(
        self, path: PathLike, records: Records, what: str, skip_large: bool = False
    ) -> Iterator[Range]:
        """The ranges of all records. A damaged one is skipped."""
        return chain.from_iterable(undamaged(path, records, self.ranges, what, skip_large))

    def is_range(self, name: str) -> bool:
        return self._slot(name) is not None

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        template = str(self.origins["range"])
        holes = [r"(\d+)" if i in self.indices else ANY_TEXT for i in range(template.count(HOLE))]
        return re.compile(fill(HOLE.join(map(re.escape, template.split(HOLE))), holes))

    def _slot(self, name: str) -> _Slot | None:
        if name not in self._slots:
            if len(self._slots) >= MAX_FIELDS:
                self._slots.clear()
            found = self._pattern.fullmatch(name)
            if found and isinstance(hole := self.origins["anchor"], int):
                # `d{anchor}` also matches `date` and `d1_std`.
                text = found[hole + 1]
                is_id = text.isalnum() and any(map(str.isdigit, text))
                found = found if is_id or self.spelling(text) in self.known else None
            greatest = name.removesuffix("range") + "max_range" if name.endswith("/range") else ""
            self._slots[name] = _Slot(found.groups(), greatest) if found else None
        return self._slots[name]

    def _text(self, role: str, record: Record, slot: _Slot) -> str:
        return text_at(self.origins[role], record, slot.holes) if role in self.origins else ""

    def _range(self, record: Record, slot: _Slot, distance: float) -> Range:
        tag, anchor = (
            cells.identifier(as_id(self._text(r, record, slot))) for r in ("tag", "anchor")
        )
        time = cells.tidy(time_at(str(self.origins["time"]), record, slot.holes))
        if not anchor or not time:
            raise ValueError(f"it has no {'time' if anchor else 'anchor'}")
        time_ns = cells.time_ns(time, cells.PLACES_OF[self.units["time"]], self.marks)
        cycle, sigma, *powers = (
            "" if (text := self._text(role, record, slot)).lower() in cells.MISSING else text
            for role in EXTRAS
        )
        return Range(
            time_ns or int(record.get(ARRIVAL, 0)),  # as a zero stamp means in ROS
            tag or self.tag,
            cells.whole(cycle) if cycle else None,
            self.spelling(anchor),
            distance,
            cells.length(
                sigma or "0", cells.METRES_PER[self.units.get("sigma") or "m"], self.marks
            ),
            *(cells.number(power or "0", self.marks) for power in powers),
        )
