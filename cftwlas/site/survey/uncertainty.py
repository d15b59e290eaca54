"""How far a surveyed anchor may be from where it was put.

The curvature at the optimum is only a part of that. The rest is what the fit cannot see: each
radio's own delay, a wall in a link that no other link checks, and other layouts that fit too.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cftwlas.estimator.error_model import MEAN_EXCESS_M
from cftwlas.results import Array
from cftwlas.site.frame import apart_from
from cftwlas.site.links import OBSTRUCTED_SHARE
from cftwlas.site.locate import lengths
from cftwlas.site.model import HEIGHT_SPREAD_M, LINK, ceiling
from cftwlas.site.solver import Fit, gaussian, prior
from cftwlas.site.survey.frame import Freedom, rigid_motions, superpose
from cftwlas.site.survey.model import Layout, Network

_LINK_SIGMAS = LINK.usual * 2.0 ** np.arange(-4, 6)
_LINK_SIGMA_FACTOR = 2.5  # the prior on it is log-normal, with this factor to one sigma
_CHUNK = 1000
_OBSTRUCTIONS = np.linspace(0.05, 4.0, 80)  # m, the sizes that an unseen one is summed over


@dataclass(frozen=True)
class Uncertainty:
    sigmas: Array  # (N, 3), after the best rigid alignment of all anchors
    # One loose anchor spoils that alignment, and so every sigma. These two tell which it is.
    looseness: Array  # (N, 3), the sigmas against the firm part of the layout
    ambiguity: Array  # (N,) how far a rival layout puts each anchor, where beyond its own error
    bias_sigma: float


def likely_link_sigma(network: Network, layouts: list[Layout]) -> tuple[float, float]:
    """The lasting error of a clear link, and how much less likely the typical one is, as a cost.

    It is the root mean square over what the evidence allows: few spare links allow much, however
    small their residuals happen to be.
    """
    surprises = np.full(len(_LINK_SIGMAS), np.inf)
    for start in layouts:
        below = np.flatnonzero(start.link_sigma >= _LINK_SIGMAS)
        for rungs in (below[::-1], range(len(below), len(_LINK_SIGMAS))):
            layout = start
            for rung in rungs:
                layout = network.refined(layout.positions, layout.bias, _LINK_SIGMAS[rung])
                surprises[rung] = min(surprises[rung], _surprise(network, layout))
    surprises += 0.5 * (np.log(_LINK_SIGMAS / LINK.usual) / np.log(_LINK_SIGMA_FACTOR)) ** 2
    weights = np.exp(surprises.min() - surprises)
    typical = surprises[LINK.usual == _LINK_SIGMAS][0] - surprises.min()
    return float(np.sqrt(weights @ _LINK_SIGMAS**2 / weights.sum())), float(typical)


def _surprise(network: Network, layout: Layout) -> float:
    """Minus the log evidence, by Laplace's approximation."""
    return layout.cost + 0.5 * float(np.linalg.slogdet(_dense(_around(network, layout)))[1])


def _around(network: Network, layout: Layout) -> Fit:
    """Heights may spread as usual, and what no link holds is still within the site."""
    site = prior("anchors", 2 * network.links.ranges.max() + 1, layout.positions)
    spread = max(layout.positions[:, 2].std(), HEIGHT_SPREAD_M)
    return network.fit(
        *layout[:3], site=site, ceiling=lambda at: ceiling(at)._replace(sigma=spread, loss=gaussian)
    )


def _dense(fit: Fit) -> Array:
    return np.asarray(sparse.csr_matrix(fit.information()).toarray())


