"""The one object that every message goes through, live and offline alike."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from cftwlas.frames import SiteFrame
from cftwlas.frontend.cycles import JUMP_BACK_NS, Cycle, Gatherer, with_lookahead
from cftwlas.frontend.screening import admitted
from cftwlas.layout import Layout
from cftwlas.monitor.health import Health, Listener
from cftwlas.notices import Notices
from cftwlas.pipeline.smoother import smooth_backwards
from cftwlas.pipeline.tag import Tag
from cftwlas.pipeline.tracker import COAST_NS, Tracked
from cftwlas.records import MAX_TAGS, NS_PER_S, Anchor, Answer, Message
from cftwlas.results import AnchorHealth, Counts, Fix, Notice, TagHealth
from cftwlas.settings import Settings

FORGET_NS = 30 * NS_PER_S  # a tag that is silent for this long starts afresh
_REVIEW_NS = NS_PER_S  # between two looks at the anchors' health and at silent tags
_TICK_NS = NS_PER_S // 10  # of a log's time, between two calls of `advance`


@dataclass(slots=True)
class _Live:
    """A tag that has been heard lately."""

    tag: Tag
    gatherer: Gatherer
    stamp_ns: int  # its latest stamp
    heard_ns: int  # by the caller's clock
    last: Fix | None = None


class Localizer:
    """Is handed each message and the time, and returns the fixes of the cycles that close.

    It owns no clock, thread or file, and no message makes it raise. `now_ns` may be any steady
    clock: it only measures silence, so the fixes depend on the messages alone.
    """

    def __init__(
        self,
        anchors: Sequence[Anchor],
        settings: Settings,
        notify: Callable[[Notice], None] | None = None,
    ) -> None:
        self.counts = Counts()
        self._site = Layout(anchors, settings)
        self._health, self._notices = Health(self._site), Notices(notify)
        self._live: dict[str, _Live] = {}
        self._epoch = self._reviewed_ns = 0
        self._recorded: list[tuple[Tag, Tracked]] | None = None
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        before = self._site.settings
        self._site = self._health.site = Layout(list(self._site.anchors.values()), settings)
        self._frame, self._served = SiteFrame(settings.site_pose), frozenset(settings.tags)
        self._shift_ns = round(settings.time_offset * NS_PER_S)
        self._plain = self._frame.identity and not self._shift_ns
        if (before.range_bias, before.height) != (settings.range_bias, settings.height):
            self._health.forget_residuals()
        for live in self._live.values():
            live.tag.configure(self._site)
            live.gatherer.timeout_ns = round(settings.cycle_timeout * NS_PER_S)
        if settings.reference_anchor and settings.reference_anchor not in self._site.anchors:
            text = f"reference_anchor '{settings.reference_anchor}' is not in the anchor file"
            self._notices.warn("reference_anchor", f"{text}, so another one serves")

    def add(self, message: Message, now_ns: int, more: bool = False) -> list[Fix]:
        """With `more`, other ranges of the same tag and instant are about to follow."""
        self._notices.now_ns = now_ns
        if isinstance(message, list):
            return self._add_whole(message, now_ns)
        if self._served and message.tag not in self._served:
            return []
        if not admitted(message, self._site, self.counts, self._notices):
            return []
        fixes: list[Fix] = []
        live = self._find(message, now_ns, fixes)
        if live and (cycles := live.gatherer.add(message, more)):
            fixes += self._solve(live, cycles)
        return fixes

    def advance(self, now_ns: int) -> list[Fix]:
        """For a timer: closes the cycles of tags that have gone silent, and forgets such tags."""
        self._notices.now_ns = now_ns
        fixes: list[Fix] = []
        since = now_ns - 2 * round(self._site.settings.cycle_timeout * NS_PER_S)
        for live in self._live.values():
            if live.heard_ns < since and live.gatherer.waiting:
                fixes += self._solve(live, live.gatherer.flush())
        if not 0 <= now_ns - self._reviewed_ns < _REVIEW_NS:
            self._reviewed_ns = now_ns
            self._forget(now_ns - FORGET_NS)
            self._review()
        return fixes

    def flush(self) -> list[Fix]:
        """Closes every open cycle, as at the end of a log."""
        fixes: list[Fix] = []
        for live in self._live.values():
            fixes += self._solve(live, live.gatherer.flush())
            live.tag.review(last=True)
        self._review()
        return fixes

    def reset(self) -> None:
        """Forgets every tag. The counts stay."""
        for name in list(self._live):
            self._drop(name)

    def run(self, messages: Iterable[Message]) -> Iterator[Fix]:
        """The fixes of a log, as it is read. Its own stamps stand in for the clock."""
        now_ns = ticked_ns = self._notices.now_ns
        latest_ns = None
        for message, more in with_lookahead(messages):
            first = (message[0] if message else None) if isinstance(message, list) else message
            if first is not None and first.time_ns != latest_ns:
                # Each tag's stamps count on from its own last ones: their clocks may differ.
                if live := self._live.get(first.tag):
                    now_ns = max(now_ns, live.heard_ns + first.time_ns - live.stamp_ns)
                elif latest_ns is not None and not self._served:
                    now_ns += min(max(first.time_ns - latest_ns, 0), _REVIEW_NS)
                latest_ns = first.time_ns
                if now_ns - ticked_ns >= _TICK_NS:
                    ticked_ns = now_ns
                    yield from self.advance(now_ns)
            if fixes := self.add(message, now_ns, more):
                yield from fixes
        yield from self.flush()

    def smooth(self, messages: Iterable[Message]) -> list[Fix]:
        """As `run`, with each track smoothed by the cycles after it too."""
        self.reset()
        recorded = self._recorded = []
        try:
            fixes = list(self.run(messages))
        finally:
            self._recorded = None
        places: dict[Tag, list[int]] = {}
        for index, (tag, tracked) in enumerate(recorded):
            if tracked.record:
                places.setdefault(tag, []).append(index)
        for indices in places.values():
            records = [record for i in indices if (record := recorded[i][1].record)]
            for index, motion in zip(reversed(indices), smooth_backwards(records, self._site)):
                fix, ghost = fixes[index], recorded[index][1].ghost
                if fix.track:
                    if ghost is not None:
                        motion.covariance[:3, :3] += ghost
                    track = fix.track._replace(motion=self._frame.motion(motion))
                    fixes[index] = fix._replace(track=track)
        return fixes

    def anchor_health(self, now_ns: int) -> list[AnchorHealth]:
        listeners: list[Listener] = []
        out_of_sync: set[str] = set()
        for live in self._live.values():
            motion, links = live.tag.tracked.motion, live.last.links if live.last else []
            if now_ns - live.heard_ns < COAST_NS // 2:
                out_of_sync.update(live.tag.synchrony.lost())
                if motion and links:
                    reach = max(self._site.distance(k.anchor, motion.position) for k in links)
                    company = max(len(one.links) for one in live.tag.recent)
                    listeners.append((motion.position, company, reach))
        return self._health.report(now_ns, listeners, out_of_sync)

    def tag_health(self, now_ns: int) -> list[TagHealth]:
        report = []
        for name, live in self._live.items():
            recent, silence_ns = live.tag.recent, now_ns - live.heard_ns
            span_ns = recent[-1].time_ns - recent[0].time_ns if recent else 0
            rate = (len(recent) - 1) * NS_PER_S / span_ns if span_ns > 0 else 0.0
            cause, share = live.tag.cause, live.tag.fix_share
            if silence_ns > COAST_NS and silence_ns * rate > 3 * NS_PER_S * bool(rate) - 1:
                cause, rate = f"not heard for {silence_ns / NS_PER_S:.0f} s", 0.0
            elif not cause and not share:
                cause = "no position yet"
            report.append(TagHealth(name, cause, rate, share, silence_ns / NS_PER_S, live.last))
        return report

    def problems(self) -> list[Notice]:
        """The warnings that still hold."""
        return self._notices.problems()

    def _add_whole(self, message: list[Answer], now_ns: int) -> list[Fix]:
        if not message:
            self.counts.malformed += 1
        by_tag: dict[str, list[Answer]] = {}
        for answer in message:
            served = not self._served or answer.tag in self._served
            if served and admitted(answer, self._site, self.counts, self._notices):
                by_tag.setdefault(answer.tag, []).append(answer)
        fixes: list[Fix] = []
        for answers in by_tag.values():
            if live := self._find(answers[0], now_ns, fixes):
                fixes += self._solve(live, live.gatherer.add_whole(answers))
        return fixes

    def _find(self, answer: Answer, now_ns: int, fixes: list[Fix]) -> _Live | None:
        """The state of an answer's tag: a new one if its stamps jumped; None past the limit."""
        live = self._live.get(answer.tag)
        if live is not None:
            ahead = answer.time_ns - live.stamp_ns
            if -JUMP_BACK_NS <= ahead <= FORGET_NS:
                live.heard_ns = now_ns
                if ahead > 0:
                    live.stamp_ns = answer.time_ns
                return live
            fixes += self._solve(live, live.gatherer.flush())
            self._drop(answer.tag)
            if ahead < 0:
                self._notices.tell("time_jump", "the stamps jumped back, so the tag starts afresh")
        if len(self._live) >= MAX_TAGS:
            self._forget(now_ns - COAST_NS)
        if len(self._live) >= MAX_TAGS:
            self.counts.over_limit += 1
            self._notices.warn("over_limit", f"over {MAX_TAGS} tags are heard at once", "tags")
            return None
        site, recording = self._site, self._recorded is not None
        tag = Tag(answer.tag, site, self._health, self._notices, self._epoch, recording)
        gatherer = Gatherer(site.settings.cycle_timeout, self.counts, len(site.anchors))
        live = self._live[answer.tag] = _Live(tag, gatherer, answer.time_ns, now_ns)
        return live

    def _solve(self, live: _Live, cycles: list[Cycle]) -> list[Fix]:
        fixes = []
        for cycle in cycles:
            fix = live.tag.process(cycle)
            live.last = fix = fix if self._plain else self._placed(fix)
            fixes.append(fix)
            self.counts.cycles += 1
            self.counts.fixes += fix.motion is not None
            if self._recorded is not None:
                self._recorded.append((live.tag, live.tag.tracked))
        return fixes

    def _placed(self, fix: Fix) -> Fix:
        """With `time_offset` and `site_pose` applied."""
        motion = fix.motion and self._frame.motion(fix.motion)
        track = fix.track and fix.track._replace(motion=self._frame.motion(fix.track.motion))
        return fix._replace(time_ns=fix.time_ns + self._shift_ns, motion=motion, track=track)

    def _forget(self, before_ns: int) -> None:
        for name, live in list(self._live.items()):
            if live.heard_ns < before_ns and not live.gatherer.waiting:
                self._drop(name)

    def _drop(self, name: str) -> None:
        clock = self._live.pop(name).tag.clock
        if clock.reference is not None:  # so that a tag that returns is under a new epoch
            self._epoch = max(self._epoch, clock.epoch + 1)

    def _review(self) -> None:
        health, notices = self._health, self._notices
        if health.uncalibrated and self._live:
            notices.warn(
                "uncalibrated",
                f"all ranges read about {abs(health.common_bias):.2f} m too "
                f"{'long' if health.common_bias > 0 else 'short'}: run `cftwlas calibrate`, "
                "or set range_bias",
            )
        for name in health.suspects(notices.now_ns):
            notices.warn(
                "suspect_anchor",
                f"the ranges of anchor '{name}' keep disagreeing with the others: "
                "obstructed, moved, or under a wrong id; `cftwlas calibrate` tells which",
                name,
            )
