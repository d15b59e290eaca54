"""The one object that every message goes through, live and offline alike."""

import gc
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from cftwlas.estimator.assembly import judged_links, placed, track_of
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.pose import Pose, moved_to, pose_of
from cftwlas.estimator.site_frame import SiteFrame
from cftwlas.estimator.smoother import History
from cftwlas.estimator.tracker import Tracker
from cftwlas.frontend.cycles import Cycle, with_lookahead
from cftwlas.frontend.passages import Part
from cftwlas.frontend.screening import admitted
from cftwlas.frontend.timebase import OfTags, Record, Timebase
from cftwlas.monitor.causes import Glimpse
from cftwlas.monitor.health import Health
from cftwlas.monitor.notices import Notices
from cftwlas.monitor.roster import FORGET_NS, Gatherers, Roster, Tag
from cftwlas.monitor.tags import TagWatch
from cftwlas.records import MAX_TAGS, NS_PER_S, Anchor, Answer, Exchange, Gyro, Vector, Wheels
from cftwlas.results import AnchorHealth, Base, Counts, Faults, Fix, Notice, Status, TagHealth
from cftwlas.robot.body import Body
from cftwlas.settings import Settings

_REVIEW_NS = NS_PER_S  # between two looks at the anchors' health and at silent tags
_TICK_NS = NS_PER_S // 10  # of a log's time, between two calls of `advance`


