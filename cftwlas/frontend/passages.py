"""One packet between a tag and an anchor that nobody answers, told from the tag's side.

Each begins as an answer does, so the same gatherer makes cycles of them.
"""

from collections.abc import Container
from typing import NamedTuple

from cftwlas.records import Answer, Difference, Reception


class Blink(NamedTuple):
    """An anchor heard the tag."""

    time_ns: int
    tag: str
    cycle: int | None
    anchor: str
    rx: int
    sigma: float
    rx_power: float
    first_path_power: float


class Beacon(NamedTuple):
    """The tag heard an anchor."""

    time_ns: int
    tag: str
    cycle: None  # each anchor counts its own packets, so their numbers tell no round
    anchor: str
    rx: int
    tx: int | None
    sigma: float
    rx_power: float
    first_path_power: float


class Pair(NamedTuple):
    """The tag heard two anchors, and worked out how much farther the first is."""

    time_ns: int
    tag: str
    cycle: None
    anchor: tuple[str, str]  # so a cycle ends when a pair repeats
    difference: float
    sigma: float


Passage = Blink | Beacon | Pair
Part = Answer | Passage  # of a cycle


def passage_of(record: Reception | Difference, anchors: Container[str]) -> Passage:
    if isinstance(record, Difference):
        time_ns, tag, anchor, reference, difference, sigma = record
        return Pair(time_ns, tag, None, (anchor, reference), difference, sigma)
    time_ns, sender, receiver, sequence, tx, rx, *signal = record
    if sender in anchors:
        return Beacon(time_ns, receiver, None, sender, rx, tx, *signal)
    return Blink(time_ns, sender, sequence, receiver, rx, *signal)
