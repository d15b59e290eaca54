"""One tag's radio: signals fly at the speed of light, and counters stamp them."""

import math
from collections.abc import Iterator
from itertools import count
from random import Random
from typing import NamedTuple

from cftwlas.records import NS_PER_S, SPEED_IN_AIR, Anchor, Answer, Exchange, Range
from cftwlas.simulation.biases import Biases
from cftwlas.simulation.clocks import PPM, relative_drift
from cftwlas.simulation.faults import Damage, Saboteur
from cftwlas.simulation.scenario import Radio
from cftwlas.simulation.world import World

# Roughly a DW1000 on channel 5. In line of sight, the first path holds about half the power.
POWER_AT_ONE_METRE_DBM = -65.0
FIRST_PATH_BELOW_TOTAL_DB = 3.0
POWER_SIGMA_DB = 0.5


_BURST_SQUEEZE = 0.998  # of its wait for a burst that an answer waits, which keeps them in order


class Delivery(NamedTuple):
    """An answer, and when the host gets it."""

    arrival_ns: int
    answer: Answer


class Round(NamedTuple):
    """What one cycle delivers, in order of arrival."""

    time_ns: int
    tag: str
    deliveries: list[Delivery]

    @property
    def answers(self) -> list[Answer]:
        return [delivery.answer for delivery in self.deliveries]


class _Flight(NamedTuple):
    """A request and its response, in true time."""

    sent_ns: int
    turnaround: float  # s that the anchor waits
    out: float  # m
    back: float  # m


def first_request_ns(world: World, index: int) -> int:
    """Tags take turns within a period. None starts at zero, which to ROS means no stamp."""
    scenario = world.scenario
    return round((index + 0.5) / len(scenario.tags) / scenario.radio.rate * NS_PER_S)


def powers(radio: Radio, noise: Random, distance: float, damage: Damage) -> tuple[float, float]:
    """In all and in the first path, in dBm; zeros from a radio that reports none."""
    total, first = noise.gauss(0, POWER_SIGMA_DB), noise.gauss(0, POWER_SIGMA_DB)
    if not radio.power:
        return 0.0, 0.0
    total += POWER_AT_ONE_METRE_DBM - 20 * math.log10(max(distance, 1.0))
    first += total - FIRST_PATH_BELOW_TOTAL_DB - damage.first_path_loss
    return round(total, 2), round(first, 2)


