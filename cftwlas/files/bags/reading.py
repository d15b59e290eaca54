"""Measurements and poses from a bag. Topics are found by their type."""

import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

from cftwlas.errors import InputError
from cftwlas.files.bags import one_way, types
from cftwlas.files.bags.definitions import unpack
from cftwlas.files.bags.foreign import read_foreign
from cftwlas.files.bags.location import split_topic
from cftwlas.files.bags.salvage import Topic
from cftwlas.files.bags.storage import Bag
from cftwlas.files.clues import Clues
from cftwlas.files.foreign.records import may_hold_ranges
from cftwlas.files.foreign.sample import ENOUGH_RECORDS
from cftwlas.files.poses import Pose, yaw_of
from cftwlas.files.text import PathLike, Progress
from cftwlas.records import NS_PER_S, Answer, Entry, Exchange, Gyro, Range, Wheels

T = TypeVar("T")

OWN_TYPES = (
    types.TOA,
    types.TOA_ARRAY,
    types.RANGE_ARRAY,
    types.RECEPTION_ARRAY,
    types.DIFFERENCE_ARRAY,
)
POSE_TYPES = (
    types.ODOMETRY,
    types.POSE,
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PointStamped",
    "geometry_msgs/msg/TransformStamped",
)
TWIST_TYPES = (
    types.ODOMETRY,
    "geometry_msgs/msg/TwistStamped",
    "geometry_msgs/msg/TwistWithCovarianceStamped",
)
IMU_TYPE = "sensor_msgs/msg/Imu"
_log = logging.getLogger(__name__)


def read_messages(path: PathLike, clues: Clues, progress: Progress | None) -> Iterator[Entry]:
    """What the localizer would make of the bag; or else the ranges in other packages' messages."""
    bag, topics = _open(path, lambda k: k in OWN_TYPES or may_hold_ranges(k), "measurements")
    # Beside our own types, a sensor_msgs/Range is most likely a sonar's.
    known = [topic for topic in topics if topic.type in OWN_TYPES] or _by_frame(bag, topics, clues)
    others = [topic for topic in topics if topic.type not in OWN_TYPES]
    if others and (clues.columns or not known):
        return read_foreign(path, bag, others, clues, progress)

    def convert(topic: Topic, message: Any, time_ns: int) -> Sequence[Entry]:
        if topic.type == types.RECEPTION_ARRAY:
            return one_way.receptions(message, time_ns)
        if topic.type == types.DIFFERENCE_ARRAY:
            return one_way.differences(message, time_ns)
        if topic.type == types.TOA:
            return [_exchange(message, time_ns)]
        if topic.type == types.RANGE:
            return [_standard_range(message, time_ns, clues.tag)]
        if topic.type == types.RANGE_ARRAY:
            return [[_anchor_range(message, one, time_ns) for one in message.ranges]]
        by_tag: dict[str, list[Answer]] = {}
        for one in message.exchanges:
            by_tag.setdefault(one.tag_id, []).append(_exchange(one, _stamp_ns(one) or time_ns))
        return list(by_tag.values())

    return filter(None, _converted(path, bag, known, convert, progress))


def _by_frame(bag: Bag, topics: list[Topic], clues: Clues) -> list[Topic]:
    """The topics of sensor_msgs/Range, if it is their frame_id that names the anchor."""
    standard = [topic for topic in topics if topic.type == types.RANGE]
    entries = islice(bag.entries(standard), ENOUGH_RECORDS * len(standard))
    heard = {(topic, m.header.frame_id) for topic, _, data in entries if (m := unpack(topic, data))}
    named = {(t, frame) for t, frame in heard if frame in (clues.anchors or {frame}) and frame}
    shared = len({frame for _, frame in named}) == 1 < len(named)  # then it is the tag's own
    return standard if named and not shared else []


def read_poses(path: PathLike) -> Iterator[Pose]:
    """The poses of the only such topic, or else of the one with "truth" in its name, or AMCL's."""
    return _read_one(path, POSE_TYPES, "poses", ["truth", "/amcl_pose$"], _pose)


def read_twists(path: PathLike) -> Iterator[Wheels]:
    """The wheels' velocities: of the only such topic, or else of `odom` or the wheels' own."""
    return _read_one(path, TWIST_TYPES, "odometry", ["/odom$", "wheel"], _wheels)


def read_turn_rates(path: PathLike) -> Iterator[Gyro]:
    """The gyro's rates: of the only such topic, or else of `imu` or `imu/data`."""
    return _read_one(path, [IMU_TYPE], "IMU readings", ["/imu$", "/imu/data$"], _gyro)


