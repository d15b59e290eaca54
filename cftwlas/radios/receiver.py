"""Bytes to whole cycles, for any format, from a port or a file alike."""

from collections import Counter
from dataclasses import asdict

from cftwlas.frontend.cycles import Cycle
from cftwlas.frontend.gathering import ByTag
from cftwlas.radios.detection import Detector
from cftwlas.radios.diagnosis import SAMPLE_BYTES
from cftwlas.radios.formats import DEFAULT_TAG, Format
from cftwlas.radios.parser import CYCLE_MODULUS, Frame
from cftwlas.records import MAX_ANCHORS, Anchor, Answer, Exchange, Range


class Receiver:
    """Is handed each read and its time. It owns no clock, thread or port.

    Rows are given as a cycle once every anchor heard lately has answered. A `patient` receiver
    waits for the timeout instead, and so loses no row that comes after that.
    """

    def __init__(
        self, form: Format, tag_id: str, cycle_timeout_s: float, patient: bool = False
    ) -> None:
        self.asked_format = form
        self.tag_id = tag_id
        self.parser = form.parser(tag_id or DEFAULT_TAG)
        self.counts = self.parser.counts
        self.cycles = 0
        self.last_tag = self._last_anchor = ""
        self.lone_rows = 0  # cycles in a row that held one row, each of another anchor
        self.heard_tag_id = False
        self.unread = b""  # the latest bytes since the last frame, to tell what is wrong with them
        self._patient, self._timeout_s = patient, cycle_timeout_s
        self._rows = ByTag(cycle_timeout_s)
        self._reported: dict[str, Anchor] = {}
        self._confirmed: dict[str, Anchor] = {}

    @property
    def format(self) -> Format:
        """With `auto`, the one that was found, once there is one."""
        found = self.parser.format if isinstance(self.parser, Detector) else None
        return found or self.asked_format

    @property
    def anchors(self) -> list[Anchor]:
        """Where the radio says that its anchors are. Each was said twice, unless none was."""
        return sorted((self._confirmed or self._reported).values())

    @property
    def dropped_rows(self) -> int:
        """Those that came twice, too late for their cycle, or past its limit."""
        counts = self._rows.counts
        return counts.duplicate + counts.late + counts.over_limit

    def tally(self) -> Counter[str]:
        return Counter(cycles=self.cycles, dropped_rows=self.dropped_rows, **asdict(self.counts))

    def feed(self, data: bytes, time_ns: int) -> list[list[Answer]]:
        """The cycles that are complete now. An empty read closes those that have timed out."""
        return self.close_stale(time_ns) + self.gather(self.parse(data, time_ns))

    def finish(self) -> list[list[Answer]]:
        """The stream has ended or broken off: the cycles that were open."""
        return self.gather(self.parse(None, 0)) + self.close_stale(None)

    def parse(self, data: bytes | None, time_ns: int) -> list[Frame]:
        """The first half of `feed`, for a caller that has better stamps. None ends the stream."""
        frames = self.parser.finish() if data is None else self.parser.feed(data, time_ns)
        self.unread = b"" if frames else (self.unread + (data or b""))[-SAMPLE_BYTES:]
        for frame in frames:
            for anchor in frame.anchors:
                self._note(anchor)
        return frames

    def gather(self, frames: list[Frame]) -> list[list[Answer]]:
        """The second half of `feed`."""
        cycles: list[list[Answer]] = []
        for frame in frames:
            if self.format.frame_is_cycle:
                cycles += self._counted([list(frame.answers)] if frame.answers else [])
                continue
            self._rows.timeout_s = max(self._timeout_s, self.format.longest_poll_s)
            for row in frame.answers:
                # The answers to one request share its time. Printed one after another, the last
                # could be later than the first by half the wrap of a 32-bit counter.
                if (last := self._rows.last_of(row.tag)) and _share_a_request(last, row):
                    row = row._replace(time_ns=last.time_ns)
                cycles += self._counted([*map(_as_message, self._rows.add(row, self._patient))])
        return cycles

    def close_stale(self, time_ns: int | None) -> list[list[Answer]]:
        """Closes the cycles of tags that have fallen silent by this time; None closes all."""
        cycles = self._rows.flush() if time_ns is None else self._rows.close_silent(time_ns)
        return self._counted([*map(_as_message, cycles)])

    def _counted(self, cycles: list[list[Answer]]) -> list[list[Answer]]:
        self.cycles += len(cycles)
        for cycle in cycles:
            lone = len(cycle) == 1 and cycle[0].anchor != self._last_anchor
            self.lone_rows = self.lone_rows + 1 if lone and not self.format.frame_is_cycle else 0
            self.last_tag, self._last_anchor = cycle[0].tag, cycle[0].anchor
            self.heard_tag_id |= self.last_tag == self.tag_id
        return cycles

    def _note(self, anchor: Anchor) -> None:
        """A garbled digit must not move an anchor, so a position counts when it is repeated."""
        if self._reported.pop(anchor.id, None) == anchor and (
            anchor.id in self._confirmed or len(self._confirmed) < MAX_ANCHORS
        ):
            self._confirmed[anchor.id] = anchor
        self._reported[anchor.id] = anchor
        if len(self._reported) > MAX_ANCHORS:
            del self._reported[next(iter(self._reported))]


def _share_a_request(one: Answer, other: Answer) -> bool:
    both = isinstance(one, Exchange) and isinstance(other, Exchange)
    return both and (one.cycle, one[4]) == (other.cycle, other[4]) and one.anchor != other.anchor


def _as_message(cycle: Cycle) -> list[Answer]:
    """An array of ranges has one stamp and one number, and a log must say what the array says."""
    return [
        answer._replace(time_ns=cycle.time_ns, cycle=cycle.number % CYCLE_MODULUS)
        if isinstance(answer, Range)
        else answer
        for answer in cycle.answers
    ]
