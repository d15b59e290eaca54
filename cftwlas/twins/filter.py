"""The twin of tracking/filter.py."""

import math

import numpy as np

from cftwlas.backend import twin_of
from cftwlas.results import Array
from cftwlas.solver.kernel import kernel
from cftwlas.tracking import filter as plain
from cftwlas.tracking.belief import Belief
from cftwlas.tracking.measurements import Linearized
from cftwlas.twins.support import Matrix, Stack, Vector, cholesky, entry


@twin_of(plain.update)
def update(belief: Belief, measured: Linearized) -> tuple[Belief, float]:
    weights, means, covariances, likelihood = _update.run(*belief[:3], *measured)
    if math.isnan(likelihood):  # the plain one knows when to raise
        return plain.update.plain(belief, measured)
    return Belief(weights, means, covariances, *belief[3:]), likelihood


@entry
def _update(
    weights: Vector, means: Matrix, covariances: Stack, innovations: Matrix, jacobian: Stack,
    variances: Matrix,
) -> tuple[Array, Array, Array, float]:  # fmt: skip
    count, taken, size = jacobian.shape
    after, later, spreads = np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size))
    cross, root, surprises = np.zeros((taken, size)), np.zeros((taken, taken)), np.zeros(taken)
    peak, total = -np.inf, 0.0
    for h in range(count):
        project(covariances[h], jacobian[h], variances[h], cross, root)
        after[h] = -cholesky(root) - 0.5 * taken * math.log(math.tau)
        for a in range(size):
            later[h, a] = means[h, a]
            for b in range(size):
                spreads[h, a, b] = (covariances[h, a, b] + covariances[h, b, a]) * 0.5
        for i in range(taken):  # whitens each row, and takes it
            surprises[i], scale = innovations[h, i], 1.0 / root[i, i]
            for j in range(i):
                factor = root[i, j]
                surprises[i] -= factor * surprises[j]
                for a in range(size):
                    cross[i, a] -= factor * cross[j, a]
            surprises[i] *= scale
            after[h] -= 0.5 * surprises[i] ** 2
            for a in range(size):
                cross[i, a] *= scale
            for a in range(size):
                gain = cross[i, a]
                later[h, a] += gain * surprises[i]
                for b in range(size):
                    spreads[h, a, b] -= gain * cross[i, b]
        peak = max(peak, after[h])
    for h in range(count):
        after[h] = weights[h] * np.exp(after[h] - peak)
        total += after[h]
    for h in range(count):
        after[h] /= total
    return after, later, spreads, peak + np.log(total)


@kernel
def project(
    covariance: Array, jacobian: Array, variances: Array, cross: Array, spread: Array
) -> None:
    """Fills `cross` with H P, and `spread` with H P Hᵀ + R. Most of H is zeros."""
    taken, size = jacobian.shape
    cross.fill(0.0)
    spread.fill(0.0)
    for i in range(taken):
        for c in range(size):
            slope = jacobian[i, c]
            if slope != 0.0:
                for a in range(size):
                    cross[i, a] += slope * covariance[c, a]
    for i in range(taken):
        for c in range(size):
            slope = jacobian[i, c]
            if slope != 0.0:
                for j in range(taken):
                    spread[i, j] += slope * cross[j, c]
        spread[i, i] += variances[i]
