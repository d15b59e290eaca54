"""The damped form of the paper's step 3, and the covariance."""

import numpy as np

from cftwlas.solver.algebra import copy, sweep
from cftwlas.solver.kernel import Array, Value, anywhere, finite, kernel, larger, where, zeros
from cftwlas.solver.model import REQUEST_WEIGHT, RESPONSE_WEIGHT, Model, linearize

_CONVERGED = 1e-4  # the fall in cost that a step promises: a step of 0.01 σ
_CONDITION = 1e12  # a variance this many times what it would be alone is lost in rounding
# 1 / (m/s)². With delays of zero nothing observes v and ω, and p is still to be had.
_FAINT = 1e-14


@kernel
def descend(
    rows: Array, model: Model, state: Array, columns: Array, normal: Array, steps: int
) -> tuple[Value, Value]:
    """Up to `steps` steps that never raise the cost, with `normal` left at the result.

    Returns the cost, and whether it has stopped falling.
    """
    size, last, like = model.size, len(normal) - 1, rows[0, 0]
    solved, step = zeros((last + 1, last + 1), like), zeros((size,), like)
    trial = zeros((len(state),), like)
    for k in range(len(state)):
        trial[k] = state[k]
    least, promise = np.inf, np.inf
    for count in range(steps + 1):
        cost, curvature = linearize(rows, model, trial, columns, normal)
        copy(normal, solved)
        # Where all distances read short, this term alone holds the tag in the anchors' plane.
        curvature = larger(curvature, 0.0)
        for k in range(size):
            solved[k, k] += curvature + 1e-12 * solved[0, 0] if k < model.dims else _FAINT
        sweep(solved, last)
        better = cost <= least
        least = where(better, cost, least)
        promise = where(better, cost - solved[last, last], promise)
        going = (promise > _CONVERGED) & finite(least) & (count < steps)
        for k in range(size):
            state[k] = where(better, trial[k], state[k])
            step[k] = where(better, solved[k, last], 0.25 * step[k])
            # The last pass returns to the best point, if the one before it overshot.
            trial[k] = where(going & (better | (count < steps - 1)), state[k] + step[k], state[k])
        if not anywhere(going):
            break
    if anywhere(cost > least):
        linearize(rows, model, state, columns, normal)
    settled = promise <= _CONVERGED
    for k in range(size):
        state[k] += where(settled, step[k], 0.0)
    return least, settled


@kernel
def invert(normal: Array, model: Model, covariance: Array, faint: bool) -> Value:
    """Sweeps `normal` into `covariance`. Returns whether every unknown is determined."""
    size = model.size
    for k in range(size):
        if faint and k >= model.dims:
            normal[k, k] += _FAINT
        covariance[k, k] = normal[k, k]
    sweep(normal, len(normal) - 1)
    determined = finite(normal[0, 0])
    for k in range(size):
        growth = -normal[k, k] * covariance[k, k]
        determined = determined & (growth > 0.5) & (growth < _CONDITION)
    for k in range(size):
        for j in range(k + 1):
            covariance[k, j] = covariance[j, k] = -normal[k, j]
    return determined


@kernel
def counts(rows: Array, model: Model) -> tuple[Value, Value]:
    """How many anchors were heard, and how many more measurements there are than unknowns."""
    anchors = 0.0
    spare = float(model.dims if model.size > model.dims and model.speed_sigma > 0 else 0)
    for i in range(len(rows)):
        measured = 1.0 * (rows[i, REQUEST_WEIGHT] > 0) + 1.0 * (rows[i, RESPONSE_WEIGHT] > 0)
        anchors += 1.0 * (measured > 0)
        spare += measured
    return anchors, spare - model.size
