"""A log as a player sends it: in messages that ROS has, each with the pause before it."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple, cast

from cftwlas.files.bags.robot import Sent
from cftwlas.files.bags.writing import shift_into_range
from cftwlas.files.logs import answers_of
from cftwlas.files.merging import merged
from cftwlas.files.parcels import parcels, records_in, topic_of
from cftwlas.frontend.cycles import JUMP_BACK_NS, Cycle, with_lookahead
from cftwlas.frontend.gathering import ByTag, gather
from cftwlas.records import NS_PER_S, Answer, Entry, Message, Range

# A longer silence has ended every track. To play it in full would only keep the user waiting,
# and for years where one stamp is damaged.
LONGEST_PAUSE_S = 10.0
_DISORDER_S = 0.5  # by which the rows of different tags may be out of order
_SAMPLE = 2000  # rows that show what kind of ranges a log has


# The localizer's settings by which a player goes too.
SHARED_SETTINGS = (
    "anchors",
    "cycle_timeout",
    "time_offset",
    "frame_id",
    "odom_frame_id",
    "base_frame_id",
)


class Cue(NamedTuple):
    topic: str
    message: Any  # a parcel, or one of the robot's messages as its bag holds it
    pause_s: float  # since the cue before
    clock_ns: int  # the time when it is sent


def cues(
    entries: Iterable[Entry],
    cycle_timeout_s: float,
    robot: Sequence[Iterable[Sent]] = (),
    time_offset_s: float = 0.0,
) -> Iterator[Cue]:
    """Beside a robot's messages, the time is the robot's."""
    latest, offset_ns = None, round(time_offset_s * NS_PER_S) if robot else 0
    radio = (
        Sent(max(one.time_ns for one in records_in(parcel)) + offset_ns, topic_of(parcel), parcel)
        for parcel in parcels(_shifted(_sendable(iter(entries), cycle_timeout_s)))
    )
    for time_ns, topic, message in merged([*robot, radio]):
        if latest is None or time_ns < latest - JUMP_BACK_NS:
            latest = time_ns
        pause_s = min(max(time_ns - latest, 0) / NS_PER_S, LONGEST_PAUSE_S)
        latest = max(latest, time_ns)
        yield Cue(topic, message, pause_s, latest)


def _shifted(entries: Iterable[Entry]) -> Iterator[Entry]:
    shift = None
    for entry in entries:
        records: list[Any] = entry if isinstance(entry, list) else [entry]
        if shift is None:
            shift = shift_into_range(records[0].time_ns)
        # A stamp of zero would mean "on arrival".
        records = [record._replace(time_ns=record.time_ns + shift or 1) for record in records]
        yield records if isinstance(entry, list) else records[0]


def _sendable(messages: Iterator[Entry], timeout_s: float) -> Iterator[Entry]:
    """Single ranges become cycles, unless sensor_msgs/Range loses less of them."""
    sample = list(islice(messages, _SAMPLE))
    whole = chain(sample, messages)
    if not sample or not isinstance(sample[0], Range):
        return whole
    # Single ranges come only from a file or a bag that has nothing else.
    standard = _are_standard(list(answers_of(cast(list[Message], sample))), timeout_s)
    return _in_cycles(
        cast(Iterator[Message], whole), timeout_s, but=sample[0].tag if standard else None
    )


def _are_standard(sample: list[Answer], timeout_s: float) -> bool:
    """An array has one stamp for all. The standard message has no tag, cycle or power."""
    tag = sample[0].tag
    if any(a.tag != tag or a.cycle is not None or a.rx_power for a in sample):
        return False
    spread = [cycle.latest_ns > cycle.time_ns for cycle in gather(sample, timeout_s)]
    return sum(spread) > len(spread) / 2


def _in_cycles(messages: Iterator[Message], timeout_s: float, but: str | None) -> Iterator[Message]:
    """Unlike `gather`, this sends a silent tag's last cycle in time."""
    tags = ByTag(timeout_s)
    for answer, more in with_lookahead(messages):
        if isinstance(answer, list) or answer.tag == but:
            yield answer
        else:
            yield from _numbered(tags.close_silent(answer.time_ns, _DISORDER_S))
            yield from _numbered(tags.add(answer, more))
    yield from _numbered(tags.flush())


def _numbered(cycles: list[Cycle]) -> Iterator[Message]:
    for cycle in cycles:
        yield [answer._replace(cycle=cycle.number) for answer in cycle.answers]
