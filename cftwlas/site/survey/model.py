"""How likely a layout of anchors is, given their ranges to each other, and its local optimum.

A link reads  distance + common bias + error.  It is clear, obstructed or wild, as the error model
has it. Costs are negative log likelihoods.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cftwlas.results import Array, Flags, Indices
from cftwlas.site.robust import judge

TAPE_SIGMA = 0.01  # m, the error of a coordinate measured by hand
OBSTRUCTED_SHARE = 0.1  # of the links between anchors, which hang above the passers-by
# Ranges between anchors at much the same height say little about height. Without a prior on its
# spread, the fit bends the site out of its plane to make room for a long link.
HEIGHT_SPREAD = 1.5  # m
_SPREAD_WEIGHT = 2.0  # that prior counts as this many anchors, so a tall site overrules it
_MAX_STEPS = 60
_CONVERGED = 2e-3  # in cost: a step of a twentieth of a sigma
_DENSE_UNKNOWNS = 200  # beyond these a sparse factorization is faster


@dataclass(frozen=True)
class Network:
    """N anchors and the L links between them, in metres."""

    first: Indices  # (L,)
    second: Indices  # (L,)
    ranges: Array  # (L,)
    sigmas: Array  # (L,) what averaging left of each link's own scatter
    known: Array  # (N, 3), NaN where it was not measured by hand
    bias_sigma: float  # prior on what all ranges have too much

    @property
    def size(self) -> int:
        return len(self.known)

    @property
    def given(self) -> Flags:
        return ~np.isnan(self.known)

    def distances(self, positions: Array) -> Array:
        return lengths(positions[self.first] - positions[self.second])


@dataclass(frozen=True)
class Layout:
    """One local optimum."""

    positions: Array  # (N, 3)
    bias: float
    link_sigma: float  # the assumed error of a clear link that no averaging removes
    cost: float
    residuals: Array  # (L,) range less bias less distance
    clear: Array  # (L,) the probability that each link is clear
    weights: Array  # (L,) each link's weight in the least squares that has this optimum


def lengths(vectors: Array) -> Array:
    result: Array = np.sqrt((vectors * vectors).sum(axis=-1))
    return result


def evaluate(network: Network, positions: Array, bias: float, link_sigma: float) -> Layout:
    residuals = network.ranges - bias - network.distances(positions)
    costs, clear, weights = judge(residuals, network.sigmas**2 + link_sigma**2, OBSTRUCTED_SHARE)
    off_tape = (positions - network.known)[network.given] / TAPE_SIGMA
    cost = (
        costs.sum()
        + 0.5 * (off_tape @ off_tape + (bias / network.bias_sigma) ** 2)
        + 0.5 * (network.size + _SPREAD_WEIGHT) * np.log(height_variance(positions))
    )
    return Layout(positions, bias, link_sigma, float(cost), residuals, clear, weights)


def height_variance(positions: Array) -> float:
    """The anchors' spread in height, as their own and the prior's together suggest it."""
    heights = positions[:, 2] - positions[:, 2].sum() / len(positions)
    squares = heights @ heights + _SPREAD_WEIGHT * HEIGHT_SPREAD**2
    return float(squares / (len(positions) + _SPREAD_WEIGHT))


def link_rows(network: Network, positions: Array) -> tuple[Indices, Array]:
    """The Jacobian of the ranges, as the 7 columns and values of each row.

    The unknowns are x, y, z of each anchor, then the bias, then the mean height.
    """
    offsets = positions[network.first] - positions[network.second]
    directions = offsets / np.maximum(lengths(offsets), 1e-9)[:, None]
    columns = np.full((len(offsets), 7), 3 * network.size)
    columns[:, :3] = 3 * network.first[:, None] + np.arange(3)
    columns[:, 3:6] = 3 * network.second[:, None] + np.arange(3)
    return columns, np.hstack([directions, -directions, np.ones((len(offsets), 1))])


def information(
    network: Network, rows: tuple[Indices, Array], weights: Array, spread: float
) -> Any:
    """JᵀWJ with the priors, `spread` being the variance of heights. Sparse for a large site."""
    columns, values = rows
    count = 3 * network.size + 2
    heights = np.arange(2, count - 2, 3)
    level = np.full(network.size, count - 1)
    diagonal = np.append(
        network.given.ravel() / TAPE_SIGMA**2, [network.bias_sigma**-2, network.size / spread]
    )
    diagonal[heights] += 1 / spread
    every = np.arange(count)
    row = np.concatenate([np.repeat(columns, 7), every, heights, level])
    column = np.concatenate([np.tile(columns, 7).ravel(), every, level, heights])
    products = weights[:, None, None] * values[:, :, None] * values[:, None, :]
    entries = np.concatenate([products.ravel(), diagonal, np.full(2 * network.size, -1 / spread)])
    if count > _DENSE_UNKNOWNS:
        return sparse.csc_matrix((entries, (row, column)), shape=(count, count))
    return np.bincount(row * count + column, entries, count * count).reshape(count, count)


def refine(network: Network, positions: Array, bias: float, link_sigma: float) -> Layout:
    """Levenberg-Marquardt on reweighted least squares, down to the nearest optimum."""
    layout = evaluate(network, positions, bias, link_sigma)
    damping = 1e-2 / link_sigma**2
    for _ in range(_MAX_STEPS):
        rows = link_rows(network, layout.positions)
        spread = height_variance(layout.positions)
        matrix = information(network, rows, layout.weights, spread)
        descent = _descent(network, layout, rows, spread)
        while True:
            step = _solve_damped(matrix, damping, descent)
            moved = layout.positions + step[:-2].reshape(-1, 3)
            trial = evaluate(network, moved, layout.bias + float(step[-2]), link_sigma)
            if trial.cost <= layout.cost:
                break
            if not step @ descent > _CONVERGED:
                return layout
            damping *= 8
        gain, layout = layout.cost - trial.cost, trial
        if gain < _CONVERGED:
            break
        damping = max(damping / 5, 1e-4)
    return layout


def _descent(network: Network, layout: Layout, rows: tuple[Indices, Array], spread: float) -> Array:
    """Minus the gradient of the cost."""
    columns, values = rows
    pulls = values * (layout.weights * layout.residuals)[:, None]
    descent = np.bincount(columns.ravel(), pulls.ravel(), 3 * network.size + 2).astype(float)
    priors = np.where(network.given, network.known - layout.positions, 0.0) / TAPE_SIGMA**2
    heights = layout.positions[:, 2]
    priors[:, 2] -= (heights - heights.sum() / network.size) / spread
    descent[:-2] += priors.ravel()
    descent[-2] -= layout.bias / network.bias_sigma**2
    return descent


def _solve_damped(matrix: Any, damping: float, right: Array) -> Array:
    if sparse.issparse(matrix):
        factors = factorize(matrix + damping * sparse.identity(len(right), format="csc"))
        return np.asarray(factors.solve(right), float)
    return np.asarray(np.linalg.solve(matrix + damping * np.eye(len(right)), right), float)


def factorize(matrix: Any) -> Any:
    """LU of a sparse positive definite matrix, which needs no pivoting and so stays sparse."""
    return splu(
        matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
