"""Tells an anchor that polls the others from a tag that merely has an anchor's id.

Many sites count both from 0. A tag gives itself away by asking its namesake, or by ranges that are
not the distances between the anchors.
"""

import math
import statistics
from collections.abc import Mapping
from itertools import pairwise

from cftwlas.frontend.network_time import Ticks
from cftwlas.records import MAX_ANSWERS, Anchor, Exchange

_ROUNDS = 3  # which give each link two ranges, so that one wild stamp decides nothing
_MOST_EXCESS_M = 2.0  # of the usual link between two anchors, antenna delays and all

Asked = Exchange | list[Exchange]  # one message of one asker


def exchanges_of(messages: list[Asked]) -> list[Exchange]:
    return [one for sent in messages for one in (sent if isinstance(sent, list) else [sent])]


class Namesakes:
    """Holds an asker's first exchanges back, until it is known which it is."""

    def __init__(self, anchors: Mapping[str, Anchor], ticks: Ticks) -> None:
        self._anchors, self._ticks = anchors, ticks
        self.is_anchor: dict[str, bool] = {}
        self._held: dict[str, list[Asked]] = {}

    def add(self, name: str, message: Asked) -> list[Asked]:
        """The messages of this asker that need wait no longer."""
        if any(one.anchor == name for one in exchanges_of([message])):
            self.is_anchor[name] = False
        held = self._held.setdefault(name, [])
        held.append(message)
        if name not in self.is_anchor:
            links: dict[str, list[Exchange]] = {}
            for one in exchanges_of(held):
                links.setdefault(one.anchor, []).append(one)
            if max(map(len, links.values())) <= _ROUNDS and len(held) <= _ROUNDS * MAX_ANSWERS:
                return []
            known = (link for anchor, link in links.items() if anchor in self._anchors)
            misfits = [self._misfit(*pair) for link in known for pair in pairwise(link)]
            self.is_anchor[name] = statistics.median_low(misfits or [math.inf]) < _MOST_EXCESS_M
        return self._held.pop(name)

    def flush(self) -> list[Asked]:
        held, self._held = self._held, {}
        return [message for messages in held.values() for message in messages]

    def _misfit(self, earlier: Exchange, later: Exchange) -> float:
        """How far a range is from the distance between its two anchors, m."""
        ticks = self._ticks
        asked = later.request_tx - earlier.request_tx
        gained = ticks.signed(asked - later.request_rx + earlier.request_rx)
        about = ticks.of_ns(later.time_ns - earlier.time_ns)
        drift = gained / (about + ticks.signed(asked - about) or 1)
        waited = ticks.signed(later.response_rx - later.request_tx)
        flights = ticks.signed(waited - later.response_tx + later.request_rx) - drift * waited
        a, b = self._anchors[later.tag], self._anchors[later.anchor]
        distance = math.dist((a.x, a.y, a.z or 0.0), (b.x, b.y, b.z or 0.0))
        return abs(flights * ticks.metres / 2 - distance)