class TagRadio:
    def __init__(self, world: World, index: int, start_ns: int) -> None:
        self._world, self._radio = world, world.scenario.radio
        self._tag = world.scenario.tags[index].id
        self._first_ns = first_request_ns(world, index)
        self._start_ns = start_ns
        self._noise = Random(f"{world.scenario.seed}/noise/{self._tag}")
        self._biases = Biases(world.scenario, self._tag)
        self._saboteur = Saboteur(world.scenario, self._tag)
        self._cycles = self._polls = self._restarts = 0
        self._last_ranges: dict[str, float] = {}

    def rounds(self) -> Iterator[Round]:
        for number in count():
            time_ns = self._first_ns + round(number * NS_PER_S / self._radio.rate)
            if time_ns >= self._world.scenario.duration * NS_PER_S:
                return
            restarts = self._saboteur.restarts(time_ns / NS_PER_S)
            if restarts != self._restarts:
                self._cycles, self._polls, self._restarts = 0, 0, restarts
            deliveries = sorted(self._cycle(time_ns), key=lambda delivery: delivery.arrival_ns)
            self._cycles += 1
            yield Round(self._start_ns + time_ns, self._tag, deliveries)

    def _cycle(self, time_ns: int) -> Iterator[Delivery]:
        radio, world = self._radio, self._world
        here = world.position(self._tag, time_ns / NS_PER_S)
        jitter = self._noise.random() * radio.stamp_jitter
        in_reach = world.in_reach(self._tag, here, time_ns / NS_PER_S)
        names = [anchor.id for anchor, _ in in_reach]
        for turn, (anchor, place) in enumerate(in_reach):
            sent_ns, turnaround = time_ns, radio.reply_delay + turn * radio.slot
            if radio.polling == "one_by_one":
                sent_ns, turnaround = time_ns + whole_ns(turn * radio.slot), radio.reply_delay
                here = world.position(self._tag, sent_ns / NS_PER_S)
                jitter = self._noise.random() * radio.stamp_jitter
            sent = sent_ns / NS_PER_S
            out = math.dist(here, place)
            # Off by the light time of the tag's own motion, in which it moves by nanometres.
            heard = sent + turnaround + 2 * out / SPEED_IN_AIR
            back = math.dist(world.position(self._tag, heard), place)

            damage = self._saboteur.damage(anchor.id, names, sent, heard)
            arrival = heard + jitter + damage.delay
            if damage.burst:
                arrival += (-arrival % damage.burst) * _BURST_SQUEEZE
            arrival_ns = self._start_ns + whole_ns(arrival)
            on_arrival = radio.stamp == "arrival"
            stamp_ns = arrival_ns if on_arrival else self._start_ns + sent_ns + whole_ns(jitter)
            answer = self._answer(stamp_ns, anchor, _Flight(sent_ns, turnaround, out, back), damage)
            self._polls += 1
            if damage.lost:
                continue
            yield Delivery(arrival_ns, answer)
            for delay in damage.copies:
                again_ns = arrival_ns + whole_ns(delay)
                yield Delivery(
                    again_ns, answer._replace(time_ns=again_ns) if on_arrival else answer
                )

    def _answer(self, stamp_ns: int, anchor: Anchor, flight: _Flight, damage: Damage) -> Answer:
        radio, gauss = self._radio, self._noise.gauss
        ranges_only = radio.output == "ranges"
        # An anchor's own sigma is that of a range, which averages two times of arrival.
        sigma = anchor.sigma * (1.0 if ranges_only else math.sqrt(2)) or radio.sigma
        stated = 0.0
        if radio.snr is not None:
            sigma = stated = flight.out / 10 ** (radio.snr / 20)
        distance = (flight.out + flight.back) / 2
        extra = anchor.bias + damage.extra_range
        extra += self._biases.excess(anchor.id, distance, flight.sent_ns / NS_PER_S)
        errors = extra + gauss(0, sigma), extra + gauss(0, sigma)
        head = stamp_ns, self._tag, self._number(), damage.anchor
        levels = powers(radio, self._noise, distance, damage)

        if ranges_only:
            measured = distance + errors[0] if damage.false_range is None else damage.false_range
            if damage.held:
                measured = self._last_ranges.get(anchor.id, measured)
            self._last_ranges[anchor.id] = measured
            return Range(*head, measured, stated, *levels)

        if damage.false_range is not None and math.isfinite(damage.false_range):
            errors = (damage.false_range - distance,) * 2
        stamps = self._stamps(anchor.id, flight, errors)
        if damage.false_range is not None and not math.isfinite(damage.false_range):
            stamps = stamps[0], 0, 0, stamps[3]  # ticks hold no NaN: the anchor's are left blank
        return Exchange(*head, *stamps, stated, stated, *self._drift(anchor.id, flight), *levels)

    def _stamps(
        self, anchor: str, flight: _Flight, errors: tuple[float, float]
    ) -> tuple[int, int, int, int]:
        radio, sent_ns = self._radio, flight.sent_ns
        own, other = self._world.tag_counters[self._tag], self._world.anchor_counters[anchor]
        slip = self._noise.gauss(0, radio.sync_sigma) / SPEED_IN_AIR
        reached = flight.out / SPEED_IN_AIR
        replied = reached + flight.turnaround
        modulus = 1 << (64 if radio.unwrapped else radio.counter_bits)
        return (
            own.ticks(sent_ns) % modulus,
            other.ticks(sent_ns, reached + errors[0] / SPEED_IN_AIR + slip) % modulus,
            other.ticks(sent_ns, replied + slip) % modulus,
            own.ticks(sent_ns, replied + (flight.back + errors[1]) / SPEED_IN_AIR) % modulus,
        )

    def _drift(self, anchor: str, flight: _Flight) -> tuple[float, float]:
        sigma = self._radio.drift_sigma * PPM
        error = self._noise.gauss(0, sigma)
        if not sigma:
            return 0.0, 0.0
        own, other = self._world.tag_counters[self._tag], self._world.anchor_counters[anchor]
        return relative_drift(own, other, flight.sent_ns / NS_PER_S) + error, sigma

    def _number(self) -> int | None:
        counted = {"cycles": self._cycles, "polls": self._polls, "constant": 0}
        number = counted.get(self._radio.cycle_number)
        return None if number is None else number % (1 << self._radio.cycle_bits)


def whole_ns(seconds: float) -> int:
    return round(seconds * NS_PER_S)
