"""The offline smoother: Rauch, Tung and Striebel's backward pass, on the belief's moments."""

from typing import NamedTuple

import numpy as np

from cftwlas.estimator.belief import Belief
from cftwlas.estimator.mixture import Mixture, moments
from cftwlas.estimator.states import States
from cftwlas.results import Array


class Gaussian(NamedTuple):
    states: States
    mean: Array
    covariance: Array


class Transition(NamedTuple):
    """One prediction of the filter. Each points to the one before it in its track."""

    earlier: "Transition | None"
    before: Gaussian
    after: Gaussian
    cross: Array  # the covariance of the state after with that before

    @classmethod
    def of(
        cls, earlier: "Transition | None", states: States,
        before: Belief, after: Belief, carried: Array,
    ) -> "Transition":  # fmt: skip
        first, second = (Gaussian(states, *moments(one.mixture)) for one in (before, after))
        cross = np.tensordot(before.weights, carried, 1)
        cross += ((after.means - second.mean).T * before.weights) @ (before.means - first.mean)
        return cls(earlier, first, second, cross)


def smooth_backwards(last: Gaussian, transition: Transition | None) -> dict[int, Mixture]:
    """The smoothed motion after each transition of a track, by its id; id(None) is the start."""
    smoothed, size = {}, last.states.motion_size
    while True:
        motion = last.mean[None, :size], last.covariance[None, :size, :size]
        smoothed[id(transition)] = Mixture(np.ones(1), *(part.copy() for part in motion))
        if transition is None:
            return smoothed
        last, transition = _pull_back(transition, last), transition.earlier


def _pull_back(transition: Transition, later: Gaussian) -> Gaussian:
    """The state before a transition, given the smoothed one after it."""
    _, before, after, cross = transition
    # An excess jumps as its link is blocked and cleared, so it tells nothing of the step before.
    here, there = after.states.shared_with(later.states, but="excess")
    varies = after.covariance[here, here] > 0
    here, there = here[varies], there[varies]
    expected = after.covariance[here[:, None], here]
    try:
        gain = np.linalg.solve(expected, cross[here]).T
    except np.linalg.LinAlgError:  # lost in rounding: the filtered state is still right
        return before
    mean = before.mean + gain @ (later.mean[there] - after.mean[here])
    covariance = (
        before.covariance + gain @ (later.covariance[there[:, None], there] - expected) @ gain.T
    )
    return Gaussian(before.states, mean, (covariance + covariance.T) / 2)
