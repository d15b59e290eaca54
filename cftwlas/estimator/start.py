"""A first belief, from the explanations of one cycle or of the last few ranges."""

import numpy as np

from cftwlas.estimator.belief import MOST_HYPOTHESES, Belief, Rows
from cftwlas.estimator.error_model import (
    MEAN_EXCESS_M,
    STANDING_WANDER,
    UNCALIBRATED_SIGMA_M,
    Calibration,
    log_blocked,
    log_wild,
)
from cftwlas.estimator.explanations import Explanations
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.measurements import Antenna
from cftwlas.estimator.states import BODY_SIZE, HEADING, States

_WORTH_FOLLOWING = 0.01  # of the best explanation's weight; the next cycles bring back the others
_WIDER = 10.0  # the explanations were made of the ranges that follow, so they count for little
_CLIMB_SIGMA_M_S = 0.3
# Before any is measured: the heading's two parts, the rate of turn, its scale, the gyro's bias,
# and the veer of unequal wheels in rad/m.
_BODY_VARIANCES = (0.5, 0.5, 1.0, 0.3**2, 0.02**2, 0.01**2)


def first_belief(
    found: Explanations, known: Calibration, layout: Layout, antenna: Antenna,
    states: States, columns: Rows,
) -> Belief:  # fmt: skip
    """What to update with the very ranges that `found` explains. `columns` are theirs."""
    order = np.argsort(-found.weights)[:MOST_HYPOTHESES]
    order = order[found.weights[order] > _WORTH_FOLLOWING * found.weights[order[0]]]
    count, size = len(order), antenna.motion_size
    means, variances = np.zeros((count, states.size)), np.tile(states.variances, (count, 1))
    speed = layout.speed_sigma
    means[:, :6] = found.means[order]
    variances[:, 3:6] = np.square((speed, speed, min(speed, _CLIMB_SIGMA_M_S))) * layout.free_axes
    if size == BODY_SIZE:
        means[:, 2] -= antenna.arm[2]
        variances[:, HEADING.start : size] = _BODY_VARIANCES
        variances[:, :2] = antenna.arm[:2] @ antenna.arm[:2] * _WIDER

    scale, bias = columns[0, :2]
    means[:, [bias, scale]] = known.mean
    variances[:, bias] += UNCALIBRATED_SIGMA_M**2 * found.uncalibrated[order]
    blocked = np.zeros(means.shape)
    hypotheses, rows = np.nonzero(found.left_out[order])
    excess, residuals = (hypotheses, columns[rows, -1]), found.residuals[order[hypotheses], rows]
    means[excess], variances[excess] = residuals, MEAN_EXCESS_M**2
    standing = log_blocked(residuals, states.variances[columns[rows, -2]]) > log_wild(residuals)
    blocked[excess] = STANDING_WANDER * standing

    covariances = variances[:, None] * np.eye(states.size)
    covariances[:, :3, :3] += _WIDER * found.covariances[order, :3, :3]
    weights = found.weights[order] / found.weights[order].sum()
    regimes = np.zeros(count, dtype=np.intp)
    return Belief(weights, means, covariances, blocked, regimes, means[:, :3].copy())


def without_wild(belief: Belief, excess: Rows) -> Belief:
    """Forgets each excess that only stood for a wild range, once that range is taken."""
    kept = np.ones(belief.means.shape)
    kept[:, excess] = belief.blocked[:, excess] > 0
    covariances = belief.covariances * kept[:, None] * kept[..., None]
    return belief._replace(means=belief.means * kept, covariances=covariances)
