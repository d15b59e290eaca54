"""The truth: where everything is, and what every clock reads. Times count from the start."""

import math
from random import Random
from typing import NamedTuple

from cftwlas.records import NS_PER_S, Anchor, Vector
from cftwlas.simulation.clocks import make_counters, relative_drift
from cftwlas.simulation.faults import displaced
from cftwlas.simulation.motion import Route, State, mounted
from cftwlas.simulation.scenario import ORIGIN, Fault, Scenario
from cftwlas.simulation.steering import Steered


class TrueClock(NamedTuple):
    """A tag's clock against an anchor's, as the ClockOffset message gives it."""

    tag_ticks: int
    reference_ticks: int
    offset: float  # s, the smallest in size modulo the counter
    drift: float


class World:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.tag_counters, self.anchor_counters = make_counters(scenario)
        self._offsets = {tag.id: tag.offset for tag in scenario.tags}
        self._places = [(anchor.x, anchor.y, anchor.z or 0.0) for anchor in scenario.anchors]
        moves = [fault for fault in scenario.faults if fault.kind == "moved"]
        self._moves = [[f for f in moves if a.id in f.anchors] for a in scenario.anchors]
        self._moving = bool(moves)
        self._link_biases: dict[tuple[str, str], float] = {}

        # To carry or to park a tag is to do so to its robot, with any other tag on it.
        robots = {tag.id: tag.rides_with or tag.id for tag in scenario.tags}

        def befalling(tag: str, kind: str) -> list[Fault]:
            faults = [fault for fault in scenario.faults if fault.kind == kind]
            return [f for f in faults if not f.tags or robots[tag] in map(robots.get, f.tags)]

        self._lifts = {tag: befalling(tag, "carried") for tag in robots}
        self._riders = [tag for tag, robot in robots.items() if robot == scenario.tags[0].id]
        self._routes: dict[str, Route | Steered] = {
            tag.id: Route(tag, [(f.start, f.end) for f in befalling(tag.id, "parked")])
            for tag in scenario.tags
        }

    def steer(self) -> Steered:
        """Takes the first tag's robot off its route. It waits at the start for commands."""
        robot = Steered(self._routes[self._riders[0]].state(0.0))
        self._routes |= dict.fromkeys(self._riders, robot)
        return robot

    def anchor_places(self, time: float) -> list[Vector]:
        if not self._moving:
            return self._places
        return [displaced(place, moves, time) for place, moves in zip(self._places, self._moves)]

    def in_reach(self, device: str, here: Vector, time: float) -> list[tuple[Anchor, Vector]]:
        """The anchors that a device hears, in the order in which they are listed."""
        anchors, radio = self.scenario.anchors, self.scenario.radio
        places = self.anchor_places(time)
        nearest = sorted(
            (distance, index)
            for index, place in enumerate(places)
            if (distance := math.dist(here, place)) <= radio.max_range
            and (distance or anchors[index].id != device)  # no anchor hears itself
        )
        chosen = sorted(index for _, index in nearest[: radio.max_anchors])
        return [(anchors[index], places[index]) for index in chosen]

    def link_excess(self, one: str, other: str, distance: float) -> float:
        """The same both ways. Neither end moves, so the slow bias is a constant."""
        pair, radio = (min(one, other), max(one, other)), self.scenario.radio
        if pair not in self._link_biases:
            dice = Random(f"{self.scenario.seed}/link/{pair}")
            self._link_biases[pair] = dice.gauss(0, radio.slow_sigma)
        return self._link_biases[pair] + 2 * radio.antenna_delay + radio.scale_error * distance

    def robot(self, tag: str, time: float) -> State:
        state = self._routes[tag].state(time)
        return state._replace(position=displaced(state.position, self._lifts[tag], time))

    def antenna(self, tag: str, time: float) -> State:
        return mounted(self.robot(tag, time), self._offsets[tag])

    def position(self, tag: str, time: float) -> Vector:
        """That of `antenna`, at a fraction of the cost."""
        if self._offsets[tag] != ORIGIN:
            return self.antenna(tag, time).position
        return displaced(self._routes[tag].position(time), self._lifts[tag], time)

    def clock(self, tag: str, time_ns: int, reference: str) -> TrueClock:
        radio = self.scenario.radio
        modulus = 1 << radio.counter_bits
        own, other = self.tag_counters[tag], self.anchor_counters[reference]
        (whole, more), (other_whole, other_more) = own.read(time_ns), other.read(time_ns)
        ticks, other_ticks = whole + round(more), other_whole + round(other_more)
        ahead = (ticks - other_ticks + modulus // 2) % modulus - modulus // 2
        fraction = (more - round(more)) - (other_more - round(other_more))
        return TrueClock(
            ticks % modulus,
            other_ticks % modulus,
            (ahead + fraction) * radio.tick_period,
            relative_drift(own, other, time_ns / NS_PER_S),
        )
