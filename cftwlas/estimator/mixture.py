"""From weighted hypotheses of a position to one position, its covariance and its protection."""

import math
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.error_model import UNSEEN_TAIL
from cftwlas.estimator.matrices import identity, solve, trace
from cftwlas.results import Array

RISK = 1e-3  # the chance that the error passes its protection level
FAINTEST = RISK / 5  # a hypothesis with more than this chance is reckoned with,
COVERED_SIGMAS = 4.4  # and lies within this of the covariance
_BEND = 1.0  # times σ² / r, which keeps an arc within the ellipse out to 4 σ
_NEAR_ENOUGH = 0.02  # of a level
_AIM = 0.95  # of the risk, so that a level errs on the safe side
_WELL_INSIDE = 1.5**2  # σ² along every axis, within which hypotheses need no widening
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
    sideways = min(trace(covariances[weights.argmax()], 3), reach * reach / 4)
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
    if rivals or np.count_nonzero(offsets**2 > _WELL_INSIDE * covariance.diagonal()[:3]):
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
    horizontal, vertical = [], []
    rows = zip(weights.tolist(), offsets.tolist(), covariances.reshape(-1, 9).tolist())
    for weight, (x, y, z), (xx, xy, _, _, yy, _, _, _, zz) in rows:
        horizontal.append((weight / RISK, math.hypot(x, y), xx + yy + math.hypot(xx - yy, 2 * xy)))
        vertical.append((weight / RISK, abs(z), 2.0 * zz))
    return _level(horizontal), _level(vertical)


def _level(terms: list[tuple[float, float, float]]) -> float:
    """Newton's method on the log of the sum, within a bracket. A term is w / RISK, offset, 2σ²."""
    # Giving each hypothesis an equal share of the risk bounds the level from above.
    count, low = len(terms), 0.0
    bounds = [
        at + abs(spread * math.log(w * count)) ** 0.5 for w, at, spread in terms if w * count > 1
    ]
    level = high = max(bounds, default=math.inf)
    while high - low > _NEAR_ENOUGH * high:
        risk = slope = _TINY
        for weight, offset, spread in terms:
            pace = (level - offset) / (abs(spread) + _TINY) if level > offset else 0.0
            weight *= math.exp(pace * (offset - level))
            risk, slope = risk + weight, slope + 2.0 * weight * pace
        step = math.log(risk / _AIM) * risk / slope
        if risk <= 1.0 and -step < _NEAR_ENOUGH * level:
            return level
        low, high = (level, high) if risk > 1.0 else (low, level)
        level = level + step if low < level + step < high else (low + high) / 2
    return high
