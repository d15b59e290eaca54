"""Network time: free-running anchors, tied together by the packets that they hear of each other.

For a packet from anchor i to anchor j, in metres,

    rx − tx = θⱼ − θᵢ + distance + excess + noise

`TiedClocks` follows the offsets θ of one connected part of the site, and a `Link` learns each
path's excess and noise. A packet between two parts joins them, and a part whose links fall silent
divides. A new anchor is a part of its own, and so is one that has rebooted.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

from cftwlas.frontend.network_filter import Packets, TiedClocks
from cftwlas.frontend.network_links import ONE_WAY_SIGMA, Link, Packet, usual_excess
from cftwlas.frontend.network_time import (
    HOST_ERROR_S,
    Array,
    NetworkTimes,
    RangeBias,
    Stamp,
    Ticks,
)
from cftwlas.records import NS_PER_S, SPEED_IN_AIR, Anchor, Exchange, Reception
from cftwlas.results import AnchorClock
from cftwlas.settings import Settings

SETTLED_SIGMA = 1.0  # m; a clock that is known less well says next to nothing of a position
# Packets wait to share one update. A clock wanders by 2 cm meanwhile.
_BATCH_NS, _BATCH_PACKETS = NS_PER_S // 50, 128
_UPDATES_TO_SETTLE = 3  # two give a clock's line, and the third checks it
# A clock has jumped when so many of its packets in a row are refused, over so long. One wild
# stamp of its own spoils many packets, but all at once.
_REFUSALS, _REFUSED_NS = 3, NS_PER_S * 15 // 100
_LONGEST_SILENCE_S = 60.0  # after which the old lines are not worth carrying on
_MOST_LATE_S = 2.0  # an older packet tells nothing new, unless a recording has begun again
_REVIEW_S = 0.5  # between two looks at which anchors are still tied together
_IDLE_REVIEWS = 6  # after which a link ties nothing: in 3 s, clocks wander metres apart


@dataclass(slots=True)
class _Member:
    """An anchor's standing in the network."""

    anchor: Anchor
    part: TiedClocks | None = None
    group: str = ""  # the same for anchors that measured links tie together
    updates: int = 0  # since it joined its part
    refusals: int = 0  # in a row
    refused_ns: int = 0  # the first of those
    restarts: int = 0

    @property
    def trusted(self) -> bool:
        return self.updates >= _UPDATES_TO_SETTLE and self.refusals < _REFUSALS


