"""Wheel odometry and an IMU on the first tag's robot, which stays level and may slide sideways."""

import math
from collections.abc import Iterator
from itertools import count
from random import Random
from typing import NamedTuple

from cftwlas.records import NS_PER_S, Gyro, Vector, Wheels
from cftwlas.simulation.motion import ahead, turned
from cftwlas.simulation.scenario import ORIGIN, Odometry
from cftwlas.simulation.world import World

GRAVITY = 9.80665


class Reading(NamedTuple):
    """The pose is in the frame `odom`, which is where the robot began; the rest is in its own.

    Rates are the means since the reading before.
    """

    time_ns: int
    position: Vector
    heading: float
    position_variance: float  # on each axis
    heading_variance: float
    wheels: Wheels | None  # None while they are lost
    wheels_arrival_ns: int
    gyro: Gyro | None  # likewise, and with it the rest of the IMU
    angular_velocity: Vector
    specific_force: Vector  # what an accelerometer feels: +g upwards at rest


def readings(world: World, sensors: Odometry, start_ns: int = 0) -> Iterator[Reading]:
    """The wheels' pose is the sum of their erring speeds, and so drifts without bound."""
    scenario, gauss = world.scenario, Random(f"{world.scenario.seed}/odometry").gauss
    tag, step = scenario.tags[0].id, 1 / sensors.rate
    position, heading, travelled = ORIGIN, 0.0, 0.0
    zeroed, arrival_ns = 0.0, start_ns
    for number in count(1):
        time = number * step
        if time > scenario.duration:
            return
        if any(fault.start > zeroed for fault in scenario.faults_at("wheels_reset", time)):
            position, heading, travelled, zeroed = ORIGIN, 0.0, 0.0, time
        slips = scenario.faults_at("slip", time - step / 2)
        before, robot, after = (world.robot(tag, time - step * k) for k in (1, 0.5, 0))
        # Encoders and gyroscopes give the mean over a step, so no part of a turn goes missing.
        true_turn = math.remainder(after.heading - before.heading, math.tau) / step
        forward, left, _ = turned(robot.velocity, -robot.heading)
        speed = math.hypot(forward, left)
        forward += sum(slip.speed for slip in slips)
        gain = math.prod(fault.gain for fault in scenario.faults_at("wheels_scaled", time))
        velocity = (
            gain * (forward * (1 + sensors.scale_error) + gauss(0, sensors.speed_sigma)),
            gain * (left * (1 + sensors.scale_error) + gauss(0, sensors.speed_sigma)),
            0.0,
        )
        turn_rate = true_turn * (1 + sensors.turn_scale_error) + sensors.turn_error * speed
        turn_rate += gauss(0, sensors.turn_sigma) + sum(slip.turn_rate for slip in slips)
        turn_rate *= gain
        position = ahead(position, turned(velocity, heading + turn_rate * step / 2), step)
        heading = math.remainder(heading + turn_rate * step, math.tau)
        travelled += speed * step
        heading_variance = (sensors.turn_error * travelled) ** 2
        heading_variance += sensors.turn_sigma**2 * step * (time - zeroed)
        position_variance = (sensors.scale_error**2 + heading_variance / 3) * travelled**2
        position_variance += sensors.speed_sigma**2 * step * (time - zeroed)

        spin = (0.0, 0.0, true_turn + sensors.gyro_bias)
        force = turned(ahead(robot.acceleration, (0.0, 0.0, GRAVITY)), -robot.heading)
        if sensors.upside_down:
            spin, force = ((x, -y, -z) for x, y, z in (spin, force))
        spin = ahead(spin, (gauss(0, 1), gauss(0, 1), gauss(0, 1)), sensors.gyro_sigma)
        gyro_sigma = sensors.gyro_sigma * sensors.variances
        for fault in scenario.faults_at("gyro_scaled", time):
            spin, gyro_sigma = ahead(ORIGIN, spin, fault.gain), fault.sigma or gyro_sigma
        force = ahead(force, (gauss(0, 1), gauss(0, 1), gauss(0, 1)), sensors.accelerometer_sigma)

        time_ns = start_ns + round(time * NS_PER_S)
        delay = sum(fault.delay for fault in scenario.faults_at("wheels_late", time))
        arrival_ns = max(arrival_ns, time_ns + round(delay * NS_PER_S))  # none overtakes
        offset = sum(fault.offset for fault in scenario.faults_at("wheels_clock", time))
        stamp_ns = time_ns + round(offset * NS_PER_S)
        wheels = _stated(Wheels(stamp_ns, velocity[0], velocity[1], turn_rate), sensors)
        gyro = Gyro(time_ns, spin[2], gyro_sigma)
        yield Reading(
            time_ns,
            position,
            heading,
            position_variance * sensors.variances,
            heading_variance * sensors.variances,
            None if scenario.faults_at("wheels_lost", time) else wheels,
            arrival_ns,
            None if scenario.faults_at("imu_lost", time) else gyro,
            spin,
            force,
        )


def _stated(wheels: Wheels, sensors: Odometry) -> Wheels:
    """With the sigmas that a careful driver would give. It knows nothing of slip."""
    if not sensors.variances:
        return wheels
    speed = math.hypot(wheels.vx, wheels.vy)
    sigma = math.hypot(sensors.speed_sigma, sensors.scale_error * speed)
    false_turns = sensors.turn_error * speed, sensors.turn_scale_error * wheels.wz
    turn_sigma = math.hypot(sensors.turn_sigma, *false_turns)
    return wheels._replace(vx_sigma=sigma, vy_sigma=sigma, wz_sigma=turn_sigma)
