"""The recent readings of the wheels and the gyro, kept since ranges arrive after newer ones."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from cftwlas.records import NS_PER_S
from cftwlas.results import Array

_FRESH_NS = NS_PER_S // 2  # a reading says nothing of times further from it than this
_KEPT = 2000  # readings: two seconds of the fastest IMU


class Readings:
    """One sensor. A reading holds since the one before it, and the latest is carried on."""

    def __init__(self) -> None:
        self._times: list[int] = []
        self._rows: list[Sequence[float]] = []

    def add(self, time_ns: int, values: Sequence[float]) -> None:
        times = self._times
        if times and time_ns < times[-1] - 2 * _FRESH_NS:  # a new run
            times.clear()
            self._rows.clear()
        at = bisect_right(times, time_ns)
        times.insert(at, time_ns)
        self._rows.insert(at, values)
        if len(times) > 2 * _KEPT:
            del times[:_KEPT], self._rows[:_KEPT]

    def over(self, start_ns: int, end_ns: int) -> tuple[Array, int] | None:
        """The mean over a span and how many readings it rests on; None if the sensor was silent."""
        times = self._times
        if not times:
            return None
        first = min(bisect_right(times, start_ns), len(times) - 1)
        last = max(min(bisect_right(times, end_ns - 1), len(times) - 1), first)
        if times[first] - start_ns > _FRESH_NS or end_ns - times[last] > _FRESH_NS:
            return None
        spans = np.diff([start_ns, *times[first:last], end_ns]) / (end_ns - start_ns)
        return spans @ np.array(self._rows[first : last + 1]), len(spans)
