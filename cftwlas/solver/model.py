"""The measurement model, its cost and its normal equations. All in metres and seconds.

    request TOA   ρᵢ = |qᵢ − p| − b
    response TOA  τᵢ = |qᵢ − p − v Δtᵢ| + b + ω Δtᵢ

The state is [p, v, b, ω]. With two dimensions, an anchor's z is its height above the tag.
A range is a response with b and ω known to be zero.
"""

from typing import NamedTuple

import numpy as np

from cftwlas.solver.algebra import gram
from cftwlas.solver.kernel import Array, Value, each, finite, kernel, summed, where, zeros

# The columns of a cycle's table, which has a row for each anchor. NaN marks what is missing.
X, Y, Z, REQUEST, RESPONSE, DELAY, REQUEST_SIGMA, RESPONSE_SIGMA = range(8)
TABLE_WIDTH = 8
# `weigh` puts weights in place of the sigmas, with zeros for all that is missing.
# STILLNESS, summed over the rows, is the weight of the prior that v is zero.
REQUEST_WEIGHT, RESPONSE_WEIGHT, MIX, STILLNESS = 6, 7, 8, 9

TINY = 1e-18  # m², so that a tag on top of an anchor has a direction of zero and not NaN


class Model(NamedTuple):
    """What is estimated, and what is known beforehand."""

    dims: int  # of p and of v
    size: int  # how many states are unknown: those of p, of p and v, or all
    speed_sigma: float  # prior on each component of v; 0 is none
    sync_sigma: float  # error of each anchor's clock
    side: float  # +1 above the anchors' plane, −1 below
    side_cost: float  # by how much the other side must fit better to be believed


@kernel
def weigh(table: Array, model: Model) -> Array:
    """The table with weights that make the errors independent and of unit variance.

    An error of an anchor's clock enters its request and its response with opposite signs, so
    MIX times the request's residual is added to the response's.
    """
    rows = zeros((len(table), STILLNESS + 1), table[0, 0])
    if model.speed_sigma > 0:
        rows[0, STILLNESS] = 1.0 / model.speed_sigma**2
    shared = model.sync_sigma**2
    for i in each(table):
        placed = finite(table[i, X] + table[i, Y] + table[i, Z])
        request_sigma, response_sigma = table[i, REQUEST_SIGMA], table[i, RESPONSE_SIGMA]
        asked = placed & finite(table[i, REQUEST] + request_sigma) & (request_sigma > 0)
        answered = finite(table[i, RESPONSE] + table[i, DELAY] + response_sigma)
        answered = placed & answered & (response_sigma > 0)
        for axis in range(3):
            rows[i, axis] = where(asked | answered, table[i, axis], 0.0)
        rows[i, REQUEST] = where(asked, table[i, REQUEST], 0.0)
        rows[i, RESPONSE] = where(answered, table[i, RESPONSE], 0.0)
        rows[i, DELAY] = where(answered, table[i, DELAY], 0.0)
        rows[i, REQUEST_WEIGHT] = where(asked, 1.0 / np.sqrt(request_sigma**2 + shared), 0.0)
        rows[i, MIX] = shared * rows[i, REQUEST_WEIGHT] ** 2
        left = response_sigma**2 + shared * (1.0 - rows[i, MIX])
        rows[i, RESPONSE_WEIGHT] = where(answered, 1.0 / np.sqrt(left), 0.0)
    return rows


@kernel
def unpack(state: Array, dims: int) -> tuple[Value, ...]:
    """x, y, z, vx, vy, vz, b, ω."""
    if dims == 3:
        return state[0], state[1], state[2], state[3], state[4], state[5], state[6], state[7]
    return state[0], state[1], 0.0, state[2], state[3], 0.0, state[4], state[5]


