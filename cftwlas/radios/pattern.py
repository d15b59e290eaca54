"""A text format of the user's own: a regular expression whose groups are named as in `fields`."""

import math
import re
from functools import partial
from typing import Any

from cftwlas.errors import InputError
from cftwlas.radios.fields import IDS, NS_PER_UNIT, PER_METRE, POWERS, frame_of
from cftwlas.radios.formats import Format
from cftwlas.radios.parser import Frame, LineParser
from cftwlas.records import MAX_ID_LENGTH, Range

LARGEST_NUMBER = 1e18  # microseconds of Unix time are below it

_OF_THE_LINE = ("tag", *NS_PER_UNIT)
_NAMES = ("anchor", *PER_METRE, *_OF_THE_LINE, *POWERS)
_EXAMPLE = r"A(?P<anchor>\d+)=(?P<range>[\d.]+)"


def pattern_format(pattern: str) -> Format:
    """The format, or an InputError that says what `pattern` lacks."""
    try:
        names = (compiled := re.compile(pattern)).groupindex.keys()
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"pattern: this is no regular expression: {error}") from None
    if unknown := [name for name in names if name not in _NAMES]:
        raise InputError(f"pattern: a group is named '{unknown[0]}'; use {', '.join(_NAMES)}")
    if "anchor" not in names or len(names & PER_METRE) != 1 or len(names & NS_PER_UNIT) > 1:
        raise InputError(
            "pattern: it needs a group named anchor, one of range, range_cm and range_mm, and at "
            f"most one time, as in '{_EXAMPLE}'"
        )
    return Format(
        "pattern", partial(PatternParser, compiled),
        "check that the firmware prints lines that the pattern matches", frame_is_cycle=False,
        time_may_be_ms="time" in names,
    )  # fmt: skip


class PatternParser(LineParser):
    """Each match is an answer. A tag or a time that any match gives holds for the whole line."""

    def __init__(self, pattern: re.Pattern[str], tag: str) -> None:
        super().__init__(tag)
        self._pattern = pattern

    def finish(self) -> list[Frame]:
        """A last line without its end is whole if one more digit would change no group."""
        frames = []
        if self._buffer and not self._overlong:
            line = self._buffer.decode("utf-8", "replace")
            if self._matches(line) == self._matches(line + "0"):
                frames = self._take(len(self._buffer))
            else:
                self.counts.damaged_frames += 1
        return frames + super().finish()

    def _matches(self, line: str) -> list[dict[str, str]]:
        return [match.groupdict("") for match in self._pattern.finditer(line)]

    def _take(self, size: int) -> list[Frame]:
        matches = self._matches(self._buffer[:size].decode("utf-8", "replace"))
        frames = self._decode(matches) if matches else None
        self.counts.damaged_frames += bool(matches) and frames is None
        self.counts.frames += len(frames or ())
        self._pass(size, understood=bool(frames))
        return frames or []

    def _decode(self, matches: list[dict[str, str]]) -> list[Frame] | None:
        try:
            found = [{n: _value(n, text) for n, text in one.items() if text} for one in matches]
        except ValueError:
            return None
        line = {name: one[name] for one in found for name in _OF_THE_LINE if name in one}
        blank = Range(self._stamp(), self.tag, None, "", 0.0)
        frames = (frame_of(line | one, None, blank) for one in found if "anchor" in one)
        return list(filter(None, frames))


def _value(name: str, text: str) -> Any:
    if name in IDS:
        if not (0 < len(text.strip()) <= MAX_ID_LENGTH and text.strip().isprintable()):
            raise ValueError(text)
        return text.strip()
    value = float(int(text[:20], 16) if "x" in text.lower() else text.replace(",", "."))
    if abs(value) > LARGEST_NUMBER or (math.isnan(value) and name in NS_PER_UNIT):
        raise ValueError(text)
    return value
