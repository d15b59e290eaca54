"""The short cut to a snapshot, for a cycle that fits where its track is."""

import numpy as np

from cftwlas.estimator.error_model import (
    MEAN_EXCESS_M,
    Learned,
    log_blocked,
    log_clear,
    log_wild,
    new_excess,
)
from cftwlas.estimator.fits import predict
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.matrices import identity, solve, trace
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.snapshot import Snapshot, placed, precisions_of, problem_of
from cftwlas.results import Array

_MOST_BEND = 0.5  # of a range's sigma, by which one linear step may be off
_SURE = 100.0  # the odds that a range which is left out must have of being faulty


def nearby(ranges: Ranges, known: Learned, layout: Layout, point: Array) -> Snapshot | None:
    """One linear fit, and from its factorization each single fault. None if that will not do.

    The fit leaves out the ranges that the track takes for faulty. The point is only where it is
    linearized, and has no weight in it.
    """
    problem, given = problem_of(ranges, known, layout), ranges.shared.shape[1]
    ranges, dims, left_out = problem.ranges, problem.dims, problem.blocked > 0.5
    faults, spare = int(np.count_nonzero(left_out)), len(left_out) - dims - ranges.one_way
    if spare - faults < min(faults + 1, 2):
        return None
    precisions = precisions_of(problem, layout, np.zeros(1, dtype=bool))
    state = np.zeros(precisions.shape)
    state[0, :dims] = point[:dims]
    (expected,), (jacobian,), (distances,) = predict(problem, state)
    misfits, excess = ranges.values - expected, MEAN_EXCESS_M * problem.scale * left_out
    if ranges.one_way:
        state[0, -1] = misfits @ ~left_out / (len(left_out) - faults) / ranges.shared[0, -1]
        misfits -= state[0, -1] * ranges.shared[0, -1]
    variances = ranges.variances
    if faults:  # which keep the faint weight of their unknown excess
        misfits = misfits - excess
        variances = variances + excess * excess + left_out * misfits * misfits
    weighted, size = jacobian.T / variances, len(state[0])
    covariance = solve(weighted @ jacobian + identity(size) * precisions, identity(size))
    gains = covariance @ weighted
    step = gains @ misfits
    residuals, redundancy = misfits - jacobian @ step, 1.0 - (jacobian * gains.T).sum(axis=1)
    bend = (step[:dims] @ step[:dims] + trace(covariance, dims)) / min(distances.tolist())
    if not (bend / 2) ** 2 < _MOST_BEND**2 * ranges.mean_variance:
        return None

    # Each range against all the others: how likely is it clear, and how likely not?
    deleted = residuals / redundancy + excess
    spread = variances / redundancy - (variances - ranges.variances)
    blocked = log_blocked(deleted, spread, problem.scale) + np.log(
        problem.blocked / (1.0 - problem.blocked)
    )
    odds = np.exp(
        np.logaddexp(blocked, log_wild(deleted, problem.scale)) - log_clear(deleted, spread)
    )
    if not (np.where(left_out, _SURE / odds, odds) if faults else odds).max() < 1.0:
        return None
    sizes, size_variances = new_excess(deleted, spread, problem.scale)
    weights, shifts, widths = np.zeros((3, len(odds) + 1))
    weights[0], weights[1:], shifts[1:], widths[1:] = (
        1.0,
        np.where(left_out, 0.0, odds),
        sizes,
        size_variances,
    )
    levers = np.concatenate((state, gains.T))
    states = state + step - levers * shifts[:, None]
    covariances = covariance + levers[:, None] * (levers * widths[:, None])[..., None]
    return Snapshot(
        weights / weights.sum(), *placed(problem, states, covariances, given),
        left_out | (identity(len(weights))[:, 1:] > 0),
        np.zeros(len(weights), dtype=bool), (residuals + excess)[None], redundancy, 0,
    )  # fmt: skip
