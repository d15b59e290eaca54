"""The safeguards before the refinement: small numbers, and a start from the distances alone."""

from typing import NamedTuple

import numpy as np

from cftwlas.solver.algebra import gram, sweep, thinnest_direction
from cftwlas.solver.kernel import Array, Value, anywhere, each, kernel, larger, where, zeros
from cftwlas.solver.model import (
    DELAY,
    REQUEST,
    REQUEST_WEIGHT,
    RESPONSE,
    RESPONSE_WEIGHT,
    STILLNESS,
    Model,
    X,
    Y,
    Z,
)
from cftwlas.solver.paper import keep_better

DRIFT_SIGMA = 1e6  # m/s, far past any crystal: it only gives equal delays a slope of zero


class Plane(NamedTuple):
    """The plane (in 2D, the line) that fits the anchors best: normal · p = level."""

    normal: tuple[Value, Value, Value]
    level: Value
    thickness: Value  # m, the anchors' root mean square distance from it
    stiffness: Value  # a point at h from the plane and its mirror image differ by 4 h² times this
    blur: Value  # m; nearer than this to a flat layout, distances hardly tell the height


@kernel
def centre(rows: Array, model: Model, origin: Array) -> tuple[Value, Value]:
    """Moves the anchors' centre and a rough clock from `rows` into the state `origin`.

    The clock is a line through τ − ρ over the delay: its intercept is 2b and its slope ω.
    Returns the mean delay, and the variance of the error that this leaves in all distances.
    """
    dims, heard = model.dims, 0.0
    total = mean_delay = mean_gap = 0.0
    for i in range(len(rows)):
        heard += where(rows[i, REQUEST_WEIGHT] + rows[i, RESPONSE_WEIGHT] > 0, 1.0, 0.0)
        for k in range(dims):
            origin[k] += rows[i, k]
        weight = _pair_weight(rows, i)
        total += weight
        mean_delay += weight * rows[i, DELAY]
        mean_gap += weight * (rows[i, RESPONSE] - rows[i, REQUEST])
    for k in range(dims):
        origin[k] /= larger(heard, 1.0)
        for i in each(rows):
            rows[i, k] -= origin[k]
    if model.size <= 2 * dims:
        return 0.0, 0.0
    mean_delay, mean_gap = mean_delay / (total + 1e-300), mean_gap / (total + 1e-300)
    spread, rise = 1.0 / DRIFT_SIGMA**2, 0.0
    for i in range(len(rows)):
        lever = rows[i, DELAY] - mean_delay
        weighted = _pair_weight(rows, i) * lever
        spread += weighted * lever
        rise += weighted * (rows[i, RESPONSE] - rows[i, REQUEST] - mean_gap)
    drift = rise / spread
    offset = (mean_gap - drift * mean_delay) / 2.0
    origin[2 * dims], origin[2 * dims + 1] = offset, drift
    for i in each(rows):
        rows[i, REQUEST] = where(rows[i, REQUEST_WEIGHT] > 0, rows[i, REQUEST] + offset, 0.0)
        response = rows[i, RESPONSE] - offset - drift * rows[i, DELAY]
        rows[i, RESPONSE] = where(rows[i, RESPONSE_WEIGHT] > 0, response, 0.0)
    return mean_delay, mean_delay**2 / (4.0 * spread)


@kernel
def _pair_weight(rows: Array, i: int) -> Value:
    request, response = rows[i, REQUEST_WEIGHT] ** 2, rows[i, RESPONSE_WEIGHT] ** 2
    return request * response / (request + response + 1e-300)


