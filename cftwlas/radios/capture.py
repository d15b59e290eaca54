"""A saved capture: a radio's bytes in a file, which does not say when they came.

Times are rebuilt from what the frames hold: the radio's own clock if they have it, else the tag's
time stamps, else the count of cycles and their rate.
"""

import codecs
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import BinaryIO

from cftwlas.radios.parser import Frame
from cftwlas.radios.receiver import Receiver
from cftwlas.records import MAX_TAGS, NS_PER_S, Answer, Exchange

CHUNK_BYTES = 4096
START_NS = NS_PER_S  # not zero, which in a message means "on arrival"
LONGEST_STEP_NS = 3600 * NS_PER_S  # a radio's clock that steps further, or back, has restarted
SEQUENCE_MODULUS = 256  # the narrowest that any radio counts its cycles at
MOST_LOST_CYCLES = 100  # a wider gap in the count is a restart, or a garbled digit
# Until their cycle is known, rows are this far apart: a tag is silent after some 150 of others.
ROW_STEP_NS = 1_000_000
COUNTER_WIDTHS = (32, 40, 64)


def read_capture(
    file: BinaryIO, receiver: Receiver, rate_hz: float, tick_period_s: float
) -> Generator[list[Answer], None, bool]:
    """The cycles in `file`, in constant memory. Returns whether they stated their times."""
    timeline = _Timeline(rate_hz, tick_period_s, receiver.format.counts_cycles)
    own_clock = _RadioClock(timeline.period_ns)
    for frames in _frames(file, receiver):
        for frame in frames:
            stamped = own_clock.stamped(frame)
            cycles = receiver.close_stale(own_clock.time_ns) + receiver.gather([stamped])
            yield from cycles if own_clock.seen else map(timeline.stamped, cycles)
    cycles = receiver.close_stale(None)
    yield from cycles if own_clock.seen else map(timeline.stamped, cycles)
    return own_clock.seen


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


class _Timeline:
    """Stamps whole cycles, each tag's a period after its last."""

    def __init__(self, rate_hz: float, tick_period_s: float, counts_cycles: bool) -> None:
        self.period_ns = round(NS_PER_S / rate_hz)
        self._tick_ns = tick_period_s * NS_PER_S
        self._counts_cycles = counts_cycles
        self._counter_bits = COUNTER_WIDTHS[0]
        self._latest_ns = START_NS
        self._firsts: dict[str, Answer] = {}  # of each tag's last cycle, as stamped

    def stamped(self, cycle: list[Answer]) -> list[Answer]:
        for answer in cycle:
            if isinstance(answer, Exchange):
                bits = max(answer.request_tx, answer.request_rx).bit_length()
                width = next(width for width in COUNTER_WIDTHS if bits <= width)
                self._counter_bits = max(self._counter_bits, width)
        first = cycle[0]
        start_ns = self._start_ns(first, self._firsts.pop(first.tag, None))
        stamped = [first._replace(time_ns=start_ns)]
        for answer in cycle[1:]:
            step_ns = self._ticked_ns(stamped[-1], answer) or 0
            step_ns = step_ns if step_ns < self.period_ns else 0
            stamped.append(answer._replace(time_ns=stamped[-1].time_ns + step_ns))
        self._firsts[first.tag] = stamped[0]
        if len(self._firsts) > MAX_TAGS:
            del self._firsts[next(iter(self._firsts))]
        self._latest_ns = max(self._latest_ns, start_ns)
        return stamped

    def _start_ns(self, first: Answer, last: Answer | None) -> int:
        if last is None:
            return self._latest_ns
        steps = ((first.cycle or 0) - (last.cycle or 0)) % SEQUENCE_MODULUS
        steps = steps if self._counts_cycles and 0 < steps <= MOST_LOST_CYCLES else 1
        # A tag that was away comes back at the time of the others.
        due_ns = max(last.time_ns + steps * self.period_ns, self._latest_ns - self.period_ns)
        ticked_ns = self._ticked_ns(last, first)
        if ticked_ns is None or ticked_ns > LONGEST_STEP_NS:
            return due_ns
        # The ticks give the time exactly, but for whole wraps of the counter.
        wrap_ns = (1 << self._counter_bits) * self._tick_ns
        wraps = max(0, round((due_ns - last.time_ns - ticked_ns) / wrap_ns))
        return last.time_ns + ticked_ns + round(wraps * wrap_ns)

    def _ticked_ns(self, earlier: Answer, later: Answer) -> int | None:
        """The time from one request to another by the tag's counter, less whole wraps."""
        if not (isinstance(earlier, Exchange) and isinstance(later, Exchange)):
            return None
        ticks = (later.request_tx - earlier.request_tx) % (1 << self._counter_bits)
        return round(ticks * self._tick_ns)
