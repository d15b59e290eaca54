"""A track at one instant, and the three things that happen to it: it begins, it is predicted, and
it is corrected. Each returns a new value.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.belief import Belief, narrowed, widened
from cftwlas.estimator.blockage import Links, update_ranges
from cftwlas.estimator.doubt import Doubt
from cftwlas.estimator.dynamics import Dynamics
from cftwlas.estimator.error_model import WHITE_AFTER_S, Calibration, pose_variances, switch_chances
from cftwlas.estimator.explanations import Explanations
from cftwlas.estimator.filter import update
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.linearization import hold
from cftwlas.estimator.measurements import Antenna, of_ranges
from cftwlas.estimator.mixture import Mixture
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.smoother import Transition
from cftwlas.estimator.start import first_belief, without_wild
from cftwlas.estimator.states import Link, States, rearranged
from cftwlas.records import NS_PER_S
from cftwlas.results import Array

_LINK_KEPT_NS = 10 * NS_PER_S  # a link that is silent for this long leaves the state
_NEVER_NS, _SHORTEST_S = -(10**30), 1e-3


class Estimate(NamedTuple):
    track: object  # the same for all estimates of one track
    time_ns: int
    belief: Belief
    states: States
    heard: Mapping[Link, int]  # when each link of the state last gave a range
    fed_ns: int  # when a range was last taken
    doubt: Doubt
    reach: float = math.inf  # m, the mean distance of the anchors that answered last
    rivals: Mixture | None = None  # other places that the tag may be in, as offsets
    transition: Transition | None = None  # the way here, where it is recorded for the smoother


class Corrected(NamedTuple):
    estimate: Estimate
    wild: Array  # the probability of each range
    surprises: Array  # z² of each range


def begun(
    time_ns: int, ranges: Ranges, found: Explanations, known: Calibration,
    antenna: Antenna, layout: Layout,
) -> Estimate:  # fmt: skip
    """One hypothesis for each of the better explanations of these ranges."""
    links = [(ranges.tag, anchor) for anchor in ranges.anchors]
    states = States(antenna.motion_size, links, layout)
    columns = states.columns_of(links)
    prior = first_belief(found, known, layout, antenna, states, columns)
    prior = widened(prior, ranges.shared.shape[1])
    # The prior is wide on purpose, so it says nothing of how far the distances bend.
    sharp = prior._replace(covariances=np.zeros_like(prior.covariances))
    noisy = ranges._replace(variances=known.noise * ranges.variances)
    belief = update(prior, of_ranges(sharp, noisy, antenna, columns))[0]
    belief = narrowed(belief._replace(weights=prior.weights), states.size)
    belief = without_wild(belief, columns[:, -1])
    doubt = Doubt(origin=found.means[found.best, :3])
    heard = dict.fromkeys(links, time_ns)
    return Estimate(object(), time_ns, belief, states, heard, time_ns, doubt)


def predicted(last: Estimate, time_ns: int, dynamics: Dynamics, recording: bool) -> Estimate:
    """The estimate at a later time. It is never taken back to an earlier one."""
    transition = last.transition

    def witness(before: Belief, after: Belief, carried: Array) -> None:
        nonlocal transition
        transition = Transition.of(transition, last.states, before, after, carried)

    belief = dynamics.advance(
        last.belief, last.states, last.time_ns, time_ns, witness if recording else None
    )
    return last._replace(time_ns=max(time_ns, last.time_ns), belief=belief, transition=transition)


def corrected(
    now: Estimate, time_ns: int, ranges: Ranges, found: Explanations | None, noise: float,
    antenna: Antenna, layout: Layout,
) -> Corrected:  # fmt: skip
    """Takes the ranges of a cycle at `time_ns`, which may lie a little before the estimate."""
    links = [(ranges.tag, anchor) for anchor in ranges.anchors]
    intervals = [abs(time_ns - now.heard.get(link, _NEVER_NS)) / NS_PER_S for link in links]
    intervals_s = np.maximum(intervals, _SHORTEST_S)
    heard = {link: at for link, at in now.heard.items() if time_ns - at < _LINK_KEPT_NS}
    heard.update(dict.fromkeys(links, time_ns))
    belief, states = now.belief, now.states
    if heard.keys() != now.heard.keys():
        states = States(states.motion_size, list(heard), layout)
        belief = rearranged(belief, now.states, states)

    taken = ranges._replace(
        variances=noise * ranges.variances * np.maximum(WHITE_AFTER_S / intervals_s, 1.0),
        delays=ranges.delays + (time_ns - now.time_ns) / NS_PER_S,
    )
    columns = states.columns_of(links)
    belief, likelihood, wild, surprises = update_ranges(
        widened(hold(belief, states), ranges.shared.shape[1]),
        partial(of_ranges, ranges=taken, antenna=antenna, columns=columns),
        Links(columns[:, -1], *switch_chances(intervals_s, ranges.odds)),
        ranges.one_way,
    )
    if found is not None:  # the cycle alone was weighed with other variances, which is no evidence
        alone = pose_variances(ranges.variances, noise, layout.settings)
        likelihood += 0.5 * float(np.log(taken.variances / alone).sum())
    doubt = now.doubt.after(likelihood, ranges, found, layout.dims)
    fed_ns = now.time_ns if wild.min() < 0.5 else now.fed_ns
    estimate = Estimate(
        now.track, now.time_ns, narrowed(belief, states.size), states, heard, fed_ns, doubt,
        now.reach, now.rivals, now.transition,
    )  # fmt: skip
    return Corrected(estimate, wild, surprises)
