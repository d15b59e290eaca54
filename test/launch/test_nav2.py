"""nav2.launch.py's own nodes under what Nav2 asks of a localizer, with a small follower of goals.

The test is the lifecycle manager, the simple commander and the controller.
"""

import math

import pytest
from ros.harness import Graph

# isort: split
from ament_index_python import get_package_prefix
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from cftwlas.files import message_records
from cftwlas.robot.frames import Planar, TransformTree
from cftwlas_ros.launch_plans import PACKAGE, plan

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SCENARIO = """
anchors: {A: [0, 0, 2.5], B: [8, 0, 2.5], C: [8, 6, 2.5], D: [0, 6, 2.5]}
tags: [{position: [3, 2, 0], heading: 2.0, offset: [0.2, 0, 0.5]}]
radio: {output: ranges, rate: 10, sigma: 0.05}
odometry: {rate: 20}
parameters: {height: 0.5}
"""


class Follower:
    """As Nav2's controller, it drives only while `map -> odom` reaches the odometry's time."""

    def __init__(self, graph):
        self._tree, self._stamps, self.goal = TransformTree(), {}, None
        self._commands = graph.node.create_publisher(Twist, "/r2/cmd_vel", 1)
        graph.node.create_subscription(TFMessage, "/r2/tf", self._hear, 100)
        graph.node.create_timer(0.05, self._steer)

    @property
    def base(self):
        fresh = self._stamps.get("odom", 0) >= self._stamps.get("base_link", math.inf)
        return Planar.of(self._tree.lookup("map", "base_link")) if fresh else None

    def _hear(self, message):
        for link in message_records.transforms(message, 0, static=False):
            self._tree.add(link)
            self._stamps[link.child] = link.time_ns

    def _steer(self):
        command = Twist()
        if self.goal and self.base:
            x, y, _ = self.base.to(Planar(*self.goal))
            command.angular.z = max(-1.5, min(2 * math.atan2(y, x), 1.5))
            command.linear.x = max(0.0, min(x, 0.7))
            self.goal = self.goal if math.hypot(x, y) > 0.1 else None
        self._commands.publish(command)


@pytest.fixture
def graph(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "room.yaml").write_text(SCENARIO)
    with Graph() as graph:
        for one in plan("nav2", {"scenario": "room.yaml", "namespace": "r2"}, graph.folder):
            if one.package == PACKAGE:
                names = {"__ns": "/r2", "__node": one.name, **one.remappings}
                words = [word for old, new in names.items() for word in ("-r", f"{old}:={new}")]
                path = f"{get_package_prefix(PACKAGE)}/lib/{PACKAGE}/{one.executable}"
                graph.run(path, "--ros-args", *words, "--params-file", *one.parameter_files)
        yield graph
        for process in graph.processes:
            assert process.stop() == 0 and "Traceback" not in process.log, process.log


def test_a_managed_localizer_leads_a_docked_robot_to_a_goal_and_stops_it_when_paused(graph):
    def change(transition):
        request = ChangeState.Request(transition=Transition(id=transition))
        return graph.call(ChangeState, "/r2/amcl/change_state", request).success

    def state():
        return graph.call(GetState, "/r2/amcl/get_state", GetState.Request()).current_state.label

    poses, follower = [], Follower(graph)
    graph.node.create_subscription(
        PoseWithCovarianceStamped, "/r2/amcl_pose", poses.append, LATCHED
    )
    truths = graph.subscribe(Odometry, "/r2/truth/odometry")
    hints = graph.publisher(PoseWithCovarianceStamped, "/r2/initialpose")
    assert state() == "active" and not change(Transition.TRANSITION_CLEANUP)
    assert change(Transition.TRANSITION_CONFIGURE) and state() == "inactive"
    assert change(Transition.TRANSITION_ACTIVATE) and state() == "active"
    hints.publish(PoseWithCovarianceStamped())  # the simple commander's, at the origin
    graph.wait(lambda: poses and follower.base, "amcl_pose")

    follower.goal = 4.5, 3
    graph.wait(lambda: not follower.goal, "the goal")
    place = truths[-1].pose.pose.position
    assert math.dist((place.x, place.y), (4.5, 3)) < 0.3
    assert not graph.node.count_publishers("/tf")

    follower.goal = 7, 5
    graph.wait(lambda: truths[-1].twist.twist.linear.x > 0.5, "it to drive on")
    assert change(Transition.TRANSITION_DEACTIVATE)
    graph.wait(lambda: not follower.base and not truths[-1].twist.twist.linear.x, "it to stop")
    assert follower.goal
    assert change(Transition.TRANSITION_ACTIVATE)
    graph.wait(lambda: follower.base, "the transform again")
