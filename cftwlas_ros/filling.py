"""Results written into output messages, in place: making a message costs more than sending it.

Each function sets every field that can change, so a message may be used over and over.
"""

from array import array

import numpy as np
from geometry_msgs.msg import Point, PoseWithCovariance, Transform, TwistWithCovariance

from cftwlas.records import Vector
from cftwlas.results import UNKNOWN_VARIANCE, Clock, Fix, Motion
from cftwlas.robot.frames import Planar, quaternion
from cftwlas.robot.poses import Pose, Twist
from cftwlas.settings import Settings
from cftwlas_ros import msg
from cftwlas_ros.conversions import set_stamp

_ZERO = (0.0, 0.0, 0.0)
_NO_MOTION = Motion(_ZERO, _ZERO, UNKNOWN_VARIANCE * np.eye(6), False, False)

# Keeps x, y and yaw apart from z, roll and pitch. robot_localization's two_d_mode overwrites the
# variance of z but not its covariances, and what is left then makes its filter diverge.
_IN_PLANE = np.array([True, True, False, False, False, True])
_UNCOUPLED = np.equal.outer(_IN_PLANE, _IN_PLANE).ravel().astype(float)


def set_vector(target: Point, vector: Vector) -> None:
    x, y, z = vector
    target.x, target.y, target.z = float(x), float(y), float(z)


def set_pose(target: PoseWithCovariance, pose: Pose) -> None:
    set_vector(target.pose.position, pose.position)
    orientation = target.pose.orientation
    orientation.z, orientation.w = quaternion(pose.yaw)[2:]
    np.multiply(pose.covariance.ravel(), _UNCOUPLED, out=target.covariance)


def set_twist(target: TwistWithCovariance, twist: Twist) -> None:
    set_vector(target.twist.linear, twist.velocity)
    target.twist.angular.z = twist.yaw_rate
    np.multiply(twist.covariance.ravel(), _UNCOUPLED, out=target.covariance)


def set_transform(target: Transform, planar: Planar) -> None:
    set_vector(target.translation, (planar.x, planar.y, 0.0))
    target.rotation.z, target.rotation.w = quaternion(planar.yaw)[2:]


def set_integrity(target: msg.Integrity, fix: Fix) -> None:
    alone, tracked = fix.motion or _NO_MOTION, fix.track.motion if fix.track else _NO_MOTION
    set_stamp(target.header.stamp, fix.time_ns)
    target.tag_id = fix.tag
    target.status = fix.status.value
    target.protection, target.protection_z = float(alone.protection), float(alone.protection_z)
    target.track_status = fix.track.status.value if fix.track else ""
    target.track_protection = float(tracked.protection)
    target.track_protection_z = float(tracked.protection_z)
    target.anchor_ids = [link.anchor for link in fix.links]
    target.blocked = array("d", [link.blocked for link in fix.links])


def clock_message(settings: Settings) -> msg.ClockOffset:
    return msg.ClockOffset(tick_period=settings.tick_period, counter_bits=settings.counter_bits)


def set_clock(target: msg.ClockOffset, fix: Fix, clock: Clock) -> None:
    set_stamp(target.header.stamp, fix.time_ns)
    target.tag_id = fix.tag
    target.reference = clock.reference
    target.epoch = clock.epoch % 2**32
    target.tag_ticks = clock.tag_ticks % 2**64
    target.reference_ticks = clock.reference_ticks % 2**64
    target.offset = float(clock.offset)
    target.offset_sigma = float(clock.offset_sigma)
    target.drift = float(clock.drift)
    target.drift_sigma = float(clock.drift_sigma)


class FixFiller:
    """Owns one Fix message, and the two clocks that it holds at times."""

    def __init__(self, settings: Settings) -> None:
        self._message = msg.Fix()
        self._message.header.frame_id = settings.frame_id
        self._clock = clock_message(settings)
        self._track_clock = clock_message(settings)

    def filled(self, fix: Fix) -> msg.Fix:
        message, track = self._message, fix.track
        set_stamp(message.header.stamp, fix.time_ns)
        message.tag_id = fix.tag
        message.cycle = fix.cycle % 2**32

        message.status = fix.status.value
        message.has_position = fix.motion is not None
        motion = fix.motion or _NO_MOTION
        set_vector(message.position, motion.position)
        set_vector(message.velocity, motion.velocity)
        message.covariance[:] = motion.covariance.ravel()
        message.clock = _optional(self._clock, fix, fix.clock)

        message.track_status = track.status.value if track else ""
        motion = track.motion if track else _NO_MOTION
        set_vector(message.track_position, motion.position)
        set_vector(message.track_velocity, motion.velocity)
        message.track_covariance[:] = motion.covariance.ravel()
        message.track_clock = _optional(self._track_clock, fix, track.clock if track else None)

        links = fix.links
        message.anchor_ids = [link.anchor for link in links]
        message.exclusions = [link.excluded for link in links]
        message.ranges = array("d", [link.range for link in links])
        message.range_sigmas = array("d", [link.sigma for link in links])
        message.range_delays = array("d", [link.delay for link in links])
        message.residuals = array("d", [link.residual for link in links])
        message.anchor_offsets = array("d", [link.offset for link in links])
        message.anchor_drifts = array("d", [link.drift for link in links])
        return message


def _optional(target: msg.ClockOffset, fix: Fix, clock: Clock | None) -> list[msg.ClockOffset]:
    if clock is None:
        return []
    set_clock(target, fix, clock)
    return [target]
