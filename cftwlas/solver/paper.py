"""CFTWLAS as published: Zhao, Guo, Zhang, Cui and Lu. Numbers in brackets are its equations.

    request TOA   ρᵢ = |qᵢ − p| − b                          (1)
    response TOA  τᵢ = |qᵢ − p − v Δtᵢ| + b + ω Δtᵢ          (2)

`cftwlas` lists the three steps that find θ = [p, v, b, ω] with no initial guess.
"""

import numpy as np

from cftwlas.solver.algebra import gram, sweep
from cftwlas.solver.conics import Conic, intersections
from cftwlas.solver.kernel import Array, Value, anywhere, each, finite, kernel, where, zeros
from cftwlas.solver.model import (
    DELAY,
    REQUEST,
    REQUEST_WEIGHT,
    RESPONSE,
    RESPONSE_WEIGHT,
    Model,
    X,
    Y,
    Z,
    cost_of,
    linearize,
    workspace,
)


@kernel
def cftwlas(rows: Array, model: Model, state: Array) -> Value:
    """Sets `state` to θ. Returns the cost of the raw estimate, which is infinite if none exists."""
    system = linear_system(rows, model.dims)  # step 1
    cost = raw_estimate(system, rows, model, state)  # step 2
    refine(rows, model, state)  # step 3
    return cost


@kernel
def linear_system(rows: Array, dims: int) -> Array:
    """Step 1, linearization: the columns of [A y G] in A θ = y + G λ (7).

    Squaring (1) and (2) gives (4), where all that is not linear in θ is b² − |p|² and
    λ = (ω² − |v|², b ω − p·v) (6). Subtracting the first anchor's equations removes the former (5).
    """
    count, size = len(rows), 2 * dims + 2
    columns = zeros((size + 3, 2 * count), rows[0, 0])
    for i in range(count):
        request, response, delay = rows[i, REQUEST], rows[i, RESPONSE], rows[i, DELAY]
        square, row = rows[i, X] ** 2 + rows[i, Y] ** 2 + rows[i, Z] ** 2, count + i
        for k in range(dims):
            columns[k, i] = columns[k, row] = rows[i, k]
            columns[dims + k, row] = delay * rows[i, k]
        columns[size - 2, i], columns[size, i] = request, (square - request**2) / 2.0
        columns[size - 2, row], columns[size - 1, row] = -response, -delay * response
        columns[size, row] = (square - response**2) / 2.0
        columns[size + 1, row], columns[size + 2, row] = -(delay**2) / 2.0, -delay
    _subtract_first(rows, REQUEST_WEIGHT, columns, 0)
    _subtract_first(rows, RESPONSE_WEIGHT, columns, count)
    return columns


@kernel
def raw_estimate(system: Array, rows: Array, model: Model, state: Array) -> Value:
    """Step 2, raw estimation: sets `state` to the root that fits best, and returns its cost."""
    size, least = len(state), np.inf
    solved, candidate = zeros((size + 3, size + 3), rows[0, 0]), zeros((size,), rows[0, 0])
    gram(system, solved)
    sweep(solved, size)  # the last three columns are now g and U, in θ = g + U λ (8)
    first, second = _conics(solved, model.dims)  # (13)
    for one, two in intersections(first, second):
        # With equal delays U is zero and the quartic vanishes, which leaves θ = g.
        found = finite(one + two)
        one, two = where(found, one, 0.0), where(found, two, 0.0)
        for k in range(size):
            candidate[k] = solved[k, size] + solved[k, size + 1] * one + solved[k, size + 2] * two
        least = keep_better(rows, model, candidate, state, least)
    return least


@kernel
def refine(rows: Array, model: Model, state: Array) -> None:
    """Step 3, refinement: one weighted least-squares step, θ += (JᵀWJ)⁻¹ JᵀW (γ − h(θ)) (15)."""
    columns, normal = workspace(rows, model)
    linearize(rows, model, state, columns, normal)  # (14)
    last = len(normal) - 1
    sweep(normal, last)
    for k in range(model.size):
        state[k] += normal[k, last]


@kernel
def _subtract_first(rows: Array, weight: int, columns: Array, start: int) -> None:
    """Removes the term b² − |p|², by the first equation that was measured."""
    count = len(rows)
    complete = True
    for i in each(rows):
        complete = complete and not anywhere(rows[i, weight] == 0)
    if complete:
        for i in range(start + count - 1, start - 1, -1):
            for k in each(columns):
                columns[k, i] -= columns[k, start]
        return
    for k in range(len(columns)):
        first = columns[k, start] + 0.0
        for i in range(count - 1, -1, -1):
            first = where(rows[i, weight] > 0, columns[k, start + i], first)
        for i in range(count):
            columns[k, start + i] = where(rows[i, weight] > 0, columns[k, start + i] - first, 0.0)


@kernel
def _conics(solved: Array, dims: int) -> tuple[Conic, Conic]:
    """The definitions of λ₁ and λ₂, with θ = g + U λ put into them: (11) and (12)."""
    g = 2 * dims + 2
    a1, a2 = _forms(solved, g + 1, g + 1, dims)
    b1, b2 = _forms(solved, g + 1, g + 2, dims)
    c1, c2 = _forms(solved, g + 2, g + 2, dims)
    d1, d2 = _forms(solved, g + 1, g, dims)
    e1, e2 = _forms(solved, g + 2, g, dims)
    f1, f2 = _forms(solved, g, g, dims)
    return (
        (a1, 2.0 * b1, c1, 2.0 * d1 - 1.0, 2.0 * e1, f1),
        (a2, 2.0 * b2, c2, 2.0 * d2, 2.0 * e2 - 2.0, f2),
    )


@kernel
def _forms(solved: Array, one: int, other: int, dims: int) -> tuple[Value, Value]:
    """uᵀ H₁ w and uᵀ H₂ w, for two columns u and w, with H₁ of (9) and H₂ of (10)."""
    offset, drift = 2 * dims, 2 * dims + 1
    first = solved[drift, one] * solved[drift, other]
    second = solved[offset, one] * solved[drift, other] + solved[drift, one] * solved[offset, other]
    for p in range(dims):
        v = dims + p
        first -= solved[v, one] * solved[v, other]
        second -= solved[p, one] * solved[v, other] + solved[v, one] * solved[p, other]
    return first, second


@kernel
def keep_better(rows: Array, model: Model, candidate: Array, state: Array, least: Value) -> Value:
    """Moves `candidate` into `state` if it costs less than `least`. Returns the lower cost."""
    cost = cost_of(rows, model, candidate)
    better = cost < least
    for k in range(len(state)):
        state[k] = where(better, candidate[k], state[k])
    return where(better, cost, least)
