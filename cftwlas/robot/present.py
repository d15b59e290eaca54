"""What time it is by the inputs' own stamps, which need not be on the caller's clock."""

from typing import NamedTuple

from cftwlas.records import NS_PER_S

APART_NS = NS_PER_S // 2  # stamps further apart than this are of no use to each other
_SILENT_NS = NS_PER_S  # after which a source counts as stopped
_LATENCY_NS = NS_PER_S // 4  # the most that a driver on the caller's clock is taken to have
# And the most that such a clock lags behind the stamps. A simulated one comes in messages, of which
# a busy node misses many.
_LAG_NS, _SIMULATED_LAG_NS = NS_PER_S, 30 * NS_PER_S


class _Arrival(NamedTuple):
    stamp_ns: int
    clock_ns: int

    @property
    def lead_ns(self) -> int:
        return self.stamp_ns - self.clock_ns


class Present:
    """Every `clock_ns` is the caller's time, which may be `simulated`."""

    def __init__(self, simulated: bool = False) -> None:
        self._lag_ns = _SIMULATED_LAG_NS if simulated else _LAG_NS
        self._latest: dict[str, _Arrival] = {}
        self._believed: dict[str, _Arrival] = {}

    def hear(self, source: str, stamp_ns: int, clock_ns: int) -> bool:
        """Says whether the stamp is believed. One from the future is not, until a second agrees."""
        arrival, before = _Arrival(stamp_ns, clock_ns), self._latest.get(source)
        self._latest[source] = arrival
        agreed = before is not None and arrival.lead_ns - before.lead_ns < APART_NS
        if believed := agreed or stamp_ns - self.now_ns(clock_ns) < APART_NS:
            self._believed[source] = arrival
        return believed

    def now_ns(self, clock_ns: int) -> int:
        arrivals = self._believed.values()
        since_ns = max((one.clock_ns for one in arrivals), default=0) - _SILENT_NS
        times = (self._now_ns(one, clock_ns) for one in arrivals if one.clock_ns > since_ns)
        return max(times, default=clock_ns)

    def is_heard(self, source: str, clock_ns: int) -> bool:
        return source in self._believed and clock_ns - self._believed[source].clock_ns < _SILENT_NS

    def ahead_ns(self, source: str, other: str) -> int:
        """How far one source's stamps are ahead of another's; zero unless both speak."""
        one, two = self._believed.get(source), self._believed.get(other)
        both = one and two and abs(one.clock_ns - two.clock_ns) < _SILENT_NS
        return one.lead_ns - two.lead_ns if one and two and both else 0

    def _now_ns(self, arrival: _Arrival, clock_ns: int) -> int:
        if -_LATENCY_NS < arrival.lead_ns < self._lag_ns:  # the same clock
            return max(arrival.stamp_ns, clock_ns)
        return clock_ns + arrival.lead_ns
