"""Carries a belief through time, by the models that suit what the wheels and the gyro have said."""

import math
from collections.abc import Callable

from cftwlas.estimator.belief import Belief, pruned
from cftwlas.estimator.filter import Regime, predict, switched, update
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.measurements import of_gyro
from cftwlas.estimator.motion import ConstantVelocity, WheelOdometry
from cftwlas.estimator.odometry import Readings, Span
from cftwlas.estimator.states import States
from cftwlas.records import NS_PER_S, Gyro, Wheels
from cftwlas.results import Array

# Without wheels a tag is steady or manoeuvres; with them, they grip or they slip. A robot that is
# carried slips too.
STEADY_SHARE, MANOEUVRE_SHARE = 1 / 3, 1.0  # of `acceleration_sigma`
CLIMB_SHARE = 0.5  # of it, which a manoeuvre may have vertically
STEADY_S, MANOEUVRE_S = 5.0, 2.0
SLIP_EVERY_M, CARRIED_EVERY_S = 2000.0, 1e5
STEADY_TURN, MANOEUVRE_TURN = 0.1, 2.0  # rad²/s³
_HEADING_KEPT_S, _HEADING_LOST_S = 1000.0, 3.0  # its memory while something measures it, and else
RAMP = 1e-3  # m² of height for each metre driven
GYRO_SIGMA = 0.01  # rad/s, of a reading that states none
GYRO_SCALE_SIGMA = 0.03  # its scale, its tilt, and its stamps against the wheels'
_SPEED_CHANGE, _TURN_CHANGE = 1.0, 2.0  # m/s² and rad/s², while a reading is overdue

_LONGEST_STEP_NS = NS_PER_S // 8  # within which the wheels' path is taken for one arc

Witness = Callable[[Belief, Belief, Array], None]


class Dynamics:
    def __init__(self, layout: Layout, antennas: int) -> None:
        self.layout, self._antennas = layout, antennas
        self._wheels, self._gyro = Readings(), Readings()
        self._driven = False  # whether there have ever been wheels

    def add(self, reading: Wheels | Gyro) -> None:
        if isinstance(reading, Gyro):
            self._gyro.add(reading.time_ns, (reading.rate, (reading.sigma or GYRO_SIGMA) ** 2))
            return
        stated = reading.vx_sigma**2, reading.wz_sigma**2
        self._wheels.add(reading.time_ns, (reading.vx, reading.vy, reading.wz, *stated))
        self._driven = True

    def has_wheels(self, time_ns: int) -> bool:
        return self._wheels.over(time_ns - 1, time_ns) is not None

    def advance(
        self, belief: Belief, states: States, start_ns: int, end_ns: int, witness: Witness | None
    ) -> Belief:
        """`witness` is shown each prediction: the belief before it and after it, and its F P."""
        span_ns = end_ns - start_ns
        steps = math.ceil(span_ns / _LONGEST_STEP_NS) if self._driven else 1
        for step in range(steps if span_ns > 0 else 0):
            span = start_ns + span_ns * step // steps, start_ns + span_ns * (step + 1) // steps
            dt, gyro = (span[1] - span[0]) / NS_PER_S, self._gyro.over(*span)
            regimes = self._regimes(self._wheels.over(*span), gyro is not None)
            before = switched(pruned(belief) if step else belief, regimes, dt)
            belief, carried = predict(before, states, regimes, dt)
            if witness:
                witness(before, belief, carried)
            if gyro is not None:
                (rate, variance), count, overdue_s = gyro
                variance = variance / count + (GYRO_SCALE_SIGMA * rate) ** 2
                variance += (_TURN_CHANGE * overdue_s) ** 2
                belief = update(belief, of_gyro(belief, rate, variance))[0]
        return belief

    def _regimes(self, wheels: Span | None, has_gyro: bool) -> tuple[Regime, Regime]:
        settings, free = self.layout.settings, self.layout.dims == 3
        level, climb = settings.acceleration_sigma**2, settings.vertical_acceleration_sigma**2
        agile, soaring = MANOEUVRE_SHARE**2 * level, max(CLIMB_SHARE**2 * level, climb)
        by_antennas = _HEADING_KEPT_S if self._antennas > 1 else _HEADING_LOST_S
        manoeuvre = ConstantVelocity((agile, agile, soaring * free), MANOEUVRE_TURN, by_antennas)
        if wheels is None:
            calm = STEADY_SHARE**2 * level
            memory = _HEADING_KEPT_S if has_gyro else by_antennas
            steady = ConstantVelocity((calm, calm, climb * free), STEADY_TURN, memory)
            return Regime(steady, STEADY_S), Regime(manoeuvre, MANOEUVRE_S)
        (vx, vy, wz, speed_variance, turn_variance), count, overdue_s = wheels
        moving = math.hypot(vx, vy) + abs(wz)  # a radian counts as a metre
        stated = (moving > 0) / count  # wheels that stand still have no noise
        speed_variance = speed_variance * stated + (_SPEED_CHANGE * overdue_s) ** 2
        turn_variance = turn_variance * stated + (_TURN_CHANGE * overdue_s) ** 2
        grip = WheelOdometry(vx, vy, wz, speed_variance, turn_variance, RAMP * free)
        grip_s = 1.0 / (moving / SLIP_EVERY_M + 1.0 / CARRIED_EVERY_S)
        return Regime(grip, grip_s), Regime(manoeuvre, MANOEUVRE_S)
