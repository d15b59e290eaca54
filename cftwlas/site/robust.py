"""Least squares that outliers hardly move, for fits that must learn the noise as they go."""

import numpy as np

from cftwlas.results import Array

CAUCHY_WIDTH = 2.4  # in sigmas: keeps 95 % of the efficiency of least squares on Gaussian noise
_MEDIAN_TO_SIGMA = 1.4826  # of a Gaussian's absolute values


def loss(residual: Array, sigma: Array | float) -> Array:
    """Cauchy's loss, which is (residual / sigma)² for small residuals."""
    return np.asarray(CAUCHY_WIDTH**2 * np.log1p((residual / (CAUCHY_WIDTH * sigma)) ** 2))


def weight(residual: Array, sigma: Array | float) -> Array:
    """The weight under which least squares minimizes `loss`."""
    return np.asarray(1.0 / (sigma**2 + (residual / CAUCHY_WIDTH) ** 2))


def robust_sigma(residuals: Array) -> float:
    return _MEDIAN_TO_SIGMA * float(np.median(np.abs(residuals)))
