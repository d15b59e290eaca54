"""What all parsers share: a bounded buffer that knows when each of its bytes came."""

import re
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from typing import Protocol

from cftwlas.records import NS_PER_S, Anchor, Answer

# Room for the wordiest format with the most answers that a cycle may hold.
MAX_FRAME_BYTES = 16 * 1024

# Frames of one read are stamped this far apart, so that a log keeps them in order and distinct.
FRAME_STEP_NS = 1000

CYCLE_MODULUS = 2**32  # of the messages' `cycle`

_LINE_END = re.compile(rb"[\r\n]")


@dataclass(frozen=True)
class Frame:
    """One report of a radio. Its answers are stamped with the arrival of its first byte."""

    answers: tuple[Answer, ...]  # none when no anchor answered
    anchors: tuple[Anchor, ...] = ()  # where the radio believes that they are
    radio_time_ns: int | None = None  # by the radio's own clock, if it says


@dataclass
class Counts:
    """What came of the bytes so far."""

    received_bytes: int = 0
    skipped_bytes: int = 0  # in no whole frame: noise, the firmware's other output, damaged frames
    frames: int = 0
    damaged_frames: int = 0


class Reader(Protocol):
    """A parser, or something that stands in for one."""

    counts: Counts

    def feed(self, data: bytes, time_ns: int) -> list[Frame]: ...

    def finish(self) -> list[Frame]: ...


class Parser(ABC):
    """Finds frames in a stream of bytes. What it finds does not depend on how they are split."""

    def __init__(self, tag: str) -> None:
        self.tag = tag  # for the formats that name none
        self.counts = Counts()
        self._buffer = bytearray()
        self._position = 0  # of the buffer's first byte in the stream
        self._arrivals: deque[tuple[int, int]] = deque()  # (position of a read's end, its time)
        self._last_stamp_ns: int | None = None

    def feed(self, data: bytes, time_ns: int) -> list[Frame]:
        """The frames that `data`, read at `time_ns`, completes."""
        if not data:
            return []
        self.counts.received_bytes += len(data)
        self._buffer += data
        self._arrivals.append((self._position + len(self._buffer), time_ns))
        return self._scan()

    def finish(self) -> list[Frame]:
        """The stream has ended, and a frame that is under way will never be whole."""
        self._skip(len(self._buffer))
        return []

    @abstractmethod
    def _scan(self) -> list[Frame]:
        """Takes from the buffer all but the beginning of a frame."""

    def _stamp(self) -> int:
        """The time of a frame that starts where the buffer does."""
        time_ns, last = self._arrivals[0][1], self._last_stamp_ns
        # A larger step back is the host's clock being set, which is not ours to hide.
        if last is not None and -FRAME_STEP_NS < last - time_ns < NS_PER_S:
            time_ns = last + FRAME_STEP_NS
        self._last_stamp_ns = time_ns
        return time_ns

    def _own_cycle(self) -> int:
        """A cycle number, for the formats that have none. A damaged frame was a cycle too."""
        return (self.counts.frames + self.counts.damaged_frames) % CYCLE_MODULUS

    def _drop(self, size: int) -> None:
        del self._buffer[:size]
        self._position += size
        while self._arrivals and self._arrivals[0][0] <= self._position:
            self._arrivals.popleft()

    def _skip(self, size: int) -> None:
        self.counts.skipped_bytes += size
        self._drop(size)


class LineParser(Parser):
    """For formats with no opening, whose frames are lines. One without its end is not trusted."""

    def __init__(self, tag: str) -> None:
        super().__init__(tag)
        self._overlong = self._understood = False

    def finish(self) -> list[Frame]:
        self._overlong = False
        return super().finish()

    @abstractmethod
    def _take(self, size: int) -> list[Frame]:
        """Reads the line of this size at the buffer's start, and passes it."""

    def _pass(self, size: int, understood: bool) -> None:
        self._understood = understood
        (self._drop if understood else self._skip)(size)

    def _scan(self) -> list[Frame]:
        frames: list[Frame] = []
        while self._buffer:
            end = _LINE_END.search(self._buffer, 0, MAX_FRAME_BYTES)
            if end is None and len(self._buffer) < MAX_FRAME_BYTES:
                break
            if end is None or self._overlong:
                self._overlong = end is None
                self._pass(MAX_FRAME_BYTES if end is None else end.end(), understood=False)
            elif end.start() == 0:
                self._pass(1, self._understood)
            else:
                frames += self._take(end.start())
        return frames
