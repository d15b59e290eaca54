"""Gathers the answers of one tag into cycles.

Answers belong together by a key: the request's time stamp where requests are broadcast, else the
radio's cycle number. Both are believed only once two anchors have shared one. Without a key a
cycle ends when an anchor repeats, or at a pause.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from cftwlas.records import MAX_ANSWERS, NS_PER_S, Answer, Exchange, Range
from cftwlas.results import Counts

JUMP_BACK_NS = NS_PER_S  # stamps that go back further than this belong to a new run
_LATELY = 5  # cycles for which a silent anchor is still waited for
_REMEMBERED = 32  # closed cycles that can still tell a late or doubled answer
_MOST_OPEN = 32
_LONELY = 24  # cycles in a row with one answer, after which the key is no longer believed
_NARROWEST = 8  # a cycle counter has at least three bits
_PAUSE = 0.6  # of the period between an anchor's answers: longer than any gap within a round

Item = TypeVar("Item")


class Cycle:
    """The answers to one request, or to one round of polls, in the order that they came."""

    __slots__ = ("by_anchor", "key", "latest_ns", "number", "open", "serial", "time_ns")

    def __init__(self, first: Answer, key: int | None, serial: int) -> None:
        self.time_ns = self.latest_ns = first.time_ns
        self.number = serial if first.cycle is None else first.cycle
        self.by_anchor = {first.anchor: first}
        self.key, self.serial, self.open = key, serial, True

    @property
    def answers(self) -> list[Answer]:
        return list(self.by_anchor.values())


class Gatherer:
    """`everyone` is how many anchors there are, if known: the first cycle waits for no more."""

    def __init__(self, timeout_s: float, counts: Counts | None = None, everyone: int = 0) -> None:
        self.timeout_ns = round(timeout_s * NS_PER_S)
        self._counts, self._everyone = counts or Counts(), everyone
        self._open: list[Cycle] = []
        self._closed: deque[Cycle] = deque(maxlen=_REMEMBERED)
        self._by_key: dict[int | None, Cycle] = {}
        self._heard: dict[str, int] = {}  # the anchors heard lately, and in which cycle
        self._serial = self._lonely = self._period_ns = 0
        self._awaited = 0  # a cycle with no more answers than this is not complete
        self._by_request = self._by_number = False
        self._depth = _REMEMBERED  # how far back a key is unique; less for a narrow counter

    @property
    def waiting(self) -> bool:
        return bool(self._open)

    def add(self, answer: Answer, more: bool = False) -> list[Cycle]:
        """The cycles that this answer closes. With `more`, others of its instant follow."""
        if self._by_request and self._joins_quietly(answer):
            return []
        done: list[Cycle] = []
        while self._open and answer.time_ns - self._open[0].latest_ns > self.timeout_ns:
            done.append(self._close())
        if not self._by_request and self._open:
            self._learn(answer)
        if self._by_request and isinstance(answer, Exchange):
            cycle = self._by_its_key(answer, answer.request_tx)
        elif self._by_number and answer.cycle is not None:
            cycle = self._by_its_key(answer, answer.cycle)
        else:
            cycle = self._by_its_turn(answer, done)
        if cycle is not None and not more and self._complete(cycle):
            while cycle.open:
                done.append(self._close())
        while len(self._open) > _MOST_OPEN:
            done.append(self._close())
        return done

    def add_whole(self, answers: list[Answer]) -> list[Cycle]:
        """Closes a cycle that came in one piece, after any that are open."""
        done = self.flush()
        first = answers[0]
        for earlier in self._closed:
            if earlier.by_anchor.get(first.anchor) == first:
                self._counts.duplicate += len(answers)
                return done
        cycle = self._start(first, None)
        for answer in answers[1:]:
            self._join(cycle, answer)
        return done + self.flush()

    def flush(self) -> list[Cycle]:
        return [self._close() for _ in range(len(self._open))]

    def _joins_quietly(self, answer: Answer) -> bool:
        """A short cut for most answers: they join the one open cycle, and leave it open."""
        if len(self._open) != 1:
            return False
        cycle = self._open[0]
        answers, ahead = cycle.by_anchor, answer.time_ns - cycle.latest_ns
        if (
            answer[4] != cycle.key
            or answer.anchor in answers
            or not 0 <= ahead <= self.timeout_ns
            or len(answers) >= self._awaited
        ):
            return False
        answers[answer.anchor], cycle.latest_ns = answer, answer.time_ns
        return True

    def _complete(self, cycle: Cycle) -> bool:
        count = len(cycle.by_anchor)
        if count == self._everyone:
            return True
        lately = len(self._heard)
        return count >= lately > 1 and self._heard.keys() <= cycle.by_anchor.keys()

    def _learn(self, answer: Answer) -> None:
        """Notices a key that two anchors share, and sorts the open cycle by it."""
        cycle = self._open[-1]
        last = next(reversed(cycle.by_anchor.values()))
        if last.anchor == answer.anchor:
            return
        if isinstance(answer, Exchange) and isinstance(last, Exchange):
            self._by_request = answer.request_tx == last.request_tx
        if not self._by_request:
            if self._by_number or answer.cycle is None or answer.cycle != last.cycle:
                return
            before = self._closed[-1].number if self._closed else None
            if before == answer.cycle == cycle.number:
                return  # a constant
            self._by_number = True
        pending = [earlier for cycle in self._open for earlier in cycle.by_anchor.values()]
        self._serial -= len(self._open)
        self._open.clear()
        self._by_key.clear()
        for earlier in pending:
            by_request = self._by_request and isinstance(earlier, Exchange)
            self._by_its_key(earlier, earlier[4] if by_request else earlier.cycle)  # type: ignore

    def _by_its_key(self, answer: Answer, key: int | None) -> Cycle | None:
        cycle = self._by_key.get(key)
        if cycle is None:
            if len(self._closed) == _REMEMBERED and answer.time_ns < self._closed[0].time_ns:
                return self._late(answer)
            return self._start(answer, key)
        age = self._serial - cycle.serial
        earlier = cycle.by_anchor.get(answer.anchor)
        if earlier is None and cycle.open:
            return self._join(cycle, answer)
        if not self._counted_on_to(cycle):
            lately = age <= self._depth and abs(answer.time_ns - cycle.time_ns) < JUMP_BACK_NS
            if earlier is None and lately:
                return self._late(answer)
            if earlier and _same(earlier, answer, age <= self._depth or self._serial > 2):
                self._counts.duplicate += 1
                return None
        # The key has come round again: a narrow counter, a constant or a restart.
        self._depth = max(age // 2, 1)
        if age == 1:
            self._by_number = self._by_request = False
        return self._start(answer, key)

    def _counted_on_to(self, cycle: Cycle) -> bool:
        """Whether an old cycle's number is also about the next one, of a counter that wraps."""
        newest = (self._open or self._closed)[-1].number
        width = max(1 << max(newest, cycle.number).bit_length(), _NARROWEST)
        return not self._by_request and 0 < (cycle.number - newest) % width <= width // 4

    def _by_its_turn(self, answer: Answer, done: list[Cycle]) -> Cycle | None:
        if not self._open and not self._closed:
            return self._start(answer, None)
        cycle = self._open[-1] if self._open else self._closed[-1]
        earlier = cycle.by_anchor.get(answer.anchor)
        before = self._closed[-1].by_anchor.get(answer.anchor) if self._closed else None
        if (earlier and _same(earlier, answer, False)) or (before and _same(before, answer, False)):
            self._counts.duplicate += 1
            return None
        period_ns = self._period_ns or self.timeout_ns
        if answer.time_ns < cycle.time_ns - _PAUSE * period_ns:
            previous = next((one for one in reversed(self._closed) if one is not cycle), cycle)
            if not previous.latest_ns <= answer.time_ns < cycle.time_ns - 2 * period_ns:
                return self._late(answer)
            done += self.flush()  # it is the other stamp that was wrong, and from the future
            return self._start(answer, None)
        if before is not None and answer.time_ns > before.time_ns:
            # Slow to rise, since a missed answer doubles an interval.
            interval, period = answer.time_ns - (earlier or before).time_ns, self._period_ns
            if interval != period:
                step = min(max(interval - period, -period // 16), period // 64)
                self._period_ns = period + step if period > 64 else interval
        if earlier is None and not self._paused(cycle, answer):
            if cycle.open:
                return self._join(cycle, answer)
            if answer.anchor not in self._heard and len(cycle.by_anchor) > 1:
                return self._late(answer)
        done += self.flush()
        return self._start(answer, None)

    def _paused(self, cycle: Cycle, answer: Answer) -> bool:
        gap = answer.time_ns - cycle.latest_ns
        if gap > 0 and cycle.time_ns == cycle.latest_ns and len(cycle.by_anchor) > 2:
            return True  # this radio stamps a whole cycle alike
        return gap > (_PAUSE * self._period_ns or self.timeout_ns)

    def _start(self, answer: Answer, key: int | None) -> Cycle:
        cycle = Cycle(answer, key, self._serial)
        self._serial += 1
        self._open.append(cycle)
        if key is not None:
            self._by_key[key] = cycle
        return cycle

    def _join(self, cycle: Cycle, answer: Answer) -> Cycle:
        if answer.anchor in cycle.by_anchor:
            self._counts.duplicate += 1
        elif len(cycle.by_anchor) >= MAX_ANSWERS:
            self._counts.over_limit += 1
        else:
            cycle.by_anchor[answer.anchor] = answer
            if answer.time_ns > cycle.latest_ns:
                cycle.latest_ns = answer.time_ns
            elif answer.time_ns < cycle.time_ns:
                cycle.time_ns = answer.time_ns
        return cycle

    def _late(self, answer: Answer) -> Cycle | None:
        self._counts.late += 1
        if len(self._heard) < _LATELY * MAX_ANSWERS:
            self._heard[answer.anchor] = self._serial
        return None

    def _close(self) -> Cycle:
        cycle = self._open.pop(0)
        cycle.open = False
        if len(self._closed) == _REMEMBERED:
            oldest = self._closed[0]
            if self._by_key.get(oldest.key) is oldest:
                del self._by_key[oldest.key]
        self._closed.append(cycle)
        self._heard.update(dict.fromkeys(cycle.by_anchor, cycle.serial))
        if len(self._heard) > len(cycle.by_anchor):
            since = cycle.serial - _LATELY
            self._heard = {anchor: at for anchor, at in self._heard.items() if at > since}
        self._awaited = min(len(self._heard), MAX_ANSWERS) - 1
        self._lonely = self._lonely + 1 if len(cycle.by_anchor) == 1 else 0
        if self._lonely == _LONELY:
            self._by_request = self._by_number = False
        return cycle


def _same(one: Answer, other: Answer, numbered: bool) -> bool:
    """Whether `other` is `one` again. A tag at rest repeats its ranges, but never its stamps."""
    if isinstance(one, Exchange):
        return one[4] == other[4] and one[5:8] == other[5:8]
    return one.time_ns == other.time_ns or (numbered and one[2:5] == other[2:5])


def with_lookahead(messages: Iterable[Item]) -> Iterator[tuple[Item, bool]]:
    """Each message, and whether the next is a range of the same tag and instant.

    Such rows of a log were one array when they were live.
    """
    held: Any = None
    for message in messages:
        if held is not None:
            yield held, isinstance(message, Range) and held[:3] == message[:3]
            held = None
        if type(message) is Range:
            held = message
        else:
            yield message, False
    if held is not None:
        yield held, False
