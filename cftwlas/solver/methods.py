"""The three methods, each from a cycle's table to a state and its covariance."""

from typing import NamedTuple

import numpy as np

from cftwlas.solver.kernel import (
    Array,
    Value,
    anywhere,
    finite,
    kernel,
    larger,
    smaller,
    where,
    zeros,
)
from cftwlas.solver.model import (
    REQUEST_WEIGHT,
    RESPONSE_WEIGHT,
    Model,
    X,
    Y,
    Z,
    linearize,
    weigh,
    workspace,
)
from cftwlas.solver.multilateration import Plane, centre, height_over, mirror, multilaterate
from cftwlas.solver.paper import cftwlas, linear_system, raw_estimate, refine
from cftwlas.solver.refinement import counts, descend, invert

ROBUST, PAPER, GAUSS_NEWTON = 0, 1, 2
METHODS = {"robust": ROBUST, "paper": PAPER, "gauss_newton": GAUSS_NEWTON}
# Most cycles need three or four of the robust method's steps; flat layouts need more.
DEFAULT_STEPS = {ROBUST: 20, PAPER: 1, GAUSS_NEWTON: 5}

# Odds of 20,000 to 1 for `tag_side`: a mirror image that fits a little better is luck.
SIDE_COST = 20.0
_ROOT_COST = 16.0  # a root of the quartic must gain this much, or noise would pass for speed
_FAR_WORSE = 400.0  # a mirror image that costs this much more is not worth refining


class Outcome(NamedTuple):
    """What a method found, beside the state and its covariance."""

    cost: Value  # chi-square; NaN if the cycle is not solved
    unfinished: Value  # whether more steps, or a thorough search, might change the result


@kernel
def estimate(
    table: Array, model: Model, method: int, steps: int, thorough: bool,
    state: Array, covariance: Array,
) -> Outcome:  # fmt: skip
    """Solves one cycle. `state` comes in as zeros, or as the start for Gauss-Newton."""
    rows = weigh(table, model)
    if method == ROBUST:
        return _robust(rows, model, steps, thorough, state, covariance)
    columns, normal = workspace(rows, model)
    least = 0.0
    if method == PAPER and steps == 0:
        least = raw_estimate(linear_system(rows, model.dims), rows, model, state)
    elif method == PAPER:
        least, steps = cftwlas(rows, model, state), steps - 1
    for _ in range(steps):
        refine(rows, model, state)
    cost = linearize(rows, model, state, columns, normal)[0]
    # A wild estimate, where the matrix is singular, is still the published method's answer.
    determined = invert(normal, model, covariance, False)
    for k in range(model.size):
        for j in range(model.size):
            covariance[k, j] = where(determined, covariance[k, j], np.inf if j == k else 0.0)
    anchors, spare = counts(rows, model)
    needed = model.dims + (2 if method == PAPER else 1)
    solved = (anchors >= needed) & (spare >= 0) & finite(least + cost)
    if method == GAUSS_NEWTON:
        solved = solved & determined
    return Outcome(where(solved, cost, np.nan), False)