class NetworkClock:
    """An `AnchorClocks` for anchors that hear each other. No packet makes it raise."""

    def __init__(self, anchors: Sequence[Anchor], settings: Settings) -> None:
        self.packets = self.refused = 0  # between anchors, since the start
        self._ticks, self._configured_bias = Ticks(settings), settings.range_bias
        self._members = {anchor.id: _Member(anchor, group=anchor.id) for anchor in anchors}
        self._links: dict[str, dict[str, Link]] = {name: {} for name in self._members}
        self._waiting: list[Packet] = []
        self._epochs = count(1)
        self._bias: RangeBias | None = None

    def add(self, packet: Reception | Exchange) -> bool:
        if isinstance(packet, Reception):
            one, other = packet.sender, packet.receiver
            ways = [(one, packet.tx, other, packet.rx, packet.sigma)]
        else:
            one, other = packet.tag, packet.anchor
            ways = [
                (one, packet.request_tx, other, packet.request_rx, packet.request_sigma),
                (other, packet.response_tx, one, packet.response_rx, packet.response_sigma),
            ]
        if one not in self._members or other not in self._members:
            return False
        self._catch_up(packet.time_ns)
        for sender, tx, receiver, rx, sigma in ways:
            if tx is not None and sender != receiver:
                stamps = Stamp(sender, tx, packet.time_ns), Stamp(receiver, rx, packet.time_ns)
                self._waiting.append(Packet(*stamps, sigma if 0 < sigma < 1e4 else 0.0))
        return True

    def times(self, stamps: Sequence[Stamp]) -> NetworkTimes:
        """In the time of the part that has most of them."""
        result = NetworkTimes.unknown(len(stamps))
        if stamps:
            self._catch_up(stamps[0].time_ns)
        members = [self._members.get(stamp.anchor) for stamp in stamps]
        parts = [member.part if member and member.trusted else None for member in members]
        votes = Counter(part for part in parts if part)
        if not votes:
            return result
        part = max(votes, key=lambda part: (votes[part], -part.epoch))
        rows = np.flatnonzero([one is part for one in parts])
        names = [stamps[row].anchor for row in rows.tolist()]
        metres = np.array([part.date(stamps[row]) for row in rows.tolist()])
        clocks = np.array([part.index[name] for name in names])
        covariance = part.errors(clocks, metres / SPEED_IN_AIR)
        settled = _settled(covariance, clocks)
        if not settled.any():
            return result

        groups = np.array([self._members[name].group for name in names])
        apart = groups != groups[:, None]
        lasting = ~apart * (ONE_WAY_SIGMA**2 * apart[np.ix_(settled, settled)].any())
        whole = round(metres[settled][0] / self._ticks.metres)
        rows, square = rows[settled], np.ix_(settled, settled)
        result.metres[rows] = metres[settled] - whole * self._ticks.metres
        result.covariance[np.ix_(rows, rows)] = (covariance + lasting)[square]
        result.lasting[np.ix_(rows, rows)] = lasting[square]
        result.settled[rows] = True
        return result._replace(epoch=part.epoch, origin=part.now + whole)

    def range_bias(self) -> RangeBias | None:
        return self._bias

    def clocks(self, time_ns: int) -> list[AnchorClock]:
        self._catch_up(time_ns)
        return [self._clock(name, time_ns) for name in self._members]

    def _clock(self, name: str, time_ns: int) -> AnchorClock:
        member, links = self._members[name], self._live_links(name).values()
        rest = len(links), any(link.measured for link in links), member.restarts
        if member.part is None:
            return AnchorClock(name, "unheard", 0, math.nan, math.nan, math.nan, *rest)
        part, seconds = member.part, (time_ns - member.part.now_ns) / NS_PER_S
        offset, drift = part.offset(name, seconds), part.drift(name)
        variance = part.errors(np.array([part.index[name]]), np.array([seconds])).item()
        state = "settled" if member.trusted and variance < SETTLED_SIGMA**2 else "settling"
        sigma = math.sqrt(max(variance, 0.0)) / SPEED_IN_AIR
        return AnchorClock(name, state, part.epoch, offset, sigma, drift, *rest)

    def _catch_up(self, time_ns: int) -> None:
        """Takes in the packets that wait, once they are many or old."""
        waiting = self._waiting
        if not waiting or (
            len(waiting) < _BATCH_PACKETS and abs(time_ns - waiting[0].sent.time_ns) < _BATCH_NS
        ):
            return
        self._waiting = []
        self.packets += len(waiting)
        tied = [packet for packet in waiting if self._tie(packet)]
        by_part: dict[TiedClocks, list[Packet]] = defaultdict(list)
        for packet in tied:
            by_part[self._part(packet.sent)].append(packet)
        for part, packets in by_part.items():
            self._update(part, packets)
        for name in {stamp.anchor for packet in waiting for stamp in packet[:2]}:
            member, since_ns = self._members[name], waiting[-1].sent.time_ns
            if member.refusals >= _REFUSALS and abs(since_ns - member.refused_ns) >= _REFUSED_NS:
                self._restart(name)

    def _tie(self, packet: Packet) -> bool:
        """Brings a packet's two anchors into one part. The larger part's time goes on."""
        if self._part(packet.sent) is self._part(packet.heard):
            return True
        own, theirs = sorted(
            packet[:2], key=lambda stamp: (-len(self._part(stamp).index), self._part(stamp).epoch)
        )
        for stamp in (own, theirs):
            part = self._part(stamp)
            seconds = part.date(stamp) / SPEED_IN_AIR
            lead = seconds - (stamp.time_ns - part.now_ns) / NS_PER_S
            if abs(lead) > HOST_ERROR_S or not -_MOST_LATE_S < seconds < _LONGEST_SILENCE_S:
                self._refuse(packet)
                return False
        part, other = self._part(own), self._part(theirs)
        part.absorb(other, own, theirs)
        for name in other.index:
            self._members[name].part, self._members[name].updates = part, 0
        self._link(packet).idle = 0
        return True

    def _update(self, part: TiedClocks, packets: list[Packet]) -> None:
        usual = self._bias.value if self._bias else self._configured_bias
        heard, rows = [], []
        for packet in packets:
            link, (sent, received, sigma) = self._link(packet), packet
            if link.repeats(packet):
                continue
            link.hear(packet, part, self._ticks)
            start, end = part.date(sent), part.date(received)
            variance = max(link.noise, sigma * sigma)
            # Where nothing else can tell it, the clocks take on the excess's error by and by.
            one_group = self._members[sent.anchor].group == self._members[received.anchor].group
            variance += link.excess_variance / (1 if one_group or link.two_way else link.packets)
            innovation = end - start - link.length - link.excess(usual)
            clocks = part.index[sent.anchor], part.index[received.anchor]
            rows.append((*clocks, end / SPEED_IN_AIR, innovation, variance))
            heard.append((packet, link))
        if not rows:
            return

        batch = Packets(*map(np.array, zip(*rows)))
        plausible = part.plausible(batch)
        plausible &= (batch.seconds > -_MOST_LATE_S) & (batch.seconds < _LONGEST_SILENCE_S)
        slopes, before = np.full(len(rows), np.nan), part.now
        if plausible.any():
            middle = np.flatnonzero(plausible)[np.argsort(batch.seconds[plausible])]
            middle = middle[len(middle) // 2]
            seconds = batch.seconds[middle]
            if seconds > 0:  # late packets do not turn the filter back
                batch = batch._replace(seconds=batch.seconds - part.advance(seconds))
                part.now_ns = heard[middle][0].sent.time_ns
            slopes[plausible] = part.update(batch.only(plausible))
        self._judge(heard, slopes.tolist())
        review = round(_REVIEW_S / self._ticks.seconds)
        if part.now // review != before // review:
            self._review(part)

    def _judge(self, heard: list[tuple[Packet, Link]], slopes: list[float]) -> None:
        agreed = set()
        for (packet, link), slope in zip(heard, slopes):
            if math.isnan(slope):
                self._refuse(packet)
            else:
                link.learn_noise(slope)
                link.idle = 0
                agreed |= {packet.sent.anchor, packet.heard.anchor}
        for name in agreed:
            self._members[name].updates += 1
            self._members[name].refusals = 0

    def _refuse(self, packet: Packet) -> None:
        """Counts against both ends, unless one of them is suspected already."""
        self.refused += 1
        ends = [self._members[stamp.anchor] for stamp in packet[:2]]
        for member in [end for end in ends if end.refusals >= _REFUSALS] or ends:
            if not member.refusals:
                member.refused_ns = packet.sent.time_ns
            member.refusals += 1

    def _restart(self, name: str) -> None:
        """Forgets a clock. What its links have learned stays."""
        member = self._members[name]
        if member.part and len(member.part.index) > 1:
            member.part.keep([other for other in member.part.index if other != name])
        self._members[name] = _Member(member.anchor, group=name, restarts=member.restarts + 1)
        for link in self._links[name].values():
            link.idle = math.inf

    def _review(self, part: TiedClocks) -> None:
        """Divides a part where its links have fallen silent. The largest piece keeps its time."""
        part.tidy()
        links = {name: self._live_links(name) for name in part.index}
        for link in {link for own in links.values() for link in own.values()}:
            link.idle += 1
        largest, *others = sorted(_components(links), key=len, reverse=True)
        for names in others:
            piece = copy(part)
            piece.epoch = next(self._epochs)
            piece.keep(names)
            for name in names:
                self._members[name].part = piece if len(names) > 1 else None
                self._members[name].updates *= len(names) > 1
        if others:
            part.keep(largest)
        measured = {n: [m for m, link in own.items() if link.measured] for n, own in links.items()}
        for names in _components(measured):
            for name in names:
                self._members[name].group = names[0]
        self._bias = usual_excess({link for own in self._links.values() for link in own.values()})

    def _live_links(self, name: str) -> dict[str, Link]:
        part = self._members[name].part
        return {
            other: link
            for other, link in self._links[name].items()
            if link.idle <= _IDLE_REVIEWS and part and other in part.index
        }

    def _part(self, stamp: Stamp) -> TiedClocks:
        member = self._members[stamp.anchor]
        if member.part is None:
            member.part = TiedClocks(self._ticks, stamp, next(self._epochs))
        return member.part

    def _link(self, packet: Packet) -> Link:
        one, other = packet.sent.anchor, packet.heard.anchor
        if other not in self._links[one]:
            a, b = self._members[one].anchor, self._members[other].anchor
            length = math.dist((a.x, a.y, a.z or 0.0), (b.x, b.y, b.z or 0.0)) + a.bias + b.bias
            self._links[one][other] = self._links[other][one] = Link(length)
        return self._links[one][other]


def _settled(covariance: Array, clocks: NDArray[np.intp]) -> NDArray[np.bool_]:
    """The most stamps that are well known against network time, or else against one of them."""
    variances = covariance.diagonal()
    settled = variances < SETTLED_SIGMA**2
    if settled.all():
        return settled
    close = variances + variances[:, None] - 2 * covariance < 2 * SETTLED_SIGMA**2
    close &= (close & (clocks != clocks[:, None])).any(axis=1, keepdims=True)
    best: NDArray[np.bool_] = close[close.sum(axis=1).argmax()]
    return best if best.sum() > settled.sum() else settled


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
