"""The scenario `robot` through a navigator, as the node hands it over but without ROS."""

import heapq
import math
from typing import NamedTuple

from cftwlas.localizer import Localizer
from cftwlas.records import NS_PER_S, Wheels
from cftwlas.robot.frames import Planar, Transform, quaternion
from cftwlas.robot.navigation import Navigator
from cftwlas.robot.odometry import Odometry, Spin
from cftwlas.simulation import simulate

START_NS = 1000 * NS_PER_S
TICK_NS = NS_PER_S // 10


class Moment(NamedTuple):
    """`map -> odom` and the true `odom -> base_link` against the truth; NaN while lost."""

    time: float
    driven: float  # m
    lost: str
    error: float  # m
    yaw_error: float  # degrees


def on_topic(wheels, pose):
    return [Odometry(wheels, pose, "odom", "base_link")]


def link(time_ns, parent, child, pose, static=False):
    return Transform(time_ns, parent, child, (pose.x, pose.y, 0.0), quaternion(pose.yaw), static)


class Driving:
    """`odometry_as` makes the robot's messages from its wheels' speeds and pose.

    `alter` may change each cycle, and `run` stands in for the scenario.
    """

    def __init__(self, settings=(), odometry_as=on_topic, alter=None, run=None, **changes):
        changes = {"faults": [], "duration": 1000, **changes}
        self.run = run = run or simulate("robot", **changes)
        run.start_ns = START_NS
        self.settings = run.settings.updated(
            {"fuse_odometry": True, "tf_broadcast": True, **dict(settings)}
        )
        self.notices, self.now_ns, self._driven = [], START_NS, 0.0
        self._odometry_as, self._alter, self._odometry = odometry_as, alter, Planar()
        self._events = heapq.merge(
            ((reading.wheels_arrival_ns, reading) for reading in run.readings()),
            ((one.time_ns, one.answers) for one in run.rounds()),
            key=lambda event: event[0],
        )
        self._next = next(self._events)
        self.restart()

    def restart(self, remembered=None):
        self.localizer = Localizer(self.run.anchors, self.settings)
        self.navigator = Navigator(
            self.localizer, self.settings, self.notices.append, remembered=remembered
        )

    @property
    def truth(self):
        state = self.run.robot(self.run.tags[0], self.now_ns)
        return Planar(*state.position[:2], state.heading)

    def until(self, seconds):
        """Plays on to that time of the run, and returns a moment for every tenth of a second."""
        moments = []
        while self.now_ns < START_NS + round(seconds * NS_PER_S):
            before, self.now_ns = self.truth, self.now_ns + TICK_NS
            while self._next[0] <= self.now_ns:
                self._take(*self._next)
                self._next = next(self._events)
            self._driven += math.dist(before[:2], self.truth[:2])
            moments.append(self._moment())
        return moments

    def _take(self, time_ns, event):
        if isinstance(event, list):
            cycle = self._alter(event) if self._alter and event else event
            for fix in self.localizer.add(cycle, time_ns) if cycle else ():
                self.navigator.heard(fix, self.settings.antenna_offset, time_ns)
            return
        self._odometry, readings = Planar(*event.position[:2], event.heading), []
        if event.gyro:
            variances = (event.gyro.sigma**2,) * 3
            readings += [Spin(event.time_ns, "base_link", event.angular_velocity, variances)]
        if isinstance(event.wheels, Wheels):
            readings += self._odometry_as(event.wheels, self._odometry)
        for sensed in filter(None, (self.navigator.add(one, time_ns) for one in readings)):
            self.localizer.add(sensed, time_ns)

    def _moment(self):
        _, correction, lost = self.navigator.locate(self.navigator.present.now_ns(self.now_ns))
        error = yaw_error = math.nan
        if correction:
            x, y, yaw = self.truth.to(correction.then(self._odometry))
            error, yaw_error = math.hypot(x, y), abs(math.degrees(yaw))
        return Moment((self.now_ns - START_NS) / NS_PER_S, self._driven, lost, error, yaw_error)


def worst(moments):
    """The largest error while it was not lost."""
    return max((moment.error for moment in moments if not moment.lost), default=0.0)


def is_right(moment):
    return not moment.lost and moment.error < 0.15 and moment.yaw_error < 8
