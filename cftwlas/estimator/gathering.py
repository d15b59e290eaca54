"""Ranges that come one or two at a time, put together until they say as much as a cycle."""

from collections import deque

from cftwlas.estimator.error_model import Calibration
from cftwlas.estimator.explanations import Explanations
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.pose import explained, spare_anchors
from cftwlas.estimator.ranges import Ranges
from cftwlas.records import NS_PER_S

_KEPT_NS, _MOST = 5 * NS_PER_S, 10  # cycles; over a longer time no tag keeps its velocity


class Gathering:
    """Of one tag."""

    def __init__(self) -> None:
        self._cycles: deque[tuple[int, Ranges]] = deque(maxlen=_MOST)
        self.fresh = 0  # cycles since they were last explained

    def add(self, time_ns: int, ranges: Ranges, found: Explanations | None, layout: Layout) -> None:
        if found is not None or spare_anchors(ranges, layout) > 0:
            self._cycles.clear()
        elif ranges.anchors and not ranges.one_way:  # whose unknown offsets would not add up
            self._cycles.append((time_ns, ranges))
            self.fresh += 1

    def explained(
        self, time_ns: int, known: Calibration, layout: Layout
    ) -> tuple[Ranges, Explanations] | None:
        """None until there are enough for a position and a velocity, or waiting brings no more."""
        ages = [(time_ns - at, one) for at, one in self._cycles if 0 <= time_ns - at < _KEPT_NS]
        count = sum(len(one.anchors) for _, one in ages)
        if not ages or (count < 2 * layout.dims + 2 and 2 * ages[0][0] < _KEPT_NS):
            return None
        self.fresh = 0
        ranges = Ranges.joined([(-age / NS_PER_S, one) for age, one in ages])
        found = explained(ranges, known, layout)
        return (ranges, found) if isinstance(found, Explanations) else None
