"""Network time where a cable has done the work: it is the counter that all anchors share."""

from collections.abc import Sequence

import numpy as np

from cftwlas.frontend.network_time import HOST_ERROR_S, NetworkTimes, RangeBias, Stamp, Ticks
from cftwlas.records import SPEED_IN_AIR, Anchor, Exchange, Reception
from cftwlas.results import AnchorClock
from cftwlas.settings import Settings

_JUMPS_BEFORE_RESTART = 3  # one cycle far from the host's time may be wild or late


class WiredClock:
    """An `AnchorClocks` that only counts wraps."""

    def __init__(self, anchors: Sequence[Anchor], settings: Settings) -> None:
        self._anchors = dict.fromkeys(anchor.id for anchor in anchors)
        self._ticks, self.sigma = Ticks(settings), settings.anchor_sync_sigma
        self._epoch = self._jumps = 0
        self._origin = self._origin_ns = 0

    def add(self, packet: Reception | Exchange) -> bool:
        one_way = isinstance(packet, Reception)
        ends = (packet[1], packet[2] if one_way else packet[3])
        return all(end in self._anchors for end in ends)

    def times(self, stamps: Sequence[Stamp]) -> NetworkTimes:
        known = np.array([stamp.anchor in self._anchors for stamp in stamps], bool)
        if not known.any():
            return NetworkTimes.unknown(len(stamps))
        middle = sorted((s for s, ok in zip(stamps, known) if ok), key=self._lead)[known.sum() // 2]
        if self._epoch and abs(self._lead(middle)) * self._ticks.seconds <= HOST_ERROR_S:
            self._origin += self._since(middle)
        elif self._epoch and self._jumps + 1 < _JUMPS_BEFORE_RESTART:
            self._jumps += 1
            return NetworkTimes.unknown(len(stamps))
        else:
            self._epoch, self._origin = self._epoch + 1, middle.ticks
        self._origin_ns, self._jumps = middle.time_ns, 0

        blank = np.where(known, 0.0, np.nan)
        metres = np.array([self._since(stamp) * self._ticks.metres for stamp in stamps]) + blank
        same = np.array([[a.anchor == b.anchor for b in stamps] for a in stamps])
        covariance = blank + blank[:, None] + same * self.sigma**2
        return NetworkTimes(self._epoch, self._origin, metres, covariance, known)

    def range_bias(self) -> RangeBias | None:
        return None

    def clocks(self, time_ns: int) -> list[AnchorClock]:
        clock = self._epoch, 0.0, self.sigma / SPEED_IN_AIR, 0.0
        restarts = max(self._epoch - 1, 0)
        return [AnchorClock(name, "settled", *clock, 0, False, restarts) for name in self._anchors]

    def _lead(self, stamp: Stamp) -> int:
        """Ticks by which a stamp is later than the host's time says."""
        expected = self._origin + self._ticks.of_ns(stamp.time_ns - self._origin_ns)
        return self._ticks.signed(stamp.ticks - expected)

    def _since(self, stamp: Stamp) -> int:
        return self._ticks.of_ns(stamp.time_ns - self._origin_ns) + self._lead(stamp)
