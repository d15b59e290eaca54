"""Weighted least squares for many choices of anchors at once, and the evidence for each.

The unknowns are the position, the velocity where the cycle lasts long enough to need it, and one
for each error that the ranges share. All but the position have a Gaussian prior about zero.
"""

from typing import NamedTuple

import numpy as np

from cftwlas.error_model import MEAN_EXCESS_M, WILD_SHARE, log_blocked, log_clear, log_wild
from cftwlas.integrity.starts import Starts
from cftwlas.ranges import Ranges
from cftwlas.results import Array, Flags

_MOST_STEPS = 10
_CONVERGED = 0.05  # the fall in chi-square that a step promises: a fifth of a sigma
_TINY = 1e-18  # m², so that a tag on top of an anchor has a direction of zero and not NaN


class Problem(NamedTuple):
    """One cycle, centred on its anchors and with the known biases taken out."""

    ranges: Ranges  # `variances` hold all that is each range's own, and `shared` all the rest
    dims: int
    moving: int  # how many components of the velocity are unknowns: none, or `dims`
    blocked: Array  # (m,) the prior probability of each link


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
    across = starts.normals / (2.0 * starts.blurs[:, None])
    prior = precisions[:, None] * np.eye(size)
    bound = across[:, :, None] * across[:, None]
    for step in range(_MOST_STEPS):
        expected, jacobian, distances = predict(problem, states)
        residuals = ranges.values - expected
        misfits = residuals - MEAN_EXCESS_M * left_out
        weights = 1.0 / (ranges.variances + left_out * (MEAN_EXCESS_M**2 + misfits * misfits))
        weighted = jacobian.transpose(0, 2, 1) * weights[:, None]
        normal = weighted @ jacobian + prior
        held = starts.normals[:, None] @ normal[:, :dims, :dims] @ starts.normals[..., None]
        lacking = np.maximum(1.0 - held * (2.0 * starts.blurs[:, None, None]) ** 2, 0.0)
        normal[:, :dims, :dims] += lacking * bound
        # Where the ranges read short, the curvature that Gauss-Newton leaves out holds the tag.
        curvature = np.maximum(-(weights * misfits / distances).sum(axis=1), 0.0)
        damped = normal.copy()
        damped[:, :dims, :dims] += curvature[:, None, None] * np.eye(dims)
        slope = (weighted @ misfits[..., None])[..., 0] - precisions * states
        change = np.linalg.solve(damped, slope[..., None])[..., 0]
        gains = (change * slope).sum(axis=1)
        costs = (weights * misfits * misfits).sum(axis=1)
        if not (gains > _CONVERGED + 0.02 * costs).any() or step == _MOST_STEPS - 1:
            break
        states += change * (1.0 if step < 3 else 0.5)
    settled = gains < 1.0
    change *= settled[:, None]
    states += change
    residuals -= (jacobian @ change[..., None])[..., 0]

    covariances = np.linalg.inv(normal)
    spreads = np.abs((jacobian @ covariances * jacobian).sum(axis=2))
    # Laplace's approximation: the peak of the density, times the volume of its hill.
    own = ranges.variances + np.minimum(spreads, MEAN_EXCESS_M**2 / 4)
    faulty = np.logaddexp(
        np.log(problem.blocked) + log_blocked(residuals, own), log_wild(residuals)
    )
    sound = np.log((1.0 - problem.blocked) * (1.0 - WILD_SHARE))
    sound = sound + log_clear(residuals, ranges.variances)
    peak = np.where(left_out, faulty, sound).sum(axis=1)
    peak += 0.5 * (np.log(precisions) - precisions * states * states)[:, dims:].sum(axis=1)
    volume = 0.5 * (dims * np.log(2.0 * np.pi) - np.linalg.slogdet(normal)[1])
    return Fits(states, covariances, residuals, 1.0 - spreads * weights, peak + volume)


def predict(problem: Problem, states: Array) -> tuple[Array, Array, Array]:
    """The ranges (K, m) that states expect, their Jacobian (K, m, n), and the distances."""
    ranges, dims, first = problem.ranges, problem.dims, problem.dims + problem.moving
    offsets = states[:, None, :dims] - ranges.places[:, :dims]
    if problem.moving:
        offsets += states[:, None, dims:first] * ranges.delays[:, None]
    below = ranges.places[:, 2] ** 2 if dims == 2 else 0.0
    distances = np.sqrt((offsets * offsets).sum(axis=2) + (below + _TINY))
    jacobian = np.empty((*distances.shape, states.shape[1]))
    jacobian[..., :dims] = offsets / distances[..., None]
    if problem.moving:
        jacobian[..., dims:first] = jacobian[..., :dims] * ranges.delays[:, None]
    jacobian[..., first:] = ranges.shared
    return distances + states[:, first:] @ ranges.shared.T, jacobian, distances
