"""Motion models. Each carries the motion's part of some rows over one step of time."""

import functools
import math
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.matrices import QUARTER_TURN, identity, rotations
from cftwlas.estimator.states import (
    GYRO_BIAS,
    HEADING,
    POINT_SIZE,
    TURN_RATE,
    TURN_SCALE,
    VEER,
)
from cftwlas.results import Array, Indices


class Mode(NamedTuple):
    """White acceleration, on a velocity that fades."""

    sigma: float  # m/s/√s, horizontally
    memory_s: float
    climb_sigma: float  # vertically; zero stands for `vertical_acceleration_sigma`
    turn_density: float  # rad²/s³, of a body
    neighbours: tuple[int, ...]  # the modes that it may change to


STILL, SMOOTH, CLIMBING, AGILE, FAST, FASTEST = range(6)
MODES = (
    Mode(0.01, 0.5, 0.0, 0.1, (SMOOTH,)),  # parked
    Mode(0.15, 30.0, 0.0, 0.1, (STILL, CLIMBING, AGILE)),  # nothing indoors keeps its course longer
    Mode(0.15, 30.0, 0.5, 0.1, (SMOOTH, AGILE)),  # a lift, a ramp, a drone
    Mode(1.0, 30.0, 0.5, 2.0, (SMOOTH, CLIMBING, FAST)),  # a robot's corner, a walk
    Mode(5.0, 30.0, 1.0, 2.0, (AGILE, FASTEST)),  # a car's corner
    Mode(20.0, 30.0, 4.0, 2.0, (FAST,)),  # a racing drone
)
MODE_SPELL_S = 10.0  # a mode changes to each of its neighbours once in this time
# What a subfilter holds of z: it is given, or it is free, or it was given and is in doubt. The last
# must follow a gentle ramp, which a level mode would put down to the anchors' biases.
PINNED, LEVEL, UNEVEN = range(3)
_UNEVEN_SIGMA = 0.2  # m/s/√s
_USUAL_ACCELERATION = 0.8  # the `acceleration_sigma` that the table is for
_LEVEL_MEMORY_S, _CLIMB_MEMORY_S = 30.0, 2.0
# Outside its anchors a tag's bearing is weakly measured, and a calm mode clings to a wrong one.
_LEAST_SIGMA_OUTSIDE = 0.4

# The wheels' errors grow with the way and the turn, never with time: a parked robot stays put.
POSITION_NOISE = 1e-3  # m² for each metre driven, and each radian turned
FLOOR_NOISES, RAMP_NOISE = (0.0, 1e-3, 0.02), 0.03  # m² of height for each metre, as z is held
TURN_NOISE = 3e-3  # rad² for each radian turned
VEER_NOISE = 2e-5  # rad² for each metre driven
SCALE_NOISE = 1e-6  # of the wheels' scale and of the turn's, squared, for each metre and radian
VEER_WANDER = 1e-9  # (rad/m)² for each metre
SPEED_SIGMA_M_S = 0.05  # of the wheels' speed at one instant
GYRO_BIAS_WANDER = 1e-9  # rad²/s³


class Step(NamedTuple):
    """For H rows of size k."""

    means: Array  # (H, k)
    jacobians: Array  # (H, k, k)
    noises: Array  # (H, k, k), the process noise


class FreeMotion(NamedTuple):
    """The tag moves as its mode allows."""

    acceleration_sigma: float
    level_sigma: float  # the vertical one, while it does not climb
    outside: bool  # whether it is outside its anchors

    def step(self, means: Array, modes: Indices, floors: Indices, dt: float) -> Step:
        tables = _free_tables(self, round(dt, 4), means.shape[1])
        jacobians, noises = tables.take(3 * modes + floors, axis=1)
        return Step((jacobians @ means[..., None])[..., 0], jacobians, noises)


@functools.lru_cache(maxsize=256)
def _free_tables(motion: FreeMotion, dt: float, size: int) -> Array:
    """F and Q of each mode, for each way to hold z: (2, 3 · modes, size, size)."""
    jacobians, noises = tables = np.zeros((2, len(MODES), 3, size, size))
    jacobians += identity(size)
    shape = np.array(((dt**3 / 3, dt**2 / 2), (dt**2 / 2, dt)))
    for mode, jacobian, noise in zip(MODES, jacobians, noises):
        level = mode.sigma * motion.acceleration_sigma / _USUAL_ACCELERATION, mode.memory_s
        if motion.outside and level[0] < _LEAST_SIGMA_OUTSIDE:
            level = _LEAST_SIGMA_OUTSIDE, _LEVEL_MEMORY_S
        climb = max((motion.level_sigma, _LEVEL_MEMORY_S), (mode.climb_sigma, _CLIMB_MEMORY_S))
        uneven = max(climb, (_UNEVEN_SIGMA, _CLIMB_MEMORY_S))
        for floor, vertical in enumerate(((0.0, 1.0), climb, uneven)):
            for p, (sigma, memory_s) in enumerate((level, level, vertical)):
                kept, pair = math.exp(-dt / memory_s), slice(p, p + 4, 3)
                jacobian[floor, pair, p + 3] = (1.0 - kept) * memory_s, kept
                noise[floor, pair, pair] = sigma * sigma * shape
        if size > POINT_SIZE:
            jacobian[:, TURN_RATE, TURN_RATE] = math.exp(-dt / _LEVEL_MEMORY_S)
            noise[:, TURN_RATE, TURN_RATE] = mode.turn_density * dt
            noise[:, GYRO_BIAS, GYRO_BIAS] = GYRO_BIAS_WANDER * dt
    return tables.reshape(2, -1, size, size)


