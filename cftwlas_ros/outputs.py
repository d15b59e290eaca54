"""Which fix goes to which topic. No message is filled unless somebody subscribes to it."""

from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from cftwlas.errors import InputError, listed
from cftwlas.files import messages
from cftwlas.files.names import tag_name
from cftwlas.records import MAX_TAGS
from cftwlas.results import Base, Fix, Motion
from cftwlas.robot.lever_arms import LeverArms
from cftwlas.robot.poses import Attitude, Pose, Twist, pose_of, twist_of
from cftwlas.settings import Settings
from cftwlas_ros import msg
from cftwlas_ros.conversions import filled
from cftwlas_ros.events import PublisherEventCallbacks

# What a publisher keeps for a slow subscriber: a cycle of every tag, or a burst of one.
_FLEET_DEPTH = 1000
_TAG_DEPTH = 100
_PER_TAG_DEPTH = 10
STATIC_TF = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)

# A tag's topics cost 0.1 MB, and discovery traffic for every node. Past this many, they are made
# only for a subscriber.
MOST_UNASKED = 300


def create_publisher(node: Node, kind: Any, topic: str, qos: Any) -> Any:
    """Reliable, and without rclpy's event handlers, which slow every turn of the executor."""
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, qos, event_callbacks=events)


def tf_message(setting: str) -> Any:
    """tf2_msgs/TFMessage, which only some settings need."""
    try:
        from tf2_msgs.msg import TFMessage
    except ImportError:
        raise InputError(f"{setting} needs the ROS package tf2_msgs; install it") from None
    return TFMessage


class _Topics(NamedTuple):
    pose: Any
    clock_offset: Any
    odometry: Any


