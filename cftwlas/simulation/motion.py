"""Where a robot is at any time: round and round its waypoints, with the corners eased.

The eased motion is the moving average of one that runs along straight legs at constant speed.
That bounds the acceleration at any corner, a full reversal included, and has a closed form.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple

from cftwlas.records import Vector
from cftwlas.simulation.scenario import ORIGIN, Tag


class State(NamedTuple):
    """In the anchors' frame."""

    position: Vector
    velocity: Vector
    acceleration: Vector
    heading: float
    turn_rate: float


class _Leg(NamedTuple):
    start: float  # s into the lap
    point: Vector  # from the first waypoint, so that far-off coordinates lose no precision
    velocity: Vector
    area: Vector  # the integral of `point` over the lap so far
    heading: float  # unwrapped
    heading_area: float


class Stops:
    """A route's own time, which slows to a halt before each stop and picks up after it."""

    def __init__(self, spells: Iterable[tuple[float, float]], braking: float) -> None:
        self._braking = braking  # s
        self._spells: list[tuple[float, float]] = []
        for start, end in sorted(spells):
            if self._spells and start < self._spells[-1][1] + 2 * braking:  # no time to drive
                start, until = self._spells.pop()
                end = max(end, until)
            self._spells.append((start, end))
        self._idle_at_start = self._idle(0.0)[0]

    def pace(self, time: float) -> tuple[float, float, float]:
        """The route's time, and its first and second derivatives."""
        idle, share, change = self._idle(time)
        return time - idle + self._idle_at_start, 1 - share, -change

    def _idle(self, time: float) -> tuple[float, float, float]:
        """The time lost so far, and its derivatives: each stop is a ramp up and a ramp down."""
        idle = share = change = 0.0
        for start, end in self._spells:
            for sign, since in ((1, time - start + self._braking), (-1, time - end)):
                if since > 0:
                    ramp = min(since / self._braking, 1.0)
                    idle += sign * ramp * (since - ramp * self._braking / 2)
                    share += sign * ramp
                    change += sign * (ramp < 1) / self._braking
        return idle, share, change


class Route:
    """The motion of the robot that carries a tag."""

    def __init__(self, tag: Tag, stops: Iterable[tuple[float, float]] = ()) -> None:
        self._home = tag.waypoints[0]
        self._heading = tag.heading
        self._legs = _legs(tag)  # ends with the first leg of the next lap
        self._starts = [leg.start for leg in self._legs]
        self._lap = self._starts[-1] if self._legs else 0.0
        self._head_start = tag.head_start * self._lap
        self._window = 2 * tag.speed / tag.acceleration
        self._stops = Stops(stops, tag.speed / tag.acceleration)

    def position(self, time: float) -> Vector:
        if not self._legs:
            return self._home
        time, window = (self._stops.pace(time)[0] + self._head_start) % self._lap, self._window
        (ax, ay, az), (bx, by, bz) = self._area(time - window / 2), self._area(time + window / 2)
        x, y, z = self._home
        return x + (bx - ax) / window, y + (by - ay) / window, z + (bz - az) / window

    def state(self, time: float) -> State:
        if not self._legs:
            return State(self._home, ORIGIN, ORIGIN, self._heading, 0.0)
        driven, pace, speeding = self._stops.pace(time)
        middle, window = (driven + self._head_start) % self._lap, self._window
        before, after = self._straight(middle - window / 2), self._straight(middle + window / 2)
        velocity = _slope(before.point, after.point, window)
        turning = _slope(before.velocity, after.velocity, window)
        return State(
            self.position(time),
            ahead(ORIGIN, velocity, pace),
            ahead(ahead(ORIGIN, turning, pace**2), velocity, speeding),
            math.remainder((after.heading_area - before.heading_area) / window, math.tau),
            (after.heading - before.heading) / window * pace,
        )

    def _locate(self, time: float) -> tuple[float, _Leg, float]:
        """Whole laps done, the leg, and the time on it."""
        laps, rest = divmod(time, self._lap)
        leg = self._legs[bisect_right(self._starts, rest) - 1]
        return laps, leg, rest - leg.start

    def _area(self, time: float) -> Vector:
        laps, leg, elapsed = self._locate(time)
        return ahead(_advance(leg, elapsed), self._legs[-1].area, laps)

    def _straight(self, time: float) -> _Leg:
        """The motion before easing, as a leg that starts at `time`."""
        laps, leg, elapsed = self._locate(time)
        first, last = self._legs[0], self._legs[-1]
        turn = last.heading - first.heading
        heading_area = leg.heading_area + leg.heading * elapsed + laps * last.heading_area
        heading_area += turn * laps * (self._lap * (laps - 1) / 2 + leg.start + elapsed)
        return leg._replace(
            point=ahead(leg.point, leg.velocity, elapsed),
            heading=leg.heading + laps * turn,
            heading_area=heading_area,
        )


def ahead(point: Vector, direction: Vector, amount: float = 1.0) -> Vector:
    x, y, z = direction
    return point[0] + x * amount, point[1] + y * amount, point[2] + z * amount


def turned(vector: Vector, angle: float) -> Vector:
    """`vector` turned about the vertical."""
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1], vector[2]


def mounted(robot: State, offset: Vector) -> State:
    """The state of a point fixed to the robot."""
    x, y, z = turned(offset, robot.heading)
    return robot._replace(
        position=ahead(robot.position, (x, y, z)),
        velocity=ahead(robot.velocity, (-y, x, 0.0), robot.turn_rate),
        acceleration=ahead(robot.acceleration, (x, y, 0.0), -(robot.turn_rate**2)),
    )


def _slope(before: Vector, after: Vector, span: float) -> Vector:
    return ahead(ORIGIN, ahead(after, before, -1.0), 1 / span)


def _advance(leg: _Leg, elapsed: float) -> Vector:
    """The integral of the position, `elapsed` seconds into a leg."""
    return ahead(ahead(leg.area, leg.point, elapsed), leg.velocity, elapsed * elapsed / 2)


def _legs(tag: Tag) -> list[_Leg]:
    points = [ahead(point, tag.waypoints[0], -1.0) for point in tag.waypoints]
    pairs = [pair for pair in zip(points, points[1:] + points[:1]) if math.dist(*pair) > 1e-9]
    legs: list[_Leg] = []
    time, area, heading, heading_area = 0.0, ORIGIN, tag.heading, 0.0
    for here, there in pairs + pairs[:1]:
        span = math.dist(here, there) / tag.speed
        velocity = _slope(here, there, span)
        if velocity[0] or velocity[1]:  # a climb keeps the heading
            heading += math.remainder(math.atan2(velocity[1], velocity[0]) - heading, math.tau)
        legs.append(_Leg(time, here, velocity, area, heading, heading_area))
        time, area = time + span, _advance(legs[-1], span)
        heading_area += heading * span
    return legs
