"""Network time: free-running anchors, tied together by the packets that they hear of each other.

For a packet from anchor i to anchor j, in metres,

    rx − tx = θⱼ − θᵢ + distance + excess + noise

`TiedClocks` follows the offsets θ, a `Link` learns each path's excess and noise, and `Parts` knows
which anchors are tied to which. This file takes the packets to them, and reads the clocks.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cftwlas.frontend.network_filter import Packets, TiedClocks
from cftwlas.frontend.network_links import ONE_WAY_SIGMA, Link, Packet, usual_excess
from cftwlas.frontend.network_parts import REVIEW_S, Parts
from cftwlas.frontend.network_time import NetworkTimes, RangeBias, Stamp, Ticks
from cftwlas.records import NS_PER_S, SPEED_IN_AIR, Anchor, Exchange, Reception
from cftwlas.results import AnchorClock, Array
from cftwlas.settings import Settings

SETTLED_SIGMA = 1.0  # m; a clock that is known less well says next to nothing of a position
# Packets wait to share one update. A clock wanders by 2 cm meanwhile.
_BATCH_NS, _BATCH_PACKETS = NS_PER_S // 50, 128


class NetworkClock:
    """An `AnchorClocks` for anchors that hear each other. No packet makes it raise."""

    def __init__(self, anchors: Sequence[Anchor], settings: Settings) -> None:
        self.refused = 0  # packets, since the start
        self._ticks, self._configured_bias = Ticks(settings), settings.range_bias
        self._parts = Parts(anchors, self._ticks)
        self._members = self._parts.members
        self._waiting: list[Packet] = []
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

        # Where no round trip ties two clocks, each has taken on some link's unknown excess.
        groups = np.array([self._members[name].group for name in names])
        if len(set(groups[settled])) > 1:
            covariance = covariance + ONE_WAY_SIGMA**2 * (groups == groups[:, None])
        whole = round(metres[settled][0] / self._ticks.metres)
        rows, square = rows[settled], np.ix_(settled, settled)
        result.metres[rows] = metres[settled] - whole * self._ticks.metres
        result.covariance[np.ix_(rows, rows)] = covariance[square]
        result.settled[rows] = True
        return result._replace(epoch=part.epoch, origin=part.now + whole)

    def range_bias(self) -> RangeBias | None:
        return self._bias

    def clocks(self, time_ns: int) -> list[AnchorClock]:
        self._catch_up(time_ns)
        return [self._clock(name, time_ns) for name in self._members]

    def _clock(self, name: str, time_ns: int) -> AnchorClock:
        member, links = self._members[name], self._parts.live_links(name).values()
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
        tied = []
        for packet in waiting:
            if self._parts.join(packet):
                tied.append(packet)
            else:
                self._refuse(packet)
        by_part: dict[TiedClocks, list[Packet]] = defaultdict(list)
        for packet in tied:  # only now, since a later packet may have joined its part to another
            by_part[self._parts.of(packet.sent)].append(packet)
        review = round(REVIEW_S / self._ticks.seconds)
        for part, packets in by_part.items():
            before = part.now
            self._update(part, packets)
            if part.now // review != before // review:
                part.tidy()
                self._parts.review(part)
                self._bias = usual_excess(self._parts.links())
        for name in {stamp.anchor for packet in waiting for stamp in packet[:2]}:
            self._parts.restart_if_jumped(name, waiting[-1].sent.time_ns)

    def _update(self, part: TiedClocks, packets: list[Packet]) -> None:
        """Each packet teaches its link, all of them the clocks, and their residuals the links."""
        heard, rows = [], []
        for packet in packets:
            link = self._parts.link(packet)
            if not link.repeats(packet):
                link.hear(packet, part, self._ticks)
                heard.append((packet, link))
                rows.append(self._measure(packet, link, part))
        if not rows:
            return
        host_ns = [packet.sent.time_ns for packet, _ in heard]
        slopes = part.take(Packets(*map(np.array, zip(*rows))), host_ns)
        agreed = set()
        for (packet, link), slope in zip(heard, slopes.tolist()):
            if math.isnan(slope):
                self._refuse(packet)
            else:
                link.learn_noise(slope)
                link.idle = 0
                agreed |= {packet.sent.anchor, packet.heard.anchor}
        self._parts.credit(agreed)

    def _measure(self, packet: Packet, link: Link, part: TiedClocks) -> tuple[float, ...]:
        """A row of `Packets`."""
        sent, heard, sigma = packet
        start, end = part.date(sent), part.date(heard)
        usual = self._bias.value if self._bias else self._configured_bias
        innovation = end - start - link.length - link.excess(usual)
        variance = max(link.noise, sigma * sigma)
        # Where nothing else can tell it, the clocks take on the excess's error by and by.
        one_group = self._members[sent.anchor].group == self._members[heard.anchor].group
        variance += link.excess_variance / (1 if one_group or link.two_way else link.packets)
        clocks = part.index[sent.anchor], part.index[heard.anchor]
        return *clocks, end / SPEED_IN_AIR, innovation, variance

    def _refuse(self, packet: Packet) -> None:
        self.refused += 1
        self._parts.blame(packet)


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
