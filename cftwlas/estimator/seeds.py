"""New subfilters from scratch: one for each place and lasting fault that a cycle allows."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.bank import REFUTED_NATS, Origin, Subfilter
from cftwlas.estimator.belief import MOST_ROWS_OF_A_RIVAL, Belief, narrowed, widened
from cftwlas.estimator.error_model import (
    MEAN_EXCESS_M,
    NEW_SITE_NATS,
    OWN_DELAY_SIGMA_M,
    SHIFT_SIGMAS,
    STANDING_WANDER,
    UNCALIBRATED_SCALE,
    UNCALIBRATED_SIGMA_M,
    Learned,
    fault_nats,
    log_blocked,
    log_wild,
)
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.matrices import trace
from cftwlas.estimator.measurements import RangeModel
from cftwlas.estimator.mixture import apart
from cftwlas.estimator.motion import AGILE
from cftwlas.estimator.pose import consistent, diluted, spare_anchors
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.snapshot import Snapshot, search
from cftwlas.estimator.states import BODY_SIZE, HEADING, States
from cftwlas.estimator.update import kalman
from cftwlas.records import Vector
from cftwlas.results import Array, Faults, Flags

_MOST_SEEDS = 7
_SAME_PLACE = 4.0  # σ², within which two hypotheses of one cycle go into one subfilter
_FEW_ANCHORS = 6  # among more, two with each other's ids are simply left out
_HEIGHT_SCALE_M = 1.0  # of the Laplace distribution of a given height's error
_WIDER = 10.0  # the hypotheses were made of the ranges that follow, so they count for little
_CLIMB_SIGMA_M_S = 0.3
# Before any is measured: the heading's two parts, the rate of turn, its scale, the gyro's bias,
# and the veer of unequal wheels in rad/m.
_BODY_VARIANCES = (0.5, 0.5, 1.0, 0.3**2, 0.02**2, 0.01**2)


class Impression(NamedTuple):
    """One hypothesis of a cycle."""

    nats: float
    faults: Faults
    mean: Array  # (6,)
    covariance: Array  # (3, 3), of the position
    uncalibrated: bool
    excesses: Array  # (m,): the residual of each range that is left out, else zero
    blocked: Flags  # (m,): whether that is likelier blocked than wild


def impressions(ranges: Ranges, known: Learned, layout: Layout) -> list[list[Impression]]:
    """The hypotheses of a cycle, in groups of one place and fault. The likeliest come first."""
    found = sorted(_hypotheses(ranges, known, layout), key=lambda one: -one.nats)
    groups: list[list[Impression]] = []
    for one in found:
        if one.nats < found[0].nats + REFUTED_NATS:
            break
        for group in groups:
            head = group[0]
            if (
                head.faults == one.faults
                and apart(one.mean[:3] - head.mean[:3], head.covariance) < _SAME_PLACE
            ):
                group += [one] * (len(group) < MOST_ROWS_OF_A_RIVAL)
                break
        else:
            if len(groups) == _MOST_SEEDS:
                break
            groups.append([one])
    return groups


def _hypotheses(ranges: Ranges, known: Learned, layout: Layout) -> Iterator[Impression]:
    """With the site as it was given, with a free height, and with two ids swapped."""
    if spare_anchors(ranges, layout) < 0 or len(ranges.anchors) < 3:
        return
    given = search(ranges, known, layout)
    variance = trace(given.covariances[given.best], 3) if given and ranges.one_way else 0.0
    if diluted(variance, ranges, known, layout):
        return
    tried = [(Faults(), layout, given)]
    if layout.height_given and spare_anchors(ranges, layout.unpinned) > 0:
        tried.append((Faults(height=True), layout.unpinned, search(ranges, known, layout.unpinned)))
    names, clean = sorted(set(ranges.anchors)), given and not given.left_out[given.best].any()
    if not (clean or ranges.one_way) and layout.dims < len(names) <= _FEW_ANCHORS:
        for pair in combinations(names, 2):
            found = search(ranges.swapped(pair), known, layout, most_left_out=0)
            tried += [(Faults(swap=pair), layout, found)] if found and found.fitting else []
    # One wild range among few leaves nothing to check the rest by, but is worth following.
    lone = given and given.fitting and given.left_out[given.best].sum() == 1 and not ranges.one_way
    if (lone and len(names) > layout.dims) or any(
        found and consistent(found, ranges, site) for _, site, found in tried
    ):
        for faults, _, found in tried:
            yield from _of_snapshot(found, faults, ranges, known.noise.scale) if found else ()


def _of_snapshot(
    found: Snapshot, faults: Faults, ranges: Ranges, scale: float
) -> Iterator[Impression]:
    nats = np.log(found.weights) + found.log_evidence + fault_nats(faults)
    if faults.height:
        nats -= np.abs(found.means[:, 2]) / _HEIGHT_SCALE_M + math.log(2.0 * _HEIGHT_SCALE_M)
    excesses = found.residuals * found.left_out
    blocked = found.left_out & (
        log_blocked(excesses, ranges.variances, scale) > log_wild(excesses, scale)
    )
    for row, wild in enumerate(excesses * ~blocked):
        one = Impression(
            nats[row] + NEW_SITE_NATS * bool(faults.swap), faults, found.means[row],
            found.covariances[row, :3, :3], found.uncalibrated[row], excesses[row], blocked[row],
        )  # fmt: skip
        yield one
        if (
            wild.any() and np.count_nonzero(excesses[row]) == 1
        ):  # which may as well be wrong for good
            displaced = faults._replace(anchor=ranges.anchors[np.abs(wild).argmax()])
            yield one._replace(nats=one.nats + NEW_SITE_NATS, faults=displaced)


def seeded(
    group: list[Impression], nats: float, ranges: Ranges, arm: Vector, known: Learned,
    states: States, layout: Layout,
) -> tuple[Subfilter, Belief]:  # fmt: skip
    """A subfilter with these log odds, which has taken the very ranges that its group explains."""
    faults = group[0].faults
    noisy = ranges._replace(variances=known.noise.white * ranges.variances)
    model = RangeModel(noisy, arm, states, [faults])
    prior = _prior(
        group, ranges, arm, known, states, model, layout.unpinned if faults.height else layout
    )
    prior = widened(prior, ranges.shared.shape[1])
    # The prior is wide on purpose, so it says nothing of how far the distances bend.
    measured = model(prior._replace(covariances=np.zeros_like(prior.covariances)))
    belief = narrowed(kalman(prior, measured).belief(), states.size)
    # An excess that only stood for a wild range is forgotten, once that range is taken.
    kept, excess = np.ones(belief.means.shape), model.columns[:, -1]
    kept[:, excess] = belief.wanders[:, excess] > 0
    covariances = belief.covariances * kept[:, None] * kept[..., None]
    belief = belief._replace(means=belief.means * kept, covariances=covariances)
    side = layout.side_nats(group[0].mean[2:3]).item()
    origin = Origin(nats - fault_nats(faults) - side, bool(group[0].excesses.any()))
    return Subfilter(faults, origin, nats, side), belief


def _prior(
    group: list[Impression], ranges: Ranges, arm: Vector, known: Learned, states: States,
    model: RangeModel, layout: Layout,
) -> Belief:  # fmt: skip
    nats, _, motions, spreads, uncalibrated, excesses, blocked = zip(*group)
    count, size, speed = len(group), states.motion_size, layout.speed_sigma
    means, wanders = np.zeros((2, count, states.size))
    variances = np.tile(states.variances[0], (count, 1))
    means[:, :6] = motions
    variances[:, 3:6] = np.square((speed, speed, min(speed, _CLIMB_SIGMA_M_S))) * layout.free_axes
    if size == BODY_SIZE:
        means[:, 2] -= arm[2]
        variances[:, HEADING.start : size] = _BODY_VARIANCES
        variances[:, :2] = (arm[0] ** 2 + arm[1] ** 2) * _WIDER
    bias, excess = model.columns[0, 0], model.columns[:, -1]
    means[:, [bias, states.scale]] = known.calibration
    variances[:, bias] += UNCALIBRATED_SIGMA_M**2 * np.array(uncalibrated)
    if uncalibrated[0]:  # these are slow to learn, so a faint chance must not loosen them
        far = (UNCALIBRATED_SCALE * ranges.reach_from(means[0, :3])) ** 2
        variances[:, states.scale] += UNCALIBRATED_SCALE**2 * far / (far + UNCALIBRATED_SIGMA_M**2)
        variances[:, model.columns[:, 2]] += OWN_DELAY_SIGMA_M**2

    sizes = np.array(excesses)
    if name := group[0].faults.anchor:  # it lies that much further along the line of sight
        rows = [row for row, anchor in enumerate(ranges.anchors) if anchor == name]
        lines = ranges.places[rows[0]] - means[:, :3]
        shifts = sizes[:, rows[0], None] * lines / np.linalg.norm(lines, axis=1)[:, None]
        means[:, states.shift], sizes[:, rows] = shifts, 0.0
        variances[:, states.shift] = np.square(SHIFT_SIGMAS)
    rows_of, left_out = np.nonzero(sizes)
    at = rows_of, excess[left_out]
    means[at], variances[at] = sizes[rows_of, left_out], (MEAN_EXCESS_M * known.noise.scale) ** 2
    wanders[at] = STANDING_WANDER * np.array(blocked)[rows_of, left_out]

    covariances = variances[:, None] * np.eye(states.size)
    covariances[:, :3, :3] += _WIDER * np.array(spreads)
    weights = np.exp(np.array(nats) - nats[0])
    modes, owners = np.full(count, AGILE), np.zeros(count, dtype=np.intp)
    return Belief(
        weights / weights.sum(), means, covariances, wanders, means[:, :3].copy(), modes, owners
    )
