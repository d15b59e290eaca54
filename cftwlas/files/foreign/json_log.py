"""A log of JSON objects as records: one on each line, after a logger's time, or in an array."""

from collections.abc import Iterable, Iterator
from itertools import chain
from json import JSONDecodeError
from typing import NamedTuple

from cftwlas.files.cells import is_value
from cftwlas.files.damage import Damage
from cftwlas.files.foreign.records import JSON, Record, Source, flatten
from cftwlas.files.text import Text
from cftwlas.records import MAX_LINE_BYTES

_LONGEST_TIME = 48  # characters before an object


class _Found(NamedTuple):
    line: int
    record: Record | None  # None where it is damaged
    characters: int


def json_records(text: Text) -> Source | None:
    """None for a file of which JSON is only a small part, such as a table with a note."""
    head = "\n".join(text.head)
    if 4 * sum(found.characters for found in _objects([head])) <= len(head):
        return None
    damage = Damage(text.path, "record")

    def records() -> Iterator[tuple[str, Record]]:
        for line, record, _ in _objects(block for _, block in text.blocks()):
            if record is None:
                damage.add(f"line {line}", "it is not whole JSON")
            else:
                yield f"line {line}", record

    return Source(records(), damage)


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
                yield _Found(here, None, end - start if text[start - 1 : start] in "\n" else 0)
            else:
                time = text[at:start].rpartition("\n")[2][-_LONGEST_TIME:].strip(" \t[]->:,;")
                logged = {"time": time} if is_value(time) else {}
                yield _Found(here, logged | flatten(value), end - start)
            at, line = end, here + text.count("\n", start, end)
        kept = len(text) if start < 0 else max(text.rfind("\n", at, start) + 1, at)
        text, line = text[kept:], line + text.count("\n", at, kept)
