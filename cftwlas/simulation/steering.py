"""A robot that obeys commands of velocity, in place of a route."""

import cmath
import math
from bisect import bisect_left
from typing import NamedTuple

from cftwlas.records import Vector
from cftwlas.simulation.motion import State, ahead, turned
from cftwlas.simulation.scenario import ORIGIN

_TIMEOUT_S = 0.5  # after which a motor's driver stops without a new command
_KEPT = 1000  # arcs: the sensors look back a fraction of a second


class _Arc(NamedTuple):
    start: float  # s
    position: Vector
    heading: float
    speeds: Vector  # forwards, to the left, and of the turn


class Steered:
    def __init__(self, start: State) -> None:
        self._arcs = [_Arc(0.0, start.position, start.heading, ORIGIN)]

    def command(self, time: float, speeds: Vector) -> None:
        self._arcs = [arc for arc in self._arcs[-_KEPT:] if arc.start < time] or self._arcs[:1]
        for start, held in (time, speeds), (time + _TIMEOUT_S, ORIGIN):
            state = self.state(start)
            self._arcs.append(_Arc(start, state.position, state.heading, held))

    def position(self, time: float) -> Vector:
        return self.state(time).position

    def state(self, time: float) -> State:
        arc = self._arcs[max(bisect_left(self._arcs, time, key=lambda one: one.start) - 1, 0)]
        (vx, vy, rate), span = arc.speeds, time - arc.start
        half = rate * span / 2
        chord = complex(vx, vy) * span * (math.sin(half) / half if half else 1.0)
        chord *= cmath.rect(1.0, arc.heading + half)
        heading = math.remainder(arc.heading + 2 * half, math.tau)
        velocity = turned((vx, vy, 0.0), heading)
        inwards = -velocity[1] * rate, velocity[0] * rate, 0.0
        return State(
            ahead(arc.position, (chord.real, chord.imag, 0.0)), velocity, inwards, heading, rate
        )
