"""Several logs as one, in order of time."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Protocol, TypeVar

from cftwlas.records import Entry


class Stamped(Protocol):
    @property
    def time_ns(self) -> int: ...


Timed = TypeVar("Timed", bound=Entry | Stamped)

# A wild time in the future must not hold back the rest of its log, even if a whole cycle has it.
_LOOK_AHEAD = 65


def merged(logs: Sequence[Iterable[Timed]], shift_ns: int = 0) -> Iterator[Timed]:
    """Each log keeps its own order. At equal times, the log that is named first comes first.

    `shift_ns` puts the last log on the clock of the others.
    """
    if len(logs) == 1:
        return iter(logs[0])
    due = [*map(_due, logs[:-1]), _due(logs[-1], shift_ns)]
    return (entry for _, entry in heapq.merge(*due, key=lambda timed: timed[0]))


def _due(log: Iterable[Timed], shift_ns: int = 0) -> Iterator[tuple[int, Timed]]:
    """Each entry with its time, unless those after it show that this lies far ahead."""
    timed = ((time_of(entry) + shift_ns, entry) for entry in log if entry)
    ahead = deque(islice(timed, _LOOK_AHEAD))
    while ahead:
        time_ns, entry = ahead.popleft()
        yield min(time_ns, ahead[-1][0]) if ahead else time_ns, entry
        ahead.extend(islice(timed, 1))


def time_of(entry: Entry | Stamped) -> int:
    return max(one.time_ns for one in entry) if isinstance(entry, list) else entry.time_ns
