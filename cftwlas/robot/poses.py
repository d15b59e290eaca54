"""A motion and a heading as ROS states them: a pose and a twist, each with a 6 x 6 covariance."""

import math
from typing import NamedTuple

import numpy as np

from cftwlas.records import Vector
from cftwlas.results import UNKNOWN_VARIANCE, Array, Heading, Motion
from cftwlas.robot.frames import rotation

TURN_RATE_SIGMA = 1.0  # rad/s, of a ground robot of which nothing is known
USELESS_VARIANCE = 1.0  # rad²: the error of such a heading is far from Gaussian
CENTRE: Vector = (0.0, 0.0, 0.0)

_UNKNOWN = UNKNOWN_VARIANCE * np.eye(6)
_YAW = 5


class Attitude(NamedTuple):
    heading: Heading
    # Only what was measured is given out. A filter that lent its own would fuse it again.
    measured: bool
    roll: float = 0.0
    pitch: float = 0.0

    @property
    def turn(self) -> Array:
        return rotation(self.roll, self.pitch, self.heading.yaw)


class Pose(NamedTuple):
    position: Vector
    yaw: float  # zero unless measured
    covariance: Array  # over x, y, z, roll, pitch, yaw


class Twist(NamedTuple):
    velocity: Vector
    yaw_rate: float  # zero unless measured
    covariance: Array
    in_base_frame: bool  # else along the axes of `frame_id`


def pose_of(motion: Motion, arm: Vector = CENTRE, attitude: Attitude | None = None) -> Pose:
    """The base, given the motion of a point that is at `arm` on it.

    An unsure heading widens the covariance and never shortens the arm, or a parked robot would
    slide as its EKF forgets its yaw. With no heading, all of the arm counts as error.
    """
    covariance, yaw, (x, y, z) = _UNKNOWN.copy(), 0.0, motion.position
    covariance[:3, :3] = motion.covariance[:3, :3]
    if attitude is None:
        covariance[0, 0] += arm[0] ** 2 + arm[1] ** 2
        covariance[1, 1] += arm[0] ** 2 + arm[1] ** 2
        return Pose((x, y, z - arm[2] * motion.has_z), yaw, covariance)

    ax, ay, az = (attitude.turn @ arm).tolist()
    along, across = np.array([ax, ay]), np.array([ay, -ax])
    variance = attitude.heading.variance
    cosine = math.exp(-variance / 2)  # the mean over a Gaussian error, as are the two below
    sine_squared = (1 - cosine**4) / 2
    shortfall_squared = 2 - 2 * cosine - sine_squared  # of 1 - cos
    covariance[:2, :2] += sine_squared * np.outer(across, across)
    covariance[:2, :2] += shortfall_squared * np.outer(along, along)
    if attitude.measured:
        yaw, covariance[_YAW, _YAW] = attitude.heading.yaw, variance
        covariance[:2, _YAW] = covariance[_YAW, :2] = cosine * variance * across
    return Pose((x - ax, y - ay, z - az * motion.has_z), yaw, covariance)


def twist_of(motion: Motion, arm: Vector = CENTRE, attitude: Attitude | None = None) -> Twist:
    """The same for its velocity: along the base's own axes, if there is a heading to tell them."""
    covariance, spread = _UNKNOWN.copy(), motion.covariance[3:, 3:]
    if attitude is None or attitude.heading.variance > USELESS_VARIANCE:
        swing = (arm[0] ** 2 + arm[1] ** 2) * TURN_RATE_SIGMA**2
        covariance[:3, :3] = spread + np.diag([swing, swing, 0.0])
        return Twist(motion.velocity, 0.0, covariance, in_base_frame=False)

    heading, to_base = attitude.heading, attitude.turn.T
    velocity = to_base @ motion.velocity
    swinging = np.array([-arm[1], arm[0], 0.0])
    sideways = np.array([-velocity[1], velocity[0], 0.0])
    spread = (
        to_base @ spread @ to_base.T
        + heading.rate_variance * np.outer(swinging, swinging)
        + heading.variance * np.outer(sideways, sideways)
    )
    covariance[:3, :3] = (spread + spread.T) / 2
    if attitude.measured:
        covariance[_YAW, _YAW] = heading.rate_variance
    x, y, z = (velocity - heading.rate * swinging).tolist()
    return Twist((x, y, z), heading.rate if attitude.measured else 0.0, covariance, True)
