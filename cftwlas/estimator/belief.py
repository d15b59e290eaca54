"""The Gaussians of all subfilters, as rows of one table, so that one call steps them all.

Each row belongs to a subfilter, and holds one of its passing hypotheses: which links are blocked,
and in which mode the tag moves. A subfilter's rows stand together, and the leader's are first.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.matrices import identity
from cftwlas.estimator.mixture import Mixture
from cftwlas.results import Array, Indices

MOST_ROWS, MOST_ROWS_OF_A_RIVAL = 14, 6
NEGLIGIBLE = 1e-4  # a tenth of the risk that a protection level allows
_LEAST_NATS = -600.0  # so that a subfilter which fits nothing keeps weights that can be summed


class Belief(NamedTuple):
    weights: Array  # (H,), which sum to one in each subfilter
    means: Array  # (H, n)
    covariances: Array  # (H, n, n)
    wanders: Array  # (H, n) m²/s: at the excess of each link that is blocked; else zero
    points: Array  # (H, 3): the position that the ranges are linearized about
    modes: Indices  # (H,), of motion.MODES
    owners: Indices  # (H,): the number of the subfilter

    def rows(self, chosen: Indices) -> "Belief":
        """A copy."""
        return Belief._make([field.take(chosen, axis=0) for field in self])

    def of(self, owner: int) -> Mixture:
        first, end = self.owners.searchsorted((owner, owner + 1)).tolist()
        return Mixture(self.weights[first:end], self.means[first:end], self.covariances[first:end])


def joined(beliefs: Sequence[Belief]) -> Belief:
    """The subfilters of several beliefs, numbered on."""
    firsts = np.cumsum([0] + [one.owners[-1] + 1 for one in beliefs])
    numbered = (one._replace(owners=one.owners + first) for one, first in zip(beliefs, firsts))
    return Belief._make(map(np.concatenate, zip(*numbered)))


def selected(belief: Belief, owners: Sequence[int]) -> Belief:
    """Some of the subfilters, in the order given."""
    numbers, rows = np.nonzero(np.array(owners)[:, None] == belief.owners)
    return belief.rows(rows)._replace(owners=numbers)


def reweighed(belief: Belief, log_likelihoods: Array) -> tuple[Belief, Array]:
    """Bayes' rule within each subfilter. Also returns the log likelihood of each."""
    peak = log_likelihoods[log_likelihoods.argmax()]
    weights = belief.weights * np.exp(np.maximum(log_likelihoods - peak, _LEAST_NATS))
    totals = np.bincount(belief.owners, weights)
    return Belief(weights / totals[belief.owners], *belief[1:]), peak + np.log(totals)


def reduced(belief: Belief, branches: Sequence[tuple[int, int, float]]) -> Belief:
    """Merges the branches that share a hypothesis, and keeps the heaviest of each subfilter.

    A branch is a row, the mode that it goes on in, and its weight.
    """
    owners, blocked = belief.owners.tolist(), list(map(bytes, belief.wanders > 0))
    groups: dict[tuple[int, int, bytes], list[tuple[float, int]]] = {}
    for row, mode, weight in branches:
        groups.setdefault((owners[row], mode, blocked[row]), []).append((weight, row))
    ranked = sorted((key[0], -sum([w for w, _ in parts]), key) for key, parts in groups.items())
    kept, last, room = [], -1, 0
    for owner, weight, key in ranked:
        if owner != last:
            last, room = owner, MOST_ROWS_OF_A_RIVAL if owner else MOST_ROWS
        elif not (room and -weight > NEGLIGIBLE):
            continue
        kept.append((owner, key[1], max(groups[key])[1], groups[key]))
        room -= 1
    shares = np.zeros((len(kept), len(owners)))
    for number, (_, _, _, parts) in enumerate(kept):
        for weight, row in parts:
            shares[number, row] += weight
    new_owners, modes, heads = (np.array(column) for column in list(zip(*kept))[:3])
    weights, means, covariances = _merged(shares, belief.means, belief.covariances)
    weights /= np.bincount(new_owners, weights)[new_owners]
    wanders, points = belief.wanders.take(heads, axis=0), belief.points.take(heads, axis=0)
    return Belief(weights, means, covariances, wanders, points, modes, new_owners)


def collapsed(belief: Belief, size: int) -> Mixture:
    """One Gaussian for each subfilter, over the first states."""
    return _merged(_shares(belief), belief.means[:, :size], belief.covariances[:, :size, :size])


def mean_of_each(belief: Belief) -> Array:
    return _shares(belief) @ belief.means


def _shares(belief: Belief) -> Array:
    shares: Array = (belief.owners == np.arange(belief.owners[-1] + 1)[:, None]) * belief.weights
    return shares


def _merged(shares: Array, means: Array, covariances: Array) -> Mixture:
    """Moment matching. Each row of `shares` weighs the Gaussians that make up a new one."""
    totals, (count, size) = shares.sum(axis=1), means.shape
    shares = shares / totals[:, None]
    centres = shares @ means
    offsets = means - centres[:, None]
    spreads = offsets.transpose(0, 2, 1) @ (offsets * shares[..., None])
    spreads += (shares @ covariances.reshape(count, -1)).reshape(-1, size, size)
    return Mixture(totals, centres, spreads)


def forget(belief: Belief, columns: Indices | slice, variances: Array | float = 0.0) -> None:
    """Sets some states to a mean of zero, independent of all others. This works in place."""
    at = np.arange(belief.means.shape[1])[columns]
    belief.means[:, at] = belief.covariances[:, at] = belief.covariances[:, :, at] = 0.0
    belief.covariances[:, at, at] = variances


def widened(belief: Belief, extra: int) -> Belief:
    """With more states at its end, each of unit variance: the errors that one cycle shares."""
    if not extra:
        return belief
    count, size = belief.means.shape
    means, wanders = np.zeros((2, count, size + extra))
    covariances = np.zeros((count, size + extra, size + extra))
    means[:, :size], wanders[:, :size] = belief.means, belief.wanders
    covariances[:, :size, :size], covariances[:, size:, size:] = belief.covariances, identity(extra)
    return Belief(belief.weights, means, covariances, wanders, *belief[4:])


def narrowed(belief: Belief, size: int) -> Belief:
    """Without those states again."""
    weights, means, covariances, wanders = belief[:4]
    if means.shape[1] == size:
        return belief
    return Belief(
        weights, means[:, :size], covariances[:, :size, :size], wanders[:, :size], *belief[4:]
    )
