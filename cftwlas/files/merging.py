"""Several logs as one, in order of time."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from cftwlas.records import Entry

# A wild time in the future must not hold back the rest of its log, even if a whole cycle has it.
_LOOK_AHEAD = 65


def merged(logs: Sequence[Iterable[Entry]]) -> Iterator[Entry]:
    """Each log keeps its own order. At equal times, the log that is named first comes first."""
    if len(logs) == 1:
        return iter(logs[0])
    return (entry for _, entry in heapq.merge(*map(_due, logs), key=lambda timed: timed[0]))


def _due(log: Iterable[Entry]) -> Iterator[tuple[int, Entry]]:
    """Each entry with its time, unless those after it show that this lies far ahead."""
    entries = (entry for entry in log if entry)
    timed = ((max(a.time_ns for a in e) if isinstance(e, list) else e.time_ns, e) for e in entries)
    ahead = deque(islice(timed, _LOOK_AHEAD))
    while ahead:
        time_ns, entry = ahead.popleft()
        yield min(time_ns, ahead[-1][0]) if ahead else time_ns, entry
        ahead.extend(islice(timed, 1))
