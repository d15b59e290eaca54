"""A track is a bank of subfilters, one for each lasting fault hypothesis.

The likeliest one leads, and gives the position. The others are its rivals, which the covariance
and the protection level cover. There are two kinds:

- A challenger is a copy of the leader that doubts something else. It stands by at the prior odds
  of that fault however well the leader does, as in a CUSUM test.
- Any other began at another place, such as a mirror image, and stays until evidence refutes it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cftwlas.estimator.belief import Belief, joined, selected
from cftwlas.estimator.error_model import (
    EXCUSE_NATS,
    GRAZING_M,
    LASTING_FAULT_NATS,
    Noise,
    fault_nats,
)
from cftwlas.estimator.mixture import Mixture
from cftwlas.estimator.paths import Path
from cftwlas.estimator.states import Link, States
from cftwlas.results import Array, Faults

REFUTED_NATS = -9.0  # log odds that are too faint for a covariance to cover
# Errors last, so cycles are no independent witnesses. One counts for only so much, and what they
# add up to leaks away: a real fault gives evidence faster. But a gyro shows its fault only in
# turns, and a height only near anchors.
_MOST_NATS, _MOST_NATS_PER_S = 4.0, 40.0
_ORIGIN_LEAK, _FAULT_LEAK, _SELDOM_SEEN_LEAK = 1.5, 0.7, 0.1  # nats a second
# A subfilter that cannot sink further runs up a deficit, and ends when that passes a margin.
# Ranges alone always predict less sharply than sound wheels, and must outlast that.
_DEFICIT_MEMORY_S, _MARGIN_NATS, _ALONE_MARGIN_NATS = 2.0, 9.0, 18.0
_REFUTED_FOR_S = 4.0  # after which one that is no challenger has used up its margin
_NO_SIGN_NATS = 1.0  # above its floor
MOST_SUBFILTERS = 14


class Origin:
    """A first impression, which a subfilter shares with its challengers."""

    def __init__(self, nats: float, presumed: bool) -> None:
        self.nats = nats  # its log odds, but for its faults, its excuses and its side
        self.presumed = presumed  # whether it needed a fault, which it therefore did not see begin


class Subfilter(NamedTuple):
    faults: Faults
    origin: Origin
    nats: float  # its log odds against the leader
    side_nats: float = 0.0  # the part of them that its side of the anchors has added
    deficit: float = 0.0
    failing: bool = False  # whether it has just lost all that one cycle can take
    path: Path = None  # the way here, where it is recorded for the smoother
    ceiling: float = math.inf  # of its log odds

    @property
    def prior(self) -> float:
        return self.origin.nats + fault_nats(self.faults) + self.side_nats

    def challenges(self, leader: "Subfilter") -> bool:
        return self.origin is leader.origin and self is not leader

    def stands_by(self, leader: "Subfilter") -> bool:
        """Whether it is a challenger whose fault shows no sign of having begun."""
        return self.challenges(leader) and self.nats < self.floor(leader) + _NO_SIGN_NATS

    def leak(self, leader: "Subfilter") -> float:
        """Nats a second, by which its odds return to the prior."""
        if self.origin is not leader.origin:
            return _ORIGIN_LEAK
        same = self.faults.gyro == leader.faults.gyro and self.faults.height == leader.faults.height
        return _FAULT_LEAK if same else _SELDOM_SEEN_LEAK

    def floor(self, leader: "Subfilter") -> float:
        """The least log odds that it can have."""
        if not self.challenges(leader):
            return REFUTED_NATS
        added = fault_nats(self.faults) - fault_nats(leader.faults)
        return max(added, LASTING_FAULT_NATS) if added < 0 else LASTING_FAULT_NATS


class Bank(NamedTuple):
    """A track at one instant."""

    time_ns: int
    belief: Belief
    subfilters: Sequence[Subfilter]  # the leader is first
    states: States
    noise: Noise
    heard: Mapping[Link, int]  # when each link of the state last gave a range
    fed_ns: int  # when a range was last taken
    reach: float = math.inf  # m, the mean distance of the anchors that answered last
    # Offsets to other places that a cycle fits as well, where that is a matter of the anchor file.
    alternatives: Mixture | None = None
    unchecked_climb: float = 0.0  # m, of a z that a displaced anchor may only have feigned

    def keeping(self, numbers: Sequence[int]) -> "Bank":
        if list(numbers) == list(range(len(self.subfilters))):
            return self
        subfilters = [self.subfilters[number] for number in numbers]
        return self._replace(belief=selected(self.belief, numbers), subfilters=subfilters)

    def adding(self, seeds: Sequence[tuple[Subfilter, Belief]]) -> "Bank":
        seeds = seeds[: MOST_SUBFILTERS - len(self.subfilters)]
        if not seeds:
            return self
        subfilters, beliefs = zip(*seeds)
        belief = joined([self.belief, *beliefs])
        return self._replace(belief=belief, subfilters=[*self.subfilters, *subfilters])


def weighed(bank: Bank, evidence: Array, dt: float) -> Bank:
    """Adds each subfilter's log likelihood over `dt`, ends the hopeless, and finds the leader."""
    leader, *rivals = bank.subfilters
    if not rivals:
        return bank
    most = min(_MOST_NATS, _MOST_NATS_PER_S * dt) if dt else _MOST_NATS
    fading, prior = math.exp(-dt / _DEFICIT_MEMORY_S), leader.prior
    elsewhere = any(one.origin is not leader.origin for one in rivals)
    own_excuses = excuses(bank, 0) if elsewhere else 0.0
    subfilters, kept = [leader], [0]
    for number, (one, gain) in enumerate(zip(rivals, (evidence[1:] - evidence[0]).tolist()), 1):
        floor, nats = one.floor(leader), one.nats + min(max(gain, -most), most)
        leak = dt * one.leak(leader)
        target = one.prior - prior
        if one.origin is not leader.origin:
            target += EXCUSE_NATS * (excuses(bank, number) - own_excuses)
        nats += min(max(max(target, floor) - nats, -leak), leak)
        deficit = one.deficit * fading + max(floor - nats, 0.0)
        if floor == REFUTED_NATS and nats < floor + _NO_SIGN_NATS:
            deficit += one.deficit * (1.0 - fading) + _MARGIN_NATS * dt / _REFUTED_FOR_S
        failing = nats < floor and gain < -most
        nats = min(max(nats, floor), one.ceiling)
        subfilters.append(Subfilter(*one[:2], nats, one.side_nats, deficit, failing, *one[6:]))
        alone = one.faults.wheels and not leader.faults.wheels
        if deficit < (_ALONE_MARGIN_NATS if alone else _MARGIN_NATS):
            kept.append(number)
    return led(bank._replace(subfilters=subfilters).keeping(kept))


def excuses(bank: Bank, number: int) -> float:
    """How many links a subfilter takes to be blocked. With enough of them, any place fits.

    But one wall may block many, so they count only up to two.
    """
    weights, means, _ = bank.belief.of(number)
    excesses = means.take([at[-1] for at in bank.states.columns.values()], axis=1)
    return min(float(weights @ (excesses > GRAZING_M * bank.noise.scale).sum(axis=1)), 2.0)


def led(bank: Bank) -> Bank:
    """With the likeliest subfilter first, and all odds counted from it."""
    odds = [one.nats for one in bank.subfilters]
    best = max(odds)
    if best == 0.0 == odds[0]:
        return bank
    subfilters = [one._replace(nats=one.nats - best) for one in bank.subfilters]
    leader = subfilters[odds.index(best)]
    subfilters = [one._replace(nats=max(one.nats, one.floor(leader))) for one in subfilters]
    order = sorted(range(len(odds)), key=lambda number: -odds[number])
    return bank._replace(subfilters=subfilters).keeping(order)
