"""A scenario, played: the answers, their truth, and what the localizer is told of the site."""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import Any, TypeVar

from cftwlas.records import NS_PER_S, SPEED_IN_AIR, Anchor, Answer, Gyro, OneWay, Vector, Wheels
from cftwlas.settings import Settings
from cftwlas.simulation.loading import Source, load_scenario
from cftwlas.simulation.motion import State
from cftwlas.simulation.one_way import Burst, Record, anchor_bursts, tag_bursts
from cftwlas.simulation.radio import Delivery, Round, TagRadio, first_request_ns
from cftwlas.simulation.scenario import ONE_WAY_OUTPUTS, ORIGIN, Radio, Scenario
from cftwlas.simulation.sensors import Reading, readings
from cftwlas.simulation.world import TrueClock, World

# The least noise that the localizer is told of, so that noiseless radios still have weights.
LEAST_SIGMA_M = 1e-3
# A straight line between samples then errs by millimetres, even in the paper's turns.
LEAST_TRUTH_RATE_HZ = 20.0

Timed = TypeVar("Timed", bound=tuple[Any, ...])


class Simulation:
    """Each of its iterators plays the run anew, in constant memory."""

    def __init__(self, scenario: Scenario, start_ns: int = 0) -> None:
        self.scenario = scenario
        self.start_ns = start_ns  # the host's time when the run begins
        self.world = World(scenario)
        self.tags = [tag.id for tag in scenario.tags]

    @property
    def anchors(self) -> list[Anchor]:
        """The anchor file, which a fault may have made wrong."""
        factor = math.prod(fault.factor for fault in self.scenario.faults)
        return [
            a._replace(x=a.x * factor, y=a.y * factor, z=None if a.z is None else a.z * factor)
            for a in self.scenario.anchors
        ]

    @property
    def antennas(self) -> dict[str, Vector]:
        """The tags on the first tag's robot, each with its place in the robot's frame."""
        tags = self.scenario.tags
        return {tag.id: tag.offset for tag in tags if tags[0].id in (tag.id, tag.rides_with)}

    @property
    def parameters(self) -> dict[str, object]:
        """The settings that this scenario decides, its own `parameters` last."""
        radio, first = self.scenario.radio, self.scenario.tags[0]
        # Nobody knows a real radio's errors, so one with slow errors is met with the defaults.
        values = {} if radio.has_slow_errors else _true_noise(radio)
        if radio.gives_ticks:
            values.update(tick_period=radio.tick_period, counter_bits=radio.counter_bits)
        if radio.output in ("uplink", "downlink") and radio.network == "none":
            values["anchor_clocks"] = radio.anchor_clocks  # one-way packets cannot show it
        if first.offset != ORIGIN:
            values.update(tag_id=first.id, antenna_offset=first.offset)
        if riders := [tag for tag in self.scenario.tags if tag.rides_with == first.id]:
            values.update(tag_id=first.id, second_tag_id=riders[0].id)
            values["second_antenna_offset"] = riders[0].offset
        return {**values, **self.scenario.parameters}

    @property
    def settings(self) -> Settings:
        return Settings().updated(self.parameters)

    def rounds(self) -> Iterator[Round]:
        """Every two-way cycle of every tag in order of its request, those without an answer too."""
        asking = 0 if self.scenario.radio.output in ONE_WAY_OUTPUTS else len(self.tags)
        radios = (TagRadio(self.world, index, self.start_ns) for index in range(asking))
        return heapq.merge(*(radio.rounds() for radio in radios), key=_time)

    def deliveries(self) -> Iterator[Delivery]:
        """Single answers in the order in which the host gets them."""
        return by_arrival((one.time_ns, one.deliveries) for one in self.rounds())

    def cycle_deliveries(self) -> Iterator[tuple[int, list[Answer]]]:
        """Whole cycles, each with the arrival of its last answer, in that order."""
        return by_arrival(
            (one.time_ns, [(last.arrival_ns, one.answers) for last in one.deliveries[-1:]])
            for one in self.rounds()
        )

    def bursts(self, of_tags: bool = True, of_anchors: bool = True) -> Iterator[Burst]:
        """What is in no two-way cycle: blinks, beacons, differences and the anchors' exchanges."""
        world, radio = self.world, self.scenario.radio
        sources = []
        if of_tags and radio.output in ONE_WAY_OUTPUTS:
            sources += [tag_bursts(world, n, self.start_ns) for n in range(len(self.tags))]
        if of_anchors and radio.network != "none":
            sources += [anchor_bursts(world, n, self.start_ns) for n in range(len(self.anchors))]
        return heapq.merge(*sources, key=_time)

    def records(self, of_tags: bool = True, of_anchors: bool = True) -> Iterator[Answer | OneWay]:
        """All that the radios give, of whatever kind, in the order in which the host gets it."""
        others: Iterator[tuple[int, Record]] = by_arrival(self.bursts(of_tags, of_anchors))
        arrivals = heapq.merge(self.deliveries() if of_tags else (), others, key=_time)
        return (record for _, record in arrivals)

    def answers(self) -> Iterator[Answer]:
        """The tags' two-way answers, as the rows of a log."""
        return (delivery.answer for delivery in self.deliveries())

    def cycles(self) -> Iterator[list[Answer]]:
        """Whole cycles, as the array messages carry them."""
        return (answers for _, answers in self.cycle_deliveries())

    def readings(self) -> Iterator[Reading]:
        """All that the robot's own sensors say; nothing without an `odometry` section."""
        sensors = self.scenario.odometry
        return readings(self.world, sensors, self.start_ns) if sensors else iter(())

    def wheels(self) -> Iterator[Wheels]:
        return (reading.wheels for reading in self.readings() if reading.wheels)

    def gyro(self) -> Iterator[Gyro]:
        return (reading.gyro for reading in self.readings() if reading.gyro)

    def truth_times(self, index: int) -> Iterator[int]:
        """The times of one tag's requests, and enough between and after them to interpolate."""
        rate = self.scenario.radio.rate
        between = math.ceil(LEAST_TRUTH_RATE_HZ / rate)
        first_ns = first_request_ns(self.world, index)
        for number in count():
            time_ns = first_ns + round(number * NS_PER_S / (rate * between))
            yield self.start_ns + time_ns
            if time_ns >= self.scenario.duration * NS_PER_S:
                return

    def truth(self, tag: str, time_ns: int) -> State:
        """The state of a tag's antenna."""
        return self.world.antenna(tag, (time_ns - self.start_ns) / NS_PER_S)

    def robot(self, tag: str, time_ns: int) -> State:
        """The state of the robot that carries a tag."""
        return self.world.robot(tag, (time_ns - self.start_ns) / NS_PER_S)

    def clock(self, tag: str, time_ns: int, reference: str = "") -> TrueClock:
        """A tag's clock against an anchor's; by default, against the one that they share."""
        return self.world.clock(tag, time_ns - self.start_ns, reference)


