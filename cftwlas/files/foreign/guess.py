"""Finds the range, the anchor, the tag and the time among a sample's fields.

Names propose and values decide: the anchor is what holds the ids of the anchor file, the tag
what hears several anchors again and again, and the time what moves on from cycle to cycle.
"""

import logging
import math
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import NamedTuple, TypeVar

from cftwlas.errors import InputError
from cftwlas.files import cells, units
from cftwlas.files.clues import Clues
from cftwlas.files.foreign import names
from cftwlas.files.foreign.names import HOLE, Party, RangeName
from cftwlas.files.foreign.reading import (
    EXTRAS,
    ROLES,
    Origin,
    Reading,
    as_columns,
    is_true,
    time_at,
)
from cftwlas.files.foreign.records import ARRIVAL, Record, Source
from cftwlas.files.foreign.sample import ENOUGH_RECORDS, Family, Sample, given_pattern, is_tag_hole
from cftwlas.files.spelling import Spelling, spelling_of
from cftwlas.files.text import OtherKind, PathLike
from cftwlas.notices import listed
from cftwlas.records import MAX_ANSWERS, NS_PER_S, Range

T = TypeVar("T")
HINT = "; name the columns, as in --columns time=stamp,anchor=id,range=d[mm]"
_MOST_FAMILIES = 64  # the best named; a log has a few
_log = logging.getLogger(__name__)


class NoRanges(OtherKind):
    """Nothing in the records looks like a range."""


class _Link(NamedTuple):
    """A family of ranges, with one idea of where their anchor is."""

    family: Family
    anchor: Origin
    party: Party
    spelling: Spelling
    heard: int  # how many different ids
    known: int  # how many of them are in the anchor file

    @property
    def doubt(self) -> tuple[int, ...]:
        return self.known < 2, self.heard < 2, self.family.rank, self.party


def read_ranges(
    path: PathLike, source: Source, clues: Clues, skip_large: bool = False
) -> Iterator[Range]:
    """The ranges of a stream of records, of which the first show how to read all."""
    sample = Sample(clues)
    held: list[tuple[str, Record]] = []
    for where, record in source.records:
        # One without a range is held too, while there is room: it may be damage to be told of.
        if sample.add(record) or len(held) < ENOUGH_RECORDS:
            held.append((where, record))
        if sample.is_full:
            break
    whole = source._replace(records=chain(held, source.records))
    return guess(path, sample).stream(path, whole, skip_large)


def guess(path: PathLike, sample: Sample) -> Reading:
    """The one plausible reading, which is said. Otherwise an error says what to give."""
    clues = sample.clues
    if unknown := [role for role in clues.columns if role not in ROLES]:
        raise InputError(
            f"--columns: a log of ranges has no '{unknown[0]}'; use {', '.join(ROLES)}"
        )
    link = _best_link(path, sample)
    family = link.family
    anchors = [link.spelling(text) for text in family.texts(link.anchor)]
    _refuse_shifted(path, link, clues)
    origins: dict[str, Origin] = {"range": family.template, "anchor": link.anchor}
    if (tag := _given(path, "tag", family, clues)) is not None or (tag := _tag(link)) is not None:
        origins["tag"] = tag
    tags = family.texts(tag) if tag is not None else [""] * len(anchors)
    links = list(zip(tags, anchors))
    origins["time"] = time = str(_given(path, "time", family, clues) or _time(path, family, links))
    for role in ("valid", *EXTRAS):
        if extra := _given(path, role, family, clues) or _extra(role, family):
            origins[role] = extra

    def named_unit(role: str) -> str:
        name = str(origins.get(role, ""))
        if (given := clues.columns.get(role)) and given.unit:
            return given.unit
        if names.has_unknown_unit(name):
            raise InputError(f"{path}: the unit of '{_shown(name)}' is not known{HINT}")
        return names.unit_in(name, cells.PLACES_OF if role == "time" else cells.METRES_PER)

    times = [time_at(time, one.record, one.holes) for one in family.sightings]
    ranges = [one.text for one in family.sightings]
    if len(set(zip(links, times))) < len(times) / 2:
        _log.warning(
            "%s: '%s' is too coarse to tell the cycles apart, so most ranges count as doubled",
            path, _shown(time),
        )  # fmt: skip
    found = {
        "time": named_unit("time") or units.time_unit(path, _shown(time), list(zip(links, times))),
        "range": units.range_unit(
            path, _shown(family.template), named_unit("range"),
            list(zip(tags, anchors, ranges)), clues.anchors,
        ),
        "sigma": named_unit("sigma"),
    }  # fmt: skip
    ids = {hole for hole in origins.values() if isinstance(hole, int)}
    holes = set(range(len(family.marks))) - ids
    indices = {hole for hole in holes if all(map(str.isdigit, family.texts(hole)))}
    marks = cells.proven_mark(times[:100] + ranges[:100]) or ".,"
    reading = Reading(origins, found, indices, clues.anchors, link.spelling, clues.tag, marks)
    whose = "" if "tag" in origins else f", all of tag '{clues.tag}'"
    _log.info("%s: read as --columns %s%s", path, shlex.quote(str(reading)), whose)
    return reading


