"""Refines a track while the tag moves more calmly than `acceleration_sigma` allows for.

Filters of position and velocity, from calm to as agile as the track, see the ranges that the track
took, less the biases that it found. They are mixed by how well each predicts: the interacting
multiple model filter of Blom and Bar-Shalom (1988). They have no say in which ranges are believed,
and never shrink the covariance, so a sudden turn cannot make the track sure of a wrong place.
"""

import numpy as np

from cftwlas.solver.kernel import Array, compiled_for, kernel

SHARES = (0.004, 0.08, 1.0)  # of the track's density of horizontal acceleration
MODES = len(SHARES)
# A mode is a matrix: six rows of covariance, a row for the state, and then its chance.
STATE, CHANCE, MODE_ROWS = 6, 7, 8
_DWELL_S = 10.0  # how long a way of moving lasts


def multiply(matrix: Array, vector: Array, product: Array, size: int) -> None:
    """For the leading block of a symmetric matrix."""
    product[:size] = matrix[:size, :size] @ vector[:size]


@compiled_for(multiply)
def _multiply(matrix: Array, vector: Array, product: Array, size: int) -> None:
    for j in range(size):
        product[j] = 0.0
    for i in range(size):
        if vector[i] != 0.0:
            for j in range(size):
                product[j] += matrix[i, j] * vector[i]


def subtract_square(matrix: Array, vector: Array, size: int) -> None:
    matrix[:size, :size] -= vector[:size, None] * vector[:size]


@compiled_for(subtract_square)
def _subtract_square(matrix: Array, vector: Array, size: int) -> None:
    for i in range(size):
        factor = vector[i]
        for j in range(size):
            matrix[i, j] -= factor * vector[j]


@kernel
def coast(state: Array, covariance: Array, size: int, dt: float, flat: float, up: float) -> None:
    """Moves position and velocity on, with these densities of acceleration.

    It leaves only the upper triangle of the covariance right.
    """
    for k in range(3):
        state[k] += dt * state[k + 3]
        for j in range(size):
            covariance[k, j] += dt * covariance[k + 3, j]
    for k in range(3):
        for j in range(3):
            covariance[j, k] += dt * covariance[j, k + 3]
        density = (flat if k < 2 else up) * dt
        covariance[k, k] += density * dt * dt / 3.0
        covariance[k, k + 3] += density * dt / 2.0
        covariance[k + 3, k + 3] += density


def _blend(modes: Array, shares: Array, blend: Array) -> None:
    """The mean and the covariance of a mixture of the modes."""
    blend[STATE] = shares @ modes[:, STATE]
    apart = modes[:, STATE] - blend[STATE]
    blend[:6] = np.tensordot(shares, modes[:, :6], 1) + (apart.T * shares) @ apart


@compiled_for(_blend)
def _blend_loops(modes: Array, shares: Array, blend: Array) -> None:
    for m in range(MODES):
        for k in range(6):
            blend[STATE, k] += shares[m] * modes[m, STATE, k]
    for m in range(MODES):
        for k in range(6):
            apart = modes[m, STATE, k] - blend[STATE, k]
            for j in range(6):
                spread = apart * (modes[m, STATE, j] - blend[STATE, j])
                blend[k, j] += shares[m] * (modes[m, k, j] + spread)


@kernel
def refine(
    modes: Array, state: Array, dt: float, flat: float, up: float, seen: Array, noise_share: float,
    offset: Array,
) -> None:  # fmt: skip
    """One step of the modes. Fills `offset` with their mean less the track's `state`.

    A row of `seen` is a range's slope over the six states, its residual at `state`, and its
    variance. `noise_share` is the part of that variance which the innovations have shown.
    """
    mixed, shares = np.zeros((MODES, MODE_ROWS, 6)), np.zeros(MODES)
    leaving = (1.0 - np.exp(-dt / _DWELL_S)) / MODES
    for m in range(MODES):
        for k in range(MODES):
            shares[k] = modes[k, CHANCE, 0] * (leaving + (1.0 - MODES * leaving) * (k == m))
            mixed[m, CHANCE, 0] += shares[k]
        for k in range(MODES):
            shares[k] /= mixed[m, CHANCE, 0]
        _blend(modes, shares, mixed[m])

    gain, least = np.zeros(6), np.inf
    for m in range(MODES):
        mode, mean = mixed[m], mixed[m, STATE]
        coast(mean, mode, 6, dt, flat * SHARES[m], up)
        for k in range(6):
            for j in range(k):
                mode[k, j] = mode[j, k]
        shares[m] = -2.0 * np.log(mode[CHANCE, 0])
        for row in seen:
            multiply(mode, row, gain, 6)
            innovation, spread = row[6], row[7]
            for k in range(6):
                innovation += row[k] * (state[k] - mean[k])
                spread += row[k] * gain[k]
            shares[m] += innovation * innovation / (spread * noise_share) + np.log(spread)
            root = np.sqrt(spread)
            for k in range(6):
                gain[k] /= root
                mean[k] += gain[k] * innovation / root
            subtract_square(mode, gain, 6)
        least = min(least, shares[m])

    total = 0.0
    for m in range(MODES):
        shares[m] = np.exp((least - shares[m]) / 2.0) + 1e-12
        total += shares[m]
    for m in range(MODES):
        for k in range(6):
            offset[k] += shares[m] / total * (mixed[m, STATE, k] - state[k])
            for j in range(STATE + 1):
                modes[m, j, k] = mixed[m, j, k]
        modes[m, CHANCE, 0] = shares[m] / total
