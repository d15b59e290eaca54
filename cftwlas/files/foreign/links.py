"""Which fields hold the ranges, and where the two ends of each are named."""

import shlex
from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

from cftwlas.errors import InputError, listed
from cftwlas.files import cells
from cftwlas.files.clues import Clues
from cftwlas.files.foreign import names
from cftwlas.files.foreign.names import HOLE, Party, RangeName, shown
from cftwlas.files.foreign.reading import Origin, as_columns
from cftwlas.files.foreign.records import ARRIVAL
from cftwlas.files.foreign.sample import Family, Sample, given_pattern, is_tag_hole
from cftwlas.files.spelling import Spelling, spelling_of
from cftwlas.files.text import OtherKind, PathLike
from cftwlas.records import MAX_ANSWERS

HINT = "; name the columns, as in --columns time=stamp,anchor=id,range=d[mm]"
_MOST_FAMILIES = 64  # the best named; a log has a few


class NoRanges(OtherKind):
    """Nothing in the records looks like a range."""


class Link(NamedTuple):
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


def best_link(path: PathLike, sample: Sample) -> Link:
    clues = sample.clues
    families = sorted(sample.families(), key=lambda family: family.rank)[:_MOST_FAMILIES]
    links = [link for family in families for link in _links(path, family, clues)]
    if not links:
        fields = f"among its fields {listed([name for name in sample.fields if name != ARRIVAL])}"
        if named := [family for family in families if family.rank < RangeName.LETTER]:
            name = shown(named[0].template)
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
    _refuse_shifted(path, best, clues)
    return best


def _links(path: PathLike, family: Family, clues: Clues) -> Iterator[Link]:
    given = given_origin(path, "anchor", family, clues)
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
        # A file may hold one anchor's ranges. Any column may hold a constant 0 or 1, though.
        alone = len(heard) == len(known) == 1 and family.rank < RangeName.LETTER
        if len(known) > 1 or by_name or (alone and (party <= Party.EITHER or len(texts[0]) > 1)):
            yield Link(family, origin, party, spelling, len(heard), len(known))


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


def _agree(one: Link, other: Link) -> bool:
    """Whether both say the same, as `range_m` and `range_mm` do."""

    def content(link: Link) -> list[tuple[str, float]]:
        scale = cells.METRES_PER[names.unit_in(link.family.template, cells.METRES_PER) or "m"]
        metres = (cells.length(cells.tidy(s.text), scale) for s in link.family.sightings)
        return list(zip(map(link.spelling, link.family.texts(link.anchor)), metres))

    ours, theirs = content(one), content(other)
    return len(ours) == len(theirs) and all(
        a == b and abs(r - s) < 0.01 for (a, r), (b, s) in zip(ours, theirs)
    )


def _refuse_shifted(path: PathLike, link: Link, clues: Clues) -> None:
    """Ranges numbered from 0 and anchors from 1 would mostly match, each to the wrong one."""
    heard = set(link.family.texts(link.anchor))
    if isinstance(link.anchor, str) or link.known == link.heard or not link.known:
        return
    for shift in (1, -1) if all(map(str.isdecimal, heard)) else ():
        if all(link.spelling(str(int(text) + shift)) in clues.anchors for text in heard):
            raise InputError(
                f"{path}: '{shown(link.family.template)}' numbers the anchors "
                f"{listed(sorted(heard))}, and the anchor file has {listed(list(clues.anchors))}; "
                "number them alike"
            )


def tag_origin(link: Link) -> Origin | None:
    """Of the ids that hear several anchors again and again, that which tells most tags apart."""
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
    return min(ranked, key=itemgetter(0))[1] if ranked else None


def given_origin(path: PathLike, role: str, family: Family, clues: Clues) -> Origin | None:
    """Where --columns says that a role is."""
    if f"{{{role}}}" in family.marks:
        return family.marks.index(f"{{{role}}}")
    if role not in clues.columns:
        return None
    name = clues.columns[role].name
    pattern = given_pattern(name)
    found = [t for t in family.siblings if pattern.search(shown(t))]
    # Of `id` and `nodes.*.id`, the anchor's is the one that is there for each range.
    if role == "anchor" and family.crowded:
        found = [t for t in found if HOLE in t]
    if not found:
        fields = listed([shown(template) for template in family.siblings])
        raise InputError(f"{path}: no field '{name}' comes with the ranges, only {fields}")
    return min(found, key=len)
