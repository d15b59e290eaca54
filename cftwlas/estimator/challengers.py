"""New subfilters from the leader: those that doubt what it believes, and its mirror image."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from cftwlas.estimator.bank import Bank, Origin, Subfilter, led
from cftwlas.estimator.belief import Belief, collapsed, forget, mean_of_each, selected
from cftwlas.estimator.error_model import LASTING_FAULT_NATS, SHIFT_SIGMAS, slow_variance
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.mixture import Mixture, apart, moments
from cftwlas.estimator.states import HEADING, POSITION, VELOCITY
from cftwlas.results import Faults

_SAME_PLACE = 1.0  # σ², within which two subfilters with the same faults are one
_OWN_WAY_M = 0.5  # how far a doubted anchor, or a false height, may already have misled the leader
_UNSEEN_CROSSING_NATS = -1.5  # the leader has come to its side by following the ranges
_ADRIFT = 0.5**2, 9.0  # m², and times the leader's variance: a challenger past both begins anew


def challenged(bank: Bank, suspects: Iterable[Faults], layout: Layout) -> Bank:
    """With one challenger for each of these faults, and without those that only stand by."""
    leader, wanted = bank.subfilters[0], list(suspects)
    places = collapsed(bank.belief, 3)
    widths = (places.covariances[:, 0, 0] + places.covariances[:, 1, 1]).tolist()
    kept, subfilters = [0], list(bank.subfilters)
    for number, one in enumerate(subfilters[1:], 1):
        adrift = widths[number] > _ADRIFT[0] + _ADRIFT[1] * widths[0]
        if one.stands_by(leader) and (adrift or one.faults not in wanted):
            continue
        twin = next(
            (
                n
                for n in kept
                if subfilters[n].faults == one.faults and _together(places, n, number)
            ),
            None,
        )
        if twin is None:
            kept.append(number)
        elif twin:  # the likelier one goes on, as a challenger if either was one
            origin = leader.origin if one.origin is leader.origin else subfilters[twin].origin
            winner = max(twin, number, key=lambda n: subfilters[n].nats)
            kept[kept.index(twin)] = winner
            subfilters[winner] = subfilters[winner]._replace(origin=origin)
    bank = bank._replace(subfilters=subfilters).keeping(kept)
    standing = {one.faults for one in bank.subfilters if one.origin is leader.origin}
    return bank.adding([_challenger(bank, one, layout) for one in wanted if one not in standing])


def _together(places: Mixture, one: int, other: int) -> bool:
    spread = places.covariances[one] + places.covariances[other]
    return apart(places.means[one] - places.means[other], spread) < _SAME_PLACE


def _challenger(bank: Bank, faults: Faults, layout: Layout) -> tuple[Subfilter, Belief]:
    leader, states, belief = bank.subfilters[0], bank.states, selected(bank.belief, [0])
    if faults.height != leader.faults.height:
        forget(belief, slice(2, 6, 3), np.square((_OWN_WAY_M, 0.1)) * faults.height)
        belief.points[:, 2] = 0.0
    if faults.anchor != leader.faults.anchor:
        forget(belief, states.shift, np.square(SHIFT_SIGMAS) * bool(faults.anchor))
        if faults.anchor:
            excess = np.array(
                [at[-1] for (_, name), at in states.columns.items() if name == faults.anchor]
            )
            forget(belief, excess)
            belief.wanders[:, excess] = 0.0
            belief.covariances[:, POSITION, POSITION] += np.diag(_OWN_WAY_M**2 * layout.free_axes)
    one = leader._replace(faults=faults, ceiling=math.inf, deficit=0.0, failing=True)
    return one._replace(nats=one.floor(leader)), belief


def with_heading_shared(bank: Bank) -> Bank:
    """Ranges of one antenna give no heading. So while ranges alone only stand by, they keep the
    leader's, which a gyro then carries through a slip of the wheels.
    """
    leader, belief, body = (
        bank.subfilters[0],
        bank.belief,
        slice(HEADING.start, bank.states.motion_size),
    )
    for number, one in enumerate(bank.subfilters):
        alone = one.faults.wheels and not leader.faults.wheels
        if alone and one.stands_by(leader):
            mean, covariance = moments(belief.of(0))
            belief = belief._replace(
                means=belief.means.copy(), covariances=belief.covariances.copy()
            )
            _, means, covariances = belief.of(number)
            covariances[:, body] = covariances[:, :, body] = 0.0
            means[:, body], covariances[:, body, body] = mean[body], covariance[body, body]
    return bank._replace(belief=belief)


def sided(bank: Bank, layout: Layout) -> Bank:
    """Counts the prior of the side of the anchors on which each subfilter is now."""
    sides = layout.side_nats(mean_of_each(bank.belief)[:, 2]).tolist()
    leader, subfilters = bank.subfilters[0], list[Subfilter]()
    for one, side in zip(bank.subfilters, sides):
        side = subfilters[0].side_nats if subfilters and one.origin is leader.origin else side
        subfilters.append(one._replace(nats=one.nats + side - one.side_nats, side_nats=side))
    return led(bank._replace(subfilters=subfilters))


def mirror_image(bank: Bank, layout: Layout) -> Iterator[tuple[Subfilter, Belief]]:
    """The leader, reflected in the plane of its anchors, if it may have passed through that.

    Ranges measure the square of the height over a plane, so at 6 σ it is only 3 σ from zero.
    """
    leader, states, plane = bank.subfilters[0], bank.states, bank.states.plane
    _, places, spreads = collapsed(bank.belief, 3)
    position, height = places[0], plane.height_of(places[0])
    sigma = math.sqrt(math.fabs(plane.normal @ spreads[0] @ plane.normal))
    if not max(sigma, plane.two_sided_from) < abs(height) < 6.0 * sigma + plane.two_sided_from:
        return
    others = zip(bank.subfilters, places)
    if any(
        one.origin is not leader.origin and height * plane.height_of(at) < 0 for one, at in others
    ):
        return
    image, belief = position - 2.0 * height * plane.normal, selected(bank.belief, [0])
    changes = [math.dist(place, image) - math.dist(place, position) for place in states.places]
    misfit = (
        np.var(changes) * len(changes) / (2.0 * slow_variance(layout.settings) * bank.noise.slow)
    )
    side, odds = layout.side_nats(image[2:]).item(), _UNSEEN_CROSSING_NATS - 0.5 * misfit
    nats = min(side - leader.side_nats + odds, 0.0)
    if nats > LASTING_FAULT_NATS:
        flip = np.eye(states.size)
        for vector in POSITION, VELOCITY:
            flip[vector, vector] -= 2.0 * np.outer(plane.normal, plane.normal)
        means, back = belief.means @ flip, 2.0 * plane.level * plane.normal
        means[:, POSITION] += back
        covariances, points = flip @ belief.covariances @ flip, means[:, POSITION].copy()
        origin = Origin(leader.origin.nats + odds, leader.origin.presumed)
        one = leader._replace(origin=origin, nats=nats, side_nats=side, deficit=0.0)
        yield one, belief._replace(means=means, covariances=covariances, points=points)
