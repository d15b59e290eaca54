"""The offline smoother: Rauch, Tung and Striebel's backward pass, on a subfilter's moments.

Each subfilter keeps the path that led to it. The pass follows that of the last leader, so a mirror
image or a false first impression that was refuted later is mended from the start.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cftwlas.estimator import views
from cftwlas.estimator.bank import Bank, Subfilter
from cftwlas.estimator.belief import Belief
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.mixture import Mixture, moments
from cftwlas.estimator.paths import End, Gaussian, Path, Transition
from cftwlas.records import Vector
from cftwlas.results import Array, Heading, Motion


def ended(bank: Bank) -> End:
    last = Gaussian(bank.states, *moments(bank.belief.of(0)))
    return End(bank.subfilters[0].path, bank.time_ns, last, [one.origin for one in bank.subfilters])


def recorded(
    bank: Bank, before: Belief, after: Belief, jacobians: Array, kept: Array
) -> list[Subfilter]:
    """The subfilters, with one more prediction on their paths.

    Each row's F is its Jacobian for the motion, and for each error the share that is `kept`.
    """
    leader, subfilters, size = bank.subfilters[0], list[Subfilter](), bank.states.motion_size
    carried = before.covariances * kept[..., None]
    carried[:, :size] = jacobians @ carried[:, :size]
    for number, one in enumerate(bank.subfilters):
        if one.stands_by(leader):
            subfilters.append(one._replace(path=subfilters[0].path))
            continue
        old, new = before.of(number), after.of(number)
        first, second = Gaussian(bank.states, *moments(old)), Gaussian(bank.states, *moments(new))
        cross = np.tensordot(old.weights, carried[before.owners == number], 1)
        cross += ((new.means - second.mean).T * old.weights) @ (old.means - first.mean)
        path = Transition(one.path, bank.time_ns, first, second, cross)
        subfilters.append(one._replace(path=path))
    return subfilters


class _Moment(NamedTuple):
    fix: int  # its number in the run
    time_ns: int
    arm: Vector
    reach: float
    slow: float
    rivals: views.Rivals | None


class History:
    """What the smoother needs of a whole run."""

    def __init__(self) -> None:
        self._tracks: dict[object, tuple[list[_Moment], Bank]] = {}  # with the last bank of each

    def add(self, fix: int, track: object, bank: Bank, arm: Vector) -> None:
        earlier = self._tracks.get(track, ([], None))[0]
        rivals = views.rivals_of(bank)
        earlier.append(_Moment(fix, bank.time_ns, arm, bank.reach, bank.noise.slow, rivals))
        self._tracks[track] = earlier, bank

    def smoothed(self, layout: Layout) -> Iterator[tuple[int, Motion, Heading | None]]:
        """For each fix that had a track: its number, and the track by the cycles after it too."""
        for track, bank in self._tracks.values():
            smoothed = _backwards(ended(bank))
            for fix, time_ns, arm, reach, slow, rivals in track:
                mixture, origins = smoothed.get(time_ns, (None, ()))
                # The filter may have taken a step back, and absurd input eats a covariance.
                if mixture and (mixture.covariances[0].diagonal()[:2] > 0).all():
                    lasting = rivals.of(origins) if rivals else None
                    antenna = views.of_antenna(mixture, arm, 0.0)
                    motion = views.motion_of(antenna, lasting, reach, slow, layout)
                    yield fix, motion, views.heading_of(mixture, None, layout)


def _backwards(end: End) -> dict[int, tuple[Mixture, Sequence[object]]]:
    """By time: the smoothed motion, and the origins that outlasted it."""
    smoothed: dict[int, tuple[Mixture, Sequence[object]]] = {}
    path: Path = end
    size, last, origins = end.last.states.motion_size, end.last, end.origins
    while path:
        if isinstance(path, End):
            _, time_ns, last, origins = path
        else:
            time_ns, last = path.start_ns, _pulled_back(path, last)
        motion = last.mean[None, :size].copy(), last.covariance[None, :size, :size].copy()
        smoothed.setdefault(time_ns, (Mixture(np.ones(1), *motion), origins))
        path = path.earlier
    return smoothed


def _pulled_back(transition: Transition, later: Gaussian) -> Gaussian:
    """The state before a transition, given the smoothed one after it."""
    _, _, before, after, cross = transition
    # An excess and a shift jump, so they tell nothing of the step before.
    here, there = after.states.shared_with(later.states, but=("excess", "shift"))
    varies = after.covariance[here, here] > 1e-13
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
