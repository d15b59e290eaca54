"""One solve of a cycle, with what the integrity test needs to know about it."""

import numpy as np

from cftwlas.backend import Entry
from cftwlas.solver.algebra import sweep
from cftwlas.solver.kernel import Array, kernel
from cftwlas.solver.methods import DEFAULT_STEPS, GAUSS_NEWTON, PAPER, ROBUST, estimate, share_of
from cftwlas.solver.model import (
    DELAY,
    MIX,
    REQUEST,
    REQUEST_WEIGHT,
    RESPONSE,
    RESPONSE_WEIGHT,
    Model,
    X,
    Y,
    Z,
    linearize,
    unpack,
    weigh,
    workspace,
)

_STEPS = (DEFAULT_STEPS[ROBUST], DEFAULT_STEPS[PAPER], 2 * DEFAULT_STEPS[GAUSS_NEWTON])
UNKNOWN = 1e6  # the variance of what is not measured
AMBIGUOUS = 1e-3  # a chance of the mirror image that cannot be ignored
_SAME_SOLUTION = 0.05  # of the variance: a mirror image that is nearer has slid back
_KNOWN_SPEED = 1.0  # m/s; a velocity that is less certain than this is not passed on


def _fit(
    table: Array, dims: int, size: int, speed_sigma: float, sync_sigma: float, common_sigma: float,
    uncalibrated: bool, side: float, side_cost: float, method: int, z_variance: float,
    motion: Array, checks: Array,
) -> tuple[float, ...]:  # fmt: skip
    """Returns the leading fields of `integrity.Fit`, and fills two arrays.

    `motion` is the 6 x 6 covariance. `checks` is (2, M): each anchor's residual, and by how much
    the cost would fall without that anchor.

    The bias common to all ranges is solved for only if the radios are `uncalibrated`. A small one
    cannot be told from the errors of scale and of single anchors that come with it, and solving
    for it makes the position worse. The tests and the covariance allow for it all the same.
    """
    model = Model(dims, size, speed_sigma, sync_sigma, common_sigma * uncalibrated, side, side_cost)
    state, covariance = np.zeros(2 * dims + 2), np.zeros((2 * dims + 2, 2 * dims + 2))
    if method == GAUSS_NEWTON:
        for i in range(len(table)):
            for k in range(dims):
                state[k] += (table[i, k] + (side if k == 2 else 0.0)) / len(table)
    outcome = estimate(table, model, method, _STEPS[method], True, state, covariance)
    x, y, z, vx, vy, vz, offset, drift = unpack(state, dims)
    nearest = np.inf
    for i in range(len(table)):
        dx, dy, dz, delay = x - table[i, X], y - table[i, Y], z - table[i, Z], table[i, DELAY]
        distance = np.sqrt((dx + vx * delay) ** 2 + (dy + vy * delay) ** 2 + (dz + vz * delay) ** 2)
        residual = table[i, RESPONSE] - distance - offset - drift * delay
        if size > 2 * dims:
            request = table[i, REQUEST] - np.sqrt(dx * dx + dy * dy + dz * dz) + offset
            residual = (residual + request) / 2.0
        checks[0, i], nearest = residual, min(nearest, distance)

    image = outcome.image
    apart = image[0] ** 2 + image[1] ** 2 + image[2] ** 2
    doubt = outcome.doubt * (apart > _SAME_SOLUTION * (covariance[0, 0] + covariance[1, 1]))
    if doubt > AMBIGUOUS:  # the image is taken out again, since a track may rule it out
        share = share_of(doubt) * (1.0 - 1e-12)
        for k in range(dims):
            for j in range(dims):
                covariance[k, j] -= share * (image[k] * image[j])
    sideways = covariance[0, 0] + covariance[1, 1]

    model = Model(dims, size, speed_sigma, sync_sigma, common_sigma, side, side_cost)
    cost, shift = outcome.cost, np.zeros(size)
    worst, exposure, common, common_variance = _examine(
        table, model, state, covariance, checks, shift
    )
    if common_variance > 0 and not uncalibrated:
        cost -= min(common * common / common_variance, cost)
        for k in range(size):
            for j in range(size):
                covariance[k, j] += common_sigma**2 * (shift[k] * shift[j])
    moving = _lay_out(covariance, model, z_variance, doubt, motion)
    if not moving:
        vx = vy = vz = 0.0
    # Far outside a cluster the error lies on an arc, which bends out of its ellipse by x² / 2r.
    # This much keeps the arc inside, out to 4 σ.
    bend = 1.7 * min(sideways, nearest * nearest / 4.0) / (nearest + 1e-6)
    for k in range(dims):
        motion[k, k] += bend * bend
    return (
        cost, outcome.spare, worst, x, y, z, vx, vy, vz, 1.0 * moving,
        offset, drift, covariance[-2, -2], covariance[-1, -1], covariance[-2, -1],
        motion[0, 0] + motion[1, 1],
        doubt, image[0], image[1], image[2], 1.0 * outcome.sided,
        exposure, common, common_variance,
    )  # fmt: skip


