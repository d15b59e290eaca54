"""The recent readings of the wheels and the gyro, kept since ranges arrive after newer ones."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cftwlas.records import NS_PER_S

_FRESH_NS = NS_PER_S  # a reading says nothing of times further from it than this
_KEPT = 2000  # readings: two seconds of the fastest IMU


class Span(NamedTuple):
    """What a sensor says of some span of time."""

    means: list[float]
    readings: int  # how many they rest on
    overdue_s: float  # for how long the latest has been carried on past the time of the next


class Readings:
    """One sensor. A reading holds since the one before it, and the latest is carried on."""

    def __init__(self) -> None:
        self._times: list[int] = []
        self._rows: list[Sequence[float]] = []

    def add(self, time_ns: int, values: Sequence[float]) -> None:
        times = self._times
        if times and time_ns < times[-1] - _FRESH_NS:  # a new run
            times.clear()
            self._rows.clear()
        at = bisect_right(times, time_ns)
        times.insert(at, time_ns)
        self._rows.insert(at, values)
        if len(times) > 2 * _KEPT:
            del times[:_KEPT], self._rows[:_KEPT]

    def over(self, start_ns: int, end_ns: int) -> Span | None:
        """None if the sensor was silent then."""
        times = self._times
        if not times:
            return None
        first = min(bisect_right(times, start_ns), len(times) - 1)
        last = max(min(bisect_right(times, end_ns - 1), len(times) - 1), first)
        if times[first] - start_ns > _FRESH_NS or end_ns - times[last] > _FRESH_NS:
            return None
        spans = np.diff([start_ns, *times[first:last], end_ns]) / (end_ns - start_ns)
        means = (spans @ np.array(self._rows[first : last + 1])).tolist()
        due_ns = 2 * times[last] - times[max(last - 1, 0)]
        return Span(means, len(spans), max(end_ns - due_ns, 0) / NS_PER_S)
