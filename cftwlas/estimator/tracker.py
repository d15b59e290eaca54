"""Starts, keeps and ends one track: of a lone tag, or of a body with several, wheels or not."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cftwlas.estimator import views
from cftwlas.estimator.bank import Bank
from cftwlas.estimator.belief import forget, joined
from cftwlas.estimator.correction import corrected, with_links
from cftwlas.estimator.error_model import ONE_WAY_NOISE, Learned, Noise, uninformed
from cftwlas.estimator.gathering import Gathering
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.measurements import NO_ARM
from cftwlas.estimator.odometry import Odometry
from cftwlas.estimator.pose import Lead
from cftwlas.estimator.prediction import predicted
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.review import Review, searched
from cftwlas.estimator.seeds import impressions, seeded
from cftwlas.estimator.states import BODY_SIZE, HEADING, POINT_SIZE, States
from cftwlas.records import NS_PER_S, Gyro, Vector, Wheels
from cftwlas.results import Array, Faults, Heading, Motion

COAST_NS = 2 * NS_PER_S  # without a range or wheels, a track ends after this long
_LONGEST_GAP_NS = 20 * NS_PER_S  # and with wheels, after this long without a word from either
_RESUMED_NS = 6 * NS_PER_S
_LATE_NS = NS_PER_S // 5  # a cycle this far behind the track is still taken, along its velocity
_LATENCY_NS = NS_PER_S  # for which the track waits behind the wheels for ranges
_SHORTEST_STEP_NS = 30_000_000  # less is gone in a straight line, at half the cost
_REVIEW_NS = NS_PER_S // 4
# Between two searches for another place: while ranges are wild, and while the leader excuses them.
_SEARCH_FAILING_NS, _SEARCH_STRAINED_NS = NS_PER_S // 2, 2 * NS_PER_S
_MOST_RANGES = 12  # of a cycle; the shortest are taken
# A sigma over both of these is a ring about the anchors, which no Gaussian describes.
_WIDEST_M, _WIDEST_SHARE = 2.0, 0.3  # the first for UWB's noise, and the second of the mean range


class Tracked(NamedTuple):
    """What the track says after a cycle."""

    motion: Motion  # the antenna's
    heading: Heading | None
    faulty: Mapping[str, float]  # for each range taken, the probability that it is not sound
    range_bias: float  # m, what the tag's bias and the scale add to a typical range
    faults: Faults
    unusable: bool  # whether those leave too little of the anchor file to give a position by
    lead: Lead


class Located(NamedTuple):
    """What the track says of a body's base."""

    motion: Motion
    heading: Heading | None
    passing_variance: float  # the part of the heading's that ends with the present turn


