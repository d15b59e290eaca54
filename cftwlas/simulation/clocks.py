"""Counters driven by imperfect crystals.

A moment is whole nanoseconds plus a short float, and a reading is whole ticks plus a short
float, because a single float cannot hold hours to a fraction of a tick.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from random import Random
from typing import NamedTuple

from cftwlas.records import NS_PER_S, SPEED_IN_AIR
from cftwlas.simulation.scenario import Fault, Radio, Scenario

PPM = 1e-6
# A crystal follows the temperature of its board, which changes over minutes.
WANDER_PERIODS_S = (60.0, 240.0)


class Crystal(NamedTuple):
    """A rate that is off by `drift`, and swings about that by `wander`."""

    drift: float
    wander: float
    frequency: float  # of the swing, rad/s
    phase: float

    def gain(self, time: float) -> float:
        """Seconds gained on true time since the start."""
        swing = math.sin(self.frequency * time + self.phase) - math.sin(self.phase)
        return self.drift * time + self.wander * swing / self.frequency

    def rate(self, time: float) -> float:
        return self.drift + self.wander * math.cos(self.frequency * time + self.phase)


class Counter:
    """One device's count of ticks, before it is cut to the counter's width."""

    def __init__(self, radio: Radio, crystal: Crystal, start: int) -> None:
        self.crystal = crystal
        self.start = start
        self._tick = radio.tick_period
        self._modulus = 1 << radio.counter_bits
        self._ticks_per_ns = (1 / (Fraction(self._tick) * NS_PER_S)).as_integer_ratio()
        self._restarts: list[tuple[float, int]] = []  # when, and the `start` from then on
        self._slips: list[Fault] = []

    def suffer(self, faults: Iterable[Fault]) -> None:
        for fault in sorted(faults, key=lambda fault: (fault.kind != "wrap", fault.end)):
            if fault.kind == "wrap":
                count = self.ticks(round(fault.start * NS_PER_S))
                self.start = (self.start - count) % self._modulus
            elif fault.kind == "restart":  # it is off until the fault's end
                count = self.ticks(round(fault.end * NS_PER_S))
                self._restarts.append((fault.end, self._start_at(fault.end) - count))
            elif fault.kind == "out_of_sync":
                self._slips.append(fault)

    def read(self, time_ns: int, after: float = 0.0) -> tuple[int, float]:
        """The count `after` seconds past `time_ns`, as whole ticks and more to add."""
        time = time_ns / NS_PER_S + after
        gain = self.crystal.gain(time)
        for slip in self._slips:
            if slip.start <= time < slip.end:
                gain += slip.size / SPEED_IN_AIR + slip.drift * PPM * (time - slip.start)
        ticks, nanoseconds = self._ticks_per_ns
        whole, rest = divmod(time_ns * ticks, nanoseconds)
        return self._start_at(time) + whole, rest / nanoseconds + (after + gain) / self._tick

    def ticks(self, time_ns: int, after: float = 0.0) -> int:
        whole, more = self.read(time_ns, after)
        return whole + round(more)

    def rate(self, time: float) -> float:
        slips = sum(slip.drift for slip in self._slips if slip.start <= time < slip.end)
        return self.crystal.rate(time) + slips * PPM

    def _start_at(self, time: float) -> int:
        for when, start in reversed(self._restarts):
            if when <= time:
                return start
        return self.start


def relative_drift(tag: Counter, anchor: Counter, time: float) -> float:
    return (tag.rate(time) - anchor.rate(time)) / (1 + anchor.rate(time))


def make_counters(scenario: Scenario) -> tuple[dict[str, Counter], dict[str, Counter]]:
    """The tags' counters, and the anchors'. That of the anchor "" is the one they agree on."""
    radio = scenario.radio

    def draw(name: str) -> Counter:
        random = Random(f"{scenario.seed}/clock/{name}")
        crystal = Crystal(
            random.uniform(-radio.drift, radio.drift) * PPM,
            radio.wander * PPM,
            math.tau / random.uniform(*WANDER_PERIODS_S),
            random.uniform(0, math.tau),
        )
        return Counter(radio, crystal, random.getrandbits(64) % (1 << radio.counter_bits))

    shared = radio.anchor_clocks == "synchronized"
    names = ["", *(anchor.id for anchor in scenario.anchors)]
    anchors = {name: draw("" if shared else f"anchor/{name or names[1]}") for name in names}
    first = anchors[""]

    tags = {}
    for tag in scenario.tags:
        counter = tags[tag.id] = draw(f"tag/{tag.id}")
        if tag.drift is not None:
            counter.crystal = counter.crystal._replace(drift=first.crystal.drift + tag.drift * PPM)
        if tag.clock_offset is not None:
            ahead = round(tag.clock_offset / radio.tick_period)
            counter.start = (first.start + ahead) % (1 << radio.counter_bits)
        # A fault that names no device at all strikes the tags.
        counter.suffer(f for f in scenario.faults if tag.id in f.tags or not (f.tags or f.anchors))
    for name, counter in anchors.items():
        counter.suffer(
            fault
            for fault in scenario.faults
            # Anchors that share a clock wrap together.
            if name in fault.anchors or (shared and fault.kind == "wrap" and fault.anchors)
        )
    return tags, anchors
