"""The Kalman filter's two steps, for all hypotheses at once."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.belief import Belief, Rows, merged, reweighed
from cftwlas.estimator.linearization import swung
from cftwlas.estimator.matrices import identity
from cftwlas.estimator.measurements import Linearized
from cftwlas.estimator.motion import MotionModel, Step
from cftwlas.estimator.states import States
from cftwlas.results import Array, Flags


class Regime(NamedTuple):
    """One of the two ways in which a tag may be moving."""

    model: MotionModel
    spell_s: float  # for how long it holds, on average


def switched(belief: Belief, regimes: Sequence[Regime], dt: float) -> Belief:
    """Lets each hypothesis stay in its regime, or change to the other."""
    rates = [1.0 / regime.spell_s for regime in regimes]
    settled = -math.expm1(-sum(rates) * dt) / sum(rates)
    changing = belief.weights * np.array([rate * settled for rate in rates])[belief.regimes]
    weights, means, covariances, blocked, regimes_before, held = belief
    changed = Belief(changing, means, covariances, blocked, 1 - regimes_before, held)
    stayed = Belief(weights - changing, *belief[1:])
    return merged(Belief._make(map(np.concatenate, zip(stayed, changed))))


def predict(
    belief: Belief, states: States, regimes: Sequence[Regime], dt: float
) -> tuple[Belief, Array]:
    """The belief `dt` later, and for the smoother each hypothesis's F P."""
    count, size = len(belief.weights), states.motion_size
    moved, (jacobians, noises) = np.empty((count, size)), np.empty((2, count, size, size))
    for number, regime in enumerate(regimes):
        rows = _rows_where(belief.regimes == number)
        means, covariances = belief.means[rows, :size], belief.covariances[rows, :size, :size]
        moved[rows], jacobians[rows], noises[rows] = regime.model.step(means, covariances, dt)
    belief, step = swung(belief, states, Step(moved, jacobians, noises))
    return propagated(belief, states, step, dt)


def propagated(belief: Belief, states: States, step: Step, dt: float) -> tuple[Belief, Array]:
    """The motion takes its step, and each error fades toward its prior."""
    size, kept = states.motion_size, np.exp(-dt * states.rates)
    means, carried = belief.means * kept, belief.covariances * kept[:, None]
    means[:, :size], jacobians, noises = step
    carried[:, :size] = jacobians @ carried[:, :size]
    covariances = carried * kept
    covariances[..., :size] = covariances[..., :size] @ jacobians.transpose(0, 2, 1)
    covariances[:, :size, :size] += noises
    diagonals = covariances.reshape(len(means), -1)[:, :: states.size + 1]
    diagonals += states.variances * (1.0 - kept * kept) + dt * belief.blocked
    return Belief(belief.weights, means, covariances, *belief[3:]), carried


def _rows_where(chosen: Flags) -> Rows | slice:
    """A slice if the rows are neighbours, since that copies nothing."""
    rows = chosen.nonzero()[0]
    listed = rows.tolist()
    together = listed and listed[-1] - listed[0] < len(listed)
    return slice(listed[0], listed[-1] + 1) if together else rows


def update(belief: Belief, measured: Linearized) -> tuple[Belief, float]:
    """The belief given the measurements, and their log likelihood."""
    innovations, jacobian, variances = measured
    cross = jacobian @ belief.covariances
    spread = cross @ jacobian.transpose(0, 2, 1)
    spread += variances[..., None] * identity(variances.shape[1])
    root = np.linalg.cholesky(spread)
    whitening = np.linalg.inv(root)
    cross, surprises = whitening @ cross, whitening @ innovations[..., None]
    gains = cross.transpose(0, 2, 1)
    covariances = belief.covariances - gains @ cross
    means = belief.means + (gains @ surprises)[..., 0]
    covariances = (covariances + covariances.transpose(0, 2, 1)) * 0.5
    updated = Belief(belief.weights, means, covariances, *belief[3:])
    costs = surprises[..., 0] ** 2 + np.log(2.0 * np.pi * root.diagonal(axis1=1, axis2=2) ** 2)
    return reweighed(updated, -0.5 * costs.sum(axis=1))
