"""Frames of text, declared by regular expressions whose groups are named as in `fields`."""

import re
from dataclasses import dataclass
from typing import Any

from cftwlas.radios.fields import IDS, PER_METRE, frame_of
from cftwlas.radios.parser import MAX_FRAME_BYTES, Frame, Parser
from cftwlas.records import MAX_ANSWERS, Range

LONGEST_MARK = 32  # bytes of an opening or an ending, which a read may cut in two
# A smoothed range starts from zero. Its first report may be short by half, or more.
UNSETTLED_SHARE = 0.5

_WHOLE_NUMBERS = ("count", "sequence")
_SEPARATORS = re.compile("[, ]+")


@dataclass(frozen=True)
class Text:
    """A frame runs from `opening` to `ending`, and reads as `head`, any entries, and `tail`."""

    opening: str
    head: str
    entry: str = ""
    tail: str = ""
    ending: str = r"[\r\n]"
    slots: tuple[str, ...] = ()  # the groups of `head` that list a value for each anchor
    hexadecimal: tuple[str, ...] = ()
    most_entries: int = MAX_ANSWERS
    ignored: str = ""  # a character that may stand anywhere
    opens_each_entry: bool = False  # else an opening within a frame shows that it was cut
    keep_negative: bool = False  # a range of zero or less is a measurement here, not a failure
    smoothed: bool = False

    def __call__(self, tag: str) -> Parser:
        return TextParser(self, tag)


class TextParser(Parser):
    def __init__(self, syntax: Text, tag: str) -> None:
        super().__init__(tag)
        self._syntax = syntax
        self._opening = re.compile(syntax.opening.encode())
        cut = "" if syntax.opens_each_entry else f"|(?P<cut>{syntax.opening})"
        self._ending = re.compile(f"{syntax.ending}{cut}".encode())
        self._head, self._entry, self._tail = (
            re.compile(part, re.ASCII | re.DOTALL)
            for part in (syntax.head, syntax.entry, rf"(?:{syntax.tail})\s*")
        )
        self._after_frame = False
        # How far the stream has been searched for an ending, and how far its damage is counted.
        self._searched = self._counted = 0
        self._last_anchors: set[str] | None = None

    def finish(self) -> list[Frame]:
        # A file may lack its last line end. These formats show by themselves if they are whole.
        frames: list[Frame] = []
        while not frames and self._seek_opening():
            frames = self._take(len(self._buffer))
        self._last_anchors = None
        return frames + super().finish()

    def _scan(self) -> list[Frame]:
        frames = []
        while self._seek_opening():
            start = max(1, self._searched - self._position)
            end = self._ending.search(self._buffer, start, MAX_FRAME_BYTES)
            reached = end.start() if end else min(len(self._buffer), MAX_FRAME_BYTES) - LONGEST_MARK
            self._searched = self._position + reached
            if end and end.lastgroup != "cut":
                frames += self._take(end.end())
            elif end or len(self._buffer) >= MAX_FRAME_BYTES:
                self._give_up(reached)
            else:
                break
        return frames

    def _seek_opening(self) -> bool:
        while self._after_frame and self._buffer:
            self._after_frame = self._buffer[0] in b"\r\n"
            self._drop(int(self._after_frame))
        opening = self._opening.search(self._buffer)
        self._skip(opening.start() if opening else max(0, len(self._buffer) - LONGEST_MARK))
        return opening is not None

    def _take(self, size: int) -> list[Frame]:
        frame = self._decode(self._buffer[:size].decode("ascii", "replace"))
        if frame is None:
            self._give_up(size)
            return []
        self.counts.frames += 1
        self._drop(size)
        self._after_frame = True
        return [self._doubt_newcomers(frame) if self._syntax.smoothed else frame]

    def _give_up(self, size: int) -> None:
        """Skips only the opening, since a whole frame may begin within these bytes."""
        self.counts.damaged_frames += self._position >= self._counted
        self._counted = self._position + size
        self._skip(1)

    def _decode(self, text: str) -> Frame | None:
        syntax = self._syntax
        text = text.replace(syntax.ignored, "")
        if not (head := self._head.match(text)):
            return None
        entries: list[dict[str, Any]] = []
        end = head.end()
        most = syntax.most_entries if syntax.entry else 0
        while len(entries) < most and (entry := self._entry.match(text, end)):
            entries.append(self._fields(entry))
            end = entry.end()
        if not self._tail.fullmatch(text, end):
            return None
        cycle = self._own_cycle() if syntax.entry or syntax.slots else None
        blank = Range(self._stamp(), self.tag, cycle, "", 0.0)
        listed = entries if syntax.entry else None
        return frame_of(self._fields(head), listed, blank, syntax.keep_negative)

    def _fields(self, match: re.Match[str]) -> dict[str, Any]:
        return {
            name: [self._value(name, item) for item in _SEPARATORS.split(text.strip())]
            if name in self._syntax.slots
            else self._value(name, text)
            for name, text in match.groupdict().items()
            if text is not None
        }

    def _value(self, name: str, text: str) -> str | float:
        if name in self._syntax.hexadecimal:
            value = int(text, 16)
            return value - 2**32 if name in PER_METRE and value >= 2**31 else value
        if name in IDS:
            return str(int(text)) if name in self._syntax.slots else text
        return int(text) if name in _WHOLE_NUMBERS else float(text)

    def _doubt_newcomers(self, frame: Frame) -> Frame:
        before, self._last_anchors = self._last_anchors, {one.anchor for one in frame.answers}
        return Frame(
            tuple(
                one._replace(sigma=UNSETTLED_SHARE * one.range)
                if isinstance(one, Range) and before is not None and one.anchor not in before
                else one
                for one in frame.answers
            )
        )
