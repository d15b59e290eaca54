"""Binary frames, declared by where each of the `fields` lies. Numbers are little-endian."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import xor
from typing import Any, NamedTuple

from cftwlas.radios.fields import Fields, frame_of
from cftwlas.radios.parser import Frame, Parser
from cftwlas.records import Range

LAST_ROLE = 6  # of LinkTrack's; a byte above it shows that this is no frame


class At(NamedTuple):
    """A whole number in a frame, or with `slots`, a row of them."""

    offset: int
    size: int = 1
    signed: bool = False
    slots: int = 0
    steps: int = 1  # to one unit of the field

    def read(self, data: bytes | bytearray) -> Any:
        if self.slots:
            return [self._slot(slot).read(data) for slot in range(self.slots)]
        raw = data[self.offset : self.offset + self.size]
        value = int.from_bytes(raw, "little", signed=self.signed)
        return value if self.steps == 1 else value / self.steps or 0.0

    def write(self, data: bytearray, value: Any) -> None:
        if self.slots:
            for slot, item in enumerate(value):
                self._slot(slot).write(data, item)
        else:
            wrapped = round(float(value) * self.steps) % 256**self.size
            data[self.offset : self.offset + self.size] = wrapped.to_bytes(self.size, "little")

    def _slot(self, slot: int) -> "At":
        return self._replace(offset=self.offset + slot * self.size, slots=0)


def byte_sum(data: bytes) -> int:
    return sum(data) % 256


def byte_xor(data: bytes) -> int:
    return reduce(xor, data, 0)


@dataclass(frozen=True)
class Binary:
    """A head, `count` entries if it has that field, a byte of checksum, and `closing`."""

    opening: bytes
    head_size: int  # with the opening
    head: Mapping[str, At]
    entry_size: int = 0
    entry: Mapping[str, At] = field(default_factory=dict)
    checksum: Callable[[bytes], int] = byte_sum
    checked_from: int = 0
    closing: bytes = b""
    keep_negative: bool = False  # a range of zero or less is a measurement here, not a failure

    def __call__(self, tag: str) -> Parser:
        return BinaryParser(self, tag)

    def length(self, entries: int) -> int:
        return self.head_size + entries * self.entry_size + 1 + len(self.closing)

    def ending(self, body: bytes) -> bytes:
        return bytes([self.checksum(body[self.checked_from :])]) + self.closing

    def pack(self, head: Fields, entries: Sequence[Fields]) -> bytes:
        """The frame with these values, and zeros elsewhere."""
        head = {**head, "count": len(entries), "length": self.length(len(entries))}
        body = self.opening + _packed(self.head_size, self.head, head)[len(self.opening) :]
        body += b"".join(_packed(self.entry_size, self.entry, entry) for entry in entries)
        return body + self.ending(body)


def _packed(size: int, places: Mapping[str, At], values: Fields) -> bytes:
    data = bytearray(size)
    for name, place in places.items():
        place.write(data, values[name])
    return bytes(data)


def _unpacked(data: bytes, places: Mapping[str, At]) -> Fields:
    return {name: place.read(data) for name, place in places.items()}


class BinaryParser(Parser):
    def __init__(self, syntax: Binary, tag: str) -> None:
        super().__init__(tag)
        self._syntax = syntax
        self._read_until = 0  # the position in the stream of the last frame's end

    def _scan(self) -> list[Frame]:
        frames: list[Frame] = []
        opening = self._syntax.opening
        while (start := self._buffer.find(opening)) >= 0:
            self._skip(start)
            if len(self._buffer) < self._syntax.head_size:
                return frames
            length = self._length_at(0)
            whole = length > 0 and not self._interrupted(length)
            if whole and len(self._buffer) < length:
                return frames
            # One in 256 frames that were cut short passes its checksum on the first bytes of the
            # next. So the search goes on inside even a good frame, unless another follows it.
            inside = self._read_until - self._position
            if not (inside > 0 and self._buffer.startswith(opening, inside)):
                frame = self._decode(bytes(self._buffer[:length])) if whole else None
                if frame is not None:
                    frames.append(frame)
                    self.counts.frames += 1
                    self._read_until = self._position + length
                elif length and inside <= 0:
                    self.counts.damaged_frames += 1
            self._skip(len(opening))
        begun = max(size for size in range(len(opening)) if self._buffer.endswith(opening[:size]))
        self._skip(len(self._buffer) - begun)
        return frames

    def _skip(self, size: int) -> None:
        in_last_frame = min(size, max(0, self._read_until - self._position))
        self._drop(in_last_frame)
        super()._skip(size - in_last_frame)

    def _length_at(self, index: int) -> int:
        """The length of the frame whose head is here, or 0 if the head contradicts itself."""
        syntax = self._syntax
        if not syntax.entry:
            return syntax.length(0)
        head = self._buffer[index : index + syntax.head_size]
        length = syntax.length(syntax.head["count"].read(head))
        return length if length == syntax.head["length"].read(head) else 0

    def _interrupted(self, length: int) -> bool:
        """Whether another frame starts within this one, which then is not worth waiting for."""
        opening, index = self._syntax.opening, 0
        last = min(length, len(self._buffer)) - self._syntax.head_size + len(opening)
        while self._syntax.entry and (index := self._buffer.find(opening, index + 1, last)) > 0:
            if self._length_at(index):
                return True
        return False

    def _decode(self, data: bytes) -> Frame | None:
        syntax = self._syntax
        body = data[: -1 - len(syntax.closing)]
        if data != body + syntax.ending(body):
            return None
        head = _unpacked(body, syntax.head)
        starts = range(syntax.head_size, len(body), syntax.entry_size or 1)
        entries = [_unpacked(body[at : at + syntax.entry_size], syntax.entry) for at in starts]
        if any(part.get("role", 0) > LAST_ROLE for part in (head, *entries)):
            return None
        blank = Range(self._stamp(), self.tag, self._own_cycle(), "", 0.0)
        return frame_of(head, entries if syntax.entry else None, blank, syntax.keep_negative)
