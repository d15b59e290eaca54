"""Which anchors are tied to which.

Each connected part of a site has its own `TiedClocks`. A packet between two parts joins them, and a
part whose links fall silent divides. A new anchor is a part of its own, and so is a rebooted one.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import count

from cftwlas.frontend.network_filter import TiedClocks
from cftwlas.frontend.network_links import Link, Packet
from cftwlas.frontend.network_time import Stamp, Ticks
from cftwlas.records import NS_PER_S, Anchor

_UPDATES_TO_SETTLE = 3  # two give a clock's line, and the third checks it
# A clock has jumped when so many of its packets in a row are refused, over so long. One wild
# stamp of its own spoils many packets, but all at once.
_REFUSALS, _REFUSED_NS = 3, NS_PER_S * 15 // 100
REVIEW_S = 0.5  # between two looks at which anchors are still tied together
_IDLE_REVIEWS = 6  # after which a link ties nothing: in 3 s, clocks wander metres apart


@dataclass(slots=True)
class Member:
    """An anchor's standing in the network."""

    anchor: Anchor
    part: TiedClocks | None = None
    group: str = ""  # the same for anchors that measured links tie together
    updates: int = 0  # since it joined its part
    refusals: int = 0  # in a row
    refused_ns: int = 0  # the first of those
    restarts: int = 0

    @property
    def suspect(self) -> bool:
        return self.refusals >= _REFUSALS

    @property
    def trusted(self) -> bool:
        return self.updates >= _UPDATES_TO_SETTLE and not self.suspect


class Parts:
    def __init__(self, anchors: Sequence[Anchor], ticks: Ticks) -> None:
        self.members = {anchor.id: Member(anchor, group=anchor.id) for anchor in anchors}
        self._links: dict[str, dict[str, Link]] = {name: {} for name in self.members}
        self._ticks, self._epochs = ticks, count(1)
        # An anchor's `bias` is that of a range to a tag, so it holds the tag's delay too. A link
        # takes their mean once, and its excess is then what such a range still has too much.
        self._mean_bias = sum(anchor.bias for anchor in anchors) / max(len(anchors), 1)

    def of(self, stamp: Stamp) -> TiedClocks:
        """The part of the anchor that made a stamp. A first stamp begins one."""
        member = self.members[stamp.anchor]
        if member.part is None:
            member.part = TiedClocks(self._ticks, stamp, next(self._epochs))
        return member.part

    def link(self, packet: Packet) -> Link:
        one, other = packet.sent.anchor, packet.heard.anchor
        if other not in self._links[one]:
            a, b = self.members[one].anchor, self.members[other].anchor
            length = math.dist((a.x, a.y, a.z or 0.0), (b.x, b.y, b.z or 0.0))
            length += a.bias + b.bias - self._mean_bias
            self._links[one][other] = self._links[other][one] = Link(length)
        return self._links[one][other]

    def links(self) -> set[Link]:
        return {link for own in self._links.values() for link in own.values()}

    def live_links(self, name: str) -> dict[str, Link]:
        part = self.members[name].part
        return {
            other: link
            for other, link in self._links[name].items()
            if link.idle <= _IDLE_REVIEWS and part and other in part.index
        }

    def join(self, packet: Packet) -> bool:
        """Brings a packet's two anchors into one part, unless a stamp is wild.

        The larger part's time goes on.
        """
        if self.of(packet.sent) is self.of(packet.heard):
            return True
        own, theirs = sorted(
            packet[:2], key=lambda stamp: (-len(self.of(stamp).index), self.of(stamp).epoch)
        )
        part, other = self.of(own), self.of(theirs)
        if not (part.expects(own) and other.expects(theirs)):
            return False
        part.absorb(other, own, theirs)
        for name in other.index:
            self.members[name].part, self.members[name].updates = part, 0
        self.link(packet).idle = 0
        return True

    def credit(self, names: Iterable[str]) -> None:
        """These anchors' packets agreed with their clocks."""
        for name in names:
            self.members[name].updates += 1
            self.members[name].refusals = 0

    def blame(self, packet: Packet) -> None:
        """Counts against both ends, unless one of them is suspected already."""
        ends = [self.members[stamp.anchor] for stamp in packet[:2]]
        for member in [end for end in ends if end.suspect] or ends:
            if not member.refusals:
                member.refused_ns = packet.sent.time_ns
            member.refusals += 1

    def restart_if_jumped(self, name: str, time_ns: int) -> None:
        """Forgets such a clock. What its links have learned stays."""
        member = self.members[name]
        if not member.suspect or abs(time_ns - member.refused_ns) < _REFUSED_NS:
            return
        if member.part and len(member.part.index) > 1:
            member.part.keep([other for other in member.part.index if other != name])
        self.members[name] = Member(member.anchor, group=name, restarts=member.restarts + 1)
        for link in self._links[name].values():
            link.idle = math.inf

    def review(self, part: TiedClocks) -> None:
        """Divides a part where its links have fallen silent. The largest piece keeps its time."""
        links = {name: self.live_links(name) for name in part.index}
        for link in {link for own in links.values() for link in own.values()}:
            link.idle += 1
        largest, *others = sorted(_components(links), key=len, reverse=True)
        for names in others:
            piece = copy(part)
            piece.epoch = next(self._epochs)
            piece.keep(names)
            for name in names:
                self.members[name].part = piece if len(names) > 1 else None
                self.members[name].updates *= len(names) > 1
        if others:
            part.keep(largest)
        measured = {n: [m for m, link in own.items() if link.measured] for n, own in links.items()}
        for names in _components(measured):
            for name in names:
                self.members[name].group = names[0]


def _components(neighbours: Mapping[str, Iterable[str]]) -> list[list[str]]:
    """The connected pieces of a graph."""
    pieces, seen = [], set()
    for first in neighbours:
        if first not in seen:
            seen.add(first)
            pieces.append([first])
            for name in pieces[-1]:
                fresh = [other for other in neighbours[name] if other not in seen]
                seen.update(fresh)
                pieces[-1] += fresh
    return pieces
