"""A robot's wheels, gyro and transforms in a bag, each with the topic that the node takes."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

from cftwlas.errors import InputError
from cftwlas.files import message_records
from cftwlas.files.bags import types
from cftwlas.files.bags.definitions import converted
from cftwlas.files.bags.location import split_topic
from cftwlas.files.bags.reading import NoSuchTopic, only_topic, open_topics
from cftwlas.files.bags.salvage import Topic
from cftwlas.files.bags.storage import Bag
from cftwlas.files.text import PathLike
from cftwlas.robot.frames import Transform
from cftwlas.robot.odometry import Odometer, Reading
from cftwlas.settings import Settings

ODOM, IMU, TF, TF_STATIC = "odom", "imu", "/tf", "/tf_static"
_TWIST_TYPES = (
    types.ODOMETRY,
    "geometry_msgs/msg/TwistStamped",
    "geometry_msgs/msg/TwistWithCovarianceStamped",
)
# Patterns of names, the likeliest first.
_WHEEL_NAMES, _IMU_NAMES = ("/odom$", "wheel"), ("/imu$", "/imu/data$")
_SAMPLE = 5000  # messages that show whether a bag's /tf has odom -> base


class Sent(NamedTuple):
    time_ns: int
    topic: str  # as the localizer names it
    message: Any

    def readings(self) -> Sequence[Reading]:
        if self.topic == ODOM:
            return [message_records.odometry(self.message, self.time_ns)]
        if self.topic == IMU:
            return [message_records.spin(self.message, self.time_ns)]
        return message_records.transforms(self.message, self.time_ns, self.topic == TF_STATIC)


def wheel_messages(path: PathLike, settings: Settings, guessed: bool = False) -> Iterator[Sent]:
    """The transforms and the odometry. BAG:/topic leaves out all but that and /tf_static.

    Where nobody has said that the bag has wheels, a topic counts only by a name such as theirs.
    """
    what = "odometry (Odometry, TwistStamped, TwistWithCovarianceStamped, or odom -> base on /tf)"
    bag, topics = open_topics(path, (*_TWIST_TYPES, types.TF).__contains__, what)
    names = "|".join(_WHEEL_NAMES) if guessed else ""
    twists = [one for one in topics if one.type != types.TF and re.search(names, one.name.lower())]
    try:
        chosen, ambiguity = only_topic(path, twists, "odometry", _WHEEL_NAMES), None
    except InputError as error:
        chosen, ambiguity = [], error
    named = split_topic(path)[1]
    tree = _tree(bag, chosen[0].name if chosen else named)
    roles = {one: role for one, role in tree.items() if role == TF_STATIC or one in topics}
    if not chosen:
        sample = islice(_sent(path, bag, roles), _SAMPLE)
        if not any(Odometer(settings).run(one for sent in sample for one in sent.readings())):
            link = f"{settings.odom_frame_id} -> {settings.base_frame_id}"
            raise ambiguity or NoSuchTopic(f"{path}: it has neither odometry nor {link} on /tf")
    return _sent(path, bag, roles | dict.fromkeys(chosen, ODOM))


def imu_messages(path: PathLike) -> Iterator[Sent]:
    """The IMU's, and the static transforms that say how it is mounted."""
    bag, topics = open_topics(path, types.IMU.__eq__, "IMU readings (Imu)")
    (imu,) = only_topic(path, topics, "IMU readings", _IMU_NAMES)
    static = {topic: role for topic, role in _tree(bag, imu.name).items() if role == TF_STATIC}
    return _sent(path, bag, static | {imu: IMU})


def robot_messages(path: PathLike, settings: Settings) -> tuple[list[Sent], list[Iterator[Sent]]]:
    """For a player: the static transforms, and a stream for each sensor that the bag has.

    What a localizer broadcast is left out, since the one that is played to does that.
    """
    streams = []
    with suppress(NoSuchTopic):
        streams.append(wheel_messages(path, settings, guessed=True))
    with suppress(NoSuchTopic):
        streams.append(imu_messages(path))

    def kept(stream: Iterator[Sent]) -> Iterator[Sent]:
        for sent in stream:
            if sent.topic in (TF, TF_STATIC):
                links = sent.message.transforms
                links[:] = [one for one in links if one.header.frame_id != settings.frame_id]
            if sent.topic not in (TF, TF_STATIC) or links:
                yield sent

    static, moving = [], []
    for stream in map(kept, streams):
        for sent in stream:
            if sent.topic != TF_STATIC:
                moving.append(chain([sent], stream))
                break
            static.append(sent)
    return static, [*moving]


def transforms_in(path: PathLike, bag: Bag) -> Iterator[Transform]:
    for sent in _sent(path, bag, _tree(bag, split_topic(path)[1])):
        yield from message_records.transforms(sent.message, sent.time_ns, sent.topic == TF_STATIC)


def _tree(bag: Bag, sensor: str) -> dict[Topic, str]:
    """The transforms of the robot that a topic belongs to, where each robot has its own."""
    topics = {one: one.name.rpartition("/") for one in bag.counts if one.type == types.TF}
    spaces = sorted({space for space, _, _ in topics.values()}, key=len)
    own = [space for space in spaces if sensor.startswith(f"{space}/")][-1:] or spaces[:1]
    return {
        topic: TF_STATIC if name.endswith("static") else TF
        for topic, (space, _, name) in topics.items()
        if space in own
    }


def _sent(path: PathLike, bag: Bag, roles: dict[Topic, str]) -> Iterator[Sent]:
    """The static transforms come first, since they hold from before they were recorded."""

    def convert(topic: Topic, message: Any, arrival_ns: int) -> list[Sent]:
        stamped = message.transforms if topic.type == types.TF else [message]
        # By the earliest, since a localizer dates its link ahead.
        times = [message_records.time_of(one, arrival_ns) for one in stamped]
        return [Sent(min(times), roles[topic], message)] if times else []

    lots = ([t for t in roles if (roles[t] == TF_STATIC) == static] for static in (True, False))
    return chain.from_iterable(converted(path, bag.entries(lot), convert) for lot in lots if lot)
