"""Motion models. Each carries the motion's part of some hypotheses over one step of time."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from cftwlas.estimator.matrices import QUARTER_TURN, identity, rotations
from cftwlas.estimator.states import (
    GYRO_BIAS,
    HEADING,
    POINT_SIZE,
    POSITION,
    TURN_RATE,
    TURN_SCALE,
    VEER,
    VELOCITY,
)
from cftwlas.results import Array

VELOCITY_MEMORY_S = 30.0  # nothing in a building keeps its course for longer

# The wheels' errors grow with the way and the turn, never with time: a parked robot stays put.
POSITION_NOISE = 1e-3  # m² for each metre driven, and each radian turned
TURN_NOISE = 3e-3  # rad² for each radian turned
VEER_NOISE = 2e-5  # rad² for each metre driven
SCALE_NOISE = 1e-6  # of the wheels' scale and of the turn's, squared, for each metre and radian
VEER_WANDER = 1e-9  # (rad/m)² for each metre
SPEED_SIGMA_M_S = 0.05  # of the wheels' speed at one instant
GYRO_BIAS_WANDER = 1e-9  # rad²/s³


class Step(NamedTuple):
    """For H hypotheses of size k. The matrices may be one for all."""

    means: Array  # (H, k)
    jacobian: Array  # (H, k, k)
    noise: Array  # (H, k, k), the process noise


class MotionModel(Protocol):
    def step(self, means: Array, covariances: Array, dt: float) -> Step: ...


@dataclass(frozen=True)
class ConstantVelocity:
    """White acceleration along each axis, and for a body about the vertical too."""

    densities: tuple[float, float, float]  # m²/s³
    turn_density: float  # rad²/s³
    heading_memory_s: float  # over which the heading fades, if nothing measures it

    def step(self, means: Array, covariances: Array, dt: float) -> Step:
        size, kept = means.shape[1], math.exp(-dt / VELOCITY_MEMORY_S)
        jacobian, noise = identity(size).copy(), np.zeros((size, size))
        for p, density in enumerate(self.densities):
            v = p + 3
            jacobian[p, v], jacobian[v, v] = (1.0 - kept) * VELOCITY_MEMORY_S, kept
            noise[p, p], noise[v, v] = density * dt**3 / 3, density * dt
            noise[p, v] = noise[v, p] = density * dt**2 / 2
        moved = means @ jacobian.T
        if size == POINT_SIZE:
            return Step(moved, jacobian, noise)

        fading = math.exp(-dt / self.heading_memory_s)
        jacobian[HEADING, HEADING] *= fading
        jacobian[TURN_RATE, TURN_RATE] = kept
        noise[HEADING, HEADING] = identity(2) * (1.0 - fading**2) / 2
        noise[TURN_RATE, TURN_RATE] = self.turn_density * dt
        noise[GYRO_BIAS, GYRO_BIAS] = GYRO_BIAS_WANDER * dt
        return _turned(Step(means @ jacobian.T, jacobian, noise), covariances, dt)


@dataclass(frozen=True)
class WheelOdometry:
    """The body moves as its wheels say. The fields are their means over the step."""

    vx: float  # m/s, along the body's own axes
    vy: float
    wz: float  # rad/s
    speed_variance: float  # as the wheels state them; zero if they do not
    turn_variance: float
    climb_density: float  # m² for each metre driven: ramps

    def step(self, means: Array, covariances: Array, dt: float) -> Step:
        size = means.shape[1]
        # The readings' own jitter is no way driven.
        way = max(math.hypot(self.vx, self.vy) - 2.0 * math.sqrt(self.speed_variance), 0.0) * dt
        turn = max(abs(self.wz) - 2.0 * math.sqrt(self.turn_variance), 0.0) * dt
        body = np.array([[self.vx, -self.vy], [self.vy, self.vx]])
        jacobian, noise = identity(size).copy(), np.zeros((size, size))
        # An arc's chord points halfway through its turn.
        halfway, at_end = rotations(np.array((0.5, 1.0)) * self.wz * dt) @ body
        jacobian[:2, HEADING] = halfway * dt
        jacobian[VELOCITY] = jacobian[TURN_RATE] = 0.0
        jacobian[3:5, HEADING] = at_end
        jacobian[TURN_RATE, TURN_SCALE], jacobian[TURN_RATE, VEER] = self.wz, self.vx
        moved = means @ jacobian.T
        moved[:, TURN_RATE] += self.wz

        slip = POSITION_NOISE * (way + turn) + self.speed_variance * dt**2
        noise[POSITION, POSITION] = np.diag([slip, slip, self.climb_density * way])
        noise[VELOCITY, VELOCITY] = identity(3) * (SPEED_SIGMA_M_S**2 + self.speed_variance)
        noise[HEADING, HEADING] = identity(2) * SCALE_NOISE * way
        veer = (TURN_NOISE * turn + VEER_NOISE * way) / dt**2
        noise[TURN_RATE, TURN_RATE] = veer + self.turn_variance + 1e-10
        noise[TURN_SCALE, TURN_SCALE], noise[VEER, VEER] = SCALE_NOISE * turn, VEER_WANDER * way
        noise[GYRO_BIAS, GYRO_BIAS] = GYRO_BIAS_WANDER * dt
        return _turned(Step(moved, jacobian, noise), covariances, dt)


def _turned(step: Step, covariances: Array, dt: float) -> Step:
    """A step, followed by the turn of the heading at the step's new rate."""
    means, size = step.means.copy(), step.means.shape[1]
    turns = rotations(means[:, TURN_RATE] * dt)
    means[:, HEADING] = (turns @ means[:, HEADING, None])[..., 0]
    second = np.tile(identity(size), (len(means), 1, 1))
    second[:, HEADING, HEADING] = turns
    second[:, HEADING, TURN_RATE] = means[:, HEADING] @ QUARTER_TURN.T * dt
    noise = second @ step.noise @ second.transpose(0, 2, 1)
    # An unknown heading is turned too, which no Jacobian about its mean of zero shows.
    unknown = QUARTER_TURN @ covariances[:, HEADING, HEADING] @ QUARTER_TURN.T
    noise[:, HEADING, HEADING] += unknown * step.noise[TURN_RATE, TURN_RATE] * dt**2
    return Step(means, second @ step.jacobian, noise)