class WheelOdometry(NamedTuple):
    """The body moves as its wheels say. The fields are their means over the step."""

    vx: float  # m/s, along the body's own axes
    vy: float
    wz: float  # rad/s
    speed_variance: float  # as the wheels state them; zero if they do not
    turn_variance: float

    def step(self, means: Array, modes: Indices, floors: Indices, dt: float) -> Step:
        count, size = means.shape
        # The readings' own jitter is no way driven.
        way = max(math.hypot(self.vx, self.vy) - 2.0 * math.sqrt(self.speed_variance), 0.0) * dt
        turn = max(abs(self.wz) - 2.0 * math.sqrt(self.turn_variance), 0.0) * dt
        body = np.array([[self.vx, -self.vy], [self.vy, self.vx]])
        jacobian = identity(size).copy()
        # An arc's chord points halfway through its turn.
        halfway, at_end = rotations(np.array((0.5, 1.0)) * self.wz * dt) @ body
        jacobian[3:6] = jacobian[TURN_RATE] = 0.0
        jacobian[:2, HEADING], jacobian[3:5, HEADING] = halfway * dt, at_end
        jacobian[TURN_RATE, TURN_SCALE], jacobian[TURN_RATE, VEER] = self.wz, self.vx
        moved = means @ jacobian.T
        moved[:, TURN_RATE] += self.wz

        variances = np.zeros(size)
        variances[:2] = POSITION_NOISE * (way + turn) + self.speed_variance * dt**2
        variances[3:6] = SPEED_SIGMA_M_S**2 + self.speed_variance
        variances[HEADING] = SCALE_NOISE * way
        veer = (TURN_NOISE * turn + VEER_NOISE * way) / dt**2
        variances[TURN_RATE] = veer + self.turn_variance + 1e-10
        variances[TURN_SCALE], variances[VEER] = SCALE_NOISE * turn, VEER_WANDER * way
        variances[GYRO_BIAS] = GYRO_BIAS_WANDER * dt
        jacobians, noises = np.array((jacobian, np.diag(variances)))[:, None].repeat(count, axis=1)
        noises[:, 2, 2] = (
            np.where(modes == CLIMBING, RAMP_NOISE, np.take(FLOOR_NOISES, floors)) * way
        )
        noises[:, 5, 5] *= floors != PINNED
        return Step(moved, jacobians, noises)


def turned(step: Step, covariances: Array, levers: Array, kept: Array, dt: float) -> Step:
    """A body's step, followed by the turn of its heading at the step's new rate.

    `levers` (H, 2, 2) take the heading to the way from the axis of that turn to the state's
    position. `kept` (H,) is the share of the heading that does not fade.
    """
    count, size = step.means.shape
    heading, rates = step.means[:, HEADING, None], step.means[:, TURN_RATE]
    turns = rotations(rates * dt) * kept[:, None, None]
    second = identity(size)[None].repeat(count, axis=0)
    second[:, HEADING, HEADING] = turns
    second[:, :2, HEADING] = levers @ (turns - identity(2))
    second[:, 3:5, HEADING] = levers @ QUARTER_TURN @ turns * rates[:, None, None]
    means = (second @ step.means[..., None])[..., 0]
    across = QUARTER_TURN @ turns @ heading
    swung = levers @ across
    second[:, HEADING, TURN_RATE] = across[..., 0] * dt
    second[:, :2, TURN_RATE] = swung[..., 0] * dt
    second[:, 3:5, TURN_RATE] = swung[..., 0] + (QUARTER_TURN @ swung)[..., 0] * rates[:, None] * dt
    noises = second @ step.noises @ second.transpose(0, 2, 1)
    # An unknown heading is turned too, which no Jacobian about its mean of zero shows.
    unknown = QUARTER_TURN @ covariances[:, HEADING, HEADING] @ QUARTER_TURN.T
    unknown *= step.noises[:, TURN_RATE, TURN_RATE, None, None] * dt**2
    noises[:, HEADING, HEADING] += unknown + identity(2) * (0.5 - 0.5 * kept * kept)[:, None, None]
    return Step(means, second @ step.jacobians, noises)
