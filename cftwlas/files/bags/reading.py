"""Measurements from a bag. Topics are found by their type."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

from cftwlas.errors import InputError
from cftwlas.files import message_records
from cftwlas.files.bags import types
from cftwlas.files.bags.definitions import converted, unpack
from cftwlas.files.bags.foreign import read_foreign
from cftwlas.files.bags.location import split_topic
from cftwlas.files.bags.salvage import Topic
from cftwlas.files.bags.storage import Bag
from cftwlas.files.clues import Clues
from cftwlas.files.foreign.records import may_hold_ranges
from cftwlas.files.foreign.sample import ENOUGH_RECORDS
from cftwlas.files.text import PathLike, Progress
from cftwlas.records import Entry

OWN_TYPES = (
    types.TOA,
    types.TOA_ARRAY,
    types.RANGE_ARRAY,
    types.RECEPTION_ARRAY,
    types.DIFFERENCE_ARRAY,
)


class NoSuchTopic(InputError):
    """The bag holds nothing of the kind that is asked for."""


def read_messages(path: PathLike, clues: Clues, progress: Progress | None) -> Iterator[Entry]:
    """What the localizer would make of the bag; or else the ranges in other packages' messages."""
    bag, topics = open_topics(path, lambda k: k in OWN_TYPES or may_hold_ranges(k), "measurements")
    # Beside our own types, a sensor_msgs/Range is most likely a sonar's.
    known = [topic for topic in topics if topic.type in OWN_TYPES] or _by_frame(bag, topics, clues)
    others = [topic for topic in topics if topic.type not in OWN_TYPES]
    if others and (clues.columns or not known):
        return read_foreign(path, bag, others, clues, progress)

    def convert(topic: Topic, message: Any, arrival_ns: int) -> Sequence[Entry]:
        return message_records.measurements(topic.type, message, arrival_ns, clues.tag)

    return filter(None, converted(path, bag.entries(known, progress), convert))


def _by_frame(bag: Bag, topics: list[Topic], clues: Clues) -> list[Topic]:
    """The topics of sensor_msgs/Range, if it is their frame_id that names the anchor."""
    standard = [topic for topic in topics if topic.type == types.RANGE]
    entries = islice(bag.entries(standard), ENOUGH_RECORDS * len(standard))
    heard = {(topic, m.header.frame_id) for topic, _, data in entries if (m := unpack(topic, data))}
    named = {(t, frame) for t, frame in heard if frame in (clues.anchors or {frame}) and frame}
    shared = len({frame for _, frame in named}) == 1 < len(named)  # then it is the tag's own
    return standard if named and not shared else []


def only_topic(
    path: PathLike, topics: list[Topic], what: str, preferred: Sequence[str]
) -> list[Topic]:
    """At most one. `preferred` are patterns of names, the likeliest first."""
    for pattern in preferred:
        topics = [topic for topic in topics if re.search(pattern, topic.name.lower())] or topics
    if len(topics) > 1:
        names = [topic.name for topic in topics]
        raise InputError(
            f"{path}: several topics hold {what}: {', '.join(names)}; "
            f"name one, as in {path}:{names[0]}"
        )
    return topics


def open_topics(
    path: PathLike, wanted: Callable[[str], bool], what: str
) -> tuple[Bag, list[Topic]]:
    location, name = split_topic(path)
    bag = Bag(location)
    topics = [
        topic
        for topic in sorted(bag.counts)
        if wanted(topic.type) and name in ("", "/" + topic.name.strip("/"))
    ]
    if not topics:
        held = ", ".join(f"{topic.name} ({topic.type})" for topic in sorted(bag.counts))
        raise NoSuchTopic(
            f"{location}: no topic {name + ' ' if name else ''}with {what}; "
            f"the bag has {held or 'no messages'}"
        )
    return bag, topics
