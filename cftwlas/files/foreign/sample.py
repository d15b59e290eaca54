"""The first records of a log: which of their fields may be ranges, and what goes with each."""

import math
import random
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from cftwlas.errors import InputError
from cftwlas.files import cells
from cftwlas.files.clues import Clues
from cftwlas.files.foreign import names
from cftwlas.files.foreign.names import HOLE, Party, RangeName
from cftwlas.files.foreign.reading import ANY_TEXT, Origin, as_id, fill, text_at
from cftwlas.files.foreign.records import MAX_FIELDS, Record

MAX_HOLES = 3  # two ids and an index; matching takes a time that grows with their number
ENOUGH_RECORDS = 300  # to show every anchor and tag
MOST_VALUES = 50_000  # in all records, which bounds the memory and the time of a guess
_INDEX_AFTER = (".", "[")
_MARK = re.compile(r"(\*|\{anchor\}|\{tag\})")


class Name(NamedTuple):
    """The name of a field that may be a range, taken apart."""

    template: str
    holes: tuple[str, ...]
    marks: tuple[str, ...]  # what the user wrote for each hole, if anything
    rank: RangeName


class Sighting(NamedTuple):
    """One range in one record."""

    record: Record
    holes: tuple[str, ...]
    text: str


def given_pattern(name: str) -> re.Pattern[str]:
    """Finds a name of --columns at the end of a field's. The field's unit may be left out."""
    pieces = _MARK.split(name)[::2]
    if len(pieces) > MAX_HOLES + 1:
        raise InputError(f"--columns: '{name}' has more than {MAX_HOLES} wildcards")
    body = ANY_TEXT.join(re.escape(piece) for piece in [pieces[0].lstrip("%"), *pieces[1:]])
    return re.compile(rf"(?:^|(?<=[./])){body}(?: ?[(\[]\w+[)\]])?$", re.IGNORECASE)


@dataclass
class Family:
    """Ranges whose names differ only in ids and indices, such as `Distance 1` and `Distance 2`."""

    template: str
    marks: tuple[str, ...]
    rank: RangeName
    sightings: list[Sighting]

    def texts(self, origin: Origin) -> list[str]:
        return [as_id(text_at(origin, one.record, one.holes)) for one in self.sightings]

    @cached_property
    def pieces(self) -> list[str]:
        return self.template.split(HOLE)

    @cached_property
    def crowded(self) -> bool:
        """Whether a record may hold several ranges."""
        return len({id(one.record) for one in self.sightings}) < len(self.sightings)

    @cached_property
    def siblings(self) -> list[str]:
        """The templates of the fields that come with nearly every range, in the records' order."""
        some = random.Random(0).sample(self.sightings, min(len(self.sightings), 50))
        found = dict.fromkeys(self._template_of(name, s.holes) for s in some for name in s.record)
        usual = [
            template
            for template in found
            if sum(fill(template, one.holes) in one.record for one in some) >= 0.7 * len(some)
        ]
        # Seen from `nodes.0.dis`, the field `nodes.1.id` has no hole. Seen from its own, it has.
        most: Counter[str] = Counter()
        for template in usual:
            most[_shape(template)] = max(most[_shape(template)], template.count(HOLE))
        return [t for t in usual if t != self.template and t.count(HOLE) == most[_shape(t)]]

    def _template_of(self, name: str, holes: Sequence[str]) -> str:
        """Another field's name, with holes where it has the ids and indices of this range."""
        template = ""
        for piece, text in zip(self.pieces, holes):
            # Mostly they share a path. Arrays side by side, `ids.3` and `ranges.3`, do not.
            at = len(piece) if name.startswith(piece + text) else name.rfind(text)
            end = at + len(text)
            if at < 0 or name[end : end + 1].isdigit() or name[:at][-1:].isdigit():
                break
            template, name = template + name[:at] + HOLE, name[end:]
        return template + name


class Sample:
    """Collects records. It keeps only those that may hold a range."""

    def __init__(self, clues: Clues) -> None:
        self.clues = clues
        self.records: list[Record] = []
        self.fields: dict[str, None] = {}  # the names that were seen, for messages
        self._values = 0
        self._ids = names.id_finder(tuple(clues.anchors))
        given = clues.columns.get("range")
        self._given = given_pattern(given.name) if given else None
        self._marks = tuple(_MARK.findall(given.name)) if given else ()
        self._name = lru_cache(MAX_FIELDS)(self._take_apart)

    @property
    def is_full(self) -> bool:
        return len(self.records) >= ENOUGH_RECORDS or self._values >= MOST_VALUES

    def add(self, record: Record) -> bool:
        """Whether the record was kept."""
        if len(self.fields) < MAX_FIELDS:
            self.fields |= dict.fromkeys(record)
        if kept := any(self._name(name) and _is_range(text) for name, text in record.items()):
            self.records.append(record)
            self._values += len(record)
        return kept

    def families(self) -> list[Family]:
        found: dict[str, Family] = {}
        for record in self.records:
            for field, text in record.items():
                if (name := self._name(field)) and _is_range(text):
                    new = Family(name.template, name.marks, name.rank, [])
                    family = found.setdefault(name.template, new)
                    family.sightings.append(Sighting(record, name.holes, text))
        narrowed = map(_without_idle_holes, found.values())
        return [family for family in narrowed if len(family.marks) <= MAX_HOLES]

    def _take_apart(self, field: str) -> Name | None:
        given = self._given.search(field) if self._given else None
        if self._given and not given:
            return None
        # Where the user marks the holes, only the path before that pattern is left to us.
        start = given.start() if given and self._marks else len(field)
        parts = self._ids.split(field[:start])
        template, holes = HOLE.join(parts[::2]), parts[1::2]
        marks = ("",) * len(holes) + self._marks
        if given:
            for group, text in enumerate(given.groups(), 1):
                template += field[start : given.start(group)] + HOLE
                holes.append(text)
                start = given.end(group)
        template += field[start:]
        rank = RangeName.PLAIN if given else names.range_name(template)
        return None if rank is None else Name(template, tuple(holes), marks, rank)


def _shape(template: str) -> str:
    return re.sub(r"\d+", HOLE, template)


def _is_range(text: str) -> bool:
    try:
        return 0 < cells.length(cells.tidy(text)) < math.inf
    except ValueError:
        return False


def is_tag_hole(pieces: Sequence[str], hole: int) -> bool:
    """As in `/tag/□`, or the first of `/n_□/n_□`."""
    if pieces[hole].endswith(_INDEX_AFTER):
        return False
    before, after = (names.words(piece)[-1:] for piece in pieces[hole : hole + 2])
    twins = bool(before) and before == after and hole + 2 < len(pieces)
    return twins or names.party_after(pieces[hole]) is Party.TAG


def _without_idle_holes(family: Family) -> Family:
    """Fills in what is the same in all names and is no id or index, as the digits of `dwm1001`."""
    pieces, first = family.pieces, family.sightings[0].holes
    kept = [
        hole
        for hole, mark in enumerate(family.marks)
        if mark
        or len(set(family.texts(hole))) > 1
        or is_tag_hole(pieces, hole)
        or (hole and is_tag_hole(pieces, hole - 1))
        or pieces[hole].endswith(_INDEX_AFTER)
    ]
    return Family(
        fill(family.template, [HOLE if hole in kept else text for hole, text in enumerate(first)]),
        tuple(family.marks[hole] for hole in kept),
        family.rank,
        [one._replace(holes=tuple(one.holes[hole] for hole in kept)) for one in family.sightings],
    )