def uncertainty(
    network: Network, chosen: Layout, rivals: list[tuple[Layout, float]]
) -> Uncertainty:
    """The error of `chosen`, apart from the shifts and turns that are left to convention.

    Each rival comes with its cost beyond the best one's.
    """
    covariance = _local_covariance(network, chosen)
    bias_variances = [(one.bias - chosen.bias) ** 2 / _squared_sigmas(cost) for one, cost in rivals]
    bias_sigma = float(np.sqrt(max(covariance[-2, -2], *bias_variances)))
    axes = Freedom.left_by(network.known).axes

    def envelope(robust: bool) -> tuple[Array, Array]:
        blocks = apart_from(
            rigid_motions(chosen.positions, network.known), covariance[:-2, :-2], robust
        )
        local = np.maximum(blocks.diagonal(axis1=1, axis2=2), 0)
        worst, ambiguity = local, np.zeros(network.size)
        for rival, excess in rivals:
            gaps = superpose(rival.positions, chosen.positions, axes, robust) - chosen.positions
            if not network.given[:, 2].any():
                gaps[:, 2] -= gaps[:, 2].mean()
            squares = gaps**2 / _squared_sigmas(excess)
            worst = np.maximum(worst, local + squares)
            beyond = squares.sum(axis=1) > local.sum(axis=1)
            ambiguity = np.maximum(ambiguity, lengths(gaps) * beyond)
        return np.sqrt(worst), ambiguity

    return Uncertainty(envelope(robust=False)[0], *envelope(robust=True), bias_sigma)


def _squared_sigmas(excess: float) -> float:
    """A rival that is k sigma less likely must lie within k stated sigma; an equal one, about 1."""
    return max(2 * excess, 1.5)


def _local_covariance(network: Network, layout: Layout) -> Array:
    """Of all unknowns, around one optimum."""
    fit, links = _around(network, layout), np.arange(len(layout.clear))
    weights = layout.clear / (network.links.sigmas**2 + layout.link_sigma**2)
    covariance, slopes = np.linalg.inv(_dense(fit)), sparse.csr_matrix(fit.linear[0])[links]
    chunks = (slopes[first : first + _CHUNK] for first in links[::_CHUNK])
    leverages = weights * np.hstack([np.ravel(c.multiply(c @ covariance).sum(1)) for c in chunks])
    unseen = sparse.diags(np.sqrt(_unseen_obstruction(layout, weights, leverages)))
    ends = sparse.csr_matrix(
        (np.ones(2 * len(links)), (np.tile(links, 2), np.append(*network.links[:2]))),
        shape=(len(links), network.size),
    )
    # A radio's own delay is in all of its links, and mostly moves it instead of showing in their
    # residuals. It is taken to be as large as the error that does show.
    hidden = sparse.hstack([unseen, layout.link_sigma * ends])
    causes = sparse.csr_matrix(hidden.T @ sparse.diags(weights) @ slopes)
    total: Array = covariance.astype(float)
    # As a sum of squares: C M C would square the vast variance of the free motions, and round.
    for first in range(0, causes.shape[0], _CHUNK):
        effects = causes[first : first + _CHUNK] @ covariance
        total += effects.T @ effects
    return total


def _unseen_obstruction(layout: Layout, weights: Array, leverages: Array) -> Array:
    """The mean square of the obstruction that each link may hold, though it seems to fit."""
    slack = np.clip(1 - leverages, 1e-6, 1)[:, None]
    # What the link reads beyond what all the others predict of it, and the variance of that.
    excess = layout.residuals[:, None] / slack
    variance = 1 / (np.maximum(weights, 1e-9)[:, None] * slack)
    # Where many links were found obstructed, more of the others are.
    share = (np.sum(1 - layout.clear) + 1) / (len(weights) + 1 / OBSTRUCTED_SHARE)
    prior = np.exp(-_OBSTRUCTIONS / MEAN_EXCESS_M)
    prior = np.append(1 - share, share * prior / prior.sum())
    sizes = np.append(0.0, _OBSTRUCTIONS)
    logs = np.log(prior) - 0.5 * (excess - sizes) ** 2 / variance
    posterior = np.exp(logs - logs.max(axis=1, keepdims=True))
    squares: Array = posterior @ sizes**2 / posterior.sum(axis=1)
    return squares
