"""The tags that have been heard lately, and what is kept for each."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

from cftwlas.estimator.layout import Layout
from cftwlas.estimator.tracker import COAST_NS, Tracker
from cftwlas.frontend.cycles import JUMP_BACK_NS, Cycle, Gatherer
from cftwlas.frontend.passages import Pair, Part, Passage
from cftwlas.frontend.receiver import Receiver
from cftwlas.monitor.tags import TagWatch
from cftwlas.records import MAX_TAGS, NS_PER_S, Answer
from cftwlas.results import Counts

FORGET_NS = 30 * NS_PER_S  # a tag that is silent for this long starts afresh
_CLOCKS_KEPT_NS = 1800 * NS_PER_S  # but for its links' clocks, since some tags ask only rarely


class Gatherers:
    """One for each way in which a tag is measured: answers, blinks, beacons and differences."""

    def __init__(self, layout: Layout, counts: Counts) -> None:
        self._counts = counts
        self._by_kind: dict[type | None, Gatherer] = {}
        self.configure(layout)

    def configure(self, layout: Layout) -> None:
        self._timeout_s, self._anchors = layout.settings.cycle_timeout, len(layout.anchors)
        for gatherer in self._by_kind.values():
            gatherer.timeout_ns = round(self._timeout_s * NS_PER_S)

    @property
    def waiting(self) -> bool:
        return any(gatherer.waiting for gatherer in self._by_kind.values())

    def add(self, part: Part, more: bool) -> list[Cycle]:
        kind = type(part) if isinstance(part, Passage) else None
        return self._of(kind).add(cast(Answer, part), more)

    def add_whole(self, answers: list[Answer]) -> list[Cycle]:
        return self._of(None).add_whole(answers)

    def flush(self) -> list[Cycle]:
        return [cycle for gatherer in self._by_kind.values() for cycle in gatherer.flush()]

    def _of(self, kind: type | None) -> Gatherer:
        if kind not in self._by_kind:
            everyone = 0 if kind is Pair else self._anchors
            self._by_kind[kind] = Gatherer(self._timeout_s, self._counts, everyone)
        return self._by_kind[kind]


@dataclass(slots=True)
class Tag:
    name: str
    gatherer: Gatherers
    receiver: Receiver
    tracker: Tracker
    watch: TagWatch
    stamp_ns: int  # its latest stamp
    heard_ns: int  # by the caller's clock

    def continues(self, stamp_ns: int) -> bool:
        """Whether a stamp belongs to the same run."""
        return -JUMP_BACK_NS <= stamp_ns - self.stamp_ns <= FORGET_NS


class Roster:
    def __init__(self) -> None:
        self._tags: dict[str, Tag] = {}
        self._retired: dict[str, tuple[int, Receiver]] = {}  # with its last stamp; the oldest first
        self._epoch = 0

    def __iter__(self) -> Iterator[Tag]:
        return iter(list(self._tags.values()))

    def get(self, name: str) -> Tag | None:
        return self._tags.get(name)

    def add(self, tag: Tag) -> None:
        self._tags[tag.name] = tag

    def has_room(self, now_ns: int) -> bool:
        if len(self._tags) >= MAX_TAGS:
            self.retire_silent(now_ns - COAST_NS)
        return len(self._tags) < MAX_TAGS

    def receiver_for(self, name: str, stamp_ns: int, layout: Layout) -> Receiver:
        """The one that the tag had, if it left not long before this stamp; else a new one."""
        left_ns, receiver = self._retired.pop(name, (0, None))
        if receiver is None or not 0 < stamp_ns - left_ns < _CLOCKS_KEPT_NS:
            return Receiver(name, layout, self._epoch)
        receiver.configure(layout)
        return receiver

    def retire_silent(self, since_ns: int) -> None:
        for tag in self:
            if tag.heard_ns < since_ns and not tag.gatherer.waiting:
                self.retire(tag)

    def retire(self, tag: Tag) -> None:
        del self._tags[tag.name]
        clock = tag.receiver.clock
        if clock.reference is not None:  # so that a tag that starts afresh is under a new epoch
            self._epoch = max(self._epoch, clock.epoch + 1)
        if tag.receiver.has_clocks:
            self._retired[tag.name] = tag.stamp_ns, tag.receiver
            if len(self._retired) > MAX_TAGS:
                del self._retired[next(iter(self._retired))]

    def clear(self) -> None:
        for tag in self:
            self.retire(tag)
        self._retired.clear()
