"""Ranges from a bag of other packages' messages."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from cftwlas.errors import InputError
from cftwlas.files.bags.definitions import converted, is_defined, unpack
from cftwlas.files.bags.salvage import Topic
from cftwlas.files.bags.storage import Bag
from cftwlas.files.clues import Clues
from cftwlas.files.foreign.guess import guess
from cftwlas.files.foreign.links import NoRanges
from cftwlas.files.foreign.records import message_record
from cftwlas.files.foreign.sample import ENOUGH_RECORDS, Sample
from cftwlas.files.text import PathLike, Progress
from cftwlas.records import Range

_PATIENCE = 10 * ENOUGH_RECORDS  # messages without a range, after which a topic has none


def read_foreign(
    path: PathLike, bag: Bag, topics: list[Topic], clues: Clues, progress: Progress | None
) -> Iterator[Range]:
    sample, fields = _sample(bag, [topic for topic in topics if is_defined(topic)], clues)
    try:
        reading = guess(path, sample)
    except NoRanges:
        if unknown := [topic for topic in topics if not is_defined(topic)]:
            raise InputError(
                f"{path}: the bag does not say what a {unknown[0].type} is, on {unknown[0].name}; "
                "source the workspace that has that package"
            ) from None
        raise
    chosen = [topic for topic, names in fields.items() if any(map(reading.is_range, names))]

    def ranges(topic: Topic, message: Any, arrival_ns: int) -> list[Range]:
        return reading.ranges(message_record(topic.name, message, arrival_ns))

    return converted(path, bag.entries(chosen, progress), ranges)


def _sample(bag: Bag, topics: list[Topic], clues: Clues) -> tuple[Sample, dict[Topic, set[str]]]:
    """The first messages of each topic, however late it starts, and the names of its fields."""
    sample = Sample(clues)
    fields: dict[Topic, set[str]] = {}
    seen: Counter[Topic] = Counter()
    kept: Counter[Topic] = Counter()
    share = max(ENOUGH_RECORDS // max(len(topics), 1), 30)
    waiting = set(topics)
    for topic, arrival_ns, data in bag.entries(topics):
        if topic in waiting:
            record = message_record(topic.name, unpack(topic, data), arrival_ns)
            seen[topic] += 1
            if sample.add(record):
                kept[topic] += 1
                fields.setdefault(topic, set()).update(record)
            if kept[topic] == share or seen[topic] == min(_PATIENCE, bag.counts[topic]):
                waiting.remove(topic)
        if not waiting:
            break
    return sample, fields