def _best_link(path: PathLike, sample: Sample) -> _Link:
    clues = sample.clues
    families = sorted(sample.families(), key=lambda family: family.rank)[:_MOST_FAMILIES]
    links = [link for family in families for link in _links(path, family, clues)]
    if not links:
        fields = f"among its fields {listed([name for name in sample.fields if name != ARRIVAL])}"
        if named := [family for family in families if family.rank < RangeName.LETTER]:
            name = _shown(named[0].template)
            raise OtherKind(f"{path}: nothing tells the anchor of '{name}' {fields}{HINT}")
        if given := clues.columns.get("range"):
            raise InputError(f"{path}: no field '{given.name}' holds ranges {fields}")
        raise NoRanges(f"{path}: no range was found {fields}{HINT}")
    least = min(link.doubt for link in links)
    best, *others = (link for link in links if link.doubt == least)
    if rivals := [link for link in others if not _agree(link, best)]:
        choices = (
            as_columns({"range": k.family.template, "anchor": k.anchor}, {})
            for k in [best, *rivals[:7]]
        )
        raise InputError(
            f"{path}: it can be read in several ways; choose one:"
            + "".join(f"\n  --columns {shlex.quote(choice)}" for choice in choices)
        )
    return best


def _links(path: PathLike, family: Family, clues: Clues) -> Iterator[_Link]:
    given = _given(path, "anchor", family, clues)
    for origin, party in _anchor_origins(family) if given is None else [(given, Party.ANCHOR)]:
        texts = family.texts(origin)
        heard = set(texts) - {""}
        spelling = spelling_of(heard, clues.anchors, prefixed=isinstance(origin, str))
        known = {text for text in heard if spelling(text) in clues.anchors}
        # A counter, or the beams of a scan, pass through the anchors' ids on their way.
        if len(heard) > MAX_ANSWERS or party is Party.UNNAMED:
            known = known if 2 * sum(text in known for text in texts) > len(texts) else set()
        by_name = party < Party.UNNAMED and family.rank < RangeName.UNNAMED
        if party > Party.FAR_END:
            by_name = by_name and 1 < len(heard) <= MAX_ANSWERS
        if len(known) > 1 or by_name:
            yield _Link(family, origin, party, spelling, len(heard), len(known))


def _anchor_origins(family: Family) -> Iterator[tuple[Origin, Party]]:
    count = len(family.marks)
    for template in family.siblings:
        party = names.party(template)
        if party is not Party.TAG and (template.count(HOLE) == count or not family.crowded):
            yield template, party
    for hole in range(count - _is_indexed(family)):
        if family.marks[hole] != "{tag}" and not is_tag_hole(family.pieces, hole):
            yield hole, names.party_after(family.pieces[hole])


def _is_indexed(family: Family) -> bool:
    """Whether the last hole only counts entries, each of which has an id of its own."""
    return family.crowded and any(
        template.count(HOLE) == len(family.marks) and names.party(template) <= Party.NEAR_END
        for template in family.siblings
    )


def _agree(one: _Link, other: _Link) -> bool:
    """Whether both say the same, as `range_m` and `range_mm` do."""

    def content(link: _Link) -> list[tuple[str, float]]:
        scale = cells.METRES_PER[names.unit_in(link.family.template, cells.METRES_PER) or "m"]
        metres = (cells.length(cells.tidy(s.text), scale) for s in link.family.sightings)
        return list(zip(map(link.spelling, link.family.texts(link.anchor)), metres))

    ours, theirs = content(one), content(other)
    return len(ours) == len(theirs) and all(
        a == b and abs(r - s) < 0.01 for (a, r), (b, s) in zip(ours, theirs)
    )


