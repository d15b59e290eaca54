"""The `replay` node: publishes a log, CSV or bag, at its own pace, and exits at its end."""

import time
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain, islice
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.node import Node
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import Imu

from cftwlas.errors import InputError
from cftwlas.files.anchors import read_anchors
from cftwlas.files.bags import robot
from cftwlas.files.bags.location import is_bag, split_topic
from cftwlas.files.clues import Clues
from cftwlas.files.playback import SHARED_SETTINGS, Cue, cues
from cftwlas.records import NS_PER_S
from cftwlas.settings import Settings, Spec
from cftwlas.sources import open_log
from cftwlas_ros.conversions import MEASUREMENT_TYPES, filled, ros_message, set_stamp
from cftwlas_ros.library_log import forward_library_log
from cftwlas_ros.outputs import STATIC_TF, tf_message
from cftwlas_ros.parameters import Parameters, declare, of_settings, path_parameter

PARAMETERS: Parameters = {
    "log": ("", Spec("text", "Path of a CSV log or a rosbag2; BAG:/topic picks one topic.")),
    "rate": (1.0, Spec("float", "Speed, as a multiple of real time.", bounds=(1e-3, 1e6))),
    "wait": (20.0, Spec("float", "Longest wait for a subscriber.", "s", bounds=(0.0, 1e6))),
    **of_settings(*SHARED_SETTINGS),
    "columns": ("", Spec("text", "Which field is which, where that cannot be guessed.")),
}
_TYPES = {**MEASUREMENT_TYPES, robot.ODOM: Odometry, robot.IMU: Imu}
_DEPTH = 4000
_LOOK_AHEAD = 2000  # messages that show which topics to offer before the start
_STEP_S = 0.01  # of /clock, and of every wait
# A publisher sees a subscriber before the subscriber sees it, and best effort never sends again.
_SETTLE_S = 1.0
_LINGER_S = 1.0  # for the localizer to find that the last cycle is over
_ACKNOWLEDGE_S = 5.0
_MOST_BEHIND_S = 0.1  # time lost to a busy machine is not made up in a burst
_MOST_AT_ONCE = 200  # at any rate the executor gets a turn, and so hears Ctrl-C

Waits = Iterator[float]  # the seconds for which to hand control back to the executor


class ReplayNode(Node):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("replay")
        values = declare(self, PARAMETERS)
        if not values["log"]:
            raise InputError("no log is given; set `log` to a CSV file or a bag")
        self._path, self._rate = path_parameter("log", values["log"]), values["rate"]
        forward_library_log(self)

        site = values["anchors"] and read_anchors(path_parameter("anchors", values["anchors"]))
        clues = Clues.of(site or (), values["columns"])
        log = open_log(self._path, clues, skip_large=True)
        static, sensors = self._robot(Settings(**{name: values[name] for name in SHARED_SETTINGS}))
        rest = cues(log, values["cycle_timeout"], sensors, values["time_offset"])
        first = list(islice(rest, _LOOK_AHEAD))
        if not first:
            raise InputError(f"{self._path}: the log has no rows")
        self._outputs: dict[str, Any] = {}
        for cue in first:
            self._output(cue.topic)
        for sent in static:
            self._send(sent.topic, sent.message)
        # On simulated time this node is the clock, as `ros2 bag play --clock` is.
        simulated = self.get_parameter("use_sim_time").value
        self._clock_output = (
            self.create_publisher(ClockMessage, "/clock", 10) if simulated else None
        )
        self._script = chain(
            self._await_subscriber(values["wait"], first[0].clock_ns),
            self._play(chain(first, rest), first[0]),
        )
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self.create_timer(_STEP_S, self._resume, clock=steady)

    def _robot(self, settings: Settings) -> tuple[list[robot.Sent], list[Iterator[robot.Sent]]]:
        try:
            if is_bag(self._path):
                return robot.robot_messages(split_topic(self._path)[0], settings)
        except InputError as error:
            self.get_logger().warning(f"the robot's own topics are not played: {error}")
        return [], []

    def _resume(self) -> None:
        wait_s = next(self._script, None)
        if wait_s is None:
            raise SystemExit(0)
        self._timer.timer_period_ns = max(round(wait_s * NS_PER_S), 1)
        self._timer.reset()

    def _await_subscriber(self, patience_s: float, start_ns: int) -> Waits:
        names = ", ".join(output.topic_name for output in self._outputs.values())
        deadline = time.monotonic() + patience_s
        if patience_s:
            self.get_logger().info(f"waiting up to {patience_s:g} s for a subscriber to {names}")
        while not (heard := self._subscribers()) and time.monotonic() < deadline:
            yield _STEP_S
        if patience_s and not heard:
            self.get_logger().warning(f"nobody subscribes to {names}; playing all the same")
        settled = time.monotonic() + (_SETTLE_S if heard else 0.0)
        while time.monotonic() < settled:
            if self._subscribers() > heard:
                heard, settled = self._subscribers(), time.monotonic() + _SETTLE_S
            self._tell_time(start_ns)
            yield _STEP_S
        self.get_logger().info(f"playing {self._path} on {names} at {self._rate:g} x")

    def _play(self, all_cues: Iterator[Cue], last: Cue) -> Waits:
        due = told = time.monotonic()
        count = 0
        for count, cue in enumerate(all_cues, 1):
            due = max(due + cue.pause_s / self._rate, time.monotonic() - _MOST_BEHIND_S)
            while (left_s := due - time.monotonic()) > 0:
                if time.monotonic() >= told + _STEP_S:
                    told = time.monotonic()
                    self._tell_time(cue.clock_ns - round(left_s * self._rate * NS_PER_S))
                yield min(left_s, _STEP_S)
            if time.monotonic() >= told + _STEP_S or cue.clock_ns < last.clock_ns:
                told = time.monotonic()
                self._tell_time(cue.clock_ns)
            self._send(cue.topic, cue.message)
            last = cue
            if count % _MOST_AT_ONCE == 0:
                yield 0.0

        end = time.monotonic()
        while (over_s := time.monotonic() - end) < _LINGER_S:
            self._tell_time(last.clock_ns + round(over_s * NS_PER_S))
            yield _STEP_S
        for output in self._outputs.values():
            output.wait_for_all_acked(Duration(seconds=_ACKNOWLEDGE_S))
        self.get_logger().info(f"played {count} messages")

    def _subscribers(self) -> int:
        """None count until the radio has one, since much else listens to /tf."""
        counts = {topic: one.get_subscription_count() for topic, one in self._outputs.items()}
        return sum(counts.values()) if any(map(counts.get, MEASUREMENT_TYPES)) else 0

    def _send(self, topic: str, message: Any) -> None:
        output = self._output(topic)
        if topic in MEASUREMENT_TYPES:
            output.publish(ros_message(message))
            return
        fields = asdict(message)
        if topic == robot.ODOM and "twist" not in fields["twist"]:  # a TwistStamped
            fields["twist"] = {"twist": fields["twist"]}
        output.publish(filled(output.msg_type(), fields))

    def _output(self, topic: str) -> Any:
        if topic not in self._outputs:
            kind = _TYPES.get(topic) or tf_message("a bag with transforms")
            qos = STATIC_TF if topic == robot.TF_STATIC else _DEPTH
            self._outputs[topic] = self.create_publisher(kind, topic, qos)
        return self._outputs[topic]

    def _tell_time(self, time_ns: int) -> None:
        if self._clock_output is not None:
            message = ClockMessage()
            set_stamp(message.clock, time_ns)
            self._clock_output.publish(message)
