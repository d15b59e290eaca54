"""The tracked clock of one tag against one reference, within one epoch."""

import math

from cftwlas.frontend.clock_filter import MAX_DRIFT, Counter, Reading
from cftwlas.frontend.clock_kernels import DD, DRIFT, GATE, OFFSET, OO, RR, WANDERS, WIDTH, step

_START_RATE = 2.0  # m/s², how fast the drift may be changing: 0.4 ppm in a minute
_JUMP = 100.0  # m more than the filters expect, which no wander explains
_LONGEST_GAP_S = 2.0

State = tuple[float, ...]  # the offset, its variance, the drift and its variance


class ClockTrack:
    """Offsets are in metres past `last.whole` ticks."""

    def __init__(
        self, counter: Counter, first: Reading, drift: float, drift_variance: float
    ) -> None:
        self._counter, self.last = counter, first
        self.doubted = 0  # readings in a row that were off the line
        self.jumped = False  # whether the last one was far off
        # The drift was found from these same readings, so it must count for little.
        one = [0.0] * WIDTH
        one[OFFSET], one[OO], one[RR] = first.rest, first.variance, _START_RATE**2
        one[DRIFT], one[DD] = drift, 4.0 * drift_variance
        self._bank = [one.copy() for _ in WANDERS]
        self._known: tuple[float, State] = math.nan, ()

    def update(self, reading: Reading, wanted_s: float) -> None:
        """`wanted_s` is the time that `at` is likely to be asked for."""
        counter, (time_s, whole, rest, variance) = self._counter, reading
        shift, dt = counter.signed(whole - self.last.whole) * counter.tick_m, time_s - self.last[0]
        self.jumped = dt > 0 or abs(shift + rest - self.last.rest) > _JUMP - MAX_DRIFT * dt
        for slip in counter.slips:
            if dt + slip > 0:
                found = step(self._bank, dt + slip, shift, rest, variance, wanted_s - time_s)
                misfit, spread = found[:2]
                self.jumped &= not abs(misfit) < _JUMP + 10.0 * math.sqrt(spread)
                if misfit * misfit / spread < GATE:
                    self.last, self.doubted, self._known = reading, 0, (wanted_s, found[2:])
                    return
        self.doubted += 1

    def at(self, time_s: float) -> State | None:
        ahead = time_s - self.last.time_s
        if self.doubted or not -1.0 < ahead < _LONGEST_GAP_S:
            return None
        if time_s == self._known[0]:
            return self._known[1]
        state: State = step(self._bank, 0.0, 0.0, math.nan, 1.0, ahead)[2:]
        return state
