"""What wheels and a gyro say of a path: steps between its knots, with errors to be learned."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from cftwlas.records import NS_PER_S, Gyro, Wheels
from cftwlas.results import Array
from cftwlas.site.frame import breadth, moved
from cftwlas.site.model import SLIDE, VEER, plan
from cftwlas.site.solver import Rows, Slope, State, student

# Of the wheels' scale, their turns' scale, and their false turn in a second and in a metre.
WHEEL_SIGMAS = np.array([0.02, 0.15, 0.01, 0.01])
_LIKELY = 3.0  # of those sigmas
_SILENCE_S = 1.0  # over a longer pause, a sensor's next reading says nothing of the way between
_GYRO_AGREES = 0.5, 2.0  # its turns over the wheels'


class Steps(NamedTuple):
    """From each knot to the next."""

    moves: Any  # x + iy, in the robot's frame half way through the turn
    turns: Array
    spans: Array  # s
    silent: Array  # s of those for which the wheels said nothing

    def corrected(self, wheels: Array) -> tuple[Any, Array]:
        false_turn = wheels[2] * self.spans + wheels[3] * self.moves.real
        return (1 + wheels[0]) * self.moves, (1 + wheels[1]) * self.turns + false_turn

    def reckoned(self, wheels: Array) -> Array:
        """The (K, 4) path from the origin."""
        moves, turns = self.corrected(wheels)
        yaws = np.append(0, np.cumsum(turns))
        places = np.append(0, np.cumsum(moves * np.exp(1j * (yaws[1:] - turns / 2))))
        return np.column_stack([places.real, places.imag, 0 * yaws, yaws])

    def least_breadth(self) -> float:
        """Of the straightest path that wheels with likely errors would report like this."""
        bounds = np.outer(np.ones(4), [-_LIKELY, _LIKELY])
        return float(
            minimize(
                lambda z: breadth(self.reckoned(z * WHEEL_SIGMAS)), np.zeros(4), bounds=bounds
            ).fun
        )


class Odometry(NamedTuple):
    """Dead reckoning from the first reading on."""

    times: Array  # s
    moves: Any  # since the reading before
    turns: Array
    start: tuple[float, float, float]  # x, y and yaw at the first

    @classmethod
    def of(cls, wheels: Iterable[Wheels], start: tuple[float, float, float]) -> "Odometry":
        times, (vx, vy, turns) = _increments(wheels, 3)
        return cls(times, vx + 1j * vy, turns, start)

    def with_gyro(self, gyro: Iterable[Gyro]) -> "tuple[Odometry, int]":
        """Turning by the gyro while it speaks, and its sign; 0 if it does not follow the wheels."""
        times, (turns,) = _increments(gyro, 1)
        if len(times) < 2:
            return self, 0
        own = np.diff(np.interp(self.times, times, np.cumsum(turns)), prepend=0)
        heard = np.diff(_silence(times, self.times), prepend=-np.inf) == 0
        seconds = (self.times - self.times[0]).astype(int)[heard]  # in which a lag hardly shows
        its, wheels = (np.bincount(seconds, one[heard]) for one in (own, self.turns))
        gain = its @ wheels / (wheels @ wheels + 1e-9)
        if not _GYRO_AGREES[0] < abs(gain) < _GYRO_AGREES[1]:
            return self, 0
        sign = int(np.sign(gain))
        return self._replace(turns=np.where(heard, sign * own, self.turns)), sign

    def poses(self, times: Array) -> Array:
        whole = Steps(self.moves, self.turns, 0 * self.times, self.times).reckoned(np.zeros(4))[1:]
        whole = moved(whole, self.start[2], complex(*self.start[:2]))
        return np.column_stack([np.interp(times, self.times, values) for values in whole.T])

    def steps(self, knots: Array) -> Steps:
        poses = self.poses(knots)
        moves = np.diff(plan(poses)) * np.exp(-0.5j * (poses[1:, 3] + poses[:-1, 3]))
        silent = np.diff(_silence(self.times, knots))
        return Steps(moves, np.diff(poses[:, 3]), np.diff(knots), silent)


def _increments(readings: Iterable[Wheels | Gyro], width: int) -> tuple[Array, Array]:
    """Times, and each rate times the time since the reading before."""
    values = np.fromiter((value for one in readings for value in one[: width + 1]), float)
    table = values.reshape(-1, width + 1)
    table = table[np.isfinite(table).all(axis=1)]
    table = table[np.unique(table[:, 0], return_index=True)[1]]
    times = table[:, 0] / NS_PER_S
    spans = np.diff(times, prepend=times[:1])
    return times, table[:, 1:].T * spans * (spans <= _SILENCE_S)


def _silence(readings: Array, times: Array) -> Array:
    """For how long a sensor has said nothing, up to each of these times."""
    spans = np.diff(readings, prepend=readings[0])
    outside = times - np.clip(times, readings[0], readings[-1])
    return np.asarray(np.interp(times, readings, np.cumsum(spans * (spans > _SILENCE_S))) + outside)


def rolls(steps: Steps, state: State) -> Rows:
    """In the wheels' own metres. In the map's, a smaller map would seem to have quieter wheels."""
    path, at, gain = state["path"], np.arange(len(steps.moves)), 1 + state["wheels"][0]
    heading = gain * np.exp(0.5j * (path[1:, 3] + path[:-1, 3]))
    rolled = np.diff(plan(path)) / heading
    parts = [("wheels", 0 * at, -rolled / gain)]
    for end, sign in (at, -1), (at + 1, 1):
        parts += [("path", 4 * end, sign / heading), ("path", 4 * end + 1, sign * 1j / heading)]
        parts += [("path", 4 * end + 3, -0.5j * rolled)]
    slopes = [(name, np.tile(k, 2), np.append(by.real, by.imag)) for name, k, by in parts]
    gaps, sigma = steps.moves - rolled, state["slide"] * _effort(steps, 1.0) + steps.silent
    return Rows(np.append(gaps.real, gaps.imag), np.tile(sigma, 2), slopes, student, SLIDE)


def turns(steps: Steps, state: State) -> Rows:
    at, gain = 4 * np.arange(len(steps.turns)) + 3, 1 + state["wheels"][1]
    residual = (steps.corrected(state["wheels"])[1] - np.diff(state["path"][:, 3])) / gain
    by_wheels = enumerate((steps.turns - residual, steps.spans, steps.moves.real), 1)
    slopes: list[Slope] = [("path", at, -1 / gain), ("path", at + 4, 1 / gain)]
    slopes += [("wheels", k, -by / gain) for k, by in by_wheels]
    return Rows(residual, state["veer"] * _effort(steps, 0.2) + steps.silent, slopes, student, VEER)


def _effort(steps: Steps, per_metre: float) -> Array:
    """Errors are random walks in the way driven, the angle turned and, a little, in time."""
    effort: Array = per_metre * np.abs(steps.moves) + np.abs(steps.turns) + 0.05 * steps.spans
    return np.sqrt(effort)
