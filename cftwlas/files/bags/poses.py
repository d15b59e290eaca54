"""A path in a bag, by motion capture or by a localizer. Dead reckoning is never taken for one."""

import math
import re
from collections.abc import Iterable
from typing import Any

from cftwlas.files import message_records
from cftwlas.files.bags import types
from cftwlas.files.bags.definitions import converted, unpack
from cftwlas.files.bags.reading import NoSuchTopic, only_topic, open_topics
from cftwlas.files.bags.robot import transforms_in
from cftwlas.files.bags.salvage import Topic
from cftwlas.files.bags.storage import Bag
from cftwlas.files.poses import Pose, yaw_of
from cftwlas.files.text import PathLike
from cftwlas.records import NS_PER_S
from cftwlas.robot.frames import Planar, Transform, TransformTree
from cftwlas.settings import Settings

POSE_TYPES = (
    types.ODOMETRY,
    types.POSE,
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PointStamped",
    "geometry_msgs/msg/TransformStamped",
)
_NAMES = ("truth", "/amcl_pose$")  # patterns, the likeliest first
_STALE_NS = 5 * NS_PER_S  # a localizer that is silent for so long has stopped


def read_poses(path: PathLike, settings: Settings, guessed: bool = False) -> Iterable[Pose]:
    """Of the topic with "truth" in its name, or AMCL's, or the only one; or else map -> base.

    Where nobody has said that the bag has a path, a topic counts only by its name.
    """
    short = ", ".join(kind.rpartition("/")[2] for kind in POSE_TYPES)
    bag, found = open_topics(path, (*POSE_TYPES, types.TF).__contains__, f"poses ({short})")
    topics = [one for one in found if one.type != types.TF and not _drifts(bag, one, settings)]
    named = [one for one in topics if re.search("|".join(_NAMES), one.name.lower())]
    topics = named if guessed else named or topics
    on_tf = any(one.type == types.TF for one in found) and not named and len(topics) != 1
    if on_tf and (poses := _on_tf(transforms_in(path, bag), settings)):
        return poses
    if not topics:
        raise NoSuchTopic(
            f"{path}: it has no path in a map. One in the odometry's frame drifts, and is no "
            f"truth; record AMCL's or SLAM's {settings.frame_id} -> {settings.base_frame_id} "
            "on /tf, or give the wheels to `cftwlas map`"
        )
    return converted(path, bag.entries(only_topic(path, topics, "poses", _NAMES)), _pose)


def _is_odometrys(frame: str, settings: Settings) -> bool:
    frame = frame.lstrip("/")
    return frame != settings.frame_id and (frame == settings.odom_frame_id or "odom" in frame)


def _drifts(bag: Bag, topic: Topic, settings: Settings) -> bool:
    """By the frame of its first message, or by its name where that gives none."""
    first = next(filter(None, (unpack(topic, data) for _, _, data in bag.entries([topic]))), None)
    if frame := first.header.frame_id if first else "":
        return _is_odometrys(frame, settings)
    of_tag = getattr(first, "child_frame_id", "").startswith("tag_")
    return not of_tag and bool(re.search("/odom$|wheel", topic.name))


def _on_tf(links: Iterable[Transform], settings: Settings) -> list[Pose]:
    """At the pace of the lowest link that moves. A map -> odom that stands still is no map."""
    tree, poses, corrections = TransformTree(), list[Pose](), set[object]()
    for link in links:
        tree.add(link)
        way = tree.above(settings.base_frame_id).get(settings.frame_id, [])
        moving = [one for one in way if not one.static]
        if moving and moving[-1] is link and link.time_ns - moving[0].time_ns < _STALE_NS:
            matrix = tree.lookup(settings.frame_id, settings.base_frame_id)
            assert matrix is not None
            x, y, yaw = Planar.of(matrix)
            poses.append((link.time_ns, "", x, y, matrix.item(2, 3), yaw))
            if len(corrections) < 2:
                top = next((one for one in way if _is_odometrys(one.child, settings)), link)
                corrections.add((top.translation, top.rotation))
    return poses if len(corrections) > 1 else []


def _pose(_: Topic, message: Any, arrival_ns: int) -> list[Pose]:
    time_ns = message_records.time_of(message, arrival_ns)
    if hasattr(message, "point"):
        point, turn = message.point, None
    elif hasattr(message, "transform"):
        point, turn = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        point, turn = pose.position, pose.orientation
    yaw = math.nan if turn is None else yaw_of(turn.x, turn.y, turn.z, turn.w)
    return [(time_ns, getattr(message, "child_frame_id", ""), point.x, point.y, point.z, yaw)]
