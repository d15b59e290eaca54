"""One tag's way from a cycle to a fix and a track."""

import math
from collections import deque

from cftwlas.frontend.cycles import Cycle
from cftwlas.frontend.ranging import Measured, Ranger
from cftwlas.frontend.synchrony import Shared, Synchrony
from cftwlas.frontend.tag_clock import TagClock
from cftwlas.layout import Layout
from cftwlas.monitor.causes import Glimpse, likely_cause, narrow_stamps
from cftwlas.monitor.health import Health
from cftwlas.notices import Notices, listed
from cftwlas.pipeline.integrity import UNCALIBRATED_SIGMA, Checked, Fit, Problem, check
from cftwlas.pipeline.tracker import Tracked, Tracker
from cftwlas.records import SPEED_OF_LIGHT
from cftwlas.results import Clock, Fix, Link, Motion, Status, Track

_RECENT = 10  # cycles that a review looks back on, and that lie between two reviews
_MOSTLY = 0.7  # of them without a position, from which a cause is sought


class Tag:
    """Positions are in the anchors' frame, and times are the messages' own."""

    def __init__(
        self, name: str, site: Layout, health: Health, notices: Notices, epoch: int, recording: bool
    ) -> None:
        self.name, self._site, self._health, self._notices = name, site, health, notices
        self._ranger = Ranger(site.anchors, site.settings)
        self.synchrony = Synchrony(self._ranger.counter)
        self.clock = TagClock(self._ranger.counter, epoch)
        self._tracker = Tracker(site, recording)
        self.recent: deque[Glimpse] = deque(maxlen=_RECENT)
        self.tracked = Tracked()
        self.cause = ""
        self.cycles = self.fixes = self._polled = 0

    def configure(self, site: Layout) -> None:
        self._site = site
        self._ranger.configure(site.settings)
        self._tracker.configure(site)

    def process(self, cycle: Cycle) -> Fix:
        site, health = self._site, self._health
        measured = self._ranger.measure(cycle)
        shared = self.synchrony.examine(measured, site)
        if shared:
            problem = shared.problem
        else:
            problem = Problem.of_ranges(site, [k for k in measured.links if not k.excluded])
        checked = check(problem, health.uncalibrated)
        if checked.one_sided:
            checked = self._tracker.choose_side(cycle.time_ns, checked)
        status, fit = checked.status, checked.fit
        if fit and (status is Status.OK or status is Status.UNCHECKED):
            _apply(fit, problem, shared)
        else:
            fit = None
        usable = [link for link in measured.links if not link.excluded]
        tracked = self._tracker.step(cycle.time_ns, usable, checked, health.uncalibrated)
        if fit and tracked.veto:
            _withdraw(fit, problem, tracked, site)
            status, fit = tracked.veto, None
        if not fit:
            for link in tracked.rejected:
                link.excluded = "outlier"
        motion = _motion(fit, checked, site) if fit else None
        clock = self._clock(measured, shared, fit)
        self._keep_books(cycle, measured, checked, status)
        self.tracked = tracked
        track = self._track(tracked, measured) if tracked.motion else None
        return Fix(
            cycle.time_ns, self.name, cycle.number, status, motion, clock, measured.links, track
        )

    def _clock(self, measured: Measured, shared: Shared | None, fit: Fit | None) -> Clock | None:
        if shared and fit:
            return self.clock.shared(measured, shared.whole, fit)
        undecided = measured.broadcast and self.synchrony.shared is None and self.cycles < _RECENT
        if not measured.stamped or undecided or (self.synchrony.shared and not self._polled):
            return None
        return self.clock.linked(measured, self._ranger)

    def _track(self, tracked: Tracked, measured: Measured) -> Track | None:
        used = [link.anchor for link in tracked.used]
        excluded = []
        if len(used) < len(measured.links):
            excluded = [link.anchor for link in measured.links if link.anchor not in used]
        if tracked.motion is None:
            return None
        return Track(tracked.status, tracked.motion, self.clock.tracked(measured), used, excluded)

    def _keep_books(
        self, cycle: Cycle, measured: Measured, checked: Checked, status: Status
    ) -> None:
        fit, settings = checked.fit, self._site.settings
        self._health.add(measured.links, self._notices.now_ns)
        if fit and fit.cost < 200.0:
            prior = max(settings.range_bias_sigma, UNCALIBRATED_SIGMA * fit.uncalibrated)
            self._health.weigh_common_bias(fit, prior)
        if len(measured.stamped) > 1:
            self._polled = 0 if measured.broadcast else self._polled + 1
        stamp = measured.request_tx if measured.timed else None
        self.recent.append(Glimpse(cycle.time_ns, status, measured.links, stamp))
        self.cycles += 1
        if status is Status.OK or status is Status.UNCHECKED:
            self.fixes += 1
            if fit and fit.sided:
                self._notices.tell(
                    "tag_side",
                    "the anchors that answer lie in one plane, so the tag is taken to be "
                    f"{settings.tag_side} them (tag_side); set height if it is known",
                )
        if self.cycles % _RECENT == 0 or self.cycles == 4:
            self.review()

    @property
    def fix_share(self) -> float:
        fixed = sum(one.status in (Status.OK, Status.UNCHECKED) for one in self.recent)
        return fixed / max(len(self.recent), 1)

    def review(self, last: bool = False) -> None:
        """Says what the recent cycles have shown. `last` is at the end of a log."""
        self._say_clocks()
        recent, self.cause = list(self.recent), ""
        if len(recent) < _RECENT and not (last and recent and not self.fixes):
            return
        if self.fix_share <= 1.0 - _MOSTLY:
            key, self.cause = likely_cause(recent, self._site)
            # A track bridges a short lack of anchors, which is then no news.
            if key != "too_few_anchors" or self.tracked.motion is None:
                fits = "no position" if key.endswith(("anchors", "geometry")) else "nothing fits"
                self._notices.warn("no_fix", f"{fits} for tag '{self.name}': {self.cause}", key)
        elif self.cycles < 20 * _RECENT and (text := narrow_stamps(recent, self._site)):
            self._notices.warn("no_fix", text, "counter_bits")

    def _say_clocks(self) -> None:
        notices, told = self._notices, self._site.settings.anchor_clocks
        if lost := self.synchrony.lost():
            text = f"anchor {listed(lost)} has lost sync with the others, and is excluded"
            notices.warn("out_of_sync", text, " ".join(sorted(lost)))
        if self._polled > 1:
            found = "the tag polls the anchors one by one, so each link has its own clock"
        elif self.synchrony.shared is None:
            return
        elif self.synchrony.shared:
            found = "the anchors are synchronized, so each cycle gives the clock by itself"
        else:
            found = "the anchors' clocks run free, so each link has its own"
            if told == "synchronized" or self.synchrony.was_shared:
                astray = sorted(self.synchrony.astray)
                which = f" ({listed(astray)} lost sync)" if 0 < len(astray) <= 2 else ""
                notices.warn(
                    "not_synchronized",
                    f"the anchors are not synchronized{which} to within anchor_sync_sigma, so "
                    "each link has its own clock, as with anchor_clocks: free_running",
                )
                return
        if told == "auto":
            notices.tell("anchor_clocks", f"anchor_clocks: {found}", found)


