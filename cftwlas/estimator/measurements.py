"""Measurement models. Each says, for every row of a belief, what it expects and how that depends
on the state.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.belief import Belief
from cftwlas.estimator.matrices import QUARTER_TURN
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.states import GYRO_BIAS, HEADING, POSITION, TURN_RATE, VELOCITY, States
from cftwlas.records import Vector
from cftwlas.results import Array, Faults

TINY = 1e-12  # m²
NO_ARM = 0.0, 0.0, 0.0


class Linearized(NamedTuple):
    """m measurements, for each of H rows."""

    innovations: Array  # (H, m): measured less expected
    jacobian: Array  # (H, m, n)
    variances: Array  # (H, m)


def lever_of(arm: Vector) -> Array:
    """The matrix that takes a heading to where an arm then points."""
    return np.array(((arm[0], -arm[1]), (arm[1], arm[0])))


def swing(arm: Vector, means: Array, delays: Array) -> tuple[Array, Array]:
    """Where an arm of the body points after some delays (H, m, 3), and the Jacobian (H, m, 3, 3)
    of that by the heading and the rate of turn.
    """
    lever = lever_of(arm)
    across = QUARTER_TURN @ lever
    jacobian = np.zeros((len(means), len(delays), 3, 3))
    jacobian[..., :2, :2] = lever + (means[:, TURN_RATE, None] * delays)[..., None, None] * across
    jacobian[..., :2, 2] = means[:, None, HEADING] @ across.T * delays[:, None]
    offsets = (jacobian[..., :2] @ means[:, None, HEADING, None])[..., 0]
    offsets[..., 2] = arm[2]
    return offsets, jacobian


class RangeModel:
    """The model of error_model.py, for one cycle. A belief ends with the errors that it shares."""

    def __init__(
        self, ranges: Ranges, arm: Vector, states: States, faults: Sequence[Faults]
    ) -> None:
        self._ranges, self._arm, self._states = ranges, arm, states
        self.columns, self._sums = states.errors_of(ranges.tag, tuple(ranges.anchors))
        if ranges.shared.shape[1]:
            self._sums = np.concatenate((self._sums, ranges.shared), axis=1)
        self._places = self._displaced = None  # for each subfilter, where any differs
        if any(one.swap for one in faults):
            self._places = np.array([ranges.swapped(one.swap).places for one in faults])
        self.shift, self.doubts_anchors = states.shift, any(one.anchor for one in faults)
        if self.doubts_anchors:
            named = [[name == one.anchor for name in ranges.anchors] for one in faults]
            self._displaced = np.array(named, dtype=float)[..., None]

    def __call__(self, belief: Belief) -> Linearized:
        ranges, states, means = self._ranges, self._states, belief.means
        position, delays = means[:, None, POSITION], ranges.delays[:, None]
        places = ranges.places if self._places is None else self._places[belief.owners]
        offsets = position + means[:, None, VELOCITY] * delays - places
        if self._displaced is not None:
            displaced = self._displaced.take(belief.owners, axis=0)
            offsets -= displaced * means[:, None, states.shift]
        if self._arm != NO_ARM:
            swung, turning = swing(self._arm, means, ranges.delays)
            offsets += swung
        both = np.array((offsets, offsets + (belief.points[:, None] - position)))
        distances, linearized = np.sqrt((both * both).sum(axis=3) + TINY)
        directions = both[1] / linearized[..., None]
        scales = 1.0 + means[:, states.scale, None]
        expected = distances * scales + means @ self._sums.T

        jacobian, slopes = (
            self._sums[None].repeat(len(means), axis=0),
            directions * scales[..., None],
        )
        jacobian[..., POSITION], jacobian[..., VELOCITY] = slopes, slopes * delays
        jacobian[..., states.scale] = linearized
        if self._displaced is not None:
            jacobian[..., states.shift] = -displaced * slopes
        if self._arm != NO_ARM:
            jacobian[..., HEADING.start : TURN_RATE + 1] = (slopes[:, :, None] @ turning)[:, :, 0]

        # A distance bends: an error x across the line of sight adds x² / 2d to it.
        spread = belief.covariances[:, POSITION, POSITION]
        along = np.einsum("hmi,hmi->hm", directions @ spread, directions)
        across = np.einsum("hii->h", spread)[:, None] - along
        bend = np.minimum(0.5 * (across / linearized) ** 2, np.abs(across))
        if belief.owners[-1]:  # or a rival would gain on the leader just by being narrower
            bend = np.maximum(
                bend, np.minimum(bend[0], ranges.variances) * (belief.owners > 0)[:, None]
            )
        return Linearized(ranges.values - expected, jacobian, ranges.variances + bend)


def of_gyro(belief: Belief, rate: float, variances: Array) -> Linearized:
    """The gyro's mean rate over the last step."""
    count, size = belief.means.shape
    jacobian = np.zeros((count, 1, size))
    jacobian[..., TURN_RATE] = jacobian[..., GYRO_BIAS] = 1.0
    expected = belief.means[:, TURN_RATE] + belief.means[:, GYRO_BIAS]
    return Linearized(rate - expected[:, None], jacobian, variances[:, None])
