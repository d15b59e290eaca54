"""The tag's clock against one reference: for each cycle alone, and tracked."""

import math

from cftwlas.frontend.clock_filter import ClockFilter, Counter, Reading
from cftwlas.frontend.clock_track import ClockTrack
from cftwlas.frontend.ranging import Measured, Ranger, Stamped
from cftwlas.frontend.synchrony import Line
from cftwlas.records import SPEED_IN_AIR
from cftwlas.results import Clock

_PATIENCE = 10  # cycles without the reference anchor, before another takes over
_WILD_STAMP = 1000.0  # m; a reading that is further off may be a restart


class TagClock:
    """`epoch` goes up whenever readings no longer continue the earlier ones."""

    def __init__(self, counter: Counter, epoch: int) -> None:
        self._counter, self.epoch = counter, epoch
        self.reference: str | None = None  # empty for the clock that all anchors share
        self._link: ClockFilter | None = None
        self._restarts = self._missed = self._time_base = 0
        self._track: ClockTrack | None = None

    def shared(self, measured: Measured, whole: int, line: Line, time_base: int) -> Clock:
        """The clock of a cycle whose anchors share one. `time_base` tells such clocks apart."""
        if self.reference == "" and time_base != self._time_base:
            self._new_epoch()
        self._time_base = time_base
        self._refer_to("", None)
        later, offset, variance, drift, drift_variance = line
        reading = Reading(measured.time_s + later, whole, offset, variance)
        self._follow(reading, measured, drift, drift_variance)
        return self.of_line(measured, whole, line)

    def of_line(self, measured: Measured, whole: int, line: Line) -> Clock:
        """At the time of the request."""
        later, offset, variance, drift, drift_variance = line
        offset, variance = offset - drift * later, variance + drift_variance * later**2
        return self._clock(measured, whole, offset, variance, drift, drift_variance)

    def linked(self, measured: Measured, ranger: Ranger) -> Clock | None:
        """The clock of the link to the reference anchor."""
        heard = {entry.link.anchor: entry for entry in measured.stamped}
        link = self._choose_reference(heard, ranger)
        if link is None:
            return None
        if link.restarts != self._restarts:
            self._restarts = link.restarts
            self._new_epoch()
        entry = heard.get(self.reference or "")
        if entry is not None and entry.believed:
            time_s, whole, rest, variance = entry.reading
            self._follow(entry.reading, measured, link.drift, link.drift_variance)
            rest -= link.drift * (time_s - measured.time_s)
            variance += link.drift_variance * (time_s - measured.time_s) ** 2
        else:
            # A reading off the line is a wrong stamp or a step of the clock: allow for both.
            doubt = link.misfit if link.in_doubt else 0.0
            if not abs(doubt) < _WILD_STAMP:
                return None
            whole, (rest, variance) = link.last.whole, link.predict(measured.time_s)
            variance += doubt * doubt
        return self._clock(measured, whole, rest, variance, link.drift, link.drift_variance)

    def tracked(self, measured: Measured) -> Clock | None:
        track = self._track
        if track is None or (self._link and self._link.in_doubt):
            return None
        # Where no link believes its reading, the tag's clock has jumped.
        for entry in measured.stamped:
            if entry.believed:
                state = track.at(measured.time_s)
                return self._clock(measured, track.last.whole, *state) if state else None
        return None

    def _choose_reference(self, heard: dict[str, Stamped], ranger: Ranger) -> ClockFilter | None:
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
        return link

    def _refer_to(self, name: str, link: ClockFilter | None) -> None:
        if name != self.reference or link is not self._link:
            if self.reference is not None:
                self._new_epoch()
            self.reference, self._link, self._missed = name, link, 0
            self._restarts = link.restarts if link else 0

    def _new_epoch(self) -> None:
        self.epoch += 1
        self._track = None

    def _follow(
        self, reading: Reading, measured: Measured, drift: float, drift_variance: float
    ) -> None:
        track = self._track
        if track is not None:
            track.update(reading, measured.time_s)
            if track.jumped and self._link is None:  # a link tells its restarts itself
                self._new_epoch()
            elif track.doubted < 2:
                return
        self._track = ClockTrack(self._counter, reading, drift, drift_variance)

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
            math.sqrt(max(variance, 1e-12)) / SPEED_IN_AIR, drift / SPEED_IN_AIR,
            math.sqrt(max(drift_variance, 1e-12)) / SPEED_IN_AIR,
        )  # fmt: skip