def _time(timed: Sequence[Any]) -> int:
    return int(timed[0])


def by_arrival(groups: Iterable[tuple[int, Iterable[Timed]]]) -> Iterator[Timed]:
    """The items of groups that come in order of a time before which none of theirs arrives."""
    waiting: list[tuple[int, int, Timed]] = []
    order = count()
    for time_ns, items in groups:
        while waiting and waiting[0][0] <= time_ns:
            yield heapq.heappop(waiting)[2]
        for item in items:
            heapq.heappush(waiting, (item[0], next(order), item))
    yield from (item for _, _, item in sorted(waiting))


def _true_noise(radio: Radio) -> dict[str, object]:
    values: dict[str, object] = {"range_bias_sigma": 0.0, "anchor_bias_sigma": 0.0}
    if radio.output == "ranges":
        values["range_sigma"] = max(radio.sigma, LEAST_SIGMA_M)
    else:
        # A time of arrival is the difference of two stamps, each rounded to a tick.
        rounding = radio.tick_period * SPEED_IN_AIR / math.sqrt(6)
        sigma = float(f"{max(math.hypot(radio.sigma, rounding), LEAST_SIGMA_M):.3g}")
        values.update(request_sigma=sigma, response_sigma=sigma)
    if radio.sync_sigma:
        values["anchor_sync_sigma"] = radio.sync_sigma
    return values


def simulate(source: Source, **changes: Any) -> Simulation:
    """Plays what `load_scenario` gives for the same arguments."""
    return Simulation(load_scenario(source, **changes))
