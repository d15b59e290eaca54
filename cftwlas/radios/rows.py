"""The `csv` format: a row of a log, less its time, for each answer.

tag,cycle,anchor,request_tx,request_rx,response_tx,response_rx[,request_sigma,…]
tag,cycle,anchor,range[,sigma,…]
tag,anchor,range[,cycle[,sigma,…]]

A header line may name other columns, or another order.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from cftwlas.radios.parser import CYCLE_MODULUS, MAX_FRAME_BYTES, Frame, Parser
from cftwlas.records import MAX_ID_LENGTH, MAX_TAGS, NS_PER_S, Anchor, Answer, Exchange, Range

TICKS = ("request_tx", "request_rx", "response_tx", "response_rx")
# The columns of a row without a header, and how many of them it must have.
LAYOUTS = (
    (Exchange._fields[1:], 7),
    (Range._fields[1:], 4),
    (("tag", "anchor", "range", "cycle", *Range._fields[5:]), 3),
)
FEWEST_FIELDS = 3

# A row has no opening, so one that lost its first bytes reads as a row of another tag, which the
# localizer might then follow. A tag is believed once it is named again within this time.
CONFIRM_WITHIN_NS = 15 * NS_PER_S
# Its first row is given too, unless it is so old that it would read as time jumping back.
LATEST_RELEASE_NS = NS_PER_S // 2

_LINE_END = re.compile(rb"[\r\n]")
_LEADING_NOISE = re.compile(r"^[^!-~]+")
_ID = re.compile(rf"[ -~]{{1,{MAX_ID_LENGTH}}}")
_UNSIGNED = re.compile(r"\d{1,20}|0[xX][0-9A-Fa-f]{1,16}")
# A range has a point or an exponent, which tells it from a time stamp, an id or a cycle.
_METRES = re.compile(r"[-+]?(?:\d*\.\d+(?:e[-+]?\d+)?|\d+e[-+]?\d+|nan|inf)", re.IGNORECASE)


def _id(text: str) -> str:
    if not _ID.fullmatch(text):
        raise ValueError(text)
    return text


def _unsigned(text: str) -> int:
    if not _UNSIGNED.fullmatch(text):
        raise ValueError(text)
    value = int(text, 16 if "x" in text.lower() else 10)
    if value >= 2**64:
        raise ValueError(text)
    return value


def _number(low: float, high: float) -> Callable[[str], float]:
    def convert(text: str) -> float:
        if not low <= (value := float(text or 0)) <= high:
            raise ValueError(text)
        return value

    return convert


# The bounds are far beyond any radio's. They are there to refuse two rows that ran together.
_CONVERTERS: dict[str, Callable[[str], Any]] = {
    "time": _number(0, 2**32),
    "tag": lambda text: text and _id(text),
    "cycle": lambda text: _unsigned(text) % CYCLE_MODULUS if text else None,
    "anchor": _id,
    "range": float,
    "drift": _number(-0.01, 0.01),
    "drift_sigma": _number(0, 0.01),
    **dict.fromkeys(TICKS, _unsigned),
    **dict.fromkeys(("sigma", "request_sigma", "response_sigma"), _number(0, 1e4)),
    **dict.fromkeys(("rx_power", "first_path_power"), _number(-200, 30)),
}


class _Held(NamedTuple):
    frame: Frame
    size: int


class RowParser(Parser):
    """Gives one frame a row. Gathering them into cycles is the receiver's job."""

    def __init__(self, tag: str) -> None:
        super().__init__(tag)
        self._header: tuple[str, ...] = ()
        self._last_row: list[str] = []
        self._known_tags: set[str] = set()
        self._held: dict[str, _Held] = {}  # oldest first
        self._overlong = False
        self._after_row = False

    def finish(self) -> list[Frame]:
        if self._buffer.count(b",") >= FEWEST_FIELDS - 1:
            self.counts.damaged_frames += 1  # it may have lost digits, and nothing would show it
        self._overlong = False
        while self._held:
            self._give_up(next(iter(self._held)))
        return super().finish()

    def _scan(self) -> list[Frame]:
        frames: list[Frame] = []
        while self._buffer:
            end = _LINE_END.search(self._buffer, 0, MAX_FRAME_BYTES)
            if end is None and len(self._buffer) < MAX_FRAME_BYTES:
                break
            if end is None or self._overlong:
                self._overlong, self._after_row = end is None, False
                self._skip(MAX_FRAME_BYTES if end is None else end.end())
            elif end.start() == 0:
                (self._drop if self._after_row else self._skip)(1)
            else:
                frames += self._take(end.start())
        return frames

    def _take(self, size: int) -> list[Frame]:
        line = _LEADING_NOISE.sub("", self._buffer[:size].decode("ascii", "replace"))
        fields = [field.strip() for field in line.split(",")]
        names = tuple(field.lower() for field in fields)
        frame = None
        if is_header := "anchor" in names and ("range" in names or set(TICKS) <= set(names)):
            self._header = names
        elif not line.startswith("#"):
            time_ns = self._stamp()
            frame = self._read(fields, time_ns) or self._read(self._last_part(fields), time_ns)
            self.counts.damaged_frames += frame is None and len(fields) >= FEWEST_FIELDS
        self._after_row = is_header or frame is not None
        (self._drop if self._after_row else self._skip)(size)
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
        own_time_s = values.pop("time", None)
        values |= {"tag": values.get("tag") or self.tag, "cycle": values.get("cycle")}
        kind = Exchange if values.keys() >= set(TICKS) else Range
        answer = kind(time_ns, **{name: values[name] for name in kind._fields if name in values})
        own_time_ns = None if own_time_s is None else round(own_time_s * 1e6) * 1000
        return Frame((answer,), radio_time_ns=own_time_ns)

    def _values(self, fields: list[str]) -> dict[str, Any] | None:
        for names, fewest in [(self._header, len(self._header))] if self._header else LAYOUTS:
            row = dict(zip(names, fields))
            if not fewest <= len(fields) <= len(names):
                continue
            if not self._header and "range" in row and not _METRES.fullmatch(row["range"]):
                continue
            try:
                return {key: _CONVERTERS[key](row[key]) for key in row.keys() & _CONVERTERS}
            except ValueError:
                continue
        return None

    def _confirmed(self, frame: Frame, size: int) -> list[Frame]:
        tag, time_ns = frame.answers[0].tag, frame.answers[0].time_ns
        while self._held:
            oldest = next(iter(self._held))
            if len(self._held) < MAX_TAGS and self._age_ns(oldest, time_ns) < CONFIRM_WITHIN_NS:
                break
            self._give_up(oldest)
        frames = [frame]
        if tag in self._held:
            if len(self._known_tags) >= MAX_TAGS:
                self._known_tags.clear()
            self._known_tags.add(tag)
            if self._age_ns(tag, time_ns) < LATEST_RELEASE_NS:
                frames.insert(0, self._held.pop(tag).frame)
            else:
                self.counts.skipped_bytes += self._held.pop(tag).size
        elif tag not in self._known_tags:
            self._held[tag] = _Held(frames.pop(), size)
        self.counts.frames += len(frames)
        return frames

    def _age_ns(self, tag: str, time_ns: int) -> int:
        return abs(time_ns - self._held[tag].frame.answers[0].time_ns)

    def _give_up(self, tag: str) -> None:
        self.counts.damaged_frames += 1
        self.counts.skipped_bytes += self._held.pop(tag).size


def encode(cycle: Sequence[Answer], anchors: Mapping[str, Anchor]) -> bytes:
    """A row for each answer, without the zeros at its end that mean "not measured"."""
    lines = []
    for answer in cycle:
        fields = list(answer[1:])
        while len(fields) > len(answer) - len(answer._field_defaults) - 1 and not fields[-1]:
            fields.pop()
        lines.append(",".join("" if field is None else str(field) for field in fields) + "\r\n")
    return "".join(lines).encode()
