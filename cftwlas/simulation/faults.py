"""What a scenario's faults do to places and to answers. Those of clocks are in clocks.py."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from random import Random

from cftwlas.records import Vector
from cftwlas.simulation.motion import ahead
from cftwlas.simulation.scenario import Fault, Scenario


@dataclass(slots=True)
class Damage:
    """All that befalls one answer."""

    anchor: str  # the id that it carries
    extra_range: float = 0.0
    first_path_loss: float = 0.0
    false_range: float | None = None
    lost: bool = False
    held: bool = False
    delay: float = 0.0
    burst: float = 0.0  # s between the lots in which answers are handed over
    copies: list[float] = field(default_factory=list)  # how long after it each one comes


class Blockage:
    """The spells of one `blocked` fault. Each picks its anchors and their excesses anew."""

    def __init__(self, fault: Fault, dice: Random) -> None:
        self._fault, self._dice = fault, dice
        self._excesses: dict[str, float] | None = None  # until the spell has begun
        self._plan(fault.start if fault.from_start else fault.start + dice.uniform(*fault.gap))
        if fault.from_start:
            self._begin = -math.inf  # it has built up already

    def strike(self, damage: Damage, in_reach: Sequence[str], time: float) -> None:
        fault, dice = self._fault, self._dice
        while time >= self._end:
            self._plan(self._end + dice.uniform(*fault.gap))
        if time < self._begin or not fault.start <= time < fault.end:
            return
        if self._excesses is None:
            exposed = [name for name in in_reach if not fault.anchors or name in fault.anchors]
            chosen = dice.sample(exposed, min(fault.count, len(exposed)))
            self._excesses = {name: dice.uniform(*fault.excess) for name in chosen}
        if damage.anchor in self._excesses:
            inside = min(time - self._begin, self._end - time)
            share = inside / fault.ramp if inside < fault.ramp else 1.0
            damage.extra_range += share * self._excesses[damage.anchor]
            damage.first_path_loss += share * fault.first_path_loss

    def _plan(self, begin: float) -> None:
        self._begin, self._end = begin, begin + self._dice.uniform(*self._fault.spell)
        self._excesses = None


class Saboteur:
    """Decides the fate of one tag's answers, by dice of its own that leave the noise alone."""

    def __init__(self, scenario: Scenario, tag: str) -> None:
        self._tag = tag
        self._restarts = [fault for fault in scenario.faults if fault.kind == "restart"]
        faults = [
            (fault, Random(f"{scenario.seed}/fault/{number}/{tag}"))
            for number, fault in enumerate(scenario.faults)
            if (not fault.tags or tag in fault.tags) and not fault.between_anchors
        ]
        self._blockages = [Blockage(*pair) for pair in faults if pair[0].kind == "blocked"]
        self._faults = [pair for pair in faults if pair[0].kind != "blocked"]

    def restarts(self, time: float) -> int:
        """How often the tag has restarted by now."""
        return sum(fault.end <= time for fault in self._restarts if self._restarts_tag(fault))

    def damage(self, anchor: str, in_reach: Sequence[str], begin: float, finish: float) -> Damage:
        """The fate of an exchange that lasts from `begin` to `finish`."""
        damage = Damage(anchor)
        for blockage in self._blockages:
            blockage.strike(damage, in_reach, begin)
        for fault in self._restarts:
            if anchor in fault.anchors or self._restarts_tag(fault):
                damage.lost |= fault.start <= finish and begin <= fault.end
        for fault, dice in self._faults:
            if (
                fault.start <= begin < fault.end
                and (not fault.anchors or anchor in fault.anchors)
                and dice.random() < fault.probability
            ):
                _strike(fault, anchor, damage)
        return damage

    def _restarts_tag(self, fault: Fault) -> bool:
        return self._tag in fault.tags or not (fault.tags or fault.anchors)


def damage_between(
    scenario: Scenario, dice: Random, one: str, other: str, begin: float, finish: float
) -> Damage:
    """The fate of a packet or an exchange between two anchors."""
    damage = Damage(other)
    for fault in scenario.faults:
        named = (one in fault.anchors) + (other in fault.anchors)
        if fault.kind == "restart" and named:
            damage.lost |= fault.start <= finish and begin <= fault.end
        elif (
            fault.between_anchors
            and fault.start <= begin < fault.end
            and (named == 1 or not fault.anchors)
            and dice.random() < fault.probability
        ):
            _strike(fault, other, damage)
    return damage


def _strike(fault: Fault, anchor: str, damage: Damage) -> None:
    if fault.kind == "extra_range":
        damage.extra_range += fault.size
        damage.first_path_loss += fault.first_path_loss
    elif fault.kind == "false_range":
        damage.false_range = fault.value
    elif fault.kind == "lost":
        damage.lost = True
    elif fault.kind == "held":
        damage.held = True
    elif fault.kind == "bursts":
        damage.burst = fault.period
    elif fault.kind == "late":
        damage.delay += fault.delay
    elif fault.kind == "doubled":
        damage.copies.append(fault.delay)
    elif fault.kind == "renamed":
        damage.anchor = fault.id
    elif fault.kind == "swapped":
        damage.anchor = fault.anchors[1 - fault.anchors.index(anchor)]


def displaced(point: Vector, faults: Sequence[Fault], time: float) -> Vector:
    """`point` after those of the `moved` or `carried` faults that hold at `time`."""
    for fault in faults:
        if fault.start <= time < fault.end:
            done = min((time - fault.start) / fault.ramp, 1.0) if fault.ramp else 1.0
            point = ahead(point, fault.by, done)
    return point
