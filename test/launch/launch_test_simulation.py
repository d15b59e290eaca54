"""simulation.launch.py under launch_testing: `launch_test test/launch/launch_test_simulation.py`"""

import math
import time
import unittest
from pathlib import Path

import launch_testing
import launch_testing.actions
import launch_testing.asserts
import rclpy
from ament_index_python import get_package_share_directory
from geometry_msgs.msg import PoseWithCovarianceStamped
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from nav_msgs.msg import Odometry

from cftwlas_ros.msg import ClockOffset
from launch import LaunchDescription

CYCLES = 60
TIMEOUT_S = 60.0


def generate_test_description():
    file = Path(get_package_share_directory("cftwlas_ros"), "launch", "simulation.launch.py")
    simulation = IncludeLaunchDescription(PythonLaunchDescriptionSource(str(file)))
    return LaunchDescription([simulation, launch_testing.actions.ReadyToTest()])


def by_time(node, kind, topic):
    """Fills with the topic's messages, by their stamp in milliseconds."""
    received = {}

    def keep(message):
        stamp = message.header.stamp
        received[stamp.sec * 1000 + stamp.nanosec // 10**6] = message

    node.create_subscription(kind, topic, keep, 1000)
    return received


class TestSimulation(unittest.TestCase):
    def setUp(self):
        rclpy.init()
        self.addCleanup(rclpy.shutdown)
        self.node = rclpy.create_node("test", namespace="uwb")
        self.addCleanup(self.node.destroy_node)

    def beside_truth(self, kind, topic, true_kind, true_topic):
        ours, truth = by_time(self.node, kind, topic), by_time(self.node, true_kind, true_topic)
        deadline = time.monotonic() + TIMEOUT_S
        while len(both := ours.keys() & truth.keys()) < CYCLES:
            self.assertLess(time.monotonic(), deadline, f"{len(ours)} messages on {topic}")
            rclpy.spin_once(self.node, timeout_sec=0.1)
        return [(ours[stamp], truth[stamp]) for stamp in both]

    def test_poses_are_as_near_the_truth_as_they_claim(self):
        errors, claims = [], []
        for pose, truth in self.beside_truth(
            PoseWithCovarianceStamped, "pose", Odometry, "truth/odometry"
        ):
            self.assertEqual(pose.header.frame_id, "map")
            ours, true = pose.pose.pose.position, truth.pose.pose.position
            errors.append((ours.x - true.x) ** 2 + (ours.y - true.y) ** 2)
            claims.append(pose.pose.covariance[0] + pose.pose.covariance[7])
        self.assertLess(math.sqrt(sum(errors) / len(errors)), 0.1)  # one measurement's noise
        self.assertLess(sum(errors), 2 * sum(claims))

    def test_the_clock_offset_is_right_to_a_nanosecond(self):
        for ours, truth in self.beside_truth(
            ClockOffset, "clock_offset", ClockOffset, "truth/clock_offset"
        ):
            self.assertAlmostEqual(ours.offset, truth.offset, delta=1e-9)


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_both_nodes_exit_with_zero(self, proc_info):
        self.assertEqual(len(proc_info.process_names()), 2)
        launch_testing.asserts.assertExitCodes(proc_info)
