"""What the filter believes: a few weighted Gaussians, each under one hypothesis.

A hypothesis says which links are blocked, and which motion model holds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cftwlas.estimator.matrices import identity
from cftwlas.estimator.mixture import Mixture, same_mode
from cftwlas.results import Array

MOST_HYPOTHESES = 12
NEGLIGIBLE = 1e-4  # a tenth of the risk that a protection level allows

Rows = NDArray[np.intp]


class Belief(NamedTuple):
    """One row for each hypothesis."""

    weights: Array  # (H,), which sum to one
    means: Array  # (H, n)
    covariances: Array  # (H, n, n)
    blocked: Array  # (H, n): at each blocked link's excess, how fast it wanders; any other is zero
    regimes: Rows  # (H,): which of the motion models
    held: Array  # (H, 3): the position that the ranges are linearized about

    @property
    def mixture(self) -> Mixture:
        return Mixture(self.weights, self.means, self.covariances)

    def rows(self, chosen: Rows) -> "Belief":
        return Belief._make([field.take(chosen, axis=0) for field in self])


def reweighed(belief: Belief, log_likelihoods: Array) -> tuple[Belief, float]:
    """Bayes' rule. Also returns the log likelihood under the whole belief."""
    peak = log_likelihoods[log_likelihoods.argmax()]
    weights = belief.weights * np.exp(log_likelihoods - peak)
    total = weights.sum()
    return Belief(weights / total, *belief[1:]), float(peak + np.log(total))


def pruned(belief: Belief) -> Belief:
    """Without the hypotheses that no longer matter, and with the heaviest first."""
    order = (-belief.weights).argsort()[:MOST_HYPOTHESES]
    kept = belief.rows(order[: np.count_nonzero(belief.weights > NEGLIGIBLE)])
    return Belief(kept.weights / kept.weights.sum(), *kept[1:])


def merged(belief: Belief) -> Belief:
    """Joins, by their moments, the Gaussians that share a hypothesis and a place."""
    weights, means, covariances, blocked, regimes, _ = belief
    spreads = covariances[:, 0, 0] + covariances[:, 1, 1] + covariances[:, 2, 2]
    alike = (blocked[:, None] == blocked).all(axis=2) & (regimes[:, None] == regimes)
    alike &= same_mode(means[:, None, :3] - means[:, :3], spreads[:, None] + spreads)
    leaders = (alike * weights).argmax(axis=1)
    heads = np.bincount(leaders).nonzero()[0]
    shares = (leaders == heads[:, None]) * weights
    totals = shares.sum(axis=1)
    shares /= totals[:, None]
    centres = shares @ means
    offsets = means - centres[heads.searchsorted(leaders)]
    spread = (offsets.T * shares[:, None]) @ offsets
    spread += (shares @ covariances.reshape(len(weights), -1)).reshape(spread.shape)
    blocked, held = blocked.take(heads, axis=0), belief.held.take(heads, axis=0)
    return Belief(totals, centres, spread, blocked, regimes[heads], held)


def widened(belief: Belief, extra: int) -> Belief:
    """With more states at its end, each of unit variance: the errors that one cycle shares."""
    if not extra:
        return belief
    count, size = belief.means.shape
    means, blocked = np.zeros((2, count, size + extra))
    covariances = np.zeros((count, size + extra, size + extra))
    means[:, :size], blocked[:, :size] = belief.means, belief.blocked
    covariances[:, :size, :size], covariances[:, size:, size:] = belief.covariances, identity(extra)
    return belief._replace(means=means, covariances=covariances, blocked=blocked)


def narrowed(belief: Belief, size: int) -> Belief:
    """Without those states again."""
    weights, means, covariances, blocked, regimes, held = belief
    if means.shape[1] == size:
        return belief
    covariances = covariances[:, :size, :size].copy()
    return Belief(
        weights, means[:, :size].copy(), covariances, blocked[:, :size].copy(), regimes, held
    )
