"""The times of a capture's cycles, where its frames state none.

A tag's time stamps give them exactly, but for whole wraps of its counter. With 32 bits those count:
a wrong number of wraps is a wrong drift, and so a wrong range. So each exchange is timed from the
last one with the same anchor, which is a whole number of periods before it.
"""

import collections
from itertools import takewhile
from statistics import median_low
from typing import cast

from cftwlas.frontend.clock_filter import Counter
from cftwlas.records import MAX_ANSWERS, MAX_TAGS, NS_PER_S, Answer, Exchange

START_NS = NS_PER_S  # not zero, which in a message means "on arrival"
LONGEST_STEP_NS = 3600 * NS_PER_S  # a radio's clock that steps further, or back, has restarted
LONGEST_CYCLE_NS = NS_PER_S  # or a period; a stamp that is further from its cycle is garbled
SEQUENCE_MODULUS = 256  # the narrowest that any radio counts its cycles at
MOST_LOST_CYCLES = 100  # a wider gap in the count is a restart, or a garbled digit
COUNTER_WIDTHS = (32, 40, 64)
REMEMBERED_ROWS = 2 * MAX_ANSWERS  # of each tag


class Timeline:
    """Stamps whole cycles. Unless `rate_is_known`, the rate yields to one that the stamps show."""

    def __init__(
        self, rate_hz: float, rate_is_known: bool, tick_period_s: float, counts_cycles: bool
    ) -> None:
        self.period_ns = round(NS_PER_S / rate_hz)
        self.has_stamps = False
        self._rate_is_known, self._counts_cycles = rate_is_known, counts_cycles
        self._counter = Counter(tick_period_s, COUNTER_WIDTHS[0])  # as wide as the stamps so far
        self._latest_ns = START_NS
        self._recent: dict[str, list[Answer]] = {}  # the last rows of each tag, as stamped

    @property
    def rests_on_rate(self) -> bool:
        """Whether the times are only as right as a rate that nothing has confirmed."""
        stepped = self._latest_ns > START_NS
        return stepped and not (self._rate_is_known or (self.has_stamps and self._wraps_slowly))

    @property
    def _wraps_slowly(self) -> bool:
        return self._counter.wrap_s * NS_PER_S > LONGEST_CYCLE_NS

    def stamped(self, cycle: list[Answer]) -> list[Answer]:
        recent = self._recent.pop(cycle[0].tag, [])
        if all(isinstance(answer, Exchange) for answer in (*cycle, *recent[-1:])):
            recent = [answer for answer in recent if isinstance(answer, Exchange)]
            times_ns = self._by_ticks(cast(list[Exchange], cycle), cast(list[Exchange], recent))
        else:
            times_ns = [self._by_count(cycle[0], recent[-1] if recent else None)] * len(cycle)
        stamped = [answer._replace(time_ns=ns) for answer, ns in zip(cycle, times_ns)]
        self._recent[cycle[0].tag] = (recent + stamped)[-REMEMBERED_ROWS:]
        if len(self._recent) > MAX_TAGS:
            del self._recent[next(iter(self._recent))]
        self._latest_ns = max(self._latest_ns, min(times_ns))
        return stamped

    def _by_count(self, answer: Answer, last: Answer | None) -> int:
        if last is None:
            return self._latest_ns
        steps = ((answer.cycle or 0) - (last.cycle or 0)) % SEQUENCE_MODULUS
        return self._due_ns(last, steps if self._counts_cycles and steps <= MOST_LOST_CYCLES else 1)

    def _due_ns(self, last: Answer, periods: int) -> int:
        """A tag that was away comes back at the time of the others."""
        return max(
            last.time_ns + max(periods, 1) * self.period_ns, self._latest_ns - self.period_ns
        )

    def _by_ticks(self, cycle: list[Exchange], recent: list[Exchange]) -> list[int]:
        self._widen_counter(cycle)
        found: dict[int, int] = {}  # by index in the cycle
        for index, answer in enumerate(cycle):
            if (time_ns := self._by_its_anchor(answer, recent + cycle[:index])) is not None:
                found[index] = time_ns
        if not found:
            found[0] = self._after(recent[-1], cycle[0], 1) if recent else self._latest_ns
        middle_ns, span_ns = median_low(found.values()), max(self.period_ns, LONGEST_CYCLE_NS)
        if len({answer.request_tx for answer in cycle}) == 1:
            return [middle_ns] * len(cycle)
        found = {index: ns for index, ns in found.items() if abs(ns - middle_ns) <= span_ns}
        # An anchor that is new was polled less than a wrap from its neighbour, for all we know.
        first = min(found)
        for index in (*range(first + 1, len(cycle)), *reversed(range(first))):
            sign = 1 if index > first else -1
            step_ns = self._ticked_ns(*(cycle[index - sign], cycle[index])[::sign])
            found.setdefault(index, found[index - sign] + sign * step_ns * (step_ns <= span_ns))
        return [found[index] for index in range(len(cycle))]

    def _widen_counter(self, cycle: list[Exchange]) -> None:
        self.has_stamps = True
        # The least of a cycle, since two fields that ran together make one stamp look wide.
        size = min(max(answer.request_tx, answer.request_rx) for answer in cycle)
        if size > self._counter.mask:
            bits = next(width for width in COUNTER_WIDTHS if size.bit_length() <= width)
            self._counter = Counter(self._counter.tick_s, bits)

    def _by_its_anchor(self, answer: Exchange, before: list[Exchange]) -> int | None:
        since = list(takewhile(answer.anchor.__ne__, (row.anchor for row in reversed(before))))
        if len(since) == len(before):
            return None
        # Where it missed a turn, the others have answered twice.
        periods = max(collections.Counter(since).values(), default=1)
        return self._after(before[-len(since) - 1], answer, periods)

    def _after(self, earlier: Exchange, later: Exchange, periods: int) -> int:
        due_ns, ticked_ns = self._due_ns(earlier, periods), self._ticked_ns(earlier, later)
        if ticked_ns > LONGEST_STEP_NS:
            return due_ns
        drifted_ns, wrap_ns = self._drifted_ns(earlier, later), self._counter.wrap_s * NS_PER_S
        wraps = round(((drifted_ns or due_ns - earlier.time_ns) - ticked_ns) / wrap_ns)
        interval_ns = ticked_ns + round(max(wraps, 0) * wrap_ns)
        if drifted_ns and interval_ns and not self._rate_is_known:
            self.period_ns, self._rate_is_known = interval_ns // periods, True
        return earlier.time_ns + interval_ns

    def _drifted_ns(self, earlier: Exchange, later: Exchange) -> float:
        """How long the clocks took to drift apart, where that counts the wraps; else 0."""
        measured = later.drift and later.drift_sigma and earlier.anchor == later.anchor
        if not measured or self._wraps_slowly:
            return 0.0
        ticks = later.request_tx - earlier.request_tx - (later.request_rx - earlier.request_rx)
        interval_s = self._counter.signed(ticks) * self._counter.tick_s / later.drift
        error_s = interval_s * later.drift_sigma / abs(later.drift)
        return interval_s * NS_PER_S if 0 < 3 * error_s < self._counter.wrap_s / 2 else 0.0

    def _ticked_ns(self, earlier: Exchange, later: Exchange) -> int:
        """The time from one request to another by the tag's counter, less whole wraps."""
        ticks = (later.request_tx - earlier.request_tx) & self._counter.mask
        return round(ticks * self._counter.tick_s * NS_PER_S)
