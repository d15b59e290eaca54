"""What is learned of the radio path between two anchors, whatever their clocks do."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cftwlas.frontend.network_filter import GATE_SIGMAS, TiedClocks, wander
from cftwlas.frontend.network_time import RangeBias, Stamp, Ticks

EXCESS_SIGMA = 1.0  # m, before any round trip: antenna delays, and perhaps a wall
EXCESS_WALK = 1e-5  # m²/s
# What a link heard one way has too much or too little, which its clocks cannot help taking on.
ONE_WAY_SIGMA = 0.3  # m
FIRST_NOISE, LEAST_NOISE = 0.2, 0.04  # m, of one reception
NOISE_MEMORY = 20  # packets
_MISFITS_BEFORE_CHANGE = 3  # round trips; fewer are wild stamps, more are a new obstacle
_OBSTRUCTED = 0.4  # m above the links' lower quartile; antenna delays differ by less
_LEAST_BIAS_SIGMA = 0.05  # m, by which one board's delay differs from the next one's


class Packet(NamedTuple):
    sent: Stamp
    heard: Stamp
    sigma: float  # m, as the radio states it; zero if it does not


class Link:
    """Two anchors. Round trips give the excess over their distance, and residuals the noise."""

    def __init__(self, length: float) -> None:
        self.length = length  # m, with the biases that the anchor file gives its ends
        self.noise = FIRST_NOISE**2  # m²
        self.idle = math.inf  # reviews since a packet last agreed with the clocks
        self._excess, self.excess_variance = 0.0, EXCESS_SIGMA**2
        self._latest: dict[str, Packet] = {}  # by sender
        self.packets = self._misfits = 0

    @property
    def two_way(self) -> bool:
        return len(self._latest) == 2

    @property
    def measured(self) -> bool:
        return self.excess_variance < ONE_WAY_SIGMA**2

    def excess(self, usual: float) -> float:
        """Round trips take over from what is usual on the site, as they become known."""
        return self._excess + usual * self.excess_variance / EXCESS_SIGMA**2

    def repeats(self, packet: Packet) -> bool:
        last = self._latest.get(packet.sent.anchor)
        return last is not None and last.heard.ticks == packet.heard.ticks

    def hear(self, packet: Packet, clocks: TiedClocks, ticks: Ticks) -> None:
        """With the latest packet the other way, each makes a round trip."""
        sent, heard, _ = self._latest[packet.sent.anchor] = packet
        self.packets += 1
        if (back := self._latest.get(heard.anchor)) is None:
            return
        expected = ticks.of_ns(sent.time_ns - back.heard.time_ns)
        waited = expected + ticks.signed(sent.ticks - back.heard.ticks - expected)
        flights = ticks.signed(heard.ticks - back.sent.ticks - waited) * ticks.metres
        drift, drift_variance = clocks.drift_between(sent.anchor, heard.anchor)
        seconds = waited * ticks.seconds / (1 + clocks.drift(sent.anchor))
        span = abs(seconds)
        variance = (2 * self.noise + drift_variance * span**2 + 2 * wander(span)) / 4
        self.excess_variance = min(self.excess_variance + EXCESS_WALK * span, EXCESS_SIGMA**2)
        # Each packet serves in two round trips, and must count once.
        self._learn_excess((flights - drift * seconds) / 2 - self.length, 2 * variance)

    def learn_noise(self, slope: float) -> None:
        """One step of expectation maximization. `TiedClocks.update` gives the slope."""
        self.noise = max(self.noise * (1 + self.noise * slope / NOISE_MEMORY), LEAST_NOISE**2)

    def _learn_excess(self, sample: float, variance: float) -> None:
        innovation, spread = sample - self._excess, self.excess_variance + variance
        if innovation**2 > GATE_SIGMAS**2 * spread:
            self._misfits += 1
            if self._misfits >= _MISFITS_BEFORE_CHANGE:
                self._excess, self.excess_variance, self._misfits = 0.0, EXCESS_SIGMA**2, 0
            return
        self._misfits = 0
        self._excess += innovation * self.excess_variance / spread
        self.excess_variance *= variance / spread


def usual_excess(links: Iterable[Link]) -> RangeBias | None:
    """That of the clear links, which is two antennas' delays. An obstacle only ever adds."""
    excesses = np.array([link.excess(0.0) for link in links if link.measured])
    if not len(excesses):
        return None
    clear = excesses[excesses < np.quantile(excesses, 0.25) + _OBSTRUCTED]
    # One link alone may be obstructed, and nothing would show it.
    sigma = math.hypot(clear.std(), _LEAST_BIAS_SIGMA, ONE_WAY_SIGMA / len(clear))
    return RangeBias(float(np.median(clear)), sigma)