class Outputs:
    def __init__(
        self,
        node: Node,
        settings: Settings,
        arms: LeverArms,
        base: Callable[[int], Base | None],
        owns: Callable[[str], bool] = lambda tag: True,
    ) -> None:
        """`owns` says whether a tag is this worker's to publish on the topics of all tags."""
        self._owns = owns
        self.followed: str | None = settings.tag_id or None
        self.active = True
        self._strangers: set[str] = set()  # tags that might as well be the robot's
        self._node, self._settings, self._arms, self._base = node, settings, arms, base

        self._pose, self._odometry = PoseWithCovarianceStamped(), Odometry()
        self._fix, self._integrity, self._clock = msg.Fix(), msg.Integrity(), msg.ClockOffset()

        self._tf_topic = None
        if settings.publish_tf:
            self._tf_topic = create_publisher(node, tf_message("publish_tf"), "/tf", _FLEET_DEPTH)
            self._transform = self._tf_topic.msg_type()
        self._fix_topic = create_publisher(node, msg.Fix, "fix", _FLEET_DEPTH)
        self._integrity_topic = create_publisher(node, msg.Integrity, "integrity", _FLEET_DEPTH)
        self._main = self._create_topics("", _TAG_DEPTH)
        self._per_tag: dict[str, _Topics] = {}
        # Made now where the ids are known, so that subscribers are matched before the first fix.
        self._listed = {*filter(owns, {*settings.tags, settings.tag_id, *arms.arms} - {""})}
        for tag in sorted(self._listed) if settings.per_tag_topics else ():
            self._topics_of(tag)

    @property
    def is_followed(self) -> bool:
        """Whether anybody listens to the topics of the one tag."""
        return any(publisher.get_subscription_count() for publisher in self._main)

    @property
    def ambiguity(self) -> str:
        """Why the topics of the one tag have stopped, if they have."""
        if not self._strangers:
            return ""
        heard = listed([self.followed or "", *sorted(self._strangers)])
        return f"several tags are heard, and tag_id does not say which is the robot's: {heard}"

    def hear(self, tags: Iterable[str]) -> None:
        """Without `tag_id`, the first tag heard is the robot's only while it is the only one."""
        settings, known = self._settings, len(self._strangers)
        if self.followed is None or settings.tag_id or settings.antennas or known > MAX_TAGS:
            return
        self._strangers.update(tag for tag in tags if not self.is_aboard(tag))
        if self._strangers and not known:
            self._node.get_logger().error(
                f"{self.ambiguity}. pose, odometry and clock_offset have stopped; set tag_id"
            )

    def is_aboard(self, tag: str) -> bool:
        return tag == self.followed or tag in self._arms.arms

    def publish(self, fix: Fix) -> None:
        settings = self._settings
        if fix.motion:
            self._arms.hear(fix.tag, fix.time_ns, fix.motion)
        if self.followed is None and not settings.worker and self._arms.may_lead(fix.tag):
            self.followed = fix.tag
        self.hear([fix.tag])
        if not self.active:
            return
        if fix.tag == self.followed and not self._strangers:
            self._publish_tag(self._main, fix, of_base=True)
        if not self._owns(fix.tag):
            return
        if settings.per_tag_topics and (topics := self._topics_of(fix.tag)):
            self._publish_tag(topics, fix, of_base=False)
        if self._fix_topic.get_subscription_count():
            self._fix_topic.publish(filled(self._fix, messages.fix_of(fix, settings)))
        if self._integrity_topic.get_subscription_count():
            self._integrity_topic.publish(
                filled(self._integrity, messages.integrity(fix, settings))
            )
        if self._tf_topic is not None and self._tf_topic.get_subscription_count():
            self._publish_tf(self._tf_topic, fix)

    def review(self, tags: Collection[str]) -> None:
        """Withdraws the topics of tags that are not in `tags`, and makes those now asked for."""
        for tag in self._per_tag.keys() - tags - self._listed:
            for publisher in self._per_tag.pop(tag):
                self._node.destroy_publisher(publisher)
        if self._settings.per_tag_topics and (without := {*tags, *self._listed} - {*self._per_tag}):
            asked = {name.split("/")[-2] for name, _ in self._node.get_topic_names_and_types()}
            for tag in without:
                self._topics_of(tag, asked=tag_name(tag) in asked)

    def _publish_tag(self, topics: _Topics, fix: Fix, of_base: bool) -> None:
        settings, header = self._settings, messages.header(fix.time_ns, self._settings.frame_id)
        if fix.motion:
            # Worked out even for nobody, since the lever arms learn from it what to warn of.
            pose = self._arms.pose(fix.tag, fix.time_ns, fix.motion) if of_base else None
            if topics.pose.get_subscription_count():
                fields = messages.pose(pose or pose_of(fix.motion))
                topics.pose.publish(filled(self._pose, {**header, **fields}))
        if fix.clock and topics.clock_offset.get_subscription_count():
            fields = messages.clock_offset(fix, fix.clock, settings)
            topics.clock_offset.publish(filled(self._clock, fields))
        if fix.track and topics.odometry.get_subscription_count():
            motion = fix.track.motion
            if of_base:
                pose, twist = self._tracked_base(fix, motion)
            else:
                pose, twist = pose_of(motion), twist_of(motion)
            child = settings.base_frame_id if twist.in_base_frame else tag_name(fix.tag)
            fields = messages.odometry(child, pose, twist)
            topics.odometry.publish(filled(self._odometry, {**header, **fields}))

    def _tracked_base(self, fix: Fix, antenna: Motion) -> tuple[Pose, Twist]:
        base = self._base(fix.time_ns)
        if base is None or base.heading is None:
            return self._arms.odometry(fix.tag, fix.time_ns, antenna)
        attitude = Attitude(base.heading, measured=True)
        return pose_of(base.motion, attitude=attitude), twist_of(base.motion, attitude=attitude)

    def _publish_tf(self, topic: Any, fix: Fix) -> None:
        if motion := (fix.track.motion if fix.track else fix.motion):
            frames = self._settings.frame_id, tag_name(fix.tag)
            link = messages.transform(fix.time_ns, *frames, motion.position, 0.0)
            topic.publish(filled(self._transform, link))

    def _topics_of(self, tag: str, asked: bool = False) -> _Topics | None:
        if tag not in self._per_tag and (asked or len(self._per_tag) < MOST_UNASKED):
            self._per_tag[tag] = self._create_topics(f"{tag_name(tag)}/", _PER_TAG_DEPTH)
        return self._per_tag.get(tag)

    def _create_topics(self, prefix: str, depth: int) -> _Topics:
        return _Topics(
            create_publisher(self._node, PoseWithCovarianceStamped, f"{prefix}pose", depth),
            create_publisher(self._node, msg.ClockOffset, f"{prefix}clock_offset", depth),
            create_publisher(self._node, Odometry, f"{prefix}odometry", depth),
        )
