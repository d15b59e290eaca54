"""The correction: takes one cycle's ranges into every subfilter, and weighs them against it."""

from typing import NamedTuple

import numpy as np

from cftwlas.estimator.bank import Bank, weighed
from cftwlas.estimator.belief import narrowed, widened
from cftwlas.estimator.error_model import WHITE_AFTER_S, switch_chances
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.linearization import followed
from cftwlas.estimator.measurements import RangeModel
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.states import States, rearranged
from cftwlas.estimator.update import Links, update_ranges
from cftwlas.records import NS_PER_S, Vector
from cftwlas.results import Array

# A link leaves the state when it is silent for this long, or when so many others are newer.
_LINK_KEPT_NS, _MOST_LINKS = 10 * NS_PER_S, 16
_NEVER_NS, _SHORTEST_S = -(10**30), 1e-3


class Corrected(NamedTuple):
    bank: Bank
    wild: Array  # the probability of each range


def corrected(bank: Bank, time_ns: int, ranges: Ranges, arm: Vector, layout: Layout) -> Corrected:
    """The cycle's time may lie a little before the bank's."""
    intervals = [abs(time_ns - bank.heard.get((ranges.tag, a), _NEVER_NS)) for a in ranges.anchors]
    intervals_s = np.array([max(one / NS_PER_S, _SHORTEST_S) for one in intervals])
    dt = max(abs(time_ns - max(bank.heard.values())) / NS_PER_S, _SHORTEST_S)
    bank = with_links(bank, time_ns, ranges, layout)
    states, noise = bank.states, bank.noise
    taken = ranges._replace(
        variances=ranges.variances * noise.white * np.maximum(WHITE_AFTER_S / intervals_s, 1.0),
        delays=ranges.delays + (time_ns - bank.time_ns) / NS_PER_S,
    )
    model = RangeModel(taken, arm, states, [one.faults for one in bank.subfilters])
    belief, evidence, wild, squares = update_ranges(
        widened(followed(bank.belief, states), ranges.shared.shape[1]),
        model,
        Links(model.columns[:, -1], *switch_chances(intervals_s, ranges.odds)),
        noise.scale,
    )
    bank = bank._replace(
        belief=narrowed(belief, states.size),
        noise=noise.after_ranges(squares, ranges.mean_variance),
        fed_ns=bank.time_ns if min(wild.tolist()) < 0.5 else bank.fed_ns,
    )
    return Corrected(weighed(bank, evidence, dt), wild)


def with_links(bank: Bank, time_ns: int, ranges: Ranges, layout: Layout) -> Bank:
    """With the errors of these links in its state, and without those of links long silent."""
    fresh = {(ranges.tag, anchor): time_ns for anchor in ranges.anchors}
    heard = {link: at for link, at in bank.heard.items() if time_ns - at < _LINK_KEPT_NS} | fresh
    if heard.keys() == bank.heard.keys():
        return bank._replace(heard=heard)
    newest = sorted(heard, key=lambda link: (link not in fresh, -heard[link]))
    heard = {link: heard[link] for link in newest[: _MOST_LINKS * len({t for t, _ in heard})]}
    states = States(bank.states.motion_size, list(heard), layout, bank.noise)
    belief = rearranged(bank.belief, bank.states, states)
    return bank._replace(belief=belief, states=states, heard=heard)