@kernel
def _examine(
    table: Array, model: Model, state: Array, covariance: Array, checks: Array, shift: Array
) -> tuple[float, float, float, float]:
    """Tests each anchor for a bias of its own (Baarda's w-test).

    Fills `shift` with how far a metre of common bias moves each state. Returns the largest fall in
    cost, the largest squared horizontal move that a bias which costs 1 could cause, and the common
    bias with its variance.
    """
    rows = weigh(table, model)
    columns, normal = workspace(rows, model)
    linearize(rows, model, state, columns, normal)
    size, last, count = model.size, len(normal) - 1, len(rows)
    for k in range(last):
        normal[k, k] += 1e-12 * (normal[0, 0] + normal[1, 1]) if k < model.dims else 1e-14
    weight = normal[size, size]
    sweep(normal, last)
    common = common_variance = 0.0
    if last > size:
        common, common_variance = normal[size, last], -normal[size, size]
        for k in range(size):
            # In the anchors' plane the slope has no bound, but the solver's covariance has.
            most = np.sqrt(abs(covariance[k, k]) * weight)
            shift[k] = min(max(normal[k, size] / common_variance, -most), most)
    pull = np.zeros(last + 1)
    worst = exposure = 0.0
    for i in range(count):
        response, request = rows[i, RESPONSE_WEIGHT] * (1.0 + rows[i, MIX]), rows[i, REQUEST_WEIGHT]
        for k in range(last + 1):
            pull[k] = response * columns[k, i]
            if size > 2 * model.dims:
                pull[k] += request * columns[k, count + i]
        alone = response * response + request * request
        left, misfit, horizontal = alone, pull[last], 0.0
        for k in range(last):
            moved = 0.0
            for j in range(last):
                moved -= normal[k, j] * pull[j]
            left -= moved * pull[k]
            misfit -= pull[k] * normal[k, last]
            horizontal += moved * moved if k < 2 else 0.0
        left = max(left, 1e-3 * alone) + 1e-300
        checks[1, i] = misfit * misfit / left
        worst, exposure = max(worst, checks[1, i]), max(exposure, horizontal / left)
    return worst, exposure, common, common_variance


@kernel
def _lay_out(
    covariance: Array, model: Model, z_variance: float, doubt: float, motion: Array
) -> bool:
    """Spreads the covariance over x, y, z and their rates. Returns whether those are known."""
    dims = model.dims
    limit = _KNOWN_SPEED if model.speed_sigma == 0 else min(_KNOWN_SPEED, model.speed_sigma / 2)
    variance = max(covariance[dims, dims], covariance[dims + 1, dims + 1])
    moving = model.size > dims and variance < limit * limit and not doubt > AMBIGUOUS
    motion[2, 2] = z_variance
    for k in range(3, 6):
        motion[k, k] = UNKNOWN
    for k in range(dims):
        for j in range(dims):
            motion[k, j] = covariance[k, j]
            if moving:
                motion[k, 3 + j] = motion[3 + j, k] = covariance[k, dims + j]
                motion[3 + k, 3 + j] = covariance[dims + k, dims + j]
    return bool(moving)


FIT = Entry(_fit, "(f8[:,::1], i8, i8, f8, f8, f8, b1, f8, f8, i8, f8, f8[:,::1], f8[:,::1])")