def collect_garbage_seldom() -> None:
    """For a program that only localizes. Cycles leave no loops, and each sweep visits every tag."""
    gc.set_threshold(20_000)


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
        antennas: Mapping[str, Vector] | None = None,
        heights: Mapping[str, float] | None = None,
    ) -> None:
        """`antennas` are the robot's tags in its own frame, in place of `antenna_offset`.

        `heights` are those of single tags, in place of `height`.
        """
        self.counts, self._heights = Counts(), dict(heights or {})
        self._layout, self._antennas = Layout(anchors, settings), dict(antennas or {})
        self._health, self._notices = Health(self._layout), Notices(notify)
        self._tags = Roster()
        self._timebase = Timebase(anchors, settings)
        self._body: Body | None = None
        self._history: dict[float | None, History] | None = None  # by height
        self._reviewed_ns = 0
        self.serves: Callable[[str], bool] = lambda tag: True  # a worker narrows it to its share
        self.configure(settings)

    def _process(self, tag: Tag, cycle: Cycle) -> Fix:
        """The way of one cycle."""
        time_ns = tag.receiver.bursts.dated(cycle.time_ns) + self._shift_ns
        rise = self._rise(tag.name)
        layout = self._layout_of(tag.name)
        received = tag.receiver.receive(cycle, rise, self._timebase)
        tracker, ranges = tag.tracker, received.ranges
        tracked = tracker.step(time_ns, ranges)
        faults, start = (
            tracked.faults if tracked else Faults(),
            received.solved and received.solved.position,
        )
        if tracked and tracked.unusable:
            tracked, pose = None, Pose(Status.INCONSISTENT)
        else:
            pose = pose_of(ranges, tracker.learned(ranges), layout, tracked and tracked.lead, start)
        if received.solved and layout.settings.method != "robust":
            pose = moved_to(pose, start, layout)
        clock, track_clock = tag.receiver.clocks(received, pose.shared)

        links = judged_links(received.links, ranges, pose, tracked, layout)
        track = track_of(tracked, links, pose.status, track_clock) if tracked else None
        fix = Fix(time_ns, tag.name, cycle.number, pose.status, pose.motion, clock, links, track)
        self._watch(tag, fix, Glimpse.of(fix, received, faults))
        if self._history is not None and tracked and tracker.bank:
            history = self._history[layout.settings.height]
            history.add(self.counts.cycles, tracker.review, tracker.bank, tracker.antenna(tag.name))
        self.counts.cycles += 1
        self.counts.fixes += fix.motion is not None
        self.counts.closed_form += start is not None and layout.settings.method != "gauss_newton"
        tag.watch.last = fix = placed(fix, self._frame, rise)
        return fix

    def configure(self, settings: Settings, anchors: Sequence[Anchor] | None = None) -> None:
        """Takes other settings, or other anchors, while it runs."""
        timebase = self._timebase if anchors is None else Timebase(anchors, settings)
        site = list(self._layout.anchors.values()) if anchors is None else anchors
        self._timebase, layout = timebase, Layout(site, timebase.configure(settings))
        if anchors is not None:
            self.reset()
        if anchors is not None or layout.meaning != self._layout.meaning:
            self._health = Health(layout)
        self._layout = self._health.layout = layout
        self._levels = {
            height: Layout(site, replace(layout.settings, height=height))
            for height in set(self._heights.values())
        } | {settings.height: layout}
        self._frame, self._served = SiteFrame(settings.site_pose), frozenset(settings.tags)
        self._shift_ns = round(settings.time_offset * NS_PER_S)
        self._mount(next(iter(self._body.antennas)) if self._body else settings.tag_id or None)
        for tag in self._tags:
            tag.gatherer.configure(layout)
            tag.receiver.configure(self._layout_of(tag.name))
            tag.tracker.configure(self._layout_of(tag.name))
        if settings.reference_anchor and settings.reference_anchor not in layout.anchors:
            text = f"reference_anchor '{settings.reference_anchor}' is not in the anchor file"
            self._notices.warn("reference_anchor", f"{text}, so another one serves")

    def add(self, record: Record, now_ns: int, more: bool = False) -> list[Fix]:
        """With `more`, other ranges of the same tag and instant are about to follow."""
        return [fix for one in self._timebase.sort(record) for fix in self._add(one, now_ns, more)]

    def advance(self, now_ns: int) -> list[Fix]:
        """For a timer: closes the cycles of tags that have gone silent, and forgets such tags."""
        self._notices.now_ns = now_ns
        fixes: list[Fix] = []
        since = now_ns - 2 * round(self._layout.settings.cycle_timeout * NS_PER_S)
        for tag in self._tags:
            if tag.heard_ns < since and tag.gatherer.waiting:
                fixes += self._solve(tag, tag.gatherer.flush())
        if not 0 <= now_ns - self._reviewed_ns < _REVIEW_NS:
            self._reviewed_ns = now_ns
            self._tags.retire_silent(now_ns - FORGET_NS)
            self._health.review(self._notices)
        return fixes

    def flush(self) -> list[Fix]:
        """Closes every open cycle, as at the end of a log."""
        fixes = [
            fix for one in self._timebase.flush() for fix in self._add(one, self._notices.now_ns)
        ]
        for tag in self._tags:
            fixes += self._solve(tag, tag.gatherer.flush())
            tag.watch.review(self._layout_of(tag.name), tag.receiver.verdict, last=True)
        self._health.review(self._notices)
        return fixes

    def reset(self) -> None:
        """Forgets every tag. The counts and the anchors' clocks stay."""
        self._tags.clear()
        self.forget_robot()

    def run(self, records: Iterable[Record]) -> Iterator[Fix]:
        """The fixes of a log, as it is read. Its own stamps stand in for the clock."""
        now_ns = ticked_ns = self._notices.now_ns
        latest_ns = None
        of_tags = (one for record in records for one in self._timebase.sort(record))
        for record, more in with_lookahead(of_tags):
            first = (record[0] if record else None) if isinstance(record, list) else record
            if isinstance(first, Part) and first.time_ns != latest_ns:
                # Each tag's stamps count on from its own last ones: their clocks may differ.
                if tag := self._tags.get(first.tag):
                    now_ns = max(now_ns, tag.heard_ns + first.time_ns - tag.stamp_ns)
                elif latest_ns is not None and not self._served:
                    now_ns += min(max(first.time_ns - latest_ns, 0), _REVIEW_NS)
                latest_ns = first.time_ns
                if now_ns - ticked_ns >= _TICK_NS:
                    ticked_ns = now_ns
                    yield from self.advance(now_ns)
            yield from self._add(record, now_ns, more)
        yield from self.flush()

    def smooth(self, records: Iterable[Record]) -> list[Fix]:
        """As `run`, with each track smoothed by the cycles after it too."""
        self.reset()
        histories: dict[float | None, History] = defaultdict(History)
        self._history, first = histories, self.counts.cycles
        try:
            fixes = list(self.run(records))
        finally:
            self._history = None
            self.reset()
        smoothed = (one for z, past in histories.items() for one in past.smoothed(self._levels[z]))
        for number, motion, heading in smoothed:
            fix = fixes[number - first]
            if fix.track:
                track = fix.track._replace(motion=motion, heading=heading)
                rise = self._rise(fix.tag)
                moved = placed(fix._replace(motion=None, track=track), self._frame, rise)
                fixes[number - first] = fix._replace(track=moved.track)
        return fixes

    def base(self, time_ns: int) -> Base | None:
        """The robot's base at a time, if it has wheels or several tags, and a track."""
        base = self._body.base(time_ns) if self._body else None
        return base and self._frame.base(base)

    def orient(self, yaw: float, sigma: float) -> bool:
        """Replaces the robot's heading, unless it has measured one. Says whether it did."""
        return self._body is not None and self._body.orient(self._frame.own_yaw(yaw), sigma)

    def forget_robot(self) -> None:
        """Its pose and its heading."""
        if self._body:
            self._body.tracker.end()

    def anchor_health(self, now_ns: int) -> list[AnchorHealth]:
        heard = [tag for tag in self._tags if now_ns - tag.heard_ns < NS_PER_S]
        out_of_sync = {anchor for tag in heard for anchor in tag.receiver.verdict.lost}
        listeners = [one for tag in heard if (one := tag.watch.listener(self._layout))]
        return self._health.report(now_ns, listeners, out_of_sync, self._timebase.clocks())

    def tag_health(self, now_ns: int) -> list[TagHealth]:
        return [tag.watch.health(now_ns - tag.heard_ns) for tag in self._tags]

    def problems(self) -> list[Notice]:
        """The warnings that still hold."""
        return self._notices.problems()

    def _add(self, record: OfTags, now_ns: int, more: bool = False) -> list[Fix]:
        self._notices.now_ns = now_ns
        if isinstance(record, list):
            return self._add_whole(record, now_ns)
        if isinstance(record, Wheels | Gyro):
            self._add_to_body(record)
            return []
        fixes: list[Fix] = []
        if self._admits(record) and (tag := self._tag_of(record, now_ns, fixes)):
            fixes += self._solve(tag, tag.gatherer.add(record, more))
        return fixes

    def _admits(self, answer: Part) -> bool:
        served = (not self._served or answer.tag in self._served) and self.serves(answer.tag)
        return served and admitted(answer, self._layout, self.counts, self._notices.warn)

    def _add_whole(self, message: list[Answer], now_ns: int) -> list[Fix]:
        if not message:
            self.counts.malformed += 1
        by_tag: dict[str, list[Answer]] = {}
        for answer in filter(self._admits, message):
            by_tag.setdefault(answer.tag, []).append(answer)
        fixes: list[Fix] = []
        for answers in by_tag.values():
            if tag := self._tag_of(answers[0], now_ns, fixes):
                fixes += self._solve(tag, tag.gatherer.add_whole(answers))
        return fixes

    def _add_to_body(self, record: Wheels | Gyro) -> None:
        if self._layout.settings.fuse_odometry and self._body and not self._body.add(record):
            self.counts.malformed += 1
            kind = type(record).__name__.lower()
            self._notices.warn(
                "malformed", f"a {kind} reading that is NaN or huge was dropped", kind
            )

    def _mount(self, first_tag: str | None) -> None:
        """Makes the body, once there is more to it than one antenna and its first tag is known."""
        settings, antennas = self._layout.settings, self._antennas
        if not antennas and first_tag is not None and first_tag not in [*settings.offsets()][1:]:
            antennas = settings.offsets(first_tag)
        layout = self._layout_of(next(iter(antennas), ""))
        if self._body:
            self._body.configure(layout, antennas)
        elif len(antennas) > 1 or (antennas and settings.fuse_odometry):
            self._body = Body(layout, antennas)
            for tag in self._tags:
                tag.tracker = self._body.tracker if tag.name in antennas else tag.tracker
                tag.receiver.configure(self._layout_of(tag.name))

    def _tag_of(self, answer: Part, now_ns: int, fixes: list[Fix]) -> Tag | None:
        """The state of an answer's tag: a new one if its stamps jumped; None past the limit."""
        name, stamp_ns, layout = answer.tag, answer.time_ns, self._layout
        if tag := self._tags.get(name):
            if tag.continues(stamp_ns):
                tag.heard_ns, tag.stamp_ns = now_ns, max(tag.stamp_ns, stamp_ns)
                return tag
            fixes += self._solve(tag, tag.gatherer.flush())
            self._tags.retire(tag)
            if stamp_ns < tag.stamp_ns:
                tag.tracker.end()
                self._notices.tell("time_jump", "the stamps jumped back, so the tag starts afresh")
        if not self._body:
            self._mount(layout.settings.tag_id or name)
        body = self._body if self._body and name in self._body.antennas else None
        if not (self._tags.has_room(now_ns) or body or name == layout.settings.tag_id):
            self.counts.over_limit += 1
            self._notices.warn("over_limit", f"over {MAX_TAGS} tags are heard at once", "tags")
            return None
        layout = self._layout_of(name)
        tracker = body.tracker if body else Tracker(layout)
        tracker.recording = self._history is not None
        gatherer = Gatherers(layout, self.counts)
        receiver = self._tags.receiver_for(name, stamp_ns, layout)
        tag = Tag(
            name, gatherer, receiver, tracker, TagWatch(name, self._notices), stamp_ns, now_ns
        )
        self._tags.add(tag)
        return tag

    def _solve(self, tag: Tag, cycles: list[Cycle]) -> list[Fix]:
        stamped = cycles and isinstance(cycles[0].answers[0], Exchange)
        if stamped and self._timebase.step_range_bias():
            self.configure(self._timebase.settings)
            text = f"{self._timebase.range_bias:.2f} m, as the links between the anchors show"
            self._notices.tell("range_bias", f"range_bias: {text}", text)
        return [self._process(tag, cycle) for cycle in cycles]

    def _layout_of(self, tag: str) -> Layout:
        """The site from a tag's height. A robot's tags all go by that of its first."""
        if self._body and tag in self._body.antennas:
            tag = next(iter(self._body.antennas))
        return self._levels[self._heights.get(tag, self._layout.settings.height)]

    def _rise(self, tag: str) -> float:
        return self._body.rise(tag) if self._body and tag in self._body.antennas else 0.0

    def _watch(self, tag: Tag, fix: Fix, glimpse: Glimpse) -> None:
        self._health.add(fix, self._notices.now_ns)
        if tag.watch.add(glimpse):
            tag.watch.review(self._layout_of(tag.name), tag.receiver.verdict, last=False)
