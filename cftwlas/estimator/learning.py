"""What a track learns of the links: the site's noise, each tag's bias, and what is blocked."""

import math
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.error_model import (
    LEAST_NOISE,
    NOTABLE_SIGMAS,
    STANDING_WANDER,
    Calibration,
    pose_variances,
    uninformed,
)
from cftwlas.estimator.estimate import Estimate
from cftwlas.estimator.mixture import Mixture, moments
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.states import Key
from cftwlas.results import Array
from cftwlas.settings import Settings

_MEDIAN_SQUARE = 0.455  # half of all z² lie under this
_MEMORY = 200.0  # ranges
_GAIN = 3.0  # about the inverse slope of that half against the log of the variance
_MOST_NOISE = 1e4
_MANY_LINKS = 7  # with which one cycle can weigh a common bias against a group of blocked links


class Noise(NamedTuple):
    """The white variance, as a multiple of the stated one."""

    factor: float = 1.0
    weight: float = 10.0  # in ranges

    def after(self, surprises: Array) -> "Noise":
        """Seeks the factor at which half of the z² pass their median, which faults hardly move."""
        weight = min(self.weight + len(surprises), _MEMORY)
        lean = 2 * int(np.count_nonzero(surprises > _MEDIAN_SQUARE)) - len(surprises)
        factor = self.factor * math.exp(_GAIN * lean / weight)
        return Noise(min(max(factor, LEAST_NOISE), _MOST_NOISE), weight)


class Learned(NamedTuple):
    blocked: dict[str, float]  # by anchor: the probability of an excess that is worth naming
    range_bias: float  # m, what the tag's bias and the scale add to a typical range
    presuming: bool  # whether that rests on a first impression, and on a fault not seen to begin
    offered: Calibration  # to the pose, which is spared a presumption


def learned_of(estimate: Estimate, ranges: Ranges, noise: float, settings: Settings) -> Learned:
    belief, states, tag = estimate.belief, estimate.states, ranges.tag
    weights, means, covariances = belief.mixture
    rows = np.array([states.index[Key("tag", tag)], states.index[Key("scale")]])
    block = covariances.take(rows, axis=1).take(rows, axis=2)
    mean, covariance = moments(Mixture(weights, means.take(rows, axis=1), block))
    range_bias = float(mean[0] + mean[1] * estimate.reach)

    variances = pose_variances(ranges.variances, noise, settings).tolist()
    notable_m = NOTABLE_SIGMAS * math.sqrt(sum(variances) / len(variances))
    notable = np.abs(means) > notable_m
    excess = {anchor: at[-1] for (own, anchor), at in states.columns.items() if own == tag}
    chances = (weights @ notable).tolist()
    blocked = {anchor: chances[at] for anchor, at in excess.items()}
    offered, presuming = Calibration(mean, covariance, noise, blocked), False
    if estimate.doubt.origin is not None:  # from one place, a bias and a wall pass for each other
        standing = notable[0] & (belief.blocked[0] == STANDING_WANDER)
        presuming = bool(standing.any())
        if presuming or (abs(range_bias) > notable_m and len(excess) >= _MANY_LINKS):
            seen = {a: blocked[a] for a, at in excess.items() if notable[0, at] > standing[at]}
            offered = uninformed(settings)._replace(noise=noise, blocked=seen)
    return Learned(blocked, range_bias, presuming, offered)
