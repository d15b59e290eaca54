"""Ranges that come one or two at a time, put together until they say as much as a cycle."""

from collections import deque

from cftwlas.estimator.layout import Layout
from cftwlas.estimator.pose import spare_anchors
from cftwlas.estimator.ranges import Ranges
from cftwlas.records import NS_PER_S

_KEPT_NS, _MOST = 5 * NS_PER_S, 10  # cycles; over a longer time no tag keeps its velocity


class Gathering:
    """Of one tag."""

    def __init__(self) -> None:
        self._cycles: deque[tuple[int, Ranges]] = deque(maxlen=_MOST)
        self._whole: Ranges | None = None  # the last cycle, if it is enough by itself

    def add(self, time_ns: int, ranges: Ranges, layout: Layout) -> None:
        # Three ranges do where the side of their anchors is known. One-way offsets do not add up.
        whole = spare_anchors(ranges, layout) >= (len(ranges.anchors) < 3) or ranges.one_way
        self._whole = ranges if whole else None
        if whole:
            self._cycles.clear()
        elif ranges.anchors:
            self._cycles.append((time_ns, ranges))

    def latest(self, time_ns: int, layout: Layout) -> Ranges | None:
        """None until there are enough for a position and a velocity, or waiting brings no more."""
        ages = [(time_ns - at, one) for at, one in self._cycles if 0 <= time_ns - at < _KEPT_NS]
        count = sum(len(one.anchors) for _, one in ages)
        if not ages or (count < 2 * layout.dims + 2 and 2 * ages[0][0] < _KEPT_NS):
            return self._whole
        return Ranges.joined([(-age / NS_PER_S, one) for age, one in ages])
