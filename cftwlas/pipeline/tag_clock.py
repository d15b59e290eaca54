"""The tag's clock against one reference: for each cycle alone, and tracked."""

import math

from cftwlas.pipeline.clock_filter import ClockFilter, Counter, Reading
from cftwlas.pipeline.integrity import Fit
from cftwlas.pipeline.ranging import LINK_WANDER, Measured, Ranger
from cftwlas.pipeline.results import Clock
from cftwlas.records import SPEED_OF_LIGHT

# How fast a drift wanders is not known beforehand: from a good TCXO to a warming crystal.
_WANDERS = (1e-3, 0.1, LINK_WANDER)
_PATIENCE = 10  # cycles without the reference anchor, before another takes over
_JUMP = 100.0  # m more than the filter expects, which no wander explains


class TagClock:
    """`epoch` goes up whenever readings no longer continue the earlier ones."""

    def __init__(self, counter: Counter, epoch: int) -> None:
        self._counter, self.epoch = counter, epoch
        self.reference: str | None = None  # empty for the clock that all anchors share
        self._link: ClockFilter | None = None
        self._restarts = self._missed = 0
        self._filters: list[ClockFilter] = []
        self._scores = [0.0] * len(_WANDERS)

    def shared(self, measured: Measured, whole: int, fit: Fit) -> Clock:
        """The clock that CFTWLAS found in this cycle."""
        self._refer_to("", None)
        reading = Reading(measured.time_s, whole, fit.offset, fit.offset_variance)
        if self._filters and self._jumped(reading):
            self._new_epoch()
        self._track(reading, fit.drift, fit.drift_variance)
        return self._clock(measured, *reading[1:], fit.drift, fit.drift_variance)

    def linked(self, measured: Measured, ranger: Ranger) -> Clock | None:
        """The clock of the link to the reference anchor."""
        heard = {entry.link.anchor: entry for entry in measured.stamped}
        self._missed = 0 if self.reference in heard else self._missed + 1
        wanted = ranger.settings.reference_anchor
        if wanted in heard and heard[wanted].believed and ranger.clocks[wanted].known:
            self._refer_to(wanted, ranger.clocks[wanted])
        elif not self.reference or self._missed > _PATIENCE:
            usable = [entry.link for entry in heard.values() if not entry.link.excluded]
            if usable:  # the nearest stays in range longest
                name = min(usable, key=lambda link: link.range).anchor
                self._refer_to(name, ranger.clocks[name])
        link = ranger.clocks.get(self.reference or "")
        if link is None or not link.known or self._missed > _PATIENCE:
            return None
        self._refer_to(self.reference or "", link)
        if link.restarts != self._restarts:
            self._restarts = link.restarts
            self._new_epoch()
        entry = heard.get(self.reference or "")
        if entry is None:
            if link.in_doubt:
                return None
            whole, (rest, variance) = link.last.whole, link.predict(measured.time_s)
        elif entry.believed:
            time_s, whole, rest, variance = entry.reading
            self._track(entry.reading, link.drift, link.drift_variance)
            rest -= link.drift * (time_s - measured.time_s)
            variance += link.drift_variance * (time_s - measured.time_s) ** 2
        else:
            return None
        return self._clock(measured, whole, rest, variance, link.drift, link.drift_variance)

    def tracked(self, measured: Measured) -> Clock | None:
        """From the filter that has predicted best of late."""
        if not self._filters or not measured.stamped or (self._link and self._link.in_doubt):
            return None
        best = self._filters[self._scores.index(min(self._scores))]
        if not best.known or best.in_doubt or not -1.0 < measured.time_s - best.last.time_s < 2.0:
            return None
        rest, variance = best.predict(measured.time_s)
        if not any(entry.believed for entry in measured.stamped):
            return None  # the links show that the tag's clock has jumped
        return self._clock(
            measured, best.last.whole, rest, variance, best.drift, best.drift_variance
        )

    def _refer_to(self, name: str, link: ClockFilter | None) -> None:
        if name != self.reference or link is not self._link:
            if self.reference is not None:
                self._new_epoch()
            self.reference, self._link, self._missed = name, link, 0
            self._restarts = link.restarts if link else 0

    def _new_epoch(self) -> None:
        self.epoch += 1
        self._filters = []

    def _jumped(self, reading: Reading) -> bool:
        loosest, counter = self._filters[-1], self._counter
        rest, variance = loosest.predict(reading.time_s)
        misfit = counter.signed(reading.whole - loosest.last.whole) * counter.tick_m
        # The host's jitter may have miscounted the wraps of a short counter by one.
        slack = abs(loosest.drift) * counter.wrap_s if counter.wrap_s < 1.0 else 0.0
        limit = _JUMP + slack + 10.0 * math.sqrt(abs(variance) + reading.variance)
        return abs(misfit + reading.rest - rest) > limit

    def _track(self, reading: Reading, drift: float, drift_variance: float) -> None:
        if not self._filters:
            self._filters = [ClockFilter(self._counter, wander, reading) for wander in _WANDERS]
            self._scores = [0.0] * (len(_WANDERS) - 1) + [-1e-9]
            for one in self._filters:
                one.measure_drift(drift, 4.0 * drift_variance)
            return
        scores = self._scores
        for k, one in enumerate(self._filters):
            one.update(reading)
            surprise = min(one.misfit * one.misfit / one.spread, 50.0) + math.log(one.spread)
            scores[k] += 0.05 * (surprise - scores[k])

    def _clock(
        self, measured: Measured, whole: int, rest: float, variance: float,
        drift: float, drift_variance: float,
    ) -> Clock:  # fmt: skip
        counter = self._counter
        ticks = rest / counter.tick_m
        rounded = round(ticks)
        whole = counter.signed(whole + rounded)
        return Clock(
            self.reference or "", self.epoch, measured.request_tx & counter.mask,
            (measured.request_tx - whole) & counter.mask,
            (whole + (ticks - rounded)) * counter.tick_s,
            math.sqrt(max(variance, 1e-12)) / SPEED_OF_LIGHT, drift / SPEED_OF_LIGHT,
            math.sqrt(max(drift_variance, 1e-12)) / SPEED_OF_LIGHT,
        )  # fmt: skip
