"""One tag's way from a cycle of answers to ranges, and to its clock."""

import math
from typing import NamedTuple

import numpy as np

from cftwlas.error_model import blockage_odds
from cftwlas.frontend.cycles import Cycle
from cftwlas.frontend.ranging import Measured, Ranger
from cftwlas.frontend.synchrony import Shared, Synchrony
from cftwlas.frontend.tag_clock import TagClock
from cftwlas.layout import Layout
from cftwlas.ranges import Ranges
from cftwlas.results import Array, Clock, ClockVerdict, Link
from cftwlas.solver.candidate import first_candidate

_UNDECIDED_CYCLES = 10  # for which the clock waits to learn whether the anchors share one
_LEAST_WHITE_SHARE = 0.1  # of a range's stated variance, whatever `anchor_bias_sigma` claims


class Received(NamedTuple):
    links: list[Link]  # one for each answer
    ranges: Ranges  # of the links that are not excluded
    candidate: Array | None  # the position that CFTWLAS found, if the anchors share a clock
    measured: Measured
    shared: Shared | None


class Receiver:
    def __init__(self, tag: str, layout: Layout, epoch: int) -> None:
        self._tag, self._layout = tag, layout
        self._ranger = Ranger(layout.anchors, layout.settings)
        self.synchrony = Synchrony(self._ranger.counter)
        self.clock = TagClock(self._ranger.counter, epoch)
        self._polled = 0  # cycles in a row in which the tag asked its anchors one by one
        self._cycles = 0

    def configure(self, layout: Layout) -> None:
        self._layout = layout
        self._ranger.configure(layout.anchors, layout.settings)

    def receive(self, cycle: Cycle, rise: float) -> Received:
        """`rise` is how far the tag is above the height that is given."""
        layout, measured = self._layout, self._ranger.measure(cycle)
        self._cycles += 1
        if len(measured.stamped) > 1:
            self._polled = 0 if measured.broadcast else self._polled + 1
        shared = self.synchrony.examine(measured, layout)
        if shared is None:
            ranges = ranges_of(self._tag, measured.links, cycle, layout, rise)
            return Received(measured.links, ranges, None, measured, None)
        # The cycle's own drift is uncertain, which moves each range by its delay.
        ranges = ranges_of(self._tag, shared.links, cycle, layout, rise)
        drift = ranges.delays[:, None] * math.sqrt(shared.line.drift_variance)
        candidate = first_candidate(shared.table, layout.dims, layout.settings.speed_sigma)
        return Received(shared.links, ranges._replace(shared=drift), candidate, measured, shared)

    @property
    def has_clocks(self) -> bool:
        return bool(self._ranger.clocks)

    @property
    def verdict(self) -> ClockVerdict:
        sync = self.synchrony
        astray = sorted(sync.astray)
        return ClockVerdict(self._polled > 1, sync.shared, sync.was_shared, astray, sync.lost())

    def clocks(
        self, received: Received, errors: tuple[Array, Array] | None
    ) -> tuple[Clock | None, Clock | None]:
        """The tag's clock from this cycle alone, and tracked.

        `errors` are the means and variances that the cycle's pose found for `Ranges.shared`.
        """
        measured, shared = received.measured, received.shared
        undecided = self.synchrony.shared is None and self._cycles <= _UNDECIDED_CYCLES
        alone = None
        if shared and errors:
            line, (error, variance) = shared.line, (one.item(0) for one in errors)
            drift = line.drift + error * math.sqrt(line.drift_variance)
            line = line._replace(drift=drift, drift_variance=variance * line.drift_variance)
            alone = self.clock.shared(measured, shared.whole, line)
        elif not measured.stamped:
            return None, None
        elif not (measured.broadcast and undecided) and (self._polled or not self.synchrony.shared):
            alone = self.clock.linked(measured, self._ranger)
        return alone, self.clock.tracked(measured)


def ranges_of(tag: str, links: list[Link], cycle: Cycle, layout: Layout, rise: float) -> Ranges:
    """The links that are not excluded. A stated sigma is all of an error, its slow part too."""
    slow, places, answers = layout.settings.anchor_bias_sigma**2, layout.places, cycle.by_anchor
    anchors: list[str] = []
    cells: list[float] = []
    for name, distance, sigma, delay, _, excluded, _, _, _ in links:
        if not excluded:
            answer, variance = answers[name], sigma * sigma
            odds = blockage_odds(*answer[-2:]) if answer.first_path_power else 1.0
            anchors.append(name)
            cells += places[name]
            cells += distance, max(variance - slow, _LEAST_WHITE_SHARE * variance), delay, odds
    table = np.array(cells).reshape(-1, 7)
    if rise and layout.in_space:
        table[:, 2] -= rise
    values, variances, delays, powers = table.T[3:]
    shared = np.zeros((len(table), 0))
    return Ranges(tag, anchors, table[:, :3], values, variances, delays, powers, shared)
