"""All that the report shows of a log, gathered in one pass and in bounded memory."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

from cftwlas.estimator.site_frame import SiteFrame
from cftwlas.files.truth import Truth
from cftwlas.records import MAX_TAGS, Anchor
from cftwlas.results import AnchorClock, Clock, Fix, Link, Motion, Notice, Status
from cftwlas.settings import Settings
from cftwlas.site.calibrate.diagnosis import sampler_for
from cftwlas.site.report.series import Series, Trail
from cftwlas.site.scoring import ELLIPSE_95, Scorer, best_of

DRAWN_TAGS = 6  # more colours than this cannot be told apart
MOST_NOTICES = 3  # of one kind
# Time that steps back, or leaps ahead, by more than these is cut out of the time axis.
STEP_BACK_S = 1.0
LEAP_S = 3600.0
SILENCE_S = 1.5  # a longer pause is more than a few lost answers
ROLL_CALL_S = 1.0
NEARER = 0.8


@dataclass
class AnchorRecord:
    answers: Series = field(default_factory=Series)  # 1 where excluded, else 0
    used: Series = field(default_factory=Series)  # residuals, m
    excluded: Series = field(default_factory=Series)
    blocked: Series = field(default_factory=Series)  # 1 where more likely than not, else 0
    exclusions: int = 0
    last_heard: float = 0.0  # s on the report's time axis
    last_trusted: float = 0.0
    missed: float = 0.0  # s of silence while a tag was near
    longest_ban: float = 0.0  # s for which it was heard, and excluded every time

    def add(self, time: float, link: Link) -> None:
        # Every free-running anchor's first exchange is left out, through no fault of its own.
        blamed = link.excluded not in ("", "drift_unknown")
        self.exclusions += blamed
        self.answers.add(time, blamed)
        if not math.isnan(link.blocked):
            self.blocked.add(time, link.blocked > 0.5)
        (self.excluded if blamed else self.used).add(time, link.residual)
        if not blamed or time - self.last_heard > SILENCE_S:
            self.last_trusted = time
        self.last_heard, self.longest_ban = time, max(self.longest_ban, time - self.last_trusted)


@dataclass
class TagRecord:
    first: float  # s on the report's time axis, as are the next two
    last: float
    last_position: float
    cycles: int = 0
    fixes: int = 0
    tracked: int = 0
    longest_gap: float = 0.0  # s without a position from a single cycle
    longest_gap_end: float = 0.0
    trail: Trail | None = None
    height: float = 0.0  # the mean z of its fixes

    @property
    def period(self) -> float:
        return (self.last - self.first) / max(self.cycles - 1, 1)


@dataclass
class ClockRecord:
    offset: Series = field(default_factory=Series)  # s, since its epoch began
    drift: Series = field(default_factory=Series)
    epochs: int = 0
    start: Clock | None = None  # of the latest epoch
    latest: Clock | None = None

    def add(self, time: float, clock: Clock) -> None:
        if self.start is None or self.start.epoch != clock.epoch:
            self.start = clock
            self.epochs += 1
        self.latest = clock
        self.offset.add(time, clock.offset - self.start.offset)
        if abs(clock.drift) > 0 and clock.drift_sigma < 1e-6:  # beyond 1 ppm it is only a guess
            self.drift.add(time, clock.drift)


class Accuracy:
    """The positions against the truth."""

    def __init__(self, truth: Truth, tag: str | None) -> None:
        self.truth = truth
        self.alone, self.tracked = Scorer(truth, tag), Scorer(truth, tag)
        self.error, self.claimed = Series(), Series()  # of one tag's track, horizontal
        self.trail = Trail()
        self.tag: str | None = tag

    def add(self, time: float, fix: Fix) -> None:
        motion = fix.track.motion if fix.track else None
        self.alone.add(fix, fix.motion)
        self.tracked.add(fix, motion, fix.track.heading if fix.track else None)
        if self.tag is None and self.truth.of(fix.tag):
            self.tag = fix.tag
        if fix.tag != self.tag:
            return
        x, y, _ = self.truth.at(fix.time, fix.tag).tolist()
        if math.isnan(x):
            self.trail.lift()
            return
        self.trail.add(x, y)
        if motion:
            self.error.add(time, math.dist((x, y), motion.position[:2]))
            self.claimed.add(time, _longest_axis(motion))


def _longest_axis(motion: Motion) -> float:
    """How far the 95 % horizontal ellipse reaches."""
    (xx, xy), (_, yy) = motion.covariance[:2, :2].tolist()
    return math.sqrt(ELLIPSE_95 * ((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)))


class Summary:
    """Takes a localizer's fixes and notices."""

    def __init__(
        self, anchors: Sequence[Anchor], settings: Settings, truths: Sequence[Truth] = ()
    ) -> None:
        self.settings = settings
        self.flat = anchors[0].z is None
        self.sampler = sampler_for(anchors)
        self.anchors = {anchor.id: AnchorRecord() for anchor in anchors}
        self.tags: dict[str, TagRecord] = {}
        self.more_tags = False
        self.statuses = {status: Series() for status in Status}
        self.tracked = 0
        self.heard = Series()  # anchors in a cycle
        self.sigma = Series()  # m, the horizontal RMSE that single cycles claim
        self.dilution = Series()  # the same, over the sigma of their ranges
        self.protection, self.pose_protection = Series(), Series()  # m, of one tag
        self.alerts = Series()  # 1 where its track's is over alert_limit, else 0
        self.dots, self.failures = Trail(), Trail()
        self.clock = ClockRecord()
        self.anchor_clocks: list[AnchorClock] = []  # at the end, where the anchors hear each other
        self.one_way = False  # whether a tag only blinks or listens, and so measures no range
        self.tag = settings.tag_id or None  # whose clock and protection levels are shown
        self._accuracies = [Accuracy(truth, self.tag) for truth in truths]
        self.notices: dict[str, list[Notice]] = {}
        self.start = math.nan  # s, the log's own time
        self.span = 0.0
        self.splices = 0
        self._origin = math.nan
        self._roll_call = 0.0
        frame = SiteFrame(settings.site_pose)
        self.places = {a.id: frame.point((a.x, a.y, a.z or 0.0))[:2] for a in anchors}

    @property
    def accuracy(self) -> Accuracy | None:
        """By the reading of the truth that fits best."""
        each = self._accuracies
        return each[best_of([one.tracked for one in each])] if each else None

    @property
    def cycles(self) -> int:
        return self.heard.count

    @property
    def fixes(self) -> int:
        return self.statuses[Status.OK].count + self.statuses[Status.UNCHECKED].count

    def notify(self, notice: Notice) -> None:
        kind = self.notices.setdefault(notice.key, [])
        if notice not in kind and len(kind) < MOST_NOTICES:
            kind.append(notice)

    def add(self, fix: Fix) -> None:
        time = self._elapsed(fix.time)
        self.sampler.add(fix.tag, fix.time_ns, fix.links)
        self.statuses[fix.status].add(time)
        self.heard.add(time, len(fix.links))
        self.tracked += fix.track is not None
        for link in fix.links:
            self.anchors[link.anchor].add(time, link)
            self.one_way |= math.isnan(link.range) and not link.excluded
        if fix.motion:
            self.dots.dot(*fix.motion.position[:2])
            sigma = math.sqrt(fix.motion.covariance[:2, :2].trace())
            self.sigma.add(time, sigma)
            self.dilution.add(time, sigma / statistics.median(link.sigma for link in fix.links))
        elif fix.track:
            self.failures.dot(*fix.track.motion.position[:2])
        if self.tag is None:
            self.tag = fix.tag
        if fix.tag == self.tag and (clock := (fix.track and fix.track.clock) or fix.clock):
            self.clock.add(time, clock)
        if fix.tag == self.tag and fix.track:
            self.protection.add(time, fix.track.motion.protection)
            self.alerts.add(time, fix.track.motion.protection > self.settings.alert_limit)
        if fix.tag == self.tag and fix.motion:
            self.pose_protection.add(time, fix.motion.protection)
        for accuracy in self._accuracies:
            accuracy.add(time, fix)
        self._add_to_tag(time, fix)
        if fix.motion and time >= self._roll_call + ROLL_CALL_S:
            self._call_roll(time, fix.links, fix.motion)

    def _call_roll(self, time: float, links: Sequence[Link], motion: Motion) -> None:
        """An anchor is missed when it is silent, and clearly nearer than one that answers."""
        self._roll_call, tag = time, motion.position[:2]
        reach = NEARER * max(math.dist(tag, self.places[link.anchor]) for link in links)
        for name, record in self.anchors.items():
            if time - record.last_heard > SILENCE_S and math.dist(tag, self.places[name]) < reach:
                record.missed += ROLL_CALL_S

    def _elapsed(self, time: float) -> float:
        if math.isnan(self.start):
            self.start = self._origin = time
        if not -STEP_BACK_S < time - self._origin - self.span < LEAP_S:
            self._origin = time - self.span
            self.splices += 1
        elapsed = max(time - self._origin, 0.0)
        self.span = max(self.span, elapsed)
        return elapsed

    def _add_to_tag(self, time: float, fix: Fix) -> None:
        record = self.tags.get(fix.tag)
        if record is None:
            if len(self.tags) >= MAX_TAGS:
                self.more_tags = True
                return
            drawn = len(self.tags) < DRAWN_TAGS or fix.tag == self.tag
            record = TagRecord(time, time, time, trail=Trail() if drawn else None)
            self.tags[fix.tag] = record
        if time - record.last_position > record.longest_gap:
            record.longest_gap, record.longest_gap_end = time - record.last_position, time
        if record.trail is not None:
            if fix.track is None or time - record.last > SILENCE_S:
                record.trail.lift()
            if fix.track:
                record.trail.add(*fix.track.motion.position[:2])
        record.last = time
        record.cycles += 1
        record.tracked += fix.track is not None
        if fix.motion:
            record.fixes += 1
            record.height += (fix.motion.position[2] - record.height) / record.fixes
            record.last_position = time
