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
from operator import itemgetter

from cftwlas.errors import InputError, listed
from cftwlas.files import cells, units
from cftwlas.files.clues import Clues
from cftwlas.files.foreign import names
from cftwlas.files.foreign.links import HINT, best_link, given_origin, tag_origin
from cftwlas.files.foreign.names import HOLE, shown
from cftwlas.files.foreign.reading import EXTRAS, ROLES, Origin, Reading, is_true, time_at
from cftwlas.files.foreign.records import ARRIVAL, Record, Records
from cftwlas.files.foreign.sample import ENOUGH_RECORDS, Family, Sample, given_pattern
from cftwlas.files.text import OtherKind, PathLike, Text
from cftwlas.records import NS_PER_S, Range

_MEASURES = ("time", "range", "sigma")
_log = logging.getLogger(__name__)


def read_ranges(text: Text, records: Records, what: str, clues: Clues) -> Iterator[Range]:
    """The ranges of a stream of records, of which the first show how to read all."""
    sample = Sample(clues)
    held: list[tuple[int, Record | ValueError]] = []
    for line, record in records:
        # One without a range is held too, while there is room: it may be damage to be told of.
        if (isinstance(record, dict) and sample.add(record)) or len(held) < ENOUGH_RECORDS:
            held.append((line, record))
        if sample.is_full:
            break
    return guess(text.path, sample).stream(text.path, chain(held, records), what, text.skip_large)


def guess(path: PathLike, sample: Sample) -> Reading:
    """The one plausible reading, which is said. Otherwise an error says what to give."""
    clues = sample.clues
    if unknown := [role for role in clues.columns if role not in ROLES]:
        raise InputError(
            f"--columns: a log of ranges has no '{unknown[0]}'; use {', '.join(ROLES)}"
        )
    link = best_link(path, sample)
    family = link.family
    anchors = [link.spelling(text) for text in family.texts(link.anchor)]
    origins: dict[str, Origin] = {"range": family.template, "anchor": link.anchor}
    tag = given_origin(path, "tag", family, clues)
    if (tag := tag_origin(link) if tag is None else tag) is not None:
        origins["tag"] = tag
    tags = family.texts(tag) if tag is not None else [""] * len(anchors)
    links = list(zip(tags, anchors))
    origins["time"] = time = str(
        given_origin(path, "time", family, clues) or _time(path, family, links)
    )
    for role in ("valid", *EXTRAS):
        if extra := given_origin(path, role, family, clues) or _extra(role, family):
            origins[role] = extra

    times = [time_at(time, one.record, one.holes) for one in family.sightings]
    ranges = [one.text for one in family.sightings]
    if len(set(zip(links, times))) < len(times) / 2:
        _log.warning(
            "%s: '%s' is too coarse to tell the cycles apart, so most ranges count as doubled",
            path, shown(time),
        )  # fmt: skip
    named = {role: _named_unit(path, role, str(origins.get(role, "")), clues) for role in _MEASURES}
    found = named | {
        "time": named["time"] or units.time_unit(path, shown(time), list(zip(links, times))),
        "range": units.range_unit(
            path, shown(family.template), named["range"], list(zip(tags, anchors, ranges)),
            clues.anchors,
        ),
    }  # fmt: skip
    ids = {hole for hole in origins.values() if isinstance(hole, int)}
    holes = set(range(len(family.marks))) - ids
    indices = {hole for hole in holes if all(map(str.isdigit, family.texts(hole)))}
    marks = cells.proven_mark(times[:100] + ranges[:100]) or ".,"
    reading = Reading(origins, found, indices, clues.anchors, link.spelling, clues.tag, marks)
    whose = "" if "tag" in origins else f", all of tag '{clues.tag}'"
    _log.info("%s: read as --columns %s%s", path, shlex.quote(str(reading)), whose)
    return reading


def _named_unit(path: PathLike, role: str, name: str, clues: Clues) -> str:
    if (given := clues.columns.get(role)) and given.unit:
        return given.unit
    if names.has_unknown_unit(name):
        raise InputError(f"{path}: the unit of '{shown(name)}' is not known{HINT}")
    return names.unit_in(name, cells.PLACES_OF if role == "time" else cells.METRES_PER)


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
    if ranked or received:
        return min(ranked, key=itemgetter(0))[1] if ranked else ARRIVAL
    fields = listed([shown(template) for template in family.siblings])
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
