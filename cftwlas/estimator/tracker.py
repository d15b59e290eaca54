"""Starts, keeps and ends one track: of a lone tag, or of a body with several, wheels or not."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cftwlas.estimator import views
from cftwlas.estimator.belief import pruned
from cftwlas.estimator.doubt import on_same_side
from cftwlas.estimator.dynamics import Dynamics
from cftwlas.estimator.error_model import Calibration, uninformed
from cftwlas.estimator.estimate import Estimate, begun, corrected, predicted
from cftwlas.estimator.explanations import Explanations
from cftwlas.estimator.gathering import Gathering
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.learning import Noise, learned_of
from cftwlas.estimator.measurements import BASE, LONE_TAG, Antenna
from cftwlas.estimator.mixture import FAINTEST
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.states import BODY_SIZE, HEADING
from cftwlas.records import NS_PER_S, Gyro, Vector, Wheels
from cftwlas.results import Array, Heading, Motion

COAST_NS = 2 * NS_PER_S  # without a range, a track ends after this long
DRIVEN_COAST_NS = 20 * NS_PER_S  # and with wheels after this long, since a robot may be carried
_LATE_NS = NS_PER_S // 5  # a cycle this far behind the track is still taken, along its velocity
_LATENCY_NS = NS_PER_S  # for which the track waits behind the wheels for ranges
_STRAIGHT_NS = NS_PER_S // 2  # the longest that a sensor is waited for
_SHORTEST_STEP_NS = 30_000_000  # less is gone in a straight line, at half the cost
_REVIEW_EVERY = 5  # cycles too short to explain, between two looks at a doubt
_MOST_RANGES = 16  # of a cycle; the shortest are taken
# A sigma over both of these is a ring about the anchors, which no Gaussian describes.
_WIDEST_M, _WIDEST_SHARE = 2.0, 0.3  # the share is of the mean range


class Tracked(NamedTuple):
    """What the track says after a cycle."""

    estimate: Estimate
    motion: Motion  # the antenna's
    heading: Heading | None
    faulty: Mapping[str, float]  # for each range taken, the probability that it is blocked or wild
    range_bias: float  # m, what the tag's bias and the scale add to a typical range
    sides: Array | None  # a factor on the weight of each explanation, to choose a mirror image


class Located(NamedTuple):
    """What the track says of a body's base."""

    motion: Motion
    heading: Heading | None
    passing_variance: float  # the part of the heading's that ends with the present turn


