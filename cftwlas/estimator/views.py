"""What a belief says of one antenna, and of the body's heading."""

import math

import numpy as np

from cftwlas.estimator.error_model import UNSEEN_LAG_PER_M, unseen_covariance
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.matrices import QUARTER_TURN
from cftwlas.estimator.measurements import Antenna
from cftwlas.estimator.mixture import Mixture, mode_mean, moments, summarize
from cftwlas.estimator.states import HEADING, POINT_SIZE, TURN_RATE
from cftwlas.results import Array, Heading, Motion

_USELESS_VARIANCE = 1.0  # rad²: a heading this uncertain is none


def of_antenna(motion: Mixture, antenna: Antenna, later_s: float) -> Mixture:
    """The position and velocity of an antenna, from a mixture that begins with the motion."""
    weights, means, covariances = motion
    size = antenna.motion_size
    if size == POINT_SIZE and not later_s:
        return Mixture(weights, means[:, :size], covariances[:, :size, :size])
    # The antenna moves in a straight line over its delay, so a second's way is its velocity.
    places, jacobian = antenna.at(means, np.array([later_s, later_s + 1.0]))
    places[:, 1] -= places[:, 0]
    jacobian[:, 1] -= jacobian[:, 0]
    jacobian = jacobian.reshape(-1, 6, size)
    spread = jacobian @ covariances[:, :size, :size] @ jacobian.transpose(0, 2, 1)
    return Mixture(weights, places.reshape(-1, 6), spread)


def motion_of(mixture: Mixture, rivals: Mixture | None, reach: float, layout: Layout) -> Motion:
    unseen = unseen_covariance(layout.settings, mixture.weights @ mixture.means[:, 3:])
    return layout.motion(summarize(mixture, mode_mean(mixture), unseen, reach, rivals), True)


def heading_of(motion: Mixture, size: int, layout: Layout) -> Heading | None:
    """None for a lone tag, and until the heading's vector is long beside its own error."""
    if size == POINT_SIZE:
        return None
    weights, means, covariances = motion
    mean, covariance = moments(Mixture(weights, means[:, :size], covariances[:, :size, :size]))
    vector, spread = mean[HEADING], covariance[HEADING, HEADING]
    length = vector @ vector
    if not np.trace(spread) < _USELESS_VARIANCE * length:
        return None
    slope: Array = QUARTER_TURN @ vector / length
    # A vector that may be much shorter may also point elsewhere.
    variance = slope @ spread @ slope + (vector @ spread @ vector / length**2) ** 2 * 4.0
    variance += lag_variance(float(mean[TURN_RATE]), layout)
    return Heading(
        math.atan2(vector[1], vector[0]), float(variance),
        float(mean[TURN_RATE]), float(covariance[TURN_RATE, TURN_RATE]),
    )  # fmt: skip


def lag_variance(turn_rate: float, layout: Layout) -> float:
    """What an unseen lag of the stamps adds to the heading's variance, while the body turns."""
    return (UNSEEN_LAG_PER_M * layout.settings.anchor_bias_sigma * turn_rate) ** 2
