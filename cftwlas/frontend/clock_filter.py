"""Counters, and a filter for the offset and drift between two clocks. All in metres."""

import math
from typing import NamedTuple

from cftwlas.records import SPEED_IN_AIR

MAX_DRIFT = 300e-6 * SPEED_IN_AIR  # m/s; IEEE 802.15.4 allows each radio 20 ppm
_GATE = 25.0  # 5 σ, squared
_LEAST_DRIFT_VARIANCE = 1e-8  # m²/s²
_SHORT_WRAP_S = 1.0  # under this, the host's jitter can miscount the wraps between cycles


class Counter:
    """The radios' tick counter. Stamps are subtracted as integers, before they become floats."""

    def __init__(self, tick_period: float, bits: int) -> None:
        self.mask, self.half = (1 << bits) - 1, 1 << (bits - 1)
        self.tick_s, self.tick_m = tick_period, tick_period * SPEED_IN_AIR
        self.wrap_s = tick_period * (1 << bits)
        # What a time between two cycles may be off by.
        self.slips = (0.0, self.wrap_s, -self.wrap_s) if self.wrap_s < _SHORT_WRAP_S else (0.0,)

    def signed(self, ticks: int) -> int:
        """The number smallest in size that equals `ticks` on this counter."""
        return ((ticks + self.half) & self.mask) - self.half

    def elapsed(self, ticks: int, about_s: float) -> float:
        """`ticks` in seconds, with as many wraps as bring it nearest to `about_s`."""
        seconds = (((ticks + self.half) & self.mask) - self.half) * self.tick_s
        return seconds + self.wrap_s * ((about_s - seconds + self.wrap_s / 2) // self.wrap_s)


class Reading(NamedTuple):
    """The offset between two clocks at one instant: `whole` ticks and `rest` metres."""

    time_s: float  # on the tag's clock, unwrapped, from any origin
    whole: int
    rest: float
    variance: float


class ClockFilter:
    """A Kalman filter that rides out a wrong stamp, and follows a clock that restarts.

    `wander` is the random walk of the drift, in m²/s³. The state holds at `last`.
    """

    __slots__ = (
        "_confirmed", "_counter", "_doubted", "both", "drift", "drift_variance",
        "known", "last", "misfit", "rest", "restarts", "variance", "wander",
    )  # fmt: skip

    def __init__(self, counter: Counter, wander: float, first: Reading) -> None:
        self._counter, self.wander, self.restarts = counter, wander, 0
        self.drift, self.drift_variance, self.known = 0.0, MAX_DRIFT**2 / 16, False
        self.misfit = 0.0  # how far off the last reading was that was not believed
        self._confirmed = False  # whether three readings have been on one line
        self._doubted: list[Reading] = []
        self.rebase(first)

    @property
    def in_doubt(self) -> bool:
        """Whether the last reading was off the line."""
        return bool(self._doubted)

    def rebase(self, reading: Reading) -> None:
        """Starts the offset afresh, and keeps the drift: a restart leaves the crystal as it was."""
        self.last, self.rest = reading, reading.rest
        self.variance, self.both = reading.variance, 0.0
        self._doubted = []

    def measure_drift(self, drift: float, variance: float) -> None:
        """Takes a drift that was measured otherwise, unless the stamps have shown it wrong."""
        variance += _LEAST_DRIFT_VARIANCE
        misfit, spread = drift - self.drift, self.drift_variance + variance
        if abs(drift) < MAX_DRIFT and misfit * misfit <= _GATE * spread:
            gain, offset_gain = self.drift_variance / spread, self.both / spread
            self.rest += offset_gain * misfit
            self.drift += gain * misfit
            self.variance -= offset_gain * self.both
            self.both *= variance / spread
            self.drift_variance = gain * variance
            self.known = True

    def predict(self, time_s: float) -> tuple[float, float]:
        """The offset at that time, in metres past `last.whole` ticks, and its variance."""
        dt = time_s - self.last.time_s
        growth = dt * (2.0 * self.both + dt * (self.drift_variance + self.wander * abs(dt) / 3.0))
        return self.rest + self.drift * dt, self.variance + growth

    def update(self, reading: Reading) -> bool:
        """Whether the reading was believed."""
        counter, last = self._counter, self.last
        dt = reading.time_s - last.time_s
        ticks = ((reading.whole - last.whole + counter.half) & counter.mask) - counter.half
        rise = ticks * counter.tick_m + reading.rest - self.rest
        if self._advance(reading, rise, dt):
            return True
        self.misfit = rise - self.drift * dt if dt > 0 else math.inf
        for slip in counter.slips[1:] if self._confirmed else ():
            if self._advance(reading, rise, dt + slip):
                return True
        return self._recover(reading)

    def _advance(self, reading: Reading, rise: float, dt: float) -> bool:
        if dt <= 0:
            return False
        walk = self.wander * dt
        variance = self.variance + dt * (2.0 * self.both + dt * (self.drift_variance + walk / 3.0))
        misfit, spread = rise - self.drift * dt, variance + reading.variance
        if misfit * misfit > _GATE * spread:
            return False
        both = self.both + dt * (self.drift_variance + walk / 2.0)
        left = reading.variance / spread
        # From the determinant, since the usual difference cancels after a wide start.
        determinant = self.variance * self.drift_variance - self.both * self.both
        determinant *= determinant > 0
        determinant += walk * (self.variance + dt * (self.both + dt * self.drift_variance / 3.0))
        drift_variance = self.drift_variance + walk
        self.drift_variance = (determinant + walk * walk * dt * dt / 12.0) / spread
        self.drift_variance += drift_variance * left
        self.rest, self.drift = reading.rest - left * misfit, self.drift + both / spread * misfit
        self.variance, self.both, self.last = variance * left, both * left, reading
        self._confirmed, self.known = self.known, True
        if self._doubted:
            self._doubted = []
        return True

    def _recover(self, reading: Reading) -> bool:
        """A reading is off the line. Those that follow tell a wrong stamp from a new line."""
        doubted = self._doubted = [*self._doubted[-2:], reading]
        if not self._confirmed:
            self.known = False
            doubted = [self.last, *doubted][-3:]
        for count in (2, 3) if self._confirmed else (3,):
            if len(doubted) < count:
                continue
            trial = ClockFilter(self._counter, self.wander, doubted[-count])
            if count == 2:
                trial.measure_drift(self.drift, self.drift_variance)
            if all(trial._follows(later) for later in doubted[1 - count :]):
                self.restarts += self._confirmed
                self.rebase(reading)
                self.rest, self.variance, self.both = trial.rest, trial.variance, trial.both
                self.drift, self.drift_variance = trial.drift, trial.drift_variance
                self.known = self._confirmed = True
                return True
        return False

    def _follows(self, reading: Reading) -> bool:
        counter = self._counter
        rise = counter.signed(reading.whole - self.last.whole) * counter.tick_m
        dt = reading.time_s - self.last.time_s
        return self._advance(reading, rise + reading.rest - self.rest, dt)