class Tracker:
    def __init__(self, layout: Layout, arms: Mapping[str, Vector] | None = None) -> None:
        """`arms` are the tags of a body, and where they are on it."""
        self.dynamics = Dynamics(layout, len(arms or ()))
        self.estimate: Estimate | None = None
        self.recording = False  # whether the estimates keep what the smoother needs
        self._layout, self._arms = layout, arms or {}
        self._previous: Estimate | None = None
        self._known: dict[str, Calibration] = {}
        self._noise = Noise()
        self._gathered: dict[str, Gathering] = defaultdict(Gathering)
        self._forecast: tuple[Estimate, Estimate] | None = None  # from which, and itself
        self._read_ns: dict[type, int] = {}  # the latest stamp of the wheels, and of the gyro

    def configure(self, layout: Layout, arms: Mapping[str, Vector] | None = None) -> None:
        """Where the ranges or their times come to mean something else, the track starts afresh."""
        if layout.meaning != self._layout.meaning:
            self.end()
            self._known.clear()
        self._layout = self.dynamics.layout = layout
        self._arms = arms or self._arms

    def calibration(self, tag: str) -> Calibration:
        known = self._known.get(tag)
        return known or uninformed(self._layout.settings)._replace(noise=self._noise.factor)

    def antenna(self, tag: str) -> Antenna:
        arms = self._arms
        return Antenna(BODY_SIZE, np.array(arms[tag])) if arms else LONE_TAG

    def step(self, time_ns: int, ranges: Ranges, found: Explanations | None) -> Tracked | None:
        """Takes one cycle, with its explanations if it has any."""
        last = self.estimate
        if last and time_ns < last.time_ns - _LATE_NS:
            last = self._previous  # so that one stamp from the future costs only its own cycle
            if last is None or time_ns < last.time_ns - _LATE_NS:
                return None
        self._gathered[ranges.tag].add(time_ns, ranges, found, self._layout)
        with np.errstate(all="ignore"):
            try:
                tracked = self._continued(last, time_ns, ranges, found) if last else None
                if tracked is None:
                    self.end()
                    last, tracked = None, self._started(time_ns, ranges, found)
            except np.linalg.LinAlgError:
                tracked = None
        # Numbers far past any site's can eat the covariance.
        if tracked is None or not math.isfinite(tracked.motion.protection):
            self.end()
            return None
        self._previous, self.estimate = last, tracked.estimate
        return tracked

    def add(self, reading: Wheels | Gyro) -> None:
        # By the earlier of two readings, so that one stamp from the future moves nothing.
        behind_ns = min(reading.time_ns, self._read_ns.get(type(reading), 0)) - _LATENCY_NS
        self._read_ns[type(reading)] = reading.time_ns
        self.dynamics.add(reading)
        if self.estimate and behind_ns - self.estimate.time_ns > _LATENCY_NS // 2:
            self.estimate = self.coasted(self.estimate, behind_ns)

    def base(self, time_ns: int) -> Located | None:
        """A body's base at a time, which may be past the last range. None without a track."""
        # The filter goes only as far as both sensors have spoken, and the rest is a straight line.
        # At the start of a turn, a new reading of one against an old one of the other is no slip.
        recent = (at for at in self._read_ns.values() if time_ns - at <= _STRAIGHT_NS)
        estimate = self._at(min([time_ns, *recent]))
        if estimate is None:
            return None
        layout, mixture = self._layout, estimate.belief.mixture
        later_s = (time_ns - estimate.time_ns) / NS_PER_S
        motion = views.motion_of(
            views.of_antenna(mixture, BASE, later_s), estimate.rivals, estimate.reach, layout
        )
        heading = views.heading_of(mixture, BODY_SIZE, layout)
        if heading is None:
            return Located(motion, None, 0.0)
        heading = heading._replace(yaw=heading.yaw + heading.rate * later_s)
        return Located(motion, heading, views.lag_variance(heading.rate, layout))

    def orient(self, yaw: float, sigma: float) -> None:
        """Replaces a body's heading, if it has a track. The body turns about its antennas."""
        if self.estimate is None:
            return
        belief = self.estimate.belief
        x, y, _ = np.mean(list(self._arms.values()), axis=0)
        # How the state follows the heading, while the antennas stay where the ranges put them.
        turning = np.zeros((belief.means.shape[1], 2))
        turning[:2], turning[HEADING] = [[-x, y], [-y, -x]], np.eye(2)
        forgetting = np.eye(len(turning))
        forgetting[:, HEADING] -= turning
        means = belief.means @ forgetting.T + turning @ (math.cos(yaw), math.sin(yaw))
        spread = forgetting @ belief.covariances @ forgetting.T + sigma**2 * turning @ turning.T
        belief = belief._replace(means=means, covariances=spread, held=means[:, :3].copy())
        self.estimate, self._previous = self.estimate._replace(belief=belief), None

    def coasted(self, last: Estimate, time_ns: int) -> Estimate | None:
        """An estimate at a later time; None if it has gone without a range for too long."""
        limit_ns = DRIVEN_COAST_NS if self.dynamics.has_wheels(time_ns) else COAST_NS
        if time_ns - last.fed_ns > limit_ns:
            return None
        return predicted(last, time_ns, self.dynamics, self.recording)

    def end(self) -> None:
        """The biases that were learned remain, though only as a guess."""
        self.estimate = self._previous = None
        for tag, known in self._known.items():
            fresh = uninformed(self._layout.settings)
            self._known[tag] = fresh._replace(mean=known.mean, noise=self._noise.factor)

    def _at(self, time_ns: int) -> Estimate | None:
        last = start = self.estimate
        if last is None or start is None:
            return None
        if self._forecast and self._forecast[0] is last and self._forecast[1].time_ns <= time_ns:
            start = self._forecast[1]
        if time_ns - start.time_ns < _SHORTEST_STEP_NS:
            return start
        # Or a faint slip would grow through a turn, whose gyro it fits better in short steps.
        forecast = self.coasted(start._replace(belief=pruned(start.belief)), time_ns)
        self._forecast = (last, forecast) if forecast else None
        return forecast

    def _continued(
        self, last: Estimate, time_ns: int, ranges: Ranges, found: Explanations | None
    ) -> Tracked | None:
        now = self.coasted(last, time_ns)
        if now is None or not ranges.anchors:
            return now and self._tracked(now, time_ns, ranges, None, np.zeros(0))
        witness = found
        if len(ranges.anchors) > _MOST_RANGES:
            ranges, witness = ranges.rows(np.argsort(ranges.values)[:_MOST_RANGES]), None
        estimate, wild, surprises = corrected(
            now, time_ns, ranges, witness, self._noise.factor,
            self.antenna(ranges.tag), self._layout,
        )  # fmt: skip
        self._noise = self._noise.after(surprises)
        if not estimate.doubt.lost_nats < 0:
            return None
        gathered, doubted = self._gathered[ranges.tag], estimate.doubt.origin is not None
        if found is None and (doubted or estimate.rivals) and gathered.fresh >= _REVIEW_EVERY:
            lately = gathered.explained(time_ns, self.calibration(ranges.tag), self._layout)
            found = lately[1] if lately else None
        return self._tracked(estimate, time_ns, ranges, found, wild)

    def _started(self, time_ns: int, ranges: Ranges, found: Explanations | None) -> Tracked | None:
        known, layout, tag = self.calibration(ranges.tag), self._layout, ranges.tag
        first = (ranges, found) if found else self._gathered[tag].explained(time_ns, known, layout)
        if first is None:
            return None
        estimate = begun(time_ns, *first, known, self.antenna(tag), layout)
        longest = np.inf if ranges.one_way else first[0].values.max()
        if not first[0].reach_from(estimate.belief.means[0, :3]) < 2.0 * longest + _WIDEST_M:
            return None  # a fit that has run off, and whose covariance means nothing
        return self._tracked(estimate, time_ns, ranges, first[1], np.zeros(len(ranges.anchors)))

    def _tracked(
        self, estimate: Estimate, time_ns: int, ranges: Ranges, found: Explanations | None,
        wild: Array,
    ) -> Tracked | None:  # fmt: skip
        """Reads an estimate for one cycle. None if it has grown too wide."""
        layout, tag, belief = self._layout, ranges.tag, estimate.belief
        antenna = self.antenna(tag)
        mixture = views.of_antenna(belief.mixture, antenna, (time_ns - estimate.time_ns) / NS_PER_S)
        heading = views.heading_of(belief.mixture, antenna.motion_size, layout)
        if not ranges.anchors:
            motion = views.motion_of(mixture, estimate.rivals, estimate.reach, layout)
            return Tracked(estimate, motion, heading, {}, 0.0, None)

        position, covariance = mixture.means[0, :3], mixture.covariances[0]
        reach = ranges.reach_from(position)
        if not covariance[0, 0] + covariance[1, 1] < max(_WIDEST_M, _WIDEST_SHARE * reach) ** 2:
            return None
        estimate = estimate._replace(doubt=estimate.doubt.at(position, reach), reach=reach)
        learned = learned_of(estimate, ranges, self._noise.factor, layout.settings)
        self._known[tag], sides = learned.offered, None
        if found is not None:
            same_side, any_wild = on_same_side(found, mixture), max(wild.tolist()) > 0.5
            doubt = estimate.doubt.sided(found, same_side, any_wild)
            rivals = doubt.rivals(found, same_side, position, learned.presuming, any_wild)
            estimate = estimate._replace(doubt=doubt, rivals=rivals)
            if rivals is None and found.mirrored:
                sides = np.maximum(same_side, FAINTEST / 2)
        motion = views.motion_of(mixture, estimate.rivals, estimate.reach, layout)
        faulty = {
            anchor: min(chance + learned.blocked[anchor], 1.0)
            for anchor, chance in zip(ranges.anchors, wild.tolist())
        }
        return Tracked(estimate, motion, heading, faulty, learned.range_bias, sides)
