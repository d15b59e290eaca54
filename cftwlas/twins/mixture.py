"""The twin of mixture.py."""

import numpy as np

from cftwlas import mixture as plain
from cftwlas.backend import twin_of
from cftwlas.mixture import (
    _COVERED_SIGMAS,
    _LEAST_LACKING,
    _LEVELS,
    _SAME_MODE,
    _TINY,
    FAINTEST,
    RISK,
)
from cftwlas.results import Array
from cftwlas.solver.algebra import copy
from cftwlas.solver.kernel import kernel
from cftwlas.twins.support import Matrix, Stack, Vector, at_least, entry, form, invert

_STEPS = len(_LEVELS)


@kernel
def same_mode(means: Array, covariances: Array, one: int, other: int) -> bool:
    square = spread = 0.0
    for a in range(3):
        square += (means[one, a] - means[other, a]) ** 2
        spread += covariances[one, a, a] + covariances[other, a, a]
    return square <= _SAME_MODE * spread


@twin_of(plain._covering)
def covering(covariance: Array, weights: Array, offsets: Array, covariances: Array) -> Array:
    widened: Array = _covering.run(covariance, weights, offsets, covariances)
    return widened


@entry
def _covering(covariance: Matrix, weights: Vector, means: Matrix, covariances: Stack) -> Array:
    offsets = np.zeros(means.shape)
    for k in range(len(means)):
        if weights[k] > FAINTEST:
            square = means[k, 0] ** 2 + means[k, 1] ** 2 + means[k, 2] ** 2
            stretch = 1.0 + np.sqrt(abs(form(covariances[k], means[k]))) / (square + _TINY)
            for a in range(3):
                offsets[k, a] = means[k, a] * stretch
    widened, inverse = covariance.copy(), np.zeros((3, 3))
    for _ in range(len(offsets)):
        copy(widened, inverse)
        invert(inverse)
        worst, farthest = 0, 1.0
        for k in range(len(offsets)):
            distance = form(inverse, offsets[k])
            if distance > farthest:
                worst, farthest = k, distance
        lacking = 1.0 / _COVERED_SIGMAS**2 - 1.0 / farthest
        if not lacking > _LEAST_LACKING:
            break
        for a in range(3):
            for b in range(3):
                widened[a, b] += lacking * offsets[worst, a] * offsets[worst, b]
    return widened


@twin_of(plain.protection_levels)
def protection_levels(weights: Array, offsets: Array, covariances: Array) -> tuple[float, float]:
    horizontal, vertical = _protection_levels.run(weights, offsets, covariances)
    return horizontal, vertical


@entry
def _protection_levels(weights: Vector, offsets: Matrix, covariances: Stack) -> tuple[float, float]:
    apart, variances = np.zeros((2, len(weights))), np.zeros((2, len(weights)))
    for k in range(len(weights)):
        xx, yy, xy = covariances[k, 0, 0], covariances[k, 1, 1], covariances[k, 0, 1]
        variances[0, k] = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
        variances[1, k] = covariances[k, 2, 2]
        apart[0, k], apart[1, k] = np.hypot(offsets[k, 0], offsets[k, 1]), abs(offsets[k, 2])
    return _level(weights, apart[0], variances[0]), _level(weights, apart[1], variances[1])


@kernel
def _level(weights: Array, apart: Array, variances: Array) -> float:
    """The risk falls as the level rises, so bisection finds the same step as trying them all."""
    bound = 0.0
    for k in range(len(weights)):
        odds = weights[k] * (len(weights) / RISK)
        if not odds <= 1.0:
            bound = np.maximum(bound, apart[k] + np.sqrt(2 * variances[k] * np.log(odds)))
    low, high = 0, _STEPS
    while high - low > 1:
        middle, risk = (low + high) // 2, 0.0
        for k in range(len(weights)):
            beyond = at_least(bound * middle / _STEPS - apart[k], 0.0)
            risk += weights[k] * np.exp(beyond * beyond / (-2 * variances[k]))
        low, high = (middle, high) if risk > RISK else (low, middle)
    return float(bound * high / _STEPS)
