"""What the anchors' clocks are asked and what they answer, be they wired or tied by radio."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cftwlas.records import NS_PER_S, SPEED_IN_AIR, Exchange, Reception
from cftwlas.results import AnchorClock, Array
from cftwlas.settings import Settings

# A stamp that is further than this from where the host's time puts it ties no clocks together.
HOST_ERROR_S = 1.0


class Stamp(NamedTuple):
    """A reading of one anchor's counter."""

    anchor: str
    ticks: int  # wrapped or not
    time_ns: int  # the host's, which only counts the wraps: right to within half of one


class NetworkTimes(NamedTuple):
    """Stamps in network time, each `origin` ticks plus its `metres` of light travel.

    What belongs to a stamp that is not `settled` is NaN.
    """

    epoch: int  # times compare only within one; each part of a divided site has its own
    origin: int  # never wraps, and lies among the stamps
    metres: Array  # (n,)
    covariance: Array  # (n, n) m², of the clocks alone: a reception's own noise is not in it
    settled: NDArray[np.bool_]  # (n,)

    @staticmethod
    def unknown(count: int) -> "NetworkTimes":
        metres, square = np.full(count, np.nan), np.full((count, count), np.nan)
        return NetworkTimes(0, 0, metres, square, np.zeros(count, bool))


class RangeBias(NamedTuple):
    """What a two-way range has too much, beside its anchor's own `bias`. In metres."""

    value: float
    sigma: float


class AnchorClocks(Protocol):
    def add(self, packet: Reception | Exchange) -> bool:
        """Takes a packet or an exchange between two anchors. False for any other."""

    def times(self, stamps: Sequence[Stamp]) -> NetworkTimes:
        """Ask for all the stamps of a cycle at once: their errors are largely shared."""

    def range_bias(self) -> RangeBias | None:
        """That of a tag which is built like the anchors, once their links have shown it."""

    def clocks(self, time_ns: int) -> list[AnchorClock]:
        """Of every anchor, in the order of the anchor file."""


class Ticks:
    """The radios' counters: their unit and their width."""

    def __init__(self, settings: Settings) -> None:
        self.seconds = settings.tick_period
        self.metres = settings.tick_period * SPEED_IN_AIR
        self._modulus = 1 << settings.counter_bits

    def signed(self, ticks: int) -> int:
        """The smallest in size modulo the counter."""
        half = self._modulus >> 1
        return (ticks + half) % self._modulus - half

    def of_ns(self, nanoseconds: int) -> int:
        return round(nanoseconds / NS_PER_S / self.seconds)

    def to_ns(self, ticks: int) -> int:
        return round(ticks * self.seconds * NS_PER_S)
