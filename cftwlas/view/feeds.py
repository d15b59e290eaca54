"""Fills a tape without ROS: a radio's or a log's records go through a localizer of its own."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from cftwlas.frontend.cycles import JUMP_BACK_NS, Gatherer, with_lookahead
from cftwlas.frontend.ranging import Ranger
from cftwlas.localizer import Localizer
from cftwlas.records import MAX_TAGS, NS_PER_S, Exchange, Range, Vector
from cftwlas.results import AnchorHealth, Fix, Notice, Status, TagHealth
from cftwlas.settings import Settings
from cftwlas.view.board import Board
from cftwlas.view.scene import scene_of
from cftwlas.view.tape import Tape

# When a record comes, the record or None, and whether more of its instant follow.
Timed = tuple[int, Any, bool]

_LONGEST_PAUSE_NS = 10 * NS_PER_S  # a longer one in a log has ended every track, and is cut to it
_RATE_S = 5.0  # the time that a rate is averaged over


def fill(
    tape: Tape,
    records: Iterable[Timed],
    localizer: "Localizer | Unmapped",
    places: Mapping[str, Vector],
    trouble: Callable[[], list[str]] = list,
) -> None:
    """`trouble` is that of the source."""
    board = Board()

    def tick(now_ns: int) -> None:
        localizer.advance(now_ns)
        problems = trouble() + [notice.text for notice in localizer.problems()]
        anchors, tags = localizer.anchor_health(now_ns), localizer.tag_health(now_ns)
        board.post(tape.due, scene_of(places, anchors, tags, problems))
        tape.add(board.at(tape.due))

    for now_ns, record, more in records:
        while (due_ns := round(tape.due * NS_PER_S)) < now_ns:
            tick(due_ns)
        if record:
            localizer.add(record, now_ns, more)
    localizer.flush()
    tick(round(tape.due * NS_PER_S))
    tape.complete = True


def by_stamps(records: Iterable[Any]) -> Iterator[Timed]:
    """On a clock that starts at zero and never goes back, though senders' clocks differ or jump."""
    now_ns, latest_shift, shifts = 0, 0, dict[str, int]()
    for record, more in with_lookahead(filter(None, records)):
        first = record[0] if isinstance(record, list) else record
        sender = getattr(first, "tag", getattr(first, "sender", ""))
        for shift in shifts.get(sender, latest_shift), latest_shift:
            if -JUMP_BACK_NS <= first.time_ns + shift - now_ns <= _LONGEST_PAUSE_NS and shifts:
                break
        else:
            paused = sender in shifts and first.time_ns + shifts[sender] > now_ns
            shift = latest_shift = now_ns + paused * _LONGEST_PAUSE_NS - first.time_ns
        shifts[sender], now_ns = shift, max(now_ns, first.time_ns + shift)
        yield now_ns, record, more


class Unmapped:
    """Stands in for the localizer where there is no anchor file yet. Its fixes have only ranges."""

    def __init__(self, settings: Settings, advice: str) -> None:
        self._settings, self._advice = settings, advice
        self._tags: dict[str, tuple[Gatherer, Ranger]] = {}
        self._fixes: dict[str, tuple[Fix, _Rate]] = {}
        self._anchors: dict[str, _Rate] = {}

    def add(self, record: Any, now_ns: int, more: bool = False) -> None:
        answers = record if isinstance(record, list) else [record]
        for answer in (one for one in answers if isinstance(one, Range | Exchange)):
            if max(len(self._tags), len(self._anchors)) > MAX_TAGS:  # noise, read as ids
                self._tags, self._fixes, self._anchors = {}, {}, {}
            if (tag := answer.tag) not in self._tags:
                self._tags[tag] = Gatherer(self._settings.cycle_timeout), Ranger({}, self._settings)
            gatherer, ranger = self._tags[tag]
            self._anchors.setdefault(answer.anchor, _Rate(now_ns)).count(now_ns)
            for cycle in gatherer.add(answer, more or answer is not answers[-1]):
                links, status = ranger.measure(cycle).links, Status.TOO_FEW_ANCHORS
                rate = self._fixes[tag][1] if tag in self._fixes else _Rate(now_ns)
                fix = Fix(cycle.time_ns, tag, cycle.number, status, None, None, links, None)
                self._fixes[tag] = fix, rate.count(now_ns)

    def advance(self, now_ns: int) -> None:
        """A cycle that stays open is closed by its tag's next."""

    def flush(self) -> None:
        pass

    def problems(self) -> list[Notice]:
        return [Notice("no_anchors", self._advice, warning=True)]

    def anchor_health(self, now_ns: int) -> Iterator[AnchorHealth]:
        for name, rate in self._anchors.items():
            silence = rate.silence(now_ns)
            state, hz = ("ok", rate.hz) if silence < _RATE_S else ("out_of_range", 0.0)
            cause = f"not heard for {silence:.0f} s"
            yield AnchorHealth(name, state, cause, hz, math.nan, math.nan, 0, 0, silence)

    def tag_health(self, now_ns: int) -> Iterator[TagHealth]:
        for tag, (fix, rate) in self._fixes.items():
            yield TagHealth(tag, "no anchor file", rate.hz, 0.0, rate.silence(now_ns), fix)


class _Rate:
    """Events over the time that they took, of which the older count less."""

    def __init__(self, now_ns: int) -> None:
        self._last_ns, self._events, self._span_s = now_ns, -1.0, 0.0

    @property
    def hz(self) -> float:
        return self._events / self._span_s if self._span_s else 0.0

    def silence(self, now_ns: int) -> float:
        return (now_ns - self._last_ns) / NS_PER_S

    def count(self, now_ns: int) -> "_Rate":
        step = self.silence(now_ns)
        kept = math.exp(-step / _RATE_S)
        self._events, self._span_s = kept * self._events + 1, kept * self._span_s + step
        self._last_ns = now_ns
        return self
