"""A body: its antennas, and the recent readings of its wheels and its gyro.

Those are kept, since ranges arrive after newer ones.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.measurements import NO_ARM, lever_of
from cftwlas.estimator.motion import WheelOdometry
from cftwlas.records import NS_PER_S, Gyro, Vector, Wheels

GYRO_SIGMA = 0.01  # rad/s, of a reading that states none
GYRO_SCALE_SIGMA = 0.03  # its scale, its tilt, and its stamps against the wheels'
_SPEED_CHANGE, _TURN_CHANGE = 1.0, 2.0  # m/s² and rad/s², while a reading is overdue
_AWAITED_NS = NS_PER_S // 2  # the longest that a sensor is waited for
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


class Odometry:
    """The state follows the centre of the antennas, which ranges see without any heading."""

    def __init__(self, arms: Mapping[str, Vector]) -> None:
        self.mount(arms)
        self._wheels, self._gyro = Readings(), Readings()
        self.heard: dict[type, int] = {}  # the latest stamp of the wheels, and of the gyro
        self._ahead_ns: dict[type, int] = {}  # how far it was ahead of the last cycle's

    def mount(self, arms: Mapping[str, Vector]) -> None:
        """`arms` are where the tags are, from the base."""
        x, y, z = np.mean(list(arms.values()) or [NO_ARM], axis=0).tolist()
        self.arms = {tag: (a - x, b - y, c - z) for tag, (a, b, c) in arms.items()}
        self.base, self.lever, self.two_antennas = (-x, -y, -z), lever_of((x, y, z)), len(arms) > 1

    def mark(self, cycle_ns: int) -> None:
        self._ahead_ns = {kind: max(at - cycle_ns, 0) for kind, at in self.heard.items()}

    def add(self, reading: Wheels | Gyro) -> int:
        """Returns a time that the ranges must have reached, on whatever clock the sensor is."""
        kind, time_ns = type(reading), reading.time_ns
        # By the earlier of two readings, so that one stamp from the future moves nothing.
        reached_ns = min(time_ns, self.heard.get(kind, 0)) - self._ahead_ns.get(kind, 0)
        self.heard[kind] = time_ns
        if isinstance(reading, Gyro):
            self._gyro.add(time_ns, (reading.rate, (reading.sigma or GYRO_SIGMA) ** 2))
        else:
            self._wheels.add(time_ns, (*reading[1:4], reading.vx_sigma**2, reading.wz_sigma**2))
        return reached_ns

    def spoken_until(self, time_ns: int) -> int:
        """At the start of a turn, one sensor's new reading must not meet the other's old one."""
        return min([time_ns, *(at for at in self.heard.values() if time_ns - at <= _AWAITED_NS)])

    def over(
        self, start_ns: int, end_ns: int
    ) -> tuple[WheelOdometry | None, tuple[float, float] | None]:
        """What the wheels say of a span of time, and the gyro's rate with its variance."""
        wheels, gyro = None, None
        if span := self._wheels.over(start_ns, end_ns):
            (vx, vy, wz, speed_variance, turn_variance), count, overdue_s = span
            stated = (math.hypot(vx, vy, wz) > 0) / count  # wheels that stand still have no noise
            speed_variance = speed_variance * stated + (_SPEED_CHANGE * overdue_s) ** 2
            turn_variance = turn_variance * stated + (_TURN_CHANGE * overdue_s) ** 2
            wheels = WheelOdometry(vx, vy, wz, speed_variance, turn_variance)
        if span := self._gyro.over(start_ns, end_ns):
            (rate, variance), count, overdue_s = span
            variance = variance / count + (GYRO_SCALE_SIGMA * rate) ** 2
            gyro = rate, variance + (_TURN_CHANGE * overdue_s) ** 2
        return wheels, gyro
