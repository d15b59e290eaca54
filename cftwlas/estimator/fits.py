"""Weighted least squares for many choices of anchors at once, and the evidence for each.

The unknowns are the position, the velocity where the cycle lasts long enough to need it, and one
for each error that the ranges share. All but the position have a Gaussian prior about zero.
"""

import math
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.error_model import (
    MEAN_EXCESS_M,
    WILD_SHARE,
    log_blocked,
    log_clear,
    log_wild,
)
from cftwlas.estimator.matrices import identity
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.starts import Starts
from cftwlas.results import Array, Flags

MOST_STEPS, FULL_STEPS = 10, 3  # the later ones are halved
CONVERGED = 0.05  # the fall in chi-square that a step promises: a fifth of a sigma
CONVERGED_SHARE = 0.02  # of the chi-square, besides, so that a bad fit is not polished
SETTLED = 1.0  # a last step that promises more than this is not taken
MOST_SPREAD = MEAN_EXCESS_M**2 / 4  # m², that a fit's own error adds to a range left out
TINY = 1e-18  # m², so that a tag on top of an anchor has a direction of zero and not NaN


class Problem(NamedTuple):
    """One cycle, centred on its anchors and with the known biases taken out."""

    ranges: Ranges  # `variances` hold all that is each range's own, and `shared` all the rest
    dims: int
    moving: int  # how many components of the velocity are unknowns: none, or `dims`
    blocked: Array  # (m,) the prior probability of each link
    extent: float  # m, the size of the anchors' layout
    scale: float = 1.0  # that of `Noise`


class Fits(NamedTuple):
    """One row for each hypothesis."""

    states: Array  # (K, n)
    covariances: Array  # (K, n, n)
    residuals: Array  # (K, m)
    redundancy: Array  # (K, m): the share of a range's own error that shows in its residual
    log_evidence: Array  # (K,) of the ranges and this hypothesis, for a position of unit density


def fit(problem: Problem, starts: Starts, left_out: Flags, precisions: Array) -> Fits:
    """Gauss-Newton from each start. `precisions` (K, n) is the diagonal of each prior.

    A range that is left out keeps the faint weight of its unknown excess, which bounds what the
    other ranges leave open.
    """
    ranges, dims = problem.ranges, problem.dims
    count, size = precisions.shape
    states = np.zeros((count, size))
    states[:, :dims] = starts.positions
    if ranges.one_way:
        offsets = ranges.values - predict(problem, states)[0]
        states[:, -1] = (offsets * ~left_out).sum(1) / (~left_out).sum(1) / ranges.shared[0, -1]
    # In the anchors' plane the slope of the distances vanishes, but their curvature holds.
    across, blurred = np.zeros((count, size, 1)), (2.0 * starts.blurs[:, None, None]) ** -2
    across[:, :dims, 0] = starts.normals
    bound = across * across.transpose(0, 2, 1)
    prior, of_position = precisions[:, None] * identity(size), identity(size).copy()
    of_position[dims:] = 0.0
    excess = MEAN_EXCESS_M * problem.scale * left_out
    targets, variances = ranges.values - excess, ranges.variances + excess * excess
    for step in range(MOST_STEPS):
        expected, jacobian, distances = predict(problem, states)
        misfits = targets - expected
        weights = 1.0 / (variances + left_out * misfits * misfits)
        pulls, transposed = (weights * misfits)[:, None], jacobian.transpose(0, 2, 1)
        normal = (transposed * weights[:, None]) @ jacobian + prior
        normal += np.maximum(blurred - across.transpose(0, 2, 1) @ normal @ across, 0.0) * bound
        # Where the ranges read short, the curvature that Gauss-Newton leaves out holds the tag.
        damped = normal - np.minimum(pulls @ (1.0 / distances[..., None]), 0.0) * of_position
        slope = pulls @ jacobian - (precisions * states)[:, None]
        change = np.linalg.solve(damped, slope.transpose(0, 2, 1))
        gains, costs = slope @ change, pulls @ misfits[..., None]
        if not (gains > CONVERGED + CONVERGED_SHARE * costs).any() or step == MOST_STEPS - 1:
            break
        states += change[..., 0] * (1.0 if step < FULL_STEPS else 0.5)
    change *= gains < SETTLED
    states += change[..., 0]
    residuals = misfits + excess - (jacobian @ change)[..., 0]

    covariances = np.asarray(np.linalg.inv(normal), float)
    spreads = np.abs((jacobian @ covariances * jacobian).sum(axis=2))
    # Laplace's approximation: the peak of the density, times the volume of its hill.
    own = ranges.variances + np.minimum(spreads, MOST_SPREAD * problem.scale**2)
    faulty = np.logaddexp(
        np.log(problem.blocked) + log_blocked(residuals, own, problem.scale),
        log_wild(residuals, problem.scale),
    )
    sound = np.log((1.0 - problem.blocked) * (1.0 - WILD_SHARE))
    sound = sound + log_clear(residuals, ranges.variances)
    peak = np.where(left_out, faulty, sound).sum(axis=1)
    peak += 0.5 * (np.log(precisions) - precisions * states * states)[:, dims:].sum(axis=1)
    volume = 0.5 * (dims * math.log(math.tau) - np.linalg.slogdet(normal)[1])
    return Fits(states, covariances, residuals, 1.0 - spreads * weights, peak + volume)


def predict(problem: Problem, states: Array) -> tuple[Array, Array, Array]:
    """The ranges (K, m) that states expect, their Jacobian (K, m, n), and the distances."""
    ranges, dims, first = problem.ranges, problem.dims, problem.dims + problem.moving
    offsets = states[:, None, :dims] - ranges.places[:, :dims]
    if problem.moving:
        offsets += states[:, None, dims:first] * ranges.delays[:, None]
    below = ranges.places[:, 2] ** 2 if dims == 2 else 0.0
    distances = np.sqrt((offsets * offsets).sum(axis=2) + (below + TINY))
    jacobian = np.empty((*distances.shape, states.shape[1]))
    jacobian[..., :dims] = offsets / distances[..., None]
    if problem.moving:
        jacobian[..., dims:first] = jacobian[..., :dims] * ranges.delays[:, None]
    jacobian[..., first:] = ranges.shared
    return distances + states[:, first:] @ ranges.shared.T, jacobian, distances
