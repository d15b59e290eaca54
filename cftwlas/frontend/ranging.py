"""From time stamps to metres: each exchange is a range and a reading of the link's clock.

    s = (ρ + τ) / 2 = distance at Δt/2 + ω Δt/2        u = s − ρ = b + ω Δt/2

An error of the anchor's clock enters only u, and a wall or an antenna delay only s.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from cftwlas.frontend.clock_filter import MAX_DRIFT, ClockFilter, Counter, Reading
from cftwlas.frontend.cycles import JUMP_BACK_NS, Cycle
from cftwlas.frontend.gathering import gather
from cftwlas.records import MAX_ANCHORS, SPEED_IN_AIR, Anchor, Exchange, Message, Range
from cftwlas.results import Counts, Link
from cftwlas.settings import Settings

NAN = math.nan
FARTHEST = 1e6  # m; no radio reaches this far
_FARTHEST_IF_BLANK = 1e4  # m; with the anchor's stamps left zero, its reply delay reads as range
# m²/s³: 0.01 ppm in a second. Generous, so that a crystal that warms up is followed.
LINK_WANDER = 9.0
_LEAST_SIGMA = 1e-4  # m
_LINK_LIFE_S = 1800.0

_Errors = tuple[float, float, float, float]  # the bias, and the sigmas of s, ρ and τ
_new = tuple.__new__  # a NamedTuple's own constructor costs three times as much


class Stamped(NamedTuple):
    """An exchange in metres, before any drift is taken out."""

    link: Link
    reading: Reading  # u
    half_sum: float  # s, less the configured biases
    delay: float  # Δt
    request_sigma: float
    response_sigma: float
    believed: bool  # whether the link's filter took the reading


class Measured(NamedTuple):
    links: list[Link]
    stamped: list[Stamped]  # of the exchanges that may be true
    timed: bool  # whether any answer had time stamps
    broadcast: bool  # whether they all answer one request
    request_tx: int  # the tag's counter at the cycle's time
    time_s: float  # the same instant on the axis of the readings


class Ranger:
    """Measures the cycles of one tag, and keeps a clock filter for each of its links."""

    def __init__(self, anchors: Mapping[str, Anchor], settings: Settings) -> None:
        self.configure(anchors, settings)
        self.counter = Counter(settings.tick_period, settings.counter_bits)
        self.clocks: dict[str, ClockFilter] = {}
        self._last: tuple[int, int, float] | None = None  # host time, ticks, seconds
        self._tidied_s = 0.0

    def configure(self, anchors: Mapping[str, Anchor], settings: Settings) -> None:
        self._anchors, self.settings = anchors, settings
        self._usual: dict[str, _Errors] = {}  # of each anchor's exchanges that state none

    def measure(self, cycle: Cycle) -> Measured:
        links: list[Link] = []
        stamped: list[Stamped] = []
        previous: Exchange | None = None
        request_tx, start_s, lag, broadcast = 0, 0.0, 0.0, True
        for answer in cycle.by_anchor.values():
            if isinstance(answer, Range):
                links.append(self._range(answer, cycle.time_ns))
                broadcast = False
                continue
            if previous is None:
                request_tx, start_s = answer.request_tx, self._unwrap(cycle, answer.request_tx)
            elif answer.request_tx != previous.request_tx:
                lag, broadcast = lag + self._between(previous, answer), False
            previous = answer
            links.append(self._exchange(answer, start_s, lag, stamped))
        if not broadcast and previous is not None:
            request_tx, start_s = self._from_first_poll(cycle, links, request_tx, start_s)
        return Measured(links, stamped, previous is not None, broadcast, request_tx, start_s)

    def _unwrap(self, cycle: Cycle, ticks: int) -> float:
        """The tag's time in seconds. The host's time counts the wraps."""
        seconds = 0.0
        if self._last is not None:
            time_ns, before, seconds = self._last
            seconds += self.counter.elapsed(ticks - before, (cycle.time_ns - time_ns) * 1e-9)
        if abs(seconds - self._tidied_s) > _LINK_LIFE_S:
            self.clocks = {
                anchor: clock
                for anchor, clock in self.clocks.items()
                if abs(seconds - clock.last.time_s) < _LINK_LIFE_S
            }
            self._tidied_s = seconds
        self._last = cycle.time_ns, ticks, seconds
        return seconds

    def _between(self, previous: Exchange, answer: Exchange) -> float:
        """Seconds from one poll to the next. Polls that are stamped alike came in order."""
        host = (answer.time_ns - previous.time_ns) * 1e-9
        about = host or min(0.45 * self.counter.wrap_s, 0.05)
        return self.counter.elapsed(answer.request_tx - previous.request_tx, about)

    def _from_first_poll(
        self, cycle: Cycle, links: list[Link], request_tx: int, start_s: float
    ) -> tuple[int, float]:
        """Counts the delays from the earliest poll, which need not be the first that came."""
        span = (cycle.latest_ns - cycle.time_ns) * 1e-9 + self.settings.cycle_timeout + 1.0
        earliest = 0.0
        for row, (link, answer) in enumerate(zip(links, cycle.by_anchor.values())):
            if abs(link.delay) > span:  # the tag restarted within the round
                links[row] = link._replace(delay=(answer.time_ns - cycle.time_ns) * 1e-9)
            elif link.delay < earliest and isinstance(answer, Exchange):
                half = ((answer.response_rx - answer.request_tx) & self.counter.mask) / 2
                earliest, request_tx = link.delay - half * self.counter.tick_s, answer.request_tx
        if earliest:
            links[:] = [link._replace(delay=link.delay - earliest) for link in links]
        return request_tx, start_s + earliest

    def _range(self, answer: Range, time_ns: int) -> Link:
        settings, anchor = self.settings, self._anchors.get(answer.anchor)
        bias, sigma = (anchor.bias, anchor.sigma) if anchor else (0.0, 0.0)
        distance = (answer.range - settings.range_bias - bias) / _stretch(anchor)
        sigma = answer.sigma or sigma or settings.range_sigma
        sigma = max(sigma, settings.anchor_bias_sigma, _LEAST_SIGMA)
        return Link(
            answer.anchor, distance, sigma,
            (answer.time_ns - time_ns) * 1e-9, NAN,
            "" if 0 < answer.range < FARTHEST else "impossible", NAN, NAN,
        )  # fmt: skip

    def _exchange(
        self, answer: Exchange, start_s: float, lag: float, stamped: list[Stamped]
    ) -> Link:
        (_, _, _, name, request_tx, request_rx, response_tx, response_rx, request_sigma,
         response_sigma, drift, drift_sigma, _, _) = answer  # fmt: skip
        errors = self._usual.get(name)
        if errors is None or request_sigma or response_sigma:
            errors = self._errors(name, request_sigma, response_sigma)
        bias, sigma, request_sigma, response_sigma = errors

        counter = self.counter
        mask, half, tick_m = counter.mask, counter.half, counter.tick_m
        waited = (response_rx - request_tx) & mask
        delay = waited * counter.tick_s
        half_sum = (((waited - response_tx + request_rx + half) & mask) - half) * tick_m / 2
        lever = delay / 2
        if (anchor := self._anchors.get(name)) and anchor.range_scale:
            clock = self.clocks.get(name)
            distance = (
                half_sum - bias - (clock.drift * lever if clock and clock.known else half_sum)
            )
            bias += distance * (1.0 - 1.0 / _stretch(anchor))
        farthest = FARTHEST if request_rx or response_tx else _FARTHEST_IF_BLANK
        if not waited or abs(half_sum) > farthest + MAX_DRIFT * lever:
            return Link(name, half_sum - bias, sigma, lag, NAN, "impossible", NAN, NAN)

        whole = ((request_tx - request_rx + half) & mask) - half
        variance = sigma * sigma
        reading = _new(Reading, (start_s + lag + lever, whole, half_sum, variance))
        clock, believed = self.clocks.get(name), True
        if clock is None:
            clock = self.clocks[name] = ClockFilter(counter, LINK_WANDER, reading)
        else:
            believed = clock.update(reading)
        if drift_sigma:
            clock.measure_drift(drift * SPEED_IN_AIR, (drift_sigma * SPEED_IN_AIR) ** 2)

        # A reading off its line is a wrong stamp, or a restart that may have changed the drift.
        if clock.known and believed:
            distance = half_sum - clock.drift * lever
            link = Link(
                name, distance - bias, math.sqrt(variance + clock.drift_variance * lever * lever),
                lag + lever, NAN, "" if 0 < distance < FARTHEST else "impossible",
                (whole * tick_m + distance - clock.drift * lag) / SPEED_IN_AIR,
                clock.drift / SPEED_IN_AIR,
            )  # fmt: skip
        else:
            link = Link(name, NAN, sigma, lag + lever, NAN, "drift_unknown", NAN, NAN)
        entry = link, reading, half_sum - bias, delay, request_sigma, response_sigma, believed
        stamped.append(_new(Stamped, entry))
        return link

    def _errors(self, name: str, request: float, response: float) -> _Errors:
        """From the sigmas that an exchange states, which are zero where it states none."""
        settings, anchor = self.settings, self._anchors.get(name)
        usual = not request and not response and len(self._usual) < MAX_ANCHORS
        bias, own = (anchor.bias, anchor.sigma * 2**0.5) if anchor else (0.0, 0.0)
        request = max(request or own or settings.request_sigma, _LEAST_SIGMA)
        response = max(response or own or settings.response_sigma, _LEAST_SIGMA)
        sigma = math.hypot(request, response) / 2
        scale = max(settings.anchor_bias_sigma, sigma) / sigma
        errors = bias + settings.range_bias, sigma * scale, request * scale, response * scale
        if usual:
            self._usual[name] = errors
        return errors


def _stretch(anchor: Anchor | None) -> float:
    return 1.0 + anchor.range_scale if anchor else 1.0


def measure_log(
    messages: Iterable[Message], settings: Settings, counts: Counts | None = None
) -> Iterator[tuple[Cycle, list[Link]]]:
    """Every cycle of a log in metres, less `range_bias`, with no need of an anchor file."""
    rangers: dict[str, tuple[Ranger, int]] = {}
    for cycle in gather(messages, settings.cycle_timeout, counts):
        tag = next(iter(cycle.by_anchor.values())).tag
        known = rangers.get(tag)
        fresh = known is None or cycle.time_ns < known[1] - JUMP_BACK_NS
        ranger = Ranger({}, settings) if fresh or known is None else known[0]
        rangers[tag] = ranger, cycle.time_ns
        yield cycle, ranger.measure(cycle).links
