"""The twin of integrity/fits.py."""

import math

import numpy as np

from cftwlas.backend import twin_of
from cftwlas.error_model import MEAN_EXCESS_M, WILD_SHARE, log_blocked, log_clear, log_wild
from cftwlas.integrity import fits as plain
from cftwlas.integrity.fits import (
    CONVERGED,
    CONVERGED_SHARE,
    FULL_STEPS,
    MOST_SPREAD,
    MOST_STEPS,
    SETTLED,
    TINY,
    Fits,
    Problem,
)
from cftwlas.integrity.starts import Starts
from cftwlas.results import Array, Flags
from cftwlas.solver.algebra import sweep
from cftwlas.solver.kernel import kernel
from cftwlas.twins.support import Mask, Matrix, Vector, at_least, entry, form, invert


@twin_of(plain.fit)
def fit(problem: Problem, starts: Starts, left_out: Flags, precisions: Array) -> Fits:
    ranges, dims, moving, blocked, _ = problem
    found = _fit.run(
        ranges.places, ranges.values, ranges.variances, ranges.delays, ranges.shared,
        ranges.one_way, dims, moving, blocked, starts.positions, starts.normals, starts.blurs,
        left_out, precisions,
    )  # fmt: skip
    return Fits._make(found)


@entry
def _fit(
    places: Matrix, values: Vector, variances: Vector, delays: Vector, shared: Matrix,
    one_way: bool, dims: int, moving: int, blocked: Vector, positions: Matrix, normals: Matrix,
    blurs: Vector, left_out: Mask, precisions: Matrix,
) -> tuple[Array, Array, Array, Array, Array]:  # fmt: skip
    (choices, size), count, first = precisions.shape, len(values), dims + moving
    states, changes = np.zeros((choices, size)), np.zeros((choices, size))
    residuals, weights = np.zeros((choices, count)), np.zeros((choices, count))
    jacobians, normal = np.zeros((choices, count, size)), np.zeros((choices, size, size))
    gains, system = np.zeros(choices), np.zeros((size + 1, size + 1))
    for k in range(choices):
        for a in range(dims):
            states[k, a] = positions[k, a]
        offset = used = 0.0
        for i in range(count if one_way else 0):
            if not left_out[k, i]:
                distance = _distance(places[i], delays[i], dims, moving, states[k], jacobians[k, i])
                offset, used = offset + values[i] - distance, used + 1.0
        if one_way:
            states[k, size - 1] = np.divide(offset, used) / shared[0, size - first - 1]

    for step in range(MOST_STEPS):
        going = False
        for k in range(choices):
            system.fill(0.0)  # [[normal, slope], [slopeᵀ, 0]]
            curvature = cost = 0.0
            for i in range(count):
                row = jacobians[k, i]
                distance = _distance(places[i], delays[i], dims, moving, states[k], row)
                residuals[k, i] = values[i] - distance
                for a in range(first, size):
                    row[a] = shared[i, a - first]
                    residuals[k, i] -= row[a] * states[k, a]
                misfit, variance = residuals[k, i], variances[i]
                if left_out[k, i]:
                    misfit -= MEAN_EXCESS_M
                    variance += MEAN_EXCESS_M**2 + misfit * misfit
                weight = weights[k, i] = 1.0 / variance
                curvature -= weight * misfit / distance
                cost += weight * misfit * misfit
                for a in range(size):
                    system[a, size] += weight * row[a] * misfit
                    for b in range(size):
                        system[a, b] += weight * row[a] * row[b]
            for a in range(size):
                system[a, a] += precisions[k, a]
                system[size, a] = system[a, size] = (
                    system[a, size] - precisions[k, a] * states[k, a]
                )
            lacking = at_least(0.25 / blurs[k] ** 2 - form(system, normals[k]), 0.0)
            for a in range(size):
                for b in range(size):
                    if a < dims and b < dims:
                        system[a, b] += lacking * normals[k, a] * normals[k, b]
                    normal[k, a, b] = system[a, b]
                system[a, a] += at_least(curvature, 0.0) if a < dims else 0.0
            sweep(system, size)
            for a in range(size):
                changes[k, a] = system[a, size]
            gains[k] = -system[size, size]
            going = going or gains[k] > CONVERGED + CONVERGED_SHARE * cost
        if not going or step == MOST_STEPS - 1:
            break
        for k in range(choices):
            for a in range(size):
                states[k, a] += changes[k, a] * (1.0 if step < FULL_STEPS else 0.5)

    redundancy, evidence = np.zeros((choices, count)), np.zeros(choices)
    for k in range(choices):
        evidence[k] = 0.5 * (dims * math.log(math.tau) - invert(normal[k]))
        for a in range(size):
            change = changes[k, a] * (1.0 if gains[k] < SETTLED else 0.0)
            states[k, a] += change
            for i in range(count):
                residuals[k, i] -= jacobians[k, i, a] * change
            if a >= dims:
                evidence[k] += 0.5 * (
                    np.log(precisions[k, a]) - precisions[k, a] * states[k, a] ** 2
                )
        for i in range(count):
            residual, spread = residuals[k, i], abs(form(normal[k], jacobians[k, i]))
            redundancy[k, i] = 1.0 - spread * weights[k, i]
            if left_out[k, i]:
                own = variances[i] + min(spread, MOST_SPREAD)
                long = np.log(blocked[i]) + log_blocked(residual, own)
                evidence[k] += np.logaddexp(long, log_wild(residual))
            else:
                sound = np.log((1.0 - blocked[i]) * (1.0 - WILD_SHARE))
                evidence[k] += sound + log_clear(residual, variances[i])
    return states, normal, residuals, redundancy, evidence


@kernel
def _distance(
    place: Array, delay: float, dims: int, moving: int, state: Array, row: Array
) -> float:
    """From one anchor. Fills the motion's part of its row of the Jacobian."""
    square = TINY + (place[2] ** 2 if dims == 2 else 0.0)
    for a in range(dims):
        row[a] = state[a] - place[a] + (state[dims + a] * delay if moving else 0.0)
        square += row[a] ** 2
    distance: float = np.sqrt(square)
    for a in range(dims):
        row[a] /= distance
        if moving:
            row[dims + a] = row[a] * delay
    return distance
