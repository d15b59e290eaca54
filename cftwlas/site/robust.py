"""The error model as a cost for least squares, in fits that must learn the noise as they go.

The cost is lopsided: a long range may be blocked, and is cheap, but a short one can only be wild.
A symmetric one would take the passers-by for biases, or for a wrong anchor file.
"""

from typing import NamedTuple

import numpy as np

from cftwlas.estimator.error_model import (
    BLOCKED_SHARE,
    MEAN_EXCESS_M,
    WILD_WIDTH_M,
    log_blocked,
    log_clear,
    log_wild,
)
from cftwlas.results import Array

_MEDIAN_TO_SIGMA = 1.4826  # of a Gaussian's absolute values


class Verdict(NamedTuple):
    """On each residual."""

    cost: Array  # minus the log of its density
    clear: Array  # the probability that its link is clear
    weight: Array  # in the least squares that descends the cost: about its slope over the residual


def judge(residual: Array, variance: Array, blocked_share: float = BLOCKED_SHARE) -> Verdict:
    clear = (1.0 - blocked_share) * np.exp(log_clear(residual, variance))
    blocked = blocked_share * np.exp(log_blocked(residual, variance))
    wild = np.exp(log_wild(residual))
    density = clear + blocked + wild
    weight = (
        clear / variance
        + blocked / (MEAN_EXCESS_M * np.maximum(residual, np.sqrt(variance)))
        + 2.0 * wild / (WILD_WIDTH_M**2 + residual * residual)
    )
    return Verdict(-np.log(density), clear / density, weight / density)


def loss(residual: Array, sigma: Array | float) -> Array:
    """The cost as a chi-square: about (residual / sigma)² for small residuals."""
    variance = np.square(sigma)
    return 2.0 * (judge(residual, variance).cost - judge(np.zeros(1), variance).cost)


def weight(residual: Array, sigma: Array | float) -> Array:
    return judge(residual, np.square(sigma)).weight


def robust_sigma(residuals: Array) -> float:
    return _MEDIAN_TO_SIGMA * float(np.median(np.abs(residuals)))
