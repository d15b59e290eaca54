"""The update by ranges, any of which may have become blocked, become clear, or be wild.

Each range splits each row four ways. For most ranges only the first way is plausible, and those go
through one vector update together. The others follow one by one, the most surprising last.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from cftwlas.estimator.belief import NEGLIGIBLE, Belief, reduced, reweighed
from cftwlas.estimator.error_model import (
    GRAZING_M,
    LASTING_FAULT_NATS,
    PASSING_WANDER,
    SHIFT_SIGMAS,
    STANDING_WANDER,
    WILD_SHARE,
    log_blocked,
    log_clear,
    log_wild,
    new_excess,
)
from cftwlas.estimator.matrices import identity
from cftwlas.estimator.measurements import Linearized, RangeModel
from cftwlas.results import Array, Indices

_WORTH_SPLITTING = 0.1  # the chance of a change, times exp(z² / 2): a little over 2 σ at 10 Hz
_RIVAL_SHARE = 0.2  # of the leader's say in that, which each other subfilter has
_MOST_SQUARE = 1000.0  # z², so that those odds stay finite
_GRAZING_PACE = 6.0  # a small excess clears this many times as fast
_MOVED_AGAIN = 16.0  # the z² from which a displaced anchor is no longer where it was learned to be
UNCHANGED, CLEARED, NEWLY_BLOCKED, WILD = range(4)


class Kalman(NamedTuple):
    """A vector update, factorized once for the test of each measurement and for the update."""

    prior: Belief
    cross: Array  # (H, m, n): H P
    root: Array  # (H, m, m): the Cholesky factor of the innovation covariance
    whitening: Array  # its inverse
    whitened: Array  # (H, m, 1): the innovations
    deleted: Array  # (H, m): each innovation against the prior and all the others, in its sigmas

    @property
    def squares(self) -> Array:
        return self.deleted * self.deleted

    def belief(self) -> Belief:
        """With the weights as they were."""
        weights, means, covariances = self.prior[:3]
        cross = self.whitening @ self.cross
        gains = cross.transpose(0, 2, 1).copy()
        covariances = covariances - gains @ cross
        covariances = (covariances + covariances.transpose(0, 2, 1)) * 0.5
        return Belief(
            weights, means + (gains @ self.whitened)[..., 0], covariances, *self.prior[3:]
        )

    def log_likelihoods(self) -> Array:
        """Of each row, but for a constant."""
        costs = 0.5 * self.whitened[..., 0] ** 2 + np.log(self.root.diagonal(axis1=1, axis2=2))
        total: Array = -costs.sum(axis=1)
        return total


def kalman(belief: Belief, measured: Linearized) -> Kalman:
    innovations, jacobian, variances = measured
    cross = jacobian @ belief.covariances
    covariance = cross @ jacobian.transpose(0, 2, 1)
    covariance += variances[..., None] * identity(variances.shape[1])
    root = np.asarray(np.linalg.cholesky(covariance), float)
    whitening = np.linalg.inv(root)
    whitened = whitening @ innovations[..., None]
    precisions = whitening.transpose(0, 2, 1) @ whitening
    deleted = (precisions @ innovations[..., None])[..., 0] / np.sqrt(precisions.diagonal(0, 1, 2))
    return Kalman(belief, cross, root, whitening, whitened, deleted)


class Links(NamedTuple):
    """For each range."""

    excess: Indices  # where in the state its excess is
    blocking: Array  # the chance that its link, if clear when last heard, is now blocked
    clearing: Array  # and the other way round


class Updated(NamedTuple):
    belief: Belief
    evidence: Array  # the log likelihood of each subfilter, but for a constant
    wild: Array  # the probability of each range, by the leader
    squares: Array  # z² of each range against the leader's prediction and the other ranges


def update_ranges(belief: Belief, model: RangeModel, links: Links, scale: float) -> Updated:
    """`scale` is that of `Noise`."""
    measured = model(belief)
    update, evidence = kalman(belief, measured), np.zeros(belief.owners[-1] + 1)
    if model.doubts_anchors and (moved := _moved_again(update, measured, model.shift)):
        belief, evidence = moved
        update = kalman(belief, measured)

    wanders, squares = belief.wanders.take(links.excess, axis=1), update.squares
    changing = _changing(wanders, belief.means.take(links.excess, axis=1) / scale, links)
    # A clear link that reads short can only be wild.
    chances = changing * ((update.deleted > 0) | (wanders > 0)) + WILD_SHARE / 10
    says = np.where(belief.owners, _RIVAL_SHARE * belief.weights, belief.weights)
    odds = says @ (chances * np.exp(0.5 * np.minimum(squares, _MOST_SQUARE)))
    unchanged, wild = odds < _WORTH_SPLITTING, np.zeros(len(odds))
    count = np.count_nonzero(unchanged)
    if 0 < count < len(odds):
        changing = changing[:, unchanged]
        update = kalman(belief, Linearized(*(part[:, unchanged] for part in measured)))
    if count:
        fits = update.log_likelihoods() + np.log1p(-changing).sum(axis=1)
        belief, fitted = reweighed(update.belief(), fits)
        evidence += fitted
    for row in odds.argsort()[count:].tolist():
        one = Linearized(*(part[:, row] for part in model(belief)))
        belief, fitted, wild[row] = _split(
            belief, one, Links(*(part[row] for part in links)), scale
        )
        evidence += fitted
    return Updated(*_positive(belief, links.excess, evidence), wild, squares[says.argmax()])


def _moved_again(update: Kalman, measured: Linearized, shift: slice) -> tuple[Belief, Array] | None:
    """Frees the shift anew in each row whose displaced anchor jumps. That is another fault."""
    belief, squares = update.prior, update.squares
    worst = np.arange(len(squares)), squares.argmax(axis=1)
    lines = measured.jacobian[..., shift][worst]
    moved = lines.any(axis=1) & (squares[worst] > _MOVED_AGAIN)
    if not moved.any():
        return None
    jumps, covariances = lines * measured.innovations[worst][:, None], belief.covariances.copy()
    growth = jumps[:, None] * jumps[..., None] + np.diag(np.square(SHIFT_SIGMAS))
    covariances[:, shift, shift] += growth * moved[:, None, None]
    return reweighed(belief._replace(covariances=covariances), LASTING_FAULT_NATS * moved)


def _changing(wanders: Array, sizes: Array, links: Links) -> Array:
    """The chance of a change. A wall stays as long as a clear view does, so that time alone never
    settles which of the two a link has. And what only grazes the line of sight is soon gone.
    """
    lasting = np.where(wanders > STANDING_WANDER, links.clearing, links.blocking)
    grazing = np.minimum(_GRAZING_PACE * links.clearing, 0.5)
    return np.where((wanders > 0) & (sizes < GRAZING_M), grazing, lasting)


def _split(
    belief: Belief, measured: Linearized, link: Links, scale: float
) -> tuple[Belief, Array, float]:
    """Takes one range. Returns the belief, each subfilter's evidence, and the chance of wild."""
    innovation, jacobian, noise = measured
    excess, count, owners = link.excess, len(belief.weights), belief.owners
    was_blocked = belief.wanders[:, excess] > 0
    # The same range without the link's present excess, which a change forgets.
    cross = (belief.covariances @ jacobian[..., None])[..., 0]
    bare_cross = cross - belief.covariances[..., excess]
    bare_cross[:, excess] = 0.0
    bare = innovation + belief.means[:, excess]
    variance = np.abs((cross * jacobian).sum(axis=1)) + noise
    bare_variance = np.abs((bare_cross * jacobian).sum(axis=1)) + noise

    changing = _changing(belief.wanders[:, excess], belief.means[:, excess] / scale, link)
    # A blocked link may also clear and be blocked anew between two ranges.
    anew = np.where(was_blocked, link.blocking * (1.0 - changing), changing)
    weights = belief.weights * np.array((
        (1.0 - changing - anew * was_blocked) * np.exp(log_clear(innovation, variance)),
        changing * was_blocked * np.exp(log_clear(bare, bare_variance)),
        anew * np.exp(log_blocked(bare, bare_variance, scale)),
        np.exp(log_wild(innovation, scale)),
    ))  # fmt: skip
    totals = np.bincount(owners, weights.sum(axis=0))
    weights /= totals[owners]
    wild = float(weights[WILD] @ (owners == 0))
    chosen = np.flatnonzero(weights > np.where(owners, 10 * NEGLIGIBLE, NEGLIGIBLE / 10))
    ways, parents = np.divmod(chosen, count)

    children = belief.rows(parents)
    _, means, covariances, wanders, *_ = children
    changed, new = (ways == CLEARED) | (ways == NEWLY_BLOCKED), ways == NEWLY_BLOCKED
    means[changed, excess] = covariances[changed, excess] = covariances[changed, :, excess] = 0.0
    wanders[changed, excess] = PASSING_WANDER * new[changed]
    innovation = np.where(changed, bare[parents], innovation[parents])
    variance = np.where(changed, bare_variance[parents], variance[parents])
    gains = np.where(changed[:, None], bare_cross[parents], cross[parents])
    gains *= ((ways != WILD) / variance)[:, None]
    # A Kalman update by the innovation less the new excess e, which is itself uncertain.
    size, size_variance = new_excess(innovation, variance, scale)
    lever = -gains
    lever[:, excess] += 1.0
    means += gains * innovation[:, None] + lever * (size * new)[:, None]
    both, amounts = np.stack((gains, lever), axis=2), np.array((-variance, size_variance * new)).T
    covariances += both @ (both * amounts[:, None]).transpose(0, 2, 1)
    branches = zip(range(len(chosen)), children.modes.tolist(), weights.take(chosen).tolist())
    return reduced(children, list(branches)), np.log(totals), wild


def _positive(belief: Belief, excess: Indices, evidence: Array) -> tuple[Belief, Array]:
    """A wall only ever lengthens a range, so a row whose excess has gone negative fades."""
    sizes = belief.means.take(excess, axis=1)
    if not np.count_nonzero(sizes < -1e-6):
        return belief, evidence
    sigmas = np.sqrt(np.abs(belief.covariances[:, excess, excess]) + 1e-8)
    chances = log_ndtr(np.minimum(sizes, 0.0) / sigmas) + np.log(2.0)
    belief, faded = reweighed(belief, chances.sum(axis=1))
    return belief, evidence + faded