@kernel
def _robust(
    rows: Array, model: Model, steps: int, thorough: bool, state: Array, covariance: Array
) -> Outcome:
    dims, size, like = model.dims, model.size, rows[0, 0]
    origin, other = zeros((len(state),), like), zeros((len(state),), like)
    mean_delay, common_variance = centre(rows, model, origin)
    least, plane = multilaterate(rows, model, mean_delay, common_variance, state)
    columns, normal = workspace(rows, model)
    cost, settled = descend(rows, model, state, columns, normal, steps)
    anchors, spare = counts(rows, model)

    # That start takes the tag as still. The quartic finds one that moves far within a cycle,
    # and is needed only where there is cost to gain.
    moving = (size > 2 * dims) & ((cost > _ROOT_COST + 0.5 * spare) | np.isnan(cost))
    if thorough and anywhere(moving):
        raw_estimate(linear_system(rows, dims), rows, model, other)
        other_normal = workspace(rows, model)[1]
        other_cost = descend(rows, model, other, columns, other_normal, steps)[0]
        wins = moving & ((other_cost < cost - _ROOT_COST) | np.isnan(cost))
        cost = where(wins, other_cost, cost)
        _exchange(wins, state, other, normal, other_normal)

    # Across the plane the cost has a second minimum from √8 thicknesses on.
    height = height_over(state, dims, plane)
    two_sides = abs(height) > 1.7 * plane.thickness
    two_sides = two_sides & (4.0 * height * height * plane.stiffness < _FAR_WORSE + cost)
    doubt = 0.0 * cost  # the chance that the mirror image is the truth
    if thorough and anywhere(two_sides):
        mirror(state, dims, plane, other)
        other_normal = workspace(rows, model)[1]
        other_cost = descend(rows, model, other, columns, other_normal, steps)[0]
        penalty = _side_penalty(rows, model, plane, state, other)
        lead = where(two_sides & finite(other_cost), other_cost - cost + penalty, np.inf)
        cost, doubt = where(lead < 0, other_cost, cost), 1.0 / (1.0 + np.exp(abs(lead) / 2.0))
        _exchange(lead < 0, state, other, normal, other_normal)

    _bound_the_height(normal, dims, plane)
    determined = invert(normal, model, covariance, True)
    if anywhere(doubt > 0):
        share = _share_of(doubt)
        for k in range(len(state)):
            other[k] = where(doubt > 0, other[k] - state[k], 0.0)
        for k in range(size):
            for j in range(size):
                covariance[k, j] += share * (other[k] * other[j])
    for k in range(len(state)):
        state[k] += origin[k]
    # Without the rough clock's line the start is far off, and may end in a wrong minimum.
    enough = (anchors >= 3) & (spare >= 0) & ((size <= 2 * dims) | (_whole_exchanges(rows) >= 2))
    cost = where(enough & determined & finite(least + cost), cost, np.nan)
    unfinished = enough & (two_sides | moving | where(settled, False, True))
    return Outcome(cost, unfinished)


@kernel
def _whole_exchanges(rows: Array) -> Value:
    count = 0.0
    for i in range(len(rows)):
        count += 1.0 * ((rows[i, REQUEST_WEIGHT] > 0) & (rows[i, RESPONSE_WEIGHT] > 0))
    return count


@kernel
def _share_of(chance: Value) -> Value:
    """How much of d dᵀ a covariance takes on, for another solution at d that has this chance.

    It is enough that the 95 % ellipse holds a solution that has a chance of 5 %.
    """
    return smaller(4.0 * chance, 0.5)


@kernel
def _exchange(wins: Value, state: Array, other: Array, normal: Array, other_normal: Array) -> None:
    """Where the other solution wins, it changes places with this one."""
    for k in range(len(state)):
        state[k], other[k] = where(wins, other[k], state[k]), where(wins, state[k], other[k])
    for k in range(len(normal)):
        for j in range(len(normal)):
            normal[k, j] = where(wins, other_normal[k, j], normal[k, j])


@kernel
def _side_penalty(rows: Array, model: Model, plane: Plane, state: Array, other: Array) -> Value:
    """What `other` costs more than `state` beforehand.

    `tag_side` applies when one is above all anchors and one below. Otherwise it only breaks a tie,
    and the solution that is nearer to the anchors' centre is a little more likely.
    """
    rise = height_over(other, model.dims, plane) - height_over(state, model.dims, plane)
    lowest, highest, spread = np.inf, -np.inf, 0.0
    for i in range(len(rows)):
        heard = rows[i, REQUEST_WEIGHT] + rows[i, RESPONSE_WEIGHT] > 0
        z = where(heard, rows[i, Z], np.nan)
        lowest, highest = smaller(z, lowest), larger(z, highest)
        spread = larger(where(heard, rows[i, X] ** 2 + rows[i, Y] ** 2, 0.0), spread)
    applies = rise < -np.inf
    if model.dims == 3:
        applies = (smaller(state[2], other[2]) < lowest) & (larger(state[2], other[2]) > highest)
        rise = where(applies, other[2] - state[2], rise)
    sign = where(rise * model.side > 0, -1.0, 1.0)
    farther = (spread + other[0] ** 2 + other[1] ** 2) / (spread + state[0] ** 2 + state[1] ** 2)
    return sign * where(applies, model.side_cost + 1e-3, 1e-3) + 4.0 * np.log(farther)


@kernel
def _bound_the_height(normal: Array, dims: int, plane: Plane) -> None:
    """In the anchors' plane the slope of the distances vanishes, but their curvature holds."""
    information = 0.0
    for k in range(dims):
        for j in range(dims):
            information += plane.normal[k] * normal[k, j] * plane.normal[j]
    lacking = larger(0.25 / plane.blur**2 - information, 0.0)
    for k in range(dims):
        for j in range(dims):
            normal[k, j] += lacking * plane.normal[k] * plane.normal[j]
