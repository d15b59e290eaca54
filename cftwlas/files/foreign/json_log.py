"""A log of JSON objects as records: one on each line, after a logger's time, or in an array."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from json import JSONDecodeError
from typing import NamedTuple

from cftwlas.files.cells import is_value
from cftwlas.files.foreign.records import JSON, Record, Records, flatten
from cftwlas.files.text import Text
from cftwlas.records import MAX_LINE_BYTES

_BLOCK_LINES = 256
_LONGEST_TIME = 48  # characters before an object


class _Found(NamedTuple):
    line: int
    record: Record | ValueError
    characters: int


def json_records(text: Text) -> Records | None:
    """None for a file of which JSON is only a small part, such as a table with a note."""
    head, lines = "".join(text.head), text.lines()
    if 4 * sum(found.characters for found in _objects([head])) <= len(head):
        return None
    blocks = iter(lambda: "".join(islice(lines, _BLOCK_LINES)), "")
    return ((line, record) for line, record, _ in _objects(blocks))


def _objects(blocks: Iterable[str]) -> Iterator[_Found]:
    """After damage, the search goes on in the next line."""
    text, line = "", 1
    for block in chain(blocks, [""]):
        text, at = text + block, 0
        while (start := text.find("{", at)) >= 0:
            here = line + text.count("\n", at, start)
            try:
                value, end = JSON.raw_decode(text, start)
            except (JSONDecodeError, RecursionError) as error:
                goes_on = block and getattr(error, "pos", 0) == len(text)
                if goes_on and len(text) - start <= MAX_LINE_BYTES:
                    break
                end = text.find("\n", start) + 1 or len(text)
                size = end - start if text[start - 1 : start] in "\n" else 0
                yield _Found(here, ValueError("it is not whole JSON"), size)
            else:
                time = text[at:start].rpartition("\n")[2][-_LONGEST_TIME:].strip(" \t[]->:,;")
                logged = {"time": time} if is_value(time) else {}
                yield _Found(here, logged | flatten(value), end - start)
            at, line = end, here + text.count("\n", start, end)
        kept = len(text) if start < 0 else max(text.rfind("\n", at, start) + 1, at)
        text, line = text[kept:], line + text.count("\n", at, kept)