@kernel
def cost_of(rows: Array, model: Model, state: Array) -> Value:
    """The weighted sum of squared residuals, the velocity prior's among them."""
    x, y, z, vx, vy, vz, offset, drift = unpack(state, model.dims)
    cost, square_speed = 0.0, vx * vx + vy * vy + vz * vz
    for i in each(rows):
        dx, dy, dz, delay = x - rows[i, X], y - rows[i, Y], z - rows[i, Z], rows[i, DELAY]
        request = rows[i, REQUEST] - np.sqrt(dx * dx + dy * dy + dz * dz) + offset
        dx, dy, dz = dx + vx * delay, dy + vy * delay, dz + vz * delay
        response = rows[i, RESPONSE] - np.sqrt(dx * dx + dy * dy + dz * dz) - offset - drift * delay
        cost += (request * rows[i, REQUEST_WEIGHT]) ** 2 + rows[i, STILLNESS] * square_speed
        cost += ((response + rows[i, MIX] * request) * rows[i, RESPONSE_WEIGHT]) ** 2
    return summed(cost, rows)


@kernel
def workspace(rows: Array, model: Model) -> tuple[Array, Array]:
    """Room for `linearize`: a column for each unknown, and one for the residual."""
    width = model.size + 1
    height = len(rows) * (2 if model.size > 2 * model.dims else 1)
    return zeros((width, height), rows[0, 0]), zeros((width, width), rows[0, 0])


@kernel
def linearize(
    rows: Array, model: Model, state: Array, columns: Array, normal: Array
) -> tuple[Value, Value]:
    """Fills `columns` with [J r], weighted, and `normal` with their products and the priors.

    Returns the cost, and the curvature that the residuals add to it across the lines of sight,
    which Gauss-Newton leaves out.
    """
    dims, size, count, last = model.dims, model.size, len(rows), len(normal) - 1
    x, y, z, vx, vy, vz, offset, drift = unpack(state, dims)
    curvature = prior = 0.0
    for i in range(count):
        delay, weight, mix = rows[i, DELAY], rows[i, RESPONSE_WEIGHT], rows[i, MIX]
        ex, ey, ez = x - rows[i, X], y - rows[i, Y], z - rows[i, Z]
        lx, ly, lz = ex + vx * delay, ey + vy * delay, ez + vz * delay
        distance = np.sqrt(lx * lx + ly * ly + lz * lz + TINY)
        response = rows[i, RESPONSE] - distance - offset - drift * delay
        scale = weight / distance
        lx, ly, lz = lx * scale, ly * scale, lz * scale
        curvature -= weight * scale * response
        if size > dims:
            prior += rows[i, STILLNESS]
            columns[dims, i], columns[dims + 1, i] = lx * delay, ly * delay
            if dims == 3:
                columns[5, i] = lz * delay
        if size > 2 * dims:
            row, request_weight = count + i, rows[i, REQUEST_WEIGHT]
            distance = np.sqrt(ex * ex + ey * ey + ez * ez + TINY)
            request = rows[i, REQUEST] - distance + offset
            inverse = 1.0 / distance
            scale = request_weight * inverse
            curvature -= request_weight * scale * request
            columns[0, row], columns[1, row] = ex * scale, ey * scale
            if dims == 3:
                columns[2, row] = ez * scale
            columns[size - 2, row], columns[last, row] = -request_weight, request * request_weight
            columns[size - 2, i], columns[size - 1, i] = weight * (1.0 - mix), weight * delay
            if model.sync_sigma > 0:
                scale = mix * weight * inverse
                lx, ly, lz = lx + ex * scale, ly + ey * scale, lz + ez * scale
                response = response + mix * request
        columns[0, i], columns[1, i], columns[last, i] = lx, ly, response * weight
        if dims == 3:
            columns[2, i] = lz
    gram(columns, normal)
    if size > dims:
        for k in range(dims, 2 * dims):
            normal[k, k] += prior
            normal[k, last] = normal[last, k] = normal[k, last] - prior * state[k]
            normal[last, last] += prior * state[k] ** 2
    return normal[last, last] + 0.0, curvature
