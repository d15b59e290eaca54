"""The `simulator` node: plays a scenario as anchor drivers would, with its truth."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu

from cftwlas.files.parcels import topic_of
from cftwlas.records import NS_PER_S
from cftwlas.settings import Spec
from cftwlas.simulation import Simulation, load_scenario, scenario, topics
from cftwlas.simulation.loading import built_in
from cftwlas.simulation.steering import Steered
from cftwlas_ros import msg
from cftwlas_ros.conversions import MEASUREMENT_TYPES, filled, ros_message
from cftwlas_ros.outputs import tf_message
from cftwlas_ros.parameters import Parameters, declare, path_parameter

PARAMETERS: Parameters = {
    "scenario": ("warehouse", Spec("text", "Name of a scenario, or the path of its file.")),
    "seed": (-1, Spec("int", "In place of the scenario's seed; -1 keeps it.", bounds=(-1, 2**53))),
    "duration": (
        0.0,
        Spec("float", "Exit after this long; 0 plays on.", "s", (0, scenario.LONGEST_RUN_S)),
    ),
    "arrays": (False, Spec("bool", "Publish whole cycles on toa_array, in place of toa.")),
    "odometry": (False, Spec("bool", "Publish wheels and an IMU even if the scenario has none.")),
    "publish_tf": (False, Spec("bool", "Publish the wheels' odom -> base_link on /tf.")),
    "steered": (False, Spec("bool", "The first tag's robot obeys cmd_vel, in place of its route.")),
    "frame_id": ("map", Spec("text", "Frame of the truth.")),
    "odom_frame_id": ("odom", Spec("text", "Frame of the wheel odometry.")),
    "base_frame_id": ("base_link", Spec("text", "The robot's frame.")),
}
_TYPES = {
    **MEASUREMENT_TYPES,
    topics.TRUTH: Odometry,
    topics.TRUE_CLOCK: msg.ClockOffset,
    topics.WHEELS: Odometry,
    topics.IMU: Imu,
}
# The robot's sensors are also published under the names on which the localizer takes them.
_FOR_THE_LOCALIZER = {topics.WHEELS: "odom", topics.IMU: "imu"}
_DEPTH = 1000
_FASTEST = 100.0  # m/s or rad/s: a command past this, or NaN, is ignored
_MOST_AT_ONCE = 200  # when behind, it still gives the executor a turn, and so hears Ctrl-C
_SHORTEST_WAIT_NS = 100_000
_IDLE_NS = NS_PER_S // 20
_LINGER_NS = NS_PER_S // 2  # for the last messages to arrive


class SimulatorNode(Node):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("simulator")
        values = declare(self, PARAMETERS)
        self._scenario = _scenario(values)
        self._frames = topics.Frames(*(values[f"{f}frame_id"] for f in ("", "odom_", "base_")))
        self._arrays = values["arrays"]

        measured = topics.measured(self._scenario, self._arrays)
        self._outputs = {
            topic: self.create_publisher(_TYPES[topic], topic, _DEPTH)
            for topic in measured + topics.published(self._scenario)
        }
        self._feeds = {
            topic: self.create_publisher(_TYPES[topic], name, _DEPTH)
            for topic, name in _FOR_THE_LOCALIZER.items()
            # A remapping may have made the two one topic.
            if topic in self._outputs
            and self.resolve_topic_name(name) != self.resolve_topic_name(topic)
        }
        self._tf = None
        if values["publish_tf"]:
            self._tf = self.create_publisher(tf_message("publish_tf"), "/tf", _DEPTH)

        self._steering = _Steering(self) if values["steered"] else None
        self._events: Iterator[topics.Event] | None = None
        self._next: topics.Event | None = None
        self._latest_ns = 0
        self._timer = self.create_timer(_IDLE_NS / NS_PER_S, self._play)
        self.get_logger().info(
            f"playing '{self._scenario.name}' on {self._outputs[measured[0]].topic_name}: "
            f"{len(self._scenario.anchors)} anchors, {len(self._scenario.tags)} tag(s), "
            f"{self._scenario.radio.rate:g} Hz"
        )

    def _play(self) -> None:
        now_ns = self.get_clock().now().nanoseconds
        if now_ns == 0:  # simulated time has not begun
            return
        if self._events is None or now_ns < self._latest_ns - NS_PER_S:  # or it jumped back
            simulation = Simulation(self._scenario, start_ns=now_ns)
            if self._steering:
                self._steering.take(simulation)
            self._events = topics.events(simulation, self._frames, self._arrays, idle=True)
            self._next, self._latest_ns = next(self._events, None), now_ns
        for _ in range(_MOST_AT_ONCE):
            if self._next is None or self._next.time_ns > now_ns:
                break
            self._publish(self._next)
            self._next, self._latest_ns = next(self._events, None), now_ns

        if self._next is None and now_ns > self._latest_ns + _LINGER_NS:
            raise SystemExit(0)
        wait_ns = (
            self._next.time_ns - self.get_clock().now().nanoseconds if self._next else _IDLE_NS
        )
        self._timer.timer_period_ns = min(max(wait_ns, _SHORTEST_WAIT_NS), _IDLE_NS)
        self._timer.reset()

    def _publish(self, event: topics.Event) -> None:
        if not (content := event.content):
            return
        if isinstance(content, dict):
            message = filled(_TYPES[event.topic](), content)
            self._outputs[event.topic].publish(message)
            if event.topic in self._feeds:
                self._feeds[event.topic].publish(message)
            if self._tf is not None and event.topic == topics.WHEELS:
                self._tf.publish(filled(self._tf.msg_type(), _transform(content)))
        else:
            self._outputs[topic_of(content)].publish(ros_message(content))


class _Steering:
    """cmd_vel has a stamp or none, as the release of Nav2 has it, so its publisher decides."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._robot: Steered | None = None
        self._timer = node.create_timer(_IDLE_NS / NS_PER_S, self._subscribe)

    def take(self, simulation: Simulation) -> None:
        self._robot, self._start_ns = simulation.world.steer(), simulation.start_ns

    def _subscribe(self) -> None:
        node = self._node
        if found := node.get_publishers_info_by_topic(node.resolve_topic_name("cmd_vel")):
            kind = TwistStamped if found[0].topic_type.endswith("Stamped") else Twist
            node.create_subscription(kind, "cmd_vel", self._obey, qos_profile_sensor_data)
            self._timer.cancel()

    def _obey(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        speeds = twist.linear.x, twist.linear.y, twist.angular.z
        if self._robot and math.hypot(*speeds) < _FASTEST:
            time_ns = self._node.get_clock().now().nanoseconds - self._start_ns
            self._robot.command(time_ns / NS_PER_S, speeds)


def _transform(wheels: topics.Fields) -> topics.Fields:
    """A TFMessage with the pose of an Odometry."""
    pose = wheels["pose"]["pose"]
    link = {"translation": pose["position"], "rotation": pose["orientation"]}
    return {"transforms": [{**wheels, "transform": link}]}


def _scenario(values: dict[str, Any]) -> scenario.Scenario:
    name = values["scenario"]
    source = name if name in built_in() else path_parameter("scenario", name)
    loaded = load_scenario(source, **({"seed": values["seed"]} if values["seed"] >= 0 else {}))
    if loaded.odometry is None and (values["odometry"] or values["publish_tf"]):
        loaded = replace(loaded, odometry=scenario.Odometry())
    return replace(loaded, duration=values["duration"] or math.inf)
