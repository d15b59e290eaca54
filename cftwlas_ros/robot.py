"""The topics by which the localizer stands in for AMCL."""

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import Imu
from std_msgs.msg import Bool

from cftwlas.errors import InputError
from cftwlas.localizer import Localizer
from cftwlas.records import NS_PER_S
from cftwlas.results import Notice
from cftwlas.robot.frames import Planar
from cftwlas.robot.lever_arms import LeverArms
from cftwlas.robot.navigation import Navigator, Odometry, Spin
from cftwlas.settings import Settings
from cftwlas_ros import filling, wire_robot
from cftwlas_ros.clocks import Clocks
from cftwlas_ros.conversions import set_stamp, stamp_ns
from cftwlas_ros.events import SubscriptionEventCallbacks
from cftwlas_ros.intake import Intake
from cftwlas_ros.outputs import create_publisher, tf_message

_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_STATIC_TF = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_TF_DEPTH = 100
# Between two updates: at least this where odometry brings them, and at most this where none does.
_SHORTEST_NS, _LONGEST_NS = 30_000_000, 75_000_000


class Robot:
    def __init__(
        self, node: Node, settings: Settings, clocks: Clocks, localizer: Localizer, arms: LeverArms
    ) -> None:
        self.navigator = Navigator(localizer, settings, clocks.simulated)
        self._node, self._clocks, self._localizer, self._arms = node, clocks, localizer, arms
        self._has_body = settings.fuse_odometry or arms.several
        if settings.tf_broadcast and not self._has_body:
            raise InputError("tf_broadcast needs a heading: set fuse_odometry, or mount two tags")
        self._pose = PoseWithCovarianceStamped()
        self._pose.header.frame_id = settings.frame_id
        self._pose_topic = create_publisher(node, PoseWithCovarianceStamped, "robot_pose", _LATCHED)
        self._lost_topic = create_publisher(node, Bool, "lost", _LATCHED)
        self._tf_topic = None
        if settings.tf_broadcast:
            self._tf_topic = create_publisher(node, tf_message("tf_broadcast"), "/tf", _TF_DEPTH)
            self._transform = TransformStamped(child_frame_id=settings.odom_frame_id)
            self._transform.header.frame_id = settings.frame_id
        self._updated_ns = self._used_ns = self._dated_ns = 0  # an update, its odometry, its tf
        self._lost = "no range yet"
        if not settings.worker:  # the first has the robot
            self._lost_topic.publish(Bool(data=True))

    def subscribe(self, intake: Intake, warn: Callable[[str, str], None]) -> None:
        settings, self._warn = self.navigator.settings, warn
        self._listen(OdometryMessage, "heading", self._borrow, qos_profile_sensor_data)
        if self._has_body:
            self._listen(PoseWithCovarianceStamped, "initialpose", self._hint)
        if settings.fuse_odometry or settings.tf_broadcast:
            intake.subscribe(OdometryMessage, "odom", wire_robot.read_odometry, self._take)
        if settings.fuse_odometry:
            self._listen(tf_message("fuse_odometry"), "/tf_static", self._mount, _STATIC_TF)
            intake.subscribe(Imu, "imu", wire_robot.read_imu, self._take)

    def update(self) -> None:
        """For a timer, and after a cycle: the robot must hear of itself without odometry too."""
        now_ns = self.navigator.now_ns(self._clocks.ros_ns())
        if self._has_body and abs(now_ns - self._updated_ns) >= _LONGEST_NS:
            self._publish(now_ns)

    def problems(self) -> list[Notice]:
        if not self._has_body:
            return []
        lost = [Notice("lost", f"the robot is lost: {self._lost}", True)] if self._lost else []
        return lost + self.navigator.problems(self._clocks.ros_ns())

    def _take(self, reading: Odometry | Spin | None, arrival_ns: int) -> None:
        if reading is None:
            return
        self._localizer.add(self.navigator.add(reading, arrival_ns), self._clocks.silence_ns())
        if (
            isinstance(reading, Odometry)
            and abs(reading.wheels.time_ns - self._used_ns) >= _SHORTEST_NS
        ):
            self._used_ns = reading.wheels.time_ns
            self._publish(self.navigator.now_ns(arrival_ns))

    def _publish(self, now_ns: int) -> None:
        self._updated_ns = now_ns
        pose, correction, lost = self.navigator.locate(now_ns)
        if lost and not self._lost:  # before the pose that it warns of
            self._lost_topic.publish(Bool(data=True))
            self._node.get_logger().warning(f"the robot is lost: {lost}")
        if pose:
            set_stamp(self._pose.header.stamp, now_ns)
            filling.set_pose(self._pose.pose, pose)
            self._pose_topic.publish(self._pose)
        if correction and self._tf_topic is not None:
            self._broadcast(self._tf_topic, now_ns, correction)
        if self._lost and not lost:
            self._lost_topic.publish(Bool(data=False))
            self._node.get_logger().info("the robot is localized")
        self._lost = lost

    def _broadcast(self, topic: Any, now_ns: int, correction: Planar) -> None:
        """Dated ahead, so that tf2 can look it up at the present until the next one comes."""
        dated_ns = now_ns + round(self.navigator.settings.transform_tolerance * NS_PER_S)
        if 0 <= self._dated_ns - dated_ns < NS_PER_S:
            dated_ns = self._dated_ns + 1  # or tf2 would not take it for the latest
        self._dated_ns = dated_ns
        set_stamp(self._transform.header.stamp, dated_ns)
        filling.set_transform(self._transform.transform, correction)
        topic.publish(topic.msg_type(transforms=[self._transform]))

    def _listen(
        self, kind: Any, topic: str, take: Callable[[Any], None], qos: Any = qos_profile_sensor_data
    ) -> None:
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        self._node.create_subscription(kind, topic, take, qos, event_callbacks=quiet)

    def _mount(self, message: Any) -> None:
        for link in message.transforms:
            turn = wire_robot.angles_of(link.transform.rotation)
            self.navigator.frames.add(link.header.frame_id, link.child_frame_id, turn)

    def _hint(self, message: PoseWithCovarianceStamped) -> None:
        if not message.header.frame_id or self._in_frame(message, "initialpose", "a pose"):
            hint = wire_robot.hint_of(message, self.navigator.now_ns(self._clocks.ros_ns()))
            self.navigator.hint = hint

    def _borrow(self, message: OdometryMessage) -> None:
        time_ns = stamp_ns(message.header.stamp) or self._clocks.ros_ns()
        if not self._in_frame(message, "heading", "the map EKF's odometry"):
            return
        if not self._arms.borrow(time_ns, wire_robot.attitude_of(message)):
            text = "a heading is ignored: its orientation or variance is not valid"
            self._warn("heading_value", text)

    def _in_frame(self, message: Any, topic: str, remedy: str) -> bool:
        frame, wanted = message.header.frame_id, self.navigator.settings.frame_id
        if not (right := frame.lstrip("/") == wanted.lstrip("/")):
            text = f"'{topic}' is ignored: it is in '{frame}'; give it {remedy} in '{wanted}'"
            self._warn(f"{topic}_frame", text)
        return bool(right)
