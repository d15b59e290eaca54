"""The robot that carries the tags: where its base is at any time, and whether it is lost."""

import math

from cftwlas.estimator import views
from cftwlas.estimator.belief import pruned
from cftwlas.estimator.estimate import Estimate
from cftwlas.estimator.filter import update
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.measurements import BASE, of_heading
from cftwlas.estimator.states import BODY_SIZE
from cftwlas.estimator.tracker import Tracker
from cftwlas.records import NS_PER_S, Gyro, Hint, Vector, Wheels
from cftwlas.results import Base, Heading, Motion
from cftwlas.settings import Settings

# A heading that driving gave is known from this sigma on, and lost again at the larger one, which
# is also about the best that antennas half a metre apart can do.
_KNOWN_RAD, _LOST_RAD = math.radians(3.0), math.radians(15.0)
_HINT_RAD = math.radians(20.0)  # no hint is taken for better than this
_HINT_NEAR_M = 1.0  # one that is further off, beyond the protection level, is not about this robot
_LATENCY_NS = NS_PER_S  # for which the track waits behind the wheels for ranges
_STRAIGHT_NS = NS_PER_S // 2  # the longest that a sensor is waited for
_SHORTEST_STEP_NS = 30_000_000  # less is gone in a straight line, at half the cost
_FASTEST_M_S, _FASTEST_RAD_S = 100.0, 100.0  # a reading past these is no reading
_UNSTATED_FROM = 1.0  # drivers mark what they do not know by a huge sigma


class Body:
    """Positions are in the anchors' frame. Where `height` is set, it is the first antenna's."""

    def __init__(self, layout: Layout, antennas: dict[str, Vector]) -> None:
        self.tracker = Tracker(layout, antennas)
        self.configure(layout, antennas)
        self._forecast: tuple[Estimate, Estimate] | None = None  # from which, and itself
        self._hint: Hint | None = None
        self._oriented = False
        self._read_ns: dict[type, int] = {}  # the latest stamp of the wheels, and of the gyro

    def configure(self, layout: Layout, antennas: dict[str, Vector]) -> None:
        self._layout, self.antennas = layout, antennas
        # With no z to solve for, the state's is zero, and each tag's ranges allow for its own.
        level = {tag: (x, y, z * (layout.dims == 3)) for tag, (x, y, z) in antennas.items()}
        self.tracker.configure(layout, level)

    def rise(self, tag: str) -> float:
        """How far a tag is above the one whose height is given."""
        if self._layout.dims == 3 or not self._layout.has_z:
            return 0.0
        return self.antennas[tag][2] - next(iter(self.antennas.values()))[2]

    def add(self, reading: Wheels | Gyro | Hint) -> bool:
        """Whether the reading made sense."""
        if isinstance(reading, Hint):
            if sound := all(map(math.isfinite, reading)):
                self._hint = reading
            return sound
        screened = _screened(reading, self._layout.settings)
        if screened is None:
            return False
        # By the earlier of two readings, so that one stamp from the future moves nothing.
        behind_ns = min(reading.time_ns, self._read_ns.get(type(reading), 0)) - _LATENCY_NS
        tracker, self._read_ns[type(reading)] = self.tracker, reading.time_ns
        tracker.dynamics.add(screened)
        if tracker.estimate and behind_ns - tracker.estimate.time_ns > _LATENCY_NS // 2:
            tracker.estimate = tracker.coasted(tracker.estimate, behind_ns)
        return True

    def base(self, time_ns: int) -> Base | None:
        """The base at a time, which may be past the last range. None without a track."""
        self._take_hint()
        # The filter goes only as far as both sensors have spoken, and the rest is a straight line.
        # At the start of a turn, a new reading of one against an old one of the other is no slip.
        recent = (at for at in self._read_ns.values() if time_ns - at <= _STRAIGHT_NS)
        estimate = self._at(min([time_ns, *recent]))
        if estimate is None:
            self._oriented = False
            return None
        layout, mixture = self._layout, estimate.belief.mixture
        later_s = (time_ns - estimate.time_ns) / NS_PER_S
        motion = views.motion_of(
            views.of_antenna(mixture, BASE, later_s), estimate.rivals, estimate.reach, layout
        )
        if layout.dims == 2 and layout.has_z:
            x, y, z = motion.position
            motion = motion._replace(position=(x, y, z - next(iter(self.antennas.values()))[2]))
        heading = views.heading_of(mixture, BODY_SIZE, layout)
        if heading:
            heading = heading._replace(yaw=heading.yaw + heading.rate * later_s)
        return Base(time_ns, motion, heading, self._why_lost(motion, heading))

    def _at(self, time_ns: int) -> Estimate | None:
        last = start = self.tracker.estimate
        if last is None or start is None:
            return None
        if self._forecast and self._forecast[0] is last and self._forecast[1].time_ns <= time_ns:
            start = self._forecast[1]
        if time_ns - start.time_ns < _SHORTEST_STEP_NS:
            return start
        # Or a faint slip would grow through a turn, whose gyro it fits better in short steps.
        forecast = self.tracker.coasted(start._replace(belief=pruned(start.belief)), time_ns)
        self._forecast = (last, forecast) if forecast else None
        return forecast

    def _why_lost(self, motion: Motion, heading: Heading | None) -> str:
        enough = _LOST_RAD if self._oriented or len(self.antennas) > 1 else _KNOWN_RAD
        # What the lag adds ends with the turn, and no driving would lessen it.
        passing = views.lag_variance(heading.rate, self._layout) if heading else 0.0
        self._oriented = heading is not None and heading.variance - passing < enough**2
        limit = self._layout.settings.alert_limit
        if motion.protection > limit:
            return f"its protection level of {motion.protection:.1f} m is over alert_limit"
        return "" if self._oriented else "its heading is not known; drive a metre or two"

    def _take_hint(self) -> None:
        """A hint helps a heading that is not known, if it agrees with the ranges on the place."""
        hint, estimate = self._hint, self.tracker.estimate
        if hint is None or estimate is None:
            return
        self._hint, belief = None, estimate.belief
        motion = views.motion_of(
            views.of_antenna(belief.mixture, BASE, 0.0), None, estimate.reach, self._layout
        )
        apart = math.dist((hint.x, hint.y), motion.position[:2])
        if not self._oriented and apart < _HINT_NEAR_M + motion.protection:
            measured = of_heading(belief, hint.yaw, max(hint.yaw_sigma, _HINT_RAD) ** 2)
            self.tracker.estimate = estimate._replace(belief=update(belief, measured)[0])


def _screened(reading: Wheels | Gyro, settings: Settings) -> Wheels | Gyro | None:
    def stated(sigma: float) -> float:
        return sigma if 0 < sigma < _UNSTATED_FROM else 0.0

    if isinstance(reading, Gyro):
        rate = -reading.rate if settings.imu_upside_down else reading.rate
        return (
            Gyro(reading.time_ns, rate, stated(reading.sigma))
            if abs(rate) < _FASTEST_RAD_S
            else None
        )
    if not (math.hypot(reading.vx, reading.vy) < _FASTEST_M_S and abs(reading.wz) < _FASTEST_RAD_S):
        return None
    return reading._replace(vx_sigma=stated(reading.vx_sigma), wz_sigma=stated(reading.wz_sigma))
