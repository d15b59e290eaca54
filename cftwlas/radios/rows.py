"""The `csv` format: a row of a log, less its time, for each answer.

tag,cycle,anchor,request_tx,request_rx,response_tx,response_rx[,request_sigma,…]
tag,cycle,anchor,range[,sigma,…]
tag,anchor,range[,cycle[,sigma,…]]

A header line may name other columns, or another order: see `row_layouts`.
"""

import re
from typing import Any, NamedTuple

from cftwlas.radios.parser import Frame, LineParser
from cftwlas.radios.row_layouts import TICKS, Layout, header_layout, read_plain
from cftwlas.records import MAX_TAGS, NS_PER_S, Answer, Exchange, Range

FEWEST_FIELDS = 3

# A row has no opening, so one that lost its first bytes reads as a row of another tag, which the
# localizer might then follow, or as a range. A source is believed once it is back within this time.
CONFIRM_WITHIN_NS = 15 * NS_PER_S
# Its first row is given too, unless it is so old that it would read as time jumping back.
LATEST_RELEASE_NS = NS_PER_S // 2

_LEADING_NOISE = re.compile(r"^[^!-~]+")

_Source = tuple[str, type[Answer]]  # a tag, and what it measures


class _Held(NamedTuple):
    frame: Frame
    size: int


class RowParser(LineParser):
    """Gives one frame a row. Gathering them into cycles is the receiver's job."""

    def __init__(self, tag: str) -> None:
        super().__init__(tag)
        self._header: Layout | None = None
        self._header_has_fitted = False
        self._last_row: list[str] = []
        self._known: set[_Source] = set()
        self._held: dict[_Source, _Held] = {}  # oldest first

    def finish(self) -> list[Frame]:
        if self._buffer.count(b",") >= FEWEST_FIELDS - 1:
            self.counts.damaged_frames += 1  # it may have lost digits, and nothing would show it
        # Where the stream was too short to repeat any source, its rows are all there is.
        frames = [] if self._known else [self._held.pop(key).frame for key in list(self._held)]
        self.counts.frames += len(frames)
        while self._held:
            self._give_up(next(iter(self._held)))
        return frames + super().finish()

    def _take(self, size: int) -> list[Frame]:
        line = _LEADING_NOISE.sub("", self._buffer[:size].decode("ascii", "replace"))
        fields = [field.strip() for field in line.split(",")]
        frame = None
        if header := header_layout(line):
            self._header, self._header_has_fitted = header, False
        elif not line.startswith("#"):
            time_ns = self._stamp()
            frame = self._read(fields, time_ns) or self._read(self._last_part(fields), time_ns)
            self.counts.damaged_frames += frame is None and len(fields) >= FEWEST_FIELDS
        self._pass(size, understood=header is not None or frame is not None)
        return [] if frame is None else self._confirmed(frame, size)

    def _last_part(self, fields: list[str]) -> list[str]:
        """The row at the end of a line that starts with noise, or with a row cut short."""
        last = self._last_row
        if last and len(fields) >= len(last) and fields[-len(last)].endswith(last[0]):
            return [last[0], *fields[1 - len(last) :]]
        return []

    def _read(self, fields: list[str], time_ns: int) -> Frame | None:
        values = self._values(fields)
        if values is None:
            return None
        self._last_row = fields
        own_time_ns = values.pop("time", None)
        values |= {"tag": values.get("tag") or self.tag, "cycle": values.get("cycle")}
        kind = Exchange if values.keys() >= set(TICKS) else Range
        answer = kind(time_ns, **{name: values[name] for name in kind._fields if name in values})
        if own_time_ns is not None:
            own_time_ns = round(own_time_ns / 1000) * 1000  # all that a float of Unix time holds
        return Frame((answer,), radio_time_ns=own_time_ns)

    def _values(self, fields: list[str]) -> dict[str, Any] | None:
        header = self._header
        if header is None:
            return read_plain(fields)
        values = header.read(fields)
        self._header_has_fitted |= values is not None
        # Rows that are longer than a new header show that a part of it was lost.
        if not self._header_has_fitted and len(fields) > len(header.names) > 0:
            return read_plain(fields)
        return values

    def _confirmed(self, frame: Frame, size: int) -> list[Frame]:
        (answer,) = frame.answers
        source, time_ns = (answer.tag, type(answer)), answer.time_ns
        while self._held:
            oldest = next(iter(self._held))
            if len(self._held) < MAX_TAGS and self._age_ns(oldest, time_ns) < CONFIRM_WITHIN_NS:
                break
            self._give_up(oldest)
        frames = [frame]
        if source in self._held:
            if len(self._known) >= MAX_TAGS:
                self._known.clear()
            self._known.add(source)
            if self._age_ns(source, time_ns) < LATEST_RELEASE_NS:
                frames.insert(0, self._held.pop(source).frame)
            else:
                self.counts.skipped_bytes += self._held.pop(source).size
        elif source not in self._known:
            self._held[source] = _Held(frames.pop(), size)
        self.counts.frames += len(frames)
        return frames

    def _age_ns(self, source: _Source, time_ns: int) -> int:
        return abs(time_ns - self._held[source].frame.answers[0].time_ns)

    def _give_up(self, source: _Source) -> None:
        self.counts.damaged_frames += 1
        self.counts.skipped_bytes += self._held.pop(source).size
