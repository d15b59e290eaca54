"""Wheel odometry and an IMU on the first tag's robot, which stays level and may slide sideways."""

import math
from collections.abc import Iterator
from itertools import count
from random import Random
from typing import NamedTuple

from cftwlas.records import NS_PER_S, Vector
from cftwlas.simulation.motion import ahead, turned
from cftwlas.simulation.run import Simulation
from cftwlas.simulation.scenario import ORIGIN, Odometry

GRAVITY = 9.80665


class Reading(NamedTuple):
    """The pose is in the frame `odom`, which is where the robot began; the rest is in its own."""

    time_ns: int
    position: Vector
    heading: float
    position_variance: float  # on each axis
    heading_variance: float
    velocity: Vector
    turn_rate: float
    angular_velocity: Vector
    specific_force: Vector  # what an accelerometer feels: +g upwards at rest


def readings(run: Simulation, sensors: Odometry) -> Iterator[Reading]:
    """The wheels' pose is the sum of their erring speeds, and so drifts without bound."""
    gauss = Random(f"{run.scenario.seed}/odometry").gauss
    step = 1 / sensors.rate
    position, heading, travelled = ORIGIN, 0.0, 0.0
    for number in count(1):
        time = number * step
        if time > run.scenario.duration:
            return
        before, robot, after = (run.world.robot(run.tags[0], time - step * k) for k in (1, 0.5, 0))
        # Encoders and gyroscopes give the mean over a step, so no part of a turn goes missing.
        true_turn = math.remainder(after.heading - before.heading, math.tau) / step
        forward, left, _ = turned(robot.velocity, -robot.heading)
        speed = math.hypot(forward, left)
        velocity = (
            forward * (1 + sensors.scale_error) + gauss(0, sensors.speed_sigma),
            left * (1 + sensors.scale_error) + gauss(0, sensors.speed_sigma),
            0.0,
        )
        turn_rate = true_turn + sensors.turn_error * speed + gauss(0, sensors.turn_sigma)
        position = ahead(position, turned(velocity, heading + turn_rate * step / 2), step)
        heading = math.remainder(heading + turn_rate * step, math.tau)
        travelled += speed * step
        heading_variance = (sensors.turn_error * travelled) ** 2
        heading_variance += sensors.turn_sigma**2 * step * time
        position_variance = (sensors.scale_error**2 + heading_variance / 3) * travelled**2
        position_variance += sensors.speed_sigma**2 * step * time

        spin = (0.0, 0.0, true_turn + sensors.gyro_bias)
        force = turned(ahead(robot.acceleration, (0.0, 0.0, GRAVITY)), -robot.heading)
        yield Reading(
            run.start_ns + round(time * NS_PER_S),
            position,
            heading,
            position_variance,
            heading_variance,
            velocity,
            turn_rate,
            ahead(spin, (gauss(0, 1), gauss(0, 1), gauss(0, 1)), sensors.gyro_sigma),
            ahead(force, (gauss(0, 1), gauss(0, 1), gauss(0, 1)), sensors.accelerometer_sigma),
        )
