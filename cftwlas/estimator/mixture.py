"""From weighted hypotheses of a position to one position, its covariance and its protection."""

from typing import NamedTuple

import numpy as np

from cftwlas.estimator.error_model import UNSEEN_TAIL
from cftwlas.estimator.matrices import identity, solve
from cftwlas.results import Array

RISK = 1e-3  # the chance that the error passes its protection level
FAINTEST = RISK / 5  # a hypothesis with more than this chance is reckoned with,
COVERED_SIGMAS = 4.4  # and lies within this of the covariance
_BEND = 1.0  # times σ² / r, which keeps an arc within the ellipse out to 4 σ
_LEVELS = np.linspace(1.0, 0.0, 50, endpoint=False)[::-1, None]  # of the bound, tried as the level
_LEAST_LACKING = 1e-3  # of an offset², with less of which a covariance counts as covering it
_TINY, _PINNED = 1e-12, 0.01**2  # m²


class Mixture(NamedTuple):
    """Gaussians over a state whose first three entries are a position. The weights sum to one."""

    weights: Array  # (K,)
    means: Array  # (K, n)
    covariances: Array  # (K, n, n)


class Summary(NamedTuple):
    mean: Array
    covariance: Array
    protection: float  # m, horizontal
    protection_z: float


def moments(mixture: Mixture, about: Array | None = None) -> tuple[Array, Array]:
    """The mean, and the mean square error of it, or of `about`."""
    weights, means, covariances = mixture
    mean = weights @ means if about is None else about
    offsets = means - mean
    within = (weights @ covariances.reshape(len(weights), -1)).reshape(covariances.shape[1:])
    return mean, within + (offsets.T * weights) @ offsets


def apart(offset: Array, covariance: Array) -> float:
    """The squared Mahalanobis length of an offset between positions, whose z may be pinned."""
    return float(offset @ solve(covariance + identity(3) * _PINNED, offset))


def summarize(
    mixture: Mixture, centre: Array, unseen: Array, reach: float, rivals: Mixture | None = None
) -> Summary:
    """The error that the hypotheses give the estimate `centre`.

    `unseen` is added to each covariance of the position, and `reach` is the mean range. `rivals`
    are offsets from the centre, and take their weight from the mixture.
    """
    weights, means, covariances = mixture
    sideways = min(covariances[weights.argmax(), :3, :3].trace(), reach * reach / 4)
    if rivals is not None:
        own = mixture._replace(weights=weights * max(1.0 - rivals.weights.sum(), 0.1))
        rivals = rivals._replace(means=rivals.means + centre)
        weights, means, covariances = (np.concatenate(parts) for parts in zip(own, rivals))
        weights /= weights.sum()
    mean, covariance = moments(Mixture(weights, means, covariances), centre)
    # Far outside its anchors the error lies on an arc, which bends out of its ellipse by x² / 2r.
    unseen = unseen + identity(3) * (_BEND * sideways / reach) ** 2
    covariance[:3, :3] += unseen
    offsets = means[:, :3] - mean[:3]
    own_errors = covariances[:, :3, :3]
    covariance[:3, :3] = _covering(covariance[:3, :3], weights, offsets, own_errors)
    levels = protection_levels(weights, offsets, own_errors + UNSEEN_TAIL**2 * unseen)
    return Summary(mean, (covariance + covariance.T) / 2, *levels)


def _covering(covariance: Array, weights: Array, offsets: Array, covariances: Array) -> Array:
    """The covariance, widened until it holds each hypothesis, and one sigma of its own beyond.

    Moments alone leave a rival that has one chance in a hundred ten sigma out, and whoever reads
    only the covariance would take it for impossible.
    """
    variances = np.abs(offsets[:, None] @ covariances @ offsets[..., None])[:, 0, 0]
    stretch = 1.0 + np.sqrt(variances) / ((offsets * offsets).sum(axis=1) + _TINY)
    offsets = offsets * (stretch * (weights > FAINTEST))[:, None]
    for _ in range(len(offsets)):
        distances = (solve(covariance, offsets.T) * offsets.T).sum(axis=0)
        worst = distances.argmax()
        lacking = 1.0 / COVERED_SIGMAS**2 - 1.0 / max(distances[worst], 1.0)
        if not lacking > _LEAST_LACKING:
            break
        covariance = covariance + lacking * offsets[worst, :, None] * offsets[worst]
    return covariance


def protection_levels(weights: Array, offsets: Array, covariances: Array) -> tuple[float, float]:
    """The horizontal and the vertical r at which Σ w exp(−(r − offset)² / 2σ²) falls to RISK.

    Each term bounds the chance that one hypothesis lies beyond r; its σ is its major axis.
    """
    xx, yy, xy = covariances[:, 0, 0], covariances[:, 1, 1], covariances[:, 0, 1]
    major = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
    variances = np.array((major, covariances[:, 2, 2]))[:, None]  # (2, 1, K)
    apart = np.array((np.hypot(offsets[:, 0], offsets[:, 1]), np.abs(offsets[:, 2])))[:, None]
    # Giving each hypothesis an equal share of the risk bounds the level from above.
    odds = weights * (len(weights) / RISK)
    bound = (apart + np.sqrt(2 * variances * np.log(np.maximum(odds, 1.0)))) * (odds > 1.0)
    levels = bound.max(axis=2, keepdims=True) * _LEVELS  # (2, L, 1)
    risks = np.exp(np.maximum(levels - apart, 0.0) ** 2 / (-2 * variances)) @ weights
    horizontal, vertical = (risks[:, :-1] > RISK).sum(axis=1).tolist()
    return levels.item(0, horizontal, 0), levels.item(1, vertical, 0)