def _apply(fit: Fit, problem: Problem, shared: Shared | None) -> None:
    """Writes what the fit found into the cycle's links."""
    if shared:
        for entry in shared.stamped:
            link = entry.link
            if link.excluded or not entry.believed:  # its own filter has no drift to go by
                lever = entry.delay / 2
                link.range, link.excluded = entry.half_sum - fit.drift * lever, ""
                link.sigma = math.sqrt(entry.reading.variance + fit.drift_variance * lever**2)
                link.drift = fit.drift / SPEED_OF_LIGHT
    for link, residual in zip(problem.links, fit.checks[0].tolist()):
        link.residual = residual
    for row in fit.left_out:
        problem.links[row].excluded = "outlier"


def _withdraw(fit: Fit, problem: Problem, tracked: Tracked, site: Layout) -> None:
    """A fix that was vetoed has no say on which anchors were wrong."""
    for row in fit.left_out:
        link: Link = problem.links[row]
        if tracked.motion:
            link.residual = link.range - site.distance(link.anchor, tracked.motion.position)
        if not abs(link.residual) > 4.0 * link.sigma:
            link.excluded = ""


def _motion(fit: Fit, checked: Checked, site: Layout) -> Motion:
    covariance = fit.covariance
    if checked.rivals is not None:
        covariance = covariance.copy()
        covariance[:3, :3] += checked.rivals
    position = fit.x, fit.y, fit.z + site.height
    return Motion(position, fit[6:9], covariance, site.has_z, bool(fit.has_velocity))