@kernel
def multilaterate(
    rows: Array, model: Model, mean_delay: Value, common_variance: Value, state: Array
) -> tuple[Value, Plane]:
    """Sets `state` from the distances s of centred rows. Returns its cost, and the plane.

    With c the error common to them, q·p − s c = (|q|² − s²) / 2 + a constant, which is linear.
    Across a flat layout that says nothing, so the mean of s² gives a candidate on each side.
    """
    dims, count, like = model.dims, len(rows), rows[0, 0]
    columns, means = zeros((dims + 2, count), like), zeros((dims + 2,), like)
    weights, solved = zeros((count,), like), zeros((dims + 2, dims + 2), like)
    information = scale = 0.0
    for i in range(count):
        request, response = rows[i, REQUEST_WEIGHT] ** 2, rows[i, RESPONSE_WEIGHT] ** 2
        weights[i] = request + response
        distance = request * rows[i, REQUEST] + response * rows[i, RESPONSE]
        distance = distance / (weights[i] + 1e-300)
        for k in range(dims):
            columns[k, i] = rows[i, k]
        square = rows[i, X] ** 2 + rows[i, Y] ** 2 + rows[i, Z] ** 2
        columns[dims, i], columns[dims + 1, i] = -distance, (square - distance**2) / 2.0
        information += weights[i]
        scale += weights[i] * (square + distance**2)
    scale = scale / information  # m², the squared size of the scene
    # Where the noise is a twentieth of the scene or more, the cost has valleys that lead to
    # any speed. Then it is not believed that the tag crosses the scene within one cycle.
    restraint = 0.25 * larger(1.0 - scale * information / (800.0 * count), 0.0) / scale
    total = 0.0
    for i in range(count):
        rows[i, STILLNESS] += restraint * rows[i, DELAY] ** 2
        # s² errs by 2 s σ. The floor keeps one short, perhaps wrong, distance from ruling.
        weights[i] = weights[i] / (columns[dims, i] ** 2 + 0.02 * scale)
        total += weights[i]
        for k in range(dims + 2):
            means[k] += weights[i] * columns[k, i]
    for k in range(dims + 2):
        means[k] /= total
    for i in range(count):
        root = np.sqrt(weights[i])
        for k in range(dims + 2):
            columns[k, i] = (columns[k, i] - means[k]) * root
    gram(columns, solved)

    normal = thinnest_direction(solved, dims)
    level = stiffness = 0.0
    for k in range(dims):
        level += normal[k] * means[k]
        for j in range(dims):
            stiffness += normal[k] * solved[k, j] * normal[j]
    blur = np.sqrt(2.0 / np.sqrt(total))
    plane = Plane(normal, level, np.sqrt(abs(stiffness) / total), stiffness, blur)

    for k in range(dims):
        solved[k, k] += 4.0 / scale  # what the equations leave open stays near the centre
    solved[dims, dims] += 1.0 / (common_variance + 1e-30)
    sweep(solved, dims + 1)
    common = solved[dims, dims + 1]
    candidate = zeros((len(state),), like)
    for k in range(dims):
        candidate[k] = solved[k, dims + 1]
    if model.size > 2 * dims:
        candidate[2 * dims] = -common
        candidate[2 * dims + 1] = where(mean_delay != 0, 2.0 * common / (mean_delay + 1e-300), 0.0)
    least = keep_better(rows, model, candidate, state, np.inf)

    _move_to(candidate, dims, plane, 0.0)
    height = common * (common + 2.0 * means[dims]) - 2.0 * means[dims + 1]
    for k in range(dims):
        height -= candidate[k] * (candidate[k] - 2.0 * means[k])
    height = np.sqrt(larger(height, blur * blur))
    flat = height > plane.thickness
    if anywhere(flat):
        for side in (-1.0, 1.0):
            _move_to(candidate, dims, plane, where(flat, side * height, np.nan))
            least = keep_better(rows, model, candidate, state, least)
    return least, plane


@kernel
def height_over(state: Array, dims: int, plane: Plane) -> Value:
    """The signed distance of a state's position from the plane."""
    height = -plane.level
    for k in range(dims):
        height = height + plane.normal[k] * state[k]
    return height


@kernel
def _move_to(state: Array, dims: int, plane: Plane, height: Value) -> None:
    shift = height - height_over(state, dims, plane)
    for k in range(dims):
        state[k] += shift * plane.normal[k]


@kernel
def mirror(state: Array, dims: int, plane: Plane, image: Array) -> None:
    """Sets `image` to the state reflected in the plane, and clear of it."""
    climb = 0.0
    for k in range(len(state)):
        image[k] = state[k]
    for k in range(dims):
        climb += plane.normal[k] * state[dims + k]
    for k in range(dims):
        image[dims + k] -= 2.0 * climb * plane.normal[k]
    height = height_over(state, dims, plane)
    _move_to(image, dims, plane, where(height > 0, -1.0, 1.0) * larger(abs(height), plane.blur))
