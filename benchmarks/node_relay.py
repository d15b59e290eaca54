"""What ROS alone costs: the localizer's messages in and out, with nothing computed between."""

from contextlib import suppress

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from cftwlas_ros.msg import ClockOffset, Fix, TwoWayToaArray

ANCHORS = 8


def make_relay() -> Node:
    node = Node("relay")
    ids, numbers = [f"A{number}" for number in range(ANCHORS)], [1.0] * ANCHORS
    fix = Fix(
        clock=[ClockOffset()], track_clock=[ClockOffset()], anchor_ids=ids,
        exclusions=[""] * ANCHORS, ranges=numbers, range_sigmas=numbers, range_delays=numbers,
        residuals=numbers, anchor_offsets=numbers, anchor_drifts=numbers,
    )  # fmt: skip
    # Made once, which is the best case for the relay: only the stamp changes.
    messages = {
        "pose": PoseWithCovarianceStamped(),
        "clock_offset": ClockOffset(),
        "odometry": Odometry(),
        "fix": fix,
    }
    outputs = [(node.create_publisher(type(m), topic, 1000), m) for topic, m in messages.items()]

    def relay(cycle: TwoWayToaArray) -> None:
        for publisher, message in outputs:
            message.header.stamp = cycle.header.stamp
            publisher.publish(message)

    qos = QoSProfile(depth=4000, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(TwoWayToaArray, "toa_array", relay, qos)
    return node


if __name__ == "__main__":
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(make_relay())
