"""One tag's way from a cycle of answers to ranges, and to its clock."""

import math
from typing import NamedTuple, cast

import numpy as np

from cftwlas.estimator.error_model import ONE_WAY_NOISE, blockage_odds, white_variance
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.ranges import Ranges
from cftwlas.frontend import one_way
from cftwlas.frontend.cycles import Cycle
from cftwlas.frontend.network_time import AnchorClocks, Ticks
from cftwlas.frontend.passages import Beacon, Blink, Pair, Part
from cftwlas.frontend.ranging import Measured, Ranger
from cftwlas.frontend.solving import Solved, solved
from cftwlas.frontend.staleness import Bursts, Repeats
from cftwlas.frontend.synchrony import Shared, Synchrony
from cftwlas.frontend.tag_clock import TagClock
from cftwlas.frontend.tied import on_network_time
from cftwlas.frontend.timebase import Timebase
from cftwlas.results import Array, Clock, ClockVerdict, Link

_UNDECIDED_CYCLES = 10  # for which the clock waits to learn whether the anchors share one


class Received(NamedTuple):
    links: list[Link]  # one for each answer
    ranges: Ranges  # of the links that are not excluded
    measured: Measured | None = None  # None one way
    shared: Shared | None = None
    on_anchor_time: bool = False  # whether the ranges rest on it, as those of blinks and beacons do
    solved: Solved | None = None  # where one request was answered on a shared clock


class Receiver:
    def __init__(self, tag: str, layout: Layout, epoch: int) -> None:
        self._tag, self._layout = tag, layout
        self._ranger = Ranger(layout.anchors, layout.settings)
        self.synchrony = Synchrony(self._ranger.counter)
        self.clock = TagClock(self._ranger.counter, epoch)
        self._polled = 0  # cycles in a row in which the tag asked its anchors one by one
        self._cycles = 0
        self._repeats, self.bursts = Repeats(), Bursts()
        self._listener = one_way.Listener(Ticks(layout.settings))
        self._tied = False  # whether the anchors heard each other at the time of the last cycle

    def configure(self, layout: Layout) -> None:
        self._layout = layout
        self._ranger.configure(layout.anchors, layout.settings)

    def receive(self, cycle: Cycle, rise: float, timebase: Timebase) -> Received:
        """`rise` is how far the tag is above the height that is given."""
        layout, network = self._layout, timebase.tied(cycle.time_ns)
        self._tied = network is not None
        parts = cast(list[Part], cycle.answers)
        if isinstance(parts[0], Pair):
            arrivals = one_way.of_pairs(cast(list[Pair], parts), layout)
        elif isinstance(parts[0], Blink):
            clocks = timebase.shared(cycle.time_ns)
            arrivals = one_way.of_blinks(cast(list[Blink], parts), clocks, layout)
        elif isinstance(parts[0], Beacon):
            clocks = timebase.shared(cycle.time_ns)
            arrivals = self._listener.arrivals(cast(list[Beacon], parts), clocks, layout)
        else:
            return self._two_way(cycle, rise, network)
        links, ranges = one_way.ranges_of(self._tag, arrivals, layout, rise)
        if isinstance(parts[0], Pair):
            return Received(links, ranges._replace(least_slow=ONE_WAY_NOISE.slow))
        return Received(links, ranges, on_anchor_time=True)

    def _two_way(self, cycle: Cycle, rise: float, network: AnchorClocks | None) -> Received:
        layout, measured = self._layout, self._ranger.measure(cycle)
        self._cycles += 1
        if len(measured.stamped) > 1:
            self._polled = 0 if measured.broadcast else self._polled + 1
        if network:
            shared = on_network_time(measured, cycle, network, self._ranger.counter, layout)
        else:
            shared = self.synchrony.examine(measured, layout)
        if shared is None:
            links = measured.links if measured.timed else self._repeats.judged(measured.links)
            return Received(links, ranges_of(self._tag, links, cycle, layout, rise), measured)
        # The cycle's own drift is uncertain, which moves each range that rests on it.
        ranges = ranges_of(self._tag, shared.links, cycle, layout, rise)
        levers = [shared.levers.get(anchor, 0.0) for anchor in ranges.anchors]
        drift = np.array(levers)[:, None] * math.sqrt(shared.line.drift_variance)
        found = solved(shared.table, layout, rise) if measured.broadcast else None
        # What is reported of a link rests on its own clock, which knows the drift from many cycles.
        pairs = zip(measured.links, shared.links)
        links = [tied if own.excluded or tied.excluded else own for own, tied in pairs]
        return Received(links, ranges._replace(shared=drift), measured, shared, False, found)

    @property
    def has_clocks(self) -> bool:
        return bool(self._ranger.clocks)

    @property
    def verdict(self) -> ClockVerdict:
        sync = self.synchrony
        if self._tied:
            return ClockVerdict(False, None, False, [], [], network=True)
        astray = sorted(sync.astray)
        return ClockVerdict(self._polled > 1, sync.shared, sync.was_shared, astray, sync.lost())

    def clocks(
        self, received: Received, errors: tuple[Array, Array] | None
    ) -> tuple[Clock | None, Clock | None]:
        """The tag's clock from this cycle alone, and tracked.

        `errors` are the means and variances that the cycle's pose found for `Ranges.shared`.
        """
        measured, shared = received.measured, received.shared
        if measured is None:
            return None, None
        undecided = self.synchrony.shared is None and self._cycles <= _UNDECIDED_CYCLES
        alone = None
        if shared and (errors or self._tied):
            line = shared.line
            error, variance = (one.item(0) for one in errors) if errors else (0.0, 1.0)
            drift = line.drift + error * math.sqrt(line.drift_variance)
            line = line._replace(drift=drift, drift_variance=variance * line.drift_variance)
            alone = self.clock.shared(measured, shared.whole, line, shared.epoch)
            if received.solved and received.solved.clock:
                alone = self.clock.of_line(measured, shared.whole, received.solved.clock)
        elif not measured.stamped:
            return None, None
        elif self._tied:  # the reference stays network time, though this cycle cannot read it
            return None, self.clock.tracked(measured) if self.clock.reference == "" else None
        elif not (measured.broadcast and undecided) and (self._polled or not self.synchrony.shared):
            alone = self.clock.linked(measured, self._ranger)
        return alone, self.clock.tracked(measured)


def ranges_of(tag: str, links: list[Link], cycle: Cycle, layout: Layout, rise: float) -> Ranges:
    """The links that are not excluded."""
    settings, places, answers = layout.settings, layout.places, cycle.by_anchor
    anchors: list[str] = []
    cells: list[float] = []
    for name, distance, sigma, delay, _, excluded, _, _, _ in links:
        if not excluded:
            answer = answers[name]
            odds = blockage_odds(*answer[-2:]) if answer.first_path_power else 1.0
            anchors.append(name)
            cells += places[name]
            cells += distance, white_variance(sigma, settings), delay, odds
    table = np.array(cells).reshape(-1, 7)
    if rise and layout.in_space:
        table[:, 2] -= rise
    values, variances, delays, powers = table.T[3:]
    shared = np.zeros((len(table), 0))
    return Ranges(tag, anchors, table[:, :3], values, variances, delays, powers, shared)
