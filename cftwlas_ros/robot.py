"""The topics by which the localizer stands in for AMCL."""

import math
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import Imu
from std_msgs.msg import Bool
from std_srvs.srv import Empty

from cftwlas.errors import InputError
from cftwlas.files import message_records, messages
from cftwlas.localizer import Localizer
from cftwlas.records import NS_PER_S, Wheels
from cftwlas.results import Fix, Notice
from cftwlas.robot.frames import Planar
from cftwlas.robot.lever_arms import LeverArms
from cftwlas.robot.navigation import Navigator, Whereabouts
from cftwlas.robot.odometry import Reading
from cftwlas.settings import Settings
from cftwlas_ros import wire_robot
from cftwlas_ros.clocks import Clocks
from cftwlas_ros.conversions import filled
from cftwlas_ros.events import SubscriptionEventCallbacks
from cftwlas_ros.intake import Intake
from cftwlas_ros.memory import Memory
from cftwlas_ros.outputs import STATIC_TF, create_publisher, tf_message

_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_TF_DEPTH = 100
# Between two updates: at least this where odometry brings them, and at most this where none does.
_SHORTEST_NS, _LONGEST_NS = 30_000_000, 75_000_000


class Robot:
    def __init__(
        self,
        node: Node,
        settings: Settings,
        clocks: Clocks,
        localizer: Localizer,
        arms: LeverArms,
        say: Callable[[Notice], None],
    ) -> None:
        self._node, self._clocks, self._localizer, self._arms = node, clocks, localizer, arms
        self._has_body = settings.fuse_odometry or arms.several
        if settings.tf_broadcast and not self._has_body:
            raise InputError("tf_broadcast needs a heading: set fuse_odometry, or mount two tags")
        self._memory = Memory(node, settings) if settings.fuse_odometry else None
        remembered = self._memory.load() if self._memory else None
        self.navigator = Navigator(localizer, settings, say, clocks.simulated, remembered)
        self._pose = PoseWithCovarianceStamped()
        self._pose_topic = create_publisher(node, PoseWithCovarianceStamped, "robot_pose", _LATCHED)
        # Nav2's tools take any pose there as the sign that they may stop sending `initialpose`.
        self._tells_guesses = not self._pose_topic.topic_name.endswith("/amcl_pose")
        self._lost_topic = create_publisher(node, Bool, "lost", _LATCHED)
        self._tf_topic = None
        if settings.tf_broadcast:
            self._tf_topic = create_publisher(node, tf_message("tf_broadcast"), "/tf", _TF_DEPTH)
            self._transform = self._tf_topic.msg_type()
        self._updated_ns = self._used_ns = self._dated_ns = 0  # an update, its odometry, its tf
        self._lost = self._told = "no range yet"
        self._barred = ""
        if not settings.worker:  # the first has the robot
            self._lost_topic.publish(Bool(data=True))

    def subscribe(self, intake: Intake, warn: Callable[[str, str], None]) -> None:
        settings, self._warn = self.navigator.settings, warn
        self._listen(Odometry, "heading", self._borrow)
        if self._has_body:
            self._listen(PoseWithCovarianceStamped, "initialpose", self._hint)
            self._node.create_service(Empty, "reinitialize_global_localization", self._forget)
        if settings.fuse_odometry or settings.tf_broadcast:
            kind = tf_message("fuse_odometry")
            self._listen(kind, "/tf_static", self._mount, STATIC_TF)
            intake.subscribe(kind, "/tf", partial(wire_robot.read_transforms, kind), self._take)
            intake.subscribe(Odometry, "odom", wire_robot.read_odometry, self._take)
        if settings.fuse_odometry:
            intake.subscribe(Imu, "imu", wire_robot.read_imu, self._take)

    def heard(self, fix: Fix, clock_ns: int) -> None:
        if self._has_body:
            self.navigator.heard(fix, self._arms.arm(fix.tag), clock_ns)
            self.update()

    def bar(self, cause: str) -> None:
        """Makes the robot lost for a cause that the navigator cannot know; "" lifts that."""
        if cause != self._barred:
            self._barred = cause
            self.update(at_once=True)

    def update(self, at_once: bool = False) -> None:
        """For a timer, and after a cycle: the robot must hear of itself without odometry too."""
        now_ns = self.navigator.present.now_ns(self._clocks.ros_ns())
        if self._has_body and (at_once or abs(now_ns - self._updated_ns) >= _LONGEST_NS):
            self._publish(now_ns)

    def review(self) -> None:
        """For a slow timer."""
        if self._lost and _kind(self._lost) != _kind(self._told):
            self._tell(self._lost)
        self.save()

    def save(self) -> None:
        try:
            if self._memory:
                self._memory.save(self.navigator.remembered)
        except OSError as error:
            self._warn("memory", f"a restart cannot resume: {error}; set ROS_HOME")

    def problems(self) -> list[Notice]:
        if not self._has_body:
            return []
        lost = [Notice("lost", f"the robot is lost: {self._lost}", True)] if self._lost else []
        return lost + self.navigator.problems(self._clocks.ros_ns())

    def _take(self, readings: Iterable[Reading], arrival_ns: int) -> None:
        for sensed in filter(None, (self.navigator.add(one, arrival_ns) for one in readings)):
            self._localizer.add(sensed, self._clocks.silence_ns())
            if isinstance(sensed, Wheels) and abs(sensed.time_ns - self._used_ns) >= _SHORTEST_NS:
                self._used_ns = sensed.time_ns
                self._publish(self.navigator.present.now_ns(arrival_ns))

    def _publish(self, now_ns: int) -> None:
        self._updated_ns, found = now_ns, self.navigator.locate(now_ns)
        pose, correction, lost = Whereabouts(None, None, self._barred) if self._barred else found
        if lost and not self._lost:  # before the pose that it warns of
            self._lost_topic.publish(Bool(data=True))
            self._tell(lost)
        if correction and self._tf_topic is not None:
            self._broadcast(self._tf_topic, now_ns, correction)
        if pose and (self._tells_guesses or not lost):
            header = messages.header(now_ns, self.navigator.settings.frame_id)
            self._pose_topic.publish(filled(self._pose, {**header, **messages.pose(pose)}))
        if self._lost and not lost:
            self._lost_topic.publish(Bool(data=False))
            self._node.get_logger().info("the robot is localized")
        self._lost = lost

    def _tell(self, cause: str) -> None:
        self._told = cause
        self._node.get_logger().warning(f"the robot is lost: {cause}")

    def _broadcast(self, topic: Any, now_ns: int, correction: Planar) -> None:
        """Dated ahead, so that tf2 can look it up at the present until the next one comes."""
        settings, (x, y, yaw) = self.navigator.settings, correction
        dated_ns = now_ns + round(settings.transform_tolerance * NS_PER_S)
        if 0 <= self._dated_ns - dated_ns < NS_PER_S:
            dated_ns = self._dated_ns + 1  # or tf2 would not take it for the latest
        self._dated_ns = dated_ns
        link = messages.transform(dated_ns, settings.frame_id, settings.odom_frame_id, (x, y), yaw)
        topic.publish(filled(self._transform, link))

    def _listen(
        self, kind: Any, topic: str, take: Callable[[Any], None], qos: Any = qos_profile_sensor_data
    ) -> None:
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        self._node.create_subscription(kind, topic, take, qos, event_callbacks=quiet)

    def _mount(self, message: Any) -> None:
        for link in message_records.transforms(message, 0, static=True):
            self.navigator.odometer.add(link)

    def _forget(self, _: Any, response: Any) -> Any:
        self.navigator.forget()
        self.update(at_once=True)
        self.save()
        return response

    def _hint(self, message: PoseWithCovarianceStamped) -> None:
        hint = message_records.hint(message)
        if not math.isfinite(sum(hint.pose) + hint.yaw_sigma):
            self._warn("initialpose_value", "'initialpose' is ignored: it holds no valid pose")
        elif not message.header.frame_id or self._in_frame(message, "initialpose", "a pose"):
            self.navigator.hint(hint)

    def _borrow(self, message: Odometry) -> None:
        time_ns = message_records.time_of(message, self._clocks.ros_ns())
        if not self._in_frame(message, "heading", "the map EKF's odometry"):
            return
        if not self._arms.borrow(time_ns, message_records.attitude(message)):
            text = "a heading is ignored: its orientation or variance is not valid"
            self._warn("heading_value", text)

    def _in_frame(self, message: Any, topic: str, remedy: str) -> bool:
        frame, wanted = message.header.frame_id, self.navigator.settings.frame_id
        if not (right := frame.lstrip("/") == wanted.lstrip("/")):
            text = f"'{topic}' is ignored: it is in '{frame}'; give it {remedy} in '{wanted}'"
            self._warn(f"{topic}_frame", text)
        return bool(right)


def _kind(cause: str) -> str:
    return re.sub(r"\d+", "", cause)