def _read_one(
    path: PathLike,
    kinds: Sequence[str],
    what: str,
    preferred: Sequence[str],  # patterns of names, the likeliest first
    convert: Callable[[Topic, Any, int], Sequence[T]],
) -> Iterator[T]:
    short = ", ".join(kind.rpartition("/")[2] for kind in kinds)
    bag, topics = _open(path, kinds.__contains__, f"{what} ({short})")
    for pattern in preferred:
        topics = [topic for topic in topics if re.search(pattern, topic.name.lower())] or topics
    if len(topics) > 1:
        names = [topic.name for topic in topics]
        raise InputError(
            f"{path}: several topics hold {what}: {', '.join(names)}; "
            f"name one, as in {path}:{names[0]}"
        )
    return _converted(path, bag, topics, convert, None)


def _open(path: PathLike, wanted: Callable[[str], bool], what: str) -> tuple[Bag, list[Topic]]:
    location, name = split_topic(path)
    bag = Bag(location)
    topics = [
        topic
        for topic in sorted(bag.counts)
        if wanted(topic.type) and name in ("", "/" + topic.name.strip("/"))
    ]
    if not topics:
        held = ", ".join(f"{topic.name} ({topic.type})" for topic in sorted(bag.counts))
        raise InputError(
            f"{location}: no topic {name + ' ' if name else ''}with {what}; "
            f"the bag has {held or 'no messages'}"
        )
    return bag, topics


def _converted(
    path: PathLike,
    bag: Bag,
    topics: list[Topic],
    convert: Callable[[Topic, Any, int], Sequence[T]],
    progress: Progress | None,
) -> Iterator[T]:
    seen = damaged = 0
    for topic, arrival_ns, data in bag.entries(topics, progress):
        seen += 1
        message = unpack(topic, data)
        if message is None:
            damaged += 1
        else:
            yield from convert(topic, message, _stamp_ns(message) or arrival_ns)
    if seen == damaged:
        raise InputError(f"{path}: none of the messages on {topics[0].name} can be read")
    if damaged:
        _log.warning("%s: skipped %d damaged of %d messages", path, damaged, seen)


def _stamp_ns(message: Any) -> int:
    return int(message.header.stamp.sec * NS_PER_S + message.header.stamp.nanosec)


def _exchange(one: Any, time_ns: int) -> Exchange:
    return Exchange(
        time_ns, one.tag_id, one.cycle, one.anchor_id,
        one.request_tx, one.request_rx, one.response_tx, one.response_rx,
        one.request_sigma, one.response_sigma, one.drift, one.drift_sigma,
        one.rx_power, one.first_path_power,
    )  # fmt: skip


def _anchor_range(array: Any, one: Any, time_ns: int) -> Range:
    return Range(
        time_ns, array.tag_id, array.cycle, one.anchor_id,
        one.range, one.sigma, one.rx_power, one.first_path_power,
    )  # fmt: skip


def _standard_range(message: Any, time_ns: int, tag: str) -> Range:
    outside = message.range < message.min_range or 0 < message.max_range < message.range
    distance = math.nan if outside else message.range
    sigma = _sigma(getattr(message, "variance", 0.0))
    return Range(time_ns, tag, None, message.header.frame_id, distance, sigma)


def _pose(_: Topic, message: Any, time_ns: int) -> list[Pose]:
    if hasattr(message, "point"):
        point, turn = message.point, None
    elif hasattr(message, "transform"):
        point, turn = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        point, turn = pose.position, pose.orientation
    yaw = math.nan if turn is None else yaw_of(turn.x, turn.y, turn.z, turn.w)
    return [(time_ns, getattr(message, "child_frame_id", ""), point.x, point.y, point.z, yaw)]


def _wheels(_: Topic, message: Any, time_ns: int) -> list[Wheels]:
    twist = getattr(message.twist, "twist", message.twist)
    variances = getattr(message.twist, "covariance", [0.0] * 36)
    sigmas = (_sigma(variances[7 * axis]) for axis in (0, 1, 5))
    return [Wheels(time_ns, twist.linear.x, twist.linear.y, twist.angular.z, *sigmas)]


def _gyro(_: Topic, message: Any, time_ns: int) -> list[Gyro]:
    variances = message.angular_velocity_covariance
    if variances[0] == -1:  # by which an IMU says that it has no gyro
        return []
    return [Gyro(time_ns, message.angular_velocity.z, _sigma(variances[8]))]


def _sigma(variance: float) -> float:
    return math.sqrt(variance) if variance > 0 else 0.0