class Tracker:
    def __init__(self, layout: Layout, arms: Mapping[str, Vector] | None = None) -> None:
        """`arms` are the tags of a body, and where they are on it."""
        self.bank: Bank | None = None
        self.review = Review(0)  # a new one for each track
        self.recording = False  # whether the subfilters keep what the smoother needs
        self._layout, self._odometry = layout, Odometry(arms or {})
        self._unusable = False
        self._previous: Bank | None = None
        self._known: dict[str, Learned] = {}
        self._gathered: dict[str, Gathering] = defaultdict(Gathering)
        self._forecast: tuple[Bank, Bank] | None = None  # from which, and itself

    def configure(self, layout: Layout, arms: Mapping[str, Vector] | None = None) -> None:
        """Where the ranges or their times come to mean something else, the track starts afresh."""
        if layout.meaning != self._layout.meaning:
            self.end()
            self._known.clear()
        self._layout = layout
        if arms:
            self._odometry.mount(arms)

    def step(self, time_ns: int, ranges: Ranges) -> Tracked | None:
        """Takes one cycle."""
        last = self.bank
        if last and time_ns < last.time_ns - _LATE_NS:
            last = self._previous  # so that one stamp from the future costs only its own cycle
            if last is None or time_ns < last.time_ns - _LATE_NS:
                return None
        if len(ranges.anchors) > _MOST_RANGES:
            ranges = ranges.rows(np.argsort(ranges.values)[:_MOST_RANGES])
        self._gathered[ranges.tag].add(time_ns, ranges, self._layout)
        self._odometry.mark(time_ns)
        with np.errstate(all="ignore"):
            try:
                tracked = self._continued(last, time_ns, ranges) if last else None
                if tracked is None:
                    self.end()
                    tracked = self._started(time_ns, ranges) or self._resumed(last, time_ns, ranges)
                    last = None
            except np.linalg.LinAlgError:
                tracked = None
        # Numbers far past any site's can eat the covariance.
        if tracked is None or not math.isfinite(tracked.motion.protection):
            self.end()
            return None
        self._previous = last
        return tracked

    def _continued(self, last: Bank, time_ns: int, ranges: Ranges) -> Tracked | None:
        """Predict, correct, review, and read."""
        bank, wild = self._coasted(last, time_ns), np.zeros(0)
        if bank and ranges.anchors:
            bank, wild = corrected(bank, time_ns, ranges, self.antenna(ranges.tag), self._layout)
            bank = self._searched(bank, time_ns, ranges, wild)
        return bank and self._read(bank, time_ns, ranges, wild)

    def _resumed(self, last: Bank | None, time_ns: int, ranges: Ranges) -> Tracked | None:
        """After a silence, ranges that are too few to start a track may still take up the last."""
        if last and len(ranges.anchors) > 1 and COAST_NS < time_ns - last.fed_ns < _RESUMED_NS:
            return self._continued(last._replace(fed_ns=time_ns - COAST_NS), time_ns, ranges)
        return None

    def _started(self, time_ns: int, ranges: Ranges) -> Tracked | None:
        layout, arm, known = self._layout, self.antenna(ranges.tag), self.learned(ranges)
        first = self._gathered[ranges.tag].latest(time_ns, layout)
        groups = impressions(first, known, layout) if first else []
        if not (first and groups):
            return None
        heard = {(first.tag, anchor): time_ns for anchor in first.anchors}
        size = BODY_SIZE if self._odometry.arms else POINT_SIZE
        states, best = States(size, list(heard), layout, known.noise), groups[0][0].nats
        seeds = (
            seeded(one, one[0].nats - best, first, arm, known, states, layout) for one in groups
        )
        subfilters, beliefs = zip(*seeds)
        bank = Bank(time_ns, joined(beliefs), subfilters, states, known.noise, heard, time_ns)
        longest = np.inf if first.one_way else first.values.max()
        if not first.reach_from(bank.belief.means[0, :3]) < 2.0 * longest + _WIDEST_M:
            return None  # a fit that has run off, and whose covariance means nothing
        self.review = Review(time_ns)
        wild = dict(zip(first.anchors, (groups[0][0].excesses != 0) & ~groups[0][0].blocked))
        return self._read(bank, time_ns, ranges, np.array([wild[a] for a in ranges.anchors], float))

    def _searched(self, bank: Bank, time_ns: int, ranges: Ranges, wild: Array) -> Bank:
        """The track-loss test. A leader that fits ill gets rivals wherever the ranges point."""
        review, layout, failing = self.review, self._layout, _wild_anchors(ranges, wild)
        pause_ns = _SEARCH_FAILING_NS if failing or review.mistyped else _SEARCH_STRAINED_NS
        if not (failing or review.strained) or 0 <= time_ns - review.searched_ns < pause_ns:
            return bank
        if (lately := self._gathered[ranges.tag].latest(time_ns, layout)) is None:
            return bank
        review.searched_ns = time_ns
        lately = lately._replace(delays=lately.delays + (time_ns - bank.time_ns) / NS_PER_S)
        known = uninformed(layout.settings, noise=bank.noise)
        known = known._replace(calibration=self.learned(ranges).calibration)
        bank = with_links(bank, time_ns, lately, layout)
        return searched(bank, lately, self.antenna(ranges.tag), known, set(failing), layout)

    def _read(self, bank: Bank, time_ns: int, ranges: Ranges, wild: Array) -> Tracked | None:
        """Keeps a bank, and says what it holds of one cycle. None if it has grown too wide."""
        layout, rows, rivals = self._layout, views.motion_rows(bank), views.rivals_of(bank)
        later_s, offsets = (time_ns - bank.time_ns) / NS_PER_S, rivals and rivals.offsets
        antenna = views.of_antenna(rows, self.antenna(ranges.tag), later_s)
        lead, heading = Lead.of(antenna, offsets), views.heading_of(rows, rivals, layout)
        faulty, range_bias, faults = {}, 0.0, bank.subfilters[0].faults
        if ranges.anchors:
            bank = bank._replace(reach=ranges.reach_from(lead.position))
            widest = max(_WIDEST_M**2 * bank.noise.slow, (_WIDEST_SHARE * bank.reach) ** 2)
            if not (sum(lead.variances[:2]) < widest or self._driven(time_ns)):
                return None
            known, faults = views.learned_of(bank, ranges, layout)
            wilds = dict(zip(ranges.anchors, wild.tolist()))
            faulty = {a: min(chance + known.faulty[a], 1.0) for a, chance in wilds.items()}
            self._known[ranges.tag] = known = known._replace(faulty={**known.faulty, **faulty})
            range_bias = float(known.calibration[0] + known.calibration[1] * bank.reach)
            if faults.anchor in faulty:
                faulty[faults.anchor] = 1.0
        motion = views.motion_of(antenna, offsets, bank.reach, bank.noise.slow, layout)
        if ranges.anchors and not 0 < time_ns - self.review.time_ns < _REVIEW_NS:
            wild_ones = _wild_anchors(ranges, wild)
            bank = self.review.of(bank, ranges, known.faulty, wild_ones, self._odometry, layout)
        self.bank = bank
        self._unusable = self.review.condemns(bank, faults, layout)
        return Tracked(motion, heading, faulty, range_bias, faults, self._unusable, lead)

    def learned(self, ranges: Ranges) -> Learned:
        """What is known of the links of a cycle's tag."""
        noise = ONE_WAY_NOISE if ranges.one_way else Noise()
        return self._known.get(ranges.tag) or uninformed(
            self._layout.settings, self._layout.calibrated, noise
        )

    def antenna(self, tag: str) -> Vector:
        """Where a tag is on its body, from the point that the state follows."""
        return self._odometry.arms.get(tag, NO_ARM)

    def add(self, reading: Wheels | Gyro) -> None:
        """While no ranges come, the readings carry the track on."""
        time_ns = self._odometry.add(reading) - _LATENCY_NS
        if self.bank and time_ns - self.bank.time_ns > _LATENCY_NS // 2:
            self.bank = self._coasted(self.bank, time_ns)

    def base(self, time_ns: int) -> Located | None:
        """A body's base at a time, which may be past the last range. None without a track."""
        bank, layout = self._at(self._odometry.spoken_until(time_ns)), self._layout
        if bank is None or self._unusable:
            return None
        later_s = (time_ns - bank.time_ns) / NS_PER_S
        rows, rivals = views.motion_rows(bank), views.rivals_of(bank)
        base, offsets = (
            views.of_antenna(rows, self._odometry.base, later_s),
            rivals and rivals.offsets,
        )
        motion = views.motion_of(base, offsets, bank.reach, bank.noise.slow, layout)
        heading = views.heading_of(rows, rivals, layout)
        if heading is None:
            return Located(motion, None, 0.0)
        heading = heading._replace(yaw=heading.yaw + heading.rate * later_s)
        return Located(motion, heading, views.lag_variance(heading.rate, layout))

    def orient(self, yaw: float, sigma: float) -> None:
        """Replaces a body's heading, if it has a track. The body turns about its antennas."""
        if self.bank:
            belief = joined([self.bank.belief])
            forget(belief, HEADING, sigma**2)
            belief.means[:, HEADING] = math.cos(yaw), math.sin(yaw)
            self.bank, self._previous = self.bank._replace(belief=belief), None

    def end(self) -> None:
        """The biases that were learned remain, though only as a guess."""
        self.bank = self._previous = None
        for tag, known in self._known.items():
            fresh = uninformed(self._layout.settings, self._layout.calibrated, known.noise)
            self._known[tag] = fresh._replace(calibration=known.calibration)

    def _driven(self, time_ns: int) -> bool:
        return self._odometry.over(time_ns - 1, time_ns)[0] is not None

    def _coasted(self, bank: Bank, time_ns: int) -> Bank | None:
        """The bank at a later time; None if nothing has told of the tag for too long."""
        if time_ns - bank.fed_ns > _LATENCY_NS and self._driven(time_ns):
            if time_ns - bank.time_ns > _LONGEST_GAP_NS:
                return None
            leader = bank.subfilters[0]  # without ranges, nothing can challenge it
            bank = bank.keeping(
                [n for n, one in enumerate(bank.subfilters) if not one.stands_by(leader)]
            )
        elif time_ns - bank.fed_ns > COAST_NS:
            return None
        return predicted(bank, time_ns, self._odometry, self._layout, self.recording)

    def _at(self, time_ns: int) -> Bank | None:
        last = start = self.bank
        if last is None or start is None:
            return None
        if self._forecast and self._forecast[0] is last and self._forecast[1].time_ns <= time_ns:
            start = self._forecast[1]
        if time_ns - start.time_ns < _SHORTEST_STEP_NS:
            return start
        forecast = self._coasted(start, time_ns)
        self._forecast = (last, forecast) if forecast else None
        return forecast


def _wild_anchors(ranges: Ranges, wild: Array) -> list[str]:
    return [anchor for anchor, chance in zip(ranges.anchors, wild.tolist()) if chance > 0.5]
