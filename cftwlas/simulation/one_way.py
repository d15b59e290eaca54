"""Packets that nobody answers, and the anchors' traffic among themselves.

Each function yields bursts: what one blink, or one round of the anchors' beacons, delivers.
"""

import math
from collections.abc import Iterator
from itertools import count, pairwise
from random import Random
from typing import NamedTuple

from cftwlas.records import NS_PER_S, SPEED_IN_AIR, Difference, Exchange, OneWay, Reception
from cftwlas.simulation.biases import Biases
from cftwlas.simulation.clocks import Counter
from cftwlas.simulation.faults import Damage, Saboteur, damage_between
from cftwlas.simulation.radio import first_request_ns, powers, whole_ns
from cftwlas.simulation.world import World

Record = OneWay | Exchange


class Burst(NamedTuple):
    time_ns: int  # nothing in it arrives earlier
    arrivals: list[tuple[int, Record]]


class _Flight(NamedTuple):
    sender: str
    receiver: str
    sent_ns: int
    distance: float
    length: float  # m, the distance as the receiver finds it
    damage: Damage


class _Air:
    """What all of one device's packets go through."""

    def __init__(self, world: World, device: str, start_ns: int) -> None:
        self._radio, self._start_ns = world.scenario.radio, start_ns
        self._noise = Random(f"{world.scenario.seed}/one way/{device}")

    def length(self, distance: float, excess: float, sigma: float, damage: Damage) -> float:
        noise = self._noise.gauss(0, self._sigma(distance) or sigma or self._radio.sigma)
        if damage.false_range is not None:
            return damage.false_range
        slip = self._noise.gauss(0, self._radio.sync_sigma)
        return distance + excess + damage.extra_range + noise + slip

    def reception(self, flight: _Flight, number: int, own: Counter, other: Counter) -> Reception:
        radio = self._radio
        modulus = 1 << (64 if radio.unwrapped else radio.counter_bits)
        heard = 0  # ticks hold no NaN, so the stamp is left blank
        if math.isfinite(flight.length):
            heard = other.ticks(flight.sent_ns, flight.length / SPEED_IN_AIR)
        sequence = {"none": None, "constant": 0}.get(
            radio.cycle_number, number % (1 << radio.cycle_bits)
        )
        return Reception(
            0, flight.sender, flight.receiver, sequence,
            own.ticks(flight.sent_ns) % modulus, heard % modulus, self._sigma(flight.distance),
            *powers(radio, self._noise, flight.distance, flight.damage),
        )  # fmt: skip

    def delivered(self, record: Record, sent_ns: int, damage: Damage) -> list[tuple[int, Record]]:
        """With the host's stamp, as often as it arrives."""
        jitter = self._noise.random() * self._radio.stamp_jitter
        stamp_ns = self._start_ns + sent_ns + whole_ns(jitter)
        delays = [] if damage.lost else [0.0, *damage.copies]
        arrivals = (stamp_ns + whole_ns(damage.delay + delay) for delay in delays)
        on_arrival = self._radio.stamp == "arrival"
        return [(ns, record._replace(time_ns=ns if on_arrival else stamp_ns)) for ns in arrivals]

    def _sigma(self, distance: float) -> float:
        """As stated, which only a radio with `snr` does."""
        return 0.0 if self._radio.snr is None else distance / 10 ** (self._radio.snr / 20)


