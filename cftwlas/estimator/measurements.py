"""Measurement models. Each says, for every hypothesis, what it expects and how that depends on
the state.
"""

from typing import NamedTuple

import numpy as np

from cftwlas.estimator.belief import Belief, Rows
from cftwlas.estimator.matrices import QUARTER_TURN, identity
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.states import (
    BODY_SIZE,
    GYRO_BIAS,
    HEADING,
    POINT_SIZE,
    POSITION,
    TURN_RATE,
    VELOCITY,
)
from cftwlas.results import Array

TINY = 1e-12  # m²


class Linearized(NamedTuple):
    """m measurements, under each of H hypotheses."""

    innovations: Array  # (H, m): measured less expected
    jacobian: Array  # (H, m, n)
    variances: Array  # (H, m)


class Antenna(NamedTuple):
    """Where a tag is on its body."""

    motion_size: int
    arm: Array  # (3,) m, in the body's frame

    def at(self, means: Array, delays: Array) -> tuple[Array, Array]:
        """Its positions (H, m, 3) after some delays, and their Jacobian (H or 1, m, 3, k)."""
        count = 1 if self.motion_size == POINT_SIZE else len(means)
        jacobian = np.zeros((count, len(delays), 3, self.motion_size))
        jacobian[..., POSITION] = identity(3)
        jacobian[..., VELOCITY] = identity(3) * delays[:, None, None]
        positions = means[:, None, POSITION] + means[:, None, VELOCITY] * delays[:, None]
        if self.motion_size > POINT_SIZE:
            lever = self.arm[0] * identity(2) + self.arm[1] * QUARTER_TURN
            swung = (means[:, TURN_RATE, None] * delays)[..., None, None] * (QUARTER_TURN @ lever)
            jacobian[..., :2, HEADING] = lever + swung
            across = means[:, None, HEADING] @ (QUARTER_TURN @ lever).T
            jacobian[..., :2, TURN_RATE] = across * delays[:, None]
            positions[..., :2] += ((lever + swung) @ means[:, None, HEADING, None])[..., 0]
            positions[..., 2] += self.arm[2]
        return positions, jacobian


LONE_TAG, BASE = Antenna(POINT_SIZE, np.zeros(3)), Antenna(BODY_SIZE, np.zeros(3))


def of_ranges(belief: Belief, ranges: Ranges, antenna: Antenna, columns: Rows) -> Linearized:
    """The model of error_model.py. `columns` are `States.columns_of` the links.

    The belief ends with the errors that the ranges share.
    """
    means, size = belief.means, antenna.motion_size
    positions, moves = antenna.at(means, ranges.delays)
    offsets = positions - ranges.places
    distances = np.sqrt((offsets * offsets).sum(axis=2))
    offsets += (belief.held - means[:, POSITION])[:, None]
    held = np.sqrt((offsets * offsets).sum(axis=2) + TINY)
    directions = offsets / held[..., None]
    scale = means[:, columns[0, 0], None]

    jacobian = np.zeros((*held.shape, means.shape[1]))
    along = (directions[:, :, None] @ moves)[:, :, 0]
    jacobian[..., :size] = along * (1.0 + scale[..., None])
    jacobian[:, np.arange(len(columns))[:, None], columns] = 1.0
    jacobian[..., columns[0, 0]] = held
    expected = distances * (1.0 + scale) + means.take(columns[:, 1:], axis=1).sum(axis=2)
    if extra := ranges.shared.shape[1]:
        jacobian[..., -extra:] = ranges.shared
        expected += means[:, -extra:] @ ranges.shared.T

    # A distance bends: an error x across the line of sight adds x² / 2d to it.
    spread = belief.covariances[:, :size, :size]
    across = (moves[:, 0] @ spread * moves[:, 0]).sum(axis=(1, 2))[:, None]
    across = across - (along @ spread * along).sum(axis=2)
    bend = np.minimum(across * across / (2.0 * held * held), np.abs(across))
    return Linearized(ranges.values - expected, jacobian, ranges.variances + bend)


def of_gyro(belief: Belief, rate: float, variance: float) -> Linearized:
    """The gyro's mean rate over the last step."""
    count, size = belief.means.shape
    jacobian = np.zeros((count, 1, size))
    jacobian[..., [TURN_RATE, GYRO_BIAS]] = 1.0
    expected = belief.means[:, TURN_RATE] + belief.means[:, GYRO_BIAS]
    return Linearized(rate - expected[:, None], jacobian, np.full((count, 1), variance))
