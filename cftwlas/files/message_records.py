"""The records in ROS messages, whether rclpy or rosbags has unpacked them.

Each reader takes a message and the time that stands for a stamp of zero.
"""

import math
from collections.abc import Sequence
from typing import Any

from cftwlas.files.bags import types
from cftwlas.records import NS_PER_S, Answer, Difference, Entry, Exchange, Range, Reception, Wheels
from cftwlas.results import Heading
from cftwlas.robot.frames import Planar, Quaternion, Transform, angles
from cftwlas.robot.hints import Hint
from cftwlas.robot.odometry import NO_POSE, Odometry, Spin
from cftwlas.robot.poses import Attitude


def stamp_ns(stamp: Any) -> int:
    return int(stamp.sec * NS_PER_S + stamp.nanosec)


def time_of(message: Any, arrival_ns: int) -> int:
    return stamp_ns(message.header.stamp) or arrival_ns


def sigma_of(variance: float) -> float:
    return math.sqrt(variance) if variance > 0 else 0.0


def measurements(kind: str, message: Any, arrival_ns: int, tag: str) -> Sequence[Entry]:
    """`tag` is that of a sensor_msgs/Range, which names none."""
    time_ns = time_of(message, arrival_ns)
    if kind == types.RECEPTION_ARRAY:
        return [_reception(one, time_ns) for one in message.receptions]
    if kind == types.DIFFERENCE_ARRAY:
        rows = ((d.anchor_id, d.reference_id, d.difference, d.sigma) for d in message.differences)
        return [Difference(time_ns, message.tag_id, *row) for row in rows]
    if kind == types.TOA:
        return [_exchange(message, time_ns)]
    if kind == types.RANGE:
        return [standard_range(message, time_ns, tag)]
    if kind == types.RANGE_ARRAY:
        return [[_anchor_range(message, one, time_ns) for one in message.ranges]]
    by_tag: dict[str, list[Answer]] = {}
    for one in message.exchanges:
        by_tag.setdefault(one.tag_id, []).append(_exchange(one, time_ns))
    return list(by_tag.values())


def standard_range(message: Any, arrival_ns: int, tag: str) -> Range:
    outside = message.range < message.min_range or 0 < message.max_range < message.range
    distance = math.nan if outside else message.range  # kept, so that the fix names the anchor
    sigma = sigma_of(getattr(message, "variance", 0.0))  # which Humble lacks
    return Range(time_of(message, arrival_ns), tag, None, message.header.frame_id, distance, sigma)


def _exchange(one: Any, arrival_ns: int) -> Exchange:
    return Exchange(
        time_of(one, arrival_ns), one.tag_id, one.cycle, one.anchor_id,
        one.request_tx, one.request_rx, one.response_tx, one.response_rx,
        one.request_sigma, one.response_sigma, one.drift, one.drift_sigma,
        one.rx_power, one.first_path_power,
    )  # fmt: skip


def _anchor_range(array: Any, one: Any, time_ns: int) -> Range:
    return Range(
        time_ns, array.tag_id, array.cycle, one.anchor_id,
        one.range, one.sigma, one.rx_power, one.first_path_power,
    )  # fmt: skip


def _reception(one: Any, arrival_ns: int) -> Reception:
    return Reception(
        time_of(one, arrival_ns), one.sender_id, one.receiver_id, one.sequence,
        one.tx if one.has_tx else None, one.rx, one.sigma, one.rx_power, one.first_path_power,
    )  # fmt: skip


def odometry(message: Any, arrival_ns: int) -> Odometry:
    """Of a nav_msgs/Odometry, or of a stamped twist."""
    twist = getattr(message.twist, "twist", message.twist)
    variances = getattr(message.twist, "covariance", [0.0] * 36)
    speeds = twist.linear.x, twist.linear.y, twist.angular.z
    sigmas = (sigma_of(variances[7 * axis]) for axis in (0, 1, 5))
    wheels = Wheels(time_of(message, arrival_ns), *speeds, *sigmas)
    if not hasattr(message, "pose"):
        return Odometry(wheels, NO_POSE)
    frames = message.header.frame_id, message.child_frame_id
    return Odometry(wheels, _planar(message.pose.pose), *frames)


def spin(message: Any, arrival_ns: int) -> Spin:
    """Of a sensor_msgs/Imu."""
    rates, (x, y, z) = message.angular_velocity, message.angular_velocity_covariance[::4].tolist()
    frame = message.header.frame_id
    return Spin(time_of(message, arrival_ns), frame, (rates.x, rates.y, rates.z), (x, y, z))


def transforms(message: Any, arrival_ns: int, static: bool) -> list[Transform]:
    return [
        Transform(
            time_of(one, arrival_ns), one.header.frame_id, one.child_frame_id,
            ((at := one.transform.translation).x, at.y, at.z),
            _quaternion(one.transform.rotation), static,
        )
        for one in message.transforms
    ]  # fmt: skip


def attitude(message: Any) -> Attitude:
    """Of a nav_msgs/Odometry."""
    roll, pitch, yaw = angles(_quaternion(message.pose.pose.orientation))
    variance, rate_variance = message.pose.covariance[-1], message.twist.covariance[-1]
    heading = Heading(yaw, float(variance), message.twist.twist.angular.z, float(rate_variance))
    return Attitude(heading, False, roll, pitch)


def hint(message: Any) -> Hint:
    """Of a geometry_msgs/PoseWithCovarianceStamped."""
    return Hint(_planar(message.pose.pose), sigma_of(message.pose.covariance[-1]))


def _planar(pose: Any) -> Planar:
    return Planar(pose.position.x, pose.position.y, angles(_quaternion(pose.orientation))[2])


def _quaternion(turn: Any) -> Quaternion:
    return turn.x, turn.y, turn.z, turn.w
