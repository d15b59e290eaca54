"""A saved capture: a radio's bytes in a file, which does not say when they came.

Times are rebuilt from what the frames hold: the radio's own clock if they have it, else by a
`Timeline`.
"""

import codecs
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from cftwlas.radios.parser import Frame
from cftwlas.radios.receiver import Receiver
from cftwlas.radios.timeline import LONGEST_STEP_NS, START_NS, Timeline
from cftwlas.records import NS_PER_S, Answer

CHUNK_BYTES = 4096
# Until their cycle is known, rows are this far apart: a tag is silent after some 150 of others.
ROW_STEP_NS = 1_000_000


def read_capture(file: BinaryIO, receiver: Receiver, timeline: Timeline) -> Iterator[list[Answer]]:
    """The cycles in `file`, in constant memory."""
    own_clock = _RadioClock(timeline.period_ns)
    for frames in _frames(file, receiver):
        for frame in frames:
            stamped = own_clock.stamped(frame)
            cycles = receiver.close_stale(own_clock.time_ns) + receiver.gather([stamped])
            yield from cycles if own_clock.seen else map(timeline.stamped, cycles)
    cycles = receiver.close_stale(None)
    yield from cycles if own_clock.seen else map(timeline.stamped, cycles)


def _frames(file: BinaryIO, receiver: Receiver) -> Iterator[list[Frame]]:
    chunk = file.read(CHUNK_BYTES)
    # PowerShell saves what it redirects as UTF-16.
    is_utf16 = chunk[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) and chunk.count(0) > (
        0.4 * len(chunk)
    )
    decoder = codecs.getincrementaldecoder("utf-16")("replace")
    while chunk:
        yield receiver.parse(decoder.decode(chunk).encode() if is_utf16 else chunk, START_NS)
        chunk = file.read(CHUNK_BYTES)
    yield receiver.parse(None, START_NS)


class _RadioClock:
    """Stamps frames by the time that they state, across that clock's wraps and restarts."""

    def __init__(self, period_ns: int) -> None:
        self.seen = False
        self._period_ns = period_ns
        self._radio_ns = 0
        self.time_ns = START_NS

    def stamped(self, frame: Frame) -> Frame:
        """A frame without a time is only put in order."""
        step_ns = ROW_STEP_NS
        if frame.radio_time_ns is not None:
            step_ns = frame.radio_time_ns - self._radio_ns if self.seen else 0
            if not -NS_PER_S < step_ns < LONGEST_STEP_NS:
                step_ns = self._period_ns
            self.seen, self._radio_ns = True, frame.radio_time_ns
        self.time_ns += step_ns
        answers = tuple(answer._replace(time_ns=self.time_ns) for answer in frame.answers)
        return replace(frame, answers=answers)
