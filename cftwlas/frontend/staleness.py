"""Data that are older than they look: a range that a driver repeats, and cycles that queued up."""

import math
from collections import deque
from dataclasses import dataclass

from cftwlas.records import NS_PER_S
from cftwlas.results import Link

_LEAST_CHANCE = 0.05  # that a fresh range equals the last one, as rounded ranges do
_HELD_NATS = 8.0  # against a run of fresh ranges that are all equal
_LATELY, _USUALLY = 0.2, 0.02  # gains of the two means of how often a link repeats

_PAUSE_NS = 30_000_000  # cycles that come closer together than this may be of one burst
_LONGEST_QUEUE_NS = 2 * NS_PER_S  # a longer pause is a silence
_BURSTS = 4  # that the radio's period is measured over


@dataclass(slots=True)
class _Run:
    range: float
    lately: float = 0.0
    usually: float = 0.0  # before the present run
    repeats: int = 0
    nats: float = 0.0


class Repeats:
    """Of one tag. A range is held if it stays exactly the same for longer than chance allows."""

    def __init__(self) -> None:
        self._runs: dict[str, _Run] = {}

    def judged(self, links: list[Link]) -> list[Link]:
        repeated = []
        for row, link in enumerate(links):
            run = self._runs.get(link.anchor)
            if run is None:
                self._runs[link.anchor] = _Run(link.range)
            elif link.range == run.range and not link.excluded:
                run.lately, run.repeats = run.lately + _LATELY * (1.0 - run.lately), run.repeats + 1
                repeated.append((row, run))
            else:
                if run.repeats and run.nats < 2 * _HELD_NATS:
                    run.usually = 1.0 - (1.0 - run.usually) * (1.0 - _USUALLY) ** run.repeats
                run.range, run.repeats, run.nats = link.range, 0, 0.0
                run.lately *= 1.0 - _LATELY
                run.usually *= 1.0 - _USUALLY
        for row, run in repeated:
            # Where the others repeat too, the tag is at rest.
            others = [one for link in links if (one := self._runs[link.anchor]) is not run]
            others = others or [one for one in self._runs.values() if one is not run] or [run]
            shares = (max(one.lately, float(one.repeats >= run.repeats)) for one in others)
            run.nats -= math.log(max(sum(shares) / len(others), run.usually, _LEAST_CHANCE))
            if run.nats > _HELD_NATS:
                links[row] = links[row]._replace(excluded="repeated")
        return links


class Bursts:
    """Of one tag. Cycles that are stamped on arrival, several at once, were measured evenly since
    the burst before them.
    """

    def __init__(self) -> None:
        self._past: deque[tuple[int, int]] = deque(maxlen=_BURSTS)  # each one's span and cycles
        self._first_ns = self._last_ns = self._before_ns = self._count = 0

    def dated(self, stamp_ns: int) -> int:
        if not self._count or abs(stamp_ns - self._last_ns) > _PAUSE_NS:
            span_ns, took_ns = stamp_ns - self._first_ns, self._last_ns - self._first_ns
            if self._count > 1 and 4 * abs(took_ns) < span_ns < _LONGEST_QUEUE_NS:
                self._past.append((span_ns, self._count))
            else:
                self._past.clear()
            self._first_ns, self._before_ns, self._count = stamp_ns, self._last_ns, 0
        self._last_ns, self._count = stamp_ns, self._count + 1
        if sum([count - 1 for _, count in self._past]) < 2:
            return stamp_ns
        span_ns, cycles = map(sum, zip(*self._past))
        return min(self._before_ns + round((self._count - 0.5) * span_ns / cycles), stamp_ns)