def tag_bursts(world: World, index: int, start_ns: int) -> Iterator[Burst]:
    """What a tag that only blinks or only listens gives."""
    scenario, radio = world.scenario, world.scenario.radio
    tag, blinks = scenario.tags[index].id, radio.output == "uplink"
    air = _Air(world, tag, start_ns)
    biases, saboteur = Biases(scenario, tag), Saboteur(scenario, tag)
    turns = {
        anchor.id: 0 if blinks else _turn_ns(world, n) for n, anchor in enumerate(scenario.anchors)
    }
    rounds = (
        _rounds(world, radio.rate, first_request_ns(world, index)) if blinks else _beacons(world)
    )
    for number, round_ns in rounds:
        time = round_ns / NS_PER_S
        in_reach = world.in_reach(tag, world.position(tag, time), time)
        names, flights, arrivals = [anchor.id for anchor, _ in in_reach], [], []
        for anchor, place in in_reach:
            sent_ns = round_ns + turns[anchor.id]
            sent = sent_ns / NS_PER_S
            distance = math.dist(world.position(tag, sent), place)
            damage = saboteur.damage(anchor.id, names, sent, sent)
            excess = anchor.bias + biases.excess(anchor.id, distance, sent)
            length = air.length(distance, excess, anchor.sigma * math.sqrt(2), damage)
            way = 1 if blinks else -1
            sender, receiver = (tag, damage.anchor)[::way]
            flight = _Flight(sender, receiver, sent_ns, distance, length, damage)
            flights += [] if damage.lost else [flight]
            if radio.output != "differences":
                counters = (world.tag_counters[tag], world.anchor_counters[anchor.id])[::way]
                heard = air.reception(flight, number, *counters)
                heard = heard._replace(tx=None) if blinks and not radio.tag_tx else heard
                arrivals += air.delivered(heard, sent_ns, damage)
        if radio.output == "differences":  # each anchor against the one heard before it
            for before, now in pairwise(flights):
                found = Difference(0, tag, now.sender, before.sender, now.length - before.length)
                arrivals += air.delivered(found, now.sent_ns, now.damage)
        yield Burst(start_ns + round_ns, arrivals)


def anchor_bursts(world: World, index: int, start_ns: int) -> Iterator[Burst]:
    """One anchor's beacons as the others hear them; in a two-way network, with their answers."""
    scenario, radio = world.scenario, world.scenario.radio
    own, counters = scenario.anchors[index], world.anchor_counters
    air = _Air(world, f"anchor/{own.id}", start_ns)
    dice = Random(f"{scenario.seed}/fault/anchor/{own.id}")
    for number, round_ns in _beacons(world):
        sent_ns = round_ns + _turn_ns(world, index)
        sent, arrivals = sent_ns / NS_PER_S, []
        here = world.anchor_places(sent)[index]
        for turn, (other, place) in enumerate(world.in_reach(own.id, here, sent)):
            two_way = radio.network == "two_way"
            last_ns = sent_ns + whole_ns(radio.reply_delay + turn * radio.slot) * two_way
            damage = damage_between(scenario, dice, own.id, other.id, sent, last_ns / NS_PER_S)
            distance = math.dist(here, place)
            excess = own.bias + other.bias + world.link_excess(own.id, other.id, distance)
            ways = [(own.id, other.id, sent_ns), (other.id, own.id, last_ns)][: 1 + two_way]
            out, *back = (
                air.reception(
                    _Flight(*way, distance, air.length(distance, excess, 0.0, damage), damage),
                    number, counters[way[0]], counters[way[1]],
                )
                for way in ways
            )  # fmt: skip
            if back:  # it is stamped with the request, and arrives with the answer
                damage.delay += (last_ns - sent_ns) / NS_PER_S
            arrivals += air.delivered(_exchange(out, *back) if back else out, sent_ns, damage)
        yield Burst(start_ns + sent_ns, arrivals)


def _exchange(request: Reception, response: Reception) -> Exchange:
    return Exchange(
        0, request.sender, request.sequence, request.receiver,
        request.tx or 0, request.rx, response.tx or 0, response.rx, request.sigma, response.sigma,
        rx_power=response.rx_power, first_path_power=response.first_path_power,
    )  # fmt: skip


def _rounds(world: World, rate: float, first_ns: int) -> Iterator[tuple[int, int]]:
    for number in count():
        time_ns = first_ns + whole_ns(number / rate)
        if time_ns >= world.scenario.duration * NS_PER_S:
            return
        yield number, time_ns


def _beacons(world: World) -> Iterator[tuple[int, int]]:
    """The rounds in which each anchor sends once. None is at zero, which to ROS is no stamp."""
    rate = world.scenario.radio.beacon_rate
    return _rounds(world, rate, whole_ns(0.1 / rate))


def _turn_ns(world: World, index: int) -> int:
    """From a round's start to an anchor's beacon. Those that wait for answers are spread out."""
    radio, anchors = world.scenario.radio, len(world.scenario.anchors)
    spread = 1 / radio.beacon_rate / anchors
    return whole_ns(index * (spread if radio.network == "two_way" else min(radio.slot, spread)))