def _refuse_shifted(path: PathLike, link: _Link, clues: Clues) -> None:
    """Ranges numbered from 0 and anchors from 1 would mostly match, each to the wrong one."""
    heard = set(link.family.texts(link.anchor))
    if isinstance(link.anchor, str) or link.known == link.heard or not link.known:
        return
    for shift in (1, -1) if all(map(str.isdecimal, heard)) else ():
        if all(link.spelling(str(int(text) + shift)) in clues.anchors for text in heard):
            raise InputError(
                f"{path}: '{_shown(link.family.template)}' numbers the anchors "
                f"{listed(sorted(heard))}, and the anchor file has {listed(list(clues.anchors))}; "
                "number them alike"
            )


def _tag(link: _Link) -> Origin | None:
    family, anchors = link.family, link.family.texts(link.anchor)
    options: list[tuple[Origin, bool]] = []
    for template in family.siblings:
        if (party := names.party(template)) not in (Party.ANCHOR, Party.FRAME, Party.UNNAMED):
            options.append((template, party is Party.TAG))
    for hole in range(len(family.marks) - _is_indexed(family)):
        named = is_tag_hole(family.pieces, hole)
        if named or len(set(family.texts(hole))) > 1:
            options.append((hole, named))

    ranked = []
    for origin, named in options:
        tags = family.texts(origin)
        count, pairs = len(set(tags)), len(set(zip(tags, anchors)))
        # A row's number never comes again, and an anchor's other name hears only that anchor.
        if origin != link.anchor and (named or count == 1 or count < pairs <= len(tags) / 2):
            ranked.append(
                ((-count, not named, isinstance(origin, int), -str(origin).count(HOLE)), origin)
            )
    return _least(ranked)


def _time(path: PathLike, family: Family, links: Sequence[tuple[str, str]]) -> str:
    """A clock that tells cycles apart; of those, the calendar's before a device's."""
    ranked = []
    received = ARRIVAL in family.siblings
    for template in filter(names.is_time, family.siblings):
        is_own = bool({"stamp", "local"} & set(names.words(template)))  # and not a receiver's
        if received and not template.endswith("stamp.sec"):
            continue  # a device's own clock, which says less than the time of arrival
        times = [_moment(time_at(template, one.record, one.holes)) for one in family.sightings]
        steps = units.steps((link, t) for link, t in zip(links, times) if not math.isnan(t))
        moving = sum(step > 0 for step in steps)
        if 2 * sum(map(math.isnan, times)) < len(times) and (moving or not steps):
            dated = max(time for time in times if not math.isnan(time)) >= units.UNIX_S[0]
            ranked.append(((moving < 0.8 * len(steps), not dated, not is_own), template))
    if time := _least(ranked) or (ARRIVAL if received else ""):
        return time
    fields = listed([_shown(template) for template in family.siblings])
    raise OtherKind(
        f"{path}: no time that moves on was found among its fields {fields}. A time is a number, "
        f"a time of day or ISO 8601{HINT}"
    )


def _moment(text: str) -> float:
    if math.isnan(value := cells.number_or_nan(text)):
        with suppress(ValueError):
            return cells.time_ns(cells.tidy(text)) / NS_PER_S
    return value


def _extra(role: str, family: Family) -> str | None:
    """Only under our own names: another's `std` or `rssi` need not mean what ours do."""
    for template in family.siblings:
        if role == "valid":
            is_own = template.count(HOLE) == len(family.marks)  # and not the whole record's
            if is_own and names.is_validity(template) and any(map(is_true, family.texts(template))):
                return template
        elif given_pattern(role).search(template):
            return template
    return None


def _given(path: PathLike, role: str, family: Family, clues: Clues) -> Origin | None:
    if f"{{{role}}}" in family.marks:
        return family.marks.index(f"{{{role}}}")
    if role not in clues.columns:
        return None
    name = clues.columns[role].name
    pattern = given_pattern(name)
    found = [(len(t), t) for t in family.siblings if pattern.search(_shown(t))]
    # Of `id` and `nodes.*.id`, the anchor's is the one that is there for each range.
    if role == "anchor" and family.crowded:
        found = [(length, t) for length, t in found if HOLE in t]
    if not found:
        fields = listed([_shown(template) for template in family.siblings])
        raise InputError(f"{path}: no field '{name}' comes with the ranges, only {fields}")
    return _least(found)


def _least(ranked: Sequence[tuple[object, T]]) -> T | None:
    """The first of those whose key is least."""
    return min(ranked, key=lambda pair: pair[0])[1] if ranked else None  # type: ignore


def _shown(template: str) -> str:
    return template.replace(HOLE, "*")
