"""A localizer in a room of eight anchors, fed exact ranges, so that geometry gives the answers."""

import math
import time

from ros.harness import Graph  # noqa: F401  (first, since it skips where there is no ROS)

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter

from cftwlas.records import Range
from cftwlas_ros.conversions import ros_message, stamp_ns
from cftwlas_ros.msg import AnchorRangeArray, Fix

ANCHORS = {
    "A1": (0, 0, 5.0), "A2": (12, 0, 0.4), "A3": (24, 0, 5.0), "A4": (24, 8, 0.4),
    "A5": (24, 16, 5.0), "A6": (12, 16, 0.4), "A7": (0, 16, 5.0), "A8": (0, 8, 0.4),
}  # fmt: skip
SPOT = (7.0, 5.0, 1.0)
START_NS = 1000 * 10**9
PERIOD_NS = 10**8

# DDS drops what is sent before both ends have found each other, so feeding goes on regardless.
_RESEND_S = 0.2
_PATIENCE_S = 3.0  # once answers come, since a starved node would shed what piled up


def write_anchors(folder):
    rows = "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in ANCHORS.items())
    path = folder / "anchors.csv"
    path.write_text("anchor,x,y,z\n" + rows)
    return path


def ranges(time_ns, position=SPOT, tag="t"):
    cycle = time_ns // PERIOD_NS
    return [Range(time_ns, tag, cycle, a, math.dist(at, position)) for a, at in ANCHORS.items()]


def xyz(vector):
    return vector.x, vector.y, vector.z


def time_of(message):
    return stamp_ns(message.header.stamp)


def values_of(status):
    return {pair.key: pair.value for pair in status.values}


class Room:
    def __init__(self, graph, *ros_args, reliable=True, **parameters):
        self.graph = graph
        if "--params-file" not in ros_args:
            parameters["anchors"] = write_anchors(graph.folder)
        self.process = graph.start("localizer", *ros_args, **parameters)
        self.fixes = graph.subscribe(Fix, "fix")
        self.poses = graph.subscribe(PoseWithCovarianceStamped, "pose")
        self.odometry = graph.subscribe(Odometry, "odometry")
        self.diagnostics = graph.subscribe(DiagnosticArray, "/diagnostics")
        self.input = graph.publisher(AnchorRangeArray, "range_array", reliable=reliable)
        self.time_ns = START_NS

    def send(self, position=SPOT, tag="t"):
        self.input.publish(ros_message(ranges(self.time_ns, position, tag)))

    def feed(self, until, send=None):
        """Calls `send` once a cycle, as fast as fixes come back, until the condition holds."""
        due_s, fixes = -math.inf, 0

        def step():
            nonlocal due_s, fixes
            if result := until():
                return result
            answered = len(self.fixes) > fixes and time_of(self.fixes[-1]) >= self.time_ns
            if answered or time.monotonic() > due_s:
                self.time_ns += PERIOD_NS
                due_s = time.monotonic() + (_PATIENCE_S if answered and fixes else _RESEND_S)
                fixes = len(self.fixes)
                (send or self.send)()
            return None

        return self.graph.wait(step, "the localizer's answer")

    def latest(self, messages, send=None, cycles=1):
        """What the localizer publishes in `messages` once fed that many cycles from now on."""
        due_ns = self.time_ns + cycles * PERIOD_NS
        self.feed(lambda: messages and time_of(messages[-1]) >= due_ns, send)
        return messages[-1]

    def set(self, **values):
        """Sets parameters in one request, and returns the node's answer."""
        request = SetParametersAtomically.Request(
            parameters=[Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        )
        service = "localizer/set_parameters_atomically"
        return self.graph.call(SetParametersAtomically, service, request).result

    def fixes_of(self, tag):
        return [fix for fix in self.fixes if fix.tag_id == tag]

    def status(self, suffix="node"):
        """The latest diagnostic status whose name ends so, if there is one."""
        statuses = self.diagnostics[-1].status if self.diagnostics else []
        return next((status for status in statuses if status.name.endswith(f": {suffix}")), None)

    def count(self, key):
        return int(values_of(self.status())[key]) if self.diagnostics else 0

    def finish(self):
        """Every test ends with Ctrl-C, which is quiet; so were the node's guards."""
        assert self.process.stop() == 0
        assert "Traceback" not in self.process.log
