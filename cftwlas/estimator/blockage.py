"""The update by ranges, any of which may have become blocked, become clear, or be wild.

Each range splits each hypothesis four ways. For most ranges only the first way is plausible, and
those go through one vector update together. The others follow one by one, the most surprising last.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from cftwlas.estimator.belief import (
    MOST_HYPOTHESES,
    NEGLIGIBLE,
    Belief,
    Rows,
    merged,
    pruned,
    reweighed,
)
from cftwlas.estimator.error_model import (
    PASSING_WANDER,
    STANDING_WANDER,
    WILD_SHARE,
    log_blocked,
    log_clear,
    log_wild,
    new_excess,
)
from cftwlas.estimator.filter import update
from cftwlas.estimator.matrices import identity
from cftwlas.estimator.measurements import Linearized
from cftwlas.results import Array

_WORTH_SPLITTING = 0.1  # the odds of a change, times exp(z² / 2): a little over 2 σ at 10 Hz
_MOST_SURPRISE = 1000.0  # z², so that those odds stay finite
UNCHANGED, CLEARED, NEWLY_BLOCKED, WILD = range(4)


class Links(NamedTuple):
    """For each range."""

    excess: Rows  # where in the state its excess is
    blocking: Array  # the chance that its link, if clear when last heard, is now blocked
    clearing: Array  # and the other way round


class Updated(NamedTuple):
    belief: Belief
    log_likelihood: float
    wild: Array  # the probability of each range
    surprises: Array  # z² of each range against the likeliest prediction


def update_ranges(
    belief: Belief, linearize: Callable[[Belief], Linearized], links: Links, one_way: bool = False
) -> Updated:
    measured = linearize(belief)
    changing = _changing(belief.blocked.take(links.excess, axis=1), links)
    alone, together = _surprises(belief, measured)
    odds = belief.weights @ ((changing + WILD_SHARE) * np.exp(together / 2))
    # The offset of one-way ranges hides any surprise, until the other ranges have told it.
    surprises = (together if one_way else alone)[belief.weights.argmax()]
    calm, likelihood, wild = odds < _WORTH_SPLITTING, 0.0, np.zeros(len(odds))
    calm_count = np.count_nonzero(calm)
    if calm_count < len(calm):
        changing, measured = changing[:, calm], Linearized(*(part[:, calm] for part in measured))
    if calm_count:
        staying = np.log((1.0 - changing) * (1.0 - WILD_SHARE)).sum(axis=1)
        belief, stayed = reweighed(belief, staying)
        belief, fitted = update(belief, measured)
        likelihood = stayed + fitted
    for row in odds.argsort()[calm_count:].tolist():
        one = Linearized(*(part[:, row] for part in linearize(belief)))
        belief, split, wild[row] = _split(belief, one, Links(*(part[row] for part in links)))
        likelihood += split
    return Updated(pruned(_positive(belief, links.excess)), likelihood, wild, surprises)


def _changing(wanders: Array, links: Links) -> Array:
    """The chance of a change. A wall stays as long as a clear view does, so that time alone never
    settles which of the two a link has had from the first.
    """
    return np.where(wanders > STANDING_WANDER, links.clearing, links.blocking)


def _surprises(belief: Belief, measured: Linearized) -> tuple[Array, Array]:
    """z² of each range: against each hypothesis, and against that and all the other ranges."""
    innovations, jacobian, variances = measured
    spread = jacobian @ belief.covariances @ jacobian.transpose(0, 2, 1)
    spread += variances[..., None] * identity(variances.shape[1])
    inverse = np.linalg.inv(spread)
    together = (inverse @ innovations[..., None])[..., 0] ** 2 / inverse.diagonal(axis1=1, axis2=2)
    return innovations**2 / spread.diagonal(axis1=1, axis2=2), np.minimum(together, _MOST_SURPRISE)


def _split(belief: Belief, measured: Linearized, link: Links) -> tuple[Belief, float, float]:
    """Takes one range. Returns the belief, the range's log likelihood, and its chance of wild."""
    innovation, jacobian, noise = measured
    excess, count = link.excess, len(belief.weights)
    was_blocked = belief.blocked[:, excess] > 0
    # The same range without the link's present excess, which a change forgets.
    cross = (belief.covariances @ jacobian[..., None])[..., 0]
    bare_cross = cross - belief.covariances[..., excess]
    bare_cross[:, excess] = 0.0
    bare = innovation + belief.means[:, excess]
    spread = np.abs((cross * jacobian).sum(axis=1)) + noise
    bare_spread = np.abs((bare_cross * jacobian).sum(axis=1)) + noise

    changing = _changing(belief.blocked[:, excess], link)
    # A blocked link may also clear and be blocked anew between two ranges.
    anew = np.where(was_blocked, link.blocking * (1.0 - changing), changing)
    staying = 1.0 - changing - anew * was_blocked
    with np.errstate(divide="ignore"):
        likelihoods = np.log(belief.weights) + np.array((
            np.log(staying) + log_clear(innovation, spread),
            np.log(changing * was_blocked) + log_clear(bare, bare_spread),
            np.log(anew) + log_blocked(bare, bare_spread),
            log_wild(innovation),
        ))  # fmt: skip
    total = np.logaddexp.reduce(likelihoods, axis=None)
    weights = np.exp(likelihoods - total).ravel()
    chosen = np.argsort(-weights)[: 2 * MOST_HYPOTHESES]
    chosen = chosen[weights[chosen] > NEGLIGIBLE / 10]
    ways, parents = np.divmod(chosen, count)

    means, covariances, blocked, regimes, held = belief.rows(parents)[1:]
    changed, new = (ways == CLEARED) | (ways == NEWLY_BLOCKED), ways == NEWLY_BLOCKED
    means[changed, excess] = covariances[changed, excess] = covariances[changed, :, excess] = 0.0
    blocked[changed, excess] = PASSING_WANDER * new[changed]
    innovation = np.where(changed, bare[parents], innovation[parents])
    spread = np.where(changed, bare_spread[parents], spread[parents])
    gains = np.where(changed[:, None], bare_cross[parents], cross[parents])
    gains *= ((ways != WILD) / spread)[:, None]
    # A Kalman update by the innovation less the new excess e, which is itself uncertain.
    size, variance = new_excess(innovation, spread)
    lever = -gains
    lever[:, excess] += 1.0
    means += gains * innovation[:, None] + lever * (size * new)[:, None]
    covariances -= gains[..., None] * (gains * spread[:, None])[:, None]
    covariances += lever[..., None] * (lever * (variance * new)[:, None])[:, None]
    children = Belief(weights[chosen], means, covariances, blocked, regimes, held)
    return pruned(merged(children)), float(total), float(weights[WILD * count :].sum())


def _positive(belief: Belief, excess: Rows) -> Belief:
    """A wall only ever lengthens a range, so a hypothesis whose excess has gone negative fades."""
    sizes = belief.means.take(excess, axis=1)
    if not np.count_nonzero(sizes < 0):
        return belief
    sigmas = np.sqrt(belief.covariances[:, excess, excess] + 1e-12)
    chances = log_ndtr(np.minimum(sizes, 0.0) / sigmas) + np.log(2.0)
    return reweighed(belief, chances.sum(axis=1))[0]
