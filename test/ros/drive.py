"""A simulated robot, played to the localizer on simulated time as fast as that answers."""

import math
import signal
import time
from functools import partial
from itertools import groupby
from typing import NamedTuple

from ros.room import START_NS, time_of

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import ListParameters
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu
from std_msgs.msg import Bool
from tf2_msgs.msg import TFMessage

from cftwlas.simulation import Simulation, load_scenario, topics
from cftwlas.simulation.export import write_site
from cftwlas_ros.conversions import filled, ros_message, set_stamp
from cftwlas_ros.msg import AnchorRangeArray, Fix

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
TOLERANCE_NS = 200_000_000  # the default `transform_tolerance`


class Moment(NamedTuple):
    """`map -> base_link` against the truth, as the latest of its two links give it."""

    time: float
    driven: float  # m
    lost: bool
    error: float  # m; NaN without a transform
    yaw_error: float  # degrees


def yaw_of(quaternion):
    return 2 * math.atan2(quaternion.z, quaternion.w)


class Drive:
    """`changes` are to the scenario `robot`. `alter` may change each message before it is sent."""

    def __init__(self, graph, parameters=None, alter=None, rate=10, **changes):
        changes.setdefault("faults", [])
        changes["odometry"] = {"rate": rate, **changes.get("odometry", {})}
        scenario = load_scenario("robot", radio={"rate": rate}, **changes)
        self.graph, self.run, self._alter = graph, Simulation(scenario, START_NS), alter
        self.site = write_site(scenario, graph.folder)
        parameters = {"fuse_odometry": True, "tf_broadcast": True, **(parameters or {})}
        self._start = partial(
            graph.start,
            "localizer",
            "--params-file",
            self.site,
            use_sim_time=True,
            **parameters,
        )
        self.process = self._start()
        self.lost = []
        graph.node.create_subscription(Bool, "lost", lambda m: self.lost.append(m.data), LATCHED)
        self.transforms = graph.subscribe(TFMessage, "/tf")
        self.fixes = graph.subscribe(Fix, "fix")
        self._clock = graph.publisher(Clock, "/clock")
        self._hints = graph.publisher(PoseWithCovarianceStamped, "initialpose")
        self._inputs = {
            "": graph.publisher(AnchorRangeArray, "range_array"),
            topics.WHEELS: graph.publisher(Odometry, "odom"),
        }
        if parameters["fuse_odometry"]:
            self._inputs[topics.IMU] = graph.publisher(Imu, "imu")
        graph.wait(lambda: self.lost, "the first word on 'lost'")
        events = topics.events(self.run, topics.Frames(), arrays=True)
        self._period_ns = round(1e9 / rate)
        self._steps = groupby(events, lambda event: -(-event.time_ns // self._period_ns))
        self._wheels, self._driven = None, 0.0

    def until(self, seconds):
        """Plays on to that time of the run, and returns a moment for each period."""
        moments = []
        for number, events in self._steps:
            time_ns = number * self._period_ns
            self._step(time_ns, [event for event in events if event.topic in self._inputs])
            self._driven += math.hypot(*self.truth(time_ns).velocity) * self._period_ns / 1e9
            moments.append(self._moment(time_ns))
            if moments[-1].time >= seconds:
                break
        return moments

    def truth(self, time_ns):
        return self.run.robot(self.run.tags[0], time_ns)

    def hint(self, x, y, yaw):
        message = PoseWithCovarianceStamped()
        message.header.frame_id, pose = "map", message.pose.pose
        pose.position.x, pose.position.y = float(x), float(y)
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        message.pose.covariance[35] = 1e-6
        self._hints.publish(message)
        # The next second may be played within one of the node's slices of input, during which the
        # hint would wait. The executor that answers this call has handled the hint by then.
        self.graph.call(ListParameters, "localizer/list_parameters", ListParameters.Request())

    def kill(self):
        """And starts the node again."""
        self.process.stop(signal.SIGKILL)
        words, self.process = len(self.lost), self._start()
        self.graph.wait(lambda: len(self.lost) > words, "the new node")

    def finish(self):
        assert self.process.stop() == 0
        assert "Traceback" not in self.process.log, self.process.log

    def _step(self, time_ns, events):
        clock, fixes, due_ns = Clock(), len(self.fixes), 0
        set_stamp(clock.clock, time_ns)
        self._clock.publish(clock)
        for event in events:
            publisher = self._inputs[event.topic]
            if event.topic:
                message = filled(publisher.msg_type(), event.content)
            else:
                message, fixes = ros_message(event.content), fixes + 1
            if event.topic == topics.WHEELS:
                self._wheels, due_ns = message, time_of(message) + TOLERANCE_NS - 30_000_000
            if self._alter:
                self._alter(message)
            publisher.publish(message)
        # Where nothing was sent, the node's own timer must answer the clock.
        due_ns = due_ns or (0 if events else time_ns)

        def answered():
            sent = self.transforms
            return len(self.fixes) >= fixes and (
                self.lost[-1] or (sent and self._dated_ns() >= due_ns)
            )

        # On a starved machine the node sheds what has waited, and then no answer is due.
        deadline = time.monotonic() + 2
        self.graph.wait(lambda: answered() or time.monotonic() > deadline)

    def _dated_ns(self):
        return time_of(self.transforms[-1].transforms[0])

    def _moment(self, time_ns):
        error = yaw_error = math.nan
        if self.transforms and self._wheels:
            link, inner = self.transforms[-1].transforms[0].transform, self._wheels.pose.pose
            yaw, truth = yaw_of(link.rotation), self.truth(time_of(self._wheels))
            place = complex(link.translation.x, link.translation.y)
            place += complex(inner.position.x, inner.position.y) * math.e ** (1j * yaw)
            error = abs(place - complex(*truth.position[:2]))
            turn = math.remainder(yaw + yaw_of(inner.orientation) - truth.heading, math.tau)
            yaw_error = abs(math.degrees(turn))
        return Moment((time_ns - START_NS) / 1e9, self._driven, self.lost[-1], error, yaw_error)
