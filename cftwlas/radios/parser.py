"""What all parsers share: a bounded buffer that knows when each of its bytes came."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from typing import ClassVar

from cftwlas.records import NS_PER_S, Anchor, Answer

# Room for the wordiest format with the most answers that a cycle may hold.
MAX_FRAME_BYTES = 16 * 1024

# Frames of one read are stamped this far apart, so that a log keeps them in order and distinct.
FRAME_STEP_NS = 1000

CYCLE_MODULUS = 2**32  # of the messages' `cycle`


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
        """A cycle number, for the formats that have none."""
        return self.counts.frames % CYCLE_MODULUS

    def _drop(self, size: int) -> None:
        del self._buffer[:size]
        self._position += size
        while self._arrivals and self._arrivals[0][0] <= self._position:
            self._arrivals.popleft()

    def _skip(self, size: int) -> None:
        self.counts.skipped_bytes += size
        self._drop(size)


class TextParser(Parser):
    """For frames of text that open with fixed words and end with one of a few characters."""

    OPENING: ClassVar[bytes]
    ENDINGS: ClassVar[bytes] = b"\r\n"

    def __init__(self, tag: str) -> None:
        super().__init__(tag)
        self._after_frame = False

    @abstractmethod
    def _decode(self, text: str, time_ns: int) -> Frame | None:
        """The frame in `text`, which lacks its ending, or None if any part of it is amiss."""

    def finish(self) -> list[Frame]:
        # A file may lack its last line end. These formats show by themselves if they are whole.
        frames = self._take(len(self._buffer)) if self._buffer.startswith(self.OPENING) else []
        return frames + super().finish()

    def _scan(self) -> list[Frame]:
        frames = []
        while self._seek_opening():
            ends = [self._buffer.find(self.OPENING, 1, MAX_FRAME_BYTES)]
            ends += (self._buffer.find(ending, 1, MAX_FRAME_BYTES) for ending in self.ENDINGS)
            end = min((index for index in ends if index > 0), default=0)
            if end and self._buffer[end] in self.ENDINGS:
                frames += self._take(end)
            elif end or len(self._buffer) >= MAX_FRAME_BYTES:
                self.counts.damaged_frames += 1
                self._skip(len(self.OPENING))
            else:
                break
        return frames

    def _seek_opening(self) -> bool:
        while self._after_frame and self._buffer:
            self._after_frame = self._buffer[0] in self.ENDINGS + b"\r\n"
            self._drop(int(self._after_frame))
        start = self._buffer.find(self.OPENING)
        self._skip(start if start >= 0 else max(0, len(self._buffer) - len(self.OPENING) + 1))
        return start >= 0

    def _take(self, size: int) -> list[Frame]:
        frame = self._decode(self._buffer[:size].decode("ascii", "replace"), self._stamp())
        if frame is None or not distinct(frame):
            self.counts.damaged_frames += 1
            self._skip(size)
            return []
        self.counts.frames += 1
        self._drop(size)
        self._after_frame = True
        return [frame]


def distinct(frame: Frame) -> bool:
    """Whether no anchor answers twice, as one does where two frames ran into each other."""
    return len({answer.anchor for answer in frame.answers}) == len(frame.answers)
