"""The paper's solvers, on a cycle of anchors that share a clock."""

import math
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.layout import Layout
from cftwlas.frontend.synchrony import Line
from cftwlas.results import Array
from cftwlas.solver.candidate import first_candidate
from cftwlas.solver.methods import DEFAULT_STEPS, METHODS, SIDE_COST, estimate
from cftwlas.solver.model import Model


class Solved(NamedTuple):
    position: Array | None  # None if the method finds none
    clock: Line | None = None


def solved(table: Array, layout: Layout, rise: float) -> Solved:
    """By the `method` that is set. The default needs only a position, to fit the pose from."""
    settings, dims = layout.settings, layout.dims
    if rise and layout.in_space:
        table = table - np.eye(table.shape[1])[2] * rise
    if settings.method == "robust":
        return Solved(first_candidate(table, dims, settings.speed_sigma))
    method, size = METHODS[settings.method], 2 * dims + 2
    model = Model(
        dims, size, settings.speed_sigma, settings.anchor_sync_sigma, layout.side, SIDE_COST
    )
    state, covariance = np.zeros(size), np.zeros((size, size))
    state[:dims] = table[:, :dims].mean(axis=0) * (settings.method == "gauss_newton")
    with np.errstate(all="ignore"):
        cost = estimate(table, model, method, DEFAULT_STEPS[method], True, state, covariance).cost
    if not math.isfinite(cost + covariance.trace()):
        return Solved(None)
    (offset, drift), (offset_variance, drift_variance) = state[-2:], covariance.diagonal()[-2:]
    position = np.append(state[:dims], [0.0] * (3 - dims))
    return Solved(
        position, Line(0.0, *map(float, (offset, offset_variance, drift, drift_variance)))
    )
