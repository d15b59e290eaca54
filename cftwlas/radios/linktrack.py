"""Nooploop LinkTrack: the binary protocol Node_Frame3, in millimetres."""

import re
import struct
from collections.abc import Mapping, Sequence

from cftwlas.radios.parser import Frame, Parser, distinct
from cftwlas.records import MAX_ANSWERS, Anchor, Range

OPENING = b"\x55\x05"
# Opening, length, role, id, local time (ms), system time (ms), reserved, voltage (mV), nodes.
HEAD = struct.Struct("<2sHBBII4xHB")
# Role, id, distance (signed, mm), first-path power, total power.
NODE = struct.Struct("<BB3sBB")
CHECKSUM_BYTES = 1
STEPS_PER_DBM = -2
NS_PER_MS = 1_000_000

ANCHOR_ROLE, TAG_ROLE, LAST_ROLE = 1, 2, 6

# The radio's other protocols. Two have a fixed length; the other node frames state theirs.
_OTHER_OPENING = re.compile(b"\x55(?=[\x00-\x04\x06-\x09])")
_ANCHOR_FRAME_BYTES, _ANCHOR_FRAME_END, _TAG_FRAME_BYTES = 896, 0xEE, 128


class LinktrackParser(Parser):
    """Reads a tag's ranges to anchors, with their powers."""

    def __init__(self, tag: str) -> None:
        super().__init__(tag)
        self._read_until = 0  # the position in the stream of the last frame's end

    def _scan(self) -> list[Frame]:
        frames: list[Frame] = []
        while (start := self._buffer.find(OPENING)) >= 0:
            self._skip(start)
            if len(self._buffer) < HEAD.size:
                return frames
            length = self._length_at(0)
            whole = length > 0 and not self._interrupted(length)
            if whole and len(self._buffer) < length:
                return frames
            frame = self._decode(bytes(self._buffer[:length])) if whole else None
            if frame is not None:
                frames.append(frame)
                self.counts.frames += 1
                self._read_until = self._position + length
            elif length:
                self.counts.damaged_frames += 1
            # One in 256 frames that were cut short passes its checksum on the first bytes of the
            # next. So the search goes on inside even a good frame.
            self._skip(len(OPENING))
        self._skip(len(self._buffer) - self._buffer.endswith(OPENING[:1]))
        return frames

    def _skip(self, size: int) -> None:
        in_last_frame = min(size, max(0, self._read_until - self._position))
        self._drop(in_last_frame)
        super()._skip(size - in_last_frame)

    def _length_at(self, index: int) -> int:
        """The length of the frame whose head is here, or 0 if the head contradicts itself."""
        _, length, *_, nodes = HEAD.unpack_from(self._buffer, index)
        return int(length) if length == _length(nodes) else 0

    def _interrupted(self, length: int) -> bool:
        """Whether another frame starts within this one, which then is not worth waiting for."""
        last = min(length, len(self._buffer)) - HEAD.size
        index = 0
        while (index := self._buffer.find(OPENING, index + 1, last + len(OPENING))) > 0:
            if self._length_at(index):
                return True
        return False

    def _decode(self, data: bytes) -> Frame | None:
        nodes = list(NODE.iter_unpack(data[HEAD.size : -CHECKSUM_BYTES]))
        if not _sums_up(data) or any(node[0] > LAST_ROLE for node in nodes):
            return None
        _, _, _, tag, local_time_ms, *_ = HEAD.unpack_from(data)
        time_ns, cycle = self._stamp(), self._own_cycle()
        answers = tuple(
            Range(
                time_ns, str(tag), cycle, str(anchor),
                int.from_bytes(distance_mm, "little", signed=True) / 1000,
                rx_power=total / STEPS_PER_DBM or 0.0,
                first_path_power=first_path / STEPS_PER_DBM or 0.0,
            )
            for role, anchor, distance_mm, first_path, total in nodes
            # Each role counts its ids from 0, so another tag would pass for an anchor.
            if role != TAG_ROLE
        )  # fmt: skip
        frame = Frame(answers, radio_time_ns=local_time_ms * NS_PER_MS)
        return frame if distinct(frame) and len(answers) <= MAX_ANSWERS else None


def _length(nodes: int) -> int:
    return HEAD.size + nodes * NODE.size + CHECKSUM_BYTES


def _sums_up(data: bytes) -> bool:
    return sum(data[:-1]) % 256 == data[-1]


def speaks_another_protocol(sample: bytes) -> bool:
    """Whether `sample` holds two LinkTrack frames in a row, of a kind that is not read here."""
    for opening in _OTHER_OPENING.finditer(sample):
        rest = sample[opening.start() :]
        stated = int.from_bytes(rest[2:4], "little")
        length = {0: _ANCHOR_FRAME_BYTES, 1: _TAG_FRAME_BYTES}.get(rest[1], stated)
        if length > len(OPENING) and rest[length : length + 2] == rest[:2]:
            frame = rest[:length]
            if frame[-1] == _ANCHOR_FRAME_END if rest[1] == 0 else _sums_up(frame):
                return True
    return False


def encode(cycle: Sequence[Range], anchors: Mapping[str, Anchor]) -> bytes:
    """The frame of a tag on a 5 V supply."""
    time_ms = cycle[0].time_ns // NS_PER_MS % 2**32
    tag, count = int(cycle[0].tag), len(cycle)
    data = HEAD.pack(OPENING, _length(count), TAG_ROLE, tag, time_ms, time_ms, 5000, count)
    for answer in cycle:
        distance = round(answer.range * 1000).to_bytes(3, "little", signed=True)
        powers = (answer.first_path_power, answer.rx_power)
        steps = (min(max(round(dbm * STEPS_PER_DBM), 0), 255) for dbm in powers)
        data += NODE.pack(ANCHOR_ROLE, int(answer.anchor), distance, *steps)
    return data + bytes([sum(data) % 256])
